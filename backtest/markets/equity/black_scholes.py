"""The Black–Scholes stock, and with jumps Merton's: its paths, and the value of a payoff on it."""

import numpy as np

from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockMotion, StockProcess
from backtest.numerics.arrays import Amount, Array, Index, Time
from backtest.numerics.bridges import bridge_stock
from backtest.numerics.lognormal import grow
from backtest.numerics.tables import by_table
from backtest.pricing.state import State
from backtest.pricing.strips import Strip


class BlackScholes(StockProcess):
    def volatility_in(self, state: State) -> Array:
        return self.opening_volatility * state.stock

    def expected(
        self, strip: Strip, years: Time, stock: Array, second: Array | None, growth: Amount, scale: Amount
    ) -> Array:
        jumps, volatility = self.jumps, self.opening_volatility
        variance = volatility**2 * years + self.rates.added_variance(years, volatility)
        if jumps is None:
            return strip.value(stock, growth, variance, scale)

        def over_counts(stock: Array) -> Array:
            """Given the number of jumps, the stock is lognormal."""
            terms = jumps.by_count(years)
            return np.asarray(
                sum(strip.value(stock, growth * gain, variance + more, scale * chance) for chance, gain, more in terms)
            )

        if all(isinstance(each, float) for each in (years, growth, scale)) and stock.min() > 0:
            return by_table(lambda logs: over_counts(np.exp(logs)), np.log(stock)) + np.zeros(stock.size)
        return over_counts(stock)

    def stepper(self, draws: Draws) -> "BrownianMotion":
        return BrownianMotion(self, draws)


class BrownianMotion(StockMotion):
    normals: Array

    def __init__(self, stock: BlackScholes, draws: Draws) -> None:
        super().__init__(stock, draws)
        self.normals = np.empty(draws.size)
        self.convexity = stock.opening_volatility**2 / 2 + (stock.jumps.drift if stock.jumps else 0.0)
        # The last point of this step already drawn on each path, so that a second event agrees with the first.
        self._known = np.zeros((draws.size, 2))

    def diffuse(self, stock: Array, extra_drift: Amount) -> Array:
        moved, deviation = np.empty(stock.size), self.stock.opening_volatility * np.sqrt(self.end - self.start)
        drift = self.log_drift(self.start, self.end, self.convexity) + extra_drift
        grow(stock, drift, deviation, self.random, self.normals, moved)
        return moved

    def diffused_within(
        self, paths: Index, times: Array, random: np.random.Generator
    ) -> tuple[Array, Array, dict[str, Array]]:
        """By Brownian bridge."""
        start, end, volatility = self.start, self.end, self.stock.opening_volatility
        factors, shocks = np.empty((2, paths.size)), random.standard_normal(paths.size)
        early, whole = (self.log_drift(start, until, self.convexity) for until in (times, end))
        drifts = np.asarray(early), float(whole)
        bridge_stock(paths, times, start, end, volatility, *drifts, self.normals, shocks, self._known, factors)
        return factors[0], factors[1], {}
