"""Least squares across paths, and the fused array expressions, against NumPy."""

import numpy as np
import pytest

from backtest.numerics import fused
from backtest.numerics.linear import least_squares

PATHS = 2100  # More than two chunks, and not a whole number of them.


def solve(columns, weights=None):
    weights = np.ones(len(columns[0])) if weights is None else weights
    return least_squares([list(column) for column in columns], list(weights), np.ones(len(columns)), PATHS)


@pytest.mark.parametrize(("rows", "unknowns"), [(1, 1), (2, 1), (2, 2), (3, 2), (4, 2), (4, 1), (3, 3), (5, 3)])
def test_weighted_least_squares(rows, unknowns):
    random = np.random.default_rng(rows)
    columns, weights = random.normal(size=(unknowns + 1, rows, PATHS)), random.uniform(0.5, 2, (rows, PATHS))
    wanted = [np.linalg.lstsq(matrix[:, :-1], matrix[:, -1])[0] for matrix in (columns * weights).T]
    np.testing.assert_allclose(solve(columns, weights).T, wanted, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("multiple", [0.0, -2.5])
def test_a_column_that_adds_nothing_gets_nothing(rows, multiple):
    first, target = np.random.default_rng(1).normal(size=(2, rows, PATHS))
    amounts = solve([first, multiple * first, target])
    np.testing.assert_allclose(amounts[0], (first * target).sum(axis=0) / (first**2).sum(axis=0))
    assert not amounts[1].any()


def test_more_columns_than_rows_still_fit_exactly():
    columns = np.random.default_rng(2).normal(size=(5, 2, PATHS))
    amounts = solve(columns)
    np.testing.assert_allclose((amounts[:, None] * columns[:-1]).sum(axis=0), columns[-1], atol=1e-8)
    assert not amounts[2:].any()


def test_a_fading_column_is_dropped_before_its_amount_explodes():
    fading = np.geomspace(1, 1e-300, PATHS)
    np.testing.assert_allclose(solve([[fading], [1.0]])[0], np.where(fading > 1e-8, 1 / fading, 0))


def test_no_rows_need_no_holdings():
    assert least_squares([[], []], [], np.ones(2), 3).tolist() == [[0, 0, 0]]


def test_fused_expressions():
    random = np.random.default_rng(3)
    left, right, mask = random.uniform(1, 2, (2, 9)), random.uniform(1, 2, (3, 9)), random.random(9) < 0.5
    np.testing.assert_allclose(fused.product_rule(left, right), [*(left * right[0]), *(left[0] * right[1:])])
    wide = np.tile(left, 100), np.tile(right, 100)
    np.testing.assert_allclose(fused.product_rule(*wide), np.tile(fused.product_rule(left, right), 100))
    np.testing.assert_allclose(fused.masked(left.copy(), mask), left * mask)
    np.testing.assert_allclose(fused.masked(left[:, :1], mask), left[:, :1] * mask)
    np.testing.assert_allclose(fused.masked_difference(2.0, left[0], mask), (2 - left[0]) * mask)
    np.testing.assert_allclose(fused.masked_difference(left[1], left[0, :1], mask), (left[1] - left[0, 0]) * mask)
    np.testing.assert_allclose(fused.log_ratio(left[0], 1.5, highest=0.1), np.minimum(np.log(left[0] / 1.5), 0.1))
    np.testing.assert_allclose(fused.per_share(left.copy(), right[0]), [left[0], left[1] / right[0]])
    np.testing.assert_array_equal(fused.looked_up(left, np.array([8, 0, 8])), left[:, [8, 0, 8]])
