"""A scenario as plain tables with every default filled in, and a fingerprint of what it computes."""

import dataclasses
import datetime
import functools
import hashlib
import inspect
import json
import os
import pickle
import sys
import types
from collections.abc import Mapping
from typing import Any

from backtest.contracts.book import Book, given_names
from backtest.contracts.contract import Contract
from backtest.kinds import BUILT_IN, kind_of
from backtest.markets.credit.process import Credit
from backtest.markets.market import Market
from backtest.origin import is_installed, is_users_own, source_digest
from backtest.simulation.scenario import Scenario
from backtest.simulation.strategy import Custom, Strategy


def describe(scenario: Scenario) -> dict[str, Any]:
    """The tables of a scenario file. A Python function or table, which no file can hold, appears by name."""
    return _tables(scenario, [])


def fingerprint(scenario: Scenario) -> str:
    """Changes with any key but the title, and with the source of the user's own functions and classes."""
    own: list[Any] = []
    tables = _tables(dataclasses.replace(scenario, title=None), own)
    text = json.dumps([tables, [_code(value) for value in own]], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def has_own_code(scenario: Scenario) -> bool:
    """Whether it holds a function, class or object of the user's."""
    own: list[Any] = []
    _tables(scenario, own)
    return bool(own)


def _tables(scenario: Scenario, own: list[Any]) -> dict[str, Any]:
    """A file cannot say None, so a belief that leaves out the stock's `heston` or `jumps` says false."""
    tables: dict[str, Any] = _plain(scenario, own)
    for name, strategy in scenario.strategies.items():
        stock = strategy.belief.stock if isinstance(strategy.belief, Market) else (strategy.belief or {}).get("stock")
        for key in ("heston", "jumps"):
            believed = stock.get(key, True) if isinstance(stock, Mapping) else getattr(stock, key, True)
            if believed is None and getattr(scenario.market.stock, key, None):
                tables["strategies"][name].setdefault("belief", {}).setdefault("stock", {})[key] = False
    return tables


def _plain(value: Any, own: list[Any]) -> Any:
    if isinstance(value, Mapping):
        plain = {str(key): _plain(item, own) for key, item in value.items() if item is not None}
        return {key: item for key, item in plain.items() if item not in ({}, []) or key in ("holdings", "correlations")}
    if isinstance(value, list | tuple):
        return [_plain(item, own) for item in value]
    if isinstance(value, bool | int | float | str | datetime.date):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(type(value), "__pydantic_fields__") and dataclasses.is_dataclass(value):
        return _plain(_keys(value, own), own)
    own.append(value)
    return f"<python {getattr(value, '__name__', type(value).__name__)}>"


def _keys(value: Any, own: list[Any]) -> dict[str, Any]:
    keys = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Strategy) and value.belief is not None:
        belief = _keys(value.belief, own) if isinstance(value.belief, Market) else value.belief
        # A file cannot say None, and leaving the key out would mean the market's own model.
        safe = {"credit": {"model": "hazard-curve", "hazard": 0.0}}
        keys["belief"] = {**belief, **safe} if belief.get("credit", True) is None else belief
    if isinstance(value, Custom):
        own += _installed_source(type(value.own))
        name = _plain(keys.pop("own"), own)
        return (keys.pop("origin") or {"type": name}) | keys
    if isinstance(value, Book):
        del keys["names"]
        named = zip(given_names(value), value.positions, strict=True)
        keys["positions"] = [{"name": name, "units": units} | _keys(each, own) for name, (units, each) in named]
    if isinstance(value, Contract | Strategy | Credit):
        if is_users_own(value):
            own += [type(value), *_installed_source(type(value))]
        return {"model" if isinstance(value, Credit) else "type": _kind(type(value))} | keys
    return keys


def _kind(cls: type) -> str:
    """A user's class is never saved under a name that would load as a built-in one."""
    kind = kind_of(cls)
    is_taken = any(kind in BUILT_IN.get(base.__name__, ()) for base in cls.__mro__)
    return f"<python {cls.__name__}>" if is_taken and is_users_own(cls) else kind


def _installed_source(cls: type) -> list[str]:
    """`_code` does not follow installed packages, so one that holds a user's class counts as a whole."""
    bases = [base for base in cls.__mro__ if is_users_own(base) and is_installed(base)]
    packages = {base.__module__.partition(".")[0] for base in bases} - sys.stdlib_module_names
    return [source_digest(package) for package in sorted(packages)]


def _code(value: Any, seen: frozenset[int] = frozenset()) -> Any:
    """Bytecode and the values that it uses, followed through the user's own functions, classes and modules."""
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    if id(value) in seen:
        return None
    seen |= {id(value)}
    if isinstance(value, Mapping):
        return [(str(key), _code(item, seen)) for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(str(_code(item, seen)) for item in value)
    if isinstance(value, list | tuple):
        return [_code(item, seen) for item in value]
    if (parts := _parts(value)) is not None:
        return _code(parts, seen)
    try:  # Arrays, tables, dates and the objects of installed packages.
        return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest()
    except Exception:
        return getattr(value, "__name__", type(value).__name__)


def _parts(value: Any) -> list[Any] | None:
    """What decides the behaviour of a piece of code, or of an object of the user's."""
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod | types.MethodType):
        return [value.__func__, getattr(value, "__self__", None)]
    if inspect.iscode(value):
        return [value.co_code.hex(), value.co_names, value.co_consts]
    if is_installed(value):
        return None
    if inspect.ismodule(value):
        return [_members(value)]
    if inspect.isfunction(value):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, captured, used]
    if inspect.isclass(value):
        return [_members(base) for base in value.__mro__ if not is_installed(base)]
    return [type(value), object.__getstate__(value)]


def _names(code: types.CodeType) -> list[str]:
    return [*code.co_names, *(name for inner in code.co_consts if inspect.iscode(inner) for name in _names(inner))]


def _members(owner: Any) -> dict[str, Any]:
    """Without Python's own bookkeeping, whose names start with two underscores or with _abc."""
    # From Python 3.14 annotations are held in a function, whose closure is the whole namespace.
    members = [(key, item) for key, item in vars(owner).items() if not key.startswith("__annotate")]
    return {key: item for key, item in members if inspect.isfunction(item) or not key.startswith(("__", "_abc"))}
