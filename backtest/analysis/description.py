"""A scenario as plain tables with every default filled in, and a fingerprint of what it computes."""

import dataclasses
import datetime
import hashlib
import inspect
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from backtest.contracts.book import Book
from backtest.contracts.contract import Contract
from backtest.markets.market import Credit
from backtest.simulation.scenario import Scenario
from backtest.simulation.strategy import Custom, Strategy
from backtest.spec import is_users_own, kind_of


def describe(scenario: Scenario) -> dict[str, Any]:
    """The tables of a scenario file. A Python function or table, which no file can hold, appears by name."""
    tables: dict[str, Any] = _plain(scenario, [])
    return tables


def fingerprint(scenario: Scenario) -> str:
    """Changes with any key but the title, and with the source of the user's own functions and classes."""
    own: list[Any] = []
    tables = _plain(dataclasses.replace(scenario, title=None), own)
    text = json.dumps([tables, [_code(value) for value in own]], default=str)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any, own: list[Any]) -> Any:
    if isinstance(value, Mapping):
        plain = {str(key): _plain(item, own) for key, item in value.items() if item is not None}
        return {key: item for key, item in plain.items() if item not in ({}, []) or key == "holdings"}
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
    if isinstance(value, Custom):
        name = _plain(keys.pop("own"), own)
        return (keys.pop("origin") or {"type": name}) | keys
    if isinstance(value, Book):
        keys["positions"] = [{"units": units} | _keys(contract, own) for units, contract in value.positions]
    if isinstance(value, Contract | Strategy | Credit):
        if is_users_own(value):
            own.append(type(value))
        return {"model" if isinstance(value, Credit) else "type": kind_of(type(value))} | keys
    return keys


def _code(value: Any, seen: frozenset[int] = frozenset()) -> Any:
    """Bytecode and the values that it uses, followed through the user's own functions and classes."""
    if isinstance(value, np.ndarray | np.generic):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if value is None or isinstance(value, bool | int | float | str | datetime.date):
        return repr(value)
    if id(value) in seen or inspect.ismodule(value) or (callable(value) and not is_users_own(value)):
        return getattr(value, "__name__", "")
    seen |= {id(value)}
    if isinstance(value, Mapping):
        return [(str(key), _code(item, seen)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_code(item, seen) for item in value]
    if inspect.iscode(value):
        return [value.co_code.hex(), value.co_names, _code(value.co_consts, seen)]
    if inspect.isfunction(value):
        captured = inspect.getclosurevars(value)
        return _code([value.__code__, value.__defaults__, captured.nonlocals, captured.globals], seen)
    if inspect.isclass(value):
        return _code(
            {key: item for key, item in vars(value).items() if inspect.isfunction(item) or key[0] != "_"},
            seen,
        )
    return _code([type(value), getattr(value, "__dict__", None) if is_users_own(value) else None], seen)
