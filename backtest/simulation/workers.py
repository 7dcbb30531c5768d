"""Blocks on this machine, or on a Dask cluster. A block's numbers depend on the seed and its index alone."""

import os
import sys
import threading
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

from backtest.errors import ClusterError, InputError
from backtest.origin import is_installed
from backtest.simulation.clock import run_block
from backtest.simulation.forks import forks_for
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.processes import GUARD_ADVICE
from backtest.simulation.scenario import Scenario

if TYPE_CHECKING:
    from backtest.simulation.cluster import ClusterExecutor

MOST_WORKERS = 256
Task = tuple[Any, ...]
"""A function, then its arguments."""


def worker_count(workers: int | None) -> int:
    if workers is None:
        return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
    if not isinstance(workers, int) or not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers: must be a whole number from 1 to {MOST_WORKERS}, found {workers!r}.")
    return workers


class Pool:
    """Threads, processes or a Dask cluster, behind one queue."""

    def __init__(
        self, workers: int, client: Any = None, executor: Executor | None = None, to_fork: Sequence[Plan] = ()
    ) -> None:
        """The blocks of the plans `to_fork` may be run in copies of this process."""
        self.is_remote = client is not None or executor is not None
        self.stop = threading.Event()
        self.forks = None if self.is_remote else forks_for(to_fork, workers)
        self.cluster: ClusterExecutor | None = None
        if client is not None:
            from backtest.simulation import cluster

            self.cluster = cluster.ClusterExecutor(client)
        self.executor = self.cluster or executor or ThreadPoolExecutor(workers)
        self.ahead = max(4 * self.cluster.threads(), 16) if self.cluster else 2 * workers

    def block_tasks(self, plan: Plan, blocks: Iterable[int]) -> Iterator[Task]:
        """Dask runs a block again if its worker dies, and the block comes out the same."""
        if self.is_remote:
            job = packed(plan.scenario)
            return ((_run_packed, job, block) for block in blocks)
        if self.forks and plan in self.forks.plans:
            return ((self.forks.run_block, plan, block, self.stop.is_set) for block in blocks)
        return ((run_block, plan, block, None, self.stop.is_set) for block in blocks)

    def as_finished(self, tasks: Iterable[Task]) -> Generator[tuple[int, "Future[Any]"], None, None]:
        """Each task's place and future. Leaving early, as Ctrl-C does, stops blocks at their next date."""
        waiting, in_flight = enumerate(tasks), dict["Future[Any]", int]()
        try:
            while True:
                for place, task in islice(waiting, self.ahead - len(in_flight)):
                    in_flight[self.executor.submit(*task)] = place
                if not in_flight:
                    return
                for future in self._next_finished(in_flight):
                    yield in_flight.pop(future), future
        except BrokenExecutor:
            raise ClusterError(f"workers: a process ended early. {GUARD_ADVICE} Or use one worker.") from None
        finally:
            self.stop.set()
            for future in in_flight:
                future.cancel()
            if self.forks:
                self.forks.end()
            self.executor.shutdown()

    def _next_finished(self, in_flight: Collection["Future[Any]"]) -> set["Future[Any]"]:
        if self.cluster:
            return self.cluster.next_finished(in_flight)
        finished = wait(in_flight, return_when=FIRST_COMPLETED).done
        for future in finished:
            if isinstance(error := future.exception(), BrokenExecutor):
                raise error
        return finished

    def in_order(self, tasks: Iterable[Task]) -> Generator[Any, None, None]:
        """Each task's result, in the order of the tasks."""
        early, turn = {}, 0
        with closing(self.as_finished(tasks)) as finished:
            for place, future in finished:
                early[place] = future
                while turn in early:
                    yield early.pop(turn).result()
                    turn += 1


def packed(scenario: Scenario) -> bytes:
    """The scenario with the source of users' own functions and classes, which workers cannot import."""
    import io

    import cloudpickle

    carried = set()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if callable(value) and not is_installed(value) and (module := sys.modules.get(value.__module__)):
                cloudpickle.register_pickle_by_value(module)
                carried.add(module)
            return super().reducer_override(value)

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(scenario)
    except Exception as error:
        raise InputError(
            f"the scenario cannot be sent to the cluster ({error}). Keep files and locks out of it."
        ) from error
    finally:
        for module in carried:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


@lru_cache(maxsize=4)
def _unpacked(job: bytes) -> Plan:
    import cloudpickle

    return Plan(cloudpickle.loads(job))


def _run_packed(job: bytes, block: int) -> Outcome:
    return run_block(_unpacked(job), block)


@contextmanager
def connected(cluster: Any, workers: int | None) -> Iterator[Any]:
    """A Dask client for "local", a scheduler's address or a Dask cluster. A client, or None, is passed through."""
    if cluster is None:
        yield None
        return
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError('a cluster needs Dask. Install the cluster extra: pip install ".[cluster]"') from None
    from backtest.simulation.cluster import client_for

    with client_for(cluster, worker_count(workers)) as client:
        yield client
