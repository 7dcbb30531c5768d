"""Cells as they come from a file, and a column that can say where each of them was."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from backtest.errors import InputError

MAX_CELLS = 10_000_000
MAX_COLUMNS = 5_000
MAX_ROWS = 10_000_000
LONG = 20_000
"""A table of more rows is read by its distinct cells."""


class Percent(float):
    """A workbook's number that is shown as a percentage: 0.05 for 5%."""


Cell = str | float | datetime


class Row(NamedTuple):
    number: int
    cells: list[Cell]


class Merge(NamedTuple):
    """A range of merged cells: the numbers of its rows, and the indices of its columns."""

    rows: range
    columns: range


_FORMULA_ERROR = r"[#@]n/?a\b.*|#n/[dv]|#nv|#[\w/]+[!?]|#getting_data|\$\$er:.*|err:\d{3}"
_MISSING = re.compile(
    r"[-–—._?*]*|n[./]?[adm]\.?|n\.?[cv]\.?|k\.a\.|-?nan|nat|null|none|nil|missing|no data|not available"
    rf"|<na>|\\n|{_FORMULA_ERROR}",
    re.IGNORECASE,
)
_LOOKALIKES = str.maketrans("−‐‑‒–’", "-----'", "\u200b\u200e\u200f\u202a\u202c\u2060\xad")


def tidy(text: str) -> str:
    """Text without padding, invisible characters or the wrappers that keep Excel from converting it."""
    if not text.isascii():
        # Compatibility forms would turn a footnote's superscript into one more digit.
        text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text)
        text = text.translate(_LOOKALIKES)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:].removesuffix("'") if text.startswith("'") else text


def as_cell(value: Any) -> Cell:
    """A value from a workbook, a DataFrame or a Parquet file."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, date):
        if not 1800 <= value.year <= 2200:
            return str(value)
        if isinstance(value, datetime):
            return datetime.combine(value.date(), value.timetz())
        return datetime(value.year, value.month, value.day)
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return float(str(value)) if isinstance(value, int) else float(value)  # Too large becomes inf.
    return tidy(str(value))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell[:1].isdigit() and _MISSING.fullmatch(cell) is not None


def is_formula_error(cell: Cell) -> bool:
    return isinstance(cell, str) and re.fullmatch(_FORMULA_ERROR, cell, re.IGNORECASE) is not None


def show(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def quote(cell: Cell) -> str:
    text = show(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(names: list[str]) -> str:
    more = f" and {len(names) - 30} more" if len(names) > 30 else ""
    return ", ".join(map(quote, names[:30])) + more


def runs(row_numbers: Iterable[int]) -> str:
    """Rows for a message, such as "2 to 5, 9"."""
    numbers = sorted(set(row_numbers))
    starts = [n for before, n in pairwise([-1, *numbers]) if n != before + 1]
    ends = [n for n, after in pairwise([*numbers, -1]) if after != n + 1]
    spans = [str(a) if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True)]
    return ", ".join(spans[:12]) + (" and more" if len(spans) > 12 else "")


def on_rows(row_numbers: Iterable[int]) -> str:
    numbers = set(row_numbers)
    return f"on {'row' if len(numbers) == 1 else 'rows'} {runs(numbers)}"


def name_key(name: str) -> str:
    """A name without case, accents, spacing or punctuation. The point in 0.5 stays: 1.5Y is not 15Y."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    return "".join(re.findall(r"[^\W_]|(?<=\d)[.,](?=\d)", plain)).replace(",", ".")


def words(name: str) -> list[str]:
    """The lower-case words of a header such as parSpread_5Y."""
    return re.findall(r"[^\W\d_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def too_many_rows(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows. Save only those that you need.")


def too_many_cells(name: str, limit: int = MAX_CELLS) -> InputError:
    return InputError(
        f"{name} spans more than the limit of {limit:,} cells or {MAX_COLUMNS:,} columns. "
        "Save only the rows and columns that you need."
    )


@dataclass(frozen=True)
class Column:
    """One column's cells, with "" for each missing value."""

    file: str
    name: str
    rows: list[int]
    cells: list[Cell]

    def filled(self) -> list[tuple[int, Cell]]:
        return [(index, cell) for index, cell in enumerate(self.cells) if cell != ""]

    def refuse(self, index: int, problem: str) -> InputError:
        """The error for one cell; `problem` continues a sentence whose subject is the cell's value."""
        place = f"{self.file}, row {self.rows[index]}, column {self.name!r}"
        return InputError(f"{place}: {quote(self.cells[index])} {problem}")
