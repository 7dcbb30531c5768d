"""Two strategies of one run, path by path."""

import math
from collections.abc import Callable
from functools import partial

import pandas as pd

from backtest.analysis.estimate import LEVEL, Estimate
from backtest.analysis.margin import margin_of
from backtest.analysis.result import Result, data_of
from backtest.analysis.studies.paired import errors_and_weights, margins_in
from backtest.analysis.studies.table import study_table
from backtest.errors import InputError
from backtest.numerics.arrays import Amount, Array
from backtest.simulation.objectives import Loss, loss_of

_ROUNDING = 1e-10


def compare(result: Result, a: str, b: str, *, level: float = LEVEL) -> pd.DataFrame:
    """The mean error and the RMSE of `a` less those of `b`, with confidence intervals from the shared paths.

    The rows are `mean` and `rmse`. `better` names the strategy with the higher mean or the lower RMSE,
    and is empty where the interval includes zero. The RMSE is taken about the margin on the sale, which is
    `attrs["margin"]`, so that wasting the margin does not count as hedging well. A run with another
    `objective` has a row for that too, where lower is better. It has no interval if either loss lacks a standard error.
    """
    if not isinstance(result, Result):
        raise InputError(f"result: must be what run or load returns, found {type(result).__name__}.")
    require_comparable(a, b, level, result.paths)
    (first, weights), (second, _) = errors_and_weights(result, a), errors_and_weights(result, b)
    # Two ways to write one hedge differ by rounding, which can be one-sided.
    rounding = _ROUNDING * max(abs(result.price), abs(first).max(), abs(second).max())
    margin, rows = margin_of(data_of(result)), []
    figures: list[tuple[str, Callable[[Array, Array], Estimate], Amount, int]] = [
        ("mean", Estimate.mean, 0.0, 1),
        ("rmse", Estimate.root_mean_square, margins_in(result), -1),
    ]
    if (given := data_of(result).scenario.get("run", {}).get("objective", "rmse")) != "rmse":
        figures.append(("objective", partial(_loss, loss_of(given)), 0.0, -1))
    for figure, estimate, centre, gain in figures:
        of_a, of_b = estimate(first - centre, weights), estimate(second - centre, weights)
        difference = of_a - of_b
        low, high = difference.interval(level)
        se, better = difference.se, ""
        if figure == "objective" and result.summary()["objective_se"][[a, b]].isna().any():
            se = low = high = math.nan
        if low > rounding or high < -rounding:
            better = a if gain * difference.value > 0 else b
        rows.append(
            {"figure": figure, "a": of_a.value, "b": of_b.value, "difference": difference.value, "se": se}
            | {"low": low, "high": high, "better": better}
        )
    table = study_table("compare", rows, result.passed, result.warnings, a=a, b=b, level=level, margin=margin)
    return table.set_index("figure")


def _loss(loss: Loss, errors: Array, weights: Array) -> Estimate:
    return Estimate.mean(loss.terms(errors, loss.level(errors[weights > 0], weights[weights > 0])), weights)


def require_comparable(a: str, b: str, level: float, paths: int) -> None:
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0.5 <= level < 1:
        raise InputError(f"level: must be at least 0.5 and below 1, found {level!r}. 0.95 is 95%.")
    if a == b:
        raise InputError(f"b: is {b!r}, the same as a. Name two strategies.")
    if paths < 2:
        raise InputError("result: one path gives no interval. Simulate more, or use rolling for a replay.")
