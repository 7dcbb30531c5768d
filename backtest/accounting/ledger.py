"""The one place where money moves. Every strategy is self-financing because it can only ask for trades."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from backtest.accounting.costs import Cost, Terms, costs_of, trade_cost
from backtest.accounting.feed import Instruments, Meter, Snapshot, worth
from backtest.engines.marks import CLAIM, STOCK, Marks
from backtest.numerics.arrays import Amount, Array, Index, Mask, latest
from backtest.numerics.fused import as_row
from backtest.numerics.jit import at, brief_kernel, kernel, slot
from backtest.numerics.special import size_of_rank, size_rank

_ROUNDING = 1e-10


@brief_kernel
def _trade(account: Array, holding: Array, target: Array, price: Array, discount: Any, paths: Index | None) -> float:
    """Returns the largest target, long or short."""
    largest = 0
    for index in range(target.size):
        path = slot(paths, index)
        account[path] -= (target[index] - holding[path]) * (price[index] * at(discount, index))
        holding[path], largest = target[index], max(largest, size_rank(target[index]))
    return size_of_rank(largest)


@kernel
def _trade_at_a_cost(
    account: Array, holding: Array, target: Array, price: Array, discount: Any, paths: Index | None, tariff: Any
) -> float:
    """The same, with the cost moved from `account` to `costs`. An instrument that has ended costs nothing."""
    terms, basis, outstanding, costs = tariff
    largest = 0
    for index in range(target.size):
        path, factor = slot(paths, index), at(discount, index)
        cost = trade_cost(terms, holding[path], target[index], at(basis, index)) * factor
        cost = cost if outstanding[index] else 0.0
        account[path] = account[path] - cost - (target[index] - holding[path]) * (price[index] * factor)
        costs[path] += cost
        holding[path], largest = target[index], max(largest, size_rank(target[index]))
    return size_of_rank(largest)


class Trade(NamedTuple):
    """On the first path of a block, in money of its own date."""

    time: float
    instrument: str
    units: float
    price: float
    amount: float
    """The value traded, or the notional of a swap."""
    cost: float


class Ledger:
    """One strategy's books on one block.

    The claim is the last instrument, held at −1, or at 1 if it was bought. All money is kept as its value at time
    zero, which is the same as holding it in the risk-free bond.
    """

    def __init__(self, instruments: Instruments, costs: Mapping[str, Cost], size: int, premium: float) -> None:
        self.instruments, tradable = instruments, list(instruments.valuations)[:-1]
        self.tariff = {name: Cost() for name in tradable if instruments.valuations[name].has_spread} | dict(costs)
        self.has_costs = bool(self.tariff)
        self.rounding = _ROUNDING * max(instruments.valuations[CLAIM].size, abs(premium))
        """A trade of this size, in face value, notional or shares at the opening price, is a solver's noise."""
        self.holdings = np.zeros((len(instruments.index), size))
        self.holdings[-1] = instruments.claim_units
        self.account = np.full(size, -instruments.claim_units * premium)
        self.costs, self.funding = np.zeros(size), np.zeros(size)
        self.borrowing_spread, self.stock = instruments.model.market.borrowing_spread, instruments.model.stock
        self.has_funding = bool(self.borrowing_spread or (self.stock and self.stock.has_lending_fee))
        self.clock = Meter(size)
        self.largest_holdings = dict.fromkeys(tradable, 0.0)
        """The most units of each instrument, long or short, on any path so far."""
        self.to_open: set[str] = set()
        """Rolled instruments whose old contract has been closed. The next trade in each pays for opening it whole."""
        self.journal: list[Trade] | None = None

    def settle(self, snapshot: Snapshot) -> None:
        """Pay for funding since each path's last snapshot, and collect what the holdings have earned."""
        if self.has_funding:
            self._fund(snapshot)
        if snapshot.paid.income:
            self.account[snapshot.chosen] += worth(self.holdings, snapshot.paid.income, snapshot.chosen)
        for name in snapshot.rolled:
            held = self.holdings[self.instruments.index[name]]
            self._charge(snapshot, snapshot.unrolled, name, held, np.zeros(held.size))
            self.to_open.add(name)

    def _fund(self, snapshot: Snapshot) -> None:
        chosen, elapsed = snapshot.chosen, self.clock.since_last(snapshot.chosen, snapshot.state.time)
        fee = np.maximum(-self.account[chosen], 0.0) * np.expm1(self.borrowing_spread * elapsed)
        if self.stock and (row := self.instruments.index.get(STOCK)) is not None:
            short = np.maximum(-self.holdings[row, chosen], 0.0) * snapshot.prices[row] * snapshot.discount
            fee += self.stock.lending_fee(snapshot.state.time, elapsed) * short
        self.account[chosen] -= fee
        self.funding[chosen] += fee

    def trade(self, snapshot: Snapshot, name: str, target: Array) -> None:
        """Move the holding of `name` to `target` at the snapshot's price."""
        row, paths = self.instruments.index[name], snapshot.paths
        holding, is_opened = self.holdings[row], name in self.to_open
        if is_opened:
            self.to_open.remove(name)
            self._charge(snapshot, snapshot.marks, name, np.zeros(target.size), target)
        elif self.journal is not None:
            self._note(snapshot.marks, name, holding[snapshot.chosen], target)
        move = self.account, holding, target, snapshot.prices[row], snapshot.discount, paths
        if name in self.tariff and not is_opened:
            terms, basis, outstanding = self._tariff_in(snapshot.marks, name)
            largest = _trade_at_a_cost(*move, (tuple(terms), basis, outstanding, self.costs))
        else:
            largest = _trade(*move)
        self.largest_holdings[name] = max(self.largest_holdings[name], largest)

    def _charge(self, snapshot: Snapshot, marks: Marks, name: str, old: Array, new: Array) -> None:
        """For one side of a roll, in which the units held do not change."""
        if name in self.tariff:
            cost = self.cost_of(marks, name, old, new) * snapshot.discount
            self.account[snapshot.chosen] -= cost
            self.costs[snapshot.chosen] += cost
        self._note(marks, name, old, new)

    def _note(self, marks: Marks, name: str, old: Array, new: Array) -> None:
        if self.journal is None:
            return
        valuation, units = marks.valuations[name], float(new[0] - old[0])
        if abs(units) * valuation.size > self.rounding and valuation.outstanding(marks.state)[0]:
            time, amount = latest(marks.state.time), abs(units) * np.asarray(marks.cost_basis(name)).item(0)
            cost = float(self.cost_of(marks, name, old, new)[0]) if name in self.tariff else 0.0
            self.journal.append(Trade(time, name, units, float(marks.price(name)[0]), amount, cost))

    def cost_of(self, marks: Marks, name: str, old: Array, new: Array) -> Array:
        """What a trade costs, in money of its own date."""
        terms, basis, outstanding = self._tariff_in(marks, name)
        return np.where(outstanding, costs_of(terms, old, new, basis), 0.0)

    def _tariff_in(self, marks: Marks, name: str) -> tuple[Terms, Amount, Mask]:
        """With what a unit's proportional cost is charged on, and where there is still something to trade."""
        valuation, tariff, state = self.instruments.valuations[name], self.tariff[name], marks.state
        half_spread = valuation.half_spread(state) if valuation.has_spread else 0.0
        terms = Terms(float(tariff.proportional), float(tariff.fixed), half_spread, self.rounding / valuation.size)
        basis = as_row(valuation.cost_basis(state, marks.price(name)) if tariff.proportional else 0.0)
        outstanding = valuation.outstanding(state)
        if outstanding.size != state.size:
            outstanding = np.full(state.size, outstanding)
        return terms, basis if basis.size > 1 else float(basis[0]), outstanding

    def invested(self, prices: Sequence[Array], chosen: Index | slice = slice(None)) -> Array:
        """What the holdings are worth at these prices, less the claim."""
        return np.asarray(sum(holding[chosen] * price for holding, price in zip(self.holdings, prices, strict=True)))

    def net_worth(self, prices: Sequence[Array], discount: Amount) -> Array:
        """The portfolio less what is still owed on the claim, in money of time zero."""
        return np.asarray(self.account + discount * self.invested(prices))
