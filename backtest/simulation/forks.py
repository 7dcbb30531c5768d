"""Copies of this process that share the blocks with it. Threads alone spend much of a step waiting for the GIL."""

import gc
import logging
import mmap
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress

from backtest.simulation.clock import run_block
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.processes import leave_terminal_to_parent

_STEPS_WORTH_A_FORK = 100
"""For each worker. Making a copy and ending it takes as long as some tens of steps."""

_run_inherited: Callable[[int, int], Outcome]


class Forks:
    """A copy starts with the plans and the kernels that this process has, and shares their memory."""

    def __init__(self, plans: Sequence[Plan], count: int) -> None:
        self.plans, self.here = list(plans), threading.Lock()
        self.stopped = mmap.mmap(-1, 1)  # One byte that all the copies see.
        self.executor = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _inherit, (self._run,))
        self.executor.submit(int)  # The first task makes the copies, which must come before any thread.

    def run_block(self, plan: Plan, block: int) -> Outcome:
        """Of the threads that call this, one runs its block here. So does any whose copy has been killed."""
        index = self.plans.index(plan)
        if self.here.acquire(blocking=False):
            try:
                return self._run(index, block)
            finally:
                self.here.release()
        try:
            return self.executor.submit(_run_in_copy, index, block).result()
        except BrokenExecutor:
            return self._run(index, block)

    def _run(self, index: int, block: int) -> Outcome:
        return run_block(self.plans[index], block, is_stopped=lambda: bool(self.stopped[0]))

    def stop(self) -> None:
        self.stopped[0] = 1


def forks_for(plans: Sequence[Plan], workers: int) -> Forks | None:
    """None where they would not pay, or would not be safe."""
    steps = sum(plan.blocks * plan.steps for plan in plans)
    count = min(workers, sum(plan.blocks for plan in plans), steps // _STEPS_WORTH_A_FORK) - 1
    # A lock that another thread holds would stay locked in the copy, and macOS's own libraries do not survive a fork.
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    if count > 0 and is_safe and not multiprocessing.current_process().daemon:
        with suppress(OSError, NotImplementedError):  # The system allows no more processes, or has no semaphores.
            return Forks(plans, count)
    return None


def _inherit(run: Callable[[int, int], Outcome]) -> None:
    global _run_inherited
    _run_inherited = run
    gc.freeze()  # The parent's garbage, like its handler of signals, may do what must be done only once.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    leave_terminal_to_parent()
    logging.disable(logging.INFO)  # The parent says that kernels are being compiled.


def _run_in_copy(index: int, block: int) -> Outcome:
    return _run_inherited(index, block)
