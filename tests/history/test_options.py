"""Options marked at a chain's quotes, against a backtest written out here."""

import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from strategies import Delta, MinVariance, Neutral, Static, Unhedged
from tests.history.made_up import DAYS, END, EXPIRY, RATE, START, STOCK, chain, on_dates, put, smile, years

SOLD, OTHER = bt.Put(100, EXPIRY, False), bt.Put(90, EXPIRY, False)
GAMMA = Neutral(["stock", "other"], ["delta", "gamma"])


def scenario(quotes=None, claim=SOLD, other=OTHER, strategy=GAMMA, market=None, fill="mid", **history):
    history = {"stock": {"file": STOCK}, "end": END} | history
    options = {"file": chain() if quotes is None else quotes, "fill": fill}
    return bt.Scenario(
        market or bt.Market(RATE),
        claim,
        instruments={"other": other},
        strategies={"one": strategy},
        history=bt.History(START, options=options, **history),
    )


def risks(day, strike, hazard=0.0):
    return put(STOCK[day], strike, years(day, EXPIRY), smile(day, strike), hazard)


def by_hand(half_spread=0.0, side=-1):
    """The daily errors of the delta and gamma hedge."""
    cash, shares, options, errors = -side * risks(DAYS[0], 100)[0], 0.0, 0.0, []
    for last, day in zip([DAYS[0], *DAYS], DAYS, strict=False):
        (claim, delta, gamma), (price, other_delta, other_gamma) = risks(day, 100), risks(day, 90)
        new_options = 0.0 if day == DAYS[-1] else -side * gamma / other_gamma
        new_shares = 0.0 if day == DAYS[-1] else -side * delta - new_options * other_delta
        cash = cash * np.exp(RATE * years(last, day)) - (new_shares - shares) * STOCK[day]
        cash -= (new_options - options) * price + abs(new_options - options) * price * half_spread
        shares, options = new_shares, new_options
        errors.append(cash + shares * STOCK[day] + options * price + side * claim)
    return np.array(errors)


@pytest.mark.parametrize("bought", [None, True])
@pytest.mark.parametrize(("fill", "half_spread"), [("mid", 0.0), ("bid-ask", 0.02)])
def test_a_gamma_hedge_at_the_quotes(fill, half_spread, bought):
    result = bt.run(scenario(claim=SOLD.but(bought=bought), fill=fill), attribution=True)
    figures, wanted = result.to_dict()["strategies"]["one"], by_hand(half_spread, 1 if bought else -1)
    np.testing.assert_allclose(np.cumsum(figures["daily_pnl"]), wanted, atol=2e-5)
    assert result.passed and result.price == pytest.approx(risks(DAYS[0], 100)[0], abs=1e-10)
    log = on_dates(result).iloc[:-1]
    assert abs(log[["delta", "gamma"]]).max().max() < 1e-9
    causes = figures["pnl_by_cause"]
    assert [causes["stock"], causes["spread"], causes["rest"]] == pytest.approx([0, 0, 0], abs=1e-8)
    assert causes["costs"] == pytest.approx(-figures["performance"]["costs"])


def test_the_figures_of_a_backtest():
    found = bt.run(scenario()).to_dict()["strategies"]["one"]["performance"]
    errors, claim = by_hand(), np.array([risks(day, 100)[0] for day in DAYS])
    daily, unhedged = np.diff(errors), np.diff(claim[0] * np.exp(RATE * (DAYS - DAYS[0]).days.to_numpy() / 365) - claim)
    assert found["daily_volatility"] == pytest.approx(daily.std(ddof=1), rel=1e-4)
    assert found["variance_removed"] == pytest.approx(1 - daily.var() / unhedged.var(), rel=1e-6)
    assert (found["worst_day"], found["worst_date"]) == (
        pytest.approx(daily.min(), rel=1e-4),
        str(DAYS[1 + daily.argmin()].date()),
    )
    deepest = max(errors[first] - errors[first:].min() for first in range(errors.size))
    assert found["largest_drawdown"] == pytest.approx(deepest, rel=1e-4)


def test_the_causes_of_an_unhedged_put():
    wanted = dict.fromkeys(["stock", "gamma", "volatility"], 0.0)
    for last, day in pairwise(DAYS):
        waited, moved = (put(STOCK[each], 100, years(day, EXPIRY), smile(last, 100))[0] for each in (last, day))
        by_delta = risks(last, 100)[1] * (STOCK[day] - STOCK[last])
        wanted["stock"] -= by_delta
        wanted["gamma"] -= moved - waited - by_delta
        wanted["volatility"] -= risks(day, 100)[0] - moved
    found = bt.run(scenario(strategy=Unhedged()), attribution=True).to_dict()["strategies"]["one"]["pnl_by_cause"]
    assert {cause: found[cause] for cause in wanted} == pytest.approx(wanted, abs=1e-7)


def test_default_is_not_counted_twice():
    market = bt.Market(RATE, bt.Stock(drop_at_default=1), bt.HazardCurve(0.1))
    found = bt.price(scenario(chain(hazard=0.1), market=market))
    value, delta, gamma = risks(DAYS[0], 100, hazard=0.1)
    assert (found["price"], found["greeks"]["delta"], found["greeks"]["gamma"]) == pytest.approx((value, delta, gamma))
    assert found["greeks"]["jump_to_default"] == pytest.approx(100 * np.exp(-RATE * years(START, EXPIRY)) - value)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("bid", "ask", "why"),
    [
        (0, 0, "zero bid and ask"),
        (3, 2, "crossed"),
        (1, 2, "below its value"),
        (95, 96, "above its value"),
        (None, None, "no row"),
    ],
)
def test_an_option_without_a_usable_quote_keeps_its_volatility_and_is_not_traded(bid, ask, why):
    quotes, strike, day = chain(), 120 if "below" in why else 90, DAYS[7]
    row = (quotes["date"] == day) & (quotes["strike"] == strike)
    quotes.loc[row, ["bid", "ask"]] = np.array([bid, ask], dtype=float)
    result = bt.run(scenario(quotes.dropna(), other=OTHER.but(strike=strike)))
    before, then = (on_dates(result).loc[each.date()] for each in DAYS[6:8])
    assert then["price_other"] == pytest.approx(put(STOCK[day], strike, years(day, EXPIRY), smile(DAYS[6], strike))[0])
    assert then["holding_other"] == before["holding_other"]
    assert then["delta"] == pytest.approx(0, abs=1e-9)  # The stock makes up for it.
    (finding,) = result.to_dict()["findings"]
    assert (finding["kind"], finding["date"]) == ("no-quote", str(day.date())) and why in finding["message"]


def test_a_contract_that_the_chain_lacks_is_refused_with_the_nearest():
    with pytest.raises(bt.InputError, match=r"101 put.*100 put"):
        bt.price(scenario(claim=SOLD.but(strike=101)))


def test_what_is_not_listed_needs_a_volatility():
    with pytest.raises(bt.InputError, match=r"volatility: is missing"):
        bt.price(scenario(claim=bt.Claim(EXPIRY, lambda stock: stock**2), strategy=Unhedged()))
    assert bt.run(scenario(strategy=MinVariance(["stock"]))).passed


def test_a_believed_volatility_gives_the_hedge_and_the_quotes_give_the_marks():
    log = on_dates(bt.run(scenario(strategy=Delta(["stock"], belief={"stock": {"volatility": 0.5}}))))
    day = DAYS[9]
    assert log.loc[day.date(), "holding_stock"] == pytest.approx(put(STOCK[day], 100, years(day, EXPIRY), 0.5)[1])
    assert log.loc[day.date(), "price_claim"] == pytest.approx(risks(day, 100)[0])


def test_a_split_changes_nothing():
    split, quotes, stock = DAYS[20], chain(), STOCK.copy()
    quotes.loc[quotes["date"] >= split, ["strike", "bid", "ask"]] /= 2
    stock[split:] /= 2
    splits = {"file": pd.Series([2.0], [split], name="split")}
    result = bt.run(scenario(quotes, stock={"file": stock}, splits=splits, fill="bid-ask"))
    assert result.summary()["mean"].item() == pytest.approx(by_hand(0.02)[-1], abs=2e-5)


def test_a_stock_that_is_not_the_chains_is_noticed():
    quotes = chain().assign(underlying_price=lambda rows: STOCK[rows["date"]].to_numpy())
    result = bt.run(scenario(quotes, stock={"file": 1.03 * STOCK}, strategy=Unhedged()))
    assert "level" in [finding["kind"] for finding in result.to_dict()["findings"]]


def test_a_books_options_are_each_marked_at_their_own_quotes():
    book = bt.Book(
        [
            {"type": "put", "strike": k, "maturity": EXPIRY, "defaultable": False, "units": n, "name": str(k)}
            for n, k in ((2, 100), (-3, 85))
        ],
        bought=True,
    )
    figures = bt.run(scenario(claim=book, strategy=Unhedged())).to_dict()
    growth = np.exp(RATE * years(START, END))
    for name, units in (("100", 2), ("85", -3)):
        first, last = (risks(day, int(name)) for day in (DAYS[0], DAYS[-1]))
        position = figures["positions"][name]
        assert position["pnl"] == pytest.approx(units * (last[0] - growth * first[0]))
        assert position["greeks"]["delta"] == pytest.approx(units * first[1])
    assert sum(each["pnl"] for each in figures["positions"].values()) == pytest.approx(
        figures["strategies"]["one"]["error"]["mean"]
    )


def test_a_rolled_option_takes_the_nearest_listed_one_and_pays_both_spreads():
    fridays = [datetime.date(2021, 2, 5), datetime.date(2021, 2, 19), datetime.date(2021, 3, 5), EXPIRY]
    other = bt.Put(100, fridays[0], False, roll=14 / 365)
    case = scenario(chain(expiries=fridays), other=other, strategy=Static({"other": 1}), fill="bid-ask")
    result = bt.run(case, attribution=True)
    trades = pd.DataFrame(result.to_dict()["strategies"]["one"]["trades"])
    wanted, held = [], None
    for day, expiry in zip([*DAYS[::10], DAYS[-1]], [*fridays, None], strict=True):
        opened = expiry and (5 * round(STOCK[day] / 5), expiry)
        for units, terms in ((-1, held), (1, opened)):
            if terms:
                wanted.append((units, put(STOCK[day], terms[0], years(day, terms[1]), smile(day, terms[0]))[0]))
        held = opened
    np.testing.assert_allclose(trades[["units", "price"]], wanted, atol=1e-9)
    np.testing.assert_allclose(trades["cost"], 0.02 * trades["price"])
    assert result.passed and abs(result.outcomes()["from_unexplained"].item()) < 1e-8
    assert result.to_dict()["strategies"]["one"]["pnl_by_cause"]["rest"] == pytest.approx(0, abs=1e-8)


def test_an_option_is_held_to_its_expiry_and_through_a_default():
    expiry, stock = datetime.date(2021, 2, 19), STOCK.copy()
    market = bt.Market(RATE, bt.Stock(drop_at_default=1), bt.HazardCurve(0.1))
    stock["2021-02-10":] = 0.0
    quotes = chain(0.1, [expiry, EXPIRY]).query("date < '2021-02-10'")
    case = scenario(
        quotes, SOLD.but(maturity=expiry), market=market, stock={"file": stock}, default="2021-02-10", end=None
    )
    result = bt.run(case, attribution=True)
    log = result.path()
    assert result.passed and log["flow_claim"].sum() == pytest.approx(100)
    before, after = (log[log["event"] == name].iloc[0] for name in ("before default", "default"))
    assert after["holding_other"] == before["holding_other"]  # No quote is of that instant.
    assert result.to_dict()["strategies"]["one"]["pnl_by_cause"]["default"] == pytest.approx(
        after["error"] - before["error"]
    )


def test_a_books_expired_option_has_no_spread_to_pay():
    early = datetime.date(2021, 2, 19)
    book = bt.Book([(1.0, bt.Put(100, early, False)), (1.0, OTHER)])
    case = scenario(chain(expiries=[early, EXPIRY]), other=book, strategy=Static({"other": 1}), fill="bid-ask")
    last_trade = bt.run(case).to_dict()["strategies"]["one"]["trades"][-1]
    assert last_trade["cost"] == pytest.approx(0.02 * risks(DAYS[-1], 90)[0])
