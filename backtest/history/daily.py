"""Each quoted day of a replay as a market of its own, on the replay's time axis."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

from backtest.calibration import discount_curve
from backtest.calibration.spread_bumps import SpreadBumps, usual_swaps
from backtest.contracts.contract import years_between
from backtest.contracts.imm_dates import DAY
from backtest.engines.grids.daily_link import DailyLinkEngine
from backtest.engines.grids.forward import fitted_level
from backtest.engines.pricing import Pricing
from backtest.errors import InputError
from backtest.history.bond_hazard import BondHazard
from backtest.history.record import Record
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.credit.process import CreditProcess, required
from backtest.markets.credit.stock_linked import StockLinked, StockLinkedProcess
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.equity.process import StockProcess
from backtest.markets.equity.stock import Stock
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Time, latest
from backtest.numerics.curves import RateCurve
from backtest.pricing.shift import Conventions, Input, Shift

_UNUSED_VOLATILITY = 1.0
"""Where every option has its own, and whatever else depends on the stock is refused."""


@dataclass(frozen=True, eq=False)
class DailyMarkets:
    """Whatever `given` says overrides the record, which is how a hedger's belief enters."""

    given: Market
    record: Record
    shift: Shift = field(default_factory=Shift)
    own_volatility: Callable[[datetime.date], float] | None = None
    """A listed option's, in place of the stock's."""
    is_of_the_bond: bool = False
    """Whether the hazard is that of `history.hazard_from`, although there are CDS quotes too."""

    @cached_property
    def _on_day(self) -> Callable[[datetime.date], Pricing]:
        return lru_cache(8)(self.on_day)

    def on(self, time: Time) -> Pricing:
        """That of the last quoted day up to `time`."""
        return self._on_day(self.record.last_quoted(latest(time)))

    def on_day(self, day: datetime.date) -> Pricing:
        shift, credit_day = self.shift, self._day_of("spread", day)
        rates = Rates(self.rate_curve(self._day_of("rate", day)))
        stock = self._stock(self._day_of("volatility", day), credit_day, rates)
        hazard = self.hazard(credit_day)
        added = None
        if shift.spread:
            bumps, time = self.spread_bumps(day, shift.conventions), self._time(self._while_alive(day))
            added = bumps.added_hazard(shift.spread, shift.tenor).starting_at(time)
            if hazard is not None:  # A linked hazard is then fitted to the new curve.
                hazard, added = hazard.plus(added), None
        model = Model(self.given, rates, stock, partial(self.credit, hazard, credit_day))
        if shift.volatility or shift.rate or added:
            model = model.shifted(shift.volatility, shift.rate, added)
        return Pricing(
            model, [DailyLinkEngine(model, hazard, needs_slopes=shift == Shift())] if self.is_linked else None
        )

    @property
    def is_linked(self) -> bool:
        return isinstance(self.given.credit, StockLinked)

    @property
    def lacks_volatility(self) -> bool:
        given = self.given.stock and self.given.stock.volatility
        return not (given or self.record.volatility or self.own_volatility)

    def _day_of(self, kind: Input, day: datetime.date) -> datetime.date:
        return self.record.last_quoted(self.shift.since) if kind in self.shift.lagged else day

    def _time(self, day: datetime.date) -> float:
        return years_between(self.record.start, day)

    def _while_alive(self, day: datetime.date) -> datetime.date:
        """The issuer's curve ends with it, and only what it owed before is priced on that curve."""
        default = self.record.history.default
        return min(day, default - DAY) if default else day

    @cached_property
    def _given_curve(self) -> RateCurve:
        assert self.given.rate is not None
        return discount_curve(self.given.rate)

    def rate_curve(self, day: datetime.date) -> RateCurve:
        """On the replay's time axis."""
        if self.given.rate is not None:
            return self._given_curve
        return self._rates_from(day).starting_at(self._time(day))

    def _rates_from(self, day: datetime.date) -> RateCurve:
        if self.given.rate is not None:
            return self._given_curve.seen_from(self._time(day))
        if self.record.rate is None:
            raise InputError("market.rate: is missing. Give the risk-free rate, such as 0.05, or history.rate.")
        return self.record.rate.curve_on(day)

    def _stock(self, volatility_day: datetime.date, credit_day: datetime.date, rates: Rates) -> BlackScholes | None:
        if self.record.stock is None:
            return None
        # A linked hazard's grid is laid around the day's close.
        terms = self._stock_terms(self._while_alive(credit_day)) if self.is_linked else self._opening_terms
        return BlackScholes(terms, rates, volatility=self.volatility(volatility_day))

    def _stock_terms(self, day: datetime.date) -> Stock:
        return replace(self.given.stock or Stock(), spot=max(self.record.close(self._time(day)), 1e-9))

    @cached_property
    def _opening_terms(self) -> Stock:
        return self._stock_terms(self.record.start)

    def volatility(self, day: datetime.date) -> float | None:
        if self.own_volatility:
            return self.own_volatility(day)
        if self.given.stock and self.given.stock.volatility is not None:
            return self.given.stock.volatility
        if self.record.volatility:
            return self.record.volatility.latest(day)
        return _UNUSED_VOLATILITY if self.record.recording.chain and not self.is_linked else None

    def hazard(self, day: datetime.date) -> RateCurve | None:
        """The one that quotes imply, if they are to be used."""
        record, day = self.record, self._while_alive(day)
        if isinstance(self.given.credit, HazardCurve):
            return None
        if record.history.hazard_from and (self.is_of_the_bond or record.curves is None):
            return self.bond_hazard.on(day)
        return self._swap_hazard(day)

    def _swap_hazard(self, day: datetime.date) -> RateCurve | None:
        if self.record.curves is None:
            return None
        return self.record.curves.on(day, self._rates_from(day)).starting_at(self._time(day))

    @cached_property
    def bond_hazard(self) -> BondHazard:
        """Shared by all that have the same rates."""
        return self.record.shared(
            ("bond hazard", self.given.rate), lambda: BondHazard(self.record, self.rate_curve, self._swap_hazard)
        )

    def credit(
        self, hazard: RateCurve | None, day: datetime.date, rates: Rates, stock: StockProcess | None
    ) -> CreditProcess:
        credit, record = self.given.credit, self.record
        if not isinstance(credit, StockLinked):
            return (
                (credit or HazardCurve(0.0)).build_process(rates, stock)
                if hazard is None
                else KnownHazard(rates, stock, hazard)
            )
        process, day = StockLinkedProcess(rates, required(stock, credit), credit), self._while_alive(day)
        process.since = self._time(day)
        if hazard is not None:
            process.fit_level = partial(fitted_level, hazard=hazard, until=process.since + record.needs.years_on(day))
        elif record.stock:
            process.anchor = record.stock.latest(record.start)
        return process

    def spread_bumps(self, day: datetime.date, conventions: Conventions) -> SpreadBumps:
        """Counted from `day`, against the swaps that are quoted on it."""
        day = self._while_alive(day)
        key = ("bumps", day, conventions, self.is_of_the_bond, id(self.given))
        return self.record.shared(key, partial(self._spread_bumps, day, conventions))

    def _spread_bumps(self, day: datetime.date, conventions: Conventions) -> SpreadBumps:
        time, curves = self._time(day), self.record.curves
        discount, years = self._rates_from(day), max(self.record.needs.years_on(day), 1 / 365)
        swaps = curves.par_swaps(day, discount) if curves else usual_swaps(years, conventions.recovery, discount)
        if (hazard := self.hazard(day)) is None:
            return replace(self, shift=Shift()).on_day(day).spread_bumps(swaps, time, years)
        return SpreadBumps(swaps, hazard.seen_from(time), discount)
