"""Many runs at once, on one set of threads or one Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any, NoReturn, TypeVar

import cloudpickle
from rich.console import Console
from rich.progress import track

from backtest.analysis.result import Result
from backtest.analysis.running import MOST_BYTES_IN_MEMORY
from backtest.analysis.studies.table import require_strategies
from backtest.analysis.summary import summarise
from backtest.errors import InputError
from backtest.simulation.clock import run_block
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.workers import connected, packed, worker_count

T = TypeVar("T")
_PLANS_KEPT = 64
"""A plan may hold large price tables. Past this many, each is made again when its turn comes."""


def in_order(
    tasks: Iterable[tuple[Any, ...]], pool: Executor, workers: int, client: Any, stop: threading.Event
) -> Generator[Any, None, None]:
    """The result of each (function, *arguments), with enough of those after it under way to fill the workers.

    They go to the Dask `client` if there is one. Leaving early, as Ctrl-C does, sets `stop` for those begun.
    """
    waiting, running = iter(tasks), deque[Any]()
    ahead = max(4 * sum(client.nthreads().values()), 16) if client else 2 * workers
    with pool:
        try:
            while True:
                for task in islice(waiting, ahead - len(running)):
                    running.append(client.submit(*task, pure=False) if client else pool.submit(*task))
                if not running:
                    return
                yield running[0].result()
                running.popleft()
        finally:
            stop.set()
            for future in running:
                future.cancel()


def processes(count: int) -> Executor:
    """For work that is all Python, which threads cannot share. Forking is unsafe once threads exist."""
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _leave_terminal_to_parent)


def _leave_terminal_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's process would otherwise wait for ever after its parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def with_progress(items: Iterable[T], total: int, doing: str) -> Iterable[T]:
    if not sys.stderr.isatty():
        return items
    return track(items, doing, total, console=Console(stderr=True), transient=True)


@contextmanager
def at_point(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"at {label}: {error}") from error.__cause__


def checked_plan(scenario: Scenario) -> Plan:
    """A study keeps one run's paths in memory, and has no folder to put them in."""
    require_strategies(scenario)
    plan = Plan(scenario)
    each = 3 + 10 * scenario.run.attribution
    if (needed := 8 * plan.paths * (3 + each * len(scenario.strategies))) > MOST_BYTES_IN_MEMORY:
        raise InputError(
            f"run.paths: {plan.paths:,} paths of {len(scenario.strategies)} strategies take up to "
            f"{needed / 1e9:.0f} GB, and a study keeps at most {MOST_BYTES_IN_MEMORY / 1e9:.0f} GB. Use fewer paths."
        )
    return plan


def summary_of(plan: Plan, blocks: Sequence[Outcome]) -> Result:
    """The figures, checks and warnings of a run, without its paths."""
    return Result(summarise(plan, lambda: blocks), {}, _no_paths, _no_paths)


def _no_paths(*_: Any) -> NoReturn:
    raise RuntimeError("a study keeps no paths")


def run_all(scenarios: Sequence[Scenario], labels: Sequence[str], workers: int | None, cluster: Any) -> list[Result]:
    """Check every scenario, then run them. Their blocks form one queue, so small runs go side by side."""
    threads, stop = worker_count(workers), threading.Event()

    @lru_cache(_PLANS_KEPT)
    def plan_of(index: int) -> Plan:
        with at_point(labels[index]):
            return checked_plan(scenarios[index])

    counts = [plan_of(index).blocks for index in range(len(scenarios))]
    started: deque[Plan] = deque()

    def tasks(client: Any) -> Iterator[tuple[Any, ...]]:
        for index, count in enumerate(counts):
            started.append(plan := plan_of(index))
            job = packed(plan.scenario) if client else None
            for block in range(count):
                yield (_run_sent, job, block) if client else (run_block, plan, block, None, stop)

    results = []
    # A replay reads files that other machines may lack.
    with (
        connected(None if any(scenario.history for scenario in scenarios) else cluster, workers) as client,
        closing(in_order(tasks(client), ThreadPoolExecutor(threads), threads, client, stop)) as outcomes,
    ):
        for label, count in with_progress(zip(labels, counts, strict=True), len(counts), "Hedging"):
            with at_point(label):
                blocks = list(islice(outcomes, count))
                results.append(summary_of(started.popleft(), blocks))
    return results


@lru_cache(maxsize=4)
def _received(job: bytes) -> Plan:
    return Plan(cloudpickle.loads(job))


def _run_sent(job: bytes, block: int) -> Outcome:
    return run_block(_received(job), block)
