"""The Hull–White short rate, fitted to today's curve (BSW 2.1 and 5).

r = φ(t) + x + k·y, with dx = −speed·x dt + volatility·dW. The factor "rate" is x, which starts at zero, and y is the
square-root intensity of `cir`, if the loading k is not zero.
"""

import math
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest.contracts.legs import Payment
from backtest.markets.draws import Draws
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.markets.rates.motion import DISCOUNT as DISCOUNT
from backtest.markets.rates.motion import INTENSITY, RateMotion
from backtest.markets.rates.motion import RATE as RATE
from backtest.numerics.affine import cir_coefficients, cir_forward_hazard
from backtest.numerics.arrays import Amount, Array, Time
from backtest.numerics.curves import RateCurve
from backtest.numerics.jit import brief_kernel
from backtest.pricing.state import State
from backtest.spec import spec


@spec
class HullWhite:
    """A Gaussian short rate that fits `market.rate`. Cash earns it on each path.

    Example:

        bt.Market(0.04, short_rate=bt.HullWhite(speed=0.1, volatility=0.01))
    """

    speed: Annotated[float, Field(strict=True, ge=0, le=10)]
    """How fast the rate returns to today's forward curve, a year."""
    volatility: Annotated[float, Field(strict=True, ge=1e-8, le=0.1)]
    """The standard deviation of its change over a year: 0.01 is 100 bp."""
    intensity_loading: Annotated[float, Field(strict=True, ge=-10, le=10)] = 0.0
    """How much of the `cir` intensity is in the rate. Negative makes rates fall as the issuer weakens."""
    stock_correlation: Annotated[float, Field(strict=True, gt=-1, lt=1)] = 0.0
    """Between the rate's Brownian motion and the stock's."""


class SquareRoot(NamedTuple):
    """The intensity that the rate loads on."""

    initial: float
    speed: float
    level: float
    volatility: float


def fixing_name(payment: Payment) -> str:
    """The variable that holds a floating payment's growth, from when it is set until it is paid."""
    return f"growth from {payment.fixing:.9g} to {payment.time:.9g}"


@brief_kernel
def _integral_variances(years: Array, speed: float) -> None:
    """At a volatility of 1, in place."""
    for index in range(years.size):
        z = speed * years[index]
        if z < 0.02:
            share = 1 / 3 - z / 4 + 7 * z**2 / 60 - z**3 / 24 + 31 * z**4 / 2520 - z**5 / 320
        else:
            share = (z + 2 * math.expm1(-z) - math.expm1(-2 * z) / 2) / z**3
        years[index] = years[index] ** 3 * share


class HullWhiteRates(Rates):
    is_random, is_known = True, False

    def __init__(self, curve: RateCurve, terms: HullWhite, intensity: SquareRoot | None) -> None:
        super().__init__(curve)
        self.speed, self.volatility, self.intensity = terms.speed, terms.volatility, intensity
        self.loading, self.stock_correlation = terms.intensity_loading, terms.stock_correlation
        self.factors = [Factor(RATE, 0.0, lambda state: -terms.speed * state[RATE], terms.volatility)]
        self._convexity_on_date = lru_cache(4096)(self._convexity)
        if self.stock_correlation:  # The rate and the stock are bridged apart to a default between two steps.
            self.longest_step = 1 / 12

    def opening_values(self) -> dict[str, float]:
        return {RATE: 0.0, DISCOUNT: 1.0}

    def discount(self, state: State) -> Array:
        return state[DISCOUNT]

    def sensitivity(self, years: Any) -> Any:
        """B: by how much the log of a bond's price falls for a unit rise of the rate."""
        return -np.expm1(-self.speed * years) / self.speed if self.speed else years

    def integral_sensitivity(self, years: Any) -> Any:
        """∫B, which is (years − B)/speed."""
        z = self.speed * np.asarray(years)
        series = 1 / 2 - z / 6 + z**2 / 24 - z**3 / 120 + z**4 / 720
        return years**2 * np.where(z < 0.01, series, (z + np.expm1(-z)) / np.maximum(z, 0.01) ** 2)

    def integral_variance(self, years: Any) -> Any:
        """Of ∫x over so many years."""
        variances = np.array(years, dtype=float, order="C")
        _integral_variances(variances.reshape(-1), float(self.speed))
        return self.volatility**2 * variances

    def added_variance(self, years: Time, volatility: Amount) -> Amount:
        covariance = self.stock_correlation * volatility * self.volatility * self.integral_sensitivity(years)
        variance: Amount = (2 * covariance + self.integral_variance(years))[()]
        return variance

    def convexity(self, time: Any) -> Any:
        """∫φ less the integral of today's forward rates: what makes the mean discount factor the curve's."""
        return self._convexity_on_date(time) if isinstance(time, float) else self._convexity(time)

    def _convexity(self, time: Any) -> Any:
        convexity = self.integral_variance(time) / 2
        if self.intensity is not None:
            convexity = convexity + self.log_loaded(time, self.intensity.initial, self.loading)[0]
        return convexity

    def log_loaded(self, years: Any, intensity: Amount, weight: float) -> tuple[Any, Any]:
        """log E exp(−weight·∫y), and its slope to y."""
        assert self.intensity is not None
        a, b = cir_coefficients(years, *self.intensity[1:], weight)
        return a - weight * b * intensity, -weight * b

    def tilt(self, time: Any, maturity: Any) -> Any:
        """The log of a bond's price over today's forward price, apart from the terms in x and y."""
        return self.convexity(time) - self.convexity(maturity) + self.integral_variance(maturity - time) / 2

    def bond(self, state: State, maturity: Time) -> Array:
        years = maturity - state.time
        log_ratio = self.tilt(state.time, maturity) - self.sensitivity(years) * state[RATE]
        if self.intensity is not None:
            log_ratio = log_ratio + self.log_loaded(years, state[INTENSITY], self.loading)[0]
        return np.asarray(self.curve.factor(state.time, maturity) * np.exp(log_ratio))

    def short_rate(self, state: State) -> Array:
        rate = self.curve.rate(state.time) + (self.volatility * self.sensitivity(state.time)) ** 2 / 2 + state[RATE]
        if self.intensity is not None:
            rate = rate + self.loading * (
                state[INTENSITY] - cir_forward_hazard(state.time, *self.intensity, self.loading)
            )
        return np.asarray(rate)

    def growth(self, state: State, payment: Payment) -> Amount:
        """A state that does not hold it yet is that of the fixing itself."""
        if not payment.fixing:
            return self.forward_growth(payment)
        if (name := fixing_name(payment)) in state.variables:
            return state[name]
        return 1 / self.bond(state.but(time=payment.fixing), payment.time)

    def stepper(self, draws: Draws) -> RateMotion:
        return RateMotion(self, draws)
