"""Recorded interest rates: one short rate, or a whole curve on each day."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise

import numpy as np

from backtest.calibration import curve_tables
from backtest.calibration.discount import Compounding, RateQuote, bootstrap_rates
from backtest.calibration.implied_hazard import tenor_name
from backtest.calibration.issuers import IssuerLabels
from backtest.calibration.rate_columns import Kind, is_bill, tenor_of
from backtest.calibration.rate_points import CurveTable, Point
from backtest.errors import InputError
from backtest.history import checks
from backtest.history.findings import Finding, OutOfData
from backtest.history.reading import Remarks
from backtest.history.series import LONGEST_GAP, Series
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.readers import Source, Table
from backtest.spec import blaming, spec

KEY = "history.rate"
_SHORT_RATE = replace(checks.RATE, other_words=checks.RATE.other_words | {"cds", "spread", "upfront"})


@spec
class RateHistory(Source):
    """Interest rates by date. Several tenors on a date make that day's curve, read as `market.rate` reads a file.
    One series, or one `column`, is each day's flat, continuous rate, unless `kind` or `compounding` is given."""

    _: KW_ONLY
    kind: Kind | None = None
    """The values are `zero` rates, `discount` factors or `par` yields. By default, as the headers say."""
    compounding: Compounding | None = None
    """Times a year: for zero rates [0, continuous], or the coupons of par yields [2]."""


@dataclass(frozen=True, eq=False)
class RecordedRates:
    """A single series, whose quote on each day is a flat curve."""

    quoted: Series
    """A rate for each quoted day: of several tenors, the shortest that day."""

    def curve_on(self, day: datetime.date) -> RateCurve:
        """The curve of the last quotes up to `day`, counted from `day`."""
        if not (count := self.quoted.known_by(day)):
            first = self.quoted.days[0]
            raise OutOfData(f"{KEY}: has no value on or before {day}. The first is on {first}.", "Start later.")
        return self._curve(count - 1)

    def _curve(self, index: int) -> RateCurve:
        return RateCurve.flat(float(self.quoted.values[index]))


@dataclass(frozen=True, eq=False)
class RecordedCurves(RecordedRates):
    """Several tenors a day. A day's curve rests on that day's quotes alone."""

    kind: Kind
    frequency: int
    quotes: Array
    """A row for each `RateQuote`, day after day. One array travels quickly to other processes."""
    starts: list[int]
    """The first row of each day, and the row after the last."""
    _fitted: dict[int, RateCurve] = field(default_factory=dict)

    def _curve(self, index: int) -> RateCurve:
        if index not in self._fitted:
            rows = self.quotes[self.starts[index] : self.starts[index + 1]].tolist()
            quotes = [RateQuote(years, value, bool(bill)) for years, value, bill in rows]
            with blaming(KEY):
                place = f"On {self.quoted.days[index]}"
                self._fitted[index] = bootstrap_rates(quotes, self.kind, self.frequency, place)
        return self._fitted[index]


def read_rates(source: Source, remarks: Remarks) -> RecordedRates:
    kind, compounding = (source.kind, source.compounding) if isinstance(source, RateHistory) else (None, None)
    with blaming(KEY):
        table = curve_tables.open_table(source)
        if kind or compounding is not None or (source.column is None and _has_several_tenors(table)):
            if table.date_column is None:
                raise InputError(
                    f"{table.name} has no column of dates. Set `date_column`, or give one curve as market.rate."
                )
            maturities = curve_tables.maturity_column(table, prefer_dates=True)
            return _read_curves(CurveTable.of(table, maturities, kind, source.unit), compounding, remarks)
    with remarks.reading(KEY, source) as table:
        series = Series.of(KEY, table.series(kind="rate"))
    remarks.findings += checks.review(series, _SHORT_RATE, table, table.resolve())
    return RecordedRates(series)


def _has_several_tenors(table: Table) -> bool:
    if table.date_column is None:
        return False
    if (column := curve_tables.maturity_column(table, prefer_dates=True)) is None:
        return sum(tenor_of(name) is not None for name in table.value_columns) > 1
    days = curve_tables.days_in(table, table.date_column)
    pairs = {(day, tenor) for day, tenor in zip(days, table.text(column), strict=True) if day and tenor}
    return len(pairs) > len({day for day, _ in pairs})


def _read_curves(layout: CurveTable, compounding: int | None, remarks: Remarks) -> RecordedCurves:
    table, frequency = layout.table, layout.frequency(compounding)
    by_day = _points_by_day(layout)
    IssuerLabels(table).require_one_series(
        list({(day, point.row) for day, points in by_day.items() for point in points}), of_instrument=False
    )
    curves = {day: curve for day, points in by_day.items() if (curve := layout.by_time(points, day))}
    if not curves:
        raise InputError(f"{table.name} has no rates. Fill some in, or check `where`.")
    remarks.pass_on_doubts(KEY, table)

    bills = set(filter(is_bill, layout.columns))

    def as_rate(years: float, point: Point) -> float:
        is_factor = layout.kind == "discount" and point.column not in bills
        return -math.log(point.value) / years if is_factor else point.value

    tenors: dict[float, dict[datetime.date, float]] = {}
    for day, curve in curves.items():
        for years, point in curve.items():
            if not isinstance(point.maturity, datetime.date):
                tenors.setdefault(years, {})[day] = as_rate(years, point)
    quoted = Series(KEY, list(curves), np.array([as_rate(*next(iter(curve.items()))) for curve in curves.values()]))
    remarks.findings += _review(quoted, tenors, table)
    quotes = [(years, each.value, each.column in bills) for curve in curves.values() for years, each in curve.items()]
    starts = np.cumsum([0, *map(len, curves.values())]).tolist()
    return RecordedCurves(quoted, layout.kind, frequency, np.array(quotes), starts)


def _points_by_day(layout: CurveTable) -> dict[datetime.date, list[Point]]:
    """Oldest first, and without the blank ones."""
    by_day: dict[datetime.date, list[Point]] = {}
    for name in layout.columns:
        days = layout.days(name)
        for point in layout.points(range(len(days)), name):
            if math.isnan(point.value):
                continue
            if (day := days[point.row]) is None:
                raise curve_tables.row_error(layout.table, point.row, "a rate has no date. Add one, or remove the row.")
            by_day.setdefault(day, []).append(point)
    return {day: sorted(by_day[day], key=lambda point: point.row) for day in sorted(by_day)}


def _review(quoted: Series, tenors: dict[float, dict[datetime.date, float]], table: Table) -> Iterator[Finding]:
    """The dates are judged once, and the values tenor by tenor. Quotes by maturity date have no tenor to follow."""
    of_shortest = checks.review(quoted, checks.RATE, table, "")
    yield from (finding for finding in of_shortest if finding.kind == "early-dates" or not tenors)
    for earlier, later in pairwise(quoted.days):
        if later - earlier > LONGEST_GAP:
            # The day that ends a gap is quoted, so the gap does not concern a replay that starts then.
            yield from (replace(gap, until=later - datetime.timedelta(1)) for gap in checks.gaps(KEY, [earlier], later))
    for years, rates in sorted(tenors.items()):
        series = Series(KEY, list(rates), np.array(list(rates.values())))
        for finding in (*checks.review_values(series, checks.RATE, ""), *_missing(series, quoted.days)):
            yield replace(finding, text=f"at {tenor_name(years)}, {finding.text}")


def _missing(tenor: Series, days: list[datetime.date]) -> Iterator[Finding]:
    """The stretches in which others are quoted and this tenor is not, once it has begun."""
    own = set(tenor.days)
    for first, after in checks.runs(np.array([day > tenor.days[0] and day not in own for day in days])):
        since, until = days[first], days[after - 1]
        span = f"on {since}" if since == until else f"from {since} to {until}"
        text = f"there is no quote {span}, so the curve is fitted without this tenor. Add its quotes if you have them."
        yield Finding(KEY, "stale-tenor", since, text, until)
