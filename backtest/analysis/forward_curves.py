"""Defaultable forward curves, and the drift that keeps them free of arbitrage (BSW sections 5.3 and 5.4)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from backtest.analysis.maturity_slope import ONE_SIDED, MaturitySlope, knots_of
from backtest.analysis.moment import Moment, moment_of
from backtest.contracts.bond import Bond
from backtest.engines.marks import Marks
from backtest.engines.valuation import ContractValuation
from backtest.errors import InputError
from backtest.markets.credit.copula import CopulaProcess
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.market import Market
from backtest.numerics.arrays import Array
from backtest.numerics.copulas import Gaussian
from backtest.pricing.state import State
from backtest.simulation.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

RecoveryOf = Literal["par", "treasury", "market", "maturity"]
_CONVENTIONS: tuple[RecoveryOf, ...] = ("market", "treasury", "par", "maturity")
_MOST_MATURITIES, _NEAREST = 1000, 0.005
_MATURITY_STEP, _TIME_STEP, _FACTOR_STEP = 1e-3, 1e-4, 1e-3
_ALLOWED, _ALLOWED_SHARE = 1e-6, 1e-4


def forward_curves(
    market: Market | Scenario,
    maturities: ArrayLike,
    recovery: float,
    *,
    time: float = 0.0,
    path: int | None = None,
    state: Mapping[str, Any] | None = None,
    issuer: str | None = None,
) -> "pd.DataFrame":
    """The forward rates −∂ log(price)/∂maturity of zero-coupon bonds, just before each of the `maturities`.

    The columns are `safe`, `no_recovery`, and one for a `recovery` of each of `market`, `treasury`, `par` and
    `maturity`. One that the model cannot price is left out.

    Args:
        market: The market; or a `Scenario`, which `path` needs.
        maturities: In years from today.
        recovery: The fraction recovered at default.
        time: The date of the curves, in years.
        path: The number of a path of the scenario's run, on which `time` is a date. A replay has the path 0.
        state: In place of `path`: the factors at `time`, such as {"rate": 0.005, "intensity": 0.05}.
        issuer: Whose bonds, where the market has several names.
    """
    import pandas as pd

    ends = _maturities(maturities, time)
    longest = Bond(float(ends.max()), recovery=recovery, issuer=issuer)
    moment = moment_of(market, longest, time, path, state)
    bonds = {"safe": Bond(longest.maturity, defaultable=False), "no_recovery": longest.but(recovery=0.0)}
    bonds |= {of: longest.but(recovery_of=of) for of in _CONVENTIONS}
    slopes = [MaturitySlope(end, knots_of(moment.pricing.model), _MATURITY_STEP) for end in ends]
    curves = {
        name: [-slope.of([np.log(_Zero(moment, bond, each).price) for each in slope.maturities]) for slope in slopes]
        for name, bond in bonds.items()
        if moment.pricing.refusal(bond.legs()[0]) is None
    }
    return pd.DataFrame(curves, index=pd.Index(ends, name="maturity"))


def check_drift(
    market: Market | Scenario,
    maturities: ArrayLike,
    recovery: float,
    recovery_of: RecoveryOf = "par",
    *,
    drift: ArrayLike | Literal["model", "hjm"] = "model",
    time: float = 0.0,
    path: int | None = None,
    state: Mapping[str, Any] | None = None,
    issuer: str | None = None,
) -> "pd.DataFrame":
    """Whether a drift α of the defaultable forward rate g, with dg = α dt + ν dW, leaves an arbitrage.

    There is none only if α = ν·∫ν + λ·∂ρ/∂T, where ρ is what a default leaves over the price before it. The columns
    are `forward` g, `volatility` |ν|, `hjm_drift` ν·∫ν, `jump_drift` λ·∂ρ/∂T (summed over all credit events), the
    `drift` that is checked, its `excess` over the sum of those two, and `arbitrage`.

    `drift` is the "model"'s own, found by Itô's formula; "hjm", that of safe bonds, ν·∫ν; or your own number for each
    maturity. The other arguments are those of `forward_curves`.
    """
    import pandas as pd

    if isinstance(market, Scenario) and market.history:
        raise InputError("history: a replay's curves are recorded, and have no drift to check. Pass a market.")
    ends = _maturities(maturities, time)
    bond = Bond(float(ends.max()), recovery=recovery, recovery_of=recovery_of, issuer=issuer)
    moment = moment_of(market, bond, time, path, state)
    model = moment.pricing.model
    if not isinstance(model.credit, SurvivalProcess) or not model.credit.has_intensity:
        raise InputError(
            f"the {model.label} model gives no smooth survival curve to take the drift of. "
            "Use a model of the intensity, such as cir."
        )
    if not time and isinstance(model.credit, CopulaProcess) and isinstance(model.credit.family, Gaussian):
        raise InputError("time: under the Gaussian copula a default at time zero is degenerate. Give a later time.")
    if model.credit.why_no_survival(bond.legs()[0].at_risk):
        raise InputError(
            f"recovery_of: the {model.label} model prices a recovery of {recovery_of} on a grid, which is too coarse "
            "for a drift. Choose another."
        )
    table = pd.DataFrame([_terms(moment, bond, end) for end in ends], index=pd.Index(ends, name="maturity"))
    allowed = _ALLOWED + _ALLOWED_SHARE * (table["hjm_drift"].abs() + table["jump_drift"].abs())
    if isinstance(drift, str) and drift == "model":
        again = np.array([_terms(moment, bond, end, coarser=2.0)["drift"] for end in ends])
        if (abs(again - table["drift"]) > allowed).any():
            raise InputError(f"time: the curves have a knot too near {time:g} to find their drift. Move it by a week.")
    else:
        table["drift"] = table["hjm_drift"] if isinstance(drift, str) and drift == "hjm" else _given(drift, ends.size)
    table["excess"] = table["drift"] - table["hjm_drift"] - table["jump_drift"]
    return table.assign(arbitrage=table["excess"].abs() > allowed)


class _Zero:
    """A zero-coupon bond at one moment. All that it gives is of the log of its price."""

    def __init__(self, moment: Moment, bond: Bond, maturity: float) -> None:
        self.state, self.model = moment.state, moment.pricing.model
        self.valuation = ContractValuation(bond.but(maturity=maturity), moment.pricing)
        self.price = float(self.valuation.priced(self.state).value[0])
        if self.price < 1e-250:
            raise InputError(f"maturities: nobody survives {maturity:.4g} years in this market. Give earlier ones.")

    def slopes(self, state: State) -> Array:
        value, slopes = self.valuation.priced(state)
        return np.array([slopes[factor][0] / value[0] for factor in self.model.factors])

    def jumps(self) -> float:
        """What credit events are expected to add in a year, as a share of the price."""
        jumps = Marks(self.model, {"bond": self.valuation}, self.state).risk("bond").jumps
        rates = self.model.credit.intensities(self.state)
        return float(sum(np.sum(rates[event] * jumps[event]) for event in self.model.events)) / self.price

    def drift(self, covariance: Array, years: float) -> float:
        """Between events, by Itô's formula. The steps go upwards only, as a factor may be at its lowest."""
        state = self.state
        later = [self.valuation.priced(state.but(time=state.time + k * years)).value[0] for k in range(3)]
        drift, slopes = -ONE_SIDED @ np.log(later) / years, self.slopes(state)
        for slope, row, (name, factor) in zip(slopes, covariance, self.model.factors.items(), strict=True):
            drift += slope * np.sum(factor.drift_in(state))
            if step := _FACTOR_STEP * np.sqrt(row[list(self.model.factors).index(name)]):
                moved = [self.slopes(state.with_variables({name: state[name] + k * step})) for k in range(3)]
                drift -= ONE_SIDED @ moved @ row / (2 * step)
        return float(drift)


def _terms(moment: Moment, bond: Bond, maturity: float, coarser: float = 1.0) -> dict[str, float]:
    model, state = moment.pricing.model, moment.state
    sizes = np.array([np.sum(factor.volatility_in(state)) for factor in model.factors.values()])
    between = [[1.0 if a == b else model.correlations.between(a, b) for a in model.factors] for b in model.factors]
    covariance = np.outer(sizes, sizes) * np.reshape(between, (sizes.size, sizes.size))
    to_maturity = MaturitySlope(maturity, knots_of(model), coarser * _MATURITY_STEP)
    zeros = [_Zero(moment, bond, each) for each in to_maturity.maturities]
    slopes = [zero.slopes(state) for zero in zeros]
    loadings = to_maturity.of(slopes)
    return {
        "forward": -to_maturity.of([np.log(zero.price) for zero in zeros]),
        "volatility": np.sqrt(max(loadings @ covariance @ loadings, 0.0)),
        "hjm_drift": to_maturity.of([each @ covariance @ each / 2 for each in slopes]),
        "jump_drift": to_maturity.of([zero.jumps() for zero in zeros]),
        "drift": -to_maturity.of([zero.drift(covariance, coarser * _TIME_STEP) for zero in zeros]),
    }


def _numbers(given: Any) -> Array:
    try:
        return np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        return np.empty(0)


def _maturities(given: ArrayLike, time: float) -> Array:
    if isinstance(time, bool) or not isinstance(time, int | float | np.number) or not 0 <= time < 100:
        raise InputError(f"time: must be years from 0 to 100, found {time!r}.")
    ends = _numbers(given)
    if not (ends.ndim == 1 and 0 < ends.size <= _MOST_MATURITIES and ((ends >= time + _NEAREST) & (ends <= 100)).all()):
        raise InputError(
            f"maturities: must be a list of 1 to {_MOST_MATURITIES:,} years from today, each between "
            f"{time + _NEAREST:g} and 100, found {given!r:.60}."
        )
    return ends


def _given(drift: Any, count: int) -> Array:
    drifts = _numbers(drift)
    if drifts.shape != (count,) or not np.isfinite(drifts).all():
        raise InputError(f'drift: must be "model", "hjm" or a number for each maturity ({count}), found {drift!r:.60}.')
    return drifts
