"""`check_model` passes every sound model, and names each kind of fault."""

import numpy as np
import pytest

import backtest as bt
from backtest.extending import IndependentModel, check_model
from backtest.kinds import BUILT_IN
from tests.extending.own_models import RootModel, market, simulating
from tests.markets import zoo


@pytest.mark.validation
@pytest.mark.parametrize("name", zoo.MARKETS)
def test_a_built_in_model_passes(name):
    assert min(check_model(zoo.MARKETS[name], horizon=1, paths=5000).values()) > 0


def test_those_are_all_the_built_in_models():
    assert {type(each.credit).__name__ for each in zoo.MARKETS.values()} == set(BUILT_IN["Credit"].values())


@pytest.mark.validation
@pytest.mark.parametrize(
    "sound",
    [
        market(),
        market(with_stock=False),
        zoo.market(bt.HazardCurve(1e-6)),
        zoo.market(bt.HazardCurve(30.0)),
        zoo.market(bt.HazardCurve(0.2, real_world_ratio=0.3), drift=0.3),
        zoo.market(bt.HazardCurve([(0.41, 0.0), (1, 0.9)]), zoo.ZERO_CURVE, volatility=0.001, drop_at_default=0.5),
        zoo.market(bt.CIR(0.3, 2.0, 0.05, 1e-4)),
    ],
    ids=["own", "no stock", "remote default", "sure default", "real world", "drift that jumps", "no noise"],
)
def test_no_false_alarm(sound):
    for seed in range(3):
        assert check_model(sound, horizon=1, paths=20_000, seed=seed)["default law"] == 4


def slope_times(scale):
    def survival(self, *arguments):
        return RootModel.survival(self, *arguments) * np.array([1, scale])[:, None, None]

    return {"survival": survival}


def ignoring_loss(self, state, until, watch, loss):
    return RootModel.survival(self, state, until, watch, 1.0)


def ignoring_the_factor(self, state, until, watch, loss):
    """Right at time zero and on average, with a slope that matches: only a trade on the price shows it."""
    opening = self.opening(1)
    later, now = (
        RootModel.survival(self, opening, t, watch, loss)[0] for t in (until, np.reshape(state.time, (-1, 1)))
    )
    tilt = 0.3 * (until - np.reshape(state.time, (-1, 1))) * later / now
    chance = later / now + tilt * (state.variables["root"][:, None] - 0.5)
    return np.array(np.broadcast_arrays(chance, tilt))


def with_row(method, value):
    return {method: lambda self, state: [*getattr(IndependentModel, method)(self, state), value]}


@pytest.mark.validation
@pytest.mark.parametrize(
    ("changes", "words", "passed"),
    [
        (slope_times(-1), "slopes: the slope of a bond to root", "default law"),
        (slope_times(1.01), "slopes: the slope of a bond to root", "martingale"),
        (slope_times(0), "slopes: the slope of a bond to root", "martingale"),
        (simulating(hazard_times=1.1), "default law: issuer defaults", "slopes"),
        (simulating(hazard_times=0.0), "default law: issuer defaults", "slopes"),
        (simulating(drift=0.1), "dynamics: the change of root", "slopes"),
        (simulating(volatility=0.33), "dynamics: the variance of root", "slopes"),
        (simulating(stock_drift=0.02), "martingale: holding stock", "default law"),
        ({"survival": ignoring_loss}, "martingale: holding a bond that recovers 60%", "default law"),
        ({"survival": ignoring_the_factor}, "martingale: trading a bond", "slopes"),
        (with_row("variances", 0.3), "its volatility gives", "martingale"),
        (with_row("drifts", 0.05), "its drift gives", "martingale"),
        (with_row("typical_moves", 0.0), "typical move of root is zero", "martingale"),
        ({"intensities": lambda self, state: [0.1 * (state.defaulted == 0)]}, "the intensity gives", "martingale"),
        ({"variances": IndependentModel.variances}, "variances gives 1 row", "martingale"),
        ({"simulator": lambda self, draws: 1 / 0}, r"ZeroDivisionError.*test_check_model\.py", "martingale"),
    ],
)
def test_each_fault_fails_its_own_test(changes, words, passed):
    with pytest.raises(bt.InputError, match=words) as caught:
        check_model(market(**changes), horizon=1)
    assert f"- {passed}:" not in str(caught.value)


@pytest.mark.parametrize("keys", [{"market": bt.Market(0.05)}, {"market": bt.CIR}, {"paths": 10}, {"horizon": -1}])
def test_bad_arguments_are_named(keys):
    with pytest.raises(bt.InputError, match=f"^{next(iter(keys))}: "):
        check_model(**{"market": market()} | keys)
