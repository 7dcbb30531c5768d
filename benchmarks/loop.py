"""What a capable user would write instead: one parallel Numba loop over paths, with no ledger and no audit."""

# ruff: noqa: NPY002 (only the old functions have a stream for each thread in Numba)

import math

import numba
import numpy as np
from numpy.typing import NDArray

SPOT = STRIKE = 100.0
RATE, VOLATILITY = 0.05, 0.3


@numba.njit(fastmath=True)
def call_and_delta(stock: float, years: float) -> tuple[float, float]:
    deviation = VOLATILITY * math.sqrt(years)
    upper = (math.log(stock / STRIKE) + RATE * years) / deviation + deviation / 2
    delta, exercised = math.erfc(-upper / math.sqrt(2)) / 2, math.erfc((deviation - upper) / math.sqrt(2)) / 2
    return stock * delta - STRIKE * math.exp(-RATE * years) * exercised, delta


@numba.njit(parallel=True, fastmath=True)
def delta_errors(paths: int, steps: int) -> NDArray[np.float64]:
    """Of a one-year call hedged with the stock."""
    errors, step = np.empty(paths), 1 / steps
    drift, deviation, interest = (RATE - VOLATILITY**2 / 2) * step, VOLATILITY * math.sqrt(step), math.exp(RATE * step)
    for path in numba.prange(paths):
        stock, shares, cash = SPOT, 0.0, call_and_delta(SPOT, 1.0)[0]
        for done in range(steps):
            years = 1 - done * step
            upper = (math.log(stock / STRIKE) + (RATE + VOLATILITY**2 / 2) * years) / (VOLATILITY * math.sqrt(years))
            delta = math.erfc(-upper / math.sqrt(2)) / 2
            cash, shares = (cash - (delta - shares) * stock) * interest, delta
            stock *= math.exp(drift + deviation * np.random.standard_normal())
        errors[path] = cash + shares * stock - max(stock - STRIKE, 0.0)
    return errors


@numba.njit(parallel=True, fastmath=True)
def replication_errors(paths: int, steps: int, hazard: float, cost: float) -> NDArray[np.float64]:
    """Of the vulnerable call hedged with the stock and a bond, at a proportional cost."""
    errors, step = np.empty(paths), 1 / steps
    for path in numba.prange(paths):
        stock, shares, bonds, cash = SPOT, 0.0, 0.0, math.exp(-hazard) * call_and_delta(SPOT, 1.0)[0]
        end = min(np.random.standard_exponential() / hazard, 1.0)
        for done in range(math.ceil(end * steps)):
            years, held = 1 - done * step, min(step, end - done * step)
            (call, delta), safe = call_and_delta(stock, years), math.exp(-RATE * years)
            survival, noise = math.exp(-hazard * years), VOLATILITY * math.sqrt(held) * np.random.standard_normal()
            bought, lent = (survival * delta - shares) * stock, (call / safe - bonds) * safe * survival
            cash = (cash - bought - lent - cost * (abs(bought) + abs(lent))) * math.exp(RATE * held)
            shares, bonds = survival * delta, call / safe
            stock *= math.exp((RATE - VOLATILITY**2 / 2) * held + noise)
        settled = bonds - max(stock - STRIKE, 0.0) if end == 1 else 0.0
        errors[path] = (cash + (1 - cost) * shares * stock + settled) * math.exp(RATE * (1 - end))
    return errors
