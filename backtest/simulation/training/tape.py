"""Training paths, recorded once through the ordinary clock, feed and hedger.

Prices, cash flows, the costs of a unit and what the hedger sees do not depend on what is held. So any market,
contract, belief and trading option can be trained for on these arrays alone.

A path has a slot for each date and for each of its own credit events, in order. So the paths of one slot need not
be at one time, and those with fewer events end with slots in which nothing happens.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from backtest.accounting.feed import Meter, Snapshot
from backtest.engines.marks import STOCK, Marks
from backtest.errors import InputError
from backtest.numerics.arrays import Amount, Array, Index
from backtest.numerics.network import Floats
from backtest.simulation.clock import Clock
from backtest.simulation.plan import Plan
from backtest.simulation.strategy import Custom, Holdings, trading_options
from backtest.simulation.training.sight import Eye, Reach, Sight
from backtest.simulation.user_errors import blaming_own
from backtest.simulation.view import View, believed_marks

BATCH = 448
"""Paths. With a power of two, the rows of a layer would compete for the same lines of the cache."""
FIRST_BLOCK = 2**32
"""Random streams are keyed by block, and no run has this many. So training never meets a run's paths.
The blocks just before it are for trying hedges, before training and after."""
_SLOTS_A_BLOCK = 500_000


class Slot(NamedTuple):
    """One slot's rows, of shape (rows, paths). Money is that of time zero, and amounts are for one unit.

    There is a row for each instrument unless it says otherwise.
    """

    features: Floats
    """A row for each feature."""
    model_hedge: Floats
    is_open: Floats
    values: Floats
    """With a last row for the claim."""
    may_trade: Floats
    prices: Floats
    income: Floats
    """Since the last slot, with a last row for the claim as it is held. Its price at the horizon counts too."""
    unit_cost: Floats
    fixed_cost: Floats
    is_rolled: Floats
    """The old contract is closed at the two costs below, and the new one opened whole."""
    unit_cost_to_close: Floats
    fixed_cost_to_close: Floats
    short_fee: Floats
    """What a short position has cost since the last slot."""
    overdraft: Floats
    """One row: what borrowed cash has cost beyond the risk-free rate."""


class Layout:
    """Where each part of a `Slot` lies among the rows of one array."""

    def __init__(self, features: list[str], instruments: int) -> None:
        counts = dict.fromkeys(Slot._fields, instruments)
        counts |= {"features": len(features), "values": instruments + 1, "income": instruments + 1, "overdraft": 1}
        ends = np.cumsum(list(counts.values())).tolist()
        self.rows = {part: slice(end - count, end) for (part, count), end in zip(counts.items(), ends, strict=True)}
        self.features, self.size = features, ends[-1]

    def slot(self, array: Floats) -> Slot:
        return Slot(*(array[rows] for rows in self.rows.values()))


@dataclass(frozen=True, eq=False)
class Batch:
    rows: Index
    """Which rows of the layout are kept. The others are zero throughout, and none of them is a feature."""
    kept: Floats
    """(slots, rows, paths)"""
    weights: Array
    growth: Array
    """Turns money of time zero into money of the horizon."""
    risks: Array
    """The mean sum of each instrument's squared gains from slot to slot, and last the claim's."""

    def part(self, rows: slice) -> Floats:
        whole = np.zeros((len(self.kept), rows.stop - rows.start, self.weights.size), self.kept.dtype)
        among = (rows.start <= self.rows) & (self.rows < rows.stop)
        whole[:, self.rows[among] - rows.start] = self.kept[:, among]
        return whole


class _Asker:
    """Asks for one unit more of everything, so that the ledger shows where the hedger would let a rule trade."""

    def __init__(self, eye: Eye, span: float) -> None:
        self.eye, self.span = eye, span
        self.seen: list[tuple[Index, Sight]] = []

    def holdings(self, view: View) -> Holdings:
        self.seen.append((view.paths, self.eye.look(view, self.span)))
        marks = believed_marks(view)
        # Holding what has ended would make its payment dates occasions to trade, which they are not in a run.
        return {
            name: (view.holding(name) + 1.0) * marks.valuations[name].outstanding(marks.state)
            for name in self.eye.using
        }


class Recording:
    """Of the paths of `plan`, as the strategy `name` meets them."""

    def __init__(self, plan: Plan, name: str, reach: Reach) -> None:
        strategy, opening = plan.scenario.strategies[name], plan.opening_view(name)
        self.eye = Eye(strategy.traded(), strategy.bounds(), opening, reach)
        self.span = plan.horizon / self.eye.maturity
        self.layout = Layout(list(self.eye.look(opening, self.span).features), len(self.eye.using))
        options: dict[str, Any] = trading_options(strategy) | {"limits": {}}
        self.plan = copy.copy(plan)
        self.plan.scenario = replace(plan.scenario, strategies={name: Custom(_Asker(self.eye, self.span), **options)})
        self.block_size = BATCH * int(np.clip(_SLOTS_A_BLOCK // (BATCH * plan.calendar.dates.size), 1, 32))

    def blocks(self, paths: int) -> Iterator[list[Batch]]:
        """So many paths, rounded up to whole batches."""
        for block, start in enumerate(range(0, paths, self.block_size), FIRST_BLOCK):
            yield self.block(block, min(self.block_size, -(-(paths - start) // BATCH) * BATCH))

    def block(self, block: int, size: int) -> list[Batch]:
        with blaming_own(*self.plan.parts):
            clock = _Taping(self.plan, block, size, self.layout)
            weights = clock.run().columns.get("weight", np.ones(size))
        tape, growth = clock.tape[: clock.next_slot.max()], np.broadcast_to(1 / clock.snapshot.discount, size)
        if not np.isfinite(tape).all():
            raise InputError("its prices or the model's hedge overflow on the training paths. Use milder parameters.")
        rows = np.union1d(np.arange(len(self.layout.features)), np.flatnonzero(tape.any(axis=(0, 2))))
        risks = clock.squared_gains * weights
        return [
            Batch(
                rows, np.ascontiguousarray(tape[:, rows, paths]), weights[paths], growth[paths], risks[:, paths].mean(1)
            )
            for paths in (slice(start, start + BATCH) for start in range(0, size, BATCH))
        ]


class _Taping(Clock):
    def __init__(self, plan: Plan, block: int, size: int, layout: Layout) -> None:
        super().__init__(plan, block, size=size)
        (hedger,) = self.hedgers
        assert isinstance(hedger.rule, _Asker)
        self.asker, self.ledger, self.layout = hedger.rule, hedger.ledger, layout
        self.using, self.since = self.asker.eye.using, Meter(size)
        self.rows = [plan.instruments.index[name] for name in self.using]
        self.held = np.zeros((len(self.rows), size))
        self.tape = np.zeros((len(self.dates) + 1, layout.size, size), np.float32)
        self.next_slot = np.zeros(size, np.intp)
        self.gains = {row: Meter(size, self.snapshot.prices[row]) for row in (*self.rows, -1)}
        self.squared_gains = np.zeros((len(self.gains), size))

    def mark(self, snapshot: Snapshot, step: int | None = None) -> None:
        paths = np.arange(self.next_slot.size)[snapshot.chosen]
        written = np.zeros((self.layout.size, paths.size))
        slot, holdings = self.layout.slot(written), self.ledger.holdings[self.rows][:, snapshot.chosen]
        slot.may_trade[:] = holdings != self.held[:, snapshot.chosen]
        self.held[:, snapshot.chosen] = holdings
        self._write_sights(slot, paths)
        self._write_money(slot, snapshot)
        # Where none is held it has ended, or the hedger has unwound, as it would for any rule.
        slot.is_open[holdings == 0] = slot.model_hedge[holdings == 0] = 0.0
        if step == self.plan.steps:
            slot.income[-1] += self.plan.instruments.claim_units * snapshot.prices[-1] * snapshot.discount
        self._append(written, paths)
        for squares, (row, meter) in zip(self.squared_gains, self.gains.items(), strict=True):
            worth = snapshot.prices[row] * snapshot.discount + self.feed.cashier.paid[row, snapshot.chosen]
            squares[snapshot.chosen] += meter.since_last(snapshot.chosen, worth) ** 2

    def _write_sights(self, slot: Slot, paths: Index) -> None:
        places = np.empty(self.next_slot.size, np.intp)
        places[paths] = np.arange(paths.size)
        for shown, sight in self.asker.seen:
            among = slice(None) if shown.size == paths.size else places[shown]
            for row, values in zip(slot.features, sight.features.values(), strict=True):
                row[among] = values
            slot.model_hedge[:, among], slot.is_open[:, among] = sight.model_hedge, sight.is_open
            slot.values[:, among] = sight.values
        self.asker.seen.clear()

    def _write_money(self, slot: Slot, snapshot: Snapshot) -> None:
        ledger, income, instruments = self.ledger, snapshot.paid.income, self.plan.instruments
        elapsed = self.since.since_last(snapshot.chosen, snapshot.state.time)
        slot.overdraft[0] = np.expm1(ledger.borrowing_spread * elapsed)
        slot.income[-1] = instruments.claim_units * income.get(len(instruments.index) - 1, 0.0)
        for k, (name, row) in enumerate(zip(self.using, self.rows, strict=True)):
            slot.prices[k], slot.income[k] = snapshot.prices[row] * snapshot.discount, income.get(row, 0.0)
            slot.unit_cost[k], slot.fixed_cost[k] = self._costs(snapshot.marks, name)
            if name in snapshot.rolled:
                slot.is_rolled[k] = 1.0
                slot.unit_cost_to_close[k], slot.fixed_cost_to_close[k] = self._costs(snapshot.unrolled, name)
            if name == STOCK and ledger.stock and ledger.stock.has_lending_fee:
                slot.short_fee[k] = ledger.stock.lending_fee(snapshot.state.time, elapsed) * slot.prices[k]

    def _costs(self, marks: Marks, name: str) -> tuple[Amount, Amount]:
        """For each unit and for each trade, read off what the ledger charges for one unit and for two."""
        if name not in self.ledger.tariff:
            return 0.0, 0.0
        none, units = np.zeros(marks.state.size), self.asker.eye.whole[self.using.index(name)]
        one, two = (marks.state.discount * self.ledger.cost_of(marks, name, none, none + n * units) for n in (1, 2))
        return (two - one) / units, 2 * one - two

    def _append(self, written: Array, paths: Index) -> None:
        slots = self.next_slot[paths]
        if (last := slots.max()) >= len(self.tape):
            self.tape = np.concatenate([self.tape, np.zeros((4, *self.tape.shape[1:]), np.float32)])
        first = slots.min()
        if paths.size == self.next_slot.size and last - first < 4:  # Masked copies are quicker than a scatter.
            for slot in range(first, last + 1):
                np.copyto(self.tape[slot], written, where=slots == slot, casting="same_kind")
        else:
            self.tape[slots, :, paths] = written.T
        self.next_slot[paths] += 1
