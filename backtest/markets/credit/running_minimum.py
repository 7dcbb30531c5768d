"""Default when the stock first falls to a hidden share of its start (CZ Example 5.22; BSW section 2.2)."""

from collections.abc import Collection
from dataclasses import field
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.markets.credit.process import DEFAULT, ByEvent, Credit, CreditProcess, Observer, required
from backtest.markets.credit.simulator import ThresholdSimulator
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index
from backtest.numerics.barrier_law import BetaBarrier, KnockIn
from backtest.numerics.bridges import crossing_share, further_extreme
from backtest.numerics.draws import draw_exponentials
from backtest.numerics.first_passage import survival_over_barriers, touches_and_ends_above
from backtest.numerics.fused import log_ratio
from backtest.pricing.state import STOCK, Event, State
from backtest.spec import spec

MINIMUM = "minimum"
Shape = Annotated[float, Field(strict=True, ge=0.5, le=50)]


@spec
class RunningMinimum(Credit):
    """Default comes when the stock falls to a hidden barrier, so the hazard rises only at new lows.

    Example:

        bt.Market(0.05, bt.Stock(100, 0.3), bt.RunningMinimum())
    """

    barrier_beta: tuple[Shape, Shape] | None = field(default=None, kw_only=True)
    """[a, b]: the barrier over the spot has this beta law, whose mean is a/(a + b). Uniform if not given."""

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "RunningMinimumProcess":
        if self.barrier_beta is not None and self.barrier_beta != (1, 1):
            return BetaMinimumProcess(rates, required(stock, self), BetaBarrier(*self.barrier_beta))
        return RunningMinimumProcess(rates, required(stock, self))


def floor_of(state: State) -> Array:
    """The log of the minimum over the stock."""
    return log_ratio(state[MINIMUM], state.stock, highest=0.0)


class RunningMinimumProcess(CreditProcess):
    stock: StockProcess
    takes_boost = takes_real_world_ratio = stock_drives_default = True
    has_intensity = False
    accuracy = 2e-5
    law = BetaBarrier(1.0, 1.0)
    why_no_drop = "the stock is what causes default, and no drift could pay for a drop at each new low"
    why_no_ratio_curve = "here it reshapes the law of a barrier that is drawn once, at the start"

    def __init__(self, rates: Rates, stock: StockProcess) -> None:
        super().__init__(rates, stock)
        self.dates = rates.curve.breaks.tolist()  # The bridge needs a constant drift within each step.
        self.log_drift = float(rates.curve.rates[0] - stock.dividend_yield - stock.volatility**2 / 2)

    def opening_values(self) -> dict[str, float]:
        return {MINIMUM: self.stock.spot}

    def hazard(self, minimum: Array) -> Array:
        """Γ, where the stock has been this low."""
        return log_ratio(self.stock.spot, minimum)

    def hazard_at_depth(self, depth: float) -> float:
        return depth

    def barriers(self, thresholds: Array) -> Array:
        """The minima at which Γ reaches these."""
        return self.stock.spot * np.exp(-thresholds)

    def observer(self, seen: State) -> Observer | None:
        if MINIMUM in seen.variables:
            return super().observer(seen)
        lowest = seen.stock.copy()

        def observe(state: State, paths: Index | None) -> State:
            """A market that has no minimum of its own: take the lowest price seen."""
            chosen = slice(None) if paths is None else paths
            lowest[chosen] = minimum = np.minimum(lowest[chosen], state.stock)
            return state.but(minimum=minimum)

        return observe

    def survival(self, floor: Array, years: Amount, loss: float) -> Array:
        """At the first of the rates: survival and its slope to the log of the stock, shape (2, n)."""
        stack = survival_over_barriers(floor, floor, years, self.log_drift, self.stock.volatility, loss)
        stack[1] = loss * (stack[0] - stack[1])
        return stack

    def intensities(self, state: State) -> ByEvent:
        """Γ has no rate: it is flat except at new lows."""
        return {DEFAULT: 0.0}

    def likelihoods(self, state: State, years: float) -> ByEvent:
        chance = np.maximum(1 - self.survival(floor_of(state), years, 1.0)[0], 0.0)
        return {DEFAULT: chance / years * state.defaults.alive()}

    def compensators(self, start: State, end: State) -> ByEvent:
        return {DEFAULT: log_ratio(start[MINIMUM], end[MINIMUM], 0.0) * start.defaults.alive()}

    def moved(self, state: State, end: State, factors: Collection[str]) -> State:
        return super().moved(state, end, [*factors, MINIMUM] if STOCK in factors else factors)

    def scaled(self, state: State, factor: Array) -> State:
        return state.but(stock=state.stock * factor, minimum=state[MINIMUM] * factor)

    def stepper(self, draws: Draws) -> "RunningMinimumSimulator":
        return RunningMinimumSimulator(self, draws)


class BetaMinimumProcess(RunningMinimumProcess):
    """Γ = −log H(minimum/spot), for the barrier's distribution H."""

    is_scale_free = False

    def __init__(self, rates: Rates, stock: StockProcess, law: BetaBarrier) -> None:
        super().__init__(rates, stock)
        self.law = law

    def hazard(self, minimum: Array) -> Array:
        return np.asarray(self.law.hazard(log_ratio(self.stock.spot, minimum)))

    def hazard_at_depth(self, depth: float) -> float:
        return float(self.law.hazard(depth))

    def barriers(self, thresholds: Array) -> Array:
        return self.stock.spot * self.law.share(thresholds)

    def averaged(self, knock_in: KnockIn, state: State, following: float, maturity: float, loss: float) -> Array:
        """Over the barriers below the minimum, for something whose next date is `following`."""
        now, volatility = float(np.min(state.time)), self.stock.volatility
        if maturity <= now:
            return np.zeros((2, state.size))
        reach = 6 * volatility * np.sqrt(maturity - now) + max(-self.log_drift, 0.0) * (maturity - now)
        height, depth = log_ratio(state.stock, state[MINIMUM], 0.0), log_ratio(self.stock.spot, state[MINIMUM], 0.0)
        if not isinstance(state.time, float):
            return self.law.averaged(knock_in, height, depth, reach, loss)
        # A strong drift leaves a thin layer at the barrier.
        finest = min(volatility * np.sqrt(following - now), volatility**2 / max(2 * abs(self.log_drift), 1e-9))
        return self.law.on_date(knock_in, height, depth, reach, finest, loss)

    def likelihoods(self, state: State, years: float) -> ByEvent:
        def touches(height: Array, depth: Array) -> Array:
            return touches_and_ends_above(height, years, -np.inf, self.log_drift, self.stock.volatility)

        chance = self.averaged(touches, state.but(time=0.0), years, years, 1.0)[0]
        return {DEFAULT: np.maximum(chance, 0.0) / years * state.defaults.alive()}

    def compensators(self, start: State, end: State) -> ByEvent:
        return {DEFAULT: (self.hazard(end[MINIMUM]) - self.hazard(start[MINIMUM])) * start.defaults.alive()}


class RunningMinimumSimulator(ThresholdSimulator):
    """Γ depends on the minimum alone. It has no rate, so a boost is spread over depth instead of time."""

    credit: RunningMinimumProcess

    def __init__(self, credit: RunningMinimumProcess, draws: Draws) -> None:
        super().__init__(credit, draws)
        horizon = draws.dates[-1]
        fall = max(-float(self.motion.log_drift(0.0, horizon)), 0.0)
        self.reach = credit.hazard_at_depth(3 * credit.stock.volatility * np.sqrt(horizon) + fall)
        """The Γ up to which barriers are boosted. Hardly a path falls further."""
        self.boost = self.bounded_boost(self.reach, 1.0)
        if draws.boost > 1:
            plain = self.thresholds * draws.boost
            self.thresholds = np.maximum(plain / self.boost, plain - (self.boost - 1) * self.reach)
        self.barriers = credit.barriers(self.thresholds)
        self.dips = draws.stream("minimum")

    def step(self, end: float) -> list[Event]:
        start, variance = self.state, self.credit.stock.volatility**2 * (end - self.now)
        stock, minimum = self.motion.move(start.stock, end), np.empty(start.size)
        exponentials = draw_exponentials(self.dips, np.empty(start.size))
        further_extreme(-1.0, start[MINIMUM], (start.stock, stock), variance, exponentials, minimum)
        paths = np.flatnonzero((minimum < self.barriers) & start.defaults.alive())
        barrier = self.barriers[paths]
        ends = log_ratio(start.stock[paths], barrier), log_ratio(stock[paths], barrier)
        times = self.now + (end - self.now) * crossing_share(*ends, variance, self.bridge)
        return self.end_step(end, {STOCK: stock, MINIMUM: minimum}, paths, times, {STOCK: barrier, MINIMUM: barrier})

    def weights(self) -> Array:
        depth = np.minimum(self.credit.hazard(self.state[MINIMUM]), self.thresholds)
        added = (self.boost - 1) * self.draws.real_world_ratio * np.minimum(depth, self.reach)
        was_boosted = ~self.state.defaults.alive() & (depth < self.reach)
        return np.asarray(np.exp(added) / np.where(was_boosted, self.boost, 1.0))
