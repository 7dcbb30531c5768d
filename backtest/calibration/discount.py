"""The discount curve, from zero rates, discount factors or par yields."""

import datetime
import math
from bisect import bisect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from backtest.calibration import curve_tables
from backtest.calibration.implied_hazard import in_percent, tenor_name
from backtest.calibration.rate_columns import Kind, is_bill
from backtest.calibration.rate_points import CurveTable, Point
from backtest.contracts.contract import Date
from backtest.contracts.legs import schedule
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.readers import Source, Table
from backtest.readers.cells import listing
from backtest.readers.source import option
from backtest.spec import Rate, Whole, Years, spec

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


Compounding = Annotated[Whole, Field(ge=0, le=12)]


class RateQuote(NamedTuple):
    years: float
    value: float
    is_bill: bool


@dataclass(frozen=True, eq=False)
class DiscountFit:
    """A discount curve, beside the quotes it was built from."""

    curve: RateCurve
    errors: "pd.DataFrame"
    """For each quote: `maturity`, `quoted`, `fitted` and `error`, as decimals."""
    notes: tuple[str, ...]
    """What was inferred about the file."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Zero and forward rates against time."""
        import matplotlib.pyplot as plt

        ax = ax or plt.subplots(layout="constrained")[1]
        ends = self.errors["maturity"].to_numpy()
        times = np.union1d(ends, np.linspace(ends[0], ends[-1], 200))
        ax.stairs(100 * self.curve.rates, np.append(0.0, ends), baseline=None, color="0.6", label="forward")
        ax.plot(times, 100 * self.curve.integral(times) / times, label="zero")
        ax.set(xlabel="Years", ylabel="Interest rate (% a year, continuous)")
        ax.legend()
        return ax


@spec
class RateFile(Source):
    """A discount curve in a file, with a row for each maturity or a column for each tenor.

    Example:

        bt.Market(rate=RateFile("treasury.csv", kind="par", date="2024-05-03"))
    """

    _: KW_ONLY
    kind: Kind | None = None
    """The values are `zero` rates, `discount` factors or `par` yields. By default, as the header says."""
    date: Date | None = None
    """The day of the curve: the row to read, and the day from which maturity dates count."""
    compounding: Compounding | None = None
    """Times a year: for zero rates [0, continuous], or the coupons of par yields [2]."""

    def curve(self) -> RateCurve:
        """Forward rates are constant between maturities, and beyond the last."""
        return self.fit().curve

    def fit(self) -> DiscountFit:
        """The curve with its repricing errors."""
        import pandas as pd

        table = curve_tables.open_table(self)
        layout, points, day = self._points(table)
        if blank := [point for point in points if np.isnan(point.value)]:
            table.notes.append(f"Maturities without a rate were left out: {len(blank):,}, {layout.places(blank)}.")
        if not (by_time := layout.by_time([point for point in points if not np.isnan(point.value)], day)):
            raise InputError(f"{table.name} has no rates for that day. Check {option('date')}.")
        frequency = layout.frequency(self.compounding)
        if bills := [point.column for point in by_time.values() if is_bill(point.column)]:
            table.notes.append(f"Bill rates are read as discounts on a year of 360 days: {listing(bills)}.")
        quotes = [RateQuote(years, point.value, is_bill(point.column)) for years, point in by_time.items()]
        curve = bootstrap_rates(quotes, layout.kind, frequency, table.name)
        fitted = [_implied(curve, quote, layout.kind, frequency) for quote in quotes]
        errors = pd.DataFrame({"maturity": list(by_time), "quoted": [each.value for each in quotes], "fitted": fitted})
        return DiscountFit(
            curve, errors.assign(error=errors["fitted"] - errors["quoted"]), curve_tables.notes_on(table)
        )

    def _points(self, table: Table) -> tuple[CurveTable, list[Point], datetime.date | None]:
        column = curve_tables.maturity_column(table, prefer_dates=self.date is not None)
        if column is None and (layout := CurveTable.by_date_alone(table, self.kind, self.unit)):
            return layout, layout.points(range(len(table)), next(iter(layout.columns))), self.date
        rows, day = curve_tables.rows_on(table, self.date)
        layout, points = CurveTable.of(table, column, self.kind, self.unit), []
        for name in layout.columns:
            days = layout.days(name) if table.date_column else []
            points += layout.points([row for row, own in enumerate(days) if own == day] if any(days) else rows, name)
        return layout, sorted(points, key=lambda point: point.row), day


def _implied(curve: RateCurve, quote: RateQuote, kind: Kind, frequency: int) -> float:
    """The quote that a curve gives. A par yield within one coupon period is simple interest, as on a bill."""
    if quote.is_bill or kind != "par":
        return _quote_of(float(curve.integral(quote.years)), quote, kind, frequency)
    dates = np.array(schedule(quote.years, frequency))
    factors = curve.factor(0.0, dates)
    return float((1 - factors[-1]) / (np.diff(dates, prepend=0.0) @ factors))


def _quote_of(integral: float, quote: RateQuote, kind: Kind, frequency: int) -> float:
    """For a single payment, from the integral of the forward rate up to it."""
    if quote.is_bill:
        return -math.expm1(-integral) / (quote.years * 365 / 360)
    if kind == "discount":
        return math.exp(-integral)
    zero = integral / quote.years
    return frequency * math.expm1(zero / frequency) if frequency else zero


def _gap(before: RateCurve, start: float, quote: RateQuote, kind: Kind, frequency: int) -> Callable[[float], float]:
    """By how much a forward rate from `start` on misses a quote. What lies before is worked out once."""
    known, span = float(before.integral(start)), quote.years - start
    if quote.is_bill or kind != "par":
        return lambda forward: _quote_of(known + forward * span, quote, kind, frequency) - quote.value
    dates = [0.0, *schedule(quote.years, frequency)]
    paid = bisect(dates, start)
    periods = [later - earlier for earlier, later in pairwise(dates)]
    annuity = float(before.factor(0.0, np.array(dates[1:paid])) @ periods[: paid - 1]) if paid > 1 else 0.0
    coming = list(zip(dates[paid:], periods[paid - 1 :], strict=True))

    def gap(forward: float) -> float:
        rest = sum(period * math.exp(-known - forward * (date - start)) for date, period in coming)
        return -math.expm1(-known - forward * span) / (annuity + rest) - quote.value

    return gap


def bootstrap_rates(quotes: Sequence[RateQuote], kind: Kind, frequency: int, name: str) -> RateCurve:
    """The curve that gives back quotes of increasing maturity. `name` says where they come from."""
    from scipy.optimize import brentq

    curve, ends, forwards = RateCurve.flat(0.0), [0.0], []
    for quote in quotes:
        gap = _gap(curve, ends[-1], quote, kind, frequency)
        if gap(-1.0) * gap(1.0) > 0:
            raise InputError(
                f"{name}: the {tenor_name(quote.years)} value, {in_percent(quote.value)}, needs a forward rate beyond "
                f"100% either way. Check it, and {option('unit')}."
            )
        ends.append(quote.years)
        forwards.append(brentq(gap, -1.0, 1.0, xtol=1e-16))
        curve = RateCurve(ends[1:], forwards)
    return curve


RateLike = float | Sequence[Sequence[float]] | RateCurve | RateFile


@spec
class _Given:
    rate: Rate | Annotated[tuple[tuple[Years, Rate], ...], Field(min_length=1)]
    """The interest rate, continuously compounded (0.05 is 5%), or (time, zero rate) pairs."""


def discount_curve(rate: RateLike) -> RateCurve:
    """The curve of a flat rate, of (time, zero rate) pairs, or of a `RateFile`."""
    if isinstance(rate, RateCurve):
        return rate
    if isinstance(rate, RateFile):
        return rate.curve()
    plain: Any = rate.tolist() if isinstance(rate, np.ndarray | np.generic) else rate
    given = _Given(plain).rate
    if not isinstance(given, tuple):
        return RateCurve.flat(given)
    if len(dict(given)) < len(given):
        raise InputError("rate: a time appears twice. Give one zero rate for each.")
    return RateCurve.from_zero_rates(sorted(given))
