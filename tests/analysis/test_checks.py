"""Each check of a run, once where it fires and once where it stays quiet."""

import numpy as np
import pytest

import backtest as bt
from backtest.markets.stock import StockMotion
from strategies import Delta, Replicate, Static, Unhedged
from tests.reference import BOND, CALL, checks_of, market


def run(market=market(), claim=CALL, strategy=Static({"stock": 2}), **keys):  # noqa: B008
    return bt.run(market, claim, instruments=BOND, strategies={"one": strategy}, **{"paths": 20_000, "steps": 5} | keys)


def test_a_sound_run_passes_them_all():
    result = run(strategy=Replicate(["stock", "bond"]), costs={"stock": 0.01})
    assert result.checks()["passed"].tolist() == [True] * 5
    assert result.warnings == []


def test_a_market_that_drifts_fails_the_martingale_test_with_a_warning(monkeypatch):
    fair = StockMotion.log_drift
    monkeypatch.setattr(
        StockMotion, "log_drift", lambda self, start, end: fair(self, start, end) + 0.03 * (end - start)
    )
    result = run()
    assert result.to_dict()["checks"]["martingale"]["passed"] is False
    assert checks_of(result)["martingale"]["passed"] is False
    assert result.passed
    assert len(result.warnings) == 2


def test_the_martingale_test_rarely_cries_wolf():
    scores = [run(paths=2000, steps=1, seed=seed).to_dict()["checks"]["martingale"] for seed in range(60)]
    # At the stated rate of 1 in 1,000 runs, two alarms in 60 have a chance of 0.2%.
    assert sum(not check["passed"] for check in scores) <= 1
    assert max(check["score"] for check in scores) > 2


def test_rounding_alone_raises_no_alarm():
    exact = run(claim=bt.Bond(1, face=1e9, recovery=0.4, recovery_of="treasury"), strategy=Replicate(["bond"]))
    assert exact.checks()["passed"].all()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"market": market(stock=bt.Stock(100, 0.3, drift=0.2))}, "real-world"),
        ({"market": market(bt.HazardCurve(0.1, real_world_ratio=0.5))}, "real-world"),
        ({"market": market(realized_recovery=0.2)}, "realized recovery"),
        ({"market": market(0.0001)}, "paths default"),
        ({"default_at": 0.5}, "forced"),
        ({"paths": 100}, "1,000 paths"),
    ],
)
def test_it_is_skipped_with_a_reason(keys, reason):
    check = run(**keys).to_dict()["checks"]["martingale"]
    assert check["passed"] is None
    assert reason in check["detail"]


def test_something_from_nothing_is_flagged():
    dear = run(claim=bt.Bond(1, sold_at=0.96), strategy=Unhedged())
    assert checks_of(dear)["no_free_lunch"]["passed"] is False
    assert checks_of(dear)["martingale"]["passed"]
    assert checks_of(run(claim=bt.Bond(1, sold_at=0.94), strategy=Unhedged()))["no_free_lunch"]["passed"]


class Doubling:
    """Stakes enough to win back every loss, and stops once it is ahead."""

    def holdings(self, view):
        wealth = view.cash + view.holding("stock") * view.stock - view.price()
        return {"stock": np.where(wealth < 1, 2 * (1 - wealth) / (0.3 * np.sqrt(view.step) * view.stock), 0.0)}


def test_the_floor_on_wealth_catches_a_doubling_strategy():
    keys = {"market": market(None, 0.0), "claim": bt.Bond(1), "steps": 100, "paths": 2000}
    doubling = run(strategy=Doubling(), **keys)
    assert (doubling.outcomes()["error"] > 0).mean() > 0.99
    assert checks_of(doubling)["admissible"]["passed"] is False
    assert doubling.passed
    assert not run(strategy=Doubling(), wealth_floor=-1000, **keys).passed
    assert checks_of(run(strategy=Delta(["stock"]), wealth_floor=-1000))["admissible"]["passed"]


def test_a_boost_that_leaves_no_survivors_is_flagged():
    assert run(default_boost=5).to_dict()["checks"]["weights"]["passed"]
    assert "lower default_boost" in run(default_boost=300).warnings[0]
