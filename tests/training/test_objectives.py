"""Objectives against closed forms, and their standard errors against the spread over seeds."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import norm

import backtest as bt
from backtest.analysis.objective import LossEstimate
from backtest.simulation.objectives import loss_of
from strategies import Delta, Replicate, Unhedged
from tests.training.problems import loss

OBJECTIVES = ["rmse", {"risk_aversion": 0.4}, {"es": 0.9}, {"mean_std": 1.5}]
MEAN, DEVIATION = -0.5, 2.0
OF_NORMAL = [
    np.hypot(MEAN, DEVIATION),
    0.4 * DEVIATION**2 / 2 - MEAN,
    DEVIATION * norm.pdf(norm.ppf(0.9)) / 0.1 - MEAN,
    1.5 * DEVIATION - MEAN,
]
CALL = bt.Scenario(
    bt.Market(0.05, bt.Stock(100.0, 0.3), bt.HazardCurve(0.1)),
    bt.Call(100.0, 1.0),
    instruments={"bond": bt.Bond(1.0)},
    strategies={"delta": Delta(["stock"]), "full": Replicate(["stock", "bond"])},
    costs={"stock": 0.002},
    run={"paths": 3000, "steps": 8},
)


def estimate(objective, blocks):
    found = LossEstimate(loss_of(objective))
    for step in (found.count, found.spread):
        for block in blocks:
            step(*block)
    return found.figures()


@pytest.mark.parametrize(("objective", "exact"), list(zip(OBJECTIVES, OF_NORMAL, strict=True)))
@pytest.mark.parametrize("tilt", [0.0, -1.0])
def test_the_standard_error_is_the_spread_over_seeds_with_or_without_weights(objective, exact, tilt):
    random, seeds, found = np.random.default_rng(2), 300, []
    for normals in random.normal(tilt, 1, (seeds, 2, 1500)):
        blocks = [(MEAN + DEVIATION * z, 7 * np.exp(-tilt * z)) for z in normals]
        found.append(list(estimate(objective, blocks).values()))
    values, errors = np.transpose(found)
    assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(seeds)
    assert np.sqrt((errors**2).mean()) == pytest.approx(values.std(), rel=4 / np.sqrt(2 * seeds))


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_blocks_give_the_loss_of_all_the_paths_together(objective):
    random = np.random.default_rng(0)
    errors, weights = random.standard_t(9, (40, 5000)), random.exponential(size=(40, 5000))
    whole = np.average(loss_of(objective).of(errors.ravel(), weights.ravel()), weights=weights.ravel())
    assert estimate(objective, list(zip(errors, weights, strict=True)))["value"] == pytest.approx(whole, rel=1e-5)


def test_an_unhedged_bond_has_the_certainty_equivalent_of_its_two_outcomes():
    market, bond = bt.Market(0.03, credit=bt.HazardCurve(0.02)), bt.Bond(1.0, 100.0, bought=True)
    keys = {"strategies": {"best": Unhedged()}, "paths": 20_000, "steps": 1, "objective": {"risk_aversion": 0.03}}
    survival = np.exp(-0.02)
    worth = -np.log(survival * np.exp(-3) + 1 - survival) / 0.03
    plain, boosted = (loss(bt.run(market, bond, default_boost=boost, **keys)) for boost in (1, 20))
    for found in (plain, boosted):
        assert abs(found["value"] - (100 * survival - worth)) < 4 * found["se"]
        assert abs(found["indifference_price"] - worth * np.exp(-0.03)) < 4 * found["se"]
    assert boosted["se"] < plain["se"] / 2


@pytest.mark.parametrize("objective", OBJECTIVES[1:])
@pytest.mark.parametrize("bought", [False, True])
def test_at_the_indifference_price_the_loss_is_zero(objective, bought):
    scenario = CALL.with_values({"run.objective": objective, "claim.bought": bought})
    price = loss(bt.run(scenario), "full")["indifference_price"]
    again = loss(bt.run(scenario.with_values({"claim.sold_at": price})), "full")
    assert again["value"] == pytest.approx(0, abs=1e-9)
    assert again["indifference_price"] == pytest.approx(price)


def test_they_agree_with_the_errors_own_figures():
    plain = bt.run(CALL, default_boost=3).to_dict()["strategies"]["delta"]
    assert plain["objective"]["value"] == pytest.approx(plain["error"]["rmse"], rel=1e-12)
    assert plain["objective"]["indifference_price"] is None
    tail = loss(bt.run(CALL, default_boost=3, objective={"es": 0.99}), "delta")
    assert tail["value"] == pytest.approx(plain["error"]["es_99"], rel=1e-6)
    assert tail["se"] == pytest.approx(plain["error"]["es_99_se"], rel=1e-3)
    assert loss(bt.run(CALL.with_values({"claim.sold_at": 20.0}), default_boost=3), "delta") == pytest.approx(
        plain["objective"]
    )


def test_under_random_rates_the_margin_is_taken_out_path_by_path():
    scenario = CALL.with_values({"market.short_rate": bt.HullWhite(0.1, 0.05), "strategies": {"d": Delta(["stock"])}})
    at_price, dear = (bt.run(scenario.with_values({"claim.sold_at": price})) for price in (None, 90.0))
    assert loss(dear, "d") == pytest.approx(loss(at_price, "d"))
    assert loss(dear, "d")["value"] == pytest.approx(at_price.summary()["rmse"]["d"])


@pytest.mark.parametrize("objective", [*OBJECTIVES, {"risk_aversion": 1e-14}, {"risk_aversion": 1e15}])
def test_a_certain_error_is_its_own_loss(objective):
    found = estimate(objective, [(np.full(1000, -0.1), np.ones(1000))])
    assert found == pytest.approx({"value": 0.1, "se": 0.0}, abs=1e-14)


def test_the_report_and_the_command_rank_by_it(tauhedge, tmp_path):
    # Nearly indifferent to risk, a hedger does best to pay no costs.
    scenario = CALL.with_values({"strategies.lazy": Unhedged(), "costs.stock": 0.03})
    assert "“full” follows the claim most closely" in bt.run(scenario).report(tmp_path / "a.html").read_text("utf-8")
    result = bt.run(scenario, objective={"mean_std": 0.01}, out=tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "“lazy” is best" in page
    assert page.partition("Ranked by")[2].partition('<th scope="row">')[2].startswith("lazy")
    assert result.summary()["objective"].idxmin() == "lazy"
    assert (
        tauhedge("run", tmp_path / "run" / "scenario.toml")
        .out.partition("Ranked by")[2]
        .splitlines()[3]
        .startswith("lazy")
    )
    row = bt.compare(bt.load(tmp_path / "run"), "full", "lazy").loc["objective"]
    assert (row["better"], row["b"]) == ("lazy", pytest.approx(loss(result, "lazy")["value"]))


def test_strategies_within_noise_are_not_ranked(tmp_path):
    twins = {"a": Delta(["stock"]), "b": Delta(["stock"], band=1e-4)}
    result = bt.run(CALL, strategies=twins, objective={"es": 0.9})
    assert "cannot be ranked on these paths" in result.report(tmp_path / "a.html").read_text("utf-8")


def test_a_loss_that_a_few_paths_decide_draws_a_warning():
    def warnings(aversion):
        return [each for each in bt.run(CALL, objective={"risk_aversion": aversion}).warnings if "few paths" in each]

    assert warnings(5.0)
    assert not warnings(0.01)


@pytest.mark.filterwarnings("ignore:A few paths decide")
def test_the_frontier_names_its_best_rule(tauhedge):
    def best(aversion):
        scenario = CALL.with_values({"costs.stock": 0.02, "run.objective": {"risk_aversion": aversion}})
        study = bt.frontier(scenario, "full", every=[1, 8], bands=[], risk_aversions=[])
        assert study["best"].tolist() == (study["objective"] == study["objective"].min()).tolist()
        return study.attrs["best"]

    assert (best(1e-3), best(0.1)) == ("every 8", "every 1")
    flags = ["--set", "run.objective={es=0.9}", "--set", "run.paths=2000", "--set", "run.steps=4", "--bands", "none"]
    assert (
        "The best rule, by the expected shortfall at 90%, is " in tauhedge("frontier", "frictions", "daily", *flags).out
    )


@pytest.mark.filterwarnings("ignore:A few paths decide")
def test_a_sweep_shows_the_objective_with_its_error(tauhedge):
    study = bt.sweep(CALL, {"run.objective.mean_std": [1.0, 2.0]})
    drawn = bt.plot_study(study).lines[0].get_ydata()
    plt.close("all")
    rows = study[study["strategy"] == "delta"]
    assert drawn == pytest.approx((rows["std"] * [1, 2] - rows["mean"]).tolist(), rel=1e-3)
    flags = ["--set", "run.paths=2000", "--set", "run.steps=4", "--over", "run.objective.es=0.9"]
    assert "its se" in tauhedge("sweep", "frictions", *flags).out


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("es", 'objective: must be "rmse" or a table'),
        (0.5, "found 0.5"),
        ({}, "found none"),
        ({"es": 0.9, "mean_std": 1}, "found es and mean_std"),
        ({"es": 99}, "objective.es: must be less than"),
        ({"risk_aversion": 0}, "objective.risk_aversion: must be greater"),
        ({"riskaversion": 1}, "Did you mean 'risk_aversion'"),
    ],
)
def test_a_bad_objective_is_refused(given, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run(CALL, objective=given)


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore:A few paths decide")
@pytest.mark.parametrize("objective", [{"es": 0.999}, {"risk_aversion": 1000}])
def test_a_loss_that_is_one_paths_has_no_standard_error_and_ranks_nothing(objective, tmp_path, tauhedge):
    scenario = CALL.with_values({"run.objective": objective, "run.paths": 900})
    result = bt.run(scenario, out=tmp_path)
    assert loss(result, "full")["value"] == pytest.approx(-result.outcomes("full")["error"].min(), abs=0.01)
    assert loss(result, "full")["se"] is None
    assert "A few paths decide the objective of delta, full" in result.warnings[-1]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "too few or too uneven to rank" in page and "worth selling" not in page
    row = tauhedge("compare", tmp_path, "--json", "--plot", tmp_path / "a.png").json["rows"][-1]
    assert (row["se"], row["low"], row["better"]) == (None, None, "")
    assert "The objectives cannot be told apart" in tauhedge("compare", tmp_path).out
    study = bt.frontier(scenario, "full", every=[1, 8], bands=[], risk_aversions=[])
    assert {study.attrs["best"], *study.attrs["tied"]} == {"every 1", "every 8"}


def test_a_default_that_no_path_shows_leaves_the_loss_in_doubt(tmp_path):
    """The chance is one in a million, and yet it is nearly all of the loss."""
    market, bond = bt.Market(0.0, credit=bt.HazardCurve(1e-6)), bt.Bond(1.0, 100.0, bought=True)
    keys = {"strategies": {"best": Unhedged()}, "paths": 2000, "steps": 1}
    plain, boosted = (bt.run(market, bond, default_boost=k, objective={"risk_aversion": 0.3}, **keys) for k in (1, 3e5))
    assert loss(plain)["se"] is None
    assert "None of the paths defaulted" in plain.warnings[-1] and "default_boost" in plain.warnings[-1]
    assert loss(boosted)["value"] == pytest.approx(np.log1p(1e-6 * np.exp(30)) / 0.3, abs=4 * loss(boosted)["se"])
    assert not boosted.warnings and not bt.run(market, bond, **keys).warnings
