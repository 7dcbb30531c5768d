"""Turns the market's states and events into snapshots: the prices and cash flows that all ledgers share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from backtest.accounting.exercises import Exercised, Exercises
from backtest.engines.marks import STOCK, Marks
from backtest.engines.parts import Part
from backtest.engines.valuation import Valuation
from backtest.markets.extremes import Extremes
from backtest.markets.market import BetaRecovery
from backtest.markets.model import Model
from backtest.markets.rates.hull_white import fixing_name
from backtest.numerics.arrays import Amount, Array, Index, Time, still_due
from backtest.pricing.shift import Conventions
from backtest.pricing.state import Event, State

Flows = dict[int, Amount]
"""Cash for each unit held, in money of time zero, by the instrument's row. Those that pay nothing are absent."""


@dataclass(eq=False, slots=True)
class Payments:
    income: Flows
    """All that was paid since each path's last snapshot, the two parts below included."""
    carry: Flows
    """Dividends and continuous premiums."""
    surprise: Flows
    """What the realized recovery paid beyond the priced one."""


@dataclass(eq=False, slots=True)
class Snapshot:
    """One instant on some paths: a date on all of them, or a credit event on a few."""

    marks: Marks
    prices: list[Array]
    discount: Time
    """The value at time zero of a unit of money now."""
    paid: Payments
    unrolled: Marks
    """Of the contracts that were held until now. They differ from `marks` only where some have just been rolled."""
    event: Event | None = None
    rolled: Collection[str] = ()
    """A unit of each has been exchanged for one of the next contract, and the difference in price paid as income."""
    exercised: Exercised = field(default_factory=dict)

    @property
    def state(self) -> State:
        return self.marks.state

    @property
    def paths(self) -> Index | None:
        return None if self.event is None else self.event.paths

    @property
    def chosen(self) -> Index | slice:
        """Selects the snapshot's paths from a block's array."""
        return slice(None) if self.event is None else self.event.paths


class Meter:
    """Remembers each path's last reading of something cumulative."""

    def __init__(self, size: int, first: Amount = 0.0) -> None:
        self.last = np.full(size, first)

    def since_last(self, chosen: Index | slice, reading: Amount) -> Array:
        added: Array = reading - self.last[chosen]
        self.last[chosen] = reading
        return added


class Instruments:
    """The instruments of a run, the claim last."""

    def __init__(
        self,
        model: Model,
        valuations: Mapping[str, Valuation],
        recovery: float | BetaRecovery | None,
        conventions: Conventions | None = None,
        claim_units: float = -1.0,
    ) -> None:
        self.model, self.valuations, self.recovery = model, valuations, recovery
        self.conventions, self.claim_units = conventions or Conventions(), claim_units
        self.index = {name: row for row, name in enumerate(valuations)}
        self.surprised = [
            name for name, each in valuations.items() if recovery is not None and each.contract.depends_on_recovery
        ]
        """Those that may settle at another recovery than they are priced with."""

    def marks(self, state: State) -> Marks:
        return Marks(self.model, self.valuations, state, self.conventions)


class Cashier:
    """What a unit of each instrument pays on one block. It prices nothing."""

    def __init__(self, instruments: Instruments, size: int) -> None:
        self.instruments, self.valuations = instruments, list(instruments.valuations.values())
        self.size, self.clock, self.meters = size, Meter(size), dict[Part, Meter]()
        self.ratios = Meter(size, 1.0)
        self.paid = np.zeros((len(self.valuations), size))
        """Each instrument's income so far."""

    def on_date(self, state: State) -> Payments:
        cash = [valuation.scheduled_cash(state) for valuation in self.valuations]
        return self._payments(slice(None), state, state, cash, {})

    def on_event(self, event: Event, recovery: Amount | None) -> Payments:
        before, after, instruments = event.before, event.after, self.instruments
        cash = [valuation.default_cash(before, after) for valuation in self.valuations]
        surprises = {
            instruments.index[name]: instruments.valuations[name].surprise(before, after, recovery)
            for name in instruments.surprised
            if recovery is not None
        }
        return self._payments(event.paths, before, after, cash, surprises)

    def start_meters(self, state: State) -> None:
        """For the continuous payments of contracts that have just been opened."""
        for valuation in self.valuations:
            for part, _ in valuation.running(state):
                self.meters.setdefault(part, Meter(self.size, part.accrual(state.time)))

    def _payments(
        self, chosen: Index | slice, before: State, state: State, cash: list[Amount], more: Flows
    ) -> Payments:
        carry = self._carry(chosen, before, state)
        if not (carry or more or any(map(_is_something, cash))):
            return Payments({}, {}, {})
        discount = state.discount
        surprise = {row: discount * amount for row, amount in more.items()}
        income = {row: discount * amount for row, amount in enumerate(cash) if _is_something(amount)}
        for row, amount in (*carry.items(), *surprise.items()):
            income[row] = income.get(row, 0.0) + amount
        for row, amount in income.items():
            self.paid[row, chosen] += amount
        return Payments(income, carry, surprise)

    def _carry(self, chosen: Index | slice, before: State, state: State) -> Flows:
        carry: Flows = {}
        for row, valuation in enumerate(self.valuations):
            for part, paying in valuation.running(before):
                if part not in self.meters:
                    self.meters[part] = Meter(self.size)
                carry[row] = carry.get(row, 0.0) + paying * self.meters[part].since_last(
                    chosen, part.accrual(state.time)
                )
        if self.instruments.model.rates.is_random and carry:
            # A continuous payment has earned the path's own rate, and not the curve's, from each instant on.
            ratio = state.discount / self.instruments.model.rates.curve.factor(0.0, state.time)
            mean_ratio = ratio - self.ratios.since_last(chosen, ratio) / 2
            carry = {row: amount * mean_ratio for row, amount in carry.items()}
        stock, row_of_stock = self.instruments.model.stock, self.instruments.index.get(STOCK)
        if stock and stock.pays_dividends and row_of_stock is not None:
            carry[row_of_stock] = state.discount * stock.dividends(state, self.clock.since_last(chosen, state.time))
        return carry


class Feed:
    """The snapshots of one block."""

    def __init__(self, instruments: Instruments, size: int, random: np.random.Generator) -> None:
        self.instruments, self.random, self.cashier = instruments, random, Cashier(instruments, size)
        self.terms = {
            name: np.full(size, value)
            for valuation in instruments.valuations.values()
            for name, value in valuation.opening_terms().items()
        }
        parts = [part for valuation in instruments.valuations.values() for part in valuation.parts]
        is_random = instruments.model.rates.is_random
        self.floating = {fixing_name(payment): payment for part in parts for payment in part.legs.floating if is_random}
        self.extremes = Extremes(self.terms, size, instruments.model.stock, random)
        has_rights = any(valuation.has_rights for valuation in instruments.valuations.values())
        self.exercises = Exercises(instruments.valuations, size, random) if has_rights else None
        self.last_recovery: Amount | None = None
        """What the last event settled at."""

    def on_date(self, state: State, rolled: Collection[str] = ()) -> Snapshot:
        if self.floating:
            self._set_coupons(state)
        self.extremes.follow(self.terms, slice(None), state)
        exercised = self.exercises.on_date(self.terms, state) if self.exercises else {}
        state = state.with_variables(self.terms) if self.terms else state
        paid, marks = self.cashier.on_date(state), self.instruments.marks(state)
        after = self._roll(marks, rolled, paid) if rolled else marks
        return Snapshot(after, after.prices(), state.discount, paid, marks, None, rolled, exercised)

    def _set_coupons(self, state: State) -> None:
        for name, payment in self.floating.items():
            if still_due(state.time, payment.time):
                self.terms.pop(name, None)
            elif name not in self.terms and not still_due(payment.set_at, state.time):
                self.terms[name] = np.full(state.size, self.instruments.model.rates.growth(state, payment))

    def _roll(self, before: Marks, names: Collection[str], paid: Payments) -> Marks:
        for name in names:
            self.terms |= self.instruments.valuations[name].terms_after_roll(before.state)
        after = before.at(before.state.with_variables(self.terms))
        self.cashier.start_meters(after.state)
        for name in names:
            row, exchange = (
                self.instruments.index[name],
                after.state.discount * (before.price(name) - after.price(name)),
            )
            paid.income[row] = paid.income.get(row, 0.0) + exchange
            self.cashier.paid[row] += exchange
        return after

    def on_event(self, event: Event) -> Snapshot:
        if self.terms:
            self.extremes.follow(self.terms, event.paths, event.before)
            terms = {name: values[event.paths] for name, values in self.terms.items()}
            event = replace(event, before=event.before.with_variables(terms), after=event.after.with_variables(terms))
        if exercised := self.exercises.on_event(self.terms, event.paths, event.after) if self.exercises else {}:
            terms = {name: values[event.paths] for name, values in self.terms.items()}
            event = replace(event, after=event.after.with_variables(terms))
        recovery = self.instruments.recovery
        self.last_recovery = (
            recovery.draw(self.random, event.paths.size) if isinstance(recovery, BetaRecovery) else recovery
        )
        paid, marks = self.cashier.on_event(event, self.last_recovery), self.instruments.marks(event.after)
        return Snapshot(marks, marks.prices(), event.after.discount, paid, marks, event, (), exercised)


def _is_something(amount: Amount) -> bool:
    return isinstance(amount, np.ndarray) or bool(amount)


def worth(holdings: Array, flows: Flows, chosen: Index | slice) -> Amount:
    """What `flows` bring to `holdings`, of shape (instruments, block size), on the chosen paths."""
    return sum(holdings[row, chosen] * amount for row, amount in flows.items())
