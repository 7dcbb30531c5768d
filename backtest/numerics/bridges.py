"""What a Brownian motion did between two dates, given its values on them."""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array, Index, Mask
from backtest.numerics.fused import bounded_log_ratio
from backtest.numerics.jit import at, brief_kernel, kernel
from backtest.numerics.special import exp, log


@kernel
def further_extreme(side: float, so_far: Array, prices: Any, variance: Any, exponentials: Array, out: Array) -> None:
    """A lognormal price's lowest (side −1) or highest (1) after a step, with the step's own drawn from the bridge."""
    start, end = prices
    for path in range(so_far.size):
        move = log(end[path] / max(start[path], 1e-300))
        reach = 0.5 * (move + side * math.sqrt(move * move + 2.0 * at(variance, path) * exponentials[path]))
        out[path] = side * max(side * so_far[path], side * start[path] * exp(reach))


@brief_kernel
def bridge_stock(
    paths: Index,
    times: Array,
    start: float,
    end: float,
    volatility: float,
    early_drift: Array,
    drift: float,
    normals: Array,
    shocks: Array,
    known: Array,
    out: Array,
) -> None:
    """A lognormal price's growth before and after `times`, within the step that `normals` made.

    `known` holds each path's last bridged time and noise, and is updated.
    """
    for index, path in enumerate(paths):
        total = normals[path] * volatility * math.sqrt(end - start)
        since, noise = (known[path, 0], known[path, 1]) if known[path, 0] > start else (start, 0.0)
        share = max(times[index] - since, 0.0) / (end - since)
        noise += share * (total - noise) + volatility * math.sqrt(share * (end - times[index])) * shocks[index]
        known[path, 0], known[path, 1] = times[index], noise
        early = early_drift[index] + noise
        out[0, index], out[1, index] = math.exp(early), math.exp(drift + total - early)


@kernel
def _crossings(start: Array, end: Array, variance: float, alive: Mask, random: np.random.Generator, out: Index) -> int:
    found = 0
    for path in range(start.size):
        # The chance is exp(−2·start·end/variance); below exp(−40) no draw is spent on it.
        level = 2.0 * start[path] * end[path] / variance
        if alive[path] & (level < 40.0) and level <= random.standard_exponential():
            out[found] = path
            found += 1
    return found


def crossings(start: Array, end: Array, variance: float, alive: Mask, random: np.random.Generator) -> Index:
    """The paths, among those `alive`, whose bridge from `start` to `end` reaches zero."""
    out = np.empty(start.size, np.intp)
    return out[: _crossings(start, end, variance, alive, random, out)].copy()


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


@kernel
def touches(
    levels: Any, prices: Any, variance: float, since: Array, now: float, exponentials: Array, among: Mask, out: Mask
) -> None:
    """Whether a lognormal price rose to a level between two times, given a pair of each. `variance` is a year's."""
    (first_level, last_level), (first_price, last_price) = levels, prices
    for path in range(out.size):
        first = bounded_log_ratio(first_level, first_price[path], 0.0, 600.0)
        last = bounded_log_ratio(last_level, last_price[path], 0.0, 600.0)
        out[path] = among[path] & (2 * first * last < variance * (now - since[path]) * exponentials[path])
