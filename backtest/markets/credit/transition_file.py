"""A one-year transition matrix as the agencies publish it, with its column of withdrawn ratings."""

from dataclasses import KW_ONLY

import numpy as np

from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.readers import Source, Table, read_table
from backtest.readers.cells import listing, name_key
from backtest.readers.source import Name
from backtest.spec import spec

ROUNDING = 0.005
"""How far a row may be from its total."""
_DEFAULT = {"d", "def", "default", "defaults", "defaulted", "sd", "dsd", "sdd", "drd", "rdd"}
_COUNTS = ("issuer", "count", "number", "total", "sum", "year", "horizon")
"""Words that head a column which holds no chances."""
_MOST_FOR_THE_BEST = 0.01
"""No agency's best rating defaults so often in a year."""
_WITHDRAWN = {"nr", "wr", "wd", "withdrawn", "withdrawal", "withdrawals", "notrated", "ratingwithdrawn"}


@spec
class TransitionFile(Source):
    """A row for each rating at the start of the year, best first, and a column for each at its end."""

    _: KW_ONLY
    withdrawn: Name | None = None
    """The column of withdrawn ratings, if it is not headed NR, WR, WD or Withdrawn. Without headers, its number."""

    def read(self, states: tuple[str, ...] | None, notes: list[str]) -> tuple[tuple[str, ...], Array]:
        """The ratings with default last, and their matrix without default's row. `states` name a bare matrix."""
        for key in ("column", "unit"):
            if getattr(self, key) is not None:
                raise InputError(f"{key}: the whole matrix is read, and its rows' totals give the unit. Remove it.")
        table = read_table(self)
        withdrawn = self._withdrawn_column(table)
        columns = [name for name in table.columns if name != withdrawn]
        labels = next((name for name in columns if table.kind(name) == "text"), None)
        if labels is None:
            found, rows = _bare(table, columns, states, bool(withdrawn)), list(range(len(table)))
        else:
            columns, rows = _labelled(table, labels, columns)
            found = tuple(columns)
            if states not in (None, found):
                raise InputError(
                    f"{table.name} has the ratings {listing(columns)}, which are not `states`. Remove that."
                )
        matrix = _chances(table, [*columns, withdrawn] if withdrawn else columns)[rows]
        if matrix[len(found) - 1 :, : len(found) - 1].any():
            raise InputError(
                f"{table.name}: the last state, {found[-1]}, is default and cannot be left. Clear its row."
            )
        matrix = matrix[: len(found) - 1]
        notes += table.doubts
        if not withdrawn:
            return found, matrix
        rated, worst = matrix[:, :-1].sum(axis=1, keepdims=True), int(matrix[:, -1].argmax())
        if not rated.all():
            raise InputError(f"{table.name}: every rating of {found[worst]} was withdrawn. Remove its row and column.")
        if matrix[0, -2] > max(matrix[0, -1], _MOST_FOR_THE_BEST):
            notes.append(
                f"{table.name}: {found[0]} defaults more often ({matrix[0, -2]:.2%}) than it is withdrawn. "
                "If the two columns are the other way round, change `withdrawn`."
            )
        notes.append(
            f"Withdrawn ratings ({withdrawn!r} in {table.name}) were spread over each row in proportion, as if a "
            f"withdrawal said nothing of credit. They are most for {found[worst]}: {matrix[worst, -1]:.2%}."
        )
        return found, matrix[:, :-1] / rated

    def _withdrawn_column(self, table: Table) -> str | None:
        if self.withdrawn is not None:
            name = f"column {self.withdrawn}" if self.withdrawn.isdigit() else self.withdrawn
            return table.resolve(name, "withdrawn")
        return next((name for name in table.columns if name_key(name) in _WITHDRAWN), None)


def _bare(table: Table, columns: list[str], states: tuple[str, ...] | None, has_withdrawn: bool) -> tuple[str, ...]:
    """Rows have no labels, so they are in the order of the columns."""
    has_header = columns[0] != "column 1"
    if states is None and not has_header:
        raise InputError(f"{table.name} does not name its ratings. Give them as `states`, best first and default last.")
    found = states or tuple(columns)
    if len(columns) == len(found) + 1 and not has_withdrawn:
        raise InputError(
            f"{table.name} has {len(columns)} columns for {len(found)} states. If one holds withdrawn ratings, say "
            f"which: withdrawn = {repr(columns[-1]) if has_header else len(columns)} for the last."
        )
    if len(columns) != len(found) or len(table) not in (len(found) - 1, len(found)):
        raise InputError(
            f"{table.name} has {len(table)} rows and {len(columns)} columns of ratings, for {len(found)} states. "
            "It needs a column for each, and a row for each but default, which is the last of `states`."
        )
    if has_header and (name_key(columns[-1]) not in _DEFAULT or tuple(columns) != found):
        raise InputError(
            f"{table.name} has the columns {listing(columns)}. Head them with the states, and D or Default last."
        )
    return found


def _labelled(table: Table, labels: str, columns: list[str]) -> tuple[list[str], list[int]]:
    """The columns in the order of the rows, with default last; and the rows, with any of default's last."""
    by_label = {name.strip().casefold(): name for name in columns if name != labels}
    ratings: dict[int, str] = {}
    of_default = []
    for row, label in enumerate(table.text(labels)):
        where = f"{table.name}, row {table.row_numbers[row]}"
        if name_key(label) in _DEFAULT:
            of_default.append(row)
        elif (name := by_label.get(label.strip().casefold())) is None:
            raise InputError(
                f"{where}: no column is headed {label!r}. Label rows and columns alike, or remove the row."
            )
        elif name in ratings.values():
            raise InputError(f"{where}: {label!r} has a row already. Keep one matrix, or choose it with `where`.")
        else:
            ratings[row] = name
    rest = [name for name in by_label.values() if name not in ratings.values()]
    defaults = [name for name in rest if name_key(name) in _DEFAULT]
    if len(defaults) != 1:
        raise InputError(f"{table.name} needs one column headed D or Default, and has {len(defaults)}. Rename it.")
    for name in rest:
        if (
            name not in defaults
            and table.kind(name) == "number"
            and not any(word in name_key(name) for word in _COUNTS)
        ):
            raise InputError(
                f"{table.name}: the column {name!r} has no row. Add one, or remove the column; if it holds withdrawn "
                "ratings, name it with `withdrawn`."
            )
    return [*ratings.values(), *defaults], [*ratings, *of_default]


def _chances(table: Table, columns: list[str]) -> Array:
    matrix = np.array([table.numbers(name) for name in columns]).T
    for row, place in np.argwhere(~(matrix >= 0)):
        raise InputError(
            f"{table.name}, row {table.row_numbers[row]}: {columns[place]!r} is missing or negative. Write 0 for none."
        )
    totals = matrix.sum(axis=1)
    whole = 100 if np.median(totals) > 10 else 1
    for row in np.flatnonzero(abs(totals / whole - 1) > ROUNDING):
        raise InputError(
            f"{table.name}, row {table.row_numbers[row]}: {listing(columns)} add up to {totals[row]:.6g}, not {whole}. "
            "Correct the row, or name the column of withdrawn ratings with `withdrawn`."
        )
    return np.asarray(matrix / whole)
