"""Where the newer markets and contracts meet the older features, each against a number found another way."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import beta, norm

import backtest as bt
from backtest.numerics.arrays import just_before
from backtest.simulation.plan import Plan
from strategies import Jump, Neutral, Optimal, Unhedged
from tests.markets.zoo import price

BARELY_A_CURVE = [(1.0, 0.05 + 1e-9), (2.0, 0.05)]
"""It takes the grid, where a flat rate has formulas."""


def down_and_out_call(spot, strike, barrier, years, rate, volatility):
    def above(stock):
        deviation, level = volatility * np.sqrt(years), max(strike, barrier)
        d = (np.log(stock / level) + rate * years) / deviation + deviation / 2
        return stock * norm.cdf(d) - strike * np.exp(-rate * years) * norm.cdf(d - deviation)

    return above(spot) - (barrier / spot) ** (2 * rate / volatility**2 - 1) * above(barrier**2 / spot)


@pytest.mark.parametrize("law", [(1, 1), (3, 2), (0.5, 0.5), (50, 0.5)])
def test_the_running_minimum_grid_under_any_law_of_the_barrier(law):
    def given(chance):
        return down_and_out_call(100, 90, 100 * beta.ppf(chance, *law), 2, 0.05, 0.6)

    market = bt.Market(BARELY_A_CURVE, bt.Stock(100, 0.6), bt.RunningMinimum(barrier_beta=law))
    wanted = quad(given, 0, 1, epsabs=1e-5)[0]
    assert price(market, bt.Call(90, 2)) == pytest.approx(wanted, abs=5e-5 * 90)


def test_a_close_outs_greeks_are_those_of_its_integral():
    def forward(rate=0.05, volatility=0.3, hazard=0.1):
        strike = 100 * np.exp(-2 * rate)

        def lost(time):
            d = np.log(100 / strike) / (volatility * time**0.5) + volatility * time**0.5 / 2
            return hazard * np.exp(-hazard * time) * (100 * norm.cdf(d) - strike * norm.cdf(d - volatility * time**0.5))

        return 100 - strike - 0.6 * quad(lost, 0, 2)[0]

    market = bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(0.1))
    book = bt.Book([(1, bt.Call(100, 2)), (-1, bt.Put(100, 2))], close_out={"recovery": 0.4, "value": "safe"})
    today = bt.price(market, book, instruments={"zero": bt.Bond(2)})
    greeks, zero = today["greeks"], today["instruments"]["zero"]
    hazard_rise = -zero["greeks"]["cs01"] / (2 * zero["price"])
    assert greeks["vega"] == pytest.approx((forward(volatility=0.301) - forward(volatility=0.299)) * 5, rel=1e-3)
    assert greeks["dv01"] == pytest.approx((forward(rate=0.0501) - forward(rate=0.0499)) / 2, rel=1e-4)
    assert greeks["cs01"] == pytest.approx(forward(hazard=0.1 + hazard_rise) - forward(), rel=1e-3)


def test_a_floater_under_known_rates_has_the_cs01_of_the_bond_that_it_is():
    market = bt.Market(0.04, credit=bt.HazardCurve(0.1))
    note = bt.FloatingRateNote(3, spread=0.02, frequency=1, recovery=0.1)
    bond = bt.Bond(3, coupon=float(np.expm1(0.04)) + 0.02, recovery=0.1)
    assert bt.price(market, note)["greeks"]["cs01"] == pytest.approx(bt.price(market, bond)["greeks"]["cs01"], rel=1e-6)


def test_neutral_to_the_jump_leaves_a_change_of_rating_open():
    ratings = bt.Ratings(states=["A", "B", "D"], initial="A", generator=[[-0.3, 0.25, 0.05], [0.2, -0.5, 0.3]])
    hedge = {"instruments": {"cds": bt.CDS(3, "par", 0.4)}, "strategies": {"desk": Neutral(["cds"], ["jump"])}}
    today = bt.price(bt.Market(0.04, credit=ratings), bt.Bond(2, recovery=0.4), **hedge)
    assert today["strategies"]["desk"]["initial_holdings"]["cds"] == pytest.approx((0.4 - today["price"]) / 0.6)


def two_names(second, **more):
    return bt.Market(0.0, credit=bt.Contagion({"a": {"hazard": 0.2, **more}, "b": {"hazard": second}}))


def test_a_hedger_who_sees_one_name_is_told_which_contract_needs_the_other():
    swaps = {f"on_{name}": bt.CDS(2, 0.1, 0.4, issuer=name) for name in "ab"}
    with pytest.raises(bt.InputError, match=r"'on_b' depends on the default of b, .* Take it out of using"):
        bt.price(
            two_names(0.1), bt.Bond(1, issuer="a"), instruments=swaps, strategies={"x": Jump(list(swaps), sees=["a"])}
        )


RISK_AVERSE = {"objective": {"risk_aversion": 0.3}, "paths": 2000, "steps": 1}
BONDS = bt.Book([(1, bt.Bond(1, 5, issuer="a")), (1, bt.Bond(1, 100, issuer="b"))], bought=True)
RARE_JUMPS = bt.Market(0.0, bt.Stock(100, 0.2, jumps=bt.Jumps(rate=1e-4, mean=-2, std=0.1)))


def test_a_second_name_that_no_path_shows_leaves_the_loss_in_doubt():
    keys = {"strategies": {"none": Unhedged()}, **RISK_AVERSE}
    plain, boosted = (bt.run(two_names(1e-6), BONDS, default_boost=boost, **keys) for boost in (1, 3e5))
    assert "The default of b came on none of the paths" in plain.warnings[-1]
    assert np.isnan(plain.summary()["objective_se"]["none"]) and not boosted.warnings
    chances = -np.expm1([-0.2, -1e-6])
    wanted = (np.log1p(chances * np.expm1([1.5, 30])) / 0.3 - chances * [5, 100]).sum()
    found = boosted.summary().loc["none"]
    assert found["objective"] == pytest.approx(wanted, abs=4 * found["objective_se"])


def test_a_rare_name_is_noted_only_if_it_can_default_and_moves_a_price():
    keys, bond = {"strategies": {"none": Unhedged()}, **RISK_AVERSE}, bt.Bond(1, issuer="a")
    assert not bt.run(two_names(1e-6), bond, **keys).warnings
    assert not bt.run(two_names(0.0), BONDS, **keys).warnings
    assert "The default of b" in bt.run(two_names(1e-6, after={"b": 2.0}), bond, **keys).warnings[-1]


def test_training_boosts_a_rare_second_name_and_says_what_it_cannot_meet():
    def trial(market, claim, using, **keys):
        best = Optimal(using, iterations=5, training_paths=1024)
        result = bt.run(market, claim, strategies={"best": best}, **keys, **RISK_AVERSE)
        return result.to_dict()["strategies"]["best"]["checks"]["training"], result.warnings

    swaps = {name: bt.CDS(1, "par", 0.4, issuer=name) for name in "ab"}
    assert "too rare" not in trial(two_names(1e-6), BONDS, ["a", "b"], instruments=swaps)[0]["detail"]
    check, _ = trial(two_names(1e-11), BONDS, ["a", "b"], instruments=swaps)
    assert not check["passed"] and "the default of b came on none of the paths, which is too rare" in check["detail"]
    check, warnings = trial(RARE_JUMPS, bt.Put(100, 1, defaultable=False), ["stock"])
    assert not check["passed"] and "a jump of the stock is expected 0.1 times" in check["detail"]
    assert any(warning.startswith("A jump of the stock is expected 0.2 times") for warning in warnings)


def test_under_a_beta_barrier_a_price_just_before_a_coupon_includes_it():
    market = bt.Market(0.04, bt.Stock(100, 0.3), bt.RunningMinimum(barrier_beta=(4, 2)))
    plan = Plan(bt.Scenario(market, bt.Bond(2, coupon=0.06, frequency=2)))
    minimum = np.linspace(60, 100, 3000)
    state = plan.model.opening(3000).but(time=0.5, minimum=minimum, stock=minimum * np.tile([1.0, 1.01, 1.3], 1000))
    before, after = (plan.claim.priced(state.but(time=time)).value for time in (just_before(0.5), 0.5))
    np.testing.assert_allclose(before - after, 0.03, atol=1e-6)
