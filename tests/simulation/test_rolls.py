"""Hedges that are closed and opened again, on terms that differ by path."""

import datetime

import numpy as np
import pytest

import backtest as bt
from strategies import Jump, MinVariance, Neutral, Replicate, Static
from tests.markets import zoo
from tests.reference import black_scholes, market

SWAP = bt.CDS(2, "par", 0.4, frequency=0, roll=0.25)
CIR = (0.1, 0.5, 0.1, 0.3)


def run(case, hedge, strategy=None, claim=None, **keys):
    strategies = {"one": strategy or Static({"hedge": 1})}
    keys = {"paths": 300, "steps": 8, "workers": 1} | keys
    return bt.run(case, claim or bt.Bond(1), instruments={"hedge": hedge}, strategies=strategies, **keys)


class Spy:
    def __init__(self, seen):
        self.holdings = lambda view: seen(view) if np.ndim(view.time) == 0 else None


def test_each_path_opens_its_own_par_spread():
    def seen(view):
        if view.time in (0.25, 0.75):
            assert abs(view.price("hedge")).max() < 1e-8
            path = np.flatnonzero(view.alive())[0]
            then = bt.Market(0.05, credit=bt.CIR(float(view.variable("intensity")[path]), *CIR[1:]))
            spreads.append((view.variable("hedge spread")[path], bt.price(then, SWAP.but(roll=None))["par_spread"]))

    spreads = []
    run(bt.Market(0.05, credit=bt.CIR(*CIR)), SWAP, Spy(seen))
    assert [found for found, _ in spreads] == pytest.approx([wanted for _, wanted in spreads]) and len(spreads) == 2


def test_a_rolled_put_against_its_own_path():
    hedge, cost = bt.Put(90, 0.5, False, roll=0.3), 0.01
    result = run(market(None), hedge, claim=bt.Claim(1, 0.0), costs={"hedge": cost})
    stock = result.path(5).set_index("time")["price_stock"]
    cash = 0.0
    for opened, closed in ((0, 0.375), (0.375, 0.625), (0.625, 1)):  # The first dates from each multiple.
        strike = 0.9 * stock[opened]
        for time, side in ((opened, -1), (closed, 1)):
            left = opened + 0.5 - time
            price = black_scholes(stock[time], strike, left, 0.05, 0.3)[0] - stock[time] + strike * np.exp(-0.05 * left)
            cash += (side - cost) * price * np.exp(0.05 * (1 - time))
    assert result.outcomes()["error"][5] == pytest.approx(cash)


ROLLED = {
    "par": lambda of: bt.CDS(0.4, "par", 0.4, roll=0.25, **of),
    "running": lambda of: bt.CDS(0.25, 0.3, 0.4, frequency=0, roll=0.25, **of),
    "standard": lambda of: bt.StandardCDS(0.25, 0.05, 0.4, date=datetime.date(2014, 3, 1), roll=True, **of),
    "put": lambda of: bt.Put(100, 0.4, recovery=0.3, roll=0.25, **of),
    "safe call": lambda of: bt.Call(100, 0.25, False, roll=0.25),
}


@pytest.mark.validation
@pytest.mark.parametrize("kind", ROLLED)
@pytest.mark.parametrize(
    "name",
    ["piecewise", "drop", "running-minimum", "stock-linked", "cir", "hybrid", "contagion", "ratings", "density"],
)
def test_a_rolled_hedge_is_fair_audited_and_explained(name, kind):
    of = {"issuer": zoo.issuer_of(zoo.built(name))}
    keys = {"claim": bt.Bond(0.6, **of), "paths": 3000, "steps": 6, "attribution": True}
    if (name, kind) in (("stock-linked", "put"), ("stock-linked", "safe call"), ("hybrid", "put")):
        with pytest.raises(bt.InputError, match="each path would open its own strike"):
            run(zoo.MARKETS[name], ROLLED[kind](of), **keys)
        return
    result = run(zoo.MARKETS[name], ROLLED[kind](of), **keys)
    paths = result.outcomes()
    assert result.passed and zoo.score(paths["error"].to_numpy(), 0.0) < 4
    if len(zoo.built(name).factors) == 1 or "put" not in kind:
        assert abs(paths["from_unexplained"]).mean() < 1e-3 * abs(paths["error"]).mean()


def test_each_roll_pays_for_closing_and_for_opening():
    result = run(
        bt.Market(0.0, credit=bt.HazardCurve(1e-9)),
        SWAP,
        Static({"hedge": 3}),
        costs={"hedge": {"proportional": 0.01, "fixed": 0.5}},
    )
    assert result.outcomes()["costs"][0] == pytest.approx(8 * (0.03 + 0.5))


def test_a_roll_is_an_occasion_and_a_short_swap_that_is_rolled_replicates_a_long_bond():
    case, claim, swap = (
        bt.Market(0.03, credit=bt.HazardCurve(0.2)),
        bt.Bond(3, recovery=0.4),
        SWAP.but(maturity=1, roll=0.5),
    )
    with pytest.raises(bt.InputError, match="cannot replicate"):
        run(case, swap.but(roll=None), Replicate(["hedge"]), claim)
    coarse, fine = (
        run(case, swap, Replicate(["hedge"]), claim, steps=n, paths=2000).summary()["rmse"].item() for n in (30, 120)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)
    log = run(case, swap, Jump(["hedge"], every=1000), claim, steps=30, default_at=2.2).path()
    assert log["time"][log["holding_hedge"].diff().abs() > 0].round(6).tolist() == [0.5, 1, 1.5, 2, 2.2]


@pytest.mark.parametrize(
    "strategy",
    [
        Jump(["hedge"], belief={"recovery": 0.2}),
        Jump(["hedge"], belief={"credit": {"model": "hazard-curve", "hazard": 0.1}}, delay=0.3, band=0.01),
        Neutral(["hedge"], ["cs01"]),
        MinVariance(["hedge"], limits={"hedge": 1}),
    ],
)
def test_it_goes_with_beliefs_a_boost_and_a_realized_recovery(strategy):
    case = bt.Market(0.05, credit=bt.CIR(*CIR), realized_recovery={"mean": 0.4, "std": 0.2})
    result = run(case, SWAP, strategy, bt.Bond(1, recovery=0.4), default_boost=2, paths=4000, attribution=True)
    error = result.summary().iloc[0]
    assert result.passed and abs(error["mean"]) < 4 * error["se"]
    assert abs(result.outcomes()["from_unexplained"]).max() < 1e-6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"hedge": SWAP.but(roll=3)}, "longer than the contract"),
        ({"hedge": SWAP, "claim": SWAP}, "only an instrument"),
        ({"hedge": SWAP.but(roll=1e-4), "steps": 2000}, "the most is 1,000"),
    ],
)
def test_what_cannot_be_rolled_is_refused(keys, words):
    with pytest.raises(bt.InputError, match=words):
        run(market(), **keys)
