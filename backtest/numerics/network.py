"""A small neural network and its gradient. Arrays have a row for each unit and a column for each path.

The products are our own kernels, because BLAS's threads would change the last bits.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.numerics.jit import kernel, summing_kernel

Floats = NDArray[np.floating[Any]]
"""Single precision in training, where it is twice as fast, and double in a run."""


@kernel
def _product(matrix: Floats, rows: Floats, out: Floats) -> None:
    """Four rows at a time, which spares three in four of the stores."""
    count = matrix.shape[1]
    for i in range(matrix.shape[0]):
        total = out[i]
        total[:] = 0
        for j in range(0, count - 3, 4):
            a, b, c, d = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]
            for path in range(total.size):
                total[path] += a * rows[j, path] + b * rows[j + 1, path] + c * rows[j + 2, path] + d * rows[j + 3, path]
        for j in range(count - count % 4, count):
            a = matrix[i, j]
            for path in range(total.size):
                total[path] += a * rows[j, path]


@summing_kernel
def _add_outer(slopes: Floats, rows: Floats, gradient: Floats) -> None:
    """gradient += slopes @ rows.T"""
    count, zero = rows.shape[0], rows.dtype.type(0)
    for i in range(gradient.shape[0]):
        own = slopes[i]
        for j in range(0, count - 3, 4):
            a = b = c = d = zero
            for path in range(own.size):
                a += own[path] * rows[j, path]
                b += own[path] * rows[j + 1, path]
                c += own[path] * rows[j + 2, path]
                d += own[path] * rows[j + 3, path]
            gradient[i, j] += a
            gradient[i, j + 1] += b
            gradient[i, j + 2] += c
            gradient[i, j + 3] += d
        for j in range(count - count % 4, count):
            a = zero
            for path in range(own.size):
                a += own[path] * rows[j, path]
            gradient[i, j] += a


@kernel
def _rectify(values: Floats, where: Floats) -> None:
    """Zero `values` unless `where` is positive. It is both the activation and its slope."""
    zero = values.dtype.type(0)
    for i in range(values.shape[0]):
        for path in range(values.shape[1]):
            values[i, path] = values[i, path] if where[i, path] > 0 else zero


@kernel
def _rectify_own(values: Floats) -> None:
    zero = values.dtype.type(0)
    for i in range(values.shape[0]):
        for path in range(values.shape[1]):
            values[i, path] = max(values[i, path], zero)


class Network:
    """Rectified linear layers, and a plain one last. Each matrix's last column is its bias."""

    def __init__(self, widths: Sequence[int], weights: Floats) -> None:
        """`widths` runs from the inputs to the outputs. `weights` is flat, and may be changed in place later."""
        self.widths, self.weights, self.matrices = widths, weights, _split(widths, weights)

    @classmethod
    def fresh(cls, widths: Sequence[int], random: np.random.Generator) -> "Network":
        """Its outputs start at zero."""
        network = cls(widths, np.zeros(weight_count(widths), np.float32))
        for matrix in network.matrices[:-1]:
            matrix[:] = random.normal(0.0, np.sqrt(1 / matrix.shape[1]), matrix.shape)
        return network

    def layers(self, paths: int) -> list[Floats]:
        """Room for one pass. Each layer has a last row of ones, which the next one's bias multiplies."""
        return [np.ones((width + 1, paths), self.weights.dtype) for width in self.widths]

    def forward(self, layers: list[Floats]) -> None:
        """From the inputs in the first of `layers`, fill the others."""
        for depth, matrix in enumerate(self.matrices, 1):
            _product(matrix, layers[depth - 1], layers[depth])
            if depth < len(self.matrices):
                _rectify_own(layers[depth])

    def backward(self, layers: list[Floats], slopes: list[Floats], gradient: "Network", inputs: int) -> None:
        """From a loss's slopes to the outputs, in the last of `slopes`, add its slopes to the weights to `gradient`.

        Those to the first so many `inputs` are left in the first of `slopes`.
        """
        for depth in reversed(range(len(self.matrices))):
            _add_outer(slopes[depth + 1], layers[depth], gradient.matrices[depth])
            wanted = self.widths[depth] if depth else inputs
            _product(np.ascontiguousarray(self.matrices[depth].T[:wanted]), slopes[depth + 1], slopes[depth])
            if depth:
                _rectify(slopes[depth], layers[depth])


def weight_count(widths: Sequence[int]) -> int:
    return sum((before + 1) * after for before, after in pairwise(widths))


def _split(widths: Sequence[int], weights: Floats) -> list[Floats]:
    ends = np.cumsum([(before + 1) * after for before, after in pairwise(widths)])
    return [part.reshape(width, -1) for part, width in zip(np.split(weights, ends[:-1]), widths[1:], strict=True)]


class Adam:
    """Kingma and Ba's steps. A gradient far longer than the recent ones is shortened first."""

    MOMENTUM, MEMORY, LONGEST = 0.9, 0.99, 5.0

    def __init__(self, size: int) -> None:
        self.mean, self.square, self.steps = np.zeros(size), np.zeros(size), 0

    def step(self, gradient: Floats, rate: float) -> Floats:
        """What to add to the weights."""
        gradient = gradient.astype(float)
        length = (gradient**2).sum()
        if self.steps and 0 < (most := self.LONGEST**2 * self.square.sum() / (1 - self.MEMORY**self.steps)) < length:
            gradient *= np.sqrt(most / length)
        self.steps += 1
        self.mean += (1 - self.MOMENTUM) * (gradient - self.mean)
        self.square += (1 - self.MEMORY) * (gradient**2 - self.square)
        size = np.sqrt(self.square / (1 - self.MEMORY**self.steps))
        change: Floats = -rate * self.mean / (1 - self.MOMENTUM**self.steps) / (size + 1e-8)
        return change
