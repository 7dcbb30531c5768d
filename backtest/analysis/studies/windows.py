"""A replay's trade, started on another day."""

import datetime
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from backtest.contracts.bond import Bond, DatedBond
from backtest.contracts.book import Book, named_positions, positions_of
from backtest.contracts.contract import DAYS_A_YEAR, Contract, years_between
from backtest.contracts.convertible import Convertible, aged, reissued
from backtest.contracts.option import Option
from backtest.contracts.standard_cds import StandardCDS, tenor_on
from backtest.engines.marks import CLAIM
from backtest.errors import InputError
from backtest.history.checks import misses_a_weekday
from backtest.history.record import Record
from backtest.history.recording import days_of
from backtest.numerics.arrays import still_due
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.sources import RecordedPath

_LONGEST_WAIT = 6


def record_of(plan: Plan) -> Record:
    assert isinstance(plan.source, RecordedPath)
    return plan.source.record


class Windows:
    """Reading files takes far longer than a replay, so all windows share the plan's recording."""

    def __init__(self, plan: Plan) -> None:
        record = record_of(plan)
        self.plan, self.history, self.recording = plan, record.history, record.recording
        self.contracts = {**plan.scenario.instruments, CLAIM: plan.scenario.claim}
        for name, contract in self.contracts.items():
            self._require_strike(name if name == CLAIM else f"instruments.{name}", contract)
        self.write_downs = self.history.write_down or {}
        self.stock_days = self.recording.stock.closes.days if self.recording.stock else []
        self.quoted_days = self.stock_days or self._credit_days(self.history.start)
        self.last_day = self.last_quote(self.history.start)

    def _credit_days(self, end: datetime.date) -> list[datetime.date]:
        """Without those of a bond that is written down by `end`, whose quotes stop for that reason."""
        bonds = self.recording.bonds
        quoted = [bonds[name].prices for name in bonds if self.write_downs.get(name, datetime.date.max) > end]
        return sorted({*self.recording.swap_days, *self.recording.rate_days, *days_of(quoted)})

    def last_quote(self, end: datetime.date) -> datetime.date:
        """The last day with all the quotes that a window to `end` needs."""
        chain_days = self.recording.chain.days if self.recording.chain else []
        return min((days[-1] for days in (self.stock_days, self._credit_days(end), chain_days) if days), default=end)

    def _require_strike(self, key: str, contract: Contract) -> None:
        for _, part in positions_of(contract):
            if not isinstance(part, Option | Convertible) and any(
                legs.uses_stock for legs in part.written(self.plan.context).legs()
            ):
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
        for name, written_down in self.write_downs.items():
            if max(day, found or day) >= written_down:
                raise InputError(f"it would start on or after the write-down of {name}, {written_down}.")
        if found is None:
            raise InputError(f"it would start after the last quote, {self.quoted_days[-1]}.")
        if (found - day).days > _LONGEST_WAIT:
            raise InputError(f"nothing is quoted in the week from that day. The next quote is on {found}.")
        return found

    def outruns_data(self, end: datetime.date) -> bool:
        """Whether a weekday before `end`, and no default, lies past the quotes. A single replay allows a week."""
        default = self.history.default
        return not (default and default <= end) and misses_a_weekday(self.last_quote(end), end)

    def starting(self, start: datetime.date) -> Scenario:
        """The scenario of one window. Its claim is dealt at the market's price."""
        scale = 1.0
        if stock := self.recording.stock:
            # Each window counts shares as they are on its own start.
            price, opening = (stock.closes.latest(day) / stock.shares_on(day) for day in (start, self.history.start))
            if price <= 0:
                raise InputError(f"history.stock: the price on {start} is {price:g}.")
            scale = price / opening
        moved = {name: self._restarted(name, contract, start, scale) for name, contract in self.contracts.items()}
        claim = moved.pop(CLAIM).but(sold_at=None)
        end = self.history.end and self.history.end + (start - self.history.start)
        history = replace(self.history, start=start, end=end)
        run = replace(self.plan.scenario.run, attribution=False)  # It takes time, and no row shows it.
        return replace(self.plan.scenario, claim=claim, instruments=moved, history=history, run=run)

    def _restarted(self, name: str, contract: Contract, start: datetime.date, scale: float) -> Contract:
        def change(position: str | None, single: Contract) -> Contract:
            if isinstance(single, Bond) and (position or name) in self.history.prices:
                return self._aged(position or name, single, start)
            return self._moved(single, start, scale)

        return with_each_single(contract, change)

    def _moved(self, contract: Contract, start: datetime.date, scale: float) -> Contract:
        if isinstance(contract, StandardCDS):
            return contract.but(date=None, maturity=tenor_on(contract, self.history.start))
        if isinstance(contract, Option):
            contract = contract.but(strike=contract.strike * scale)
        if isinstance(contract, Convertible):
            contract = reissued(contract, start - self.history.start, scale)
        if isinstance(maturity := getattr(contract, "maturity", None), datetime.date):
            return contract.but(maturity=maturity + (start - self.history.start))
        return contract

    def _aged(self, name: str, bond: Bond, start: datetime.date) -> Contract:
        """Quoted prices belong to one bond, which keeps its maturity date."""
        if isinstance(bond.maturity, datetime.date):
            left = years_between(start, bond.maturity)
        else:
            left = bond.maturity - years_between(self.history.start, start)
        if left < 0.5 / DAYS_A_YEAR:
            raise InputError(f"history.prices.{name}: the quoted bond has matured.")
        if isinstance(bond, Convertible):
            stock, first = self.recording.stock, self.history.start
            shares = stock.shares_on(start) / stock.shares_on(first) if stock else 1.0
            bond = aged(bond, years_between(first, start), shares)
        if isinstance(bond, DatedBond):
            times = [time - years_between(self.history.start, start) for time in bond.coupon_times]
            bond = bond.but(coupon_times=[time for time in times if still_due(time, 0.0)])
        return bond if isinstance(bond.maturity, datetime.date) else bond.but(maturity=left)


def with_each_single(contract: Contract, change: Callable[[str | None, Contract], Contract]) -> Contract:
    """`change` is given each position of a book with its name, or any other contract with None."""
    if not isinstance(contract, Book):
        return change(None, contract)
    names = (name for name, _, _ in named_positions(contract))

    def changed(part: Contract) -> Contract:
        if isinstance(part, Book):
            return part.but(positions=[(units, changed(each)) for units, each in part.positions])
        return change(next(names), part)

    return changed(contract)
