"""Closed forms for a Brownian motion with drift and its minimum."""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.fused import TINY
from backtest.numerics.jit import at, kernel
from backtest.numerics.lognormal import uniform
from backtest.numerics.special import INVERSE_ROOT_TWO_PI, exp, log, normal_cdf, scaled_cdf, times_cdf


@kernel
def _reflected(x: Array, years: Any, level: Any, tilt: float, drift: float, volatility: float, out: Array) -> None:
    """Adds exp(−tilt·x)·N((drift·years − x − level)/deviation), and its slope in x."""
    value, slope = out[0], out[1]
    for path in range(x.size):
        inverse = 1.0 / (volatility * math.sqrt(max(at(years, path), 1e-60)))
        z = (drift * at(years, path) - x[path] - at(level, path)) * inverse
        bell, whole = exp(-tilt * x[path] - 0.5 * z * z), exp(-tilt * x[path])
        term = times_cdf(whole, bell, z)
        value[path] += term
        slope[path] -= tilt * term + INVERSE_ROOT_TWO_PI * bell * inverse


def _flat(*arrays: Any) -> tuple[tuple[int, ...], list[Array]]:
    shape = np.broadcast(*arrays).shape
    return shape, [np.full(shape, array, dtype=float).ravel() for array in arrays]


def _flat_or_shared(x: Any, years: Any, level: Any) -> tuple[tuple[int, ...], list[Any]]:
    """On a date the years and the level are numbers, which the kernel takes as they are."""
    if isinstance(years, float) and isinstance(level, float) and np.ndim(x) == 1:
        return x.shape, [np.ascontiguousarray(x), years, level]
    return _flat(x, years, level)


def ends_above(x: Any, years: Any, level: Any, drift: float, volatility: float, absorbed: bool) -> Array:
    """The chance that a motion from `x` is above `level` after `years`, and its slope: shape (2, ...).

    If `absorbed`, it must also have stayed above zero, and `level` is at least zero.
    """
    shape, (x, years, level) = _flat_or_shared(x, years, level)
    rows = np.zeros((2, x.size))
    if absorbed:
        _reflected(x, years, level, 2 * drift / volatility**2, drift, volatility, rows)
        rows[0] *= -1
    _reflected(-x, years, level, 0.0, drift, volatility, rows)
    rows[1] *= -1
    return rows.reshape(2, *shape)


def discounted_hit(x: Any, years: Any, rate: float, drift: float, volatility: float) -> Array:
    """E[exp(−rate·τ); τ ≤ years] for the time τ at which a motion from `x` reaches zero, and its slope."""
    shape, (x, years, level) = _flat(x, years, 0.0)
    rows = np.zeros((2, x.size))
    root = math.sqrt(max(drift**2 + 2 * rate * volatility**2, 0.0))
    for speed in (root, -root):
        _reflected(x, years, level, (drift + speed) / volatility**2, speed, volatility, rows)
    return rows.reshape(2, *shape)


# The kernels below average over a barrier b < floor ≤ 0 that has the density loss·exp(loss·(b − floor)).


@kernel
def _survives(floor: Array, top: Array, years: Any, drift: float, volatility: float, loss: float, out: Array) -> None:
    """Row 0 is the chance of staying above the barriers up to `top`, and row 1 that of staying above `top` itself."""
    tilt = 2 * drift / volatility**2
    share, value, edge = loss / (loss + tilt), out[0], out[1]
    for path in range(floor.size):
        deviation = volatility * math.sqrt(max(at(years, path), 1e-60))
        mean, inverse = drift * at(years, path), 1.0 / deviation
        direct = normal_cdf((mean - top[path]) * inverse)
        image = scaled_cdf(tilt * top[path], (mean + top[path]) * inverse)
        exponent = loss * (0.5 * (loss + tilt) * deviation**2 - floor[path])
        deep = scaled_cdf(exponent, (top[path] - mean) * inverse - loss * deviation)
        value[path] = exp(loss * (top[path] - floor[path])) * (direct - share * image) + (1 + share) * deep
        edge[path] = direct - image


@kernel
def _add_call(
    stack: Array, prices: Any, strike: float, terms: Any, drift: float, volatility: float, loss: float
) -> None:
    """Over the barriers below both the minimum and the strike. The legs in shares and in cash share their bells."""
    (stock, minimum, floor), (years, growth, amount) = prices, terms
    value, slope, tilt = stack[0], stack[1], 2 * drift / volatility**2
    total = loss + tilt
    of_shares, of_cash = loss / (total + 2), loss / total
    for path in range(stock.size):
        deviation = volatility * math.sqrt(max(at(years, path), 1e-60))
        inverse, shares = 1.0 / deviation, 1.0 / max(stock[path], TINY)
        level, forward = log(strike * shares), stock[path] * at(growth, path) * (1.0 / strike)
        gap, top = drift * at(years, path) - level, min(floor[path], level)
        near, far = gap * inverse, (gap + 2 * top) * inverse
        bell, far_bell, weight = exp(-0.5 * near * near), exp(tilt * top - 0.5 * far * far), exp(tilt * top)
        barrier, reaching = min(min(minimum[path], strike) * shares, 1.0), exp(loss * (top - floor[path]))
        direct, direct_shares = times_cdf(1.0, bell, near), times_cdf(forward, bell, near + deviation)
        image = times_cdf(weight, far_bell, far)
        image_shares = times_cdf(weight * barrier * barrier * forward, far_bell, far + deviation)
        whole = exp(total * (0.125 * total * deviation**2 - 0.5 * gap) - loss * floor[path])
        deep = times_cdf(whole, far_bell * reaching, far - 0.5 * total * deviation)
        in_shares = reaching * (direct_shares - of_shares * image_shares) + of_shares * deep
        averaged = in_shares - (reaching * (direct - of_cash * image) + of_cash * deep)
        at_top = direct_shares - image_shares - (direct - image)
        value[path] += at(amount, path) * strike * averaged
        slope[path] += at(amount, path) * strike * (in_shares + loss * (averaged - at_top))


def _off_singularity(drift: float, volatility: float, loss: float, *tilts: float) -> list[float]:
    """The drifts to average over. The formulas have a removable singularity, which a zero rate hits exactly."""
    if all(abs(loss + tilt + 2 * drift / volatility**2) >= 1e-6 for tilt in tilts):
        return [drift]
    return [drift + 5e-6 * volatility**2, drift - 5e-6 * volatility**2]


def survival_over_barriers(floor: Array, top: Array, years: Any, drift: float, volatility: float, loss: float) -> Array:
    """The chance that the random barrier below `floor` is below `top` too, and that a motion from 0 stays above it.

    Row 0 is that chance. Row 1 is the chance of staying above `top` itself, which gives the slope.
    """
    drifts = _off_singularity(drift, volatility, loss, 0.0)
    rows, (years,) = np.empty((len(drifts), 2, floor.size)), uniform(floor.size, years)
    for each, out in zip(drifts, rows, strict=True):
        _survives(floor, top, years, each, volatility, loss, out)
    return np.asarray(rows.mean(axis=0) if len(drifts) > 1 else rows[0])


def add_call_over_barriers(
    stack: Array, prices: Any, strike: float, amount: Any, years: Any, drift: float, volatility: float, loss: float
) -> None:
    """Adds the mean payoff of `amount` calls, and its slope to the log of the stock, over barriers below the strike.

    `prices` are the stock, its minimum and the floor.
    """
    drifts = _off_singularity(drift, volatility, loss, 0.0, 2.0)
    for each in drifts:
        growth = np.exp((each + volatility**2 / 2) * years)
        terms = uniform(prices[0].size, years, growth, amount / len(drifts))
        _add_call(stack, prices, strike, tuple(terms), each, volatility, loss)


def touches_and_ends_above(x: Any, years: Any, level: Any, drift: float, volatility: float) -> Array:
    """The chance that a motion from `x` ≥ 0 reaches zero and is above `level` after `years`, and its slope."""
    shape, (x, years, level) = _flat(x, years, level)
    rows = np.zeros((2, x.size))
    _reflected(x, years, np.maximum(level, 0.0), 2 * drift / volatility**2, drift, volatility, rows)
    if (below := np.flatnonzero(level < 0)).size:  # Whoever ends below zero has reached it.
        for sign, end in ((1, np.maximum(level[below], -1e6)), (-1, 0.0)):
            rows[:, below] += sign * ends_above(x[below], years[below], end, drift, volatility, False)
    return rows.reshape(2, *shape)
