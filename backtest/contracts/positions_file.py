"""A book from a positions file, with one position a row."""

from pathlib import PurePath
from typing import Any

from backtest.contracts.book import RESERVED_NAMES, Book
from backtest.contracts.contract import Contract
from backtest.contracts.positions_cells import refuse_cell, values_under
from backtest.contracts.positions_keys import ContractTypes, Key, header_key
from backtest.contracts.positions_layout import doubt_tickers, kinds_by_row, require_all_rows, roles_in, term_columns
from backtest.contracts.positions_sides import on_their_sides, require_no_unread_side, with_side_found
from backtest.errors import InputError
from backtest.readers import Source, read_table
from backtest.readers.cells import on_rows
from backtest.readers.notes import summarised
from backtest.spec import blaming

MOST_POSITIONS = 5_000
"""So many still fit in the scenario file of a saved run."""

_LARGE = 10_000
"""Few hold so many units of a contract that is itself so large."""
_NOT_FOR_A_POSITION = {
    "soldat": "Remove the column, and give the whole book a sold_at.",
    "bought": "Give each position's side by the sign of its units, or under `side`. If you own the book, "
    "set claim.bought = true.",
    "roll": "Remove the column. To roll a hedge, make it an instrument of its own.",
}


def with_positions_read(contract: Contract, notes: list[str]) -> Contract:
    """The same contract with each book's file replaced by its positions. What was inferred is added to `notes`."""
    if not isinstance(contract, Book):
        return contract
    if contract.file is None:
        return contract.but(positions=[(units, with_positions_read(each, notes)) for units, each in contract.positions])
    with blaming("file"):
        file = _PositionsFile(contract.file)
        names, positions = file.names(), file.positions()
    # Notes reach the report, which is passed around, so they leave out the folder.
    label = PurePath(file.table.name).name
    notes += [f"{label}: {note}" for note in summarised(file.table.notes)]
    return contract.but(file=None, positions=positions, names=names if any(names) else None)


class _PositionsFile:
    """Rows are known by their index in the table, and called by their number in the file."""

    def __init__(self, source: Source) -> None:
        if source.column is not None:
            raise InputError("column: every column of a positions file is read. Remove it.")
        self.table = table = read_table(source)
        if len(table) > MOST_POSITIONS:
            raise InputError(
                f"{table.name} has {len(table):,} rows, and the limit is {MOST_POSITIONS:,}. Net them, or set `where`."
            )
        self.types = ContractTypes()
        self.roles = roles_in(table, self.types)
        require_all_rows(table, self.types)
        self.kinds = kinds_by_row(table, self.roles, self.types)
        if not self.kinds:
            raise InputError(f"{table.name} has no positions. Add a row for each.")
        self.roles = with_side_found(table, self.roles, self.kinds)

    def names(self) -> list[str | None]:
        if (column := self.roles.get("name")) is None:
            return [None] * len(self.kinds)
        texts, first = self.table.text(column), dict[str, int]()
        for index in self.kinds:
            if texts[index] in RESERVED_NAMES:
                raise self._refuse(column, index, f"is the name of the {texts[index]} itself. Choose another.")
            if texts[index] and (earlier := first.setdefault(texts[index], index)) != index:
                problem = f"is also the name on row {self.table.row_numbers[earlier]}."
                raise self._refuse(column, index, f"{problem} Give each position its own, or leave it blank.")
        return [texts[index] or None for index in self.kinds]

    def positions(self) -> list[tuple[float, Contract]]:
        terms = self._terms()
        units = self._units(terms)
        self._doubt_sizes(units, terms)
        doubt_tickers(self.table, self.kinds, self.types)
        positions = []
        for index, kind in self.kinds.items():
            try:
                positions.append((units[index], self.types.classes[kind](**terms[index])))
            except InputError as error:
                raise self._fault(index, str(error)) from None
        return positions

    def _refuse(self, column: str, index: int, problem: str) -> InputError:
        return refuse_cell(self.table, column, index, problem)

    def _fault(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.table.name}, row {self.table.row_numbers[index]}, a {self.kinds[index]}: {problem}")

    def _terms(self) -> dict[int, dict[str, Any]]:
        """The keys of each row's contract."""
        terms: dict[int, dict[str, Any]] = {index: {} for index in self.kinds}
        given_in: dict[tuple[int, str], str] = {}
        for column in term_columns(self.table, self.roles, self.types, list(self.kinds)):
            keys = self._keys_under(column)
            for index, value in values_under(self.table, column, keys).items():
                key, inner = keys[index], terms[index]
                for part in key.path[:-1]:
                    inner = inner.setdefault(part, {})
                first = given_in.setdefault((index, key.name), column)
                if inner.setdefault(key.path[-1], value) != value:
                    raise self._refuse(column, index, f"gives the {key.name}, and so does {first!r}. Keep one.")
        return terms

    def _keys_under(self, column: str) -> dict[int, Key]:
        """What a column gives in each row. Under "Notional" it is a swap's notional, and a bond's face."""
        texts, keys = self.table.text(column), {}
        if remedy := _NOT_FOR_A_POSITION.get(header_key(column)):
            if filled := [index for index in self.kinds if texts[index]]:
                raise self._refuse(column, filled[0], f"cannot be given for one position. {remedy}")
            return {}
        by_kind = {kind: self.types.key_under(column, kind) for kind in set(self.kinds.values())}
        is_day_of_file = header_key(column) == "date" and len({texts[index] for index in self.kinds}) == 1
        if is_day_of_file and None in by_kind.values():
            self.table.notes.append(f"{column!r} is the same on every row, and is taken for the day of the file.")
            return {}
        for index, kind in self.kinds.items():
            is_own_right = column == self.roles.get("right") and self.types.kind_in(texts[index]) == kind
            if key := by_kind[kind]:
                keys[index] = key
            elif texts[index] and not is_own_right:
                remedy = "Clear the cell, or rename the column if it is not a term of the contracts."
                raise self._refuse(column, index, f"is given for a {kind}, which has no such key. {remedy}")
        return keys

    def _units(self, terms: dict[int, dict[str, Any]]) -> dict[int, float]:
        """Signed. Where a row has none, a negative face or notional in its `terms` hands over its sign."""
        units = self._numbers("units")
        if blank := [index for index in self.kinds if index not in units]:
            rows = on_rows(self.table.row_numbers[index] for index in blank)
            self.table.notes.append(f"No units are given {rows}, so each is one unit of its contract.")
        for index in blank:
            size = next((key for key in ("face", "notional") if terms[index].get(key, 0) < 0), None)
            units[index] = -1.0 if size else 1.0
            if size:
                terms[index][size] *= -1
        for index, multiplier in self._numbers("multiplier").items():
            if multiplier <= 0:
                raise self._refuse(self.roles["multiplier"], index, "must be above zero. Correct it.")
            units[index] *= multiplier
        if "side" in self.roles:
            classes = {index: self.types.classes[kind] for index, kind in self.kinds.items()}
            return on_their_sides(self.table, self.roles["side"], units, classes)
        unread = [name for name in self.table.columns if not (name in self.roles.values() or self.types.is_key(name))]
        require_no_unread_side(self.table, unread, units)
        return units

    def _doubt_sizes(self, units: dict[int, float], terms: dict[int, dict[str, Any]]) -> None:
        """Exports often give a bond's face amount both as its quantity and as its notional."""
        sizes = {index: terms[index].get("face") or terms[index].get("notional") or 0 for index in self.kinds}
        if twice := [
            self.table.row_numbers[index] for index in sizes if min(abs(units[index]), sizes[index]) >= _LARGE
        ]:
            self.table.notes.append(
                f"The units and the face or notional are both large {on_rows(twice)}, and are multiplied. "
                "If each is the whole position, clear one."
            )

    def _numbers(self, role: str) -> dict[int, float]:
        if (column := self.roles.get(role)) is None:
            return {}
        key = Key((role,), frozenset({float}), (), is_time=False, most=float("inf"))
        numbers = values_under(self.table, column, dict.fromkeys(self.kinds, key))
        for index, cell in enumerate(self.table.mixed(column).written.cells):
            # Accountants write a dash for zero, and a blank is one unit.
            if role == "units" and cell != "" and index in self.kinds and index not in numbers:
                raise self._refuse(column, index, "is not a number of units. Write one, or 0 for none.")
        return numbers
