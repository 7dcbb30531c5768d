"""Hedge ratios come from the belief, and prices from the market."""

import numpy as np
import pytest

import backtest as bt
import scenarios
from strategies import Delta, Jump, Replicate
from tests.reference import BOND, CALL, assert_fair, black_scholes, error_of, market


def opening(market, claim, strategy, instruments=BOND):
    return bt.price(market, claim, instruments=instruments, strategies={"one": strategy})["strategies"]["one"][
        "initial_holdings"
    ]


def test_a_wrong_volatility_changes_the_hedge_and_not_the_price():
    result = bt.run(
        market(None), CALL, strategies={"low": Delta(["stock"], belief={"stock": {"volatility": 0.1}})}, steps=20
    )
    assert result.price == pytest.approx(black_scholes(100, 100, 1, 0.05, 0.3)[0])
    assert result.path(0)["holding_stock"][0] == pytest.approx(black_scholes(100, 100, 1, 0.05, 0.1)[1])
    assert_fair(result)


@pytest.mark.parametrize("truth", [0.1, bt.RunningMinimum(), bt.CIR(0.05, 0.5, 0.05, 0.2)])
def test_a_whole_other_credit_model(truth):
    belief = {"credit": {"model": "hazard-curve", "hazard": 0.4}}
    value, delta = black_scholes(100, 100, 1, 0.05, 0.3)
    wanted = {"stock": np.exp(-0.4) * delta, "bond": value * np.exp(0.05)}
    assert opening(market(truth), CALL, Replicate(["stock", "bond"], belief=belief)) == pytest.approx(wanted)


def test_believing_the_truth_changes_nothing():
    strategies = {"plain": Replicate(["stock", "bond"]), "same": Replicate(["stock", "bond"], belief=market())}
    result = bt.run(market(), CALL, instruments=BOND, strategies=strategies, paths=500, steps=8)
    assert result.outcomes("plain")["error"].equals(result.outcomes("same")["error"])


def test_a_believer_in_the_running_minimum_tracks_the_lowest_price_seen():
    class Recorder(Delta):
        def holdings(self, view):
            return {"stock": view.variable("minimum")}

    strategies = {"one": Recorder(["stock"], belief={"credit": bt.RunningMinimum()})}
    log = bt.run(market(0.01), CALL, strategies=strategies, paths=3, steps=30).path(2).iloc[:-1]
    np.testing.assert_array_equal(log["holding_stock"], log["price_stock"].cummin())


def test_a_wrong_recovery():
    flat, bond = market(0.1, 0.0, None), bt.Bond(1, recovery=0.4)
    # At a zero rate, par recovery is worth δ + (1 − δ)·D, so the hedge is 1 − δ bonds.
    assert opening(flat, bond, Jump(["bond"]))["bond"] == pytest.approx(0.6)
    assert opening(flat, bond, Jump(["bond"], belief={"recovery": {"claim": 0.7}}))["bond"] == pytest.approx(0.3)
    assert opening(flat, bond, Jump(["bond"], belief={"recovery": 0.7}))["bond"] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("belief", "words"),
    [
        ({"credit": {"model": "cir", "initial": 0.1, "speed": 1, "level": 0.1, "volatility": 0.1}}, "intensity"),
        ({"stock": {"volatilty": 0.2}}, "Did you mean 'volatility'"),
        ({"stock": {"volatility": -1}}, "belief.stock.volatility"),
        ({"recovery": {"bnd": 0.2}}, "Did you mean 'bond'"),
        ({"recovery": 40}, "recovery"),
    ],
)
def test_unsound_beliefs_are_refused(belief, words):
    with pytest.raises(bt.InputError, match=words):
        opening(market(), CALL, Replicate(["stock", "bond"], belief=belief))


def test_more_trading_helps_the_informed_hedger_and_not_the_uninformed():
    coarse, fine = (bt.run(scenarios.load("uninformed-hedger"), paths=20_000, steps=steps) for steps in (12, 48))
    assert 3 < error_of(coarse, "informed")["rmse"] / error_of(fine, "informed")["rmse"] < 5
    assert 0.9 < error_of(coarse, "uninformed")["rmse"] / error_of(fine, "uninformed")["rmse"] < 1.1
    assert_fair(fine, "uninformed")
    # Jeanblanc's two measures: what is injected, net, is what the self-financing hedger ends up short.
    paths = fine.outcomes("uninformed")
    np.testing.assert_allclose(paths["cash_injected"] - paths["cash_withdrawn"], -paths["error"], atol=1e-12)
    assert (paths["cash_injected"] >= 0).all()
    assert paths["cash_injected"].mean() > 10 * error_of(fine, "uninformed")["se"]


def test_the_uninformed_hedger_does_not_react_to_the_other_name():
    result = bt.run(scenarios.load("uninformed-hedger"), paths=40, steps=3)
    logs = (result.path(index) for index in range(40))
    log = next(
        log for log in logs if "default of builder" in set(log["event"]) and "default of bank" not in set(log["event"])
    )
    around = log[log["event"].str.endswith("builder")].groupby("strategy")["holding_bank_bond"].nunique()
    assert around.to_dict() == {"informed": 2, "uninformed": 1}


def test_under_contagion_the_uninformed_hedger_uses_the_names_own_law():
    names = {"a": {"hazard": 0.05, "after": {"b": 0.4}}, "b": {"hazard": 0.2}}

    def survival(t):  # Kusuoka's closed form.
        return (0.2 * np.exp(-0.4 * t) + (0.05 - 0.4) * np.exp(-0.25 * t)) / (0.25 - 0.4)

    held = opening(
        bt.Market(0.0, credit=bt.Contagion(names)),
        bt.Bond(2, issuer="a"),
        Replicate(["long"], sees=["a"]),
        {"long": bt.Bond(5, issuer="a"), "other": bt.Bond(5, issuer="b")},
    )
    assert held == pytest.approx({"long": survival(2) / survival(5), "other": 0}, rel=1e-7)
