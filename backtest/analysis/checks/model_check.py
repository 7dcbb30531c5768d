"""Tests a model against itself: its slopes against its prices, and its prices and dynamics against its paths."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from backtest.analysis.checks.model_paths import Sample, Total
from backtest.contracts.bond import Bond
from backtest.contracts.contract import Contract
from backtest.contracts.firm import Debt
from backtest.contracts.option import Put
from backtest.engines.marks import CLAIM
from backtest.engines.pricing import Pricing
from backtest.errors import InputError
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.numerics.arrays import Array
from backtest.pricing.state import State
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Run, Scenario
from backtest.simulation.user_errors import blaming_own
from backtest.spec import Years, spec

_FALSE_ALARM = 1e-5
"""For each comparison with the paths. A check makes a few dozen."""
_LIMIT = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2)
_STEPS = 48
_FEWEST_PATHS, _MOST_PATHS = 1000, 1_000_000
_SLOPE_ERROR = 2e-3
"""As a share of the largest slope. Prices from a grid or a table come this close."""
_STEP_ERROR = 0.01
"""The share of a drift, a variance or a hazard that may be lost to the length of a step."""


class _Comparison(NamedTuple):
    agrees: bool
    detail: str


@spec
class _Span:
    horizon: Years
    """The years over which the model is tested."""


def check_model(market: Market, *, horizon: float = 5.0, paths: int = 50_000, seed: int = 0) -> dict[str, int]:
    """Test the credit model of `market`, and raise `InputError` with each test that it fails.

    The tests are `slopes`, `default law`, `martingale` and `dynamics`. They run under the pricing measure,
    and see more the more paths default. Returns the number of comparisons that each one made.

    Args:
        market: A market with the model as its `credit`. With a stock, options are tested too.
        horizon: In years: near your longest maturity, as many slips only show there.
            A model of a firm is tested until its debt is due, if that is sooner.
        paths: How many are simulated.
        seed: Fixes the paths.
    """
    if not isinstance(market, Market) or market.credit is None:
        raise InputError("market: must be a Market with a credit model, such as Market(0.05, credit=MyCredit()).")
    run = Run(paths, _STEPS, seed)
    if not _FEWEST_PATHS <= (run.paths or 0) <= _MOST_PATHS:
        raise InputError(f"paths: must be from {_FEWEST_PATHS:,} to {_MOST_PATHS:,}, found {paths!r}.")
    with blaming_own(market.credit):
        plan = Plan(_scenario(_risk_neutral(market), _Span(horizon).horizon, run))
        sample = Sample(plan)
        tests = {
            "slopes": list(_slopes(plan, sample)),
            "default law": list(_default_law(plan, sample)),
            "martingale": list(_martingale(plan, sample)),
            "dynamics": list(_dynamics(plan.model, sample)),
        }
    failures = {
        test: next(each.detail for each in found if not each.agrees)
        for test, found in tests.items()
        if not all(each.agrees for each in found)
    }
    if failures:
        lines = "".join(f"\n- {test}: {detail}" for test, detail in failures.items())
        raise InputError(f"the {plan.model.label} model fails {len(failures)} of {len(tests)} tests.{lines}")
    return {test: len(found) for test, found in tests.items()}


def _risk_neutral(market: Market) -> Market:
    stock = market.stock and replace(market.stock, drift=None, heston=None, jumps=None)
    credit = market.credit and replace(market.credit, real_world_ratio=1.0)
    return replace(market, stock=stock, credit=credit, realized_recovery=None, short_rate=None)


def _scenario(market: Market, horizon: float, run: Run) -> Scenario:
    """Between them, the contracts use each kind of leg and each argument of `survival`."""
    pricing = Pricing(model := Model.of(market.without_files([])))
    credit, contracts = model.credit, dict[str, Contract]()
    if credit.firm_debt:
        horizon = min(horizon, credit.firm_debt[1])
    for name in credit.names:
        issuer, of = (name, f" of {name}") if len(credit.names) > 1 else (None, "")
        bond = Bond(horizon, issuer=issuer)
        contracts[f"a bond{of}"] = bond
        contracts[f"a bond{of} that recovers 40% of par"] = bond.but(recovery=0.4)
        where_priced: dict[str, Contract] = {
            f"a bond{of} that recovers 60% of its value": bond.but(recovery=0.6, recovery_of="market")
        }
        if model.stock and credit.stock_is_traded:
            where_priced[f"a put{of}"] = Put(model.stock.spot, horizon, issuer=issuer)
        contracts |= {name: each for name, each in where_priced.items() if pricing.refusal(each.legs()[0]) is None}
    if credit.firm_debt:
        contracts["the firm's debt"] = Debt()
    # The claim only sets the horizon.
    return Scenario(market, bond, instruments=contracts, run=run)


def _slopes(plan: Plan, sample: Sample) -> Iterator[_Comparison]:
    """Against central differences, on some paths that are alive halfway."""
    model, state = plan.model, sample.halfway
    if not state.size:
        return
    for factor in model.factors:
        values = state[factor]
        bump = 1e-4 * (np.ptp(values) or abs(values).max() or 1.0)
        for name, valuation in plan.instruments.valuations.items():
            if not valuation.parts or name == CLAIM:
                continue
            up, down = (valuation.priced(state.with_variables({factor: values + step})).value for step in (bump, -bump))
            wanted, found = np.broadcast_arrays((up - down) / (2 * bump), valuation.priced(state).slopes[factor])
            # A few paths may lie at a kink, such as a barrier or a floor of zero.
            typical = np.argsort(abs(found - wanted))[int(0.9 * found.size)]
            allowed = _SLOPE_ERROR * np.nanmax(abs(wanted)) + 1e-11 * valuation.size / bump
            yield _Comparison(
                abs(found - wanted)[typical] <= allowed,
                f"the slope of {name} to {factor} is {found[typical]:.5g} at time {state.time:.3g}, but its price "
                f"changes by {wanted[typical]:.5g} a unit. Mend the slope.",
            )


def _default_law(plan: Plan, sample: Sample) -> Iterator[_Comparison]:
    """An exact binomial test, which holds however rare default is."""
    from scipy.special import bdtr, bdtrc

    model = plan.model
    for place, name in enumerate(model.credit.names):
        for state in sample.states:
            time = float(state.time)
            bond = Bond(time, issuer=name if len(model.credit.names) > 1 else None)
            chance = 1 - plan.price_of(bond) / float(model.rates.curve.factor(0.0, time))
            count = np.count_nonzero(~state.defaults.alive(place))
            low, high = np.clip([chance - plan.accuracy, chance + plan.accuracy], 0.0, 1.0)
            tail = min(bdtr(count, state.size, low), bdtrc(count - 1, state.size, high) if count else 1.0)
            yield _Comparison(
                tail >= _FALSE_ALARM / 2,
                f"{name} defaults by time {time:.3g} on {count / state.size:.3%} of the paths, but prices give that a "
                f"chance of {chance:.3%}. Make the survival curve that of the intensity and its factors, or shorten "
                "`longest_step`.",
            )


def _martingale(plan: Plan, sample: Sample) -> Iterator[_Comparison]:
    """Holding gains nothing on average; nor does buying where a price is high and selling where it is low."""
    for name, row in plan.instruments.index.items():
        if name == CLAIM:
            continue
        gains, size = [each[row] for each in sample.gains], plan.instruments.valuations[name].size
        trades = {f"holding {name}": gains[-1] - gains[0]}
        for state, start, end in zip(sample.states, gains[1:], gains[2:], strict=False):
            alive = state.defaults.alive()
            if alive.any():
                side = np.sign(start - np.median(start[alive])) * alive
                trades[f"trading {name} on its price at time {state.time:.3g}"] = side * (end - start)
        for trade, gain in trades.items():
            yield _Comparison(
                abs(gain.mean()) <= _noise(gain, size) + plan.accuracy * size,
                f"{trade} gains {gain.mean():.4g} ± {gain.std() / np.sqrt(gain.size):.2g} on average, where it should "
                "gain nothing. The prices are not those of the paths.",
            )


def _dynamics(model: Model, sample: Sample) -> Iterator[_Comparison]:
    """What only the hedges and the attribution use."""
    yield from _typical_moves(model, sample.halfway)
    if model.credit.date_moves:  # Its prices also move on set dates, which no rate describes.
        return
    for what, source, totals in (
        ("change", "its drift", sample.changes),
        ("variance", "its volatility", sample.variances),
    ):
        for factor, total in totals.items():
            rounding = 1e-6 * abs(sample.states[0][factor]).mean()
            yield _agreement(total, rounding, f"the {what} of {factor}", source)
    if model.events and not model.credit.has_predictable_default:  # That has no intensity.
        yield _agreement(sample.events, 1.0, "the number of credit events", "the intensity")


def _agreement(total: Total, largest: float, what: str, source: str) -> _Comparison:
    gap = total.found - total.stated
    return _Comparison(
        abs(gap.mean()) <= _noise(gap, largest) + total.slack + _STEP_ERROR * abs(total.stated).mean(),
        f"{what} averages {total.found.mean():.4g} on the paths, but {source} gives {total.stated.mean():.4g}. "
        "Make the two agree, or shorten `longest_step`.",
    )


def _typical_moves(model: Model, state: State) -> Iterator[_Comparison]:
    for name, factor in model.factors.items():
        yield _Comparison(
            not np.any(np.equal(factor.typical_move_in(state), 0) & np.not_equal(factor.volatility_in(state), 0)),
            f"the typical move of {name} is zero, so no hedge would match its slope. Give its rough size.",
        )


def _noise(values: Array, largest: float) -> float:
    """How far their mean can be from zero by chance. The last term, Bernstein's, allows for rare losses."""
    return float(_LIMIT * values.std() / np.sqrt(values.size) + _LIMIT**2 * largest / (2 * values.size))
