"""Recorded history as a market: one path, priced on each date by that date's own curves."""

import datetime
from bisect import bisect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from backtest.contracts.contract import day_at, years_between
from backtest.contracts.legs import Legs, Payment, Trigger
from backtest.engines.engine import Engine
from backtest.engines.pricing import Pricing
from backtest.errors import InputError
from backtest.history.daily import DailyMarkets
from backtest.history.record import Record
from backtest.history.series import Series
from backtest.history.stretches import Stretches
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.process import DEFAULT, ByEvent, CreditProcess
from backtest.markets.credit.simulator import Simulator
from backtest.markets.credit.stock_linked import StockLinked
from backtest.markets.draws import Draws
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.equity.process import StockProcess
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Time, just_before, latest, still_due
from backtest.numerics.curves import RateCurve
from backtest.pricing.risk import Pricer, Term
from backtest.pricing.shift import Conventions, Shift
from backtest.pricing.state import Event, State, Transition

NO_VOLATILITY = (
    "market.stock.volatility: is missing, and only the chain's options have their own. Give it, or history.volatility."
)


def written_down(bond: str) -> str:
    """The variable that is 1 from this bond's write-down on."""
    return f"{bond} written down"


def replay_pricing(market: Market, record: Record) -> "ReplayPricing":
    if market.credit and not isinstance(market.credit, HazardCurve | StockLinked):
        raise InputError("credit: a replay prices with a hazard curve. Use hazard-curve or stock-linked.")
    if market.short_rate:
        raise InputError("market.short_rate: a replay prices on each day's curve. Use history.rate.")
    if market.stock and (market.stock.heston or market.stock.jumps):
        raise InputError(
            f"market.stock.{'heston' if market.stock.heston else 'jumps'}: a replay prices with each day's "
            "Black–Scholes volatility. Remove it; history.options gives each option its own."
        )
    days = DailyMarkets(market, record)
    rates, first = ReplayRates(days), days.on(0.0).model.stock
    stock = ReplayStock(first, rates, days) if first else None
    return ReplayPricing(Model(market, rates, stock, partial(ReplayCredit, days=days), "replay"), days)


class ReplayPricing(Pricing):
    is_volatility_believed = False
    """Whether a hedger has named the volatility, even if it is the market's own."""

    def __init__(self, model: Model, days: DailyMarkets, first_day: Pricing | None = None) -> None:
        self.days, self.first_day = days, first_day or days.on(0.0)
        super().__init__(model, [ReplayEngine(model, days, self.first_day)])

    def with_days(self, days: DailyMarkets) -> "ReplayPricing":
        return ReplayPricing(self.model, days)

    def _shifted(self, shift: Shift) -> Pricing:
        return ReplayPricing(self.model, replace(self.days, shift=shift), self.first_day)

    def changes_between(self, start: Time, end: Time) -> bool:
        first, last = (day_at(self.days.record.start, latest(time)) for time in (start, end))
        return first != last

    def tenors(self, time: float, conventions: Conventions) -> list[str]:
        return self.days.spread_bumps(self.days.record.last_quoted(time), conventions).tenors


def _as_curve(series: Series, start: datetime.date) -> RateCurve:
    """Each value holds from its day until the next."""
    return RateCurve([*(years_between(start, day) for day in series.days[1:]), np.inf], series.values)


class ReplayRates(Rates):
    """Cash earns each day's shortest rate, while prices take that day's whole curve."""

    is_known = False

    def __init__(self, days: DailyMarkets) -> None:
        self.days, record = days, days.record
        if days.given.rate is None and record.rate:
            quoted = record.rate.quoted.in_force(record.start, day_at(record.start, record.horizon))
            shortest = np.array([record.rate.curve_on(day).rates[0] for day in quoted.days])
            super().__init__(_as_curve(replace(quoted, values=shortest), record.start))
        else:
            super().__init__(days.rate_curve(record.start))

    def growth(self, state: State, payment: Payment) -> float:
        return self.forward_growth(payment)

    def forward_growth(self, payment: Payment) -> float:
        """On the curve of its own fixing."""
        return float(1 / self.curve_on(payment.set_at).factor(payment.set_at, payment.time))

    def curve_on(self, time: Time) -> RateCurve:
        return self.days.rate_curve(self.days.record.last_quoted(latest(time)))


class ReplayStock(BlackScholes):
    def __init__(self, first: StockProcess, rates: Rates, days: DailyMarkets) -> None:
        super().__init__(first.terms, rates, first.volatility)
        self.days, self.record = days, days.record
        """Where the stock has no volatility, the first listed option lends it its own days."""
        if self.record.dividends is not None:
            self.pays_dividends = self.pays_cash_dividends = True
        self.fees = None
        if fees := self.record.recording.lending_fee:
            self.fees = _as_curve(fees.in_force(self.record.start, datetime.date.max), self.record.start)
            self.has_lending_fee = True

    def volatility_in(self, state: State) -> Array:
        volatility = self.days.volatility(self.record.last_quoted(latest(state.time)))
        if volatility is None or self.days.lacks_volatility:
            raise InputError(NO_VOLATILITY)
        return volatility * state.stock

    def lending_fee(self, time: Time, elapsed: Array) -> Amount:
        if self.fees is None:
            return super().lending_fee(time, elapsed)
        return np.asarray(self.fees.integral(time) - self.fees.integral(time - elapsed))

    def dividends(self, state: State, elapsed: Array) -> Array:
        if (paid := self.record.dividends) is None:
            return super().dividends(state, elapsed)
        # A default takes its day's ex-dividend close, so it also takes that day's dividend.
        now = latest(state.time) + 4 * SAME_INSTANT
        since, today = (day_at(self.record.start, time) for time in (now - elapsed[0], now))
        return np.full(1, paid.values[paid.known_by(since) : paid.known_by(today)].sum())


class ReplayCredit(CreditProcess):
    why_no_drop = None
    date_moves = "unhedged_slopes"

    def __init__(self, rates: Rates, stock: StockProcess | None, days: DailyMarkets) -> None:
        super().__init__(rates, stock)
        self.days, self.record, self.stretches = days, days.record, Stretches.of(days)
        self.events = self.on(0.0).events
        if self.record.history.hazard_from and days.given.credit is None:  # Even if the opening price implies none.
            self.events = (DEFAULT,)
        days_of = self.record.history.write_down or {}
        self.write_downs = {written_down(name): years_between(self.record.start, day) for name, day in days_of.items()}
        self.dates = self.set_dates = sorted(self.write_downs.values())
        if not isinstance(days.given.credit, HazardCurve) and self.record.curves and self.record.curves.misses:
            miss = next(iter(self.record.curves.misses.values()))
            self.notes.append(f"history.cds: the opening prices rest on a curve that {miss}. No curve fits better.")

    def opening_values(self) -> dict[str, float]:
        return dict.fromkeys(self.write_downs, 0.0)

    def describe(self, before: State, after: State) -> str:
        return DEFAULT if after.defaults.differs(before.defaults)[0] else "write-down"

    def on(self, time: Time) -> CreditProcess:
        return self.days.on(time).model.credit

    def transition(self, state: State, event: str) -> Transition:
        if place := self.stretches.find(state):
            return place.default_in(state)
        today = self.on(state.time)
        if today.events:
            return today.transition(state, event)
        return Transition(state, self.after_default(state, 0), state.defaults.alive())

    def intensities(self, state: State) -> ByEvent:
        if place := self.stretches.find(state):
            return dict.fromkeys(self.events, place.own(place.stretch.intensity))
        return self._for_each_event(self.on(state.time).intensities(state))

    def compensators(self, start: State, end: State) -> ByEvent:
        return self._for_each_event(self.on(start.time).compensators(start, end))

    def _for_each_event(self, amounts: ByEvent) -> ByEvent:
        """A day whose quotes are all zero has no events."""
        return {event: amounts.get(event, 0.0) for event in self.events}

    def stepper(self, draws: Draws) -> "ReplaySimulator":
        return ReplaySimulator(self, draws)


class ReplaySimulator(Simulator):
    credit: ReplayCredit

    def __init__(self, credit: ReplayCredit, draws: Draws) -> None:
        super().__init__(credit, draws)
        record, later = credit.record, draws.dates[1:].tolist()
        record.stops = [time for time in later if still_due(record.default, time)]
        self.closes = {time: record.close(time) for time in later} if record.stock else {}
        self.first_event = just_before(min([record.default, *credit.write_downs.values()]))

    def advance(self, end: float) -> list[Event]:
        """Nothing happens between two dates, so there is no need for shorter steps."""
        return self.step(end)

    def step(self, end: float) -> list[Event]:
        start, record = self.state, self.credit.record
        self.state = start.but(end, stock=np.array([self.closes[end]])) if self.closes else start.but(end)
        if end < self.first_event:
            return []
        instant, path = np.full(1, just_before(end)), np.zeros(1, np.intp)
        if abs(end - record.default) <= SAME_INSTANT:
            return [self.record(path, start.but(time=instant), self.state.but(instant, start.defaults.with_default(0)))]
        marks = {name: np.ones(1) for name, time in self.credit.write_downs.items() if abs(end - time) <= SAME_INSTANT}
        if not marks:
            return []
        self.state, before = self.state.with_variables(marks), start.but(time=instant)
        # The quotes in force are those from before the news.
        return [Event(path, before, before.with_variables(marks), has_prices=False)]


class ReplayEngine(Engine):
    """Hands each price to the engine of its day."""

    def __init__(self, model: Model, days: DailyMarkets, first_day: Pricing) -> None:
        super().__init__(model)
        self.days, self.first_day, self.accuracy = days, first_day, first_day.engines[0].accuracy

    def refusal(self, legs: Legs) -> str | None:
        return self.first_day.refusal(legs)

    def netting_key(self, legs: Legs) -> Hashable:
        return self.first_day.engines[0].netting_key(legs)

    def pricer(self, legs: Legs) -> Pricer:
        return self._daily(Pricing.pricer, legs)

    def safe_pricer(self, payments: Sequence[Payment]) -> Pricer:
        return self._daily(lambda pricing, legs: pricing.safe_pricer(legs.payments), Legs(Trigger(), tuple(payments)))

    def _daily(self, pricer_of: Callable[[Pricing, Legs], Pricer], legs: Legs) -> Pricer:
        """The legs decide a pricer's terms, so every day's has the same."""
        if legs.uses_stock and self.days.lacks_volatility:
            raise InputError(NO_VOLATILITY)
        fixings = sorted(payment.set_at for payment in legs.floating)

        @lru_cache(2)
        def pricer_in(pricing: Pricing, count: int) -> Pricer:
            """The first `count` coupons have been set. The day's own curve gives the others."""
            growth = self.model.rates.forward_growth
            return pricer_of(pricing, legs.with_fixings(lambda p: growth(p) if p.fixing in fixings[:count] else None))

        def formula(place: int, state: State) -> Array:
            count = bisect(fixings, latest(state.time) + SAME_INSTANT)
            return pricer_in(self.days.on(state.time), count).terms[place].formula(state)

        first = pricer_in(self.days.on(self.days.shift.since), bisect(fixings, SAME_INSTANT))
        return Pricer([Term(term.factors, partial(formula, place)) for place, term in enumerate(first.terms)])
