"""One small least-squares problem for each path, solved across paths at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.fused import as_row, padded
from backtest.numerics.jit import inline, kernel
from backtest.numerics.special import multiply_add

MOST_ENTRIES = 1000
_CHUNK = 224  # Not a power of two, whose multiples would compete for the same cache lines.
_DEPENDENT = 1e-5
_NEGLIGIBLE = 1e-8

# Every helper works on a chunk of paths in the rows of `work`, so that its one loop vectorises.


@inline
def _load(work: Array, target: int, entry: Array, weight: Array, start: int, count: int) -> None:
    if entry.size == 1 and weight.size == 1:
        work[target] = entry[0] * weight[0]
    elif entry.size == 1 or weight.size == 1:
        source, shared = (weight, entry[0]) if entry.size == 1 else (entry, weight[0])
        for path in range(count):
            work[target, path] = source[np.uint64(start + path)] * shared
    else:
        for path in range(count):
            work[target, path] = entry[np.uint64(start + path)] * weight[np.uint64(start + path)]


@inline
def _dot(work: Array, target: int, left: int, right: int, rows: int) -> None:
    if rows % 2:
        for path in range(_CHUNK):
            work[target, path] = work[left, path] * work[right, path]
    else:
        for path in range(_CHUNK):
            work[target, path] = work[left, path] * work[right, path] + work[left + 1, path] * work[right + 1, path]
    for row in range(2 - rows % 2, rows):
        _subtract_product(work, target, left + row, right + row, -1.0)


@inline
def _subtract_product(work: Array, target: int, left: int, right: int, sign: float) -> None:
    for path in range(_CHUNK):
        work[target, path] -= sign * work[left, path] * work[right, path]


@inline
def _multiply(work: Array, target: int, factor: int) -> None:
    for path in range(_CHUNK):
        work[target, path] *= work[factor, path]


@inline
def _inverse(left: float, length: float, target: float, share: float) -> float:
    """1/`left`, the squared length that a column keeps of its `length`; or zero, which drops the column."""
    return 1.0 / left if left > max(_DEPENDENT**2 * length, (_NEGLIGIBLE * share) ** 2 * target, 1e-280) else 0.0


@kernel
def _one_row(entry: Array, target: Array, weight: Array, share: float, out: Array) -> None:
    """One column and one row, as in a delta hedge: the steps of `_solve_chunk` in one pass."""
    for path in range(out.size):
        a, t = entry[path if entry.size > 1 else 0] * weight[path], target[path] * weight[path]
        out[path] = a * t * _inverse(a * a, a * a, t * t, share)


@inline
def _two_columns(flat: Array, sizes: Array, rows: int) -> None:
    first_share, second_share = sizes[0] / sizes[2], sizes[1] / sizes[2]
    second_at, target_at = rows * _CHUNK, 2 * rows * _CHUNK
    for path in range(_CHUNK):
        aa = ab = at = bb = tt = left = along = 0.0
        for row in range(rows):
            place = row * _CHUNK + path
            a, b, t = flat[place], flat[second_at + place], flat[target_at + place]
            aa, ab, at, bb, tt = aa + a * a, ab + a * b, at + a * t, bb + b * b, tt + t * t
        inverse = _inverse(aa, aa, tt, first_share)
        overlap, first = ab * inverse, at * inverse
        for row in range(rows):
            place = row * _CHUNK + path
            b, t = flat[second_at + place] - overlap * flat[place], flat[target_at + place] - first * flat[place]
            left, along = left + b * b, along + b * t
        second = along * _inverse(left, bb, tt, second_share)
        flat[(3 * rows + 5) * _CHUNK + path], flat[(3 * rows + 8) * _CHUNK + path] = first - overlap * second, second


@kernel
def _solve_two_columns(work: Array, sizes: Array, rows: int) -> None:
    """The commonest case, with the steps of `_solve_chunk` in one pass. A literal count of rows unrolls it."""
    flat = work.reshape(-1)
    if rows == 2:
        _two_columns(flat, sizes, 2)
    elif rows == 3:
        _two_columns(flat, sizes, 3)
    else:
        _two_columns(flat, sizes, 4)


Triple = tuple[float, float, float]


@inline
def _column(flat: Array, at: int) -> Triple:
    return flat[at], flat[at + _CHUNK], flat[at + 2 * _CHUNK]


@inline
def _times(a: Triple, b: Triple) -> float:
    total: float = multiply_add(a[2], b[2], multiply_add(a[1], b[1], a[0] * b[0]))
    return total


@inline
def _less(b: Triple, share: float, a: Triple) -> Triple:
    return b[0] - share * a[0], b[1] - share * a[1], b[2] - share * a[2]


@kernel
def _solve_three_by_three(work: Array, sizes: Array) -> None:
    """Three instruments for three risks, likewise in one pass, and rounded as `_solve_chunk` rounds."""
    flat, shares = work.reshape(-1), (sizes[0] / sizes[3], sizes[1] / sizes[3], sizes[2] / sizes[3])
    for path in range(_CHUNK):
        a, b = _column(flat, path), _column(flat, 3 * _CHUNK + path)
        c, t = _column(flat, 6 * _CHUNK + path), _column(flat, 9 * _CHUNK + path)
        aa, bb, cc, tt = _times(a, a), _times(b, b), _times(c, c), _times(t, t)
        inverse = _inverse(aa, aa, tt, shares[0])
        ab, ac, first = _times(a, b) * inverse, _times(a, c) * inverse, _times(a, t) * inverse
        b, c, t = _less(b, ab, a), _less(c, ac, a), _less(t, first, a)
        inverse = _inverse(_times(b, b), bb, tt, shares[1])
        bc, second = _times(b, c) * inverse, _times(b, t) * inverse
        c, t = _less(c, bc, b), _less(t, second, b)
        third = _times(c, t) * _inverse(_times(c, c), cc, tt, shares[2])
        flat[23 * _CHUNK + path], flat[19 * _CHUNK + path], flat[27 * _CHUNK + path] = second, first, third
        flat[17 * _CHUNK + path], flat[18 * _CHUNK + path], flat[22 * _CHUNK + path] = ab, ac, bc
    for target, left, right in ((23, 22, 27), (19, 17, 23), (19, 18, 27)):
        _subtract_product(work, target, left, right, 1.0)


@kernel
def _solve_chunk(work: Array, sizes: Array, rows: int) -> None:
    """Modified Gram–Schmidt. Below the columns lie their squared lengths, then the triangular factor."""
    columns = sizes.size
    last, lengths, factor = columns - 1, columns * rows, columns * rows + columns
    for j in range(columns):
        _dot(work, lengths + j, j * rows, j * rows, rows)
    for j in range(last):
        inverse, share = factor + j * columns + j, sizes[j] / sizes[last]
        _dot(work, inverse, j * rows, j * rows, rows)
        for path in range(_CHUNK):
            work[inverse, path] = _inverse(
                work[inverse, path], work[lengths + j, path], work[lengths + last, path], share
            )
        for k in range(j + 1, columns):
            _dot(work, factor + j * columns + k, j * rows, k * rows, rows)
            _multiply(work, factor + j * columns + k, inverse)
            for row in range(rows if j + 1 < last else 0):
                _subtract_product(work, k * rows + row, factor + j * columns + k, j * rows + row, 1.0)
    for j in range(last - 2, -1, -1):
        for k in range(j + 1, last):
            _subtract_product(
                work, factor + j * columns + last, factor + j * columns + k, factor + k * columns + last, 1.0
            )


@kernel
def _solve(entries: Any, weights: Any, sizes: Array, rows: int, work: Array, out: Array) -> None:
    columns = sizes.size
    for start in range(0, out.shape[1], _CHUNK):
        count = min(_CHUNK, out.shape[1] - start)
        for entry in range(columns * rows):
            _load(work, entry, entries[entry], weights[entry % rows], start, count)
        if columns == 3 and 2 <= rows <= 4:
            _solve_two_columns(work, sizes, rows)
        elif columns == 4 and rows == 3:
            _solve_three_by_three(work, sizes)
        else:
            _solve_chunk(work, sizes, rows)
        for j in range(columns - 1):
            answer = columns * (rows + j + 2) - 1
            for path in range(count):
                out[j, np.uint64(start + path)] = work[answer, path]


def least_squares(columns: Sequence[Sequence[Any]], weights: Sequence[Any], sizes: Array, paths: int) -> Array:
    """For each path, the amounts of the first columns that come closest to the last: shape (columns − 1, paths).

    Each entry of a column, and each row's weight, is a number or an array over paths. A column gets
    nothing where it adds nothing to those before it, or where it is under 1e-8 of the target once each
    is divided by its entry in `sizes`. That keeps the amounts finite as a column fades away.
    """
    count, rows = len(columns), len(weights)
    if not rows:
        return np.zeros((count - 1, paths))
    out, entries = np.empty((count - 1, paths)), [as_row(entry) for column in columns for entry in column]
    if len(entries) == 2 and entries[1].size == paths and np.size(weights[0]) == paths:
        _one_row(entries[0], entries[1], as_row(weights[0]), sizes[0] / sizes[1], out[0])
    else:
        work = np.zeros((count * (rows + count + 1), _CHUNK))
        _solve(padded(entries), padded([as_row(weight) for weight in weights]), sizes, rows, work, out)
    return out
