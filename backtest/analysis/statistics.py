"""Weighted statistics of the error, gathered a block at a time so that a run need not fit in memory."""

from typing import Any

import numpy as np

from backtest.numerics.arrays import Array

TAIL = 0.01
_FEWEST_IN_TAIL = 5
FIGURES = (
    "mean",
    "se",
    "std",
    "rmse",
    "var_99",
    "es_99",
    "es_99_se",
    "min",
    "max",
    "paths",
    "effective_paths",
)


class Statistics:
    """Takes the blocks twice, in the same order: `count` each of them, then `spread` each.

    Value at risk and expected shortfall are losses, so a positive one is bad. Weights need not add up to one.
    """

    def __init__(self) -> None:
        self.paths, self.weight, self.weight_squares, self.total = 0, 0.0, 0.0, 0.0
        self.low, self.high = np.inf, -np.inf
        self.squares = self.weighted_squares = 0.0
        self.worst, self.worst_weights, self.cutoff = np.empty(0), np.empty(0), np.inf

    def count(self, errors: Array, weights: Array) -> None:
        self.paths += errors.size
        self.weight += weights.sum()
        self.weight_squares += (weights**2).sum()
        self.total += (weights * errors).sum()
        self.low, self.high = errors.min(initial=self.low), errors.max(initial=self.high)

    def spread(self, errors: Array, weights: Array) -> None:
        if not self.weight:
            return
        deviations = errors - self.total / self.weight
        self.squares += (weights * deviations**2).sum()
        self.weighted_squares += ((weights * deviations) ** 2).sum()
        in_tail = errors < self.cutoff
        if not self.worst.size and (rank := int(2 * TAIL * self.paths)) < errors.size:
            # Nearly always the tail lies within the worst 2%, which saves sorting the rest.
            likely = errors <= np.partition(errors, rank)[rank]
            in_tail = likely if weights[likely].sum() >= TAIL * self.weight else in_tail
        errors, weights = (
            np.append(self.worst, errors[in_tail]),
            np.append(self.worst_weights, weights[in_tail]),
        )
        order = np.argsort(errors, kind="stable" if self.worst.size else None)
        # The first path at which the tail's weight is reached, less a hair for rounding in the sum.
        last = np.cumsum(weights[order]).searchsorted(TAIL * self.weight * (1 - 1e-12))
        self.worst, self.worst_weights = errors[order[: last + 1]], weights[order[: last + 1]]
        if last < errors.size:
            self.cutoff = self.worst[-1]

    def figures(self) -> dict[str, Any]:
        """None for a figure that does not exist: all of them without paths, and the spread of a single path."""
        figures: dict[str, Any] = dict.fromkeys(FIGURES) | {"paths": self.paths}
        if not self.weight:
            return figures
        mean, variance = self.total / self.weight, self.squares / self.weight
        figures |= {"mean": mean, "rmse": np.sqrt(mean**2 + variance), "min": self.low, "max": self.high}
        figures["effective_paths"] = effective = self.weight**2 / self.weight_squares
        if effective > 1 + 1e-9:
            correction = effective / (effective - 1)
            figures["std"] = np.sqrt(variance * correction)
            figures["se"] = np.sqrt(self.weighted_squares * correction) / self.weight
            figures |= self._tail()
        return {key: value if value is None or key == "paths" else float(value) + 0.0 for key, value in figures.items()}

    def _tail(self) -> dict[str, Any]:
        """Shortfall is value at risk plus the mean excess over it, which also gives its standard error."""
        excess, shares = (self.worst[-1] - self.worst) / TAIL, self.worst_weights / self.weight
        mean = (shares * excess).sum()
        elsewhere = self.weight_squares / self.weight**2 - (shares**2).sum()
        error = np.sqrt(((shares * (excess - mean)) ** 2).sum() + max(elsewhere, 0.0) * mean**2)
        return {
            "var_99": -self.worst[-1],
            "es_99": mean - self.worst[-1],
            "es_99_se": error if self.worst.size >= _FEWEST_IN_TAIL else None,
        }
