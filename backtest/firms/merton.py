"""Merton's firm, with bankruptcy costs and fixed assets (Capiński and Zastawniak, section 1.2)."""

import math
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from backtest.errors import InputError
from backtest.firms.diffusion import DiffusionFirm
from backtest.firms.implied import EquityCall
from backtest.firms.outcomes import TAIL, Outcomes, log_normal_density
from backtest.spec import Fraction, NonNegative, spec


@spec
class MertonFirm(DiffusionFirm):
    """A firm that defaults if its assets are worth less than the face value at maturity.

    Example:

        MertonFirm(assets=100, volatility=0.3, rate=0.05, maturity=1).finance(debt=50)
    """

    _: KW_ONLY
    assets_kept: Fraction = 1.0
    """The share of all the assets that reaches the lenders in default (α)."""
    fixed_assets: NonNegative = 0.0
    """The part of the assets that keeps a constant value and earns no interest (L)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fixed_assets(self.fixed_assets, self.assets)

    @property
    def _untraded(self) -> float:
        return self.fixed_assets

    def _call(self, face: float) -> EquityCall:
        return EquityCall(face - self.fixed_assets, self.rate, self.maturity)

    def _outcomes(self, face: float, drift: float) -> Outcomes:
        law, strike = self._traded(drift), face - self.fixed_assets
        z, log_chance = law.nodes(strike)
        traded = law.at(z)
        defaults, assets = traded < strike, traded + self.fixed_assets
        debt = np.where(defaults, self.assets_kept * assets, face)
        return Outcomes(log_chance, defaults, assets, debt, np.maximum(traded - strike, 0))

    def _bankruptcy_cost(self, neutral: Outcomes) -> float:
        return (1 - self.assets_kept) * neutral.mean(neutral.assets * neutral.defaults) / self._growth

    def _interest_forgone(self) -> float:
        return -self.fixed_assets * math.expm1(-self.rate * self.maturity)

    def _debt_ceiling(self) -> float:
        return self.assets - self._interest_forgone()

    def _landmarks(self) -> list[float]:
        low, high = super()._landmarks()
        if self.assets_kept == 1:
            return [low, high]
        law = self._traded(self.rate)

        def gain_over_loss(z: Any) -> Any:
            """One more unit of face is paid on survival, but tips the marginal outcome into default."""
            face_over_strike = np.log(law.at(z) + self.fixed_assets) - np.log(law.at(z))
            loss = math.log((1 - self.assets_kept) / law.deviation) + face_over_strike + log_normal_density(z)
            return log_ndtr(-z) - loss

        # With fixed assets there can be two peaks, and the first can be too near them to tell apart.
        grid = np.linspace(max(-TAIL, law.z_of(low * 1e-6)), TAIL, 1601)
        rises = gain_over_loss(grid) > 0
        turns = [brentq(gain_over_loss, *grid[i : i + 2]) for i in np.flatnonzero(rises[:-1] & ~rises[1:])]
        peaks = [self.fixed_assets, *(self.fixed_assets + law.at(np.array(turns))).tolist()]
        return [low, *sorted(face for face in peaks if low < face < high), high]


def check_fixed_assets(fixed_assets: float, assets: float) -> None:
    if fixed_assets >= assets:
        raise InputError(
            f"fixed_assets: must be less than the assets, {assets:.10g}, found {fixed_assets:.10g}. "
            "Count the fixed assets in the assets too."
        )
