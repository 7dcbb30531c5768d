"""NumPy's own random numbers, drawn in compiled loops, which takes under half the time."""

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.jit import kernel


@kernel
def draw_normals(random: np.random.Generator, out: Array) -> Array:
    for path in range(out.size):
        out[path] = random.standard_normal()
    return out


@kernel
def draw_exponentials(random: np.random.Generator, out: Array) -> Array:
    for path in range(out.size):
        out[path] = random.standard_exponential()
    return out
