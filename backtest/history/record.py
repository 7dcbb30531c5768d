"""A history read from its files and checked against the replay's dates."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from backtest.calibration import realized_volatility
from backtest.contracts.bond import Bond
from backtest.contracts.contract import DAYS_A_YEAR, Contract, years_between
from backtest.errors import InputError, suggest
from backtest.history.curves import DailyCurves
from backtest.history.history import History, TrailingWindow
from backtest.history.series import Series
from backtest.markets.hazard_curve import HazardCurve
from backtest.markets.market import Market
from backtest.numerics.arrays import SAME_INSTANT, Array, still_due
from backtest.readers import Source, Table, read_table
from backtest.readers.units import Kind
from backtest.spec import blaming

if TYPE_CHECKING:
    import pandas as pd

_VOLATILITIES = 1e-4, 5.0
LONG_GAP = 7.5 / DAYS_A_YEAR


class Record:
    def __init__(self, history: History, market: Market, longest: float) -> None:
        """`longest` is the last maturity that will be priced."""
        _require_one_source_each(history, market)
        self.history = history
        self.default = np.inf if history.default is None else years_between(history.start, history.default)
        self.notes: list[str] = []
        self._zeros: list[float] = []
        self.stock = self._stock(history.stock) if history.stock else None
        self.rate = self._from_start("rate", self._read("rate", history.rate, "rate")) if history.rate else None
        self.volatility = self._volatility()
        self.dividends = self._dated(self._read("dividends", history.dividends)) if history.dividends else None
        self.spreads = self._spreads(longest)
        self.curves = DailyCurves(history.cds, self.spreads, self.day) if history.cds else None
        self.prices = {
            name: self._credit(self._read(f"prices.{name}", source) / source.per)
            for name, source in history.prices.items()
        }

    def day(self, time: float) -> datetime.date:
        return self.history.start + datetime.timedelta(days=round(time * DAYS_A_YEAR))

    def _read(
        self, key: str, source: Source, kind: Kind | None = None, table: Table | None = None
    ) -> "pd.Series[float]":
        with blaming(f"history.{key}"):
            table = table or read_table(source)
            quotes = table.series(source.column, kind=kind)
        # The reader ends each inference that the user may need to overrule with the option that does.
        self.notes += [f"history.{key}: {note}" for note in table.notes if "If not" in note]
        return quotes

    def _dated(self, quotes: "pd.Series[float]") -> Series:
        return Series.counted_from(self.history.start, quotes)

    def _from_start(self, key: str, quotes: "pd.Series[float]") -> Series:
        series = self._dated(quotes)
        if not series.known_by(0.0):
            first = f"The first is on {self.day(series.times[0])}." if series.times.size else "There are too few rows."
            raise InputError(f"history.{key}: has no value on or before {self.history.start}. {first} Start later.")
        return series

    def _credit(self, quotes: "pd.Series[float]") -> Series:
        """Quotes from the default on mean nothing, and a zero is a vendor's mark for none."""
        series = self._dated(quotes)
        series = series.where(still_due(self.default, series.times))
        self._zeros += series.times[series.values <= 0].tolist()
        return series.where(series.values > 0)

    def _stock(self, source: Source) -> Series:
        series = self._from_start("stock", self._read("stock", source))
        before = still_due(self.default, series.times)
        if before.all():
            return series
        # The default takes that day's close or, over a weekend or a halt, the next one.
        times, values = (
            np.insert(series.times, before.sum(), self.default),
            np.insert(series.values, before.sum(), series.values[~before][0]),
        )
        return Series(times, values).where(np.diff(times, append=np.inf) > SAME_INSTANT)

    def _volatility(self) -> Series | None:
        given, stock = self.history.volatility, self.history.stock
        if isinstance(given, TrailingWindow) and stock is not None:
            prices = read_table(stock).series()
            realized = realized_volatility(prices[prices > 0], given.window).dropna()
            return self._from_start("volatility", realized.clip(*_VOLATILITIES))
        if not isinstance(given, Source):
            return None
        quotes = self._read("volatility", given)
        if (outside := quotes[~quotes.between(*_VOLATILITIES)]).size:
            raise InputError(
                f"history.volatility: is {outside.iloc[0]:g} on {outside.index[0].date()}, outside 0.0001 to 5. "
                'If the file is in percent, give unit = "percent".'
            )
        return self._from_start("volatility", quotes)

    def _spreads(self, longest: float) -> dict[float, Series]:
        spreads: dict[float, Series] = {}
        for index, source in enumerate(self.history.cds.quotes if self.history.cds else ()):
            key = f"cds.quotes[{index}]"
            with blaming(f"history.{key}"):
                columns = source.columns(table := read_table(source))
                if twice := set(columns) & set(spreads):
                    raise InputError(f"tenor: {min(twice):g} is quoted twice. Keep one.")
            for tenor, column in columns.items():
                spreads[tenor] = self._credit(
                    self._read(key, replace(source, column=column, tenor=tenor), "spread", table)
                )
        if self.history.cds and not any(series.known_by(0.0) for series in spreads.values()):
            raise InputError(
                f"history.cds.quotes: there is no spread on or before the start, {self.history.start}. Start later."
            )
        if spreads and max(spreads) + 0.5 < longest < np.inf:
            self.notes.append(f"history.cds ends at a tenor of {max(spreads):g} years. The hazard is flat beyond it.")
        # Tenors beyond the first that covers every contract change no price, and could only spoil a fit.
        enough = min((t for t, series in spreads.items() if t >= longest and series.known_by(0.0)), default=np.inf)
        return {tenor: spreads[tenor] for tenor in sorted(spreads) if tenor <= enough}

    def usual_step(self) -> float:
        """The mean time between the last 20 quotes up to the start, or else a trading day. Later ones are unknown."""
        series = self.stock or next(iter((*self.spreads.values(), *self.prices.values())))
        gaps = np.diff(series.times[: series.known_by(0.0)][-21:])
        return float(gaps.mean()) if gaps.size else 1 / 252

    def check_marks(self, contracts: Mapping[str, Contract]) -> None:
        bonds = {name: contract for name, contract in contracts.items() if isinstance(contract, Bond)}
        for name, source in self.history.prices.items():
            if name not in bonds:
                raise InputError(f"history.prices.{name}: there is no bond of that name. {suggest(name, bonds)}")
            if bonds[name].coupon and source.clean is None:
                raise InputError(
                    f"history.prices.{name}.clean: is missing. Say whether the quotes leave out accrued interest."
                )
            if not self.prices[name].known_by(0.0):
                raise InputError(
                    f"history.prices.{name}: there is no positive price on or before the start. Start later."
                )

    def times_until(self, maturity: float) -> Array:
        """The trading dates: the start, every quoted day, the default and the horizon."""
        end = self.history.end
        horizon = maturity if end is None else years_between(self.history.start, end)
        credit_until = min(horizon, self.default)
        watched = [("stock", self.stock.times, horizon)] if self.stock else []
        if self.spreads:
            watched.append(("cds", np.unique(np.concatenate([s.times for s in self.spreads.values()])), credit_until))
        watched += [(f"prices.{name}", series.times, credit_until) for name, series in self.prices.items()]
        self._check_stock(horizon)
        if horizon < self.default < np.inf:
            self.notes.append(f"history.default, {self.history.default}, is after the horizon, so nothing defaults.")
        if zeros := [time for time in self._zeros if 0 < time <= horizon]:
            self.notes.append(
                f"Credit quotes of zero, from {self.day(min(zeros))}, were taken as missing. "
                "If they mark a default, give history.default."
            )
        for key, times, until in watched + ([("rate", self.rate.times, horizon)] if self.rate else []):
            self._check_cover(key, times, until)
        inner = np.unique(np.concatenate([[self.default], *(times for _, times, _ in watched)]))
        return np.concatenate([[0.0], inner[still_due(inner, 0.0) & still_due(horizon, inner)], [horizon]])

    def _check_stock(self, horizon: float) -> None:
        if self.stock is None:
            return
        times, values = self.stock.times, self.stock.values
        used = (times >= times[self.stock.known_by(0.0) - 1]) & ~still_due(times, horizon)
        if (bad := used & ((values < 0) | (values == 0) & still_due(self.default, times))).any():
            raise InputError(
                f"history.stock: the price on {self.day(times[bad][0])} is {values[bad][0]:g}. "
                "If the firm had failed, give history.default; if this marks a missing value, give `missing`."
            )
        if not still_due(self.default, horizon) and still_due(self.default, times[-1]):
            raise InputError(
                f"history.stock: it ends on {self.day(times[-1])}, before the default. Add the first close after it."
            )

    def _check_cover(self, key: str, times: Array, until: float) -> None:
        # A defaulted stock may never trade again; rates, and quotes before a default, may thin out for a month.
        if key == "stock":
            allowed = np.inf if self.default <= until else LONG_GAP
        else:
            allowed = 6 * LONG_GAP if key == "rate" or self.default <= until else LONG_GAP
        if until - times[-1] > allowed:
            raise InputError(
                f"history.{key}: it ends on {self.day(times[-1])}, too long before {self.day(until)}. "
                "Give an earlier history.end, or a longer file."
            )
        edges = np.append(times[max(times.searchsorted(SAME_INSTANT) - 1, 0) : times.searchsorted(until)], until)
        if key != "rate" and edges.size > 1 and (gaps := np.diff(edges)).max() > LONG_GAP:
            first, last = self.day(edges[gaps.argmax()]), self.day(edges[gaps.argmax() + 1])
            self.notes.append(
                f"history.{key} has no quote for over a week {(gaps > LONG_GAP).sum()} time(s), "
                f"the longest from {first} to {last}."
            )


def _require_one_source_each(history: History, market: Market) -> None:
    stock = market.stock
    clashes = {
        "market.rate": market.rate is not None and history.rate and "history.rate",
        "market.credit": market.credit and history.cds and "history.cds",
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
    if market.credit and not isinstance(market.credit, HazardCurve):
        raise InputError("market.credit: a replay prices with a hazard curve. Use hazard-curve, or history.cds.")
