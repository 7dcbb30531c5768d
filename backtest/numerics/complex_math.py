"""Complex functions for kernels, to double precision and without branches, so that their loops vectorise."""

import math

import numpy as np

from backtest.numerics.jit import inline
from backtest.numerics.special import exp, log, polynomial

_PI_HIGH, _PI_LOW = 3.141592651605606, 1.984187159361081e-09  # The first has 29 bits: its multiples are exact.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_ARCTANGENT = tuple((-1) ** n / (2 * n + 1) for n in range(10, -1, -1))


@inline
def squared_length(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def scaled(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)


@inline
def inverse(z: complex) -> complex:
    return scaled(1.0 / squared_length(z), z.conjugate())


@inline
def complex_sqrt(z: complex) -> complex:
    larger = math.sqrt(0.5 * (math.sqrt(squared_length(z)) + abs(z.real)))
    smaller = 0.5 * abs(z.imag) / larger
    return complex(larger if z.real > 0 else smaller, math.copysign(smaller if z.real > 0 else larger, z.imag))


@inline
def complex_exp(z: complex) -> complex:
    angle = min(max(z.imag, -1e9), 1e9)
    half_turns = np.floor(angle * (1 / math.pi) + 0.5)
    rest = (angle - half_turns * _PI_HIGH) - half_turns * _PI_LOW
    length = exp(z.real) * (1.0 - 2.0 * (half_turns - 2.0 * np.floor(0.5 * half_turns)))
    return complex(length * polynomial(_COSINE, rest * rest), length * rest * polynomial(_SINE, rest * rest))


@inline
def complex_log1p(z: complex) -> complex:
    """log(1 + z), to full relative precision where z is small."""
    x, y = 1.0 + z.real, z.imag
    excess = z.real * (2.0 + z.real) + y * y
    square = 1.0 + excess if excess > -0.5 else x * x + y * y
    lost = (excess - (square - 1.0)) / square if excess > -0.5 else 0.0
    # Each step halves the angle of (across, y), until the series is quick.
    across = abs(x) + math.sqrt(square)
    across += math.sqrt(across * across + y * y)
    across += math.sqrt(across * across + y * y)
    tangent = y / across
    angle = 8.0 * tangent * polynomial(_ARCTANGENT, tangent * tangent)
    return complex(0.5 * (log(square) + lost), angle if x >= 0 else math.copysign(math.pi, y) - angle)
