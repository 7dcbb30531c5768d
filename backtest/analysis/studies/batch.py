"""Many runs at once, on this machine's workers or one Dask cluster."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, NoReturn

from backtest.analysis.api import forkable, require_room, with_progress
from backtest.analysis.result import Result
from backtest.analysis.studies.table import require_strategies
from backtest.analysis.summary import summarise
from backtest.analysis.training import Hedges, require_trainable, trained_hedges, with_hedges
from backtest.errors import ClusterError, InputError
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.training.optimal import Optimal
from backtest.simulation.workers import Pool, Task, connected, worker_count

_PLANS_KEPT = 64
"""A plan may hold large price tables. Past this many, each is made again when its turn comes."""


@contextmanager
def at_point(label: str) -> Iterator[None]:
    try:
        yield
    except ClusterError:  # No point is to blame.
        raise
    except InputError as error:
        raise InputError(f"at {label}: {error}") from error.__cause__


def checked_plan(scenario: Scenario) -> Plan:
    """A study keeps one run's paths in memory, and has no folder to put them in."""
    require_strategies(scenario)
    plan = Plan(scenario)
    require_trainable(plan)
    require_room(plan, "Use fewer paths.")
    return plan


def summary_of(plan: Plan, blocks: Sequence[Outcome]) -> Result:
    """The figures, checks and warnings of a run, without its paths."""
    return Result(summarise(plan, lambda: blocks), {}, _no_paths, _no_paths)


def _no_paths(*_: object) -> NoReturn:
    raise RuntimeError("a study keeps no paths")


def run_all(scenarios: Sequence[Scenario], labels: Sequence[str], workers: int | None, cluster: Any) -> list[Result]:
    """Check every scenario, then run them. Their blocks form one queue, so small runs go side by side."""
    threads = worker_count(workers)

    @lru_cache(_PLANS_KEPT)
    def plan_of(index: int) -> Plan:
        with at_point(labels[index]):
            return checked_plan(scenarios[index])

    counts = [plan_of(index).blocks for index in range(len(scenarios))]
    trains = [any(isinstance(each, Optimal) for each in scenario.strategies.values()) for scenario in scenarios]
    known: Hedges = {}
    hedges = []
    for index, label in enumerate(labels):
        with at_point(label):
            hedges.append(trained_hedges(plan_of(index), with_progress, known) if trains[index] else {})

    def trained_plan(index: int) -> Plan:
        return with_hedges(plan_of(index), hedges[index])

    # Forked workers need their plans beforehand.
    kept = [trained_plan(index) for index in range(len(scenarios))] if len(scenarios) <= _PLANS_KEPT else []
    started: deque[Plan] = deque()

    def tasks(pool: Pool) -> Iterator[Task]:
        for index, count in enumerate(counts):
            started.append(plan := kept[index] if kept else trained_plan(index))
            yield from pool.block_tasks(plan, range(count))

    results = []
    # A replay reads files that other machines may lack.
    with (
        connected(None if any(scenario.history for scenario in scenarios) else cluster, workers) as client,
        closing((pool := Pool(threads, client, to_fork=forkable(kept))).in_order(tasks(pool))) as outcomes,
    ):
        for label, count in with_progress(zip(labels, counts, strict=True), len(counts), "Hedging"):
            with at_point(label):
                blocks = list(islice(outcomes, count))
                results.append(summary_of(started.popleft(), blocks))
    return results
