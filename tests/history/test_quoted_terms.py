"""Quotes where they meet a contract's own terms: safe bonds, market recovery, day counts, beliefs and odd rows."""

import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest as bt
from backtest.contracts.bond import DatedBond
from backtest.contracts.contract import Context
from backtest.contracts.rights import rights_of
from backtest.numerics.curves import RateCurve
from strategies import Delta, Neutral, Unhedged
from tests.history.made_up import BOND_PRICES, DAYS, END, EXPIRY, RATE, START, STOCK, chain, on_dates, put, years

DEFAULT, SOON = DAYS[4].date(), DAYS[7].date()
MARKET = bt.Market(RATE, bt.Stock(volatility=0.3, drop_at_default=0.5), bt.HazardCurve(0.05))
QUOTES = {"file": BOND_PRICES, "per": 100, "clean": True}
PUT = bt.Put(100, EXPIRY, False)


def replay(claim, market=MARKET, strategy=None, instruments=None, **history):
    history = bt.History(START, **{"end": SOON, "stock": {"file": STOCK}} | history)
    strategies = {"one": strategy or Unhedged()}
    return bt.Scenario(market, claim, instruments=instruments or {}, strategies=strategies, history=history)


def findings(result, kind):
    return [each["date"] for each in result.to_dict()["findings"] if each["kind"] == kind]


@pytest.mark.parametrize("kind", [bt.Bond, lambda *terms, **keys: bt.Convertible(*terms, **keys, ratio=0.5)])
def test_a_safe_bond_keeps_its_quotes_after_a_default(kind):
    result = bt.run(replay(kind(1, 100, defaultable=False), prices={"claim": QUOTES}, default=DEFAULT))
    np.testing.assert_allclose(on_dates(result)["price_claim"], BOND_PRICES[:8], rtol=1e-14)


def test_a_safe_bonds_quotes_must_reach_the_horizon_past_a_default():
    prices = {"claim": QUOTES | {"file": BOND_PRICES[:4]}}
    with pytest.raises(bt.InputError, match=r"history\.prices\.claim: it ends on"):
        bt.run(replay(bt.Bond(1, 100, defaultable=False), prices=prices, default=DEFAULT, end=END))


def test_default_takes_the_basis_of_the_issuers_bond_and_not_of_a_safe_one():
    book = bt.Book([(2, bt.Bond(3, 100, recovery=0.4)), (5, bt.Bond(3, 100, defaultable=False))], names=["a", "b"])
    hedge = {"strategy": Neutral(["cds"], ["jump"]), "instruments": {"cds": bt.CDS(3, "par", 0.4)}}
    today, lost = bt.price(replay(book, prices={"a": QUOTES, "b": QUOTES}, **hedge)), 2 * (BOND_PRICES.iloc[0] - 40)
    assert today["positions"]["b"]["greeks"]["jump_to_default"] == 0
    assert today["strategies"]["one"]["initial_holdings"]["cds"] == pytest.approx(-lost / 0.6)


def test_a_safe_bond_implies_no_hazard():
    scenario = replay(
        bt.Bond(3, 100, defaultable=False), bt.Market(RATE, MARKET.stock), prices={"claim": QUOTES}, hazard_from="claim"
    )
    with pytest.raises(bt.InputError, match="claim is safe"):
        bt.price(scenario)


@pytest.mark.parametrize("ratio", [None, 0.05])
@pytest.mark.parametrize("event", [{"default": DEFAULT}, {"write_down": {"claim": DEFAULT}, "realized_recovery": 0.7}])
def test_a_recovery_of_market_value_is_of_the_quote(event, ratio):
    terms, quotes = {"recovery": 0.4, "recovery_of": "market"}, BOND_PRICES / 2
    bond = bt.Convertible(1, 100, ratio=ratio, **terms) if ratio else bt.Bond(1, 100, **terms)
    result = bt.run(replay(bond, prices={"claim": QUOTES | {"file": quotes}}, **event), attribution=True)
    log = result.path()
    assert log["flow_claim"].sum() == pytest.approx(event.get("realized_recovery", 0.4) * quotes.iloc[3])
    assert log["jump_to_default_claim"].iloc[0] == pytest.approx(-0.6 * quotes.iloc[0])
    assert result.passed and abs(result.attribution().loc[("one", "unexplained"), "mean"]) < 1e-9


@pytest.mark.parametrize("maturity", ["2022-08-31", "2022-03-15", "2022-05-30"])
def test_rights_accrue_by_30_360(maturity):
    day = datetime.date.fromisoformat(maturity)
    bond = bt.Convertible(day, 100, 0.09, 2, ratio=1, day_count="30/360")
    rights = rights_of(bond.written(Context(START, RateCurve.flat(0.0), lambda _: 0.0)))
    ends, rule = (
        (ql.Date(1, 1, 2020), ql.Date.from_date(day)),
        (ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward),
    )
    schedule = ql.Schedule(*ends, ql.Period(6, ql.Months), ql.NullCalendar(), *rule, day.day == 31)
    theirs = ql.FixedRateBond(0, 100, schedule, [0.09], ql.Thirty360(ql.Thirty360.USA), ql.Unadjusted)
    days = np.arange((day - START).days)
    wanted = [theirs.accruedAmount(ql.Date.from_date(START) + int(count)) for count in days]
    np.testing.assert_allclose(rights.accrued(days / 365), wanted, atol=1e-12)
    np.testing.assert_allclose([rights.accrued(int(count) / 365) for count in days], wanted, atol=1e-12)


def test_a_put_pays_30_360_interest_and_the_path_names_its_position():
    puts = [{"time": DAYS[2].date(), "price": 130}]
    bond = bt.Convertible(datetime.date(2022, 1, 15), 100, 0.09, 2, puts=puts, day_count="30/360")
    log = on_dates(bt.run(replay(bt.Book([(1, bt.Bond(1)), (2, bond)]))))
    assert log["exercise"].iloc[2] == "claim.convertible 1 put"
    assert log["flow_claim"].iloc[2] == pytest.approx(2 * (130 + 9 * 171 / 360))  # From 15 July to 6 January.


def test_a_quoted_bonds_own_coupon_times_draw_nearer_in_a_rolling_backtest():
    bond = DatedBond(1.01, 100, 0.06, coupon_times=(0.01, 1.01))
    scenario = replay(bond, bt.Market(RATE, MARKET.stock), prices={"claim": QUOTES}, end=DAYS[2].date())
    with pytest.warns(UserWarning, match="keeps its maturity"):
        windows = bt.rolling(scenario, every="week", last=DAYS[5].date())
    assert windows["price"].iloc[1] == pytest.approx(BOND_PRICES.iloc[5] + 6 * (7 / 365 - 0.01))


def test_a_believed_volatility_counts_even_if_it_is_the_markets():
    market, hedge = bt.Market(RATE, bt.Stock(volatility=0.9)), Delta(["stock"], belief={"stock": {"volatility": 0.9}})
    today = bt.price(replay(PUT, market, hedge, options={"file": chain(strikes=[100])}))
    wanted = put(STOCK.iloc[0], 100, years(START, EXPIRY), 0.9)[1]
    assert today["strategies"]["one"]["initial_holdings"]["stock"] == pytest.approx(wanted)


@pytest.mark.parametrize(("bid", "ask", "is_odd"), [(0, 8, True), (5, 5, True), (0.1, 0.1, True), (1.5, 1.5, False)])
def test_an_options_odd_quote_is_a_finding(bid, ask, is_odd):
    quotes = chain(strikes=[100])
    quotes.loc[3, ["bid", "ask"]] *= [bid, ask]
    result = bt.run(replay(bt.Put(100, EXPIRY, False), bt.Market(RATE), options={"file": quotes}))
    usable = on_dates(result)["price_claim"].iloc[3] == pytest.approx(quotes.loc[3, ["bid", "ask"]].mean())
    assert findings(result, "odd-value" if usable else "no-quote") == ([str(DAYS[3].date())] if is_odd else [])


def test_a_chain_must_last_as_long_as_its_options():
    quotes, early = chain(strikes=[100], expiries=(SOON, EXPIRY)), DAYS[8]
    options = {"file": quotes[quotes["date"] < early]}
    with pytest.raises(bt.InputError, match=r"history\.options: it ends on"):
        bt.run(replay(PUT, bt.Market(RATE), options=options, end=END))
    result = bt.run(replay(bt.Put(100, SOON, False), bt.Market(RATE), options=options, end=END))
    assert result.path()["flow_claim"].sum() == pytest.approx(max(100 - STOCK.iloc[7], 0))


def test_a_runs_options_are_on_one_stock():
    quotes = pd.concat([chain(strikes=[100]).assign(ticker="AAA"), chain(strikes=[90]).assign(ticker="BBB")])
    other = {"other": bt.Put(90, EXPIRY, False)}
    with pytest.raises(bt.InputError, match=r"not on one stock.*ticker=AAA"):
        bt.price(replay(PUT, bt.Market(RATE), instruments=other, options={"file": quotes}))


def test_headers_that_name_another_unit_or_quantity_are_findings():
    cents, spread = pd.Series([5.0], DAYS[2:3], name="Dividend (cents)"), pd.Series(0.0123, DAYS, name="CDS spread")
    scenario = replay(bt.Bond(1), bt.Market(stock=MARKET.stock), dividends={"file": cents}, rate={"file": spread})
    assert findings(bt.run(scenario), "level") == [str(START), str(DAYS[2].date())]


def test_cds_spreads_are_no_yields():
    wide = pd.DataFrame({"date": DAYS, "par_spread_1y": 120.0, "par_spread_5y": 250.0})
    long = pd.DataFrame({"tenor": ["1Y", "5Y"], "par spread (bp)": [120, 250]})
    with pytest.raises(bt.InputError, match="other than interest rates"):
        bt.fit_short_rate(wide)
    with pytest.raises(bt.InputError, match="other than interest rates"):
        bt.price(bt.Market({"file": long}), bt.Bond(1))
    with pytest.raises(bt.InputError, match="other than interest rates"):
        bt.price(replay(bt.Bond(1), bt.Market(stock=MARKET.stock), rate={"file": wide}))
