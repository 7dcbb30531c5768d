"""A trained hedge's no-trade region, read off simulated paths, so that it exists in any market."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.numerics.arrays import Array
from backtest.simulation.clock import Clock
from backtest.simulation.plan import Plan
from backtest.simulation.strategy import Custom, Holdings, trading_options
from backtest.simulation.training.policy import Follower
from backtest.simulation.training.tape import FIRST_BLOCK
from backtest.simulation.user_errors import blaming_own
from backtest.simulation.view import View

_PATHS, _DATES, _GROUPS = 4096, 24, 31
_FEWEST = 5 * _GROUPS


class _Surveyor:
    """Follows the hedge, and on some dates notes its region on the paths where nobody has defaulted."""

    def __init__(self, follower: Follower) -> None:
        self.follower = follower
        self.dates: list[dict[str, Any]] = []

    def holdings(self, view: View) -> Holdings:
        due = self.dates[-1]["time"] + 0.999 * view.horizon / _DATES if self.dates else 0.0
        if isinstance(view.time, float) and view.time >= due:
            self._note(view)
        return self.follower.holdings(view)

    def _note(self, view: View) -> None:
        sight, (lower, upper) = self.follower.region(view)
        paths = np.flatnonzero(view.alive() & sight.is_open.any(axis=0))
        if paths.size < _FEWEST:
            return
        levels = view.variable(view.factors[0]) if view.factors else np.zeros(view.paths.size)
        groups = np.array_split(paths[np.argsort(levels[paths], kind="stable")], _GROUPS if view.factors else 1)

        def medians(values: Array) -> list[float]:
            return [float(np.median(values[group])) for group in groups]

        lower, upper = (np.where(sight.is_open, edge, sight.model_hedge) for edge in (lower, upper))
        instruments = {
            name: {"model": medians(sight.model_hedge[k]), "lower": medians(lower[k]), "upper": medians(upper[k])}
            for k, name in enumerate(self.follower.eye.using)
        }
        self.dates.append({"time": view.time, "levels": medians(levels), "instruments": instruments})


def survey(plan: Plan, name: str) -> dict[str, Any]:
    """On each of some `dates`, the median edges and model's hedge in groups of paths, by the first `factor`."""
    strategy, opening, plan = plan.scenario.strategies[name], plan.opening_view(name), copy.copy(plan)
    follower = strategy.rule(opening)
    assert isinstance(follower, Follower)
    plan.scenario = replace(plan.scenario, strategies={name: Custom(_Surveyor(follower), **trading_options(strategy))})
    with blaming_own(*plan.parts):
        clock = Clock(plan, FIRST_BLOCK - 2, size=_PATHS)
        clock.run()
    surveyor = clock.hedgers[0].rule
    assert isinstance(surveyor, _Surveyor)
    return {"factor": next(iter(opening.factors), None), "dates": surveyor.dates}
