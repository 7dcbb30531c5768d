"""The error against the rebalancing frequency, on the same paths."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.analysis.api import run
from backtest.analysis.checks.idle_holdings import held_instruments, largest_holdings
from backtest.analysis.estimate import Estimate
from backtest.analysis.margin import margin_of
from backtest.analysis.result import Result, data_of
from backtest.analysis.studies.batch import checked_plan
from backtest.analysis.studies.paired import errors_and_weights, margins_in
from backtest.analysis.studies.table import few_defaults, listed, require_strategies, study_table
from backtest.engines.marks import CLAIM
from backtest.errors import InputError
from backtest.numerics.arrays import Amount
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import DEFAULT_STEPS, Scenario

MOST_FREQUENCIES = 20
_FEWEST_PATHS, _FEWEST_TRADES = 100, 4
_ROUNDING = 1e-10
"""As a share of the claim's size."""
_FLAT = 0.05
"""At this order, halving the error takes a million times the trades. The slowest true order is a quarter."""
_LEAST_RATIO = 1.1
"""Between the trades of two frequencies. Any closer, and the slope between them is noise."""
ORDER = ("order", "order_low", "order_high", "last_order", "outcome")


def converge(
    scenario: Scenario, every: Iterable[int] | None = None, *, workers: int | None = None, cluster: Any = None
) -> pd.DataFrame:
    """Repeat each strategy at several `every` in one run, and fit RMSE ∝ trades^−order.

    There is a row for each strategy and frequency. `order`, its 95% interval, the `last_order` between the
    two finest frequencies and the `outcome` are the same in all of a strategy's rows. The RMSE is taken about
    the margin on the sale, `attrs["margin"]`, which no amount of trading removes.

    Args:
        scenario: Its `run.steps` is the finest grid.
        every: The steps between trades. By default, up to six divisors of `run.steps`.
        workers: As in `run`.
        cluster: As in `run`.
    """
    require_strategies(scenario)
    if scenario.history:
        raise InputError("history: a replay has one path, which gives no order. Sweep strategies.NAME.every instead.")
    steps = scenario.run.steps or DEFAULT_STEPS
    spacings = _checked(default_spacings(steps) if every is None else every, steps)
    variants = {
        _variant(name, spacing): replace(strategy, every=spacing)
        for name, strategy in scenario.strategies.items()
        for spacing in spacings
    }
    plan = checked_plan(scenario)
    if plan.paths < _FEWEST_PATHS:
        raise InputError(f"run.paths: an order needs at least {_FEWEST_PATHS} paths, found {plan.paths}. Raise it.")
    checked_plan(repeated := replace(scenario, strategies=variants))
    result = run(repeated, workers=workers, cluster=cluster)
    figures, rows, conclusions = result.to_dict()["strategies"], [], {}
    notes = [*result.warnings, *few_defaults(plan, result)]
    margin, margins = margin_of(data_of(result)), margins_in(result)
    rounding = _ROUNDING * max(plan.claim.size, abs(margin))
    accuracy = plan.accuracy * plan.claim.size
    for name in scenario.strategies:
        followed = {CLAIM, *_ever_held(plan, result, _variant(name, spacings[0]))}
        trades = [_trades(plan, spacing, followed) for spacing in spacings]
        fitted = list(range(len(spacings)))
        if trades != [_trades(plan, spacing, set()) for spacing in spacings]:
            fitted = _distinct(trades)
            notes.append(_note_on_occasions(name, [k for index, k in enumerate(spacings) if index not in fitted]))
        sizes = [_rmse(result, _variant(name, spacing), margins) for spacing in spacings]
        fit, conclusions[name] = fit_order([trades[i] for i in fitted], [sizes[i] for i in fitted], rounding)
        if rounding < sizes[0].value <= accuracy:
            conclusions[name] += (
                f" It is within the accuracy of this model's prices, {accuracy:.1g}, and may be theirs."
            )
        for spacing, count, size in zip(spacings, trades, sizes, strict=True):
            own = figures[_variant(name, spacing)]
            rows.append(
                {"strategy": name, "every": spacing, "trades": count, "rmse": size.value, "rmse_se": size.se}
                | {"mean": own["error"]["mean"], "costs": own.get("costs", 0.0), **fit}
            )
    return study_table("converge", rows, result.passed, notes, findings=conclusions, rounding=rounding, margin=margin)


def _rmse(result: Result, strategy: str, margins: Amount) -> Estimate:
    errors, weights = errors_and_weights(result, strategy)
    return Estimate.root_mean_square(errors - margins, weights)


def _ever_held(plan: Plan, result: Result, strategy: str) -> list[str]:
    totals = [block.totals["strategies"][strategy] for block in data_of(result).blocks()]
    return held_instruments(plan, largest_holdings(totals))


def _trades(plan: Plan, spacing: int, followed: set[str]) -> float:
    """The number of equal intervals that would leave a diffusion the same error as the real ones do.

    That error's variance goes with the sum of the intervals' squares. A strategy trades every `spacing` steps,
    and whenever one of the `followed` contracts changes.
    """
    calendar, steps = plan.calendar, [*range(0, plan.steps, spacing), plan.steps]
    occasions = [
        time / plan.horizon * plan.steps if step is None else step
        for time, step, changed in zip(calendar.dates, calendar.step_numbers, calendar.changed, strict=True)
        if changed & followed
    ]
    intervals = np.diff(np.union1d(steps, occasions))
    return float(plan.steps**2 / (intervals**2).sum())


def _distinct(trades: list[float]) -> list[int]:
    """The places of the frequencies that trade clearly less often than all finer ones."""
    kept = [0]
    for index, count in enumerate(trades):
        if count * _LEAST_RATIO <= trades[kept[-1]]:
            kept.append(index)
    return kept


def _note_on_occasions(name: str, left_out: list[int]) -> str:
    note = f"{name} also trades when a contract changes, as at a coupon, and `trades` counts those dates."
    if left_out:
        note += f" The fit leaves out every = {', '.join(map(str, left_out))}, where they set the frequency."
    return note


def _variant(name: str, spacing: int) -> str:
    return f"{name} (every {spacing})"


def default_spacings(steps: int) -> list[int]:
    """Divisors that at least double, so that all intervals are equal; failing three of those, powers of two."""
    spacings = [1]
    for spacing in range(2, steps // _FEWEST_TRADES + 1):
        if steps % spacing == 0 and spacing >= 2 * spacings[-1]:
            spacings.append(spacing)
    if len(spacings) < 3:
        spacings = [2**power for power in range(6) if 2**power <= max(steps // _FEWEST_TRADES, min(steps, 2))]
    return spacings[:6]


def _checked(every: Iterable[int], steps: int) -> list[int]:
    spacings = listed("every", every, MOST_FREQUENCIES)
    for spacing in spacings:
        if type(spacing) is not int or not 1 <= spacing <= steps:
            raise InputError(f"every: must be whole numbers from 1 to run.steps, {steps}, found {spacing!r}.")
    if len(set(spacings)) < 2:
        raise InputError("every: an order needs two frequencies. Give more, such as 1, 2 and 4, and enough run.steps.")
    return sorted(set(spacings))


def fit_order(trades: list[float], sizes: list[Estimate], rounding: float) -> tuple[dict[str, Any], str]:
    """The columns of `ORDER` and a sentence, from the RMSE at each number of trades, finest first."""
    if zero := [f"{count:.4g}" for count, size in zip(trades, sizes, strict=True) if size.value <= rounding]:
        where = "at every frequency" if len(zero) == len(trades) else f"at {', '.join(zero)} trades"
        outcome = "exact" if sizes[0].value <= rounding else "unclear"
        conclusion = f"The error is zero to rounding {where}, so there is no order to fit."
        return dict.fromkeys(ORDER, np.nan) | {"outcome": outcome}, conclusion
    if len(trades) < 2:
        conclusion = "All these frequencies trade about equally often, so there is no order to fit. Raise run.steps."
        return dict.fromkeys(ORDER, np.nan) | {"outcome": "unclear"}, conclusion
    order, last = _slope(trades, sizes), _slope(trades[:2], sizes[:2])
    (low, high), last_high = order.interval(), last.interval()[1]
    fitted = f"{round(order.value, 3) + 0.0:.3f} (95% interval {round(low, 3) + 0.0:.3f} to {round(high, 3) + 0.0:.3f})"
    floor = "The rest is a risk left open, a wrong belief or costs."
    if high < _FLAT:
        outcome, conclusion = "does not fall", f"Trading more often does not remove the error: the order is {fitted}."
    elif low > 0 and last_high < max(order.value / 2, 2 * _FLAT):
        outcome = "levels off"
        conclusion = f"The error levels off: the order is {fitted}, but {last.value:.3f} at the fine end. {floor}"
    elif low > _FLAT:
        outcome, conclusion = "converges", f"The error falls with order {fitted}."
        bend = (last - order).interval()
        if bend[0] > 0.01 or bend[1] < -0.01:
            conclusion += (
                f" The line bends, to an order of {last.value:.3f} at the fine end. Raise run.steps to follow it."
            )
    else:
        outcome, conclusion = "unclear", f"The paths do not show whether the error falls: the order is {fitted}."
    return dict(zip(ORDER, (order.value + 0.0, low, high, last.value + 0.0, outcome), strict=True)), conclusion


def _slope(trades: list[float], sizes: list[Estimate]) -> Estimate:
    """Least squares is linear in the log errors, so the slope inherits their joint sampling error."""
    centred = np.log(trades) - np.log(trades).mean()
    terms = [size.log() * float(-weight) for size, weight in zip(sizes, centred / (centred**2).sum(), strict=True)]
    return sum(terms[1:], terms[0])
