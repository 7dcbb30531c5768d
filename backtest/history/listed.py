"""An option that is marked at its quotes in a chain."""

import datetime
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from backtest.contracts.contract import Contract, day_at, years_between
from backtest.contracts.rights import has_rights, rights_of
from backtest.engines.exercise import Surfaces
from backtest.engines.parts import Part
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import ContractValuation, Valuation
from backtest.history.chain import BidAsk, Listing
from backtest.history.daily import DailyMarkets
from backtest.history.exercise import DailyRights, after_default, setting_on
from backtest.history.findings import Finding, OutOfData
from backtest.history.recording import VOLATILITIES
from backtest.history.replay import ReplayPricing, ReplayStock
from backtest.history.series import between, in_force
from backtest.numerics.arrays import SAME_INSTANT, latest, still_due
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State

KEY = "history.options"
_HIGHEST = 10.0
_LEAST_TIME_VALUE = 1e-6
_LEAST_ODD = 0.005
"""As a share of the stock's price. A cheap option's quote moves by a large ratio at every tick."""
_FINER = 0.5
"""An American option's grid can be coarse, since its implied volatility takes up the grid's error."""


class Mark(NamedTuple):
    day: datetime.date
    volatility: float
    quote: BidAsk


def _is_slip(before: Mark, mark: Mark, after: Mark) -> bool:
    """The stock's move may leap the price, and a deep option's volatility is noisy, so both must leap and come back."""

    def leaps(low: Mark, high: Mark) -> bool:
        return high.quote.mid >= 3 * low.quote.mid and high.volatility >= 2 * low.volatility

    return (leaps(before, mark) and leaps(after, mark)) or (leaps(mark, before) and leaps(mark, after))


class ImpliedVolatility:
    """The volatility at which each day's model, default included, gives the mid. Days are solved as they are met."""

    def __init__(self, contract: Contract, listing: Listing, days: DailyMarkets, opened: datetime.date) -> None:
        self.legs, self.listing, self.days, self.record, self.opened = (
            contract.legs(),
            listing,
            days,
            days.record,
            opened,
        )
        self.rights = rights_of(contract) if has_rights(contract) else None
        self.maturity = max(legs.maturity for legs in self.legs)
        self.is_defaultable = any(legs.at_risk.maturity for legs in self.legs)
        self.stock_days = self.record.stock.days if self.record.stock else []
        first = self.solve(opened, *in_force(self.stock_days, opened, opened))
        if isinstance(first, str):
            raise OutOfData(f"{KEY}: {listing} has no usable quote on {opened} ({first}).", "Start on another day.")
        self.marks = {opened: first}
        self.solved_until = opened
        self._usable: list[Mark] = []
        self._review(first)

    def mark_on(self, day: datetime.date) -> Mark:
        """The last usable one up to `day`."""
        for each in between(self.stock_days, self.solved_until, day):
            last, self.solved_until = self.marks[next(reversed(self.marks))], each
            found = self.solve(each, each) if self._is_outstanding(each) else last
            self.marks[each] = last if isinstance(found, str) else found
            if isinstance(found, str):
                text = f"{self.listing} has no usable quote on {each} ({found}). "
                text += "It keeps its last implied volatility, and is not traded."
                self.record.doubts.setdefault((str(self.listing), each), Finding(KEY, "no-quote", each, text))
            elif found is not last:
                self._review(found)
        return self.marks[max(self.opened, *in_force(self.stock_days, day, day))]

    def _review(self, mark: Mark) -> None:
        """An odd quote is used as it is, with a finding."""
        assert self.record.stock is not None
        earlier, (bid, ask), least = self._usable, mark.quote, _LEAST_ODD * self.record.stock.latest(mark.day)
        self._usable = [*earlier[-1:], mark]
        if bid < ask / 5 and ask > least and not (earlier and ask < 2 * earlier[-1].quote.ask):
            self._doubt(mark, "so wide that its mid says little")
        if len(earlier) == 2 and _is_slip(earlier[0], earlier[1], mark):
            usual = earlier[0].quote.mid, mark.quote.mid
            if abs(earlier[1].quote.mid - usual[0]) > least:
                self._doubt(earlier[1], f"far from its mids before and after, {usual[0]:.6g} and {usual[1]:.6g}")

    def _doubt(self, mark: Mark, why: str) -> None:
        text = (
            f"{self.listing} is quoted at {mark.quote.bid:.6g} to {mark.quote.ask:.6g} on {mark.day}, {why}. "
            "It is marked at that mid. Mend the row, or remove it."
        )
        self.record.doubts.setdefault((str(self.listing), mark.day), Finding(KEY, "odd-value", mark.day, text))

    def __call__(self, day: datetime.date) -> float:
        return self.mark_on(day).volatility

    def _is_outstanding(self, day: datetime.date) -> bool:
        default = self.record.history.default
        is_lost = self.is_defaultable and default is not None and day >= default
        return (
            not is_lost
            and day < self.listing.expiry
            and still_due(self.maturity, years_between(self.record.start, day))
        )

    def solve(self, day: datetime.date, quoted: datetime.date) -> Mark | str:
        """As of `day`, from the quote of the day `quoted`. Or else why it cannot be used."""
        from scipy.optimize import brentq

        if isinstance(quote := self._quote(quoted), str):
            return quote
        state = self._state(day)
        if rights := self.rights:
            at_once = rights.shares * float(state.stock[0]) + rights.cash
            if quote.mid <= at_once + _LEAST_TIME_VALUE * max(rights.size, float(state.stock[0])):
                return f"its mid of {quote.mid:.6g} is no more than exercise pays, {at_once:.6g}"

        @cache
        def gap(volatility: float) -> float:
            return self._value(replace(self.days, own_volatility=lambda _: volatility), day, state) - quote.mid

        low, high = 0.1, 0.4
        while gap(low) > 0:
            if low <= VOLATILITIES[0]:
                return f"its mid of {quote.mid:.6g} is below its value at no volatility, {quote.mid + gap(low):.6g}"
            low, high = max(low / 8, VOLATILITIES[0]), low
        while gap(high) < 0:
            if high >= _HIGHEST:
                return f"its mid of {quote.mid:.6g} is above its value at a volatility of {_HIGHEST:.0%}"
            low, high = high, min(high * 2.5, _HIGHEST)
        return Mark(day, float(brentq(gap, low, high, xtol=1e-10 if self.rights else 1e-14)), quote)

    def _value(self, days: DailyMarkets, day: datetime.date, state: State) -> float:
        if self.rights is None:
            pricing = days.on_day(self.record.last_quoted(float(state.time)))
            return float(sum(value[0] for legs in self.legs for value in Part(legs, pricing).values(state)))
        setting = setting_on(day, days, _FINER)
        if state.defaults.alive()[0]:
            return Surfaces(self.rights, setting).price
        return float(after_default(self.rights, setting, setting.spot)(setting.since, state.stock)[0, 0])

    def _quote(self, day: datetime.date) -> BidAsk | str:
        """For a share as it was on the start. A split divides strikes and prices."""
        recording = self.record.recording
        assert recording.chain is not None and recording.stock is not None
        shares = recording.stock.shares_on(day) / recording.stock.shares_on(self.record.start)
        quote = recording.chain.quote(self.listing._replace(strike=self.listing.strike / shares), day)
        return quote if isinstance(quote, str) else BidAsk(quote.bid * shares, quote.ask * shares)

    def _state(self, day: datetime.date) -> State:
        record, time = self.record, years_between(self.record.start, day)
        assert record.stock is not None
        defaults = Defaults.of([not still_due(record.default, time)])
        return self.days.on(time).model.opening(1).but(time, defaults, stock=np.full(1, record.stock.latest(day)))


class ListedOption(ContractValuation):
    """Its value is its mid, so no quote replaces the value."""

    def __init__(self, contract: Contract, market: ReplayPricing, listing: Listing, opened: datetime.date) -> None:
        """`listing` has its strike on the start's share count."""
        self.market, self.listing, self.record = market, listing, market.days.record
        self.implied = ImpliedVolatility(contract, listing, market.days, opened)
        days = replace(market.days, own_volatility=self.implied)
        super().__init__(contract, market.with_days(days))
        self.has_spread = self.record.history.options is not None and self.record.history.options.fill == "bid-ask"
        if isinstance(stock := market.model.stock, ReplayStock) and stock.days.lacks_volatility:
            stock.days = days

    def is_tradable(self, state: State) -> bool:
        time = latest(state.time)
        day = day_at(self.record.start, time)
        is_the_close = abs(years_between(self.record.start, day) - time) <= SAME_INSTANT
        return (is_the_close and self.implied.mark_on(day).day == day) or not self.outstanding(state).any()

    def half_spread(self, state: State) -> float:
        """On a day without a usable quote, the last one's."""
        bid, ask = self.implied.mark_on(day_at(self.record.start, latest(state.time))).quote
        return (ask - bid) / 2

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        """A hedger who gives a volatility values the option at it. Any other solves for it in the believed model."""
        assert isinstance(pricing, ReplayPricing)
        believed, real = (each.days.given.stock and each.days.given.stock.volatility for each in (pricing, self.market))
        if pricing.is_volatility_believed or believed != real:
            return super().under(pricing, recovery)
        return type(self)(self.believed_contract(recovery), pricing, self.listing, self.implied.opened)


class ListedAmerican(ListedOption, DailyRights):
    def solve_day(self, day: datetime.date) -> Surfaces:
        return Surfaces(self.rights, setting_on(day, self.pricing.days, _FINER))

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return self.ending_with_it(super().under(pricing, recovery))
