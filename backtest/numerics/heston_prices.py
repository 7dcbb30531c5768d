"""Sums of calls and puts under Heston's law: by the integral on a few paths, and from a table on many.

The table is uniform in asinh(x/width) and in log(variance + offset), where the width and the offset are the scales on
which the price bends when the variance is zero. So it is as accurate on the last day as a year before it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from backtest.numerics.arrays import Amount, Array
from backtest.numerics.bicubic import Weights, bicubic, cubic_weights, empty_table
from backtest.numerics.chebyshev import by_polynomial
from backtest.numerics.fourier import FURTHEST, SHORTEST, Law, at_points, contour_for, on_grid
from backtest.numerics.fused import log_ratio
from backtest.numerics.jit import brief_kernel, inline, kernel
from backtest.numerics.special import log

Options = tuple[Array, Array, Array]
"""Strikes, weights and sides: 1 for a call, −1 for a put."""

_FEWEST_PATHS, _FEWEST_PRICES = 16, 1000
"""Below either, a table would take longer than the integrals."""
_MANY_STRIKES = 16
_CHUNK = 256


class Axes(NamedTuple):
    width: float
    across: float
    """The spacing in asinh(x/width)."""
    offset: float
    up: float
    """The spacing in log(1 + variance/offset)."""


def narrowest(law: Law, years: float) -> float:
    """Roughly the width of the peak of the log return's density, where the variance starts at zero."""
    inflow = law.speed * law.level * years
    return max(1 / (math.sqrt((2 + law.speed * years) / (inflow * years)) + law.volatility / inflow), 1e-8)


def _axes(law: Law, years: float, added: float) -> Axes:
    # A strong correlation makes one side of the density steep.
    fineness = min(math.acos(abs(law.correlation)) / 0.8, 1.0) ** 0.75
    offset = max(law.speed * law.level * years / 2, 1e-9)
    return Axes(math.sqrt(narrowest(law, years) ** 2 + added), 0.075 * fineness, offset, 0.15 * fineness)


@lru_cache(64)
def _table(law: Law, years: float, added: float, columns: int, first_row: int, rows: int) -> Array:
    """The extent is a part of the key, so that no result depends on which block asked first."""
    axes, table = _axes(law, years, added), empty_table(2, rows, columns)
    distances = np.minimum(axes.width * np.sinh(axes.across * np.arange(columns)), 2 * FURTHEST)
    variances = axes.offset * np.expm1(axes.up * np.arange(first_row, first_row + rows))
    on_grid(law, contour_for(law.correlation), law.jump_drift, years, added, distances, variances, table)
    return table


# Where each quantity of a chunk lies in one work array. The compiler then sees that none overlaps another.
_LOG, _ROW, _NODE, _INSIDE, _SHARES, _FOUND, _UP, _ACROSS, _END = (_CHUNK * at for at in (0, 1, 2, 3, 4, 5, 8, 12, 16))


@inline
def _put(work: Array, at: int, weights: Weights) -> None:
    work[at], work[at + _CHUNK], work[at + 2 * _CHUNK], work[at + 3 * _CHUNK] = weights


@inline
def _get(work: Array, at: int) -> Weights:
    return work[at], work[at + _CHUNK], work[at + 2 * _CHUNK], work[at + 3 * _CHUNK]


@kernel
def _look_up(
    table: Array,
    axes: Axes,
    first_row: int,
    stock: Array,
    variance: Array,
    factors: tuple[float, float, float],
    options: Options,
    out: Array,
) -> None:
    """A chunk of paths at a time: all but the reading of the table is in loops that vectorise."""
    (growth, shift, scale), (strikes, weights, sides) = factors, options
    rows, columns, work = table.shape[1], table.shape[2], np.empty(_END)
    for start in range(0, stock.size, _CHUNK):
        end = min(start + _CHUNK, stock.size)
        prices, variances, count = stock[start:end], variance[start:end], min(end - start, _CHUNK)
        value, slope, vega = out[0, start:end], out[1, start:end], out[2, start:end]
        for path in range(count):
            work[_LOG + path] = log(prices[path] * growth) + shift
            value[path] = slope[path] = vega[path] = 0.0
        for path in range(count):
            position = log(1.0 + variances[path] * (1.0 / axes.offset)) * (1.0 / axes.up) - (first_row + 1.0)
            work[_ROW + path] = row = min(max(np.floor(position), 0.0), rows - 4.0)
            _put(work, _UP + path, cubic_weights(position - row))
        for option in range(strikes.size):
            strike, side, weight = strikes[option], sides[option], scale * weights[option]
            log_strike = log(strike)
            for path in range(count):
                x = work[_LOG + path] - log_strike
                far = min(abs(x), FURTHEST) * (1.0 / axes.width)
                position = log(far + math.sqrt(far * far + 1.0)) * (1.0 / axes.across) - 1.0
                column = min(max(np.floor(position), 0.0), columns - 4.0)
                _put(work, _ACROSS + path, cubic_weights(position - column))
                work[_NODE + path] = (work[_ROW + path] + (0.0 if x >= 0 else 1.0 * rows)) * columns + column
                work[_INSIDE + path] = weight if abs(x) < FURTHEST else 0.0
                work[_SHARES + path] = weight * side if (x >= 0) == (side > 0) else 0.0  # By put–call parity.
            for path in range(count):
                across, up = _get(work, _ACROSS + path), _get(work, _UP + path)
                found = bicubic(table, int(work[_NODE + path]), columns, across, up)
                work[_FOUND + path], work[_FOUND + _CHUNK + path], work[_FOUND + 2 * _CHUNK + path] = found
            for path in range(count):
                paid = work[_SHARES + path] * (prices[path] * growth - strike)
                value[path] += work[_INSIDE + path] * strike * max(work[_FOUND + path], 0.0) + paid
            for path in range(count):
                slope[path] += growth * (work[_INSIDE + path] * work[_FOUND + _CHUNK + path] + work[_SHARES + path])
                vega[path] += work[_INSIDE + path] * strike * work[_FOUND + 2 * _CHUNK + path]


@brief_kernel
def _range(values: Array) -> tuple[float, float]:
    """Of numbers that are not negative, which their bits order too. Whole numbers let the loop vectorise."""
    bits = values.view(np.int64)
    low = high = bits[0]
    for place in range(bits.size):
        low, high = min(low, bits[place]), max(high, bits[place])
    ends = np.array([max(low, 0), max(high, 0)]).view(np.float64)
    return ends[0], ends[1]


def _from_table(
    law: Law, years: float, added: float, stock: Array, variance: Array, growth: float, scale: float, options: Options
) -> Array:
    axes, shift, strikes = _axes(law, years, added), -law.jump_drift * years, options[0]
    lowest, highest = _range(stock)
    ratios = lowest * growth / strikes.max(), highest * growth / strikes.min()
    furthest = min(max(abs(math.log(max(ratio, 1e-300)) + shift) for ratio in ratios), FURTHEST)
    columns = 8 * math.ceil((math.asinh(furthest / axes.width) / axes.across + 4) / 8)
    low, high = (math.log1p(end / axes.offset) / axes.up for end in _range(variance))
    first_row = 4 * int(max(low - 1, 0) / 4)
    table = _table(law, years, added, columns, first_row, 4 * math.ceil((high - first_row + 3.01) / 4))
    out = np.empty((3, stock.size))
    _look_up(table, axes, first_row, stock, variance, (growth, shift, scale), options, out)
    return out


def _by_integral(
    law: Law, years: Amount, added: Amount, stock: Array, variance: Array, growth: Amount, options: Options
) -> Array:
    (strikes, weights, sides), forward = options, stock * growth
    x = (log_ratio(forward, 1.0) - law.jump_drift * years)[:, None] - np.log(strikes)
    years, added, variance = (np.full(stock.size, each).repeat(strikes.size) for each in (years, added, variance))
    rows = np.empty((3, x.size))
    at_points(law, contour_for(law.correlation), law.jump_drift, years, added, x.ravel(), variance, rows)
    value, slope, vega = rows.reshape(3, *x.shape)
    shares = sides * ((x >= 0) == (sides > 0))
    rows = np.array([value * strikes + shares * (forward[:, None] - strikes), slope + shares, vega * strikes])
    rows = (rows * weights).sum(axis=2)
    rows[1] *= growth
    return np.asarray(rows)


def heston_vanillas(
    law: Law,
    years: Amount,
    added: Amount,
    stock: Array,
    variance: Array,
    growth: Amount,
    scale: Amount,
    options: Options,
) -> Array:
    """Value and slopes to the stock and the variance, shape (3, n), of `scale` times the options' expected payoff.

    The forward is `stock * growth`. `added` is a further variance of its log, independent and Gaussian.
    """
    strikes, shared = options[0].size, (years, added, growth, scale)
    is_few = stock.size < _FEWEST_PATHS or stock.size * strikes < _FEWEST_PRICES or not strikes
    if is_few or any(isinstance(each, np.ndarray) and each.ndim for each in shared):
        return np.asarray(scale * _by_integral(law, years, added, stock, variance, growth, options))
    if stock[0] == stock[-1] and np.ptp(stock) == np.ptp(variance) == 0:  # So a run opens at the exact prices.
        return heston_vanillas(law, years, added, stock[:1], variance[:1], growth, scale, options) + np.zeros(
            stock.size
        )
    if years < SHORTEST:
        return np.asarray(scale * _payoffs(stock, float(growth), options))
    years, added, growth, scale = map(float, shared)

    def looked_up(stock: Array, variance: Array) -> Array:
        return _from_table(law, years, added, stock, variance, growth, scale, options)

    if strikes < _MANY_STRIKES or stock.min() <= 0:
        return looked_up(np.ascontiguousarray(stock), np.ascontiguousarray(variance))
    rows = by_polynomial(
        lambda logs, variance: looked_up(np.exp(logs), variance.clip(0)), [np.log(stock), variance], 1e-6
    )
    return rows + np.zeros(stock.size)


def _payoffs(stock: Array, growth: float, options: Options) -> Array:
    rows, forward = np.zeros((3, stock.size)), stock * growth
    for strike, weight, side in zip(*options, strict=True):
        shares = weight * side * ((forward >= strike) == (side > 0))
        rows[0] += shares * (forward - strike)
        rows[1] += shares * growth
    return rows
