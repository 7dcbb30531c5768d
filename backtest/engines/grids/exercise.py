"""Solves V_t + (r − q + d·γ)·S·V_S + ½σ²S²·V_SS − (r + γ)·V + γ·Z = 0 between a floor and a cap.

The floor is what the holder may take, and the cap what the issuer may call at. The hazard is γ, the stock's drop is
d, and default leaves Z. This is the model of Ayache, Forsyth and Vetzal (2003).
"""

from bisect import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from backtest.contracts.legs import Legs, Payment, Trigger
from backtest.contracts.rights import Ending, Rights, Window
from backtest.engines.grids.axes import mean_hazard
from backtest.engines.grids.driver import Equation, Step, solve
from backtest.engines.grids.exercise_setting import Setting, with_triggers
from backtest.numerics import obstacles, pde
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Mask, Time, just_before, still_due
from backtest.numerics.fused import log_ratio
from backtest.numerics.jit import at, kernel
from backtest.numerics.tables import interpolate
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import STOCK, State

AtDefault = Callable[[float, Array], Amount]
"""What a default leaves, given the time and the stock just after it, apart from any share of the value before."""

_CONVERTED, _CALLED, _PUT = float(Ending.CONVERTED), float(Ending.CALLED), float(Ending.PUT)
_A_WHILE, _BLURRED_CELLS = 1e-6, 3
_FIRST_DAYS = 3 / 365
"""They get steps of their own, as theta is that of the first step, and a replay reads a grid until the next close."""


@kernel
def _bound(
    stack: Array, stock: Array, shares: float, cash: float, put: float, call: Any, noise: float, size: float
) -> Array:
    """Holds a value and its slope between the floor and the cap, and returns the right that is used on each path."""
    values, slopes, endings = stack[0], stack[1], np.empty(stock.size)
    for path in range(stock.size):  # Without branches, which paths in no order would make slow.
        own, cap, value = shares * stock[path] + cash, at(call, path), values[path]
        floor, near = max(own, put), noise * max(size, abs(shares) * stock[path])
        is_forced = cap <= floor
        on_floor, on_cap = is_forced | ((floor > 0) & (value <= floor + near)), value >= cap - near
        values[path] = floor if on_floor else cap if on_cap else value
        slopes[path] = (shares if own >= put else 0.0) if on_floor else 0.0 if on_cap else slopes[path]
        of_holder = _PUT if own < put else _CALLED if is_forced else _CONVERTED
        endings[path] = of_holder if on_floor else _CALLED if on_cap else 0.0
    return endings


def bound(rights: Rights, stack: Array, time: Time, stock: Array, noise: float = 0.0) -> Array:
    """In place. A value within `noise` of a bound, as a share of the contract's size, is on it."""
    call = rights.call_price(time, stock)
    call = call if np.ndim(call) else float(call)
    return _bound(stack, stock, rights.shares, rights.cash, rights.put_price(time), call, noise, rights.size)


def redemption(rights: Rights, stock: Array) -> Array:
    """What the maturity pays."""
    stack = np.full((2, stock.size), rights.payments[rights.maturity])
    bound(rights, stack, just_before(rights.maturity), stock)
    return np.asarray(stack[0])


class Surface(Equation):
    """Called with a time and the stock, it gives the value and its slope. Without `at_default` nobody defaults."""

    def __init__(self, rights: Rights, setting: Setting, at_default: AtDefault | None = None) -> None:
        self.rights, self.setting, self.at_default, self.since = rights, setting, at_default, setting.since
        self.model, can_default = setting.model, at_default is not None
        self._even, self.spacing = setting.nodes(rights, can_default)
        self.stock = with_triggers(self._even, rights) if self.spacing else self._even
        self._moved, self._gaps = np.flatnonzero(self.stock != self._even), obstacles.gaps_of(self.stock)
        self.is_flat, self.shape = not self.spacing, self.stock.shape
        self.noise = max(1e-7, self.spacing**4 / 20)
        self.drop = self.model.credit.drop * can_default
        self.kept = rights.recovery if rights.recovery_of == "market" and not rights.is_safe else 0.0
        self.jumps = setting.jumps(rights.maturity, can_default)
        self.stops = sorted({*rights.dates, *(time for jump in self.jumps for time in (jump.last_chance, jump.time))})
        """Those up to `since` too: in a replay, a date's own grid decides on its rights."""
        ahead = [time for time in self.stops if still_due(time, self.since)]
        self.legs = Legs(Trigger(), tuple(Payment(time, 0.0) for time in (*ahead, *self.more_stops())))
        self._on_nodes = State(0.0, Defaults.none(self.stock.size), {STOCK: self.stock}, self.model.rates)
        self._dropped, self._sides = self.stock * (1 - self.drop), np.zeros(self.stock.size, np.int8)
        self._terms, self._edge, self._at_edge = np.zeros((3, self.stock.size)), np.inf, 0.0
        self._bounds = np.array([rights.shares * self.stock + rights.cash] * 2)
        self.no_bounds = np.repeat([[-np.inf], [np.inf]], self.stock.size, axis=1)
        self.levels = solve(self, self.step_count(), [setting.since + _FIRST_DAYS, *setting.breaks(can_default)])

    def more_stops(self) -> list[float]:
        return []

    def step_count(self) -> int:
        return self.setting.steps

    def is_open(self, time: float) -> bool:
        """Whether rights can be used."""
        is_shut = any(still_due(time, jump.last_chance) and still_due(jump.time, time) for jump in self.jumps)
        return not is_shut and still_due(self.rights.maturity, time)

    # Solving

    def with_payments(self, values: Array, step: Step) -> Array:
        time, rights = step.later, self.rights
        if still_due(rights.maturity, time):
            values = self.exercised(values, time)
        elif self.is_flat:
            values = redemption(rights, self.stock)
        else:
            values = pde.cell_average(
                lambda stock: redemption(rights, stock.ravel()).reshape(stock.shape), self.stock, self.spacing
            )
        self._edge = np.inf
        for jump in self.jumps:
            if abs(jump.time - time) <= SAME_INSTANT:
                values = self._before(values, time, jump.chance, jump.dividend)
        return values

    def exercised(self, values: Array, time: float) -> Array:
        """The values just before a date, from those just after it."""
        stack = np.array([values, values])
        self._use_rights(stack, time, self.stock, 0.0)
        return np.asarray(stack[0])

    def _before(self, values: Array, time: float, chance: float, dividend: float) -> Array:
        """Before a dividend, or before a set date, on which the stock gains what pays for its drop."""
        stock = np.maximum(self.stock / (1 - self.drop * chance) - dividend, 0.0)
        if not self.is_flat and (dividend or self.drop):
            level = self.level(values)
            values = self._extended(lambda logs: interpolate(level, 0.0, self.spacing, logs), stock)[0]
        if not chance or self.at_default is None:
            return values
        if_alive = (1 - chance) * values
        owed = self.at_default(just_before(time), stock * (1 - self.drop))
        return np.asarray(np.maximum(if_alive + chance * owed, if_alive / (1 - chance * self.kept)))

    def step_back(self, values: Array, step: Step) -> Array:
        self._set_terms(values, step)
        if step.implicitness == 1:
            return self._stage(values, step, step.years, step.earlier)
        share = obstacles.FIRST_STAGE
        first = self._stage(values, step, share * step.years, step.later - share * step.years)
        return self._stage(values + (1 / share - 1) * (first - values), step, share * step.years, step.earlier)

    def _set_terms(self, values: Array, step: Step) -> None:
        rate, (drift, decay, source) = self.model.rates.curve.mean(step.earlier, step.later), self._terms
        growth = 0.0 if self.is_flat else rate - self.setting.dividend_yield(step.earlier, step.later)
        if self.at_default is None:
            drift[:], decay[:] = growth, rate
            return
        hazard = mean_hazard(self.model, self._on_nodes, step.earlier, step.later)
        owed = self.at_default(step.middle, self._dropped)
        drift[:], decay[:], source[:] = growth + self.drop * (not self.is_flat) * hazard, rate + hazard, hazard * owed
        if self.kept:
            keeps = self.kept * values >= owed
            decay -= self.kept * hazard * keeps
            source[keeps] = 0.0

    def _stage(self, known: Array, step: Step, years: float, time: float) -> Array:
        bounds, self._edge = self.no_bounds, np.inf
        if not self.jumps or self.is_open(step.middle):
            if (calls := self.rights.open_calls(step.middle)) and not self.is_flat:
                self._edge = float(self.rights.forced_from(calls, time))
            bounds = self.bounds(calls, time, self._edge)
        self._at_edge = self.worth_at(self._edge, step, time) if self._edge < np.inf else 0.0
        variance = 0.0 if self.is_flat else self.setting.volatility**2
        return obstacles.implicit_stage(
            known, self.stock, self._gaps, self._terms, variance, years, bounds, self._edge, self._at_edge, self._sides
        )

    def bounds(self, calls: list[Window], time: float, edge: float) -> Array:
        """The floor above the cap, at each node."""
        floor, cap = self._bounds
        cap[:] = np.inf
        for call in calls:
            price, first = call.price + self.rights.accrued(time), self.stock.searchsorted(call.trigger * (1 - 1e-9))
            np.minimum(cap[first:], np.maximum(floor[first:], price), out=cap[first:])
        return self._bounds

    def worth_at(self, edge: float, step: Step, time: float) -> float:
        """Of a bond whose conversion is forced."""
        return self.rights.shares * edge

    def level(self, values: Array) -> Array:
        level = obstacles.with_slopes(values, self.stock, self._edge, self._at_edge)
        if self._moved.size:  # It is read as if its nodes were even.
            level[0, self._moved] = np.interp(self._even[self._moved], self.stock, level[0])
        return level

    # Reading

    def _extended(self, inside: Callable[[Array], Array], stock: Array) -> Array:
        """Beyond the grid the value is linear in the stock."""
        stack = inside(log_ratio(stock, self.stock[0], 0.0, self.spacing * (self.stock.size - 1)))
        _extend(stack, stock, self.stock[0], self.stock[-1])
        return stack

    def held(self, time: Time, stock: Array) -> Array:
        """The value and its slope, if no right is used at this very instant."""
        if self.is_flat:
            stack, grids = np.zeros((2, stock.size)), self.levels.grids
            stack[0] = np.interp(self.levels.position(time), np.arange(len(grids)), grids[:, 0, 0])
            return stack
        stack = self._read(time, stock)
        if isinstance(time, float):
            for call in self.soft_calls(time):
                self._sharpen(stack, time, stock, call)
        return stack

    def _read(self, time: Time, stock: Array) -> Array:
        return self._extended(lambda logs: self.levels.interpolated(time, 0.0, self.spacing, logs), stock)

    def soft_calls(self, time: float) -> list[Window]:
        """Those that stay open, and at their triggers are answered with cash."""
        calls = [call for call in self.rights.open_calls(time) if call.trigger and still_due(call.end, time)]
        return [call for call in calls if self.rights.shares * call.trigger < call.price + self.rights.accrued(time)]

    def _sharpen(self, stack: Array, time: float, stock: Array, call: Window) -> None:
        """Interpolation rounds the kink at a trigger where the issuer calls. So each side is read from further out."""
        low, high = ends = call.trigger * np.exp(_BLURRED_CELLS * self.spacing * np.array([-1.0, 1.0]))
        if not (paths := np.flatnonzero((low < stock) & (stock < high))).size:
            return
        ((below, above), (slope, _)), cap = self._read(time, ends), call.price + self.rights.accrued(time)
        if abs(above - cap) <= self.noise * self.rights.size:
            gap, width = stock[paths] - low, call.trigger - low
            bend = (cap - below - slope * width) / width**2
            parabola = [below + gap * (slope + bend * gap), slope + 2 * bend * gap]
            stack[:, paths] = np.where(stock[paths] < call.trigger, parabola, np.array([[cap], [0.0]]))

    def _stop_at(self, time: float) -> float | None:
        found = self.stops[bisect(self.stops, time - SAME_INSTANT) :][:1]
        return found[0] if found and found[0] <= time + SAME_INSTANT else None

    def _use_rights(self, stack: Array, time: float, stock: Array, noise: float) -> Array:
        """A call may come after a date's coupon, or just before it. The value comes to include it."""
        rights, is_stop = self.rights, self._stop_at(time) is not None
        is_open = still_due(rights.maturity, time) and (is_stop or self.is_open(time))
        endings = bound(rights, stack, time, stock, noise) if is_open else np.zeros(stock.size)
        if not is_stop:
            return endings
        stack[0] += rights.paid_at(time)
        sooner = bound(rights, stack, just_before(time), stock, noise)
        return np.where(sooner == _CALLED, sooner, endings)

    def decide(self, time: Time, stock: Array, lasts: Mask | bool = True) -> tuple[Array, Array]:
        """The right that is used on each path that `lasts`, or zero; and what it pays, with the date's coupon."""
        stack = self.held(time, stock)
        if isinstance(time, float):
            endings = self._use_rights(stack, time, stock, self.noise)
        else:
            endings = bound(self.rights, stack, time, stock, self.noise)
        endings *= lasts
        if (paths := np.flatnonzero(endings == _CONVERTED)).size:
            endings[paths] *= self._loses_by_waiting(time if isinstance(time, float) else time[paths], stock[paths])
        return endings, stack[0]

    def _loses_by_waiting(self, time: Time, stock: Array) -> Mask:
        """For a holder whose value is on the floor. Deep in the money, a time value may just be too small to see."""
        rights, soon = self.rights, time + _A_WHILE
        own = rights.shares * stock + rights.cash
        loss = self.model.rates.curve.rate(time) * rights.cash
        loss += self.setting.dividend_yield(float(np.min(time)), float(np.max(soon))) * rights.shares * stock
        if not isinstance(time, float):  # At a default, which leaves none to come.
            return np.asarray(loss > 0)
        near = self.noise * np.maximum(rights.size, abs(rights.shares) * stock)
        if self.at_default is not None:
            dropped = stock * (1 - self.drop)
            owed = np.maximum(self.at_default(time, dropped), self.kept * own)
            hazard = mean_hazard(self.model, self.model.opening(stock.size).but(stock=stock), time, float(soon))
            loss += hazard * (rights.shares * dropped + rights.cash - owed - near)
        if any(still_due(jump.time, time) and not still_due(jump.last_chance, time) for jump in self.jumps):
            return np.asarray((loss > 0) | (self.held(time, stock)[0] < own - near))
        return np.asarray(loss > 0)

    def __call__(self, time: Time, stock: Array) -> Array:
        if not isinstance(time, float):
            stack = self.held(time, stock)
            bounded = stack.copy()
            bound(self.rights, bounded, time, stock, self.noise)
            is_shut = [still_due(time, jump.last_chance) & still_due(jump.time, time) for jump in self.jumps]
            return np.where(np.any(is_shut, axis=0), stack, bounded)
        if not self.is_open(time):
            return self.held(time, stock)
        if (stop := self._stop_at(time + 3 * SAME_INSTANT)) is not None:
            # Just before a date the grid has kinks between its nodes, so the value is worked out from that after it.
            stack = self.held(stop, stock)
            self._use_rights(stack, stop, stock, self.noise)
            return stack
        bound(self.rights, stack := self.held(time, stock), time, stock, self.noise)
        return stack


@kernel
def _extend(stack: Array, stock: Array, lowest: float, highest: float) -> None:
    values, slopes = stack[0], stack[1]
    for path in range(stock.size):
        values[path] = max(values[path] + slopes[path] * (stock[path] - min(max(stock[path], lowest), highest)), 0.0)
