"""One instrument in one market: its value and slopes, and the cash that it pays."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from backtest.contracts.book import Book, positions_of
from backtest.contracts.contract import Contract
from backtest.engines.parts import Part, netted_parts, parts_of
from backtest.engines.pricing import Pricing
from backtest.numerics.arrays import Amount, Array, Index, Mask
from backtest.numerics.fused import masked_difference
from backtest.pricing.risk import ZERO, ByName, Priced, total
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State, Transition


class Life(NamedTuple):
    """The time for which some legs are a part of an instrument."""

    part: Part
    since: float = 0.0
    until: float = np.inf


class Exercise(NamedTuple):
    """The use of one contract's rights on some of a state's paths."""

    paths: Index
    endings: Array
    terms: dict[str, Array]
    """The new values of its own variables on those paths."""
    position: str | None = None
    """Its name in a book."""


class Passage(NamedTuple):
    """How each path has come to a date: from the last `date`, or from a default since then."""

    date: float
    times: Array
    stock: Array
    draws: Callable[[], Array]
    """A standard exponential for each path, which says how far its stock rose on the way."""


class Valuation(ABC):
    """As it stands, it suits something that pays nothing and trades at its value."""

    contract: Contract
    size: float
    maturity = np.inf
    accuracy = 0.0
    is_quoted = False
    """Whether its price may differ from its value."""
    has_spread = False
    """Whether it trades at a bid and an ask."""
    is_sum_of_legs = True
    """Whether its `parts` say all that it pays."""
    has_rights = False
    """Whether it can be ended early by its holder or its issuer."""
    roll_times: tuple[float, ...] = ()

    def __init__(self, pricing: Pricing) -> None:
        self.pricing = pricing
        self.parts: list[Part] = []
        """As the contract gives them. They say when it changes, and whose default it depends on."""

    @abstractmethod
    def priced(self, state: State) -> Priced: ...

    @abstractmethod
    def owed_after(self, before: State, after: State) -> Amount:
        """The cash that an event pays, plus the value after it."""

    @abstractmethod
    def outstanding(self, state: State) -> Mask:
        """Where there is still something to trade."""

    @abstractmethod
    def under(self, pricing: Pricing, recovery: float | None = None) -> "Valuation":
        """As a hedger values it who believes another model, and perhaps another recovery."""

    @abstractmethod
    def shifted(self, shift: Shift) -> "Valuation": ...

    def jump(self, transition: Transition, value_before: Array) -> Array:
        before, after, possible = transition
        return masked_difference(self.owed_after(before, after), value_before, possible)

    def price(self, state: State, value: Array) -> Array:
        """What it trades at, where the model gives it this `value`."""
        return value

    def quote_jump(self, state: State) -> Amount:
        """What a default now would gain the holder beyond the model's jump, because its price is not its value."""
        return 0.0

    def is_tradable(self, state: State) -> bool:
        return True

    def half_spread(self, state: State) -> float:
        """What a unit costs to buy, or to sell, beyond its price."""
        return 0.0

    def cost_basis(self, state: State, price: Array) -> Amount:
        """What a proportional cost is charged on, for each unit traded: a swap's notional, or else the price.

        Its sign does not count.
        """
        return self.contract.cost_basis or price

    def default_cash(self, before: State, after: State) -> Amount:
        return 0.0

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        """What a default that settles at this `recovery` leaves the holder, now or later, beyond what was priced."""
        return 0.0

    def scheduled_cash(self, state: State) -> Amount:
        return 0.0

    def running(self, state: State) -> Iterator[tuple[Part, Amount]]:
        """Each part with a continuous payment, and the units of it that are paying in `state`."""
        yield from ()

    @property
    def reach(self) -> float:
        """The last time up to which the curves matter to its price."""
        return self.maturity

    def lives(self) -> list[Life]:
        return [Life(part) for part in self.parts]

    @property
    def payment_times(self) -> list[float]:
        lives = self.lives()
        times = [p.time for part, since, until in lives for p in part.legs.payments if since < p.time <= until]
        return times + self.exercise_times()

    def exercise_times(self) -> list[float]:
        """When a right begins or ends."""
        return []

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        """The rights that it is best to use now: on a date, or with no `passage` at a default."""
        return []

    def exercise_bias(self, dates: Array) -> float:
        """How far its mean gain may be from fair, because rights are used only on these dates."""
        return 0.0

    def opening_terms(self) -> dict[str, float]:
        """Its own variables, which differ by path and so travel with the state."""
        return {}

    def terms_after_roll(self, state: State) -> dict[str, Array]:
        return {}


class ContractValuation(Valuation):
    """A written contract, priced as its legs."""

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        super().__init__(pricing)
        self.contract, self.size, self.parts = contract, contract.size, parts_of(contract, pricing)
        self.netted = netted_parts(self.parts)
        """They give its price and its cash."""
        self.maturity = max(part.legs.maturity for part in self.parts)
        self.accuracy = max(pricing.model.credit.accuracy, *(part.engine.accuracy for part in self.parts))
        if pricing.model.stock and any(part.legs.uses_stock for part in self.parts):
            self.accuracy = max(self.accuracy, pricing.model.stock.accuracy)
        self._shifted: dict[Shift, Valuation] = {}
        self.priced(pricing.model.opening(1))  # What only a pricer can refuse is refused now.

    def priced(self, state: State) -> Priced:
        return total([priced for part in self.netted for priced in part.priced(state)])

    def owed_after(self, before: State, after: State) -> Amount:
        amounts: list[Amount] = [value for part in self.netted for value in part.values(after)]
        if isinstance(cash := self.default_cash(before, after), np.ndarray):
            amounts.append(cash)
        return added(amounts)

    def outstanding(self, state: State) -> Mask:
        return reduce(or_, [part.outstanding(state) for part in self.netted])

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return ContractValuation(self.believed_contract(recovery), pricing)

    def believed_contract(self, recovery: float | None) -> Contract:
        return self.contract if recovery is None else self.contract.recovering(recovery)

    def shifted(self, shift: Shift) -> Valuation:
        if (known := self._shifted.get(shift)) is not None:
            return known
        shifted = copy.copy(self)
        shifted.pricing = self.pricing.shifted(shift)
        shifted.netted = [Part(part.given, shifted.pricing) for part in self.netted]
        if not shift.lagged:  # A lag is another one on each day.
            self._shifted[shift] = shifted
        return shifted

    def cost_basis(self, state: State, price: Array) -> Amount:
        """A book's is the sum over the positions that have not ended, long and short alike."""
        if not isinstance(self.contract, Book):
            return super().cost_basis(state, price)
        return added([abs(units) * basis_if_outstanding(position, state) for units, position in self._positions])

    @cached_property
    def _positions(self) -> list[tuple[float, Valuation]]:
        return [(units, ContractValuation(each, self.pricing)) for units, each in positions_of(self.contract) if units]

    def default_cash(self, before: State, after: State) -> Amount:
        return added([part.default_cash(before, after) for part in self.netted])

    @cached_property
    def extremes(self) -> list[list[Part]]:
        """The parts at a recovery of none and of all. What default pays is linear in it, so they give it for any."""
        if not self.contract.depends_on_recovery:
            return []
        return [parts_of(self.contract.recovering(end), self.pricing) for end in (0.0, 1.0)]

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        if not self.extremes:
            return 0.0
        priced, least, most = (
            added([part.owed_under(other, before, after) for part, other in zip(self.parts, terms, strict=True)])
            for terms in (self.parts, *self.extremes)
        )
        return least + recovery * (most - least) - priced

    def scheduled_cash(self, state: State) -> Amount:
        return added([part.scheduled_cash(state) for part in self.netted])

    def running(self, state: State) -> Iterator[tuple[Part, Amount]]:
        for part in self.netted:
            if part.legs.running:
                yield part, part.trigger.live(state.defaults).astype(float)


def added(amounts: list[Amount]) -> Amount:
    """Without the pass over all paths that a start from zero would take."""
    return sum(amounts[1:], amounts[0]) if amounts else 0.0


def basis_if_outstanding(valuation: Valuation, state: State) -> Array:
    basis = valuation.contract.cost_basis or abs(valuation.price(state, valuation.priced(state).value))
    return np.where(valuation.outstanding(state), basis, 0.0)


class StockValuation(Valuation):
    """The stock itself. Its dividends come from the feed."""

    def __init__(self, pricing: Pricing) -> None:
        super().__init__(pricing)
        assert pricing.model.stock is not None
        self.contract, self.size = Contract(), pricing.model.stock.spot
        self._slopes = ByName({STOCK: np.ones(1)})

    def priced(self, state: State) -> Priced:
        return Priced(state.stock, self._slopes)

    def jump(self, transition: Transition, value_before: Array) -> Array:
        if transition.after.stock is transition.before.stock:
            return ZERO
        return super().jump(transition, value_before)

    def owed_after(self, before: State, after: State) -> Amount:
        return after.stock

    def outstanding(self, state: State) -> Mask:
        return state.stock > 0

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return StockValuation(pricing)

    def shifted(self, shift: Shift) -> Valuation:
        return self
