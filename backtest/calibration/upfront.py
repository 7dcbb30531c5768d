"""The market's conversion between a standard contract's quoted spread and its upfront."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.calibration.discount import RateLike, discount_curve
from backtest.calibration.implied_hazard import MAX_HAZARD, in_bp, in_percent, solve_hazard, unreachable
from backtest.calibration.weights import SurvivalWeights, written_today
from backtest.contracts.imm_dates import settlement_date
from backtest.contracts.standard_cds import StandardCDS
from backtest.errors import InputError


@dataclass(frozen=True)
class Upfront:
    """A standard contract's quote in both forms. Amounts are paid by the buyer at settlement."""

    spread: float
    clean_upfront: float
    accrued: float
    """Handed back by the seller, since the buyer pays the first premium in full."""
    cash_upfront: float
    """The clean upfront less the accrued: what changes hands."""
    clean_price: float
    """Per 100, like a bond's: 100 less the clean upfront in points."""
    hazard: float
    """The flat hazard rate that links the two forms."""
    accrued_days: int
    settlement: datetime.date
    maturity: datetime.date


class UpfrontConverter:
    """Converts through the flat hazard rate at which a contract paying the quoted spread has no upfront.

    Example:

        swap = bt.StandardCDS("2029-06-20", coupon=0.01, recovery=0.4, notional=1e7, date="2024-05-03")
        UpfrontConverter(swap, rate=0.03).from_spread(0.02).cash_upfront
    """

    def __init__(self, contract: StandardCDS, rate: RateLike) -> None:
        if contract.recovery == 1:
            raise InputError("recovery: at 100% protection is worthless and has no spread. Give less than 1.")
        discount = discount_curve(rate)
        free, unit = (contract.but(coupon=coupon, notional=1.0) for coupon in (0.0, 1.0))
        steep = np.array([1 / 128, 1 / 64, 1 / 32])
        self._free, self._unit = (
            SurvivalWeights(written_today(swap, discount), discount, steep) for swap in (free, unit)
        )
        self._to_settlement, self._unit_accrued = free.price_of(1.0, discount), unit.accrued
        self._dates = contract.accrued_days, settlement_date(contract.trade_date), contract.maturity_date
        self.contract = contract

    def from_spread(self, spread: float) -> Upfront:
        return self._matching("spread", spread, self._spread, in_bp)

    def from_upfront(self, upfront: float) -> Upfront:
        """`upfront` is clean, and a fraction of the notional: 0.04 is 4 points."""
        return self._matching("upfront", upfront, self._upfront, in_percent)

    def _legs(self, hazard: float) -> tuple[float, float]:
        """Protection, and a unit coupon without its accrued part, in money of the settlement date."""
        protection, net = (
            swap.price(lambda time: hazard * time) / self._to_settlement for swap in (self._free, self._unit)
        )
        return protection, protection - net - self._unit_accrued

    def _spread(self, hazard: float) -> float:
        protection, annuity = self._legs(hazard)
        return protection / max(annuity, 1e-12) if hazard else 0.0

    def _upfront(self, hazard: float) -> float:
        protection, annuity = self._legs(hazard)
        return protection - self.contract.coupon * annuity

    def _matching(
        self, name: str, quote: float, implied: Callable[[float], float], show: Callable[[float], str]
    ) -> Upfront:
        if not np.isfinite(quote):
            raise InputError(f"{name}: must be a number, found {quote}.")
        hazard = solve_hazard(lambda hazard: implied(hazard) - quote)
        if hazard is None:
            raise unreachable(f"the {name}", quote, implied(0.0), implied(MAX_HAZARD), show)
        upfront, notional = self._upfront(hazard), self.contract.notional
        clean, accrued = upfront * notional, self._unit_accrued * self.contract.coupon * notional
        amounts = clean, accrued, clean - accrued, 100 * (1 - upfront)
        return Upfront(self._spread(hazard), *amounts, hazard, *self._dates)
