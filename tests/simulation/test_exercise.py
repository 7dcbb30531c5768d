"""Rights on the clock: what they pay, how paths end, and what becomes of the hedge."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import scenarios
from strategies import Delta, MinVariance, Neutral, Replicate, Static, Theorem, Unhedged
from tests.pricing.test_early_exercise import AFV, american, market

PUT = american(bt.Put, 110, 1)
FULL = {"instruments": {"cds": bt.CDS(5, "par", 0.4)}, "strategies": {"full": Replicate(["stock", "cds"])}}
NONE = {"strategies": {"none": Unhedged()}}


def first(result, ending, strategy=None):
    outcomes = result.outcomes(strategy)
    return int(outcomes.index[outcomes["ending"] == ending][0])


def assert_sound(result):
    assert [check for check in result.checks().itertuples() if check.passed is False] == []
    assert result.attribution().xs("unexplained", level="part")["rms"].max() < 1e-7


def test_each_ending_pays_what_the_terms_say():
    bond = AFV.but(recovery=0.3, calls=[{"start": 2, "end": 4, "price": 110}])
    result = bt.run(market(0.05, 0.7), bond, paths=2000, steps=10, **NONE)
    outcomes, endings = result.outcomes(), result.to_dict()["endings"]
    assert endings == pytest.approx(outcomes["ending"].value_counts(normalize=True).to_dict())
    for ending in ("called", "put", "converted", "defaulted", "matured"):
        log = result.path(index := first(result, ending))
        last = log[log["flow_claim"] > 0].iloc[-1]
        stock, time = last["price_stock"], last["time"]
        wanted = {"put": [109], "converted": [stock], "defaulted": [max(stock, 30)], "matured": [104]}
        assert last["flow_claim"] in map(pytest.approx, wanted.get(ending, [stock, 114, max(stock, 110) + 4]))
        assert time == pytest.approx(outcomes["end_time"][index]) and not log["price_claim"][last.name :].any()
        assert last["exercise"] == ("" if ending in ("defaulted", "matured") else f"claim {ending}")
        assert set(log["flow_claim"][: last.name]) <= {0, 4} or np.allclose(log["flow_claim"][: last.name].max(), 4)


@pytest.mark.parametrize("bought", [None, True])
def test_replication_of_a_convertible_is_fair_and_converges(bought):
    errors = []
    for steps in (20, 80):
        result = bt.run(market(drop=1.0), AFV.but(bought=bought), paths=4000, steps=steps, attribution=True, **FULL)
        errors.append(result.summary().loc["full"])
        assert_sound(result)
    assert abs(errors[1]["mean"]) < 3.5 * errors[1]["se"]
    assert 1.6 < errors[0]["rmse"] / errors[1]["rmse"] < 2.4


def test_the_bias_of_few_dates_raises_no_alarm():
    result = bt.run(market(0.1, 0.3, rate=0.1), PUT, paths=30_000, steps=4, **FULL)
    error = result.summary().loc["full"]
    assert error["mean"] > 8 * error["se"] and result.warnings == []


def test_the_martingale_check_still_finds_a_wrong_payment(monkeypatch):
    from backtest.engines.exercise import RightsValuation

    right = RightsValuation.scheduled_cash
    monkeypatch.setattr(RightsValuation, "scheduled_cash", lambda self, state: 1.02 * right(self, state))
    assert "martingale check failed" in bt.run(market(0.1, 0.3), PUT, paths=4000, steps=50, **FULL).warnings[0]


def test_every_hedge_is_closed_when_the_market_says():
    strategies = {
        "static": Static({"stock": -0.5}),
        "slow": Delta(["stock"], every=7, band=0.3, limits={"stock": (-1, -0.1)}),
        "late": Replicate(["stock", "cds"], delay=0.3),
        "wrong": Replicate(["stock", "cds"], belief={"stock": {"volatility": 0.6}}),
        "least": MinVariance(["stock"]),
    }
    terms = {"paths": 300, "steps": 20, "costs": {"stock": 0.01}, "attribution": True}
    result = bt.run(market(0.3, 0.5), PUT, instruments=FULL["instruments"], strategies=strategies, **terms)
    assert_sound(result)
    outcomes = result.outcomes("wrong")
    alone = bt.run(market(0.3, 0.5), PUT, instruments=FULL["instruments"], **terms, **NONE).outcomes()
    pd.testing.assert_series_equal(outcomes["end_time"], alone["end_time"])
    at_default = outcomes["end_time"] == outcomes["default_time"]
    for chosen in (at_default, ~at_default & (outcomes["ending"] == "exercised")):
        log = result.path(int(outcomes.index[chosen][0]))
        start = log.index[log["exercise"] == "claim exercised"][0]
        assert log["flow_claim"][start] == pytest.approx(110 - log["price_stock"][start])
        assert not log.loc[start:, ["holding_stock", "holding_cds"]].any(axis=None)
        assert log["holding_stock"][start - 5 : start].all()


def test_a_holder_exercises_just_before_a_set_date():
    given, call = market(bt.HazardCurve(default_dates=[(0.45, 0.3)])), american(bt.Call, 60, 1, True)
    result = bt.run(given, call, paths=2000, steps=4, attribution=True, **NONE)
    assert_sound(result)
    assert result.to_dict()["endings"]["exercised"] > 0.99
    assert result.price == pytest.approx(100 - 60 * np.exp(-0.05 * 0.45), abs=1e-3)


def test_an_american_put_as_a_hedge_rolled_or_not():
    hedges = {"put": american(bt.Put, 60, 1), "rolled": american(bt.Put, 60, 0.5, roll=0.25)}
    strategies = {name: Replicate(["stock", name]) for name in hedges} | {"kept": Static({"rolled": 1})}
    terms = {"instruments": hedges, "strategies": strategies, "paths": 2000, "steps": 20, "attribution": True}
    result = bt.run(market(0.1, 1.0), bt.Bond(1, 100, bought=True), **terms)
    assert_sound(result)
    assert result.summary("default")["rmse"][list(hedges)].max() < 1 and "endings" not in result.to_dict()
    log = result.path(strategy="put")
    (row,) = log[log["event"] == "default"].itertuples()
    assert (row.exercise, row.flow_put) == ("put exercised, rolled exercised", pytest.approx(60))


def test_a_book_from_a_file_is_the_sum_of_its_positions(tmp_path):
    (file := tmp_path / "book.csv").write_text(
        "name,type,units,maturity,face,coupon,strike,style,defaultable,conversion ratio,puts\n"
        'cb,convertible bond,2,1,100,4%,,,,1,"[{ time = 0.5, price = 101 }]"\n'
        "hedge,put,-3,0.75,,,105,A,no,,\n"
    )
    singles = bt.Convertible(1, 100, 0.04, ratio=1, puts=[{"time": 0.5, "price": 101}]), american(bt.Put, 105, 0.75)
    given, terms = replace(market(0.2, 0.5), realized_recovery=0.7), {"paths": 500, "steps": 8, "attribution": True}
    result = bt.run(given, bt.Book(file=file), **terms, **NONE)
    assert_sound(result)
    bond = bt.run(given, singles[0], **terms, **NONE)
    assert result.price == pytest.approx(2 * bond.price - 3 * bt.price(given, singles[1])["price"])
    assert result.positions()["pnl"]["cb"] == pytest.approx(2 * bond.summary()["mean"]["none"])
    assert result.positions()["pnl"].sum() == pytest.approx(result.summary()["mean"]["none"])
    log = bond.path(first(bond, "defaulted"))
    (row,) = log[log["event"] == "default"].itertuples()
    assert row.flow_claim == pytest.approx(max(70, row.price_stock))


def test_the_theorem_allows_for_the_shares_at_default():
    strategies = {"theorem": Theorem(["stock", "bond"]), "replicate": Replicate(["stock", "bond"])}
    strategies["neutral"] = Neutral(["stock", "bond"], ["delta", "jump"])
    found = bt.price(market(), AFV, instruments={"bond": bt.Bond(5)}, strategies=strategies)["strategies"]
    for name in ("theorem", "neutral"):
        assert found[name]["initial_holdings"] == pytest.approx(found["replicate"]["initial_holdings"])


def test_boost_stress_and_horizon():
    plain, boosted = (bt.run(market(drop=1.0), AFV, paths=8000, steps=10, default_boost=b, **NONE) for b in (1, 5))
    assert boosted.to_dict()["endings"] == pytest.approx(plain.to_dict()["endings"], abs=3.5 * np.sqrt(0.5 / 8000))
    assert bt.run(market(), AFV, paths=10, steps=5, default_at=1, **NONE).to_dict()["endings"]["defaulted"] == 1
    short = bt.run(market(None), AFV, paths=2000, steps=4, horizon=1, **NONE)
    assert short.to_dict()["endings"]["outstanding"] == 1 and short.warnings[0].startswith("There is no market.credit")


def test_a_callable_bond_with_no_stock_is_called_when_its_window_opens():
    bond = bt.Convertible(3, 100, 0.12, calls=[{"start": 1.1, "price": 101}])
    terms = {"instruments": {"cds": bt.CDS(3, "par", 0.4)}, "strategies": {"full": Replicate(["cds"])}}
    result = bt.run(bt.Market(0.03, credit=bt.HazardCurve(0.05)), bond, paths=2000, steps=6, attribution=True, **terms)
    assert_sound(result)
    assert set(result.outcomes().query("ending != 'defaulted'")["end_time"]) == {1.1}


def test_a_saved_run_keeps_the_endings(tauhedge, tmp_path):
    done = tauhedge(
        "run", "convertible-arbitrage", "--set", "run.paths=200", "--set", "run.steps=10", "--out", tmp_path
    )
    assert "How the claim ended: called" in done.out and "Endings" in (tmp_path / "report.html").read_text()
    saved, again = bt.load(tmp_path), bt.run(scenarios.load(tmp_path / "scenario.toml"))
    pd.testing.assert_frame_equal(saved.outcomes("delta"), again.outcomes("delta"))
    assert json.loads((tmp_path / "summary.json").read_text())["endings"] == again.to_dict()["endings"]
    assert "bond floor" in tauhedge("price", "convertible-arbitrage").out


@pytest.mark.parametrize(
    ("given", "claim"),
    [
        (market(None), bt.Convertible(2, 100, 0.03, 2, ratio=1.3)),
        (market(drop=0.5), bt.Convertible(2, 100, recovery=0.4, ratio=1.3)),
        (market(bt.HazardCurve(default_dates=[(1.9, 0.1)]), 0.5), bt.Convertible(2, 100, ratio=1.3)),
        (market(None, rate=0.0), american(bt.Call, 70, 2)),
        (market(0.2, 0.5, rate=0.0), american(bt.Put, 130, 2)),
    ],
)
def test_a_holder_who_loses_nothing_by_waiting_waits(given, claim):
    """Merton (1973): with no dividend, shares are never taken early, nor is a strike that earns no interest."""
    outcomes = bt.run(given, claim, paths=500, steps=40, **NONE).outcomes()
    assert set(outcomes.query("ending != 'defaulted'")["end_time"]) == {2}


def test_a_holder_does_not_wait_for_a_writer_who_may_default():
    outcomes = bt.run(market(0.1, rate=0.0), american(bt.Call, 20, 2, True), paths=200, steps=8, **NONE).outcomes()
    assert set(outcomes.query("ending != 'defaulted'")["end_time"]) == {0.25}


@pytest.mark.parametrize("start", [1.0, 1.25])
def test_a_conversion_forced_as_the_window_opens_is_a_call(start):
    bond = bt.Convertible(3, 100, 0.02, ratio=1, calls=[{"start": start, "price": 100}])
    outcomes = bt.run(market(), bond, paths=200, steps=12, **NONE).outcomes()
    assert set(outcomes.query("end_time == @start")["ending"]) == {"called"}


@pytest.mark.parametrize("claim", [PUT, AFV, bt.Book([(2, PUT)])])
def test_a_belief_in_the_implied_volatility_is_refused(claim):
    strategies = {"delta": Delta(["stock"], belief={"stock": {"volatility": "implied"}})}
    with pytest.raises(bt.InputError, match=r"strategies.delta.belief.*Believe a fixed one"):
        bt.price(market(), claim, strategies=strategies)
