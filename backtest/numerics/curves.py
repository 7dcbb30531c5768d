"""A rate that is constant between dates: the forward rate of interest, or the hazard rate."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.numerics.arrays import Array, Time


class RateCurve:
    """`rates[i]` holds from `ends[i - 1]` until `ends[i]`, and the last rate holds for ever.

    Every method takes a time or an array of times, and returns the same shape.
    """

    def __init__(self, ends: ArrayLike, rates: ArrayLike) -> None:
        self.rates, self._ends = np.array(rates, dtype=float), np.array(ends, dtype=float)
        self.breaks = self._ends[:-1]

    @cached_property
    def is_flat(self) -> bool:
        return bool((abs(self.rates - self.rates[0]) < 1e-14).all())

    @cached_property
    def _starts(self) -> Array:
        return np.concatenate([[0.0], self.breaks])

    @cached_property
    def _integrals(self) -> Array:
        """Up to the start of each piece."""
        return np.concatenate([[0.0], (self.rates[:-1] * (self.breaks - self._starts[:-1])).cumsum()])

    @classmethod
    def flat(cls, rate: float) -> "RateCurve":
        return cls([1.0], [rate])

    @classmethod
    def from_zero_rates(cls, points: Sequence[tuple[float, float]]) -> "RateCurve":
        """From (time, zero rate) pairs. Discount factors are log-linear between them."""
        times, zero_rates = np.array(points, dtype=float).T
        return cls(times, np.diff(times * zero_rates, prepend=0.0) / np.diff(times, prepend=0.0))

    def rate(self, time: Time) -> Any:
        """The rate from `time` on."""
        return self.rates[self.breaks.searchsorted(time, "right")]

    def integral(self, time: Time) -> Any:
        if self.is_flat:
            return self.rates[0] * time
        piece = self.breaks.searchsorted(time, "right")
        return self._integrals[piece] + self.rates[piece] * (time - self._starts[piece])

    def mean(self, start: Any, end: Any) -> Any:
        return (self.integral(end) - self.integral(start)) / (end - start)

    def factor(self, start: Time, end: Time) -> Any:
        """exp(−∫ rate) from `start` to `end`: a discount factor, or a survival probability."""
        return np.exp(self.integral(start) - self.integral(end))

    def starting_at(self, start: float) -> "RateCurve":
        """This curve with its time zero moved to `start`."""
        return RateCurve(self._ends + start, self.rates) if self.breaks.size else self

    def seen_from(self, time: float) -> "RateCurve":
        """What is left of this curve at `time`, which becomes its time zero."""
        if not self.breaks.size:
            return self
        passed = self.breaks.searchsorted(time, "right")
        return RateCurve(np.append(self.breaks[passed:], np.inf) - time, self.rates[passed:])

    def plus(self, other: "RateCurve") -> "RateCurve":
        breaks = np.union1d(self.breaks, other.breaks)
        starts = np.append(-np.inf, breaks)
        return RateCurve(np.append(breaks, np.inf), self.rate(starts) + other.rate(starts))

    def times(self, other: "RateCurve") -> "RateCurve":
        breaks = np.union1d(self.breaks, other.breaks)
        starts = np.append(-np.inf, breaks)
        return RateCurve(np.append(breaks, np.inf), self.rate(starts) * other.rate(starts))

    def time_reaching(self, levels: Array) -> Array:
        """When the integral of a rate that is never negative reaches each level: very late, if it never does."""
        piece = self._integrals[1:].searchsorted(levels)
        rest = (levels - self._integrals[piece]) / np.maximum(self.rates[piece], 1e-100)
        return np.asarray(self._starts[piece] + rest)

    def pairs(self, last_end: float) -> list[tuple[float, float]]:
        """As (until, rate) pairs, the form that scenario files use."""
        return list(zip([*self.breaks.tolist(), float(last_end)], self.rates.tolist(), strict=True))
