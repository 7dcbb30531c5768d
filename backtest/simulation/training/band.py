"""From the network's outputs to a trade, and the slopes of that: a no-trade region beside the model's hedge.

Each instrument has four outputs. Two move the region's centre away from the model's hedge, by a share of it and by
an amount. One is its half-width: a holding outside is brought to the nearer edge, which is best under proportional
costs. The last is the least trade that is worth a fixed cost.
"""

import math
from typing import Any, NamedTuple

from backtest.numerics.arrays import Array
from backtest.numerics.jit import inline, kernel
from backtest.numerics.network import Floats

TILT, SHIFT, WIDTH, LEAST = range(4)
OUTPUTS = 4
FURTHEST = 5.0
"""Inputs are cut off at so many of their usual sizes."""
CLOSED = -(2.0**30)
"""An output that gives a width of exactly zero, in single precision too."""

_GAIN = 0.25
_KNEE = 0.16
"""Outputs of zero give a half-width of 2% of the usual holding: near the model's hedge, and yet free to grow."""


class Terms(NamedTuple):
    """An entry for each instrument, in its own units."""

    usual: Array
    """The size of a usual holding."""
    width: Array
    """The same, or zero for an instrument with no proportional cost."""
    least: Array
    """The same, or zero for one with no fixed cost."""
    lowest: Array
    highest: Array
    per_holding: Array
    """Turns a holding into an input. Zero hides it from the network."""
    per_wealth: float
    opening_wealth: float


@inline
def _positive(output: float) -> float:
    return _GAIN * (output + math.sqrt(output * output + _KNEE**2)) / 2


@inline
def positive_slope(output: float) -> float:
    return _GAIN * (1 + output / math.sqrt(output * output + _KNEE**2)) / 2


@inline
def centre_slopes(usual: float, hedge: float) -> tuple[float, float]:
    """To the tilt and to the shift."""
    return _GAIN * hedge, _GAIN * usual


@inline
def region(outputs: Any, terms: Terms, k: int, path: int, hedge: float) -> tuple[float, float, float]:
    """The lower edge and the upper, before any limits, and the least trade."""
    row = OUTPUTS * k
    centre = hedge + _GAIN * (outputs[row + TILT, path] * hedge + outputs[row + SHIFT, path] * terms.usual[k])
    half = terms.width[k] * _positive(outputs[row + WIDTH, path])
    return centre - half, centre + half, terms.least[k] * _positive(outputs[row + LEAST, path])


@inline
def within(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@kernel
def show_book(inputs: Floats, terms: Terms, held: Array, account: Array, hedge: Floats, values: Floats) -> None:
    """Fill the first inputs: each holding's distance from the model's hedge, and then the gains so far."""
    count = held.shape[0]
    wealth = account + values[count] - terms.opening_wealth
    for k in range(count):
        for path in range(account.size):
            wealth[path] += held[k, path] * values[k, path]
            inputs[k, path] = within((held[k, path] - hedge[k, path]) * terms.per_holding[k], -FURTHEST, FURTHEST)
    for path in range(account.size):
        inputs[count, path] = within(wealth[path] * terms.per_wealth, -FURTHEST, FURTHEST)


@kernel
def decide(outputs: Floats, terms: Terms, held: Array, hedge: Floats, is_open: Any, wanted: Array) -> None:
    """Fill `wanted` with the holdings that the outputs ask for."""
    for k in range(held.shape[0]):
        lowest, highest = terms.lowest[k], terms.highest[k]
        for path in range(held.shape[1]):
            old = held[k, path]
            lower, upper, least = region(outputs, terms, k, path, hedge[k, path])
            edge = within(within(old, lower, upper), lowest, highest)
            new = edge if abs(edge - old) > least else within(old, lowest, highest)
            wanted[k, path] = new if is_open[k, path] else hedge[k, path]


@kernel
def edges(outputs: Floats, terms: Terms, hedge: Floats, out: Array) -> None:
    """Fill `out`, of shape (2, instruments, paths), with the least and the most that is held without a trade."""
    for k in range(hedge.shape[0]):
        for path in range(hedge.shape[1]):
            lower, upper, least = region(outputs, terms, k, path, hedge[k, path])
            out[0, k, path] = within(lower - least, terms.lowest[k], terms.highest[k])
            out[1, k, path] = within(upper + least, terms.lowest[k], terms.highest[k])
