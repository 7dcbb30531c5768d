"""Which columns of a table hold a discount curve, and what kind of number each holds."""

import re
from collections.abc import Iterable
from typing import Literal

from backtest.calibration import curve_tables
from backtest.calibration.implied_hazard import tenor_name
from backtest.errors import InputError
from backtest.readers import Table
from backtest.readers.cells import listing, words
from backtest.readers.notes import Doubt
from backtest.readers.source import option
from backtest.readers.tenors import as_tenor, tenor_in_header
from backtest.readers.vendors import is_difference_of_rates, rate_code

Kind = Literal["zero", "discount", "par"]

# In order of preference: discount factors need no unit or compounding, and zero rates no coupons.
_KIND_WORDS: dict[Kind, set[str]] = {
    "discount": {"df", "factor", "factors", "discountfactor"},
    "zero": {"zero", "spot", "zerorate", "sveny"},
    "par": {"par", "cmt", "dgs", "paryield"},
}
_NOT_RATES = {"cds", "spread", "spreads", "parspread", "upfront", "iv", "volatility", "fwd", "forward", "breakeven"}
_NOT_RATES |= {"hazard", "intensity", "survival", "pd", "recovery"}
_TREASURY_HEADER = re.compile(r"[\d.]+[ _]?(mo|month|yr)", re.IGNORECASE)


def kind_in(header: str) -> Kind | None:
    if code := rate_code(header):
        return "zero" if code.basis == "zero" else "par"
    found = set(words(header))
    if found == {"discount"}:
        return "discount"
    return next((kind for kind, names in _KIND_WORDS.items() if found & names), None)


def is_bill(header: str) -> bool:
    code = rate_code(header)
    return code is not None and code.basis == "bill"


def is_like_the_treasury(headers: Iterable[str]) -> bool:
    return all(map(_TREASURY_HEADER.fullmatch, headers))


def tenor_of(header: str) -> float | None:
    code = rate_code(header)
    return code.years if code else tenor_in_header(header)


def single_column(table: Table, maturities: str, wanted: Kind | None) -> tuple[str, Kind]:
    """The column of values in a table with a row for each maturity."""
    names = [table.resolve()] if table.source.column else [n for n in table.value_columns if n != maturities]
    names = [name for name in names if kind_in(name) == (wanted or "discount")] or names
    if len(names) != 1:
        raise InputError(
            f"{table.name} needs one column of rates. Set {option('column')} to one of "
            f"{listing(names or table.columns)}."
        )
    _require_rates(table, names, wanted)
    is_plain_rate = bool({"rate", "rates"} & set(words(names[0])))
    kind = wanted or kind_in(names[0]) or ("zero" if is_plain_rate else None)
    if kind is None:
        raise _unknown_kind(table)
    return names[0], kind


def tenor_columns(table: Table, wanted: Kind | None) -> tuple[dict[str, float], Kind]:
    """The tenor of each column of the curve, in a table with a column for each."""
    names = [table.resolve()] if table.source.column else table.value_columns
    # Where no name has a tenor, `tenor_headers` says what is missing.
    tenors = {name: years for name in names if (years := tenor_of(name))} or curve_tables.tenor_headers(table)
    rates = {name: years for name, years in tenors.items() if not _is_no_rate(name)}
    tenors = rates or tenors
    _require_rates(table, list(tenors), wanted)
    kind = wanted or _kind_of_curve(table, tenors)
    if any(kind_in(name) == kind and not is_bill(name) for name in tenors):
        # Beside columns that say what they are, one that does not is taken only on the user's word.
        tenors = {
            name: years
            for name, years in tenors.items()
            if kind_in(name) == kind or is_bill(name) or (kind_in(name) is None and (wanted or as_tenor(name)))
        }
    yields = {years for name, years in tenors.items() if not is_bill(name)}
    return {name: years for name, years in tenors.items() if not (is_bill(name) and years in yields)}, kind


def note_left_out(table: Table, used: list[str]) -> None:
    """Name each other column that holds numbers, or is named after a tenor."""
    others = [name for name in table.columns if name not in used and name != table.date_column]
    if left := [name for name in others if name in table.value_columns or tenor_of(name)]:
        note = f"Columns left out of the curve: {listing(left)}."
        is_routine = table.source.column or all(table.kind(name) == "empty" for name in left)
        table.notes.append(note if is_routine else Doubt(note))


def two_columns_differ(table: Table, first: str, second: str, years: float) -> InputError:
    return InputError(
        f"{table.name} has different {tenor_name(years)} values in {first!r} and {second!r}. "
        f"Remove one, or set {option('duplicates', 'first', 'last')}."
    )


def _is_no_rate(header: str) -> bool:
    return is_difference_of_rates(header) or bool(_NOT_RATES & set(words(header)))


def _require_rates(table: Table, names: list[str], wanted: Kind | None) -> None:
    """Spreads and the like make a curve only on the user's word."""
    if not all(map(_is_no_rate, names)):
        return
    fact = f"{listing(names)} would be the curve, but the header names something other than interest rates"
    if wanted is None:
        raise InputError(
            f"in {table.name}, {fact}. Give a file of zero rates, discount factors or par yields; CDS quotes go to "
            "`calibrate` or history.cds. If these are rates after all, rename the columns."
        )
    table.notes.append(Doubt(f"{fact}. Check the file."))


def _kind_of_curve(table: Table, tenors: dict[str, float]) -> Kind:
    if is_like_the_treasury(tenors):
        table.notes.append("The columns are named like the US Treasury's, so they are read as par yields.")
        return "par"
    if all(map(is_bill, tenors)):
        return "par"
    # Of several kinds, one is chosen only if that loses no tenor.
    needed = {years for name, years in tenors.items() if not is_bill(name)}
    for kind in _KIND_WORDS:
        if needed == {years for name, years in tenors.items() if kind_in(name) == kind and not is_bill(name)}:
            return kind
    raise _unknown_kind(table)


def _unknown_kind(table: Table) -> InputError:
    return InputError(
        f"{table.name} does not say whether it holds zero rates, discount factors or par yields. "
        f"Set {option('kind', 'zero', 'discount', 'par')}."
    )
