"""The bootstrap for one day's standard contracts, in closed form. A replay fits thousands of such days.

It gives the curve of `bootstrap`, to which it leaves every doubtful case and every message.
"""

import datetime
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from backtest.calibration.implied_hazard import MAX_HAZARD, PRICE_ROUNDING
from backtest.calibration.quote import QuotedSwap
from backtest.contracts.contract import DAYS_A_YEAR, years_between
from backtest.contracts.imm_dates import DAY, settlement_date
from backtest.contracts.standard_cds import PREMIUM_DAYS, StandardCDS
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.numerics.jit import brief_kernel, inline

_LEAST_SURVIVAL = 1e-3
"""Below it a quote hardly depends on its piece of the curve."""
_MOST_STEPS = 40

Pieces = tuple[Array, Array]
"""A curve's breaks and rates."""


def standard_curve(
    quotes: Sequence[tuple[QuotedSwap, float]], day: datetime.date, recovery: float, discount: RateCurve
) -> RateCurve | None:
    """From the par spreads or upfronts of standard contracts, by maturity. None unless positive hazards match all."""
    if not 0 <= recovery < 1 or any(swap.kind == "quoted-spread" for swap, _ in quotes):
        return None
    ends, hazards = np.empty((2, len(quotes)))
    to_settlement = float(discount.factor(0.0, years_between(day, settlement_date(day))))
    rates, today = (discount.breaks, discount.rates), day.toordinal()
    for count, (swap, number) in enumerate(quotes):
        maturity = swap.maturity_on(day)
        coupon, upfront = (number, 0.0) if swap.coupon is None else (swap.coupon, number)
        try:
            periods = _periods(maturity, swap.coupon or 0.0, day.year) - today
        except InputError:
            return None
        ends[count], terms = years_between(day, maturity), (coupon, upfront, 1.0 - recovery, to_settlement)
        if not _fit_last_piece(periods, terms, rates, (ends[:count], hazards[: count + 1])):
            return None
    return RateCurve(ends, hazards)


@lru_cache(32)
def _periods(maturity: datetime.date, coupon: float, year: int) -> Array:
    """From before that year on, a row for each period: the day before its first, its last, and that of its payment."""
    periods = StandardCDS(maturity, coupon, 0.0, date=datetime.date(year - 1, 12, 1)).periods()
    return np.array([[day.toordinal() for day in (p.first - DAY, p.last, p.paid)] for p in periods], dtype=float)


@inline
def _piece_at(curve: Pieces, time: float) -> tuple[float, float]:
    """The rate from `time` on, and when it ends."""
    breaks, rates = curve
    piece = 0
    while piece < breaks.size and breaks[piece] <= time:
        piece += 1
    return rates[piece], breaks[piece] if piece < breaks.size else math.inf


@inline
def _integral(curve: Pieces, start: float, end: float) -> float:
    total = 0.0
    while start < end:
        rate, until = _piece_at(curve, start)
        total, start = total + rate * (min(until, end) - start), until
    return total


@inline
def _means(x: float) -> tuple[float, float]:
    """Of exp(−x·u) and of u·exp(−x·u), for u from 0 to 1."""
    if abs(x) < 1e-3:
        return 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x / 120))), 1 / 2 - x * (1 / 3 - x * (1 / 8 - x / 30))
    fall = -math.expm1(-x)
    return fall / x, (fall / x - (1 - fall)) / x


@inline
def _price_gap(periods: Array, terms: tuple[float, float, float, float], discount: Pieces, hazard: Pieces) -> float:
    """A standard contract's price on the curves less its quoted one. `periods` are in days from today."""
    coupon, upfront, loss, to_settlement = terms
    gap, time, risky_discount = -upfront * to_settlement, 0.0, 1.0
    for period in range(len(periods)):
        before, last, paid = periods[period, 0], periods[period, 1], periods[period, 2]
        if last <= 0:
            continue
        if before <= 0:  # The seller hands back what has accrued.
            gap += coupon * -before / PREMIUM_DAYS * to_settlement
        end = last / DAYS_A_YEAR
        while time < end:
            (rate, rate_ends), (intensity, intensity_ends) = _piece_at(discount, time), _piece_at(hazard, time)
            until = min(end, rate_ends, intensity_ends)
            years = until - time
            level, ramp = _means((rate + intensity) * years)
            days_accrued = (time * DAYS_A_YEAR - before + 0.5) * level + years * DAYS_A_YEAR * ramp
            gap += risky_discount * intensity * years * (loss * level - coupon * days_accrued / PREMIUM_DAYS)
            time, risky_discount = until, risky_discount * math.exp(-(rate + intensity) * years)
        delay = math.exp(-_integral(discount, end, paid / DAYS_A_YEAR))
        gap -= coupon * (last - before) / PREMIUM_DAYS * risky_discount * delay
    return gap


@brief_kernel
def _fit_last_piece(periods: Array, terms: tuple[float, float, float, float], discount: Pieces, hazard: Pieces) -> bool:
    """Sets the last hazard rate, by secants from zero upwards. Returns whether that matches the quote."""
    breaks, hazards = hazard
    start = breaks[-1] if breaks.size else 0.0
    if periods[-1, 1] / DAYS_A_YEAR <= start or math.exp(-_integral(hazard, 0.0, start)) < _LEAST_SURVIVAL:
        return False
    hazards[-1], step, last_gap = 0.0, 1e-3, 0.0
    for count in range(_MOST_STEPS):
        gap = _price_gap(periods, terms, discount, hazard)
        if count:
            step *= gap / (last_gap - gap) if gap != last_gap else 0.0
        elif gap >= -PRICE_ROUNDING:
            return False
        hazards[-1], last_gap = hazards[-1] + step, gap
        if not 0 < hazards[-1] < MAX_HAZARD:
            return False
        if abs(step) < 1e-12 * hazards[-1] + 1e-15:
            return abs(gap) < 1e-10
    return False
