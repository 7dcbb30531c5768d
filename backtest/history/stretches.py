"""Many dates of a replay as the paths of one block, each in the market of its own day.

The engines price such a block in the time of a few dates. The clock still goes from date to date, and finds
each one's prices waiting. No path depends on a later one, even in its rounding.
"""

import datetime
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from backtest.engines.pricing import Pricing
from backtest.errors import InputError
from backtest.history.daily import DailyMarkets
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.process import DEFAULT
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.model import Model
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Time, column
from backtest.numerics.curve_stack import CurveStack
from backtest.numerics.curves import RateCurve
from backtest.pricing.defaults import Defaults
from backtest.pricing.integral import STEEP
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State, Transition
from backtest.pricing.strips import Strip

_MOST_DATES = 256
"""It bounds the arrays, and is below the number of paths at which the engines would split a block."""
_DEFAULTED = Defaults.of([1])


class _Date(NamedTuple):
    time: float
    day: datetime.date
    """The last quoted one."""
    discount: RateCurve
    hazard: RateCurve | None

    def shape(self) -> Hashable:
        """Dates of one shape have as many panels in every integral, and the same events."""
        rates = self.hazard.rates.tolist() if self.hazard else [0.0]
        steep = max(rates) > STEEP and sum(rate > STEEP for rate in rates[1:])
        return self.discount.rates.size, len(rates), steep, any(rates)


class _StockByPath(BlackScholes):
    volatilities: Array

    def expected(
        self, strip: Strip, years: Time, stock: Array, second: Array | None, growth: Amount, scale: Amount
    ) -> Array:
        variance = column(self.volatilities) ** 2 * np.reshape(years, (self.volatilities.size, -1))
        return strip.value(stock, growth, variance.ravel(), scale)


class Stretch:
    """Dates of one shape, on all of which the issuer is alive."""

    def __init__(self, days: DailyMarkets, dates: Sequence[_Date]) -> None:
        times, quoted, discounts, hazards = zip(*dates, strict=True)
        rates = Rates(discounts[0] if days.given.rate is not None else CurveStack(discounts))
        stock, variables = None, {}
        if first := days.on(0.0).model.stock:
            stock = _StockByPath(first.terms, rates, first.opening_volatility)
            stock.volatilities = np.array([days.volatility(day) for day in quoted])
            variables[STOCK] = np.array([days.record.close(time) for time in times])
        credit = partial(days.credit, CurveStack(hazards) if hazards[0] else None, quoted[0])
        self.pricing = Pricing(Model(days.given, rates, stock, credit))
        self.state = self.pricing.model.opening(len(dates)).but(np.array(times)).with_variables(variables)

    @cached_property
    def default(self) -> Transition:
        credit = self.pricing.model.credit
        if credit.events:
            return credit.transition(self.state, DEFAULT)
        return Transition(self.state, credit.after_default(self.state, 0), self.state.defaults.alive())

    @cached_property
    def intensity(self) -> Array:
        return np.atleast_1d(self.pricing.model.credit.intensities(self.state).get(DEFAULT, 0.0))


class Place(NamedTuple):
    stretch: Stretch
    path: int

    def is_at(self, state: State, in_block: State) -> bool:
        """Whether the `state` of a date is this path's in a state of the stretch."""
        stock, path = state.variables.get(STOCK), self.path
        return (
            state.defaults.bits.size == 1
            and state.defaults.bits.item() == in_block.defaults.bits.item(path)
            and (stock is None or stock.item() == in_block.variables[STOCK].item(path))
        )

    def own(self, values: Array) -> Array:
        """This path's entry, as an array of one."""
        return values[self.path : self.path + 1] if values.size > 1 else values

    def default_in(self, state: State) -> Transition:
        """Keeps what else `state` holds, such as the terms of a rolled hedge."""
        _, after, possible = self.stretch.default
        moved = {name: self.own(values) for name, values in after.variables.items()}
        return Transition(state, state.but(None, _DEFAULTED, **moved), possible[self.path : self.path + 1])


class Stretches:
    """Those of one view of the market. Each is laid out when the clock reaches its first date."""

    def __init__(self, days: DailyMarkets) -> None:
        self.days, self._places = days, dict[float, Place | None]()
        self._is_possible = _is_told_by_curves(days)

    @staticmethod
    def of(days: DailyMarkets) -> "Stretches":
        return days.record.shared(("stretches", days), partial(Stretches, days))

    def find(self, state: State) -> Place | None:
        """None unless it is the recorded state of a date: not so a bumped stock, or the instant of an event."""
        if not isinstance(time := state.time, float):
            return None
        if time not in self._places:
            self._lay_out(time)
        place = self._places.get(time)
        return place if place and place.is_at(state, place.stretch.state) else None

    def _lay_out(self, time: float) -> None:
        stops = self.days.record.stops
        first = bisect_left(stops, time)
        if not self._is_possible or stops[first : first + 1] != [time]:
            return
        times = [each for each in stops[first : first + _MOST_DATES] if each not in self._places]
        self._places |= dict.fromkeys(times)
        for dates in self._by_shape(times):
            stretch = Stretch(self.days, dates)
            self._places |= {date.time: Place(stretch, path) for path, date in enumerate(dates)}

    def _by_shape(self, times: list[float]) -> list[list[_Date]]:
        days, groups = self.days, defaultdict[Hashable, list[_Date]](list)
        for time in times:
            day = days.record.last_quoted(time)
            try:
                date = _Date(time, day, days.rate_curve(day), days.hazard(day))
            except InputError:  # It is raised again if the clock gets there.
                break
            groups[date.shape()].append(date)
        return list(groups.values())


def _is_told_by_curves(days: DailyMarkets) -> bool:
    """Whether its days differ only in their two curves and their volatility, as recorded."""
    credit = days.given.credit
    if days.shift != Shift() or days.own_volatility:
        return False
    if isinstance(credit, HazardCurve):
        return not (credit.default_dates or credit.bond_prices or credit.quotes)
    return credit is None
