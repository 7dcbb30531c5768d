"""Evaluate a costly function of one variable on a grid, and interpolate it for a block of paths."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel

TABLE_TOLERANCE = 1e-8
FEW_NODES, MANY_NODES = 64, 512
"""To try first. For a function that is quick on many nodes, a second call would cost more than they do."""


def _horner_on_pairs(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Numba vectorises only across a loop, where each of these reads would be a slow gather."""
    terms, first, x = arguments
    pair, lane, flags = ir.VectorType(ir.DoubleType(), 2), ir.IntType(32), ("contract",)
    pairs = builder.bitcast(context.make_array(signature.args[0])(context, builder, terms).data, pair.as_pointer())
    twice = builder.insert_element(builder.insert_element(pair(None), x, lane(0)), x, lane(1))
    total, *lower = (
        builder.load(builder.gep(pairs, [builder.add(first, first.type(k))]), align=8) for k in (3, 2, 1, 0)
    )
    for term in lower:
        total = builder.fadd(builder.fmul(total, twice, flags=flags), term, flags=flags)
    return context.make_tuple(builder, signature.return_type, [builder.extract_element(total, lane(k)) for k in (0, 1)])


def _typing(context: Any, terms: Any, first: Any, x: Any) -> Any:
    return types.UniTuple(types.float64, 2)(terms, types.int64, types.float64), _horner_on_pairs


_two_cubics: Any = intrinsic(_typing)
"""At x, the two cubics whose coefficients are the four pairs of `terms` from the `first`."""


@kernel
def _cubic(table: Array, low: float, spacing: float, points: Array, terms: Array, out: Array) -> None:
    """Two rows at a time. An odd last one is taken twice."""
    cells = table.shape[1] - 3
    for upper in range(0, len(table), 2):
        lower = min(upper + 1, len(table) - 1)
        for side in range(2):
            row = table[lower if side else upper]
            for cell in range(cells):
                a, b, c, d = row[cell], row[cell + 1], row[cell + 2], row[cell + 3]
                third, second = (d - a) / 6 + (b - c) / 2, (a + c) / 2 - b
                terms[cell, 0, side], terms[cell, 1, side] = b, (c - a) / 2 - third
                terms[cell, 2, side], terms[cell, 3, side] = second, third
        one, other = out[upper], out[lower]
        for path in range(points.size):
            position = (points[path] - low) * (1.0 / spacing) - 1.0
            cell = int(min(position, cells - 1.0) if position > 0 else 0.0)
            one[path], other[path] = _two_cubics(terms, 4 * cell, position - cell)


def interpolate(table: Array, low: float, spacing: float, points: Array) -> Array:
    """Cubic interpolation of each row of `table`, whose nodes start at `low`. Shape (rows, n)."""
    out = np.empty((len(table), points.size))
    _cubic(np.ascontiguousarray(table), float(low), float(spacing), points, np.empty((table.shape[1], 4, 2)), out)
    return out


def by_table(
    function: Callable[[Array], Array], points: Array, tolerance: float = TABLE_TOLERANCE, nodes: int = FEW_NODES
) -> Array:
    """`function(points)`, shape (rows, n) or (rows, 1), to `tolerance` of each row's largest entry.

    The grid is refined until fourth differences show that it is fine enough. If that would take
    as many nodes as there are points, the function is evaluated at the points themselves.
    """
    low, high = points.min(), points.max()
    if low == high:
        return function(points[:1])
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
