"""The binomial firm (Capiński and Zastawniak, section 1.1)."""

import math
from dataclasses import KW_ONLY, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.special import gammaln, logsumexp

from backtest.errors import InputError
from backtest.firms.firm import MAX_FACE, ROUNDING
from backtest.firms.outcomes import Array, Outcomes
from backtest.firms.tradeable import TradeableFirm
from backtest.spec import Whole, spec

StepReturn = Annotated[float, Field(strict=True, gt=-1, le=100)]
MAX_LOG_GROWTH = 600


@spec
class BinomialFirm(TradeableFirm):
    """A firm whose assets move up or down at each step, and which can default only at maturity.

    Example:

        BinomialFirm(assets=100, rate=0.05, maturity=2, steps=2, up=0.4, down=-0.4).finance(equity=40)
    """

    _: KW_ONLY
    up: StepReturn
    """The assets' return over a step up (U): 0.4 is +40%."""
    down: StepReturn
    """The assets' return over a step down (D): -0.4 is -40%."""
    steps: Annotated[Whole, Field(ge=1, le=10_000)] = 1
    """The number of equal steps until maturity."""
    up_probability: Annotated[float, Field(strict=True, gt=0, lt=1)] | None = None
    """The real-world chance of a step up (p). Returns and risks need it."""

    def __post_init__(self) -> None:
        if not self.down < self._step_return < self.up:
            key, side = ("up", "above") if self.up <= self._step_return else ("down", "below")
            raise InputError(
                f"{key}: must be {side} the risk-free return over a step, {self._step_return:.10g}, or there "
                f"is an arbitrage; found {getattr(self, key):.10g}. A fall of 40% is written -0.4."
            )
        if self.steps * math.log1p(self.up) > MAX_LOG_GROWTH:
            most = int(MAX_LOG_GROWTH / math.log1p(self.up))
            raise InputError(f"steps: the assets overflow in {self.steps} steps up. Use at most {most}.")

    @property
    def _step_return(self) -> float:
        return math.expm1(self.rate * self.maturity / self.steps)

    def _leaves(self) -> Array:
        ups = np.arange(self.steps + 1.0)
        log_growth: Array = ups * math.log1p(self.up) + ups[::-1] * math.log1p(self.down)
        return self.assets * np.exp(log_growth)

    def _outcomes(self, face: float, up_odds: float) -> Outcomes:
        ups, assets = np.arange(self.steps + 1), self._leaves()
        log_weight = ups * math.log(up_odds) - gammaln(ups + 1) - gammaln(ups[::-1] + 1)
        # A leaf that equals the face but for rounding pays it in full and leaves nothing.
        defaults = assets < face * (1 - ROUNDING)
        equity = np.where(assets > face * (1 + ROUNDING), assets - face, 0.0)
        debt = np.where(defaults, assets, face)
        return Outcomes(log_weight - logsumexp(log_weight), defaults, assets, debt, equity)

    def _risk_neutral(self, face: float) -> Outcomes:
        return self._outcomes(face, (self._step_return - self.down) / (self.up - self._step_return))

    def _real_world(self, face: float) -> Outcomes | None:
        chance = self.up_probability
        return None if chance is None else self._outcomes(face, chance / (1 - chance))

    def _landmarks(self) -> list[float]:
        highest = min(float(self._leaves()[-1]), MAX_FACE)
        return [ROUNDING * min(self.assets, highest), highest]

    def _face_for_debt(self, amount: float) -> float:
        # On a long tree the debt's value rounds to the assets well before the face reaches the top leaf.
        if math.isclose(amount, self.assets, rel_tol=ROUNDING):
            return float(self._leaves()[-1])
        return super()._face_for_debt(amount)

    def _maturing(self, maturity: float) -> Self:
        """`up` and `down` belong to a step of one length, so the number of steps changes instead."""
        step = self.maturity / self.steps
        steps = maturity / step
        if not math.isclose(steps, round(steps), rel_tol=1e-9):
            raise InputError(f"maturities: each must be a whole number of steps of {step:.10g} years.")
        return replace(self, maturity=maturity, steps=round(steps))
