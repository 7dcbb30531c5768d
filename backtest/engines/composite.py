"""An instrument that is made of others, in amounts that may depend on the state."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.contracts.book import named_positions
from backtest.contracts.contract import Contract
from backtest.engines.parts import Part
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Exercise, Life, Passage, Valuation, added, basis_if_outstanding
from backtest.numerics.arrays import Amount, Array, Mask
from backtest.pricing.risk import NOTHING, ByName, Priced, total
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State


class Component(NamedTuple):
    valuation: Valuation
    units: Amount
    state: State
    """As this component sees it."""
    stock_scale: Amount = 1.0
    """The stock in that state over the real one."""


class Composite(Valuation):
    def __init__(self, contract: Contract, pricing: Pricing, members: Sequence[Valuation]) -> None:
        super().__init__(pricing)
        self.contract, self.size, self.members = contract, contract.size, members
        self.parts = [part for member in members for part in member.parts]
        self.maturity = max(member.maturity for member in members)
        self.accuracy = max(member.accuracy for member in members)
        self.is_quoted = any(member.is_quoted for member in members)
        self.is_sum_of_legs &= all(member.is_sum_of_legs for member in members)
        self.has_rights = any(member.has_rights for member in members)
        self.has_spread = any(member.has_spread for member in members)

    @abstractmethod
    def components(self, state: State) -> list[Component]: ...

    def priced(self, state: State) -> Priced:
        parts = []
        for valuation, units, seen, stock_scale in self.components(state):
            if (priced := valuation.priced(seen)) is not NOTHING:
                slopes = ByName({factor: units * slope for factor, slope in priced.slopes.items()})
                if STOCK in slopes:
                    slopes[STOCK] = slopes[STOCK] * stock_scale
                parts.append(Priced(units * priced.value, slopes))
        return total(parts)

    def _sum(self, state: State, amount: Callable[[Valuation, State], Amount]) -> Amount:
        return added([each.units * amount(each.valuation, each.state) for each in self.components(state)])

    def _sum_over_event(
        self, before: State, after: State, amount: Callable[[Valuation, State, State], Amount]
    ) -> Amount:
        sides = zip(self.components(before), self.components(after), strict=True)
        return added([first.units * amount(first.valuation, first.state, last.state) for first, last in sides])

    def price(self, state: State, value: Array) -> Array:
        if not self.is_quoted:
            return value
        return np.asarray(self._sum(state, lambda each, seen: each.price(seen, each.priced(seen).value)))

    def quote_jump(self, state: State) -> Amount:
        return self._sum(state, lambda each, seen: each.quote_jump(seen)) if self.is_quoted else 0.0

    def owed_after(self, before: State, after: State) -> Amount:
        return self._sum_over_event(before, after, lambda each, first, last: each.owed_after(first, last))

    def default_cash(self, before: State, after: State) -> Amount:
        return self._sum_over_event(before, after, lambda each, first, last: each.default_cash(first, last))

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        return self._sum_over_event(before, after, lambda each, first, last: each.surprise(first, last, recovery))

    def scheduled_cash(self, state: State) -> Amount:
        return self._sum(state, lambda each, seen: each.scheduled_cash(seen))

    def running(self, state: State) -> Iterator[tuple[Part, Amount]]:
        for valuation, units, seen, _ in self.components(state):
            for part, paying in valuation.running(seen):
                yield part, units * paying

    def outstanding(self, state: State) -> Mask:
        return np.asarray(np.any([each.valuation.outstanding(each.state) for each in self.components(state)], axis=0))

    def is_tradable(self, state: State) -> bool:
        return all(each.valuation.is_tradable(each.state) for each in self.components(state))

    def half_spread(self, state: State) -> float:
        if not self.has_spread:
            return 0.0
        left = [each for each in self.components(state) if each.valuation.outstanding(each.state).any()]
        return float(np.sum([np.abs(each.units) * each.valuation.half_spread(each.state) for each in left]))

    @property
    def reach(self) -> float:
        return max(self.maturity, *(member.reach for member in self.members))

    def lives(self) -> list[Life]:
        return [life for member in self.members for life in member.lives()]

    def opening_terms(self) -> dict[str, float]:
        return {name: value for member in self.members for name, value in member.opening_terms().items()}

    def exercise_times(self) -> list[float]:
        return [time for member in self.members for time in member.exercise_times()]

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        return [found for each in self.components(state) for found in each.valuation.rights_used(each.state, passage)]

    def exercise_bias(self, dates: Array) -> float:
        return sum(member.exercise_bias(dates) for member in self.members)

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        believed = self._with_members([member.under(pricing, recovery) for member in self.members])
        believed.pricing = pricing
        believed.contract = self.contract if recovery is None else self.contract.recovering(recovery)
        return believed

    def shifted(self, shift: Shift) -> Valuation:
        return self._with_members([member.shifted(shift) for member in self.members])

    def _with_members(self, members: list[Valuation]) -> "Composite":
        other = copy.copy(self)
        other.members = members
        return other


class ByPosition(Composite):
    """A book that cannot be netted, because some of its positions have marks of their own."""

    def __init__(self, book: Contract, pricing: Pricing, positions: Sequence[tuple[float, Valuation]]) -> None:
        super().__init__(book, pricing, [valuation for _, valuation in positions])
        self.units = [units for units, _ in positions]

    def components(self, state: State) -> list[Component]:
        return [Component(member, units, state) for member, units in zip(self.members, self.units, strict=True)]

    @cached_property
    def _names(self) -> list[str]:
        return [name for name, _, _ in named_positions(self.contract)]

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        return [
            found._replace(position=self._names[place])
            for place, member in enumerate(self.members)
            for found in member.rights_used(state, passage)
        ]

    def exercise_bias(self, dates: Array) -> float:
        return sum(abs(units) * each.exercise_bias(dates) for each, units in zip(self.members, self.units, strict=True))

    def cost_basis(self, state: State, price: Array) -> Amount:
        return added(
            [np.abs(each.units) * basis_if_outstanding(each.valuation, state) for each in self.components(state)]
        )
