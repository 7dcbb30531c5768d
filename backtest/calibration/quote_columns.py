"""Which columns of a table hold an issuer's quotes, and of what kind."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backtest.calibration import curve_tables, rate_columns
from backtest.calibration.implied_hazard import tenor_name
from backtest.errors import InputError
from backtest.readers import Table
from backtest.readers.cells import listing, words
from backtest.readers.notes import Doubt
from backtest.readers.source import option
from backtest.readers.tenors import header_stem, tenor_in_header
from backtest.readers.units import unit_in_header
from backtest.readers.vendors import rate_code

Kind = Literal["spread", "quoted-spread", "upfront", "bond"]

_SIDES = {"bid": "bid", "ask": "ask", "offer": "ask"}
_UPFRONT_WORDS = {"upfront", "upfronts", "puf", "uf"}
_SPREAD_WORDS = {"spread", "spreads", "parspread", "cdsspread", "sprd"}
_QUOTED_WORDS = {"quoted", "conventional", "conv"}
_QUOTED_SPREAD_WORDS = {"convspread", "quotedspread", "conventionalspread"}
_PRICE_WORDS = {"price", "prices", "px", "clean", "dirty", "cleanprice", "dirtyprice", "bidprice", "askprice"}
# Numbers that stand beside quotes without being one: a bond's Z-spread is no swap's premium.
_OTHER_WORDS = {"running", "coupon", "cpn", "recovery", "yield", "accrued", "change", "chg", "issue", "call"}
_OTHER_WORDS |= {"z", "g", "i", "oas", "asw", "benchmark", "stock", "share"}
# Other things that are quoted by tenor.
_OTHER_CURVES = {"iv", "ivol", "implied", "volatility", "vix", "atm", "pd", "edf", "survival", "hazard", "duration"}
_OTHER_CURVES |= {"ust", "tsy", "treasury", "tbill", "bill", "govt", "dgs", "libor", "euribor", "sofr", "ois", "irs"}
_RATE_WORDS = {"zero", "spot", "cmt", "df", "discount", "yield", "yields", "ytm", "intensity"}
_PLAIN_WORDS = {"cds", "credit", "default", "par", "mid", "last", "quote", "points", "pts", "up", "front", "basis"}
_PLAIN_WORDS |= {"bp", "bps", "%", "pct", "percent", "decimal", *_SIDES, *_QUOTED_WORDS, *_QUOTED_SPREAD_WORDS}
_PLAIN_WORDS |= _UPFRONT_WORDS | _SPREAD_WORDS | _PRICE_WORDS


@dataclass(frozen=True)
class QuoteColumns:
    """The columns of one kind of quote, and in a table with a column for each tenor, of one tenor."""

    kind: Kind
    tenor: float | None
    sides: dict[str, str]
    """The column of the `mid`, `bid` or `ask`."""


def kind_in(header: str) -> Kind | None:
    found = set(words(header))
    if found & _UPFRONT_WORDS or {"up", "front"} <= found:
        return "upfront"
    if found & _QUOTED_SPREAD_WORDS:
        return "quoted-spread"
    if found & _SPREAD_WORDS:
        return "quoted-spread" if found & _QUOTED_WORDS else "spread"
    if found & _PRICE_WORDS and "cds" not in found:
        return "bond"
    return "spread" if "cds" in found or unit_in_header(header) == "bp" else None


def names_swaps_by_tenor(table: Table) -> bool:
    names = [table.resolve()] if table.source.column else _without_others(table.value_columns)
    return any(tenor_in_header(name) and kind_in(name) not in (None, "bond") for name in names)


def one_series(table: Table, kind: Kind | None, tenor: float) -> list[QuoteColumns]:
    """A file that holds one swap's quotes, under any header: vendors call them Price or PX_LAST."""
    headed = {name: tenor_in_header(name) for name in table.value_columns}
    if not table.source.column and len(headed) > 1 and tenor in headed.values():
        return [each for each in by_tenor(table, kind, swaps_only=True) if each.tenor == tenor]
    sides = [name for name in headed if _SIDES.keys() & set(words(name))]
    if not table.source.column and len(sides) == 2 and len(headed) <= 3:
        return _grouped(table, dict.fromkeys(headed, kind or _swap_kind(sides[0])), dict.fromkeys(headed, tenor))
    name = table.resolve()
    if (stated := tenor_in_header(name)) and abs(stated - tenor) > 1e-9:
        reading = f" is read as {tenor_name(tenor)} quotes, against its header. If not, set {option('tenor')}."
        table.notes.append(Doubt.on(name, reading))
    if _is_other_curve(name) and not kind:
        table.notes.append(Doubt.on(name, f" is read as CDS quotes, against its header. Check {option('column')}."))
    return _grouped(table, {name: kind or _swap_kind(name)}, {name: tenor})


def _swap_kind(header: str) -> Kind:
    named = kind_in(header)
    return named if named and named != "bond" else "spread"


def by_row(table: Table, maturities: str, kind: Kind | None, swaps_only: bool) -> list[QuoteColumns]:
    """A table with a row for each maturity."""
    names = [table.resolve()] if table.source.column else _without_others(table.value_columns)
    names = [name for name in names if name != maturities]
    if not (kind or table.source.column):
        names = [name for name in names if not _is_only_in_bp(name)]
    kinds = _named_kinds(table, names, kind, swaps_only)
    if not kinds and kind:
        kinds = dict.fromkeys(names, kind)
    if not kinds:
        raise _no_quotes(table)
    if len(set(kinds.values())) == 1:
        bare = [name for name in names if words(name) in (["bid"], ["ask"], ["offer"])]
        kinds = dict.fromkeys(bare, next(iter(kinds.values()))) | kinds
    return _grouped(table, kinds, {})


def by_tenor(table: Table, kind: Kind | None, swaps_only: bool) -> list[QuoteColumns]:
    """A table with a column for each tenor."""
    tenors = curve_tables.tenor_headers(table)
    names = list(tenors)
    if not table.source.column:
        names = [name for name in _without_others(names) if not _is_other_curve(name)]
    if not names:
        raise _no_quotes(table)
    kinds = _named_kinds(table, names, kind, swaps_only)
    chosen = _of_one_issuer(table, list(kinds) or names)
    if not kinds and not kind:
        _require_no_treasury_curve(table, {name: tenors[name] for name in chosen})
        note = f"The tenor columns are read as CDS par spreads. If not, set {option('kind')}."
        # Where only swaps can be meant, a bare tenor leaves nothing in doubt.
        table.notes.append(note if swaps_only and not _subject(chosen[0]) else Doubt(note))
    groups = _grouped(table, {name: kinds.get(name, kind or "spread") for name in chosen}, tenors)
    # Vendors give one tenor in several forms. The par spread needs no coupon.
    at_par = {each.tenor for each in groups if each.kind == "spread"}
    return [each for each in groups if each.kind == "spread" or each.tenor not in at_par]


def _without_others(names: list[str]) -> list[str]:
    return [name for name in names if not _OTHER_WORDS & set(words(name))]


def _is_other_curve(header: str) -> bool:
    found = set(words(header))
    # "CDS spot 5Y" and "Spot spread 5Y" are quotes, whereas "UST spread 5Y" and "CDS IV 3M" are not.
    others = _OTHER_CURVES if found & {"cds", *_SPREAD_WORDS, *_UPFRONT_WORDS} else _OTHER_CURVES | _RATE_WORDS
    return bool(others & found or rate_code(header))


def _is_only_in_bp(header: str) -> bool:
    """Such as "OIS (bp)": nothing but its unit would make it a spread."""
    quote_words = {"cds"} | _SPREAD_WORDS | _QUOTED_SPREAD_WORDS | _UPFRONT_WORDS | _PRICE_WORDS
    return _is_other_curve(header) and not quote_words & set(words(header))


def _require_no_treasury_curve(table: Table, tenors: dict[str, float]) -> None:
    """Swaps are hardly quoted under six months, nor in percent."""
    if not rate_columns.is_like_the_treasury(tenors) or min(tenors.values()) >= 0.5 or table.source.unit == "bp":
        return
    if 0.2 < max(np.nanmax(table.numbers(name), initial=0.0) for name in tenors) < 25:
        raise InputError(
            f"{table.name} looks like the US Treasury's yields: its columns are {listing(list(tenors))}. Interest "
            f"rates go to --curve or `rate`. If these are CDS spreads after all, set {option('kind', 'spread')}."
        )


def _named_kinds(table: Table, names: list[str], wanted: Kind | None, swaps_only: bool) -> dict[str, Kind]:
    """The columns whose headers name a kind of quote."""
    named = {name: kind for name in names if (kind := kind_in(name))}
    if swaps_only and set(named.values()) - {"bond"}:
        named = {name: kind for name, kind in named.items() if kind != "bond"}
    elif swaps_only and named and not wanted:
        table.notes.append(Doubt(f"{listing(list(named))}: read as CDS par spreads. If not, set {option('kind')}."))
        wanted = "spread"
    if wanted is None:
        return named
    return dict.fromkeys([name for name in named if named[name] == wanted] or named, wanted)


def _subject(header: str) -> frozenset[str]:
    """What a header says besides the tenor, the kind, the side and the unit: usually whose quote it is."""
    return frozenset(header_stem(header)) - _PLAIN_WORDS


def _of_one_issuer(table: Table, names: list[str]) -> list[str]:
    """Among `CDS 5Y` and `Swap spread 2Y` the first is meant. Among `Acme 1Y` and `Bolt 5Y` nothing tells."""
    for chosen in (names, [name for name in names if not _subject(name) or "cds" in words(name)]):
        if len({_subject(name) for name in chosen}) == 1:
            return chosen
    raise InputError(
        f"{table.name} has columns that may not be one curve: {listing(names)}. Keep one issuer's and name them "
        f"alike, such as CDS 1Y and CDS 5Y, or choose one with {option('column')}."
    )


def _grouped(table: Table, kinds: dict[str, Kind], tenors: dict[str, float]) -> list[QuoteColumns]:
    groups: dict[tuple[Kind, float | None], dict[str, str]] = {}
    for name, kind in kinds.items():
        if (named := kind_in(name)) in ("upfront", "quoted-spread") and named != kind:
            table.notes.append(Doubt.on(name, f" is read as a {kind}, against its header. Check {option('kind')}."))
        sides = groups.setdefault((kind, tenors.get(name)), {})
        side = next((_SIDES[word] for word in words(name) if word in _SIDES), "mid")
        other = sides.setdefault(side, name)
        # Beside "5Y mid", a column such as "5Y last" is left out.
        if other != name and ("mid" in words(name)) == ("mid" in words(other)):
            raise InputError(f"{table.name} has quotes in both {other!r} and {name!r}. Set {option('column')}.")
        if "mid" in words(name):
            sides[side] = name
    return [QuoteColumns(kind, tenor, sides) for (kind, tenor), sides in groups.items()]


def _no_quotes(table: Table) -> InputError:
    return InputError(
        f"{table.name} has no column named like spread, upfront or price among {listing(table.columns)}. "
        f"Set {option('kind', 'spread', 'upfront', 'bond')}, and {option('column')} if there are several."
    )
