"""The checks that depend on a replay's dates: what the data must cover, and which findings concern it."""

import datetime
from collections.abc import Iterator

from backtest.errors import InputError
from backtest.history import checks
from backtest.history.chain import Chain
from backtest.history.curves import DailyCurves
from backtest.history.findings import Finding, OutOfData
from backtest.history.history import History, TrailingWindow
from backtest.history.recording import VOLATILITIES, Recording, days_of
from backtest.history.series import LONGEST_GAP, Series, between, in_force
from backtest.history.stock import RecordedStock
from backtest.history.swaps import RecordedSwaps

_FURTHEST_UNDERLYING = 0.02
_THINNING_OUT = datetime.timedelta(days=45)
"""Rates, and quotes before a default, may end so much earlier than they are needed."""


def require_sound(history: History, recording: Recording, last: datetime.date) -> None:
    """Refuse data that no replay from the start to `last` can use."""
    start, closes = history.start, recording.stock.closes if recording.stock else None
    for series in (closes, recording.rate and recording.rate.quoted, recording.volatility, recording.lending_fee):
        if series and not series.known_by(start):
            first = f"The first is on {series.days[0]}." if series.days else "There are too few rows."
            raise OutOfData(f"{series.name}: has no value on or before {start}. {first}", "Start later.")
    if closes:
        used = closes.in_force(start, last)
        for day, price in zip(used.days, used.values.tolist(), strict=True):
            if price < 0 or (price == 0 and (history.default is None or day < history.default)):
                raise InputError(
                    f"history.stock: the price on {day} is {price:g}. If the firm had failed, give history.default; "
                    "if this marks a missing value, give `missing`."
                )
    if recording.volatility:
        _require_within(recording.volatility.in_force(start, last), *VOLATILITIES)
    if recording.rate:
        _require_within(recording.rate.quoted.in_force(start, last), -1, 1)
    if recording.lending_fee:
        _require_within(recording.lending_fee.in_force(start, last), 0, 10)
    if recording.swaps:
        opening = in_force(recording.swap_days, start, start)
        if faulty := [day for day in recording.swaps.faults if min(opening, default=day) <= day <= last]:
            raise InputError(f"history.cds.quotes: {recording.swaps.faults[min(faulty)]}")
        if not opening:
            raise OutOfData(f"history.cds.quotes: there is no quote on or before the start, {start}.", "Start later.")


def _require_within(series: Series, low: float, high: float) -> None:
    if (outside := series.where((series.values < low) | (series.values > high))).days:
        raise InputError(
            f"{series.name}: is {outside.values[0]:g} on {outside.days[0]}, outside {low:g} to {high:g}. "
            'If the file is in percent, give unit = "percent"; if only this value is wrong, mend it.'
        )


class Review:
    """Of the data from the start to `last`."""

    def __init__(self, history: History, recording: Recording, last: datetime.date) -> None:
        require_sound(history, recording, last)
        self.history, self.recording, self.start, self.last = history, recording, history.start, last
        self.default = history.default if history.default and history.default <= last else None
        self.alive_until = self.default or last
        self.findings: list[Finding] = []
        self.notes: list[str] = []
        self.quoted_days: set[datetime.date] = set()
        """The days after the start on which something that is traded has a quote."""
        self._used_from: dict[str, datetime.date] = {}
        if history.default and not self.default:
            text = f"{history.default} is after the horizon, so nothing defaults."
            self.findings.append(Finding("history.default", "late-default", history.default, text))
        for name, day in (history.write_down or {}).items():
            if day > last:
                text = f"{day} is after the horizon, so {name} is not written down."
                self.findings.append(Finding("history.write_down", "late-default", day, text))

    def stock(self, stock: RecordedStock, payoff_days: set[datetime.date], pays_yield: bool) -> None:
        closes = stock.closes
        if self.default and closes.days[-1] < self.default:
            raise InputError(
                f"history.stock: it ends on {closes.days[-1]}, before the default. Add the first close after it, "
                "or give history.stock_after_default."
            )
        self._uses(closes)
        if isinstance(trailing := self.history.volatility, TrailingWindow):
            self._used_from[closes.name] = closes.days[max(closes.known_by(self.start) - trailing.window - 1, 0)]
        self.quoted_days.update(between(closes.days, self.start, self.last))
        # A defaulted stock may never trade again.
        _require_cover(closes.name, closes.days[-1], self.alive_until, LONGEST_GAP)
        self.findings += checks.gaps(closes.name, in_force(closes.days, self.start, self.alive_until), self.alive_until)
        for day in sorted(day for day in payoff_days if day <= self.last):
            self.findings += stock.stale_close(day, self.default)
        if self.last not in payoff_days:
            self._stale_at_horizon(closes.name, closes.days[-1])
        paid = between(stock.dividends.days, self.start, self.last) if stock.dividends else []
        if stock.adjusted_column and (paid or (pays_yield and stock.dividends is None)):
            key, day = ("history.dividends", paid[0]) if paid else ("market.stock.dividend_yield", self.start)
            text = (
                f"{stock.adjusted_column!r} holds adjusted prices, so from {day} on dividends count twice. "
                f"Use unadjusted prices, or remove {key}."
            )
            self.findings.append(Finding(closes.name, "adjusted", day, text))

    def rate(self, rates: Series) -> None:
        self._uses(rates)
        _require_cover(rates.name, rates.days[-1], self.last, _THINNING_OUT)

    def volatility(self, volatilities: Series) -> None:
        self._uses(volatilities)
        days = in_force(volatilities.days, self.start, self.alive_until)
        if not isinstance(self.history.volatility, TrailingWindow):
            self.findings += checks.gaps(volatilities.name, days, self.alive_until)

    def bond(self, prices: Series, ends: datetime.date) -> None:
        """`ends` is the day on which it matures or is written down."""
        self._uses(prices)
        self._credit_quotes(prices.name, prices.days, prices.days[-1], min(self.alive_until, ends))

    def safe_bond(self, prices: Series, matures: datetime.date) -> None:
        """It trades on after a default."""
        self._uses(prices)
        until = min(self.last, matures)
        _require_cover(prices.name, prices.days[-1], until, LONGEST_GAP)
        self._credit_quotes(prices.name, prices.days, prices.days[-1], until)

    def chain(self, chain: Chain, stock: RecordedStock, needed_until: datetime.date) -> None:
        """Implied volatilities are only as good as the stock's price, which must be the one that the options are on."""
        if needed_until > self.start:
            allowed = _THINNING_OUT if self.default else LONGEST_GAP
            _require_cover("history.options", chain.days[-1], min(self.alive_until, needed_until), allowed)
        for day in in_force(chain.days, self.start, self.alive_until):
            if (stated := chain.underlying(day)) and stock.as_quoted.known_by(day):
                close = stock.closes.latest(day) / stock.shares_on(day)
                if abs(close / stated - 1) > _FURTHEST_UNDERLYING:
                    text = (
                        f"on {day} the chain has its underlying at {stated:.6g}, and history.stock at {close:.6g}. "
                        "Use unadjusted prices of the same underlying."
                    )
                    self.findings.append(Finding("history.options", "level", day, text, is_general=True))
                    return

    def swaps(self, curves: DailyCurves) -> None:
        days = [self.start, *between(self.recording.swap_days, self.start, self.alive_until)]
        selections = {day: curves.select(day) for day in days}
        self.findings += curves.stale_tenors(selections)
        chosen = {swap for selection in selections.values() for swap in selection.used}
        used = [series for swap, series in curves.swaps.quotes.items() if swap in chosen]
        for series in used:
            self._uses(series)
        quoted = days_of(series.in_force(self.start, self.alive_until) for series in used)
        self._credit_quotes("history.cds", quoted, self.recording.swap_days[-1], self.alive_until)
        longest = selections[self.start].used[-1]
        if longest.years_from(self.start, curves.frequency) + 0.5 < curves.years_needed(self.start):
            self.notes.append(f"{curves.swaps.quotes[longest].name} is the last tenor. The hazard is flat beyond it.")
        self._other_recovery(curves.swaps)

    def all_findings(self) -> list[Finding]:
        """With those that were made on reading the files, as far as they concern what was reviewed."""
        return sorted([*self._recorded(), *self.findings], key=lambda finding: finding.day)

    def _recorded(self) -> Iterator[Finding]:
        swaps = self.recording.swaps.quotes.values() if self.recording.swaps else ()
        unused = {series.name for series in swaps} - set(self._used_from)
        for finding in self.recording.remarks.findings:
            first = self._used_from.get(finding.series, self.start)
            if finding.series not in unused and finding.concerns(first, self.last):
                yield finding

    def _uses(self, series: Series) -> None:
        self._used_from[series.name] = min(in_force(series.days, self.start, self.start), default=self.start)

    def _credit_quotes(self, name: str, days: list[datetime.date], ends: datetime.date, until: datetime.date) -> None:
        _require_cover(name, ends, until, _THINNING_OUT if self.default else LONGEST_GAP)
        self.quoted_days.update(between(days, self.start, self.last))
        self.findings += checks.gaps(name, in_force(days, self.start, until), until)
        if until == self.last:
            self._stale_at_horizon(name, ends)

    def _stale_at_horizon(self, name: str, ends: datetime.date) -> None:
        if not self.default and checks.misses_a_weekday(ends, self.last):
            text = f"it ends on {ends}, so the marks of {self.last} are stale. Give an earlier end, or a longer file."
            self.findings.append(Finding(name, "stale-close", ends, text, self.last))

    def _other_recovery(self, swaps: RecordedSwaps) -> None:
        given, stated = swaps.terms.recovery, swaps.recoveries
        if given is not None and (abs(stated.in_force(self.start, self.alive_until).values - given) > 0.005).any():
            self.notes.append(
                f"history.cds: the recovery is {given:g} as asked, not the file's, which lies from "
                f"{stated.values.min():g} to {stated.values.max():g}. Leave it out to use the file's."
            )


def _require_cover(name: str, ends: datetime.date, until: datetime.date, allowed: datetime.timedelta) -> None:
    if until - ends > allowed:
        raise OutOfData(
            f"{name}: it ends on {ends}, too long before {until}.", "Give an earlier history.end, or a longer file."
        )
