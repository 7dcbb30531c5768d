"""Prices of contracts with rights, against the published ones, QuantLib, a tree and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

import backtest as bt
from tests.markets.zoo import MARKETS, ZERO_CURVE, price

AFV = bt.Convertible(5, 100, 0.08, 2, ratio=1, calls=[{"start": 2, "price": 110}], puts=[{"time": 3, "price": 105}])


def market(hazard=0.02, drop=0.0, rate=0.05, volatility=0.2, spot=100, **stock):
    credit = bt.HazardCurve(hazard) if isinstance(hazard, float) else hazard
    return bt.Market(rate, bt.Stock(spot, volatility, drop_at_default=drop, **stock), credit)


def american(kind, strike, maturity, defaultable=False, **keys):
    return kind(strike, maturity, defaultable, exercise="american", **keys)


def quantlib(side, strike, days, volatility, rate, dividend_yield, spot=100.0):
    today = ql.Settings.instance().evaluationDate
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


def tree(steps, maturity, hazard, drop, at_default, use_rights, rate=0.05, volatility=0.2, dividend_yield=0.0):
    """A binomial tree with a branch for default. `use_rights(time, stock, held)` also pays what is due."""
    years = maturity / steps
    up, values = np.exp(volatility * np.sqrt(years)), np.zeros(steps + 1)
    for step in range(steps, -1, -1):
        stock, time = 100 * up ** np.arange(-step, step + 1, 2.0), round(step * years, 9)
        if step < steps:
            alive = np.exp(-np.minimum(hazard(stock), 3) * years)
            growth = (np.exp((rate - dividend_yield) * years) - (1 - alive) * (1 - drop)) / alive
            chance = (growth - 1 / up) / (up - 1 / up)
            held = chance * values[1:] + (1 - chance) * values[:-1]
            values = np.exp(-rate * years) * (alive * held + (1 - alive) * at_default(time, (1 - drop) * stock, held))
        values = use_rights(time, stock, values)
    return values[0]


@pytest.mark.parametrize(
    ("given", "published"),
    [(market(None), 125.9529), (market(drop=0.0), 124.9178), (market(drop=1.0), 122.7316)],
)
def test_the_example_of_ayache_forsyth_and_vetzal(given, published):
    assert price(given, AFV) == pytest.approx(published, abs=1e-3)


@pytest.mark.parametrize("strike", [80, 100, 125])
@pytest.mark.parametrize("days", [30, 365, 1825])
def test_american_puts_agree_with_quantlib(strike, days):
    for volatility in (0.1, 0.3, 0.8):
        found = price(market(None, volatility=volatility), american(bt.Put, strike, days / 365))
        assert found == pytest.approx(quantlib(-1, strike, days, volatility, 0.05, 0.0), abs=1e-5 * strike)


def test_a_call_on_a_stock_that_pays_and_its_greeks():
    def wanted(volatility=0.3, rate=0.02, spot=100.0, days=365):
        return quantlib(1, 95, days, volatility, rate, 0.07, spot)

    found = bt.price(market(None, rate=0.02, volatility=0.3, dividend_yield=0.07), american(bt.Call, 95, 1))
    assert found["price"] == pytest.approx(wanted(), abs=1e-5 * 95)
    greeks = {
        "delta": (wanted(spot=100.1) - wanted(spot=99.9)) / 0.2,
        "gamma": wanted(spot=101) - 2 * wanted() + wanted(spot=99),
        "vega": (wanted(volatility=0.31) - wanted(volatility=0.29)) / 2,
        "dv01": (wanted(rate=0.0201) - wanted(rate=0.0199)) / 2,
    }
    assert {name: found["greeks"][name] for name in greeks} == pytest.approx(greeks, rel=1e-3)
    assert found["greeks"]["theta"] == pytest.approx((wanted(days=364) - wanted(days=366)) / 2, rel=2e-3)


@pytest.mark.parametrize("drop", [0.0, 0.6])
def test_an_option_that_default_ends_is_one_at_a_higher_rate(drop):
    """It is discounted at r + (1 − δ)·γ, and its stock grows at r + d·γ."""
    option = american(bt.Put, 105, 2, True, recovery=0.3, recovery_of="market")
    wanted = quantlib(-1, 105, 730, 0.2, 0.05 + 0.07, 0.07 - 0.1 * drop)
    assert price(market(0.1, drop), option) == pytest.approx(wanted, abs=1e-5 * 105)


def test_a_safe_put_is_exercised_at_once_on_a_worthless_stock():
    def use_rights(time, stock, held):
        return np.maximum(held, 110 - stock)

    found = bt.price(market(drop=1.0), american(bt.Put, 110, 1))
    wanted = tree(4000, 1, lambda stock: 0.02, 1.0, lambda *_: 110, use_rights)
    assert found["price"] == pytest.approx(wanted, abs=1e-3)
    assert found["jumps"]["default"] == pytest.approx(110 - found["price"])


@pytest.mark.parametrize("drop", [0.05, 0.5])
def test_a_safe_put_lives_on_after_the_drop(drop):
    found = bt.price(market(0.1, drop, volatility=0.4), american(bt.Put, 90, 1))
    after = quantlib(-1, 90, 365, 0.4, 0.05, 0.0, 100 * (1 - drop))
    assert found["price"] + found["jumps"]["default"] == pytest.approx(after, abs=1e-5 * 90)


@pytest.mark.parametrize("name", ["flat", "function", "set dates", "drop", "stock-linked"])
def test_a_right_that_is_never_worth_using_adds_nothing(name):
    """With no interest and no dividend, from a safe writer."""
    given = replace(MARKETS[name], rate=0.0, stock=bt.Stock(100, 0.3, drop_at_default=0.4))
    for kind in (bt.Call, bt.Put):
        assert price(given, american(kind, 95, 1)) == pytest.approx(price(given, kind(95, 1, False)), abs=2e-3)


@pytest.mark.parametrize("recovery_of", ["par", "treasury", "market", "maturity"])
@pytest.mark.parametrize("name", ["piecewise", "set dates", "stock-linked"])
def test_a_bond_whose_put_is_worthless_is_the_plain_bond(name, recovery_of):
    terms = 1.0, 100.0, 0.08, 2, 0.4, recovery_of
    puttable = bt.Convertible(*terms, puts=[{"time": 0.3, "price": 1e-3}])
    assert price(MARKETS[name], puttable) == pytest.approx(price(MARKETS[name], bt.Bond(*terms)), abs=2e-3)


@pytest.mark.parametrize("trigger", [None, 105, 130])
def test_a_convertible_against_a_tree(trigger):
    """The tree sees a call only at its nodes, so its error falls as the root of its step."""

    def use_rights(time, stock, held):
        def bounded(values, accrued):
            is_open = (time >= 1) & (stock >= (trigger or 0))
            return np.maximum(np.where(is_open, np.minimum(values, 108 + accrued), values), 0.9 * stock)

        if time == 3:
            return np.maximum(103, 0.9 * stock)
        held = np.maximum(bounded(held, 6 * (time % 0.5)), 101 * (time == 2))
        if time % 0.5 or not time:
            return held
        return held + 3 if time <= 1 else bounded(held + 3, 3)

    def at_default(time, stock, held):
        return np.maximum(0.9 * stock, 40)

    def hazard(stock):
        return 0.01 + 0.03 * (100 / stock) ** 1.5

    calls, puts = [{"start": 1, "price": 108, "trigger": trigger}], [{"time": 2, "price": 101}]
    bond = bt.Convertible(3, 100, 0.06, 2, 0.4, ratio=0.9, calls=calls, puts=puts)
    found = price(market(bt.StockLinked(0.01, 0.03, 1.5), 0.6, volatility=0.3, dividend_yield=0.03), bond)
    steps = 3072
    wanted = tree(steps, 3, hazard, 0.6, at_default, use_rights, volatility=0.3, dividend_yield=0.03)
    # To move the level of the call by a whole node would be worth this much.
    moved = bond.but(calls=[calls[0] | {"price": 108 * (gap := np.exp(0.6 * np.sqrt(3 / steps)))}])
    moved = moved.but(calls=[calls[0] | {"trigger": trigger * gap}]) if trigger == 130 else moved
    most = price(market(bt.StockLinked(0.01, 0.03, 1.5), 0.6, volatility=0.3, dividend_yield=0.03), moved)
    assert found - 5e-3 < wanted < (found + most) / 2


def test_a_soft_call_is_a_barrier():
    """With no coupon, interest or default it is the face, a knock-out call, and a rebate of the rest of the trigger."""
    given, deviation, distance = market(None, rate=0.0, volatility=0.3), 0.3 * np.sqrt(2), np.log(1.373)
    below = ql.CumulativeNormalDistribution()
    touches = below(-distance / deviation - deviation / 2) + below(-distance / deviation + deviation / 2) / 1.373
    wanted = 100 + price(given, bt.KnockOut("call", 100, 137.3, 2, False)) + 37.3 * touches
    bond = bt.Convertible(2, 100, ratio=1, calls=[{"price": 100, "trigger": 137.3}])
    assert price(given, bond) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    ("spot", "trigger"), [(100, 121.0), (100, 121.2), (100, 121.4), (121.2, 121.3), (121.4, 121.3)]
)
def test_each_trigger_counts_where_it_is(spot, trigger):
    """With no interest or default, the issuer saves 10 if the stock touches it. The first call is never worth using."""

    def wanted(stock):
        deviation, distance, below = 0.3 * np.sqrt(2), np.log(trigger / stock), ql.CumulativeNormalDistribution()
        touches = below(-distance / deviation - deviation / 2)
        touches += below(deviation / 2 - distance / deviation) * stock / trigger
        return 100 - 10 * touches if stock < trigger else 90

    bond = bt.Convertible(2, 100, calls=[{"price": 110, "trigger": 150}, {"price": 90, "trigger": trigger}])
    found = bt.price(market(None, rate=0.0, volatility=0.3, spot=spot), bond)
    assert found["price"] == pytest.approx(wanted(spot), abs=1e-3)
    assert found["greeks"]["delta"] == pytest.approx((wanted(spot + 0.01) - wanted(spot - 0.01)) / 0.02, abs=1e-3)
    assert any("best to exercise or call" in note for note in found["notes"]) == (spot > trigger)


@pytest.mark.parametrize("spot", [120, 129])
def test_theta_near_a_trigger_is_what_a_day_does(spot):
    def bond(years):
        return bt.Convertible(years, 100, 0.04, 2, 0.4, ratio=0.9, calls=[{"price": 100, "trigger": 130}])

    given = market(0.05, 0.6, volatility=0.3, spot=spot)
    wanted = (price(given, bond(3.2 - 1 / 365)) - price(given, bond(3.2 + 1 / 365))) / 2
    assert bt.price(given, bond(3.2))["greeks"]["theta"] == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize(("coupon", "right"), [(0.12, "calls"), (0.02, "puts"), (0.02, "calls")])
def test_with_nothing_random_the_best_date_is_taken(coupon, right):
    given = bt.Market(ZERO_CURVE, credit=bt.HazardCurve(0.02))

    def ended_at(time, amount):
        coupons = [(each, 100 * coupon) for each in (1, 2, 3) if each <= time]
        paid = [*coupons, (time, amount + 100 * coupon * (time % 1))]
        return sum(cash * price(given, bt.Bond(each)) for each, cash in paid)

    if right == "calls":
        terms = [{"start": 1.25, "end": 2.5, "price": 101}]
        wanted = min(ended_at(3, 100), *(ended_at(time, 101) for time in np.linspace(1.25, 2.5, 6).tolist()))
    else:
        terms, wanted = [{"time": 1.25, "price": 99}], max(ended_at(3, 100), ended_at(1.25, 99))
    assert price(given, bt.Convertible(3, 100, coupon, **{right: terms})) == pytest.approx(wanted, abs=1e-4)


def test_the_greeks_of_a_convertible_are_those_of_its_price():
    bond, greeks = AFV.but(recovery=0.4), bt.price(market(drop=0.5), AFV.but(recovery=0.4))["greeks"]

    def slope(key, level, step):
        higher, lower = (price(market(drop=0.5, **{key: level + gap}), bond) for gap in (step, -step))
        return (higher - lower) / (2 * step)

    wanted = {"delta": slope("spot", 100, 0.5), "vega": slope("volatility", 0.2, 0.01) / 100}
    wanted |= {"dv01": slope("rate", 0.05, 1e-3) / 1e4, "cs01": slope("hazard", 0.02, 1e-3) / 1e4 / 0.6}
    assert {name: greeks[name] for name in wanted} == pytest.approx(wanted, rel=0.01)
    assert greeks["jump_to_default"] == pytest.approx(50 - price(market(drop=0.5), bond))


def test_parity_floor_premium_and_what_a_quote_implies():
    bond = bt.Convertible(4.75, 100, 0.04, 2, 0.4, ratio=0.8)
    quote = price(market(drop=1.0, volatility=0.33), bond)
    found = bt.price(market(drop=1.0), bond.but(sold_at=quote))
    assert (found["parity"], found["premium"]) == pytest.approx((80, (quote - 1) / 80 - 1))
    assert found["bond_floor"] == pytest.approx(price(market(), bt.Bond(4.75, 100, 0.04, 2, 0.4)), abs=1e-3)
    assert found["implied_volatility"] == pytest.approx(0.33, abs=1e-4)
    assert price(market(found["implied_hazard"], 1.0), bond) == pytest.approx(quote, abs=2e-3)
    found = bt.price(market(drop=1.0), bond.but(sold_at=70))
    assert found["implied_volatility"] is None and "no volatility from 1% to 300% gives" in found["notes"][0]
    for credit in (lambda level: level, lambda level: bt.StockLinked(level / 4, 3 * level / 4, 2)):
        found = bt.price(market(credit(0.01), 1.0), bond.but(sold_at=price(market(credit(0.03), 1.0), bond)))
        assert found["implied_hazard"] == pytest.approx(0.03, abs=1e-4)
        assert "more than one hazard" in found["notes"][0]  # A high one makes the stock grow while it lives.


def test_an_american_option_s_quote_gives_its_volatility():
    found = bt.price(market(None), american(bt.Put, 110, 1, sold_at=quantlib(-1, 110, 365, 0.45, 0.05, 0.0)))
    assert found["implied_volatility"] == pytest.approx(0.45, abs=1e-4) and "parity" not in found
    assert bt.price(market(None), american(bt.Put, 110, 1, sold_at=9))["implied_volatility"] is None


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: price(market(), AFV.but(puts=[{"time": 5, "price": 100}])), r"puts\[0\].time: 5.0 is not before"),
        (lambda: price(market(), AFV.but(calls=[{"start": 3, "end": 2, "price": 100}])), "before its start"),
        (lambda: price(market(), AFV.but(calls=[{"start": 6, "price": 100}])), "not before the maturity"),
        (lambda: price(market(), AFV.but(calls=[{"start": "2030-01-01", "price": 100}])), "needs history.start"),
        (lambda: AFV.but(calls=[{"start": 1}]), "price: is missing"),
        (lambda: price(bt.Market(0.05), AFV), "Add market.stock"),
        (lambda: price(market(), bt.Book([(1, AFV)], close_out={"recovery": 0.4})), "Hold it outside"),
        (lambda: bt.BondOption("put", 1, 100, AFV), "has rights"),
        (lambda: bt.premia(market(), AFV), "priced whole"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(bt.InputError, match=reason):
        make()


def test_likely_slips_draw_a_note():
    assert "Prices are money for one bond" in bt.price(market(), AFV.but(face=1000))["notes"][0]
    assert "shares worth 12500, on a face of 100" in bt.price(market(), AFV.but(ratio=125))["notes"][0]
    as_a_share = AFV.but(calls=[{"start": 2, "price": 110, "trigger": 1.3}])
    assert "A trigger is a stock price" in bt.price(market(), as_a_share)["notes"][0]
    assert "best to exercise or call claim today" in bt.price(market(), american(bt.Put, 200, 1))["notes"][0]
