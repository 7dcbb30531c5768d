"""Two names whose default times are joined by a copula (Jeanblanc 2010, last example).

G(t, s) = P(τ₁ > t, τ₂ > s) = C(G₁(t), G₂(s)).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from backtest.contracts.contract import DAYS_A_YEAR
from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.markets.credit.contagion import Names
from backtest.markets.credit.given_hazard import (
    curve_of,
    fitted,
    quantile_breaks,
    require_positive,
)
from backtest.markets.credit.process import Credit
from backtest.markets.credit.simulator import Simulator, times_reaching
from backtest.markets.credit.survival import CACHED_DATES, SurvivalProcess
from backtest.markets.draws import Draws, Forced
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Time, column, still_due
from backtest.numerics.copulas import Clayton, Gaussian
from backtest.numerics.curves import RateCurve
from backtest.numerics.function_curve import FunctionCurve
from backtest.numerics.fused import looked_up
from backtest.numerics.quadrature import graded_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.defaults import Defaults, DefaultTrigger
from backtest.pricing.risk import Formula
from backtest.pricing.state import Event, State, Transition
from backtest.spec import blaming, spec

FIRST_DEFAULT = "first_default"
_FIRST_NODES = 128
_BOTH = frozenset({0, 1})
_RAREST = 1e-7
"""The least chance that both names live which an intensity can still be divided by."""


@spec
class Copula(Credit):
    """Two names with hazard curves of their own and a joint law for their default times.

    Example:

        bt.Copula("gaussian", {"bank": {"hazard": 0.02}, "builder": {"hazard": 0.05}}, correlation=0.4)
    """

    family: Literal["clayton", "gaussian"]
    """The copula of the two survival functions."""
    names: Annotated[Names, Field(min_length=2, max_length=2)]
    """A table for each of two names, with its `hazard` or `quotes`."""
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
            with blaming(f"names.{name}"):
                require_positive(issuer.hazard, "a copula needs a name that can default at any time")

    def without_files(self, discount: RateCurve, notes: list[str]) -> "Copula":
        names = {}
        for name, issuer in self.names.items():
            with blaming(f"names.{name}"):
                names[name] = fitted(issuer, discount, notes)
        return replace(self, names=names)

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "CopulaProcess":
        return CopulaProcess(rates, stock, self.without_files(rates.quoted_curve, []))


class CopulaProcess(SurvivalProcess):
    """The variable "first_default" is the time of the first default, once there has been one."""

    offsets = graded_offsets(steep_start=True, longest=0.5)

    def __init__(self, rates: Rates, stock: StockProcess | None, copula: Copula) -> None:
        super().__init__(rates, stock)
        self.names = tuple(copula.names)
        self.events = tuple(f"default of {name}" for name in self.names)
        self.hazards = [curve_of(issuer.hazard) for issuer in copula.names.values()]
        self.breaks = np.concatenate([quantile_breaks(curve) for curve in self.hazards])
        self.dates = np.union1d(*(curve.breaks for curve in self.hazards)).tolist()
        self.family = Clayton(copula.theta) if copula.theta else Gaussian(copula.correlation or 0.0)
        self._defaults_first = lru_cache(None)(lambda name: FunctionCurve(partial(self._first_density, name), 100.0))
        self._own_hazard, self._outlives = lru_cache(None)(self._hazard_curve), lru_cache(None)(self._outliving_curve)

    def opening_values(self) -> dict[str, float]:
        return {FIRST_DEFAULT: 0.0}

    def after_default(self, state: State, name: int) -> State:
        return super().after_default(state, name).but(first_default=_first_default_after(state))

    def transition(self, state: State, event: str) -> Transition:
        """Wherever it leaves a name alive, it is the first default.

        Under the Gaussian family a default at time zero exactly would seal the other name's fate, as no later one
        does. So the opening jump is that of a default in the middle of the first day.
        """
        name, first = self.events.index(event), state.time
        if isinstance(self.family, Gaussian) and isinstance(first, float) and first == 0:
            first = 0.5 / DAYS_A_YEAR
        after = super().after_default(state, name).but(first_default=np.full(state.size, first))
        if not state.defaults.sparing(_BOTH)[1]:  # Wherever it can come it leaves nobody, so nothing need be priced.
            after = super().after_default(after, 1 - name)
        return Transition(state, after, state.defaults.alive(name))

    def why_no_survival(self, legs: Legs) -> str | None:
        if not legs.market_recovery:
            return None
        if legs.running or legs.at_default or len(self.resolve(legs.trigger).watched) > 1:
            return "under copula a recovery of market value goes with one name's dated payments. Remove the rest."
        if self._joint(legs.maturity, legs.maturity) < _RAREST:
            return (
                f"recovery_of: both names survive {legs.maturity:g} years with a chance under {_RAREST:g}, too "
                "small to price a recovery of market value. Use par or treasury, or a shorter maturity."
            )
        return None

    def _joint(self, first: Any, second: Any) -> Any:
        return self.family.joint(self.hazards[0].integral(first), self.hazards[1].integral(second))

    def _first_density(self, name: int, time: Array) -> Any:
        """The density of this name's default at `time`, with the other still alive."""
        own, other = self.hazards[name].integral(time), self.hazards[1 - name].integral(time)
        return self.hazards[name].rate(time) * np.exp(self.family.log_given(other, own) - own)

    def _alone(self, name: int, now: Any, until: Any, other_default: Any, loss: float) -> Any:
        """This name's survival from `now` to `until`, after the other's default."""
        own, then = self.hazards[name].integral, self.hazards[1 - name].integral(other_default)
        return np.exp(loss * (self.family.log_given(own(until), then) - self.family.log_given(own(now), then)))

    def _while_both_live(self, now: Array, until: Array, trigger: DefaultTrigger, loss: float) -> Any:
        joint = self._joint
        if loss != 1:
            return self._with_recovery(min(trigger.names), now, until, loss)
        if trigger.unless is not None:
            curve = self._defaults_first(min(trigger.names))
            return 1 - (curve.integral(until) - curve.integral(now)) / joint(now, now)
        if trigger.count == 2:
            return (joint(until, now) + joint(now, until) - joint(until, until)) / joint(now, now)
        return joint(until if 0 in trigger.names else now, until if 1 in trigger.names else now) / joint(now, now)

    def _with_recovery(self, name: int, now: Array, until: Array, loss: float) -> Array:
        """E[exp(−loss·∫ intensity)]: the other name either lasts, or defaults at some time on the way."""
        chance, now = np.ones(until.shape), np.broadcast_to(now, until.shape)
        for maturity in np.unique(until[still_due(until, now)]).tolist():
            chosen, outlives = until == maturity, self._outlives(name, maturity, loss)
            lasts, since = self._both_last(name, maturity, loss), now[chosen]
            on_the_way = outlives.integral(maturity) - outlives.integral(since)
            chance[chosen] = (lasts + on_the_way) / self._both_last(name, since, loss)
        return chance

    def _both_last(self, name: int, time: Any, loss: float) -> Any:
        """The chance that both live, if this name's intensity counts `loss` times."""
        return self._joint(time, time) * np.exp((1 - loss) * self._own_hazard(name).integral(time))

    def _hazard_curve(self, name: int) -> FunctionCurve:
        """This name's intensity while both live."""
        times = np.geomspace(1e-6, 100, 10_000)
        until = times[self._joint(times, times) > _RAREST / 10][-1]
        return FunctionCurve(lambda t: np.minimum(self._first_density(name, t) / self._joint(t, t), 9999.0), until)

    def _outliving_curve(self, name: int, maturity: float, loss: float) -> FunctionCurve:
        def density(time: Array) -> Any:
            spared = np.exp((1 - loss) * self._own_hazard(name).integral(time))
            return self._first_density(1 - name, time) * spared * self._alone(name, time, maturity, time, loss)

        return FunctionCurve(density, maturity)

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        now, until = column(state.time) + np.zeros((state.size, 1)), until + np.zeros((state.size, 1))
        chance, live = np.ones(until.shape), trigger.live(state.defaults)
        both, count = state.defaults.sparing(_BOTH)
        if count:
            # Where both are all but sure to be gone, a ratio of two chances is only rounding.
            chance[both] = np.clip(self._while_both_live(now[both], until[both], trigger, loss), 0.0, 1.0)
        for gone in (0, 1):
            if (left := np.flatnonzero(live & (state.defaults.bits == 1 << gone))).size:
                then = column(state[FIRST_DEFAULT][left])
                chance[left] = self._alone(1 - gone, now[left], until[left], then, loss)
        return chance[None]

    def on_date(self, formula: Formula) -> Formula:
        def at(time: Time, defaults: Defaults, first: Array) -> Array:
            return formula(State(time, defaults, {FIRST_DEFAULT: first}, self.rates))

        def after_either_default(time: Time, logs: Array) -> Array:
            """The rows after the first name's default, and below them those after the second's."""
            stack = at(time, Defaults.of(np.repeat([1, 2], logs.size)), np.tile(np.exp(logs), 2))
            return np.concatenate([stack[:, : logs.size], stack[:, logs.size :]])

        @lru_cache(CACHED_DATES)
        def if_any_default_is_new(time: float) -> Array:
            """By the defaults' bits. A jump is valued with such defaults, which need no table."""
            return at(time, Defaults.of(range(4)), np.full(4, max(time, 1e-12)))

        def tabulated(state: State) -> Array:
            bits, first = state.defaults.bits, state[FIRST_DEFAULT]
            stack = looked_up(if_any_default_is_new(float(state.time)), bits)
            earlier = np.flatnonzero((bits != 0) & (first != state.time))
            if (paths := earlier[bits[earlier] != 3]).size:
                logs = np.log(np.maximum(first[paths], 1e-12))
                either = by_table(partial(after_either_default, state.time), logs, nodes=_FIRST_NODES)
                stack[:, paths] = np.where(bits[paths] == 1, either[: len(stack)], either[len(stack) :])
            return stack

        return tabulated

    def hazard_of(self, name: int) -> Callable[[Array], Amount]:
        return self.hazards[name].rate

    def hazard_beside(self, forced: Forced, until: Array) -> Array:
        """The other name's intensity, integrated up to `until`, where this default comes and none of its own before."""
        if self._joint(forced.time, forced.time) < _RAREST:
            raise InputError(
                f"run.default_at: both names survive {forced.time:g} years with a chance under {_RAREST:g}, too "
                "small to say what the other does by then. Give an earlier time."
            )
        other = 1 - forced.name
        together = self._own_hazard(other).integral(np.minimum(until, forced.time))
        alone = self._alone(other, forced.time, np.maximum(until, forced.time), forced.time, 1.0)
        return np.asarray(together - np.log(np.maximum(alone, 1e-300)))

    def stepper(self, draws: Draws) -> "CopulaSimulator":
        return CopulaSimulator(self, draws)


def _first_default_after(before: State) -> Array:
    """Once a default has come in this state."""
    return np.where(before.defaults.alive(), before.time, before[FIRST_DEFAULT])


class CopulaSimulator(Simulator):
    def __init__(self, credit: CopulaProcess, draws: Draws) -> None:
        super().__init__(credit, draws)
        random, times = draws.stream("default"), np.full((2, draws.size), np.inf)
        if draws.forced is None:
            levels = credit.family.draw(random, draws.size)
            times = np.array([curve.time_reaching(each) for curve, each in zip(credit.hazards, levels, strict=True)])
        else:
            hazard, thresholds = partial(credit.hazard_beside, draws.forced), random.standard_exponential(draws.size)
            doomed = thresholds <= hazard(np.array(draws.dates[-1:]))
            times[1 - draws.forced.name, doomed] = times_reaching(hazard, thresholds[doomed], draws.dates[-1])
        self.names, self.paths = np.nonzero(times <= draws.dates[-1])
        self.times = times[self.names, self.paths]
        self.is_second = self.names == (times[1] >= times[0])[self.paths]

    def step(self, end: float) -> list[Event]:
        start, events = self.state, []
        self.state = start.but(time=end).with_variables(self.move_stock(end))
        arrivals = np.flatnonzero((self.times > self.now) & (self.times <= end))
        for second in (False, True):
            if (chosen := arrivals[self.is_second[arrivals] == second]).size:
                paths, times = self.paths[chosen], self.within_step(self.times[chosen], end)
                before = self.state.take(paths).but(time=times).with_variables(self.stock_within(start, paths, times))
                first = self.state[FIRST_DEFAULT].copy()
                first[paths] = _first_default_after(before)
                defaults = before.defaults.joined(Defaults.of(1 << self.names[chosen]))
                self.state = self.state.but(first_default=first)
                events.append(self.record(paths, before, before.but(defaults=defaults, first_default=first[paths])))
        return events
