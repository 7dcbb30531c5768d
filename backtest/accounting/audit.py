"""A second route to each path's value: holdings times price changes (CZ Definition 4.2, Proposition 6.9)."""

from typing import Any

import numpy as np

from backtest.accounting.feed import Snapshot, worth
from backtest.accounting.ledger import Ledger
from backtest.numerics.arrays import Amount, Array, Index
from backtest.numerics.fused import padded
from backtest.numerics.jit import at, kernel, slot

TOLERANCE = 1e-10
_CHUNK = 416  # Not a power of two, whose multiples would compete for the same cache lines.
# Where each chunk-long part of the kernel's working space starts.
_OLD, _NEW, _GROSS, _GAPS, _LOWEST = (np.uint64(part * _CHUNK) for part in range(5))


@kernel
def _review(
    prices: Any,
    discount: Any,
    paths: Index | None,
    holdings: Array,
    account: Array,
    charged: Any,
    memory: Array,
    work: Array,
) -> None:
    """Works through the paths in chunks, so that each loop vectorises."""
    gains, invested, book_size = memory[-3], memory[-2], memory[-1]
    for start in range(0, prices[0].size, _CHUNK):
        first, count = np.uint64(start), np.uint64(min(_CHUNK, prices[0].size - start))
        for row in range(len(holdings)):
            price, holding, held, kept = prices[row], holdings[row], memory[row], 1.0 if row else 0.0
            for i in range(count):
                path = slot(paths, first + i)
                position = holding[path] * price[first + i]
                work[_OLD + i] = kept * work[_OLD + i] + held[path] * price[first + i]
                work[_NEW + i] = kept * work[_NEW + i] + position
                work[_GROSS + i] = kept * work[_GROSS + i] + abs(position)
                held[path] = holding[path]
        for i in range(count):
            path, factor = slot(paths, first + i), at(discount, first + i)
            gained = gains[path] + work[_OLD + i] * factor - invested[path]
            value = work[_NEW + i] * factor + account[path]
            size = max(book_size[path], work[_GROSS + i] * factor + abs(account[path]))
            gains[path], invested[path], book_size[path] = gained, work[_NEW + i] * factor, size
            work[_GAPS + i] = max(work[_GAPS + i], abs(value - (gained - at(charged, path))) / size)
            work[_LOWEST + i] = min(work[_LOWEST + i], value)


class Audit:
    """Keeps its own copy of the holdings, taken after each snapshot, and never reads cash except to compare.

    The gains since the last snapshot therefore go to the position chosen before it, whatever the ledger did.
    """

    def __init__(self, ledger: Ledger, opening: Snapshot, least_size: float) -> None:
        self.ledger, size = ledger, ledger.account.size
        value = ledger.net_worth(opening.prices, 1.0)
        self.memory = np.vstack([ledger.holdings, value, value - ledger.account, np.full(size, least_size)])
        self.held, self.gross_gains, self.work = self.memory[:-3], self.memory[-3], np.zeros(5 * _CHUNK)

    def review(self, snapshot: Snapshot) -> None:
        ledger, chosen = self.ledger, snapshot.chosen
        if snapshot.paid.income:
            self.gross_gains[chosen] += worth(self.held, snapshot.paid.income, chosen)
        _review(
            padded(snapshot.prices),
            snapshot.discount,
            snapshot.paths,
            ledger.holdings,
            ledger.account,
            self._charged(),
            self.memory,
            self.work,
        )

    def _charged(self) -> Amount:
        if self.ledger.has_funding:
            return self.ledger.costs + self.ledger.funding
        return self.ledger.costs if self.ledger.has_costs else 0.0

    @property
    def gains(self) -> Array:
        """After costs and funding, in money of time zero."""
        return np.asarray(self.gross_gains - self._charged())

    @property
    def worst_gap(self) -> float:
        """The largest disagreement on any path at any snapshot, as a share of the size of that path's book."""
        return float(self.work[_GAPS:_LOWEST].max())

    @property
    def lowest_wealth(self) -> float:
        """The least that the portfolio less the claim has been on any path, or zero."""
        return float(self.work[_LOWEST:].min())
