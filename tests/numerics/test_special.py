"""The compiled exp, log, normal law and Black's formula against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.special import erfcx, log_ndtr, ndtr

from backtest.numerics import special
from backtest.numerics.draws import draw_exponentials, draw_normals
from backtest.numerics.lognormal import grow, vanillas

RANDOM = np.random.default_rng(0).uniform(-1, 1, 2000)


def each(function, *arguments):
    return np.array([function(*point) for point in zip(*arguments, strict=True)])


@pytest.mark.parametrize(
    ("function", "reference", "points", "tolerance"),
    [
        (special.exp, np.exp, np.append(699 * RANDOM, RANDOM), 1e-15),
        (special.log, np.log, np.append(np.exp(690 * RANDOM), 1 + RANDOM * 1e-6), 1e-15),
        (special.tail, lambda z: erfcx(abs(z) / np.sqrt(2)) / 2, np.append(1e4 * RANDOM, 8 * RANDOM), 1e-14),
        (special.normal_cdf, ndtr, 37 * RANDOM, 1e-12),
    ],
    ids=["exp", "log", "tail", "cdf"],
)
def test_functions_reach_double_precision(function, reference, points, tolerance):
    np.testing.assert_allclose(each(function, points), reference(points), rtol=tolerance)


def test_the_ends_of_the_range_stay_finite():
    assert special.exp(-1e9) == 0
    assert special.exp(1e9) == pytest.approx(np.exp(700))
    assert special.log(0.0) == pytest.approx(np.log(1e-300))
    assert (special.normal_cdf(-1e9), special.normal_cdf(1e9)) == (0, 1)


def test_a_huge_factor_meets_a_tiny_chance():
    z = np.append(-100 * abs(RANDOM), 3 * RANDOM)
    exponent = z**2 / 2 - 1
    np.testing.assert_allclose(each(special.scaled_cdf, exponent, z), np.exp(exponent + log_ndtr(z)), rtol=1e-10)


@pytest.mark.parametrize("variance", [1e-6, 0.09, 9.0, 270.0])
@pytest.mark.parametrize("side", [1.0, -1.0])
def test_black(variance, side):
    stock, deviation = 100 * np.exp(2 * RANDOM), np.sqrt(variance)
    upper = np.log(1.05 * stock / 90) / deviation + deviation / 2
    shares, cash = side * 1.05 * ndtr(side * upper), side * 90 * ndtr(side * (upper - deviation))
    option = np.array([90.0]), np.array([2.0]), np.array([side])
    for growth in (1.05, np.full(stock.size, 1.05)):
        value, slope = vanillas(stock, growth, variance, 0.4, option)
        np.testing.assert_allclose(value, 0.8 * (stock * shares - cash), atol=1e-11)
        np.testing.assert_allclose(slope, 0.8 * shares, atol=1e-11)


def test_black_at_expiry_and_for_a_worthless_stock():
    put = np.array([100.0]), np.ones(1), -np.ones(1)
    np.testing.assert_allclose(vanillas(np.array([0.0, 90, 100, 110]), 1, 0, 1, put)[0], [100, 10, 0, 0], atol=1e-12)
    np.testing.assert_allclose(vanillas(np.zeros(1), 1, 0.09, 1, put)[:, 0], [100, -1])


@pytest.mark.parametrize("size", [100, 300_000])
@pytest.mark.parametrize(("draw", "law"), [(draw_normals, "normal"), (draw_exponentials, "exponential")])
def test_draws_are_numpys_own(draw, law, size):
    """So many that the ziggurat's wedges and tail are met. The stream goes on where NumPy's would."""
    ours, theirs = (np.random.Generator(np.random.SFC64(3)) for _ in range(2))
    np.testing.assert_allclose(draw(ours, np.empty(size)), getattr(theirs, f"standard_{law}")(size), rtol=1e-15)
    assert ours.random() == theirs.random()


def test_a_step_of_the_stock_is_lognormal():
    def random():
        return np.random.default_rng(3)

    normals = random().standard_normal(100)
    grow(np.full(100, 5.0), 0.1, 0.3, random(), np.empty(100), moved := np.empty(100))
    np.testing.assert_allclose(moved, 5 * np.exp(0.1 + 0.3 * normals))
