"""Forked copies give the same bits as one worker, and never outlive a run.

Each test runs a program of its own, as a process that has other threads is not forked.
"""

import signal
import subprocess
import sys
import textwrap
import time

import psutil
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

START = """
import multiprocessing, os, signal, threading
import backtest as bt
from backtest.simulation import forks
from strategies import Delta, Replicate

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it ignored.
market = bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(0.1))
keys = {"instruments": {"bond": bt.Bond(1)}, "strategies": {"full": Replicate(["stock", "bond"])}}
scenario = bt.Scenario(market, bt.Call(100, 1), **keys, costs={"stock": 0.001}, run={"paths": 50_010, "steps": 100})
parent, run_block, in_copies = os.getpid(), forks.run_block, multiprocessing.Value("i")

def counted(*arguments, **keys):
    if os.getpid() != parent:
        in_copies.value += 1
        in_a_copy()
    return run_block(*arguments, **keys)

def in_a_copy():
    pass

forks.run_block = counted
"""


def command(program):
    return [sys.executable, "-c", START + textwrap.dedent(program)]


def run(program):
    done = subprocess.run(command(program), capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")


def test_runs_and_studies_give_the_same_bits_even_if_a_copy_is_killed():
    run("""
        alone = bt.run(scenario, workers=1).to_dict()
        assert in_copies.value == 0
        assert bt.run(scenario, workers=2).to_dict() == alone
        assert in_copies.value == 1

        small, hazards = scenario.with_values({"run.paths": 600}), {"market.credit.hazard": [0.1, 0.2]}
        assert bt.sweep(small, hazards, workers=2).equals(bt.sweep(small, hazards, workers=1))
        assert in_copies.value == 2

        def in_a_copy():
            os.kill(os.getpid(), signal.SIGKILL)

        assert bt.run(scenario, workers=2).to_dict() == alone
        assert in_copies.value == 3
        assert not multiprocessing.active_children() and threading.active_count() == 1
    """)


@pytest.mark.validation
def test_own_code_and_other_threads_keep_a_run_in_its_process():
    run("""
        class Notes:
            def holdings(self, view):
                sizes.add(view.stock.size)

        sizes = set()
        bt.run(scenario.with_values({"strategies": {"notes": Notes()}}), workers=2)
        assert {50_000, 10} <= sizes

        (other := threading.Thread(target=lambda: bt.run(scenario, workers=2))).start()
        other.join()
        assert in_copies.value == 0
    """)


@pytest.mark.validation
def test_a_run_outlasts_faults_in_making_a_copy_and_in_its_sending():
    run("""
        alone, fork = bt.run(scenario, workers=1).to_dict(), os.fork

        def in_a_copy():
            def half_sent(pipe, message):
                os.write(pipe.fileno(), message[:2])
                os.kill(os.getpid(), signal.SIGKILL)

            multiprocessing.connection.Connection._send = half_sent

        assert bt.run(scenario, workers=2).to_dict() == alone and in_copies.value == 1

        def refused():
            raise BlockingIOError

        os.fork = refused
        assert bt.run(scenario, workers=2).to_dict() == alone and in_copies.value == 1

        def interrupted():
            signal.raise_signal(signal.SIGINT)
            return fork()

        os.fork = interrupted
        try:
            bt.run(scenario, workers=2)
        except KeyboardInterrupt:
            assert not multiprocessing.active_children()
        else:
            raise AssertionError
    """)


@pytest.mark.validation
@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_copies_end_with_an_interrupted_run(blow):
    program = """
        def in_a_copy():
            os.write(2, f"{os.getpid()}\\n".encode())

        bt.run(scenario, paths=100_000, steps=100_000, workers=2)
    """
    with subprocess.Popen(command(program), stderr=subprocess.PIPE, text=True) as process:
        copy = psutil.Process(int(process.stderr.readline()))
        process.send_signal(blow)
        process.communicate(timeout=30)  # The copy holds the pipe open, and its block would take minutes.
    assert process.returncode == -blow
    deadline = time.monotonic() + 30
    while is_running(copy) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not is_running(copy)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
