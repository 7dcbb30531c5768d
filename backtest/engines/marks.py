"""Every instrument's price and risks in one state, each worked out once and only if asked for."""

from collections.abc import Mapping

import numpy as np

from backtest.engines.valuation import Valuation
from backtest.markets.model import Model
from backtest.numerics.arrays import Array
from backtest.pricing.risk import NOTHING, ZERO, ByName, Priced, Risk
from backtest.pricing.shift import Conventions
from backtest.pricing.state import STOCK as STOCK
from backtest.pricing.state import State, Transition

CLAIM = "claim"
_USUAL = Conventions()


class Marks:
    def __init__(
        self, model: Model, valuations: Mapping[str, Valuation], state: State, conventions: Conventions = _USUAL
    ) -> None:
        self.model, self.valuations, self.state, self.conventions = model, valuations, state, conventions
        self.found: dict[tuple[str, str], Array] = {}
        """Greeks, by instrument and name."""
        self._priced: dict[str, Priced] = {}
        self._risks: dict[str, Risk] = {}
        self._stock_jumps: dict[str, list[Array]] = {}
        self._transitions: dict[str, Transition] = {}

    def at(self, state: State) -> "Marks":
        return Marks(self.model, self.valuations, state, self.conventions)

    def priced(self, name: str) -> Priced:
        """The model's value and slopes. It spares the jumps, which take as long again for each event."""
        if name not in self._priced:
            self._priced[name] = self.valuations[name].priced(self.state)
        return self._priced[name]

    def risk(self, name: str) -> Risk:
        if name not in self._risks:
            jumps = ByName({event: self._jump(name, event) for event in self.model.events})
            self._risks[name] = Risk(*self.priced(name), jumps)
        return self._risks[name]

    def _jump(self, name: str, event: str) -> Array:
        if event not in self._transitions:
            self._transitions[event] = self.model.credit.transition(self.state, event)
        transition, valuation = self._transitions[event], self.valuations[name]
        before = self.priced(name) if transition.before is self.state else valuation.priced(transition.before)
        return valuation.jump(transition, before.value)

    def stock_jumps(self, name: str) -> list[Array]:
        """The change in value at each size of the stock's own jumps, which are no events."""
        jumps = self.model.stock and self.model.stock.jumps
        if not jumps:
            return []
        if name not in self._stock_jumps:
            (value, slopes), valuation = self.priced(name), self.valuations[name]
            self._stock_jumps[name] = (
                [valuation.priced(after).value - value for after in jumps.outcomes(self.state)]
                if STOCK in slopes
                else [ZERO] * len(jumps.rates)
            )
        return self._stock_jumps[name]

    def price(self, name: str) -> Array:
        """What the instrument trades at: a recorded quote if there is one, or else the model's value."""
        return self.valuations[name].price(self.state, self.priced(name).value)

    def prices(self) -> list[Array]:
        """An (n,) array for each instrument, the claim last."""
        size = self.state.size
        return [price if price.size == size else np.full(size, price[0]) for price in map(self.price, self.valuations)]

    def cost_basis(self, name: str) -> Array:
        return np.asarray(np.abs(self.valuations[name].cost_basis(self.state, self.price(name))))

    def is_over(self, name: str) -> bool:
        """Whether default has ended the instrument on every path."""
        return self.priced(name) is NOTHING
