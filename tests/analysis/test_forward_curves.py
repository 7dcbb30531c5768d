"""Defaultable forward curves and the drift condition (BSW sections 5.3 and 5.4)."""

from pathlib import Path

import numpy as np
import pytest

import backtest as bt
import scenarios
from strategies import Unhedged
from tests.markets.zoo import MARKETS

SHORT_RATE = {"speed": 0.1, "volatility": 0.01, "intensity_loading": -0.3}
MARKET = bt.Market(0.04, credit=bt.CIR(0.03, 0.4, 0.04, 0.12), short_rate=SHORT_RATE)
LATER = {"time": 1.0, "state": {"rate": 0.005, "intensity": 0.05}}
CONVENTIONS = ("market", "treasury", "par", "maturity")


def test_the_curves_at_a_flat_hazard():
    rate, hazard, recovery, years = 0.04, 0.1, 0.4, np.array([1.0, 4.0])
    curves = bt.forward_curves(bt.Market(rate, credit=bt.HazardCurve(hazard)), years + 2, recovery, time=2)
    alive, both = np.exp(-hazard * years), rate + hazard
    zero = np.exp(-both * years)
    treasury = rate + hazard * (1 - recovery) * alive / (recovery + (1 - recovery) * alive)
    par = (both - recovery * hazard) * zero / (zero + recovery * hazard / both * (1 - zero))
    expected = {"safe": rate, "no_recovery": both, "market": both - recovery * hazard, "treasury": treasury}
    for name, rates in (expected | {"par": par, "maturity": treasury}).items():
        assert curves[name].to_numpy() == pytest.approx(rates, abs=1e-8)


@pytest.mark.parametrize(("of", "term"), [("market", 0.0), ("treasury", 5.123893e-4), ("par", 1.622638e-3)])
def test_the_worked_figures(of, term):
    row = bt.check_drift(MARKET, [5], 0.4, of, **LATER).iloc[0]
    assert row["jump_drift"] == pytest.approx(term, abs=6e-10)
    assert abs(row["excess"]) < 1e-7


def test_the_volatility_and_drift_of_hull_and_white():
    market = bt.Market(0.04, credit=bt.HazardCurve(0.1), short_rate=SHORT_RATE | {"intensity_loading": 0.0})
    row = bt.check_drift(market, [5], 0.0).iloc[0]
    assert row["volatility"] == pytest.approx(0.01 * np.exp(-0.5))
    assert row["hjm_drift"] == pytest.approx(1e-4 * np.exp(-0.5) * (1 - np.exp(-0.5)) / 0.1)


@pytest.mark.parametrize(("of", "fires"), [("market", False), ("treasury", True), ("par", True)])
def test_the_drift_of_safe_bonds_is_an_arbitrage(of, fires):
    table = bt.check_drift(MARKET, [2, 5, 10], 0.4, of, drift="hjm", **LATER)
    assert (table["arbitrage"] == fires).all()
    mended = table["hjm_drift"] + table["jump_drift"]
    assert not bt.check_drift(MARKET, [2, 5, 10], 0.4, of, drift=mended, **LATER)["arbitrage"].any()


@pytest.mark.parametrize("of", CONVENTIONS)
@pytest.mark.parametrize(
    "name", ["piecewise", "function", "drop", "cir", "shifted cir", "ratings", "contagion", "clayton", "density"]
)
def test_the_condition_holds_on_a_path_of_each_model(name, of):
    issuer = "a" if name in ("contagion", "clayton") else None
    bond = bt.Bond(0.1, issuer=issuer)
    scenario = bt.Scenario(MARKETS[name], bond, run={"paths": 1, "steps": 2})
    if (name, of) == ("density", "market"):
        with pytest.raises(bt.InputError, match="on a grid"):
            bt.check_drift(scenario, [1.0], 0.4, of)
        return
    assert not bt.check_drift(scenario, [0.5, 2.5], 0.4, of, time=0.05, path=0, issuer=issuer)["arbitrage"].any()


def test_a_path_is_that_of_the_run():
    scenario = bt.Scenario(
        MARKET, bt.Bond(2, recovery=0.4), strategies={"none": Unhedged()}, run={"paths": 50, "steps": 4}
    )
    log = bt.run(scenario).path(7)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    curve = bt.forward_curves(scenario, 1.5 + nodes / 2, 0.4, time=1, path=7)["par"]
    assert np.exp(-curve @ weights / 2) == pytest.approx(log.loc[log["time"] == 1, "price_claim"].item(), abs=1e-8)


def test_a_replay_has_each_days_curves():
    scenario = scenarios.load(Path(__file__).parents[1] / "release/saved_replay_v1/scenario.toml")
    time = bt.run(scenario).path()["time"].iloc[3]
    curves = bt.forward_curves(scenario, [1.0, 3.0], 0.4, time=time)
    spreads = curves.sub(curves["safe"], axis=0)
    assert (spreads["no_recovery"] > 0).all()
    assert spreads["market"].to_numpy() == pytest.approx(0.6 * spreads["no_recovery"], abs=1e-7)
    with pytest.raises(bt.InputError, match="replay"):
        bt.check_drift(scenario, [1.0], 0.4)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"time": 1}, "the rate at time 1 is missing"),
        ({"time": 6}, "maturities: must be"),
        ({"time": -1}, "time: must be"),
        ({"state": {"intensty": 0.1}}, "intensity"),
        ({"state": {"intensity": -0.1}}, "at least 0"),
        ({"path": 0}, "a market alone has no paths"),
        ({"drift": [0.1, 0.2]}, "a number for each maturity"),
        ({"market": MARKETS["merton"], "maturities": [0.5]}, "no smooth survival curve"),
        ({"market": bt.Scenario(MARKET, bt.Bond(1), run={"paths": 2, "steps": 2}), "path": 0, "time": 0.4}, "is 0.5"),
        (
            {"market": bt.Scenario(MARKET, bt.Bond(1), run={"paths": 2, "default_at": 0.2}), "path": 0, "time": 1},
            "has defaulted",
        ),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(bt.InputError, match=reason):
        bt.check_drift(**{"market": MARKET, "maturities": [5], "recovery": 0.4} | keys)


def test_a_rate_just_after_a_knot_is_that_of_its_own_side():
    market = bt.Market([(1, 0.02), (3, 0.035)], credit=bt.HazardCurve([(1, 0.06), (4, 0.15)], [(2, 0.1)]))
    maturities, wanted = [1, 1.00005, 1.001, 2, 2.0001, 2.002], [0.08, *[0.0425 + 0.15] * 5]
    np.testing.assert_allclose(bt.forward_curves(market, maturities, 0.4)["no_recovery"], wanted, atol=1e-7)
    np.testing.assert_allclose(bt.credit_curves(market, maturities)["forward_rate"], wanted, atol=1e-7)


def test_a_drift_that_cannot_be_found_is_refused_and_is_no_arbitrage():
    names = {"a": {"hazard": 0.06}, "b": {"hazard": 0.1}}
    with pytest.raises(bt.InputError, match="degenerate"):
        bt.check_drift(bt.Market(0.03, credit=bt.Copula("gaussian", names, correlation=0.5)), [2], 0.4, issuer="a")
    stepped = bt.Market(0.03, credit=bt.HazardCurve([(1, 0.06), (4, 0.3)]))
    with pytest.raises(bt.InputError, match="knot too near"):
        bt.check_drift(stepped, [2], 0.4, time=0.99985)
    assert not bt.check_drift(stepped, [2], 0.4, time=1)["arbitrage"].any()
