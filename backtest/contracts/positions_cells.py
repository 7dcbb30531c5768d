"""The cells of a positions file. One column may hold dates, tenors, numbers and words, so each is read by its key."""

import datetime
import re
import tomllib
from typing import Any

from backtest.contracts.positions_keys import Key
from backtest.errors import InputError, suggest
from backtest.readers import Table
from backtest.readers.cells import Cell, Column, is_formula_error, name_key, on_rows, show
from backtest.readers.mixed import MixedColumn
from backtest.readers.notes import Doubt
from backtest.readers.numbers import as_number, scale
from backtest.readers.source import option
from backtest.readers.spellings import counted, readings
from backtest.readers.tenors import is_in_time, tenor_with_unit

_FLAGS = dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"], True)
_FLAGS |= dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"], False)
_FREQUENCIES = {"annual": 1, "annually": 1, "yearly": 1, "a": 1, "semiannual": 2, "semiannually": 2, "semi": 2}
_FREQUENCIES |= {"halfyearly": 2, "sa": 2, "s": 2, "quarterly": 4, "q": 4, "monthly": 12, "m": 12, "continuous": 0}
_RATES = ("coupon", "spread", "fixed")
_HIGH_RATE = 0.25
"""Hardly any contract pays more a year, so the number is probably in percent."""
_LARGEST_RATIO = 10
"""A key that can be larger is an amount or a count, and takes no % or bp."""


def refuse_cell(table: Table, column: str, index: int, problem: str) -> InputError:
    return table.mixed(column).written.refuse(index, problem)


def values_under(table: Table, column: str, keys: dict[int, Key]) -> dict[int, Any]:
    """The value of each cell that is not blank, by its index, as the key that it gives there takes it."""
    mixed = table.mixed(column)
    values: dict[int, Any] = {}
    dates, tenors, numbers, periods = [], [], [], []
    for index, key in keys.items():
        cell, written = mixed.present.cells[index], mixed.written.cells[index]
        if (choice := _choice(key, written)) is not None:
            values[index] = choice
        elif is_formula_error(written):
            raise mixed.written.refuse(index, "is a formula's error. Type the value in, or clear it for the default.")
        elif cell == "":
            continue
        elif datetime.date in key.takes and (readings(cell) or counted(cell) or not key.is_time):
            dates.append(index)
        elif key.is_time:
            tenors.append(index)
        elif key.path[-1] == "frequency" and is_in_time(column):
            periods.append(index)
        elif key.takes & {float, int} and (as_number(cell) or not key.takes & {str, bool, tuple}):
            numbers.append(index)
        else:
            values[index] = _words(key, mixed.present, index)
    values |= {index: years and round(1 / years, 9) for index, years in mixed.tenors(periods).items()}
    return values | mixed.dates(dates) | mixed.tenors(tenors) | _amounts(table, mixed, numbers, keys)


def _amounts(table: Table, mixed: MixedColumn, indices: list[int], keys: dict[int, Key]) -> dict[int, float]:
    cells, amounts, high = mixed.present, {}, []
    for index, (number, mark) in mixed.numbers(indices).items():
        key = keys[index]
        is_rate = key.path[-1] in _RATES
        is_ratio = is_rate or key.most <= _LARGEST_RATIO
        unit = None if mark else mixed.unit or (table.source.unit if is_rate else None)
        if not is_ratio and (mark or unit):
            raise cells.refuse(index, f"is in {mark or unit}, and `{key.name}` is not. Give the number itself.")
        if unit == "percent" and table.may_hide_percentages(cells.name):
            raise cells.refuse(index, "may be shown as a percentage, unseen here. Save the file as xlsx or CSV.")
        if not (mark or unit) and is_ratio and (abs(number) >= 1 if is_rate else number > key.most):
            raise cells.refuse(
                index,
                f"would be a {key.name} of {100 * number:,g}%. Write it with % or bp, or put the unit in the "
                f"header, as in '{cells.name} (%)'" + (f", or set {option('unit')}." if is_rate else "."),
            )
        amounts[index] = scale(number, unit) if unit else number
        if is_rate and not mark and abs(amounts[index]) > _HIGH_RATE:
            high.append(cells.rows[index])
    if high:
        fact = f" is read as over {_HIGH_RATE:.0%} a year {on_rows(high)}"
        table.notes.append(Doubt.on(cells.name, f"{fact}. If that is not meant, write it with % or bp."))
    return amounts


def _choice(key: Key, cell: Cell) -> Any:
    """What the cell says in words, if the key has such words."""
    word = name_key(show(cell))
    if key.path[-1] == "frequency":
        years = tenor_with_unit(show(cell))
        return round(1 / years, 9) if years else _FREQUENCIES.get(word)
    if key.path[-1] == "exercise":
        word = {"a": "american", "e": "european"}.get(word, word)
    return next((choice for choice in key.choices if name_key(choice) == word), None)


def _words(key: Key, cells: Column, index: int) -> Any:
    text = show(cells.cells[index])
    if bool in key.takes and text.casefold() in _FLAGS:
        return _FLAGS[text.casefold()]
    if tuple in key.takes and text.startswith("["):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            raise cells.refuse(index, "is not a list. Write it as in a scenario file, such as [0.5, 1].") from None
    if str in key.takes:
        return text
    if tuple in key.takes:
        return [part.strip() for part in re.split("[,;|]", text)]
    remedy = "Write yes or no." if bool in key.takes else suggest(text, key.choices)
    raise cells.refuse(index, f"is not a value of `{key.name}`. {remedy}")
