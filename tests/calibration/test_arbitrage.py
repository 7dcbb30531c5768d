import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

from backtest.calibration import Quotes, check_quotes, discount_curve
from backtest.contracts.bond import Bond
from backtest.contracts.swap import CDS
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve

CURVE = [(1, -0.01), (3, 0.04), (6, 0.03)]


def gains(book, rate):
    """What selling the book leaves, in today's money, for a default at each time of a fine grid."""
    discount = discount_curve(rate)
    end = max(legs.maturity for legs in book.legs())
    dates = np.array([time for legs in book.legs() for time in (*legs.breaks, *(p.time for p in legs.payments))])
    times = np.unique(np.concatenate([np.linspace(1e-9, end + 1, 50_001), dates - 1e-9, dates + 1e-9]))
    factors, owed = discount.factor(0.0, times), 0.0
    for legs in book.legs():
        owed += factors * legs.default_payment(times)
        owed += cumulative_trapezoid(factors * legs.running_rate(times), times, initial=0)
        owed += sum(
            p.amount * discount.factor(0.0, p.time) * ((times > p.time) | (p.fate != "lost")) for p in legs.payments
        )
    return book.sold_at - owed


def assert_true_arbitrage(violation, rate):
    found = gains(violation.trade, rate)
    assert found.min() > -1e-9
    assert found.max() > 1e-6
    assert (violation.least_gain, violation.most_gain) == pytest.approx((found.min(), found.max()), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "options", "rate", "rule"),
    [
        ("maturity,price|1,0.96", {}, 0.05, "above-riskless"),
        ("maturity,price|1,1", {}, 0.0, "above-riskless"),
        ("maturity,price|1,0.9|2,0", {}, 0.05, "below-floor"),
        ("maturity,price|1,0.3", {"recovery": 0.4}, 0.05, "below-floor"),
        ("maturity,price|0.5,0.9037|1,0.89", {}, 0.05, "calendar"),
        ("maturity,price|1,0.9|2,0.9", {}, 0.0, "calendar"),
        ("maturity,price|1,0.9|1,0.91", {}, 0.05, "same-maturity"),
        ("maturity,coupon,price|2,5,80|5,5,95", {"recovery": 0.4}, CURVE, "calendar"),
        ("maturity,price|1,0.8|2,0.8", {"recovery": 0.4, "recovery_of": "treasury"}, 0.05, "calendar"),
        ("tenor,spread_bp|1Y,3000|3Y,200", {}, 0.02, "calendar"),
        ("tenor,spread_bp|1Y,3000|3Y,200", {"frequency": 0}, CURVE, "calendar"),
        ("tenor,spread_bp|1Y,3000|3Y,200", {"date": "2024-05-03"}, CURVE, "calendar"),
        ("tenor,spread_bp|1Y,0", {}, 0.02, "above-riskless"),
        ("tenor,upfront,coupon|5Y,65,500", {}, 0.02, "below-floor"),
        ("maturity,coupon,price,spread|5,6,90,|5,,,100", {}, 0.03, "cds-against-bonds"),
        ("maturity,coupon,price,spread|5,6,108,|5,,,600", {}, CURVE, "cds-against-bonds"),
    ],
)
def test_each_violation_has_a_trade_that_never_loses(csv, text, options, rate, rule):
    (violation,) = check_quotes(Quotes(csv(text), **options), rate).violations
    assert violation.rule == rule
    assert_true_arbitrage(violation, rate)


def test_the_calendar_trade_is_the_textbook_one(csv):
    (violation,) = check_quotes(Quotes(csv("maturity,price|0.25,0.95|0.5,0.9037|1,0.89")), 0.05).violations
    (bought, short), (sold, long) = violation.trade.positions
    assert (short, long) == (Bond(0.5), Bond(1))
    assert (bought, sold) == pytest.approx((-np.exp(-0.025), 1))
    assert violation.trade.sold_at == pytest.approx(0.89 - 0.9037 * np.exp(-0.025))
    assert "Buy 0.97531 of the 6M zero bond at 0.9037, sell 1 of the 1Y zero bond at 0.89" in violation.message


@pytest.mark.parametrize(("price", "is_free"), [(0.9 - 1e-7, True), (0.9 + 1e-7, False)])
def test_the_boundary_is_sharp(csv, price, is_free):
    assert check_quotes(Quotes(csv(f"maturity,price|1,0.9|2,{price}")), 0.0).arbitrage_free is is_free


def test_trades_cross_the_bid_and_the_ask(csv):
    text = "maturity,bid price,ask price|0.5,0.8937,{}|1,0.885,0.895"
    assert check_quotes(Quotes(csv(text.format(0.9137))), 0.05).arbitrage_free
    (violation,) = check_quotes(Quotes(csv(text.format(0.9))), 0.05).violations
    assert violation.trade.sold_at == pytest.approx(0.885 - 0.9 * np.exp(-0.025))


def market(seed):
    """Bonds and swaps priced on one random curve, whose pieces match none of their maturities."""
    random = np.random.default_rng(seed)
    hazard = RateCurve(np.sort(random.uniform(0, 8, 5)), random.exponential(0.1 * 4.0 ** (seed % 3 - 1), 5))

    def price(contract):
        return price_on_curve(contract, discount_curve(CURVE), hazard)

    bonds = pd.DataFrame({"maturity": random.uniform(0.2, 8, 5).round(2), "coupon": [0, 0.03, 0.05, 0.08, 0.12]})
    bonds["dirty price"] = [price(Bond(t, coupon=c, recovery=0.3)) for t, c in bonds.to_numpy().tolist()]
    swaps = pd.DataFrame({"tenor": [1, 3, 5, 7], "upfront": [price(CDS(t, 0.05, 0.3)) for t in (1, 3, 5, 7)]})
    return bonds, Quotes(swaps, recovery=0.3, coupon=0.05, unit="decimal"), random


@pytest.mark.parametrize("seed", range(9))
def test_quotes_from_any_curve_stay_quiet(seed):
    bonds, swaps, _ = market(seed)
    assert check_quotes([Quotes(bonds), swaps], CURVE).arbitrage_free


def test_every_trade_in_disturbed_quotes_is_a_true_arbitrage():
    violations = []
    for seed in range(6):
        bonds, swaps, random = market(seed)
        bonds["dirty price"] *= random.uniform(0.93, 1.07, 5)
        violations += check_quotes([Quotes(bonds), swaps], CURVE).violations
    assert len(violations) > 6
    for violation in violations:
        assert_true_arbitrage(violation, CURVE)
