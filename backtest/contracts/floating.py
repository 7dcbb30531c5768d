"""Contracts that pay the safe rate: the simple one that is set at the start of each period."""

from typing import Annotated, Literal

from pydantic import Field

from backtest.contracts.contract import Context, Contract, Maturity, in_years
from backtest.contracts.legs import AtDefault, Constant, Fate, Legs, Payment, Trigger, schedule
from backtest.errors import InputError
from backtest.spec import Flag, Fraction, Positive, Rate, Whole, spec

Frequency = Annotated[Whole, Field(ge=1, le=12)]


def _interest(maturity: float, frequency: int, notional: float, margin: float, fate: Fate) -> list[Payment]:
    """The floating rate is the notional grown over the period, less the notional. Any short period comes first."""
    ends, payments = schedule(maturity, frequency), []
    for start, end in zip([0.0, *ends], ends, strict=False):
        payments.append(Payment(end, notional, fate=fate, fixing=start))
        payments.append(Payment(end, notional * (margin * (end - start) - 1), fate=fate))
    return payments


@spec
class RateSwap(Contract):
    """The holder pays a fixed rate and receives the floating one. Its counterparty is safe, unless a book's
    `close_out` says otherwise.

    Example:

        bt.RateSwap(maturity=5, fixed="par", frequency=2, notional=1e6)
    """

    maturity: Maturity
    """When the last payments are made: years, or a date in a replay."""
    fixed: Rate | Literal["par"]
    """The simple rate that is paid (0.03 is 3%), or "par" for a price of zero."""
    frequency: Frequency = 2
    """Payments a year on both legs, counted back from maturity."""
    notional: Positive = 1.0
    """The amount that both rates are paid on."""

    def legs(self) -> list[Legs]:
        if self.fixed == "par":
            raise InputError('fixed: "par" is only known in a market. Price or run the contract in one.')
        interest = _interest(in_years(self.maturity), self.frequency, self.notional, -self.fixed, "kept")
        return [Legs(Trigger("all"), tuple(interest))]

    @property
    def size(self) -> float:
        return self.notional

    @property
    def cost_basis(self) -> float:
        return self.notional

    def par_rate(self, context: Context) -> float:
        """The fixed rate at which the swap is worth nothing. The price is linear in it."""
        floating, net = (context.price(self.but(fixed=fixed).written(context)) for fixed in (0.0, 1.0))
        return floating / (floating - net)

    def written(self, context: Context) -> Contract:
        dated = super().written(context)
        return dated.but(fixed=self.par_rate(context)) if self.fixed == "par" else dated


@spec
class FloatingRateNote(Contract):
    """A bond whose coupon is the floating rate plus a spread. Its price includes accrued interest.

    Example:

        bt.FloatingRateNote(maturity=3, face=100, spread=0.02, frequency=4, recovery=0.4)
    """

    maturity: Maturity
    """When the face value is due: years, or a date in a replay."""
    face: Positive = 1.0
    """The amount repaid at maturity."""
    spread: Rate = 0.0
    """Paid on top of the floating rate, a year: 0.01 is 100 bp."""
    frequency: Frequency = 4
    """Coupons a year, counted back from maturity."""
    recovery: Fraction = 0.0
    """The fraction of the face value that is paid at default."""
    defaultable: Flag = True
    """False for a safe note, which pays whoever defaults."""
    issuer: str | None = None
    """Whose note it is, where the market has several names."""

    def __post_init__(self) -> None:
        if self.recovery and not self.defaultable:
            raise InputError("recovery: a note that cannot default has none. Remove it, or set defaultable.")

    def legs(self) -> list[Legs]:
        maturity = in_years(self.maturity)
        fate: Fate = "lost" if self.defaultable else "kept"
        interest = _interest(maturity, self.frequency, self.face, self.spread, fate)
        recovered = (AtDefault(Constant(self.recovery * self.face), maturity),) if self.recovery else ()
        trigger = Trigger.of(self.issuer) if self.defaultable else Trigger("all")
        return [Legs(trigger, (*interest, Payment(maturity, self.face, fate=fate)), at_default=recovered)]

    @property
    def size(self) -> float:
        return self.face

    def recovering(self, recovery: float) -> Contract:
        return self.but(recovery=recovery) if self.defaultable else self
