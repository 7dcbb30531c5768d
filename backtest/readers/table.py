"""A table whose columns can be read as numbers, rates, dates, tenors or a dated series."""

from collections import Counter
from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from backtest.errors import InputError
from backtest.readers.cells import LONG, Column, Row, is_formula_error, listing, on_rows, quote
from backtest.readers.columns import Columns
from backtest.readers.dates import proven_orders, read_dates
from backtest.readers.formats import Formats
from backtest.readers.layout import Layout
from backtest.readers.mixed import MixedColumn
from backtest.readers.notes import Doubt, Note
from backtest.readers.numbers import proven_marks, read_numbers, scale
from backtest.readers.source import DateOrder, Source, Unit, option
from backtest.readers.tenors import header_stem, read_tenors, tenor_in_header
from backtest.readers.units import (
    Kind,
    ask_for_unit,
    check_bare_among_marked,
    check_marks,
    unit_in_header,
    unit_in_values,
)
from backtest.readers.vendors import is_crsp_price, rate_code

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

    from backtest.readers.records import Indices


class Table(Columns):
    """What `read_table` understood. Arrays have one entry per record, in the file's order.

    A column is interpreted when asked for, so faults in the others do no harm, and `notes`
    gains a sentence for each inference. Where `column` is optional, see `resolve`.

    Example:

        import pandas as pd

        table = read_table(Source(pd.DataFrame({"Date": ["2024-01-15"], "Spread": ["25 bp"]})))
        table.columns, table.numbers("spread"), table.notes
    """

    def __init__(
        self,
        source: Source,
        name: str,
        layout: Layout,
        delimiter: str | None = None,
        sees_formats: bool = True,
        formats: Formats | None = None,
    ) -> None:
        super().__init__(source, name, layout)
        self._layout = layout
        self._read_dates: dict[str, list[datetime | None]] = {}
        self._family_values: dict[tuple[str, ...], list[float]] = {}
        self._delimiter = delimiter
        self._formats = formats or Formats(sees_percentages=sees_formats)

    @property
    def skipped_rows(self) -> list[Row]:
        """The file's rows that are neither the header nor a record, such as titles and totals, whatever `where` is."""
        return self._layout.skipped

    def mixed(self, column: str) -> MixedColumn:
        """A column whose rows hold different things, to be read in parts."""
        present = self._column(column)
        written = replace(present, cells=self._records.cells(self._indices[present.name]))
        return MixedColumn(present, written, unit_in_header(self._headers[present.name]), self._dates, self._numbers)

    def numbers(self, column: str | None = None) -> "NDArray[np.float64]":
        """NaN where missing. `11.76%` is 0.1176, `25bp` is 0.0025, and a bare number is as typed."""
        cells, codes = self._evidence(column)
        values, marks = self._numbers(cells)
        check_bare_among_marked(cells, values, marks)
        return _array(values)[codes]

    def rates(
        self, column: str | None = None, unit: Unit | None = None, kind: Kind = "spread"
    ) -> "NDArray[np.float64]":
        """Decimals a year. The unit is the one given, or else that of the cells, header or values."""
        cells = self._column(column)
        values, marks = self._numbers(cells)
        if unit := unit or self.source.unit:
            check_marks(cells, marks, unit)
        elif any(marks):
            self._note(Note.on(cells.name, f" is in {next(filter(None, marks))}: its cells are marked so."))
            return self.numbers(cells.name)
        else:
            unit = self._infer_unit(cells, values, kind)
        return _array([v if mark else scale(v, unit) for v, mark in zip(values, marks, strict=True)])

    def is_marked(self, column: str) -> bool:
        """Whether some cell carries a % or bp sign, or shows as a percentage."""
        return any(self._numbers(self._column(column))[1])

    def may_hide_percentages(self, column: str) -> bool:
        """Whether the numbers could be decimals that a workbook shows as percentages, unseen by us."""
        if self._formats.sees_percentages:
            return False
        numbers = [cell for cell in self._column(column).cells if isinstance(cell, float)]
        return any(numbers) and all(abs(number) < 1 for number in numbers)

    def dates(self, column: str) -> "pd.DatetimeIndex":
        """Calendar dates without times or zones, NaT where missing."""
        import pandas as pd

        return pd.DatetimeIndex(self.times(column).astype("datetime64[D]"), dtype="datetime64[ns]")

    def times(self, column: str) -> "NDArray[np.datetime64]":
        """Local dates with their times of day, to the second, NaT where missing."""
        import numpy as np

        cells, codes = self._evidence(column)
        return np.array(self._stamps(cells), dtype="datetime64[s]")[codes]

    def narrow(self, date_column: str, others: list[str], records: "Indices") -> None:
        """Keep only these columns and records. The rest still show the order of dates and the decimal mark."""
        self.date_column, self.columns = date_column, [date_column, *others]
        self._records = self._records.take(records)
        self._read_dates.clear()
        self._family_values.clear()

    def stamps_beside(self, column: str) -> list[datetime | None]:
        """When each of a column's values is dated, by the same dates as in `series`."""
        cells, codes = self._evidence(self._dates_beside(self.resolve(column)))
        stamps = self._stamps(cells)
        return stamps[codes] if isinstance(codes, slice) else [stamps[code] for code in codes.tolist()]

    def tenors(self, column: str) -> "NDArray[np.float64]":
        """Years, NaN where missing."""
        return _array(read_tenors(self._column(column)))

    def tenor_columns(self) -> dict[float, str]:
        """The columns of numbers that name a tenor, such as Spread5y or "1 Mo", by increasing years."""
        found: dict[float, str] = {}
        tenors = self._tenor_headers()
        for word in ("spread", "mid"):
            wanted = {name: years for name, years in tenors.items() if word in header_stem(name)}
            if wanted and len(wanted) < len(tenors):
                self._note(Doubt(f"Of the columns that name a tenor, only those that say {word!r} were taken."))
                tenors = wanted
        for name, years in tenors.items():
            if years in found:
                raise InputError(
                    f"{self.name} has two columns for one tenor, {found[years]!r} and {name!r}. "
                    f"Remove one, or name the one to read with {option('column')}."
                )
            found[years] = name
        return dict(sorted(found.items()))

    def series(
        self, column: str | None = None, unit: Unit | None = None, kind: Kind | None = None
    ) -> "pd.Series[float]":
        """Values on sorted, unique dates, without the missing ones.

        They are read as by `rates` if `kind` or a unit is given, and otherwise as by `numbers`.
        """
        cells = self._column(column)
        quoted, values = self._dated(cells, unit, kind)
        kept = self._one_per_date(cells, quoted, values)
        return _series(cells.name, list(kept), [values[index] for index in kept.values()])

    def dated_values(
        self, column: str | None = None, unit: Unit | None = None, kind: Kind | None = None
    ) -> "pd.Series[float]":
        """As `series`, but with every row of a date, for amounts that add up."""
        cells = self._column(column)
        quoted, values = self._dated(cells, unit, kind)
        return _series(cells.name, [stamp.date() for stamp, _ in quoted], [values[index] for _, index in quoted])

    def _evidence(self, column: str | None) -> tuple[Column, "Indices | slice"]:
        """The cells to read, and how to index the result to have an entry for each record."""
        return self.distinct(column) if len(self) > LONG else (self._column(column), slice(None))

    def _dated(
        self, cells: Column, unit: Unit | None, kind: Kind | None
    ) -> tuple[list[tuple[datetime, int]], list[float]]:
        """The time and the index of each row that has a value, oldest first, and the values of all rows."""
        dates = self._dates_beside(cells.name)
        stamps = self.stamps_beside(cells.name)
        is_rate = kind or unit or self.source.unit
        values = (self.rates(cells.name, unit, kind or "spread") if is_rate else self.numbers(cells.name)).tolist()
        filled = [index for index, _ in cells.filled()]
        gaps = len(self) - len(filled)
        if is_crsp_price(cells.name) and not is_rate:
            self._note(*_notes_on_crsp(cells, values))
            values, filled = [abs(value) for value in values], [index for index in filled if values[index] != 0]
        quoted, lost, written = [], [], self._records.cells(self._indices[dates])
        for index in filled:
            if (stamp := stamps[index]) is not None:
                quoted.append((stamp, index))
            elif is_formula_error(written[index]):  # Bloomberg's formula stands in the first date.
                lost.append(cells.rows[index])
            else:
                raise cells.refuse(index, f"has no date in {dates!r}. Add one, or remove the row.")
        if lost:
            problem = f" holds a formula's error {on_rows(lost)}"
            if not quoted:
                raise InputError(f"{self.name}: {dates!r}{problem}. Type the dates in.")
            self._note(Doubt.on(dates, f"{problem}, so the value there was left out. To keep it, type the date in."))
        if not quoted:
            raise InputError(f"{self.name} has no values in {cells.name!r}. Check {option('column')}.")
        if gaps:
            self._note(Note.on(cells.name, f" were left out: {gaps:,}.", before="Rows with no value in "))
        if quoted != sorted(quoted):
            self._note("Rows were sorted by date, oldest first.")
        return sorted(quoted), values

    def _one_per_date(self, cells: Column, quoted: list[tuple[datetime, int]], values: list[float]) -> dict[date, int]:
        kept: dict[date, int] = {}
        keep, conflicts = self.source.duplicates, set()
        for stamp, index in quoted:
            earlier = kept.setdefault(stamp.date(), index)
            if values[earlier] == values[index]:
                continue
            if keep is None:
                raise cells.refuse(
                    index,
                    f"differs from {quote(cells.cells[earlier])} on row {cells.rows[earlier]}, and both are "
                    f"dated {stamp.date()}. Set {option('duplicates', 'first', 'last')} to keep one, "
                    f"or {option('where')} if the file holds several series.",
                )
            conflicts.add(stamp.date())
            if keep == "last":
                kept[stamp.date()] = index
        if repeats := len(quoted) - len(kept):
            how = f"the {keep} was kept where values differ" if conflicts else "their values agree"
            kind = Doubt if conflicts else Note
            self._note(
                kind.on(cells.name, f" that repeat a date were left out: {repeats:,}; {how}.", before="Rows of ")
            )
        return kept

    def _dates_beside(self, name: str) -> str:
        """Where series stand side by side, each under its own dates, the nearest dates on the left."""
        if self.date_column is None:
            raise InputError(
                f"{self.name} has no column of dates. Set {option('date_column')} to one of {listing(self.columns)}."
            )
        chosen = self.date_column
        if self.source.date_column is None:
            between = self.columns[self.columns.index(chosen) : self.columns.index(name)]
            for before, each in pairwise(between):
                if self._could_date_rows(each) and self.kind(before) == "number":
                    chosen = each
        if chosen != self.date_column:
            self._note(Doubt(f"{name!r} is dated by {chosen!r}, the nearest dates on its left."))
        return chosen

    def _stamps(self, cells: Column) -> list[datetime | None]:
        if cells.name not in self._read_dates:
            self._read_dates[cells.name] = self._dates(cells)
        return self._read_dates[cells.name]

    def _dates(self, cells: Column) -> list[datetime | None]:
        stamps, notes = read_dates(cells, self.source, lambda: self._proven_orders, self._formats.counts_from_1904)
        self._note(*notes)
        return stamps

    def _numbers(self, cells: Column) -> tuple[list[float], list[Unit | None]]:
        mark, delimiter = self.source.decimal, self._delimiter
        values, marks, notes = read_numbers(cells, mark, lambda: self._proven_marks, delimiter)
        self._note(*notes)
        place = self._layout.places[self._indices[cells.name]]
        if self._layout.copies and (copied := [row for row in cells.rows if (row, place) in self._layout.copies]):
            fact = f" repeats the number of a merged cell {on_rows(copied)}"
            self._note(Doubt.on(cells.name, f"{fact}. If it is not meant there, unmerge it."))
        return values, marks

    @cached_property
    def _proven_orders(self) -> set[DateOrder]:
        dated = [index for name, index in self._indices.items() if self.kind(name) == "date"]
        return proven_orders(cell for index in dated for cell in self._layout.records.distinct(index)[0])

    @cached_property
    def _proven_marks(self) -> Counter[str]:
        records = self._layout.records
        records = records.sample(2000) if len(records) > LONG else records
        numeric = [index for name, index in self._indices.items() if self.kind(name) == "number"]
        return proven_marks(cell for index in numeric for cell in records.cells(index))

    def _tenor_headers(self) -> dict[str, float]:
        tenors = {name: tenor_in_header(name) for name in self.columns}
        return {name: years for name, years in tenors.items() if years and self.kind(name) == "number"}

    def _family(self, name: str) -> list[str]:
        """The tenors of the curve that a column belongs to. They share a unit, so they are judged together."""
        if rate_code(name):
            return [each for each in self.value_columns if rate_code(each)]
        tenors = self._tenor_headers()
        return [each for each in tenors if name in tenors and header_stem(each) == header_stem(name)]

    def _infer_unit(self, cells: Column, values: list[float], kind: Kind) -> Unit:
        filled = [index for index, _ in cells.filled()]
        if unit := unit_in_header(self._headers[cells.name]):
            if unit == "percent" and self.may_hide_percentages(cells.name):
                raise InputError(
                    f"{self.name} may show {cells.name!r} as percentages while holding decimals, and this "
                    f"workbook does not say which. {ask_for_unit()}"
                )
            self._note(Note.on(cells.name, f" is in {unit}: its header says so."))
            return unit
        if family := tuple(self._family(cells.name)):
            if family not in self._family_values:
                self._family_values[family] = [v for name in family for v in self._numbers(self._column(name))[0]]
            values = self._family_values[family]
        found = unit_in_values(values, kind, self.date_column is not None)
        # The values come first, because people divide by 100 and keep the name.
        if found is None and rate_code(cells.name) and not any(abs(value) > 25 for value in values):
            found = "percent", "that series is published so"
        if found:
            self._note(Doubt.on(cells.name, f" is in {found[0]}: {found[1]}. If not, set {option('unit')}."))
            return found[0]
        raise cells.refuse(
            filled[0] if filled else 0, f"could be in basis points, percent or decimals. {ask_for_unit()}"
        )


def _notes_on_crsp(cells: Column, values: list[float]) -> list[str]:
    notes: list[str] = []
    if negative := [row for row, value in zip(cells.rows, values, strict=True) if value < 0]:
        meaning = "CRSP's mark for a price from the bid and ask, on a day without a trade"
        notes.append(
            Doubt.on(cells.name, f" was dropped {on_rows(negative)}: it is {meaning}.", before="The minus sign in ")
        )
    if zero := [row for row, value in zip(cells.rows, values, strict=True) if value == 0]:
        notes.append(
            Doubt.on(cells.name, f" was left out {on_rows(zero)}: it is CRSP's mark for no price.", before="The 0 in ")
        )
    return notes


def _series(name: str, days: list[date], values: list[float]) -> "pd.Series[float]":
    import pandas as pd

    return pd.Series(values, index=pd.DatetimeIndex(days, dtype="datetime64[ns]", name="date"), name=name)


def _array(values: list[float]) -> "NDArray[np.float64]":
    import numpy as np

    return np.array(values, dtype=float)
