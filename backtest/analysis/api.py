"""Run a backtest, or price its claim."""

import copy
import dataclasses
import json
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

from backtest.accounting.attribution import PARTS
from backtest.analysis.convertible_figures import convertible_figures
from backtest.analysis.description import describe, fingerprint, has_own_code
from backtest.analysis.in_memory import InMemory
from backtest.analysis.result import Result
from backtest.analysis.store import EXAMPLE, REPORT, RESUME_ADVICE, SUMMARY, Store, write_whole
from backtest.analysis.summary import summarise
from backtest.analysis.training import are_hedges_of, require_trainable, trained_hedges, with_hedges
from backtest.contracts.contract import Contract
from backtest.engines.close_out import cva
from backtest.engines.greeks import BY_TENOR, GREEKS, defined_greeks
from backtest.engines.marks import CLAIM
from backtest.errors import ClusterError, InputError, suggest
from backtest.markets.market import Market
from backtest.simulation.clock import run_block
from backtest.simulation.hedger import opening_holdings
from backtest.simulation.path_log import PathLog
from backtest.simulation.plan import BLOCK_SIZE, Plan
from backtest.simulation.scenario import Run, Scenario
from backtest.simulation.workers import Pool, connected, worker_count

if TYPE_CHECKING:
    import pandas as pd

MOST_BYTES_IN_MEMORY = 4e9
T = TypeVar("T")


def scenario_from(market: Market | Scenario, claim: Contract | None, keys: dict[str, Any]) -> Scenario:
    """From a scenario, or a market and a claim, with any keys of `Scenario` and of `Run` on top."""
    of_run, of_scenario = ([field.name for field in dataclasses.fields(cls)] for cls in (Run, Scenario))
    for key in keys:
        if key not in (*of_run, *of_scenario):
            raise InputError(f"{key}: unknown argument. {suggest(key, [*of_run, *of_scenario])}")
    tables: dict[str, Any] = {key: value for key, value in keys.items() if key not in of_run} | (
        {} if claim is None else {"claim": claim}
    )
    scenario = dataclasses.replace(market, **tables) if isinstance(market, Scenario) else Scenario(market, **tables)
    run = dataclasses.replace(scenario.run, **{key: keys[key] for key in keys if key in of_run})
    return dataclasses.replace(scenario, run=run)


def run(
    market: Market | Scenario,
    claim: Contract | None = None,
    *,
    workers: int | None = None,
    cluster: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    **keys: Any,
) -> Result:
    """Sell or own `claim` in `market`, hedge it with each strategy on the same paths, and measure what is left.

    Args:
        market: The market, or a whole `Scenario`.
        claim: What is sold, or `bought`.
        workers: How many blocks of paths run at once, by default one for each core. The results do not depend on it.
        cluster: A `dask.distributed` client or cluster, a scheduler's address, or "local".
        out: A folder for the saved run and its report. Blocks then go to disk instead of memory.
        resume: Complete the run that `out` holds.
        overwrite: Replace the run that `out` holds.
        progress: Show a progress bar; by default, only on a terminal.
        **keys: `instruments`, `strategies`, `costs`, `history` and `title` as in `Scenario`, and
            `paths`, `steps`, `seed` and the other keys of `Run`.
    """
    threads, plan = worker_count(workers), Plan(scenario_from(market, claim, keys))
    _require_runnable(plan, out, resume, overwrite)
    tables, store = describe(plan.scenario), None if out is None else Store(out)
    kept = store or InMemory()
    # A replay has one block, and reads files that other machines may lack.
    with connected(cluster if plan.source.is_self_contained else None, workers) as client:
        done = store.begin(tables, fingerprint(plan.scenario), plan.blocks, resume, overwrite) if store else set()
        plan, done = _with_hedges(plan, store, done, resume, progress)
        missing = [block for block in range(plan.blocks) if block not in done or not plan.source.is_self_contained]
        try:
            pool = Pool(threads, client, to_fork=forkable([plan]))
            with closing(pool.as_finished(pool.block_tasks(plan, missing))) as finished:
                for place, future in with_progress(finished, len(missing), "Hedging", progress):
                    kept.write_block(missing[place], future.result())
        except ClusterError as error:
            if store is None:
                raise
            raise ClusterError(f"{error} {RESUME_ADVICE}") from error.__cause__
    result = Result(summarise(plan, kept.blocks), tables, kept.blocks, _logger(plan), plan.hedges)
    if store:
        write_whole(store.folder / EXAMPLE, result.path().to_parquet)
        store.write_text(SUMMARY, json.dumps(result.to_dict(), indent=2, allow_nan=False))
        result.report(store.folder / REPORT)
    return result


def forkable(plans: Iterable[Plan]) -> list[Plan]:
    """A replay, and the user's own code, may take notes as they run. Those of another process would be lost."""
    return [plan for plan in plans if plan.source.is_self_contained and not has_own_code(plan.scenario)]


def _with_hedges(
    plan: Plan, store: Store | None, done: set[int], resume: bool, progress: bool | None
) -> tuple[Plan, set[int]]:
    """The plan with its optimal strategies trained, and those of the blocks `done` that were run with the same."""
    if store and resume:
        with suppress(InputError):
            if are_hedges_of(plan, saved := store.read_hedges()):
                return with_hedges(plan, saved), done
    hedges = trained_hedges(plan, partial(with_progress, wanted=progress))
    if store and hedges:
        store.write_hedges(hedges)
    return with_hedges(plan, hedges), set() if hedges else done


def _require_runnable(plan: Plan, out: Any, resume: bool, overwrite: bool) -> None:
    require_trainable(plan)
    if not plan.scenario.strategies:
        raise InputError(
            'strategies: there are none. Add [strategies.unhedged] with type = "none", or in Python pass '
            'strategies={"unhedged": Unhedged()}.'
        )
    if (resume or overwrite) and out is None:
        raise InputError("--resume and --overwrite apply to a run's folder. Give it with --out.")
    if resume and overwrite:
        raise InputError("--resume keeps a run and --overwrite replaces it. Give only one.")
    if out is None:
        require_room(plan, "Give --out to put them on disk.")


def require_room(plan: Plan, remedy: str) -> None:
    scenario = plan.scenario
    each = 1  # The columns of one strategy.
    if scenario.costs:
        each += 2
    if any(plan.beliefs.values()):
        each += 2
    if scenario.run.attribution:
        each += len(PARTS)
    if (needed := 8 * plan.paths * (3 + each * len(scenario.strategies))) > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"run.paths: the results of {plan.paths:,} paths take {needed / 1e9:.1f} GB, and at most "
            f"{MOST_BYTES_IN_MEMORY / 1e9:.0f} GB are kept in memory. {remedy}"
        )


def _logger(plan: Plan) -> Callable[[int], "pd.DataFrame"]:
    plan = copy.copy(plan)
    plan.scenario = plan.scenario.with_values({"run.attribution": False})  # It takes time, and is not in the log.

    @lru_cache(maxsize=8)
    def log_of(index: int) -> "pd.DataFrame":
        block, path = divmod(index, BLOCK_SIZE)
        run_block(plan, block, log := PathLog(plan, path))
        return log.table()

    return log_of


def with_progress(items: Iterable[T], total: int, doing: str, wanted: bool | None = None) -> Iterable[T]:
    """By default there is a bar only on a terminal."""
    if not (sys.stderr.isatty() if wanted is None else wanted):
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, doing, total, console=Console(stderr=True), transient=True)


def price(market: Market | Scenario, claim: Contract | None = None, **keys: Any) -> dict[str, Any]:
    """The claim's `price`, `slopes`, `jumps` and `greeks` today; `par_spread` for a swap, `positions` for a book.

    A book with a `close_out` also has its `cva`. A convertible has its `parity`, `bond_floor` and `premium`, and with
    a quote or a `sold_at` its `implied_volatility` and `implied_hazard`.
    The same follow for each of the `instruments`, then each strategy's `initial_holdings`.
    The arguments are those of `run`. An optimal strategy is trained first.
    """
    plan = Plan(scenario_from(market, claim, keys))
    plan = with_hedges(plan, trained_hedges(plan, with_progress))
    marks, written = plan.opening, {CLAIM: plan.scenario.claim, **plan.scenario.instruments}

    def figures(name: str) -> dict[str, Any]:
        risk = marks.risk(name)
        slopes = {factor: float(risk.slopes[factor][0]) for factor in plan.model.factors}
        jumps = {event: float(risk.jumps[event][0]) + 0.0 for event in plan.model.events}
        found: dict[str, Any] = {"price": float(marks.price(name)[0]), "slopes": slopes, "jumps": jumps}
        found["greeks"] = defined_greeks(marks, name, (*GREEKS, BY_TENOR))
        if (adjustment := cva(marks.valuations[name], marks.state)) is not None:
            found["cva"] = adjustment
        found |= convertible_figures(name, marks.valuations[name], marks.state, written[name].sold_at, plan.notes)
        at_par = [key for key in ("par_spread", "par_rate") if hasattr(written[name], key)]
        return found | {key: getattr(written[name], key)(plan.context) for key in at_par}

    return figures(CLAIM) | {
        **({"positions": plan.positions.today()} if plan.positions else {}),
        "instruments": {name: figures(name) for name in plan.scenario.instruments},
        "strategies": {name: {"initial_holdings": opening_holdings(plan, name)} for name in plan.scenario.strategies},
        "notes": plan.notes,
    }
