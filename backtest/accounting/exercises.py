"""Uses each instrument's rights when the market's model says so, and keeps the result among the block's terms."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from backtest.engines.valuation import Exercise, Passage, Valuation
from backtest.numerics.arrays import Array, Index
from backtest.numerics.draws import draw_exponentials
from backtest.pricing.state import STOCK, State

Exercised = Mapping[str, list[Exercise]]
"""By instrument. Those whose rights were not used are absent."""


class Exercises:
    def __init__(self, valuations: Mapping[str, Valuation], size: int, random: np.random.Generator) -> None:
        self.valuations = {name: valuation for name, valuation in valuations.items() if valuation.has_rights}
        (self.random,) = random.spawn(1)
        self.date: float | None = None
        self.times, self.stock = np.zeros(size), np.zeros(size)
        """Of each path's last sighting."""

    def on_date(self, terms: dict[str, Array], state: State) -> Exercised:
        """None is used at the start, where the claim has only just changed hands."""
        found: Exercised = {}
        if self.date is not None:
            draws = cache(lambda: draw_exponentials(self.random, np.empty(state.size)))
            found = self._use(terms, None, state, Passage(self.date, self.times, self.stock, draws))
        self.date, self.times[:], self.stock[:] = float(state.time), state.time, state.variables.get(STOCK, 0.0)
        return found

    def on_event(self, terms: dict[str, Array], paths: Index, state: State) -> Exercised:
        self.times[paths], self.stock[paths] = state.time, state.variables.get(STOCK, 0.0)
        return self._use(terms, paths, state, None)

    def _use(self, terms: dict[str, Array], paths: Index | None, state: State, passage: Passage | None) -> Exercised:
        state = state.with_variables({name: each if paths is None else each[paths] for name, each in terms.items()})
        found = {name: used for name, each in self.valuations.items() if (used := each.rights_used(state, passage))}
        for exercise in (each for used in found.values() for each in used):
            for name, values in exercise.terms.items():
                terms[name] = terms[name].copy()  # Earlier states share the old array.
                terms[name][exercise.paths if paths is None else paths[exercise.paths]] = values
        return found
