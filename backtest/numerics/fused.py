"""Array expressions that NumPy would do in several passes, each of which hands the GIL back and forth."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Mask, Time
from backtest.numerics.jit import at, brief_kernel, inline, kernel
from backtest.numerics.special import log

TINY = 1e-290
FEW_PATHS = 500  # Below this NumPy keeps the GIL, which is quicker than handing it over.
_FILLER = np.zeros(1)


def padded(rows: Sequence[Array]) -> tuple[Array, ...]:
    """Rows for a kernel, without copying them. A kernel is compiled for each length, so few are used."""
    length = 4
    while length < len(rows):
        length = min(4 * length, max(len(rows), 1000))  # Numba takes no tuple longer than 1,000.
    return (*rows, *(_FILLER,) * (length - len(rows)))


def as_row(values: Any) -> Array:
    """A number as shape (1,), which kernels take for the same value on every path; an array as it is."""
    return values if isinstance(values, np.ndarray) and values.ndim else np.array([values], dtype=float)


@brief_kernel
def _clear(rows: Array, mask: Mask) -> None:
    for row in range(len(rows)):
        values = rows[row]
        for path in range(mask.size):
            values[path] = values[path] if mask[path] else 0.0


@brief_kernel
def _spread(value: float, mask: Mask, out: Array) -> None:
    for path in range(mask.size):
        out[path] = value if mask[path] else 0.0


def _where(mask: Mask, value: float) -> Array:
    _spread(value, mask, out := np.empty(mask.size))
    return out


def masked(rows: Array, mask: Mask) -> Array | list[Array]:
    """`rows` where `mask` holds, and zero elsewhere. Shape (r, n) is changed in place; (r, 1) is not."""
    if rows.shape[1] == 1:
        return [_where(mask, row[0]) if row[0] else row for row in rows]
    _clear(rows, mask)
    return rows


@brief_kernel
def _zero_where(mask: Mask, values: Array, out: Array) -> None:
    for path in range(mask.size):
        out[path] = 0.0 if mask[path] else values[path]


def zero_where(mask: Mask, values: Array) -> Array:
    _zero_where(mask, values, out := np.empty(mask.size))
    return out


@brief_kernel
def _due_where(due: Array, time: Any, mask: Mask, out: Mask) -> None:
    for path in range(mask.size):
        out[path] = mask[path] & (due[path] > at(time, path) + SAME_INSTANT)


def due_where(due: Array, time: Time, mask: Mask) -> Mask:
    """`still_due(due, time) & mask`."""
    _due_where(due, time, mask, out := np.empty(mask.size, bool))
    return out


@brief_kernel
def _trapezoid(start: Array, end: Array, years: Any, known: Any, out: Array) -> None:
    for path in range(out.size):
        out[path] = (start[path] + end[path]) * (at(years, path) / 2) + at(known, path)


def trapezoid(start: Array, end: Array, years: Amount, known: Amount) -> Array:
    """What is `known`, plus the integral over so many `years` of a line between two values."""
    _trapezoid(start, end, years, known, out := np.empty(start.size))
    return out


@kernel
def _product(left: Array, right: Array, out: Array) -> None:
    for row in range(len(out)):
        first, second = (left[row], right[0]) if row < len(left) else (left[0], right[row - len(left) + 1])
        target = out[row]
        for path in range(target.size):
            target[path] = first[path] * second[path]


def product_rule(left: Array, right: Array) -> Array:
    """The value and slopes of a product, from those of two factors that share no variable."""
    if left.shape[1] < FEW_PATHS:
        return np.concatenate([left * right[0], left[0] * right[1:]])
    out = np.empty((len(left) + len(right) - 1, left.shape[1]))
    _product(left, np.ascontiguousarray(right) if right.shape[1] > 1 else right.repeat(left.shape[1], axis=1), out)
    return out


@brief_kernel
def _masked_difference(left: Any, right: Array, mask: Mask, out: Array) -> None:
    for path in range(mask.size):
        out[path] = at(left, path) - right[path] if mask[path] else 0.0


def masked_difference(left: Any, right: Array, mask: Mask) -> Array:
    """left − right where `mask` holds, and zero elsewhere. Either may be shared by all paths."""
    left, out = as_row(left), np.empty(mask.size)
    right = right if right.size == mask.size else np.full(mask.size, right[0])
    _masked_difference(left if left.size > 1 else float(left[0]), right, mask, out)
    return out


@inline
def bounded_log_ratio(top: float, bottom: float, lowest: float, highest: float) -> float:
    return min(max(log(top / max(bottom, TINY)), lowest), highest)


@kernel
def _log_ratio(top: Any, bottom: Any, lowest: float, highest: float, out: Array) -> None:
    for path in range(out.size):
        out[path] = bounded_log_ratio(at(top, path), at(bottom, path), lowest, highest)


def log_ratio(top: Any, bottom: Any, lowest: float = -600.0, highest: float = 600.0) -> Array:
    """log(top/bottom), kept within bounds, so that it is finite for a stock that has gone to zero."""
    _log_ratio(top, bottom, lowest, highest, out := np.empty(max(np.size(top), np.size(bottom))))
    return out


@kernel
def _per_share(rows: Array, stock: Array) -> None:
    slope = rows[1]
    for path in range(stock.size):
        slope[path] /= max(stock[path], TINY)


def per_share(rows: Array, stock: Array) -> Array:
    """Turns a value and its slope to the log of the stock into the value and its slope to the stock."""
    rows = np.ascontiguousarray(rows) if rows.shape[1] == stock.size else rows + np.zeros(stock.size)
    _per_share(rows, stock)
    return rows


@kernel
def _look_up(tables: Any, index: Any, out: Any) -> None:
    for row in range(len(tables)):
        table, target = tables[row], out[row]
        for path in range(index.size):
            target[path] = table[np.uint64(index[path])]


def looked_up(tables: Array, index: NDArray[np.integer[Any]]) -> Array:
    """tables[:, index], without NumPy's checks."""
    out = np.empty((len(tables), index.size))
    _look_up(np.ascontiguousarray(tables), index, out)
    return out
