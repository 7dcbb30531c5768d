"""The figures of a run as one JSON document: what `--json` prints and `summary.json` holds."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from backtest.accounting.attribution import DIVIDENDS, PARTS, RATES, STOCK_JUMPS
from backtest.analysis.checks import run_checks as checks
from backtest.analysis.checks.gains import Gain, unseen_value
from backtest.analysis.checks.idle_holdings import idle_notes, largest_holdings
from backtest.analysis.objective import LossEstimate, missed_events, objective_figures, sample_of, shaky_notes
from backtest.analysis.performance import backtest_figures
from backtest.analysis.statistics import Statistics
from backtest.contracts.rights import ENDINGS
from backtest.engines.marks import CLAIM
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan

Blocks = Callable[[], Iterable[Outcome]]
"""Gives a run's blocks in order, as often as it is called."""

CONDITIONS = ("error", "error_given_default", "error_given_survival")
_MEANS = ("costs", "funding", "cash_injected", "cash_withdrawn")
_PORTFOLIO = "the portfolio"


def summarise(plan: Plan, blocks: Blocks) -> dict[str, Any]:
    names = list(plan.scenario.strategies)
    statistics = {(name, condition): Statistics() for name in names for condition in CONDITIONS}
    losses = {name: LossEstimate(plan.loss) for name in names}
    moments: dict[str, Array] = {}
    totals, example, endings = [], None, np.zeros(len(ENDINGS))
    for index, block in enumerate(blocks()):
        totals.append(block.totals)
        for key, errors, weights in _samples(block, names):
            statistics[key].count(errors, weights)
        for name, estimate in losses.items():
            estimate.count(*sample_of(plan.loss, block, name, plan.margins_on(block.columns)))
        for column, values in block.columns.items():
            if ":" in column and not column.startswith("error:"):
                weighted = values * block.columns.get("weight", 1.0)
                moments[column] = moments.get(column, 0.0) + np.array([weighted.sum(), (weighted * values).sum()])
        if "ending" in block.columns:
            endings += np.bincount(block.columns["ending"].astype(int), block.columns.get("weight"), len(ENDINGS))
        if index == 0:
            example = _example_path(block, names, plan.horizon)
    for block in blocks():
        for key, errors, weights in _samples(block, names):
            statistics[key].spread(errors, weights)
        for name, estimate in losses.items():
            estimate.spread(*sample_of(plan.loss, block, name, plan.margins_on(block.columns)))

    everything, defaulted = statistics[names[0], "error"], statistics[names[0], "error_given_default"]
    if plan.drops_early_defaults and not everything.weight:
        raise InputError("run.default_at: the firm has defaulted before then on every path. Give an earlier time.")
    if not everything.weight_squares > 0:
        raise InputError("run.default_boost: it is so high that every path's weight is zero. Lower it.")
    weight, effective = float(everything.weight), float(everything.weight**2 / everything.weight_squares)
    by_name = np.sum([block["defaults"] for block in totals], axis=0).tolist()
    unsampled, missed = checks.why_not_sampled(plan, by_name), missed_events(plan, defaulted.paths, by_name)
    unpriced = unsampled or checks.why_not_priced(plan)
    gains = {name: Gain.of([block["gains"][name] for block in totals]) for name in plan.instruments.index}
    unseen = dict.fromkeys(gains, 0.0)
    if not unsampled:
        unseen = {name: unseen_value(plan, name, gain, effective, not unpriced) for name, gain in gains.items()}
    run_checks = {"martingale": checks.martingale(plan, gains, 0.0, unseen, unpriced)}
    if plan.scenario.run.default_boost != 1:
        run_checks["weights"] = checks.weights(plan.paths, weight, effective)
        run_checks["default_rate"] = checks.default_rate(plan, everything, defaulted)

    strategies, held = {}, {}
    for name in names:
        own = [block["strategies"][name] for block in totals]
        figures = {condition: statistics[name, condition].figures() for condition in CONDITIONS}
        held[name] = largest_holdings(own)
        at_stake = unseen[CLAIM] + sum(units * unseen[instrument] for instrument, units in held[name].items())
        portfolio = {_PORTFOLIO: Gain.of([block["gain"] for block in own])}
        strategies[name] = {
            "initial_holdings": own[0]["initial_holdings"],
            "initial_cash": own[0]["initial_cash"],
            **figures,
            "objective": objective_figures(plan, losses[name], missed),
            **_amounts(name, {column: sums / weight for column, sums in moments.items()}),
            "over_time": _over_time(totals[0]["times"], np.sum([block["over_time"] for block in own], axis=0) / weight),
            "checks": {
                "self_financing": checks.self_financing(float(np.max([block["worst_gap"] for block in own]))),
                "admissible": checks.admissible(plan, min(block["lowest_wealth"] for block in own)),
                "martingale": checks.martingale(plan, portfolio, plan.margin, {_PORTFOLIO: at_stake}, unpriced),
                "no_free_lunch": checks.no_free_lunch(plan, figures["error"], at_stake, unsampled),
            },
        }
        if trial := plan.hedges.get(name, {}).get("trial"):
            strategies[name]["checks"]["training"] = trial
    remarks = _remarks(plan)
    if plan.scenario.run.objective is not None:
        remarks = {"objective": plan.loss.words} | remarks
        remarks["notes"] += [*shaky_notes(plan, losses), *missed]
    if "diary" in totals[0]:
        shared, own_figures = backtest_figures(plan, totals[0]["diary"])
        remarks, strategies = shared | remarks, {name: strategies[name] | own_figures[name] for name in names}
    if endings.any():
        remarks = {"endings": dict(zip(ENDINGS, (endings / endings.sum()).tolist(), strict=True))} | remarks
    if plan.scenario.claim.bought:
        remarks = {"bought": True} | remarks
    if all("positions" in block for block in totals):
        remarks = {"positions": _positions(plan, [block["positions"] for block in totals], weight)} | remarks
    remarks["notes"] += idle_notes(plan, held)
    return {
        "title": plan.scenario.title,
        "price": plan.price,
        "sold_at": plan.premium,
        "paths": plan.paths,
        "effective_paths": effective,
        "steps": plan.steps,
        "horizon": plan.horizon,
        "default_rate": float(defaulted.weight / weight),
        "example_path": example,
        "strategies": strategies,
        "checks": run_checks,
        **remarks,
    }


def _samples(block: Outcome, names: list[str]) -> Iterator[tuple[tuple[str, str], Array, Array]]:
    survived = np.isnan(block.columns["default_time"])
    weights = block.columns.get("weight", np.ones(survived.size))
    selections: list[Any] = [slice(None), ~survived, survived]
    if not weights.all():
        selections = [weights > 0, ~survived & (weights > 0), survived & (weights > 0)]
    for condition, chosen in zip(CONDITIONS, selections, strict=True):
        for name in names:
            yield (name, condition), block.columns[f"error:{name}"][chosen], weights[chosen]


def _example_path(block: Outcome, names: list[str], horizon: float) -> int:
    """A path of the first block that shows a default well: in mid-run, with a large error but not the largest."""
    distance = np.nan_to_num(abs(block.columns["default_time"] / horizon - 0.5), nan=np.inf)
    if "end_time" in block.columns:  # A default after an exercise shows nothing.
        distance[block.columns["end_time"] < block.columns["default_time"]] = np.inf
    distance = np.where(block.columns.get("weight", 1.0) > 0, distance, np.inf)
    candidates = np.flatnonzero(distance <= max(distance.min(), 0.3))
    sizes = sum(abs(block.columns[f"error:{name}"][candidates]) for name in names)
    return int(candidates[np.argsort(sizes, kind="stable")[int(0.9 * candidates.size)]])


def _amounts(name: str, moments: dict[str, Array]) -> dict[str, Any]:
    amounts: dict[str, Any] = {
        what: float(moments[f"{what}:{name}"][0]) for what in _MEANS if f"{what}:{name}" in moments
    }
    if f"from_costs:{name}" in moments:
        columns = {part: f"from_{part}:{name}" for part in (*PARTS[:-1], DIVIDENDS, RATES, STOCK_JUMPS, PARTS[-1])}
        parts = {part: moments[column] for part, column in columns.items() if column in moments}
        amounts["attribution"] = {
            part: {"mean": float(mean) + 0.0, "rms": float(np.sqrt(square))} for part, (mean, square) in parts.items()
        }
    return amounts


def _over_time(times: list[float], moments: Array) -> dict[str, list[float]]:
    mean, square = moments.T
    return {"time": times, "mean": mean.tolist(), "std": np.sqrt(np.maximum(square - mean**2, 0.0)).tolist()}


def _positions(plan: Plan, blocks: list[dict[str, list[float]]], weight: float) -> dict[str, Any]:
    assert plan.positions is not None
    table = plan.positions.today()
    for name, figures in table.items():
        mean, square = np.sum([block[name] for block in blocks], axis=0) / weight
        figures["pnl"] = float(mean)
        if plan.paths > 1:
            figures["pnl_std"] = float(np.sqrt(max(square - mean**2, 0.0)))
    return table


def _remarks(plan: Plan) -> dict[str, Any]:
    remarks = plan.source.summary(plan.horizon)
    later = remarks.pop("notes")
    return remarks | {"notes": [*dict.fromkeys(plan.notes), *later]}
