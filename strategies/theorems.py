"""The hedging theorems, each written as its source states it. All give the holdings of `Replicate`.

CZ is Capiński and Zastawniak, Credit Risk (2017). In its notation D is the zero-recovery bond, B the
risk-free bond, and V_α, V_β are the Black–Scholes values of e^(−Γ(T)) and of the claim, with stock holdings
α_S and β_S. Before default, e^Γ·V_α is the bond's price and e^Γ·α_S its slope, and likewise for β; the
factor e^Γ is kept with them below. The risk-free holding φ_B is what the ledger leaves in cash.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtest.contracts.bond import Bond
from backtest.contracts.book import positions_of
from backtest.contracts.convertible import Convertible
from backtest.contracts.rights import has_rights
from backtest.contracts.swap import CDS
from backtest.engines.marks import CLAIM, STOCK
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.simulation.strategy import Holdings, Rule
from backtest.simulation.view import View
from backtest.spec import spec
from strategies.matching import Matching, Replicate


def theorem_4_11(view: View, bond: str) -> Holdings:
    """CZ Theorem 4.11, for a claim worth h(τ) at T:  φ_D(t) = e^(Γ(T) − Γ(t))·(J(t) − h(t)).

    Before default the bond is worth B·e^(Γ(t) − Γ(T)), which gives the first factor.
    """
    B = _safe_bond(view, bond)
    J, h = view.value() / B, view.value_after() / B
    return {bond: _ratio(B, view.value(bond)) * (J - h)}


def theorem_6_16(view: View, bond: str) -> Holdings:
    """CZ Theorem 6.16, for X·1{T < τ}:  φ_D = V_β/V_α (6.7)  and  φ_S = e^Γ·(β_S − φ_D·α_S) (6.11)."""
    V_alpha, alpha_S = view.value(bond), view.slope(bond)
    V_beta, beta_S = view.value(), view.slope()
    phi_D = _ratio(V_beta, V_alpha)
    return {bond: phi_D, STOCK: beta_S - phi_D * alpha_S}


def theorem_6_20(view: View, bond: str) -> Holdings:
    """CZ Theorem 6.20, for a claim worth h(τ) at T:  φ_D = e^(−r(T−t))·(J − h)/(e^Γ·V_α),  φ_S as in 6.16."""
    B = _safe_bond(view, bond)
    J, h = view.value() / B, view.value_after() / B
    V_alpha, alpha_S, beta_S = view.value(bond), view.slope(bond), view.slope()
    phi_D = _ratio(B * (J - h), V_alpha)
    return {bond: phi_D, STOCK: beta_S - phi_D * alpha_S}


def theorem_6_21(view: View, bond: str) -> Holdings:
    """CZ Theorem 6.21, for η(τ) paid at τ:  φ_D = (V_β − ∫₀ᵗ e^(r(t−u))·η·f du − e^(−Γ)·η)/V_α,  φ_S as in 6.16.

    By Corollary 6.22, e^Γ times the first two terms is the claim's pre-default value.
    """
    pre_default_value, eta = view.value(), view.value_after()
    V_alpha, alpha_S, beta_S = view.value(bond), view.slope(bond), view.slope()
    phi_D = _ratio(pre_default_value - eta, V_alpha)
    return {bond: phi_D, STOCK: beta_S - phi_D * alpha_S}


def two_cds(view: View, first: str, second: str) -> Holdings:
    """Jeanblanc (2009), last section:  Σ φⁱ·(δⁱ − Sⁱ) = Z − y  and  Σ φⁱ·ζⁱ = ζ,  by Cramer's rule.

    Each ζ is a slope times the factor's volatility, which cancels.
    """
    (factor,) = view.factors
    Z, y, zeta = view.value_after(), view.value(), view.slope(CLAIM, factor)
    gain_1, gain_2 = (view.value_after(swap) - view.value(swap) for swap in (first, second))
    zeta_1, zeta_2 = view.slope(first, factor), view.slope(second, factor)
    determinant = gain_1 * zeta_2 - gain_2 * zeta_1
    return {
        first: _ratio((Z - y) * zeta_2 - gain_2 * zeta, determinant),
        second: _ratio(gain_1 * zeta - (Z - y) * zeta_1, determinant),
    }


def _safe_bond(view: View, bond: str) -> Array:
    """The price of a safe unit that is due with `bond`."""
    return view.discount(view.contract(bond).legs()[0].maturity)


def _ratio(top: Array, bottom: Array) -> Array:
    """Zero after default, where the theorems leave the holding of a worthless instrument free."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(bottom.shape), where=abs(bottom) > 1e-90))


_FORMULAS: dict[str, Callable[..., Holdings]] = {
    "4.11": theorem_4_11,
    "6.16": theorem_6_16,
    "6.20": theorem_6_20,
    "6.21": theorem_6_21,
    "two-cds": two_cds,
}


@dataclass(frozen=True)
class _Formula:
    name: str
    instruments: tuple[str, ...]

    def holdings(self, view: View) -> Holdings:
        """The theorems replicate the claim, which hedges one that was sold."""
        replicating = _FORMULAS[self.name](view, *self.instruments) or {}
        return {name: -view.holding(CLAIM) * np.asarray(units) for name, units in replicating.items()}


@spec
class Theorem(Matching):
    """The textbook formula for this claim and model.

    Example:

        Theorem(using=["stock", "bond"], name="6.16")
    """

    name: Literal["4.11", "6.16", "6.20", "6.21", "two-cds"] | None = None
    """Which theorem. By default, the most specific one whose assumptions hold."""

    def check(self, opening: View) -> None:
        self.rule(opening)
        Replicate(self.using).check(opening)

    def rule(self, opening: View) -> Rule:
        unmet = _unmet_assumptions(opening, self.using)
        for name in (self.name,) if self.name else ("4.11", "6.16", "6.21", "6.20", "two-cds"):
            if unmet[name] is None:
                if self.limits:  # The formulas know no limits, and the solver agrees with them where none binds.
                    return Replicate(self.using, limits=self.limits)
                return _Formula(name, tuple(instrument for instrument in self.using if instrument != STOCK))
        closest = self.name or ("6.20" if STOCK in self.using else "4.11" if len(self.using) == 1 else "two-cds")
        raise InputError(
            f"theorem {closest} does not apply: it needs {unmet[closest]}. Use replicate, which is general."
        )


def _has_rights(view: View) -> bool:
    return any(has_rights(each) for _, each in positions_of(view.contract()))


def _unmet_assumptions(view: View, using: tuple[str, ...]) -> dict[str, str | None]:
    """For each theorem, the first of its assumptions that fails."""
    legs, hedges = view.contract().legs(), [name for name in using if name != STOCK]
    bond = view.contract(hedges[0]) if len(hedges) == 1 else None
    is_zero_bond = isinstance(bond, Bond) and not (bond.coupon or bond.recovery or has_rights(bond))
    has_one_event = len(view.events) == 1
    one_name = {"one issuer, whose default comes as a surprise": has_one_event}
    is_hazard_known = set(view.factors) <= {STOCK} and not any(
        view.slope(name, factor).any() for name in hedges if is_zero_bond for factor in view.factors
    )
    on_stock = any(part.uses_stock for part in legs) or any(
        view.slope(CLAIM, factor).any() for factor in view.factors if _has_rights(view)
    )
    is_stock_plain = view.factors == (STOCK,) and not (STOCK in using and has_one_event and view.jump(STOCK).any())
    chapter_6 = one_name | {
        "the stock and a zero-coupon bond without recovery in `using`": is_zero_bond and STOCK in using,
        "a stock that is the only factor and does not drop at default": is_stock_plain,
    }
    pays_before_default = any(part.running or any(payment.amount for payment in part.payments) for part in legs)
    swaps = [name for name in hedges if isinstance(view.contract(name), CDS)]
    recovers = any(part.recovers or part.kept for part in legs) or any(  # A convertible's holder takes the shares.
        isinstance(each, Convertible) and each.ratio for _, each in positions_of(view.contract())
    )
    assumptions = {
        "4.11": {
            **one_name,
            "the hazard-curve model, with a known rate": is_hazard_known,
            "a zero-coupon bond without recovery, alone, in `using`": is_zero_bond and STOCK not in using,
            "a claim that does not depend on the stock": not on_stock,
        },
        "6.16": {**chapter_6, "a claim without recovery": not recovers},
        "6.20": chapter_6,
        "6.21": {**chapter_6, "a claim that pays only at default": not pays_before_default},
        "two-cds": {
            **one_name,
            "exactly two CDS in `using`": len(using) == len(swaps) == 2,
            "a model with one diffusing factor": len(view.factors) == 1,
        },
    }
    return {
        name: next((what for what, holds in needs.items() if not holds), None) for name, needs in assumptions.items()
    }
