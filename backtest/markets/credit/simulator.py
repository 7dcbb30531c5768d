"""What the credit models' simulators share. Each draws its own variables and defaults, and has the stock moved."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from backtest.markets.credit.process import CreditProcess, Stepper
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockMotion
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Index, Time, just_before
from backtest.numerics.draws import draw_normals
from backtest.numerics.jit import brief_kernel
from backtest.pricing.state import STOCK, Event, State

MOST_ADDED_HAZARD = float(np.log(4))
"""The most that a boost adds to one path's cumulative hazard, so that no weight is above 4.

A state that is already risky, boosted in full, would leave its survivors too rare to draw and too heavy to miss.
"""
_HALVINGS = 47


class Simulator(Stepper):
    """Subclasses write `step`, which usually ends with `end_step`."""

    def __init__(self, credit: CreditProcess, draws: Draws) -> None:
        self.credit, self.draws = credit, draws
        self.state = credit.opening(draws.size)
        self.now = self.step_years = 0.0
        self.longest_step = min(each.longest_step for each in (credit, credit.rates, credit.stock) if each)
        self.hazard_scale = draws.real_world_ratio * draws.boost
        self.bridge = draws.stream("bridge")
        self.rate_motion, self._normals = credit.rates.stepper(draws), dict[str, Array]()

    @cached_property
    def motion(self) -> StockMotion:
        assert self.credit.stock is not None
        return self.credit.stock.stepper(self.draws)

    @cached_property
    def _factor_streams(self) -> dict[str, np.random.Generator]:
        return {factor.name: self.draws.stream(factor.name) for factor in self.credit.factors}

    def advance(self, end: float) -> list[Event]:
        start, events = self.now, []
        count = max(math.ceil((end - start) / self.longest_step - 1e-9), 1)
        for part in range(1, count + 1):
            stop = end if part == count else start + (end - start) * part / count
            self.step_years = stop - self.now
            events += self._step_with_rate(stop)
            self.now = stop
        return events

    def _step_with_rate(self, end: float) -> list[Event]:
        if self.rate_motion is None:
            return self.step(end)
        start, (rate,) = self.state, (factor.name for factor in self.credit.rates.factors)
        self._normals[rate] = self.rate_motion.draw()
        events = self.step(end)
        shock = self.draws.correlations.shock(rate, self._with_stock(self._normals))
        self.state, events = self.rate_motion.follow(start, self.state, events, shock)
        return events

    def _with_stock(self, normals: dict[str, Array]) -> dict[str, Array]:
        if self.credit.stock is None or self.motion.normals is None:
            return normals
        return normals | {STOCK: self.motion.normals}

    @abstractmethod
    def step(self, end: float) -> list[Event]:
        """Move `state` from `now` to `end`, no further than the process's `longest_step`."""

    def weights(self) -> Array:
        return np.ones(self.draws.size)

    def bounded_boost(self, hazard: Amount, share: float) -> Amount:
        """As much of the boost as can multiply `hazard` and add no more than this `share` of `MOST_ADDED_HAZARD`."""
        real_hazard = np.maximum(self.draws.real_world_ratio * hazard, 1e-100)
        boost: Amount = np.minimum(self.draws.boost, 1 + share * MOST_ADDED_HAZARD / real_hazard)
        return boost

    def move_stock(self, end: float, extra_drift: Amount = 0.0) -> dict[str, Array]:
        if self.credit.stock is None:
            return {}
        return {STOCK: self.motion.move(self.state.stock, end, extra_drift)} | self.motion.others()

    def shocks(self) -> dict[str, Array]:
        """Standard normals for each credit factor's step, correlated with those of the stock's last move."""
        normals = {
            name: draw_normals(random, np.empty(self.draws.size)) for name, random in self._factor_streams.items()
        }
        normals = self._with_stock(self._normals | normals)
        return {name: self.draws.correlations.shock(name, normals) for name in self._factor_streams}

    def stock_within(self, start: State, paths: Index, times: Array) -> dict[str, Array]:
        """The stock of `paths` at `times` within the last move, which began at `start`."""
        if self.credit.stock is None:
            return {}
        early, _, others = self.motion.within(paths, times, self.bridge)
        return {STOCK: start.stock[paths] * early} | others

    def within_step(self, times: Time, end: float) -> Array:
        """An event on a date is put just before it, so that it precedes that date's payments and trades."""
        return np.asarray(np.minimum(np.maximum(times, self.now + 10 * SAME_INSTANT), just_before(end)))

    def end_step(
        self,
        end: float,
        moved: Mapping[str, Array],
        paths: Index,
        times: Time,
        known: Mapping[str, Array] | None = None,
        carry: Amount = 0.0,
    ) -> list[Event]:
        """End a step of a one-name model in which `paths` default at `times`.

        `moved` holds the variables at `end`, and `known` those just before default, except that the
        stock is bridged if left out; `carry` is then the extra log drift that it has earned until default.
        """
        start = self.state
        self.state = start.but(time=end).with_variables(moved)
        if not paths.size:
            return []
        times, known = self.within_step(times, end), known or {}
        before = start.take(paths).but(time=times).with_variables(known)
        if self.credit.stock is not None and STOCK not in known:
            early, rest, others = self.motion.within(paths, times, self.bridge)
            before = before.with_variables({STOCK: before.stock * early * np.exp(carry)} | others)
        after = self.after_default(paths, before)
        if self.credit.drop:
            moved[STOCK][paths] = after.stock * rest
        return [self.record(paths, before, after)]

    def after_default(self, paths: Index, before: State) -> State:
        return self.credit.after_default(before, 0)

    def record(self, paths: Index, before: State, after: State) -> Event:
        self.state = self.state.but(defaults=self.state.defaults.updated(paths, after.defaults))
        return Event(paths, before, after)

    def force(self, name: int) -> list[Event]:
        paths, event = np.flatnonzero(self.state.defaults.alive(name)), self.credit.default_event(name)
        if not paths.size or event is None:
            return []
        before = self.state.take(paths).but(time=np.full(paths.size, just_before(self.now)))
        after = self.credit.after(before, event)
        variables = {variable: values.copy() for variable, values in self.state.variables.items()}
        for variable, values in variables.items():
            values[paths] = after[variable]
        self.state = self.state.with_variables(variables)
        return [self.record(paths, before, after)]


@brief_kernel
def _reach(hazard: Array, added: Array, thresholds: Array, defaults: Any, paths: Index) -> int:
    """Adds to the hazard, and lists the paths with no default so far that reach their thresholds."""
    for path in range(hazard.size):
        hazard[path] += added[path]
    count = 0
    for path in range(hazard.size):
        if (defaults[path] == 0) & (hazard[path] >= thresholds[path]):
            paths[count] = path
            count += 1
    return count


class ThresholdSimulator(Simulator):
    """Default comes when the hazard Γ first reaches a hidden exponential threshold.

    The thresholds are drawn for the whole boost. Where a step takes less of it, they recede.
    """

    def __init__(self, credit: CreditProcess, draws: Draws) -> None:
        super().__init__(credit, draws)
        self.thresholds = draws.stream("default").standard_exponential(draws.size) / max(self.hazard_scale, 1e-100)
        self.hazard = np.zeros(draws.size)
        self.withheld = np.zeros(draws.size)
        """The log of what the boost not taken does to each path's weight."""

    def add_hazard(self, added: Amount) -> tuple[Index, Array]:
        """The paths that default as Γ rises by `added`, and how far through that rise each does."""
        added = added if isinstance(added, np.ndarray) and added.ndim else np.full(self.hazard.size, added)
        if self.draws.ratio_curve is not None:
            added = added * self.draws.varying_ratio(self.now + self.step_years / 2)
        if self.draws.boost > 1:
            self._withhold_boost(added)
        paths = np.empty(added.size, np.intp)
        paths = paths[: _reach(self.hazard, added, self.thresholds, self.state.defaults.bits, paths)].copy()
        return paths, 1 - (self.hazard[paths] - self.thresholds[paths]) / np.maximum(added[paths], 1e-300)

    def _withhold_boost(self, added: Array) -> None:
        """Each step may add its share of the most, so that a boost too high still leaves defaults all along."""
        pace = np.asarray(self.bounded_boost(added, self.step_years / self.draws.dates[-1])) / self.draws.boost
        paths = np.flatnonzero((pace < 1) & self.state.defaults.alive())
        if not paths.size:
            return
        pace, added = pace[paths], added[paths]
        until_default = (self.thresholds[paths] - self.hazard[paths]) / pace
        receded = (1 - pace) * np.minimum(added, until_default)
        self.thresholds[paths] += receded
        defaults = self.hazard[paths] + added >= self.thresholds[paths]
        self.withheld[paths] -= self.hazard_scale * receded + np.where(defaults, np.log(pace), 0.0)

    def weights(self) -> Array:
        boost = self.draws.boost
        exposure = self.draws.real_world_ratio * np.minimum(self.hazard, self.thresholds)
        at_default = np.where(self.state.defaults.alive(), 0.0, np.log(boost))
        return np.asarray(np.exp((boost - 1) * exposure - at_default + self.withheld))


def times_reaching(cumulative: Callable[[Array], Array], levels: Array, horizon: float) -> Array:
    """When a cumulative hazard reaches each of `levels`, as it does by the horizon. By bisection."""
    times = np.zeros(levels.size)
    if levels.size:
        for halving in range(1, _HALVINGS + 1):
            trial = times + horizon / 2**halving
            times = np.where(cumulative(trial) < levels, trial, times)
    return times
