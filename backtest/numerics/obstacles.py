"""A step of a diffusion in the stock whose value is held between a floor and a cap within the step."""

import numpy as np
from numpy.typing import NDArray

from backtest.numerics.arrays import Array
from backtest.numerics.jit import inline, kernel

FIRST_STAGE = 1 - 0.5**0.5
"""The share of a step that the first of its two implicit stages takes. The pair is of second order and, unlike
Crank–Nicolson, damps the ripples that a moving boundary leaves in gamma."""

Sides = NDArray[np.int8]
"""For each node: −1 on the floor, 1 on the cap, 0 between them."""


@inline
def _weights(drift: float, variance: float, down: float, up: float) -> tuple[float, float]:
    """As `pde.bands`, for neighbours that are these shares of the stock away."""
    spread = max(variance, max(drift * up, -drift * down))
    return (spread - drift * up) / (down * (down + up)), (spread + drift * down) / (up * (down + up))


def gaps_of(stock: Array) -> Array:
    """How far each node is from the one below, and from the one above, as shares of its own stock."""
    steps = np.diff(stock)
    return np.asarray(np.array([np.append(steps[0], steps), np.append(steps, steps[-1])]) / stock)


@kernel
def implicit_stage(
    known: Array,
    stock: Array,
    gaps: Array,
    terms: Array,
    variance: float,
    years: float,
    bounds: Array,
    edge: float,
    at_edge: float,
    sides: Sides,
) -> Array:
    """Solves V − years·(drift·S·V_S + ½·variance·S²·V_SS − decay·V + source) = `known` wherever V is free.

    `terms` holds the drift, the decay and the source, and `bounds` the floor and the cap. From the stock `edge` up
    the two meet, and the value there is `at_edge`. It has a kink, so the last free node takes the edge itself for
    its neighbour. `sides` comes as a guess, and is improved until it stands (policy iteration).
    """
    size, floor, cap = stock.size, bounds[0], bounds[1]
    lower, middle, upper, right = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    down, up = gaps[0], gaps[1]
    for node in range(size):
        lower[node], upper[node] = _weights(terms[0, node], variance, down[node], up[node])
    lower[0], upper[0], lower[-1], upper[-1] = 0.0, terms[0, 0] / up[0], -terms[0, -1] / down[-1], 0.0
    last = _last_below(stock, edge)
    if 0 < last < size - 1:
        lower[last], upper[last] = _weights(terms[0, last], variance, down[last], edge / stock[last] - 1)
    for node in range(size):
        middle[node] = 1 + years * (lower[node] + upper[node] + terms[1, node])
        lower[node], upper[node] = -years * lower[node], -years * upper[node]
        right[node] = known[node] + years * terms[2, node]
        if node > last:
            sides[node] = -1
        elif not np.isfinite(cap[node] if sides[node] > 0 else floor[node]):
            sides[node] = 0
    if 0 < last < size - 1:
        right[last], upper[last] = right[last] - upper[last] * at_edge, 0.0

    values, ratios = np.empty(size), np.empty(size)
    for _ in range(size):
        # The rows at the ends take the value for linear, and cannot tell which side they are on.
        for end, inner in ((0, 1), (size - 1, size - 2)):
            if end <= last:
                sides[end] = sides[inner] if sides[inner] <= 0 or np.isfinite(cap[end]) else 0
        ratio = value = 0.0
        for node in range(size):
            if sides[node]:
                ratio, value = 0.0, cap[node] if sides[node] > 0 else floor[node]
            else:
                pivot = 1 / (middle[node] - lower[node] * ratio)
                ratio, value = upper[node] * pivot, (right[node] - lower[node] * value) * pivot
            ratios[node], values[node] = ratio, value
        for node in range(size - 2, -1, -1):
            values[node] -= ratios[node] * values[node + 1]
        changes = 0
        for node in range(1, min(last + 1, size - 1)):
            value, side = values[node], sides[node]
            rounding = 1e-13 * abs(value)
            if side:
                excess = lower[node] * values[node - 1] + middle[node] * value + upper[node] * values[node + 1]
                side = 0 if side * (excess - right[node]) > rounding * middle[node] else side
            elif value < floor[node] - rounding or value > cap[node] + rounding:
                side = -1 if value < floor[node] else 1
            changes += side != sides[node]
            sides[node] = side
        if not changes:
            break
    for node in range(size):
        values[node] = min(max(values[node], floor[node]), cap[node])
    return values


@inline
def _last_below(stock: Array, edge: float) -> int:
    return int(np.searchsorted(stock, edge * (1 - 1e-9))) - 1


@kernel
def with_slopes(values: Array, stock: Array, edge: float, at_edge: float) -> Array:
    """The values above their slopes. Beyond the `edge` they go straight on, so that no interpolation meets its kink."""
    size, last = stock.size, _last_below(stock, edge)
    level = np.empty((2, size))
    row, slopes = level[0], level[1]
    for node in range(size):
        row[node] = values[node]
    if 0 < last < size - 1:
        inner = last if 2 * edge > stock[last] + stock[last + 1] else last - 1
        slope = (at_edge - values[inner]) / (edge - stock[inner])
        for node in range(last + 1, size):
            row[node] = at_edge + slope * (stock[node] - edge)
    for node in range(1, size - 1):
        slopes[node] = (row[node + 1] - row[node - 1]) / (stock[node + 1] - stock[node - 1])
    slopes[0], slopes[-1] = slopes[1], slopes[-2]
    return level
