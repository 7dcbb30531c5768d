"""Kernels for a lognormal stock: one step of its path, and Black's formula."""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.draws import draw_normals
from backtest.numerics.jit import at, kernel
from backtest.numerics.special import exp, log, tail

_CHUNK = 248  # Not a power of two, whose multiples would compete for the same cache lines.


def grow(stock: Array, drift: Any, deviation: float, random: np.random.Generator, normals: Array, out: Array) -> None:
    """Draws `normals` and moves the stock by them."""
    _grow(stock, drift, deviation, draw_normals(random, normals), out)


@kernel
def _grow(stock: Array, drift: Any, deviation: float, normals: Array, out: Array) -> None:
    for path in range(stock.size):
        out[path] = stock[path] * exp(at(drift, path) + deviation * normals[path])


@kernel
def _vanillas(
    out: Array, stock: Array, growth: Any, variance: Any, scale: Any, options: tuple[Array, Array, Array], work: Array
) -> None:
    """A chunk of paths goes through one short loop after another: the processor cannot overlap a long one's turns."""
    (strikes, weights, sides), value, slope = options, out[0], out[1]
    uppers, lowers, bells, upper_tails, lower_tails = work[0], work[1], work[2], work[3], work[4]
    for start in range(0, stock.size, _CHUNK):
        first, count = np.uint64(start), np.uint64(min(_CHUNK, stock.size - start))
        for i in range(count):
            value[first + i], slope[first + i] = 0.0, 0.0
        for option in range(strikes.size):
            strike, side = strikes[option], sides[option]
            weight, log_strike = weights[option] * side, math.log(strike)
            for i in range(count):
                deviation = math.sqrt(max(at(variance, first + i), 1e-40))
                moneyness = (log(stock[first + i] * at(growth, first + i)) - log_strike) * (1.0 / deviation)
                uppers[i], lowers[i] = side * (moneyness + 0.5 * deviation), side * (moneyness - 0.5 * deviation)
            for i in range(count):
                bells[i] = exp(-0.5 * uppers[i] * uppers[i])
            for i in range(count):
                upper_tails[i] = tail(uppers[i])
            for i in range(count):
                lower_tails[i] = tail(lowers[i])
            for i in range(count):
                path = first + i
                # forward·φ(upper) = strike·φ(lower), so one exponential serves both terms.
                forward = stock[path] * at(growth, path)
                upper_tail, lower_tail = bells[i] * upper_tails[i], forward * bells[i] * lower_tails[i]
                shares = 1.0 - upper_tail if uppers[i] > 0 else upper_tail
                cash = strike - lower_tail if lowers[i] > 0 else lower_tail
                value[path] += weight * at(scale, path) * (forward * shares - cash)
                slope[path] += weight * at(scale, path) * at(growth, path) * shares


def vanillas(stock: Array, growth: Any, variance: Any, scale: Any, options: tuple[Array, Array, Array]) -> Array:
    """Value and slope, shape (2, n), of `scale` times a sum of calls and puts on a lognormal forward.

    The forward is `stock * growth` and its logarithm has `variance`; these and `scale` are numbers or
    (n,) arrays. `options` holds strikes, weights and sides (1 for a call, −1 for a put).
    """
    out = np.empty((2, stock.size))
    growth, variance, scale = uniform(stock.size, growth, variance, scale)
    _vanillas(out, stock, growth, variance, scale, options, np.empty((5, _CHUNK)))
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
