"""The trainer's own sums against the ledger's, and its gradient against finite differences."""

import numpy as np
import pytest

import backtest as bt
import scenarios
from backtest.numerics.network import Network, weight_count
from backtest.simulation.clock import run_block
from backtest.simulation.plan import Plan
from strategies import Optimal
from tests.markets.zoo import MARKETS
from tests.training.problems import arbitrary, put

CALL, BOND = bt.Call(100.0, 1.0), bt.Bond(1.0, 100.0, 0.08, 2, 0.4)
FRICTIONS = bt.Market(
    0.05,
    bt.Stock(100.0, 0.3, dividend_yield=0.02, lending_fee=0.03, drop_at_default=0.4),
    bt.HazardCurve(0.3),
    borrowing_spread=0.02,
    realized_recovery={"mean": 0.4, "std": 0.2},
)
RIGHTS = bt.Market(0.1, bt.Stock(100.0, 0.3, drop_at_default=0.6), bt.HazardCurve(0.2))
AMERICAN = bt.Put(110.0, 1.0, defaultable=False, exercise="american")
CONVERTIBLE = bt.Convertible(1.0, 100.0, 0.04, 2, ratio=1, calls=[{"start": 0.3, "price": 110}], bought=True)


def problem(market, claim, instruments, using=None, cost=0.004, run=None, **keys):
    using = using or ["stock", *instruments]
    return bt.Scenario(
        market,
        claim,
        instruments=instruments,
        strategies={"best": Optimal(using, **keys)},
        costs=dict.fromkeys(using, cost),
        run={"steps": 7} | (run or {}),
    )


def from_library(name, **keys):
    scenario = scenarios.load(name)
    return problem(scenario.market, scenario.claim, scenario.instruments, **keys)


SMOOTH = {
    "plain": lambda: put(steps=5),
    "funding, dividends and coupons": lambda: problem(FRICTIONS, CALL.but(sold_at=9.0), {"bond": BOND}),
    "limits": lambda: problem(FRICTIONS, CALL, {"bond": BOND}, limits={"stock": (0.3, 0.6), "bond": 0.1}),
    "every and delay": lambda: problem(FRICTIONS, CALL, {"short": BOND.but(maturity=0.6)}, every=2, delay=0.2),
    "a wrong belief": lambda: problem(FRICTIONS, CALL, {"bond": BOND}, belief={"stock": {"volatility": 0.2}}),
    "bought, rolled and cut short": lambda: from_library("rolled-cds", using=["cds"], run={"horizon": 2}),
    "one name seen": lambda: from_library("uninformed-hedger", using=["bank_bond"], sees=["bank"]),
    "many events, boosted": lambda: problem(
        MARKETS["ratings"], BOND, {"cds": bt.CDS(2, 0.1, 0.4)}, ["cds"], run={"default_boost": 2}
    ),
    "random rates": lambda: problem(MARKETS["hull-white"], CALL, {"bond": BOND}),
    "an American claim": lambda: problem(RIGHTS, AMERICAN, {"bond": BOND}, limits={"stock": (-1, -0.1)}, every=2),
    "an American hedge": lambda: problem(RIGHTS, CALL, {"put": AMERICAN}, limits={"stock": 2, "put": 2}, every=3),
    "a convertible": lambda: problem(RIGHTS, CONVERTIBLE, {"bond": BOND}, delay=0.2),
}
FIXED = {"proportional": 0.002, "fixed": 0.05}
ALL = SMOOTH | {
    "fixed costs": lambda: problem(FRICTIONS, CALL, {"bond": BOND}, cost=FIXED),
    "fixed costs, rolled": lambda: from_library("rolled-cds", using=["cds"], cost=FIXED),
    "fixed costs, exercised": lambda: problem(RIGHTS, AMERICAN, {"put": AMERICAN.but(strike=100.0)}, cost=FIXED),
}


@pytest.mark.parametrize("name", ALL)
def test_the_trainer_and_the_ledger_agree_on_every_path(name):
    scenario, rehearsal, batch = arbitrary(ALL[name]())
    columns = run_block(Plan(scenario), 0).columns
    assert columns["costs:best"].mean() > 1e-4
    # The recording has single precision, on amounts of about a hundred.
    np.testing.assert_allclose(rehearsal.play(batch), columns["error:best"], atol=2e-4)
    gains = columns["error:best"] + columns["costs:best"] + columns.get("funding:best", 0.0)
    np.testing.assert_allclose(rehearsal.gains(), gains, atol=2e-4)
    np.testing.assert_array_equal(batch.weights, columns.get("weight", 1.0))


@pytest.mark.parametrize("name", SMOOTH)
def test_the_gradient_is_that_of_finite_differences(name):
    _, rehearsal, batch = arbitrary(SMOOTH[name]())
    random, weights = np.random.default_rng(1), rehearsal.network.weights
    slopes, start = random.normal(size=(2, batch.weights.size)), weights.copy()
    rehearsal.play(batch)
    gradient = rehearsal.gradient(*slopes)
    for direction in random.normal(size=(3, weights.size)):
        ends = []
        for step in (1e-9, -1e-9):  # So short that it crosses no kink.
            weights[:] = start + step * direction
            ends.append(np.append(rehearsal.play(batch), rehearsal.gains()))
        assert gradient @ direction == pytest.approx(slopes.ravel() @ (ends[0] - ends[1]) / 2e-9, rel=1e-4, abs=1e-3)


def test_the_network_is_the_product_of_its_matrices():
    random, widths = np.random.default_rng(0), [5, 7, 6, 3]
    network = Network(widths, random.normal(size=weight_count(widths)))
    layers = network.layers(37)
    layers[0][:-1] = values = random.normal(size=(5, 37))
    network.forward(layers)
    for matrix in network.matrices:
        outputs = matrix[:, :-1] @ values + matrix[:, -1:]
        values = np.maximum(outputs, 0)
    np.testing.assert_allclose(layers[-1][:-1], outputs, atol=1e-12)
