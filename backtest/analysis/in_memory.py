"""The blocks of a run that has no folder."""

from collections.abc import Iterator

import numpy as np

from backtest.numerics.arrays import Array, Index
from backtest.simulation.outcome import Outcome


class InMemory:
    """Like a `Store`. Few paths default, so only their times are kept."""

    def __init__(self) -> None:
        self.kept: dict[int, tuple[Outcome, int, Index, Array]] = {}

    def write_block(self, block: int, outcome: Outcome) -> None:
        # Copies lie side by side, where a worker's own arrays would pin the gaps between them.
        columns = {name: values.copy() for name, values in outcome.columns.items() if name != "default_time"}
        times = outcome.columns["default_time"]
        defaulted = np.flatnonzero(~np.isnan(times))
        self.kept[block] = Outcome(columns, outcome.totals), times.size, defaulted, times[defaulted]

    def blocks(self) -> Iterator[Outcome]:
        for block in sorted(self.kept):
            outcome, size, defaulted, times = self.kept[block]
            default_time = np.full(size, np.nan)
            default_time[defaulted] = times
            yield Outcome({"default_time": default_time} | outcome.columns, outcome.totals)
