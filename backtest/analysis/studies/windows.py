"""A replay's trade, started on another day."""

import datetime
from bisect import bisect_left
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.accounting.marks import CLAIM
from backtest.contracts.book import Book
from backtest.contracts.contract import DAYS_A_YEAR, Contract, years_between
from backtest.contracts.imm_dates import standard_maturity
from backtest.contracts.option import Option
from backtest.contracts.standard_cds import StandardCDS
from backtest.errors import InputError
from backtest.history.history import BondPrices, History, SpreadColumn
from backtest.history.record import Record
from backtest.history.series import Series
from backtest.readers import Source
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario

_LOOK_BACK = 45 / DAYS_A_YEAR
"""More than a replay searches for its first curve."""
_ROLL = 200 / DAYS_A_YEAR
"""More than a standard CDS's time to maturity varies with the trade date."""
_LONGEST_WAIT = 6


class Windows:
    """Reading files takes far longer than a replay, so each window gets its stretch of one reading."""

    def __init__(self, plan: Plan) -> None:
        assert plan.record is not None
        self.plan, self.history = plan, plan.record.history
        # The plan keeps only the tenors that its own start needs.
        self.record = Record(self.history, plan.scenario.market, np.inf)
        self.notes = [note for note in plan.notes if note not in plan.record.notes] + self.record.notes
        self.contracts = {**plan.scenario.instruments, CLAIM: plan.scenario.claim}
        for name, contract in self.contracts.items():
            self._require_strike(name if name == CLAIM else f"instruments.{name}", contract)
        record = self.record
        credit = [series.times for series in (*record.spreads.values(), *record.prices.values())]
        quoted = [
            np.unique(np.concatenate(times)) for times in (record.stock and [record.stock.times], credit) if times
        ]
        self.quoted_days = [record.day(time) for time in quoted[0]]
        self.last_day = record.day(min(times[-1] for times in quoted))
        may_lengthen = any(isinstance(part, StandardCDS) for part in _parts(plan.scenario.claim))
        self.length = plan.horizon + _ROLL * may_lengthen

    def _require_strike(self, key: str, contract: Contract) -> None:
        for part in _parts(contract):
            if not isinstance(part, Option) and any(legs.uses_stock for legs in part.written(self.plan.context).legs()):
                raise InputError(
                    f"{key}: it depends on the stock, and has no strike to move to each window's price. "
                    "Write it as a book of calls and puts, or sweep history.start."
                )

    def first_quoted(self, day: datetime.date) -> datetime.date:
        """The first day with a quote from `day` on: no trade is struck at a stale price."""
        default, index = self.history.default, bisect_left(self.quoted_days, day)
        found = self.quoted_days[index] if index < len(self.quoted_days) else None
        if default and max(day, found or day) >= default:
            raise InputError(f"it would start on or after the default, {default}.")
        if found is None:
            raise InputError(f"it would start after the last quote, {self.quoted_days[-1]}.")
        if (found - day).days > _LONGEST_WAIT:
            raise InputError(f"nothing is quoted in the week from that day. The next quote is on {found}.")
        return found

    def outruns_data(self, end: datetime.date) -> bool:
        """Whether a weekday before `end`, and no default, lies past the quotes. A single replay allows a week."""
        day, default = datetime.timedelta(days=1), self.history.default
        return not (default and default <= end) and bool(np.busday_count(self.last_day + day, end + day) > 0)

    def starting(self, start: datetime.date) -> Scenario:
        """The scenario of one window. Its claim is sold at the market's price."""
        scale, elapsed = 1.0, years_between(self.history.start, start)
        if stock := self.record.stock:
            if (price := stock.latest(elapsed)) <= 0:
                raise InputError(f"history.stock: the price on {start} is {price:g}.")
            scale = price / stock.latest(0.0)
        moved = {
            name: self._aged(name, start) if name in self.history.prices else self._moved(contract, start, scale)
            for name, contract in self.contracts.items()
        }
        claim = moved.pop(CLAIM).but(sold_at=None)
        return replace(self.plan.scenario, claim=claim, instruments=moved, history=self._history(start))

    def _moved(self, contract: Contract, start: datetime.date, scale: float) -> Contract:
        if isinstance(contract, Book):
            return contract.but(positions=[(n, self._moved(part, start, scale)) for n, part in contract.positions])
        if isinstance(contract, StandardCDS):
            return contract.but(date=None, maturity=self._tenor(contract))
        if isinstance(contract, Option):
            contract = contract.but(strike=contract.strike * scale)
        if isinstance(maturity := getattr(contract, "maturity", None), datetime.date):
            return contract.but(maturity=maturity + (start - self.history.start))
        return contract

    def _tenor(self, swap: StandardCDS) -> float:
        """The tenor that gives this swap's maturity on the scenario's own start."""
        start = self.history.start
        maturity = swap.but(date=swap.date or start).maturity_date
        near = 3 * round(4 * years_between(start, maturity))
        choices = range(max(near - 9, 3), near + 10, 3)
        return min(choices, key=lambda months: abs(standard_maturity(start, months) - maturity)) / 12

    def _aged(self, name: str, start: datetime.date) -> Contract:
        """Quoted prices belong to one bond, which keeps its maturity date."""
        left = self.plan.listing.valuations[name].maturity - years_between(self.history.start, start)
        if left < 0.5 / DAYS_A_YEAR:
            raise InputError(f"history.prices.{name}: the quoted bond has matured.")
        return self.contracts[name].but(maturity=left)

    def _history(self, start: datetime.date) -> History:
        history, record, elapsed = self.history, self.record, years_between(self.history.start, start)

        def stretch(series: Series) -> "pd.Series[float]":
            """With a quote on either side, so that gaps and ends are found as in the whole series."""
            first = max(series.known_by(elapsed - _LOOK_BACK) - 1, 0)
            kept = slice(first, series.known_by(elapsed + self.length) + 1)
            days = np.datetime64(history.start) + np.rint(series.times[kept] * DAYS_A_YEAR).astype(int)
            return pd.Series(series.values[kept], pd.DatetimeIndex(days, name="date"), name="value")

        changes: dict[str, Any] = {
            key: Source(stretch(series), unit="decimal" if key == "rate" else None)
            for key in ("stock", "rate", "volatility", "dividends")
            if (series := getattr(record, key)) is not None
        }
        if history.cds:
            quoted = {tenor: series for tenor, series in record.spreads.items() if series.times.size}
            quotes = [SpreadColumn(stretch(series), tenor=tenor, unit="decimal") for tenor, series in quoted.items()]
            changes["cds"] = replace(history.cds, quotes=tuple(quotes))
        changes["prices"] = {
            name: BondPrices(stretch(series), per=1.0, clean=history.prices[name].clean)
            for name, series in record.prices.items()
        }
        return replace(history, start=start, end=history.end and history.end + (start - history.start), **changes)


def _parts(contract: Contract) -> list[Contract]:
    if isinstance(contract, Book):
        return [part for _, position in contract.positions for part in _parts(position)]
    return [contract]
