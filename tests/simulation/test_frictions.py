"""The trading options that all strategies share."""

import numpy as np
import pytest
from scipy.stats import norm

import backtest as bt
from strategies import Delta, Replicate, WhalleyWilmott
from tests.reference import BOND, CALL, black_scholes, error_of, market


def log_of(strategy, credit=None, **keys):
    keys = {"paths": 1, "steps": 20, "instruments": BOND} | keys
    return bt.run(market(credit), CALL, strategies={"one": strategy}, **keys).path(0).iloc[:-1]


def delta_at(log, volatility=0.3):
    return black_scholes(log["price_stock"], 100, 1 - log["time"], 0.05, volatility)[1]


def test_every_kth_step():
    log = log_of(Delta(["stock"], every=6))
    np.testing.assert_allclose(log["holding_stock"], np.repeat(delta_at(log)[::6], 6)[:20], atol=1e-12)


@pytest.mark.parametrize("band", [0.1, {"stock": 0.1}])
def test_a_band_trades_back_to_the_target_only_from_outside(band):
    log, held, expected = log_of(Delta(["stock"], band=band), steps=60), None, []
    for target in delta_at(log):
        held = target if held is None or abs(target - held) > 0.1 else held
        expected.append(held)
    np.testing.assert_allclose(log["holding_stock"], expected, atol=1e-12)
    assert 2 < len(set(expected)) < 40


def test_whalley_wilmott_trades_to_the_edge_of_its_band():
    log = log_of(Delta(["stock"], band=WhalleyWilmott(2.0)), costs={"stock": 0.005})
    stock, left, delta = log["price_stock"], 1 - log["time"], delta_at(log)
    gamma = norm.pdf(norm.ppf(delta)) / (stock * 0.3 * np.sqrt(left))
    width = np.cbrt(1.5 * 0.005 * np.exp(-0.05 * left) * stock * gamma**2 / 2.0)
    held = log["holding_stock"].to_numpy()
    expected = np.clip(held[:-1], (delta - width)[1:], (delta + width)[1:])
    # Gamma is taken by a bump of 0.1%.
    np.testing.assert_allclose(held[1:], expected, atol=0.01 * width.max())
    assert held[0] == pytest.approx(delta[0])
    assert 0 < (np.diff(held) == 0).sum() < 19


def test_leland_hedges_at_the_raised_volatility():
    log = log_of(Delta(["stock"], leland=True, every=2), costs={"stock": 0.01})
    raised = 0.3 * np.sqrt(1 + np.sqrt(2 / np.pi) * 0.02 / (0.3 * np.sqrt(0.1)))
    np.testing.assert_allclose(log["holding_stock"][::2], delta_at(log, raised)[::2], atol=1e-12)


def test_limits_cut_a_holding():
    log = log_of(Delta(["stock"], limits={"stock": (0.55, 0.65)}))
    np.testing.assert_allclose(log["holding_stock"], np.clip(delta_at(log), 0.55, 0.65), atol=1e-12)


def test_the_other_holdings_are_solved_again_when_a_limit_binds():
    strategies = {"capped": Replicate(["stock", "bond"], limits={"bond": 5})}
    priced = bt.price(market(bt.RunningMinimum()), CALL, instruments=BOND, strategies=strategies)
    shares = priced["slopes"]["stock"] - 5 * priced["instruments"]["bond"]["slopes"]["stock"]
    assert priced["strategies"]["capped"]["initial_holdings"] == pytest.approx({"stock": shares, "bond": 5})


@pytest.mark.parametrize(("delay", "resumes"), [(0.0, 0.32), (0.01, 0.35), (0.18, 0.5), (0.2, 0.55)])
def test_the_stale_position_stays_on_during_the_delay(delay, resumes):
    log = log_of(Replicate(["stock", "bond"], delay=delay, every=3), 0.1, default_at=0.32)
    stale = log.query("event == 'before default'")["holding_stock"].item()
    after = log[(log["event"] == "default").cumsum() > 0]
    assert stale > 0
    np.testing.assert_array_equal(after["holding_stock"], np.where(after["time"] < resumes, stale, 0.0))


def test_a_band_does_not_hold_back_the_reaction_to_default():
    log = log_of(Replicate(["stock", "bond"], band=100.0), 0.1, default_at=0.32)
    assert log.query("event == 'default'")["holding_stock"].item() == 0


def test_costs_lower_the_error_by_exactly_what_was_paid():
    free, costly = (
        bt.run(market(), CALL, strategies={"delta": Delta(["stock"])}, costs=costs, paths=500, steps=10)
        for costs in ({}, {"stock": 0.004})
    )
    paid = costly.to_dict()["strategies"]["delta"]["costs"]
    assert paid > 0.5
    assert error_of(free)["mean"] - error_of(costly)["mean"] == pytest.approx(paid, rel=1e-12)
