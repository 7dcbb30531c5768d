"""The keys that a positions file may give for each contract, and the words that desks use for them."""

import dataclasses
import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from backtest.contracts.book import Book
from backtest.contracts.contract import Contract
from backtest.kinds import kinds_of
from backtest.readers.cells import name_key
from backtest.spec import Years


def _keys(phrases: str) -> tuple[str, ...]:
    return tuple(map(name_key, phrases.split(",")))


_SIZES = "nominal, principal, notional amount, face value, face amount, par value, par amount, par"
SYNONYMS = {
    "maturity": _keys(
        "expiry, expiry date, expiration, expiration date, exp, exp date, exdate, maturity date, mat, mat date, "
        "tenor, term, end date, time to maturity, time to expiry, to maturity, to expiry"
    ),
    "expiry": _keys("expiry date, expiration, expiration date"),
    "strike": _keys("strike price, exercise price, strike px, k"),
    "coupon": _keys("cpn, coupon rate, cpn rate, running coupon, fixed coupon"),
    "spread": _keys("cds spread, running spread, deal spread, coupon, cpn, coupon rate, running coupon, fixed coupon"),
    "frequency": _keys("freq, coupon frequency, coupon freq, cpn freq, payment frequency, pay freq"),
    "recovery": _keys("recovery rate, rec, rec rate, rr"),
    "face": _keys(f"notional, {_SIZES}"),
    "notional": _keys(f"face, {_SIZES}"),
    "issuer": _keys("reference entity, ref entity, obligor"),
    "day_count": _keys("day count convention, dcc"),
    "ratio": _keys("conversion ratio, conv ratio"),
    "exercise": _keys("style, exercise style, exercise type"),
}
"""Other headers for a key. A header stands for one of these only if the row's type has no key of that very name."""

_RIGHTS = "option type, put/call, call/put, cp, pc, cp flag, right"
ROLES = {
    "type": _keys(
        "type, instrument type, contract type, product type, security type, sec type, asset type, kind, product, "
        f"instrument, {_RIGHTS}"
    ),
    "right": _keys(_RIGHTS),
    "units": _keys(
        "units, quantity, qty, position, contracts, lots, holding, net quantity, net qty, net position, amount, size"
    ),
    "side": _keys("side, direction, buy/sell, long/short, b/s, l/s, pay/receive, pay/rec, p/r"),
    "multiplier": _keys("multiplier, mult, contract multiplier, contract size, lot size"),
    "name": _keys("name, position name, position, label, id, trade id, position id, instrument, security"),
}
"""The columns that belong to a position and not to its contract, each with its headers from the likeliest down."""

_OTHER_TYPES = {
    "bond": _keys("corporate bond, corp bond, corp, coupon bond, fixed rate bond, zero coupon bond, zero coupon, zcb"),
    "convertible": _keys("convertible bond, conv bond, cb, callable bond, puttable bond, putable bond"),
    "call": _keys("c, call option, european call"),
    "put": _keys("p, put option, european put"),
    "cds": _keys("credit default swap, default swap, single name cds"),
    "first-to-default": _keys("ftd"),
}
OPTION_TYPES = _keys("option, options, opt, equity option, stock option, index option")
"""Another column says whether it is a call or a put."""

_UNIT_WORDS = re.compile(r"\b(?:in |bps?\b|basis points|pct|percent|decimal|years?\b|yrs?\b|months?\b|days\b)", re.I)
_CURRENCY = re.compile(r"\b(?:usd|eur|gbp|chf|jpy|cad|aud)\b", re.I)
_YEARS = get_args(Years)[1].metadata


def header_key(header: str) -> str:
    """What a header names, without its unit: "Coupon (%)" is coupon."""
    return name_key(_CURRENCY.sub("", _UNIT_WORDS.sub("", header.replace("_", " "))))


@dataclass(frozen=True)
class Key:
    """One key of a contract, and what it takes."""

    path: tuple[str, ...]
    """Longer than one for a key of a table within the contract."""
    takes: frozenset[Any]
    """Some of float, int, bool, str, tuple and datetime.date."""
    choices: tuple[str, ...]
    is_time: bool
    most: float
    """The largest number allowed."""

    @property
    def name(self) -> str:
        return ".".join(self.path)


class ContractTypes:
    """Every contract that a row can be, the user's own included."""

    def __init__(self) -> None:
        self.classes = {kind: cls for kind, cls in kinds_of(Contract).items() if not issubclass(cls, Book)}
        self._kinds = {other: kind for kind, others in _OTHER_TYPES.items() for other in others}
        for kind in self.classes:
            self._kinds |= {name_key(kind.rpartition(":")[2]) + plural: kind for plural in ("s", "")}
        self._keys = {kind: _by_header(list(_keys_of(cls, ()))) for kind, cls in self.classes.items()}
        self.headers = {header for keys in self._keys.values() for header in keys}

    def kind_in(self, cell: str) -> str | None:
        return self._kinds.get(name_key(cell))

    def key_under(self, header: str, kind: str) -> Key | None:
        return self._keys[kind].get(name_key(header)) or self._keys[kind].get(header_key(header))

    def is_key(self, header: str) -> bool:
        return name_key(header) in self.headers or header_key(header) in self.headers


def _by_header(keys: list[Key]) -> dict[str, Key]:
    others = {other: key for key in keys for other in SYNONYMS.get(key.name, ())}
    return others | {name_key(key.name): key for key in keys}


def _keys_of(cls: Any, path: tuple[str, ...]) -> Iterator[Key]:
    for name, info in cls.__pydantic_fields__.items():
        parts = [*info.metadata, *_parts(info.annotation)]
        tables = [part for part in parts if isinstance(part, type) and dataclasses.is_dataclass(part)]
        for table in tables if len(path) < 2 else []:
            yield from _keys_of(table, (*path, name))
        takes = {each for each in (float, int, bool, str, tuple, datetime.date) if any(p is each for p in parts)}
        choices = tuple(part for part in parts if isinstance(part, str))
        most = max((part.le for part in parts if getattr(part, "le", None) is not None), default=float("inf"))
        if takes or choices:
            yield Key((*path, name), frozenset(takes), choices, all(each in parts for each in _YEARS), most)


def _parts(annotation: Any) -> Iterator[Any]:
    """The types, the literal values and the bounds in an annotation, through its unions."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _parts(arguments[0])
        yield from (bound for each in arguments[1:] for bound in getattr(each, "metadata", ()))
    elif origin in (Union, UnionType):
        yield from (part for each in arguments for part in _parts(each))
    elif origin is Literal:
        yield from (each if isinstance(each, str) else type(each) for each in arguments)
    else:
        yield tuple if origin is list else origin or annotation
