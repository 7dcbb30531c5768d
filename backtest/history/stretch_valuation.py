"""A contract in a replay that is priced for a stretch of dates at a time."""

import copy
from functools import cached_property

import numpy as np

from backtest.contracts.contract import Contract
from backtest.contracts.legs import Legs, Vanilla
from backtest.engines.parts import Part
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import ContractValuation, Valuation
from backtest.history.replay import ReplayPricing
from backtest.history.stretches import Place, Stretch, Stretches
from backtest.numerics.arrays import Amount, Array
from backtest.pricing.risk import NOTHING, ByName, Priced
from backtest.pricing.shift import Shift
from backtest.pricing.state import State

_MOST_TIMES = 500
"""Of payments and breaks. With more, one date's arrays are long already, and a stretch's would be too large."""


class _OnStretch:
    """What a contract is worth on all of a stretch's dates."""

    def __init__(self, valuation: Valuation, stretch: Stretch) -> None:
        self.valuation, self.stretch, self.priced = valuation, stretch, valuation.priced(stretch.state)

    @cached_property
    def owed_at_default(self) -> Array:
        return np.atleast_1d(self.valuation.owed_after(self.stretch.state, self.stretch.default.after))


class StretchValuation(ContractValuation):
    """In any state that is on no stretch, it is priced alone in its day's market."""

    stretches: Stretches | None = None

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        super().__init__(contract, pricing)
        self._on_stretch: dict[Stretch, _OnStretch] = {}
        if isinstance(pricing, ReplayPricing) and all(_suits_a_stretch(part.legs) for part in self.netted):
            self.stretches = Stretches.of(pricing.days)

    def priced(self, state: State) -> Priced:
        if (place := self._find(state)) is None:
            return super().priced(state)
        if (priced := self._on(place.stretch).priced) is NOTHING:
            return NOTHING
        slopes = ByName({factor: place.own(slope) for factor, slope in priced.slopes.items()})
        return Priced(place.own(priced.value), slopes)

    def owed_after(self, before: State, after: State) -> Amount:
        place = self._find(before) if after.time is before.time else None
        if place is None or not place.is_at(after, place.stretch.default.after):
            return super().owed_after(before, after)
        return place.own(self._on(place.stretch).owed_at_default)

    def _find(self, state: State) -> Place | None:
        return self.stretches.find(state) if self.stretches else None

    def _on(self, stretch: Stretch) -> _OnStretch:
        if stretch not in self._on_stretch:
            other = copy.copy(self)
            other.stretches, other.netted = None, [Part(part.given, stretch.pricing) for part in self.netted]
            self._on_stretch[stretch] = _OnStretch(other, stretch)
        return self._on_stretch[stretch]

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return StretchValuation(self.believed_contract(recovery), pricing)

    def shifted(self, shift: Shift) -> Valuation:
        shifted = super().shifted(shift)
        assert isinstance(shifted, StretchValuation)
        shifted.stretches = None
        return shifted


def _suits_a_stretch(legs: Legs) -> bool:
    """Floating coupons, and functions of the stock other than a call or a put, are laid out anew for each day."""
    if legs.floating or any(leg.uses_stock for leg in legs.at_default):
        return False
    are_vanilla = all(isinstance(payment.payoff, Vanilla | None) for payment in legs.payments)
    return are_vanilla and len(legs.payments) + len(set(legs.breaks)) <= _MOST_TIMES
