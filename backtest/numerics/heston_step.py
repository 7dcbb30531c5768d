"""One step of Heston's variance and stock, by Andersen's quadratic-exponential scheme with his martingale correction.

The variance is never negative, and has its exact conditional mean and variance whether or not Feller's condition holds.
"""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.fourier import Law
from backtest.numerics.jit import at, inline, kernel
from backtest.numerics.lognormal import uniform
from backtest.numerics.special import exp, log, normal_cdf

_MOST_QUADRATIC = 1.5
"""Andersen's limit, on the next variance's own variance over its squared mean."""


@inline
def _move(
    law: Law, variance: Array, normals: Array, years: Any, lost: Any, moved: Array, logs: Array, may_vanish: bool
) -> None:
    speed, level, volatility, correlation = law.speed, law.level, law.volatility, law.correlation
    of_variance, of_stock = normals[0], normals[1]
    for path in range(variance.size):
        start, normal, gone = variance[path], of_variance[path], at(lost, path)
        faded = gone * (1.0 / speed)
        mean = start + (level - start) * gone
        ratio = volatility**2 * faded * (start * (1.0 - gone) + 0.5 * level * gone) / (mean * mean)
        # The integral of the variance is its mean, plus `share` of the surprise in where the variance ends.
        integral, share = level * at(years, path) + (start - level) * faded, faded / (2.0 - gone)
        loading = correlation * (1.0 / volatility) * (1.0 + speed * share)
        tilt = loading - 0.5 * correlation**2 * share
        # Either a·(b + normal)², ...
        spare = math.sqrt(1.0 - 0.5 * min(ratio, _MOST_QUADRATIC))
        a = 0.5 * mean * ratio / (1.0 + spare)
        cross = math.sqrt(a * mean * spare)  # a·b
        quadratic = 2.0 * cross * normal + a * (normal * normal - 1.0)
        # ... or zero, and otherwise exponential.
        half = 0.5 * (ratio + 1.0)
        exponential = mean * (half * max(-log(half * normal_cdf(-normal)), 0.0) - 1.0)
        is_quadratic = (ratio <= _MOST_QUADRATIC) | (not may_vanish)
        surprise = max(quadratic if is_quadratic else exponential, -mean)
        # The log of E exp(tilt·surprise), which makes the stock a martingale.
        room = 1.0 / (1.0 - tilt * (2.0 * a if is_quadratic else mean * half))
        logged = log(room if is_quadratic else 1.0 + tilt * mean * room)
        correction = (
            0.5 * logged + tilt * (2.0 * tilt * cross * cross * room - a) if is_quadratic else logged - tilt * mean
        )
        own = (1.0 - correlation**2) * max(integral + share * surprise, 0.0)
        moved[path] = mean + surprise
        logs[path] = tilt * surprise - correction + math.sqrt(own) * of_stock[path] - 0.5 * own


@kernel
def _step(law: Law, variance: Array, normals: Array, years: Any, lost: Any, moved: Array, logs: Array) -> None:
    """`lost` is 1 − exp(−speed·years). The ratio is largest from a variance of zero, and is then the one below."""
    if law.volatility**2 / (2 * law.speed * law.level) > _MOST_QUADRATIC:
        _move(law, variance, normals, years, lost, moved, logs, True)
    else:  # This loop is compiled without the exponential case, which takes half the time.
        _move(law, variance, normals, years, lost, moved, logs, False)


def heston_step(law: Law, variance: Array, normals: Array, years: Any) -> tuple[Array, Array]:
    """The variance after `years`, and the log of a growth whose mean is 1. `normals` has shape (2, n)."""
    moved, logs, years = np.empty(variance.size), np.empty(variance.size), np.maximum(years, 1e-14)
    years, lost = uniform(variance.size, years, -np.expm1(-law.speed * years))
    _step(law, variance, normals, years, lost, moved, logs)
    return moved, logs


@kernel
def grown(stock: Array, drift: Any, logs: Array, out: Array) -> Array:
    for path in range(stock.size):
        out[path] = stock[path] * exp(at(drift, path) + logs[path])
    return out
