"""The expected value of a recovery that depends on time and on a lognormal stock."""

from collections.abc import Callable
from functools import cache

import numpy as np

from backtest.contracts.legs import AtDefault
from backtest.errors import InputError
from backtest.numerics.arrays import SAME_INSTANT, Array
from backtest.pricing.strips import Strip, strip_of

_TOLERANCE = 1e-5
_MOST_DATES = 2000


class StockRecovery:
    """Holds the recovery as a strip of options on each of some dates, and is linear in time between them."""

    def __init__(self, leg: AtDefault, spot: float, width: float) -> None:
        self.dates = _dates_to_follow(leg, spot * np.exp(np.linspace(-1, 1, 9) * min(width / 4, 1)))

        @cache
        def strip(index: int) -> Strip:
            return strip_of(lambda stock: leg.amount(self.dates[index], stock), spot, width, _TOLERANCE)

        self.strip: Callable[[int], Strip] = strip

    def expected(self, times: Array, stock: Array, growth: Array, variance: Array) -> Array:
        """The mean recovery at `times`, and its slope to today's `stock`: shape (2, *broadcast shape)."""
        times, stock, growth, variance = np.broadcast_arrays(times, stock, growth, variance)
        position = np.interp(times, self.dates, np.arange(self.dates.size))
        rows = np.zeros((2, *times.shape))
        for index in np.union1d(np.floor(position), np.ceil(position)):
            share = 1 - abs(position - index)
            near = share > 0
            rows[:, near] += self.strip(int(index)).value(stock[near], growth[near], variance[near], share[near])
        return rows


def _dates_to_follow(leg: AtDefault, stocks: Array) -> Array:
    breaks = np.array([time for time in leg.breaks if time < leg.until])
    sides = np.concatenate([breaks - 2 * SAME_INSTANT, breaks + 2 * SAME_INSTANT])
    dates = np.union1d(np.linspace(0, leg.until, 8), sides)
    while dates.size < _MOST_DATES:
        middle = (dates[:-1] + dates[1:]) / 2
        ends, between = leg.amount(dates[:, None], stocks), leg.amount(middle[:, None], stocks)
        bend = abs(between - (ends[:-1] + ends[1:]) / 2).max(axis=1)
        split = (bend > _TOLERANCE * abs(ends).max()) & (np.diff(dates) > leg.until / 512)
        if not split.any():
            return dates
        dates = np.union1d(dates, middle[split])
    raise InputError("the claim's recovery changes too fast in time to price. Smooth it, or give fewer breaks.")
