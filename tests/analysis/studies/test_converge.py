from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import backtest as bt
from backtest.analysis.estimate import Estimate
from backtest.analysis.studies.converge import default_spacings, fit_order
from strategies import Delta, Replicate, Unhedged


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


def hedged_with_coupons(strategy, steps):
    """Nothing defaults in effect, so the error is a diffusion's. The bond pays twelve coupons."""
    return bt.Scenario(
        bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(1e-9)),
        bt.Call(100, 3),
        instruments={"bond": bt.Bond(3, coupon=0.06, frequency=4)},
        strategies={"full": strategy},
        run={"paths": 4000, "steps": steps},
    )


class DeltaWithBond:
    def holdings(self, view):
        return {"stock": view.slope("claim", "stock"), "bond": 1.0}


@pytest.mark.filterwarnings("ignore:Only 0 path")
@pytest.mark.parametrize("strategy", [Replicate(("stock", "bond")), DeltaWithBond()], ids=["built-in", "own"])
@pytest.mark.parametrize("steps", [64, 96])
def test_coupon_dates_count_as_trades(strategy, steps):
    with pytest.warns(UserWarning, match="full also trades when a contract changes.* leaves out every = .*32"):
        study = bt.converge(hedged_with_coupons(strategy, steps), [1, 2, 4, 8, 16, 32])
    for every, trades in zip(study["every"], study["trades"], strict=True):
        dates = sorted({Fraction(k, steps) for k in range(0, steps, every)} | {Fraction(k, 12) for k in range(13)})
        assert trades == pytest.approx(1 / sum((end - start) ** 2 for start, end in pairwise(dates)))
    # A delta hedge of a call on equal intervals, as many as the coarsest and the finest have in effect.
    plain = hedged_with_coupons(Delta(("stock",)), 1)
    counts = [round(study["trades"].min()), round(study["trades"].max())]
    coarse, fine = (bt.run(plain, steps=count, paths=40_000).summary()["rmse"].item() for count in counts)
    wanted = np.log(coarse / fine) / np.log(counts[1] / counts[0])
    assert abs(study["order"][0] - wanted) < study["order_high"][0] - study["order_low"][0]


@pytest.mark.filterwarnings("ignore:Only 0 path")
def test_frequencies_that_coupons_make_equal_give_no_order():
    with pytest.warns(UserWarning, match="leaves out every = 2, 4"):
        study = bt.converge(hedged_with_coupons(Replicate(("stock", "bond")), 12), [1, 2, 4])
    assert study["trades"].tolist() == [12, 12, 12]
    assert (study["outcome"][0], np.isnan(study["order"][0])) == ("unclear", True)


@pytest.mark.filterwarnings("ignore:.*no_free_lunch")
@pytest.mark.parametrize("gap", [2.0, -2.0])
def test_the_price_of_the_sale_changes_no_order(call, gap):
    fair, sold = bt.converge(call), bt.converge(call.with_values({"claim.sold_at": bt.price(call)["price"] + gap}))
    assert sold.attrs["margin"] == pytest.approx(gap * np.exp(0.05))
    assert sold["outcome"].tolist() == fair["outcome"].tolist()
    np.testing.assert_allclose(sold[["rmse", "order", "order_low"]], fair[["rmse", "order", "order_low"]], rtol=1e-9)
