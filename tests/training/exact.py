"""The least loss on `problems.put`, by dynamic programming in the stock's price and the holdings.

Under exponential utility wealth drops out. `worth` is E exp(−aversion × the gains still to come), for each price,
holding of the stock and holding of the bond.
"""

import numpy as np

from tests.training.problems import COST, HORIZON, VOLATILITY

_NODES_A_DEVIATION, _REACH = 4, 22


def least_loss(hazard, aversion, has_bond, price, steps=20):
    step = HORIZON / steps
    spacing, drift = VOLATILITY * np.sqrt(step) / _NODES_A_DEVIATION, (hazard - VOLATILITY**2 / 2) * step
    nodes, moves = np.arange(-100, 101)[:, None, None], np.arange(-_REACH, _REACH + 1)
    chances = np.exp(-((moves / _NODES_A_DEVIATION) ** 2) / 2)
    chances *= np.exp(-hazard * step) / chances.sum()
    shares = np.linspace(-1.2, 0.2, 57 if has_bond else 141)[None, :, None]
    bonds = np.linspace(-120, 0, 49)[None, None, :] if has_bond else np.zeros((1, 1, 1))

    def stock(date):
        return 100 * np.exp(spacing * nodes + drift * date)

    worth = np.exp(aversion * (np.maximum(100 - stock(steps), 0) + COST * abs(shares) * stock(steps) + 0 * bonds))
    for date in reversed(range(steps)):
        bond, later_bond = (np.exp(-hazard * step * (steps - each)) for each in (date, date + 1))
        later = worth * np.exp(-aversion * (shares * stock(date + 1) + bonds * later_bond))
        later = np.pad(later, [(_REACH, _REACH), (0, 0), (0, 0)], "edge")
        mean = sum(chance * later[start : start + nodes.size] for start, chance in enumerate(chances))
        mean -= np.expm1(-hazard * step) * np.exp(aversion * 100)  # Default leaves only the put to pay.
        worth = mean * np.exp(aversion * (shares * stock(date) + bonds * bond))
        worth = _after_best_trade(worth, 1, aversion * COST * stock(date)[:, 0] * np.ptp(shares) / (shares.size - 1))
        worth = _after_best_trade(worth, 2, aversion * COST * bond * np.ptp(bonds) / max(bonds.size - 1, 1))
    return np.log(worth[100, abs(shares).argmin(), -1]) / aversion - price


def _after_best_trade(worth, axis, cost_a_node):
    rows = np.moveaxis(worth, axis, 0)
    for index in range(1, len(rows)):
        rows[index] = np.minimum(rows[index], rows[index - 1] * np.exp(cost_a_node))
    for index in reversed(range(len(rows) - 1)):
        rows[index] = np.minimum(rows[index], rows[index + 1] * np.exp(cost_a_node))
    return worth
