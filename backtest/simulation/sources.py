"""Where a run's paths come from: a simulation of its market, or a recorded history."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from backtest.contracts.contract import Contract
from backtest.contracts.option import Option
from backtest.engines.marks import CLAIM
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Valuation
from backtest.engines.valuations import valuation_of
from backtest.errors import InputError
from backtest.history.marking import by_model, marked, nearest_listed
from backtest.history.record import Record
from backtest.history.recording import Recording
from backtest.history.replay import ReplayPricing, replay_pricing
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, still_due
from backtest.simulation.scenario import DEFAULT_PATHS, DEFAULT_STEPS, Scenario


class SimulatedPaths:
    start: datetime.date | None = None
    """The calendar date of time zero."""
    is_self_contained = True
    """Whether its blocks can be run on another machine, or kept from an earlier run."""
    has_prices_between_steps = True
    why_no_sample: str | None = None
    """Why its paths say nothing of what else could have happened."""
    rolls_until = np.inf
    lists_trades = True
    """Whether a replay keeps each trade. A study that shows none can spare the time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.paths = scenario, scenario.run.paths or DEFAULT_PATHS
        self.realized_recovery = scenario.market.realized_recovery

    def pricing(self, market: Market) -> Pricing:
        """For the market that happens, or one that a hedger believes."""
        return Pricing(Model.of(market))

    def by_model(self, written: Contract, pricing: Pricing) -> Valuation:
        """Whatever is quoted for it."""
        return valuation_of(written, pricing)

    def valuation(self, name: str, written: Contract, pricing: Pricing, opened: float = 0.0) -> Valuation:
        """With the marks that it trades at, from the time `opened` on."""
        return valuation_of(written, pricing)

    def option_to_open(self, like: Option, pricing: Pricing, time: float, lasting_until: float) -> Option | None:
        """At the moneyness that `like` had at the start. None if that is another strike on each path."""
        return None

    def grid(self, maturity: float, price_of: Callable[[Contract], float]) -> Array:
        """The usual trading dates, from zero to the horizon."""
        run = self.scenario.run
        if run.horizon is not None and still_due(run.horizon, maturity):
            raise InputError(f"run.horizon: {run.horizon:g} is after the claim's maturity, {maturity:g}. Lower it.")
        return np.linspace(0.0, run.horizon or maturity, (run.steps or DEFAULT_STEPS) + 1)

    def usual_step(self, grid: Array, every: int) -> float:
        return float(grid[-1]) * min(every / (grid.size - 1), 1.0)

    def notes(self) -> list[str]:
        """What is known before the run."""
        return []

    def summary(self, horizon: float) -> dict[str, Any]:
        """Its own figures after the run, with any later `notes`."""
        return {"notes": []}


class RecordedPath(SimulatedPaths):
    start: datetime.date
    is_self_contained = False
    has_prices_between_steps = False
    why_no_sample = "a replay has one path"

    def __init__(self, scenario: Scenario, recording: Recording | None) -> None:
        super().__init__(scenario)
        history = scenario.history
        assert history is not None
        for key in ("paths", "steps", "default_at", "default_name"):
            if getattr(scenario.run, key) is not None:
                raise InputError(f"run.{key}: a replay has one path, traded on its recorded dates. Remove it.")
        if scenario.run.horizon is not None:
            raise InputError("run.horizon: a replay ends on a date. Give history.end instead.")
        self.start, self.paths, self.realized_recovery = history.start, 1, history.realized_recovery
        self.record = Record(history, scenario.market, contracts_by_key(scenario), recording)
        self.rolls_until = self.record.default

    def pricing(self, market: Market) -> Pricing:
        return replay_pricing(market, self.record)

    def by_model(self, written: Contract, pricing: Pricing) -> Valuation:
        return by_model(written, pricing)

    def valuation(self, name: str, written: Contract, pricing: Pricing, opened: float = 0.0) -> Valuation:
        assert isinstance(pricing, ReplayPricing)
        return marked(name, written, pricing, opened)

    def option_to_open(self, like: Option, pricing: Pricing, time: float, lasting_until: float) -> Option:
        stock = self.record.stock
        assert isinstance(pricing, ReplayPricing) and stock is not None
        growth = stock.latest(self.record.day(time)) / stock.latest(self.start)
        return nearest_listed(like.but(strike=like.strike * growth), pricing, time, lasting_until)

    def grid(self, maturity: float, price_of: Callable[[Contract], float]) -> Array:
        return self.record.times_until(price_of)

    def usual_step(self, grid: Array, every: int) -> float:
        return self.record.usual_step() * every

    def notes(self) -> list[str]:
        return self.record.notes

    def summary(self, horizon: float) -> dict[str, Any]:
        return self.record.summary(horizon) | {"notes": self.record.later_notes()}


def contracts_by_key(scenario: Scenario) -> dict[str, Contract]:
    """By their keys in the scenario, the claim last."""
    instruments = {f"instruments.{name}": contract for name, contract in scenario.instruments.items()}
    return instruments | {CLAIM: scenario.claim}
