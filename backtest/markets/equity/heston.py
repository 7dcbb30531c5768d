"""Heston's stock, and with jumps Bates's: its paths, and the value of a payoff on it."""

import math
from collections.abc import Mapping

import numpy as np

from backtest.contracts.legs import Payment
from backtest.errors import InputError
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockMotion, StockProcess
from backtest.markets.equity.stock import Stock
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index, Time
from backtest.numerics.draws import draw_normals
from backtest.numerics.fourier import Law
from backtest.numerics.heston_prices import heston_vanillas, narrowest
from backtest.numerics.heston_step import grown, heston_step
from backtest.pricing.state import STOCK, State
from backtest.pricing.strips import Strip

VARIANCE = "variance"

_LEAST_VARIANCE = 1e-6
"""Risks are weighed at no less. The variance leaves zero at once, so a hedge must not take it for safe."""
_LEAST_VOLATILITY = 0.005
"""Vega is measured at no less, where it is what a whole point adds to a volatility of zero."""
_SHORTEST_STEP = 1 / 2920
_MOST_IN_TAILS = 1e-4


class HestonProcess(StockProcess):
    priced_on = (STOCK, VARIANCE)
    accuracy = 5e-5

    def __init__(self, terms: Stock, rates: Rates, volatility: float | None = None) -> None:
        super().__init__(terms, rates, volatility)
        assert terms.heston is not None
        heston, initial = terms.heston, self.opening_volatility**2
        self.law = law = Law(heston.speed, heston.level, heston.volatility, heston.correlation)
        variance = Factor(
            VARIANCE,
            initial,
            drift=lambda state: law.speed * (law.level - state[VARIANCE]),
            volatility=lambda state: law.volatility * _root(state),
            lowest=0.0,
            typical_move=law.volatility * math.sqrt(max(law.level, initial)),
        )
        self.factors, self._bounded = [*self.factors, variance], set[tuple[Strip, float]]()
        # A step must be short beside the time in which the variance reverts, or its noise takes it to zero.
        to_zero = (initial + law.level) / 2 / law.volatility**2
        self.longest_step = max(min(0.1 / law.speed, 0.1 * to_zero, 0.1 / law.volatility, 1 / 12), _SHORTEST_STEP)

    @property
    def departure(self) -> str:
        return "market.stock.heston"

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        return {(STOCK, VARIANCE): self.law.correlation}

    def volatility_in(self, state: State) -> Array:
        return _root(state) * state.stock

    def second_variable(self, state: State) -> Array:
        return state[VARIANCE]

    def expected(
        self, strip: Strip, years: Time, stock: Array, second: Array | None, growth: Amount, scale: Amount
    ) -> Array:
        assert second is not None, "under Heston a price depends on the variance: ask `option_in`"
        added, jumps, law = self.rates.added_variance(years, 0.0), self.jumps, self.law

        def priced(law: Law, chance: Amount = 1.0, gain: Amount = 1.0, more: float = 0.0) -> Array:
            return heston_vanillas(
                law, years, added + more, stock, second, growth * gain, scale * chance, strip.options
            )

        if jumps is None:
            rows = priced(law)
        elif abs(jumps.log_growth) * np.sqrt(1 + jumps.rate * np.max(years)) <= 2 * jumps.std:
            rows = priced(law._replace(jump_rate=jumps.rate, jump_mean=jumps.mean, jump_std=jumps.std))
        else:  # Jumps of nearly one size give the density a peak for each count, which one contour cannot follow.
            rows = np.asarray(sum(priced(law, *terms) for terms in jumps.by_count(years)))
        return strip.with_linear_part(rows, stock, growth, scale)

    def strip(self, payment: Payment) -> Strip:
        strip = super().strip(payment)
        if strip.strikes.size > 1 and (strip, payment.time) not in self._bounded:
            self._require_thin_tails(strip, payment.time)
            self._bounded.add((strip, payment.time))
        return strip

    def _require_thin_tails(self, strip: Strip, years: float) -> None:
        """High moments of the stock are infinite here, and a strip would cut such a price off without a word."""
        is_far = abs(np.log(strip.strikes / self.spot)) > 0.8 * self.log_range(years)
        today = np.array([self.spot]), np.array([self.opening_volatility**2])
        near, far = (
            self.expected(Strip(0.0, 0.0, *(each[part] for each in strip.options)), years, *today, 1.0, 1.0)[0, 0]
            for part in (~is_far, is_far)
        )
        if abs(far) > _MOST_IN_TAILS * (abs(near) + abs(strip.cash) + abs(strip.shares) * self.spot):
            raise InputError(
                "its payoff grows so fast that the far tails of market.stock.heston decide its price, which may be "
                "infinite. Cap the payoff."
            )

    def vega(self, slopes: Mapping[str, Array], state: State) -> Array:
        return np.asarray(2 * np.maximum(np.sqrt(state[VARIANCE]), _LEAST_VOLATILITY) * slopes[VARIANCE])

    def narrowest(self, years: float) -> float:
        return narrowest(self.law, years)

    def log_variance(self, years: float) -> float:
        law = self.law
        return law.level * years + (self.opening_volatility**2 - law.level) * self._memory(years)

    def tail(self, years: float) -> float:
        """Its tails are exponential, on about the scale of volatility × memory."""
        return super().tail(years) + 8 * self.law.volatility * self._memory(years)

    def _memory(self, years: float) -> float:
        return -math.expm1(-self.law.speed * years) / self.law.speed

    def notes(self, horizon: float) -> list[str]:
        notes, level = [], self.law.level
        if level == self.opening_volatility != 1:
            notes.append(
                f"market.stock.volatility and heston.level are both {level:g}, but the level is a variance: the "
                f"volatility goes from {level:.1%} towards {math.sqrt(level):.1%}. For it to stay, the level must be "
                "its square."
            )
        if (years := explosion_time(self.law)) <= horizon:
            notes.append(
                f"Under market.stock.heston the stock's price has an infinite variance from {years:.3g} years on. "
                "Prices hold, but where a position is open to its rise, paths too rare to be drawn decide the mean, "
                "and the standard error and the RMSE are too small. Lower heston.correlation or heston.volatility."
            )
        return notes

    def stepper(self, draws: Draws) -> "HestonMotion":
        return HestonMotion(self, draws)


def explosion_time(law: Law) -> float:
    """When the stock's second moment becomes infinite, as the Riccati equation of its transform blows up."""
    push = 2 * law.correlation * law.volatility - law.speed
    discriminant = push**2 - 2 * law.volatility**2
    root = math.sqrt(abs(discriminant)) or 1e-12
    if discriminant < 0:
        return 2 * math.atan2(root, push) / root
    return 2 * math.atanh(root / push) / root if push > 0 else math.inf


def _root(state: State) -> Array:
    return np.asarray(np.sqrt(np.maximum(state[VARIANCE], _LEAST_VARIANCE)))


class HestonMotion(StockMotion):
    """The scheme has no bridge. A path with an event inside a step takes that step again, in two.

    That is fair because the event is independent of the stock, and it keeps the stock a martingale up to the event.
    """

    def __init__(self, stock: HestonProcess, draws: Draws) -> None:
        super().__init__(stock, draws)
        self.law, self.convexity = stock.law, stock.jumps.drift if stock.jumps else 0.0
        self.variance = np.full(draws.size, stock.opening_volatility**2)
        self._shocks = np.empty((2, draws.size))
        # Each path's last event: its time, and the variance and the log of the step's growth by then.
        self._known = np.zeros((3, draws.size))

    def others(self) -> dict[str, Array]:
        return super().others() | {VARIANCE: self.variance}

    def diffuse(self, stock: Array, extra_drift: Amount) -> Array:
        draw_normals(self.random, self._shocks.reshape(-1))
        self._earlier = self.variance
        self.variance, self._logs = heston_step(self.law, self._earlier, self._shocks, self.end - self.start)
        drift = self.log_drift(self.start, self.end, self.convexity) + extra_drift
        self._moved = grown(stock, drift, self._logs, np.empty(stock.size))
        return self._moved

    def diffused_within(
        self, paths: Index, times: Array, random: np.random.Generator
    ) -> tuple[Array, Array, dict[str, Array]]:
        """It changes the ends of these paths in the arrays that the last move gave, which no state has shown yet."""
        since, variance, so_far = self._known[:, paths]
        is_first = since <= self.start
        since, so_far = np.maximum(since, self.start), np.where(is_first, 0.0, so_far)
        variance = np.where(is_first, self._earlier[paths], variance)
        first, second = random.standard_normal((2, 2, paths.size))
        then, early = heston_step(self.law, variance, first, times - since)
        self.variance[paths], rest = heston_step(self.law, then, second, self.end - times)
        early += so_far
        self._known[:, paths] = times, then, early
        self._moved[paths] *= np.exp(early + rest - self._logs[paths])
        self._logs[paths] = early + rest
        until, whole = (self.log_drift(self.start, time, self.convexity) for time in (times, self.end))
        return np.exp(early + until), np.exp(rest + whole - until), {VARIANCE: then}
