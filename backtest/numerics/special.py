"""exp, log and the normal distribution for kernels, to double precision and without branches.

The C library's versions are calls, which stop a loop from being vectorised.
"""

import math
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from backtest.numerics.jit import inline

_LOG2_HIGH = 0.6931471803691238  # 32 significant bits, so that whole multiples are exact.
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the low bits.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
INVERSE_ROOT_TWO_PI = 1 / math.sqrt(2 * math.pi)

# Chebyshev fit of (z + 5)·N(−z)·exp(z²/2) in (z − 5)/(z + 5) over z ≥ 0, highest power first. Error 6e-17.
_TAIL_FIT = (
    -8.166192624420847e-10, 5.037302126379835e-10, 9.446827519672871e-09, -5.015649939857852e-09,
    -6.782555313290083e-08, 3.581840051543223e-08, 4.3402625948296306e-07, -3.310698071526862e-07,
    -2.769337871043842e-06, 3.977912640593242e-06, 1.668109911586346e-05, -4.976177118979218e-05,
    -5.9375673286488655e-05, 0.00054489883090093, -0.0007978694094808063, -0.00299337673822322,
    0.020795066800941616, -0.06911863870881432, 0.16502036617034282, -0.3135331566712138,
    0.4953056159699768, -0.6653825028900577, 0.769193049750063,
)  # fmt: skip


def _reinterpret(source: Any, target: Any, llvm_type: Any) -> Any:
    def typing(context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, signature, args: builder.bitcast(args[0], llvm_type)

    return intrinsic(typing)


_bits = _reinterpret(types.float64, types.int64, ir.IntType(64))
_from_bits = _reinterpret(types.int64, types.float64, ir.DoubleType())


def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)), args
        )

    return types.float64(types.float64, types.float64, types.float64), build


multiply_add: Any = intrinsic(_fused)
"""a·b + c. Where c is a product too, it is c that is rounded first."""


@inline
def size_rank(x: float) -> int:
    """A whole number that grows with |x|, and is largest for NaN. A running maximum of floats does not vectorise."""
    rank: int = _bits(abs(x))
    return rank


@inline
def size_of_rank(rank: int) -> float:
    size: float = _from_bits(rank)
    return size


@inline
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on odd and even powers apart, which halves the chain of dependent operations."""
    square, count = x * x, len(coefficients)
    first, second = coefficients[0], coefficients[1]
    for index in range(2, count - 1, 2):
        first = first * square + coefficients[index]
        second = second * square + coefficients[index + 1]
    return (first * square + coefficients[count - 1]) + second * x if count % 2 else first * x + second


@inline
def exp(x: float) -> float:
    """Zero below −700, and capped at exp(700)."""
    inside = min(max(x, -700.0), 700.0)
    shifted = inside * 1.4426950408889634 + _ROUNDER
    twos = shifted - _ROUNDER
    rest = (inside - twos * _LOG2_HIGH) - twos * _LOG2_LOW
    power: float = _from_bits((_bits(shifted) + 1023) << 52)
    return polynomial(_EXP_SERIES, rest) * (power if x > -700.0 else 0.0)


@inline
def log(x: float) -> float:
    """Floored at log(1e-300), so that a stock worth nothing needs no special case."""
    bits = _bits(max(x, 1e-300))
    twos: int = (bits - _ROOT_HALF_BITS) >> 52
    mantissa: float = _from_bits(bits - (twos << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    rest = 2.0 * ratio + ratio * square * polynomial(_ATANH_SERIES, square)
    return twos * _LOG2_HIGH + (rest + twos * _LOG2_LOW)


@inline
def tail(z: float) -> float:
    """N(−|z|)·exp(z²/2), which neither underflows nor overflows."""
    inverse = 1.0 / (abs(z) + 5.0)
    return polynomial(_TAIL_FIT, 1.0 - 10.0 * inverse) * inverse


@inline
def normal_cdf(z: float) -> float:
    lower = exp(-0.5 * z * z) * tail(z)
    return 1.0 - lower if z > 0 else lower


@inline
def times_cdf(whole: float, bell: float, z: float) -> float:
    """whole·N(z), where `bell` is whole·exp(−z²/2)."""
    lower = bell * tail(z)
    return whole - lower if z > 0 else lower


@inline
def scaled_cdf(exponent: float, z: float) -> float:
    """exp(exponent)·N(z), also where the first factor would overflow and the second underflow."""
    return times_cdf(exp(exponent), exp(exponent - 0.5 * z * z), z)
