"""The quotes in a table, day by day. A fit to one day and a replay of them all both read them here."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.calibration import curve_tables, quote_columns, quote_terms
from backtest.calibration.implied_hazard import in_bp
from backtest.calibration.issuers import IssuerLabels
from backtest.calibration.quote import QuotedSwap, maturity_name
from backtest.calibration.quote_columns import Kind, QuoteColumns, kind_in
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.readers import Source
from backtest.readers.cells import listing, on_rows, words
from backtest.readers.notes import Doubt
from backtest.readers.source import Unit, option
from backtest.readers.tenors import MATURITY_WORDS, tenor_in_header
from backtest.readers.units import ask_for_unit

USUAL_RECOVERY = 0.4


@dataclass(frozen=True)
class Reading:
    """What the user has settled about a file's quotes. The file's own headers and columns settle the rest."""

    kind: Kind | None = None
    tenor: float | None = None
    coupon: float | None = None
    coupon_unit: Unit | None = None
    swaps_only: bool = False


class Entry(NamedTuple):
    """One quote as the table has it: spreads and upfronts in decimals, prices as typed."""

    row: int
    column: str
    stamp: datetime.datetime | None
    kind: Kind
    maturity: curve_tables.Maturity
    value: float
    bid_ask: tuple[float, float] | None
    coupon: float | None = None

    @property
    def is_lopsided(self) -> bool:
        """Whether it is the middle of a bid and an ask so far apart that one is probably missing or mistyped."""
        if self.bid_ask is None or self.kind == "upfront" or self.value != sum(self.bid_ask) / 2:
            return False
        bid, ask = self.bid_ask
        return bid < ask / 5 and ask - bid > 0.003

    @property
    def swap(self) -> QuotedSwap:
        assert self.kind != "bond"
        return QuotedSwap(self.maturity, self.kind, self.coupon)


_Cell = tuple[int, int]
"""Where a quote is, before it is checked: its row and its group."""


class QuoteTable:
    def __init__(self, source: Source, reading: Reading, is_dated: bool) -> None:
        """`is_dated` says that the day of the quotes is known, so that maturity dates can be used."""
        self.table = table = curve_tables.open_table(source)
        self.reading, self.unit = reading, source.unit
        self._maturity_column = self._find_maturities(is_dated or table.date_column is not None)
        if self._maturity_column:
            self.groups = quote_columns.by_row(table, self._maturity_column, reading.kind, reading.swaps_only)
        elif reading.tenor:
            self.groups = quote_columns.one_series(table, reading.kind, reading.tenor)
        else:
            self.groups = quote_columns.by_tenor(table, reading.kind, reading.swaps_only)
        self._maturities = curve_tables.maturities_in(table, self._maturity_column) if self._maturity_column else []
        self._sides = [np.column_stack(self._mid_bid_ask(group)) for group in self.groups]
        """For each group, the mid, bid and ask of each row."""
        self._names = [next(iter(group.sides.values())) for group in self.groups]
        self._stamps = [self._stamps_of(name) for name in self._names]
        self._coupons: dict[bool, Array | None] = {}
        self._issuers = IssuerLabels(table)
        has_coupon = reading.coupon is not None or reading.coupon_unit is not None
        if has_coupon and all(group.kind == "spread" for group in self.groups):
            remedy = f"If they are quoted spreads, set {option('kind', 'quoted-spread')}."
            table.notes.append(Doubt(f"The coupon is not used, as the quotes are read as par spreads. {remedy}"))

    def _find_maturities(self, prefer_dates: bool) -> str | None:
        """The column of maturities, if the table has a row for each."""
        if quote_columns.names_swaps_by_tenor(self.table):
            return None
        column = curve_tables.maturity_column(self.table, prefer_dates and not self.reading.tenor)
        if column is None or self.reading.tenor is None:
            return column
        # A given tenor picks rows from a column of several, and otherwise stands for every row.
        if self.table.kind(column) != "tenor" and not MATURITY_WORDS & set(words(column)):
            return None
        maturities = set(curve_tables.maturities_in(self.table, column)) - {None}
        if len(maturities) > 1 and not any(isinstance(each, datetime.date) for each in maturities):
            return column
        return None

    def _stamps_of(self, column: str) -> Sequence[datetime.datetime | None]:
        if self.table.date_column is None:
            return [None] * len(self.table)
        return self.table.stamps_beside(column)

    @cached_property
    def _cells(self) -> dict[datetime.date | None, list[_Cell]]:
        cells: dict[datetime.date | None, list[_Cell]] = {}
        for group, (sides, stamps) in enumerate(zip(self._sides, self._stamps, strict=True)):
            for row in np.flatnonzero(~np.isnan(sides[:, 0])).tolist():
                if self._maturities and self.reading.tenor not in (None, self._maturities[row]):
                    continue
                stamp = stamps[row]
                cells.setdefault(stamp.date() if stamp else None, []).append((row, group))
        return cells

    def days(self) -> list[datetime.date]:
        """The days that have a quote, which all quotes must have."""
        for group in {group for _, group in self._cells.get(None, ())}:
            self.table.dated_values(self._names[group])  # Refuses a quote without a date, or says why it drops one.
        if not self._cells:
            raise InputError(f"{self.table.name} has no values in {listing(self._names)}. Check {option('column')}.")
        days = sorted(day for day in self._cells if day)
        dated_rows = {(day, row) for day in days for row, _ in self._cells[day]}
        self._issuers.require_one_series(list(dated_rows), of_instrument=False)
        return days

    def on(self, day: datetime.date | None) -> list[Entry]:
        """One day's quotes, each once. If no row is dated, they hold on any day."""
        is_dated = any(self._cells)
        cells = sorted(self._cells.get(day if is_dated else None, []))
        if len(rows := {row for row, _ in cells}) > 1:
            self._issuers.require_one(sorted(rows), any(self.groups[group].kind == "bond" for _, group in cells))
        return self._without_repeats(list(self._entries(cells)))

    def _entries(self, cells: list[_Cell]) -> Iterator[Entry]:
        kinds: dict[tuple[int, float | None], Kind] = {}
        for row, index in cells:
            group, (mid, bid, ask) = self.groups[index], self._sides[index][row].tolist()
            if (maturity := group.tenor or self._maturities[row]) is None:
                raise curve_tables.row_error(self.table, row, "a quote has no maturity. Add one, or remove the row.")
            if bid > ask:
                raise curve_tables.row_error(
                    self.table, row, f"the bid is above the ask. Mend it, or set {option('column')}."
                )
            if (other := kinds.setdefault((row, group.tenor), group.kind)) != group.kind:
                choice = option("kind", other, group.kind)
                raise curve_tables.row_error(self.table, row, f"it has quotes of two kinds. Choose one with {choice}.")
            bid_ask, coupon = (bid, ask) if bid <= ask else None, self._coupon(row, group.kind)
            yield Entry(row, self._names[index], self._stamps[index][row], group.kind, maturity, mid, bid_ask, coupon)

    def _without_repeats(self, entries: list[Entry]) -> list[Entry]:
        """Two issues of a bond can share their terms and differ in price. Two prices for one swap cannot."""
        keep = self.table.source.duplicates
        kept: dict[object, Entry] = {}
        for entry in sorted(entries, key=lambda entry: (entry.stamp or datetime.datetime.min, entry.row)):
            key: tuple[object, ...] = entry.kind, entry.maturity, entry.coupon
            if entry.kind == "bond" and keep is None:
                key += (entry.value,)
            earlier = kept.setdefault(key, entry)
            if earlier.value != entry.value and keep is None:
                what = f"the {maturity_name(entry.maturity)} CDS quote"
                raise curve_tables.contradiction(self.table, earlier.row, entry.row, what)
            if keep == "last":
                kept[key] = entry
        return list(kept.values())

    def _coupon(self, row: int, kind: Kind) -> float | None:
        if kind == "spread":
            return None
        for_bonds = kind == "bond"
        if for_bonds not in self._coupons:
            self._coupons[for_bonds] = self._read_coupons(for_bonds)
        coupons = self._coupons[for_bonds]
        if coupons is None and not for_bonds:
            problem = f"the {kind} needs its running coupon. Set {option('coupon')}, such as 0.01."
            raise curve_tables.row_error(self.table, row, problem)
        if coupons is not None and np.isnan(coupons[row]):
            problem = f"{quote_terms.coupon_column(self.table)!r} is blank. Give the coupon, or 0 for none."
            raise curve_tables.row_error(self.table, row, problem)
        return None if coupons is None else float(coupons[row])

    def _read_coupons(self, for_bonds: bool) -> Array | None:
        name, given = quote_terms.coupon_column(self.table), self.reading.coupon
        if given is not None:
            if name:
                self.table.notes.append(Doubt(f"The coupon is {given:g} as asked, so {name!r} is not used."))
            return np.full(len(self.table), given)
        if name is None:
            return None
        kinds = ("bond",) if for_bonds else ("upfront", "quoted-spread")
        rows = [row for cells in self._cells.values() for row, group in cells if self.groups[group].kind in kinds]
        coupons = quote_terms.coupons_in(self.table, name, rows, self.reading.coupon_unit, for_bonds)
        if not for_bonds and (odd := [row for row in rows if 0 < coupons[row] < 0.0025 or coupons[row] > 0.1]):
            place = on_rows(sorted({self.table.row_numbers[row] for row in odd}))
            note = f"A running coupon of {in_bp(coupons[odd[0]])}, {place}, is no standard one. Check it and its unit."
            self.table.notes.append(Doubt(note))
        return coupons

    @cached_property
    def _recoveries(self) -> Array:
        name = quote_terms.recovery_column(self.table)
        return quote_terms.recoveries_in(self.table, name) if name else np.full(len(self.table), np.nan)

    def stated_recoveries(self, entries: list[Entry]) -> list[float]:
        """The different recoveries that the file gives for these quotes."""
        values = map(self._recoveries.item, {entry.row for entry in entries})
        return sorted({round(value, 12) for value in values if not math.isnan(value)})

    def one_recovery(self, entries: list[Entry]) -> float | None:
        stated = self.stated_recoveries(entries)
        if len(stated) > 1 or (stated and not 0 <= stated[0] <= 1):
            raise InputError(
                f"{self.table.name} needs one recovery from 0 to 1, found {stated[:5]}. Set {option('recovery')}."
            )
        return stated[0] if stated else None

    def left_out(self) -> list[str]:
        """The columns of numbers that are neither quotes nor their terms. None, if the user chose the column."""
        if self.table.source.column:
            return []
        used = {self._maturity_column, *(name for group in self.groups for name in group.sides.values())}
        names = [name for name in self.table.value_columns if name not in used and not quote_terms.is_term(name)]
        return [name for name in names if not (self.reading.tenor and tenor_in_header(name))]

    def blank_count(self, rows: int, entries: list[Entry]) -> int:
        """How many maturities on so many rows have no quote."""
        if self.reading.tenor:
            return 0
        day = entries[0].stamp.date() if entries[0].stamp else None
        return max(rows * len({group.tenor for group in self.groups}) - len(self._cells[day]), 0)

    def _mid_bid_ask(self, group: QuoteColumns) -> tuple[Array, Array, Array]:
        """With NaN for what is not there."""
        values = {side: self._values(name, group.kind) for side, name in group.sides.items()}
        if not {"bid", "ask"} <= set(values):
            missing = np.full(len(self.table), np.nan)
            return values.get("mid", next(iter(values.values()))), missing, missing
        if "mid" not in values:
            self.table.notes.append(f"Fits use the middle of {group.sides['bid']!r} and {group.sides['ask']!r}.")
        return values.get("mid", (values["bid"] + values["ask"]) / 2), values["bid"], values["ask"]

    def _values(self, name: str, kind: Kind) -> Array:
        table = self.table
        if kind == "bond":
            return table.numbers(name)
        if kind != "upfront":
            return table.rates(name, self.unit)
        in_points = {"points", "pts", "puf"} & set(words(name))
        if (
            stated := curve_tables.stated_fractions(table, name, self.unit or ("percent" if in_points else None))
        ) is not None:
            return stated
        family = [each for each in table.value_columns if each == name or kind_in(each) == "upfront"]
        if 1 < max(np.nanmax(abs(table.numbers(each)), initial=0.0) for each in family) <= 100:
            table.notes.append(Doubt(f"Upfronts are in points: some are above 1. If not, set {option('unit')}."))
            return table.numbers(name) / 100
        raise InputError(f"{table.name}: {name!r} could be in points, bp or decimals of the notional. {ask_for_unit()}")
