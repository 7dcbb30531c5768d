"""One small least-squares problem for each path, solved across paths at once."""

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel

_CHUNK = 256
_DEPENDENT = 1e-5
_NEGLIGIBLE = 1e-8


@kernel
def _dot(left: Array, right: Array, out: Array, count: int) -> None:
    for path in range(count):
        out[path] = 0.0
    for row in range(len(left)):
        for path in range(count):
            out[path] += left[row, path] * right[row, path]


@kernel
def _solve(system: Array, sizes: Array, out: Array, work: Array, parts: Array, floors: Array) -> None:
    """Modified Gram–Schmidt, with the loop over paths innermost so that it vectorises."""
    unknowns, rows = system.shape[0] - 1, system.shape[1]
    for start in range(0, system.shape[2], _CHUNK):
        count = min(_CHUNK, system.shape[2] - start)
        for j in range(unknowns + 1):
            for row in range(rows):
                source, copy = system[j, row, start : start + count], work[j, row]
                for path in range(count):
                    copy[path] = source[path]
            _dot(work[j], work[j], floors[j], count)
        for j in range(unknowns):
            inverse, negligible = parts[j, j], (_NEGLIGIBLE * sizes[j] / sizes[unknowns]) ** 2
            _dot(work[j], work[j], inverse, count)
            for path in range(count):
                floor = max(_DEPENDENT**2 * floors[j, path], negligible * floors[unknowns, path], 1e-280)
                inverse[path] = 1.0 / inverse[path] if inverse[path] > floor else 0.0
            for k in range(j + 1, unknowns + 1):
                part = parts[j, k]
                _dot(work[j], work[k], part, count)
                for path in range(count):
                    part[path] *= inverse[path]
                if j + 1 < unknowns:
                    for row in range(rows):
                        for path in range(count):
                            work[k, row, path] -= part[path] * work[j, row, path]
        for j in range(unknowns - 1, -1, -1):
            answer = out[j, start : start + count]
            for path in range(count):
                answer[path] = parts[j, unknowns, path]
            for k in range(j + 1, unknowns):
                later = out[k, start : start + count]
                for path in range(count):
                    answer[path] -= parts[j, k, path] * later[path]


def least_squares(system: Array, sizes: Array) -> Array:
    """For each path, the weights on the first columns that come closest to the last column.

    `system` has shape (columns + 1, rows, n) and the answer (columns, n). A column gets weight zero
    where it adds nothing to those before it, or where it is under 1e-8 of the target once each is
    divided by its entry in `sizes`. That keeps the weights finite as a column fades away.
    """
    columns, rows, paths = system.shape
    out = np.empty((columns - 1, paths))
    scratch = (
        np.empty((columns, rows, _CHUNK)),
        np.empty((columns, columns, _CHUNK)),
        np.empty((columns, _CHUNK)),
    )
    _solve(system, sizes, out, *scratch)
    return out
