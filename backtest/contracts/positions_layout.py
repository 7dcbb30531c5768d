"""Which rows of a positions file are positions, and what each column is."""

import re
from difflib import get_close_matches

from backtest.contracts.positions_cells import refuse_cell
from backtest.contracts.positions_keys import OPTION_TYPES, ROLES, ContractTypes, header_key
from backtest.errors import InputError, suggest
from backtest.readers import Table
from backtest.readers.cells import Row, listing, name_key, on_rows, show, words
from backtest.readers.sections import kind_of
from backtest.readers.source import option

_TOTAL = re.compile(r"\b(sub-?)?totals?\b|^(sum|summe|gesamt)\b", re.IGNORECASE)
_ONE_FOR_A_BOOK = {
    "currency",
    "ccy",
    "underlying",
    "underlier",
    "underlyingticker",
    "underlyingsymbol",
    "asof",
    "asofdate",
}
"""A market has one currency and one stock, and a book is held on one day."""
_COUNT_WORDS = {"qty", "quantity", "units", "contracts", "lots", "long", "short"}
_SHARES = ("stock", "stocks", "share", "shares", "commonstock")


def roles_in(table: Table, types: ContractTypes) -> dict[str, str]:
    """The column of each role that has one."""
    roles: dict[str, str] = {}
    for role, headers in ROLES.items():
        found = [name for header in headers for name in table.columns if header_key(name) == header]
        found = [name for name in found if name not in roles.values()]
        if role == "units":  # "Position" is as often a name.
            found = [name for name in found if header_key(name) != "position" or table.kind(name) == "number"]
        if found:
            roles[role] = found[0]
    if header_key(roles.get("units", "")) in ("amount", "size"):
        table.notes.append(f"{roles['units']!r} is taken for the units. If it is a value in money, rename it.")
    if "type" not in roles:
        raise InputError(
            f"{table.name} has no column `type`: its columns are {listing(table.columns)}. Add one that says what "
            f"each row is ({', '.join(types.classes)}), or set {option('header_row')}."
        )
    return roles


def term_columns(table: Table, roles: dict[str, str], types: ContractTypes, rows: list[int]) -> list[str]:
    """The columns that give some contract's key. Any other is named, or refused if leaving it out could mislead."""
    others = [name for name in table.columns if name == roles.get("right") or name not in roles.values()]
    terms = [name for name in others if types.is_key(name) or name == roles.get("right")]
    cells = {name: table.text(name) for name in others if name not in terms}
    held = {name: sorted({texts[row].upper() for row in rows} - {""}) for name, texts in cells.items()}
    known = {*types.headers, *(header for role in ROLES if role not in roles for header in ROLES[role])}
    known -= set(map(header_key, terms))
    for name, found in held.items():
        # A repeated header gains the number of its column.
        header = header_key(re.sub(r" \(column \d+\)$", "", name))
        if found and (near := get_close_matches(header, known, n=1, cutoff=0.83)):
            raise InputError(
                f"{table.name} has a column {name!r}, which is not understood and is much like {near[0]!r}. "
                "If it is that, give it that name, once. If not, remove it or give it a name unlike any key's."
            )
        if "units" not in roles and _COUNT_WORDS & set(words(name)) and table.kind(name) == "number":
            raise InputError(
                f"{table.name} has no column `units`, and {name!r} seems to hold them. Give one column of that name, "
                "negative where short."
            )
        if header in _ONE_FOR_A_BOOK and len(found) > 1:
            raise InputError(
                f"{table.name} mixes {listing(found)} in {name!r}, and a book can have only one. "
                f"Set {option('where', f'{name}={found[0]}')}."
            )
    if left := [name for name, found in held.items() if found]:
        table.notes.append(f"Columns that are no key of a contract were left out: {listing(left)}.")
    return terms


def doubt_tickers(table: Table, kinds: dict[int, str], types: ContractTypes) -> None:
    """A ticker may be the contract's own, so several are no proof of several stocks."""
    rows = [index for index, kind in kinds.items() if types.key_under("strike", kind) or types.key_under("ratio", kind)]
    for column in (name for name in table.columns if header_key(name) in ("ticker", "symbol", "root")):
        texts = table.text(column)
        if len(roots := sorted({root[0] for row in rows if (root := re.search("[A-Z]+", texts[row].upper()))})) > 1:
            table.notes.append(
                f"{column!r} names {listing(roots)}, but all are priced on the market's one stock. If they are on "
                "several, choose one with `where`."
            )


def kinds_by_row(table: Table, roles: dict[str, str], types: ContractTypes) -> dict[int, str]:
    """The type of contract in each row that is a position, by the row's index."""
    texts = {name: table.text(name) for name in table.columns}
    kinds, others = {}, []
    for index, text in enumerate(texts[roles["type"]]):
        filled = [cells[index] for cells in texts.values() if cells[index]]
        right = texts[roles["right"]][index] if "right" in roles else ""
        kind = types.kind_in(right if name_key(text) in OPTION_TYPES else text)
        if kind is not None:
            kinds[index] = kind
        elif _is_total_or_heading(text, filled):
            others.append(table.row_numbers[index])
        elif name_key(text) in OPTION_TYPES:
            problem = "does not say which. Write call or put, here or under `right`."
            raise refuse_cell(table, roles["type"], index, problem)
        elif name_key(text) in _SHARES:
            problem = "is no contract. Remove the row, and give the shares to a `static` strategy as its `holdings`."
            raise refuse_cell(table, roles["type"], index, problem)
        else:
            problem = f"is not a type of contract. {suggest(text, types.classes)}"
            raise refuse_cell(table, roles["type"], index, problem)
    if others:
        table.notes.append(f"Totals and headings are not positions, and were left out {on_rows(others)}.")
    return kinds


def _is_total_or_heading(type_cell: str, filled: list[str]) -> bool:
    if type_cell:
        return _TOTAL.search(type_cell) is not None
    # A total has no maturity, whereas a position in TotalEnergies may have lost its type.
    is_total = any(map(_TOTAL.search, filled)) and not {"date", "tenor"} & set(map(kind_of, filled))
    return is_total or not filled or (len(filled) == 1 and kind_of(filled[0]) == "text")


def require_all_rows(table: Table, types: ContractTypes) -> None:
    """The reader takes one table, up to its total. A position beyond that must not go missing."""
    if lost := [row.number for row in table.skipped_rows if _is_like_a_position(row, types)]:
        raise InputError(
            f"{table.name} seems to have positions outside its table, {on_rows(lost)}. Keep them all under one "
            "header, each with its units, with no total among them and no # before them; or remove those rows."
        )


def _is_like_a_position(row: Row, types: ContractTypes) -> bool:
    has_type = any(types.kind_in(show(cell)) or name_key(show(cell)) in OPTION_TYPES for cell in row.cells)
    return has_type and any(kind_of(cell) in ("number", "date", "tenor") for cell in row.cells)
