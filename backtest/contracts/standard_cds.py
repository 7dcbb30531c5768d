"""The standard default swap, with real dates, as the ISDA standard model prices it."""

import datetime
from dataclasses import field
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.contracts.contract import DAYS_A_YEAR, Context, Contract, Date, Maturity, years_between
from backtest.contracts.imm_dates import (
    DAY,
    Period,
    add_months,
    is_standard_tenor,
    premium_periods,
    previous_imm,
    settlement_date,
    standard_maturity,
)
from backtest.contracts.legs import AtDefault, Constant, Legs, Payment, Trigger
from backtest.contracts.swap import Protection
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.spec import Flag, Fraction, Positive, Years, spec

PREMIUM_DAYS = 360
Coupon = Annotated[float, Field(strict=True, ge=0, le=10)]


@spec
class StandardCDS(Protection):
    """Protection bought with a fixed coupon on the IMM schedule. Its price is net of accrued premium.

    Example:

        bt.StandardCDS("2029-06-20", coupon=0.01, recovery=0.4, notional=1e7, date="2024-05-03")
    """

    maturity: Maturity
    """The 20th of March, June, September or December, or a tenor in years (5, 0.5) from the last roll."""
    coupon: Coupon
    """The premium a year, ACT/360, as a fraction of the notional: 0.01 is 100 bp."""
    recovery: Fraction
    """Protection pays the notional times one less this."""
    notional: Positive = 1.0
    """The amount protected."""
    date: Date | None = None
    """The trade date. By default `history.start`; in a simulation it is time zero."""
    issuer: str | None = None
    """The name protected against, where the market has several."""
    roll: Flag | Years | None = field(default=None, kw_only=True)
    """For an instrument: `true` closes it and opens the same tenor whenever the market's maturities roll. Years do
    that at the first trading date from each of their multiples on."""

    def __post_init__(self) -> None:
        if isinstance(self.maturity, datetime.date):
            _check_century("maturity", self.maturity)
            if (before := previous_imm(self.maturity)) != self.maturity:
                raise InputError(
                    "maturity: a standard contract ends on 20 March, June, September or December, found "
                    f"{self.maturity}. The nearest are {before} and {add_months(before, 3)}."
                )
        elif not is_standard_tenor(self.maturity):
            raise InputError(
                f"maturity: a standard tenor is a multiple of 3 months, found {self.maturity:g} years. "
                "Give one, such as 0.5 or 5, or the maturity date."
            )
        if self.date is not None:
            _check_century("date", self.date)
            self.periods()

    @property
    def trade_date(self) -> datetime.date:
        if self.date is None:
            raise InputError("date: a standard contract needs its trade date. Give it, such as 2024-05-03.")
        return self.date

    @property
    def maturity_date(self) -> datetime.date:
        if isinstance(self.maturity, datetime.date):
            return self.maturity
        return standard_maturity(self.trade_date, round(self.maturity * 12))

    def periods(self) -> list[Period]:
        """The premiums that the buyer pays, the first of them in full."""
        if not 0 < years_between(self.trade_date, self.maturity_date) <= 100:
            raise InputError(f"maturity: {self.maturity_date} must come after {self.trade_date}, by at most 100 years.")
        return list(premium_periods(self.trade_date, self.maturity_date))

    @property
    def accrued_days(self) -> int:
        """The days of the first premium that the seller hands back: those up to and including the trade."""
        return (self.trade_date + DAY - self.periods()[0].first).days

    @property
    def accrued(self) -> float:
        return self.notional * self.coupon * self.accrued_days / PREMIUM_DAYS

    def price_of(self, clean_upfront: float, discount: RateCurve) -> float:
        """The price on the trade date of this clean upfront, which is paid at settlement less the accrued."""
        delay = years_between(self.trade_date, settlement_date(self.trade_date))
        return float((clean_upfront - self.accrued) * discount.factor(0.0, delay))

    def par_spread(self, context: Context) -> float:
        """The coupon at which the clean upfront is zero."""
        dated = self._seen_from(context.start)
        protection, net = (
            context.price(swap.written(context)) - swap.price_of(0.0, context.discount)
            for swap in (dated.but(coupon=0.0), dated.but(coupon=1.0))
        )
        return protection / (protection - net)

    def written(self, context: Context) -> Contract:
        dated = self._seen_from(context.start)
        days = np.array([[day.toordinal() for day in (p.first - DAY, p.last, p.paid)] for p in dated.periods()]).T
        starts, ends, paid = (days - dated.trade_date.toordinal()) / DAYS_A_YEAR
        # A premium is owed by surviving its last day, so it counts then, at its value on that day.
        amounts = (days[1] - days[0]) / PREMIUM_DAYS * context.discount.factor(ends, paid)
        premiums = list(zip(starts.tolist(), ends.tolist(), amounts.tolist(), strict=True))
        terms = self.coupon, self.recovery, self.notional, self.issuer
        return _WrittenCDS(premiums[-1][1], tuple(premiums), *terms, sold_at=self.sold_at)

    def _seen_from(self, start: datetime.date | None) -> "StandardCDS":
        """What is left of the contract on `start`, as if it were traded then."""
        if start is None or self.date is None:
            return self.but(date=start or self.trade_date)
        if self.date > start:
            raise InputError(f"date: {self.date} is after the start, {start}. Remove it, or start later.")
        return self.but(date=start, maturity=self.maturity_date)

    def legs(self) -> list[Legs]:
        raise InputError("a standard contract's cash flows are fixed in a market. Price or run it in one.")


@spec
class _WrittenCDS(Protection):
    maturity: Years
    premiums: tuple[tuple[float, float, float], ...]
    """(start, end, amount for a unit of coupon and notional) of each period."""
    coupon: Coupon
    recovery: Fraction
    notional: Positive
    issuer: str | None

    def legs(self) -> list[Legs]:
        premium = -self.coupon * self.notional
        starts = np.array([start for start, _, _ in self.premiums])
        payments = tuple(Payment(end, premium * amount) for _, end, amount in self.premiums)

        def accrued(time: Array) -> Array:
            # The standard model adds half a day: on average, the rest of the day of default.
            days = (time - starts[starts[1:].searchsorted(time)]) * DAYS_A_YEAR + 0.5
            return np.asarray(premium * days / PREMIUM_DAYS)

        protection = AtDefault(Constant((1 - self.recovery) * self.notional), self.maturity)
        owed = AtDefault(accrued, self.maturity, tuple(payment.time for payment in payments))
        return [Legs(Trigger.of(self.issuer), payments, at_default=(protection, owed))]


def tenor_on(swap: StandardCDS, day: datetime.date) -> float:
    """The tenor that comes nearest to this swap's maturity on `day`."""
    maturity = swap.but(date=swap.date or day).maturity_date
    near = 3 * round(4 * years_between(day, maturity))
    choices = range(max(near - 9, 3), near + 10, 3)
    return min(choices, key=lambda months: abs(standard_maturity(day, months) - maturity)) / 12


def _check_century(key: str, day: datetime.date) -> None:
    if not 1900 <= day.year <= 2200:
        raise InputError(f"{key}: must lie between the years 1900 and 2200, found {day}.")
