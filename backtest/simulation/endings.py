"""How and when a claim with rights ends on each path."""

import numpy as np

from backtest.accounting.feed import Snapshot
from backtest.contracts.rights import Ending
from backtest.engines.marks import CLAIM
from backtest.numerics.arrays import Array, Mask


def exercised_paths(snapshot: Snapshot, name: str) -> Mask:
    """Of the snapshot's paths, those on which a right in this instrument has just been used."""
    found = np.zeros(snapshot.state.size, bool)
    for exercise in snapshot.exercised.get(name, ()):
        found[exercise.paths] = True
    return found


def ended_by_exercise(snapshot: Snapshot) -> Mask:
    """Where that has left nothing of the claim. A book ends with its last position."""
    return exercised_paths(snapshot, CLAIM) & ~snapshot.marks.valuations[CLAIM].outstanding(snapshot.state)


class Endings:
    def __init__(self, size: int) -> None:
        self.endings, self.times = np.full(size, float(Ending.OUTSTANDING)), np.full(size, np.nan)

    def follow(self, snapshot: Snapshot) -> None:
        state, lasts = snapshot.state, snapshot.marks.valuations[CLAIM].outstanding(snapshot.state)
        if not (ends := np.flatnonzero(np.isnan(self.times[snapshot.chosen]) & ~lasts)).size:
            return
        how = np.empty(state.size)
        how[ends] = Ending.DEFAULTED if snapshot.event else Ending.MATURED
        for exercise in snapshot.exercised.get(CLAIM, ()):
            how[exercise.paths] = exercise.endings
        paths = ends if snapshot.paths is None else snapshot.paths[ends]
        self.endings[paths], self.times[paths] = how[ends], np.broadcast_to(state.time, state.size)[ends]

    def columns(self) -> dict[str, Array]:
        return {"ending": self.endings, "end_time": self.times}
