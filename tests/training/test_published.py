"""Trained hedges against exact optima and published results, and in every market."""

import numpy as np
import pytest

import backtest as bt
from backtest.simulation.clock import run_block
from backtest.simulation.plan import Plan
from strategies import Delta, Optimal
from tests.markets.test_every_pair import refusal
from tests.markets.zoo import MARKETS, built, contracts, issuer_of
from tests.training.exact import least_loss
from tests.training.problems import arbitrary, loss, put, trial

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(
    ("hazard", "using", "aversion"), [(0.0, ["stock"], 0.5), (0.1, ["stock"], 0.1), (0.1, ["stock", "bond"], 0.1)]
)
def test_it_reaches_the_least_loss_that_dynamic_programming_finds(hazard, using, aversion):
    result = bt.run(put(hazard, using, aversion), paths=1_000_000)
    least, found = least_loss(hazard, aversion, "bond" in using, result.price), loss(result)
    assert least - 4 * found["se"] < found["value"] < 1.01 * least + 4 * found["se"]


def test_cao_chen_hull_and_poulos():
    """The mean and the deviation of their cost are 108% and 38% of the price under delta, and 74% and 42% at best."""
    result = bt.run(
        bt.Market(0.0, bt.Stock(100.0, 0.2, drift=0.05)),
        bt.Call(100.0, 1 / 12),
        strategies={"best": Optimal(["stock"]), "delta": Delta(["stock"])},
        costs={"stock": 0.01},
        paths=200_000,
        steps=21,
        objective={"mean_std": 1.5},
    )
    table = 100 * result.summary() / result.price
    assert (-table["mean"]["delta"], table["std"]["delta"]) == pytest.approx((108, 38), abs=1)
    assert table["objective"]["best"] + 4 * table["objective_se"]["best"] < 74 + 1.5 * 42


@pytest.mark.parametrize(("level", "theirs"), [(0.5, 1.94), (0.99, 3.49)])
def test_buehler_gonon_teichmann_and_wood(level, theirs):
    """A call of twice the life stands in for their variance swap."""
    heston, month = {"speed": 1.0, "level": 0.04, "volatility": 2.0, "correlation": -0.7}, 30 / 365
    result = bt.run(
        bt.Market(0.0, bt.Stock(100.0, 0.2, heston=heston)),
        bt.Call(100.0, month),
        instruments={"option": bt.Call(100.0, 2 * month)},
        strategies={"best": Optimal(["stock", "option"])},
        paths=200_000,
        steps=30,
        objective={"es": level},
    )
    assert result.price == pytest.approx(1.69, abs=0.005)
    assert result.price < loss(result)["indifference_price"] < theirs - 4 * loss(result)["se"]
    assert trial(result)["passed"]


def check_in(name, claim, instrument):
    model = built(name)
    terms, using = contracts(issuer_of(model)), ["stock", "other"] if model.credit.stock_is_traded else ["other"]
    scenario = bt.Scenario(
        MARKETS[name],
        terms[claim],
        instruments={"other": terms[instrument]},
        strategies={"best": Optimal(using, iterations=200, training_paths=10_000)},
        costs=dict.fromkeys(using, 0.01),
        run={"paths": 1000, "steps": 10, "objective": {"mean_std": 1.0}},
    )
    fixed, rehearsal, batch = arbitrary(scenario)
    errors = run_block(Plan(fixed), 0).columns["error:best"]
    np.testing.assert_allclose(rehearsal.play(batch), errors, rtol=1e-4, atol=1e-3)
    result = bt.run(scenario)
    assert result.passed
    assert trial(result)["loss"] <= trial(result)["plain_losses"]["the model's hedge"] + 1e-9


@pytest.mark.parametrize("name", MARKETS)
def test_in_every_market_it_agrees_with_the_ledger_and_beats_the_models_hedge(name):
    check_in(name, "bond, par" if refusal(name, "call") else "call", "cds")


@pytest.mark.parametrize("contract", contracts())
def test_so_it_does_with_every_contract(contract):
    market = next(name for name in ("piecewise", *MARKETS) if not refusal(name, contract))
    check_in(market, contract, "bond")
    check_in(market, "bond, par", contract)
