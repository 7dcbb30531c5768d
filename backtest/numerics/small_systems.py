"""Least squares for up to three instruments and three risks, with the steps of `linear` in one pass over the paths.

One pass takes half the time of several, as the processor then fetches all its arrays at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import inline, kernel

_DEPENDENT = 1e-5
_NEGLIGIBLE = 1e-8
_CHUNK = 1024

Column = tuple[float, float, float]


def small_solver(instruments: int, risks: int) -> Callable[[Any, Any, Array, Array], None] | None:
    """It takes the entries column by column, the rows' weights, each column's size over the last's, and the answer."""
    return (_one_column, _two_columns, _three_columns)[instruments - 1] if 0 < instruments <= 3 and risks <= 3 else None


@inline
def inverse_length(left: float, length: float, target: float, share: float) -> float:
    """1/`left`, the squared length that a column keeps of its `length`; or zero, which drops the column."""
    return 1.0 / left if left > max(_DEPENDENT**2 * length, (_NEGLIGIBLE * share) ** 2 * target, 1e-280) else 0.0


@inline
def _repeated(arrays: Any) -> Array:
    """A chunk of each one's first number, to read in place of one that all paths share."""
    chunks = np.empty((len(arrays), _CHUNK))
    for place in range(len(arrays)):
        for path in range(_CHUNK):
            chunks[place, path] = arrays[place][0]
    return chunks


@inline
def _chunk(arrays: Any, repeated: Array, place: int, start: int) -> Array:
    chunk: Array = arrays[place][start:] if arrays[place].size > 1 else repeated[place]
    return chunk


@inline
def _chunks(arrays: Any, repeated: Array, column: int, rows: int, start: int) -> tuple[Array, Array, Array]:
    """Of a column's three rows. Any that it lacks are its last again, and are not read."""
    first, last = column * rows, column * rows + rows - 1
    return (
        _chunk(arrays, repeated, first, start),
        _chunk(arrays, repeated, min(first + 1, last), start),
        _chunk(arrays, repeated, last, start),
    )


@inline
def _weighted(entries: Any, weights: Any, rows: int, path: int) -> Column:
    return (
        entries[0][path] * weights[0][path],
        entries[1][path] * weights[1][path] if rows > 1 else 0.0,
        entries[2][path] * weights[2][path] if rows > 2 else 0.0,
    )


@inline
def _dot(a: Column, b: Column) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _less(b: Column, share: float, a: Column) -> Column:
    return b[0] - share * a[0], b[1] - share * a[1], b[2] - share * a[2]


@kernel
def _one_column(entries: Any, weights: Any, shares: Array, out: Array) -> None:
    rows, same, same_weights, share = len(weights), _repeated(entries), _repeated(weights), shares[0]
    for start in range(0, out.shape[1], _CHUNK):
        scales, amounts = _chunks(weights, same_weights, 0, rows, start), out[0, start : start + _CHUNK]
        of_a, of_t = _chunks(entries, same, 0, rows, start), _chunks(entries, same, 1, rows, start)
        for path in range(amounts.size):
            a, t = _weighted(of_a, scales, rows, path), _weighted(of_t, scales, rows, path)
            amounts[path] = _dot(a, t) * inverse_length(_dot(a, a), _dot(a, a), _dot(t, t), share)


@kernel
def _two_columns(entries: Any, weights: Any, shares: Array, out: Array) -> None:
    rows, same, same_weights, share = len(weights), _repeated(entries), _repeated(weights), (shares[0], shares[1])
    for start in range(0, out.shape[1], _CHUNK):
        scales, firsts, seconds = _chunks(weights, same_weights, 0, rows, start), out[0, start:], out[1, start:]
        of_a, of_b = _chunks(entries, same, 0, rows, start), _chunks(entries, same, 1, rows, start)
        of_t = _chunks(entries, same, 2, rows, start)
        for path in range(min(_CHUNK, firsts.size)):
            a, b = _weighted(of_a, scales, rows, path), _weighted(of_b, scales, rows, path)
            t = _weighted(of_t, scales, rows, path)
            aa, bb, tt = _dot(a, a), _dot(b, b), _dot(t, t)
            inverse = inverse_length(aa, aa, tt, share[0])
            ab, first = _dot(a, b) * inverse, _dot(a, t) * inverse
            b, t = _less(b, ab, a), _less(t, first, a)
            second = _dot(b, t) * inverse_length(_dot(b, b), bb, tt, share[1])
            firsts[path], seconds[path] = first - ab * second, second


@kernel
def _three_columns(entries: Any, weights: Any, shares: Array, out: Array) -> None:
    rows, same, same_weights = len(weights), _repeated(entries), _repeated(weights)
    share = shares[0], shares[1], shares[2]
    for start in range(0, out.shape[1], _CHUNK):
        scales = _chunks(weights, same_weights, 0, rows, start)
        firsts, seconds, thirds = out[0, start:], out[1, start:], out[2, start:]
        of_a, of_b = _chunks(entries, same, 0, rows, start), _chunks(entries, same, 1, rows, start)
        of_c, of_t = _chunks(entries, same, 2, rows, start), _chunks(entries, same, 3, rows, start)
        for path in range(min(_CHUNK, firsts.size)):
            a, b = _weighted(of_a, scales, rows, path), _weighted(of_b, scales, rows, path)
            c, t = _weighted(of_c, scales, rows, path), _weighted(of_t, scales, rows, path)
            aa, bb, cc, tt = _dot(a, a), _dot(b, b), _dot(c, c), _dot(t, t)
            inverse = inverse_length(aa, aa, tt, share[0])
            ab, ac, first = _dot(a, b) * inverse, _dot(a, c) * inverse, _dot(a, t) * inverse
            b, c, t = _less(b, ab, a), _less(c, ac, a), _less(t, first, a)
            inverse = inverse_length(_dot(b, b), bb, tt, share[1])
            bc, second = _dot(b, c) * inverse, _dot(b, t) * inverse
            c, t = _less(c, bc, b), _less(t, second, b)
            third = _dot(c, t) * inverse_length(_dot(c, c), cc, tt, share[2])
            second -= bc * third
            firsts[path], seconds[path], thirds[path] = first - ab * second - ac * third, second, third
