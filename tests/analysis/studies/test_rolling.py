from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from strategies import Replicate, Unhedged

pytestmark = pytest.mark.filterwarnings("ignore::backtest.analysis.studies.table.StudyWarning")
START = date(2021, 2, 1)


def trade(quotes, start=START, swap=None, **history):
    """A put 10% out of the money, written out by hand for any start."""
    spreads = [{"file": quotes[key], "tenor": tenor, "unit": "decimal"} for key, tenor in (("short", 1), ("long", 5))]
    series = {"stock": {"file": quotes["close"]}, "rate": {"file": quotes["rate"], "unit": "decimal"}}
    return bt.Scenario(
        bt.Market(),
        bt.Put(0.9 * quotes["close"][str(start)], start + timedelta(45)),
        instruments={"cds": swap or bt.CDS(3, "par", 0.4)},
        strategies={"full": Replicate(("stock", "cds")), "cash": Unhedged()},
        history=bt.History(
            start, cds={"recovery": 0.4, "quotes": spreads}, volatility={"window": 15}, **series | history
        ),
    )


def errors(scenario):
    return pytest.approx(list(bt.run(scenario).summary()["mean"]), abs=1e-10)


def test_a_window_is_the_trade_written_by_hand_on_its_first_quoted_day(quotes):
    dividends = {"file": pd.Series([0.5, 0.7], pd.to_datetime(["2021-02-10", "2021-05-12"]))}
    study = bt.rolling(trade(quotes, end=START + timedelta(30), dividends=dividends), "2021-05-01", "2021-05-01")
    monday = date(2021, 5, 3)
    assert (study["start"][0].date(), study["end"][0].date()) == (monday, monday + timedelta(30))
    assert list(study["error"]) == errors(trade(quotes, monday, end=monday + timedelta(30), dividends=dividends))


def test_a_standard_swap_rolls_to_the_contract_of_the_day(quotes):
    quotes = quotes.assign(rate=0.02)
    old, new = (bt.StandardCDS(day, 0.01, 0.4) for day in (date(2025, 12, 20), date(2026, 12, 20)))
    study = bt.rolling(trade(quotes, swap=old), "2021-10-01", "2021-10-01")
    assert list(study["error"]) == errors(trade(quotes, date(2021, 10, 1), swap=new))


def test_windows_meet_the_default_and_none_starts_after_it(quotes):
    default = {"default": date(2021, 4, 10), "realized_recovery": 0.1}
    study = bt.rolling(trade(quotes, **default), last="2021-06-01")
    assert list(study["defaulted"][::2]) == [False, True, True]
    assert list(study["error"][2:4]) == errors(trade(quotes, date(2021, 3, 1), **default))
    assert [(w["start"], "default" in w["reason"]) for w in study.attrs["skipped"]] == [
        ("2021-05-01", True),
        ("2021-06-01", True),
    ]


def test_every_window_is_run_or_listed_and_overlap_is_flagged(quotes):
    holed = quotes.drop(quotes.loc["2021-10-25":"2021-11-12"].index)
    with pytest.warns(UserWarning, match="not independent: only 1 fit"):
        study = bt.rolling(trade(holed), "2021-09-01", "2022-01-01")
    reasons = {window["start"]: window["reason"] for window in study.attrs["skipped"]}
    assert list(reasons) == ["2021-11-01", "2021-12-01", "2022-01-01"]
    for reason, words in zip(reasons.values(), ["nothing is quoted", "ends on 2021-12-31", "last quote"], strict=True):
        assert words in reason
    cash = study[study["strategy"] == "cash"]
    assert study.attrs["distribution"]["cash"]["mean"] == pytest.approx(np.mean(cash["error"] / cash["size"]))
    assert "se" not in study.attrs["distribution"]["cash"]
    apart = bt.rolling(trade(quotes, end=START + timedelta(7)), last="2021-02-15", every="week")
    assert (apart.attrs["windows"], apart.attrs["warnings"]) == (3, [])


def test_a_sale_above_the_price_keeps_its_margin(quotes):
    fair = trade(quotes)
    dear = fair.with_values({"claim.sold_at": bt.price(fair)["price"] + 0.02 * fair.claim.strike})
    plain, study = (bt.rolling(each, "2021-06-01", "2021-06-01") for each in (fair, dear))
    assert list(study["sold_at"] - study["price"]) == pytest.approx(0.02 * study["size"])
    assert list(study["relative_error"] - plain["relative_error"]) == pytest.approx([0.02, 0.02], rel=0.005)


def test_a_quoted_bond_keeps_its_maturity_date(quotes):
    def bond(start):
        prices = {"claim": {"file": 100 - 200 * quotes["short"], "per": 100, "clean": True}}
        history = bt.History(start, end=start + timedelta(20), prices=prices)
        market = bt.Market(0.02, credit=bt.HazardCurve(0.03))
        return bt.Scenario(
            market, bt.Bond(date(2023, 6, 10), coupon=0.05), strategies={"a": Unhedged()}, history=history
        )

    assert list(bt.rolling(bond(START), "2021-06-01", "2021-06-01")["error"]) == errors(bond(date(2021, 6, 1)))


@pytest.mark.validation
def test_processes_give_the_same_bits(quotes):
    short = trade(quotes, end=START + timedelta(3))
    one, two = (bt.rolling(short, last="2021-06-30", every="week", workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_failing_strategy_is_an_error_and_not_a_skipped_window(quotes):
    class Fails:
        def holdings(self, view):
            raise KeyError("oops")

    with pytest.raises(bt.InputError, match=r"at the start 2021-02-01: .*oops"):
        bt.rolling(trade(quotes).with_values({"strategies.cash": Fails()}))


def test_what_cannot_roll_is_refused(quotes, call):
    scenario = trade(quotes)
    for arguments, message in [
        ((call,), "history: is missing"),
        ((scenario, "2021-05-01", "2021-04-01"), "before the first"),
        ((scenario, "1/5/2021"), "first: "),
        ((scenario, None, None, "day"), "every: "),
        ((scenario, "2019-01-01", "2019-03-01"), "no window can be run"),
        ((scenario.with_values({"claim": bt.Claim(0.1, payoff=np.sqrt)}),), "no strike"),
    ]:
        with pytest.raises(bt.InputError, match=message):
            bt.rolling(*arguments)
