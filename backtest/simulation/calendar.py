"""When the clock stops, and when a contract changes, so that a hedge of it or with it must change too."""

from collections.abc import Iterator

import numpy as np

from backtest.accounting.feed import Instruments
from backtest.contracts.legs import Legs
from backtest.engines.marks import CLAIM
from backtest.engines.valuation import Valuation
from backtest.markets.draws import Forced
from backtest.numerics.arrays import SAME_INSTANT, Array, still_due

_MOMENT = 1e-9
_SMALLEST_CHANGE = 1e-6
"""As a share of the contract's size. Below it lies what a smooth amount moves in a moment."""
_ACCRUED = 0.9
"""A standard swap's accrued premium is a few days off the one that it pays."""


class Calendar:
    def __init__(self, grid: Array, instruments: Instruments, forced: Forced | None, trades_off_grid: bool) -> None:
        """Between recorded dates a replay has only stale prices, so its trade waits for the next one."""
        credit, valuations, horizon = instruments.model.credit, instruments.valuations, grid[-1]
        changes = {name: occasions(valuation) for name, valuation in valuations.items()}
        changes[CLAIM] = np.union1d(changes[CLAIM], credit.set_dates)
        stops = [time for valuation in valuations.values() for time in valuation.payment_times]
        stops += [*credit.dates, forced.time if forced else 0.0]
        if trades_off_grid:
            stops += np.concatenate(list(changes.values())).tolist()
        self.dates = _with_stops(grid, np.unique(stops))
        """Every time at which the clock stops."""
        numbers = {time: step for step, time in enumerate(grid.tolist())}
        self.step_numbers = [numbers.get(time) for time in self.dates.tolist()]
        """For each date, its place on the grid if it is on it."""
        self.rolled: list[list[str]] = [[] for _ in self.dates]
        """For each date, the instruments that are rolled on it."""
        for name, valuation in valuations.items():
            for date in self.dates.searchsorted(valuation.roll_times):
                self.rolled[date].append(name)
        self.changed: list[set[str]] = [set() for _ in self.dates]
        """For each date, the contracts whose change makes it an occasion to trade."""
        tradable = self.dates if trades_off_grid else grid
        for name, times in changes.items():
            due = tradable[tradable.searchsorted(times[still_due(horizon, times)] - SAME_INSTANT)]
            for date in self.dates.searchsorted(due):
                self.changed[date].add(name)


def _with_stops(grid: Array, stops: Array) -> Array:
    stops = stops[still_due(grid[-1], stops) & (np.diff(stops, prepend=0.0) > SAME_INSTANT)]
    nearest = grid[grid.searchsorted(stops - SAME_INSTANT)]
    return np.union1d(grid, stops[still_due(nearest, stops)])


def occasions(valuation: Valuation) -> Array:
    """When it is rolled, a position expires, a payoff falls due, a coupon is set, or its jump changes at once."""
    times = list(valuation.roll_times)
    for part, since, until in valuation.lives():
        times += [time for time in _of_legs(part.legs, valuation) if since < time <= until]
    return np.unique(times)


def _of_legs(legs: Legs, valuation: Valuation) -> Iterator[float]:
    yield legs.maturity
    yield from (payment.time for payment in legs.payments if payment.payoff)
    if valuation.pricing.model.rates.is_random:
        yield from (payment.set_at for payment in legs.payments if payment.fixing)
    fixed = sorted((payment.time, payment.amount) for payment in legs.at_risk.payments)
    due, amounts = np.reshape(fixed, (-1, 2)).T
    times = np.union1d(due, legs.breaks)
    paid_by = np.append(0.0, np.cumsum(amounts))
    paid = paid_by[due.searchsorted(times + SAME_INSTANT)] - paid_by[due.searchsorted(times - SAME_INSTANT)]
    model = valuation.pricing.model
    stock = np.full(times.size, model.stock.spot) if model.stock else None
    before, after = (legs.default_payment(np.maximum(times + gap, 0.0), stock) for gap in (-_MOMENT, _MOMENT))
    # A coupon once paid cannot be lost. A premium that had accrued was owed at default anyway.
    change = abs(paid + after - before)
    yield from times[change > np.maximum((1 - _ACCRUED) * abs(paid), _SMALLEST_CHANGE * valuation.size)].tolist()
