"""Longer studies of early exercise: a published hedging table, and the bias of using rights on dates."""

import numpy as np
import pytest

import backtest as bt
from backtest.simulation.plan import Plan
from strategies import Delta
from tests.pricing.test_early_exercise import AFV, market
from tests.simulation.test_exercise import FULL, PUT

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(("drop", "published"), [(0.0, 1.195), (0.5, 2.421), (1.0, 3.38)])
def test_the_hedging_table_of_ayache_forsyth_and_vetzal(drop, published):
    """In today's money, for the holder, with the stock growing at the rate until default."""
    given = market(bt.StockLinked(0, 0.02, 1.2), drop, drift=0.05)
    terms = {"strategies": {"delta": Delta(["stock"])}, "paths": 200_000, "steps": 100, "attribution": True}
    parts = bt.run(given, AFV.but(bought=True), **terms).attribution().loc["delta", "mean"] * np.exp(-0.05 * 5)
    print(parts["default_carry"], parts["default_jump"])
    assert (parts["default_carry"], -parts["default_jump"]) == pytest.approx((published, published), rel=0.03)


@pytest.mark.parametrize(
    ("given", "claim"),
    [
        (market(0.1, 0.3, rate=0.1), PUT),
        (market(0.05, 0.5, dividend_yield=0.06), AFV.but(recovery=0.6, puts=[], maturity=3)),
    ],
)
def test_the_bias_of_few_dates_is_known_and_raises_no_alarm(given, claim):
    scenario = bt.Scenario(given, claim, **FULL).with_values({"run.paths": 100_000, "run.steps": 6})
    plan, result = Plan(scenario), bt.run(scenario)
    error, discount = result.summary().loc["full"], plan.model.rates.curve.factor(0.0, plan.horizon)
    assert abs(error["mean"]) > 8 * error["se"] and result.warnings == []
    wanted = plan.claim.exercise_bias(plan.calendar.dates) / discount
    assert abs(error["mean"]) == pytest.approx(wanted, abs=3.5 * error["se"])
