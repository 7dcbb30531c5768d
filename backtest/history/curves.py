"""The hazard curve of each recorded day."""

import datetime
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from backtest.calibration import bootstrap_spreads
from backtest.contracts.contract import DAYS_A_YEAR
from backtest.errors import InputError
from backtest.history.history import CDSHistory
from backtest.history.series import Series
from backtest.numerics.arrays import SAME_INSTANT
from backtest.numerics.curves import RateCurve

_LOOK_BACK = 31 / DAYS_A_YEAR

Pairs = tuple[tuple[float, float], ...]


class DailyCurves:
    def __init__(self, cds: CDSHistory, spreads: dict[float, Series], day: Callable[[float], datetime.date]) -> None:
        self.cds, self.spreads, self.day = cds, spreads, day
        self.times = np.unique(np.concatenate([series.times for series in spreads.values()]))
        self._failures: dict[int, str] = {}

    def on(self, time: float, discount: RateCurve) -> RateCurve:
        """The curve fitted to the quotes known at `time`, counted from then; failing that, the last good one."""
        latest, pairs = int(self.times.searchsorted(time + SAME_INSTANT)) - 1, tuple(discount.pairs(np.inf))
        for index in range(latest, -1, -1):
            if index < latest and self.times[index] < -_LOOK_BACK:
                break
            if index not in self._failures:
                when = self.times[index]
                quotes = tuple((t, series.latest(when)) for t, series in self.spreads.items() if series.known_by(when))
                if isinstance(fitted := _fitted(quotes, pairs, self.cds.recovery, self.cds.frequency), RateCurve):
                    return fitted
                self._failures[index] = fitted
        raise InputError(
            f"history.cds.quotes: no curve fits on {self.day(time)}, or in the month before the start. "
            f"{self._failures[latest]}"
        )

    def unfitted_until(self, horizon: float) -> dict[datetime.date, str]:
        """The days met so far whose quotes no curve fits, and why."""
        failed = sorted(index for index in self._failures if self.times[index] <= horizon + SAME_INSTANT)
        return {self.day(self.times[index]): self._failures[index] for index in failed}


@lru_cache(maxsize=20_000)
def _fitted(quotes: Pairs, discount: Pairs, recovery: float, frequency: int) -> RateCurve | str:
    """The curve, or why there is none. Cached, because rolling windows meet the same days again."""
    tenors, spreads = zip(*quotes, strict=True)
    try:
        return bootstrap_spreads(tenors, spreads, RateCurve(*zip(*discount, strict=True)), recovery, frequency)
    except InputError as error:
        return str(error)
