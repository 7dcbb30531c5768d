"""What a counterparty could owe over time, without collateral."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.accounting.feed import Feed
from backtest.analysis.studies.table import require_scenario, study_table
from backtest.contracts.book import close_out_of
from backtest.engines.close_out import ByValue, cva
from backtest.errors import InputError
from backtest.markets.credit.process import DEFAULT
from backtest.markets.draws import Draws
from backtest.numerics.arrays import Array
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.user_errors import blaming_own

MOST_PATHS = 2_000_000
_FEW_PATHS = 500


def exposure(scenario: Scenario, level: float = 0.95) -> pd.DataFrame:
    """The holder's exposure to the issuer on each trading date, after that date's payments, in money of that date.

    It is what a default then would leave the issuer owing beyond its collateral. Over the paths on which the issuer
    is alive, `expected` is its mean and `peak` its quantile at `level`. `given_default` weighs those paths by their
    intensity, so it exceeds `expected` under wrong-way risk. `negative` is the mean of what the holder owes.

    Args:
        scenario: Its claim is a book with a `close_out`. Its strategies, any boost and any forced default are set
            aside.
        level: Of the peak exposure.
    """
    require_scenario(scenario)
    if not isinstance(level, float) or not 0 < level < 1:
        raise InputError(f"level: must be between 0 and 1, found {level!r}. Give 0.95 for 95%.")
    if close_out_of(scenario.claim) is None:
        raise InputError(
            "claim.close_out: is missing, and exposure is what a close-out is owed. Make the claim a book with "
            "close_out = { recovery = 0.4 }. Of several such books, give one at a time."
        )
    run = replace(scenario.run, default_boost=1.0, default_at=None, default_name=None)
    plan = Plan(replace(scenario, strategies={}, run=run))
    if plan.paths > MOST_PATHS:
        raise InputError(f"run.paths: exposure takes at most {MOST_PATHS:,}, found {plan.paths:,}. Lower it.")
    rows, notes = [], list(plan.notes)
    with blaming_own(*plan.parts):
        dates = zip(*(_walk(plan, block) for block in range(plan.blocks)), strict=True)
        for time, blocks in zip(plan.grid.tolist(), dates, strict=True):
            rows.append(_row(plan, time, np.hstack(blocks), level))
    if (left := round(rows[-1]["survival"] * plan.paths)) < _FEW_PATHS:
        notes.append(f"Only {left} path(s) survive to the end, so the late figures are rough. Raise run.paths.")
    return study_table("exposure", rows, True, notes, level=level, cva=cva(plan.claim, plan.opening.state))


def _walk(plan: Plan, block: int) -> Iterator[Array]:
    """On each trading date, what is owed and how likely default is, on the block's paths that are still alive."""
    claim, credit, calendar = plan.claim, plan.model.credit, plan.calendar
    assert isinstance(claim, ByValue)
    draws = Draws(plan.size_of(block), plan.scenario.run.seed, block, calendar.dates)
    stepper, feed = plan.model.stepper(draws), Feed(plan.instruments, draws.size, draws.stream("recovery"))
    for date, step in zip(calendar.dates.tolist(), calendar.step_numbers, strict=True):
        if date:
            stepper.advance(date)
        state = feed.on_date(stepper.state).state  # It adds the coupons that have been set.
        if step is None:
            continue
        if not (state := state.take(state.defaults.alive())).size:
            yield np.empty((2, 0))
            continue
        owed, intensity = claim.owed(state, credit.after_default(state, 0)), credit.intensities(state).get(DEFAULT, 0.0)
        yield np.array([np.broadcast_to(each, state.size) for each in (owed, intensity)])


def _row(plan: Plan, time: float, alive: Array, level: float) -> dict[str, Any]:
    (owed, intensity), terms = alive, close_out_of(plan.claim.contract)
    if owed.size < 2:
        raise InputError(f"run.paths: only {owed.size} path(s) survive to {time:.4g}. Raise it, or lower run.horizon.")
    assert terms is not None
    exposed = terms.exposure(owed)
    return {
        "time": time,
        "survival": owed.size / plan.paths,
        "expected": exposed.mean(),
        "se": (exposed - exposed[0]).std(ddof=1) / np.sqrt(owed.size),
        "peak": np.quantile(exposed, level),
        "given_default": np.average(exposed, weights=intensity if intensity.any() else None),
        "negative": np.maximum(-owed, 0.0).mean(),
    }
