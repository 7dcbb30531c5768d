"""The recorded CDS quotes, read day by day as `calibrate` reads one."""

import datetime
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from backtest.calibration.bootstrap import Miss
from backtest.calibration.quote import LARGEST_SPREAD, LARGEST_UPFRONT, QuotedSwap, maturity_name
from backtest.calibration.quote_table import USUAL_RECOVERY, QuoteTable, Reading
from backtest.errors import InputError
from backtest.history import checks
from backtest.history.findings import Finding, OutOfData
from backtest.history.history import CDSHistory, History
from backtest.history.reading import Remarks
from backtest.history.series import LONGEST_GAP, Series
from backtest.numerics.curves import RateCurve
from backtest.readers import Source
from backtest.readers.cells import listing, name_key, words
from backtest.readers.notes import Doubt
from backtest.spec import blaming

KEY = "history.cds"
# Columns that no one would take for a part of the curve.
_PLAINLY_OTHER = {"open", "high", "low", "close", "volume", "depth", "contributors", "count", "change", "dividends"}


class InForce(NamedTuple):
    """One day's swaps, by maturity."""

    swaps: tuple[QuotedSwap, ...]
    years: tuple[float, ...]
    are_stale: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class RecordedSwaps:
    terms: CDSHistory
    quotes: dict[QuotedSwap, Series]
    recoveries: Series
    """Those that the files state."""
    faults: dict[datetime.date, str]
    """The days whose rows cannot be read, and why. They stop only a replay that needs them."""
    _in_force: dict[datetime.date, InForce] = field(default_factory=dict)
    fits: dict[Hashable, tuple[RateCurve, Miss | None]] = field(default_factory=dict)
    """Both are kept, because rolling windows meet the same days again."""

    def in_force(self, day: datetime.date) -> InForce:
        if day not in self._in_force:
            self._in_force[day] = self._find_in_force(day)
        return self._in_force[day]

    def _find_in_force(self, day: datetime.date) -> InForce:
        known = {swap: series.last_day(day) for swap, series in self.quotes.items() if series.known_by(day)}
        years = {swap: swap.years_from(day, self.terms.frequency) for swap in known}
        known = {swap: quoted for swap, quoted in known.items() if years[swap] > 0 and not self._has_rolled(swap, day)}
        if not known:
            raise OutOfData(f"{KEY}.quotes: there is no quote in force on {day}.", "Start later, or add quotes.")
        # A name may go from spreads to upfronts, so each maturity takes its latest quote of any kind.
        latest = {years[swap]: quoted for swap, quoted in sorted(known.items(), key=lambda item: item[1])}
        newest = max(known.values())
        swaps = tuple(swap for swap in sorted(known, key=years.__getitem__) if known[swap] == latest[years[swap]])
        are_stale = tuple(newest - known[swap] > LONGEST_GAP for swap in swaps)
        return InForce(swaps, tuple(years[swap] for swap in swaps), are_stale)

    def _has_rolled(self, swap: QuotedSwap, day: datetime.date) -> bool:
        """In a file by maturity date, the contracts of the new roll take the place of those no longer quoted."""
        if not isinstance(swap.maturity, datetime.date):
            return False
        firsts = [series.days[0] for each, series in self.quotes.items() if isinstance(each.maturity, datetime.date)]
        return any(self.quotes[swap].last_day(day) < first <= day for first in firsts)

    def recovery_on(self, day: datetime.date) -> float:
        if self.terms.recovery is not None:
            return self.terms.recovery
        return self.recoveries.latest(day) if self.recoveries.known_by(day) else USUAL_RECOVERY


def read_swaps(cds: CDSHistory, history: History, remarks: Remarks) -> RecordedSwaps:
    quotes: dict[QuotedSwap, Series] = {}
    recoveries: dict[datetime.date, float] = {}
    faults: dict[datetime.date, str] = {}
    for index, source in enumerate(cds.quotes):
        key = f"{KEY}.quotes[{index}]"
        with blaming(key):
            table = QuoteTable(source, Reading(cds.kind, source.tenor, cds.coupon, cds.coupon_unit, True), True)
            for swap, (series, column) in _by_swap(table, cds, history.default, recoveries, faults, remarks).items():
                if swap in quotes:
                    raise InputError(f"tenor: {maturity_name(swap.maturity)} is quoted twice. Keep one.")
                quantity = checks.UPFRONT if swap.kind == "upfront" else checks.SPREAD
                remarks.findings += checks.review(series, quantity, table.table, column)
                quotes[swap] = _usable(series, swap, remarks)
                if cds.frequency is None and not swap.is_standard(history.start, None):
                    remarks.notes.append(f"{series.name} is no standard tenor: it pays in year fractions.")
        if left_out := [name for name in table.left_out() if not _is_plainly_other(name, source, history)]:
            note = f"Columns of numbers that are not in the curve: {listing(left_out)}. To fit one, give its `tenor`."
            table.table.notes.append(Doubt(note))
        remarks.pass_on_doubts(key, table.table)
    if cds.recovery is None and not recoveries:
        remarks.notes.append(f"{KEY}: no recovery is given, so it is the usual {USUAL_RECOVERY:g}. If not, give it.")
    days = sorted(recoveries)
    stated = Series(f"{KEY}.recovery", days, np.array([recoveries[day] for day in days]))
    remarks.findings += _out_of_line(quotes)
    if cds.recovery is None:
        remarks.findings += checks.review_values(stated, checks.RECOVERY, "recovery")
    return RecordedSwaps(cds, {swap: series for swap, series in quotes.items() if series.days}, stated, faults)


def _by_swap(
    table: QuoteTable,
    cds: CDSHistory,
    default: datetime.date | None,
    recoveries: dict[datetime.date, float],
    faults: dict[datetime.date, str],
    remarks: Remarks,
) -> dict[QuotedSwap, tuple[Series, str]]:
    """Each swap's quotes before the default, and their column. Adds to the last three arguments."""
    found: dict[QuotedSwap, dict[datetime.date, float]] = defaultdict(dict)
    columns, errors = {}, {}
    for day in table.days():
        if default and day >= default:
            break
        try:
            entries = table.on(day)
            stated = table.stated_recoveries(entries) if cds.recovery is not None else [table.one_recovery(entries)]
        except InputError as error:
            errors[day] = str(error)
            continue
        differs = stated and stated[0] is not None and recoveries.setdefault(day, stated[0]) != stated[0]
        if differs and cds.recovery is None:
            errors[day] = f"the files give two recoveries for {day}. Set {KEY}.recovery."
        for entry in entries:
            swap = entry.swap
            found[swap][day], columns[swap] = entry.value, entry.column
            if entry.is_lopsided:
                text = f"the bid on {day} is under a fifth of the ask; the middle is used. If one is wrong, blank it."
                remarks.findings.append(Finding(_name(swap), "odd-value", day, text))
    if errors and not found:
        raise InputError(next(iter(errors.values())))
    faults.update(errors)
    return {
        swap: (
            Series(_name(swap), list(quotes), np.array([*quotes.values()])),
            columns[swap],
        )
        for swap, quotes in found.items()
    }


def _name(swap: QuotedSwap) -> str:
    return f"{KEY} {maturity_name(swap.maturity)}"


def _out_of_line(quotes: dict[QuotedSwap, Series]) -> Iterator[Finding]:
    """The tenors of a curve are read in one unit, so one in another stands far from its neighbour."""
    spreads = [
        (swap.maturity, s) for swap, s in quotes.items() if swap.kind != "upfront" and isinstance(swap.maturity, float)
    ]
    for (_, shorter), (_, longer) in pairwise(sorted(spreads, key=lambda pair: pair[0])):
        both = set(shorter.days) & set(longer.days)
        shorter, longer = (each.where(np.array([day in both for day in each.days], bool)) for each in (shorter, longer))
        days, ratio = shorter.days, float(np.median(longer.values / shorter.values)) if both else 1.0
        if not 1 / 30 < ratio < 30:
            text = f"from {days[0]} on, it is typically {ratio:.3g} times {shorter.name}. Put all tenors in one unit."
            yield Finding(longer.name, "level", days[0], text, is_general=True)


def _usable(series: Series, swap: QuotedSwap, remarks: Remarks) -> Series:
    is_upfront = swap.kind == "upfront"
    too_large = series.where(abs(series.values) > (LARGEST_UPFRONT if is_upfront else LARGEST_SPREAD))
    if len(too_large.days) > len(series.days) / 2:
        value = f"{100 * too_large.values[0]:,.6g}%"
        raise InputError(f"the {maturity_name(swap.maturity)} quote on {too_large.days[0]} is {value}. Check `unit`.")
    for day, value in zip(too_large.days, too_large.values, strict=True):
        text = f"{100 * value:,.6g}% on {day} is no possible quote, and is taken as missing. Mend it in the file."
        remarks.findings.append(Finding(series.name, "dropped", day, text))
    series = series.where(abs(series.values) <= (LARGEST_UPFRONT if is_upfront else LARGEST_SPREAD))
    return series if is_upfront else positive(series, remarks)


def positive(series: Series, remarks: Remarks) -> Series:
    """A spread or a bond price of zero is a vendor's mark for none."""
    for first, end in checks.runs(series.values <= 0):
        day, until = series.days[first], series.days[end - 1]
        span = f"on {day}" if day == until else f"from {day} to {until}"
        text = f"quotes of zero or less, {span}, are taken as missing. If they mark a default, give history.default."
        remarks.findings.append(Finding(series.name, "dropped", day, text, until))
    return series.where(series.values > 0)


def _is_plainly_other(column: str, source: Source, history: History) -> bool:
    """Or is read from the same file for another purpose."""
    others = [history.stock, history.rate, history.volatility, history.dividends, history.splits, history.lending_fee]
    others += [*history.prices.values(), *(history.cds.quotes if history.cds else ())]
    used = [other.column for other in others if isinstance(other, Source) and _same_file(other, source)]
    return bool(_PLAINLY_OTHER & set(words(column))) or name_key(column) in (name_key(name) for name in used if name)


def _same_file(one: Source, other: Source) -> bool:
    return one.file is other.file or (not hasattr(one.file, "iloc") and str(one.file) == str(other.file))
