"""Start-up time, peak memory and Ctrl-C, each in a process of its own: python benchmarks/commands.py"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TAUHEDGE = str(Path(sys.executable).with_name("tauhedge"))


def sized(scenario: str, paths: int, steps: int) -> list[str]:
    return ["run", scenario, "--workers", "2", "--set", f"run.paths={paths}", "--set", f"run.steps={steps}"]


def measure(label: str, arguments: list[str], repeats: int = 1, **environment: str) -> None:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        process = subprocess.Popen([TAUHEDGE, *arguments], stdout=subprocess.DEVNULL, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - started)
        assert status == 0, label
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(f"{label:48}{sorted(seconds)[repeats // 2]:8.2f} s{megabytes:8.0f} MB", flush=True)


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
