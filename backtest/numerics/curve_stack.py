"""A curve for each of many paths, for formulas that are written for one curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array, Time
from backtest.numerics.curves import RateCurve
from backtest.numerics.jit import kernel


class CurveStack(RateCurve):
    """Curves with as many pieces each: `breaks` and `rates` have a row for each. Only prices can be had from it.

    An array of times is shared out among the curves in equal runs, so its shape is (n,), (n, K) or (n·K,).
    One time is for all of them.
    """

    def __init__(self, curves: Sequence[RateCurve]) -> None:
        self.breaks, self.rates = np.array([each.breaks for each in curves]), np.array([each.rates for each in curves])

    def _shared_out(self, time: Time) -> tuple[Array, tuple[int, ...]]:
        """A row of times for each curve, and the shape of the answer."""
        times = np.full(len(self.rates), time) if np.ndim(time) == 0 else np.ascontiguousarray(time)
        return times.reshape(len(self.rates), -1), times.shape

    def rate(self, time: Time) -> Any:
        times, shape = self._shared_out(time)
        pieces = (self.breaks[:, None] <= times[..., None]).sum(axis=-1)
        return np.take_along_axis(self.rates, pieces, axis=1).reshape(shape)

    def integral(self, time: Time) -> Any:
        times, shape = self._shared_out(time)
        integrals = np.empty(times.shape)
        _integrate(self.breaks, self.rates, times, integrals)
        return integrals.reshape(shape)


@kernel
def _integrate(breaks: Array, rates: Array, times: Array, out: Array) -> None:
    """Each piece overwrites the times that have reached it, which vectorises where a search would not."""
    for row in range(len(times)):
        start, so_far = 0.0, 0.0
        for k in range(times.shape[1]):
            out[row, k] = rates[row, 0] * times[row, k]
        for piece in range(breaks.shape[1]):
            so_far += rates[row, piece] * (breaks[row, piece] - start)
            start, rate = breaks[row, piece], rates[row, piece + 1]
            for k in range(times.shape[1]):
                out[row, k] = so_far + rate * (times[row, k] - start) if times[row, k] >= start else out[row, k]
