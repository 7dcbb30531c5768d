"""The finite-difference grids against closed forms, and the other reduced forms against their definitions."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import backtest as bt
from backtest.engines.grids.news import NewsGridEngine
from backtest.engines.grids.running_minimum import MinimumGridEngine
from backtest.engines.pricing import Pricing
from backtest.markets.model import Model
from tests.markets.zoo import ZERO_CURVE, market, price, score, seasonal, valuation, walk


def worst_gaps(model, found, wanted, maturity):
    """In the value at the start, and in the value and the last slope on survivors' paths later on."""
    ((simulator, _),) = walk(model, [0, 0.37 * maturity], 500)
    state, opening = simulator.state.take(simulator.state.defaults.alive()), model.opening(1)
    *_, factor = model.factors
    scale = state.stock if factor == "stock" else 1.0
    today, later = (abs(found(each).value - wanted(each).value).max() for each in (opening, state))
    return np.array([today, later, (abs(found(state).slopes[factor] - wanted(state).slopes[factor]) * scale).max()])


@pytest.mark.parametrize("maturity", [1 / 365, 1.0])
def test_the_running_minimum_grid(maturity):
    model = Model.of(market(bt.RunningMinimum(), dividend_yield=0.02))
    for contract, allowed in [
        (bt.Put(100.0, maturity, recovery=0.6, recovery_of="market"), [2e-5, 1e-4, 1e-3]),
        (bt.CDS(maturity, 0.1, 0.4), [2e-6, 1e-5, 1e-4]),
    ]:
        (legs,) = contract.legs()
        gaps = worst_gaps(model, MinimumGridEngine(model).pricer(legs), Pricing(model).pricer(legs), maturity)
        np.testing.assert_array_less(gaps / contract.size, allowed)


def test_the_running_minimum_grid_says_where_it_ends():
    with pytest.raises(bt.InputError, match="priced on a grid"):
        price(market(bt.RunningMinimum(), ZERO_CURVE, 0.001), bt.Call(100.0, 1.0))


@pytest.mark.parametrize(("volatility", "maturity"), [(0.3, 1.0), (0.001, 1.0), (3.0, 1.0), (0.3, 30.0)])
def test_the_stock_linked_grid(volatility, maturity):
    hazard = 0.3 / np.sqrt(maturity)
    linked, flat = (
        Model.of(market(credit, volatility=volatility, drop_at_default=0.4))
        for credit in (bt.StockLinked(hazard, 0.0, 1.0), bt.HazardCurve(hazard))
    )
    for contract in (bt.Put(100.0, maturity, defaultable=False), bt.CDS(maturity, 0.1, 0.4, frequency=1)):
        gaps = worst_gaps(flat, valuation(contract, linked).priced, valuation(contract, flat).priced, maturity)
        np.testing.assert_array_less(gaps / contract.size, [5e-5, 1e-4, 1e-4])


def test_a_stock_linked_call_under_a_huge_hazard_is_right_or_refused():
    """The stock is lost at default and the strike all but never paid, so the call is worth the stock."""
    case = market(bt.StockLinked(10.0, 10.0, 1.0), drop_at_default=1.0)
    assert price(case, bt.Call(100.0, 1.0)) == pytest.approx(100, rel=1e-3)
    with pytest.raises(bt.InputError, match="grid cannot price this"):
        price(case, bt.Call(100.0, 30.0))


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize(("volatility", "maturity"), [(0.3, 30.0), (3.0, 1.0)])
def test_a_stock_linked_swap_can_be_at_par(volatility, maturity):
    found = bt.price(
        market(bt.StockLinked(0.05, 0.05, 2.0), volatility=volatility), bt.CDS(maturity, "par", 0.4, frequency=0)
    )
    assert found["price"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("hazard", "news_rate", "maturity"), [(0.3, 0.3, 1.0), (0.02, 0.4, 5.0)])
def test_the_news_grid(hazard, news_rate, maturity):
    model = Model.of(bt.Market(0.05, credit=bt.Density(hazard, news_rate)))
    (legs,) = bt.Bond(maturity, coupon=0.05).legs()
    gaps = worst_gaps(model, NewsGridEngine(model).pricer(legs), Pricing(model).pricer(legs), maturity)
    np.testing.assert_array_less(gaps, [1e-5, 2e-5, 2e-4])


def test_the_density_models_conditional_law():
    law = bt.Density(0.3, 0.5)
    for until in (0.4, 2.0):
        later = quad(law.conditional_density, until, 200, args=(1.0, 0.2), points=[5])[0]
        assert law.conditional_survival(until, 1.0, 0.2) == pytest.approx(later)
    assert law.intensity(1.0, 0.2) == pytest.approx(
        law.conditional_density(1.0, 1.0, 0.2) / law.conditional_survival(1.0, 1.0, 0.2)
    )
    ((simulator, _),) = walk(Model.of(bt.Market(0.0, credit=law)), [0, 1], 20_000)
    news = simulator.state.variables["news"]
    assert score(law.conditional_survival(2.0, 1.0, news), np.exp(-0.6)) < 4
    assert score(((simulator.state.defaults.alive()) - law.conditional_survival(1.0, 1.0, news)) * news, 0.0) < 4


def test_cir_against_quantlib():
    wanted = ql.CoxIngersollRoss(0.03, 0.05, 0.5, 0.2).discountBond(0.0, 5.0, 0.03)
    assert price(bt.Market(0.0, credit=bt.CIR(0.03, 0.5, 0.05, 0.2)), bt.Bond(5.0)) == pytest.approx(wanted)


@pytest.mark.parametrize("hazard", [[(1, 0.1), (3, 0.4)], seasonal])
def test_a_shifted_cir_has_todays_prices_of_its_curve(hazard):
    swap, shifted = bt.CDS(8.0, 0.1, 0.4, frequency=0), bt.CIR(0.05, 0.5, 0.05, 0.4, {"hazard": hazard})
    assert price(market(shifted), swap) == pytest.approx(price(market(bt.HazardCurve(hazard)), swap), abs=1e-10)


@pytest.mark.parametrize(
    ("credit", "message"),
    [
        (bt.CIR(0.2, 0.5, 0.2, 0.4, {"hazard": 0.1}), "could turn negative"),
        (bt.HazardCurve(quadratic=(-0.1, 0.2)), "negative, undefined or above"),
        (bt.Density(0.1, 1.0), "foretold too sharply"),
    ],
)
def test_unsound_hazards_are_refused(credit, message):
    with pytest.raises(bt.InputError, match=message):
        price(market(credit), bt.Bond(5.0))


def test_two_kinds_of_drop_draw_a_note():
    dates = [(0.5, 0.1)]
    assert not Model.of(market(bt.HazardCurve(None, dates), drop_at_default=0.5)).credit.notes
    assert "keeps an error" in Model.of(market(bt.HazardCurve(0.1, dates), drop_at_default=0.5)).credit.notes[0]
