"""Least squares for up to three instruments and three risks, with the steps of `linear` in one pass over the paths.

One pass takes half the time of several, as the processor then fetches all its arrays at once.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.fused import FEW_PATHS
from backtest.numerics.jit import inline, kernel

LARGEST = 3
_DEPENDENT = 1e-5
_NEGLIGIBLE = 1e-8

Column = tuple[float, float, float]


def solve_small(columns: Sequence[Sequence[Any]], weights: Sequence[Any], sizes: Array, out: Array) -> None:
    *instruments, target, scales = (_on_each_path(entries, out.shape[1]) for entries in (*columns, weights))
    solver = (_one_column, _two_columns, _three_columns)[len(instruments) - 1]
    solver(tuple(instruments), target, scales, sizes, out)


def _on_each_path(entries: Sequence[Any], paths: int) -> tuple[Array, ...]:
    fill = _kept_full if paths >= FEW_PATHS else np.full
    return tuple(
        entry
        if isinstance(entry, np.ndarray) and entry.shape == (paths,)
        else fill(paths, float(np.asarray(entry).item()))
        for entry in entries
    )


_kept_full = lru_cache(12)(np.full)
"""The same few numbers, mostly 0 and 1, come at every step."""


@inline
def inverse_length(left: float, length: float, target: float, share: float) -> float:
    """1/`left`, the squared length that a column keeps of its `length`; or zero, which drops the column."""
    return 1.0 / left if left > max(_DEPENDENT**2 * length, (_NEGLIGIBLE * share) ** 2 * target, 1e-280) else 0.0


@inline
def _weighted(entries: Any, weights: Any, path: int) -> Column:
    rows, middle = len(weights), len(weights) // 2
    return (
        entries[0][path] * weights[0][path],
        entries[middle][path] * weights[middle][path] if rows > 1 else 0.0,
        entries[-1][path] * weights[-1][path] if rows > 2 else 0.0,
    )


@inline
def _dot(a: Column, b: Column) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _less(b: Column, share: float, a: Column) -> Column:
    return b[0] - share * a[0], b[1] - share * a[1], b[2] - share * a[2]


@kernel
def _one_column(columns: Any, target: Any, weights: Any, sizes: Array, out: Array) -> None:
    share = sizes[0] / sizes[1]
    for path in range(out.shape[1]):
        a, t = _weighted(columns[0], weights, path), _weighted(target, weights, path)
        out[0, path] = _dot(a, t) * inverse_length(_dot(a, a), _dot(a, a), _dot(t, t), share)


@kernel
def _two_columns(columns: Any, target: Any, weights: Any, sizes: Array, out: Array) -> None:
    shares = sizes[0] / sizes[2], sizes[1] / sizes[2]
    for path in range(out.shape[1]):
        a, b = _weighted(columns[0], weights, path), _weighted(columns[1], weights, path)
        t = _weighted(target, weights, path)
        aa, bb, tt = _dot(a, a), _dot(b, b), _dot(t, t)
        inverse = inverse_length(aa, aa, tt, shares[0])
        ab, first = _dot(a, b) * inverse, _dot(a, t) * inverse
        b, t = _less(b, ab, a), _less(t, first, a)
        second = _dot(b, t) * inverse_length(_dot(b, b), bb, tt, shares[1])
        out[0, path], out[1, path] = first - ab * second, second


@kernel
def _three_columns(columns: Any, target: Any, weights: Any, sizes: Array, out: Array) -> None:
    shares = sizes[0] / sizes[3], sizes[1] / sizes[3], sizes[2] / sizes[3]
    for path in range(out.shape[1]):
        a, b = _weighted(columns[0], weights, path), _weighted(columns[1], weights, path)
        c, t = _weighted(columns[2], weights, path), _weighted(target, weights, path)
        aa, bb, cc, tt = _dot(a, a), _dot(b, b), _dot(c, c), _dot(t, t)
        inverse = inverse_length(aa, aa, tt, shares[0])
        ab, ac, first = _dot(a, b) * inverse, _dot(a, c) * inverse, _dot(a, t) * inverse
        b, c, t = _less(b, ab, a), _less(c, ac, a), _less(t, first, a)
        inverse = inverse_length(_dot(b, b), bb, tt, shares[1])
        bc, second = _dot(b, c) * inverse, _dot(b, t) * inverse
        c, t = _less(c, bc, b), _less(t, second, b)
        third = _dot(c, t) * inverse_length(_dot(c, c), cc, tt, shares[2])
        second -= bc * third
        out[0, path], out[1, path], out[2, path] = first - ab * second - ac * third, second, third
