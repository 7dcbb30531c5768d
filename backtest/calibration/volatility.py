"""Volatility from past prices."""

from typing import TYPE_CHECKING

import numpy as np

from backtest.contracts.contract import DAYS_A_YEAR
from backtest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

TRADING_DAYS = 252


def realized_volatility(prices: "pd.Series[float]", window: int) -> "pd.Series[float]":
    """The annualised standard deviation of the last `window` log returns, on each date that has that many.

    The value on a date uses only prices up to and including that date. Dated prices are annualised by the
    time that the window spans, so weekly prices and gaps need no setting; others count as trading days.
    """
    import pandas as pd

    if isinstance(window, bool) or not isinstance(window, int | np.integer) or window < 2:
        raise InputError(f"window: must be a whole number of returns, at least 2, found {window!r}.")
    known = prices.dropna().sort_index().astype(float)
    if known.index.has_duplicates:
        raise InputError(f"prices: {known.index[known.index.duplicated()][0]} appears twice. Keep one price.")
    if len(bad := known[~(np.isfinite(known) & (known > 0))]):
        raise InputError(
            f"prices: must be positive, found {bad.iloc[0]:g} at {bad.index[0]}. End the series before that."
        )
    if len(known) <= window:
        raise InputError(f"window: {window} returns need {window + 1} prices, found {len(known)}. Shorten the window.")
    variance = pd.Series(np.log(known)).diff().rolling(window).var().iloc[window:]
    if known.index.inferred_type in ("datetime64", "datetime", "date"):
        dates = pd.DatetimeIndex(known.index)
        days = np.asarray((dates[window:] - dates[:-window]) / pd.Timedelta(days=1))
        return pd.Series(np.sqrt(variance * window * DAYS_A_YEAR / days), name="volatility")
    return pd.Series(np.sqrt(variance * TRADING_DAYS), name="volatility")
