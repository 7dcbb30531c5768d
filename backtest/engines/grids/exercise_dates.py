"""What a contract pays on average when its rights, which are priced as open at all times, are used only on dates."""

from collections.abc import Sequence

import numpy as np

from backtest.contracts.rights import Window
from backtest.engines.grids.axes import mean_hazard
from backtest.engines.grids.driver import Step
from backtest.engines.grids.exercise import AtDefault, Surface
from backtest.numerics.arrays import SAME_INSTANT, Array, Time, just_before, still_due


class OnDates(Surface):
    """On each of `dates` it does what the `best` surface would. From the last of them on, it is that surface."""

    def __init__(self, best: Surface, dates: Sequence[float], at_default: AtDefault | None) -> None:
        self.best, self.dates = best, np.array(dates)
        super().__init__(best.rights, best.setting, at_default)

    def more_stops(self) -> list[float]:
        return [date for date in self.dates.tolist() if date > 0 and still_due(self.rights.maturity, date)]

    def step_count(self) -> int:
        return 0  # The fewest between two dates.

    def soft_calls(self, time: float) -> list[Window]:
        return []

    def bounds(self, calls: list[Window], time: float, edge: float) -> Array:
        """Between dates there is only the call that forces a conversion."""
        bounds = self.no_bounds.copy()
        bounds[0] = np.where(self.stock >= edge * (1 - 1e-9), self.rights.shares * self.stock, -np.inf)
        return bounds

    def worth_at(self, edge: float, step: Step, time: float) -> float:
        """The shares come on the next date: without their dividends, and only if no default has come first."""
        years = self.dates[min(int(self.dates.searchsorted(step.middle)), self.dates.size - 1)] - time
        gain = -self.setting.dividend_yield(step.earlier, step.later) * self.rights.shares * edge
        if self.at_default and not self.rights.is_safe:
            dropped = np.full(1, edge * (1 - self.drop))
            owed = np.maximum(self.at_default(step.middle, dropped), self.kept * self.rights.shares * edge)
            hazard = mean_hazard(
                self.model, self.model.opening(1).but(stock=np.full(1, edge)), step.earlier, step.later
            )
            gain += float((hazard * (owed - self.rights.shares * dropped))[0])
        return float(self.rights.shares * edge + gain * max(years, 0.0))

    def exercised(self, values: Array, time: float) -> Array:
        best, paid = self.best, self.rights.paid_at(time)
        if not still_due(self.dates[-1], time):
            return best.decide(time, self.stock)[1]
        if abs(self.dates - time).min() > SAME_INSTANT:
            return values + paid
        # The value jumps where a right starts to be used, so each node takes the mean over its cell.
        within = self.stock[:, None] * np.exp(self.spacing * (np.arange(4) - 1.5) / 4)
        used = (best.decide(time, within.ravel())[0] > 0).reshape(within.shape).mean(axis=1)
        return np.asarray(used * best(just_before(time), self.stock)[0] + (1 - used) * (values + paid))

    def __call__(self, time: Time, stock: Array) -> Array:
        """As at a default, which is a chance to use a right too."""
        return np.where(self.best.decide(time, stock)[0] > 0, self.best(time, stock), self.held(time, stock))
