"""Contracts that a default ends, and settles by what they are worth."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from backtest.contracts.book import close_out_of, positions_of
from backtest.contracts.claim import Claim, settlement_of
from backtest.contracts.close_out import Settlement, ended_by_default
from backtest.contracts.contract import Contract
from backtest.contracts.legs import Legs, Trigger
from backtest.engines.composite import ByPosition
from backtest.engines.grids.axes import Axis, axis_for
from backtest.engines.grids.by_value import Adjustment
from backtest.engines.grids.set_coupons import CouponAdjustment
from backtest.engines.parts import Part, netted_parts, parts_of
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import ContractValuation, Valuation, added
from backtest.errors import InputError
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.model import Model
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Mask, still_due
from backtest.numerics.curves import RateCurve
from backtest.pricing.netting import netted
from backtest.pricing.risk import NOTHING, Formula, Priced, Pricer, Term, remembered
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State

_GRID_ERROR = 1e-3
"""As a share of the adjustment to the safe value."""
_REFINEMENTS = (0.5, 1, 2, 4)


class Settled(ContractValuation):
    """A contract that default ends at its safe value, so that nobody loses."""

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        Valuation.__init__(self, pricing)
        self.contract, self.size = contract, contract.size
        self.parts = [Part(legs, pricing) for legs in ended_by_default(p.given for p in parts_of(contract, pricing))]
        self.netted, self.legs = netted_parts(self.parts), netted([part.given for part in self.parts])
        self.maturity = self.legs.maturity
        self.accuracy = max(pricing.model.credit.accuracy, *(part.engine.accuracy for part in self.parts))
        self.price_in(pricing)

    def price_in(self, pricing: Pricing) -> None:
        """Works out all that depends on the market's levels."""
        self.pricing, self._shifted = pricing, {}
        self.after_default = _without_drop(self.legs, self.pricing)
        self.before_default = self._before_default()

    def _before_default(self) -> Pricer:
        return Pricer([*self.pricing.safe_pricer(self.legs.payments).terms, *_running(self.legs, self.pricing)])

    def priced(self, state: State) -> Priced:
        live = state.defaults.alive()
        return self.before_default(state, None if live.all() else live) if live.any() else NOTHING

    def _ends(self, before: State, after: State) -> Mask:
        return np.asarray(before.defaults.alive() & ~after.defaults.alive() & still_due(self.maturity, before.time))

    def default_cash(self, before: State, after: State) -> Amount:
        return self.after_default.value(after) * self._ends(before, after)

    def owed_after(self, before: State, after: State) -> Amount:
        return self.default_cash(before, after)

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        return 0.0

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return type(self)(self.believed_contract(recovery), pricing)

    def shifted(self, shift: Shift) -> Valuation:
        if shift not in self._shifted:
            shifted = copy.copy(self)
            shifted.price_in(self.pricing.shifted(shift))
            self._shifted[shift] = shifted
        return self._shifted[shift]

    @cached_property
    def _positions(self) -> list[tuple[float, Valuation]]:
        return [(units, Settled(each, self.pricing)) for units, each in positions_of(self.contract) if units]


class ByValue(Settled):
    """A book with a `close_out`, or a claim whose recovery takes its value or the intensity."""

    is_sum_of_legs = False

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        self.close_out, self.settlement = close_out_of(contract), _settlement(contract)
        uses_stock = self.settlement.uses_stock or any(legs.uses_stock for legs in contract.legs())
        self.kind_of_axis = axis_for(pricing.model, uses_stock)
        self.unshifted: ByValue | None = None
        """If this is a copy in a shifted market, its original."""
        super().__init__(contract, pricing)
        self.accuracy = max(self.accuracy, 2e-5)

    def shifted(self, shift: Shift) -> Valuation:
        if shift not in self._shifted:
            shifted = copy.copy(self)
            shifted.unshifted = self.unshifted or self
            shifted.price_in(self.pricing.shifted(shift))
            self._shifted[shift] = shifted
        return self._shifted[shift]

    def _before_default(self) -> Pricer:
        adjustment: Formula
        if self.unshifted:
            adjustment = self._shifted_adjustment(self.unshifted)
        else:
            adjustment = self.adjustment = self._checked_adjustment()
        factor = self.kind_of_axis.factor
        return Pricer([*self.after_default.terms, Term((factor,) if factor else (), adjustment)])

    def _shifted_adjustment(self, unshifted: "ByValue") -> Formula:
        """The original's, plus what the shift changes on a quicker grid. A greek thus holds no change of grid."""
        fine, (steps, quick) = unshifted.adjustment, unshifted.quick_grid
        moved = self._adjustment(fine.axis, steps)
        return moved if quick is fine else lambda state: moved(state) - quick(state) + fine(state)

    @cached_property
    def quick_grid(self) -> tuple[int, Adjustment]:
        """A quarter of the steps, if the price is then still good. Fewer nodes would blur where the exposure ends."""
        quick, opening = self._adjustment(self.adjustment.axis, self.steps // 4), self.pricing.model.opening(1)
        is_good = abs(quick(opening)[0, 0] - self.adjustment(opening)[0, 0]) <= self.tolerance
        return (self.steps // 4, quick) if is_good else (self.steps, self.adjustment)

    def _adjustment(self, axis: Axis, steps: int) -> Adjustment:
        kind = CouponAdjustment if self.legs.floating and self.pricing.model.rates.is_random else Adjustment
        return kind(self.pricing.model, self.legs, self.after_default, self.settlement, axis, steps)

    def _checked_adjustment(self) -> Adjustment:
        """One that agrees today with one half as fine."""
        model, kind, found = self.pricing.model, self.kind_of_axis, []
        safe = float(self.after_default.value(opening := model.opening(1))[0])
        for finer in _REFINEMENTS:
            self.steps = int(finer * kind.steps)
            adjustment = self._adjustment(kind(model, self.maturity, finer), self.steps)
            found.append(adjustment(opening)[0, 0])
            self.tolerance = _GRID_ERROR * max(abs(found[-1]), 1e-2 * abs(safe), 1e-4 * self.size)
            if len(found) > 1 and abs(found[-1] - found[-2]) / 3 <= self.tolerance:
                return adjustment
        raise InputError(
            f"the grid cannot price this recovery to {_GRID_ERROR:.1%}: halving it moves the price from "
            f"{safe + found[-1]:.6g} to {safe + found[-2]:.6g}. Use a shorter maturity, a lower hazard or a smoother "
            "recovery."
        )

    def owed(self, before: State, after: State) -> Array:
        """The value that the recovery is worked out from."""
        if self.settlement.is_at_safe_value:
            return self.after_default.value(after)
        return self.before_default.value(before)

    def default_cash(self, before: State, after: State) -> Amount:
        if not (ends := self._ends(before, after)).any():
            return 0.0
        if self.close_out:
            return np.asarray(self.close_out.paid(self.owed(before, after)) * ends)
        # A function need only have a value where it is asked: while the claim lasts.
        before, after, cash = before.take(ends), after.take(ends), np.zeros(ends.size)
        intensity = sum(self.pricing.model.credit.intensities(before).values())
        stock = before.variables.get(STOCK, 0.0)
        cash[ends] = self.settlement.paid(before.time + SAME_INSTANT, stock, self.owed(before, after), intensity)
        return cash

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        if self.close_out is None:
            return 0.0
        exposure = self.close_out.exposure(self.owed(before, after)) * self._ends(before, after)
        return (recovery - self.close_out.recovery) * exposure

    def less_safe_value(self) -> Valuation:
        """Its price is minus the CVA, and at default it pays minus the loss."""
        return ByPosition(self.contract, self.pricing, [(1.0, self), (-1.0, Settled(self.contract, self.pricing))])


def cva(valuation: Valuation, state: State) -> float | None:
    """The safe value less the price, on one path, of all the books in it that are closed out. None if it has none."""
    if isinstance(valuation, ByValue) and valuation.close_out:
        return 0.0 - float(valuation.less_safe_value().priced(state).value[0])
    if not isinstance(valuation, ByPosition):
        return None
    found = [(units, cva(member, state)) for units, member in zip(valuation.units, valuation.members, strict=True)]
    amounts = [units * amount for units, amount in found if amount is not None]
    return sum(amounts) if amounts else None


def _settlement(contract: Contract) -> Settlement:
    if terms := close_out_of(contract):
        return Settlement(lambda time, stock, value, intensity: terms.paid(value), False, terms.value == "safe")
    settlement = settlement_of(contract) if isinstance(contract, Claim) else None
    assert settlement is not None
    return settlement


def _without_drop(legs: Legs, pricing: Pricing) -> Pricer:
    """The safe value of what the legs promise, on a stock that has no drop to come."""

    payoffs = [payment for payment in legs.payments if payment.payoff]

    def on_stock(state: State) -> Array:
        assert pricing.model.stock is not None
        return np.asarray(added([pricing.model.stock.option(each, state.time, state.stock) for each in payoffs]))

    options = [Term((STOCK,), remembered(on_stock, [STOCK]), is_shared=True)] if payoffs else []
    cash = pricing.safe_pricer([payment for payment in legs.payments if not payment.payoff])
    return Pricer([*options, *cash.terms, *_running(legs, pricing)])


def _running(legs: Legs, pricing: Pricing) -> Sequence[Term]:
    """The safe value of their continuous payments, which is their price where nobody defaults."""
    if not legs.running:
        return []
    market, never = replace(pricing.model.market, correlations=None), partial(KnownHazard, curve=RateCurve.flat(0.0))
    safe = Pricing(Model(market, pricing.model.rates, pricing.model.stock, never))
    return safe.pricer(Legs(Trigger(), running=legs.running)).terms
