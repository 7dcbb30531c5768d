"""The defaultable bond."""

from typing import Annotated, Literal

from pydantic import Field

from backtest.contracts.contract import Contract, Maturity, in_years
from backtest.contracts.legs import Legs, Payment, Trigger, schedule
from backtest.contracts.recovery import with_recovery
from backtest.spec import Fraction, Positive, Whole, spec


@spec
class Bond(Contract):
    """A zero-coupon or coupon bond that stops paying at default. Its price includes accrued interest."""

    maturity: Maturity
    """When the face value is due: years, or a date in a replay."""
    face: Positive = 1.0
    """The amount repaid at maturity."""
    coupon: Fraction = 0.0
    """Interest a year as a fraction of the face value: 0.06 is 6%."""
    frequency: Annotated[Whole, Field(ge=1, le=365)] = 1
    """Coupons a year, counted back from maturity. The first is paid in full."""
    recovery: Fraction = 0.0
    """The fraction recovered at default: 0.4 is 40%."""
    recovery_of: Literal["par", "treasury", "market", "maturity"] = "par"
    """What the recovery is a fraction of: the face value paid at default (`par`) or at `maturity`,
    the risk-free value of all that was still promised (`treasury`), or the pre-default price (`market`)."""
    issuer: str | None = None
    """Whose bond it is, where the market has several names."""

    def legs(self) -> list[Legs]:
        maturity, coupon = in_years(self.maturity), self.face * self.coupon / self.frequency
        promised = [Payment(time, coupon) for time in schedule(maturity, self.frequency) if coupon]
        promised.append(Payment(maturity, self.face))
        return [with_recovery(Trigger.of(self.issuer), promised, self.recovery, self.recovery_of, self.face)]

    @property
    def size(self) -> float:
        return self.face

    def recovering(self, recovery: float) -> Contract:
        return self.but(recovery=recovery)
