"""A hazard that is known in advance, with its set dates and the stock's drop."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from backtest.contracts.legs import Legs
from backtest.markets.credit.process import DEFAULT, ByEvent
from backtest.markets.credit.simulator import ThresholdSimulator, times_reaching
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Index, Time, column, just_before
from backtest.numerics.curves import RateCurve
from backtest.numerics.function_curve import FunctionCurve
from backtest.numerics.quadrature import all_breaks, graded_offsets
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.integral import hazard_breaks
from backtest.pricing.state import Event, State, Transition

LONGEST = 100.0
_ISSUER = DefaultTrigger.of(0)


def why_invalid(curve: RateCurve | FunctionCurve, maturity: float) -> str | None:
    if isinstance(curve, FunctionCurve) and curve.valid_until < maturity:
        return (
            f"the hazard rate is negative, undefined or above 10,000 at {curve.valid_until:.4g} years, before the "
            f"maturity {maturity:.4g}. Change the curve so that survival keeps falling."
        )
    return None


def breaks_of(curve: RateCurve | FunctionCurve) -> Array:
    return hazard_breaks(curve) if isinstance(curve, RateCurve) else curve.breaks


def offsets_for(curve: RateCurve | FunctionCurve) -> Array:
    return graded_offsets() if isinstance(curve, RateCurve) else graded_offsets(longest=0.25)


class KnownHazard(SurvivalProcess):
    takes_boost = takes_real_world_ratio = True
    why_no_drop: str | None = None

    def __init__(
        self,
        rates: Rates,
        stock: StockProcess | None,
        curve: RateCurve | FunctionCurve,
        default_dates: Sequence[tuple[float, float]] = (),
    ) -> None:
        super().__init__(rates, stock)
        self.curve = curve
        self.times, self.chances = np.array([pair for pair in default_dates if pair[1]]).reshape(-1, 2).T
        self.dates = self.set_dates = self.times.tolist()
        self.date_moves = "default_carry" if self.dates else None
        self.breaks = all_breaks(breaks_of(curve), self.times, just_before(self.times))
        self.offsets = offsets_for(curve)
        self._last_hazard = curve.integral(2 * LONGEST)
        self.events = (DEFAULT,) if np.any(self._last_hazard > 0) or self.dates else ()
        if self.drop and self.dates and (curve.rate(just_before(self.times)) > 0).any():
            self.notes.append(
                "The stock gains just before it drops on a set date, so that default differs from one at the hazard "
                "rate. Hedges match the latter, so a claim on the stock keeps an error however often it is traded."
            )

    def cumulative(self, time: Any, loss: float = 1.0) -> Any:
        """Γ(time). On a set date survival takes the factor 1 − p, or (1 − p)/(1 − δp) under market recovery δ."""
        if not self.dates:
            return loss * self.curve.integral(time)
        steps = np.log1p(-(1 - loss) * self.chances) - np.log1p(-self.chances)
        return loss * self.curve.integral(time) + self._over_dates(steps, time)

    def _over_dates(self, steps: Array, time: Any) -> Any:
        return np.append(0.0, np.cumsum(steps))[self.times.searchsorted(time + SAME_INSTANT)]

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        return np.asarray(np.exp(self.cumulative(column(state.time), loss) - self.cumulative(until, loss))[None])

    def why_no_survival(self, legs: Legs) -> str | None:
        if reason := why_invalid(self.curve, legs.maturity):
            return reason
        if self.drop and legs.uses_stock and self.drop * np.max(self.cumulative(legs.maturity)) > 600:
            return "a stock that drops at default would grow beyond all numbers at this hazard. Lower it."
        return None

    def stop_at(self, changes: list[float]) -> None:
        """Its default times are drawn at the start, whatever the steps."""

    def scaled_cumulative(self, ratio: RateCurve, time: Any) -> Any:
        """∫ ratio dΓ. A set date on which the ratio changes takes the earlier one."""
        total = ratio.rates[0] * self.cumulative(time)
        for date, change in zip(ratio.breaks, np.diff(ratio.rates), strict=True):
            total = total + change * np.maximum(self.cumulative(time) - self.cumulative(date), 0.0)
        return total

    def real_world_survival(self, trigger: DefaultTrigger, until: float, ratio: float | RateCurve) -> float:
        if isinstance(ratio, RateCurve):
            return float(np.exp(-self.scaled_cumulative(ratio, until)))
        return float(np.exp(-ratio * self.cumulative(until)))

    def rate_carry(self, time: Any, until: Any) -> Any:
        """The drift d·γ that pays for the drop d. A real-world drift already includes it."""
        return self.drop * (self.curve.integral(until) - self.curve.integral(time))

    def date_carry(self, time: Any, until: Any) -> Any:
        """On a set date the stock gains the factor 1/(1 − d·p), and then drops if default comes."""
        if not self.dates:
            return 0.0
        steps = -np.log1p(-self.drop * self.chances)
        return self._over_dates(steps, until) - self._over_dates(steps, time)

    def log_carry(self, time: Time, until: Time) -> Amount:
        if not self.drop:
            return 0.0
        # The cap only matters where survival has underflowed to zero.
        carry: Amount = np.minimum(self.rate_carry(time, until) + self.date_carry(time, until), 600.0)
        return carry

    def transition(self, state: State, event: str) -> Transition:
        """Default now; or on the next set date, if none can come sooner."""
        now, alive = self.curve.integral(state.time), _ISSUER.live(state.defaults)
        if not self.dates:
            is_to_come = np.less(now, self._last_hazard)
            return Transition(state, self.after_default(state, 0), alive if is_to_come.all() else alive & is_to_come)
        next_date = np.append(self.times, np.inf)[self.times.searchsorted(state.time + SAME_INSTANT)]
        waits = self.curve.integral(np.minimum(next_date, 2 * LONGEST)) <= now
        time = np.where(waits & np.isfinite(next_date), just_before(next_date), state.time)
        before = state.but(time=time if time.ndim else float(time))
        return Transition(before, self.after_set_date(before, waits), alive & ~(waits & np.isinf(next_date)))

    def after_set_date(self, before: State, on_date: Any) -> State:
        """The state after a default that is, where `on_date`, the one of the set date just ahead."""
        after = self.after_default(before, 0)
        if not self.drop:
            return after
        gain = np.where(on_date, self.date_carry(before.time, before.time + 1e-11), 0.0)
        return after.but(stock=after.stock * np.exp(gain))

    def intensities(self, state: State) -> ByEvent:
        return self._while_alive(self.curve.rate(state.time), state)

    def likelihoods(self, state: State, years: float) -> ByEvent:
        return self._while_alive((self.cumulative(state.time + years) - self.cumulative(state.time)) / years, state)

    def compensators(self, start: State, end: State) -> ByEvent:
        return self._while_alive(self.curve.integral(end.time) - self.curve.integral(start.time), start)

    def _while_alive(self, amount: Amount, state: State) -> ByEvent:
        return dict.fromkeys(self.events, np.where(state.defaults.alive(), amount, 0.0))

    def stepper(self, draws: Draws) -> "KnownHazardSimulator":
        return KnownHazardSimulator(self, draws)


class KnownHazardSimulator(ThresholdSimulator):
    """Default times are drawn at the start and sorted, so a step costs nothing for the survivors.

    It takes the whole boost: all survivors have the same weight, so no heavy path can hide among them.
    """

    credit: KnownHazard

    def __init__(self, credit: KnownHazard, draws: Draws) -> None:
        super().__init__(credit, draws)
        horizon = draws.dates[-1]
        self.cumulative: Callable[[Any], Any] = credit.cumulative
        if draws.ratio_curve is not None:
            self.cumulative = partial(credit.scaled_cumulative, draws.ratio_curve)
        self.hazard += self.cumulative(horizon)
        doomed = np.flatnonzero(self.thresholds <= self.hazard)
        self.queue = doomed[np.argsort(self.thresholds[doomed])]
        self.levels, self.served = self.thresholds[self.queue], 0
        self.times = times_reaching(self.cumulative, self.levels, horizon)

    def step(self, end: float) -> list[Event]:
        credit = self.credit
        arrived = slice(self.served, int(self.levels.searchsorted(self.cumulative(end), "right")))
        self.served, paths, times = arrived.stop, self.queue[arrived], self.times[arrived]
        if not (credit.stock and credit.drop):
            return self.end_step(end, self.move_stock(end), paths, times)
        over_step, until_default = credit.date_carry(self.now, end), 0.0
        if credit.stock.terms.drift is None:
            over_step, until_default = over_step + credit.rate_carry(self.now, end), credit.rate_carry(self.now, times)
        moved = self.move_stock(end, over_step * self.state.defaults.alive())
        return self.end_step(end, moved, paths, times, carry=until_default)

    def after_default(self, paths: Index, before: State) -> State:
        if not (self.credit.dates and self.credit.drop):
            return super().after_default(paths, before)
        return self.credit.after_set_date(before, self.thresholds[paths] > self.cumulative(before.time))

    def weights(self) -> Array:
        weights, credit, ratio = super().weights(), self.credit, self.draws.real_world_ratio
        for date, chance in zip(credit.times, credit.chances, strict=True):
            # Default on a set date is one outcome, whatever the threshold within its step of Γ.
            earlier = self.cumulative(just_before(date))
            step = -ratio * self.draws.varying_ratio(float(just_before(date))) * np.log1p(-chance)
            is_within = (self.thresholds > earlier) & (self.thresholds <= self.cumulative(date))
            if (hit := is_within & ~self.state.defaults.alive()).any():
                survived = np.exp((self.draws.boost - 1) * ratio * earlier)
                weights[hit] = survived * np.expm1(-step) / np.expm1(-step * self.draws.boost)
        return weights
