"""Prices under Heston's model and with jumps, against published figures, QuantLib and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import norm, poisson

import backtest as bt
from backtest.markets.model import Model
from tests.markets.zoo import price, valuation

TODAY = ql.Date(2, 1, 2024)
WILD, MILD = bt.Heston(1, 0.04, 2, -0.7), bt.Heston(2, 0.09, 0.5, -0.6)
JUMPS = bt.Jumps(0.5, -0.15, 0.2)


def market(variance, heston=None, jumps=None, rate=0.03, credit=None, **stock):
    return bt.Market(rate, bt.Stock(100, variance**0.5, heston=heston, jumps=jumps, **stock), credit)


def by_quantlib(case, strike, days, side=ql.Option.Call, spot=100.0):
    ql.Settings.instance().evaluationDate = TODAY
    stock, heston = case.stock, case.stock.heston
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))
        for rate in (case.rate, stock.dividend_yield)
    ]
    terms = *curves, ql.QuoteHandle(ql.SimpleQuote(spot)), stock.volatility**2, *vars(heston).values()
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(TODAY + days))
    if stock.jumps:
        option.setPricingEngine(
            ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *vars(stock.jumps).values())), 1e-11, 10**6)
        )
    else:
        # Its default control variate loses digits at a high speed and a low volatility.
        engine, model = ql.AnalyticHestonEngine, ql.HestonModel(ql.HestonProcess(*terms))
        integration = ql.FourierIntegration.gaussLobatto(1e-11, 1e-11, 10**6)
        option.setPricingEngine(engine(model, engine.Gatheral, integration))
    return option.NPV()


@pytest.mark.parametrize(
    ("case", "years", "published", "digits"),
    [
        (market(0.04, bt.Heston(4, 0.25, 1, -0.5), rate=0.01, dividend_yield=0.02), 1, 16.070154917, 9),  # Lewis
        (market(0.04, bt.Heston(0.5, 0.04, 1, -0.9), rate=0.0), 10, 13.084670, 6),  # Andersen
        (market(0.0175, bt.Heston(1.5768, 0.0398, 0.5751, -0.5711), rate=0.0), 1, 5.785155, 6),  # Fang and Oosterlee
        (market(0.04, WILD, rate=0.0), 30 / 365, 1.69, 2),  # Buehler, Gonon, Teichmann and Wood
    ],
)
def test_the_published_calls(case, years, published, digits):
    assert round(price(case, bt.Call(100, years)), digits) == published


@pytest.mark.parametrize("jumps", [None, JUMPS, bt.Jumps(3, -0.1, 0.01)], ids=["heston", "bates", "narrow jumps"])
@pytest.mark.parametrize(
    ("variance", "heston"),
    [(0.09, MILD), (0.04, WILD), (0.002, bt.Heston(0.3, 0.1, 1.2, 0.8)), (0.5, bt.Heston(30, 0.02, 0.05, -0.99))],
)
def test_quantlib_agrees(variance, heston, jumps):
    case = market(variance, heston, jumps, dividend_yield=0.01)
    for days in (3, 91, 3650):
        for strike, kind, side in (
            (60.0, bt.Put, ql.Option.Put),
            (100.0, bt.Call, ql.Option.Call),
            (140.0, bt.Call, ql.Option.Call),
        ):
            assert price(case, kind(strike, days / 365)) == pytest.approx(
                by_quantlib(case, strike, days, side), abs=1e-7
            )


def black(forward, strike, variance):
    upper = np.log(forward / strike) / variance**0.5 + variance**0.5 / 2
    return forward * norm.cdf(upper) - strike * norm.cdf(upper - variance**0.5)


@pytest.mark.parametrize("jumps", [JUMPS, bt.Jumps(40, 0.02, 0.0), bt.Jumps(0.1, -2.0, 0.5)])
def test_jumps_alone_are_mertons_sum_and_bates_with_a_still_variance(jumps):
    counts, growth = np.arange(300), np.exp(jumps.mean + jumps.std**2 / 2)
    forwards = 100 * np.exp(2 * (0.03 - jumps.rate * (growth - 1)) + counts * np.log(growth))
    wanted = np.exp(-0.06) * poisson.pmf(counts, 2 * jumps.rate) @ black(forwards, 110, 0.08 + counts * jumps.std**2)
    for heston in (None, bt.Heston(1, 0.04, 1e-4, 0)):
        assert price(market(0.04, heston, jumps), bt.Call(110, 2)) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("jumps", [None, JUMPS])
def test_a_drop_is_a_negative_yield_before_default(jumps):
    case = market(0.09, MILD, jumps, credit=bt.HazardCurve(0.2), drop_at_default=0.6)
    alive = np.exp(-0.2) * by_quantlib(market(0.09, MILD, jumps, dividend_yield=-0.12), 90.0, 365, ql.Option.Put)
    assert price(case, bt.Put(90, 1)) == pytest.approx(alive, abs=1e-8)

    def defaulting_at(time):
        return 0.2 * np.exp(-0.2 * time) * by_quantlib(case, 90.0, 365, ql.Option.Put, 40 * np.exp(0.12 * time))

    assert price(case, bt.Put(90, 1, False)) == pytest.approx(alive + quad(defaulting_at, 0, 1)[0], abs=1e-7)


def test_random_rates_add_their_own_variance():
    ql.Settings.instance().evaluationDate = TODAY
    rate, zero = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed())) for r in (0.03, 0.0))
    model = ql.HestonModel(
        ql.HestonProcess(rate, zero, ql.QuoteHandle(ql.SimpleQuote(100)), 0.09, *vars(MILD).values())
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 120), ql.EuropeanExercise(TODAY + 1825))
    option.setPricingEngine(ql.AnalyticHestonHullWhiteEngine(model, ql.HullWhite(rate, 0.1, 0.03), 192))
    case = replace(market(0.09, MILD), short_rate=bt.HullWhite(0.1, 0.03))
    assert price(case, bt.Call(120, 5)) == pytest.approx(option.NPV(), abs=1e-7)


def test_a_log_contract_pays_for_the_mean_variance_and_the_jumps():
    variance = 0.09 * 2 + (0.04 - 0.09) * -np.expm1(-4) / 2
    of_jumps = 2 * JUMPS.rate * (np.expm1(JUMPS.mean + JUMPS.std**2 / 2) - JUMPS.mean)
    claim = bt.Claim(2, lambda stock: -np.log(stock / 100))
    assert price(market(0.04, MILD, JUMPS, rate=0.0), claim) == pytest.approx(variance / 2 + of_jumps, abs=1e-5)


def test_a_payoff_whose_mean_is_infinite_is_refused():
    """The third moment explodes within a year here (Andersen and Piterbarg 2007)."""
    with pytest.raises(bt.InputError, match="tails"):
        price(market(0.04, bt.Heston(0.5, 0.04, 1.5, 0.5)), bt.Claim(3, lambda stock: stock**3 / 1e4))


@pytest.mark.parametrize("years", [1e-4, 1 / 365, 0.1, 5])
@pytest.mark.parametrize(
    "case",
    [
        market(0.04, WILD),
        market(0.04, bt.Heston(3, 0.04, 0.3, 0.95), JUMPS),
        market(0.04, WILD, credit=bt.HazardCurve(0.3), drop_at_default=0.1),
    ],
)
def test_the_table_is_the_integral_at_short_maturities_far_strikes_and_no_variance(case, years):
    model, random = Model.of(case), np.random.default_rng(0)
    stock = 100 * np.exp(random.normal(size=1200) * np.geomspace(1e-6, 1, 1200))
    variance = random.permutation(np.append(np.geomspace(1e-9, 2, 1000), np.zeros(200)))
    state, option = model.opening(1200).but(stock=stock, variance=variance), valuation(bt.Put(100, years, False), model)
    # Paths that each have a time of their own share no table.
    tabled, exact = option.priced(state), option.priced(state.take(slice(None, None, 6)).but(time=np.zeros(200)))
    assert abs(tabled.value[::6] - exact.value).max() < 5e-6 * 100
    for factor in ("stock", "variance"):
        assert abs(tabled.slopes[factor][::6] - exact.slopes[factor]).max() < 3e-4 * abs(exact.slopes[factor]).max()


def test_the_greeks_are_those_of_quantlibs_prices():
    case = market(0.04, MILD, JUMPS)
    greeks = bt.price(case, bt.Call(105, 1))["greeks"]
    down, level, up = (by_quantlib(case, 105.0, 365, spot=spot) for spot in (99.9, 100.0, 100.1))
    lower, higher = (by_quantlib(market(each**2, MILD, JUMPS), 105.0, 365) for each in (0.199, 0.201))
    wanted = {"delta": (up - down) / 0.2, "gamma": (up - 2 * level + down) / 0.01, "vega": 5 * (higher - lower)}
    wanted["theta"] = (by_quantlib(case, 105.0, 364) - by_quantlib(case, 105.0, 366)) / 2
    assert {name: greeks[name] for name in wanted} == pytest.approx(wanted, rel=1e-4)
