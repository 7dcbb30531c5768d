"""Options on the stock, from a writer who may default."""

from dataclasses import field
from typing import ClassVar, Literal

from backtest.contracts.contract import Contract, Maturity, in_years
from backtest.contracts.legs import Legs, Payment, Trigger, Vanilla
from backtest.contracts.recovery import with_recovery
from backtest.errors import InputError
from backtest.spec import Flag, Fraction, Positive, Years, spec


@spec
class Option(Contract):
    kind: ClassVar[str] = ""
    side: ClassVar[int]

    strike: Positive
    """The price at which the option buys or sells one share."""
    maturity: Maturity
    """The exercise time: years, or a date in a replay."""
    defaultable: Flag = True
    """Whether the option is lost when the issuer defaults. If false, its writer is safe."""
    recovery: Fraction = 0.0
    """The fraction recovered at default: 0.4 is 40%."""
    recovery_of: Literal["treasury", "market"] = "treasury"
    """What the recovery is a fraction of: a safe writer's option just after default (`treasury`),
    or this option just before it (`market`)."""
    issuer: str | None = None
    """Who wrote it, where the market has several names."""
    roll: Years | None = field(default=None, kw_only=True)
    """For an instrument: at the first trading date from each multiple of these years on, it is closed and one of the
    same tenor is opened, at the same moneyness."""
    exercise: Literal["european", "american"] | None = field(default=None, kw_only=True)
    """`american` if it may be exercised at any time until its maturity. If not given, `european`."""

    def __post_init__(self) -> None:
        if self.recovery and not self.defaultable:
            raise InputError("recovery: an option that cannot default has none. Remove it, or set defaultable.")

    def legs(self) -> list[Legs]:
        """What it pays if it is held to its maturity."""
        maturity, payoff = in_years(self.maturity), Vanilla(self.strike, self.side)
        if not self.defaultable:
            return [Legs(Trigger("all"), (Payment(maturity, 1.0, payoff, "kept"),))]
        promised = [Payment(maturity, 1.0, payoff)]
        return [with_recovery(Trigger.of(self.issuer), promised, self.recovery, self.recovery_of)]

    @property
    def size(self) -> float:
        return self.strike


@spec
class Call(Option):
    """Pays max(stock − strike, 0) at maturity.

    Example:

        bt.Call(strike=100, maturity=1)  # lost if its writer defaults
        bt.Call(strike=100, maturity=1, defaultable=False)  # an exchange's
    """

    side: ClassVar[int] = 1


@spec
class Put(Option):
    """Pays max(strike − stock, 0) at maturity.

    Example:

        bt.Put(strike=100, maturity=1, recovery=0.4)  # its writer may default
        bt.Put(strike=100, maturity=1, defaultable=False, exercise="american")
    """

    side: ClassVar[int] = -1
