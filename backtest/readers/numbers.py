"""Numbers as people write them: either decimal mark, thousands, currencies, % and bp."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache
from statistics import median
from typing import NamedTuple, cast

from backtest.errors import InputError
from backtest.readers.cells import Cell, Column, Percent, quote, tidy
from backtest.readers.notes import Doubt, Note
from backtest.readers.source import Unit, option

_CODES = "USD|EUR|GBP|GBX|CHF|JPY|CAD|AUD|NZD|HKD|SGD|CNY|INR|KRW|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|TRY|RUB"
_CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[£¥€₹₩₽₺]|{_CODES}|kr\.?|Fr\.|zł)"
_NUMBER = re.compile(
    rf"(?P<before>[-+( ]{{0,2}}(?:{_CURRENCY})?[-+( ]{{0,2}})"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,60}[0-9])?\.?)(?P<exponent>e[-+]?[0-9]{1,3})?"
    rf"(?P<after>\)? ?(?:(?P<percent>%|pct|percent)|(?P<bp>bps?)|{_CURRENCY})?[-)]?)",
    re.IGNORECASE,
)
_DIGITS = {
    mark: re.compile(
        rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}' ][0-9]{{3}})+"
        rf"|[1-9][0-9]?([{other}][0-9]{{2}})+[{other}][0-9]{{3}})"
        rf"([{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,30})?")
_POWER = {"decimal": 0, "percent": -2, "bp": -4}


class Written(NamedTuple):
    """What a cell could mean. A marked value is already scaled: 5% holds 0.05."""

    by_mark: dict[str, float]
    unit: Unit | None

    @property
    def depends_on_mark(self) -> bool:
        return len(self.by_mark) == 2 and self.by_mark["."] != self.by_mark[","]


def scale(value: float, unit: Unit) -> float:
    """Move the decimal point, so that 11.76 percent is the same float as 0.1176."""
    return float(Decimal(repr(float(value))).scaleb(_POWER[unit]))


def as_number(cell: Cell) -> Written | None:
    if isinstance(cell, str):
        return _parse(cell)
    if isinstance(cell, float) and math.isfinite(cell):
        return Written(dict.fromkeys(".,", float(cell)), "percent" if isinstance(cell, Percent) else None)
    return None


@lru_cache(maxsize=65536)
def _parse(text: str) -> Written | None:
    if not (match := _NUMBER.fullmatch(text)):
        return None
    signs = "".join(c for c in match["before"] + match["after"] if c in "+-()")
    if signs not in ("", "+", "-", "()"):
        return None
    unit: Unit | None = None
    if match["percent"]:
        unit = "percent"
    elif match["bp"]:
        unit = "bp"
    by_mark = {}
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(f"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
            value = float(digits + (match["exponent"] or "")) * (-1 if signs in ("-", "()") else 1)
            if math.isfinite(value):
                by_mark[mark] = scale(value, unit) if unit else value
    if len(by_mark) == 2 and (unit == "percent" or match["exponent"]):
        # 4.125% is never four thousand percent, and 1.234e5 has no thousands.
        by_mark = {mark: by_mark[mark] for mark in ".," if mark in match["digits"]} or by_mark
    return Written(by_mark, unit) if by_mark else None


def parse_rate(text: str) -> float:
    """A rate or spread typed as 100bp, 1% or 0.01, as a decimal."""
    written = as_number(tidy(str(text)))
    if written is None:
        raise InputError(f"{quote(str(text))} is not a rate. Write it like 100bp, 1% or 0.01.")
    if written.depends_on_mark and "," in text:
        raise InputError(f"{quote(text)} could hold a decimal comma or thousands. Write it without a comma.")
    return next(iter(written.by_mark.values()))


def proven_marks(cells: Iterable[Cell]) -> Counter[str]:
    """For each decimal mark, how many cells can be read with no other."""
    parsed = (_parse(cell) for cell in cells if isinstance(cell, str))
    return Counter(mark for w in parsed if w and len(w.by_mark) == 1 for mark in w.by_mark)


def read_numbers(
    column: Column, mark: str | None, elsewhere: Callable[[], Counter[str]], delimiter: str | None
) -> tuple[list[float], list[Unit | None], list[str]]:
    """Each cell's value (NaN if missing), each cell's unit mark, and notes.

    `elsewhere` gives the marks that the table's other columns prove.
    """
    if mark != "," and (plain := _plain_numbers(column.cells)) is not None:
        return plain, [None] * len(plain), []
    parsed = {}
    for index, cell in column.filled():
        if (written := as_number(cell)) is None:
            if isinstance(cell, str) and re.fullmatch(r"[\d.,]+ ?[KB]|\d+[.,]\d+ ?M", cell):
                raise column.refuse(index, f"is not a number: its {cell[-1]} is not read. Write it out in digits.")
            raise column.refuse(
                index, f"is not a number. Correct it, or if it marks a missing value set {option('missing')}."
            )
        parsed[index] = written
    notes: list[str] = []
    if mark is None:
        mark, reason = _infer_mark(column, parsed, elsewhere, delimiter)
        if reason:
            kind = Doubt if isinstance(reason, Doubt) else Note
            notes.append(kind.on(column.name, f" is {mark!r}: {reason}.", before="The decimal mark in "))
    values = [math.nan] * len(column.cells)
    units: list[Unit | None] = [None] * len(column.cells)
    for index, written in parsed.items():
        if mark not in written.by_mark:
            raise column.refuse(
                index,
                f"does not fit the column's decimal mark {mark!r}. Correct it, or set {option('decimal')}.",
            )
        values[index], units[index] = written.by_mark[mark], written.unit
    return values, units, notes


def _plain_numbers(cells: list[Cell]) -> list[float] | None:
    """A short cut for long columns: the values, if all are bare and most of those with a point prove it decimal."""
    texts = [cell for cell in cells if type(cell) is not float and cell != ""]
    if not all(isinstance(cell, str) and _PLAIN.fullmatch(cell) for cell in texts):
        return None
    places = Counter(len(str(text).partition(".")[2]) for text in texts)
    if 2 * places[3] > len(texts) - places[0]:
        return None
    values = [math.nan if cell == "" else float(cell) for cell in cast(list[str | float], cells)]
    return None if math.inf in values or -math.inf in values else values


def _infer_mark(
    column: Column, parsed: dict[int, Written], elsewhere: Callable[[], Counter[str]], delimiter: str | None
) -> tuple[str, str]:
    """The decimal mark, and the reason for it where a reader might doubt it."""
    doubtful = [index for index, written in parsed.items() if written.depends_on_mark]
    by_size = _marks_by_size(column, parsed, doubtful)
    if proven := proven_marks(column.cells):
        mark = proven.most_common(1)[0][0]
        example = next(i for i, written in parsed.items() if list(written.by_mark) == [mark])
        if by_size not in ([], [mark]) and len(doubtful) > proven[mark]:
            raise column.refuse(
                example,
                f"seems to use another decimal mark than the rest. Set {option('decimal', '.', ',')}.",
            )
        return mark, f"{quote(column.cells[example])} can be read no other way" if mark == "," else ""
    if not doubtful:
        return ".", ""
    by_file = list(elsewhere())
    if len(by_file) == 1 and by_size in ([], by_file):
        return by_file[0], "the other columns use it"
    if len(by_size) == 1 and len(by_file) != 1:
        return by_size[0], Doubt("the other reading is far from the column's other values")
    if delimiter == "," and "," not in by_file and all("," not in str(column.cells[i]) for i in doubtful):
        return ".", "commas separate the cells"
    readings = " or ".join(f"{value:.10g}" for value in parsed[doubtful[0]].by_mark.values())
    raise column.refuse(
        doubtful[0],
        f"could be {readings}: the file does not show whether that is a decimal mark or a thousands "
        f"separator. Set {option('decimal', '.', ',')}.",
    )


def _marks_by_size(column: Column, parsed: dict[int, Written], doubtful: list[int]) -> list[str]:
    """The mark that puts the doubtful cells near the others. The two readings are 1000 times apart."""
    sure = [abs(next(iter(w.by_mark.values()))) for w in parsed.values() if not w.depends_on_mark]
    texts = [str(column.cells[index]) for index in doubtful]
    if not texts or not any(sure):
        return []
    typical = median(filter(None, sure))
    sizes = {mark: median(abs(parsed[index].by_mark[mark]) for index in doubtful) for mark in ".,"}
    # A program that writes 700 without decimals would not write 45 as 45.000.
    padded = {text[-4] for text in texts if re.search(r"[.,]\d\d0$", text)}
    return [mark for mark, size in sizes.items() if typical / 5 < size < typical * 5 and mark not in padded]
