"""Holdings that match the claim's risks: one small linear system on each path.

A portfolio replicates a claim when its slope to every factor and its jump at every event equal the
claim's. Partial hedges solve the same system for some of the risks, or with other weights.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backtest.engines.greeks import Greeks
from backtest.engines.marks import CLAIM, Marks
from backtest.errors import InputError
from backtest.numerics.arrays import Amount, Array
from backtest.numerics.bounded import bounded_least_squares
from backtest.numerics.linear import MOST_ENTRIES, least_squares

Limits = Mapping[str, tuple[float, float]]
"""The lowest and highest units of an instrument."""

_LEAST_INTENSITY = 1e-6
_UNLIMITED = (-np.inf, np.inf)


class Goal(NamedTuple):
    """To leave the least risk in a portfolio that holds `claim_units` of the claim."""

    claim_units: float
    limits: Limits


SOLD = Goal(-1.0, {})

_GREEK_SIZES = {"vega": 10.0, "cs01": 100.0, "dv01": 100.0, "jump_to_default": 1.0}
"""A rough year's move, in each one's own unit."""
MATCHED_GREEKS = ("delta", "gamma", *_GREEK_SIZES)


def exposures(marks: Marks, name: str, risks: Sequence[str]) -> list[Array]:
    """An instrument's slope to each factor, jump at each event and greek among `risks`."""
    found = []
    for risk in risks:
        if risk in marks.model.factors:
            found.append(marks.priced(name).slopes[risk])
        elif risk in marks.model.events:
            found.append(marks.risk(name).jumps[risk])
        else:
            found.append(Greeks(marks, name)[risk])
    return found


def sizes_of(marks: Marks, risks: Sequence[str]) -> list[Amount]:
    """Weights that put each risk in money."""
    sizes: list[Amount] = []
    for risk in risks:
        if risk in marks.model.factors:
            sizes.append(marks.model.factors[risk].typical_move_in(marks.state))
        elif risk in ("delta", "gamma") and marks.model.stock:
            sizes.append(marks.state.stock if risk == "delta" else 0.1 * marks.state.stock**2)
        else:
            sizes.append(_GREEK_SIZES.get(risk, 1.0))
    return sizes


def match(marks: Marks, names: Sequence[str], risks: Sequence[str], goal: Goal = SOLD) -> Array:
    """The holdings, shape (names, n), that leave the least of these risks."""
    weights = sizes_of(marks, risks)
    if _holds_nothing(marks, names, goal):
        return np.zeros((len(names), marks.state.size))
    return _solve(marks, names, [exposures(marks, name, risks) for name in (*names, CLAIM)], weights, goal)


def least_variance(marks: Marks, names: Sequence[str], step: float, goal: Goal) -> Array:
    """The holdings that leave the least variance over the next `step` years, under the pricing measure."""
    model, state = marks.model, marks.state
    volatilities = [factor.volatility_in(state) for factor in model.factors.values()]
    likelihoods = model.credit.likelihoods(state, step)
    # The floor makes it still hedge a remote jump where that adds no other risk.
    of_jumps = [np.sqrt(np.maximum(likelihoods[event], _LEAST_INTENSITY)) for event in model.events]
    if _holds_nothing(marks, names, goal):
        return np.zeros((len(names), state.size))
    risks = [*model.factors, *model.events]
    columns = [[*exposures(marks, name, risks), *marks.stock_jumps(name)] for name in (*names, CLAIM)]
    if model.stock and model.stock.jumps:
        of_jumps += [np.sqrt(rate) for rate in model.stock.jumps.rates]
    if model.correlations.are_independent:
        return _solve(marks, names, columns, [*volatilities, *of_jumps], goal)
    # Variances add only over independent shocks, so the slopes are turned into exposures to those.
    count = len(volatilities)
    for column in columns:
        moves = [slope * volatility for slope, volatility in zip(column[:count], volatilities, strict=True)]
        column[:count] = [_combined(moves, loadings) for loadings in model.correlations.loadings.T]
    return _solve(marks, names, columns, [*[1.0] * count, *of_jumps], goal)


def _combined(moves: Sequence[Array], loadings: Array) -> Array:
    return np.asarray(sum(loading * move for move, loading in zip(moves, loadings, strict=True) if loading))


def _holds_nothing(marks: Marks, names: Sequence[str], goal: Goal) -> bool:
    ranges = [goal.limits.get(name, _UNLIMITED) for name in names]
    return marks.is_over(CLAIM) and all(lowest <= 0 <= highest for lowest, highest in ranges)


def _solve(
    marks: Marks, names: Sequence[str], columns: list[list[Array]], weights: Sequence[Amount], goal: Goal
) -> Array:
    """The best holdings within the limits. Cutting one alone would leave the others offsetting what is not there."""
    most = MOST_ENTRIES // max(len(weights), 1) - 1
    if len(names) > most:
        raise InputError(f"using: has {len(names)} instruments, and this market takes at most {most}. Use fewer.")
    sizes = np.array([marks.valuations[name].size for name in (*names, CLAIM)], dtype=float)
    ranges = [goal.limits.get(name, _UNLIMITED) for name in names]
    if goal.claim_units != -1:
        columns[-1] = [-goal.claim_units * exposure for exposure in columns[-1]]
    if all(each == _UNLIMITED for each in ranges):
        return least_squares(columns, weights, sizes, marks.state.size)
    return bounded_least_squares(columns, weights, sizes, marks.state.size, np.array(ranges))
