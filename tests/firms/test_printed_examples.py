"""Chapter 1 of Capiński and Zastawniak (2017), each figure to one unit in its last printed digit."""

import math
from dataclasses import replace

import pytest
from scipy.optimize import brentq

from backtest.firms import BarrierFirm, BinomialFirm, MertonFirm, NonTradeableFirm

TREE = BinomialFirm(assets=100, rate=math.log(1.2), maturity=1, up=0.4, down=-0.4, up_probability=0.9)
FIRM = MertonFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, drift=0.1)


def printed(text):
    digits = text.removesuffix("%")
    scale = 0.01 if text.endswith("%") else 1
    return pytest.approx(float(digits) * scale, rel=0, abs=scale * 10 ** -len(digits.partition(".")[2]))


def assert_printed(financing, **figures):
    assert {key: getattr(financing, key) for key in figures} == {k: printed(v) for k, v in figures.items()}


def test_example_1_5():
    assert_printed(
        TREE.finance(equity=40),
        face="76.00",
        annual_loan_rate="26.67%",
        assets_return="32.00%",
        equity_return="44.00%",
        debt_return="24.00%",
        debt_risk="8.00%",
    )
    assert_printed(
        TREE.finance(equity=20),
        face="108.00",
        annual_loan_rate="35.00%",
        equity_return="44.00%",
        debt_return="29.00%",
        debt_risk="18.00%",
    )


def test_example_1_5_at_its_two_extremes():
    safe = TREE.finance(equity=50)
    assert_printed(safe, annual_loan_rate="20.00%", debt_return="20.00%", equity_return="44.00%")
    assert (safe.debt_risk, safe.default_probability, safe.debt_price_of_risk) == (0, 0, None)
    all_debt = TREE.finance(debt=100)
    assert_printed(all_debt, face="140.00", debt_return="32.00%", debt_risk="24.00%")
    assert (all_debt.equity, all_debt.equity_return) == (0, None)


@pytest.mark.parametrize(
    ("equity", "figures"),
    [(40, "93.60 107.36% 100.43% 52.16% 11.11%"), (60, "59.04 92.38% 74.20% 47.02% 5.73%")],
)
def test_example_1_7(equity, figures):
    keys = ["face", "equity_return", "equity_risk", "debt_return", "debt_risk"]
    financing = replace(TREE, maturity=2, steps=2).finance(equity=equity)
    assert_printed(financing, **dict(zip(keys, figures.split(), strict=True)))


@pytest.mark.parametrize("terms", [{"equity": 50}, {"debt": 50}])
def test_examples_1_8_1_9_1_12_and_1_13(terms):
    financing = FIRM.finance(**terms)
    assert_printed(financing, face="52.6432", loan_rate="5.1515%", annual_loan_rate="5.2865%")
    assert_printed(financing, assets_return="10.52%", equity_return="15.85%", debt_return="5.19%")
    assert_printed(financing, equity_risk="67.65%", debt_risk="1.29%", assets_risk="33.92%")


@pytest.mark.parametrize(
    ("assets_kept", "face", "equity"),
    [
        (0.5, "53.0465", "49.6225"),
        (0.6, "52.9611", "49.7025"),
        (0.7, "52.8782", "49.7801"),
        (0.8, "52.7977", "49.8554"),
        (0.9, "52.7194", "49.9287"),
        (1.0, "52.6432", "50.0000"),
    ],
)
def test_example_1_11(assets_kept, face, equity):
    assert_printed(replace(FIRM, assets_kept=assets_kept).finance(debt=50), face=face, equity=equity)


@pytest.mark.parametrize(
    ("equity", "for_equity", "for_debt"),
    [
        (10, "12.30%", "15.63%"),
        (20, "14.31%", "13.68%"),
        (30, "15.24%", "11.05%"),
        (40, "15.68%", "7.94%"),
        (50, "15.85%", "4.68%"),
        (60, "15.89%", "1.95%"),
        (70, "15.89%", "0.42%"),
    ],
)
def test_example_1_14(equity, for_equity, for_debt):
    assert_printed(FIRM.finance(equity=equity), equity_price_of_risk=for_equity, debt_price_of_risk=for_debt)


def test_example_1_14_where_the_prices_of_risk_cross():
    def gap(ratio):
        financing = FIRM.finance(debt=100 * ratio)
        return financing.debt_price_of_risk - financing.equity_price_of_risk

    assert brentq(gap, 0.5, 0.9) == printed("0.8172")


def test_example_1_21_as_printed_matches_the_equity():
    financing = replace(FIRM, fixed_assets=5).finance(equity=30)
    assert_printed(financing, equity_return="20.89%", debt_return="5.32%", spread="1.54%")


def test_example_1_21_as_worded_matches_the_debt():
    financing = replace(FIRM, fixed_assets=5).finance(debt=70)
    assert_printed(financing, equity_return="20.00%", debt_return="5.70%", spread="1.95%")


def test_example_1_22():
    firm = NonTradeableFirm(
        assets=100, fixed_assets=50, rate=0.05, maturity=1, volatility=0.3, drift=0.1, price_of_risk=0.82
    )
    assert_printed(firm.finance(debt=25), face="26.5908", loan_rate="6.17%")


TABLE_1_1 = {
    0.10: "0.0023% 0.0273% 0.1481% 0.5051% 1.2850% 2.7014%",
    0.15: "0.0041% 0.0481% 0.2588% 0.8833% 2.2848% 4.9981%",
    0.20: "0.0056% 0.0643% 0.3430% 1.1690% 3.0564% 6.9010%",
    0.25: "0.0068% 0.0771% 0.4081% 1.3874% 3.6513% 8.4445%",
    0.30: "0.0078% 0.0874% 0.4591% 1.5564% 4.1115% 9.6775%",
    0.35: "0.0086% 0.0958% 0.4998% 1.6889% 4.4701% 10.6540%",
    0.40: "0.0093% 0.1027% 0.5325% 1.7941% 4.7520% 11.4251%",
    math.inf: "0.0148% 0.1515% 0.7408% 2.3995% 6.2305% 15.1173%",
}


@pytest.mark.parametrize("barrier_rate", TABLE_1_1)
def test_table_1_1(barrier_rate):
    firm = FIRM
    if barrier_rate < math.inf:
        firm = BarrierFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, barrier_rate=barrier_rate)
    spreads = [firm.finance(debt=debt).spread for debt in range(40, 100, 10)]
    assert spreads == [printed(cell) for cell in TABLE_1_1[barrier_rate].split()]
