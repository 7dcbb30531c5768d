"""Keys that a replay does not use, or uses in a way that may surprise."""

import pandas as pd
import pytest

import backtest as bt
from strategies import Delta
from tests.history.made_up import DAYS, EXPIRY, RATE, SPREADS, START, STOCK, chain, put, years

MARKET = bt.Market(RATE, bt.Stock(volatility=0.3))


def replay(belief=None, **history):
    history = bt.History(START, **{"end": DAYS[2].date(), "stock": {"file": STOCK}} | history)
    strategies = {"delta": Delta(using=["stock"], belief=belief)}
    return bt.run(MARKET, bt.Put(100, EXPIRY, False), strategies=strategies, history=history)


def test_beliefs_that_enter_no_price_are_noted():
    result = replay({"stock": {"spot": 5, "drift": 0.3}, "realized_recovery": 0.1})
    assert sum("changes no price or risk" in note for note in result.warnings) == 3
    assert result.summary()["mean"].item() == replay().summary()["mean"].item()


def test_a_stock_in_percent_is_in_cents():
    result = replay(stock={"file": 100 * STOCK, "unit": "percent"})
    assert result.price == pytest.approx(put(100, 100, years(START, EXPIRY), 0.3)[0])
    assert any("divided by 100" in note for note in result.warnings)


def test_a_unit_for_options_and_a_coupon_for_par_spreads_are_noted():
    cds = {"coupon": 0.05, "recovery": 0.4, "quotes": [{"file": SPREADS}]}
    notes = " ".join(replay(options={"file": chain(strikes=[100]), "unit": "percent"}, cds=cds).warnings)
    assert "history.options.unit: it is not used" in notes and "coupon is not used" in notes


def test_issuers_in_a_market_without_names_are_refused_with_the_file(tmp_path):
    pd.DataFrame({"Type": ["bond"], "Issuer": ["Acme"], "Maturity": [3]}).to_csv(tmp_path / "desk.csv", index=False)
    with pytest.raises(bt.InputError, match=r"desk\.csv has a column of issuers, with 'Acme'"):
        bt.price(bt.Market(RATE, credit=bt.HazardCurve(0.1)), bt.Book(file=tmp_path / "desk.csv"))
