"""A replay's results as users see them, against a static hedge whose P&L is written out here."""

import csv
import datetime
import html
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import scenarios
from backtest.analysis.plots.path import risks_that_matter
from backtest.analysis.result import data_of
from strategies import Delta, Static, Unhedged
from tests.history.made_up import BOND_PRICES, DAYS, END, START, STOCK

NAME = "=1+1 <b>"
SCENARIO = f"""
market = {{ rate = 0, stock.volatility = 0.3, credit = {{ model = "hazard-curve", hazard = 0.03 }} }}
strategies."{NAME}" = {{ type = "static", holdings = {{ stock = -0.1 }} }}
costs.stock = 0.001
run.attribution = true
[claim]
type = "book"
bought = true
positions = [{{ type = "bond", name = "senior", units = 2, maturity = 2, face = 100 }}]
[history]
start = {START}
end = {END}
stock.file = "stock.csv"
prices.senior = {{ file = "bond.csv", per = 100 }}
"""
BARE = 2 * BOND_PRICES.diff().fillna(0)
FEES = 0.0001 * STOCK.where(DAYS.isin(DAYS[[0, -1]]), 0)
HEDGED = BARE - 0.1 * STOCK.diff().fillna(0) - FEES


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    STOCK.rename_axis("date").to_csv(folder / "stock.csv")
    BOND_PRICES.rename_axis("date").to_csv(folder / "bond.csv")
    (folder / "book.toml").write_text(SCENARIO)
    return folder / "book.toml"


@pytest.fixture(scope="module")
def result(file):
    return bt.run(scenarios.load(file))


def test_the_daily_pnl_and_its_figures(result):
    pnl, row = result.daily_pnl(), result.performance().loc[NAME]
    assert list(pnl.index) == list(DAYS)
    np.testing.assert_allclose(pnl, HEDGED, atol=1e-10)
    total, days = HEDGED.cumsum(), HEDGED.iloc[1:]
    wanted = {"total": HEDGED.sum(), "daily_volatility": days.std(), "worst_day": days.min(), "costs": FEES.sum()}
    wanted |= {"variance_removed": 1 - days.var() / BARE.iloc[1:].var(), "turnover_stock": 1000 * FEES.sum()}
    wanted["largest_drawdown"] = max(total.iloc[i] - total.iloc[i:].min() for i in range(len(total)))
    assert row[list(wanted)].to_dict() == pytest.approx(wanted)
    assert row["worst_date"] == days.idxmin()


def test_trades_causes_and_positions(result):
    trades = result.trades(NAME)
    assert list(trades["date"]) == list(DAYS[[0, -1]]) and list(trades["units"]) == pytest.approx([-0.1, 0.1])
    assert list(trades["price"]) == pytest.approx(list(STOCK.iloc[[0, -1]]))
    np.testing.assert_allclose(result.pnl_by_cause(daily=True).loc[NAME].sum(axis=1), HEDGED, atol=1e-10)
    assert result.pnl_by_cause().loc[NAME, "stock"] == pytest.approx(-0.1 * (STOCK.iloc[-1] - STOCK.iloc[0]))
    assert list(result.positions().loc["senior", ["value", "pnl"]]) == pytest.approx(
        [2 * BOND_PRICES.iloc[0], BARE.sum()]
    )


def test_the_report_is_of_a_bought_claim_against_no_hedge(result, tmp_path):
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    assert NAME not in page and html.escape(NAME) in page
    assert f"{abs(BARE.sum()):.3g} unhedged" in page
    for words in (
        "Claim bought",
        "plus the claim",
        "(no hedge)",
        "P&amp;L by cause",
        "Net risks",
        "senior",
        "2 trades",
    ):
        assert words in page
    assert "been sold" not in page and "still owed" not in page


def test_a_risk_that_made_much_of_the_pnl_is_drawn(tmp_path):
    """Beside delta, gamma is small on an ordinary day. In this crash it is the whole loss of a delta hedge."""
    (tmp_path / "crash.csv").write_text("date,close\n2024-03-04,41\n2024-03-05,30\n2024-03-06,15\n2024-03-07,14\n")
    history = {"start": "2024-03-04", "end": "2024-03-07", "stock": {"file": str(tmp_path / "crash.csv")}}
    market, put = bt.Market(0.04, bt.Stock(volatility=0.6)), bt.Put(35, 1, defaultable=False)
    for attribution in (False, True):
        run = data_of(bt.run(market, put, history=history, strategies={"d": Delta(["stock"])}, attribution=attribution))
        drawn, minor = risks_that_matter(run, run.example_log())
        assert "gamma" in (drawn if attribution else minor)
        assert "theta" in minor


def test_a_write_down_is_named_and_is_not_the_issuers_default(tmp_path):
    prices = {"claim": {"file": BOND_PRICES[:"2021-01-15"], "per": 100}}
    write_down = {"claim": datetime.date(2021, 1, 17)}
    history = bt.History(START, end=END, stock={"file": STOCK}, prices=prices, write_down=write_down)
    market = bt.Market(0.0, bt.Stock(volatility=0.3), bt.HazardCurve(0.03))
    strategies = {"none": Unhedged(), "short": Static({"stock": -0.1})}
    result = bt.run(market, bt.Bond(2, 100, bought=True), strategies=strategies, history=history)
    page = result.report(tmp_path / "report.html").read_text("utf-8")
    assert "which includes a write-down, " in page and "<dt>Default</dt><dd>none" in page
    assert f"write-down itself brought a loss of {BOND_PRICES['2021-01-15']:.3g}" in page
    assert "One day, 2021-01-18, makes" in page
    assert "write-down on 2021-01-17" in result.plot().get_xlabel()


def test_the_commands_print_and_write_the_tables(file, tauhedge, tmp_path):
    out = tmp_path / "run"
    done = tauhedge("run", file, "--out", out)
    assert all(words in done.out for words in (", bought", "(no hedge)", "P&L by cause", "senior", "trades.csv"))
    days = pd.read_csv(out / "daily_pnl.csv", index_col="date")
    np.testing.assert_allclose(days[f"'{NAME}"], HEDGED, atol=1e-10)
    trades = list(csv.DictReader((out / "trades.csv").read_text("utf-8-sig").splitlines()))
    assert [(trade["strategy"], trade["units"]) for trade in trades] == [(f"'{NAME}", "-0.1"), (f"'{NAME}", "0.1")]
    np.testing.assert_allclose(bt.load(out).daily_pnl(), HEDGED, atol=1e-10)
    assert all(words in tauhedge("price", file).out for words in ("jump to default", "CS01 by tenor", "senior"))
    bt.run(bt.Market(0.0), bt.Bond(1), strategies={"a": Unhedged()}, paths=2, steps=1, out=out, overwrite=True)
    assert not list(out.glob("*.csv"))


def test_a_released_replay_has_no_record_and_its_owners_files_are_kept(file, tauhedge, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "release" / "saved_replay_v1", tmp_path / "old")
    with pytest.raises(bt.InputError, match=r"performance: .*Run its scenario again"):
        bt.load(folder).performance()
    assert "Strategies side by side" in bt.load(folder).report(tmp_path / "old.html").read_text("utf-8")
    (folder / "trades.csv").write_text("mine")
    done = tauhedge("run", file, "--out", folder, "--overwrite")
    assert (folder / "trades.csv").read_text() == "mine" and "trades.csv is not the run's own" in done.err
    assert json.loads((folder / "run.json").read_text())["tables"] == ["daily_pnl.csv"]


def test_a_simulation_says_what_it_lacks():
    market, keys = bt.Market(0.05, credit=bt.HazardCurve(0.1)), {"strategies": {"a": Unhedged()}, "paths": 50}
    result = bt.run(market, bt.Book([(2, bt.Bond(1))]), steps=2, **keys)
    for method in (result.daily_pnl, result.performance, result.trades, result.pnl_by_cause):
        with pytest.raises(bt.InputError, match="only a replay"):
            method()
    with pytest.raises(bt.InputError, match="attribution=True"):
        result.positions()
    with pytest.raises(bt.InputError, match="not a book"):
        bt.run(market, bt.Bond(1), steps=2, **keys).positions()
