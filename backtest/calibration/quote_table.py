"""Finding the quotes in a table: which columns hold them, of what kind, and in what unit."""

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtest.calibration import sheet
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.readers import Table
from backtest.readers.cells import listing, words
from backtest.readers.source import Unit, option
from backtest.readers.units import SET_UNIT, unit_in_header

Kind = Literal["spread", "quoted-spread", "upfront", "bond"]

_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask"}
_SPREAD_WORDS = {"spread", "spreads", "parspread", "cdsspread", "sprd"}
_PRICE_WORDS = {"price", "prices", "px", "clean", "dirty", "cleanprice", "dirtyprice", "bidprice", "askprice"}
# Numbers that stand beside quotes without being one: a bond's Z-spread is no swap's premium.
_OTHER_WORDS = {"running", "coupon", "cpn", "recovery", "yield", "accrued", "change", "chg", "issue", "call"}
_OTHER_WORDS |= {"z", "g", "i", "oas", "asw", "benchmark", "stock", "share"}
_NOT_FIXED = {"floating", "float", "frn", "variable", "step cpn", "step-up", "convertible", "sinkable"}


@dataclass(frozen=True)
class Entry:
    """One quote as the table has it: spreads and upfronts in decimals, prices as typed."""

    row: int
    column: str
    kind: Kind
    maturity: sheet.Maturity
    value: float
    bid_ask: tuple[float, float] | None


def find_entries(
    table: Table, kind: Kind | None, unit: Unit | None, date: datetime.date | None
) -> tuple[list[Entry], datetime.date | None]:
    """The quotes of one day, and that day if it is known."""
    rows, day = sheet.rows_on(table, date)
    column = sheet.maturity_column(table, prefer_dates=day is not None)
    tenors = {} if column else sheet.tenor_headers(table)
    names = [table.resolve()] if table.source.column else list(tenors or table.value_columns)
    kinds = _kinds(table, [name for name in names if name != column], kind, is_wide=column is None)
    maturities = sheet.maturities_in(table, column) if column else []

    groups: dict[tuple[Kind, float | None], dict[str, str]] = {}
    for name, its_kind in kinds.items():
        sides = groups.setdefault((its_kind, tenors.get(name)), {})
        side = next((_SIDES[word] for word in words(name) if word in _SIDES), "mid")
        if (other := sides.setdefault(side, name)) != name:
            raise InputError(f"{table.name} has quotes in both {other!r} and {name!r}. Set {option('column')}.")

    entries: dict[tuple[int, float | None], Entry] = {}
    for (its_kind, tenor), sides in groups.items():
        mids, bids, asks = _sides(table, sides, its_kind, unit)
        for row in rows:
            if np.isnan(mids[row]):
                continue
            if (maturity := tenor or maturities[row]) is None:
                raise sheet.row_error(table, row, "a quote has no maturity. Add one, or remove the row.")
            if bids[row] > asks[row]:
                raise sheet.row_error(table, row, f"the bid is above the ask. Mend it, or set {option('column')}.")
            if earlier := entries.get((row, tenor)):
                choice = option("kind", earlier.kind, its_kind)
                raise sheet.row_error(table, row, f"it has quotes of two kinds. Choose one with {choice}.")
            bid_ask = (float(bids[row]), float(asks[row])) if bids[row] <= asks[row] else None
            name = next(iter(sides.values()))
            entries[row, tenor] = Entry(row, name, its_kind, maturity, float(mids[row]), bid_ask)
    if not entries:
        raise InputError(f"{table.name} has no quotes{f' on {day}' if day else ''}. Check {option('date')}.")
    if blank := len(rows) * max(len(set(tenors.values())), 1) - len(entries):
        table.notes.append(f"Maturities without a quote were left out: {blank:,}.")
    return sorted(entries.values(), key=lambda entry: entry.row), day


def _kind_in(header: str) -> Kind | None:
    found = set(words(header))
    if found & {"upfront", "upfronts", "puf"} or {"up", "front"} <= found:
        return "upfront"
    if found & _SPREAD_WORDS:
        return "quoted-spread" if found & {"quoted", "conventional", "conv"} else "spread"
    if found & _PRICE_WORDS:
        return None if "cds" in found else "bond"
    return "spread" if "cds" in found or unit_in_header(header) == "bp" else None


def _kinds(table: Table, names: list[str], wanted: Kind | None, is_wide: bool) -> dict[str, Kind]:
    if not table.source.column:
        names = [name for name in names if not _OTHER_WORDS & set(words(name))]
    named = {name: kind for name in names if (kind := _kind_in(name))}
    if wanted:
        chosen = [name for name in named if named[name] == wanted] or list(named) or names
        named = dict.fromkeys(chosen, wanted)
    elif is_wide and not named:
        table.notes.append(f"The tenor columns are read as CDS par spreads. If not, set {option('kind')}.")
        named = dict.fromkeys(names, "spread")
    if not named:
        raise InputError(
            f"{table.name} has no column named like spread, upfront or price among {listing(table.columns)}. "
            f"Set {option('kind', 'spread', 'upfront', 'bond')}, and {option('column')} if there are several."
        )
    if len(set(named.values())) == 1 and not is_wide:
        bare = [name for name in names if words(name) in (["bid"], ["ask"], ["offer"])]
        named = dict.fromkeys(bare, next(iter(named.values()))) | named
    return named


def _sides(table: Table, sides: dict[str, str], kind: Kind, unit: Unit | None) -> tuple[Array, Array, Array]:
    """Mid, bid and ask, with NaN for what is not there."""
    values = {side: _values(table, name, kind, unit) for side, name in sides.items()}
    if not {"bid", "ask"} <= set(values):
        missing = np.full(len(table), np.nan)
        return values.get("mid", next(iter(values.values()))), missing, missing
    if "mid" not in values:
        table.notes.append(f"Fits use the middle of {sides['bid']!r} and {sides['ask']!r}.")
    return values.get("mid", (values["bid"] + values["ask"]) / 2), values["bid"], values["ask"]


def _values(table: Table, name: str, kind: Kind, unit: Unit | None) -> Array:
    if kind == "bond":
        return table.numbers(name)
    if kind != "upfront":
        return table.rates(name, unit)
    in_points = {"points", "pts", "puf"} & set(words(name))
    if (stated := sheet.stated_fractions(table, name, unit or ("percent" if in_points else None))) is not None:
        return stated
    family = [each for each in table.value_columns if each == name or _kind_in(each) == "upfront"]
    if 1 < max(np.nanmax(abs(table.numbers(each)), initial=0.0) for each in family) <= 100:
        table.notes.append(f"Upfronts are in points: some are above 1. If not, set {option('unit')}.")
        return table.numbers(name) / 100
    raise InputError(f"{table.name}: {name!r} could be in points, bp or decimals of the notional. {SET_UNIT}")


def term_column(table: Table, wanted: set[str], unwanted: set[str]) -> str | None:
    """The one column of numbers whose header has a wanted word and no unwanted one."""
    named = [name for name in table.columns if wanted & set(words(name)) and not unwanted & set(words(name))]
    found = [name for name in named if table.kind(name) == "number"]
    # A column named only "coupon" that holds text, such as 6 1/8, must be refused rather than passed over.
    found = found or [n for n in named if table.kind(n) == "text" and set(words(n)) <= wanted | {"rate", "%"}]
    if len(found) > 1:
        raise InputError(f"{table.name} has several columns for one term: {listing(found)}. Keep one.")
    return found[0] if found else None


def coupons_in(table: Table, name: str, rows: list[int], unit: Unit | None, for_bonds: bool) -> Array:
    if (stated := sheet.stated_fractions(table, name, unit)) is not None:
        return stated
    largest = np.nanmax(table.numbers(name)[rows], initial=0.0)
    found: Unit = "bp" if largest >= (100 if for_bonds else 25) else "percent" if largest >= 0.25 else "decimal"
    if largest:
        table.notes.append(f"Coupons of up to {largest:g} are in {found}. If not, set {option('coupon_unit')}.")
    return table.rates(name, found)


def recoveries_in(table: Table, name: str) -> Array:
    if (stated := sheet.stated_fractions(table, name, None)) is not None:
        return stated
    values = table.numbers(name)
    return values / 100 if np.nanmax(values) > 1 else values


def check_one_issuer(table: Table, rows: list[int]) -> None:
    """A ticker that differs on every row names the instrument, not the issuer."""
    for label in ("issuer", "entity", "reference entity", "ticker", "currency", "ccy", "tier"):
        if name := table.find(label):
            cells = table.text(name)
            found = sorted({cells[row].upper() for row in rows} - {""})
            if len(found) > 1 and (label != "ticker" or len(found) < len(set(rows))):
                raise InputError(
                    f"{table.name} mixes {listing(found)} in {name!r}, and a curve is for one of them. "
                    f"Set {option('where', f'{name}={found[0]}')}."
                )


def check_plain_bonds(table: Table, rows: list[int]) -> None:
    """A call is often worth little, so it gets only a note."""
    for name in table.columns:
        cells = table.text(name)
        for row in rows:
            if (label := cells[row].casefold()) in _NOT_FIXED:
                problem = f"{name!r} is {cells[row]!r}, and only plain bonds with fixed coupons can be fitted."
                raise sheet.row_error(table, row, f"{problem} Remove it, or set {option('where')}.")
            if label == "callable":
                table.notes.append(f"{name!r} marks some bonds as callable. They are priced as if they were not.")
