"""American options and convertibles on recorded history."""

import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest as bt
from strategies import Delta, Unhedged
from tests.history.made_up import DAYS, EXPIRY, RATE, SPREADS, START, STOCK, on_dates, smile
from tests.markets.zoo import price
from tests.pricing.test_early_exercise import american, quantlib

WEEK = DAYS[:6]
GRID_NOISE = 1e-5 * 105
"""Each day has a grid of its own, and what they differ by has no cause."""
DELTA = {"strategies": {"delta": Delta(["stock"])}}


def put(day, strike=105, spot=None, volatility=None, rate=0.08):
    volatility = volatility or smile(day, strike)
    return quantlib(-1, strike, (EXPIRY - day.date()).days, volatility, rate, 0.0, spot or STOCK[day])


def chain(mids, strike=105.0):
    terms = {"expiry": pd.Timestamp(EXPIRY), "type": "put", "strike": strike, "exercise_style": "A"}
    return pd.DataFrame({"date": WEEK, **terms, "bid": mids, "ask": mids})


def replay(claim, market, stock=STOCK, end=WEEK[-1], keys=DELTA, **history):
    return bt.run(market, claim, history=bt.History(START, end=end.date(), stock={"file": stock}, **history), **keys)


def test_an_american_quote_gives_the_american_volatility():
    mids, keys = [put(day) for day in WEEK], DELTA | {"attribution": True}
    result = replay(american(bt.Put, 105, EXPIRY), bt.Market(0.08), options={"file": chain(mids)}, keys=keys)
    log = on_dates(result)
    np.testing.assert_allclose(log["price_claim"], mids, atol=1e-7)
    deltas = [(put(day, spot=STOCK[day] + 0.05) - put(day, spot=STOCK[day] - 0.05)) / 0.1 for day in WEEK]
    vegas = [
        put(day, volatility=smile(day, 105) + 0.005) - put(day, volatility=smile(day, 105) - 0.005) for day in WEEK
    ]
    np.testing.assert_allclose(log["delta_claim"], deltas, atol=2e-4)
    np.testing.assert_allclose(log["vega_claim"], vegas, rtol=2e-3)
    assert result.warnings == [] and result.pnl_by_cause()["rest"]["delta"] == pytest.approx(0, abs=GRID_NOISE)
    history = bt.History(START, end=WEEK[-1].date(), stock={"file": STOCK}, options={"file": chain(mids)})
    priced = bt.price(bt.Market(0.08), american(bt.Put, 105, EXPIRY), history=history)
    assert priced["implied_volatility"] == pytest.approx(smile(WEEK[0], 105), abs=1e-4)
    european = replay(bt.Put(105, EXPIRY, False), bt.Market(0.08), options={"file": chain(mids)})
    assert 'Give exercise = "american"' in european.warnings[0]


def test_a_listed_put_with_no_time_value_left_is_exercised():
    stock = pd.Series([100, 98, 90, 70, 72, 75.0], WEEK, name="close")
    mids = [put(day, spot=stock[day], volatility=0.3) for day in WEEK]
    believer = {"strategies": {"delta": Delta(["stock"], belief={"stock": {"volatility": 0.9}})}, "attribution": True}
    market = bt.Market(0.08, bt.Stock(volatility=0.3))
    result = replay(american(bt.Put, 105, EXPIRY), market, stock, options={"file": chain(mids)}, keys=believer)
    log = on_dates(result)
    assert list(log["exercise"]) == ["", "", "", "claim exercised", "", ""] and log["flow_claim"].iloc[3] == 35
    assert not log["holding_stock"].iloc[3:].any() and result.to_dict()["endings"]["exercised"] == 1
    assert "no more than exercise pays" in result.warnings[0]
    assert result.pnl_by_cause()["rest"]["delta"] == pytest.approx(0, abs=GRID_NOISE)


def with_dividend(strike, ex_date, shut=(), **history):
    stock = (STOCK - 3 * (ex_date <= DAYS)).drop(pd.to_datetime(list(shut)))
    paid = pd.Series([3.0], [ex_date], name="dividend")
    market, call = bt.Market(RATE, bt.Stock(volatility=0.2)), american(bt.Call, strike, EXPIRY)
    return replay(call, market, stock, DAYS[12], dividends={"file": paid}, **history)


@pytest.mark.parametrize(
    ("shut", "last"), [([], "2021-01-18"), (["2021-01-18"], "2021-01-15"), (["2021-01-15", "2021-01-18"], "2021-01-14")]
)
def test_a_call_is_exercised_at_the_last_close_before_the_dividend(shut, last):
    """Whatever the market's holidays are. New York's is the 18th."""
    result = with_dividend(75, pd.Timestamp("2021-01-19"), shut)
    (row,) = result.path().query("exercise != ''").itertuples()
    assert str(row.date) == last and row.flow_claim == pytest.approx(STOCK[last] - 75)
    assert abs(result.summary()["mean"]["delta"]) < 1e-3 and "history.dividend_notice" in result.warnings[0]


def test_a_cash_dividend_enters_the_price_from_its_notice_on():
    ex_date = pd.Timestamp("2021-02-25")

    def wanted(dividends):
        """One that has gone by a close can be had only at the close before it."""
        today, count = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        flat = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (0.0, RATE))
        surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, count))
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), *flat, surface)
        paid = ql.DividendVector([today + (ex_date.date() - START).days - 1] * len(dividends), dividends)
        exercise = ql.AmericanExercise(today, today + (EXPIRY - START).days)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 98), exercise)
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 2000, 400))
        return option.NPV()

    assert with_dividend(98, ex_date, dividend_notice=60).price == pytest.approx(wanted([3.0]), abs=2e-3)
    assert with_dividend(98, ex_date).price == pytest.approx(wanted([]), abs=2e-3)


@pytest.mark.parametrize(("after", "ending"), [(2.0, "exercised"), (95.0, "outstanding")])
def test_a_safe_put_meets_the_recorded_default(after, ending):
    market = bt.Market(0.08, bt.Stock(volatility=0.3, drop_at_default=1), bt.HazardCurve(0.1))
    stock = STOCK.where(DAYS[3] > DAYS, after)
    result = replay(american(bt.Put, 90, EXPIRY), market, stock, default=DAYS[3].date())
    day = on_dates(result).iloc[3]
    assert day["price_claim"] + day["flow_claim"] == pytest.approx(put(DAYS[3], 90, after, 0.3), abs=1e-3)
    assert result.to_dict()["endings"][ending] == 1 and result.passed


def test_a_writer_who_defaults_pays_on_the_recorded_stock():
    market = bt.Market(0.08, bt.Stock(volatility=0.3, drop_at_default=1), bt.HazardCurve(0.1))
    claim, stock = american(bt.Put, 90, EXPIRY, True, recovery=0.4), STOCK.where(DAYS[3] > DAYS, 88.0)
    log = replay(claim, market, stock, default=DAYS[3].date()).path()
    assert log["flow_claim"].sum() == pytest.approx(0.4 * put(DAYS[3], 90, 88.0, 0.3), abs=1e-3)


def test_a_convertible_on_dates_is_the_one_in_years():
    calls = [{"start": "2020-06-01", "end": "2020-12-01", "price": 90}, {"start": "2022-01-04", "price": 105}]
    dated = bt.Convertible(
        datetime.date(2024, 1, 4), 100, 0.04, 1, ratio=0.9, calls=calls, puts=[{"time": "2023-01-04", "price": 100}]
    )
    plain = dated.but(maturity=3, calls=[{"start": 1, "price": 105}], puts=[{"time": 2, "price": 100}])
    stock, credit = bt.Stock(volatility=0.3, drop_at_default=0.5), bt.HazardCurve(0.05)
    wanted = price(bt.Market(RATE, bt.Stock(100, 0.3, drop_at_default=0.5), credit), plain)
    result = replay(dated, bt.Market(RATE, stock, credit), end=DAYS[1])
    assert result.price == pytest.approx(wanted, abs=3e-3) and "2020-12-01 are over" in result.warnings[0]


def test_a_quoted_convertible_is_marked_at_its_quotes_and_called_by_the_model():
    stock = pd.Series([100, 104, 111, 122, 125, 119.0], WEEK, name="close")
    calls = [{"price": 100, "trigger": 120}]
    bond = bt.Convertible(datetime.date(2023, 7, 4), 100, 0.04, 2, 0.4, ratio=1, calls=calls, bought=True)
    quotes = {"claim": {"file": (stock + 0.6 * (120 - stock).clip(0)).rename("price"), "per": 100, "clean": True}}
    history = {"prices": quotes, "cds": {"quotes": [{"file": SPREADS, "unit": "decimal"}]}}
    market = bt.Market(RATE, bt.Stock(volatility=0.3, drop_at_default=0.8))
    result = replay(bond, market, stock, **history)
    log = on_dates(result)
    assert list(log["price_claim"]) == pytest.approx([112, 113.6 + 2 / 181, 116.4 + 4 / 181, 0, 0, 0])
    assert (log["exercise"].iloc[3], log["flow_claim"].iloc[3]) == ("claim called", 122)
    (finding,) = result.to_dict()["findings"]
    assert finding["kind"] == "ended" and "called on 2021-01-07, for 122" in finding["message"]
    recorded = bt.History(START, end=WEEK[-1].date(), stock={"file": stock}, **history)
    implied = bt.price(market, bond, history=recorded)["implied_volatility"]
    at_implied = bt.Market(RATE, bt.Stock(volatility=implied, drop_at_default=0.8))
    assert replay(bond, at_implied, stock, DAYS[1], cds=history["cds"]).price == pytest.approx(112, abs=3e-3)
    with pytest.raises(bt.InputError, match="need not imply one hazard"):
        replay(bond, market, stock, prices=quotes, hazard_from="claim")


def test_each_window_issues_a_convertible_at_the_same_parity():
    bond = bt.Convertible(2, 100, 0.03, ratio=0.9, calls=[{"start": 1, "price": 100, "trigger": 140}])
    history = bt.History(START, end=DAYS[1].date(), stock={"file": STOCK[:12]})
    market = bt.Market(RATE, bt.Stock(volatility=0.3))
    table = bt.rolling(bt.Scenario(market, bond, strategies={"none": Unhedged()}, history=history), every="week")
    assert len(table) > 1 and np.ptp(table["price"]) < 1e-6


def with_coupon_on(day, **rights):
    """It pays 3 on that day of January 2021."""
    return bt.Convertible(datetime.date(2023, 1, day), 100, 0.06, 2, **rights)


@pytest.mark.parametrize("day", [7, 9], ids=["Thursday", "Saturday"])
@pytest.mark.parametrize(("right", "key", "amount"), [("puts", "time", 120), ("calls", "start", 80)])
def test_a_right_used_on_a_coupon_date_comes_with_the_coupon(day, right, key, amount):
    bond = with_coupon_on(day, ratio=0.5, **{right: [{key: datetime.date(2021, 1, day), "price": amount}]})
    result = replay(bond, bt.Market(RATE, bt.Stock(volatility=0.3)), keys=DELTA | {"attribution": True})
    until_monday = 3 * 2 / 181 if (day, right) == (9, "calls") else 0
    assert result.path()["flow_claim"].sum() == pytest.approx(amount + 3 + until_monday)
    assert abs(result.summary()["mean"]["delta"]) < 0.03


def test_shares_are_paid_at_a_close_so_that_the_hedge_ends_with_them():
    bond = with_coupon_on(9, ratio=1.5, calls=[{"start": "2021-01-09", "price": 100}])
    result = replay(bond, bt.Market(RATE, bt.Stock(volatility=0.3)))
    flows = result.path().query("flow_claim > 0")
    assert list(flows["flow_claim"]) == pytest.approx([3, 1.5 * STOCK["2021-01-11"]])
    assert flows["exercise"].iloc[1] == "claim called" and abs(result.summary()["mean"]["delta"]) < 1e-3


def test_a_put_pays_the_interest_of_the_calendar_period():
    bond = bt.Convertible(datetime.date(2023, 3, 1), 100, 0.06, 2, puts=[{"time": "2021-01-07", "price": 120}])
    paid = replay(bond, bt.Market(RATE, bt.Stock(volatility=0.3))).path()["flow_claim"].sum()
    assert paid == pytest.approx(120 + 3 * 128 / 181)


def test_a_holder_takes_saturday_s_coupon_and_converts_for_monday_s_dividend():
    stock, paid = STOCK - 8 * (WEEK[-1] <= DAYS), pd.Series([8.0], [WEEK[-1]], name="dividend")
    result = replay(
        with_coupon_on(9, ratio=5), bt.Market(RATE, bt.Stock(volatility=0.2)), stock, dividends={"file": paid}
    )
    assert result.path()["flow_claim"].sum() == pytest.approx(3 + 5 * STOCK["2021-01-08"])
    assert result.price == pytest.approx(3 + 5 * 100, abs=0.01)
