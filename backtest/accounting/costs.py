"""What trading costs."""

from typing import Any, NamedTuple

import numpy as np

from backtest.numerics.arrays import Amount, Array
from backtest.numerics.jit import inline, kernel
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
        terms = Terms(float(self.proportional), float(self.fixed), 0.0, float(negligible))
        return costs_of(terms, old, new, unit_value)


class Terms(NamedTuple):
    proportional: float
    fixed: float
    half_spread: float
    negligible: float
    """A change of so many units, or fewer, pays no fixed cost."""


@inline
def trade_cost(terms: Any, old: float, new: float, basis: float) -> float:
    """`terms` is a plain tuple in the order of `Terms`, which a kernel takes in much less time."""
    proportional, fixed, half_spread, negligible = terms
    traded = abs(new - old)
    # Nor is a change that is only rounding in the hedge ratio a trade.
    is_trade = traded > max(_NO_TRADE * abs(old), negligible)
    cost: float = proportional * traded * abs(basis) + (fixed if is_trade else 0.0) + traded * half_spread
    return cost


@kernel
def _costs(terms: Any, old: Array, new: Array, basis: Array, out: Array) -> None:
    for path in range(out.size):
        out[path] = trade_cost(terms, old[path], new[path], basis[path])


def costs_of(terms: Terms, old: Array, new: Array, basis: Amount) -> Array:
    out = np.empty(np.broadcast(old, new, basis).shape)
    old, new, basis = (np.full(out.shape, each, dtype=float).ravel() for each in (old, new, basis))
    _costs(tuple(terms), old, new, basis, out.reshape(-1))
    return out
