"""A second route to each path's value: holdings times price changes (CZ Definition 4.2, Proposition 6.9)."""

from typing import Any

import numpy as np

from backtest.accounting.feed import Snapshot, worth
from backtest.accounting.ledger import Ledger
from backtest.numerics.arrays import Amount, Array, Index
from backtest.numerics.jit import at, kernel, slot
from backtest.numerics.special import size_of_rank, size_rank

TOLERANCE = 1e-10
_AT_ONCE = 5
"""So many instruments are reviewed in one pass over the paths. Any before them are added up first."""


@kernel
def _add_position(price: Array, holding: Array, held: Array, paths: Index | None, sums: Any) -> None:
    old, new, gross = sums
    for index in range(price.size):
        path = slot(paths, index)
        old[index] += held[path] * price[index]
        new[index] += holding[path] * price[index]
        gross[index] += abs(holding[path] * price[index])
        held[path] = holding[path]


@kernel
def _review(
    prices: Any,
    holdings: Array,
    held: Array,
    earlier: Any,
    discount: Any,
    paths: Index | None,
    account: Array,
    charged: Any,
    memory: Array,
) -> tuple[float, float]:
    """The largest gap between the two routes, and the largest debt."""
    gains, invested, book_size = memory[0], memory[1], memory[2]
    gap = debt = 0
    for index in range(prices[0].size):
        path, factor = slot(paths, index), at(discount, index)
        old, new, gross = at(earlier[0], index), at(earlier[1], index), at(earlier[2], index)
        for row in range(len(prices)):
            price, holding = prices[row][index], holdings[row, path]
            old, new, gross = old + held[row, path] * price, new + holding * price, gross + abs(holding * price)
            held[row, path] = holding
        gained, value = gains[path] + old * factor - invested[path], new * factor + account[path]
        size = max(book_size[path], gross * factor + abs(account[path]))
        gains[path], invested[path], book_size[path] = gained, new * factor, size
        gap = max(gap, size_rank((value - (gained - at(charged, path))) / size))
        debt = max(debt, size_rank(min(value, 0.0)))
    return size_of_rank(gap), size_of_rank(debt)


class Audit:
    """Keeps its own copy of the holdings, taken after each snapshot, and never reads cash except to compare.

    The gains since the last snapshot therefore go to the position chosen before it, whatever the ledger did.
    """

    def __init__(self, ledger: Ledger, opening: Snapshot, least_size: float) -> None:
        self.ledger, self.held = ledger, ledger.holdings.copy()
        value = ledger.net_worth(opening.prices, 1.0)
        self.memory = np.array([value, value - ledger.account, np.full(value.size, least_size)])
        self.gross_gains = self.memory[0]
        self.worst_gap = 0.0
        """The largest disagreement on any path at any snapshot, as a share of the size of that path's book."""
        self.lowest_wealth = 0.0
        """The least that the portfolio less the claim has been on any path, or zero."""

    def review(self, snapshot: Snapshot) -> None:
        ledger, paths, prices = self.ledger, snapshot.paths, snapshot.prices
        if snapshot.paid.income:
            self.gross_gains[snapshot.chosen] += worth(self.held, snapshot.paid.income, snapshot.chosen)
        first = max(len(prices) - _AT_ONCE, 0)
        earlier = tuple(np.zeros((3, prices[0].size))) if first else (0.0, 0.0, 0.0)
        for row in range(first):
            _add_position(prices[row], ledger.holdings[row], self.held[row], paths, earlier)
        positions = tuple(prices[first:]), ledger.holdings[first:], self.held[first:], earlier
        gap, debt = _review(*positions, snapshot.discount, paths, ledger.account, self._charged(), self.memory)
        self.worst_gap, self.lowest_wealth = max(self.worst_gap, gap), min(self.lowest_wealth, -debt)

    def _charged(self) -> Amount:
        if self.ledger.has_funding:
            return self.ledger.costs + self.ledger.funding
        return self.ledger.costs if self.ledger.has_costs else 0.0

    @property
    def gains(self) -> Array:
        """After costs and funding, in money of time zero."""
        return np.asarray(self.gross_gains - self._charged())
