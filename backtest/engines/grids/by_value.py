"""Solves V_t + LV − rV − λ(V − p(V)) + running = 0, where default pays p(V).

The grid holds only the adjustment V − B, where B is the value of the same cash flows from someone who cannot default,
on a stock that has no drop to come. B has a formula, and takes all the payments and their kinks with it.
A step is half of the defaults at each node, the diffusion, and the other half.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backtest.contracts.close_out import Settlement
from backtest.contracts.legs import Legs, Payment
from backtest.engines.grids.axes import Axis, bands, hazard_breaks, mean_hazard
from backtest.engines.grids.driver import Equation, Step, solve
from backtest.errors import InputError
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.model import Model
from backtest.numerics import pde
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, just_before
from backtest.pricing.risk import Pricer
from backtest.pricing.state import STOCK, State

_MOST_ROUNDS = 5000


class Adjustment(Equation):
    """Called with a state, it gives V − B, and its slope to the factor if there is one.

    On the grid, values have a row for each node and one column.
    """

    columns = 1

    def __init__(self, model: Model, legs: Legs, safe: Pricer, settlement: Settlement, axis: Axis, steps: int) -> None:
        self.model, self.safe, self.settlement, self.axis = model, safe, settlement, axis
        self.shape, self.drop = (axis.nodes.size, self.columns), model.credit.drop * (axis.factor == STOCK)
        self.on_nodes = model.opening(axis.nodes.size).with_variables({axis.factor: axis.nodes} if axis.factor else {})
        # The driver keeps the values on both sides of a payment, which these dates need too.
        stops = [Payment(time, 0.0) for time in self.jump_times() if 0 < time <= legs.maturity + SAME_INSTANT]
        self.legs = replace(legs, payments=(*legs.payments, *stops))
        self._last_safe: tuple[float, Array] | None = None
        self.levels = solve(self, steps, hazard_breaks(model))

    def jump_times(self) -> list[float]:
        return list(self.model.credit.set_dates)

    def safe_values(self, time: float, growth: float = 1.0) -> Array:
        """B at the nodes, with the stock multiplied by `growth`."""
        state = self.on_nodes.but(time=time)
        if growth != 1:
            state = state.but(stock=state.stock * growth)
        return np.broadcast_to(self.safe.value(state)[:, None], self.shape)

    def _safe_at(self, time: float) -> Array:
        """A step starts where the last one ended."""
        if self._last_safe is None or self._last_safe[0] != time:
            self._last_safe = time, self.safe_values(time)
        return self._last_safe[1]

    def _paid(self, time: float, hazard: Amount, gain: float = 1.0) -> Callable[[Array], Array]:
        """What a default at `time` pays, given V. On a set date the stock has a `gain` before it drops."""
        stock = self.axis.nodes[:, None] if self.axis.factor == STOCK else 0.0
        if not self.settlement.is_at_safe_value:
            return lambda value: self.settlement.paid(time, stock, value, hazard)
        after = self.safe_values(time, gain * (1 - self.drop)) if self.drop else self._safe_at(time)
        paid = self.settlement.paid(time, stock, after, hazard)
        return lambda value: paid

    def with_payments(self, values: Array, step: Step) -> Array:
        """Payments leave the adjustment as it is. A set date's default comes just before them."""
        credit, time = self.model.credit, just_before(step.later)
        if not isinstance(credit, KnownHazard) or not (today := abs(credit.times - step.later) <= SAME_INSTANT).any():
            return values
        chance, nodes = float(credit.chances[today][0]), self.axis.nodes
        gain = 1 / (1 - self.drop * chance)
        if gain != 1:
            from scipy.interpolate import make_interp_spline

            values = make_interp_spline(nodes, values, k=1)(gain * nodes)
        if_alive = (1 - chance) * (values + self.safe_values(time, gain))
        paid = self._paid(time, mean_hazard(self.model, self.on_nodes, step.later - 1e-6, time)[:, None], gain)
        value = if_alive
        for _ in range(_MOST_ROUNDS):
            value, last = if_alive + chance * paid(value), value
            if (abs(value - last) <= 1e-14 * (abs(value) + abs(if_alive))).all():
                return np.asarray(value - self._safe_at(time))
        raise InputError(
            f"recovery: no value just before the set date {step.later:g} agrees with what it would recover. "
            "Use a function that rises no faster than the value."
        )

    def step_back(self, values: Array, step: Step) -> Array:
        model, nodes, curve = self.model, self.axis.nodes, self.model.rates.curve
        state, later = self.on_nodes.but(time=step.middle), just_before(step.later) if step.due else step.later
        hazard = mean_hazard(model, state, step.earlier, step.later)[:, None]
        safe_later = self._safe_at(later)
        values = self._defaults(values, later, just_before(step.later), hazard, step.years / 2)
        drift, variance = self.axis.motion(model, state, step.earlier, step.later)
        source: Amount = 0.0
        if self.drop:  # B leaves out the drift that pays for the drop.
            carry = self.drop * hazard[:, 0] * nodes
            safe = (safe_later + self._safe_at(step.earlier)) / 2
            drift, source = drift + carry, carry[:, None] * np.gradient(safe, nodes, axis=0)
        # Discounting is exact, outside the scheme.
        above_curve = np.reshape(model.rates.short_rate(state) - curve.rate(step.middle), (-1, 1))
        decay = np.exp(-above_curve * step.years / 2)
        values = values * (decay * curve.factor(step.middle, step.later))
        values = pde.step_back(values, bands(nodes, drift, variance), source, step.years, step.implicitness)
        values = values * (decay * curve.factor(step.earlier, step.middle))
        return self._defaults(values, step.earlier, step.earlier + 2 * SAME_INSTANT, hazard, step.years / 2)

    def _defaults(self, values: Array, time: float, inside: float, hazard: Array, years: float) -> Array:
        """dV = λ(p(V) − V)ds by an exponential Runge–Kutta step, which is of second order and stable at any λ."""
        safe, added = self._safe_at(time), hazard * years
        paid, chance = self._paid(time if self.settlement.is_at_safe_value else inside, hazard), -np.expm1(-added)
        first = paid(safe + values)
        values = values + chance * (first - safe - values)
        late = np.where(added > 1e-6, 1 - chance / np.maximum(added, 1e-6), added / 2)
        return np.asarray(values + late * (paid(safe + values) - first))

    def level(self, values: Array) -> Array:
        return np.array([values[:, 0], np.gradient(values[:, 0], self.axis.nodes, edge_order=2)])

    def __call__(self, state: State) -> Array:
        axis = self.axis
        if axis.factor is None:
            position, grids = np.atleast_1d(self.levels.position(state.time)), self.levels.grids
            return np.asarray(np.interp(position, np.arange(len(grids)), grids[:, 0, 0])[None])
        inside = np.clip(state[axis.factor], axis.nodes[0], axis.nodes[-1])
        stack = self.levels.interpolated(state.time, 0.0, 1.0, axis.place(inside))
        stack[0] += stack[1] * (state[axis.factor] - inside)
        return stack
