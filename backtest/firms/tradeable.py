"""Firms whose assets can be traded, so that debt and equity have risk-neutral prices."""

import math
from abc import abstractmethod

from backtest.firms.financing import NEGLIGIBLE_AMOUNT, Financing, return_figures
from backtest.firms.firm import Firm, Terms
from backtest.firms.outcomes import Outcomes


class TradeableFirm(Firm):
    """A model supplies the outcomes under each measure, and every figure follows from them."""

    @abstractmethod
    def _risk_neutral(self, face: float) -> Outcomes: ...

    @abstractmethod
    def _real_world(self, face: float) -> Outcomes | None:
        """None if the firm was given no real-world parameter."""

    def _equity_swing(self, face: float) -> float | None:
        """The equity's instantaneous volatility, in money."""
        return None

    def _bankruptcy_cost(self, neutral: Outcomes) -> float:
        return 0.0

    def _interest_forgone(self) -> float:
        """Today's value of the interest that the assets fail to earn."""
        return 0.0

    def _debt(self, face: float) -> float:
        neutral = self._risk_neutral(face)
        return neutral.mean(neutral.debt) / self._growth

    def _equity(self, face: float) -> float:
        neutral = self._risk_neutral(face)
        return neutral.mean(neutral.equity) / self._growth

    def _financing(self, face: float, terms: Terms) -> Financing:
        neutral, growth = self._risk_neutral(face), self._growth
        debt = terms.debt or neutral.mean(neutral.debt) / growth
        equity = terms.equity or neutral.mean(neutral.equity) / growth
        cost, forgone = self._bankruptcy_cost(neutral), self._interest_forgone()
        # Debt and equity are worth less than the assets by these two. Whoever pays for the rest bears them.
        overpaid = {
            "debt": cost + forgone if terms.equity else 0.0,
            "equity": cost + forgone if terms.debt else 0.0,
            "assets": forgone,
        }
        paid = {
            "debt": self.assets - equity if terms.equity else debt,
            "equity": self.assets - debt if terms.debt else equity,
            "assets": self.assets,
        }
        shortfall = neutral.mean(face - neutral.debt) - overpaid["debt"] * growth
        figures = self._loan(face, paid["debt"], shortfall)
        if equity > NEGLIGIBLE_AMOUNT and (swing := self._equity_swing(face)) is not None:
            figures["equity_volatility"] = swing / equity
        if real := self._real_world(face):
            figures["real_world_default_probability"] = real.default_probability
            for claim in paid:
                figures |= return_figures(claim, real, neutral, paid[claim], overpaid[claim] * growth)
            if figures.get("debt_risk") and figures.get("equity_risk"):
                figures["correlation"] = real.correlation(real.debt, real.equity)
        # A return on next to nothing can overflow.
        figures |= {key: None for key, figure in figures.items() if figure == math.inf}
        return Financing(
            face=face,
            debt=debt,
            equity=equity,
            equity_paid=paid["equity"],
            bankruptcy_cost=cost,
            default_probability=neutral.default_probability,
            **figures,
        )
