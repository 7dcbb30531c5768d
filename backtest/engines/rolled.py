"""An instrument that holds one contract after another. The terms of the one held may differ by path.

The state says which contract that is, and on what terms. A state that does not, as when a hedge is tried out before
the run, gets the contract of its time on the opening terms.
"""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from backtest.contracts.contract import Contract
from backtest.engines.composite import Component, Composite
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Life, Valuation
from backtest.numerics.arrays import Amount, Array, latest
from backtest.pricing.state import State


class Rolled(Composite):
    """Each contract is the same on all paths."""

    def __init__(
        self, name: str, first: Contract, pricing: Pricing, times: Sequence[float], members: Sequence[Valuation]
    ) -> None:
        """There are as many members for each contract: the first, and the one opened at each of `times`."""
        super().__init__(first, pricing, members)
        self.name, self.roll_times, self.each = name, tuple(times), len(members) // (len(times) + 1)
        self.count = f"{name} rolls"

    def held(self, state: State) -> Sequence[Valuation]:
        if self.count in state.variables:
            rolls = int(state[self.count][0])
        else:
            rolls = bisect(self.roll_times, latest(state.time))
        return self.members[rolls * self.each : (rolls + 1) * self.each]

    def components(self, state: State) -> list[Component]:
        return [Component(member, 1.0, state) for member in self.held(state)]

    def lives(self) -> list[Life]:
        ends = [0.0, *self.roll_times, np.inf]
        return [
            Life(part, *ends[place // self.each : place // self.each + 2])
            for place, member in enumerate(self.members)
            for part in member.parts
        ]

    def exercise_bias(self, dates: Array) -> float:
        """Each later contract is like the first."""
        return len(self.members) * self.members[0].exercise_bias(dates)

    def opening_terms(self) -> dict[str, float]:
        return super().opening_terms() | {self.count: 0.0}

    def terms_after_roll(self, state: State) -> dict[str, Array]:
        return {self.count: state[self.count] + 1}

    def _term(self, state: State, key: str) -> Amount:
        return state[key] if key in state.variables else self.opening_terms()[key]


class RolledAtPar(Rolled):
    """A swap's value is linear in its spread, so the swaps at a spread of zero and of one give it for any."""

    opening_spread: float

    def components(self, state: State) -> list[Component]:
        (at_zero, at_one), spread = self.held(state), self._term(state, f"{self.name} spread")
        return [Component(at_zero, 1 - spread, state), Component(at_one, spread, state)]

    def opening_terms(self) -> dict[str, float]:
        return super().opening_terms() | {f"{self.name} spread": self.opening_spread}

    def terms_after_roll(self, state: State) -> dict[str, Array]:
        terms = super().terms_after_roll(state)
        protection, net = (member.priced(state).value for member in self.held(state.with_variables(terms)))
        annuity = np.broadcast_to(protection - net, state.size)
        spread = np.divide(protection, annuity, out=np.zeros(state.size), where=annuity > 1e-12 * self.size)
        return terms | {f"{self.name} spread": spread}


class RolledAtMoneyness(Rolled):
    """An option struck at k times the first strike is k of that option on the stock over k."""

    def components(self, state: State) -> list[Component]:
        (member,), scale = self.held(state), np.asarray(self._term(state, f"{self.name} strike")) / self.size
        return [Component(member, scale, self.pricing.model.credit.scaled(state, 1 / scale), 1 / scale)]

    def opening_terms(self) -> dict[str, float]:
        return super().opening_terms() | {f"{self.name} strike": self.size}

    def terms_after_roll(self, state: State) -> dict[str, Array]:
        assert self.pricing.model.stock is not None
        growth = np.maximum(state.stock / self.pricing.model.stock.spot, 1e-100)  # The stock may be worthless.
        return super().terms_after_roll(state) | {f"{self.name} strike": self.size * growth}
