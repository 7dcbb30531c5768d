"""Two names whose default times are joined by a copula (Jeanblanc 2010, last example).

G(t, s) = P(τ₁ > t, τ₂ > s) = C(G₁(t), G₂(s)). Both families are written in the cumulative hazards
a = −log G₁ and b = −log G₂, and both are symmetric.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.markets.contagion import Names
from backtest.markets.independent import CACHED_DATES, IndependentModel
from backtest.markets.market import Credit, Market
from backtest.markets.simulator import Draws, Simulator
from backtest.numerics.arrays import Array, column
from backtest.numerics.function_curve import FunctionCurve
from backtest.numerics.quadrature import graded_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.state import Event, Pricer, State, Watch
from backtest.spec import spec


@spec
class Copula(Credit):
    """Two names with flat hazards of their own and a joint law for their default times."""

    family: Literal["clayton", "gaussian"]
    """The copula of the two survival functions."""
    names: Annotated[Names, Field(min_length=2, max_length=2)]
    """A table for each of two names, with its `hazard`."""
    theta: Annotated[float, Field(strict=True, ge=1e-6, le=50)] | None = None
    """Clayton's parameter: near 0 the names are independent."""
    correlation: Annotated[float, Field(strict=True, ge=-0.99, le=0.99)] | None = None
    """The Gaussian copula's parameter."""

    def __post_init__(self) -> None:
        wanted, other = ("theta", "correlation") if self.family == "clayton" else ("correlation", "theta")
        if getattr(self, wanted) is None or getattr(self, other) is not None:
            raise InputError(f"{wanted}: the {self.family} family takes this, and not {other}. Give it alone.")
        for name, issuer in self.names.items():
            if issuer.after:
                raise InputError(f"names.{name}.after: the copula decides what follows a default. Remove it.")
            if issuer.hazard == 0:
                raise InputError(f"names.{name}.hazard: a name that cannot default has no copula. Use contagion.")

    def build(self, market: Market) -> "CopulaModel":
        return CopulaModel(market, self)


@dataclass(frozen=True)
class Clayton:
    theta: float

    def _log_sum(self, a: Any, b: Any) -> Any:
        """log(exp(θa) + exp(θb) − 1)."""
        high, low = self.theta * np.maximum(a, b), self.theta * np.minimum(a, b)
        return high + np.log1p(-np.exp(low - high) * np.expm1(-low))

    def joint(self, a: Any, b: Any) -> Any:
        return np.exp(-self._log_sum(a, b) / self.theta)

    def log_given(self, a: Any, b: Any) -> Any:
        """log P(the first outlives its hazard a | the second defaults at its hazard b)."""
        return (1 + self.theta) * (b - self._log_sum(a, b) / self.theta)

    def draw(self, random: np.random.Generator, size: int) -> Array:
        """Each name's cumulative hazard at its default: the second by inverting `log_given`."""
        first, level = random.standard_exponential((2, size))
        lift = np.log(np.maximum(np.expm1(level * self.theta / (1 + self.theta)), 1e-300))
        return np.array([first, np.logaddexp(0.0, self.theta * first + lift) / self.theta])


@dataclass(frozen=True)
class Gaussian:
    correlation: float

    @staticmethod
    def _quantile(hazard: Any) -> Any:
        from scipy.special import ndtri_exp

        quantile = ndtri_exp(-np.maximum(hazard, 1e-300))
        return np.where(quantile == 0, 1e-150, quantile)  # Owen's formula divides by it.

    def joint(self, a: Any, b: Any) -> Any:
        from scipy.special import ndtr, owens_t

        x, y, rho = self._quantile(a), self._quantile(b), self.correlation
        corners = sum(owens_t(u, (v / u - rho) / np.sqrt(1 - rho**2)) for u, v in ((x, y), (y, x)))
        return np.maximum((ndtr(x) + ndtr(y)) / 2 - corners - 0.5 * (x * y < 0), 1e-300)

    def log_given(self, a: Any, b: Any) -> Any:
        from scipy.special import log_ndtr

        rho = self.correlation
        return log_ndtr((self._quantile(a) - rho * self._quantile(b)) / np.sqrt(1 - rho**2))

    def draw(self, random: np.random.Generator, size: int) -> Array:
        from scipy.special import log_ndtr

        first, own = random.standard_normal((2, size))
        return np.asarray(-log_ndtr([first, self.correlation * first + np.sqrt(1 - self.correlation**2) * own]))


class CopulaModel(IndependentModel):
    """The variable "first_default" is the time of the first default, once there has been one."""

    offsets = graded_offsets(steep_start=True, longest=0.5)
    prices_market_recovery = False

    def __init__(self, market: Market, copula: Copula) -> None:
        super().__init__(market)
        self.names = tuple(copula.names)
        self.events = tuple(f"default of {name}" for name in self.names)
        self.hazards = [issuer.hazard for issuer in copula.names.values()]
        self.family = Clayton(copula.theta) if copula.theta else Gaussian(copula.correlation or 0.0)
        self._defaults_first = lru_cache(None)(self._first_default_curve)

    def opening_values(self) -> dict[str, Any]:
        return super().opening_values() | {"first_default": 0.0}

    def after(self, state: State, event: int) -> State:
        first = np.where(state.defaulted == 0, state.time, state.variables["first_default"])
        return super().after(state, event).but(first_default=first)

    def pricer(self, legs: Legs) -> Pricer:
        if self.family.joint(*(hazard * legs.maturity for hazard in self.hazards)) < 1e-7:
            raise InputError(
                f"maturity: both names survive {legs.maturity:g} years with a chance under 1e-7, where the copula's "
                "prices lose their accuracy. Shorten it, or lower the hazards."
            )
        return super().pricer(legs)

    def _first_default_curve(self, name: int) -> FunctionCurve:
        """Its integral is the chance that this name has defaulted, and before the other."""
        own, other = self.hazards[name], self.hazards[1 - name]
        return FunctionCurve(lambda t: own * np.exp(self.family.log_given(other * t, own * t) - own * t), 100.0)

    def _while_both_live(self, now: Array, until: Array, watch: Watch) -> Any:
        def joint(first: Array, second: Array) -> Any:
            return self.family.joint(self.hazards[0] * first, self.hazards[1] * second)

        if watch.unless:
            curve = self._defaults_first(watch.names - 1)
            return 1 - (curve.integral(until) - curve.integral(now)) / joint(now, now)
        if watch.count == 2:
            return (joint(until, now) + joint(now, until) - joint(until, until)) / joint(now, now)
        return joint(until if watch.names & 1 else now, until if watch.names & 2 else now) / joint(now, now)

    def survival(self, state: State, until: Array, watch: Watch, loss: float) -> Array:
        now = np.broadcast_to(column(state.time), (state.size, 1))
        until = np.broadcast_to(until, (state.size, until.shape[1]))
        chance, live = np.ones(until.shape), watch.live(state.defaulted)
        if (both := state.defaulted == 0).any():
            chance[both] = self._while_both_live(now[both], until[both], watch)
        for gone in (0, 1):
            if (left := live & (state.defaulted == 1 << gone)).any():
                own, then = (
                    self.hazards[1 - gone],
                    self.hazards[gone] * column(state.variables["first_default"][left]),
                )
                log_given = self.family.log_given
                chance[left] = np.exp(log_given(own * until[left], then) - log_given(own * now[left], then))
        return chance[None]

    def on_date(self, function: Pricer) -> Pricer:
        def at(time: Any, defaulted: int, first: Array) -> Array:
            return function(State(time, np.full(first.size, defaulted, np.uint16), {"first_default": first}))

        both_live = lru_cache(CACHED_DATES)(lambda time: at(time, 0, np.zeros(1)))

        def price(state: State) -> Array:
            rows = np.repeat(both_live(float(state.time)), state.size, axis=1)
            for gone in (1, 2):
                if (paths := np.flatnonzero(state.defaulted == gone)).size:
                    logs = np.log(np.maximum(state.variables["first_default"][paths], 1e-12))
                    rows[:, paths] = by_table(lambda logs, gone=gone: at(state.time, gone, np.exp(logs)), logs)  # type: ignore[misc]
            return rows

        return price

    def hazard_of(self, name: str) -> Any:
        return lambda times: self.hazards[self.names.index(name)]

    def simulator(self, draws: Draws) -> "CopulaSimulator":
        return CopulaSimulator(self, draws)


class CopulaSimulator(Simulator):
    def __init__(self, model: CopulaModel, draws: Draws) -> None:
        super().__init__(model, draws)
        times = model.family.draw(draws.stream("default"), draws.size) / column(model.hazards)
        self.times = times if draws.boost else np.full(times.shape, np.inf)
        self.is_second = np.array([times[0] > times[1], times[1] >= times[0]])

    def step(self, end: float) -> list[Event]:
        start, events = self.state, []
        self.state = start.but(time=end, **self.move_stock(end))
        arrives = (self.times > self.now) & (self.times <= end)
        for second, name in ((False, 0), (False, 1), (True, 0), (True, 1)):
            if (paths := np.flatnonzero(arrives[name] & (self.is_second[name] == second))).size:
                times = self.within_step(self.times[name, paths], end)
                before = self.state.take(paths).but(time=times)
                if self.model.has_stock:
                    before = before.but(stock=start.stock[paths] * self.motion.split(paths, times, self.bridge)[0])
                after, first = self.model.after(before, name), self.state.variables["first_default"].copy()
                first[paths] = after.variables["first_default"]
                self.state = self.state.but(first_default=first)
                events.append(self.record(paths, before, after))
        return events
