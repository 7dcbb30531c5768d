"""Legs that share a trigger, in one market: what they are worth, and what they pay."""

from bisect import bisect
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from backtest.contracts.contract import Contract
from backtest.contracts.legs import Legs, Payment
from backtest.engines.pricing import Pricing
from backtest.markets.credit.structural.process import PROCEEDS
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Mask, still_due
from backtest.pricing.accrual import Accrual
from backtest.pricing.breaks import with_all_breaks
from backtest.pricing.netting import netted
from backtest.pricing.risk import Priced, Pricer, Term
from backtest.pricing.state import STOCK, State


class Schedule:
    def __init__(self, payments: Sequence[Payment]) -> None:
        self.payments = sorted(payments, key=lambda payment: payment.time)
        self.times = [payment.time for payment in self.payments]

    def due(self, time: float) -> list[Payment]:
        return self.payments[bisect(self.times, time - SAME_INSTANT) : bisect(self.times, time + SAME_INSTANT)]


class Part:
    """Its pricers are made when first asked for, since a part that has been netted seldom needs its own."""

    def __init__(self, legs: Legs, pricing: Pricing) -> None:
        self.given, self.legs, self.pricing = legs, pricing.with_known_fixings(legs), pricing
        self.trigger, self.engine = pricing.model.credit.resolve(legs.trigger), pricing.engine_for(legs)
        self.outlives_default = bool(legs.kept) and not legs.at_risk.maturity

    @cached_property
    def at_risk(self) -> Pricer:
        return self.engine.pricer(self.legs.at_risk) if self.legs.at_risk.maturity else Pricer([])

    @cached_property
    def settled(self) -> Pricer:
        return self.pricing.safe_pricer(self.legs.settled)

    @cached_property
    def kept(self) -> Pricer:
        return self.pricing.safe_pricer(self.legs.kept)

    @cached_property
    def accrual(self) -> Accrual:
        return Accrual(self.legs, self.pricing.model.rates.curve)

    @cached_property
    def _if_live(self) -> Schedule:
        return Schedule([*self.legs.at_risk.payments, *self.legs.settled])

    @cached_property
    def _regardless(self) -> Schedule:
        return Schedule(self.legs.kept)

    @cached_property
    def _terms_while_live(self) -> list[Term]:
        return [*self.at_risk.terms, *self.settled.terms]

    def _terms(self, state: State) -> list[tuple[Term, Mask | None]]:
        """Each with the paths on which it counts, if not all."""
        live, count = self.trigger.live_and_count(state.defaults)
        where = None if count == live.size else live
        terms: list[tuple[Term, Mask | None]] = [(term, None) for term in self.kept.terms]
        return terms + [(term, where) for term in self._terms_while_live] if count else terms

    def priced(self, state: State) -> list[Priced]:
        """To be added up."""
        return [term.priced(state, where) for term, where in self._terms(state)]

    def values(self, state: State) -> list[Array]:
        return [term.value(state, where) for term, where in self._terms(state)]

    def default_cash(self, before: State, after: State, terms: "Part | None" = None) -> Amount:
        """What the event pays. Under other `terms` of recovery, the price before it is still this one's."""
        paying = terms or self
        legs = paying.legs
        if not legs.recovers or not (fires := self.trigger.fires(before.defaults, after.defaults)).any():
            return 0.0
        # On a date its payments have been made, so a default "now" comes just after it.
        owed = legs.default_payment(np.asarray(before.time + SAME_INSTANT), before.variables.get(STOCK))
        if legs.settled:
            owed = owed + paying.settled.value(after)
        if legs.market_recovery:
            owed = owed + legs.market_recovery * self.at_risk.value(before)
        if legs.liquidation:
            owed = owed + legs.liquidation * after[PROCEEDS] * still_due(legs.maturity, before.time)
        return owed * fires

    def owed_under(self, terms: "Part", before: State, after: State) -> Amount:
        """All that a default leaves the holder, now or later, if it settles on these `terms`."""
        later = terms.kept.value(after) * self.trigger.fires(before.defaults, after.defaults)
        return self.default_cash(before, after, terms) + later

    def scheduled_cash(self, state: State) -> Amount:
        if_live, regardless = self._if_live.due(float(state.time)), self._regardless.due(float(state.time))
        if not (if_live or regardless):
            return 0.0
        stock = state.variables.get(STOCK)

        def paid(payment: Payment) -> Amount:
            if payment.fixing is None:
                return payment.paid(stock)
            return payment.amount * self.pricing.model.rates.growth(state, payment)

        cash: Amount = sum(map(paid, regardless))
        if if_live:
            cash = cash + sum(map(paid, if_live)) * self.trigger.live(state.defaults)
        return cash

    def outstanding(self, state: State) -> Mask:
        live = np.ones(state.size, bool) if self.outlives_default else self.trigger.live(state.defaults)
        is_due = still_due(self.legs.maturity, state.time)
        return live if isinstance(state.time, float) and is_due else np.asarray(live & is_due)


def parts_of(contract: Contract, pricing: Pricing) -> list[Part]:
    """A part for each of the written contract's legs."""
    spot = pricing.model.stock.spot if pricing.model.stock else 1.0
    return [Part(with_all_breaks(legs, spot), pricing) for legs in contract.legs()]


def netted_parts(parts: Sequence[Part]) -> list[Part]:
    """As few as are worth the same, and pay the same."""
    groups: dict[Hashable, list[Part]] = {}
    for part in parts:
        legs, engine = part.legs, part.engine
        key = part.trigger, legs.market_recovery, part.outlives_default, engine, engine.netting_key(legs.at_risk)
        groups.setdefault(key, []).append(part)
    return [
        Part(netted([part.given for part in group]), group[0].pricing) if len(group) > 1 else group[0]
        for group in groups.values()
    ]
