"""Each theorem's formula gives the holdings of the general solver, before and after default."""

import numpy as np
import pytest
from scipy.integrate import quad

import backtest as bt
import scenarios
from strategies import Replicate, Theorem
from tests.reference import BOND, CALL, market

LINKED = bt.StockLinked(0.1, 0.2, 2)
CIR = bt.CIR(0.2, 0.5, 0.2, 0.3)
SWAPS = {"short": bt.CDS(1, 0.1, 0.4, frequency=0), "long": bt.CDS(4, 0.12, 0.3)}


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize(
    ("name", "credit", "claim", "instruments"),
    [
        ("4.11", 0.3, bt.Bond(1, coupon=0.08, frequency=4, recovery=0.4), {"bond": bt.Bond(2, face=100)}),
        ("4.11", bt.HazardCurve([(0.5, 0.1), (1, 0.5)], [(0.5, 0.1)]), bt.CDS(1, 0.1, 0.0, settle="maturity"), BOND),
        ("6.16", bt.RunningMinimum(), CALL, BOND),
        ("6.16", LINKED, bt.Put(100, 1), BOND),
        ("6.20", bt.RunningMinimum(), bt.Bond(1, recovery=0.4, recovery_of="maturity"), {"bond": bt.Bond(2)}),
        ("6.20", LINKED, bt.Call(100, 1, recovery=0.5), BOND),
        ("6.21", bt.RunningMinimum(), bt.Claim(1, recovery=lambda time: 1 - time / 2), BOND),
        ("6.21", LINKED, bt.Claim(1, recovery=lambda time, stock: stock / 200), BOND),
        ("two-cds", CIR, bt.Bond(1, recovery=0.4), SWAPS),
    ],
)
def test_the_formula_gives_the_holdings_of_replicate(name, credit, claim, instruments):
    has_stock = name.startswith("6")
    using = ["stock"] * has_stock + list(instruments)
    strategies = {"theorem": Theorem(using, name=name), "chosen": Theorem(using), "solver": Replicate(using)}
    flat = market(credit) if has_stock else market(credit, stock=None)
    result = bt.run(flat, claim, instruments=instruments, strategies=strategies, paths=500, steps=12)
    assert 0 < result.default_rate < 1
    for strategy in ("theorem", "chosen"):
        np.testing.assert_allclose(result.outcomes(strategy)["error"], result.outcomes("solver")["error"], atol=1e-9)
        holdings = [result.path(strategy=which).filter(like="holding_") for which in (strategy, "solver")]
        np.testing.assert_allclose(*holdings, rtol=1e-7, atol=1e-9)


def test_theorem_4_11_against_its_integral():
    """Proposition 4.12, for the recovery η = 0.4 at default."""
    rate, hazard, T, t = 0.05, 0.3, 1.0, 0.5
    integral = quad(lambda s: 0.4 * np.exp(rate * (T - s)) * hazard * np.exp(-hazard * s), t, T)[0]
    expected = 1 + np.exp(hazard * T) * integral - 0.4 * np.exp((hazard + rate) * (T - t))
    strategies = {"theorem": Theorem(["bond"])}
    result = bt.run(
        market(hazard),
        bt.Bond(T, recovery=0.4),
        instruments=BOND,
        strategies=strategies,
        paths=1,
        steps=2,
        default_at=0.9,
    )
    assert result.path(0).query("time == 0.5")["holding_bond"].item() == pytest.approx(expected, rel=1e-11)


def test_exercise_6_5_opens_as_printed():
    priced = bt.price(scenarios.load("running-minimum"), strategies={"theorem": Theorem(["stock", "bond"])})
    held = priced["strategies"]["theorem"]["initial_holdings"]
    assert held == pytest.approx({"stock": 0.559752, "bond": 17.101244}, abs=1e-6)


@pytest.mark.parametrize(
    ("theorem", "claim", "instruments", "words"),
    [
        (Theorem(["bond"]), CALL, BOND, "does not depend on the stock"),
        (Theorem(["stock", "bond"], name="6.16"), bt.Bond(1, recovery=0.4), BOND, "without recovery"),
        (Theorem(["stock", "bond"], name="6.21"), CALL, BOND, "only at default"),
        (Theorem(["stock", "bond"]), CALL, {"bond": bt.Bond(1, recovery=0.4)}, "zero-coupon bond without recovery"),
        (Theorem(["stock", "bond"]), CALL, {"bond": bt.Bond(0.5)}, "matured"),
    ],
)
def test_a_theorem_is_refused_outside_its_assumptions(theorem, claim, instruments, words):
    with pytest.raises(bt.InputError, match=words):
        bt.price(market(), claim, instruments=instruments, strategies={"one": theorem})
