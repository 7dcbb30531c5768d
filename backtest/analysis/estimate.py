"""Estimates from shared paths, by the delta method.

An estimate carries each path's influence on it. Sums and differences then get the right standard error,
however the strategies' errors are correlated.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from backtest.numerics.arrays import Array

LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float
    influence: Array
    """To first order, the estimate's error is the sum of these."""

    @classmethod
    def mean(cls, values: Array, weights: Array) -> Self:
        shares = weights / weights.sum()
        mean = float((shares * values).sum())
        return cls(mean, shares * (values - mean))

    @classmethod
    def root_mean_square(cls, values: Array, weights: Array) -> Self:
        square = cls.mean(values**2, weights)
        root = float(np.sqrt(square.value))
        return cls(root, square.influence / (2 * root or 1.0))

    def log(self) -> "Estimate":
        return Estimate(float(np.log(self.value)), self.influence / self.value)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value + other.value, self.influence + other.influence)

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.influence * factor)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + other * -1.0

    @property
    def se(self) -> float:
        return float(np.sqrt((self.influence**2).sum() / (1 - 1 / self.influence.size)))

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """Student's, with as many degrees of freedom as there are paths that decide the standard error."""
        if not (se := self.se):
            return self.value, self.value
        squares = (self.influence / se) ** 2
        freedom = min(squares.sum() ** 2 / (squares**2).sum(), self.influence.size - 1)
        half = float(stdtrit(freedom, (1 + level) / 2)) * se
        return self.value - half, self.value + half
