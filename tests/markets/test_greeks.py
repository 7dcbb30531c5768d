"""A desk's risks, against closed forms and against pricing another market."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import backtest as bt
from strategies import Neutral
from tests.markets import zoo
from tests.reference import CALL, black_scholes, error_of, market


def test_a_vulnerable_calls_closed_forms():
    upper, survival = (0.05 + 0.045) / 0.3, np.exp(-0.1)
    value, owed = survival * black_scholes(100, 100, 1, 0.05, 0.3)[0], 100 * np.exp(-0.05) * norm.cdf(upper - 0.3)
    wanted = {
        "delta": survival * norm.cdf(upper),
        "gamma": survival * norm.pdf(upper) / 30,
        "vega": survival * norm.pdf(upper),
        "theta": (0.1 * value - survival * (15 * norm.pdf(upper) + 0.05 * owed)) / 365,
        "dv01": survival * owed / 1e4,
        "jump_to_default": -value,
    }
    greeks = bt.price(market(), CALL)["greeks"]
    assert {name: greeks[name] for name in wanted} == pytest.approx(wanted, rel=2e-5)


@pytest.mark.parametrize("drop", [0, 0.7])
def test_cs01_is_for_a_basis_point_of_par_spread(drop):
    def at(hazard):
        return bt.Market(0.05, bt.Stock(100, 0.3, drop_at_default=drop), bt.HazardCurve(hazard))

    def spread(hazard):
        return bt.price(at(hazard), bt.CDS(1, "par", 0.25))["par_spread"]

    book, swap = bt.Book([(1, bt.Put(90, 1, False)), (1, bt.Bond(0.9, 10, recovery=0.5))]), bt.CDS(1, 0.01, 0.25)
    higher = brentq(lambda hazard: spread(hazard) - spread(0.1) - 1e-6, 0.1, 0.11, xtol=1e-15)
    wanted = 100 * (bt.price(at(higher), book)["price"] - bt.price(at(0.1), book)["price"])
    assert bt.price(at(0.1), book, instruments={"cds": swap})["greeks"]["cs01"] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("name", ["piecewise", "function", "cir", "stock-linked", "ratings", "density"])
def test_a_par_swaps_cs01_is_its_annuity_and_lies_at_its_own_tenor(name):
    swap = bt.CDS(2, "par", 0.4)
    greeks = bt.price(zoo.MARKETS[name], swap)["greeks"]
    annuity = zoo.price(zoo.MARKETS[name], swap.but(spread=0.0)) - zoo.price(zoo.MARKETS[name], swap.but(spread=1.0))
    allowed = 1e-3 * annuity / 1e4
    assert greeks["cs01_by_tenor"] == pytest.approx({"1Y": 0, "2Y": annuity / 1e4}, abs=allowed)


@pytest.mark.parametrize("name", zoo.MARKETS)
def test_every_model_gives_what_another_market_does_or_says_that_it_has_none(name):
    case, model = zoo.MARKETS[name], zoo.built(name)
    has_options = model.credit.stock_is_traded and name != "hull-white, loaded"
    claim = bt.Put(110, 1, issuer=zoo.issuer_of(model)) if has_options else bt.Bond(1, 100)
    greeks = bt.price(case, claim)["greeks"]

    def rates(change):
        return case.rate + change if isinstance(case.rate, float) else [(time, r + change) for time, r in case.rate]

    up, down = (zoo.price(replace(case, rate=rates(step)), claim) for step in (1e-3, -1e-3))
    assert greeks["dv01"] == pytest.approx((up - down) / 20, rel=1e-3)
    up, down = (zoo.price(replace(case, stock=replace(case.stock, volatility=v)), claim) for v in (0.3025, 0.2975))
    assert greeks["vega"] == pytest.approx(2 * (up - down), rel=1e-3)
    assert (greeks["cs01"] is None) == (not model.credit.takes_added_hazard)
    assert (greeks["jump_to_default"] is None) == (not model.events)


def test_theta_counts_a_premium_however_it_is_paid():
    flat = bt.Market(0.05, credit=bt.HazardCurve(0.1))
    for frequency in (0, 4):
        found = bt.price(flat, bt.CDS(3, 0.02, 0.4, frequency=frequency))
        # It earns the rate on its value, less the hazard times its jump.
        wanted = 0.05 * found["price"] - 0.1 * found["jumps"]["default"]
        assert 365 * found["greeks"]["theta"] == pytest.approx(wanted, rel=1e-4)


def test_a_gamma_hedge_is_an_order_better_than_a_delta_hedge():
    strategies = {str(every): Neutral(["stock", "other"], ["delta", "gamma"], every=every) for every in (1, 4)}
    keys = {"instruments": {"other": bt.Put(105, 2)}, "strategies": strategies, "horizon": 0.25}
    result = bt.run(market(None), bt.Put(100, 1), paths=4000, steps=64, **keys)
    assert error_of(result, "4")["rmse"] / error_of(result, "1")["rmse"] == pytest.approx(4, rel=0.1)


def test_every_named_risk_is_zero_along_a_path():
    instruments = {"call": bt.Call(110, 2), "put": bt.Put(90, 1.2, False), "bond": bt.Bond(4)}
    instruments |= {"short": bt.CDS(1.5, "par", 0.4), "long": bt.CDS(5, 0.01, 0.4)}
    strategies = {"all": Neutral(["stock", *instruments], ["delta", "gamma", "vega", "cs01", "dv01", "jump"])}
    log = bt.run(market(), CALL, instruments=instruments, strategies=strategies, paths=1, steps=3, default_at=1).path()
    for greek in ("delta", "gamma", "vega", "cs01", "dv01", "jump_to_default"):
        assert abs(log[greek][log["event"].isin(["open", "step"])]).max() < 1e-5 * abs(log[f"{greek}_claim"][0])


@pytest.mark.parametrize(
    ("case", "to", "words"),
    [
        (market(), ["delta", "gamma"], "gamma would be left"),
        (zoo.MARKETS["running-minimum"], ["cs01"], "no CS01"),
        (zoo.MARKETS["merton"], ["jump"], "no surprise"),
    ],
)
def test_what_cannot_be_set_to_zero_is_refused(case, to, words):
    with pytest.raises(bt.InputError, match=words):
        bt.price(case, CALL, strategies={"one": Neutral(["stock"], to)})
