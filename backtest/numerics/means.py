"""A weighted mean and its standard error, from sums that add up over blocks."""

import numpy as np

from backtest.numerics.arrays import Amount, Array

SUMS = 5


def sums_of(values: Array, weights: Amount) -> Array:
    """Saved runs hold these, in this order."""
    weights = np.broadcast_to(weights, values.shape)
    scaled = weights * values
    return np.array([weights.sum(), (weights**2).sum(), scaled.sum(), (weights * scaled).sum(), (scaled**2).sum()])


def mean_and_se(sums: Array) -> tuple[float, float | None]:
    """One path has no standard error."""
    weight, weight_squares, total, cross, squares = sums.tolist()
    mean, effective = total / weight, weight**2 / weight_squares
    if effective <= 1 + 1e-9:
        return mean, None
    variance = max(squares - 2 * mean * cross + mean**2 * weight_squares, 0.0) * effective / (effective - 1)
    return mean, variance**0.5 / weight
