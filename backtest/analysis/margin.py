"""The margin on the sale, which is in every strategy's error and is to no strategy's credit."""

import math
from typing import Any

import numpy as np

from backtest.analysis.run_data import RunData
from backtest.calibration import discount_curve


def margin_of(run: RunData) -> float:
    """`sold_at` less the price, grown to the horizon of a simulated run: the error of a perfect, free hedge."""
    gap = run.summary["sold_at"] - run.price
    if run.summary.get("bought"):
        gap = -gap
    if not gap:
        return 0.0
    discount = discount_curve(run.scenario["market"]["rate"])
    return float(gap / discount.factor(0.0, run.summary["horizon"]))


def margins_on(run: RunData, columns: Any) -> Any:
    """On each path of a block, or of `outcomes()`. Under random rates it grows at the path's own rate."""
    margin = margin_of(run)
    if not margin or "discount" not in columns:
        return margin
    on_curve = discount_curve(run.scenario["market"]["rate"]).factor(0.0, run.summary["horizon"])
    return margin * on_curve / np.asarray(columns["discount"])


def rmse_about_margin(run: RunData, strategy: str) -> float:
    """The root mean square of the error less the margin.

    It is built from the spread, as taking a large margin out of the plain RMSE would lose the digits.
    """
    margin, error = margin_of(run), run.summary["strategies"][strategy]["error"]
    if margin and run.scenario["market"].get("short_rate"):
        return _rmse_path_by_path(run, strategy)
    spread = 0.0 if error["std"] is None else error["std"] * math.sqrt(1 - 1 / error["effective_paths"])
    return math.hypot(error["mean"] - margin, spread)


def _rmse_path_by_path(run: RunData, strategy: str) -> float:
    squares = total = 0.0
    for block in run.blocks():
        weights, errors = block.columns["weight"], block.columns[f"error:{strategy}"]
        squares += (weights * (errors - margins_on(run, block.columns)) ** 2).sum()
        total += weights.sum()
    return math.sqrt(squares / total)
