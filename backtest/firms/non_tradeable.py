"""A firm whose goodwill cannot be sold (Capiński and Zastawniak, section 1.3)."""

from dataclasses import KW_ONLY
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.errors import InputError
from backtest.firms.financing import NEGLIGIBLE_RISK, Financing
from backtest.firms.firm import Firm, Terms, solve
from backtest.firms.merton import check_fixed_assets
from backtest.firms.outcomes import Lognormal, Outcomes, Volatility, check_deviation
from backtest.spec import NonNegative, Rate, spec


@spec
class NonTradeableFirm(Firm):
    """A firm that pays its debt from its fixed assets and its profit. Its other assets are goodwill.

    Nothing replicates the debt, so its price is the expected payoff less `price_of_risk` standard
    deviations, discounted. The equity has no price.

    Example:

        NonTradeableFirm(
            assets=100, fixed_assets=50, volatility=0.3, drift=0.1, price_of_risk=0.82, rate=0.05, maturity=1
        ).finance(debt=25)
    """

    _: KW_ONLY
    fixed_assets: NonNegative
    """The part of the assets that can be sold, at a constant value (L)."""
    volatility: Volatility
    """The volatility of the goodwill, a year: 0.3 is 30%."""
    drift: Rate
    """The real-world drift of the goodwill (μ)."""
    price_of_risk: Annotated[float, Field(strict=True, ge=0, le=100)]
    """The excess return that lenders ask for each unit of risk, over the whole life of the debt (p)."""
    goodwill_per_profit: Annotated[float, Field(strict=True, ge=1e-3, le=1e3)] = 1.0
    """The rise in goodwill that goes with one unit of profit (q)."""

    def __post_init__(self) -> None:
        check_deviation(self.volatility, self.maturity)
        check_fixed_assets(self.fixed_assets, self.assets)

    def _outcomes(self, face: float) -> Outcomes:
        goodwill, multiple = self.assets - self.fixed_assets, self.goodwill_per_profit
        law = Lognormal(goodwill, self.drift, self.volatility, self.maturity)
        # The goodwill at which losses have used up the fixed assets, and that at which the debt is covered.
        exhausted = goodwill - multiple * self.fixed_assets
        covered = exhausted + multiple * face
        z, log_chance = law.nodes(exhausted, covered)
        final = law.at(z)
        defaults = final < covered
        debt = np.where(defaults, (final.clip(exhausted, covered) - exhausted) / multiple, face)
        return Outcomes(log_chance, defaults, final + self.fixed_assets, debt, equity=np.zeros_like(debt))

    def _debt(self, face: float) -> float:
        real = self._outcomes(face)
        return (real.mean(real.debt) - self.price_of_risk * real.deviation(real.debt)) / self._growth

    def _equity(self, face: float) -> float:
        raise InputError("equity: it has no price when the assets cannot be traded. Give the debt or face.")

    def _landmarks(self) -> list[float]:
        def past_peak(face: float) -> float:
            """Has the sign opposite to the debt's slope, and rises with the face (by Cauchy–Schwarz)."""
            real = self._outcomes(face)
            loss, deviation = real.mean(face - real.debt), real.deviation(real.debt)
            if deviation <= NEGLIGIBLE_RISK * face:
                return 1.0 if self.price_of_risk and real.default_probability > 0.5 else -1.0
            return self.price_of_risk * loss / deviation - 1

        low, high = super()._landmarks()
        return [low, solve(past_peak, low, high), high]

    def _financing(self, face: float, terms: Terms) -> Financing:
        real = self._outcomes(face)
        debt, deviation = terms.debt or self._debt(face), real.deviation(real.debt)
        loan = self._loan(face, debt, real.mean(face - real.debt) + self.price_of_risk * deviation)
        is_risky = deviation > NEGLIGIBLE_RISK * debt
        return Financing(
            face=face,
            debt=debt,
            real_world_default_probability=real.default_probability,
            debt_return=real.mean(real.debt) / debt - 1,
            debt_risk=deviation / debt if is_risky else 0.0,
            debt_price_of_risk=self.price_of_risk if is_risky else None,
            **loan,
        )
