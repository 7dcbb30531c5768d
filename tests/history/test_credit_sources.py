"""Credit and rates from what is quoted: a bond's price, a fitted link to the stock, daily curves, and a write-down."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import backtest as bt
from backtest.calibration import RateFile
from strategies import Delta, Jump, MinVariance, Neutral, Static, Unhedged
from tests.history import made_up
from tests.history.made_up import BOND_PRICES, CURVES, DAYS, END, FEES, RATE, SPREADS, START, STOCK, on_dates, years
from tests.sweeps import longer

BOND = bt.Bond(3, 100, recovery=0.3, bought=True)
SWAP = bt.StandardCDS(5, 0.01, 0.4)
PRICES = {"claim": {"file": BOND_PRICES - 5, "per": 100}}


def swaps(spreads=SPREADS):
    return {"recovery": 0.4, "quotes": [{"file": spreads, "unit": "decimal"}]}


def scenario(strategy=None, claim=BOND, market=None, swap=SWAP, **history):
    return bt.Scenario(
        market or bt.Market(RATE),
        claim,
        instruments={"cds": swap},
        strategies={"one": strategy or Unhedged()},
        history=bt.History(START, **{"end": END} | history),
    )


def test_a_bond_implies_each_days_hazard():
    result = bt.run(scenario(swap=bt.Bond(1), prices=PRICES, hazard_from="claim"), attribution=True)
    log = on_dates(result)
    for day in DAYS[::13]:
        left = 3 - years(START, day)

        def gap(hazard, left=left, quote=BOND_PRICES[day] - 5):
            decay = np.exp(-(RATE + hazard) * left)
            return 100 * decay + 30 * hazard / (RATE + hazard) * (1 - decay) - quote

        assert log.loc[day.date(), "price_cds"] == pytest.approx(np.exp(-(RATE + brentq(gap, 0, 1)) * (left - 2)))
    assert result.to_dict()["strategies"]["one"]["pnl_by_cause"]["rest"] == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(("price", "words"), [(97.0, "without default"), (28.0, "Lower its recovery")])
def test_a_price_that_no_hazard_gives_is_listed(price, words):
    prices = (BOND_PRICES - 5).where(DAYS[5] != DAYS, price)
    result = bt.run(scenario(prices={"claim": {"file": prices, "per": 100}}, hazard_from="claim"))
    (finding,) = (each for each in result.to_dict()["findings"] if each["kind"] == "unreachable")
    assert words in finding["message"]
    assert on_dates(result).loc[DAYS[5].date(), "price_claim"] == pytest.approx(price)


def test_beside_swaps_only_the_bond_takes_its_own_hazard():
    own, plain = (bt.price(scenario(cds=swaps(), prices=PRICES, hazard_from=name)) for name in ("claim", None))
    assert own["instruments"] == plain["instruments"]
    assert own["jumps"]["default"] == pytest.approx(30 - own["price"])
    assert plain["jumps"]["default"] != pytest.approx(30 - plain["price"])
    assert plain["greeks"]["jump_to_default"] == pytest.approx(30 - plain["price"])


def test_a_written_down_bond_is_lost_while_the_swap_pays_nothing():
    sunday = datetime.date(2021, 2, 7)
    keys = {
        "cds": swaps(),
        "prices": {"claim": {"file": BOND_PRICES[:"2021-02-05"], "per": 100}},
        "hazard_from": "claim",
    }
    case = scenario(Jump(["cds"], every=100), write_down={"claim": sunday}, realized_recovery=0.1, **keys)
    result = bt.run(case, attribution=True)
    log = result.path()
    before, after = (log[log["event"] == name].iloc[0] for name in ("before write-down", "write-down"))
    assert after["error"] - before["error"] == pytest.approx(10 - BOND_PRICES["2021-02-05"])
    assert result.to_dict()["strategies"]["one"]["pnl_by_cause"]["default"] == pytest.approx(
        10 - BOND_PRICES["2021-02-05"]
    )
    # The swap is sold at the first quote after the news, and is marked as if nothing had happened.
    assert [trade["date"] for trade in result.to_dict()["strategies"]["one"]["trades"]] == [str(START), "2021-02-08"]
    unharmed = on_dates(bt.run(scenario(cds=swaps())))["price_cds"]
    np.testing.assert_allclose(on_dates(result)["price_cds"], unharmed)
    assert result.passed and not result.to_dict()["findings"]


def test_a_books_bond_is_marked_at_its_own_quotes():
    positions = [{"type": "bond", "maturity": 3, "face": 100, "units": 2, "name": "senior"}, (1, bt.Bond(2, 50))]
    keys = {"cds": swaps(), "prices": {"senior": {"file": BOND_PRICES, "per": 100}}}
    figures = bt.run(scenario(claim=bt.Book(positions, bought=True), **keys)).to_dict()
    wanted = 2 * (BOND_PRICES.iloc[-1] - BOND_PRICES.iloc[0] * np.exp(RATE * years(START, END)))
    assert figures["positions"]["senior"]["pnl"] == pytest.approx(wanted)
    assert figures["price"] == pytest.approx(sum(each["value"] for each in figures["positions"].values()))


@pytest.mark.parametrize("tenor", ["1Y", "3Y", "5Y"])
def test_cs01_is_what_fitting_the_curve_again_gives(tenor):
    bond = bt.Bond(4, 100, 0.05, 2, 0.4)
    up, down = (
        bt.price(scenario(claim=bond, cds=swaps(SPREADS.assign(**{tenor: SPREADS[tenor] + bump}))))["price"]
        for bump in (1e-5, -1e-5)
    )
    greeks = bt.price(scenario(claim=bond, cds=swaps()))["greeks"]
    assert greeks["cs01_by_tenor"][tenor] == pytest.approx(5 * (up - down), rel=1e-4)
    assert greeks["cs01"] == pytest.approx(sum(greeks["cs01_by_tenor"].values()), rel=1e-4)


LINKED = bt.Market(RATE, bt.Stock(volatility=0.4, drop_at_default=0.5), bt.StockLinked(0, 1, 1.5))


def test_a_linked_hazard_is_fitted_to_the_quotes_and_hedges_a_bond_with_the_stock():
    keys = {"cds": swaps(), "stock": {"file": STOCK}, "end": DAYS[4].date()}
    linked, plain = (
        bt.run(scenario(Delta(["stock"]), market=market, **keys), attribution=True)
        for market in (LINKED, bt.Market(RATE, LINKED.stock))
    )
    for column in ("price_claim", "price_cds"):
        np.testing.assert_allclose(on_dates(linked)[column], on_dates(plain)[column], atol=1e-9)
    assert (on_dates(linked)["holding_stock"].iloc[:-1] < -0.05).all()
    assert linked.to_dict()["strategies"]["one"]["pnl_by_cause"]["rest"] == pytest.approx(0, abs=1e-8)


@pytest.mark.validation
@pytest.mark.usefixtures("no_greeks")
def test_the_fitted_level_of_a_linked_markets_own_curve_is_its_own():
    """Quotes made by a stock-linked market give back that market's delta."""
    true = bt.Market(RATE, bt.Stock(100, 0.4, drop_at_default=0.5), bt.StockLinked(0, 0.05, 1.5))
    tenors = {f"{months}M": bt.CDS(months / 12, "par", 0.4) for months in (3, 6, 12, 18, 24, 30, 36)}
    quotes = {
        name: each["par_spread"] for name, each in bt.price(true, BOND, instruments=tenors)["instruments"].items()
    }
    cds = swaps(pd.DataFrame({"Date": DAYS, **quotes})) | {"frequency": 4}
    found = bt.price(scenario(market=LINKED, swap=bt.Bond(1), cds=cds, stock={"file": STOCK}))
    assert found["slopes"]["stock"] == pytest.approx(bt.price(true, BOND)["slopes"]["stock"], rel=5e-3)


@pytest.mark.usefixtures("no_greeks")
def test_a_linked_hazard_without_quotes_is_the_simulated_markets():
    market = bt.Market(RATE, bt.Stock(volatility=0.4), bt.StockLinked(0.01, 0.04, 2))
    day = DAYS[3]
    found = on_dates(bt.run(scenario(market=market, stock={"file": STOCK}, end=day.date())))["price_claim"].iloc[-1]
    then = bt.Market(RATE, bt.Stock(STOCK[day], 0.4), bt.StockLinked(0.01, 0.04 * (100 / STOCK[day]) ** 2, 2))
    assert found == pytest.approx(bt.price(then, bt.Bond(3 - years(START, day), 100, recovery=0.3))["price"], rel=2e-4)


def test_each_day_has_its_own_curve_of_rates():
    rates = {"file": CURVES, "kind": "zero", "unit": "decimal"}
    safe = bt.Claim(4, 100.0, defaultable=False, bought=True)
    result = bt.run(scenario(claim=safe, market=bt.Market(), cds=swaps(), rate=rates), attribution=True)
    log = on_dates(result)
    for day in DAYS[::9]:
        curve = RateFile(**rates, date=day.date()).curve()
        assert log.loc[day.date(), "price_claim"] == pytest.approx(100 * curve.factor(0, 4 - years(START, day)))
    growth = np.exp(CURVES["3M"].to_numpy()[:-1] @ np.diff((DAYS - DAYS[0]).days) / 365)
    assert log["cash"].iloc[-1] == pytest.approx(-result.price * growth)
    causes = result.to_dict()["strategies"]["one"]["pnl_by_cause"]
    assert abs(causes["rate"]) > 0.1 and causes["rest"] == pytest.approx(0, abs=1e-8)


def test_a_lending_fee_may_be_a_series():
    keys = {"stock": {"file": STOCK}, "lending_fee": {"file": FEES, "unit": "decimal"}}
    result = bt.run(scenario(Static({"stock": -2}), market=bt.Market(0.0, bt.Stock(volatility=0.3)), **keys))
    wanted = 2 * (FEES.to_numpy()[:-1] * STOCK.to_numpy()[1:]) @ np.diff((DAYS - DAYS[0]).days) / 365
    assert result.outcomes()["funding"].item() == pytest.approx(wanted)


def test_a_standard_swap_rolls_with_the_market():
    days = pd.bdate_range("2014-03-10", "2014-07-01")
    cds = swaps(pd.DataFrame({"Date": days, "5Y": 0.02 + 1e-4 * np.sin(np.arange(len(days)))}))
    case = scenario(Static({"cds": 1}), swap=SWAP.but(roll=True), cds=cds)
    case = case.with_values({"history.start": "2014-03-10", "history.end": "2014-07-01", "costs.cds": 0.001})
    figures = bt.run(case).to_dict()["strategies"]["one"]
    assert [trade["date"][5:] for trade in figures["trades"]] == ["03-10", "03-20", "03-20", "06-20", "06-20", "07-01"]
    fresh = bt.price(case.with_values({"history.start": "2014-06-20"}))["instruments"]["cds"]["price"]
    assert figures["trades"][4]["price"] == pytest.approx(fresh, abs=1e-12)
    assert figures["performance"]["costs"] == pytest.approx(0.006)


def everything(changed_from=None):
    """Every source, with all that is dated from a day on changed."""

    def later(table, factor, columns=None):
        table = table.copy()
        if changed_from is not None:
            dates = table.index if isinstance(table, pd.Series) else table.iloc[:, 0]
            if columns:
                table.loc[dates >= changed_from, columns] *= factor
            else:
                table[dates >= changed_from] *= factor
        return table

    fridays = [datetime.date(2021, 1, 29), datetime.date(2021, 2, 12), made_up.EXPIRY]
    history = bt.History(
        START,
        end=DAYS[6].date(),
        stock={"file": later(STOCK, 0.97)},
        options={"file": later(made_up.chain(0.1, fridays), 1.2, ["bid", "ask"]), "fill": "bid-ask"},
        cds=swaps(later(SPREADS, 1.3, ["1Y", "3Y", "5Y"])),
        rate={"file": later(CURVES, 1.5, ["3M", "2Y", "10Y"]), "kind": "zero", "unit": "decimal"},
        lending_fee={"file": later(FEES, 2), "unit": "decimal"},
        prices={"claim": {"file": later(BOND_PRICES - 5, 0.9), "per": 100}},
        hazard_from="claim",
        write_down=None if changed_from is None else {"claim": DAYS[5].date()},
    )
    instruments = {"cds": bt.CDS(3, "par", 0.4, roll=0.005), "put": bt.Put(95, fridays[0], False, roll=0.005)}
    strategies = {"a": Neutral(["stock", "cds", "put"], ["delta", "cs01", "jump"]), "b": MinVariance(["stock", "put"])}
    return {"instruments": instruments, "strategies": strategies, "history": history}


@pytest.mark.parametrize("credit", [None, longer(LINKED.credit)], ids=["curve", "linked"])
def test_nothing_looks_ahead(credit):
    market, cut = bt.Market(None, LINKED.stock, credit), DAYS[3]
    first, second = (bt.run(market, BOND, **everything(each)).path() for each in (None, cut))
    known = (first["date"] < cut.date()).sum()
    pd.testing.assert_frame_equal(first[:known], second[:known], check_exact=True)
    assert first["error"][known + 1] != second["error"][known + 1]


@pytest.mark.validation
def test_no_right_looks_ahead():
    """A dividend is known from its notice on, and no sooner."""
    cut, convertible = DAYS[3], bt.Convertible(3, 100, recovery=0.4, ratio=0.8, calls=[{"start": 1, "price": 105}])

    def log(changed_from):
        keys, paid = everything(changed_from), pd.Series([0.5, 1.0 if changed_from else 0.6], DAYS[[2, 8]], name="cash")
        history = replace(keys["history"], end=cut.date(), hazard_from=None, write_down=None)
        history = replace(history, dividends={"file": paid}, dividend_notice=7)
        put = keys["instruments"]["put"].but(exercise="american", roll=0.005)
        keys |= {"history": history, "instruments": keys["instruments"] | {"put": put}}
        return bt.run(bt.Market(None, LINKED.stock), convertible, **keys).path()

    first, second = log(None), log(cut)
    known = (first["date"] < cut.date()).sum()
    pd.testing.assert_frame_equal(first[:known], second[:known], check_exact=True)
    assert first["error"][known] != second["error"][known]


def test_theta_just_before_a_write_down_does_not_see_the_next_days_quotes():
    day = datetime.date(2021, 2, 10)
    rates = {"file": CURVES, "kind": "zero", "unit": "decimal"}
    log = bt.run(scenario(market=bt.Market(), cds=swaps(), rate=rates, write_down={"claim": day})).path()
    place = list(log["event"]).index("before write-down")
    assert log["theta_claim"].iloc[place] == pytest.approx(log["theta_claim"].iloc[place - 1], rel=1e-3)


def test_a_write_down_after_the_horizon_is_listed():
    findings = bt.run(scenario(cds=swaps(), write_down={"claim": datetime.date(2022, 1, 3)})).to_dict()["findings"]
    assert [finding["kind"] for finding in findings] == ["late-default"]
