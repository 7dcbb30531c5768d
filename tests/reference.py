"""Closed forms written with SciPy alone, and the small markets that many tests share."""

import numpy as np
from scipy.stats import norm

import backtest as bt
from backtest.analysis.statistics import Statistics

STOCK = bt.Stock(spot=100, volatility=0.3)
CALL = bt.Call(strike=100, maturity=1)
BOND = {"bond": bt.Bond(maturity=1)}


def market(credit=0.1, rate=0.05, stock=STOCK, **keys):
    return bt.Market(rate, stock, bt.HazardCurve(credit) if isinstance(credit, float) else credit, **keys)


def black_scholes(spot, strike, years, rate, volatility, side=1, dividend_yield=0.0):
    """Price and delta."""
    deviation = volatility * np.sqrt(years)
    upper = (np.log(spot / strike) + (rate - dividend_yield) * years) / deviation + deviation / 2
    delta = side * np.exp(-dividend_yield * years) * norm.cdf(side * upper)
    return spot * delta - side * strike * np.exp(-rate * years) * norm.cdf(side * (upper - deviation)), delta


def error_of(result, strategy=None, given=None):
    return result.summary(given).loc[strategy or result.strategies[0]]


def checks_of(result, strategy=None):
    return result.to_dict()["strategies"][strategy or result.strategies[0]]["checks"]


def assert_fair(result, strategy=None):
    error = error_of(result, strategy)
    assert abs(error["mean"]) < 4 * error["se"]


def first_default(result):
    """The index and time of the first path that defaults."""
    times = result.outcomes(result.strategies[0])["default_time"].dropna()
    return int(times.index[0]), times.iloc[0]


def statistics_of(errors, weights=None):
    """The figures of errors that are all in one block."""
    statistics, weights = Statistics(), np.ones(errors.size) if weights is None else weights
    statistics.count(errors, weights)
    statistics.spread(errors, weights)
    return statistics.figures()
