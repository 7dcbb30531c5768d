"""Payoffs, streams and recoveries given as functions, against quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

import backtest as bt
from backtest.pricing.breaks import find_breaks
from tests.markets.zoo import market, price
from tests.sweeps import longer

FLAT = market(bt.HazardCurve(0.2), dividend_yield=0.02)


def lognormal_mean(payoff, years, growth=0.03):
    def weighted(z):
        return payoff(100 * np.exp((growth - 0.045) * years + 0.3 * np.sqrt(years) * z)) * np.exp(-z * z / 2)

    kinks = (np.log(np.array([0.8, 1.0, 1.05, 1.2])) - (growth - 0.045) * years) / (0.3 * np.sqrt(years))
    return quad(weighted, -10, 10, points=kinks[abs(kinks) < 10])[0] / np.sqrt(2 * np.pi)


@pytest.mark.parametrize(
    "payoff",
    [
        np.sqrt,
        np.log,
        np.square,
        lambda s: 1 / s,
        lambda s: 1.0 * (s > 105),
        lambda s: s * ((s > 80) & (s < 120)),
        lambda s: np.maximum(20 - abs(s - 100), 0),
    ],
)
@pytest.mark.parametrize("years", [1 / 365, 2.0, 30.0])
def test_any_payoff(payoff, years):
    wanted = np.exp(-0.25 * years) * lognormal_mean(payoff, years)
    assert price(FLAT, bt.Claim(years, payoff)) == pytest.approx(wanted, rel=2e-5, abs=1e-7)


@pytest.mark.parametrize(
    "function",
    [np.sqrt, lambda t: np.where(t < 0.6, 0.7, 0.2), lambda t: abs(t - 2.3), lambda t: np.sin(40 * t), np.floor],
)
def test_any_function_of_time_needs_no_breaks(function):
    wanted = quad(lambda t: function(t) * np.exp(-0.25 * t), 0, 5, points=[0.6, 1, 2, 2.3, 3, 4], limit=200)[0]
    assert price(FLAT, bt.Claim(5.0, running=function)) == pytest.approx(wanted, abs=1e-7)
    assert price(FLAT, bt.Claim(5.0, recovery=function)) == pytest.approx(0.2 * wanted, abs=1e-7)


def test_only_real_breaks_are_found():
    assert find_breaks(lambda t: t**3, 30.0) == ()
    assert find_breaks(np.floor, 2.5, (1.0,)) == pytest.approx((1.0, 2.0), abs=1e-11)
    assert find_breaks(lambda t: 1.0 * (abs(t - 7) < 0.002), 30.0) == pytest.approx((6.998, 7.002))


@pytest.mark.parametrize(
    "recovery",
    [lambda t, s: np.exp(-t) * np.minimum(s, 100), lambda t, s: (t > 0.6) * s / 2, lambda t, s: 100.0 * (s > 105)],
)
def test_a_recovery_of_the_stock_just_before_it_drops(recovery):
    def owed(time):
        return 0.2 * np.exp(-0.25 * time) * lognormal_mean(lambda s: recovery(time, s), time, 0.05 + 0.5 * 0.2)

    found = price(market(bt.HazardCurve(0.2), drop_at_default=0.5), bt.Claim(2.0, recovery=recovery))
    assert found == pytest.approx(quad(owed, 0, 2, points=[0.05, 0.6])[0], abs=2e-3)


def test_on_a_set_date_the_stock_just_before_default_has_not_yet_gained():
    dated = market(bt.HazardCurve(default_dates=[(0.4, 0.2), (1.0, 0.1)]), drop_at_default=0.5)
    wanted = 0.2 * 100 + 0.8 * 0.1 * 100 / (1 - 0.5 * 0.2)
    assert price(dated, bt.Claim(1.0, recovery=lambda time, stock: stock)) == pytest.approx(wanted)


def test_a_safe_digital_on_a_stock_that_drops():
    def given(growth):
        return ndtr((np.log(growth / 0.9) + 0.005) / 0.3)

    after = quad(lambda t: 0.3 * np.exp(-0.3 * t) * given(0.6 * np.exp(0.12 * t)), 0, 1)[0]
    digital = bt.Claim(1.0, lambda stock: 1.0 * (stock > 90), defaultable=False)
    found = price(market(bt.HazardCurve(0.3), drop_at_default=0.4), digital)
    assert found == pytest.approx(np.exp(-0.05) * (np.exp(-0.3) * given(np.exp(0.12)) + after), abs=2e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"payoff": lambda s: 1.0 if s > 100 else 0.0}, "use np.where instead of if"),
        ({"payoff": lambda s: np.log(s - 100)}, "not finite at"),
        ({"payoff": lambda s: np.sin(1e9 * s)}, "too irregular"),
        longer({"running": lambda t: np.random.default_rng(0).random(t.size)}, "too irregular"),
        ({"payments": [(2.0, 1.0)]}, "after maturity"),
    ],
)
def test_faulty_functions_are_named(terms, message):
    with pytest.raises(bt.InputError, match=message):
        price(FLAT, bt.Claim(1.0, **terms))


@pytest.mark.parametrize("credit", [bt.StockLinked(0.1, 0.1, 1.0), bt.RunningMinimum()])
def test_a_grid_refuses_more_dates_than_it_can_hold(credit):
    with pytest.raises(bt.InputError, match="cannot hold"):
        price(market(credit, [(1, 0.01), (5, 0.03)]), bt.Bond(30.0, coupon=0.05, frequency=365))
