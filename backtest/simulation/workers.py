"""Blocks on threads, or on a Dask cluster. A block's numbers depend on the seed and its index alone."""

import os
import sys
import threading
import uuid
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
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


def worker_count(workers: int | None) -> int:
    if workers is None:
        return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
    if not isinstance(workers, int) or not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers: must be a whole number from 1 to {MOST_WORKERS}, found {workers!r}.")
    return workers


def on_threads(plan: Plan, blocks: Iterable[int], workers: int) -> Generator[tuple[int, Outcome], None, None]:
    """Blocks as they finish. Leaving early, as Ctrl-C does, stops those under way at their next date."""
    stop, waiting = threading.Event(), iter(blocks)
    with ThreadPoolExecutor(workers) as pool:
        running: dict[Future[Outcome], int] = {}
        try:
            while True:
                for block in islice(waiting, 2 * workers - len(running)):
                    running[pool.submit(run_block, plan, block, None, stop)] = block
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def on_cluster(plan: Plan, blocks: Iterable[int], client: Any) -> Generator[tuple[int, Outcome], None, None]:
    """Dask runs a block again if its worker dies, and the block comes out the same."""
    from distributed import as_completed

    job, waiting = client.submit(bytes, packed(plan.scenario), pure=False), iter(blocks)
    running, finishing = {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for block in islice(waiting, count):
            future = client.submit(_run_packed, job, block, key=f"block-{block}-{uuid.uuid4().hex}")
            running[future] = block
            finishing.add(future)

    try:
        submit(max(4 * sum(client.nthreads().values()), 16))
        for future in finishing:
            yield running.pop(future), future.result()
            submit(1)
    finally:
        client.cancel(list(running))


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
