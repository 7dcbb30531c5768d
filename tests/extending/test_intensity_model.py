"""A credit model of one class, with one factor or several."""

import numpy as np
import pytest

import backtest as bt
from backtest.extending import Factor, IntensityModel, check_model, spec
from strategies import MinVariance, Replicate
from tests.extending.intensity_models import SquaredSum, SquareRoots
from tests.markets.zoo import contracts, market
from tests.reference import error_of

CIR = (0.3, 0.8, 0.25, 0.5)
TWO = SquareRoots({"fast": (0.2, 3.0, 0.15, 0.6), "slow": (0.1, 0.2, 0.1, 0.15)})


@pytest.mark.parametrize("name", ["call", "call, market", "bond, par", "bond, market", "cds", "stock recovery"])
def test_one_factor_prices_as_the_built_in_model(name):
    own, built_in = (
        bt.price(market(each), contracts()[name]) for each in (SquareRoots({"intensity": CIR}), bt.CIR(*CIR))
    )
    for key in ("price", "slopes", "jumps"):
        assert own[key] == pytest.approx(built_in[key], rel=1e-6, abs=1e-9)


def test_two_like_factors_are_one():
    """Square-root processes with one speed and volatility add up to another."""
    halves = SquareRoots({"a": (0.1, 0.8, 0.05, 0.5), "b": (0.2, 0.8, 0.2, 0.5)})
    own, whole = (bt.price(market(each), bt.CDS(3, 0.1, 0.4)) for each in (halves, bt.CIR(*CIR)))
    assert own["price"] == pytest.approx(whole["price"])
    assert [own["slopes"][name] for name in "ab"] == pytest.approx([whole["slopes"]["intensity"]] * 2, rel=1e-6)


@pytest.mark.parametrize("credit", [TWO, SquaredSum(0.6), SquaredSum(-0.6)], ids=["two", "together", "apart"])
def test_paths_and_prices_agree(credit):
    assert check_model(market(credit), horizon=1, paths=20_000)["slopes"] == 12


def test_two_factors_take_three_swaps_and_the_error_has_order_one_half():
    swaps = {f"c{years}": bt.CDS(years, "par", 0.4, frequency=0) for years in (1.2, 3, 8)}
    scenario = bt.Scenario(bt.Market(0.05, credit=TWO), bt.Bond(1, recovery=0.4), instruments=swaps)
    with pytest.raises(bt.InputError, match="Add 'c8'"):
        bt.price(scenario, strategies={"two": Replicate(["c1.2", "c3"])})
    strategies = {str(every): Replicate(list(swaps), every=every) for every in (1, 4)}
    result = bt.run(scenario, strategies=strategies, paths=1500, steps=64)
    fine, coarse = (abs(result.outcomes(name)["error"]).mean() for name in strategies)
    assert 1.7 < coarse / fine < 4.3  # Twice from the factors' noise; four times from the default between dates.
    assert result.passed


def test_it_takes_a_boost_a_stress_a_belief_and_the_attribution():
    keys = {"instruments": {"cds": bt.CDS(2, "par", 0.4)}, "paths": 4000, "steps": 8, "attribution": True}
    keys["strategies"] = {"one": MinVariance(["cds"], belief={"credit": {"model": "hazard-curve", "hazard": 0.3}})}
    boosted = bt.run(market(TWO), bt.Bond(1), default_boost=2, **keys)
    assert boosted.to_dict()["checks"]["default_rate"]["passed"]
    assert bt.run(market(TWO), bt.Bond(1), default_at=0.5, **keys).default_rate == 1
    assert abs(boosted.outcomes()["from_unexplained"]).max() < 0.1 * error_of(boosted)["rmse"]


def test_a_missing_method_is_named():
    @spec
    class Half(IntensityModel):
        def factors(self):
            return []

    with pytest.raises(TypeError, match=r"intensity.*survival"):
        Half()


def changed(**methods):
    return spec(type("Changed", (SquaredSum,), {"__module__": __name__, **methods}))(0.0)


def with_factors(*factors):
    return {"factors": lambda self: [*factors]}


Y = Factor("y", 0.2, 0.0, 0.1)


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"factors": lambda self: Y}, "Return a list of Factor"),
        (with_factors(Y, Y), "'y' is taken"),
        (with_factors(Factor("stock", 1, 0, 1), Y), "'stock' is taken"),
        (with_factors(Factor("x", 0.3, 0, 0.2, lowest=1), Y), "x starts at 0.3"),
        (with_factors(Factor("x", 0.3, 0, lambda s: np.sqrt(s["x"])), Y), "volatility of x is not finite"),
        (with_factors(Factor("x", 0.3, lambda s: s.stock, 0.2), Y), "reads the stock"),
        (with_factors(Factor("x", 0.3, lambda s: np.zeros(7), 0.2), Y), r"drift of x has the shape \(7,\)"),
        ({"correlations": lambda self: {("x", "z"): 0.5}}, "no factor 'z'"),
        ({"correlations": lambda self: {("x", "y"): 1.5}}, "nearer zero"),
        ({"intensity": lambda self, state: state["x"] - 0.05}, "intensity is -"),
        ({"survival": lambda self, state, years, loss: SquaredSum.survival(self, state, years, 1)}, "at loss = 0.5"),
        ({"survival": lambda self, state, years, loss: np.exp(-0.25 * loss * years.ravel())}, "returned the shape"),
        ({"survival": lambda self, state, years, loss: years / years}, "not finite at loss = 1 and years = 0"),
        ({"intensity": lambda self, state: state["X"] ** 2}, "reads 'X'.* Did you mean 'x'"),
        ({"intensity": lambda self, state: 0.25 if state.time < 1 else 0.5}, "take a NumPy array of times"),
        ({"longest_step": lambda self: 0}, "longest_step is 0"),
    ],
)
def test_a_fault_is_named(methods, words):
    with pytest.raises(bt.InputError, match=words):
        bt.run(market(changed(**methods)), bt.Bond(1), strategies={"s": MinVariance(["stock"])}, paths=500, steps=2)


def test_a_survival_curve_that_forgets_the_correlation_fails_the_check():
    wrong = changed(correlations=lambda self: {("x", "y"): 0.95})
    with pytest.raises(bt.InputError, match="default law"):
        check_model(market(wrong), paths=20_000)


OF_TIME = {
    "step": (lambda t: np.where(t < 0.505, 0.1, 2.1), lambda t: 0.1 * t + 2 * np.maximum(t - 0.505, 0)),
    "cycle": (lambda t: 0.3 + 0.2 * np.sin(25 * t), lambda t: 0.3 * t - 0.008 * np.cos(25 * t)),
    "root": (lambda t: 0.3 * np.sqrt(t), lambda t: 0.2 * t**1.5),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", OF_TIME)
def test_an_intensity_that_depends_on_time(name):
    rate, integral = OF_TIME[name]
    own = changed(
        factors=lambda self: [],
        correlations=lambda self: {},
        intensity=lambda self, state: rate(state.time),
        survival=lambda self, state, years, loss: np.exp(loss * (integral(state.time) - integral(state.time + years))),
    )
    found, wanted = (bt.price(market(each), bt.CDS(4, 0.1, 0.4))["price"] for each in (own, bt.HazardCurve(rate)))
    assert found == pytest.approx(wanted, abs=1e-7)
    check_model(market(own), horizon=0.8, paths=100_000)


def test_a_key_without_spec_is_explained():
    class Extra(SquaredSum):
        extra: float

    with pytest.raises(bt.InputError, match="no @spec"):
        Extra(correlation=0.0, extra=1.0)
