"""Evaluate a costly function of one variable on a grid, and interpolate it for a block of paths."""

from collections.abc import Callable

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel

TABLE_TOLERANCE = 1e-8
_FIRST_NODES = 64


@kernel
def _cubic(table: Array, low: float, spacing: float, points: Array, terms: Array, out: Array) -> None:
    cells = table.shape[1] - 3
    for row in range(len(table)):
        for cell in range(cells):
            a, b, c, d = table[row, cell], table[row, cell + 1], table[row, cell + 2], table[row, cell + 3]
            third, second = (d - a) / 6 + (b - c) / 2, (a + c) / 2 - b
            terms[4 * cell], terms[4 * cell + 1] = b, (c - a) / 2 - third
            terms[4 * cell + 2], terms[4 * cell + 3] = second, third
        result = out[row]
        for path in range(points.size):
            position = (points[path] - low) * (1.0 / spacing) - 1.0
            first = np.int32(min(max(position, 0.0), cells - 1.0))
            x, at = position - first, np.uint32(4 * first)
            one, two, three = np.uint32(at + 1), np.uint32(at + 2), np.uint32(at + 3)
            result[path] = terms[at] + x * (terms[one] + x * (terms[two] + x * terms[three]))


def interpolate(table: Array, low: float, spacing: float, points: Array) -> Array:
    """Cubic interpolation of each row of `table`, whose nodes start at `low`. Shape (rows, n)."""
    out = np.empty((len(table), points.size))
    _cubic(np.ascontiguousarray(table), float(low), float(spacing), points, np.empty(4 * table.shape[1]), out)
    return out


def by_table(function: Callable[[Array], Array], points: Array, tolerance: float = TABLE_TOLERANCE) -> Array:
    """`function(points)`, shape (rows, n) or (rows, 1), to `tolerance` of each row's largest entry.

    The grid is refined until fourth differences show that it is fine enough. If that would take
    as many nodes as there are points, the function is evaluated at the points themselves.
    """
    low, high = points.min(), points.max()
    if low == high:
        return function(points[:1])
    nodes = _FIRST_NODES
    while nodes < points.size:
        spacing = (high - low) / (nodes - 1)
        table = function(low + spacing * np.arange(nodes))
        error = abs(np.diff(table, 4)).max(axis=1) / 24
        # The floor keeps a row that is only rounding noise from asking for more.
        excess = (error / (tolerance * abs(table).max(axis=1) + 1e-13 * abs(table).max() + 1e-300)).max()
        if excess <= 1:
            return interpolate(table, low, spacing, points)
        nodes = int(1.3 * nodes * excess**0.25)
    return in_chunks(function, points)


def in_chunks(function: Callable[[Array], Array], points: Array, size: int = 2000) -> Array:
    """`function(points)` a piece at a time, which bounds the memory of its temporaries."""
    return np.concatenate([function(points[i : i + size]) for i in range(0, points.size, size)], axis=1)
