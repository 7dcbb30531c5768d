"""Today's credit curves, and the parts of a claim's price. Both work in every model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from backtest.analysis.maturity_slope import MaturitySlope, knots_of
from backtest.contracts.bond import Bond
from backtest.contracts.book import positions_of
from backtest.contracts.contract import Contract
from backtest.contracts.legs import Legs
from backtest.engines.parts import parts_of
from backtest.errors import InputError
from backtest.markets.market import Market
from backtest.pricing.accrual import Accrual
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

_STEP, _GAP = 1e-4, 1e-9
_SHORTEST, _MOST_TIMES = 1e-3, 10_000


def credit_curves(market: Market, times: ArrayLike, issuer: str | None = None) -> "pd.DataFrame":
    """Today's curves at `times`, in years, from the prices D of zero-recovery bonds (Capiński and Zastawniak, 3.1).

    The columns are `survival` G, `cumulative_hazard` Γ = −log G, `hazard` γ = Γ′, `density` γ·G,
    `credit_spread` Γ/T and the defaultable `forward_rate` −(log D)′. Rates are those just before each
    time, so a default on a set date shows in G and Γ but not in γ. G is D over the safe bond, which under an
    `intensity_loading` is the survival under that maturity's forward measure.
    """
    import pandas as pd

    try:
        maturities = np.atleast_1d(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        maturities = np.empty(0)
    if not (maturities.ndim == 1 and 0 < maturities.size <= _MOST_TIMES and (maturities >= _SHORTEST).all()):
        raise InputError(f"times: must be a list of 1 to {_MOST_TIMES:,} years, each at least {_SHORTEST}.")
    plan = Plan(Scenario(market, Bond(float(maturities.max()), issuer=issuer)))
    discount = plan.model.rates.curve

    def cumulative_hazard(maturity: float) -> float:
        if (price := plan.price_of(Bond(maturity, issuer=issuer))) < 1e-250:
            raise InputError(f"times: nobody survives {maturity:.4g} years in this market. Give earlier ones.")
        return float(-np.log(price) - discount.integral(maturity))

    cumulative = np.array([cumulative_hazard(maturity) for maturity in maturities])
    slopes = [MaturitySlope(maturity, knots_of(plan.model), _STEP) for maturity in maturities]
    hazard = np.maximum([slope.of([cumulative_hazard(each) for each in slope.maturities]) for slope in slopes], 0.0)
    curves = {
        "survival": np.exp(-cumulative),
        "cumulative_hazard": cumulative,
        "hazard": hazard,
        "density": hazard * np.exp(-cumulative),
        "credit_spread": cumulative / maturities,
        "forward_rate": hazard + discount.rate(maturities - _GAP),
    }
    return pd.DataFrame(curves, index=pd.Index(maturities, name="time"))


def premia(market: Market, claims: Contract | Mapping[str, Contract]) -> "pd.DataFrame":
    """Each claim's `price` and its parts (Bélanger, Shreve and Wong, Definition 3.1 and section 5.2).

    `no_default_price` values what is promised as if it were safe. `cash_flow_premium` values it with no
    recovery, and `recovery_premium` is the rest of the price. `recovery_ratio` is what a default now would
    leave, over the price, and `effective_spread` is one less that, times today's intensity. Those two are
    missing (pd.NA) where the price is zero, default has no intensity, or several names matter.
    """
    import pandas as pd

    named = claims if isinstance(claims, Mapping) else {"claim": claims}
    rows = {name: _parts(Plan(Scenario(market, claim))) for name, claim in named.items()}
    return pd.DataFrame(list(rows.values()), index=list(rows), dtype="Float64")


def _parts(plan: Plan) -> dict[str, Any]:
    credit, state, claim = plan.model.credit, plan.opening.state, plan.claim
    if not claim.is_sum_of_legs:
        raise InputError("claims: one is priced whole, so it has no promised part and no recovery part. Use price.")
    safe = promised = 0.0
    for units, position in positions_of(claim.contract):
        for part in parts_of(position, plan.pricing):
            payments = tuple(replace(payment, fate="lost") for payment in part.legs.payments)
            if not (legs := Legs(part.legs.trigger, payments, part.legs.running)).maturity:
                continue
            if_safe = plan.pricing.safe_pricer(payments).value(state)[0]
            if_safe += Accrual(legs, plan.model.rates.curve)(legs.maturity)
            is_safe = part.outlives_default and getattr(position, "defaultable", False) is False
            promised += units * (if_safe if is_safe else plan.pricing.pricer(legs).value(state)[0])
            safe += units * if_safe
    ratio = spread = None
    event = credit.default_event(*plan.issuers.names) if len(plan.issuers.names) == 1 else None
    if event is not None and abs(plan.price) > 1e-12 * claim.size:
        ratio = float(np.sum(claim.owed_after(state, credit.after(state, event)))) / plan.price
        spread = (1 - ratio) * float(np.sum(credit.intensities(state)[event]))
    return {
        "price": plan.price,
        "no_default_price": safe,
        "cash_flow_premium": promised,
        "recovery_premium": plan.price - promised,
        "recovery_ratio": ratio,
        "effective_spread": spread if credit.has_intensity else None,
    }
