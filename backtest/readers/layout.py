"""Find the table among a file's rows: titles above it, its header, its records and notes below."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

from backtest.errors import InputError
from backtest.readers.cells import MAX_CELLS, Cell, Row, is_missing, quote, show, too_many_cells, words
from backtest.readers.numbers import as_number
from backtest.readers.source import option
from backtest.readers.spellings import readings
from backtest.readers.tenors import as_tenor, tenor_with_unit

DATE_WORDS = {"date", "dates", "datetime", "timestamp", "time", "day", "asof", "asofdate", "dt", "period"}
DATE_WORDS |= {"datum", "fecha", "data", "дата", "日期", "日付", "tradedate", "datadate", "caldt"}
_SUMMARY = re.compile(
    r"(grand |sub)?totals?\b|(sum|summe|gesamt|average|avg|mean|median|count|min|max|minimum|maximum|high|low"
    r"|highest|lowest|source|notes?|generated|exported|downloaded|printed|page|rows)\b|#|\(?\d+ (rows|records)",
    re.IGNORECASE,
)
_SEARCHED_ROWS = 2000


@dataclass
class Layout:
    """A table cut out of its file. Every row has one cell per name."""

    names: list[str]
    headers: list[str]
    """All that is written above each column, such as a second row of units."""
    rows: list[Row]
    notes: list[str]
    has_header: bool


@dataclass
class _Section:
    labels: list[Row] = field(default_factory=list)
    body: list[Row] = field(default_factory=list)


def kind_of(cell: Cell) -> str:
    """One of date, number, tenor and text, or "" for a missing value."""
    if is_missing(cell):
        return ""
    if as_number(cell):
        return "number"
    if readings(cell):
        return "date"
    return "tenor" if isinstance(cell, str) and tenor_with_unit(cell) else "text"


def find_layout(rows: list[Row], name: str, header_row: int | None, delimiter: str | None = None) -> Layout:
    if header_row is None:
        section = _main_section(rows)
    else:
        section = _Section(
            [row for row in rows if row.number == header_row],
            [row for row in rows if row.number > header_row],
        )
        if header_row and not section.labels:
            raise InputError(f"{name} has nothing on row {header_row}. Correct {option('header_row')}.")
    header, below, body = _split_header(section)
    body = _records(body, header, below)
    if not any(_has_value(row) for row in body):
        raise InputError(
            f"{name} has no rows of dates or numbers. If it should, set {option('header_row')} "
            f"or {option('delimiter')}."
        )
    notes = [f"The header is row {header.number}." if header else "There is no header: columns are numbered."]
    used = {row.number for row in body} | {header.number if header else 0}
    if skipped := [row.number for row in rows if row.number not in used]:
        notes.append(
            f"Rows outside the table (titles, notes or other tables) were skipped: {_runs(skipped)}."
        )
    if header and delimiter:
        header = _align(header, body, name, delimiter)
    return build_layout(header, below, body, name, notes)


def build_layout(
    header: Row | None, below: list[Row], body: list[Row], name: str, notes: list[str]
) -> Layout:
    """Name the columns, leaving out those with neither a name nor a value."""
    width = max(len(row.cells) for row in [*body, header or body[0]])
    if width * len(body) > MAX_CELLS:
        raise too_many_cells(name)
    labels = [[show(_at(row, n)) for row in [header, *below]] if header else [""] for n in range(width)]
    kept = [n for n in range(width) if labels[n][0] or any(_at(row, n) != "" for row in body)]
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
    names = [
        f"{label} (column {n + 1})" if repeats[label] > 1 else label
        for label, n in zip(names, kept, strict=True)
    ]
    if len(set(names)) < len(names):
        raise InputError(f"{name} has columns that cannot be told apart. Give each its own name.")
    if kept != list(range(width)) or any(len(row.cells) != width for row in body):
        body = [Row(row.number, [_at(row, n) for n in kept]) for row in body]
    return Layout(names, [" ".join(labels[n]).strip() for n in kept], body, notes, bool(header))


def _at(row: Row, index: int) -> Cell:
    return row.cells[index] if index < len(row.cells) else ""


def _has_value(row: Row) -> bool:
    return any(kind_of(cell) in ("date", "number") for cell in row.cells)


def _main_section(rows: list[Row]) -> _Section:
    """The longest run of records under a header, preferring dated ones to summaries."""
    sections = [_Section()]
    for index, row in enumerate(rows):
        current = sections[-1]
        if len(current.body) > _SEARCHED_ROWS:
            current.body += rows[index:]
            break
        following = rows[index + 1] if index + 1 < len(rows) else None
        if not _is_labels(row, following):
            if current.body or _has_value(row):
                current.body.append(row)
        elif not current.body:
            current.labels.append(row)
        elif _interrupts(current, row, rows[index + 1 : index + 6]):
            current.body.append(row)
        else:
            sections.append(_Section([row]))

    def merit(section: _Section) -> tuple[bool, bool, int]:
        dated = sum(kind_of(_first(row)) == "date" for row in section.body[:20])
        return (
            dated > 1,
            bool(section.labels and section.body),
            sum(map(_has_value, section.body[:_SEARCHED_ROWS])),
        )

    best = max(reversed(sections), key=merit)
    if best.labels and best.body:
        # Rows of text between the header and the first value may be records with a fault.
        top, first = best.labels[0].number, best.body[0].number
        best.labels = [row for row in rows if top <= row.number < first]
    return best


def _first(row: Row) -> Cell:
    return next((cell for cell in row.cells if cell != ""), "")


def _is_labels(row: Row, following: Row | None) -> bool:
    filled = [cell for cell in row.cells if not is_missing(cell)]
    if not filled or following is None:
        return False
    if _has_value(row):
        # Tenors as bare numbers: Date, 1, 3, 5.
        tenors = [as_tenor(show(cell)) for cell in filled[1:]]
        is_date_label = kind_of(filled[0]) == "text" and bool(DATE_WORDS & set(words(show(filled[0]))))
        return is_date_label and bool(tenors) and all(tenors) and kind_of(_first(following)) != "text"
    return len(filled) > 1 or row.cells[0] == "" or sum(cell != "" for cell in following.cells) == 1


def _interrupts(section: _Section, labels: Row, ahead: list[Row]) -> bool:
    """Whether a row of words lies inside the table or after it, rather than heading another."""
    after = next((row for row in ahead if _has_value(row)), None)
    before = next((row for row in reversed(section.body[-5:]) if _has_value(row)), None)
    if after is None or before is None:
        return True
    if not section.labels and kind_of(_first(before)) == "text":
        return False
    shapes = [[kind_of(cell).replace("tenor", "number") for cell in row.cells] for row in (before, after)]
    filled = [sum(cell != "" for cell in row.cells) for row in (before, labels)]
    is_wider = bool(section.labels) and filled[1] > max(
        filled[0], *(len(row.cells) for row in section.labels)
    )
    return not is_wider and all(a == b for a, b in zip(*shapes, strict=False) if a and b)


def _split_header(section: _Section) -> tuple[Row | None, list[Row], list[Row]]:
    """The header, the rows of labels under it, and the body."""
    if not section.labels or not section.body:
        return None, [], section.body
    sample = section.body[:50]
    used = {n for row in sample for n, cell in enumerate(row.cells) if cell != ""}

    def merit(row: Row) -> tuple[bool, int, bool]:
        names = [show(cell) for n, cell in enumerate(row.cells) if n in used and cell != ""]
        names_dates = any(DATE_WORDS & set(words(name)) and len(words(name)) <= 3 for name in names)
        is_record = _continues(row, sample[0])
        return not is_record, len(set(names)) + names_dates, names_dates

    best = max(map(merit, section.labels))
    tied = [index for index, row in enumerate(section.labels) if merit(row) == best]
    # Of equals, the lowest is the header and those above are titles, unless it only lists units or tickers.
    index = next((i for i in reversed(tied) if not _is_subheader(section.labels[i])), tied[0])
    if section.labels[index].cells[0] == "Ticker" and index and section.labels[index - 1].cells[0] == "Price":
        index -= 1
    under = section.labels[index + 1 :]
    records = [row for row in under if _continues(row, sample[0])]
    return section.labels[index], [row for row in under if row not in records], records + section.body


def _is_subheader(row: Row) -> bool:
    units = {"bp", "bps", "%", "percent", "pct", "decimal", "usd", "eur", "years", "yyyy"}
    return any(found and found[0] in units for found in (words(show(cell)) for cell in row.cells))


def _continues(row: Row, record: Row) -> bool:
    """Whether a row without values is a record all the same: it has a tenor where `record` has one."""
    return any(kind_of(a) == kind_of(b) == "tenor" for a, b in zip(row.cells, record.cells, strict=False))


def _records(body: list[Row], header: Row | None, below: list[Row]) -> list[Row]:
    """Leave out comments, repeated headers and the footer. A faulty record stays, to be refused by name."""
    labels = [row.cells for row in [header, *below] if row]
    body = [
        row
        for row in body
        if row.cells not in labels
        and not all(map(is_missing, row.cells))
        and not (str(row.cells[0]).startswith("#") and not is_missing(row.cells[0]))
    ]
    is_keyed = bool(body) and kind_of(_first(body[0])) != "text"
    end = len(body)
    for index in range(len(body) - 1, 0, -1):
        row, first = body[index], _first(body[index])
        if is_keyed and kind_of(first) != "text":
            break
        is_set_apart = is_keyed and row.number > body[index - 1].number + 1
        is_words = not _has_value(row) and not _continues(row, body[0])
        if _SUMMARY.match(show(first)) and (is_keyed or len(words(show(first))) == 1):
            end = index
        elif not show(first)[:1].isdigit() and (is_set_apart or (is_words and end == index + 1)):
            end = index
    return body[:end]


def _align(header: Row, body: list[Row], name: str, delimiter: str) -> Row:
    """Refuse a row whose cells have slipped from under their names, as an unquoted 1,234 makes them."""
    width = len(header.cells)
    names_dates = any(DATE_WORDS & set(words(show(cell))) for cell in header.cells)
    if not names_dates and all(
        len(row.cells) == width + 1 and row.cells[-1] != "" and kind_of(row.cells[0]) == "date"
        for row in body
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
