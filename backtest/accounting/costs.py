"""What trading costs."""

from typing import Any, NamedTuple

import numpy as np

from backtest.numerics.arrays import Amount, Array, Index, Mask
from backtest.numerics.jit import at, kernel, slot
from backtest.spec import Fraction, NonNegative, spec

_NO_TRADE = 1e-9


@spec
class Cost:
    """Charged on opening, on rebalancing and on the final unwinding."""

    proportional: Fraction = 0.0
    """A fraction of the value traded, or of the notional for a default swap: 0.002 is 20 bp.
    A book pays it on each position."""
    fixed: NonNegative = 0.0
    """An amount for each trade."""

    def of(self, old: Array, new: Array, unit_value: Amount, negligible: float = 0.0) -> Array:
        """The cost of going from `old` units to `new`. A change of `negligible` units or fewer is no trade."""
        shape = np.broadcast(old, new, unit_value).shape
        old, new, unit_value = (np.full(shape, each, dtype=float).ravel() for each in (old, new, unit_value))
        cost, terms = np.zeros(new.size), Terms(float(self.proportional), float(self.fixed), 0.0, float(negligible))
        charge(terms, old, new, unit_value, np.ones(new.size, bool), 1.0, None, cost, np.zeros(new.size))
        return cost.reshape(shape)


class Terms(NamedTuple):
    proportional: float
    fixed: float
    half_spread: float
    negligible: float
    """A change of so many units, or fewer, pays no fixed cost."""


@kernel
def charge(
    terms: Terms,
    old: Array,
    new: Array,
    basis: Any,
    outstanding: Mask,
    discount: Any,
    paths: Index | None,
    costs: Array,
    account: Array,
) -> None:
    """Moves the discounted cost of a trade from `account` to `costs`. An instrument that has ended costs nothing."""
    for index in range(new.size):
        traded = abs(new[index] - old[index])
        # Nor is a change that is only rounding in the hedge ratio a trade.
        is_trade = traded > max(_NO_TRADE * abs(old[index]), terms.negligible)
        cost = terms.proportional * traded * at(basis, index) + (terms.fixed if is_trade else 0.0)
        cost = (cost + traded * terms.half_spread) * at(discount, index) if outstanding[index] else 0.0
        path = slot(paths, index)
        account[path] -= cost
        costs[path] += cost
