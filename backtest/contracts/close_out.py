"""What a counterparty's default pays, where that depends on the value of what it ends (Rutkowski, section 3.5.3)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backtest.contracts.legs import AtDefault, Constant, Legs, Trigger
from backtest.numerics.arrays import Amount, Array
from backtest.spec import Fraction, NonNegative, spec


@spec
class CloseOut:
    """The issuer's default ends every position of a book, and they settle as one.

    Example:

        forward = [(1, bt.Call(125, 5)), (-1, bt.Put(125, 5))]
        bt.Book(forward, close_out=bt.CloseOut(recovery=0.4, threshold=10), bought=True)
    """

    recovery: Fraction
    """The fraction that the holder gets of what it is owed, beyond any collateral. What it owes, it pays in full."""
    threshold: NonNegative | None = None
    """The issuer posts collateral for what it owes above this amount. By default it posts none."""
    value: Literal["risky", "safe"] = "risky"
    """What is owed: the book's own price just before default (`risky`), or what its positions are worth just after
    it from someone who cannot default (`safe`)."""

    def exposure(self, value: Array) -> Array:
        """What the holder is owed, and has no collateral for."""
        return np.clip(value, 0.0, self.threshold)

    def paid(self, value: Array) -> Array:
        return value - (1 - self.recovery) * self.exposure(value)


@dataclass(frozen=True)
class Settlement:
    """A payment at default, in the form that the grid takes."""

    paid: Callable[[Amount, Amount, Array, Amount], Array]
    """Of the time, the stock, the value and the intensity."""
    uses_stock: bool = False
    is_at_safe_value: bool = False


def ended_by_default(several: Iterable[Legs]) -> list[Legs]:
    """What they promise, until the issuer defaults. What is paid then is no leg, so an empty one stands for it."""
    return [
        Legs(
            Trigger() if legs.trigger.names == "all" else legs.trigger,
            tuple(replace(payment, fate="lost") for payment in legs.payments),
            legs.running,
            (AtDefault(Constant(0.0), legs.maturity),),
        )
        for legs in several
    ]


def has_terms_for_default(legs: Legs) -> bool:
    """Whether a default does more than end them, or leave them alone."""
    return legs.recovers or bool(legs.kept and legs.at_risk.payments)
