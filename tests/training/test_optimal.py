"""A trained hedge: what it may see, where it can be used, and what is refused."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import norm

import backtest as bt
from backtest.analysis import training
from backtest.markets.draws import Draws
from backtest.simulation import clock
from backtest.simulation.hedger import Hedger
from backtest.simulation.plan import Plan
from backtest.simulation.training import trainer
from backtest.simulation.workers import _run_packed, packed
from strategies import Delta, MinVariance, Optimal
from tests.history import made_up
from tests.training.exact import least_loss
from tests.training.problems import QUICK, arbitrary, loss, put, trial

SMALL = put(steps=5, **QUICK)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimal") / "run"
    return folder, bt.run(put(iterations=300, training_paths=30_000), paths=20_000, out=folder)


@pytest.fixture
def no_report(saved, monkeypatch):
    """Drawing it takes longer than a short training."""
    monkeypatch.setattr(bt.Result, "report", lambda self, path: path)


@pytest.fixture
def trainings(monkeypatch):
    """The plans that hedges are trained on."""
    plans = []

    def train(plan, *arguments):
        plans.append(plan)
        return trainer.train(plan, *arguments)

    monkeypatch.setattr(training, "train", train)
    return plans


@pytest.mark.validation
def test_a_short_training_comes_close_to_the_least_loss_and_not_below_it(saved):
    least, found = least_loss(0.1, 0.1, True, saved[1].price), loss(saved[1])
    assert least - 4 * found["se"] < found["value"] < 1.035 * least + 2 * found["se"]
    assert trial(saved[1])["passed"]


@pytest.mark.parametrize("since", [1, 3])
def test_shuffling_the_future_changes_no_holding(since, monkeypatch):
    """After a date, each path gets another's random moves and another's hidden time left to default."""
    plan = Plan(arbitrary(put(hazard=1.0, steps=6).with_values({"market.stock.drop_at_default": 0.5}))[0])
    on_date = Hedger.on_date

    def holdings(is_shuffled):
        running, seen = clock.Clock(plan, 0), []
        stepper = running.stepper
        order = np.random.default_rng(0).permutation(plan.paths)

        def watched(hedger, snapshot, date):
            if date == 0 and is_shuffled:  # The later defaults are shuffled before the hedge has begun.
                later = np.flatnonzero(stepper.thresholds > since * 0.25 / 6)
                stepper.thresholds[later] = np.random.default_rng(0).permutation(stepper.thresholds[later])
            if date == since and is_shuffled:
                move = stepper.motion.move
                stepper.motion.move = lambda stock, *rest: stock * (move(stock, *rest) / stock)[order]
            on_date(hedger, snapshot, date)
            seen.append(hedger.ledger.holdings[:-1].copy())

        monkeypatch.setattr(Hedger, "on_date", watched)
        running.run()
        return np.array(seen)

    plain, shuffled = holdings(False), holdings(True)
    np.testing.assert_array_equal(plain[: since + 1], shuffled[: since + 1])
    assert (plain[since + 1] != shuffled[since + 1]).any(axis=0).mean() > 0.5


def test_training_meets_none_of_the_runs_random_numbers_and_boosts_its_defaults(monkeypatch):
    drawn, stream = set(), Draws.stream
    monkeypatch.setattr(Draws, "stream", lambda self, risk: drawn.add((self.block, self.boost)) or stream(self, risk))
    bt.run(SMALL)
    assert {boost for block, boost in drawn if block == 0} == {1.0}
    own = {block: boost for block, boost in drawn if block and boost > 1}
    assert len(own) == 4 and min(own) > 1e9 / 50_000  # The pilot, training, the region and the trial.
    assert set(own.values()) == {round(0.25 / -np.expm1(-0.025), 1)}


def test_the_seed_alone_decides_it_on_any_workers():
    one, three = (bt.run(SMALL, paths=50_001, workers=workers) for workers in (1, 3))
    assert one.to_dict() == three.to_dict()
    assert one.trained() == three.trained() == bt.run(SMALL, paths=10).trained() != bt.run(SMALL, seed=2).trained()
    again = SMALL.with_values({"run.paths": 50_001, "strategies.best.trained": one.trained()})
    remote = _run_packed(packed(again), 0).columns["error:best"]  # What a cluster's worker does.
    np.testing.assert_array_equal(remote, one.outcomes()["error"][:50_000])


def test_a_resumed_run_keeps_its_hedge_and_never_mixes_two(tmp_path, no_report, trainings):
    whole = bt.run(SMALL, paths=50_001, out=tmp_path).to_dict()
    (tmp_path / "paths" / "block-000001.parquet").unlink()
    assert bt.run(SMALL, paths=50_001, out=tmp_path, resume=True).to_dict() == whole
    assert len(trainings) == 1
    first = (tmp_path / "paths" / "block-000000.parquet").stat().st_mtime_ns
    (tmp_path / "trained.json").write_text('{"format_version": 1, "strategies": {"best": {"policy": {}}}}')
    assert bt.run(SMALL, paths=50_001, out=tmp_path, resume=True).to_dict() == whole
    assert len(trainings) == 2
    assert (tmp_path / "paths" / "block-000000.parquet").stat().st_mtime_ns != first
    bt.run(SMALL, strategies={"d": Delta(["stock"])}, out=tmp_path, overwrite=True)
    assert not (tmp_path / "trained.json").exists()


def test_a_run_takes_no_other_runs_hedge_for_its_own(saved, tmp_path, no_report):
    whole, file = bt.run(SMALL, paths=50_001, out=tmp_path).to_dict(), tmp_path / "trained.json"
    edited = json.loads(file.read_text())
    edited["strategies"]["best"]["region"] = "x"
    for text in (json.dumps(edited), (saved[0] / "trained.json").read_text()):
        file.write_text(text)
        with pytest.raises(bt.InputError, match="has been changed, or is another run's"):
            bt.load(tmp_path)
    (tmp_path / "paths" / "block-000001.parquet").unlink()
    assert bt.run(SMALL, paths=50_001, out=tmp_path, resume=True).to_dict() == whole


def test_it_is_saved_as_plain_numbers_and_runs_again_untrained(saved, no_report, trainings, tauhedge, tmp_path):
    folder, result = saved
    assert json.loads((folder / "trained.json").read_text())["strategies"]["best"]["policy"] == result.trained()
    assert bt.load(folder).trained() == result.trained()
    flag = f"strategies.best.trained.file={folder / 'trained.json'}"
    again = tauhedge("run", folder / "scenario.toml", "--set", flag, "--out", tmp_path, "--json")
    assert again.json["strategies"] == result.to_dict()["strategies"]
    assert tauhedge("run", tmp_path / "scenario.toml", "--json").json["strategies"] == again.json["strategies"]
    assert not trainings


@pytest.mark.validation
def test_it_scales_with_the_market(saved):
    here = put(trained=saved[1].trained(), training_paths=4000)
    changes = {"market.stock.spot": 5.0, "claim.strike": 5.0, "instruments.bond.face": 7.0}
    there = bt.run(here.with_values(changes), objective={"risk_aversion": 2.0})
    np.testing.assert_allclose(20 * there.outcomes()["error"], bt.run(here).outcomes()["error"], atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"run.objective.risk_aversion": 0.01}, []),
        ({}, ["0.1 on a claim of size 100, or 0.01 on this one, which is not"]),
        ({"run.objective.risk_aversion": 0.01, "costs.bond": 0.05}, ["other costs of bond: 0.005 proportional"]),
    ],
)
def test_on_a_larger_claim_it_notes_what_makes_another_problem(saved, changes, expected):
    larger = {"market.stock.spot": 1000.0, "claim.strike": 1000.0}
    result = bt.run(put(steps=2, trained=saved[1].trained(), training_paths=1024).with_values(larger | changes))
    notes = [each for each in result.warnings if "was trained for" in each]
    assert len(notes) == len(expected) and all(words in note for words, note in zip(expected, notes, strict=True))
    assert result.plot_training().get_ylabel() == "Loss in the run that trained it"
    plt.close("all")


@pytest.mark.validation
def test_in_another_market_the_run_says_when_plain_hedges_do_better(saved):
    scenario = put(trained=saved[1].trained(), training_paths=4000)
    assert trial(bt.run(scenario.with_values({"market.stock.volatility": 0.33})))["passed"]
    free = bt.run(scenario, costs={}, objective="rmse")
    assert free.passed
    assert "best: the training check failed" in free.warnings[0] and "which is better" in free.warnings[0]
    assert any("was trained for the certainty-equivalent loss" in each for each in free.warnings)
    assert any(
        "starts outside what it met" in each for each in bt.run(scenario.with_values({"claim.strike": 400})).warnings
    )


def test_a_factor_that_the_new_market_lacks_is_reported():
    scenario = SMALL.with_values({"market.stock.drop_at_default": 0.0})
    hedge = bt.run(scenario.with_values({"market.credit": bt.CIR(0.1, 0.5, 0.1, 0.2)})).trained()
    warnings = bt.run(scenario.with_values({"strategies.best.trained": hedge})).warnings
    assert any("intensity level and the intensity slope, which this market lacks" in each for each in warnings)


def test_where_a_plain_hedge_is_exact_training_keeps_it_and_says_so():
    market, instruments = bt.Market(0.03, credit=bt.HazardCurve(0.1)), {"zero": bt.Bond(1.0)}
    claim = bt.Bond(1.0, recovery=0.4, recovery_of="treasury")
    result = bt.run(market, claim, instruments=instruments, strategies={"best": Optimal(["zero"], **QUICK)}, steps=4)
    assert loss(result)["value"] < 1e-12
    assert "the simpler hedge will do" in result.warnings[0]
    assert result.plot_region().get_xlabel() == "Years"
    plt.close("all")


def test_it_replays_recorded_closes(saved):
    history = bt.History(start=made_up.START, stock={"file": made_up.STOCK})
    market = bt.Market(0.0, bt.Stock(volatility=0.3, drop_at_default=1.0), bt.HazardCurve(0.1))
    using = ["stock", "bond"]
    scenario = bt.Scenario(
        market,
        bt.Put(100.0, made_up.END, defaultable=False),
        instruments={"bond": bt.Bond(made_up.END)},
        strategies={"best": Optimal(using, trained={"file": saved[0] / "trained.json"}), "model": MinVariance(using)},
        costs=dict.fromkeys(using, 0.005),
        history=history,
    )
    result = bt.run(scenario)
    best, model = (made_up.on_dates(result, name)["holding_stock"] for name in result.strategies)
    assert result.passed and abs(best - model).max() < 0.35
    assert result.performance()["costs"]["best"] < 0.6 * result.performance()["costs"]["model"]
    assert any("other costs of stock" in each for each in bt.run(scenario, costs={"bond": 0.005}).warnings)
    with pytest.warns(UserWarning):
        windows = bt.rolling(
            scenario.with_values({"claim.maturity": 0.05, "instruments.bond.maturity": 0.05}), every="week"
        )
    assert windows.groupby("strategy")["costs"].mean().idxmin() == "best"
    with pytest.raises(bt.InputError, match="read off simulated paths"):
        result.plot_region()
    with pytest.raises(bt.InputError, match=r"strategies\.best\.trained: is missing, and a replay"):
        bt.run(scenario, strategies={"best": Optimal(using)})


def test_limits_hold_and_nothing_is_held_once_nothing_is_owed():
    scenario = SMALL.with_values({"claim.defaultable": True, "market.stock.drop_at_default": 0.3})
    result = bt.run(scenario.with_values({"strategies.best.limits": {"stock": (-0.3, 0.0)}}))
    log = result.path()
    assert log["holding_stock"].min() == -0.3 and log["holding_stock"].max() == 0
    assert (log.loc[log["event"].eq("default").cummax(), ["holding_stock", "holding_bond"]] == 0).all(axis=None)


def test_it_uses_an_instrument_of_which_it_may_hold_little():
    """The stock's limit leaves a large loss at default, so every unit of the bond sold is worth its cost."""
    limits = {"stock": (-0.3, 0.0), "bond": 0.1}
    hedge = bt.price(SMALL.with_values({"strategies.best.limits": limits}))["strategies"]["best"]
    assert hedge["initial_holdings"]["bond"] == pytest.approx(-0.1, abs=0.01)


def test_under_a_fixed_cost_it_beats_every_plain_band():
    bands = {str(width): Delta(["stock"], band=width) for width in (0.1, 0.15, 0.2, 0.3)}
    strategies = {"best": Optimal(["stock"], iterations=300, training_paths=20_000)} | bands
    result = bt.run(put(0.0, aversion=0.5, steps=10), costs={"stock": {"fixed": 0.2}}, strategies=strategies)
    assert trial(result)["passed"]
    assert {f"the strategy {name}" for name in bands} < trial(result)["plain_losses"].keys()


@pytest.mark.validation
def test_studies_train_once_for_each_problem_and_never_on_a_forced_default(trainings):
    assert len(bt.stress(SMALL, [0.1, 0.2])) == 2
    assert [plan.forced for plan in trainings] == [None]
    study = bt.sweep(SMALL, {"run.objective.risk_aversion": [0.01, 0.1], "run.paths": [3000, 4000]})
    assert len(trainings) == 3 and study["objective"].is_unique
    opening = bt.price(SMALL)["strategies"]["best"]["initial_holdings"]
    assert opening == bt.run(SMALL).to_dict()["strategies"]["best"]["initial_holdings"]


def test_the_recorded_paths_stay_within_their_memory(monkeypatch):
    monkeypatch.setattr(trainer, "MOST_BYTES", 30e6)
    paths = bt.run(put(steps=5, iterations=1, training_paths=10_000_000)).trained()["training"]["paths"]
    assert 10_000 < paths < 30e6 / (6 * 20 * 4)  # Six dates of over twenty numbers.


def test_the_region_drawn_is_where_it_does_not_trade():
    result = bt.run(put(0.0, ["stock"], 0.5, steps=5, iterations=150, training_paths=10_000), paths=12)
    lines = result.plot_region(over_time=True).lines
    assert lines[1].get_ydata()[0] == pytest.approx(result.path(0)["holding_stock"][0])  # From none, to the near edge.
    lower, upper, model = result.plot_region().lines[:3]
    assert model.get_ydata() == pytest.approx(put_delta(model.get_xdata(), 0.2), abs=1e-3)
    checked = 0
    for index in range(12):
        before, now = result.path(index).iloc[:2].to_dict("records")
        if lower.get_xdata()[2] < now["price_stock"] < lower.get_xdata()[-3]:
            low, high = (np.interp(now["price_stock"], *edge.get_data()) for edge in (lower, upper))
            assert now["holding_stock"] == pytest.approx(np.clip(before["holding_stock"], low, high), abs=3e-3)
            checked += 1
    assert checked > 5
    plt.close("all")


def put_delta(stock, left):
    return norm.cdf(np.log(np.array(stock) / 100) / (0.3 * np.sqrt(left)) + 0.15 * np.sqrt(left)) - 1


def test_a_saved_run_shows_what_was_learned(saved):
    page, loaded = (saved[0] / "report.html").read_text("utf-8"), bt.load(saved[0])
    assert page.count('alt="No-trade region in') == 4 and 'alt="Loss against iterations"' in page
    losses = loaded.plot_training().lines[0].get_ydata()
    assert losses[-1] < 0.75 * losses[0]
    assert loaded.plot_region(instrument="bond").get_ylabel() == "Units of bond"
    plt.close("all")


def test_there_is_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    bt.run(SMALL, progress=True)
    assert "Training best" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strategies.best.band": 0.1}, "learns its own"),
        ({"strategies.best.using": ["stock", "stock"]}, "twice"),
        ({"strategies.best.using": ["stok"]}, "Did you mean 'stock'"),
        ({"run.steps": 5000}, "at most 2,000 steps"),
        ({"strategies.best.trained": "run"}, "must be a table"),
        ({"strategies.best.trained": {"file": "no such file"}}, r"trained\.file: .*no such file"),
        ({"strategies.best.trained": {"file": __file__}}, "holds no trained hedge"),
        ({"strategies.best.trained": {"fiel": "x"}}, "Did you mean 'file'"),
    ],
)
def test_what_cannot_be_trained_is_refused(changes, message):
    with pytest.raises(bt.InputError, match=message):
        bt.run(SMALL.with_values(changes))


def test_a_hedge_that_does_not_fit_is_refused(saved):
    hedge, file = saved[1].trained(), saved[0] / "trained.json"
    crossed = hedge["inputs"] | {"value": hedge["inputs"]["value"] | {"highest": -1}}
    for message, changes in {
        "lowest: must be at most -1": {"strategies.best.trained": hedge | {"inputs": crossed}},
        "must have .* entries": {"strategies.best.trained": hedge | {"weights": hedge["weights"][1:]}},
        r"weights\[0\]": {"strategies.best.trained": hedge | {"weights": [np.nan, *hedge["weights"][1:]]}},
        "was trained with": {"strategies.best.trained": hedge, "strategies.best.using": ["stock"]},
        "was sold, and this one is bought": {"strategies.best.trained": hedge, "claim.bought": True},
        "has none called 'other'": {"strategies.best.trained": {"file": file, "strategy": "other"}},
    }.items():
        with pytest.raises(bt.InputError, match=message):
            bt.run(SMALL.with_values(changes))
    with pytest.raises(bt.InputError, match="learns its own rule"):
        bt.frontier(SMALL)


def test_it_is_closed_when_the_claim_is_exercised_whatever_its_limits():
    market = bt.Market(0.1, bt.Stock(100.0, 0.3))
    best = Optimal(["stock"], limits={"stock": (-1.0, -0.1)}, every=2, **QUICK)
    claim = bt.Put(115.0, 1.0, exercise="american")
    result = bt.run(market, claim, strategies={"best": best}, costs={"stock": 0.01}, paths=20, steps=6)
    for index in np.flatnonzero(result.outcomes()["ending"] == "exercised")[[0, 1, -1]]:
        log = result.path(index)
        ended = log["exercise"].eq("claim exercised").cummax()
        assert (log.loc[ended, "holding_stock"] == 0).all() and (log.loc[~ended, "holding_stock"] <= -0.1).all()


@pytest.mark.parametrize("using", ["stock", "other"])
def test_its_check_and_its_curve_keep_what_exercise_on_dates_is_worth(using):
    """Taking the gains for fair would put both at about zero."""
    claim, other = (bt.Put(strike, 2.0, exercise="american") for strike in (110.0, 105.0))
    best = Optimal([using], limits={using: 0.5}, iterations=1, training_paths=20_000)
    keys = {"instruments": {"other": other}, "paths": 20_000, "steps": 3, "objective": {"mean_std": 1e-3}}
    result = bt.run(bt.Market(0.1, bt.Stock(100.0, 0.2)), claim, strategies={"best": best}, **keys)
    found, curve = loss(result), result.trained()["training"]["losses"]
    assert found["value"] < -20 * found["se"]
    assert trial(result)["loss"] == pytest.approx(found["value"], abs=4 * np.sqrt(2) * found["se"])
    assert curve[-1] == pytest.approx(found["value"], abs=4 * np.sqrt(17) * found["se"])  # One path in 16.


def test_under_random_rates_its_check_gives_the_runs_loss():
    market = bt.Market(0.03, short_rate=bt.HullWhite(0.05, 0.05))
    claim, near = bt.Bond(10.0, defaultable=False, sold_at=0.9), bt.Bond(6.0, defaultable=False)
    best = Optimal(["near"], limits={"near": 0.5}, iterations=1, training_paths=10_000)
    keys = {"instruments": {"near": near}, "strategies": {"best": best}, "paths": 10_000, "steps": 3, "horizon": 5}
    for objective in ("rmse", {"mean_std": 0.1}):
        found = loss(result := bt.run(market, claim, objective=objective, **keys))
        assert trial(result)["loss"] == pytest.approx(found["value"], abs=4 * np.sqrt(2) * found["se"])


def test_it_is_not_led_astray_where_the_models_hedge_is_vast():
    """Near its exercise an American put moves as the stock does. Holding one of each is a call, but for exercise."""
    market = bt.Market(0.05, bt.Stock(100.0, 0.3, drop_at_default=1.0), bt.HazardCurve(0.05))
    using, american = ["stock", "put"], bt.Put(100.0, 0.5, defaultable=False, exercise="american")
    strategies = {
        "best": Optimal(using, iterations=100, training_paths=5000),
        "free": MinVariance(using),
        "parity": MinVariance(using, limits=dict.fromkeys(using, 1.0)),
    }
    keys = {"costs": dict.fromkeys(using, 0.005), "paths": 5000, "steps": 10, "objective": {"risk_aversion": 0.1}}
    result = bt.run(market, bt.Call(100.0, 0.5), instruments={"put": american}, strategies=strategies, **keys)
    best, free, parity = (loss(result, name) for name in strategies)
    assert free["value"] > 10 * parity["value"]
    assert best["value"] < parity["value"] + 4 * parity["se"]


def test_the_models_hedge_is_left_unbounded_where_it_needs_to_be():
    """The closer a bond is to its maturity, the more of it carries a long bond's risk."""
    market, claim = bt.Market(0.03, short_rate=bt.HullWhite(0.05, 0.01)), bt.Bond(3.0, defaultable=False)

    def reach(maturity):
        keys = {"instruments": {"near": claim.but(maturity=maturity)}, "paths": 10, "steps": 20, "horizon": 1}
        result = bt.run(market, claim, strategies={"best": Optimal(["near"], iterations=1)}, **keys)
        return result.trained()["instruments"]["near"]["reach"]

    assert (reach(4.0), reach(1.01)) == (5, None)


def test_its_check_does_not_pass_on_the_word_of_one_path(saved):
    found = trial(bt.run(put(trained=saved[1].trained(), training_paths=1024), objective={"risk_aversion": 1000}))
    assert not found["passed"] and "Too few of them decide it" in found["detail"]
