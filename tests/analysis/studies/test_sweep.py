import time

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.simulation.plan import BLOCK_SIZE
from backtest.simulation.workers import connected
from strategies import Unhedged


class Meets:
    """Holds a share only if the other point is under way at the same time."""

    def __init__(self, mine, other):
        self.mine, self.other = mine, other

    def holdings(self, view):
        self.mine.touch()
        for _ in range(3000):
            if self.other.exists():
                return {"stock": 1.0}
            time.sleep(0.01)
        raise TimeoutError


def meeting(folder):
    folder.mkdir()
    return {"strategies.full": [Meets(folder / "a", folder / "b"), Meets(folder / "b", folder / "a")]}


def test_every_combination_equals_its_own_run(call):
    study = bt.sweep(call, {"market.credit.hazard": [0.1, [(0.5, 0.1), (1, 0.4)]], "claim.strike": np.array([90, 110])})
    assert list(study["claim.strike"]) == [90, 90, 110, 110] * 2
    alone = bt.run(call.with_values({"market.credit.hazard": [(0.5, 0.1), (1, 0.4)], "claim.strike": 90}))
    assert list(study["rmse"][4:6]) == list(alone.summary()["rmse"])
    assert study["price"][4] == alone.price


def test_no_point_runs_until_all_are_valid(call, tmp_path):
    watched = call.with_values({"strategies.delta": Meets(tmp_path / "ran", tmp_path / "ran")})
    with pytest.raises(bt.InputError, match=r'at strategies.full.using = \["stock"\]: .*jump at default'):
        bt.sweep(watched, {"strategies.full.using": [["stock", "bond"], ["stock"]]})
    assert not (tmp_path / "ran").exists()


@pytest.fixture
def uneven(call):
    """A scenario, points of which one has two blocks, and their sweep on one thread."""
    over, small = {"run.paths": [100, BLOCK_SIZE + 7, 300]}, call.with_values({"run.steps": 2, "run.paths": 10})
    return small, over, bt.sweep(small, over, workers=1)


def test_small_points_run_side_by_side(uneven, tmp_path):
    small, over, on_threads = uneven
    pd.testing.assert_frame_equal(bt.sweep(small, over, workers=3), on_threads, check_exact=True)
    assert len(bt.sweep(small, meeting(tmp_path / "threads"), workers=2)) == 4


@pytest.mark.validation
def test_a_cluster_runs_them_side_by_side_and_gives_the_same_bits(uneven, tmp_path):
    pytest.importorskip("distributed")
    small, over, on_threads = uneven
    with connected("local", 2) as client:
        pd.testing.assert_frame_equal(bt.sweep(small, over, cluster=client), on_threads, check_exact=True)
        assert len(bt.sweep(small, meeting(tmp_path / "cluster"), cluster=client)) == 4


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "at least one key"),
        ({"run.seed": []}, "no values"),
        ({"run.seed": 3}, "list of values"),
        ({"claim.strik": [1]}, "Did you mean 'strike'"),
        ({"run.seed": range(200), "run.steps": range(1, 200)}, "at most 10,000"),
        ({"claim.strike": [90], "claim": [bt.Put(1, 1)]}, "overwritten"),
        ({"run.paths": [10**9]}, "GB"),
    ],
)
def test_bad_sweeps_are_refused(call, over, message):
    with pytest.raises(bt.InputError, match=message):
        bt.sweep(call, over)


def test_stress_gives_the_loss_of_unhedged_protection_in_closed_form():
    swap = bt.CDS(2, 0.03, 0.4, frequency=0)
    market = bt.Market(0.05, credit=bt.HazardCurve(0.05))
    run = {"paths": 10, "steps": 8, "default_boost": 3.0}
    study = bt.stress(bt.Scenario(market, swap, strategies={"cash": Unhedged()}, run=run), [1.3, 0.25, 2])
    times = np.array([0.25, 1.3, 2])
    today = 0.6 * np.exp(-0.05 * times) - 0.03 * (1 - np.exp(-0.05 * times)) / 0.05
    assert study["loss"].to_numpy() == pytest.approx(today * np.exp(0.1), abs=1e-9)


def test_stress_takes_trading_dates_and_refuses_times_past_the_horizon(call):
    times = bt.stress(call.with_values({"run.paths": 10}))["default_at"].unique()
    assert (times[0], times[-1], (16 * times % 1).any()) == (1 / 16, 1, False)
    with pytest.raises(bt.InputError, match="after the horizon"):
        bt.stress(call, [0.5, 2])
