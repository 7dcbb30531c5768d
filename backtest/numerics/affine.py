"""The closed form of the Cox–Ingersoll–Ross intensity: dγ = speed·(level − γ)dt + volatility·√γ dW."""

import math
from typing import Any

import numpy as np

from backtest.numerics.arrays import Amount, Array, Time
from backtest.numerics.jit import brief_kernel


def cir_coefficients(
    years: Time, speed: float, level: float, volatility: float, weight: float = 1.0
) -> tuple[Any, Any]:
    """(a, b) such that E exp(−weight·∫γ) over `years`, from the intensity γ, is exp(a − weight·b·γ).

    The weight may be negative, as long as speed² + 2·weight·volatility² is positive.
    Arranged to stay accurate as the volatility or the speed goes to zero.
    """
    a, b = np.empty(np.shape(years)), np.array(years, dtype=float, order="C")
    _coefficients(float(speed), float(level), float(volatility), float(weight), a.reshape(-1), b.reshape(-1))
    return a[()], b[()]


@brief_kernel
def _coefficients(speed: float, level: float, volatility: float, weight: float, a: Array, b: Array) -> None:
    """`b` holds the years at first."""
    root = max(math.sqrt(speed**2 + 2 * weight * volatility**2), 1e-100)
    for index in range(a.size):
        faded = -math.expm1(-root * b[index]) / root
        shrink = weight * volatility**2 / (root + speed) * faded
        log_ratio = 1.0 if abs(shrink) <= 1e-12 else -math.log1p(-shrink) / shrink
        a[index] = 2 * weight * speed * level / (root + speed) * (faded * log_ratio - b[index])
        b[index] = faded / (1 - shrink)


def cir_forward_hazard(
    years: Time, initial: Amount, speed: float, level: float, volatility: float, weight: float = 1.0
) -> Any:
    """The mean intensity after `years`, each path counting exp(−weight·∫γ). From the Riccati equations for a and b."""
    _, b = cir_coefficients(years, speed, level, volatility, weight)
    return speed * level * b + initial * (1 - speed * b - 0.5 * weight * volatility**2 * b**2)
