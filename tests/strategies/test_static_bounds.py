"""Model-free bounds, against the textbook's and against simulated paths."""

import numpy as np
import pytest

import backtest as bt
from backtest.simulation.plan import Plan
from strategies import Static, check_claim
from strategies.static_bounds import cheapest_cover
from tests.markets import zoo
from tests.reference import CALL, market

DISCOUNT = np.exp(-0.05)
SAFE_CALL, SAFE_PUT = bt.Call(90, 1, defaultable=False), bt.Put(120, 1, defaultable=False)


def bounds(claim, where=None, **keys):
    plan = Plan(bt.Scenario(where or market(), claim, **keys))
    low, high = cheapest_cover(plan, -1), cheapest_cover(plan, 1)
    return -low.cost if low else -np.inf, high.cost if high else np.inf


@pytest.mark.parametrize(
    ("claim", "low", "high"),
    [
        (CALL, 0, 100),
        (SAFE_CALL, 100 - 90 * DISCOUNT, 100),
        (SAFE_PUT, 120 * DISCOUNT - 100, 120 * DISCOUNT),
        (bt.Put(120, 1, recovery=0.4), 0, 120 * DISCOUNT),
        (bt.Bond(1, recovery=0.4), 0.4 * DISCOUNT, DISCOUNT),
        (bt.Bond(1, recovery=0.4, recovery_of="market"), 0, DISCOUNT),
        (bt.CDS(1, 0.1, 0.4, frequency=0), -0.1 * (1 - DISCOUNT) / 0.05, 0.6),
        (bt.Book([(1, bt.Call(100, 1)), (-1, bt.Call(110, 1))]), 0, 100 * 10 / 110),
        (bt.Book([(1, SAFE_CALL), (-1, bt.Call(90, 1))]), 0, 100),
        (bt.Claim(1, lambda stock: 1.0 * (stock > 100)), 0, np.inf),
        (bt.Claim(1, lambda stock: np.log(stock / 100)), -np.inf, np.inf),
    ],
)
def test_the_textbook_bounds(claim, low, high):
    assert bounds(claim) == pytest.approx((low, high), abs=1e-9)


def test_costs_dividends_and_a_realized_recovery_widen_the_bounds():
    costs = {"stock": {"proportional": 0.01, "fixed": 0.5}}
    assert bounds(CALL, costs=costs)[1] == pytest.approx(101 / 0.99 + 0.5 * (1 + DISCOUNT))
    assert bounds(SAFE_CALL, costs={"stock": {"fixed": 50}})[0] == 0
    assert bounds(SAFE_CALL, market(stock=bt.Stock(100, 0.3, dividend_yield=0.5)))[0] == 0
    assert bounds(bt.Bond(1, recovery=0.4), market(realized_recovery=0.1)) == pytest.approx((0, 1), abs=1e-9)


def test_instruments_close_the_bounds_to_their_costs():
    claim, zero = bt.Bond(1, recovery=0.4, recovery_of="treasury"), 0.6 * np.exp(-0.15)
    found = bounds(claim, instruments={"zero": bt.Bond(1)}, costs={"zero": 0.01})
    assert found == pytest.approx((0.4 * DISCOUNT + 0.99 * zero, 0.4 * DISCOUNT + 1.01 * zero), abs=1e-8)


@pytest.mark.validation
@pytest.mark.parametrize("name", ["drop", "hybrid", "contagion"])
def test_no_path_beats_a_cover(name):
    issuer, tried = zoo.issuer_of(zoo.built(name)), 0
    keys = {"instruments": {"cds": bt.CDS(1, 0.2, 0.4, issuer=issuer)}, "costs": {"stock": 0.01, "cds": 0.01}}
    for contract in zoo.contracts(issuer).values():
        try:
            plan = Plan(bt.Scenario(zoo.MARKETS[name], contract, **keys))
        except bt.InputError:
            continue
        for units in (1, -1):
            if cover := cheapest_cover(plan, units):
                claim, hedge = bt.Book([(units, contract)], sold_at=cover.cost), {"cover": Static(cover.holdings)}
                result = bt.run(zoo.MARKETS[name], claim, strategies=hedge, paths=200, steps=1, **keys)
                assert result.summary()["min"].item() > -1e-7 * plan.claim.size, (contract, units)
                tried += 1
    assert tried >= 30


@pytest.mark.parametrize("sold_at", [-1, 0, 110])
@pytest.mark.parametrize("keys", [{}, {"costs": {"stock": 0.04}, "instruments": {"bond": bt.Bond(1)}}])
def test_a_price_beyond_the_bounds_is_an_arbitrage_at_any_steps(sold_at, keys):
    claim = CALL.but(sold_at=sold_at)
    coarse, fine = (check_claim(bt.Scenario(market(), claim, run={"steps": steps}, **keys)) for steps in (4, 5000))
    assert coarse == fine
    assert (fine.arbitrage_free, fine.run.cost, fine.run.chance_of_loss) == (False, 0, 0)


def test_a_gain_that_the_borrowing_spread_takes_is_no_arbitrage():
    claim = bt.Bond(1, recovery=0.4, recovery_of="treasury", sold_at=0.39 * DISCOUNT)
    verdicts = [check_claim(bt.Scenario(market(borrowing_spread=spread), claim)) for spread in (0.01, 0.1)]
    assert [found.arbitrage_free for found in verdicts] == [False, None]
