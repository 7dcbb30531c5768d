"""One small least-squares problem for each path, solved across paths at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.fused import as_row, padded
from backtest.numerics.jit import inline, kernel
from backtest.numerics.small_systems import LARGEST, inverse_length, solve_small

MOST_ENTRIES = 1000
_CHUNK = 224  # Not a power of two, whose multiples would compete for the same cache lines.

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
            work[inverse, path] = inverse_length(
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
    out = np.empty((count - 1, paths))
    if 0 < count - 1 <= LARGEST and rows <= LARGEST:
        solve_small(columns, weights, sizes, out)
    else:
        entries, scales = [as_row(entry) for column in columns for entry in column], list(map(as_row, weights))
        _solve(padded(entries), padded(scales), sizes, rows, np.zeros((count * (rows + count + 1), _CHUNK)), out)
    return out
