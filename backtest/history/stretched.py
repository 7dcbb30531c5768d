"""A contract in a replay that is priced for a stretch of dates at a time."""

import copy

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


class Stretched(ContractValuation):
    """In any state that is on no stretch, it is priced alone in its day's market."""

    stretches: Stretches | None = None

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        super().__init__(contract, pricing)
        self._priced: dict[Stretch, list[Priced]] = {}
        self._owed: dict[Stretch, list[Array]] = {}
        self._on_stretch: dict[Stretch, Valuation] = {}
        if isinstance(pricing, ReplayPricing) and all(_suits_a_stretch(part.legs) for part in self.netted):
            self.stretches = Stretches.of(pricing.days)

    def priced(self, state: State) -> Priced:
        if (place := self._find(state)) is None:
            return super().priced(state)
        stretch, path = place
        if stretch not in self._priced:
            self._priced[stretch] = _priced_by_path(self._on(stretch).priced(stretch.state), stretch)
        return self._priced[stretch][path]

    def owed_after(self, before: State, after: State) -> Amount:
        place = self._find(before) if after.time is before.time else None
        if place is None or not place.is_at(after, place.stretch.default.after):
            return super().owed_after(before, after)
        stretch, path = place
        if stretch not in self._owed:
            self._owed[stretch] = _by_path(self._on(stretch).owed_after(stretch.state, stretch.default.after), stretch)
        return self._owed[stretch][path]

    def _find(self, state: State) -> Place | None:
        return self.stretches.find(state) if self.stretches else None

    def _on(self, stretch: Stretch) -> Valuation:
        if stretch not in self._on_stretch:
            self._on_stretch[stretch] = other = copy.copy(self)
            other.stretches, other.netted = None, [Part(part.given, stretch.pricing) for part in self.netted]
        return self._on_stretch[stretch]

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return Stretched(self.believed_contract(recovery), pricing)

    def shifted(self, shift: Shift) -> Valuation:
        shifted = super().shifted(shift)
        assert isinstance(shifted, Stretched)
        shifted.stretches = None
        return shifted


def _suits_a_stretch(legs: Legs) -> bool:
    """Floating coupons, and functions of the stock other than a call or a put, are laid out anew for each day."""
    payoffs = [payment.payoff for payment in legs.payments if payment.payoff]
    is_plain = all(isinstance(payoff, Vanilla) for payoff in payoffs)
    return is_plain and not legs.floating and not any(leg.uses_stock for leg in legs.at_default)


def _by_path(amount: Amount, stretch: Stretch) -> list[Array]:
    return list(np.full(stretch.state.size, amount)[:, None])


def _priced_by_path(priced: Priced, stretch: Stretch) -> list[Priced]:
    if priced is NOTHING:
        return [NOTHING] * stretch.state.size
    columns = [_by_path(amount, stretch) for amount in (priced.value, *priced.slopes.values())]
    return [
        Priced(value, ByName(zip(priced.slopes, slopes, strict=True))) for value, *slopes in zip(*columns, strict=True)
    ]
