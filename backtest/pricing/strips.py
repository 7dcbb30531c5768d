"""Any payoff of the stock as cash, shares and a strip of calls and puts, which models price in closed form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.contracts.legs import Vanilla
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.numerics.lognormal import vanillas
from backtest.numerics.tables import by_table

_SAMPLES = 8193
_MOST_SAMPLES = 200_000
_NARROWEST = 1e-6  # A jump in the payoff becomes a call spread this narrow, relative to its strike.


@dataclass(frozen=True, eq=False)
class Strip:
    """Pays cash + shares·S + Σ weight·max(side·(S − strike), 0)."""

    cash: float
    shares: float
    strikes: Array
    weights: Array
    sides: Array

    @property
    def options(self) -> tuple[Array, Array, Array]:
        return self.strikes, self.weights, self.sides

    def value(self, stock: Array, growth: Any, variance: Any, scale: Any) -> Array:
        """`scale` times the expected payoff, and its slope, if the forward `stock * growth` is lognormal."""
        options = self.options
        if self.strikes.size > 8 and isinstance(variance, float) and stock.min() > 0:
            rows = by_table(lambda logs: vanillas(np.exp(logs), growth, variance, scale, options), np.log(stock))
            rows = rows + np.zeros(stock.size)
        else:
            rows = vanillas(stock, growth, variance, scale, options)
        return self.with_linear_part(rows, stock, growth, scale)

    def with_linear_part(self, rows: Array, stock: Array, growth: Any, scale: Any) -> Array:
        """Adds the cash and the shares to the options' value and slopes."""
        if self.cash or self.shares:
            rows[0] += scale * (self.cash + self.shares * growth * stock)
            rows[1] += scale * self.shares * growth
        return rows

    def with_calls_only(self) -> "Strip":
        """The same payoff, with each put replaced by put–call parity."""
        puts = self.weights * (self.sides < 0)
        cash, shares = self.cash + puts @ self.strikes, self.shares - puts.sum()
        return Strip(float(cash), float(shares), self.strikes, self.weights, np.ones(self.sides.size))


@lru_cache(maxsize=256)
def strip_of(
    payoff: Callable[[Array], Array], spot: float, width: float, tolerance: float = 1e-6, to_zero: bool = False
) -> Strip:
    """Exact for a call or put. Otherwise within `tolerance` of the payoff's size around `spot`.

    The payoff is followed to `width` on either side of log(spot), less closely far out, and is
    linear beyond. With `to_zero` it is also exact for a worthless stock.
    """
    if isinstance(payoff, Vanilla):
        return Strip(0.0, 0.0, np.array([float(payoff.strike)]), np.ones(1), np.array([float(payoff.side)]))
    stock = spot * np.exp(np.linspace(-width, width, _SAMPLES))
    paid = payoff(stock)
    typical = np.median(abs(paid[paid != 0][::8])) if paid.any() else 1.0
    typical = max(abs(paid[abs(np.log(stock / spot)) < min(width / 8, 0.5)]).mean(), 1e-6 * typical)

    def allowed(stock: Array, paid: Array) -> Array:
        return np.asarray(tolerance * (typical + abs(paid)) * (1 + (8 * np.log(stock / spot) / width) ** 4))

    stock, paid = _pin_down_kinks(payoff, stock, paid, allowed)
    knots = _fewest_knots(stock, paid, allowed(stock, paid))
    stock, paid = stock[knots], paid[knots]
    if to_zero:
        stock, paid = np.append(0.0, stock), np.append(payoff(np.zeros(1)), paid)
    slopes = np.diff(paid) / np.diff(stock)
    centre = int(np.clip(stock.searchsorted(spot) - 1, 0, slopes.size - 1))
    sides = np.where(np.arange(1, slopes.size) > centre, 1.0, -1.0)
    cash = paid[centre] - slopes[centre] * stock[centre]
    return Strip(float(cash), float(slopes[centre]), stock[1:-1].copy(), np.diff(slopes), sides)


def _pin_down_kinks(
    payoff: Callable[[Array], Array], stock: Array, paid: Array, allowed: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """Halve each interval on which the payoff is not yet straight."""
    while stock.size < _MOST_SAMPLES:
        middle = (stock[:-1] + stock[1:]) / 2
        there = payoff(middle)
        bent = abs(there - (paid[:-1] + paid[1:]) / 2) > allowed(middle, there) / 2
        split = np.flatnonzero(bent & (np.diff(stock) > _NARROWEST * middle))
        if not split.size:
            return stock, paid
        stock, paid = np.insert(stock, split + 1, middle[split]), np.insert(paid, split + 1, there[split])
    raise InputError(
        "the claim's function of the stock is too irregular to price. Smooth it, and keep it free of noise."
    )


def _fewest_knots(stock: Array, paid: Array, allowed: Array) -> Any:
    """Douglas–Peucker: between each pair of knots, add the sample furthest from the chord."""
    knots = np.array([0, stock.size - 1])
    while True:
        gap = abs(paid - np.interp(stock, stock[knots], paid[knots]))
        gap *= gap > allowed
        widest = np.repeat(np.maximum.reduceat(gap[:-1], knots[:-1]), np.diff(knots))
        added = np.flatnonzero((gap[:-1] == widest) & (widest > 0))
        if not added.size:
            return knots
        knots = np.union1d(knots, added)
