"""One replay's stretch of a recording, on the clock's time axis."""

import datetime
from bisect import bisect
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from backtest.contracts.contract import DAYS_A_YEAR, Contract, day_at, in_years, years_between
from backtest.errors import InputError
from backtest.history.bonds import BondMarks, RecordedBond
from backtest.history.curves import DailyCurves, describe_misses
from backtest.history.findings import Finding, messages
from backtest.history.history import History, default_of
from backtest.history.needs import Needs
from backtest.history.recording import Recording
from backtest.history.review import Review, require_sound
from backtest.history.series import between
from backtest.markets.credit.hazard_curve import HazardCurve
from backtest.markets.credit.stock_linked import StockLinked
from backtest.markets.market import Market
from backtest.numerics.arrays import Array, still_due

T = TypeVar("T")


class Record:
    def __init__(
        self, history: History, market: Market, contracts: Mapping[str, Contract], recording: Recording | None = None
    ) -> None:
        """`contracts` are by their keys in the scenario, the claim last. `recording` spares reading the files again."""
        _require_one_source_each(history, market)
        self.history, self.start = history, history.start
        self.needs = Needs(contracts, self.start)
        self.recording = recording = recording or Recording(history, self.needs.safe_bonds)
        require_sound(history, recording, self.start)
        self.horizon = self.needs.claim_maturity if history.end is None else years_between(self.start, history.end)
        self.default = np.inf if history.default is None else years_between(self.start, history.default)
        self.stock = self.dividends = None
        if stock := recording.stock:
            per_share_at_start = 1 / stock.shares_on(self.start)
            self.stock = stock.closes.times(per_share_at_start)
            self.dividends = stock.dividends.times(per_share_at_start) if stock.dividends else None
        self.rate, self.volatility = recording.rate, recording.volatility
        self.curves = DailyCurves(recording.swaps, self.needs.years_on) if recording.swaps else None
        self.findings: list[Finding] = []
        self._inferences = list(recording.remarks.notes)
        self.bonds = {name: self._marks_of(name, recorded) for name, recorded in recording.bonds.items()}
        for name in history.write_down or {}:
            if self.needs.bond(key := f"history.write_down.{name}", name)[0].defaultable is False:
                raise InputError(f"{key}: that bond is safe. Remove its defaultable = false, or the write-down.")
        self.stops: list[float] = []
        """The times after the start, and before the default, at which the clock stops. Known once it runs."""
        self._shared: dict[Hashable, Any] = {}
        self.doubts: dict[tuple[str, datetime.date], Finding] = {}
        """Of days that are priced, which is when they are found."""
        self._pays_yield = market.stock is not None and market.stock.dividend_yield != 0

    @property
    def notes(self) -> list[str]:
        return [*self._inferences, *messages(self.findings)]

    def add_note(self, note: str) -> None:
        self._inferences.append(note)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What several views of the market would each work out alike."""
        if key not in self._shared:
            self._shared[key] = make()
        found: T = self._shared[key]
        return found

    def day(self, time: float) -> datetime.date:
        """The date nearest to `time`."""
        return self.start + datetime.timedelta(days=round(time * DAYS_A_YEAR))

    def last_quoted(self, time: float) -> datetime.date:
        """The last day up to `time` on which the model's inputs changed, or else the start."""
        days = self.recording.market_days
        count = bisect(days, day_at(self.start, time))
        return max(self.start, days[count - 1]) if count else self.start

    def close(self, time: float) -> float:
        """The stock's last price up to `time`."""
        assert self.stock is not None
        return self.stock.latest(day_at(self.start, time))

    def usual_step(self) -> float:
        """The mean time between the last 20 quotes up to the start, or else a trading day. Later ones are unknown."""
        quoted = self.stock.days if self.stock else self.recording.swap_days
        quoted = quoted or next((bond.prices.days for bond in self.recording.bonds.values()), self.recording.rate_days)
        days = between(quoted, datetime.date.min, self.start)[-21:]
        return years_between(days[0], days[-1]) / (len(days) - 1) if len(days) > 1 else 1 / 252

    def _marks_of(self, name: str, recorded: RecordedBond) -> BondMarks:
        marks = BondMarks(recorded, *self.needs.bond(f"history.prices.{name}", name), self.start)
        self._inferences += marks.notes
        return marks

    def times_until(self, price_of: Callable[[Contract], float]) -> Array:
        """The trading dates: the start, every quoted day, the default and the horizon. Reviews the data on them."""
        horizon, recording = self.horizon, self.recording
        for name, marks in self.bonds.items():
            self.findings += marks.odd_level(None if name == self.history.hazard_from else price_of(marks.written))
        review = Review(self.history, recording, day_at(self.start, horizon))
        if recording.stock:
            review.stock(recording.stock, self.needs.payoff_days, self._pays_yield)
        if recording.chain and recording.stock:
            review.chain(recording.chain, recording.stock, day_at(self.start, min(horizon, self.needs.last_expiry)))
        if self.curves:
            review.swaps(self.curves)
        for name, marks in self.bonds.items():
            matures = self.day(in_years(marks.written.maturity))
            if marks.written.defaultable is False:
                review.safe_bond(marks.prices, matures)
            else:
                review.bond(marks.prices, min(matures, default_of(self.history, name) or matures))
        for rates in (self.rate and self.rate.quoted, recording.lending_fee):
            if rates:
                review.rate(rates)
        if self.volatility:
            review.volatility(self.volatility)
        self._inferences += review.notes
        self.findings += review.all_findings()
        days = review.quoted_days.union(between(recording.rate_days, self.start, review.last))
        inner = np.unique([self.default, *(years_between(self.start, day) for day in days)])
        return np.concatenate([[0.0], inner[still_due(horizon, inner)], [horizon]])

    def later_findings(self) -> list[Finding]:
        return sorted(self.doubts.values(), key=lambda finding: finding.day)

    def later_notes(self) -> list[str]:
        """Curves are fitted and quotes are tried as they are met, so this is whole only after the replay."""
        misses = [describe_misses(self.curves.misses)] if self.curves and self.curves.misses else []
        return [*misses, *messages(self.later_findings())]

    def summary(self, horizon: float) -> dict[str, Any]:
        """A finished replay's own figures."""
        misses = dict(sorted(self.curves.misses.items())) if self.curves else {}
        return {
            "start": self.start.isoformat(),
            "end": self.day(horizon).isoformat(),
            "unfitted_days": [day.isoformat() for day in misses],
            "curve_misses": [abs(miss.price_error) for miss in misses.values()],
            "findings": [finding.to_dict() for finding in (*self.findings, *self.later_findings())],
        }


def _require_one_source_each(history: History, market: Market) -> None:
    stock, is_curve = market.stock, market.credit and not isinstance(market.credit, StockLinked)
    clashes = {
        "market.rate": market.rate is not None and history.rate and "history.rate",
        "market.credit": is_curve
        and ((history.cds and "history.cds") or (history.hazard_from and "history.hazard_from")),
        "market.stock.lending_fee": stock and stock.lending_fee and history.lending_fee and "history.lending_fee",
        "market.stock.spot": stock and stock.spot and history.stock and "history.stock",
        "market.stock.volatility": stock and stock.volatility and history.volatility and "history.volatility",
        "market.stock.drift": stock and stock.drift is not None and history.stock and "history.stock",
        "market.realized_recovery": market.realized_recovery is not None and "history.realized_recovery",
        "market.credit.real_world_ratio": market.credit and market.credit.real_world_ratio != 1 and "history.default",
    }
    for key, other in clashes.items():
        if other:
            raise InputError(f"{key}: in a replay this comes from {other}. Remove it.")
    if stock and not history.stock:
        raise InputError("history.stock: is missing, but the market has a stock. Give its recorded prices.")
    if market.credit and not isinstance(market.credit, HazardCurve | StockLinked):
        raise InputError(
            "market.credit: a replay prices with a hazard curve. Use hazard-curve, stock-linked or history.cds."
        )
