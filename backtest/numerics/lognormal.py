"""Kernels for a lognormal stock: one step of its path, and Black's formula."""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.draws import draw_normals
from backtest.numerics.jit import at, kernel
from backtest.numerics.special import exp, log, tail


@kernel
def grow(stock: Array, drift: Any, deviation: float, random: np.random.Generator, normals: Array, out: Array) -> None:
    """Draws `normals` and moves the stock by them."""
    draw_normals(random, normals)
    for path in range(stock.size):
        out[path] = stock[path] * exp(at(drift, path) + deviation * normals[path])


@kernel
def _vanillas(
    out: Array,
    stock: Array,
    growth: Any,
    variance: Any,
    scale: Any,
    strikes: Array,
    weights: Array,
    sides: Array,
) -> None:
    value, slope = out[0], out[1]
    value[:], slope[:] = 0.0, 0.0
    for option in range(strikes.size):
        strike, side = strikes[option], sides[option]
        weight, log_strike = weights[option] * side, math.log(strike)
        for path in range(stock.size):
            deviation = math.sqrt(max(at(variance, path), 1e-40))
            forward = stock[path] * at(growth, path)
            moneyness = (log(forward) - log_strike) * (1.0 / deviation)
            upper, lower = side * (moneyness + 0.5 * deviation), side * (moneyness - 0.5 * deviation)
            # forward·φ(upper) = strike·φ(lower), so one exponential serves both terms.
            bell = exp(-0.5 * upper * upper)
            upper_tail, lower_tail = bell * tail(upper), forward * bell * tail(lower)
            shares = 1.0 - upper_tail if upper > 0 else upper_tail
            cash = strike - lower_tail if lower > 0 else lower_tail
            value[path] += weight * at(scale, path) * (forward * shares - cash)
            slope[path] += weight * at(scale, path) * at(growth, path) * shares


def vanillas(stock: Array, growth: Any, variance: Any, scale: Any, options: tuple[Array, Array, Array]) -> Array:
    """Value and slope, shape (2, n), of `scale` times a sum of calls and puts on a lognormal forward.

    The forward is `stock * growth` and its logarithm has `variance`; these and `scale` are numbers or
    (n,) arrays. `options` holds strikes, weights and sides (1 for a call, −1 for a put).
    """
    out = np.empty((2, stock.size))
    growth, variance, scale = uniform(stock.size, growth, variance, scale)
    _vanillas(out, stock, growth, variance, scale, *options)
    return out


def uniform(size: int, *arguments: Any) -> list[Any]:
    """All numbers, or else all fresh (size,) arrays: a kernel is then compiled twice, not once per mix."""
    if all(isinstance(argument, float | int) for argument in arguments):
        return [float(argument) for argument in arguments]
    return [np.full(size, argument, dtype=float) for argument in arguments]


def black(forward: Array, deviation: Array, side: Array) -> Array:
    """Value and slope, shape (2, n), of options struck at 1, each with its own side and deviation of the log."""
    one = np.ones(1)
    call, put = (vanillas(np.array(forward), 1.0, deviation**2, 1.0, (one, one, sign * one)) for sign in (1.0, -1.0))
    return np.where(side > 0, call, put)


def implied_deviation(forward: Array, value: Array, side: Array) -> Array:
    """At which `black` gives `value`, by bisection. It is between 0 and 16."""
    deviation = np.zeros(forward.size)
    for halving in range(45):
        trial = deviation + 8 / 2**halving
        deviation = np.where(black(forward, trial, side)[0] < value, trial, deviation)
    return deviation
