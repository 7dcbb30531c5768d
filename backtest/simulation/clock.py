"""The SimPy clock that drives one block of paths: an event for each date, never for each path."""

from collections.abc import Callable, Generator
from enum import IntEnum
from typing import Any

import simpy

from backtest.accounting.attribution import Interval
from backtest.accounting.feed import Feed, Snapshot
from backtest.markets.draws import Draws
from backtest.numerics.arrays import SAME_INSTANT
from backtest.numerics.memory import reuse_freed_arrays
from backtest.pricing.state import Event, LastSeen
from backtest.simulation.hedger import Hedger
from backtest.simulation.outcome import Outcome, Recorder
from backtest.simulation.path_log import PathLog
from backtest.simulation.plan import Plan
from backtest.simulation.user_errors import blaming_own, run_processes

Process = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """The order within one instant. SimPy's time is a whole number: the date's index, then the phase."""

    MOVE = 0
    DEFAULT = 1
    PAY = 2
    TRADE = 3
    MARK = 4


_PHASES = len(Phase)


class Stopped(Exception):
    """The run was interrupted while this block was under way."""


class Clock:
    def __init__(
        self,
        plan: Plan,
        block: int,
        log: PathLog | None = None,
        is_stopped: Callable[[], bool] | None = None,
        size: int | None = None,
    ) -> None:
        """`size` is for a block that is none of the run's own."""
        run = plan.scenario.run
        self.plan, self.log, self.is_stopped, self.env = plan, log, is_stopped, simpy.Environment()
        self.dates: list[float] = plan.calendar.dates.tolist()
        boost = run.default_boost if plan.forced is None else 0.0
        draws = Draws(size or plan.size_of(block), run.seed, block, plan.calendar.dates, boost, plan.forced)
        self.stepper = plan.model.stepper(draws)
        self.feed = Feed(plan.instruments, draws.size, draws.stream("recovery"))
        self.snapshot = self.feed.on_date(self.stepper.state)
        self.arrivals: list[Event] = []
        self.hedgers = [Hedger(plan, name, self.snapshot) for name in plan.scenario.strategies]
        self.last_seen = LastSeen(self.snapshot.state) if run.attribution else None
        self.recorder = Recorder(plan, self.hedgers, self.stepper, self.feed, self.snapshot)

    def run(self) -> Outcome:
        processes = [
            self.market(),
            self.defaults(),
            self.payments(),
            *map(self.strategy, self.hedgers),
            self.auditor(),
        ]
        started = run_processes(self.env, processes)
        if any(process.is_alive for process in started):  # SimPy ends quietly when a process is stuck.
            raise RuntimeError("a process of the clock did not finish")
        return self.recorder.finish(self.snapshot)

    def at(self, date: int, phase: Phase) -> simpy.Event:
        return self.env.timeout(date * _PHASES + phase - self.env.now)

    def market(self) -> Process:
        forced = self.plan.forced
        for date in range(1, len(self.dates)):
            yield self.at(date, Phase.MOVE)
            if self.is_stopped and self.is_stopped():
                raise Stopped
            self.arrivals = self.stepper.advance(self.dates[date])
            if forced is not None and abs(forced.time - self.dates[date]) <= SAME_INSTANT:
                self.arrivals += self.stepper.force(forced.name)

    def defaults(self) -> Process:
        """Each round of arrivals settles at its paths' own times, and then the strategies react and are audited."""
        for date in range(1, len(self.dates)):
            yield self.at(date, Phase.DEFAULT)
            for event in self.arrivals:
                snapshot = self.feed.on_event(event)
                if self.log:
                    self.log.before_event(snapshot, self.hedgers)
                self.settle(snapshot)
                for hedger in self.hedgers:
                    hedger.on_event(snapshot)
                self.mark(snapshot)
                self.recorder.on_event(event)

    def payments(self) -> Process:
        for date in range(1, len(self.dates)):
            yield self.at(date, Phase.PAY)
            self.snapshot = self.feed.on_date(self.stepper.state, self.plan.calendar.rolled[date])
            self.settle(self.snapshot)

    def strategy(self, hedger: Hedger) -> Process:
        for date, step in enumerate(self.plan.calendar.step_numbers):
            yield self.at(date, Phase.TRADE)
            if step == self.plan.steps:
                hedger.close(self.snapshot)
            else:
                hedger.on_date(self.snapshot, date)

    def auditor(self) -> Process:
        for date, step in enumerate(self.plan.calendar.step_numbers):
            yield self.at(date, Phase.MARK)
            self.mark(self.snapshot, step)
            if step is not None:
                self.recorder.on_step(self.snapshot, step)

    def settle(self, snapshot: Snapshot) -> None:
        self.recorder.before_settling(snapshot)
        interval = None
        if self.last_seen:
            interval = Interval(self.last_seen.exchange(snapshot.chosen, snapshot.state), snapshot)
        for hedger in self.hedgers:
            hedger.settle(snapshot, interval)

    def mark(self, snapshot: Snapshot, step: int | None = None) -> None:
        for hedger in self.hedgers:
            hedger.review(snapshot)
        self.recorder.after_trading(snapshot)
        if self.log:
            self.log.after(snapshot, self.hedgers, step)


def run_block(
    plan: Plan, block: int, log: PathLog | None = None, is_stopped: Callable[[], bool] | None = None
) -> Outcome:
    reuse_freed_arrays()
    with blaming_own(*plan.parts):
        return Clock(plan, block, log, is_stopped).run()
