"""Short passes over masks that keep the GIL. NumPy gives it up for each, and waiting for it again takes longer."""

from typing import Any

import numpy as np

from backtest.numerics.arrays import SAME_INSTANT, Array, Index, Mask, Time
from backtest.numerics.jit import at, brief_kernel


@brief_kernel
def some(mask: Mask) -> bool:
    found = np.uint8(0)
    for path in range(mask.size):
        found |= np.uint8(mask[path])
    return bool(found)


@brief_kernel
def _places_of(values: Any, wanted: Any, out: Index) -> int:
    count = 0
    for path in range(values.size):
        if values[path] == at(wanted, path):
            out[count] = path
            count += 1
    return count


def places_of(values: Any, wanted: Any) -> Index:
    """The paths on which `values` equal what is `wanted`."""
    out = np.empty(values.size, np.intp)
    return out[: _places_of(values, wanted, out)].copy()


@brief_kernel
def _but_not(mask: Mask, other: Mask, out: Mask) -> None:
    for path in range(mask.size):
        out[path] = mask[path] > other[path]


def but_not(mask: Mask, other: Mask) -> Mask:
    _but_not(mask, other, out := np.empty(mask.size, bool))
    return out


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
