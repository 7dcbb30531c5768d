"""A fault in a user's own model or contract is bad input, and is reported with its file and line."""

import traceback
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from backtest.errors import InputError
from backtest.origin import is_installed, is_users_own

if TYPE_CHECKING:
    import simpy

Process = Generator["simpy.Event", Any, None]


def described(error: BaseException) -> str:
    """The exception in a few words, with the last line of the user's own code that it passed through."""
    own, installed = [], []
    for frame, line in traceback.walk_tb(error.__traceback__):
        code = SimpleNamespace(__module__=frame.f_globals.get("__name__"))
        place = f" ({frame.f_code.co_filename}, line {line})"
        if not is_installed(code):
            own.append(place)
        elif is_users_own(code):
            installed.append(place)
    # If the user's code is itself installed, it is what tauhedge called, and libraries come after it.
    places = own[-1:] or installed[:1]
    return f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}{''.join(places)}"


@contextmanager
def refusing_exit() -> Iterator[None]:
    """Only a user's code exits in mid-run. Its status, often 0, would pass for that of a finished run."""
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # Rich exits when its progress bar has no reader.
            raise
        raise InputError(
            f"your own code tried to end the program, with {described(stop)}. Remove the exit, or raise an error."
        ) from stop


@contextmanager
def blaming_own(*parts: object) -> Iterator[None]:
    """With none of the user's classes among `parts`, an exception is our own bug and is left alone."""
    try:
        with refusing_exit():
            yield
    except InputError:
        raise
    except Exception as error:
        if not (own := [type(part).__name__ for part in parts if part is not None and is_users_own(type(part))]):
            raise
        raise InputError(
            f"running {' and '.join(own)} raised {described(error)}. Check its methods, and the shapes that they "
            "return, against docs/extending.md."
        ) from error


class _Carried(Exception):
    """Its one argument is the exception that a process raised."""


def run_processes(env: "simpy.Environment", processes: list[Process]) -> list["simpy.Process"]:
    """Run them to the end. An exception comes out as it was raised.

    SimPy raises a copy, `type(error)(*error.args)`. That loses the traceback, and fails or garbles the message
    for a class with a constructor of its own.
    """

    def carrying(process: Process) -> Process:
        try:
            yield from process
        except (Exception, SystemExit) as error:
            raise _Carried(error) from None

    started = [env.process(carrying(process)) for process in processes]
    try:
        env.run()
    except _Carried as carried:
        original = carried.args[0]
    else:
        return started
    raise original
