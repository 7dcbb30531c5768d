"""Evaluate a costly, smooth function of several variables through a Chebyshev polynomial."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel
from backtest.numerics.tables import TABLE_TOLERANCE

_FIRST_NODES = 8
_CHUNK, _LANES = 2000, 512
_MOST_POWERS = 27
"""Beyond this degree plain powers lose digits."""


def by_polynomial(function: Callable[..., Array], points: Sequence[Array], tolerance: float = TABLE_TOLERANCE) -> Array:
    """`function(*points)`, shape (rows, n) or (rows, 1), to `tolerance` of each row's largest coefficient.

    The degree rises until the last coefficients are that small. If that would take as many nodes as there are
    points, the function is evaluated at the points themselves.
    """
    ranges = [(values.min(), values.max()) for values in points]
    middles, halves = [(high + low) / 2 for low, high in ranges], [(high - low) / 2 for low, high in ranges]
    if not any(halves):
        return function(*(values[:1] for values in points))
    count = _FIRST_NODES
    while count ** len(points) < points[0].size:
        nodes = chebyshev.chebpts1(count)
        axes = [middle + half * nodes for middle, half in zip(middles, halves, strict=True)]
        table = _in_chunks(function, [grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])
        coefficients = _coefficients(table, count, len(points))
        if _has_converged(coefficients, tolerance):
            scaled = [(x - middle) / (half or 1.0) for x, middle, half in zip(points, middles, halves, strict=True)]
            if len(points) == 2 and count <= _MOST_POWERS:
                return polynomial_of_two(_as_powers(_trimmed(coefficients, tolerance)), *scaled)
            return _in_chunks(lambda *chunk, found=coefficients: _evaluate(found, chunk), scaled)
        count += count // 2
    return _in_chunks(function, points)


@cache
def to_coefficients(count: int) -> Array:
    """Turns the values at so many nodes into Chebyshev coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)))


def _coefficients(table: Array, count: int, variables: int) -> Array:
    """Shape (rows, degree, degree, ...)."""
    shape = (len(table), *[count] * variables)
    coefficients = np.broadcast_to(table, (len(table), count**variables)).reshape(shape)
    for _ in range(variables):  # Each pass turns the first variable's axis, and puts it last.
        coefficients = np.einsum("rn...,dn->r...d", coefficients, to_coefficients(count))
    return coefficients


def _has_converged(coefficients: Array, tolerance: float) -> bool:
    sizes = abs(coefficients)
    # The floor keeps a row that is only rounding noise from asking for more.
    allowed = tolerance * sizes.reshape(len(sizes), -1).max(axis=1) + 1e-13 * sizes.max()
    tails = [sizes.take([-2, -1], axis).reshape(len(sizes), -1).max(axis=1) for axis in range(1, sizes.ndim)]
    return bool((np.array(tails) <= allowed).all())


def _trimmed(coefficients: Array, tolerance: float) -> Array:
    """Without the highest degrees of each of two variables, where they add nothing."""
    sizes = abs(coefficients)
    matters = (sizes > tolerance / 10 * sizes.max(axis=(1, 2), keepdims=True) + 1e-14 * sizes.max()).any(axis=0)
    first, second = (1 + np.flatnonzero(matters.any(axis=axis)).max(initial=0) for axis in (1, 0))
    return coefficients[:, :first, :second]


@cache
def to_powers(count: int) -> Array:
    """Turns so many Chebyshev coefficients into those of plain powers."""
    matrix = np.zeros((count, count))
    for degree in range(count):
        matrix[: degree + 1, degree] = chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    return matrix


def _as_powers(coefficients: Array) -> Array:
    return np.ascontiguousarray(to_powers(coefficients.shape[1]) @ coefficients @ to_powers(coefficients.shape[2]).T)


def polynomial_of_two(powers: Array, first: Array, second: Array) -> Array:
    """Σ powers[row, i, j]·firstⁱ·secondʲ, shape (rows, n)."""
    out = np.zeros((len(powers), first.size))
    padding = np.zeros((len(powers), -powers.shape[1] % 4, powers.shape[2]))
    _horner(np.concatenate([powers, padding], axis=1), first, second, np.empty(_LANES), out)
    return out


@kernel
def _horner(powers: Array, first: Array, second: Array, inner: Array, out: Array) -> None:
    """A chunk of paths at a time, with the paths innermost, so that the loops vectorise. Four powers a pass."""
    for start in range(0, first.size, _LANES):
        x, y = first[start : start + _LANES], second[start : start + _LANES]
        for row in range(len(powers)):
            total = out[row, start : start + _LANES]
            for j in range(powers.shape[2] - 1, -1, -1):
                inner[:] = 0.0
                for i in range(powers.shape[1] - 4, -1, -4):
                    a, b, c, d = powers[row, i, j], powers[row, i + 1, j], powers[row, i + 2, j], powers[row, i + 3, j]
                    for path in range(x.size):
                        inner[path] = (((inner[path] * x[path] + d) * x[path] + c) * x[path] + b) * x[path] + a
                for path in range(x.size):
                    total[path] = total[path] * y[path] + inner[path]


def _evaluate(coefficients: Array, points: Sequence[Array]) -> Array:
    bases = [chebyshev.chebvander(values, coefficients.shape[1] - 1).T for values in points]
    values: Array = np.einsum("...d,dn->...n", coefficients, bases[-1])
    for basis in reversed(bases[:-1]):
        values = np.einsum("...dn,dn->...n", values, basis)
    return values


def _in_chunks(function: Callable[..., Array], points: Sequence[Array]) -> Array:
    starts = range(0, points[0].size, _CHUNK)
    return np.concatenate([function(*(values[i : i + _CHUNK] for values in points)) for i in starts], axis=1)
