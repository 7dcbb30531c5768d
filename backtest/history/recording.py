"""A history's files, read and checked once. Nothing here depends on the day on which a replay starts."""

import datetime
from collections.abc import Collection, Iterable

from backtest.calibration import realized_volatility
from backtest.history import checks
from backtest.history.bonds import read_bond
from backtest.history.chain import read_chain
from backtest.history.history import History, TrailingWindow, default_of
from backtest.history.rates import read_rates
from backtest.history.reading import Remarks
from backtest.history.series import Series
from backtest.history.stock import read_stock
from backtest.history.swaps import read_swaps
from backtest.readers import Source
from backtest.readers.units import Kind

VOLATILITIES = 1e-4, 5.0


class Recording:
    def __init__(self, history: History, safe: Collection[str] = ()) -> None:
        """`safe` names the bonds whose quotes count after a default too."""
        self.remarks = remarks = Remarks()
        self.stock = read_stock(history.stock, history, remarks) if history.stock else None
        self.rate = read_rates(history.rate, remarks) if history.rate else None
        self.chain = read_chain(history.options, remarks) if history.options else None
        self.lending_fee = None
        if history.lending_fee:
            self.lending_fee = self._read("history.lending_fee", history.lending_fee, checks.RATE, "rate")
        self.volatility = self._volatility(history.volatility) if history.volatility else None
        self.swaps = read_swaps(history.cds, history, remarks) if history.cds else None
        self.bonds = {
            name: read_bond(
                f"history.prices.{name}", source, None if name in safe else default_of(history, name), remarks
            )
            for name, source in history.prices.items()
        }
        swaps = list(self.swaps.quotes.values()) if self.swaps else []
        self.swap_days = days_of(swaps)
        self.rate_days = self.rate.quoted.days if self.rate and not (self.stock or self.swaps or self.bonds) else []
        """They are the trading dates where nothing else is recorded."""
        implying = self.bonds[history.hazard_from].prices if history.hazard_from else None
        inputs = [
            self.stock.closes if self.stock else None,
            self.rate.quoted if self.rate else None,
            self.volatility,
            implying,
            *swaps,
        ]
        self.market_days = days_of(inputs)
        """The days on which something that the model prices by is quoted."""

    def _read(self, key: str, source: Source, quantity: checks.Quantity, kind: Kind | None = None) -> Series:
        with self.remarks.reading(key, source) as table:
            series = Series.of(key, table.series(kind=kind))
        self.remarks.findings += checks.review(series, quantity, table, table.resolve())
        return series

    def _volatility(self, given: Source | TrailingWindow) -> Series:
        import pandas as pd

        if isinstance(given, Source):
            return self._read("history.volatility", given, checks.VOLATILITY)
        assert self.stock is not None
        closes = self.stock.as_quoted.where(self.stock.as_quoted.values > 0)
        realized = realized_volatility(pd.Series(closes.values, pd.DatetimeIndex(closes.days)), given.window)
        return Series.of("history.volatility", realized.dropna().clip(*VOLATILITIES))


def days_of(several: Iterable[Series | None]) -> list[datetime.date]:
    return sorted({day for series in several if series for day in series.days})
