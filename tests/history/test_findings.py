"""Faults of data entry are found in every series, by their date; crashes and clean files are left alone."""

import datetime

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from strategies import Delta, Static, Unhedged
from tests.sweeps import longer

DAYS = pd.bdate_range("2022-01-03", "2022-04-29", name="Date")
START, END, DAY = DAYS[5].date(), DAYS[-3].date(), DAYS[40]
PUT = bt.Put(50, END, defaultable=False)
LEVELS = {"stock": 50, "cds": 300, "prices": 92, "rate": 3, "volatility": 30}


def walk(level, seed=0, step=0.015):
    return pd.Series(level * np.exp(step * np.random.default_rng(seed).normal(size=DAYS.size).cumsum()), DAYS, name="x")


def replay(claim=PUT, attribution=False, stock_keys=None, **history):
    stock = bt.Stock(**{"volatility": None if "volatility" in history else 0.3} | (stock_keys or {}))
    market = bt.Market(None if "rate" in history else 0.0, stock, None if "cds" in history else bt.HazardCurve(0.02))
    strategies = {"delta": Delta(["stock"]), "long": Static({"stock": 1}), "none": Unhedged()}
    history = bt.History(**{"start": START, "end": END, "stock": {"file": walk(50)}} | history)
    bond = {"bond": bt.Bond(3, 100, recovery=0.4)}
    return bt.run(market, claim, instruments=bond, strategies=strategies, history=history, attribution=attribution)


def with_series(key, values):
    source = {
        "cds": {"recovery": 0.4, "frequency": 0, "quotes": [{"file": values, "tenor": 5, "unit": "bp"}]},
        "prices": {"bond": {"file": values, "per": 100}},
        "stock": {"file": values},
    }
    return {key: source.get(key, {"file": values, "unit": "percent"})}


def found(result):
    findings = result.to_dict()["findings"]
    assert all(each["message"] in result.warnings and each["date"] in each["message"] for each in findings[:5])
    return [(each["kind"], each["date"]) for each in findings]


def errors(result):
    return pytest.approx(list(result.summary()["mean"]), abs=1e-10)


def on(day):
    return str(pd.Timestamp(day).date())


@pytest.mark.parametrize("seed", range(4))
def test_clean_records_are_quiet(seed):
    history = {}
    for place, (key, level) in enumerate(LEVELS.items()):
        history |= with_series(key, walk(level, 5 * seed + place, 0.005 if key == "prices" else 0.02 * (1 + seed)))
    assert replay(**history).warnings == []


@pytest.mark.parametrize("key", LEVELS)
@pytest.mark.parametrize(
    ("rows", "kind"), [(slice(40, 41), "odd-value"), (slice(40, 52), "odd-value"), (slice(40, None), "unit-change")]
)
def test_values_in_another_unit(key, rows, kind):
    values = walk(LEVELS[key])
    values.iloc[rows] /= 100
    assert (kind, on(DAY)) in found(replay(**with_series(key, values)))


@pytest.mark.parametrize("key", LEVELS)
def test_a_value_a_hundred_times_too_large_is_found_or_refused_by_its_date(key):
    values = walk(LEVELS[key])
    values[DAY] *= 100
    if key in ("rate", "volatility"):
        with pytest.raises(bt.InputError, match=on(DAY)):
            replay(**with_series(key, values))
    else:
        assert found(replay(**with_series(key, values))) == [("odd-value", on(DAY))]


def test_a_fault_outside_the_replay_is_mentioned_only_if_it_puts_the_unit_in_doubt():
    closes, spreads = walk(50), walk(300)
    closes.iloc[2] *= 100
    spreads.iloc[:3] /= 100
    assert found(replay(stock={"file": closes})) == []
    assert found(replay(stock={"file": closes}, volatility={"window": 4})) == [("odd-value", on(DAYS[2]))]
    assert found(replay(**with_series("cds", spreads))) == [("unit-change", on(DAYS[3]))]


@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("prices", walk(5.2)),
        ("prices", walk(920, step=0.001)),
        ("prices", walk(92).rename("YTM")),
        ("stock", walk(50).rename("Volume")),
        ("cds", walk(0.03)),
        ("cds", walk(30_000)),
        ("rate", walk(70, step=0.001)),
        ("volatility", walk(0.3)),
    ],
)
def test_a_level_that_cannot_be_what_the_column_is_taken_for(key, values):
    assert [kind for kind, _ in found(replay(**with_series(key, values)))] == ["level"]


@pytest.mark.parametrize("keys", [{"per": 100}, longer({"per": 1}), longer({"per": 1000})])
def test_a_price_in_percent_is_divided_by_100_once(tmp_path, keys):
    (file := tmp_path / "bond.csv").write_text("Date;Kurs\n" + "".join(f"{day:%d.%m.%Y};92,98%\n" for day in DAYS))
    assert replay(prices={"bond": {"file": file} | keys}).path()["price_bond"][0] == pytest.approx(92.98)
    bare = {"file": pd.Series(92.98, DAYS, name="x"), "unit": "percent"}
    assert replay(prices={"bond": bare | keys}).path()["price_bond"][0] == pytest.approx(92.98)


@pytest.mark.parametrize("key", LEVELS)
@pytest.mark.parametrize("every", ["W-SUN", "MS", pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")])
def test_rows_dated_before_their_prices_were_known(key, every):
    days = pd.date_range("2021-12-01", "2022-06-30", freq=every)
    values = pd.Series(LEVELS[key] * (1 + np.arange(days.size) / 1e3), days, name="x")
    assert "early-dates" in dict(found(replay(**with_series(key, values))))


def test_weekly_rows_on_mondays_are_doubted_only_as_bars():
    closes = walk(50)[::5].rename("Close").to_frame()
    bars = closes.assign(Open=50, High=60, Low=40)
    kinds = [dict(found(replay(stock={"file": table, "column": "Close"}))) for table in (closes, bars)]
    assert ["early-dates" in each for each in kinds] == [False, True]


def split_on(ratio, closes=None):
    closes = walk(50) if closes is None else closes
    return closes.where(DAYS < DAY, closes / ratio)


@pytest.mark.parametrize("ratio", [1.5, 2, 2.5, 3, 4, 7, 10, 20, 1 / 2, 1 / 5, 1 / 10, 1 / 25])
def test_a_split_is_found_and_once_stated_changes_nothing(ratio):
    assert found(replay(stock={"file": split_on(ratio)})) == [("split", on(DAY))]
    paid = pd.Series([0.5, 0.5], DAYS[[20, 60]], name="dividend")
    plain = replay(dividends={"file": paid}, volatility={"window": 4})
    stated = replay(
        stock={"file": split_on(ratio)},
        splits={"file": pd.Series(np.where(DAYS == DAY, ratio, 0.0), DAYS, name="x")},
        dividends={"file": paid / [1, ratio]},
        volatility={"window": 4},
    )
    assert (list(stated.summary()["mean"]), stated.warnings) == (errors(plain), [])


@pytest.mark.parametrize(("text", "ratio"), [("4:1", 4), ("3/2", 1.5), ("1-for-10", 0.1), ("2 for 1", 2)])
def test_a_split_written_out(tmp_path, text, ratio):
    (file := tmp_path / "splits.csv").write_text(f"Date,Stock Splits\n2001-05-02,2:1\n{on(DAY)},{text}\n")
    assert list(replay(stock={"file": split_on(ratio)}, splits={"file": file}).summary()["mean"]) == errors(replay())


def test_a_split_that_the_prices_do_not_show_is_not_applied_and_one_upside_down_is_refused():
    splits = {"file": pd.Series([4.0], [DAY], name="x")}
    result = replay(splits=splits)
    assert (list(result.summary()["mean"]), found(result)) == (errors(replay()), [("adjusted", on(DAY))])
    with pytest.raises(bt.InputError, match=r"seems to be 0\.25"):
        replay(stock={"file": split_on(0.25)}, splits=splits)


@pytest.mark.filterwarnings("ignore::backtest.analysis.studies.table.StudyWarning")
def test_rolling_windows_count_shares_on_their_own_start_and_list_a_fault_once():
    def study(closes, **history):
        history = bt.History(START, stock={"file": closes}, **history)
        market, put = bt.Market(0.0, bt.Stock(volatility=0.3)), bt.Put(50, 30 / 365)
        scenario = bt.Scenario(market, put, strategies={"delta": Delta(["stock"])}, history=history)
        return bt.rolling(scenario, last="2022-03-25", every="week")

    plain, stated = study(walk(50)), study(split_on(4), splits={"file": pd.Series([4.0], [DAY], name="x")})
    assert list(stated["relative_error"]) == pytest.approx(list(plain["relative_error"]), abs=1e-12)
    assert list(stated["size"] / plain["size"]) == pytest.approx(np.where(plain["start"] < DAY, 1, 0.25))
    unstated = study(split_on(4)).attrs
    assert [each["date"] for each in unstated["findings"]] == [on(DAY)]
    assert sum("like a split" in warning for warning in unstated["warnings"]) == 1


@pytest.mark.validation
@pytest.mark.parametrize(
    "moves", [[0.86, 0.55, 0.54, 0.87, 0.06], [1, 0.15, 0.6, 0.7, 1.5], [0.95, 0.8, 0.5, 1.2, 0.9]]
)
@pytest.mark.parametrize("default", [None, DAYS[46].date()])
def test_a_crash_is_no_fault(moves, default):
    factors = np.ones(DAYS.size)
    factors[40:45] = moves
    closes, spreads = walk(50) * factors.cumprod(), walk(300) / np.sqrt(factors.cumprod())
    result = replay(stock={"file": closes}, default=default, **with_series("cds", spreads))
    assert result.warnings == []
    assert list(result.path().drop_duplicates("date", keep="last")["price_stock"]) == list(closes[5:-2])


def test_a_payoff_on_a_stale_close():
    friday = datetime.date(2022, 3, 18)
    for closes, maturity, stale in [
        (walk(50).drop(pd.Timestamp(friday)), friday, "2022-03-17"),
        (walk(50)[:"2022-03-15"], friday, "2022-03-15"),
        (walk(50), friday + datetime.timedelta(1), None),
    ]:
        result = replay(PUT.but(maturity=maturity), stock={"file": closes}, end=None)
        assert found(result) == ([("stale-close", stale)] if stale else [])
    table = walk(50).rename("Close").to_frame().assign(Volume=100)
    table.loc["2022-03-17":"2022-03-18"] = [table["Close"]["2022-03-16"], 0]
    result = replay(PUT.but(maturity=friday), stock={"file": table, "column": "Close"}, end=None)
    assert found(result) == [("stale-close", "2022-03-16")]


@pytest.mark.parametrize("key", ["stock", "cds", "prices"])
def test_closing_marks_from_a_file_that_ends_early(key):
    assert found(replay(bt.Bond(1), **with_series(key, walk(LEVELS[key])[:-5]))) == [("stale-close", on(DAYS[-6]))]


@pytest.mark.parametrize(("key", "level"), [("stock", 50), ("cds", 900)])
def test_a_value_that_a_vendor_repeats(key, level):
    values = walk(level)
    values.iloc[40:60] = values[DAY]
    assert found(replay(**with_series(key, values))) == [("frozen", on(DAY))]


def halted(repeats):
    """Trading stops on the eve of the default, and resumes at 2 a month later."""
    closes = walk(50).where(DAYS < DAY, 2.0)
    closes.iloc[40 : 40 + repeats] = closes.iloc[39]
    return closes.drop(DAYS[40 + repeats : 62])


@pytest.mark.parametrize("repeats", [0, 1, 10])
def test_a_halted_close_is_found_and_the_given_price_holds_until_trading_resumes(repeats):
    keys = {"stock": {"file": halted(repeats)}, "default": DAY.date()}
    assert ("halt", on(DAY)) in found(replay(**keys))
    result = replay(PUT.but(maturity=DAYS[55].date()), stock_after_default=3.0, **keys)
    prices = result.path().drop_duplicates("date", keep="last").set_index("date")["price_stock"]
    assert list(prices[[DAYS[n].date() for n in (39, 40, 55, 62)]]) == [walk(50).iloc[39], 3, 3, 2]
    assert result.summary()["mean"]["none"] == pytest.approx(result.price - 47)
    assert result.warnings == []


def test_the_given_price_spares_a_close_after_the_default():
    keys = {"stock": {"file": walk(50)[:40]}, "default": DAY.date()}
    with pytest.raises(bt.InputError, match="stock_after_default"):
        replay(**keys)
    result = replay(stock_after_default=0.0, **keys)
    assert result.summary()["mean"]["none"] == pytest.approx(result.price - 50)


def ex_dividend(amount):
    return walk(50, step=0.002) - amount * (DAYS >= DAY)


@pytest.mark.parametrize("header", ["Ex-Dividend Date", *map(longer, ["Ex/EFF Date", "exdt", "ex_date"])])
@pytest.mark.parametrize("amounts", [[2.0], [0.5, 1.5], [1.0, 1.0]])
def test_dividends_are_paid_on_the_ex_date_and_add_up(header, amounts):
    dates = {"Declaration Date": DAYS[1], header: DAY, "Payment Date": DAYS[-1]}
    closes = ex_dividend(2)
    result = replay(stock={"file": closes}, dividends={"file": pd.DataFrame(dates | {"Amount": amounts})})
    log = result.path(strategy="long")
    assert log[log["flow_stock"] != 0][["date", "flow_stock"]].to_numpy().tolist() == [[DAY.date(), 2]]
    assert found(result) == ([("dividend", on(DAY))] if amounts == [1, 1] else [])


def test_dividends_dated_by_their_payment_are_doubted():
    paid = pd.DataFrame({"Payment Date": [DAY], "Amount": [0.01]})
    assert found(replay(dividends={"file": paid})) == [("dividend", on(DAY))]


def test_dividends_that_adjusted_prices_hold_already():
    paid = {"file": pd.Series([2.0], [DAY], name="x")}
    smooth = walk(50, step=0.002)
    yfinance = pd.DataFrame({"Open": smooth, "Close": smooth, "Dividends": 0.01 * (DAYS == DAY), "Stock Splits": 0})
    for history in (
        {"stock": {"file": smooth}, "dividends": paid},
        {"stock": {"file": ex_dividend(2).rename("Adj Close")}, "dividends": paid},
        {"stock": {"file": yfinance, "column": "Close"}, "dividends": {"file": yfinance}},
    ):
        assert found(replay(**history)) == [("adjusted", on(DAY))]
    with_yield = replay(stock={"file": smooth.rename("Adj Close")}, stock_keys={"dividend_yield": 0.02})
    assert "remove market.stock.dividend_yield" in with_yield.warnings[0]
    assert found(replay(dividends={"file": pd.Series([45.0], [DAY], name="amount")})) == [("level", on(DAY))]


@pytest.mark.parametrize("dividend_yield", [0.0, 0.04])
def test_a_cash_dividend_is_its_own_part_of_the_error(dividend_yield):
    keys = {"stock": {"file": ex_dividend(2)}, "stock_keys": {"dividend_yield": dividend_yield}, "attribution": True}
    cash, priced = replay(dividends={"file": pd.Series([2.0], [DAY], name="x")}, **keys), replay(**keys)
    parts, without = (result.attribution()["mean"]["delta"] for result in (cash, priced))
    difference = cash.summary()["mean"]["delta"] - priced.summary()["mean"]["delta"]
    assert parts["dividends"] == pytest.approx(difference, abs=1e-10)
    assert abs(difference) > 0.5
    assert parts.drop("dividends").to_dict() == pytest.approx(without.to_dict(), abs=1e-10)


def test_findings_are_in_the_saved_report_and_on_the_plot(tmp_path):
    result = replay(stock={"file": split_on(4)})
    assert "like a split of 4 for 1" in result.report(tmp_path / "report.html").read_text("utf-8")
    lowest = result.plot_path(panels=["price_stock", "price_claim", "error"])
    marked = {ax.get_title("left")[:14]: len(ax.collections) for ax in lowest.figure.axes}
    assert marked == {"Price of stock": 2, "Price of the c": 0, "Cumulative P&L": 2}
    assert lowest.collections[1].get_offsets()[0, 0] == (DAY - pd.Timestamp("1970-01-01")).days
    assert "Data in doubt" in lowest.get_xlabel()


@pytest.mark.parametrize("key", [*LEVELS, "dividends", "splits"])
@pytest.mark.parametrize("label", ["Ticker", "Name"])
def test_rows_of_two_names_are_refused_and_a_renaming_is_noted(key, label):
    def labelled(labels):
        table = walk(LEVELS.get(key, 1), step=0.0).to_frame().assign(**{label: labels})
        return with_series(key, table) if key in LEVELS else {key: {"file": table}}

    with pytest.raises(bt.InputError, match="mixes 'ACME', 'BOLT'"):
        replay(**labelled(np.where(np.arange(DAYS.size) % 2, "Acme", "Bolt")))
    assert "'ACME', 'BOLT'" in replay(**labelled(np.where(DAYS < DAY, "Acme", "Bolt"))).warnings[0]


def test_a_halt_that_begins_after_the_day_of_the_default():
    assert found(replay(stock={"file": halted(10)}, default=DAYS[39].date()))[0] == ("halt", on(DAYS[39]))


@pytest.mark.parametrize(
    ("rows", "value", "kind"), [(slice(40, None), 40, "unit-change"), (slice(40, 41), 0, "odd-value")]
)
def test_the_files_own_recovery_is_checked(rows, value, kind):
    table = pd.DataFrame({"Spread5y": walk(300), "Recovery": 0.4})
    table.iloc[rows, 1] = value
    assert (kind, on(DAY)) in found(replay(cds={"quotes": [{"file": table, "unit": "bp"}]}))


def test_a_tenor_in_another_unit_and_an_upfront_of_zero():
    table = pd.DataFrame({"Spread1y": walk(2), "Spread5y": walk(400)})
    assert found(replay(cds={"recovery": 0.4, "quotes": [{"file": table, "unit": "bp"}]})) == [("level", on(DAYS[0]))]
    quotes = [{"file": walk(30).mask(DAYS == DAY, 0).rename("Upfront5y"), "unit": "percent"}]
    assert found(replay(cds={"recovery": 0.4, "coupon": 0.05, "quotes": quotes})) == [("odd-value", on(DAY))]


def test_a_split_with_the_wrong_ratio_or_date():
    splits = pd.DataFrame({"Announcement Date": [DAYS[1]], "Ex-Date": [DAY], "Ratio": ["3:1"]})
    assert ("split", on(DAY)) in found(replay(stock={"file": split_on(4)}, splits={"file": splits}))
    with pytest.raises(bt.InputError, match=f"It shows on {on(DAY)}"):
        replay(stock={"file": split_on(3)}, splits={"file": splits.assign(**{"Ex-Date": DAYS[39]})})


@pytest.mark.parametrize(("amount", "kind"), [("#N/A", "dropped"), ("2.5%", "level")])
def test_a_dividend_that_is_no_amount(amount, kind):
    paid = pd.DataFrame({"XD Date": [DAY, DAYS[60]], "Amount": [amount, "0.01"]})
    assert found(replay(dividends={"file": paid})) == [(kind, on(DAY))]


def test_a_header_that_contradicts_clean():
    prices = {"bond": {"file": walk(92, step=0.002).rename("Dirty Price"), "per": 100, "clean": True}}
    assert "against its header" in replay(prices=prices).warnings[0]


def test_a_payoff_on_good_friday_rests_on_thursdays_close_without_remark():
    good_friday = datetime.date(2022, 4, 15)
    closes = walk(50).drop(pd.Timestamp(good_friday))
    assert replay(PUT.but(maturity=good_friday), stock={"file": closes}, end=None).warnings == []
