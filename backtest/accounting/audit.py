"""A second route to each path's value: holdings times price changes (CZ Definition 4.2, Proposition 6.9)."""

from typing import Any

import numpy as np

from backtest.accounting.feed import Tick, worth
from backtest.accounting.ledger import Ledger
from backtest.numerics.arrays import Array, Index
from backtest.numerics.jit import at, kernel, slot

TOLERANCE = 1e-10
_CHUNK = 512


@kernel
def _review(
    prices: Array,
    discount: Any,
    paths: Index | None,
    holdings: Array,
    account: Array,
    memory: Array,
    tallies: Array,
    work: Array,
) -> None:
    value, gross = work[0], work[1]
    expected, book_size, worst_gap, lowest = tallies[0], tallies[1], tallies[2], tallies[3]
    for start in range(0, prices.shape[1], _CHUNK):
        first, count = np.uint64(start), np.uint64(min(_CHUNK, prices.shape[1] - start))
        for i in range(count):
            value[i] = account[slot(paths, first + i)]
            gross[i] = abs(value[i])
        for row in range(len(prices)):
            quote, holding, held, last = prices[row], holdings[row], memory[0, row], memory[1, row]
            for i in range(count):
                path, price = slot(paths, first + i), quote[first + i] * at(discount, first + i)
                expected[path] += held[path] * (price - last[path])
                value[i] += holding[path] * price
                gross[i] += abs(holding[path] * price) + abs(held[path] * price)
                held[path], last[path] = holding[path], price
        for i in range(count):
            path = slot(paths, first + i)
            book_size[path] = max(book_size[path], gross[i])
            worst_gap[path] = max(worst_gap[path], abs(value[i] - expected[path]) / book_size[path])
            lowest[path] = min(lowest[path], value[i])


class Audit:
    """Keeps its own copy of the holdings, taken after each tick, and never reads cash except to compare.

    The gains since the last tick therefore go to the position chosen before it, whatever the ledger did.
    """

    def __init__(self, ledger: Ledger, opening_prices: Array, least_size: float) -> None:
        self.ledger, size = ledger, ledger.account.size
        self.memory = np.array([ledger.holdings, opening_prices])
        self.tallies = np.array(
            [ledger.net_worth(opening_prices, 1.0), np.full(size, least_size), *np.zeros((2, size))]
        )
        self.expected, _, self.gaps, self.lowest = self.tallies
        self.charged, self.work = np.zeros(size), np.empty((2, _CHUNK))

    def review(self, tick: Tick) -> None:
        ledger, chosen = self.ledger, tick.chosen
        if tick.income:
            self.expected[chosen] += worth(self.memory[0], tick.income, chosen)
        if ledger.tariff or ledger.has_funding:
            charged = ledger.costs[chosen] + ledger.funding[chosen]
            self.expected[chosen] -= charged - self.charged[chosen]
            self.charged[chosen] = charged
        _review(
            tick.prices,
            tick.discount,
            tick.paths,
            ledger.holdings,
            ledger.account,
            self.memory,
            self.tallies,
            self.work,
        )

    @property
    def worst_gap(self) -> float:
        """The largest disagreement on any path at any tick, as a share of the size of that path's book."""
        return float(self.gaps.max())
