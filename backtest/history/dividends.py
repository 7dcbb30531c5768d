"""Cash dividends by ex-dividend date, and the signs that the prices hold them already."""

from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from backtest.history.findings import Finding
from backtest.history.reading import Remarks, dated_by_ex_date, is_ex_date
from backtest.history.series import Series
from backtest.readers import Source, Table
from backtest.readers.cells import name_key, words
from backtest.spec import blaming

KEY = "history.dividends"
_OTHER_DATE_KEYS = ("pay", "decl", "dclr", "announce", "record", "rcrd")


def read_dividends(source: Source, remarks: Remarks) -> Series:
    """Several on one date add up, unless `duplicates` says to keep one."""
    with blaming(KEY):
        source = dated_by_ex_date(source)
    with remarks.reading(KEY, source) as table:
        column = table.resolve(_amount_column(table))
        amounts = table.series(column) if source.duplicates else table.dated_values(column)
    amounts = amounts[amounts != 0]
    paid, dated_by = Series.of(KEY, amounts.groupby(level=0).sum()), str(table.date_column)
    for day in Series.of(KEY, amounts[amounts.reset_index().duplicated().to_numpy()]).days:
        text = f"equal amounts on {day} are added up. If one row repeats another, set `duplicates`."
        remarks.findings.append(Finding(KEY, "dividend", day, text))
    if paid.days and not is_ex_date(dated_by) and any(key in name_key(dated_by) for key in _OTHER_DATE_KEYS):
        text = (
            f"the rows, from {paid.days[0]} on, are dated by {dated_by!r}, but a share loses its dividend on the "
            "ex-dividend date. Set `date_column` to a column of those."
        )
        remarks.findings.append(Finding(KEY, "dividend", paid.days[0], text, is_general=True))
    remarks.findings += _without_amount(table, column)
    if paid.days and ({"yield", "yld"} & set(words(column)) or table.is_marked(column)):
        text = f"the column {column!r}, from {paid.days[0]} on, is taken for cash a share. Set `column` to one that is."
        remarks.findings.append(Finding(KEY, "level", paid.days[0], text, is_general=True))
    elif paid.days and {"cent", "cents"} & set(words(column)):
        text = f"the column {column!r}, from {paid.days[0]} on, is taken in the unit of the stock's prices."
        remedy = "Unless those are in cents too, divide it by 100."
        remarks.findings.append(Finding(KEY, "level", paid.days[0], f"{text} {remedy}", is_general=True))
    return paid


def _without_amount(table: Table, column: str) -> Iterator[Finding]:
    """In a list of dividends every row has one. In a file of daily prices most are blank."""
    blank = [stamp for stamp, cell in zip(table.stamps_beside(column), table.text(column), strict=True) if not cell]
    if 2 * len(blank) <= len(table):
        for day in (stamp.date() for stamp in blank if stamp):
            yield Finding(KEY, "dropped", day, f"the row of {day} has no amount, so nothing is paid. Fill it in.")


def _amount_column(table: Table) -> str | None:
    """In a file of prices and dividends, the one column that is named for them."""
    named = [name for name in table.value_columns if name_key(name) in ("dividend", "dividends", "divcash", "divamt")]
    return named[0] if len(named) == 1 and table.source.column is None else None


def against_prices(paid: Series, closes: Series) -> Iterator[Finding]:
    """On its ex-dividend date a share falls by about the dividend."""
    closes = closes.where(closes.values > 0)
    after = np.array([bisect_left(closes.days, day) for day in paid.days], dtype=int)
    inside = (after > 0) & (after < len(closes.days))
    paid, after = paid.where(inside), after[inside]
    moves = np.diff(closes.values) / closes.values[:-1]
    yields, falls = paid.values / closes.values[after - 1], -moves[after - 1]
    is_odd = (yields < 0) | ((yields > 0.15) & (falls < yields / 2))
    for index in np.flatnonzero(is_odd).tolist():
        day, price = paid.days[index], closes.values[after[index] - 1]
        text = f"{paid.values[index]:g} on {day} is no likely dividend on a share at {price:g}. Check it and its unit."
        yield Finding(KEY, "level", day, text)
    yields, falls, days = yields[~is_odd], falls[~is_odd], paid.where(~is_odd).days
    if not days or not (other_moves := np.delete(moves, after - 1)).size:
        return
    # The regression of the falls on the yields has a slope near one, and near zero in adjusted prices.
    slope, error = falls @ yields / (yields @ yields), np.sqrt(np.mean(other_moves**2) / (yields @ yields))
    if slope < 0.4 and 1 - slope > 3.5 * error:
        text = (
            f"the stock does not fall on the dividends' dates, from {days[0]} on. If its prices are adjusted, "
            "dividends count twice: use unadjusted ones. If not, check that these are ex-dividend dates."
        )
        yield Finding(KEY, "adjusted", days[0], text, is_general=True)
