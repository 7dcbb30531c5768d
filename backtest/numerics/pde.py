"""Crank–Nicolson steps for a diffusion in one variable, and the grids that they leave."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from backtest.numerics.arrays import SAME_INSTANT, Array, just_before
from backtest.numerics.tables import interpolate


def steps_back(dates: Iterable[float], count: int) -> Iterator[tuple[float, float, float]]:
    """About `count` steps (earlier, later, implicitness) from the last of `dates` back to zero.

    Steps are short and fully implicit just before each date, where a payoff may have a kink.
    """
    ends = sorted({0.0, *dates})
    for first, last in reversed(list(pairwise(ends))):
        if last - first > SAME_INSTANT:
            shares = np.linspace(0, 1, max(count // 24, int(count * (last - first) / ends[-1]), 6) + 1) ** 2
            times = [*(last - (last - first) * shares[:-1]).tolist(), first]
            for index, (later, earlier) in enumerate(pairwise(times)):
                yield earlier, later, 1.0 if index < 2 else 0.5


def bands(spacing: float, drift: Array, volatility: float, decay: Any) -> Array:
    """drift·S·V_S + ½σ²S²·V_SS − decay·V on a log grid, as weights on each node and its neighbours: (3, nodes).

    Exact for values linear in the stock, which is what is assumed at both ends of the grid.
    """
    down, up = -np.expm1(-spacing), np.expm1(spacing)
    # Where drift outweighs diffusion, the least extra diffusion that keeps the weights positive.
    variance = np.maximum(volatility**2, np.maximum(drift * up, -drift * down))
    lower = (variance - drift * up) / (down * (down + up))
    upper = (variance + drift * down) / (up * (down + up))
    lower[0], upper[0] = 0.0, drift[0] / up
    lower[-1], upper[-1] = -drift[-1] / down, 0.0
    return np.array([lower, -lower - upper - decay, upper])


def even_bands(spacing: float, drift: Array, variance: float) -> Array:
    """Like `bands`, for drift·V_x + ½·variance·V_xx on an even grid whose ends reflect."""
    spread = np.maximum(variance, abs(drift) * spacing)
    lower, upper = (spread - drift * spacing) / (2 * spacing**2), (spread + drift * spacing) / (2 * spacing**2)
    lower[0] = upper[-1] = 0.0
    return np.array([lower, -lower - upper, upper])


def step_back(
    values: Array, weights: Array, source: Any, years: float, implicitness: float, lowest: Array | None = None
) -> Array:
    """`values`, shape (nodes, columns), `years` earlier. `lowest` fixes them at the first node."""
    from scipy.linalg import solve_banded

    lower, middle, upper = weights[..., None]
    change = middle * values
    change[1:] += lower[1:] * values[:-1]
    change[:-1] += upper[:-1] * values[1:]
    known = values + years * ((1 - implicitness) * change + source)
    matrix = -implicitness * years * np.array([np.roll(weights[2], 1), weights[1], np.roll(weights[0], -1)])
    matrix[1] += 1
    if lowest is not None:
        matrix[1, 0], matrix[0, 1], known[0] = 1.0, 0.0, lowest
    return np.asarray(solve_banded((1, 1), matrix, known, check_finite=False))


def cell_average(payoff: Callable[[Array], Array], stock: Array, spacing: float) -> Array:
    """The payoff averaged over each node's cell, so that the error does not depend on where a kink falls."""
    within = np.exp(spacing * (np.arange(32) - 15.5) / 32)
    return np.asarray(payoff(stock[..., None] * (within / within.mean())).mean(axis=-1))


class Levels:
    """Grids kept as time runs backwards, then looked up by time. Between two levels values are linear."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._grids: list[Any] = []

    def keep(self, time: float, grid: Any) -> None:
        """A second grid for the same time is the one just before it: it includes that date's payment."""
        is_second = self._times and self._times[-1] - time <= SAME_INSTANT
        self._times.append(just_before(time) if is_second else time)
        self._grids.append(grid)

    def finish(self) -> None:
        self.times, self.grids = np.array(self._times[::-1]), np.array(self._grids[::-1])
        self._grids.clear()

    def position(self, time: Any) -> Any:
        """The fractional index into `grids`."""
        later = np.minimum(self.times.searchsorted(time - SAME_INSTANT), self.times.size - 1)
        on_level = abs(self.times[later] - time) <= SAME_INSTANT
        return np.where(on_level, later, np.interp(time, self.times, np.arange(self.times.size)))

    def interpolated(self, time: Any, low: float, spacing: float, points: Array) -> Array:
        """For grids of shape (rows, nodes), with nodes from `low` on: each row at `points`, shape (rows, n)."""
        position, grids = self.position(time), self.grids
        lower = np.minimum(position.astype(int), len(grids) - 2)
        if isinstance(time, float):
            grid = grids[lower] + (position - lower) * (grids[lower + 1] - grids[lower])
            return interpolate(grid, low, spacing, points)
        rows = np.empty((grids.shape[1], points.size))
        for level in np.unique(lower):
            chosen = lower == level
            first, second = np.split(
                interpolate(np.concatenate(grids[level : level + 2]), low, spacing, points[chosen]), 2
            )
            rows[:, chosen] = first + (position[chosen] - level) * (second - first)
        return rows
