"""A recorded series, by calendar day."""

import datetime
from bisect import bisect, bisect_left
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from backtest.numerics.arrays import Array, Mask

if TYPE_CHECKING:
    import pandas as pd

LONGEST_GAP = datetime.timedelta(days=7)
"""A quote may be carried forward for so long without remark."""


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    """How messages call it, such as history.stock."""
    days: list[datetime.date]
    values: Array

    @classmethod
    def of(cls, name: str, quotes: "pd.Series[float]") -> "Series":
        return cls(name, quotes.index.to_numpy().astype("datetime64[D]").tolist(), np.asarray(quotes, dtype=float))

    def where(self, kept: Mask) -> "Series":
        return Series(self.name, list(compress(self.days, kept)), self.values[kept])

    def times(self, factor: float | Array) -> "Series":
        return replace(self, values=self.values * factor)

    def before(self, day: datetime.date | None) -> "Series":
        count = len(self.days) if day is None else bisect_left(self.days, day)
        return Series(self.name, self.days[:count], self.values[:count])

    def in_force(self, first: datetime.date, last: datetime.date) -> "Series":
        """The quotes that are the latest on some day from `first` to `last`."""
        kept = _in_force(self.days, first, last)
        return Series(self.name, self.days[kept], self.values[kept])

    def known_by(self, day: datetime.date) -> int:
        """How many quotes are in by `day`."""
        return bisect(self.days, day)

    def latest(self, day: datetime.date) -> float:
        """The last quote up to `day`. There must be one."""
        return self.values.item(self._last_index(day))

    def last_day(self, day: datetime.date) -> datetime.date:
        """The date of that quote."""
        return self.days[self._last_index(day)]

    def _last_index(self, day: datetime.date) -> int:
        count = bisect(self.days, day)
        assert count, "asked for a quote before the first"
        return count - 1


def between(days: list[datetime.date], after: datetime.date, last: datetime.date) -> list[datetime.date]:
    """Those of some sorted days that are later than `after`, up to `last`."""
    return days[bisect(days, after) : bisect(days, last)]


def in_force(days: list[datetime.date], first: datetime.date, last: datetime.date) -> list[datetime.date]:
    """Those that are the latest on some day from `first` to `last`."""
    return days[_in_force(days, first, last)]


def _in_force(days: list[datetime.date], first: datetime.date, last: datetime.date) -> slice:
    return slice(max(bisect(days, first) - 1, 0), bisect(days, last))
