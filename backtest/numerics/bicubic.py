"""Cubic interpolation in two variables, of three functions at once, for kernels."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from backtest.numerics.arrays import Array
from backtest.numerics.jit import inline

Weights = tuple[float, float, float, float]


def empty_table(*shape: int) -> Array:
    """With four numbers for each node, placed so that none straddles two cache lines."""
    size = 4 * math.prod(shape)
    room = np.empty(size + 8)
    first = -room.__array_interface__["data"][0] % 64 // 8
    return room[first : first + size].reshape(*shape, 4)


@inline
def cubic_weights(t: float) -> Weights:
    """Those of the nodes at −1, 0, 1 and 2."""
    inner, outer = t * (t - 1.0) * (1 / 6), (t + 1.0) * (t - 2.0) * 0.5
    return inner * (2.0 - t), outer * (t - 1.0), -outer * t, inner * (t + 1.0)


def _weighted_sum(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Numba vectorises only across a loop, where each of these reads would be a slow gather."""
    table, first, stride, across, up = arguments
    data = context.make_array(signature.args[0])(context, builder, table).data
    node, lane, flags = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32), ("contract",)
    nodes = builder.bitcast(data, node.as_pointer())

    def combined(weights: Any, vectors: list[Any]) -> Any:
        total = None
        for place, vector in enumerate(vectors):
            weight = builder.insert_element(node(None), builder.extract_value(weights, place), lane(0))
            term = builder.fmul(
                builder.shuffle_vector(weight, weight, ir.VectorType(lane, 4)(None)), vector, flags=flags
            )
            total = term if total is None else builder.fadd(total, term, flags=flags)
        return total

    def along(row: int) -> Any:
        start = builder.add(first, builder.mul(stride, stride.type(row)))
        places = [builder.gep(nodes, [builder.add(start, start.type(column))]) for column in range(4)]
        return combined(across, [builder.load(place, align=8) for place in places])

    found = combined(up, [along(row) for row in range(4)])
    return context.make_tuple(
        builder, signature.return_type, [builder.extract_element(found, lane(i)) for i in range(3)]
    )


def _typing(context: Any, table: Any, first: Any, stride: Any, across: Any, up: Any) -> Any:
    return types.UniTuple(types.float64, 3)(table, types.int64, types.int64, across, up), _weighted_sum


_sum: Any = intrinsic(_typing)


@inline
def bicubic(table: Array, first: int, stride: int, across: Weights, up: Weights) -> tuple[float, float, float]:
    """Over the four by four nodes from the `first`, in rows `stride` nodes apart.

    `table` is contiguous, with four numbers for each node, of which the last is not used.
    """
    found: tuple[float, float, float] = _sum(table, first, stride, across, up)
    return found
