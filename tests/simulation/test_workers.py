"""Threads and Dask give the same bits, and a run survives real faults in processes started here."""

import json
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import psutil
import pytest

import backtest as bt
import scenarios
from backtest.simulation.workers import connected
from strategies import Delta
from tests.reference import CALL, market
from tests.sweeps import longer

LONG = {"run.paths": 600_000, "run.steps": 40}
COMMAND = [sys.executable, "-c", "from scenarios.cli import main; main()", "run", "vulnerable-call", "--json"]
COMMAND += [part for key, value in LONG.items() for part in ("--set", f"{key}={value}")]


@pytest.fixture(scope="module")
def uninterrupted():
    return bt.run(scenarios.load("vulnerable-call", LONG), workers=2).to_dict()["strategies"]


@pytest.fixture(scope="module")
def client():
    with connected("local", 2) as client:
        yield client


@pytest.mark.parametrize("name", ["running-minimum", "two-cds", longer("downgrade"), "rare-default"])
def test_any_number_of_threads_gives_the_same_bits(name):
    one, three = (bt.run(scenarios.load(name), paths=100_001, steps=3, workers=workers) for workers in (1, 3))
    assert one.to_dict() == three.to_dict()


def test_blocks_and_seeds_draw_different_paths():
    def stocks(seed):
        return bt.run(market(), CALL, strategies={"d": Delta(["stock"])}, paths=100_000, steps=1, seed=seed).outcomes()[
            "stock"
        ]

    assert len({*stocks(0), *stocks(1)}) == 200_000


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        bt.run(market(), CALL, strategies={"d": Delta(["stock"])}, paths=50_000, steps=steps, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak(2)
    assert peak(400) < 1.05 * peak(40)


def test_own_strategies_and_claims_travel_to_the_cluster(client, tmp_path, monkeypatch):
    source = "SHARE = 0.5\nclass Half:\n    def holdings(self, view):\n        return {'stock': SHARE * view.slope()}\n"
    (tmp_path / "unseen_by_workers.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    from unseen_by_workers import Half

    claim = bt.Claim(1, payoff=lambda stock: 1.0 * (stock > 100), recovery=lambda time: 0.2 * time)
    scenario = bt.Scenario(market(), claim, strategies={"half": Half()}, run={"paths": 120_000, "steps": 3})
    assert bt.run(scenario, cluster=client).to_dict() == bt.run(scenario).to_dict()
    assert bt.run(scenario, cluster=client.scheduler.address).to_dict() == bt.run(scenario).to_dict()


def test_a_fault_on_a_worker_comes_back_as_bad_input(client):
    class Broken:
        def holdings(self, view):
            return {"stock": float("nan")}

    with pytest.raises(bt.InputError, match="NaN"):
        bt.run(market(), CALL, strategies={"broken": Broken()}, paths=10, cluster=client)


def test_a_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *(psutil.Process(pid) for pid in client.run(os.getpid).values())]
    addresses = [c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"]
    assert len(addresses) >= 3
    assert set(addresses) == {"127.0.0.1"}


@pytest.mark.validation
def test_killing_a_dask_worker_in_mid_run_changes_nothing(client, uninterrupted, tmp_path):
    victim, blocks_at_kill = next(iter(client.run(os.getpid).values())), []

    def kill():
        blocks_at_kill.append(wait_for_a_block(tmp_path))
        os.kill(victim, signal.SIGKILL)

    (killer := threading.Thread(target=kill)).start()
    result = bt.run(scenarios.load("vulnerable-call", LONG), cluster=client, out=tmp_path)
    killer.join()
    assert blocks_at_kill[0] < 12
    assert result.to_dict()["strategies"] == uninterrupted


def test_a_missing_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bt.InputError, match=r"\[cluster\]"):
        bt.run(scenarios.load("vulnerable-call"), cluster="local")


def blocks_in(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("paths/block-*.parquet")}


def wait_for_a_block(folder):
    deadline = time.monotonic() + 120
    while not blocks_in(folder) and time.monotonic() < deadline:
        time.sleep(0.005)
    return len(blocks_in(folder))


def resumed(tauhedge, folder):
    kept = blocks_in(folder)
    done = tauhedge(*COMMAND[3:], "--out", folder, "--resume")
    assert done.status == 0
    assert kept.items() <= blocks_in(folder).items()
    return done.json["strategies"]


def interruptible():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it ignored.


@pytest.mark.validation
@pytest.mark.parametrize(("blow", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_run_keeps_its_blocks_and_resumes_to_the_same_result(
    blow, status, tauhedge, uninterrupted, tmp_path
):
    command = [*COMMAND, "--workers", "1", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=interruptible) as process:
        wait_for_a_block(tmp_path)
        process.send_signal(blow)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert 0 < len(blocks_in(tmp_path)) < 12
    with pytest.raises(bt.InputError, match="--resume"):
        bt.load(tmp_path)
    assert "different scenario" in tauhedge(*COMMAND[3:], "--set", "run.seed=2", "--out", tmp_path, "--resume").err
    assert resumed(tauhedge, tmp_path) == uninterrupted


def test_stopping_does_not_wait_for_a_block_to_end():
    class Interrupts:
        def holdings(self, view):
            times.append(view.time)
            if len(times) == 50:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    times, previous = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bt.run(market(None), CALL, strategies={"one": Interrupts()}, paths=50_000, steps=100_000)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert max(times) < 0.5


@pytest.mark.validation
def test_a_write_that_fails_halfway_leaves_no_broken_block(tauhedge, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, limits[1]))
    try:
        done = tauhedge("run", "vulnerable-call", "--set", "run.steps=2", "--out", tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 2
    assert "--resume" in done.err
    assert list((tmp_path / "paths").iterdir()) == []


@pytest.mark.validation
def test_a_full_disk_loses_nothing(uninterrupted, tmp_path):
    """The disk is a small file system that only the test's own processes see."""
    private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o size=8m small {shlex.quote(str(tmp_path))}"
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this system cannot mount a private file system")
    run = shlex.join([*COMMAND, "--out", str(tmp_path / "run")])
    grow = mount.replace("-t tmpfs -o size=8m", "-o remount,size=64m")
    script = f'{mount}; {run}; echo "status $?" >&2; {grow}; {run} --resume'
    done = subprocess.run([*private, script], capture_output=True, text=True)
    assert "No space left on device" in done.stderr
    assert "status 2" in done.stderr
    assert json.loads(done.stdout)["strategies"] == uninterrupted
