"""A payment on a downgrade (BSW section 1.1)."""

from backtest.contracts.contract import Contract, Maturity, in_years
from backtest.contracts.legs import AtDefault, Constant, Legs, Trigger
from backtest.spec import Positive, spec


@spec
class RatingTrigger(Contract):
    """Pays once, when the rating is first worse than `below`, default included.

    Example:

        bt.RatingTrigger(maturity=3, below="BBB", notional=100)
    """

    maturity: Maturity
    """The end of the cover, in years."""
    below: str
    """The worst rating that pays nothing. The market's `states` run from best to worst."""
    notional: Positive = 1.0
    """What it pays."""

    def legs(self) -> list[Legs]:
        """With the downgrade in the place of default."""
        return [Legs(Trigger(), at_default=(AtDefault(Constant(self.notional), in_years(self.maturity)),))]

    @property
    def size(self) -> float:
        return self.notional
