"""Default swaps, held as protection bought: on one name, or on the k-th default of a basket."""

from dataclasses import field, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, WrapValidator

from backtest.contracts.contract import Context, Contract, Maturity, in_years
from backtest.contracts.legs import AtDefault, Constant, Legs, Payment, Running, Trigger, schedule
from backtest.contracts.recovery import if_defaulted
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.spec import Flag, Fraction, Positive, Whole, Years, spec


class SolvedSpread(float):
    """A par spread. The limit on typed spreads catches basis points, and does not apply to it."""


def _unless_solved(value: Any, validate: Any) -> Any:
    return value if isinstance(value, SolvedSpread) else validate(value)


Spread = Annotated[Annotated[float, Field(strict=True, ge=0, le=10)] | Literal["par"], WrapValidator(_unless_solved)]


class Protection(Contract):
    """Any default swap: its size and costs go by its notional, and it settles at the realized recovery."""

    kind: ClassVar[str] = ""

    if TYPE_CHECKING:  # At run time pydantic would make this the first positional field.
        notional: float

    @property
    def size(self) -> float:
        return self.notional

    @property
    def cost_basis(self) -> float:
        return self.notional

    def recovering(self, recovery: float) -> Contract:
        return self.but(recovery=recovery)


@spec
class DefaultSwap(Protection):
    """The terms that all default swaps share."""

    kind: ClassVar[str] = ""

    maturity: Maturity
    """When protection ends: years, or a date in a replay."""
    spread: Spread
    """The premium a year as a fraction of the notional (0.01 is 100 bp), or "par" for a price of zero."""
    recovery: Fraction
    """Protection pays the notional times one less this."""
    notional: Positive = 1.0
    """The amount protected."""
    frequency: Annotated[Whole, Field(ge=0, le=365)] = 4
    """Premiums a year, counted back from maturity. 0 pays continuously."""
    accrued: Flag = True
    """Whether the premium earned since the last payment is paid at default."""
    settle: Literal["default", "maturity"] = "default"
    """When protection is paid. The premium stops at default either way."""
    roll: Years | None = field(default=None, kw_only=True)
    """For an instrument: at the first trading date from each multiple of these years on, it is closed and one of the
    same tenor is opened, at par again if it was."""

    def legs_on(self, trigger: Trigger) -> Legs:
        if self.spread == "par":
            raise InputError('spread: "par" is only known in a market. Price or run the contract in one.')
        maturity, premium = in_years(self.maturity), -self.spread * self.notional
        protection = (1 - self.recovery) * self.notional
        payments: list[Payment] = []
        at_default = []
        if self.settle == "maturity":
            payments += if_defaulted(maturity, protection)
        else:
            at_default.append(AtDefault(Constant(protection), maturity))
        if self.frequency == 0:
            return Legs(trigger, tuple(payments), (Running(Constant(premium), maturity),), tuple(at_default))

        ends = schedule(maturity, self.frequency)
        starts = np.array([0.0, *ends[:-1]])
        payments += [Payment(end, premium * (end - start)) for start, end in zip(starts.tolist(), ends, strict=True)]

        def accrued(time: Array) -> Array:
            return np.asarray(premium * (time - starts[starts[1:].searchsorted(time)]))

        if self.accrued:
            at_default.append(AtDefault(accrued, maturity, tuple(ends)))
        return Legs(trigger, tuple(payments), at_default=tuple(at_default))

    def par_spread(self, context: Context) -> float:
        """The spread at which the swap is worth nothing. The price is linear in the spread."""
        protection, net = (context.price(self.but(spread=spread).written(context)) for spread in (0.0, 1.0))
        annuity = protection - net
        if annuity <= 1e-12 * self.notional:
            raise InputError("spread: default is all but certain before any premium, so none is par. Give a number.")
        return max(protection / annuity, 0.0)

    def written(self, context: Context) -> Contract:
        dated = super().written(context)
        return dated.but(spread=SolvedSpread(self.par_spread(context))) if self.spread == "par" else dated


@spec
class CDS(DefaultSwap):
    """A credit default swap. Capiński and Zastawniak's forms have `settle = "maturity"`, with
    `accrued = false` for instalments or `frequency = 0` for the stylised swap.

    Example:

        bt.CDS(maturity=5, spread=0.012, recovery=0.4, notional=1e6)  # protection bought at 120 bp
        bt.CDS(maturity=5, spread="par", recovery=0.4)
    """

    issuer: str | None = None
    """The name protected against, where the market has several."""
    seller: str | None = None
    """The name that sold the protection. If it defaults first, the swap ends with no payment."""

    def __post_init__(self) -> None:
        if self.seller is None:
            return
        if self.issuer in (None, self.seller):
            raise InputError("seller: must differ from the issuer. Name both, in a market with several names.")
        if self.settle == "maturity":
            raise InputError('settle: a swap from a seller who can default settles at once. Use "default".')

    def legs(self) -> list[Legs]:
        legs = self.legs_on(Trigger.of(self.issuer))
        if self.seller is None or self.issuer is None:
            return [legs]
        premium = replace(legs, trigger=Trigger((self.issuer, self.seller)), at_default=())
        return [premium, Legs(Trigger((self.issuer,), unless=self.seller), at_default=legs.at_default)]


@spec
class FirstToDefault(DefaultSwap):
    """Pays at the first default in a basket, or at the `k`-th.

    Example:

        bt.FirstToDefault(maturity=5, spread="par", recovery=0.4, names=["bank", "builder"])
    """

    spread: Spread = 0.0
    """The premium a year as a fraction of the notional (0.01 is 100 bp), or "par" for a price of zero."""
    recovery: Fraction = 0.0
    """Protection pays the notional times one less this."""
    k: Annotated[Whole, Field(ge=1)] = field(default=1, kw_only=True)
    """Which default triggers the payment: 2 makes a second-to-default swap."""
    names: Annotated[tuple[str, ...], Field(min_length=1)] | None = field(default=None, kw_only=True)
    """The basket. By default, every name in the market."""

    def legs(self) -> list[Legs]:
        return [self.legs_on(Trigger(self.names or "all", self.k))]
