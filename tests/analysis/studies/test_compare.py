import numpy as np
import pytest
from scipy import stats

import backtest as bt
from strategies import Static, Theorem, Unhedged


def test_the_mean_difference_is_the_paired_t_test(call):
    result = bt.run(call)
    row = bt.compare(result, "full", "delta").loc["mean"]
    test = stats.ttest_rel(result.outcomes("full")["error"], result.outcomes("delta")["error"])
    assert row["difference"] / row["se"] == pytest.approx(test.statistic)
    assert row["low"] <= test.confidence_interval().low < test.confidence_interval().high <= row["high"]
    assert bt.compare(result, "delta", "full").loc["rmse", "better"] == "full"


def test_boosted_intervals_cover_the_closed_form():
    """Half a hedge of a zero bond leaves half its RMSE, √(p·(1 − p))."""
    market, hedges = bt.Market(0.0, credit=bt.HazardCurve(0.01)), {"half": Static({"bond": 0.5}), "cash": Unhedged()}
    keys = {"instruments": {"bond": bt.Bond(1)}, "strategies": hedges, "paths": 800, "steps": 1, "default_boost": 30.0}
    truth, survival = {"mean": 0.0}, np.exp(-0.01)
    truth["rmse"] = -0.5 * np.sqrt(survival * (1 - survival))
    studies = [bt.compare(bt.run(market, bt.Bond(1), seed=seed, **keys), "half", "cash") for seed in range(100)]
    for figure, value in truth.items():
        scores = [(study.loc[figure, "difference"] - value) / study.loc[figure, "se"] for study in studies]
        assert abs(np.mean(scores)) < 3 / np.sqrt(100)
        assert abs(np.std(scores) - 1) < 3 / np.sqrt(200)


def test_one_hedge_written_twice_has_no_winner(call):
    result = bt.run(call.with_values({"strategies.delta": Theorem(("stock", "bond"))}))
    assert list(bt.compare(result, "full", "delta")["better"]) == ["", ""]
    with pytest.raises(bt.InputError, match="Did you mean 'full'"):
        bt.compare(result, "ful", "delta")


def test_the_frontier_marks_exactly_the_rules_that_nothing_beats(call):
    costly = call.with_values({"costs.stock": 0.005, "run.steps": 32})
    study = bt.frontier(costly, "full")
    assert set(study["rule"]) == {"every", "band", "whalley-wilmott"}
    ordered = study.sort_values(["costs", "risk"])
    assert list(ordered["efficient"]) == list(ordered["risk"] == ordered["risk"].cummin())
    assert 1 < study["efficient"].sum() < len(study)
    alone = bt.run(costly.with_values({"strategies.full.every": 4})).to_dict()["strategies"]["full"]
    row = study[study["rule"] == "every"].set_index("setting").loc[4]
    assert (row["costs"], row["risk"]) == (alone["costs"], alone["error"]["std"])


def test_the_frontier_needs_costs_and_one_strategy(call):
    with pytest.raises(bt.InputError, match=r"costs\.stock"):
        bt.frontier(call, "full")
    with pytest.raises(bt.InputError, match="full, delta"):
        bt.frontier(call)
