"""Hull and White's speed and volatility, from how much zero rates of each tenor have moved.

A zero rate of tenor s has the volatility σ·B(s)/s, with B(s) = (1 − e^(−speed·s))/speed. The drift plays no part, so
the market price of risk is not needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve

if TYPE_CHECKING:
    import pandas as pd

FEWEST_MOVES = 20
_STRETCHES = 20
_FASTEST = 10.0
_POOR_FIT, _POOR_SHARE = 0.1, 0.9


@dataclass(frozen=True, eq=False)
class ShortRateFit:
    """`speed` and `volatility` are the keys of `market.short_rate`."""

    speed: float
    volatility: float
    speed_se: float
    """Standard errors, from leaving out each of 20 stretches of the history in turn."""
    volatility_se: float
    explained: float
    """The share of the variance of the zero rates' moves that lies along the model's one factor."""
    moves: int
    errors: "pd.DataFrame"
    """For each `tenor`: the `observed` and `fitted` volatility of its zero rate, and the `error`."""
    notes: tuple[str, ...]


def surprise(earlier: RateCurve, later: RateCurve, years: float, tenors: Array) -> Array:
    """Each zero rate, less the forward rate that the curve had for it so many `years` earlier."""
    return np.asarray((later.integral(tenors) - earlier.integral(tenors + years) + earlier.integral(years)) / tenors)


def fit_moves(moves: Array, years: Array, tenors: Array, notes: Sequence[str]) -> ShortRateFit:
    """`moves` has a row of surprises for each span of `years`, and a column for each tenor."""
    import pandas as pd

    stretches = np.array_split(np.arange(len(moves)), _STRETCHES)
    samples = [np.arange(len(moves)), *(np.delete(np.arange(len(moves)), left_out) for left_out in stretches)]
    observed = np.array([np.sqrt((moves[kept] ** 2).sum(axis=0) / years[kept].sum()) for kept in samples])
    observed = np.maximum(observed, 1e-12)
    (speed, volatility), *others = (_fit(each, tenors, years) for each in observed)
    speed_se, volatility_se = np.sqrt((_STRETCHES - 1) * np.var(others, axis=0))
    fitted = volatility * _shape(speed, tenors, years)
    explained = float(((moves @ fitted) ** 2).sum() / (fitted @ fitted) / (moves**2).sum())
    said = list(notes)
    if not speed:
        said.append("Long rates moved as much as short ones, or more, so the speed is at its lowest, zero.")
        said.append("At that bound its standard error says nothing.")
    if (worst := abs(fitted / observed[0] - 1).max()) > _POOR_FIT or explained < _POOR_SHARE:
        said.append(
            f"One factor fits these curves poorly: it explains {explained:.0%} of their moves, and misses a tenor's "
            f"volatility by up to {worst:.0%}. Fit only the tenors that you hedge."
        )
    errors = pd.DataFrame({"tenor": tenors, "observed": observed[0], "fitted": fitted, "error": fitted - observed[0]})
    figures = float(speed), float(volatility), float(speed_se), float(volatility_se), explained
    return ShortRateFit(*figures, len(moves), errors, tuple(said))


def _shape(speed: float, tenors: Array, years: Array) -> Array:
    """The measured volatilities for σ = 1. Over a long span some of a move has faded already."""
    from scipy.special import exprel

    return np.asarray(exprel(-speed * tenors) * np.sqrt((years * exprel(-2 * speed * years)).sum() / years.sum()))


def _fit(observed: Array, tenors: Array, years: Array) -> tuple[float, float]:
    """By least squares on the log of the volatilities, in which σ is only the mean."""
    from scipy.optimize import minimize_scalar

    def gaps(speed: float) -> Array:
        return np.asarray(np.log(observed / _shape(speed, tenors, years)))

    found = minimize_scalar(lambda speed: gaps(speed).var(), bounds=(0.0, _FASTEST), options={"xatol": 1e-9})
    speed = float(found.x) if found.fun < gaps(0.0).var() else 0.0
    return speed, float(np.exp(gaps(speed).mean()))
