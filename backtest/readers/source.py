"""Where a table is, and the options that settle what its contents leave open."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from backtest.spec import Whole, spec

Unit = Literal["bp", "percent", "decimal"]
DateOrder = Literal["day-first", "month-first", "year-first"]


def _path_or_frame(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        import pandas as pd

        if not isinstance(value, pd.DataFrame | pd.Series):
            raise ValueError(f"must be a path, a DataFrame or a Series, found {type(value).__name__}.")
    return value


def _as_text(value: Any) -> Any:
    """A sheet called 2024, a column called 5 and the mark -999 may be given without quotes."""
    return str(value) if type(value) in (int, float) else value


Name = Annotated[str, BeforeValidator(_as_text)]


@spec
class Source:
    """A table, or one column of it. Only `file` is needed unless the file is ambiguous.

    Example:

        bt.Source("desk.xlsx", sheet="CDS", column="5Y", unit="bp", where="ticker=F")
    """

    file: Annotated[Any, AfterValidator(_path_or_frame), WithJsonSchema({"type": "string"})]
    """A CSV, TSV, Parquet, xlsx or xls file, or a folder of them. From Python, also a DataFrame or a Series."""
    _: KW_ONLY
    sheet: Name | None = None
    """The workbook's sheet, when several could be meant."""
    column: Name | None = None
    """The column of values, when there are several. Case, spacing and punctuation are ignored."""
    unit: Unit | None = None
    """The unit of spreads or rates: 1% a year is 100 in bp, 1 in percent and 0.01 in decimal."""
    where: str | None = None
    """Keep only the rows that match, such as "ticker=F" or "ticker=F, tenor=5Y"."""
    date_column: Name | None = None
    """The column that dates each row."""
    date_order: DateOrder | None = None
    """How to read a date such as 01/02/03."""
    timezone: str | None = None
    """The market's time zone, such as "Asia/Tokyo", for Unix times and times with an offset."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two then separates thousands."""
    duplicates: Literal["first", "last"] | None = None
    """Which of two different values on one date to keep: by time of day, or else by place in the file."""
    missing: Name | None = None
    """One more mark for a missing value, such as -999 or 0."""
    header_row: Annotated[Whole, Field(ge=0)] | None = None
    """The row that names the columns, counted from 1; 0 if there is none."""
    delimiter: Annotated[str, Field(pattern=r'^([^"\r\n]|tab)$')] | None = None
    """The character between the cells of a text file, or "tab"."""
    encoding: str | None = None
    """The encoding of a text file that has no byte-order mark, such as "cp1251"."""


_setter: ContextVar[str | None] = ContextVar("setter", default=None)


@contextmanager
def options_set_by(flag: str) -> Iterator[None]:
    """For a command's second file, whose options are all given to one `flag` as KEY=VALUE."""
    token = _setter.set(flag)
    try:
        yield
    finally:
        _setter.reset(token)


def flag_for(key: str) -> str:
    """How the command line sets an option of the file that is being read."""
    name, setter = key.replace("_", "-"), _setter.get()
    return f"{setter} {name}=..." if setter else f"--{name}"


def option(key: str, *values: str | int) -> str:
    """An option as a message names it: both the scenario key and the flag."""
    flag = flag_for(key)
    if not values:
        return f"`{key}` ({flag})"
    choices = " or ".join(f'"{value}"' if isinstance(value, str) else str(value) for value in values)
    return f"{key} = {choices} ({flag})"
