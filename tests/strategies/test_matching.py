import numpy as np
import pytest

import backtest as bt
from strategies import Delta, Jump, MinVariance, Replicate, Static, Unhedged
from tests.reference import BOND, CALL, assert_fair, black_scholes, error_of, market

VALUE, DELTA = black_scholes(100, 100, 1, 0.05, 0.3)


def opening(market, claim, strategy, instruments=BOND):
    priced = bt.price(market, claim, instruments=instruments, strategies={"one": strategy})
    return priced["strategies"]["one"]["initial_holdings"]


def test_each_strategy_opens_with_its_own_rows_of_the_system():
    shares, bonds = np.exp(-0.1) * DELTA, VALUE * np.exp(0.05)
    both = ["stock", "bond"]
    assert opening(market(), CALL, Replicate(both)) == pytest.approx({"stock": shares, "bond": bonds})
    assert opening(market(), CALL, MinVariance(both)) == pytest.approx({"stock": shares, "bond": bonds})
    assert opening(market(), CALL, Delta(both)) == pytest.approx({"stock": shares, "bond": 0})
    assert opening(market(), CALL, Jump(both)) == pytest.approx({"stock": 0, "bond": bonds})
    assert opening(market(), CALL, Static({"bond": -2})) == {"stock": 0, "bond": -2}
    assert opening(market(), CALL, Unhedged()) == {"stock": 0, "bond": 0}


def test_min_variance_weighs_the_slope_against_the_jump():
    dropping = market(stock=bt.Stock(100, 0.3, drop_at_default=0.5))
    value, delta = (np.exp(-0.05) * x for x in black_scholes(100, 100, 1, 0.1, 0.3))
    expected = (30**2 * delta + 0.1 * 50 * value) / (30**2 + 0.1 * 50**2)
    assert opening(dropping, CALL, MinVariance(["stock"]))["stock"] == pytest.approx(expected)
    strategies = {"best": MinVariance(["stock"]), "delta": Delta(["stock"]), "jump": Jump(["stock"])}
    rmse = bt.run(dropping, CALL, strategies=strategies, paths=20_000, steps=40).summary()["rmse"]
    assert rmse.idxmin() == "best"


def test_derman_and_kamal():
    flat, call = bt.Market(0.05, bt.Stock(100, 0.2)), bt.Call(100, 1 / 12)
    result = bt.run(
        flat, call, strategies={"84": Delta(["stock"]), "21": Delta(["stock"], every=4)}, paths=40_000, steps=84
    )
    assert error_of(result, "21")["std"] == pytest.approx(0.43, abs=0.01)
    assert error_of(result, "84")["std"] == pytest.approx(0.22, abs=0.005)


@pytest.mark.parametrize(
    ("credit", "claim", "instruments", "order"),
    [
        (0.1, CALL, {"stock": None, "bond": bt.Bond(3)}, 0.5),
        (0.1, CALL, {"stock": None, "bond": bt.Bond(2, coupon=0.05, recovery=0.4)}, 0.5),
        (bt.RunningMinimum(), bt.Put(100, 1), {"stock": None, "cds": bt.CDS(2, 0.1, 0.4)}, 0.5),
        (0.1, CALL, {"put": bt.Put(100, 2, defaultable=False), "bond": bt.Bond(1)}, 0.5),
        (0.2, bt.Bond(1, recovery=0.4), {"bond": bt.Bond(2)}, 1.0),
        (0.2, bt.Bond(1), {"cds": bt.CDS(3, "par", 0.4, frequency=0)}, 1.0),
    ],
)
def test_the_error_falls_at_the_theoretical_order(credit, claim, instruments, order):
    strategies = {"fine": Replicate(list(instruments)), "coarse": Replicate(list(instruments), every=4)}
    contracts = {name: contract for name, contract in instruments.items() if contract}
    result = bt.run(market(credit), claim, instruments=contracts, strategies=strategies, paths=20_000, steps=64)
    ratio = error_of(result, "coarse")["rmse"] / error_of(result, "fine")["rmse"]
    assert np.log(ratio) / np.log(4) == pytest.approx(order, abs=0.1)
    assert_fair(result, "fine")


def test_treasury_recovery_is_replicated_exactly_by_any_grid():
    claim = bt.Bond(1, recovery=0.3, recovery_of="treasury")
    result = bt.run(market(0.5), claim, instruments=BOND, strategies={"full": Replicate(["bond"])}, paths=500, steps=3)
    assert error_of(result)["rmse"] < 1e-13


def test_it_stays_finite_as_instruments_mature_die_or_repeat_each_other():
    instruments = {
        "early": bt.Bond(0.5),
        "far_out": bt.Call(1e5, 1, defaultable=False),
        "bond": bt.Bond(1),
        "twin": bt.Bond(1, face=100),
    }
    strategies = {"many": Replicate(["far_out", "stock", "early", "bond", "twin"]), "few": Replicate(["stock", "bond"])}
    wiped_out = market(0.5, stock=bt.Stock(100, 0.3, drop_at_default=1.0))
    result = bt.run(
        wiped_out,
        bt.Put(100, 1, defaultable=False),
        instruments=instruments,
        strategies=strategies,
        paths=2000,
        steps=200,
    )
    assert result.passed
    assert error_of(result, "many")["rmse"] < 1.1 * error_of(result, "few")["rmse"]
    assert not result.path(strategy="many")["holding_twin"].any()


def test_a_risk_that_cannot_happen_needs_no_hedge():
    assert opening(market(0.0), CALL, Replicate(["stock"]))["stock"] == pytest.approx(DELTA)


TWO_NAMES = bt.Contagion({"a": {"hazard": 0.05, "after": {"b": 0.3}}, "b": {"hazard": 0.1}})


@pytest.mark.parametrize(
    ("credit", "claim", "instruments", "using", "words"),
    [
        (0.1, CALL, BOND, ["stock"], "jump at default. Add 'bond'"),
        (0.1, CALL, {}, ["stock"], "jump at default. Add another bond or CDS"),
        (0.1, CALL, BOND, ["bond"], "moves of the stock. Add 'stock'"),
        (0.1, CALL, {"bond": bt.Bond(0.9)}, ["stock", "bond"], "once bond has matured"),
        (bt.CIR(0.1, 1, 0.1, 0.2), bt.Bond(0.5), BOND, ["bond"], "intensity"),
        (TWO_NAMES, bt.Bond(1, issuer="a"), {"a": bt.Bond(2, issuer="a")}, ["a"], "default of b"),
        (bt.Barrier(80, 1, 0.1, observe_every=0.25), bt.Bond(0.5), BOND, ["bond"], "continuum"),
        (bt.Barrier(80, 1, 0.1, observe_delay=0.25), bt.Bond(0.5), BOND, ["stock"], "cannot be traded"),
        (0.1, CALL, BOND, ["stock", "bnd"], "Did you mean 'bond'"),
    ],
)
def test_a_list_that_cannot_span_is_refused_with_the_risk_and_the_remedy(credit, claim, instruments, using, words):
    with pytest.raises(bt.InputError, match=words):
        opening(market(credit), claim, Replicate(using), instruments)
