"""The stock's model fitted to made-up chains, whose prices are QuantLib's."""

import datetime
import tomllib
from dataclasses import asdict
from functools import cache

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest as bt
from tests.markets.test_heston_prices import by_quantlib, market
from tests.markets.zoo import price

DAY = datetime.date(2024, 1, 2)
HESTON, JUMPS = bt.Heston(2, 0.06, 0.6, -0.65), bt.Jumps(0.4, -0.2, 0.15)
TRUE = {
    "heston": market(0.04, HESTON, dividend_yield=0.015),
    "bates": market(0.04, HESTON, JUMPS, dividend_yield=0.015),
    "jumps": market(0.04, bt.Heston(1, 0.04, 1e-3, 0), JUMPS, dividend_yield=0.015),
}


def chain_of(value):
    rows = [
        (DAY, DAY + datetime.timedelta(days), right, strike, value(strike, days, right))
        for days in (31, 122, 367)
        for strike in np.arange(70.0, 131, 5).tolist()
        for right in "CP"
    ]
    quotes = pd.DataFrame(rows, columns=["date", "expiration", "type", "strike", "mid"])
    mids = quotes.pop("mid").round(8)
    return quotes.assign(bid=(mids - 0.01).clip(lower=0), ask=mids + 0.01)


@cache
def chain(model):
    sides = {"C": ql.Option.Call, "P": ql.Option.Put}
    return chain_of(lambda strike, days, right: by_quantlib(TRUE[model], strike, days, sides[right]))


@pytest.mark.parametrize("model", TRUE)
def test_it_finds_the_model_the_spot_the_rate_and_the_yield(model):
    fit, true = bt.fit_stock(chain(model), model), TRUE[model].stock
    stock = fit.market.stock
    assert (stock.spot, stock.volatility, stock.dividend_yield) == pytest.approx((100, 0.2, 0.015), rel=1e-3)
    assert [rate for _, rate in fit.market.rate] == pytest.approx([0.03] * 3, abs=1e-5)
    for table in {"heston": ["heston"], "jumps": ["jumps"], "bates": ["heston", "jumps"]}[model]:
        assert asdict(getattr(stock, table)) == pytest.approx(asdict(getattr(true, table)), rel=2e-3)
    assert fit.rmse < 1e-5 and (fit.by_expiry()["within_spread"] == 1).all()


def test_a_default_that_is_given_is_not_taken_for_volatility():
    true = market(0.04, HESTON, credit=bt.HazardCurve(0.05), drop_at_default=0.8)
    quotes = chain_of(
        lambda strike, days, right: price(true, (bt.Call if right == "C" else bt.Put)(strike, days / 365, False))
    )
    fit = bt.fit_stock(quotes, hazard=0.05, drop_at_default=0.8)
    assert asdict(fit.market.stock.heston) == pytest.approx(asdict(HESTON), rel=1e-3)
    assert bt.Market(**tomllib.loads(fit.toml())["market"]) == fit.market


def test_a_bad_quote_is_named_and_leaves_the_rate_alone():
    quotes = chain("heston").query("strike % 10 == 0").copy()
    bad = (quotes["strike"] == 90) & (quotes["type"] == "P") & (quotes["expiration"] == DAY + datetime.timedelta(122))
    quotes.loc[bad, ["bid", "ask"]] *= 3
    fit = bt.fit_stock(quotes)
    assert [rate for _, rate in fit.market.rate] == pytest.approx([0.03] * 3, abs=1e-5)
    assert any("on the 90 put of 2024-05-03" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"spot": 110}, "The forwards imply a dividend yield of"),
        ({"dividend_yield": 0.1}, "the dividend yield given is wrong"),
        ({"hazard": 0.03, "drop_at_default": 1.0, "least_days": 200}, "Default alone makes"),
    ],
)
def test_what_the_quotes_contradict_is_noted(keys, doubt):
    assert any(doubt in note for note in bt.fit_stock(chain("heston").query("strike % 10 == 0"), **keys).notes)


def test_the_commands_keys_give_the_prices_that_it_reports(tauhedge, tmp_path):
    """In OptionMetrics' layout, with evening contracts that share strikes with the morning's."""
    quotes = chain("bates").rename(
        columns={"expiration": "exdate", "type": "cp_flag", "bid": "best_bid", "ask": "best_offer"}
    )
    quotes = quotes.assign(strike_price=(1000 * quotes.pop("strike")).astype(int), am_settlement=1)
    evening = quotes[:30].assign(am_settlement=0, best_offer=lambda rows: rows["best_offer"] + 1)
    pd.concat([quotes, evening]).to_csv(file := tmp_path / "chain.csv", index=False)
    done = tauhedge("smile", file, "--csv", tmp_path / "errors.csv", "--plot", tmp_path / "smile.png")
    assert done.status == 0 and "am_settlement=1" in done.err and (tmp_path / "smile.png").stat().st_size
    errors = pd.read_csv(tmp_path / "errors.csv")
    row = errors.iloc[len(errors) // 2]
    claim = f'[claim]\ntype = "{row.right}"\nstrike = {row.strike}\nmaturity = {float(row.years)!r}\n'
    (tmp_path / "fitted.toml").write_text(done.out[done.out.index("[market]") :] + claim)
    assert tauhedge("price", tmp_path / "fitted.toml", "--json").json["price"] == pytest.approx(row.price, abs=1e-9)
    assert errors["volatility_error"].abs().max() > 1e-3  # Heston alone cannot give these jumps.
    assert len(errors) == len(bt.fit_stock(chain("bates")).errors)


def test_one_side_alone_needs_the_spot_and_the_rate(tauhedge, tmp_path):
    puts = chain("heston").query("type == 'P'").drop(columns="date")
    puts.to_csv(file := tmp_path / "puts.csv", index=False)
    puts.rename(columns={"bid": "low", "ask": "high"}).to_csv(odd := tmp_path / "odd.csv", index=False)
    assert (
        "rate: is missing" in tauhedge("smile", odd, "--date", DAY, "--columns", "bid=low", "--columns", "ask=high").err
    )
    assert "rate: is missing" in tauhedge("smile", file, "--date", DAY).err
    assert "spot: is missing" in tauhedge("smile", file, "--date", DAY, "--rate", "3%").err
    found = tauhedge(
        "smile", file, "--date", DAY, "--rate", "3%", "--spot", 100, "--dividend-yield", 0.015, "--json"
    ).json
    assert found["market"]["stock"]["heston"] == pytest.approx(asdict(HESTON), rel=1e-3)


@pytest.mark.parametrize(
    ("change", "keys", "reason"),
    [
        (lambda quotes: pd.concat([quotes, quotes.assign(date=DAY + datetime.timedelta(1))]), {}, "date: is missing"),
        (None, {"date": "2024-01-05"}, "The nearest day is 2024-01-02"),
        (None, {"model": "sabr"}, "model: must be"),
        (None, {"hazard": 0.1}, "drop_at_default: is missing"),
        (None, {"least_days": 400}, "no quote of 2024-01-02 is left"),
        (None, {"least_delta": 0.45}, "has 5 parameters"),
        (None, {"spot": 1000}, "spot: 1000 is too far"),
    ],
)
def test_refusals(change, keys, reason):
    with pytest.raises(bt.InputError, match=reason):
        bt.fit_stock(change(chain("heston")) if change else chain("heston"), **keys)
