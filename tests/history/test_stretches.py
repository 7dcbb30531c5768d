"""Dates that are priced together, and curves fitted in closed form, against the routes that take one at a time."""

import datetime

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from backtest.calibration.bootstrap import bootstrap
from backtest.calibration.quote import QuotedSwap
from backtest.calibration.standard_curve import standard_curve
from backtest.history import stretches
from backtest.history.daily import DailyMarkets
from backtest.numerics.curve_stack import CurveStack
from backtest.numerics.curves import RateCurve
from backtest.simulation.clock import run_block
from backtest.simulation.plan import Plan
from strategies import MinVariance, Replicate
from tests.history.made_up import BOND_PRICES, CURVES, DAYS, LEVEL, RATE, SPREADS, START, STOCK

TENORS = ["1Y", "3Y", "5Y"]
RATES = {"file": CURVES, "kind": "zero", "unit": "decimal"}
DROPPING = bt.Stock(drop_at_default=0.8, dividend_yield=0.01)
CDS = bt.CDS(3, "par", 0.4)


def case(claim, hedge=CDS, rate=None, credit=None, spreads=SPREADS, **history):
    quoted = {"stock": {"file": STOCK}, "volatility": {"file": LEVEL.rename("volatility"), "unit": "decimal"}}
    quoted |= {} if credit else {"cds": {"recovery": 0.4, "quotes": [{"file": spreads, "unit": "decimal"}]}}
    quoted |= {} if rate else {"rate": RATES}
    strategies = {
        "full": Replicate(["stock", "hedge"]),
        "least": MinVariance(["stock", "hedge"], belief={"stock": {"volatility": 0.5}}),
    }
    return bt.Scenario(
        bt.Market(rate, DROPPING, credit),
        claim,
        instruments={"hedge": hedge},
        strategies=strategies,
        history=bt.History(START, **{"end": DAYS[14].date()} | quoted | history),
    )


def changed(days, factor):
    spreads = SPREADS.copy()
    spreads.loc[days, TENORS] = spreads.loc[days, TENORS].to_numpy() * factor
    return spreads


def diary(scenario):
    return run_block(Plan(scenario), 0).totals["diary"]


PUT = bt.Put(100, 0.5, defaultable=False)
DISTRESSED = changed([3, 4, 9], [[50, 38, 33], [1, np.nan, 1], [20, 1, 0.5]])
CASES = {
    "safe put": case(PUT),
    "steep and unfitted days": case(PUT, spreads=DISTRESSED, rate=RATE),
    "given hazard": case(bt.Call(100, 0.5), credit=bt.HazardCurve([[0.02, 0.0], [1, 0.1]])),
    "rolled and defaulted": case(PUT, CDS.but(roll=0.015, frequency=0), default=DAYS[11].date()),
    "matures early": case(bt.Book([(1, bt.Call(95, 0.02)), (2, bt.Bond(2, 50, 0.05, recovery=0.3))])),
    "quoted bond": case(
        bt.Bond(3, 100, recovery=0.3),
        bt.StandardCDS(5, 0.01, 0.4),
        prices={"claim": {"file": BOND_PRICES - 5, "per": 100}},
        hazard_from="claim",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_dates_together_are_priced_as_each_alone(name, monkeypatch):
    monkeypatch.setattr(stretches, "_MOST_DATES", 9)
    together = diary(CASES[name])
    monkeypatch.setattr(stretches, "_MOST_DATES", 0)
    alone = diary(CASES[name])
    assert together["unhedged"] == pytest.approx(alone["unhedged"], abs=1e-11)
    for strategy, own in alone["strategies"].items():
        assert together["strategies"][strategy]["errors"] == pytest.approx(own["errors"], abs=1e-10)


def test_a_replay_builds_no_market_for_a_recorded_date(monkeypatch):
    plan, built, on_day = Plan(CASES["safe put"]), set(), DailyMarkets.on_day
    monkeypatch.setattr(DailyMarkets, "on_day", lambda self, day: built.add(day) or on_day(self, day))
    run_block(plan, 0)
    assert built <= {START}


def test_later_distress_changes_no_earlier_digit():
    calm, distressed = (diary(case(PUT, spreads=each)) for each in (SPREADS, changed([8, 9], [50, 38, 33])))
    for strategy, own in calm["strategies"].items():
        errors = distressed["strategies"][strategy]["errors"]
        assert errors[:8] == own["errors"][:8]
        assert errors[8] != own["errors"][8]


def test_a_stack_gives_each_curve_its_own_times():
    curves = [RateCurve([1, 2, 9], [0.1, 0.5, 0.2]), RateCurve([0.5, 4, 9], [0.0, 0.3, 2.0])]
    times, stack = np.array([[-1, 0.5, 1, 3], [0.2, 0.5, 3, 7]]), CurveStack(curves)
    for method in ("rate", "integral"):
        wanted = np.array([getattr(curve, method)(row) for curve, row in zip(curves, times, strict=True)])
        np.testing.assert_allclose(getattr(stack, method)(times), wanted, rtol=1e-15)
        np.testing.assert_allclose(getattr(stack, method)(times.ravel()), wanted.ravel(), rtol=1e-15)
        np.testing.assert_allclose(getattr(stack, method)(0.5), wanted[:, 1], rtol=1e-15)


SHAPES = {
    "rising": [(QuotedSwap(years, "spread", None), 0.004 * years**0.5) for years in (0.25, 1.0, 3.0, 10.0)],
    "inverted": [(QuotedSwap(years, "spread", None), spread) for years, spread in ((1.0, 0.9), (5.0, 0.7))],
    "upfronts": [(QuotedSwap(years, "upfront", 0.05), points) for years, points in ((1.0, -0.02), (5.0, 0.2))],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("discount", [RateCurve.flat(0.0), RateCurve([0.3, 2, 7], [-0.01, 0.02, 0.06])])
def test_the_closed_form_gives_the_bootstrap(shape, discount):
    """Around a roll that falls on a weekend, and a new year."""
    for day in (
        *pd.date_range("2021-03-18", "2021-03-23").date,
        datetime.date(2008, 1, 1),
        datetime.date(2015, 12, 31),
    ):
        wanted = bootstrap([swap.quote(number, 0.3, discount, day, None) for swap, number in SHAPES[shape]], discount)
        found = standard_curve(SHAPES[shape], day, 0.3, discount)
        np.testing.assert_array_equal(found.breaks, wanted.breaks)
        # In survival, not in rates: the bootstrap's own rounding is a large part of a three-day contract's price.
        ends = np.array([swap.years_from(day, None) for swap, _ in SHAPES[shape]])
        np.testing.assert_allclose(found.factor(0.0, ends), wanted.factor(0.0, ends), rtol=0, atol=1e-12)


@pytest.mark.parametrize("numbers", [(0.5, 0.01), (0.01, 9.0), (0.0, 0.01)], ids=["negative", "too high", "zero"])
def test_the_closed_form_leaves_doubtful_days(numbers):
    quotes = [(QuotedSwap(years, "spread", None), number) for years, number in zip((1.0, 5.0), numbers, strict=True)]
    assert standard_curve(quotes, START, 0.4, RateCurve.flat(RATE)) is None
