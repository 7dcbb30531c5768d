"""Curves, quadrature, tables, finite differences and copulas against SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad, solve_ivp
from scipy.special import ndtr, ndtri

from backtest.errors import InputError
from backtest.numerics import pde
from backtest.numerics.affine import cir_coefficients, cir_forward_hazard
from backtest.numerics.copulas import Clayton, Gaussian
from backtest.numerics.curves import RateCurve
from backtest.numerics.function_curve import FunctionCurve
from backtest.numerics.quadrature import Panels, gauss, graded_offsets
from backtest.numerics.tables import by_table, interpolate


def test_a_rate_curve_returns_its_zero_rates_and_can_be_moved():
    curve = RateCurve.from_zero_rates([(1, 0.02), (3, -0.01)])
    np.testing.assert_allclose(curve.factor(0.0, np.array([0.5, 1, 3, 4])), np.exp([-0.01, -0.02, 0.03, 0.055]))
    assert curve.rate(1.0) == pytest.approx(-0.025)
    assert curve.seen_from(0.5).factor(0.0, 2.0) == pytest.approx(curve.factor(0.5, 2.5))
    assert curve.starting_at(2.0).factor(2.0, 5.0) == pytest.approx(curve.factor(0.0, 3.0))


@pytest.mark.parametrize(
    "function", [np.sqrt, lambda t: 1 + np.sin(9 * t), lambda t: abs(t - 0.7), lambda t: np.where(t < 0.7, 0.1, 20)]
)
def test_a_function_is_integrated(function):
    curve = FunctionCurve(function, 3.0)
    for time in (0.0, 0.3, 0.71, 3.0):
        assert curve.integral(time) == pytest.approx(quad(function, 0, time, points=[min(0.7, time)])[0], abs=1e-8)
        assert curve.rate(time) == pytest.approx(function(time), abs=1e-7)


def test_a_function_shows_its_jumps_and_faults():
    assert FunctionCurve(lambda t: np.where(t < 0.7, 0.1, 0.5), 3.0).breaks == pytest.approx(0.7, abs=1e-8)
    assert FunctionCurve(lambda t: 1 - t, 3.0).valid_until == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="must take a NumPy array"):
        FunctionCurve(lambda t: 0.1 if t < 1 else 0.2, 3.0)


@pytest.mark.parametrize("hazard", [0.02, 20.0, 100.0])
def test_masses_follow_a_survival_curve_with_a_jump(hazard):
    def survival(time):
        return np.exp(-hazard * time) * np.where(time >= 0.03, 0.8, 1.0)

    panels = Panels(0.0, 30.0, np.array([0.03]), graded_offsets())
    found = (panels.masses(survival(panels.edges), survival(panels.nodes)) * np.cos(panels.nodes)).sum()
    wanted = quad(lambda t: np.cos(t) * hazard * survival(t), 0, 30, points=[0.03, 1])[0]
    assert found == pytest.approx(wanted + 0.2 * np.exp(-0.03 * hazard) * np.cos(0.03), abs=1e-7)


def test_panels_start_at_each_paths_own_time():
    starts = np.array([0.0, 0.4, 2.0, 2.5])
    panels = Panels(starts, 2.0, np.array([0.5]), graded_offsets())
    wanted = np.maximum(np.exp(2) - np.exp(starts), 0)
    np.testing.assert_allclose((np.exp(panels.nodes) * panels.weights).sum(axis=1), wanted)
    np.testing.assert_allclose(gauss(np.exp, starts[:2], 2.0), wanted[:2])


def test_interpolation_is_exact_for_cubics():
    cubic, points = np.polynomial.Polynomial([1, -2, 0.5, 3]), np.linspace(-1, 1.25, 77)
    np.testing.assert_allclose(interpolate(cubic(-1 + np.arange(10)[None] / 4), -1, 0.25, points)[0], cubic(points))


@pytest.mark.parametrize(("width", "is_cheaper"), [(1.0, True), (0.05, True), (1e-9, False)])
def test_a_table_keeps_its_tolerance_or_gives_way(width, is_cheaper):
    points, asked = np.random.default_rng(0).uniform(-3, 3, 20_000), []

    def function(x):
        asked.append(x.size)
        return np.array([ndtr(x / width), 100 * np.exp(x)])

    found = by_table(function, points)
    assert (sum(asked) < points.size) == is_cheaper
    assert (abs(found - function(points)).max(axis=1) < 1e-8 * function(points).max(axis=1)).all()


@pytest.mark.parametrize("parameters", [(0.5, 0.04, 0.3), (0.0, 0.04, 0.3), (0.5, 0.04, 0.0), (0, 0, 0), (50, 2, 5)])
def test_cir_solves_its_riccati_equations(parameters):
    speed, level, volatility = parameters

    def change(_, y):
        return [-speed * level * y[1], 1 - speed * y[1] - volatility**2 * y[1] ** 2 / 2]

    wanted = solve_ivp(change, (0, 3), [0, 0], "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(cir_coefficients(3.0, *parameters), wanted, atol=1e-8)
    rate_a, rate_b = change(3, wanted)
    assert cir_forward_hazard(3.0, 0.1, *parameters) == pytest.approx(0.1 * rate_b - rate_a, abs=1e-8)


def test_crank_nicolson_has_order_two_on_a_digital():
    def error(nodes):
        logs, spacing = np.linspace(-2, 2, nodes + 1, retstep=True)
        values = pde.cell_average(lambda stock: 1.0 * (stock > 1), np.exp(logs), spacing)[:, None]
        for earlier, later, implicitness in pde.steps_back([1.0], nodes // 4):
            weights = pde.bands(spacing, np.full(logs.size, 0.05), 0.3, 0.05)
            values = pde.step_back(values, weights, 0.0, later - earlier, implicitness)
        return abs(values[:, 0] - np.exp(-0.05) * ndtr((logs + 0.005) / 0.3)).max()

    assert np.log2(error(100) / error(400)) / 2 == pytest.approx(2, abs=0.25)


def test_levels_tell_the_two_sides_of_a_date_that_rounding_has_split():
    levels = pde.Levels()
    for time, grid in [(1.0, 0.0), (1.3 - 1.0, 1.0), (0.3, 2.0), (0.0, 4.0)]:
        levels.keep(time, grid)
    levels.finish()
    found = np.interp(levels.position(np.array([0.15, 0.3 - 3e-12, 0.3, 0.65, 2.0])), range(4), levels.grids)
    np.testing.assert_allclose(found, [3, 2, 1, 0.5, 0])


def bivariate(rho, u, v):
    return quad(lambda x: stats.norm.pdf(x) * ndtr((ndtri(v) - rho * x) / np.sqrt(1 - rho**2)), -9, ndtri(u))[0]


@pytest.mark.parametrize(
    ("family", "copula"),
    [
        (Clayton(2.0), lambda u, v: (u**-2 + v**-2 - 1) ** -0.5),
        (Gaussian(0.6), lambda u, v: bivariate(0.6, u, v)),
        (Gaussian(-0.8), lambda u, v: bivariate(-0.8, u, v)),
    ],
)
@pytest.mark.parametrize(("u", "v"), [(0.9, 0.7), (0.3, 0.8), (0.5, 0.5)])
def test_copulas(family, copula, u, v):
    a, b = -np.log(u), -np.log(v)
    assert family.joint(a, b) == pytest.approx(copula(u, v), abs=1e-10)
    given = (copula(u, v + 1e-5) - copula(u, v - 1e-5)) / 2e-5
    assert np.exp(family.log_given(a, b)) == pytest.approx(given, abs=1e-7)
    first, second = family.draw(np.random.default_rng(0), 50_000)
    assert stats.binomtest(((first > a) & (second > b)).sum(), 50_000, copula(u, v)).pvalue > 1e-4
