"""Cash flows, interest, dividends, costs and funding, against amounts worked out by hand."""

import numpy as np
import pytest

import backtest as bt
from strategies import Delta, Replicate, Static, Unhedged
from tests.reference import CALL, assert_fair, black_scholes, error_of, market

SAFE_BOND = bt.Bond(maturity=2, face=100)


@pytest.mark.parametrize("rate", [0.07, 0.0, -0.02, [(0.5, 0.01), (2, 0.06)]])
def test_cash_earns_interest(rate):
    result = bt.run(bt.Market(rate), SAFE_BOND.but(sold_at=50), strategies={"cash": Unhedged()}, paths=1, steps=7)
    zero_rate = rate if isinstance(rate, float) else 0.06
    assert error_of(result)["mean"] == pytest.approx(50 * np.exp(2 * zero_rate) - 100, abs=1e-11)


@pytest.mark.parametrize(("rate", "dividend_yield"), [(0.05, 0.08), (0.0, 0.0), (-0.03, 0.02)])
def test_the_hedge_earns_its_dividends(rate, dividend_yield):
    stock = bt.Stock(100, 0.3, dividend_yield=dividend_yield)
    result = bt.run(bt.Market(rate, stock), CALL, strategies={"delta": Delta(["stock"])}, paths=20_000, steps=25)
    assert result.price == pytest.approx(black_scholes(100, 100, 1, rate, 0.3, 1, dividend_yield)[0], rel=1e-12)
    assert_fair(result)


def test_a_continuous_premium_earns_interest_within_a_step_and_stops_at_default():
    swap = bt.CDS(maturity=2, spread=0.05, recovery=0.4, frequency=0, sold_at=0)
    result = bt.run(market(0.4, 0.1, None), swap, strategies={"none": Unhedged()}, paths=300, steps=1)
    paths = result.outcomes()
    stopped = paths["default_time"].fillna(2.0)
    premium = 0.05 * np.exp(0.2) * -np.expm1(-0.1 * stopped) / 0.1
    protection = 0.6 * np.exp(0.1 * (2 - stopped)) * paths["default_time"].notna()
    assert 0 < result.default_rate < 1
    np.testing.assert_allclose(paths["error"], premium - protection, atol=1e-11)


def test_quarterly_premiums_and_the_accrued_part_are_paid_on_their_own_dates():
    swap = bt.CDS(maturity=1, spread=0.08, recovery=0.4, sold_at=0)
    paths = bt.run(market(0.8, 0.1, None), swap, strategies={"none": Unhedged()}, paths=300, steps=3).outcomes()
    for default, error in zip(paths["default_time"].fillna(9.0), paths["error"], strict=True):
        expected = sum(0.02 * np.exp(0.1 * (1 - date)) for date in (0.25, 0.5, 0.75, 1) if date < default)
        expected += (0.08 * (default % 0.25) - 0.6) * np.exp(0.1 * (1 - default)) * (default <= 1)
        assert error == pytest.approx(expected, abs=1e-11)


def test_costs_fall_on_opening_rebalancing_and_unwinding():
    costs = {"stock": {"proportional": 0.01, "fixed": 0.25}, "cds": 0.002}
    instruments = {"cds": bt.CDS(2, 0.05, 0.4, notional=10)}
    strategies = {"full": Replicate(["stock", "cds"])}
    result = bt.run(market(0.5), CALL, instruments=instruments, strategies=strategies, costs=costs, paths=8, steps=4)
    paths = result.outcomes()
    assert 0 < result.default_rate < 1
    for index in range(8):
        log = result.path(index)
        shares, swaps = (np.abs(np.diff(log[f"holding_{name}"], prepend=0.0)) for name in ("stock", "cds"))
        alive = (log["event"] == "default").cumsum() == 0
        paid = 0.01 * shares * log["price_stock"] + 0.25 * (shares > 0) + 0.002 * 10 * swaps * alive
        assert paths["costs"][index] == pytest.approx((paid * np.exp(0.05 * (1 - log["time"]))).sum(), rel=1e-9)


def test_borrowing_pays_the_spread_and_lending_does_not():
    def error(sold_at):
        claim, flat = SAFE_BOND.but(sold_at=sold_at), bt.Market(0.05, borrowing_spread=0.02)
        return error_of(bt.run(flat, claim, strategies={"none": Unhedged()}, paths=1, steps=5))["mean"]

    assert error(-10) == pytest.approx(-10 * np.exp(0.14) - 100, rel=1e-12)
    assert error(10) == pytest.approx(10 * np.exp(0.1) - 100, rel=1e-12)


def test_only_a_short_stock_pays_the_lending_fee():
    flat = bt.Market(0.05, bt.Stock(100, 0.001, lending_fee=0.03))
    strategies = {"short": Static({"stock": -2}), "long": Static({"stock": 2})}
    figures = bt.run(flat, CALL, strategies=strategies, paths=2000, steps=4).to_dict()["strategies"]
    assert figures["short"]["funding"] == pytest.approx(0.03 * 200 * np.exp(0.05), rel=1e-4)
    assert figures["long"]["funding"] == 0


@pytest.mark.parametrize(
    ("claim", "per_unit"),
    [
        (bt.Bond(2, recovery=0.4), lambda time: -np.exp(0.05 * (2 - time))),
        (bt.Bond(2, recovery=0.4, recovery_of="treasury"), lambda time: -1.0),
        (bt.Bond(2, recovery=0.4, recovery_of="maturity"), lambda time: -1.0),
        (bt.Bond(2, recovery=0.4, recovery_of="market"), lambda time: -np.exp(-0.6 * 0.3 * (2 - time))),
        (bt.CDS(2, 0.01, 0.4), lambda time: np.exp(0.05 * (2 - time))),
        (bt.CDS(2, 0.01, 0.4, settle="maturity"), lambda time: 1.0),
        (bt.Call(100, 2, recovery=0.4), lambda time: 0.0),
    ],
)
def test_a_realized_recovery_changes_the_settlement_and_not_the_price(claim, per_unit):
    priced, real = (
        bt.run(market(0.3, realized_recovery=recovery), claim, strategies={"none": Unhedged()}, paths=200, steps=3)
        for recovery in (None, 0.1)
    )
    times = real.outcomes()["default_time"]
    assert real.price == priced.price
    expected = np.where(times.notna(), (0.1 - 0.4) * per_unit(times), 0.0)
    np.testing.assert_allclose(real.outcomes()["error"] - priced.outcomes()["error"], expected, atol=1e-10)


def test_a_beta_recovery_has_its_mean_and_spread():
    drawn = market(20.0, 0.0, None, realized_recovery={"mean": 0.3, "std": 0.2})
    result = bt.run(drawn, bt.Bond(1, sold_at=0), strategies={"none": Unhedged()}, paths=20_000, steps=2)
    error = error_of(result)
    assert abs(error["mean"] + 0.3) < 4 * error["se"]
    assert error["std"] == pytest.approx(0.2, abs=4 * 0.2 / np.sqrt(2 * 20_000))
    assert -1 <= error["min"] < error["max"] <= 0
