"""Tenors in years, from cells such as 6M and headers such as par_spread_5y."""

import re

from backtest.errors import InputError
from backtest.readers.cells import Cell, Column, Percent, quote, show, tidy, words
from backtest.readers.spellings import LACKS_DAY, lacks_day

_PER_YEAR = {
    **dict.fromkeys(["y", "yr", "yrs", "year", "years", "j", "jahr", "jahre", "an", "ans"], 1.0),
    **dict.fromkeys(["m", "mo", "mos", "mon", "mth", "mths", "month", "months", "monate", "mois"], 12.0),
    **dict.fromkeys(["w", "wk", "wks", "week", "weeks"], 365 / 7),
    **dict.fromkeys(["d", "day", "days"], 365.0),
}
_COUNT = r"[0-9]{1,5}(?:[.,][0-9]{1,20})?|\.[0-9]{1,20}"
_PART = rf"({_COUNT})[-_ ]?({'|'.join(sorted(_PER_YEAR, key=len, reverse=True))})\.?"
_TENOR = re.compile(rf"(?:{_PART} ?){{1,3}}", re.IGNORECASE)
_DAY_OF_MONTH = r"[0-9]+[-_ ]?(?:jan|mar(?:ch)?|may|june?|july?|dec)(?![a-z])"  # 20-DEC is not 20 days.
_IN_HEADER = re.compile(rf"(?<![0-9.])(?!{_DAY_OF_MONTH})(?:{_PART}){{1,2}}(?-i:(?![a-z]))", re.IGNORECASE)
# Numeric columns that describe a tenor's quote without being one.
_NOT_QUOTES = {"rating", "depth", "count", "contributors", "volume", "change", "chg", "recovery", "vol"}
MATURITY_WORDS = {"maturity", "maturities", "mat", "expiry", "tenor", "tenors", "term"}
_SIZE_WORDS = {"vol", "volume", "volumen", "volumes", "turnover", "umsatz", "size", "amount", "amt", "notional"}
_SIZE_WORDS |= {"outstanding", "shares", "cap", "quantity", "qty"}
_SIZE = re.compile(r"[0-9][0-9.,' ]*([kmb]|bn)", re.IGNORECASE)


def tenor_with_unit(text: str) -> float | None:
    if text.upper() in ("ON", "O/N", "OVERNIGHT"):
        return 1 / 365
    if not _TENOR.fullmatch(text):
        return None
    parts = re.findall(_PART, text.lower())
    return sum(float(count.replace(",", ".")) / _PER_YEAR[unit] for count, unit in parts)


def as_tenor(text: str) -> float | None:
    years = float(text.replace(",", ".")) if re.fullmatch(_COUNT, text) else tenor_with_unit(text)
    return years if years and years <= 100 else None


def parse_tenor(text: str | float) -> float:
    """Years, from 6M, 1 Yr, 1Y6M or a bare number of years. A day is 1/365 of a year."""
    years = as_tenor(tidy(str(text)))
    if years is None:
        raise InputError(f"{quote(str(text))} {why_no_tenor(tidy(str(text)))}")
    return years


def why_no_tenor(cell: Cell) -> str:
    """The rest of a sentence whose subject is the cell."""
    text = show(cell)
    if lacks_day(cell):
        return LACKS_DAY
    if tenor_with_unit(text) == 0:
        return "is a tenor of zero, which leaves no time to run. Give the maturity as a date, or leave it out."
    return "is not a tenor. Write it like 6M, 5Y or 0.5 (years), up to 100 years."


def are_sizes(header: str, cells: list[Cell]) -> bool:
    """Whether the M in a column of cells such as 1.2M stands for millions rather than months."""
    named = set(words(header))
    sizes = [match for cell in cells if (match := _SIZE.fullmatch(show(cell)))]
    tenors = [text for text in map(show, cells) if tenor_with_unit(text)]
    if named & MATURITY_WORDS or not all(map(_SIZE.fullmatch, tenors)):
        return False
    if named & _SIZE_WORDS or any(size[1].lower() != "m" for size in sizes):
        return True
    return 2 * sum(not size[0][:-1].strip().isdigit() for size in sizes) > len(sizes)


def tenor_in_header(header: str) -> float | None:
    if years := as_tenor(header):
        return years
    found = [match[0] for match in _IN_HEADER.finditer(header)]
    return as_tenor(found[0]) if len(found) == 1 and not _NOT_QUOTES & set(words(header)) else None


def header_stem(header: str) -> list[str]:
    """What the tenor columns of one curve have in common."""
    return words(_IN_HEADER.sub(" ", header))


def read_tenors(column: Column) -> list[float]:
    """Years, NaN where missing.

    A bare number is in years unless the header names another unit, as tenor_months does.
    """
    named = [word for word in words(column.name) if word in _PER_YEAR]
    per_year = _PER_YEAR[named[-1]] if named and "per" not in words(column.name) else 1.0
    tenors = [float("nan")] * len(column.cells)
    for index, cell in column.filled():
        years = _in_years(cell, per_year)
        if years is None or isinstance(cell, Percent) or not 0 <= years <= 100:
            raise column.refuse(index, why_no_tenor(cell))
        tenors[index] = years
    return tenors


def _in_years(cell: Cell, per_year: float) -> float | None:
    if isinstance(cell, float):
        return cell / per_year
    if not isinstance(cell, str):
        return None
    return float(cell.replace(",", ".")) / per_year if re.fullmatch(_COUNT, cell) else tenor_in_header(cell)


def is_in_time(header: str) -> bool:
    """Under "Frequency (months)", 6 is the length of a period. Under "Payments per year" it is a count."""
    return bool({"days", "month", "months", "years", "yrs"} & set(words(header)))
