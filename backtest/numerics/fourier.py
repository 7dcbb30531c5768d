"""Heston's and Bates's prices by Fourier inversion, for a strike of 1 and without discounting.

Lewis's integral gives E min(S, 1) as (1/π) Re ∫ e^(p·x) E[(S/F)^p] / (p − p²) du, with p = ½ + iu and x = log F. Along
the real line it oscillates, and hardly decays where the variance is near zero. So it is taken along
u = b·sinh(y + iω), which bends to the side on which e^(iux) decays (after Boyarchenko and Levendorskiĭ). The trapezoid
rule in y then needs some 150 nodes for 13 digits, whatever the maturity, the strike and the variance.

Each kernel gives the option that is out of the money: the put on side 0, where x ≥ 0, and the call on side 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.complex_math import complex_exp, complex_log1p, complex_sqrt, inverse, scaled, squared_length
from backtest.numerics.jit import inline, kernel

FURTHEST = 36.0
"""Beyond this log moneyness an option has no time value that a float could show beside its forward."""
SHORTEST = 1e-10
"""With fewer years left, an option is worth its payoff."""
_DIGITS = 32.0  # In powers of e: of the trapezoid rule, and of the last term.
_LARGEST_FREQUENCY = 1e12
_NOISE = 1e-13


class Law(NamedTuple):
    """Of the log of the stock. With jumps, x leaves out the drift that pays for them."""

    speed: float
    level: float
    volatility: float
    correlation: float
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0

    @property
    def jump_drift(self) -> float:
        """What the jumps add to the stock's mean growth, a year."""
        return self.jump_rate * math.expm1(self.jump_mean + self.jump_std**2 / 2)


class Contour(NamedTuple):
    nodes: Array
    """The real and imaginary parts of p, and of its weight, on side 0. Side 1 has 1 − p, conjugated."""
    spacing: float
    scale: float
    slant: float
    """The sine of its angle."""
    margin: float
    """The sine of the angle that is left to the direction in which the transform stops decaying."""


@lru_cache(64)
def contour_for(correlation: float) -> Contour:
    """In the middle of a cone in which the transform decays. The cone passes between the poles at u = ±i/2."""
    limit = math.acos(abs(correlation))
    cone = min(0.6, 0.9 * limit)
    scale, spacing = 0.4 / math.sin(cone), math.pi * cone / _DIGITS
    y = np.arange(0.0, math.asinh(_LARGEST_FREQUENCY / scale), spacing) + 0.5j * cone
    p = 0.5 + 1j * scale * np.sinh(y)
    weights = scale * spacing / math.pi * np.cosh(y) / (p - p * p)
    weights[0] /= 2
    nodes = np.array([p.real, p.imag, weights.real, weights.imag])
    return Contour(nodes, spacing, scale, math.sin(cone / 2), math.sin(limit - cone / 2))


@inline
def _nodes_needed(law: Law, contour: Contour, years: float, variance: float, added: float, x: float) -> int:
    """The integrand dies as a Gaussian at first, then exponentially; and far strikes damp it by themselves."""
    faded = years / (1.0 + law.speed * years)  # These two are a little short of the mean integrated variance.
    total = variance * faded + law.level * law.speed * years * faded / 2
    linear = _DIGITS * law.volatility / (variance + law.speed * law.level * years)
    reach = (1.3 * math.sqrt(2 * _DIGITS / total) + linear) / contour.margin
    reach = min(
        reach, 1.3 * math.sqrt(2 * _DIGITS / max(added, 1e-100)), 1.3 * _DIGITS / (contour.slant * abs(x) + 1e-99)
    )
    return min(int(math.log(2 * reach / contour.scale + 2) / contour.spacing) + 4, contour.nodes.shape[1])


@kernel
def _transform(law: Law, nodes: Array, count: int, side: int, years: float, added: float, out: Array) -> None:
    """Rows of p, the weight, a and b, as real and imaginary parts, where E[(S/F)^p] = exp(a + b·variance).

    It is arranged so that the logarithm never crosses its cut, and nothing cancels as the volatility goes to zero.
    """
    sign, square = 1.0 - 2.0 * side, law.volatility**2
    real, imaginary, first, second, third, fourth = nodes[0], nodes[1], out[4], out[5], out[6], out[7]
    for node in range(count):
        out[0, node], out[1, node] = 0.5 + sign * (real[node] - 0.5), imaginary[node]
        out[2, node], out[3, node] = nodes[2, node], sign * nodes[3, node]
    for node in range(count):
        p = complex(0.5 + sign * (real[node] - 0.5), imaginary[node])
        q = p - p * p
        pull = law.speed - scaled(law.correlation * law.volatility, p)
        root = complex_sqrt(pull * pull + scaled(square, q))
        ratio, y = -q * inverse(pull + root), scaled(years, root)
        series = scaled(years, 1 + y * (-1 / 2 + y * (1 / 6 + y * (-1 / 24 + y * (1 / 120 - scaled(1 / 720, y))))))
        exact, is_small = (1 - complex_exp(-y)) * inverse(root), squared_length(y) < 1e-4
        faded = complex(series.real if is_small else exact.real, series.imag if is_small else exact.imag)
        bend = scaled(square / 2, ratio * faded)
        a = scaled(law.speed * law.level, scaled(years, ratio) - scaled(2 / square, complex_log1p(bend)))
        a, b = a - scaled(added / 2, q), scaled(-0.5, q * faded * inverse(1 + bend))
        first[node], second[node], third[node], fourth[node] = a.real, a.imag, b.real, b.imag
    for node in range(count if law.jump_rate else 0):
        p = complex(0.5 + sign * (real[node] - 0.5), imaginary[node])
        jump = complex_exp(p * (law.jump_mean + scaled(law.jump_std**2 / 2, p))) - 1
        first[node] += law.jump_rate * years * jump.real
        second[node] += law.jump_rate * years * jump.imag


@kernel
def _terms(transform: Array, count: int, x: float, variance: float, out: Array) -> None:
    """The integrand at each node, as real and imaginary parts."""
    real, imaginary = out[0], out[1]
    for node in range(count):
        exponent = complex(
            transform[0, node] * x + transform[4, node] + transform[6, node] * variance,
            transform[1, node] * x + transform[5, node] + transform[7, node] * variance,
        )
        term = complex(transform[2, node], transform[3, node]) * complex_exp(exponent)
        real[node], imaginary[node] = term.real, term.imag


@inline
def _option(side: int, forward: float, least: float, by_log: float, by_variance: float) -> tuple[float, float, float]:
    """The value, and its slopes to the forward and the variance, from E min(S, 1) and its slopes.

    What is only rounding becomes zero, so that no hedge is sized by it.
    """
    value = (forward if side else 1.0) - least
    if value < _NOISE * (forward if side else math.sqrt(forward)):
        return 0.0, 0.0, 0.0
    return value, side - by_log / forward, -by_variance


@kernel
def at_points(
    law: Law, contour: Contour, drift: float, years: Array, added: Array, x: Array, variance: Array, out: Array
) -> None:
    """Shape (3, n). `added` is a further, Gaussian variance of the log, and `drift` the law's `jump_drift`."""
    size = contour.nodes.shape[1]
    transforms, terms, known = np.empty((2, 8, size)), np.empty((2, size)), np.zeros((2, 3))
    for point in range(x.size):
        out[0, point] = out[1, point] = out[2, point] = 0.0
        if years[point] < SHORTEST or abs(x[point]) >= FURTHEST:
            continue
        side = 0 if x[point] >= 0 else 1
        transform = transforms[side]
        count = _nodes_needed(law, contour, years[point], variance[point], added[point], x[point])
        if known[side, 0] != years[point] or known[side, 1] != added[point] or known[side, 2] < count:
            _transform(law, contour.nodes, count, side, years[point], added[point], transform)
            known[side, 0], known[side, 1], known[side, 2] = years[point], added[point], count
        _terms(transform, count, x[point], variance[point], terms)
        least = by_log = by_variance = 0.0
        for node in range(count):
            least += terms[0, node]
            by_log += terms[0, node] * transform[0, node] - terms[1, node] * transform[1, node]
            by_variance += terms[0, node] * transform[6, node] - terms[1, node] * transform[7, node]
        forward = math.exp(x[point] + drift * years[point])
        out[0, point], out[1, point], out[2, point] = _option(side, forward, least, by_log, by_variance)


@kernel
def on_grid(
    law: Law, contour: Contour, drift: float, years: float, added: float, distances: Array, variances: Array, out: Array
) -> None:
    """Shape (sides, variances, distances, 4), at x = ±distance. The integrand is a product, so this is quick."""
    most, width = _nodes_needed(law, contour, years, variances[0], added, 0.0), distances.size
    transform, terms, waves = np.empty((8, most)), np.empty((2, most)), np.empty((2, most, width))
    least, by_log, by_variance, forwards = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    for side in range(2):
        sign = 1.0 - 2.0 * side
        _transform(law, contour.nodes, most, side, years, added, transform)
        for place in range(width):
            forwards[place] = math.exp(sign * distances[place] + drift * years)
        for node in range(most):
            p = complex(sign * transform[0, node], sign * transform[1, node])
            for place in range(width):
                wave = complex_exp(scaled(distances[place], p))
                is_felt = squared_length(wave) > 1e-100  # Products that underflow are slow.
                waves[0, node, place], waves[1, node, place] = wave.real * is_felt, wave.imag * is_felt
        for row in range(variances.size):
            count = min(_nodes_needed(law, contour, years, variances[row], added, 0.0), most)
            _terms(transform, count, 0.0, variances[row], terms)
            for place in range(width):
                least[place] = by_log[place] = by_variance[place] = 0.0
            for node in range(count):
                term = complex(terms[0, node], terms[1, node])
                first = term * complex(transform[0, node], transform[1, node])
                second = term * complex(transform[6, node], transform[7, node])
                for place in range(width if squared_length(term) > 1e-60 else 0):
                    real, imaginary = waves[0, node, place], waves[1, node, place]
                    least[place] = least[place] + term.real * real - term.imag * imaginary
                    by_log[place] = by_log[place] + first.real * real - first.imag * imaginary
                    by_variance[place] = by_variance[place] + second.real * real - second.imag * imaginary
            for place in range(width):
                found = _option(side, forwards[place], least[place], by_log[place], by_variance[place])
                out[side, row, place, 0], out[side, row, place, 1], out[side, row, place, 2] = found
                out[side, row, place, 3] = 0.0
