"""Gauss–Legendre panels from now to a maturity, for integrals against a survival curve."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from backtest.numerics.arrays import Array, Time, column

_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_BASIS = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))  # Column i: the polynomial that is 1 at node i.
_AT_START, _AT_END = legendre.legval(-1.0, _BASIS), legendre.legval(1.0, _BASIS)
_WEIGHTED_DERIVATIVE = (legendre.legval(_NODES, legendre.legder(_BASIS)) * _WEIGHTS).T


@cache
def graded_offsets(steep_start: bool = False, longest: float = 2.0) -> Array:
    """Panel ends measured from now: they double until they are `longest` apart.

    `steep_start` adds much finer ones, for survival curves that fall like a square root at first.
    """
    finest = 4.0 ** np.arange(-14, -2) if steep_start else np.empty(0)
    doubling = 2.0 ** np.arange(-4, 1)
    return np.unique(np.concatenate([finest, doubling, np.arange(longest, 200, longest)]))


def all_breaks(*several: ArrayLike) -> Array:
    """Together. If some have a row for each path, so has the answer."""
    arrays = [np.asarray(breaks, dtype=float) for breaks in several]
    shared = np.unique(np.concatenate([np.empty(0), *(breaks for breaks in arrays if breaks.ndim == 1)]))
    if by_path := [breaks for breaks in arrays if breaks.ndim == 2]:
        return np.hstack([np.tile(shared, (len(by_path[0]), 1)), *by_path])
    return shared


class Panels:
    """Panels over (time, until], split at `breaks`, where an integrand may jump or kink: one row, or one a time.

    `edges` has shape (m, P + 1); `nodes` and `weights` (m, 8 P); m is 1, or the number of times given.
    """

    def __init__(self, time: Time, until: float, breaks: Array, offsets: Array) -> None:
        start = column(time)
        earliest = start.min()
        fixed = breaks[(breaks > earliest) & (breaks < until)] if breaks.ndim == 1 else breaks
        moving = offsets[offsets < until - earliest]
        edges = np.empty((len(start), 2 + moving.size + fixed.shape[-1]))
        edges[:, :1], edges[:, 1 : 1 + moving.size] = start, start + moving
        edges[:, 1 + moving.size : -1], edges[:, -1] = fixed, until
        self.edges: Array = np.maximum(np.minimum(edges, until), start)
        self.edges.sort(axis=1)
        half = (self.edges[:, 1:, None] - self.edges[:, :-1, None]) / 2
        self.nodes: Array = (self.edges[:, :-1, None] + half * (1 + _NODES)).reshape(len(start), -1)
        self.weights: Array = (half * _WEIGHTS).reshape(len(start), -1)

    def masses(self, survival_at_edges: Array, survival_at_nodes: Array) -> Array:
        """Weights at the nodes for ∫ g·(−dQ), Q the survival curve, for any g that is smooth in each panel.

        Integration by parts differentiates g and never Q, so Q needs no density and may jump at an edge.
        """
        by_panel = survival_at_nodes.reshape(*survival_at_nodes.shape[:-1], -1, _ORDER)
        masses = by_panel @ _WEIGHTED_DERIVATIVE
        masses += survival_at_edges[..., :-1, None] * _AT_START - survival_at_edges[..., 1:, None] * _AT_END
        return np.asarray(masses.reshape(survival_at_nodes.shape))

    def survival_weights(self, owed_at_nodes: Array) -> tuple[Array, Array]:
        """The same integral from one time, as weights on the survival at the edges and at the nodes."""
        by_panel = owed_at_nodes.reshape(-1, _ORDER)
        at_edges = np.append(by_panel @ _AT_START, 0.0) - np.append(0.0, by_panel @ _AT_END)
        return at_edges, (by_panel @ _WEIGHTED_DERIVATIVE.T).ravel()


def fewer_nodes(nodes: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """Nodes and weights that give the same sum for a function that is smooth on the scale of `width`."""
    middle, half = (nodes.max() + nodes.min()) / 2, np.ptp(nodes) / 2
    count = 3 + int(np.ceil(4 * half / width)) if half > 1e-9 * width else 1
    if count >= nodes.size:
        return nodes, weights
    chosen = legendre.leggauss(count)[0]
    moments = (legendre.legvander((nodes - middle) / (half or 1.0), count - 1).T * weights).sum(axis=1)
    return middle + half * chosen, np.linalg.solve(legendre.legvander(chosen, count - 1).T, moments)


def passage_offsets(drift: float, volatility: float) -> Array:
    """Panels for a first-passage time, which is sharply peaked when the drift down outweighs the noise."""
    peak_width = volatility / -drift if drift < 0 else np.inf
    return graded_offsets(steep_start=True, longest=float(np.clip(peak_width, 1 / 64, 2)))


def gauss(function: Callable[[Array], Array], start: Time, end: Time) -> Any:
    """∫ function over each interval from `start` to `end`, on which it is smooth."""
    half = (np.asarray(end) - start)[..., None] / 2
    return (function(np.asarray(start)[..., None] + half * (1 + _NODES)) * half * _WEIGHTS).sum(axis=-1)
