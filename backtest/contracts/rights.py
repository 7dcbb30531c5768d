"""What may be done before maturity, in one form for American options and for bonds with rights."""

from bisect import bisect
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backtest.contracts.contract import Contract, in_years
from backtest.contracts.convertible import Convertible, first_accrual, uneven_accrual
from backtest.contracts.option import Option
from backtest.contracts.pari_passu import option_in
from backtest.errors import InputError
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Time, still_due


class Ending(IntEnum):
    """How a contract ended. Saved runs keep these numbers."""

    OUTSTANDING = 0
    CONVERTED = 1
    CALLED = 2
    PUT = 3
    EXERCISED = 4
    DEFAULTED = 5
    MATURED = 6


ENDINGS = [ending.name.lower() for ending in Ending]


class Window(NamedTuple):
    start: float
    end: float
    price: float
    trigger: float


@dataclass(frozen=True, eq=False)
class Rights:
    """At any time the holder may take `shares` times the stock, plus `cash`. Times are in years."""

    size: float
    shares: float
    cash: float
    payments: dict[float, float]
    """By time, in order. The last is at the maturity, even if it is nothing."""
    is_safe: bool
    """Whether it lives on after a default."""
    recovery: float
    recovery_of: str
    coupon: float = 0.0
    first_accrual: float = 0.0
    calls: tuple[Window, ...] = ()
    puts: tuple[tuple[float, float], ...] = ()
    uneven_accrual: tuple[Array, Array] | None = None

    @property
    def is_option(self) -> bool:
        return self.cash != 0

    @cached_property
    def maturity(self) -> float:
        return max(self.payments)

    @property
    def uses_stock(self) -> bool:
        return bool(self.shares) or any(call.trigger for call in self.calls)

    @cached_property
    def dates(self) -> list[float]:
        """On which something is paid, or a right begins or ends."""
        ends = [time for call in self.calls for time in (call.start, call.end)]
        return sorted(time for time in {*self.payments, *ends, *(time for time, _ in self.puts)} if time > 0)

    def lapses_at(self, time: float) -> bool:
        """Whether it is the last time for some right."""
        ends = self.maturity, *(call.end for call in self.calls), *(date for date, _ in self.puts)
        return any(_is_at(end, time) for end in ends)

    def paid_at(self, time: float) -> float:
        times = self._periods[1:]
        return sum(self.payments[due] for due in times[bisect(times, time - SAME_INSTANT) :][:1] if _is_at(due, time))

    @cached_property
    def _periods(self) -> list[float]:
        return [self.first_accrual, *self.payments]

    def accrued(self, time: Time) -> Amount:
        """A coupon that falls due at `time` has been paid."""
        if not self.coupon:
            return 0.0
        ends = self._periods
        if isinstance(time, float) and self.uneven_accrual is None:
            period = min(max(bisect(ends, time + SAME_INSTANT), 1), len(ends) - 1)
            return self.coupon * max(time - ends[period - 1], 0.0) / (ends[period] - ends[period - 1])
        paid = np.maximum(np.searchsorted(ends, time + SAME_INSTANT) - 1, 0)
        times, earned = self.uneven_accrual or (ends, np.arange(len(ends)))
        accrued: Amount = self.coupon * (np.interp(time, times, earned) - paid)
        return accrued

    def open_calls(self, time: float) -> list[Window]:
        return [call for call in self.calls if call.start - SAME_INSTANT <= time <= call.end + SAME_INSTANT]

    def call_price(self, time: Time, stock: Amount) -> Amount:
        """The least at which the issuer may call, with accrued interest. Infinite where it may not."""
        price: Amount = np.inf
        for call in self.calls:
            is_open = (call.start - SAME_INSTANT <= time) & (time <= call.end + SAME_INSTANT)
            if is_open is not False:
                is_open = is_open & (stock >= call.trigger) if call.trigger else is_open
                price = np.minimum(price, np.where(is_open, call.price, np.inf))
        return price + self.accrued(time) if self.calls else price

    def forced_from(self, calls: list[Window], time: Time) -> Amount:
        """The stock from which these calls force a conversion."""
        if not (self.shares and calls):
            return np.inf
        accrued = self.accrued(time)
        edge: Amount = np.inf
        for call in calls:
            edge = np.minimum(edge, np.maximum(call.trigger, (call.price + accrued) / self.shares))
        return edge

    def put_price(self, time: Time) -> float:
        """With accrued interest. Zero off a put date, as at a default, which never falls on a date."""
        if not isinstance(time, float):
            return 0.0
        prices = [price for date, price in self.puts if _is_at(date, time)]
        return max(prices) + float(self.accrued(time)) if prices else 0.0

    def promised(self, time: Time) -> list[tuple[float, Array]]:
        """Each payment's time, and its amount where it is still due."""
        return [(due, amount * np.asarray(still_due(due, time))) for due, amount in self.payments.items()]


def _is_at(date: float, time: float) -> bool:
    return abs(date - time) <= SAME_INSTANT


def has_rights(contract: Contract) -> bool:
    if option := option_in(contract):
        return option.exercise == "american"
    return isinstance(contract, Convertible) and bool(contract.ratio or contract.calls or contract.puts)


def rights_of(written: Contract) -> Rights:
    if (kind := type(option_in(written) or written)).legs not in (Option.legs, Convertible.legs):
        raise InputError(f"{kind.__name__} has legs of its own, which early exercise would ignore. Remove its rights.")
    if option := option_in(written):
        strike, side, at_maturity = option.strike, float(option.side), {in_years(option.maturity): 0.0}
        return Rights(
            strike, side, -side * strike, at_maturity, not option.defaultable, option.recovery, option.recovery_of
        )
    assert isinstance(written, Convertible)
    maturity, payments = in_years(written.maturity), dict[float, float]()
    for payment in written.but(recovery=0.0).legs()[0].payments:
        payments[payment.time] = payments.get(payment.time, 0.0) + payment.amount
    calls = [
        Window(in_years(call.start or 0.0), maturity if call.end is None else in_years(call.end), call.price, trigger)
        for call in written.calls
        for trigger in [call.trigger or 0.0]
    ]
    return Rights(
        size=written.face,
        shares=written.ratio or 0.0,
        cash=0.0,
        payments=dict(sorted(payments.items())),
        is_safe=written.defaultable is False,
        recovery=written.recovery,
        recovery_of=written.recovery_of,
        coupon=written.face * written.coupon / written.frequency,
        first_accrual=first_accrual(written),
        calls=tuple(calls),
        puts=tuple((in_years(put.time), put.price) for put in written.puts),
        uneven_accrual=uneven_accrual(written),
    )
