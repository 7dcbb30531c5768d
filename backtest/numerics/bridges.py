"""What a Brownian motion did between two dates, given its values on them."""

import math

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel
from backtest.numerics.special import exp, log


@kernel
def lower_minimum(minimum: Array, start: Array, end: Array, variance: float, exponentials: Array, out: Array) -> None:
    """The running minimum of a lognormal price after a step, with the step's own drawn from the bridge."""
    for path in range(minimum.size):
        move = log(end[path] / max(start[path], 1e-300))
        dip = 0.5 * (move - math.sqrt(move * move + 2.0 * variance * exponentials[path]))
        out[path] = min(minimum[path], start[path] * exp(dip))


def crossing_share(start: Array, end: Array, variance: float | Array, random: np.random.Generator) -> Array:
    """How far into a step a bridge first reached zero, given that it did.

    `start` and `end` are its two ends. The share is Y/(1 + Y) with Y inverse Gaussian, drawn here as
    1/Y (after Michael, Schucany and Haas), which stays finite when the end lies on the barrier.
    """
    start = np.maximum(start, 1e-100)
    inverse_mean = abs(end) / start
    chi = random.standard_normal(start.size) ** 2 * variance / (2 * start**2)
    early = inverse_mean + chi + np.sqrt(chi) * np.sqrt(chi + 2 * inverse_mean)
    takes_early = random.random(start.size) * (early + inverse_mean) <= early
    return np.asarray(1 / (1 + np.where(takes_early, early, inverse_mean**2 / early)))
