"""A hidden barrier with a beta law, and averages over it. Depths and heights are logs: of the spot over the minimum,
and of the stock over the minimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.bicubic import bicubic, cubic_weights, empty_table
from backtest.numerics.jit import kernel
from backtest.numerics.quadrature import Panels

KnockIn = Callable[[Array, Array], Array]
"""From heights above a barrier and that barrier's depths: a value and its slope to the log of the stock, stacked.
Heights have shape (1 or m, K), and depths broadcast against them."""

_NODES_A_SCALE = 8
_NO_OFFSETS = np.empty(0)
_CHUNK = 248


@dataclass(frozen=True)
class BetaBarrier:
    a: float
    b: float

    def hazard(self, depth: Any) -> Any:
        """Γ = −log H(minimum over spot)."""
        from scipy.special import betainc

        chance = betainc(self.a, self.b, np.exp(-np.maximum(depth, 0.0)))
        # Where H underflows it is a power, which gives every ratio of two chances.
        deepest = 600 / self.a
        if np.any(depth > deepest):
            tail = -np.log(betainc(self.a, self.b, np.exp(-deepest))) + self.a * (depth - deepest)
            return np.where(depth > deepest, tail, -np.log(np.maximum(chance, 1e-300)))
        return -np.log(chance)

    def share(self, hazard: Array) -> Array:
        """The minimum over the spot at which Γ reaches `hazard`."""
        from scipy.special import betaincinv

        return np.asarray(betaincinv(self.a, self.b, np.exp(-hazard)))

    @cached_property
    def scale(self) -> float:
        """The depth over which the law changes: the deviation of the barrier's log."""
        from scipy.special import polygamma

        return min(math.sqrt(polygamma(1, self.a) - polygamma(1, self.a + self.b)), 0.5)

    def averaged(self, knock_in: KnockIn, height: Array, depth: Array, reach: float, loss: float) -> Array:
        """Over the barriers below each path's minimum, by quadrature. `knock_in` is nothing beyond `reach`."""
        even = np.linspace(0, reach, int(np.clip(reach / self.scale, 8, 200)) + 1)
        panels = Panels(0.0, reach, np.append(even, even[1] * 3.0 ** np.arange(-7, 0)), _NO_OFFSETS)
        values = knock_in(height[:, None] + panels.nodes, depth[:, None] + panels.nodes)
        return np.asarray((values * self.masses(panels, depth, loss)[0]).sum(axis=-1))

    def masses(self, panels: Panels, depth: Array, loss: float) -> tuple[Array, Array]:
        """Weights on the nodes below each depth, and the chance of a barrier beyond them all."""
        here = self.hazard(depth)[:, None]
        at_edges, at_nodes = (
            np.exp(loss * (here - self.hazard(depth[:, None] + lower))) for lower in (panels.edges, panels.nodes)
        )
        return panels.masses(at_edges, at_nodes), at_edges[:, -1]

    def on_date(
        self, knock_in: KnockIn, height: Array, depth: Array, reach: float, finest: float, loss: float
    ) -> Array:
        """The same from a table, if that is quicker. `knock_in` changes over heights no shorter than `finest`."""
        spacing = min(finest, self.scale) / _NODES_A_SCALE
        rows, kept = int(reach / spacing) + 5, int(depth.max() / spacing) + 4
        if rows * (rows + kept) > min(200 * height.size, 4e6):
            return self._in_pieces(knock_in, height, depth, reach, loss)
        depths: Array = spacing * np.arange(rows + kept, dtype=np.float64)
        heights = depths[None, :rows]
        values = np.broadcast_to(knock_in(heights, depths[:, None]), (2, depths.size, rows))
        weights, stays = cell_weights(self, spacing, 16 * math.ceil(depths.size / 16), loss)
        table, out = empty_table(depths.size, rows), np.empty((2, height.size))
        table.fill(0.0)
        _sum_diagonals(np.array(values), weights, stays, table)
        _look_up(table, kept, 1 / spacing, height, depth, out)
        if self.b < 4 and self.b % 1 and (near := np.flatnonzero(depth < 4 * spacing)).size:
            # H is not smooth at the spot.
            out[:, near] = self._in_pieces(knock_in, height[near], depth[near], reach, loss)
        return out

    def _in_pieces(self, knock_in: KnockIn, height: Array, depth: Array, reach: float, loss: float) -> Array:
        pieces = [slice(first, first + 2000) for first in range(0, height.size, 2000)]
        return np.hstack([self.averaged(knock_in, height[each], depth[each], reach, loss) for each in pieces])


@lru_cache(1024)
def cell_weights(law: BetaBarrier, spacing: float, count: int, loss: float) -> tuple[Array, Array]:
    """For the barriers in each of so many cells: weights on the next four nodes, and the chance of a lower one."""
    cell = Panels(0.0, spacing, _NO_OFFSETS, _NO_OFFSETS)
    masses, stays = law.masses(cell, spacing * np.arange(count, dtype=np.float64), loss)
    cubics = np.vander(cell.nodes[0] / spacing, 4) @ np.linalg.inv(np.vander(np.arange(4.0), 4))
    return masses @ cubics, np.ascontiguousarray(stays)


@kernel
def _sum_diagonals(values: Array, weights: Array, stays: Array, table: Array) -> None:
    """A lower barrier at the same stock lies on the diagonal. Each cell is a cubic through the next four nodes."""
    for depth in range(table.shape[0] - 4, -1, -1):
        for height in range(table.shape[1] - 3):
            for row in range(2):
                total = stays[depth] * table[depth + 1, height + 1, row]
                for node in range(4):
                    total += weights[depth, node] * values[row, depth + node, height + node]
                table[depth, height, row] = total


@kernel
def _look_up(table: Array, kept: int, inverse: float, height: Array, depth: Array, out: Array) -> None:
    """A chunk's weights come first, in a loop of their own that vectorises."""
    rows, w, nodes = table.shape[1], np.empty((8, _CHUNK)), np.empty(_CHUNK, np.int32)
    for start in range(0, height.size, _CHUNK):
        heights, depths = height[start : start + _CHUNK], depth[start : start + _CHUNK]
        for i in range(heights.size):
            x, y = min(heights[i] * inverse, rows - 1.0) - 1.0, depths[i] * inverse - 1.0
            first, top = np.floor(min(max(x, 0.0), rows - 4.0)), np.floor(min(max(y, 0.0), kept - 4.0))
            w[0, i], w[1, i], w[2, i], w[3, i] = cubic_weights(x - first)
            w[4, i], w[5, i], w[6, i], w[7, i] = cubic_weights(y - top)
            nodes[i] = np.int32(top * rows + first)
        value, slope = out[0, start:], out[1, start:]
        for i in range(heights.size):
            across, down = (w[0, i], w[1, i], w[2, i], w[3, i]), (w[4, i], w[5, i], w[6, i], w[7, i])
            value[i], slope[i], _ = bicubic(table, nodes[i], rows, across, down)
