"""A market at one instant of one path: a path of a scenario's run, or factors that the user names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtest.accounting.feed import Snapshot
from backtest.contracts.bond import Bond
from backtest.engines.pricing import Pricing
from backtest.errors import InputError, suggest
from backtest.markets.credit.ratings import Ratings
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.pricing.state import State
from backtest.simulation.clock import run_block
from backtest.simulation.hedger import Hedger
from backtest.simulation.path_log import PathLog
from backtest.simulation.plan import BLOCK_SIZE, Plan
from backtest.simulation.scenario import Scenario

_SAME_DATE = 1e-6


class Moment(NamedTuple):
    pricing: Pricing
    state: State


def moment_of(
    market: Market | Scenario, bond: Bond, time: float, path: int | None, given: Mapping[str, Any] | None
) -> Moment:
    """At which the issuer of `bond` is alive."""
    if path is not None and given is not None:
        raise InputError("state: a `path` has its own. Give only one of the two.")
    if path is not None and not isinstance(market, Scenario):
        raise InputError("path: a market alone has no paths. Pass the Scenario that was run, or give `state`.")
    if isinstance(market, Scenario) and (path is not None or market.history):
        if given is not None:
            raise InputError("state: a replay's is recorded. Remove it.")
        plan = Plan(market)
        state = _on_path(plan, 0 if path is None else path, time)
    else:
        plan = Plan(Scenario(market.market if isinstance(market, Scenario) else market, bond))
        state = _named(plan.model, float(time), given or {})
    if not plan.model.credit.resolve(bond.legs()[0].trigger).live(state.defaults)[0]:
        raise InputError(f"path: the issuer has defaulted by {time:g} on it. Choose another, or an earlier time.")
    return Moment(plan.pricing, state)


class _States(PathLog):
    """The path's state on each date, and nothing of the books."""

    def __init__(self, plan: Plan, path: int) -> None:
        super().__init__(plan, path)
        self.states: list[State] = []

    def before_event(self, snapshot: Snapshot, hedgers: list[Hedger]) -> None:
        pass

    def after(self, snapshot: Snapshot, hedgers: list[Hedger], step: int | None) -> None:
        if snapshot.event is None:
            self.states.append(snapshot.state.take(np.array([self.path])))


def _on_path(plan: Plan, path: int, time: float) -> State:
    if isinstance(path, bool) or not isinstance(path, int | np.integer) or not 0 <= path < plan.paths:
        raise InputError(f"path: must be a whole number from 0 to {plan.paths - 1}, found {path!r}.")
    block, place = divmod(int(path), BLOCK_SIZE)
    run_block(plan, block, log := _States(plan, place))
    nearest = min(log.states, key=lambda state: abs(float(state.time) - time))
    if abs(float(nearest.time) - time) > _SAME_DATE:
        raise InputError(f"time: {time:g} is not a date of the run. The nearest is {nearest.time:.8g}.")
    return nearest


def _named(model: Model, time: float, given: Mapping[str, Any]) -> State:
    """After today every variable that a bond may depend on must be given."""
    opening, credit = model.opening(1), model.market.credit
    needed = [factor.name for factor in model.rates.factors] + list(model.credit.opening_values())
    if model.credit.stock_drives_default:
        needed.append("stock")
    settable = [*model.factors, *(["rating"] if isinstance(credit, Ratings) else [])]
    if time and (hidden := [name for name in needed if name not in settable]):
        raise InputError(
            f"state: the {model.label} model also depends on its {hidden[0].replace('_', ' ')}, which only a path "
            "gives. Pass a Scenario and `path`."
        )
    if not isinstance(given, Mapping):
        raise InputError(f'state: must be a table such as {{"intensity": 0.05}}, found {given!r:.60}.')
    variables = {}
    for name, value in given.items():
        if name not in settable:
            raise InputError(f"state: the market has no factor {name!r}. {suggest(str(name), settable)}")
        if isinstance(credit, Ratings) and name == "rating":
            if value not in (alive := (credit.states or ())[:-1]):
                raise InputError(f"state.rating: {value!r} is no rating before default. {suggest(str(value), alive)}")
            variables[name] = np.array([alive.index(value)])
            continue
        lowest = model.factors[name].lowest
        is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool) and np.isfinite(value)
        if not is_number or value < lowest:
            least = f" of at least {lowest:g}" if np.isfinite(lowest) else ""
            raise InputError(f"state.{name}: must be a number{least}, found {value!r}.")
        variables[name] = np.array([float(value)])
    if time and (missing := [name for name in needed if name not in given]):
        raise InputError(f"state: the {missing[0]} at time {time:g} is missing. Give it, or a Scenario and `path`.")
    return opening.but(time=time).with_variables(variables)
