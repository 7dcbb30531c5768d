"""An option that ends when the stock touches a level: the path-dependent case of CZ Theorem 6.16."""

from typing import Literal

from backtest.contracts.contract import Contract, Maturity
from backtest.contracts.legs import Legs
from backtest.contracts.option import Call, Option, Put
from backtest.spec import Flag, Positive, spec


@spec
class KnockOut(Contract):
    """A call or put that is lost, with no rebate, if the stock ever touches `barrier` or its writer defaults.

    Example:

        bt.KnockOut("call", strike=100, barrier=85, maturity=1)
    """

    right: Literal["call", "put"]
    """What it is if it lasts."""
    strike: Positive
    """The price at which it buys or sells one share."""
    barrier: Positive
    """The level that ends it, watched at every instant: down-and-out if below the spot, up-and-out if above."""
    maturity: Maturity
    """The exercise time, in years."""
    defaultable: Flag = True
    """Whether it is lost when the issuer defaults. If false, its writer is safe."""
    issuer: str | None = None
    """Who wrote it, where the market has several names."""

    def without_barrier(self) -> Option:
        kind = Call if self.right == "call" else Put
        return kind(self.strike, self.maturity, self.defaultable, issuer=self.issuer)

    def legs(self) -> list[Legs]:
        return self.without_barrier().legs()

    @property
    def size(self) -> float:
        return self.strike
