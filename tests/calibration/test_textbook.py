"""The calibration exercises of Capiński and Zastawniak."""

import numpy as np
import pytest
from scipy.integrate import quad

from backtest.calibration import fit_bonds, fit_swaps

IN_INSTALMENTS = {"accrued": False, "settle": "maturity"}


def bond(fit, time, rate=0.05):
    return np.exp(-rate * time) * fit.survival(time)


def test_exercise_3_1_each_piece_is_the_mean_hazard_of_linear_prices():
    times, prices = np.array([0, 0.5, 0.75, 1]), np.array([1, 0.9268, 0.8487, 0.7635])
    fit = fit_bonds(times[1:], prices[1:], 0.05)
    for piece, slope in enumerate(np.diff(prices) / np.diff(times)):
        start, end = times[piece : piece + 2]
        total, _ = quad(lambda time, slope: -slope / np.interp(time, times, prices) - 0.05, start, end, (slope,))
        assert fit.hazard.rates[piece] == pytest.approx(total / (end - start), abs=1e-12)


@pytest.mark.parametrize("model", ["bootstrap", "flat"])
def test_exercise_3_2_exponential_default_time(model):
    fit = fit_bonds([0.5], [0.9133], 0.05, model=model)
    assert fit.hazard_rate(0.1) == pytest.approx(-2 * np.log(0.9133) - 0.05, abs=1e-10)
    assert bond(fit, 0.25) == pytest.approx(0.9133**0.5, abs=1e-10)


def test_exercise_3_3_quadratic_hazard_function():
    times, prices = np.array([0.5, 1]), np.array([0.8679, 0.7055])
    a, b = np.linalg.solve(np.column_stack([times**2, times]), -np.log(prices) - 0.05 * times)
    fit = fit_bonds(times, prices, 0.05, model="quadratic")
    assert bond(fit, 0.75) == pytest.approx(np.exp(-a * 0.75**2 - (b + 0.05) * 0.75), abs=1e-10)


def test_exercise_3_4_the_price_between_is_the_geometric_mean():
    assert bond(fit_bonds([0.5, 1], [0.85, 0.8], 0.05), 0.75) == pytest.approx((0.85 * 0.8) ** 0.5, abs=1e-13)


def test_exercise_3_5_piecewise_hazard():
    expected = np.log([1 / 0.9037, 0.9037 / 0.8609, 0.8609 / 0.7724]) / [0.5, 0.25, 0.25] - 0.05
    fit = fit_bonds([0.5, 0.75, 1], [0.9037, 0.8609, 0.7724], 0.05)
    assert fit.hazard.rates == pytest.approx(expected, abs=1e-12)


def test_exercise_4_17_flat_hazard_from_instalments():
    fit = fit_swaps([2], [12 * 0.1], 0.06, 0.0, frequency=12, **IN_INSTALMENTS)
    assert fit.hazard_rate(1.0) == pytest.approx(1.234715, abs=5e-7)
    assert bond(fit, 2, 0.06) == pytest.approx(0.0750627, abs=5e-8)


def test_exercise_4_18_hazard_function_from_instalments():
    times = np.array([0.25, 0.5, 0.75, 1])
    fit = fit_swaps(times, 4 * np.array([0.012, 0.009, 0.011, 0.010]), 0.05, 0.0, **IN_INSTALMENTS)
    assert fit.cumulative_hazard(times) == pytest.approx([0.01192857, 0.01800568, 0.03327178, 0.04053699], abs=5e-9)
