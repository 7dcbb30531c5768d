"""The paths of a Gaussian short rate, and of what cash earns on them."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from backtest.markets.draws import Draws
from backtest.numerics.arrays import Array, Index
from backtest.numerics.curves import RateCurve
from backtest.numerics.draws import draw_normals
from backtest.numerics.fused import trapezoid
from backtest.numerics.jit import at, kernel
from backtest.numerics.special import exp
from backtest.pricing.state import STOCK, Event, State

RATE, DISCOUNT, INTENSITY = "rate", "discount", "intensity"


class GaussianRate(Protocol):
    curve: RateCurve
    speed: float
    volatility: float
    loading: float

    def sensitivity(self, years: Any) -> Any: ...
    def integral_sensitivity(self, years: Any) -> Any: ...
    def integral_variance(self, years: Any) -> Any: ...
    def convexity(self, time: Any) -> Any: ...


class RateMotion:
    """x and its integral are jointly Gaussian, so steps of any length, and the points within them, are exact."""

    def __init__(self, rates: GaussianRate, draws: Draws) -> None:
        self.rates, self.size = rates, draws.size
        self.random, self.bridge = draws.stream(RATE), draws.stream("rate bridge")
        self.stock_earns_it = draws.stock_earns_the_rate

    def draw(self) -> Array:
        return draw_normals(self.random, np.empty(self.size))

    def follow(self, start: State, end: State, events: list[Event], shock: Array) -> tuple[State, list[Event]]:
        rates, years = self.rates, float(end.time - start.time)
        # The integral's noise is part the step's Brownian increment, and part independent of it.
        along = float(rates.volatility * rates.integral_sensitivity(years) / np.sqrt(years))
        across = float(np.sqrt(max(rates.integral_variance(years) - along**2, 0.0)))
        terms = float(rates.sensitivity(years)), along, across, rates.speed, float(rates.volatility * np.sqrt(years))
        rate, integral = np.empty(self.size), np.empty(self.size)
        _step(start[RATE], shock, self.draw(), terms, rate, integral)
        if events:
            known, paths = tuple(np.empty((3, self.size))), np.concatenate([event.paths for event in events])
            known[0][paths], known[1][paths], known[2][paths] = start.time, start[RATE][paths], 0.0
            events = [self._within(event, start, known, (float(end.time), rate, integral)) for event in events]
        return self._earned(start, end, rate, integral), events

    def _earned(self, start: State, state: State, rate: Array, integral: Array) -> State:
        """`state`, where x has reached `rate` and has this `integral` since `start`."""
        rates, beyond_curve = self.rates, np.empty(rate.size)
        if rates.loading:
            integral = trapezoid(
                start[INTENSITY], state[INTENSITY], rates.loading * (state.time - start.time), integral
            )
        convexity = np.asarray(rates.convexity(state.time) - rates.convexity(start.time))
        on_curve = rates.curve.factor(start.time, state.time)
        discount = np.empty(rate.size)
        _discount(start[DISCOUNT], integral, convexity[()], on_curve, beyond_curve, discount)
        moved = {RATE: rate, DISCOUNT: discount}
        if self.stock_earns_it:
            moved[STOCK] = state.stock * beyond_curve
        return state.with_variables(moved)

    def _within(self, event: Event, start: State, known: tuple[Array, ...], last: tuple[float, Array, Array]) -> Event:
        """`known` holds each path's latest point drawn, so that a second event agrees with the first."""
        paths, times = event.paths, np.asarray(event.before.time)
        rate, integral = self._bridged(paths, times, known, last)
        known[0][paths], known[1][paths], known[2][paths] = times, rate, integral
        origin = start.take(paths)
        before, after = (self._earned(origin, side, rate, integral) for side in (event.before, event.after))
        return replace(event, before=before, after=after)

    def _bridged(self, paths: Index, times: Array, known: tuple[Array, ...], last: tuple[float, Array, Array]) -> Array:
        """A free draw to `times` and on to the end, moved by its regression on how far that misses the real end."""
        first, then = np.maximum(times - known[0][paths], 0.0), last[0] - times
        within = self._free_step(np.array([known[1][paths], known[2][paths]]), first)
        miss = np.array([last[1][paths], last[2][paths]]) - self._free_step(within, then)
        rate_rate, rate_integral, integral_integral = self._covariances(first + then)
        determinant = np.maximum(rate_rate * integral_integral - rate_integral**2, 1e-300)
        on_rate = (integral_integral * miss[0] - rate_integral * miss[1]) / determinant
        on_integral = (rate_rate * miss[1] - rate_integral * miss[0]) / determinant
        on_rate = np.exp(-self.rates.speed * then) * on_rate + self.rates.sensitivity(then) * on_integral
        rate_rate, rate_integral, integral_integral = self._covariances(first)
        pull = [
            rate_rate * on_rate + rate_integral * on_integral,
            rate_integral * on_rate + integral_integral * on_integral,
        ]
        return np.asarray(within + np.array(pull))

    def _covariances(self, years: Array) -> tuple[Array, Array, Array]:
        """Of x with itself, of x with its integral, and of the integral with itself."""
        rates = self.rates
        variance = rates.volatility**2
        return (
            variance * rates.sensitivity(2 * years) / 2,
            variance * rates.sensitivity(years) ** 2 / 2,
            rates.integral_variance(years),
        )

    def _free_step(self, point: Array, years: Array) -> Array:
        rate_rate, rate_integral, integral_integral = self._covariances(years)
        shocks, slope = self.bridge.standard_normal(point.shape), rate_integral / np.maximum(rate_rate, 1e-300)
        noise = np.sqrt(rate_rate) * shocks[0]
        rest = np.sqrt(np.maximum(integral_integral - slope * rate_integral, 0.0)) * shocks[1]
        rate = point[0] * np.exp(-self.rates.speed * years) + noise
        return np.array([rate, point[1] + point[0] * self.rates.sensitivity(years) + slope * noise + rest])


@kernel
def _step(start: Array, shock: Array, other: Array, terms: Any, rate: Array, integral: Array) -> None:
    sensitivity, along, across, speed, deviation = terms
    for path in range(start.size):
        integral[path] = sensitivity * start[path] + along * shock[path] + across * other[path]
        rate[path] = start[path] - speed * integral[path] + deviation * shock[path]


@kernel
def _discount(start: Array, integral: Array, convexity: Any, on_curve: Any, beyond_curve: Array, out: Array) -> None:
    for path in range(start.size):
        beyond_curve[path] = exp(integral[path] + at(convexity, path))
        out[path] = start[path] * at(on_curve, path) / beyond_curve[path]
