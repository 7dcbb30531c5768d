"""A fault in a user's own model or contract is bad input, and is reported with its file and line."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from backtest.errors import InputError
from backtest.spec import is_users_own


def described(error: Exception) -> str:
    """The exception in a few words, with the last line of the user's own code that it passed through."""
    places = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users_own(SimpleNamespace(__module__=frame.f_globals.get("__name__")))
    ]
    return f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}{''.join(places[-1:])}"


@contextmanager
def blaming_own(*parts: Any) -> Iterator[None]:
    """With none of the user's classes among `parts`, an exception is our own bug and is left alone."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not (own := [type(part).__name__ for part in parts if is_users_own(type(part))]):
            raise
        raise InputError(
            f"running {' and '.join(own)} raised {described(error)}. Check its methods, and the shapes that they "
            "return, against docs/extending.md."
        ) from error
