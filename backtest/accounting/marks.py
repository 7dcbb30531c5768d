"""Every instrument's price and risks in one state, each worked out once and only if asked for."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from backtest.accounting.valuation import Valuation
from backtest.markets.model import Jump, Model
from backtest.numerics.arrays import Array
from backtest.pricing.state import State

CLAIM = "claim"
STOCK = "stock"


class Marks:
    def __init__(self, model: Model, valuations: Mapping[str, Valuation], state: State) -> None:
        self.model, self.valuations, self.state = model, valuations, state
        self._rows: dict[str, Array] = {}
        self._jumps: dict[str, list[Any]] = {}

    def at(self, state: State) -> "Marks":
        return Marks(self.model, self.valuations, state)

    def rows(self, name: str) -> Array:
        """The model's value, then its slope to each factor."""
        if name not in self._rows:
            self._rows[name] = self.valuations[name].rows(self.state)
        return self._rows[name]

    def price(self, name: str) -> Array:
        """What the instrument trades at: a recorded quote if there is one, or else the model's value."""
        valuation = self.valuations[name]
        quote = self.model.quoted(name, valuation.contract, self.state.time)
        value: Array = self.rows(name)[0]
        return value if quote is None else np.where(valuation.outstanding(self.state), quote, value)

    def prices(self) -> Array:
        """Shape (instruments, n), the claim last."""
        prices = np.empty((len(self.valuations), self.state.size))
        for row, name in enumerate(self.valuations):
            prices[row] = self.price(name)
        return prices

    @cached_property
    def _outcomes(self) -> list[Jump]:
        return [self.model.jump(self.state, event) for event in range(len(self.model.events))]

    def jumps(self, name: str) -> list[Any]:
        """For each event: the cash it pays, plus the value after it, less the value before."""
        if name not in self._jumps:
            self._jumps[name] = [self._jump(name, *outcome) for outcome in self._outcomes]
        return self._jumps[name]

    def _jump(self, name: str, before: State, after: State, possible: Any) -> Any:
        if not possible.any():
            return 0.0
        if name == STOCK:
            return 0.0 if after.stock is before.stock else (after.stock - before.stock) * possible
        valuation = self.valuations[name]
        was = self.rows(name) if before is self.state else valuation.rows(before)
        return (valuation.default_cash(before, after) + valuation.rows(after)[0] - was[0]) * possible
