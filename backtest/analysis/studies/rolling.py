"""The same trade, started every week or month of a recorded history."""

import datetime
import math
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, Literal

import cloudpickle
import pandas as pd

from backtest.analysis.api import with_progress
from backtest.analysis.result import data_of
from backtest.analysis.studies.batch import at_point, checked_plan, summary_of
from backtest.analysis.studies.listed_options import with_listed_options
from backtest.analysis.studies.rolling_report import report_path, write_report
from backtest.analysis.studies.table import distribution_of, labelled_warnings, require_strategies, study_table
from backtest.analysis.studies.windows import Windows, record_of
from backtest.analysis.training import trained_hedges, with_hedges
from backtest.calibration.bootstrap import Miss
from backtest.contracts.contract import Date
from backtest.contracts.imm_dates import add_months
from backtest.engines.marks import CLAIM
from backtest.errors import InputError
from backtest.history.curves import describe_misses
from backtest.history.findings import Finding, OutOfData, messages
from backtest.history.history import History
from backtest.history.recording import Recording
from backtest.markets.credit.stock_linked import StockLinked
from backtest.simulation.clock import run_block
from backtest.simulation.plan import Plan
from backtest.simulation.processes import processes
from backtest.simulation.scenario import Scenario
from backtest.simulation.workers import Pool, connected, packed, worker_count
from backtest.spec import spec

MOST_WINDOWS = 5000
_WINDOWS_WORTH_A_PROCESS = 20
_RISKS = ("daily_volatility", "variance_removed", "largest_drawdown")


@spec
class _Schedule:
    first: Date
    """The first start."""
    last: Date
    """No window is due to start after this day."""
    every: Literal["week", "month"]
    """How often a window starts."""

    def days(self) -> list[datetime.date]:
        if self.last < self.first:
            raise InputError(f"last: {self.last} is before the first start, {self.first}. Give a later date.")
        if self.every == "week":
            count = (self.last - self.first).days // 7 + 1
        else:
            count = 12 * (self.last.year - self.first.year) + self.last.month - self.first.month + 1
        if count > MOST_WINDOWS:
            raise InputError(f"last: gives {count:,} windows, and at most {MOST_WINDOWS:,} are run. Narrow the dates.")
        if self.every == "week":
            return [self.first + datetime.timedelta(weeks=index) for index in range(count)]
        return [day for index in range(count) if (day := add_months(self.first, index)) <= self.last]


@dataclass(frozen=True)
class _Replayed:
    rows: list[dict[str, Any]] = field(default_factory=list)
    why_skipped: str | None = None
    passed: bool = True
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    misses: dict[datetime.date, Miss] = field(default_factory=dict)


def rolling(
    scenario: Scenario,
    first: datetime.date | str | None = None,
    last: datetime.date | str | None = None,
    every: Literal["week", "month"] = "month",
    *,
    workers: int | None = None,
    cluster: Any = None,
    report: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Replay the scenario's trade from many starts. There is a row for each window and strategy.

    Each window has the time to maturity and the moneyness that the trade has on `history.start`. With
    `history.options` it takes the nearest options that are quoted on its own start.
    `attrs["distribution"]` summarises `relative_error`, and `attrs["skipped"]` gives each window left out.

    Args:
        scenario: A replay that runs as it stands.
        first: The first start. By default, `history.start`.
        last: The latest start. By default, the last day on which everything is quoted, before any write-down.
        every: "week" or "month".
        workers: Processes; one by default. With more, a script needs the guard `if __name__ == "__main__":`.
        cluster: As in `run`. The quotes travel with each window.
        report: A file, to which the study is written as one HTML page.
    """
    require_strategies(scenario)
    if scenario.history is None:
        raise InputError("history: is missing, and a rolling backtest replays recorded prices. Give it.")
    worker_count(workers)
    page = None if report is None else report_path(report)
    windows = Windows(plan := checked_plan(scenario))
    latest = min([windows.last_day, *(day - datetime.timedelta(days=1) for day in windows.write_downs.values())])
    days = _Schedule(
        scenario.history.start if first is None else first,  # type: ignore[arg-type]
        max(latest, scenario.history.start) if last is None else last,  # type: ignore[arg-type]
        every,
    ).days()
    replays = _replay_all(windows, days, workers, cluster)
    skipped = [{"start": str(day), "reason": each.why_skipped} for day, each in replays.items() if each.why_skipped]
    if not (done := [each for each in replays.values() if each.rows]):
        raise InputError(f"no window can be run. The first, of {skipped[0]['start']}: {skipped[0]['reason']}")
    rows = [row for each in done for row in each.rows]
    spans = [(each.rows[0]["start"], each.rows[0]["end"]) for each in done]
    misses = dict(sorted((day, miss) for each in done for day, miss in each.misses.items()))
    findings = _distinct([finding for each in done for finding in each.findings])
    notes = [
        *_notes_on_windows(plan, spans, len(skipped)),
        *labelled_warnings([f"the start {start:%Y-%m-%d}" for start, _ in spans], [e.warnings for e in done], "window"),
        *messages(findings),
        *([describe_misses(misses)] if misses else []),
    ]
    more = {"windows": len(done), "disjoint_windows": _disjoint(spans), "skipped": skipped}
    more["event"] = _event(scenario.history, max(end for _, end in spans).date())
    more |= {"unfitted_days": [day.isoformat() for day in misses], "findings": [each.to_dict() for each in findings]}
    distribution = {
        name: distribution_of([row["relative_error"] for row in rows if row["strategy"] == name])
        for name in scenario.strategies
    }
    study = study_table("rolling", rows, all(each.passed for each in done), notes, distribution=distribution, **more)
    if page:
        write_report(study, plan.scenario, every, page)
    return study


def _replay_all(
    windows: Windows, days: list[datetime.date], workers: int | None, cluster: Any
) -> dict[datetime.date, _Replayed]:
    replays, scenarios, plan = {}, {}, windows.plan
    for day in days:
        try:
            scenarios[day] = windows.starting(windows.first_quoted(day))
        except InputError as error:
            replays[day] = _Replayed(why_skipped=str(error))
    margin = (plan.premium - plan.price) / plan.claim.size
    count = min(workers or 1, 1 + len(scenarios) // _WINDOWS_WORTH_A_PROCESS)
    with connected(cluster, workers) as client:
        pool = Pool(count, client, processes(count) if count > 1 and not client else None)
        tasks = (
            (_replay, packed(each), windows.recording, margin)
            if pool.is_remote
            else (_replay, each, windows.recording, margin, pool.stop.is_set)
            for each in scenarios.values()
        )
        with closing(pool.in_order(tasks)) as finished:
            for day in with_progress(scenarios, len(scenarios), "Replaying"):
                with at_point(f"the start {day}"):
                    replays[day] = next(finished)
    for day, replay in replays.items():
        if replay.rows and windows.outruns_data(end := replay.rows[0]["end"].date()):
            last = windows.last_quote(end)
            replays[day] = _Replayed(why_skipped=f"it would end on {end}, after the last quote, {last}.")
    return dict(sorted(replays.items()))


def _replay(
    job: Scenario | bytes, recording: Recording, margin: float, is_stopped: Callable[[], bool] | None = None
) -> _Replayed:
    """`margin` is the premium over the market's price, as a share of the claim's size."""
    plan = None
    try:
        scenario, picks = with_listed_options(cloudpickle.loads(job) if isinstance(job, bytes) else job, recording)
        plan = Plan(scenario, recording)
        plan.premium += margin * plan.claim.size
        plan.source.lists_trades = False
        plan = with_hedges(plan, trained_hedges(plan, with_progress))
        result = summary_of(plan, [run_block(plan, 0, None, is_stopped)])
    except InputError as error:
        # Once a window is under way only its data excuse it. A strategy that fails is not a sample to drop.
        if plan and not error.key.startswith("history."):
            raise
        return _Replayed(why_skipped=error.args[0] if isinstance(error, OutOfData) else str(error))
    run, size = data_of(result).summary, plan.claim.size
    window = {key: pd.Timestamp(run[key]) for key in ("start", "end")}
    record = record_of(plan)
    is_written_down = any(day <= window["end"].date() for day in (record.history.write_down or {}).values())
    shared = {"size": size, "price": plan.price, "sold_at": plan.premium}
    shared["defaulted"] = result.default_rate > 0 or is_written_down
    taken: dict[str, Any] = {}
    for name, pick in picks.items():
        taken |= {f"strike_{name}": pick.strike, f"expiry_{name}": pd.Timestamp(pick.expiry)}
    rows = [
        window
        | {"strategy": name, "error": figures["error"]["mean"], "relative_error": figures["error"]["mean"] / size}
        | {"costs": figures.get("costs", 0.0), **shared, "unfitted_days": len(run["unfitted_days"])}
        | {key: math.nan if figures["performance"][key] is None else figures["performance"][key] for key in _RISKS}
        | taken
        for name, figures in run["strategies"].items()
    ]
    # What is wrong with the data is said once, for all windows together.
    on_data = {*messages(record.findings), *record.later_notes()}
    notes = [note for note in result.warnings if note not in on_data]
    notes += [
        f"history.options: the nearest contract to {name} is far from the scenario's moneyness or tenor."
        for name, pick in picks.items()
        if pick.is_far(record.start)
    ]
    findings = [finding for finding in (*record.findings, *record.later_findings()) if finding.kind != "late-default"]
    return _Replayed(rows, None, result.passed, notes, findings, record.curves.misses if record.curves else {})


def _event(history: History, last: datetime.date) -> str:
    """What the rows that are `defaulted` meet."""
    if not any(day <= last for day in (history.write_down or {}).values()):
        return "default"
    return "default or write-down" if history.default and history.default <= last else "write-down"


def _distinct(findings: list[Finding]) -> list[Finding]:
    """Windows that meet one fault see different stretches of it. The first to meet it speaks for all."""
    kept: list[Finding] = []
    reach: dict[tuple[str, str], datetime.date] = {}
    for finding in sorted(dict.fromkeys(findings), key=lambda finding: finding.day):
        key = finding.series, finding.kind
        if finding.day > reach.get(key, datetime.date.min):
            kept.append(finding)
        reach[key] = max(reach.get(key, datetime.date.min), finding.until or finding.day)
    return kept


def _disjoint(spans: list[tuple[pd.Timestamp, pd.Timestamp]]) -> int:
    """The most windows that can be chosen without overlap."""
    count, free_from = 0, pd.Timestamp.min
    for start, end in sorted(spans, key=lambda span: span[1]):
        if start >= free_from:
            count, free_from = count + 1, end
    return count


def _notes_on_windows(plan: Plan, spans: list[tuple[pd.Timestamp, pd.Timestamp]], skipped: int) -> list[str]:
    notes, market, history = [], plan.scenario.market, plan.scenario.history
    assert history is not None
    if (disjoint := _disjoint(spans)) < len(spans):
        notes.append(
            f"The {len(spans)} windows overlap, so they are not independent: only {disjoint} fit end to end. "
            "No standard error is given, and the tails rest on a few episodes."
        )
    if skipped:
        notes.append(f"{skipped} window(s) were skipped. The study lists each under `skipped`, with the reason.")
    if plan.premium != plan.price:
        margin = (plan.premium - plan.price) / plan.claim.size
        side = "bought" if plan.scenario.claim.bought else "sold"
        notes.append(f"claim.sold_at: each window is {side} at its own price {margin:+.3%} of the claim's size.")
    for name in history.prices:
        what = "the claim" if name == CLAIM else name
        notes.append(f"history.prices.{name}: {what} is a quoted bond, so it keeps its maturity date in every window.")
    is_refitted = isinstance(market.credit, StockLinked) and bool(history.cds or history.hazard_from)
    is_given = market.credit is not None and not is_refitted
    for key, is_curve in (("rate", isinstance(market.rate, tuple)), ("credit", is_given)):
        if is_curve:
            notes.append(f"market.{key}: every window starts on this same curve, whatever the market was on its day.")
    return notes
