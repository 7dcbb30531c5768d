"""Bridges and first passage against the reflection principle, integrated by SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad

from backtest.numerics.bridges import bridge_stock, crossing_share, crossings, further_extreme
from backtest.numerics.first_passage import add_call_over_barriers, discounted_hit, ends_above, survival_over_barriers

PATHS = 50_000
UNLIKELY = 1e-4
VOLATILITY, YEARS = 0.3, 2.0


def bell(x, variance):
    return np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def stays_above(x, level, drift):
    """The density of the end, times the chance that its bridge misses zero."""
    variance = VOLATILITY**2 * YEARS
    return quad(lambda y: bell(y - x - drift * YEARS, variance) * -np.expm1(-2 * x * y / variance), level, x + 9)[0]


def slope_of(function, x):
    return (function(x + 1e-5) - function(x - 1e-5)) / 2e-5


@pytest.mark.parametrize("drift", [-0.2, 0.0, 0.1])
@pytest.mark.parametrize("level", [0.0, 0.5])
def test_ends_above(drift, level):
    value, slope = ends_above(0.3, YEARS, level, drift, VOLATILITY, True)
    assert value == pytest.approx(stays_above(0.3, level, drift), abs=1e-10)
    assert slope == pytest.approx(slope_of(lambda x: stays_above(x, level, drift), 0.3), abs=1e-7)
    free = stats.norm(0.3 + drift * YEARS, VOLATILITY * np.sqrt(YEARS))
    assert ends_above(0.3, YEARS, level, drift, VOLATILITY, False) == pytest.approx([free.sf(level), free.pdf(level)])


@pytest.mark.parametrize(("rate", "drift"), [(0.05, -0.2), (0.0, 0.0), (20.0, 0.1), (-0.03, -0.075)])
def test_discounted_hit(rate, drift):
    def wanted(x):
        return quad(lambda t: np.exp(-rate * t) * x / t * bell(x + drift * t, VOLATILITY**2 * t), 0, YEARS)[0]

    found = discounted_hit(0.3, YEARS, rate, drift, VOLATILITY)
    assert found == pytest.approx([wanted(0.3), slope_of(wanted, 0.3)], abs=1e-7)


def test_without_noise_the_hit_is_certain():
    assert discounted_hit(0.1, 3.0, 0.05, -0.05, 1e-4)[0] == pytest.approx(np.exp(-0.05 * 2), rel=1e-5)
    assert ends_above(0.1, np.array([1.9, 2.1]), 0.0, -0.05, 1e-4, True)[0] == pytest.approx([1, 0])


@pytest.mark.parametrize(("drift", "loss"), [(0.02, 1.0), (-0.045, 1.0), (-0.2, 0.4), (-0.018, 0.4)])
@pytest.mark.parametrize("top", [-0.2, -0.5])
def test_survival_over_barriers(drift, loss, top):
    """The second and fourth drifts are where the closed form divides zero by zero."""

    def weighted(barrier):
        return loss * np.exp(loss * (barrier + 0.2)) * stays_above(-barrier, 0.0, drift)

    wanted = quad(weighted, -6, top)[0] + np.exp(-5.8 * loss)
    found = survival_over_barriers(np.array([-0.2]), np.array([top]), YEARS, drift, VOLATILITY, loss)[:, 0]
    assert found == pytest.approx([wanted, stays_above(-top, 0.0, drift)], abs=1e-8)


@pytest.mark.parametrize(("drift", "loss"), [(0.02, 1.0), (-0.045, 1.0), (-0.135, 1.0), (-0.2, 0.4)])
@pytest.mark.parametrize("strike", [1.1, 0.6])
def test_a_call_over_barriers(drift, loss, strike):
    """The second and third drifts are where its legs in cash and in shares divide zero by zero."""
    level, growth = np.log(strike), np.exp((drift + VOLATILITY**2 / 2) * YEARS)

    def knock_out(barrier):
        in_shares, in_cash = (
            ends_above(-barrier, YEARS, level - barrier, each, VOLATILITY, True)[0]
            for each in (drift + VOLATILITY**2, drift)
        )
        return growth * in_shares - strike * in_cash

    wanted = quad(lambda barrier: loss * np.exp(loss * (barrier + 0.2)) * knock_out(barrier), -6, min(level, -0.2))[0]
    wanted += np.exp(-5.8 * loss) * knock_out(-6.0)
    stack, floor = np.zeros((2, 1)), np.array([-0.2])
    add_call_over_barriers(stack, (np.ones(1), np.exp(floor), floor), strike, 1.0, YEARS, drift, VOLATILITY, loss)
    assert stack[0, 0] == pytest.approx(wanted, abs=1e-8)


def test_the_minimum_of_a_bridge():
    start, exponentials = np.full(PATHS, 100.0), np.random.default_rng(0).standard_exponential(PATHS)
    further_extreme(-1.0, start, (start, 1.1 * start), 0.04, exponentials, lowest := np.empty(PATHS))
    law = stats.kstest(np.log(lowest / 100), lambda low: np.exp(-2 * low * (low - np.log(1.1)) / 0.04))
    assert law.pvalue > UNLIKELY
    further_extreme(-1.0, 0.9 * start, (start, 1.1 * start), 0.04, exponentials, lower := np.empty(PATHS))
    np.testing.assert_array_equal(lower, np.minimum(lowest, 90))


def test_the_chance_of_crossing():
    alive, ones = np.arange(PATHS) % 2 == 0, np.ones(PATHS)
    crossed = crossings(0.1 * ones, 0.2 * ones, 0.04, alive, np.random.default_rng(1))
    assert alive[crossed].all()
    assert stats.binomtest(crossed.size, PATHS // 2, np.exp(-1)).pvalue > UNLIKELY
    assert crossings(0.1 * ones, -0.1 * ones, 0.04, alive, np.random.default_rng(1)).size == PATHS // 2


@pytest.mark.parametrize("end", [0.2, -0.1])
def test_the_time_of_crossing(end):
    shares = crossing_share(np.full(PATHS, 0.1), np.full(PATHS, end), 0.04, np.random.default_rng(2))
    times = np.linspace(1e-9, 1 - 1e-9, 20_001)
    law = cumulative_trapezoid(bell(0.1, 0.04 * times) / times * bell(end, 0.04 * (1 - times)), times, initial=0)
    assert stats.kstest(shares, lambda t: np.interp(t, times, law / law[-1])).pvalue > UNLIKELY


def test_two_points_within_one_step_have_independent_increments():
    random, known, paths = np.random.default_rng(3), np.zeros((PATHS, 2)), np.arange(PATHS)
    normals, points = random.standard_normal(PATHS), [np.zeros(PATHS)]
    for time in (1.5, 2.5):
        growth, shocks = np.empty((2, PATHS)), random.standard_normal(PATHS)
        bridge_stock(paths, np.full(PATHS, time), 1.0, 3.0, 1.0, np.zeros(PATHS), 0.0, normals, shocks, known, growth)
        np.testing.assert_allclose(growth.prod(axis=0), np.exp(np.sqrt(2) * normals))
        points.append(np.log(growth[0]))
    increments = np.diff([*points, np.sqrt(2) * normals], axis=0) / np.sqrt([[0.5], [1.0], [0.5]])
    np.testing.assert_allclose(np.cov(increments), np.eye(3), atol=4 * np.sqrt(2 / PATHS))
