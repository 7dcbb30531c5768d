"""NumPy's own normals and exponentials, bit for bit, in a third of the time.

NumPy and Numba call the bit generator through a pointer for each number. Here SFC64's four words stay in registers,
and Marsaglia and Tsang's ziggurat reads the same tables as theirs.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.np.random._constants import (
    fe_double,
    fi_double,
    ke_double,
    ki_double,
    we_double,
    wi_double,
    ziggurat_exp_r,
    ziggurat_nor_inv_r,
    ziggurat_nor_r,
)
from numpy import int64, uint64
from numpy.typing import NDArray

from backtest.numerics.arrays import Array
from backtest.numerics.fused import FEW_PATHS
from backtest.numerics.jit import inline, kernel

Words = tuple[uint64, uint64, uint64, uint64]


def draw_normals(random: np.random.Generator, out: Array) -> Array:
    return _fill(_normals, random, out) if _pays(random, out) else random.standard_normal(out=out)


def draw_exponentials(random: np.random.Generator, out: Array) -> Array:
    return _fill(_exponentials, random, out) if _pays(random, out) else random.standard_exponential(out=out)


def _pays(random: np.random.Generator, out: Array) -> bool:
    return out.size >= FEW_PATHS and isinstance(random.bit_generator, np.random.SFC64)


def _fill(draw: Callable[[NDArray[uint64], Array], None], random: np.random.Generator, out: Array) -> Array:
    state = random.bit_generator.state
    draw(state["state"]["state"], out)
    random.bit_generator.state = state
    return out


@inline
def _next_bits(words: Words) -> tuple[uint64, Words]:
    a, b, c, counter = words
    bits = a + b + counter
    rotated = (c << uint64(24)) | (c >> uint64(40))
    return bits, (b ^ (b >> uint64(11)), c + (c << uint64(3)), rotated + bits, counter + uint64(1))


@inline
def _next_uniform(words: Words) -> tuple[float, Words]:
    bits, words = _next_bits(words)
    return float(int64(bits >> uint64(11))) * 2.0**-53, words


@inline
def _normal_tail(words: Words) -> tuple[float, Words]:
    while True:
        first, words = _next_uniform(words)
        second, words = _next_uniform(words)
        excess = -ziggurat_nor_inv_r * math.log1p(-first)
        if -2 * math.log1p(-second) > excess * excess:
            return ziggurat_nor_r + excess, words


@kernel
def _normals(state: NDArray[uint64], out: Array) -> None:
    words, filled = (state[0], state[1], state[2], state[3]), 0
    while filled < out.size:
        bits, words = _next_bits(words)
        layer, place = bits & uint64(255), (bits >> uint64(9)) & uint64(2**52 - 1)
        # The sign is multiplied in, as a branch on it would be mispredicted every other time.
        sign = 1 - int64((bits >> uint64(7)) & uint64(2))
        normal = sign * int64(place) * wi_double[layer]
        if place >= ki_double[layer]:
            if layer == 0:
                normal, words = _normal_tail(words)
                normal = -normal if (place >> uint64(8)) & uint64(1) else normal
            else:
                uniform, words = _next_uniform(words)
                low, high = fi_double[layer], fi_double[layer - uint64(1)]
                if (high - low) * uniform + low >= math.exp(-0.5 * normal * normal):
                    continue
        out[uint64(filled)] = normal
        filled += 1
    state[0], state[1], state[2], state[3] = words


@kernel
def _exponentials(state: NDArray[uint64], out: Array) -> None:
    words, filled = (state[0], state[1], state[2], state[3]), 0
    while filled < out.size:
        bits, words = _next_bits(words)
        layer, place = (bits >> uint64(3)) & uint64(255), bits >> uint64(11)
        exponential = int64(place) * we_double[layer]
        if place >= ke_double[layer]:
            uniform, words = _next_uniform(words)
            if layer == 0:
                exponential = ziggurat_exp_r - math.log1p(-uniform)
            else:
                low, high = fe_double[layer], fe_double[layer - uint64(1)]
                if (high - low) * uniform + low >= math.exp(-exponential):
                    continue
        out[uint64(filled)] = exponential
        filled += 1
    state[0], state[1], state[2], state[3] = words
