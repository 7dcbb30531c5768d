"""The defaultable bond."""

import datetime
from bisect import bisect
from dataclasses import field, replace
from typing import Annotated, Literal

from pydantic import Field

from backtest.contracts.contract import Context, Contract, Maturity, day_at, in_years, years_between
from backtest.contracts.coupon_dates import CouponDates, DayCount
from backtest.contracts.legs import Legs, Payment, Trigger, schedule
from backtest.contracts.recovery import with_recovery
from backtest.errors import InputError
from backtest.numerics.arrays import SAME_INSTANT
from backtest.spec import Flag, Fraction, Positive, Whole, Years, spec


@spec
class Bond(Contract):
    """A zero-coupon or coupon bond that stops paying at default. Its price includes accrued interest.

    Example:

        bt.Bond(maturity=5, face=100, coupon=0.06, frequency=2, recovery=0.4)
    """

    maturity: Maturity
    """When the face value is due: years, or a date in a replay."""
    face: Positive = 1.0
    """The amount repaid at maturity."""
    coupon: Fraction = 0.0
    """Interest a year as a fraction of the face value: 0.06 is 6%."""
    frequency: Annotated[Whole, Field(ge=1, le=365)] = 1
    """Coupons a year, counted back from maturity: from a date, in calendar months. The first is paid in full."""
    recovery: Fraction = 0.0
    """The fraction recovered at default: 0.4 is 40%."""
    recovery_of: Literal["par", "treasury", "market", "maturity"] = "par"
    """What the recovery is a fraction of: the face value paid at default (`par`) or at `maturity`,
    the risk-free value of all that was still promised (`treasury`), or the pre-default price (`market`)."""
    issuer: str | None = None
    """Whose bond it is, where the market has several names."""
    day_count: DayCount | None = field(default=None, kw_only=True)
    """How interest accrues between the coupons of a bond with a maturity date: `act/act` if not given."""
    defaultable: Flag | None = field(default=None, kw_only=True)
    """False for a safe bond, which pays whoever defaults."""

    def __post_init__(self) -> None:
        if self.defaultable is False and self.recovery:
            raise InputError("recovery: a bond that cannot default has none. Remove it, or `defaultable`.")
        if self.day_count and _calendar(self) is None:
            raise InputError(
                "day_count: it counts the days between coupon dates, which need a maturity date and a frequency of "
                "1, 2, 3, 4, 6 or 12. Give those, or remove it."
            )

    def _coupon_times(self) -> list[float]:
        return schedule(in_years(self.maturity), self.frequency)

    def written(self, context: Context) -> Contract:
        bond = Contract.written(self.but(day_count=None), context)
        if type(self) is not Bond or not (times := dated_coupons(self, context.start)):
            return bond
        terms = self.face, self.coupon, self.frequency, self.recovery, self.recovery_of, self.issuer
        return DatedBond(times[-1], *terms, coupon_times=times, defaultable=self.defaultable, sold_at=self.sold_at)

    def legs(self) -> list[Legs]:
        coupon = self.face * self.coupon / self.frequency
        promised = [Payment(time, coupon) for time in self._coupon_times() if coupon]
        promised.append(Payment(in_years(self.maturity), self.face))
        if self.defaultable is False:
            return [Legs(Trigger("all"), tuple(replace(payment, fate="kept") for payment in promised))]
        return [with_recovery(Trigger.of(self.issuer), promised, self.recovery, self.recovery_of, self.face)]

    @property
    def size(self) -> float:
        return self.face

    def recovering(self, recovery: float) -> Contract:
        return self if self.defaultable is False else self.but(recovery=recovery)


@spec
class DatedBond(Bond):
    """A bond whose coupons fall on calendar dates, which are not evenly spaced."""

    coupon_times: tuple[Years, ...] = field(default=(), kw_only=True)
    """When each coupon is due, in years."""

    def _coupon_times(self) -> list[float]:
        return list(self.coupon_times)


def _calendar(bond: Bond) -> CouponDates | None:
    """None where coupons are evenly spaced: the maturity is in years, or they are not whole months apart."""
    if isinstance(bond.maturity, datetime.date) and 12 % bond.frequency == 0:
        return CouponDates(bond.maturity, bond.frequency, bond.day_count or "act/act")
    return None


def dated_coupons(bond: Bond, start: datetime.date | None) -> tuple[float, ...]:
    """In years from `start`. Empty unless it has coupons on calendar dates."""
    if (calendar := _calendar(bond)) is None or start is None or not bond.coupon:
        return ()
    return tuple(years_between(start, day) for day in calendar.after(start))


def accrued_interest(bond: Bond, time: float, start: datetime.date | None) -> float:
    """For a unit of face value, `time` years after `start`. What falls due at `time` has been paid."""
    coupon = bond.coupon / bond.frequency
    if isinstance(bond, DatedBond):
        times = sorted(bond.coupon_times)
        paid = bisect(times, time + SAME_INSTANT)
        if paid == len(times):
            return 0.0
        last = times[paid - 1] if paid else times[0] - 1 / bond.frequency
        return coupon * max(time - last, 0.0) / (times[paid] - last)
    if not isinstance(bond.maturity, datetime.date):
        years_left = bond.maturity - time
    elif start is None:
        raise InputError(f"maturity: the date {bond.maturity} needs a day to count from. Give it in years.")
    elif calendar := _calendar(bond):
        return coupon * calendar.accrued_share(day_at(start, time))
    else:
        years_left = years_between(start, bond.maturity) - time
    return coupon * (-(years_left - SAME_INSTANT) * bond.frequency % 1)
