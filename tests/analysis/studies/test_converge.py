import numpy as np
import pytest

import backtest as bt
from backtest.analysis.studies.converge import default_spacings, fit_order
from backtest.analysis.studies.paired import Estimate
from strategies import Replicate, Unhedged


def fits(study):
    return study.groupby("strategy").first()


def test_a_diffusion_has_order_one_half_and_an_open_jump_levels_off(call):
    found = fits(bt.converge(call.with_values({"run.steps": 256, "run.paths": 3000}), [1, 2, 4]))
    assert found.loc["full", "outcome"] == "converges"
    assert abs(found.loc["full", "order"] - 0.5) < 2 * (found.loc["full", "order_high"] - found.loc["full", "order"])
    assert found.loc["delta", "outcome"] in ("levels off", "does not fall")


def test_a_pure_default_hedge_has_order_one_and_cash_does_not_converge():
    scenario = bt.Scenario(
        bt.Market(0.05, credit=bt.HazardCurve(0.3)),
        bt.Bond(2, recovery=0.4),
        instruments={"zero": bt.Bond(2)},
        strategies={"full": Replicate(("zero",)), "cash": Unhedged()},
        run={"steps": 128, "paths": 4000},
    )
    found = fits(bt.converge(scenario, [1, 2, 4]))
    assert abs(found.loc["full", "order"] - 1) < 2 * (found.loc["full", "order_high"] - found.loc["full", "order"])
    assert (found.loc["cash", "outcome"], found.loc["cash", "order"]) == ("does not fall", pytest.approx(0, abs=1e-9))
    exact = fits(bt.converge(scenario.with_values({"claim.recovery_of": "treasury"}), [1, 2])).loc["full"]
    assert (exact["outcome"], np.isnan(exact["order"])) == ("exact", True)


def test_each_row_is_the_run_with_that_every(call):
    study = bt.converge(call).set_index(["strategy", "every"])
    alone = bt.run(call.with_values({"strategies.full.every": 4})).summary()
    assert study.loc[("full", 4), "rmse"] == pytest.approx(alone.loc["full", "rmse"], rel=1e-12)


@pytest.mark.parametrize("shared", [0.0, 0.95])
def test_the_interval_covers_the_true_order_however_the_errors_are_correlated(shared):
    random, trades, covered, trials = np.random.default_rng(0), [64.0, 16.0, 4.0], 0, 600
    for _ in range(trials):
        noise = shared * random.standard_normal(500) + np.sqrt(1 - shared**2) * random.standard_normal((3, 500))
        sizes = [
            Estimate.root_mean_square(row / np.sqrt(n), np.ones(500)) for row, n in zip(noise, trades, strict=True)
        ]
        fit, _ = fit_order(trades, sizes, 1e-9)
        covered += fit["order_low"] < 0.5 < fit["order_high"]
    assert abs(covered / trials - 0.95) < 3 * np.sqrt(0.95 * 0.05 / trials)


def test_it_warns_when_few_paths_default(call):
    with pytest.warns(UserWarning, match="default_boost"):
        bt.converge(call.with_values({"market.credit.hazard": 0.001}))


def test_default_frequencies():
    assert default_spacings(252) == [1, 2, 4, 9, 18, 36]
    assert default_spacings(53) == [1, 2, 4, 8]


@pytest.mark.parametrize("every", [[1], [2, 2], [0, 1], [1, 17], [1, 2.5], [True, 2], 4, "12"])
def test_bad_frequencies_are_refused(call, every):
    with pytest.raises(bt.InputError, match=r"^every: "):
        bt.converge(call, every)


def test_a_small_error_is_not_taken_for_rounding_under_tabulated_prices():
    swaps = {f"{years}y": bt.CDS(years, "par", 0.4) for years in (2, 3)}
    market, hedge = bt.Market(0.03, credit=bt.CIR(0.05, 0.3, 0.05, 0.1)), {"full": Replicate(tuple(swaps))}
    run = {"paths": 2000, "steps": 16}
    study = bt.converge(bt.Scenario(market, bt.CDS(1, "par", 0.4), instruments=swaps, strategies=hedge, run=run))
    assert (study["rmse"][0] < 2e-4, study["outcome"][0]) == (True, "converges")
