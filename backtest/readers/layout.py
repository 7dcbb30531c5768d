"""A table cut out of its file, with a name for each column."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from backtest.errors import InputError
from backtest.readers.cells import MAX_CELLS, MAX_COLUMNS, Row, quote, show, too_many_cells, words
from backtest.readers.sections import (
    DATE_WORDS,
    Section,
    cell_at,
    has_value,
    kind_of,
    main_section,
    only_records,
    split_header,
)
from backtest.readers.source import option


class NoTableError(InputError):
    """Nothing here looks like a table. In a workbook, another sheet may."""


@dataclass
class Layout:
    """A table cut out of its file. Every row has one cell per name."""

    names: list[str]
    headers: list[str]
    """All that is written above each column, such as a second row of units."""
    rows: list[Row]
    notes: list[str]
    has_header: bool


def find_layout(rows: list[Row], name: str, header_row: int | None, delimiter: str | None = None) -> Layout:
    if header_row is None:
        section = main_section(rows)
    else:
        section = Section(
            [row for row in rows if row.number == header_row],
            [row for row in rows if row.number > header_row],
        )
        if header_row and not section.labels:
            raise NoTableError(f"{name} has nothing on row {header_row}. Correct {option('header_row')}.")
    header, below, body = split_header(section)
    body = only_records(body, header, below)
    if not any(has_value(row) for row in body):
        raise NoTableError(
            f"{name} has no rows of dates or numbers. If it should, set {option('header_row')} "
            f"or {option('delimiter')}."
        )
    notes = [f"The header is row {header.number}." if header else "There is no header: columns are numbered."]
    if below:
        notes.append(f"Rows taken as further labels of the columns: {_runs([row.number for row in below])}.")
    used = {row.number for row in body} | {row.number for row in [header, *below] if row}
    if skipped := [row.number for row in rows if row.number not in used]:
        notes.append(f"Rows outside the table (titles, notes or other tables) were skipped: {_runs(skipped)}.")
    if header and delimiter:
        header = _align(header, body, name, delimiter)
    return build_layout(header, below, body, name, notes)


def build_layout(header: Row | None, below: list[Row], body: list[Row], name: str, notes: list[str]) -> Layout:
    """Name the columns, leaving out those with neither a name nor a value."""
    width = max(len(row.cells) for row in [*body, header or body[0]])
    if width > MAX_COLUMNS or width * (len(below) + len(body)) > MAX_CELLS:
        raise too_many_cells(name)
    labels = [[show(cell_at(row, n)) for row in [header, *below]] if header else [""] for n in range(width)]
    kept = [n for n in range(width) if labels[n][0] or any(cell_at(row, n) != "" for row in body)]
    repeats = Counter(labels[n][0] for n in kept)
    names: list[str] = []
    for n in kept:
        label = labels[n][0]
        # Under "Price" and "Ticker", yfinance names the dates on a third row.
        if len(labels[n]) > 1 and labels[n][-1].casefold() in DATE_WORDS:
            label = labels[n][-1]
        elif repeats[label] > 1 or not label:
            label = " ".join(filter(None, labels[n])) or f"column {n + 1}"
        names.append(label)
    repeats = Counter(names)
    names = [f"{label} (column {n + 1})" if repeats[label] > 1 else label for label, n in zip(names, kept, strict=True)]
    if len(set(names)) < len(names):
        raise InputError(f"{name} has columns that cannot be told apart. Give each its own name.")
    if kept != list(range(width)) or any(len(row.cells) != width for row in body):
        body = [Row(row.number, [cell_at(row, n) for n in kept]) for row in body]
    return Layout(names, [" ".join(labels[n]).strip() for n in kept], body, notes, bool(header))


def _align(header: Row, body: list[Row], name: str, delimiter: str) -> Row:
    """Refuse a row whose cells have slipped from under their names, as an unquoted 1,234 makes them."""
    width = len(header.cells)
    names_dates = any(DATE_WORDS & set(words(show(cell))) for cell in header.cells)
    if not names_dates and all(
        len(row.cells) == width + 1 and row.cells[-1] != "" and kind_of(row.cells[0]) == "date" for row in body
    ):
        return Row(header.number, ["", *header.cells])  # R writes no name above its row names.
    usual = max(width, Counter(len(row.cells) for row in body).most_common(1)[0][0])
    for row in body:
        is_split = len(row.cells) > usual and any(
            re.fullmatch(r"\d{1,3},\d{3}(\.\d+)?", f"{a}{delimiter}{b}") for a, b in pairwise(row.cells)
        )
        if is_split or any(row.cells[width:]) or (delimiter == " " and len(row.cells) != width):
            raise InputError(
                f"{name}, row {row.number}: {quote(delimiter.join(map(show, row.cells)))} has "
                f"{len(row.cells)} cells under a header of {width}. Put quotes around cells that hold "
                f"{delimiter!r}, or set {option('delimiter')} or {option('header_row')}."
            )
    return header


def _runs(numbers: list[int]) -> str:
    starts = [n for before, n in pairwise([-1, *numbers]) if n != before + 1]
    ends = [n for n, after in pairwise([*numbers, -1]) if after != n + 1]
    runs = [str(a) if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True)]
    return ", ".join(runs[:12]) + (" and more" if len(runs) > 12 else "")
