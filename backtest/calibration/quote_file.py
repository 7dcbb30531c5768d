"""A file of one issuer's CDS quotes or bond prices."""

import datetime
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtest.calibration import sheet
from backtest.calibration.discount import RateLike, discount_curve
from backtest.calibration.fit import Fit
from backtest.calibration.fitting import MAX_QUOTES, fit_quotes
from backtest.calibration.quote import Quote, bond_quote, swap_quote
from backtest.calibration.quote_table import (
    Entry,
    Kind,
    check_one_issuer,
    check_plain_bonds,
    coupons_in,
    find_entries,
    recoveries_in,
    term_column,
)
from backtest.calibration.shapes import Model
from backtest.calibration.upfront import UpfrontConverter
from backtest.contracts.contract import Date
from backtest.contracts.standard_cds import StandardCDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.readers import Source, Table
from backtest.readers.cells import words
from backtest.readers.source import Unit, option
from backtest.spec import Fraction, Number, Positive, Whole, Years, spec

USUAL_RECOVERY = 0.4
_COUPON_WORDS = {"coupon", "coupons", "cpn", "running"}
_FREQUENCY_WORDS = {"frequency", "freq"}
_FREQUENCIES = {"annual": 1, "annually": 1, "semiannual": 2, "semiannually": 2, "quarterly": 4, "monthly": 12}


@dataclass(frozen=True)
class QuoteSet:
    """The quotes that a file holds, with what was settled about them."""

    quotes: tuple[Quote, ...]
    recovery: float
    day: datetime.date | None
    notes: tuple[str, ...]


@spec
class Quotes(Source):
    """One issuer's quotes on one day, with a row for each maturity or a column for each tenor."""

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
    """Payments a year, if no column has it: of bonds [1], or in a file without bonds, of swaps [4]."""
    face: Positive | None = None
    """The face value that bond prices are for. By default 1 or 100, by their size."""
    prices: Literal["clean", "dirty"] | None = None
    """Whether bond prices leave out accrued interest (`clean`). By default, as the headers say."""
    recovery_of: Literal["par", "treasury", "maturity"] = "par"
    """What a bond's recovery is a fraction of."""
    model: Model = "bootstrap"
    """`bootstrap` matches every quote. The others are fitted by least squares."""
    knots: tuple[Years, ...] | None = None
    """The times at which the `piecewise` model's hazard rate may change. By default, up to four."""
    fixed: dict[str, Number] | None = None
    """Parameters of the model to hold, such as { volatility = 0.1 }."""

    def fit(self, rate: RateLike) -> Fit:
        discount = discount_curve(rate)
        found = self.read(discount)
        fit = fit_quotes(found.quotes, discount, self.model, self.knots, self.fixed)
        return replace(fit, notes=found.notes + fit.notes)

    def day(self) -> datetime.date | None:
        """`date`, or else the one day that the file's rows are dated."""
        return self.date or sheet.rows_on(sheet.open_table(self), None)[1]

    def read(self, discount: RateCurve) -> QuoteSet:
        table = sheet.open_table(self)
        entries, day = find_entries(table, self.kind, self.unit, self.date)
        if len(entries) > MAX_QUOTES:
            raise InputError(f"{table.name} has over {MAX_QUOTES:,} quotes. Choose some with {option('where')}.")
        check_one_issuer(table, [entry.row for entry in entries])
        bonds = [entry for entry in entries if entry.kind == "bond"]
        swaps = [entry for entry in entries if entry.kind != "bond"]
        recovery = self._recovery(table, entries, USUAL_RECOVERY if swaps else 0.0)
        quotes = self._swaps(table, swaps, recovery, day, discount, None if bonds else self.frequency)
        quotes += self._bonds(table, bonds, recovery, day) if bonds else []
        return QuoteSet(tuple(quotes), recovery, day, sheet.notes_on(table))

    def _recovery(self, table: Table, entries: list[Entry], usual: float) -> float:
        name = term_column(table, {"recovery", "recoveries"}, {"level", "depth"})
        values = recoveries_in(table, name)[[entry.row for entry in entries]] if name else np.empty(0)
        stated = sorted(set(values[~np.isnan(values)].round(12).tolist()))
        if self.recovery is not None:
            if stated and stated != [self.recovery]:
                table.notes.append(f"The recovery is {self.recovery:g} as asked, not the file's {stated[0]:g}.")
            return self.recovery
        if len(stated) > 1 or (stated and not 0 <= stated[0] <= 1):
            raise InputError(
                f"{table.name} needs one recovery from 0 to 1, found {stated[:5]}. Set {option('recovery')}."
            )
        if stated:
            table.notes.append(f"The recovery is {stated[0]:g}, from {name!r}.")
        elif usual:
            table.notes.append(f"No recovery is given, so it is the usual {usual:g}. If not, set {option('recovery')}.")
        return float(stated[0]) if stated else usual

    def _coupons(self, table: Table, entries: list[Entry], for_bonds: bool) -> dict[int, float]:
        """By row, where there is one."""
        rows = [entry.row for entry in entries]
        name = term_column(table, _COUPON_WORDS, _FREQUENCY_WORDS | {"per", "first", "next", "accrued"})
        if self.coupon is not None:
            if name:
                table.notes.append(f"The coupon is {self.coupon:g} as asked, so {name!r} is not used.")
            return dict.fromkeys(rows, self.coupon)
        if name is None or not rows:
            return {}
        values = coupons_in(table, name, rows, self.coupon_unit, for_bonds)
        for row in rows:
            if np.isnan(values[row]):
                raise sheet.row_error(table, row, f"{name!r} is blank. Give the coupon, or 0 for none.")
        return {row: float(values[row]) for row in rows}

    def _swaps(
        self,
        table: Table,
        entries: list[Entry],
        recovery: float,
        day: datetime.date | None,
        discount: RateCurve,
        frequency: int | None,
    ) -> list[Quote]:
        coupons = self._coupons(table, [entry for entry in entries if entry.kind != "spread"], False)
        terms = {} if frequency is None else {"frequency": frequency}
        has_dates = any(isinstance(e.maturity, datetime.date) or e.kind == "quoted-spread" for e in entries)
        date = day if has_dates else self.date

        def build(entry: Entry) -> Quote:
            coupon = coupons.get(entry.row)
            if entry.kind != "spread" and coupon is None:
                raise InputError(f"the {entry.kind} needs its running coupon. Set {option('coupon')}, such as 0.01.")
            numbers = [entry.value, *(entry.bid_ask or ())]
            if entry.kind == "quoted-spread" and coupon is not None:
                converter = UpfrontConverter(StandardCDS(entry.maturity, coupon, recovery, date=date), discount)
                numbers = [converter.from_spread(spread).clean_upfront for spread in numbers]
            quote = swap_quote(entry.maturity, numbers[0], coupon, recovery, discount, date, **terms)
            return replace(quote, bid_ask=(numbers[1], numbers[2])) if entry.bid_ask else quote

        return self._built(table, entries, build, coupons, may_differ=False)

    def _bonds(self, table: Table, entries: list[Entry], recovery: float, day: datetime.date | None) -> list[Quote]:
        coupons, faces = self._coupons(table, entries, True), self._faces(table, entries)
        frequencies = self._frequencies(table, [entry for entry in entries if coupons.get(entry.row)])
        is_clean = self._is_clean(table, entries[0].column) if frequencies else None
        if not coupons:
            table.notes.append("There is no column of coupons, so the bonds are zero-coupon.")
        check_plain_bonds(table, [entry.row for entry in entries])

        def build(entry: Entry) -> Quote:
            terms: dict[str, Any] = {
                "coupon": coupons.get(entry.row, 0.0),
                "frequency": frequencies.get(entry.row, 1),
            }
            terms |= {"recovery": recovery, "recovery_of": self.recovery_of}
            quote = bond_quote(entry.maturity, entry.value, day, faces[entry.row], is_clean, **terms)
            return replace(quote, bid_ask=entry.bid_ask)

        return self._built(table, entries, build, coupons, may_differ=True)

    def _built(
        self,
        table: Table,
        entries: list[Entry],
        build: Callable[[Entry], Quote],
        coupons: dict[int, float],
        may_differ: bool,
    ) -> list[Quote]:
        """Two issues of a bond can share their terms and differ in price. Two prices for one swap cannot."""
        kept: dict[object, tuple[Entry, Quote]] = {}
        for entry in entries:
            try:
                quote = build(entry)
            except InputError as error:
                raise sheet.row_error(table, entry.row, str(error)) from None
            key: tuple[object, ...] = entry.kind, entry.maturity, coupons.get(entry.row)
            if may_differ and self.duplicates is None:
                key += (entry.value,)
            earlier = kept.setdefault(key, (entry, quote))[0]
            if earlier.value != entry.value and self.duplicates is None:
                raise sheet.contradiction(table, earlier.row, entry.row, f"the {quote.name} quote")
            if self.duplicates == "last":
                kept[key] = entry, quote
        return [quote for _, quote in kept.values()]

    def _faces(self, table: Table, entries: list[Entry]) -> dict[int, float]:
        sizes = sorted(entry.value for entry in entries if entry.value > 0) or [1.0]
        face = self.face or (1.0 if sizes[-1] <= 2 else 100.0 if sizes[0] > 2 and sizes[-1] <= 250 else None)
        name = table.find("face", "face value", "par value", "principal")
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
        name = next((name for name in table.columns if _FREQUENCY_WORDS & set(words(name))), None)
        name = name or table.find("coupons per year", "payments per year")
        if self.frequency is not None or not entries:
            return {entry.row: self.frequency or 0 for entry in entries}
        if name is None:
            if isinstance(entries[0].maturity, datetime.date):
                raise InputError(f"{table.name} does not say how often coupons are paid. Set {option('frequency')}.")
            table.notes.append(f"Coupons are taken as yearly. If not, set {option('frequency')}.")
            return {entry.row: 1 for entry in entries}
        if table.kind(name) == "number":
            counts = table.numbers(name).tolist()
        else:
            counts = [_FREQUENCIES.get("".join(words(text)), np.nan) for text in table.text(name)]
        for entry in entries:
            if counts[entry.row] not in range(1, 13):
                raise sheet.row_error(table, entry.row, f"{name!r} must give 1 to 12 coupons a year.")
        return {entry.row: counts[entry.row] for entry in entries}

    def _is_clean(self, table: Table, column: str) -> bool | None:
        header = "".join(words(column))
        if self.prices:
            return self.prices == "clean"
        if "clean" in header or any(word in header for word in ("dirty", "full", "invoice")):
            return "clean" in header
        if any("accrued" in words(name) for name in table.columns):
            table.notes.append(f"Prices are clean: accrued interest is listed apart. If not, set {option('prices')}.")
            return True
        return None
