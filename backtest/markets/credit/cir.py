"""A Cox–Ingersoll–Ross default intensity."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, InstanceOf

from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.known_hazard import breaks_of, offsets_for, why_invalid
from backtest.markets.credit.process import DEFAULT, ByEvent, Credit
from backtest.markets.credit.simulator import ThresholdSimulator
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.affine import cir_coefficients, cir_forward_hazard
from backtest.numerics.arrays import Array, column
from backtest.numerics.curves import RateCurve
from backtest.numerics.fused import trapezoid
from backtest.numerics.jit import kernel
from backtest.numerics.special import log, normal_cdf
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.state import Event, State
from backtest.spec import Hazard, spec, table_of

INTENSITY = "intensity"


@spec
class CIR(Credit):
    """dγ = speed·(level − γ)dt + volatility·√γ dW. The Feller condition may fail.

    Example:

        bt.Market(0.04, credit=bt.CIR(initial=0.03, speed=0.4, level=0.04, volatility=0.12))
    """

    initial: Hazard
    """Today's intensity, a year."""
    speed: Annotated[float, Field(strict=True, ge=0, le=100)]
    """How fast the intensity returns to its level, a year."""
    level: Hazard
    """The intensity's long-run mean."""
    volatility: Annotated[float, Field(strict=True, ge=0, le=5)]
    """The intensity's volatility, for each square root of itself."""
    fit_to: Annotated[InstanceOf[HazardCurve] | None, table_of(HazardCurve)] = None
    """A table of `hazard-curve` keys. The intensity is shifted by a function of time so that today's
    survival curve is that one."""

    def __post_init__(self) -> None:
        if self.fit_to and (self.fit_to.default_dates or self.fit_to.real_world_ratio != 1):
            raise InputError("fit_to: takes only a hazard rate. Remove default_dates and real_world_ratio from it.")

    def without_files(self, discount: RateCurve, notes: list[str]) -> "CIR":
        return replace(self, fit_to=self.fit_to and self.fit_to.without_files(discount, notes))

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "CIRProcess":
        return CIRProcess(rates, stock, self)


class CIRProcess(SurvivalProcess):
    """The factor "intensity" is the square-root process; the hazard rate is that plus the shift."""

    takes_boost = takes_real_world_ratio = True
    why_no_correlation = None
    accuracy = 2e-5

    def __init__(self, rates: Rates, stock: StockProcess | None, cir: CIR) -> None:
        super().__init__(rates, stock)
        self.cir, self.parameters = cir, (cir.speed, cir.level, cir.volatility)
        self.loading = rates.loading
        """Where the rate loads on the intensity, the shift fits the prices of zero-recovery bonds."""
        self.factors = [
            Factor(
                INTENSITY,
                cir.initial,
                drift=lambda state: cir.speed * (cir.level - state[INTENSITY]),
                volatility=lambda state: cir.volatility * np.sqrt(state[INTENSITY]),
                lowest=0.0,
                typical_move=cir.volatility * math.sqrt(max(cir.initial, cir.level)),
            )
        ]
        self.target = cir.fit_to.curve(rates.quoted_curve) if cir.fit_to else None
        if self.target is not None:
            self.breaks, self.offsets = breaks_of(self.target), offsets_for(self.target)
            self.dates = self.target.breaks.tolist()
        self.longest_step = min(1 / 50, 0.1 / max(cir.speed, cir.volatility**2, 1e-9))

    def shift(self, time: Any) -> Any:
        if self.target is None:
            return 0.0
        risky, safe = (
            w * cir_forward_hazard(time, self.cir.initial, *self.parameters, w)
            for w in (1 + self.loading, self.loading)
        )
        return self.target.rate(time) - (risky - safe)

    def cumulative_shift(self, time: Any) -> Any:
        if self.target is None:
            return 0.0
        return self.target.integral(time) + self._log_mean(time, 1 + self.loading) - self._log_mean(time, self.loading)

    def _log_mean(self, time: Any, weight: float) -> Any:
        a, b = cir_coefficients(time, *self.parameters, weight)
        return a - weight * b * self.cir.initial

    def why_no_survival(self, legs: Legs) -> str | None:
        if self.target is None:
            return None
        if reason := why_invalid(self.target, legs.maturity):
            return reason
        times = np.union1d(np.linspace(0, legs.maturity, 2001), self.breaks[self.breaks < legs.maturity] - 1e-9)
        if (negative := self.shift(times) < -1e-12).any():
            return (
                f"market.credit.fit_to: at {times[negative][0]:.4g} years the curve is below the CIR part's own "
                "hazard, so the intensity could turn negative. Lower initial and level."
            )
        return None

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        now, cir = column(state.time), self.cir
        # A multiple of a square-root process is another one.
        a, b = cir_coefficients(until - now, cir.speed, loss * cir.level, math.sqrt(loss) * cir.volatility)
        shifted = self.cumulative_shift(until) - self.cumulative_shift(now)
        chance = np.exp(a - loss * (b * column(state[INTENSITY]) + shifted))
        return np.array([chance, -loss * b * chance])

    def intensities(self, state: State) -> ByEvent:
        return {DEFAULT: (state[INTENSITY] + self.shift(state.time)) * state.defaults.alive()}

    def stepper(self, draws: Draws) -> "CIRSimulator":
        return CIRSimulator(self, draws)


@kernel
def _quadratic_exponential(
    intensity: Array,
    normals: Array,
    decay: float,
    level: float,
    own_variance: float,
    level_variance: float,
    out: Array,
) -> None:
    """Andersen's scheme: never negative, with the exact conditional mean and variance."""
    for path in range(intensity.size):
        mean = level + (intensity[path] - level) * decay
        ratio = (intensity[path] * own_variance + level_variance) / max(mean * mean, 1e-280)
        inverse = 2.0 / min(max(ratio, 1e-30), 1.5)
        square = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
        quadratic = mean / (1.0 + square) * (math.sqrt(square) + normals[path]) ** 2
        exponential = 0.5 * mean * (ratio + 1.0) * -log(0.5 * (ratio + 1.0) * normal_cdf(-normals[path]))
        out[path] = quadratic if ratio <= 1.5 else max(exponential, 0.0)


class CIRSimulator(ThresholdSimulator):
    credit: CIRProcess

    def step(self, end: float) -> list[Event]:
        cir, years, start = self.credit.cir, end - self.now, self.state[INTENSITY]
        decay = math.exp(-cir.speed * years)
        faded = -math.expm1(-cir.speed * years) / cir.speed if cir.speed else years
        variances = (
            cir.volatility**2 * faded * decay,
            cir.volatility**2 * faded**2 * cir.speed * cir.level / 2,
        )
        stock, intensity = self.move_stock(end), np.empty(start.size)
        _quadratic_exponential(start, self.shocks()[INTENSITY], decay, cir.level, *variances, intensity)
        shifted = self.credit.cumulative_shift(end) - self.credit.cumulative_shift(self.now)
        paths, share = self.add_hazard(trapezoid(start, intensity, years, float(shifted)))
        then = start[paths] + share * (intensity[paths] - start[paths])
        return self.end_step(end, stock | {INTENSITY: intensity}, paths, self.now + share * years, {INTENSITY: then})
