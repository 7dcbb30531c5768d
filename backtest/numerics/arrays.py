"""Array types, and the rule for when two times are the same instant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Amount = float | Array
"""One number for all paths, or one for each."""
Time = float | Array
"""Years from the start: one date for all paths, or each path's own time at a credit event."""

SAME_INSTANT = 1e-12
"""Times this close, in years, are one instant. It absorbs the rounding in `k * horizon / steps`."""


def just_before(time: Any) -> Any:
    """The left limit t−: what falls due at `time` is still to come."""
    return time - 3 * SAME_INSTANT


def still_due(due: Time, time: Time) -> Any:
    """Prices are ex payment: what falls due at `time` itself has been paid."""
    return due > time + SAME_INSTANT


def latest(time: Time) -> float:
    return float(time if isinstance(time, float) else np.max(time))


def column(values: ArrayLike) -> Array:
    """A number or an (n,) array as (1, 1) or (n, 1), to broadcast against future times."""
    return np.asarray(values, dtype=float).reshape(-1, 1)
