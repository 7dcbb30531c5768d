"""What trading costs."""

from typing import Any

from backtest.numerics.arrays import Array
from backtest.spec import Fraction, NonNegative, spec

_NO_TRADE = 1e-9


@spec
class Cost:
    """Charged on opening, on rebalancing and on the final unwinding."""

    proportional: Fraction = 0.0
    """A fraction of the value traded, or of the notional for a default swap: 0.002 is 20 bp."""
    fixed: NonNegative = 0.0
    """An amount for each trade."""

    def of(self, old: Array, new: Array, unit_value: Any) -> Array:
        traded = abs(new - old)
        # A change that is only rounding in the hedge ratio is no trade.
        is_trade = traded > _NO_TRADE * abs(old)
        cost: Array = self.proportional * traded * unit_value + self.fixed * is_trade
        return cost
