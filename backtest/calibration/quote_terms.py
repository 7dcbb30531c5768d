"""The columns beside quotes that give their terms: coupon, recovery, frequency, day count and face value."""

import numpy as np

from backtest.calibration import curve_tables
from backtest.contracts.coupon_dates import DayCount
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.readers import Table
from backtest.readers.cells import listing, name_key, words
from backtest.readers.notes import Doubt, Note
from backtest.readers.source import Unit, option
from backtest.readers.tenors import is_in_time

_COUPON_WORDS = {"coupon", "coupons", "cpn", "running"}
_RECOVERY_WORDS = {"recovery", "recoveries"}
_FREQUENCY_WORDS = {"frequency", "freq"}
_FREQUENCIES = {"annual": 1, "annually": 1, "semiannual": 2, "semiannually": 2, "quarterly": 4, "monthly": 12}
FACE_HEADERS = ("face", "face value", "par value", "principal")
_DAY_COUNT_HEADERS = ("day count", "day count convention", "day count basis", "dcc", "day cnt des", "day cnt", "basis")
_DAY_COUNTS: dict[str, DayCount] = {
    **dict.fromkeys(["actact", "actualactual", "actacticma", "actactisma", "actualactualicma"], "act/act"),
    **dict.fromkeys(["30360", "30360us", "30u360", "us30360", "30360bondbasis", "bondbasis", "thirty360"], "30/360"),
}
_NOT_FIXED = {"floating", "float", "frn", "variable", "step cpn", "step-up", "convertible", "sinkable"}


def is_term(header: str) -> bool:
    is_face = name_key(header) in map(name_key, FACE_HEADERS)
    return is_face or bool((_COUPON_WORDS | _RECOVERY_WORDS | _FREQUENCY_WORDS) & set(words(header)))


def coupon_column(table: Table) -> str | None:
    return _term_column(table, _COUPON_WORDS, _FREQUENCY_WORDS | {"per", "first", "next", "accrued"})


def recovery_column(table: Table) -> str | None:
    return _term_column(table, _RECOVERY_WORDS, {"level", "depth"})


def _term_column(table: Table, wanted: set[str], unwanted: set[str]) -> str | None:
    """The one column of numbers whose header has a wanted word and no unwanted one."""
    named = [name for name in table.columns if wanted & set(words(name)) and not unwanted & set(words(name))]
    found = [name for name in named if table.kind(name) == "number"]
    # A column named only "coupon" that holds text, such as 6 1/8, must be refused rather than passed over.
    found = found or [n for n in named if table.kind(n) == "text" and set(words(n)) <= wanted | {"rate", "%"}]
    if len(found) > 1:
        raise InputError(f"{table.name} has several columns for one term: {listing(found)}. Keep one.")
    return found[0] if found else None


def coupons_in(table: Table, name: str, rows: list[int], unit: Unit | None, for_bonds: bool) -> Array:
    if (stated := curve_tables.stated_fractions(table, name, unit)) is not None:
        return stated
    largest = np.nanmax(table.numbers(name)[rows], initial=0.0)
    found: Unit = "decimal"
    if largest >= (100 if for_bonds else 25):
        found = "bp"
    elif largest >= 0.25:
        found = "percent"
    if largest:
        table.notes.append(Doubt(f"Coupons of up to {largest:g} are in {found}. If not, set {option('coupon_unit')}."))
    return table.rates(name, found)


def recoveries_in(table: Table, name: str) -> Array:
    if (stated := curve_tables.stated_fractions(table, name, None)) is not None:
        return stated
    values = table.numbers(name)
    return values / 100 if np.nanmax(values) > 1 else values


def frequencies_in(table: Table, rows: list[int]) -> dict[int, float] | None:
    """Coupons a year on each of these rows, if a column gives them."""
    name = next((name for name in table.columns if _FREQUENCY_WORDS & set(words(name))), None)
    if (name := name or table.find("coupons per year", "payments per year")) is None:
        return None
    if table.kind(name) == "tenor" or (table.kind(name) == "number" and is_in_time(name)):
        # The length of a period: 6M, or 6 under "Frequency (months)", is twice a year.
        counts = [round(1 / years, 6) if years > 0 else np.nan for years in table.tenors(name).tolist()]
    elif table.kind(name) == "number":
        counts = table.numbers(name).tolist()
    else:
        counts = [_FREQUENCIES.get("".join(words(text)), np.nan) for text in table.text(name)]
    for row in rows:
        if counts[row] not in range(1, 13):
            raise curve_tables.row_error(table, row, f"{name!r} must give 1 to 12 coupons a year.")
    return {row: counts[row] for row in rows}


def day_counts_in(table: Table, rows: list[int]) -> dict[int, DayCount]:
    """The day count of those of these rows that state one. Any other is taken for the nearer of the two."""
    name = table.find(*_DAY_COUNT_HEADERS)
    if name is None or table.kind(name) in ("number", "empty"):
        return {}
    cells, found, unknown = table.text(name), {}, {}
    for row in rows:
        key = name_key(cells[row])
        if key and key not in _DAY_COUNTS:
            unknown[cells[row]] = "30/360" if "30" in key.replace("360", "") else "act/act"
        if key:
            found[row] = _DAY_COUNTS.get(key) or _DAY_COUNTS[name_key(unknown[cells[row]])]
    for label, taken in unknown.items():
        note = f"The day count {label!r} in {name!r} is taken as {taken}. If not, set {option('day_count')}."
        table.notes.append(Doubt(note))
    return found


def says_clean(header: str) -> bool | None:
    """Whether a header says that prices leave out accrued interest. None if it does not say."""
    key = name_key(header)
    return "clean" in key if any(word in key for word in ("clean", "dirty", "full", "invoice")) else None


def doubt_clean(table: Table, column: str, is_clean: bool, key: str) -> None:
    if says_clean(column) not in (None, is_clean):
        taken = "clean" if is_clean else "dirty"
        table.notes.append(Doubt.on(column, f" is read as {taken} prices, against its header. If not, change {key}."))


def check_plain_bonds(table: Table, rows: list[int]) -> None:
    """A call is often worth little, so it gets only a note."""
    for name in table.columns:
        cells = table.text(name)
        for row in rows:
            if (label := cells[row].casefold()) in _NOT_FIXED:
                problem = f"{name!r} is {cells[row]!r}, and only plain bonds with fixed coupons can be fitted."
                raise curve_tables.row_error(table, row, f"{problem} Remove it, or set {option('where')}.")
            if label == "callable":
                table.notes.append(Note.on(name, " marks some bonds as callable. They are priced as if they were not."))
