import numpy as np
import pandas as pd
import pytest

import backtest as bt
from tests.reference import CALL, black_scholes, market


def test_curves_of_a_piecewise_hazard():
    curves = bt.credit_curves(market(bt.HazardCurve([(1, 0.02), (2, 0.05)], [(1.5, 0.1)])), [0.5, 1, 1.5, 3])
    cumulative = np.array([0.01, 0.02, 0.045 - np.log(0.9), 0.12 - np.log(0.9)])
    hazard = np.array([0.02, 0.02, 0.05, 0.05])
    expected = [
        np.exp(-cumulative),
        cumulative,
        hazard,
        hazard * np.exp(-cumulative),
        cumulative / curves.index,
        hazard + 0.05,
    ]
    np.testing.assert_allclose(curves.T, expected, rtol=1e-8)


def test_the_short_end_of_every_intensity_model_is_todays_intensity():
    for credit in (bt.CIR(0.07, 0.5, 0.02, 0.2), bt.StockLinked(0.03, 0.04, 2), bt.Density(0.07, 0.2)):
        short = bt.credit_curves(market(credit), [0.001]).iloc[0]
        assert (short["hazard"], short["credit_spread"]) == pytest.approx((0.07, 0.07), rel=1e-3)


def test_spreads_by_convention_follow_bsw_proposition_5_7():
    bonds = {of: bt.Bond(5, recovery=0.4, recovery_of=of) for of in ("par", "treasury", "market")} | {
        "zero": bt.Bond(5)
    }
    table, safe, risky = bt.premia(market(), bonds), np.exp(-0.25), np.exp(-0.75)
    prices = {
        "par": risky + 0.4 * 0.1 / 0.15 * (1 - risky),
        "treasury": 0.4 * safe + 0.6 * risky,
        "market": np.exp(-0.55),
        "zero": risky,
    }
    spreads = {"par": 1 - 0.4 / prices["par"], "treasury": 0.6 * risky / prices["treasury"], "market": 0.6, "zero": 1}
    for name, price in prices.items():
        expected = [price, safe, risky, price - risky, 1 - spreads[name], 0.1 * spreads[name]]
        assert table.loc[name].tolist() == pytest.approx(expected, abs=1e-12)


def test_the_parts_of_an_option_and_of_a_swap():
    value = black_scholes(100, 100, 1, 0.05, 0.3)[0]
    option = bt.premia(market(bt.RunningMinimum()), CALL).iloc[0]
    assert (option["no_default_price"], option["cash_flow_premium"]) == pytest.approx((value, 13.033126))
    assert option["effective_spread"] is pd.NA
    swap = bt.premia(market(), bt.CDS(2, "par", 0.4, frequency=0)).iloc[0]
    assert swap["no_default_price"] == pytest.approx(0.06 * np.expm1(-0.1) / 0.05)
    assert swap["recovery_premium"] == pytest.approx(-0.06 * np.expm1(-0.3) / 0.15)
    assert swap["recovery_ratio"] is pd.NA


@pytest.mark.parametrize("times", [[], [0], [-1], [float("nan")], "soon", [[1, 2]], [1000]])
def test_bad_times_are_refused(times):
    with pytest.raises(bt.InputError):
        bt.credit_curves(market(), times)
