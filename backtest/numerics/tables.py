"""Evaluate a costly function of one variable on a grid, and interpolate it for a block of paths."""

from collections.abc import Callable

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel

TABLE_TOLERANCE = 1e-8
_FIRST_NODES = 64


@kernel
def _cubic(table: Array, low: float, spacing: float, points: Array, out: Array) -> None:
    last = table.shape[1] - 4.0
    for row in range(table.shape[0]):
        nodes, result = table[row], out[row]
        for path in range(points.size):
            position = (points[path] - low) * (1.0 / spacing)
            first = np.uint64(min(max(position - 1.0, 0.0), last))
            x = position - first
            a, b = nodes[first], nodes[first + np.uint64(1)]
            c, d = nodes[first + np.uint64(2)], nodes[first + np.uint64(3)]
            cubic = (d - a + 3.0 * (b - c)) * (x - 2.0) * (1 / 6)
            result[path] = a + x * (b - a + (x - 1.0) * (0.5 * (a + c) - b + cubic))


def interpolate(table: Array, low: float, spacing: float, points: Array) -> Array:
    """Cubic interpolation of each row of `table`, whose nodes start at `low`. Shape (rows, n)."""
    out = np.empty((len(table), points.size))
    _cubic(np.ascontiguousarray(table), float(low), float(spacing), points, out)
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
