"""A recorded series on the replay's own time axis."""

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from backtest.contracts.contract import DAYS_A_YEAR
from backtest.numerics.arrays import SAME_INSTANT, Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Series:
    """Quotes by years from the start; those from before it have negative times."""

    times: Array
    values: Array

    @classmethod
    def counted_from(cls, start: datetime.date, quotes: "pd.Series[float]") -> "Series":
        days = quotes.index.to_numpy().astype("datetime64[D]") - np.datetime64(start)
        return cls(days.astype(float) / DAYS_A_YEAR, np.asarray(quotes, dtype=float))

    def where(self, kept: Any) -> "Series":
        return Series(self.times[kept], self.values[kept])

    def known_by(self, time: float) -> int:
        """How many quotes are in by `time`."""
        return int(self.times.searchsorted(time + SAME_INSTANT))

    def latest(self, time: float) -> float:
        """The last quote up to `time`. There must be one."""
        count = self.known_by(time)
        assert count, "asked for a quote before the first"
        return float(self.values[count - 1])
