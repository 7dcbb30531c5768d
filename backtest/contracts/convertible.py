"""Convertible, callable and puttable bonds (Ayache, Forsyth and Vetzal 2003)."""

import datetime
from bisect import bisect
from dataclasses import field, fields, replace
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from backtest.contracts.bond import Bond, DatedBond, accrued_interest, dated_coupons
from backtest.contracts.contract import Context, Contract, Date, Maturity, day_at, in_years, years_between
from backtest.contracts.coupon_dates import CouponDates
from backtest.contracts.imm_dates import DAY
from backtest.contracts.legs import Legs, Payment, Vanilla, schedule
from backtest.errors import InputError
from backtest.numerics.arrays import Array, still_due
from backtest.spec import NonNegative, Positive, spec, table_of

Moment = Annotated[float, Field(strict=True, ge=0, le=100)] | Date
_MOST = 200


@spec
class CallWindow:
    """A time during which the issuer may buy the bond back. The holder may then convert instead."""

    price: Positive
    """What the issuer pays for one bond, in money, before accrued interest."""
    start: Moment | None = None
    """The first time at which it may: years, or a date in a replay. Today if not given."""
    end: Moment | None = None
    """The last one. The maturity if not given."""
    trigger: Positive | None = None
    """For a soft call: the stock must be at or above this price."""


@spec
class PutDate:
    """A time at which the holder may sell the bond back to its issuer."""

    time: Maturity
    """Years, or a date in a replay."""
    price: Positive
    """What the issuer pays for one bond, in money, before accrued interest."""


@spec
class Convertible(Bond):
    """A bond that its holder may exchange for shares at any time. With no `ratio`, a callable or puttable bond.

    Example:

        bt.Convertible(5, face=100, coupon=0.08, frequency=2, ratio=1, calls=[{"start": 2, "price": 110}])
    """

    ratio: NonNegative | None = field(default=None, kw_only=True)
    """The shares that one bond converts into. A holder who converts gives up the accrued interest."""
    calls: Annotated[tuple[Annotated[InstanceOf[CallWindow], table_of(CallWindow)], ...], Field(max_length=_MOST)] = (
        field(default=(), kw_only=True)
    )
    """[{ start, end, price, trigger }, ...]: when the issuer may buy it back."""
    puts: Annotated[tuple[Annotated[InstanceOf[PutDate], table_of(PutDate)], ...], Field(max_length=_MOST)] = field(
        default=(), kw_only=True
    )
    """[{ time, price }, ...]: when the holder may sell it back."""

    def written(self, context: Context) -> Contract:
        """Rights whose dates are past are left out."""
        bond = Contract.written(self.but(day_count=None), context)
        assert isinstance(bond, Convertible)
        maturity = in_years(bond.maturity)
        calls = [_in_years(f"calls[{n}]", call, context.start, maturity) for n, call in enumerate(self.calls)]
        puts = [(_years(f"puts[{n}].time", put.time, context.start), put) for n, put in enumerate(self.puts)]
        for place, (time, put) in enumerate(puts):
            if not still_due(maturity, time):
                raise InputError(
                    f"puts[{place}].time: {put.time} is not before the maturity, {self.maturity}. Give an earlier one."
                )
        bond = bond.but(
            calls=[call for call in calls if call], puts=[replace(put, time=time) for time, put in puts if time > 0]
        )
        if not (times := dated_coupons(self, context.start)):
            return bond
        earned = accrued_interest(self.but(day_count=None), 0.0, context.start) * self.frequency / self.coupon
        terms = {key.name: getattr(bond, key.name) for key in fields(bond)}
        start = context.start if self.day_count == "30/360" else None
        return _DatedConvertible(**terms, coupon_times=times, first_period=times[0] / (1 - earned), in_30s_from=start)

    def legs(self) -> list[Legs]:
        """What it would pay with no right before its maturity."""
        (bond,) = super().legs()
        if not self.ratio:
            return [bond]
        redemption = self.face * (1 + self.coupon / self.frequency)
        conversion = Payment(in_years(self.maturity), self.ratio, Vanilla(redemption / self.ratio, 1))
        return [bond, Legs(bond.trigger, (replace(conversion, fate="kept" if self.defaultable is False else "lost"),))]


@spec
class _DatedConvertible(Convertible, DatedBond):
    """With its coupons on calendar dates."""

    kind = "convertible"

    first_period: Positive = field(default=1.0, kw_only=True)
    """The years over which its first coupon accrues."""
    in_30s_from: Date | None = field(default=None, kw_only=True)
    """The date of time zero, if interest accrues by 30/360."""


def uneven_accrual(bond: Convertible) -> tuple[Array, Array] | None:
    """Times, and the coupons that a written bond has earned by each, those paid included. None if it accrues evenly."""
    if not isinstance(bond, _DatedConvertible) or (start := bond.in_30s_from) is None:
        return None
    return _earned(CouponDates(day_at(start, in_years(bond.maturity)), bond.frequency, "30/360"), start)


@lru_cache(16)
def _earned(calendar: CouponDates, start: datetime.date) -> tuple[Array, Array]:
    """Interest grows at one rate but around the ends of months and of periods, so only those days are listed."""
    due, every = calendar.after(start), (start + n * DAY for n in range((calendar.maturity - start).days))
    days = sorted({start, *due, *(day - DAY for day in due), *(day for day in every if not 1 < day.day < 28)})
    earned = [bisect(due, day) + calendar.accrued_share(day) for day in days]
    return np.array([years_between(start, day) for day in days]), np.array(earned)


def first_accrual(bond: Convertible) -> float:
    """When the first coupon of a written bond began to accrue."""
    if isinstance(bond, _DatedConvertible):
        return min(bond.coupon_times[0] - bond.first_period, 0.0)
    return min(min(schedule(in_years(bond.maturity), bond.frequency)) - 1 / bond.frequency, 0.0)


def _years(key: str, moment: float | datetime.date, start: datetime.date | None) -> float:
    if not isinstance(moment, datetime.date):
        return moment
    if start is None:
        raise InputError(f"{key}: the date {moment} needs history.start to count from. Give it in years.")
    return years_between(start, moment)


def _in_years(key: str, call: CallWindow, start: datetime.date | None, maturity: float) -> CallWindow | None:
    last = maturity if call.end is None else _years(f"{key}.end", call.end, start)
    first = min(last, 0.0) if call.start is None else _years(f"{key}.start", call.start, start)
    if not still_due(maturity, first):
        raise InputError(f"{key}.start: {call.start} is not before the maturity. Give an earlier one.")
    if first > last:
        raise InputError(f"{key}.end: {call.end} is before its start, {call.start}. Give a later one.")
    return replace(call, start=max(first, 0.0), end=min(last, maturity)) if last >= 0 else None


def past_rights(bond: Convertible, start: datetime.date) -> list[datetime.date]:
    """The last days of those that can no longer be used, as none is on the start itself."""
    ends = *(call.end for call in bond.calls), *(put.time for put in bond.puts)
    return sorted({end for end in ends if isinstance(end, datetime.date) and end <= start})


def aged(bond: Convertible, years: float, shares: float) -> Convertible:
    """The rights of the same bond so many `years` later, when one share has become `shares`. Dates stay."""

    def left(moment: float | datetime.date | None) -> float | datetime.date | None:
        return max(moment - years, 0.0) if isinstance(moment, float) else moment

    calls = [replace(call, start=left(call.start), end=left(call.end)) for call in bond.calls if left(call.end) != 0]
    puts = [replace(put, time=time) for put in bond.puts if (time := left(put.time))]
    return _on_stock_times(bond.but(calls=calls, puts=puts), 1 / shares)


def reissued(bond: Convertible, later: datetime.timedelta, growth: float) -> Convertible:
    """The rights of one that is issued `later` at the same parity, when the stock has had this `growth`."""

    def moved(moment: float | datetime.date | None) -> float | datetime.date | None:
        return moment + later if isinstance(moment, datetime.date) else moment

    calls = [replace(call, start=moved(call.start), end=moved(call.end)) for call in bond.calls]
    puts = [replace(put, time=moved(put.time) or put.time) for put in bond.puts]
    return _on_stock_times(bond.but(calls=calls, puts=puts), growth)


def _on_stock_times(bond: Convertible, factor: float) -> Convertible:
    calls = [replace(call, trigger=call.trigger and call.trigger * factor) for call in bond.calls]
    return bond.but(calls=calls, ratio=bond.ratio and bond.ratio / factor)
