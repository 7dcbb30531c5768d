"""Each way in which workers fail ends in one short message. Every cluster is started here, on the loopback."""

import json
import os
import subprocess
import sys

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import backtest as bt
import scenarios
from backtest.errors import ClusterError
from backtest.simulation import cluster as cluster_module
from backtest.simulation.processes import processes
from backtest.simulation.workers import Pool, connected

SMALL = {"run.paths": 100, "run.steps": 2}
FLAGS = ["vulnerable-call", "--set", "run.paths=100", "--set", "run.steps=2"]
OWN = """
import os
class Dies:
    def holdings(self, view):
        os._exit(1)
class Prints:
    def holdings(self, view):
        print("from print")
        os.write(1, b"from a library")
class TwoParts(Exception):
    def __init__(self, what, limit):
        super().__init__(f"{what} is over {limit}")
class Raises:
    def holdings(self, view):
        raise TwoParts("risk", 3)
"""


def small():
    return scenarios.load("vulnerable-call", SMALL)


def on_loopback(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with on_loopback(1) as cluster:
        yield cluster


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return lambda name: ["--set", f'strategies = {{ own = {{ type = "{tmp_path}/own.py:{name}" }} }}']


def test_a_cluster_serves_as_well_as_its_client_and_is_left_running(cluster):
    for _ in range(2):
        assert bt.run(small(), cluster=cluster).to_dict() == bt.run(small()).to_dict()


@pytest.mark.parametrize("given", [4, True, ["local"], "nonsense://127.0.0.1:1"])
def test_what_is_no_cluster_is_bad_input(given):
    with pytest.raises(bt.InputError, match=r"^cluster: ") as caught:
        bt.run(small(), cluster=given)
    assert not isinstance(caught.value, ClusterError)


@pytest.mark.parametrize(
    ("module", "name", "other", "words"),
    [
        ("numpy", "__version__", "1.0", f"NumPy 1.0, and this process has {np.__version__}"),
        ("numba", "__version__", "0.1", "Numba 0.1"),
        ("backtest.simulation.cluster", "version", lambda name: "9.9", "tauhedge 9.9"),
        ("backtest.simulation.cluster", "source_digest", lambda *names: "edited", "(source edited)"),
    ],
    ids=["numpy", "numba", "tauhedge", "same version, other source"],
)
def test_a_worker_with_other_versions_is_refused(cluster, tauhedge, module, name, other, words):
    def swap(value):
        import importlib

        importlib.import_module("backtest.simulation.cluster")._versions.cache_clear()
        was = getattr(sys.modules[module], name)
        setattr(sys.modules[module], name, value)
        return was

    with Client(cluster, set_as_default=False) as client:
        (was,) = client.run(swap, other).values()
        try:
            done = tauhedge("run", *FLAGS, "--cluster", cluster.scheduler_address)
        finally:
            client.run(swap, was)
    assert done.status == 3
    assert words in done.err
    assert "--resume" not in done.err


def test_a_worker_without_this_tauhedge_is_refused(cluster):
    name = cluster_module.__name__
    with Client(cluster, set_as_default=False) as client:
        client.run(lambda: sys.modules.update({name: None}))
        try:
            with pytest.raises(ClusterError, match="a worker cannot load the job"):
                bt.run(small(), cluster=client)
        finally:
            client.run(lambda: sys.modules.pop(name))


def test_an_exception_with_its_own_constructor_comes_back_from_a_worker(cluster, tauhedge, own):
    done = tauhedge("run", *FLAGS, *own("Raises"), "--cluster", cluster.scheduler_address)
    assert done.status == 2
    assert "TwoParts: risk is over 3" in done.err


@pytest.mark.validation
def test_workers_that_keep_dying(tauhedge, own, tmp_path):
    with dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        done = tauhedge("run", *FLAGS, *own("Dies"), "--cluster", "local", "--workers", 1, "--out", tmp_path / "run")
    assert done.status == 3
    assert "2 workers in a row died" in done.err
    assert "--resume" in done.err
    assert "Traceback" not in done.err


@pytest.mark.validation
@pytest.mark.parametrize("command", [["run"], ["sweep", "--over", "run.seed=1,2"], ["converge"], ["stress"]])
def test_a_scheduler_with_no_workers(tauhedge, command):
    with on_loopback(0) as empty, dask.config.set({"distributed.scheduler.no-workers-timeout": "900ms"}):
        done = tauhedge(command[0], *FLAGS[:3], *command[1:], "--cluster", empty.scheduler_address)
    assert done.status == 3
    assert done.err.splitlines()[-1].startswith("error: cluster: it has had no workers")


@pytest.mark.validation
def test_a_scheduler_that_closes_in_mid_run_and_is_then_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 1)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        on_loopback(0) as closing,
        Client(closing.scheduler_address, set_as_default=False) as client,
    ):
        closing.loop.add_callback(closing.loop.call_later, 1.5, closing.scheduler.close)
        with pytest.raises(ClusterError, match=r"scheduler .*--resume"):
            bt.run(small(), cluster=client, out=tmp_path)
        for gone in (client, closing.scheduler_address):
            with pytest.raises(ClusterError, match="scheduler"):
                bt.run(small(), cluster=gone)
    with pytest.raises(ClusterError, match="scheduler"):
        bt.run(small(), cluster=closing)
    assert bt.run(small(), out=tmp_path, resume=True).to_dict() == bt.run(small()).to_dict()


@pytest.mark.validation
def test_a_print_on_a_worker_leaves_the_json_whole(own):
    command = [sys.executable, "-c", "from scenarios.cli import main; main()", "run", *FLAGS, *own("Prints")]
    done = subprocess.run(
        [*command, "--json", "--cluster", "local", "--workers", "1"], capture_output=True, timeout=200
    )
    assert json.loads(done.stdout)["paths"] == 100
    assert b"from print" in done.stderr


@pytest.mark.validation
@pytest.mark.parametrize(
    "work", ['connected("local", 1).__enter__()', "list(Pool(1, None, processes(1)).in_order([(abs, 1)]))"]
)
def test_a_script_with_no_main_guard(work, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "from backtest.simulation.processes import processes\n"
        f"from backtest.simulation.workers import Pool, connected\n{work}\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=200)
    assert done.stderr.count("Traceback") == 1
    assert "ClusterError: " in done.stderr.splitlines()[-1]
    assert '__name__ == "__main__"' in done.stderr.splitlines()[-1]


@pytest.mark.validation
def test_a_process_of_a_pool_that_dies():
    with connected(None, 1) as client, pytest.raises(ClusterError, match="a process ended early"):
        list(Pool(1, client, processes(1)).in_order([(os._exit, 1)]))
