"""Each check of a run, once where it fires and once where it stays quiet."""

import numpy as np
import pytest

import backtest as bt
from backtest.markets.equity.black_scholes import BlackScholes, StockMotion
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
        StockMotion, "log_drift", lambda self, start, end, *rest: fair(self, start, end, *rest) + 0.03 * (end - start)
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


CALM = bt.Market(0.05, bt.Stock(100, 0.2))
PLAIN_AND_HEDGED = {"none": Unhedged(), "delta": Delta(["stock"])}
TWO_SAFE_NAMES = bt.Market(0.05, credit=bt.Contagion({"a": {"hazard": 0.01}, "b": {"hazard": 0.01}}))


def failed(result):
    table = result.checks()
    return set(table["check"][table["passed"].eq(False)])


@pytest.mark.validation
@pytest.mark.parametrize(
    ("market", "claim", "strategies"),
    [
        *((CALM, bt.Put(strike, 1), PLAIN_AND_HEDGED) for strike in (40, 48, 55)),
        (CALM, bt.Call(230, 1), PLAIN_AND_HEDGED),
        (CALM, bt.Call(45, 1), {"share": Static({"stock": 1})}),
        (CALM, bt.Bond(1, face=1000), {"writer": Static({"put": -1000})}),
        (bt.Market(0.05, bt.Stock(100, 0.2, drift=0.5)), bt.Put(75, 1), PLAIN_AND_HEDGED),
        (TWO_SAFE_NAMES, bt.FirstToDefault(1, k=2), {"none": Unhedged()}),
    ],
)
def test_a_fair_price_for_what_few_paths_show_raises_no_alarm(market, claim, strategies):
    instruments = {"put": bt.Put(45, 1)} if "writer" in strategies else {}
    keys = {"instruments": instruments, "strategies": strategies, "steps": 1}
    assert sum(bool(failed(bt.run(market, claim, seed=seed, **keys))) for seed in range(30)) <= 1


def test_a_remote_risk_does_not_excuse_a_real_fault(monkeypatch):
    keys = {"strategies": {"none": Unhedged()}, "steps": 1}
    assert failed(bt.run(CALM, bt.Put(40, 1, sold_at=0.5), **keys)) == {"no_free_lunch"}
    # A riskless gain is one however small, and whatever else is listed.
    dear = bt.Bond(1, sold_at=np.exp(-0.05) + 1e-6)
    assert failed(bt.run(CALM, dear, instruments={"put": bt.Put(40, 1)}, **keys)) == {"no_free_lunch"}

    black = BlackScholes.option
    with monkeypatch.context() as patch:
        patch.setattr(
            BlackScholes, "option", lambda self, due, time, *rest: black(self, due, time, *rest) + 0.1 * (time == 0)
        )
        assert failed(bt.run(CALM, bt.Put(40, 1), **keys)) == {"martingale", "no_free_lunch"}
    monkeypatch.setattr(StockMotion, "move", lambda self, stock, end, extra_drift=0.0: stock)
    assert "martingale" in failed(bt.run(CALM, bt.Put(90, 1), **keys))


class Idle:
    def holdings(self, view):
        return None


def test_what_is_never_held_draws_a_note():
    strategies = {
        "none": Unhedged(),
        "full": Replicate(["stock", "bond"]),
        "spare": Delta(["stock", "bond"]),
        "idle": Idle(),
        "barred": Delta(["stock"], limits={"stock": 0}),
    }
    assert bt.run(market(), CALL, instruments=BOND, strategies=strategies, paths=100, steps=3).warnings == [
        "Under the strategy spare, bond is never held, so the figures are those of stock alone.",
        "Under the strategies idle, barred, nothing is ever held, so the claim is unhedged.",
    ]


def test_an_instrument_that_is_held_late_draws_none():
    bonds = {"short": bt.Bond(0.5), "long": bt.Bond(1)}
    strategies = {"one": Replicate(list(bonds))}
    assert not bt.run(market(), bt.Bond(1, recovery=0.4), instruments=bonds, strategies=strategies, paths=50).warnings
