"""A bond's recorded prices, at which it is traded and marked."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

from backtest.calibration import quote_terms
from backtest.contracts.bond import Bond, DatedBond, accrued_interest
from backtest.contracts.contract import day_at, years_between
from backtest.contracts.coupon_dates import DayCount
from backtest.contracts.rights import has_rights
from backtest.errors import InputError
from backtest.history import checks
from backtest.history.findings import Finding, OutOfData
from backtest.history.history import BondPrices
from backtest.history.reading import Remarks
from backtest.history.series import Series
from backtest.history.swaps import positive


@dataclass(frozen=True, eq=False)
class RecordedBond:
    source: BondPrices
    prices: Series
    """As shares of the face value."""
    day_count: DayCount | None
    """The file's own."""


def read_bond(key: str, source: BondPrices, default: datetime.date | None, remarks: Remarks) -> RecordedBond:
    with remarks.reading(key, source) as table:
        column = table.resolve()
        quoted = Series.of(key, table.series(column)).before(default)
        is_share = source.unit in ("percent", "bp") or table.is_marked(column)
        if source.clean is not None:
            quote_terms.doubt_clean(table, column, source.clean, "`clean`")
        day_counts = set(quote_terms.day_counts_in(table, list(range(len(table)))).values())
        if len(day_counts) > 1:
            raise InputError(f"{table.name} gives several day counts. Choose one bond's rows with `where`.")
    remarks.findings += checks.review(quoted, checks.BOND, table, column)
    prices = Series(key, quoted.days, quoted.values if is_share else quoted.values / source.per)
    return RecordedBond(source, positive(prices, remarks), next(iter(day_counts), None))


class BondMarks:
    def __init__(self, recorded: RecordedBond, given: Bond, written: Bond, start: datetime.date) -> None:
        self.prices, self.is_clean, self.start = recorded.prices, recorded.source.clean, start
        key, self.written = self.prices.name, written
        if given.coupon and self.is_clean is None:
            raise InputError(f"{key}.clean: is missing. Say whether the quotes leave out accrued interest.")
        if not self.prices.known_by(start):
            raise OutOfData(f"{key}: there is no positive price on or before the start.", "Start later.")
        # Interest accrues between the dates on which the written bond pays.
        self.bond = given if isinstance(written, DatedBond) else written
        self.notes = []
        if recorded.day_count and given.coupon and given.day_count != recorded.day_count:
            if given.day_count or self.bond is written:
                used = given.day_count or "even accrual, as its maturity is in years"
                self.notes.append(f"{key}: the file's day count is {recorded.day_count}, but the bond's is {used}.")
            else:
                self.bond = given.but(day_count=recorded.day_count)

    def price(self, time: float) -> float:
        """With accrued interest. A stale dirty quote is carried forward clean, so that it drops at a coupon."""
        day = day_at(self.start, time)
        clean = self.prices.latest(day)
        if not self.is_clean:
            clean -= accrued_interest(self.bond, years_between(self.start, self.prices.last_day(day)), self.start)
        return self.bond.face * (clean + accrued_interest(self.bond, time, self.start))

    def odd_level(self, model_price: float | None) -> Iterator[Finding]:
        """Judged at the start alone: a later fall may be a crash, and a change of unit is found apart."""
        price, face = self.price(0.0), self.bond.face
        promised = face + sum(p.amount for p in self.written.but(recovery=0.0).legs()[0].payments[:-1])
        if has_rights(self.written):  # Its shares may be worth far more.
            promised = max(promised, model_price or 0.0)
        if price > 1.5 * promised:
            doubt = f"more than the {100 * promised / face:.4g}% that it promises. Check `per`"
        elif model_price is not None and price < 0.3 * model_price:
            doubt = f"where the model gives {100 * model_price / face:.4g}%. Check `per`, and that `column` is no yield"
        else:
            return
        day = self.prices.last_day(self.start)
        text = f"the quote of {day} prices the bond at {100 * price / face:.4g}% of its face value, {doubt}."
        yield Finding(self.prices.name, "level", day, text)
