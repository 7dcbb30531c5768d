"""Volatility from past prices."""

from typing import TYPE_CHECKING, Any

import numpy as np

from backtest.contracts.contract import DAYS_A_YEAR
from backtest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

TRADING_DAYS = 252


def realized_volatility(prices: "pd.Series[float] | pd.DataFrame | ArrayLike", window: int) -> "pd.Series[float]":
    """The annualised standard deviation of the last `window` log returns, on each date that has that many.

    The value on a date uses only prices up to and including that date. Dated prices are annualised by the
    time that the window spans, so weekly prices and gaps need no setting; others count as trading days.
    `prices` is a Series, a list, or a DataFrame of one column.
    """
    import pandas as pd

    if isinstance(window, bool) or not isinstance(window, int | np.integer) or window < 2:
        raise InputError(f"window: must be a whole number of returns, at least 2, found {window!r}.")
    known = _as_series(prices).dropna().sort_index()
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


def _as_series(prices: Any) -> "pd.Series[float]":
    import pandas as pd

    if isinstance(prices, pd.DataFrame):
        if len(prices.columns) != 1:
            names = ", ".join(map(repr, prices.columns[:10]))
            raise InputError(f"prices: must be one column, found [{names}]. Choose it, as in prices[NAME].")
        prices = prices.iloc[:, 0]
    try:
        series = pd.Series(prices)
        if series.dtype.kind not in "bmMc":
            return series.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(
        "prices: must be a Series or a list of numbers. Pass the prices alone, with any dates as the index."
    )
