"""The slope of a curve to its maturity, by a difference that straddles none of the curve's knots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.model import Model
from backtest.numerics.arrays import Array

ONE_SIDED = np.array([1.5, -2.0, 0.5])
"""Weights on three values a step apart, for the slope at the first, against the direction of the steps."""
_GAP = 1e-9


def knots_of(model: Model) -> Array:
    credit = model.credit
    of_survival = credit.breaks if isinstance(credit, SurvivalProcess) else np.empty(0)
    return np.concatenate([model.rates.curve.breaks, credit.dates, credit.set_dates, of_survival])


class MaturitySlope:
    """Just before `maturity`. It looks back, unless there is more room between the knots ahead."""

    def __init__(self, maturity: float, knots: Array, step: float) -> None:
        at = float(maturity) - _GAP
        behind = min((at - knots[knots < at]).min(initial=np.inf) / 2.5, step)
        ahead = min((knots[knots >= at] - at).min(initial=np.inf) / 2.5, step)
        self.step = float(behind if behind >= ahead else -ahead)
        self.maturities = [at - k * self.step for k in range(3)]

    def of(self, values: Sequence[Any]) -> Any:
        """From the curve's values at `maturities`."""
        return ONE_SIDED @ np.array(values) / self.step
