"""A finite Markov chain of credit states, which serves contagion and rating migration alike."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.errors import InputError
from backtest.markets.credit.process import ByEvent
from backtest.markets.credit.simulator import Simulator
from backtest.markets.credit.survival import CACHED_DATES, SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index, column
from backtest.numerics.curves import RateCurve
from backtest.numerics.fused import FEW_PATHS, looked_up
from backtest.numerics.jit import brief_kernel, kernel
from backtest.pricing.defaults import Defaults, DefaultTrigger
from backtest.pricing.risk import Formula
from backtest.pricing.state import Event, State, Transition

_TERMS = 18
_MOST_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class Chain:
    names: tuple[str, ...]
    events: tuple[str, ...]
    variable: str
    """The name of the state's index among the market's variables."""
    initial: int
    defaults: Defaults
    """For each state, the names that are in default."""
    targets: Index
    """Shape (events, states): where each event leads."""
    rates: Array
    """Shape (events, states): how often it comes, a year."""


class SurvivalTable:
    """exp(A·years)·1 for the generator A of the chain stopped where `trigger` fires, by Taylor series.

    Cells are so short that ‖A‖·cell ≤ 1, where 18 terms reach double precision.
    """

    def __init__(self, chain: Chain, trigger: DefaultTrigger, loss: float, final: Amount = 1.0) -> None:
        """`final` stands in for the 1: what surviving is worth in each state."""
        self.final = final
        fires = trigger.fires(chain.defaults, chain.defaults.take(chain.targets))
        rates = chain.rates * trigger.live(chain.defaults)
        self.targets, self.moving = chain.targets, rates * ~fires
        self.leaving = (rates * np.where(fires, loss, 1.0)).sum(axis=0)
        self.cell = 1 / max(2 * self.leaving.max(), 1.0)
        self.terms = np.empty((_TERMS, 0, chain.defaults.size))

    def _extended(self, cells: int) -> Array:
        if cells * _TERMS * self.leaving.size > _MOST_ENTRIES:
            raise InputError("the chain has too many states at too high rates for this maturity. Lower one of them.")
        terms, survival = np.empty((_TERMS, cells, self.leaving.size)), np.full(self.leaving.size, self.final)
        for cell in range(cells):
            terms[0, cell] = term = survival
            for power in range(1, _TERMS):
                term = ((self.moving * term[self.targets]).sum(axis=0) - self.leaving * term) * (self.cell / power)
                terms[power, cell] = term
            survival = terms[::-1, cell].sum(axis=0)
        return terms

    def __call__(self, states: Index, years: Array) -> Array:
        cells, within = np.divmod(np.maximum(years, 0.0) / self.cell, 1.0)
        terms = self.terms  # Another thread may replace it, with the same numbers.
        if (needed := int(cells.max(initial=0)) + 1) > terms.shape[1]:
            self.terms = terms = self._extended(needed)
        return _sum_series(terms, states, cells, within, np.empty((states.size, years.shape[1])))


@brief_kernel
def _sum_series(terms: Array, states: Index, cells: Array, within: Array, out: Array) -> Array:
    for path in range(states.size):
        own = min(path, len(cells) - 1)
        for point in range(out.shape[1]):
            total = 0.0
            for power in range(_TERMS - 1, -1, -1):
                total = total * within[own, point] + terms[power, int(cells[own, point]), states[path]]
            out[path, point] = total
    return out


@kernel
def _move(
    targets: Index, defaults: Any, rates: Array, index: Index, moved: Index, defaulted: Any, possible: Any
) -> None:
    for path in range(index.size):
        state = np.uint64(index[path])
        moved[path], defaulted[path] = targets[state], defaults[np.uint64(targets[state])]
        possible[path] = rates[state] > 0


class ChainProcess(SurvivalProcess):
    takes_boost = takes_real_world_ratio = True

    def __init__(self, rates: Rates, stock: StockProcess | None, chain: Chain) -> None:
        super().__init__(rates, stock)
        self.chain, self.names, self.events = chain, chain.names, chain.events
        self.is_default = chain.defaults.take(chain.targets).differs(chain.defaults)
        self._table = lru_cache(None)(lambda trigger, loss: SurvivalTable(chain, trigger, loss))

    def opening_values(self) -> dict[str, float]:
        return {self.chain.variable: self.chain.initial}

    def index(self, state: State) -> Index:
        index: Index = state.variables[self.chain.variable]
        return index

    def in_states(self, state: State, index: Index) -> State:
        return state.but(defaults=self.chain.defaults.take(index)).with_variables({self.chain.variable: index})

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        return self._table(trigger, loss)(self.index(state), until - column(state.time))[None]

    def real_world_survival(self, trigger: DefaultTrigger, until: float, ratio: float | RateCurve) -> float:
        curve = ratio if isinstance(ratio, RateCurve) else RateCurve.flat(ratio)
        ends, states = np.minimum([0.0, *curve.breaks, np.inf], until), np.arange(self.chain.defaults.size)
        chances = np.ones(states.size)
        for years, value in zip(np.diff(ends)[::-1], curve.rates[::-1], strict=True):
            real = replace(self.chain, rates=self.chain.rates * np.where(self.is_default, value, 1.0))
            chances = SurvivalTable(real, trigger, 1.0, chances)(states, column(float(years)))[:, 0]
        return float(chances[self.chain.initial])

    def on_date(self, formula: Formula) -> Formula:
        count = self.chain.defaults.size
        every_state = self.in_states(self.opening(count), np.arange(count))
        cached = lru_cache(CACHED_DATES // max(count // 64, 1))(lambda time: formula(every_state.but(time=time)))
        return lambda state: looked_up(cached(float(state.time)), self.index(state))

    def after(self, state: State, event: str) -> State:
        return self.transition(state, event).after

    def transition(self, state: State, event: str) -> Transition:
        chain, index, place = self.chain, self.index(state), self.events.index(event)
        targets, rates = chain.targets[place], chain.rates[place]
        if index.size < FEW_PATHS:
            return Transition(state, self.in_states(state, targets[index]), rates[index] > 0)
        moved, bits, possible = np.empty_like(index), np.empty_like(state.defaults.bits), np.empty(index.size, bool)
        _move(targets, chain.defaults.bits, rates, index, moved, bits, possible)
        return Transition(state, state.but(defaults=Defaults(bits)).with_variables({chain.variable: moved}), possible)

    def intensities(self, state: State) -> ByEvent:
        return dict(zip(self.events, self.chain.rates.take(self.index(state), axis=1), strict=True))

    def stepper(self, draws: Draws) -> "ChainSimulator":
        return ChainSimulator(self, draws)


class ChainSimulator(Simulator):
    """Each path knows the time of its next move. A step has as many rounds as its busiest path has moves."""

    credit: ChainProcess

    def __init__(self, credit: ChainProcess, draws: Draws) -> None:
        super().__init__(credit, draws)
        self.random = draws.stream("default")
        self.last_move, self.added_hazard = np.zeros(draws.size), np.zeros(draws.size)
        self.boosts_taken = np.ones(draws.size)
        self._set_rates(draws.varying_ratio(0.0))

    def _set_rates(self, varying_ratio: float) -> None:
        """Waits have no memory, so they are drawn afresh whenever the ratio changes."""
        credit, self.varying_ratio = self.credit, varying_ratio
        rates, ratio = credit.chain.rates, np.where(credit.is_default, self.draws.real_world_ratio * varying_ratio, 1.0)
        self.boosts = np.where(credit.is_default, self._default_boosts(), 1.0)
        """Shape (events, states), like the rates that they multiply."""
        self.cumulative = np.cumsum(rates * (ratio * self.boosts), axis=0)
        self.added_rate = (rates * ratio * (self.boosts - 1)).sum(axis=0)
        self.next_move = self.now + self._waits(credit.index(self.state))

    def _default_boosts(self) -> Amount:
        """Each name may add an equal share of the most, at an even rate. A stress stops only the forced name."""
        chain, forced = self.credit.chain, self.draws.forced
        if forced is not None:
            return np.where(
                DefaultTrigger.of(forced.name).fires(chain.defaults, chain.defaults.take(chain.targets)), 0.0, 1.0
            )
        return self.bounded_boost(chain.rates * self.varying_ratio * self.draws.dates[-1], 1 / len(self.credit.names))

    def _waits(self, index: Index) -> Array:
        return np.asarray(self.random.standard_exponential(index.size) / np.maximum(self.cumulative[-1, index], 1e-100))

    def step(self, end: float) -> list[Event]:
        if (ratio := self.draws.varying_ratio((self.now + end) / 2)) != self.varying_ratio:
            self.added_hazard += self._added_since_last_move()
            self.last_move[:] = self.now
            self._set_rates(ratio)
        credit, start, moved, events = self.credit, self.state, self.move_stock(end), []
        index = credit.index(start).copy()
        paths = np.flatnonzero(self.next_move <= end)
        while paths.size:
            times, origin = self.next_move[paths], index[paths]
            when = self.within_step(times, end)
            before = credit.in_states(start.take(paths), origin).but(time=when)
            before = before.with_variables(self.stock_within(start, paths, when))
            totals = self.cumulative[:, origin]
            chosen = (self.random.random(paths.size) * totals[-1] >= totals).sum(axis=0)
            index[paths] = credit.chain.targets[chosen, origin]
            self.added_hazard[paths] += self.added_rate[origin] * (times - self.last_move[paths])
            self.boosts_taken[paths] *= self.boosts[chosen, origin]
            self.last_move[paths], self.next_move[paths] = times, times + self._waits(index[paths])
            events.append(Event(paths, before, credit.in_states(before, index[paths])))
            paths = paths[self.next_move[paths] <= end]
        defaults = start.defaults
        for event in events:
            defaults = defaults.updated(event.paths, event.after.defaults)
        self.state = start.but(end, defaults).with_variables({**moved, credit.chain.variable: index})
        return events

    def force(self, name: int) -> list[Event]:
        """The waits were drawn at the rates of the state that has just been left."""
        events = super().force(name)
        for event in events:
            self.next_move[event.paths] = self.now + self._waits(self.credit.index(event.after))
        return events

    def _added_since_last_move(self) -> Array:
        return np.asarray(self.added_rate[self.credit.index(self.state)] * (self.now - self.last_move))

    def weights(self) -> Array:
        return np.asarray(np.exp(self.added_hazard + self._added_since_last_move()) / self.boosts_taken)
