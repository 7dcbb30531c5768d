"""Blocks on threads, or on a Dask cluster. A block's numbers depend on the seed and its index alone."""

import os
import sys
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import lru_cache
from itertools import islice
from typing import Any

from backtest.errors import InputError
from backtest.simulation.clock import run_block
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.spec import is_users_own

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

    def __init__(self, workers: int, client: Any = None, executor: Executor | None = None) -> None:
        self.is_remote = client is not None or executor is not None
        self.executor = client.get_executor(pure=False) if client else executor or ThreadPoolExecutor(workers)
        self.ahead = max(4 * sum(client.nthreads().values()), 16) if client else 2 * workers
        self.waits = client is None
        self.stop = threading.Event()

    def block_tasks(self, plan: Plan, blocks: Iterable[int]) -> Iterator[Task]:
        """Dask runs a block again if its worker dies, and the block comes out the same."""
        if self.is_remote:
            job = packed(plan.scenario)
            return ((_run_packed, job, block) for block in blocks)
        return ((run_block, plan, block, None, self.stop) for block in blocks)

    def as_finished(self, tasks: Iterable[Task]) -> Generator[tuple[int, "Future[Any]"], None, None]:
        """Each task's place and future. Leaving early, as Ctrl-C does, stops blocks at their next date."""
        waiting, running = enumerate(tasks), dict["Future[Any]", int]()
        try:
            while True:
                for place, task in islice(waiting, self.ahead - len(running)):
                    running[self.executor.submit(*task)] = place
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future
        finally:
            self.stop.set()
            for future in running:
                future.cancel()
            self.executor.shutdown(wait=self.waits)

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
            if callable(value) and is_users_own(value) and (module := sys.modules.get(value.__module__)):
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
    """A Dask client for "local" or a scheduler's address. A client, or None, is passed through."""
    if not isinstance(cluster, str):
        yield cluster
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError('a cluster needs Dask. Install the cluster extra: pip install ".[cluster]"') from None
    if cluster != "local":
        try:
            client = Client(cluster, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f'cluster: no Dask scheduler answers at {cluster} ({error}). Check it, or use "local".'
            ) from None
        with client:
            yield client
        return
    # Without these addresses Dask's status pages listen on every interface, even with no dashboard.
    local = LocalCluster(
        n_workers=worker_count(workers),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )
    with local, Client(local, set_as_default=False) as client:
        yield client
