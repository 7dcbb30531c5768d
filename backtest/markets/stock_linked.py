"""Wrong-way risk: a default intensity that rises as the stock falls, priced by finite differences."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest.contracts.legs import AtDefault, Legs, Payment, Trigger
from backtest.errors import InputError
from backtest.markets.market import Credit, Market
from backtest.markets.model import Model
from backtest.markets.simulator import Draws, HazardSimulator
from backtest.numerics import pde
from backtest.numerics.arrays import SAME_INSTANT, Array
from backtest.numerics.fused import log_ratio
from backtest.numerics.jit import at, kernel
from backtest.numerics.special import exp, log
from backtest.numerics.tables import interpolate
from backtest.pricing.state import Event, Pricer, State
from backtest.spec import Hazard, spec

HIGHEST_HAZARD = 1000.0
_NODES, _STEPS = 1601, 320
_GRID_ERROR = 1e-3


@spec
class StockLinked(Credit):
    """The hazard rate is base + scale·(spot/stock)^power, capped at 1,000 a year."""

    base: Hazard
    """The part of the hazard rate that does not depend on the stock."""
    scale: Hazard
    """The part that does, at today's price."""
    power: Annotated[float, Field(strict=True, ge=-10, le=10)]
    """How steeply that part rises as the stock falls. Negative gives right-way risk."""

    def build(self, market: Market) -> "StockLinkedModel":
        return StockLinkedModel(market, self)


@kernel
def _hazard_rate(stock: Array, spot: float, base: float, scale: float, power: float, out: Array) -> None:
    for path in range(stock.size):
        out[path] = min(base + scale * exp(-power * log(stock[path] * (1.0 / spot))), HIGHEST_HAZARD)


class StockLinkedModel(Model):
    scales_hazard = True
    accuracy = 2e-5
    why_no_drop = None

    def __init__(self, market: Market, link: StockLinked) -> None:
        super().__init__(market)
        self.require_stock()
        self.link = link
        self.events = ("default",) if link.base or link.scale else ()
        # The hazard must change little within a step: by the noise, and by the drift that pays for the drop.
        pace = (link.power * self.volatility) ** 2 + 10 * abs(link.power) * self.drop * link.scale
        self.longest_step = min(1 / 100, max(0.005 / max(pace, 1e-9), 1 / 5000))

    def rate(self, stock: Array) -> Array:
        out = np.empty(stock.size)
        _hazard_rate(stock, self.spot, self.link.base, self.link.scale, self.link.power, out)
        return out

    @cached_property
    def _carry(self) -> tuple[Array, Array]:
        """The drift d·γ, integrated along the path that the stock would take without noise."""
        times = np.concatenate([[0.0], np.geomspace(1e-4, 100, 2000)])
        carry = np.zeros(times.size)
        for index in range((times.size - 1) * bool(self.drop)):
            stock = self.spot * np.exp(np.minimum([self._forward(times[index]) + carry[index]], 600))
            carry[index + 1] = carry[index] + self.drop * self.rate(stock)[0] * (times[index + 1] - times[index])
        return times, np.minimum(carry, 400)

    def _forward(self, time: Any) -> Any:
        return self.discount.integral(time) - self.stock.dividend_yield * time

    def centre(self, time: Any) -> Any:
        """The log of the stock at the middle of the grid, which moves with the forward."""
        return np.log(self.spot) + self._forward(time) + np.interp(time, *self._carry)

    def pricer(self, legs: Legs) -> Pricer:
        surface = Surface(self, legs, _NODES, _STEPS)
        coarse = Surface(self, legs, _NODES // 2 + 1, _STEPS // 2)
        fine_price, coarse_price = (grid(self.opening(1))[0, 0] for grid in (surface, coarse))
        if not abs(fine_price - coarse_price) / 3 <= _GRID_ERROR * max(abs(fine_price), surface.scale):
            raise InputError(
                f"the stock-linked model's grid cannot price this to {_GRID_ERROR:.1%}: halving it moves the price "
                f"from {fine_price:.6g} to {coarse_price:.6g}. Use a shorter maturity or a gentler power."
            )
        return surface

    def safe_option(self, payment: Payment) -> Callable[[State], Array]:
        if not self.drop:
            return super().safe_option(payment)

        def after_drop(time: Array, stock: Array) -> Array:
            return np.asarray(self.black(payment, float(time), stock, 1 - self.drop)[0])

        legs = Legs(Trigger(), (payment,), at_default=(AtDefault(after_drop, payment.time, uses_stock=True),))
        return self.safe_through_drop(payment, self.pricer(legs))

    def intensities(self, state: State) -> list[Any]:
        return [self.rate(state.stock) * (state.defaulted == 0)] * len(self.events)

    def simulator(self, draws: Draws) -> "StockLinkedSimulator":
        return StockLinkedSimulator(self, draws)


class Surface:
    """Solves V_t + (r − q + d·γ)·S·V_S + ½σ²S²·V_SS − (r + γ)·V + γ·Z + running = 0 once, then interpolates."""

    def __init__(self, model: StockLinkedModel, legs: Legs, nodes: int, steps: int) -> None:
        self.model, deviation = model, model.volatility * np.sqrt(legs.maturity)
        self.reach = 7 * deviation + deviation**2 / 2 + abs((model.stock.drift or 0) * legs.maturity)
        self.reach = min(self.reach, 200.0)
        self.spacing = 2 * self.reach / (nodes - 1)
        ratios = np.exp(np.linspace(-self.reach, self.reach, nodes))
        self.levels, self.scale = pde.Levels(), 0.0

        def keep(time: float, values: Array) -> None:
            self.levels.keep(time, [values, np.gradient(values) / np.gradient(ratios)])

        values = np.zeros(nodes)
        keep(legs.maturity, values)
        for earlier, later, implicitness in pde.steps_back([*legs.breaks, *(p.time for p in legs.payments)], steps):
            if due := [p for p in legs.payments if abs(p.time - later) <= SAME_INSTANT]:
                stock = np.exp(model.centre(later)) * ratios
                paid = [p.amount * (pde.cell_average(p.payoff, stock, self.spacing) if p.payoff else 1) for p in due]
                values = values + sum(paid)
                keep(later, values)
            years, middle = later - earlier, (earlier + later) / 2
            stock = np.exp(model.centre(middle)) * ratios
            hazard = model.rate(stock)
            frame = np.diff(np.interp([earlier, later], *model._carry))[0] / years
            weights = pde.bands(self.spacing, model.drop * hazard - frame, model.volatility, legs.loss * hazard)
            source = legs.running_rate(np.array(middle)) + hazard * legs.default_payment(np.array(middle), stock)
            # Discounting is exact, outside the scheme.
            values = values * model.discount.factor(middle, later)
            values = pde.step_back(values[:, None], weights, source[:, None], years, implicitness)[:, 0]
            values *= model.discount.factor(earlier, middle)
            keep(earlier, values)
        self.levels.finish()
        self.scale = 0.01 * abs(self.levels.grids[:, 0, nodes // 4 : nodes // 2 + nodes // 16]).max()

    def __call__(self, state: State) -> Array:
        centre, position = np.exp(self.model.centre(state.time)), self.levels.position(state.time)
        logs, grids = log_ratio(state.stock, centre, -self.reach, self.reach), self.levels.grids
        lower = np.minimum(position.astype(int), len(grids) - 2)
        if isinstance(state.time, float):
            grid = grids[lower] + (position - lower) * (grids[lower + 1] - grids[lower])
            rows = interpolate(grid, -self.reach, self.spacing, logs)
        else:
            rows = np.empty((2, state.size))
            for level in np.unique(lower):
                chosen = lower == level
                pair = interpolate(np.concatenate(grids[level : level + 2]), -self.reach, self.spacing, logs[chosen])
                rows[:, chosen] = pair[:2] + (position[chosen] - level) * (pair[2:] - pair[:2])
        _extend(rows, state.stock, centre, np.exp(self.reach))
        return rows


@kernel
def _extend(rows: Array, stock: Array, centre: Any, reach: float) -> None:
    """Beyond the grid the value is linear in the stock. The grid's slopes are to stock/centre."""
    value, slope = rows[0], rows[1]
    for path in range(stock.size):
        ratio = stock[path] * (1.0 / at(centre, path))
        value[path] += slope[path] * (ratio - min(max(ratio, 1.0 / reach), reach))
        slope[path] *= 1.0 / at(centre, path)


class StockLinkedSimulator(HazardSimulator):
    """The hazard is integrated by the trapezoid rule, and the same increment gives the stock its carry."""

    model: StockLinkedModel

    def step(self, end: float) -> list[Event]:
        model, years = self.model, end - self.now
        drop = model.drop if model.stock.drift is None else 0.0
        rate, stock = model.rate(self.state.stock), self.motion.move(self.state.stock, end)
        if drop:
            rate *= self.state.defaulted == 0
        added = (rate + model.rate(stock * np.exp(drop * years * rate) if drop else stock)) * (years / 2)
        if drop:
            stock *= np.exp(drop * added * (self.state.defaulted == 0))
        paths, share = self.add_hazard(added)
        return self.conclude(end, {"stock": stock}, paths, self.now + share * years, drop * share * added[paths])
