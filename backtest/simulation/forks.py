"""Copies of this process that share the blocks with it. Threads alone spend much of a step waiting for the GIL."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import TYPE_CHECKING

from backtest.simulation.clock import run_block
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_STEPS_WORTH_A_FORK = 100
"""For each worker. Making a copy and ending it takes as long as some tens of steps."""


class Forks:
    """A copy starts with the plans and the kernels that this process has, and shares their memory.

    Each has a pipe of its own, so that its death is the pipe's end. In a pool's shared pipe it would be a long wait.
    """

    def __init__(self, plans: Sequence[Plan], count: int) -> None:
        self.plans, self.parent = list(plans), os.getpid()
        self.copies: list[BaseProcess] = []
        self.pipes: list[Connection] = []
        try:
            with _interrupts_held(), suppress(OSError):  # The system may allow fewer processes.
                for _ in range(count):
                    self._add_copy()
        except KeyboardInterrupt:
            self.end()
            raise
        self.idle: SimpleQueue[Connection | None] = SimpleQueue()
        """None stands for this process."""
        for worker in (None, *self.pipes):
            self.idle.put(worker)

    def _add_copy(self) -> None:
        ours, theirs = multiprocessing.Pipe()
        self.pipes.append(ours)
        with theirs:
            copy = multiprocessing.get_context("fork").Process(target=self._serve, args=(theirs,), daemon=True)
            copy.start()
        self.copies.append(copy)

    def run_block(self, plan: Plan, block: int, is_stopped: Callable[[], bool]) -> Outcome:
        """A block whose copy has failed, or has been killed, is run here. Any fault in it is then raised here."""
        pipe = self.idle.get()
        try:
            if pipe is not None:
                with suppress(EOFError, OSError):
                    pipe.send((self.plans.index(plan), block))
                    outcome: Outcome = pipe.recv()
                    return outcome
            return run_block(plan, block, None, is_stopped)
        finally:
            self.idle.put(pipe)

    def _serve(self, pipe: "Connection") -> None:
        gc.freeze()  # The parent's garbage, like its handler of signals, may do what must be done only once.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        logging.disable(logging.INFO)  # The parent says that kernels are being compiled.
        for inherited in self.pipes:
            inherited.close()
        with suppress(Exception):
            while True:
                index, block = pipe.recv()
                pipe.send(run_block(self.plans[index], block, None, lambda: os.getppid() != self.parent))

    def end(self) -> None:
        for copy in self.copies:
            copy.kill()
        for copy in self.copies:
            copy.join()


def forks_for(plans: Sequence[Plan], workers: int) -> Forks | None:
    """None where they would not pay, or would not be safe."""
    steps = sum(plan.blocks * plan.steps for plan in plans)
    count = min(workers, sum(plan.blocks for plan in plans), steps // _STEPS_WORTH_A_FORK) - 1
    return Forks(plans, count) if count > 0 and _is_safe() else None


def _is_safe() -> bool:
    """A lock that another thread holds would stay locked in a copy, and macOS's own libraries do not survive a fork."""
    return (
        sys.platform == "linux"
        and threading.enumerate() == [threading.current_thread()]
        and not multiprocessing.current_process().daemon
        and signal.getsignal(signal.SIGINT) is not None  # Or else a program that embeds Python handles it.
    )


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Python loses a Ctrl-C that comes during a fork. The copies keep this handler, and so leave it to the parent."""
    held: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if held:
            signal.raise_signal(signal.SIGINT)
