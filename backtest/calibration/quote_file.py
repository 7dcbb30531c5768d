"""A file of one issuer's CDS quotes or bond prices."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from backtest.calibration import curve_tables, quote_terms
from backtest.calibration.discount import RateLike, discount_curve
from backtest.calibration.fit import Fit
from backtest.calibration.fitting import MAX_QUOTES, fit_quotes
from backtest.calibration.quote import Quote, bond_quote, maturity_name
from backtest.calibration.quote_columns import Kind
from backtest.calibration.quote_table import USUAL_RECOVERY, Entry, QuoteTable, Reading
from backtest.calibration.shapes import FitModel
from backtest.contracts.contract import Date
from backtest.contracts.coupon_dates import DayCount
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.readers import Source, Table, parse_tenor
from backtest.readers.cells import listing, on_rows, words
from backtest.readers.source import Unit, option
from backtest.spec import Fraction, Number, Positive, Whole, Years, spec

Tenor = Annotated[Years | None, BeforeValidator(lambda given: parse_tenor(given) if isinstance(given, str) else given)]


@dataclass(frozen=True)
class QuoteSet:
    """The quotes that a file holds, with what was settled about them."""

    quotes: tuple[Quote, ...]
    recovery: float
    day: datetime.date | None
    notes: tuple[str, ...]


@spec
class Quotes(Source):
    """One issuer's quotes on one day, with a row for each maturity or a column for each tenor.

    Example:

        quotes = Quotes("spreads.csv", recovery=0.4, model="nelson-siegel")  # quotes.fit(rate=0.03) reads it
    """

    _: KW_ONLY
    recovery: Fraction | None = None
    """The fraction recovered at default. By default the file's own, or else 0.4 for swaps and 0 for bonds."""
    date: Date | None = None
    """The day of the quotes. It chooses the rows, and makes swaps standard contracts with real dates."""
    kind: Kind | None = None
    """A par `spread`, a `quoted-spread`, a clean `upfront` or a `bond` price. By default, as headers say."""
    coupon: Fraction | None = None
    """The running coupon of upfronts, or that of all bonds, if no column has it: 0.05 is 5%."""
    coupon_unit: Unit | None = None
    """The unit of the column of coupons."""
    frequency: Annotated[Whole, Field(ge=0, le=12)] | None = None
    """Payments a year, if no column has it: of bonds [1], or in a file without bonds, of swaps [4], which
    then pay in year fractions even with a `date`."""
    face: Positive | None = None
    """The face value that bond prices are for. By default 1 or 100, by their size."""
    prices: Literal["clean", "dirty"] | None = None
    """Whether bond prices leave out accrued interest (`clean`). By default, as the headers say."""
    recovery_of: Literal["par", "treasury", "maturity"] = "par"
    """What a bond's recovery is a fraction of."""
    model: FitModel = "bootstrap"
    """`bootstrap` matches every quote, and so does `nearest` where it can. The others are least squares."""
    knots: tuple[Years, ...] | None = None
    """The times at which the `piecewise` model's hazard rate may change. By default, up to four."""
    fixed: dict[str, Number] | None = None
    """Parameters of the model to hold, such as { volatility = 0.1 }."""
    tenor: Tenor = None
    """The length of the swap, in years or as text such as "6M", in a file of one swap's quotes."""
    day_count: DayCount | None = None
    """How interest accrues on bonds with maturity dates. By default the file's own, or else `act/act`."""

    def fit(self, rate: RateLike) -> Fit:
        discount = discount_curve(rate)
        found = self.read(discount)
        fit = fit_quotes(found.quotes, discount, self.model, self.knots, self.fixed)
        return replace(fit, notes=found.notes + fit.notes)

    def day(self) -> datetime.date | None:
        """`date`, or else the one day that the file's rows are dated."""
        return self.date or curve_tables.rows_on(curve_tables.open_table(self), None)[1]

    def read(self, discount: RateCurve) -> QuoteSet:
        found = QuoteTable(self, Reading(self.kind, self.tenor, self.coupon, self.coupon_unit), self.date is not None)
        table = found.table
        rows, day = curve_tables.rows_on(table, self.date)
        entries = found.on(day)
        if not entries:
            raise InputError(f"{table.name} has no quotes{f' on {day}' if day else ''}. Check {option('date')}.")
        if len(entries) > MAX_QUOTES:
            raise InputError(f"{table.name} has over {MAX_QUOTES:,} quotes. Choose some with {option('where')}.")
        if blank := found.blank_count(len(rows), entries):
            table.notes.append(f"Maturities without a quote were left out: {blank:,}.")
        if lopsided := [table.row_numbers[entry.row] for entry in entries if entry.is_lopsided]:
            table.notes.append(f"The bid is under a fifth of the ask {on_rows(lopsided)}. If one is wrong, blank it.")
        if left_out := found.left_out():
            table.notes.append(f"Columns of numbers that are not in the fit: {listing(left_out)}.")
        bonds = [entry for entry in entries if entry.kind == "bond"]
        swaps = [entry for entry in entries if entry.kind != "bond"]
        if not bonds and (unused := self._keys_for_bonds()):
            table.notes.append(f"Only bonds have {', '.join(map(option, unused))}, and these quotes are of swaps.")
        recovery = self._recovery(found, entries, USUAL_RECOVERY if swaps else 0.0)
        quotes = self._swaps(table, swaps, recovery, day, discount, None if bonds else self.frequency)
        quotes += self._bonds(table, bonds, recovery, day) if bonds else []
        return QuoteSet(tuple(quotes), recovery, day, curve_tables.notes_on(table))

    def _keys_for_bonds(self) -> list[str]:
        given = [key for key in ("face", "prices", "day_count") if getattr(self, key) is not None]
        return given if self.recovery_of == "par" else [*given, "recovery_of"]

    def _recovery(self, found: QuoteTable, entries: list[Entry], usual: float) -> float:
        notes = found.table.notes
        if self.recovery is not None:
            if (stated := found.stated_recoveries(entries)) and stated != [self.recovery]:
                notes.append(f"The recovery is {self.recovery:g} as asked, not the file's {stated[0]:g}.")
            return self.recovery
        if (recovery := found.one_recovery(entries)) is not None:
            notes.append(f"The recovery is {recovery:g}, from {quote_terms.recovery_column(found.table)!r}.")
            return recovery
        if usual:
            notes.append(f"No recovery is given, so it is the usual {usual:g}. If not, set {option('recovery')}.")
        return usual

    def _swaps(
        self,
        table: Table,
        entries: list[Entry],
        recovery: float,
        day: datetime.date | None,
        discount: RateCurve,
        frequency: int | None,
    ) -> list[Quote]:
        # A file's own date makes swaps standard only if they can be nothing else.
        if self.date is None and not any(entry.swap.is_standard(None, None) for entry in entries):
            day = None
        quotes = []
        for entry in entries:
            if day and frequency is None and not entry.swap.is_standard(day, None):
                table.notes.append(f"{maturity_name(entry.maturity)} is no standard tenor: it pays in year fractions.")
            with _blaming_row(table, entry):
                numbers = [entry.value, *(entry.bid_ask or ())]
                quote, *sides = (entry.swap.quote(number, recovery, discount, day, frequency) for number in numbers)
            quotes.append(replace(quote, bid_ask=(sides[0].quoted, sides[1].quoted)) if sides else quote)
        return quotes

    def _bonds(self, table: Table, entries: list[Entry], recovery: float, day: datetime.date | None) -> list[Quote]:
        paying = [entry for entry in entries if entry.coupon]
        dated_rows = [entry.row for entry in paying if isinstance(entry.maturity, datetime.date)]
        faces, frequencies = self._faces(table, entries), self._frequencies(table, paying)
        is_clean = self._is_clean(table, entries[0].column) if paying else None
        if self.day_count:
            day_counts = dict.fromkeys((entry.row for entry in paying), self.day_count)
        else:
            day_counts = quote_terms.day_counts_in(table, dated_rows)
        if entries[0].coupon is None:
            table.notes.append("There is no column of coupons, so the bonds are zero-coupon.")
        quote_terms.check_plain_bonds(table, [entry.row for entry in entries])
        quotes = []
        for entry in entries:
            terms: dict[str, Any] = {
                "coupon": entry.coupon or 0.0,
                "frequency": frequencies.get(entry.row, 1),
                "day_count": day_counts.get(entry.row),
                "recovery": recovery,
                "recovery_of": self.recovery_of,
            }
            with _blaming_row(table, entry):
                quote = bond_quote(entry.maturity, entry.value, day, faces[entry.row], is_clean, **terms)
            quotes.append(replace(quote, bid_ask=entry.bid_ask))
        return quotes

    def _faces(self, table: Table, entries: list[Entry]) -> dict[int, float]:
        if table.is_marked(entries[0].column):  # 92.98% is read as 0.9298, whatever face value it is of.
            return {entry.row: 1.0 for entry in entries}
        sizes = sorted(entry.value for entry in entries if entry.value > 0) or [1.0]
        face = self.face or _likely_face(sizes[0], sizes[-1])
        name = table.find(*quote_terms.FACE_HEADERS)
        if name and not self.face:
            faces = table.numbers(name)
            # A face column may instead be the size of a holding, beside prices per 100.
            if all(faces[e.row] > 0 and 0.2 < e.value / faces[e.row] < 2 for e in entries):
                table.notes.append(f"Prices are for the face values in {name!r}. If not, set {option('face')}.")
                return {entry.row: float(faces[entry.row]) for entry in entries}
        if face is None or sizes[-1] > 5 * face:
            raise InputError(
                f"{table.name} has prices from {sizes[0]:g} to {sizes[-1]:g}. Put them all on one scale, and "
                f"set {option('face')} to the face value they are for, such as 1 or 100."
            )
        if not self.face:
            table.notes.append(f"Prices are per {face:g} of face value, by their size. If not, set {option('face')}.")
        return {entry.row: face for entry in entries}

    def _frequencies(self, table: Table, entries: list[Entry]) -> dict[int, float]:
        rows = [entry.row for entry in entries]
        if self.frequency is not None or not entries:
            return dict.fromkeys(rows, self.frequency or 0)
        if (stated := quote_terms.frequencies_in(table, rows)) is not None:
            return stated
        if isinstance(entries[0].maturity, datetime.date):
            raise InputError(f"{table.name} does not say how often coupons are paid. Set {option('frequency')}.")
        table.notes.append(f"Coupons are taken as yearly. If not, set {option('frequency')}.")
        return dict.fromkeys(rows, 1)

    def _is_clean(self, table: Table, column: str) -> bool | None:
        if self.prices:
            quote_terms.doubt_clean(table, column, self.prices == "clean", option("prices"))
            return self.prices == "clean"
        if (is_clean := quote_terms.says_clean(column)) is not None:
            return is_clean
        if any("accrued" in words(name) for name in table.columns):
            table.notes.append(f"Prices are clean: accrued interest is listed apart. If not, set {option('prices')}.")
            return True
        return None


@contextmanager
def _blaming_row(table: Table, entry: Entry) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise curve_tables.row_error(table, entry.row, str(error)) from None


def _likely_face(lowest_price: float, highest_price: float) -> float | None:
    if highest_price <= 2:
        return 1.0
    return 100.0 if lowest_price > 2 and highest_price <= 250 else None
