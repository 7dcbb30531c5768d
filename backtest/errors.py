"""The exceptions that users are meant to see."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

_FROM_THE_TOP = ("market.", "history.")
"""Keys in these tables are always given in full, wherever the fault is met."""
_KEY = re.compile(r"\S+(?=:(?: |$))|(?:market|history)\.[^:]*(?=:)")
_MET_IN = re.compile(r" \(Met in (\S+)\.\)$")


class InputError(ValueError):
    """Bad input. The one argument is a message, "key: the cause. The remedy.", whose key may be left out.

    Example:

        try:
            bt.Call(strike=-1, maturity=1)
        except bt.InputError as error:
            print(error)  # strike: must be greater than 0, found -1. ...
    """

    @property
    def key(self) -> str:
        """The argument or the scenario's key that is at fault; empty if there is none."""
        found = _KEY.match(str(self))
        return found[0] if found and found[0][0].islower() else ""

    def with_key(self, key: str) -> "InputError":
        """The same fault, with `key` in place of its own."""
        return InputError(key + str(self).removeprefix(self.key))

    def within(self, table: str) -> "InputError":
        """The same fault, as seen from outside `table`."""
        if self.key.startswith(_FROM_THE_TOP):
            if inner := _MET_IN.search(str(self)):
                return InputError(f"{str(self)[: inner.start()]} (Met in {table}.{inner[1]}.)")
            return InputError(f"{self} (Met in {table}.)")
        return self.with_key(f"{table}.{self.key}") if self.key else InputError(f"{table}: {self}")


class ClusterError(InputError):
    """The workers of a cluster or of a pool of processes cannot do the job. The scenario itself may be sound.

    Example:

        def run_anyway(scenario):
            try:
                return bt.run(scenario, cluster="local")
            except bt.ClusterError:
                return bt.run(scenario)
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest match in any case if there is one, or else the choices."""
    names = list(choices)
    folded = {str(name).casefold(): name for name in names}
    if nearest := get_close_matches(str(word).casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from {', '.join(names)}." if names else "There is none to choose from."
