"""Worker processes on this machine, for a pool or for a local cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import Executor, ProcessPoolExecutor

GUARD_ADVICE = 'A script must start its work under `if __name__ == "__main__":`, as each process imports it.'


def processes(count: int) -> Executor:
    """For work that is all Python, which threads cannot share. Forking is unsafe once threads exist."""
    end_if_unguarded()
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _leave_terminal_to_parent)


def end_if_unguarded() -> None:
    """A new process that meets the script's own run while importing it ends quietly. Its parent says why."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(1)


def print_to_standard_error() -> None:
    """The standard output that a worker inherits may be carrying JSON."""
    os.dup2(2, 1)
    sys.stdout = sys.stderr


def _leave_terminal_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    print_to_standard_error()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A pool's process would otherwise wait for ever after its parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
