"""What a trained hedge takes from a view. Training and running both read it here, so they cannot differ."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backtest.engines.marks import CLAIM, STOCK
from backtest.numerics.arrays import Amount, Array, Mask
from backtest.simulation.view import View, believed_marks

ALIVE = "alive"
_REACH = 5.0

Ranges = Mapping[str, tuple[float, float]]
Reach = Mapping[str, float]
"""The most that the model's hedge may hold of some instruments, as shares of a holding as large as the claim."""


class Sight(NamedTuple):
    """None of it depends on what is held, so it can be recorded once for every hedge that training tries."""

    features: dict[str, Amount]
    """Pure numbers, which mean the same for a claim of another size or a stock at another price."""
    model_hedge: Array
    """The holdings of least variance, which replicate the claim if any do: (instruments, paths)."""
    is_open: Mask
    """Where both the instrument and the claim are outstanding. Elsewhere the model's hedge is kept."""
    values: Array
    """Each instrument's believed value, and last that of the claim as it is held, in money of time zero."""


class Eye:
    def __init__(self, using: Sequence[str], limits: Ranges, opening: View, reach: Reach) -> None:
        marks = believed_marks(opening)
        self.using, self.limits, self.claim_units = using, limits, float(opening.holding(CLAIM)[0])
        self.size, self.maturity = marks.valuations[CLAIM].size, marks.valuations[CLAIM].maturity
        self.whole = np.array([self.size / marks.valuations[name].size for name in using])
        """The units of each instrument that are as large as the claim."""
        self.reach, self.model_limits = reach, dict(limits)
        for name, whole in zip(using, self.whole.tolist(), strict=True):
            if name in reach:
                lowest, highest = limits.get(name, (-np.inf, np.inf))
                low, high = (min(max(side * reach[name] * whole, lowest), highest) for side in (-1, 1))
                self.model_limits[name] = low, high
        self.factor_units = {name: float(opening.stock[0]) if name == STOCK else 1.0 for name in opening.factors}
        self.opening_wealth = float(opening.cash[0] + self.claim_units * opening.value()[0])

    def look(self, view: View, span: float) -> Sight:
        """`span` is the share of the claim's life that the hedge was trained for."""
        marks, hedge = believed_marks(view), np.array(list(view.min_variance(self.using, self.model_limits).values()))
        left = np.maximum(1 - view.time / (span * self.maturity), 0.0)
        features: dict[str, Amount] = {"time left": left, "root of time left": np.sqrt(left)}
        features |= {ALIVE: view.alive().astype(float), "value": view.value() / self.size}
        for factor, unit in self.factor_units.items():
            features[f"{factor} level"] = view.variable(factor) / unit
            features[f"{factor} slope"] = view.slope(CLAIM, factor) * (unit / self.size)
        for name, units, whole in zip(self.using, hedge, self.whole, strict=True):
            features[f"hedge in {name}"] = units / whole
        outstanding = [marks.valuations[name].outstanding(marks.state) for name in (*self.using, CLAIM)]
        is_open = np.array([np.broadcast_to(each & outstanding[-1], hedge.shape[1]) for each in outstanding[:-1]])
        values = np.array([*map(view.value, self.using), self.claim_units * view.value()]) * marks.state.discount
        return Sight(features, hedge, is_open, values)

    def account(self, view: View) -> Array:
        """The cash, in money of time zero."""
        return view.cash * believed_marks(view).state.discount


def usual_reach(using: Sequence[str], limits: Ranges, opening: View) -> Reach:
    """Where instruments lose their risk or come to share it, as options far from the money do, the hedge of least
    variance holds vast amounts. Training could not undo those, so it starts from one that holds a few times the claim.
    """
    hedge, wholes = opening.min_variance(using, limits), Eye(using, limits, opening, {}).whole.tolist()
    return {
        name: _REACH * max(abs(float(hedge[name][0])) / whole, 1.0) for name, whole in zip(using, wholes, strict=True)
    }
