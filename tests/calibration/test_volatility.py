import statistics

import numpy as np
import pandas as pd
import pytest

from backtest.calibration import realized_volatility
from backtest.errors import InputError


def prices(count, frequency):
    days = pd.date_range("1990-01-01", periods=count, freq=frequency)
    steps = 0.3 * np.sqrt((days[-1] - days[0]).days / 365 / count) * np.random.default_rng(1).normal(size=count)
    return pd.Series(100 * np.exp(steps.cumsum()), days)


@pytest.mark.parametrize("frequency", ["D", "B", "W"])
def test_annualises_any_calendar(frequency):
    (found,) = realized_volatility(prices(4001, frequency), 4000)
    assert found == pytest.approx(0.3, abs=4 * 0.3 / np.sqrt(2 * 4000))


def test_undated_prices_are_trading_days():
    found = realized_volatility(pd.Series([100, 102, 99, 103]), 2)
    assert found.index.tolist() == [2, 3]
    assert found[3] == pytest.approx(statistics.stdev(np.log([99 / 102, 103 / 99])) * np.sqrt(252))


def test_later_prices_change_nothing_earlier():
    series = prices(100, "B")
    cut = series.index[60]
    assert realized_volatility(series[:cut], 20).equals(realized_volatility(series[::-1], 20)[:cut])


@pytest.mark.parametrize(
    ("values", "window", "message"),
    [([1, 2, 0, 3], 2, "positive"), ([1, 2], 2, "need 3"), ([1, 2], 1, "at least 2")],
)
def test_bad_input_is_refused(values, window, message):
    with pytest.raises(InputError, match=message):
        realized_volatility(pd.Series(values), window)
