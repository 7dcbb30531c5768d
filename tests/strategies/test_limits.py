import numpy as np
import pytest
from scipy.optimize import lsq_linear

import backtest as bt
from strategies import Delta, Jump, MinVariance, Replicate, Theorem
from tests.reference import BOND, CALL, market

LINKED = market(bt.StockLinked(0.02, 0.1, 4), stock=bt.Stock(100, 0.3, drop_at_default=0.3))
SWAP, LONG_BOND = bt.CDS(1, "par", 0.4, 100), {"bond": bt.Bond(2)}
LIMITS = {"stock": (-0.6, 0.0), "bond": (-10, 10)}


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize("kind", [Replicate, MinVariance, Delta, Jump])
def test_the_order_of_using_does_not_change_the_risk_left(kind):
    strategies = {"one": kind(["stock", "bond"], limits=LIMITS), "other": kind(["bond", "stock"], limits=LIMITS)}
    priced = bt.price(LINKED, SWAP, instruments=LONG_BOND, strategies=strategies)
    bond = priced["instruments"]["bond"]
    weights = np.array({Replicate: [100, 1], MinVariance: [30, np.sqrt(0.12)], Delta: [1, 0], Jump: [0, 1]}[kind])
    hedges = weights[:, None] * [[1, bond["slopes"]["stock"]], [-30, bond["jumps"]["default"]]]
    wanted = weights * [priced["slopes"]["stock"], priced["jumps"]["default"]]
    best = lsq_linear(hedges, wanted, np.transpose(list(LIMITS.values())), method="bvls").x
    for figures in priced["strategies"].values():
        assert hedges @ list(figures["initial_holdings"].values()) == pytest.approx(hedges @ best)


def test_the_order_changes_no_path():
    strategies = {name: Replicate(name.split(), limits=LIMITS) for name in ("stock bond", "bond stock")}
    result = bt.run(LINKED, SWAP, instruments=LONG_BOND, strategies=strategies, paths=300, steps=10)
    np.testing.assert_allclose(*(result.outcomes(name)["error"] for name in strategies), atol=1e-9)


def test_a_theorem_under_limits_gives_the_same_bounded_hedge():
    strategies = {kind.__name__: kind(["stock", "bond"], limits={"bond": 5}) for kind in (Replicate, Theorem)}
    held = bt.price(market(bt.RunningMinimum()), CALL, instruments=BOND, strategies=strategies)["strategies"]
    assert held["Theorem"] == held["Replicate"]


def test_a_holding_that_a_limit_forces_is_still_offset_once_the_claim_has_ended():
    put, hedge = {"put": bt.Put(100, 2, defaultable=False)}, Delta(["stock", "put"], limits={"put": (1, 2)})
    result = bt.run(market(), CALL, instruments=put, strategies={"one": hedge}, paths=1, steps=4, default_at=0.4)
    after = result.path().query("0.45 < time < 1")
    assert (after["holding_put"] == 1).all() and (after["holding_stock"] > 0).all()
