"""Start-up time, peak memory and Ctrl-C, each in a process of its own: python benchmarks/commands.py"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

TAUHEDGE = str(Path(sys.executable).with_name("tauhedge"))


def sized(scenario: str, paths: int, steps: int) -> list[str]:
    return ["run", scenario, "--workers", "2", "--set", f"run.paths={paths}", "--set", f"run.steps={steps}"]


def memory_of(process: psutil.Process) -> int:
    """With its workers. Pages that they share are counted once."""
    total = 0
    with suppress(psutil.Error):
        total = process.memory_info().rss
        for worker in process.children(recursive=True):
            total += worker.memory_full_info().uss
    return total


def measure(label: str, arguments: list[str], repeats: int = 1, **environment: str) -> None:
    seconds, peak = [], 0
    for _ in range(repeats):
        started = time.perf_counter()
        process = psutil.Popen([TAUHEDGE, *arguments], stdout=subprocess.DEVNULL, env=os.environ | environment)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, memory_of(process))
            time.sleep(max((time.perf_counter() - started) / 100, 0.005))
        seconds.append(time.perf_counter() - started)
        _, status, usage = ended
        assert status == 0, label
        peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    print(f"{label:48}{sorted(seconds)[repeats // 2]:8.2f} s{peak / 1e6:8.0f} MB", flush=True)


def interrupt() -> None:
    def listen() -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)

    process = subprocess.Popen([TAUHEDGE, *sized("vulnerable-call", 1_000_000, 20_000)], preexec_fn=listen)
    time.sleep(8)
    started = time.perf_counter()
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    print(f"{'from Ctrl-C to exit':48}{time.perf_counter() - started:8.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, cache = sized("vulnerable-call", 10_000, 50), {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        measure("--help", ["--help"], 5)
        demo = ["run", "running-minimum", "--out", f"{folder}/demo", "--overwrite"]
        measure("the demo, compiling", demo, NUMBA_CACHE_DIR=f"{folder}/demo-kernels")
        measure("the demo, warm", demo, NUMBA_CACHE_DIR=f"{folder}/demo-kernels")
        measure("first run, compiling", small, **cache)
        measure("small run, warm", small, 5, **cache)
        measure("plain hedge, 100,000 paths by 252 steps", sized("discrete-delta", 100_000, 252), 3, **cache)
        measure("plain hedge, 100,000 paths by 2,520 steps", sized("discrete-delta", 100_000, 2520), **cache)
        large = sized("vulnerable-call", 10_000_000, 252)
        measure("two hedges, ten million paths by 252 steps", large, **cache)
        measure("the same with --cluster local", [*large, "--cluster", "local"], **cache)
        measure("the same with --out and its report", [*large, "--out", f"{folder}/run"], **cache)
        interrupt()


if __name__ == "__main__":
    main()
