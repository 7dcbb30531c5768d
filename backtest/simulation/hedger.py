"""One strategy on one block: it decides when the rule is asked, and passes its answer to the ledger."""

import copy

import numpy as np

from backtest.accounting.attribution import Attribution, Interval
from backtest.accounting.audit import Audit
from backtest.accounting.feed import Feed, Snapshot
from backtest.accounting.ledger import Ledger
from backtest.engines.marks import CLAIM, STOCK, Marks
from backtest.numerics.arrays import Array, Index, Mask, still_due
from backtest.numerics.fused import zero_where
from backtest.origin import is_users_own
from backtest.simulation.endings import ended_by_exercise, exercised_paths
from backtest.simulation.plan import Plan
from backtest.simulation.strategy import Rule, WhalleyWilmott
from backtest.simulation.targets import ask, start
from backtest.simulation.view import View
from backtest.spec import blaming

_BUMP = 1e-3


class Hedger:
    def __init__(self, plan: Plan, name: str, opening: Snapshot) -> None:
        self.plan, self.name, size = plan, name, opening.state.size
        self.strategy, self.belief = plan.scenario.strategies[name], plan.beliefs[name]
        with blaming(f"strategies.{name}"):
            self.rule = self.strategy.rule(plan.opening_view(name))
        self.bounds = self.strategy.bounds()
        self.tradable = list(plan.instruments.index)[:-1]
        self.ledger = Ledger(plan.instruments, plan.scenario.costs, size, plan.premium)
        self.audit = Audit(self.ledger, opening, 1e-3 * plan.claim.size)
        self.attribution = Attribution(self.ledger, opening.prices) if plan.scenario.run.attribution else None
        self.observe = self.belief.observer(opening.state) if self.belief else None
        self.resumes = np.full(size, -np.inf)
        """When each path may trade again after a credit event; −∞ if it is not waiting."""
        self.step, self.asked_for = plan.step_of(self.strategy), set[str]()
        self.believed_worth, self.injected, self.withdrawn = np.zeros((3, size))
        self.closed: Mask | None = None
        """Where the claim has been exercised, so that the hedge is closed for good."""
        self.exercised: Mask | None = None
        """Where a right in something that is owed or held has been used since the last chance to trade."""

    def settle(self, snapshot: Snapshot, interval: Interval | None) -> None:
        if self.attribution and interval:
            self.attribution.explain(snapshot, interval)
        self.ledger.settle(snapshot)

    def review(self, snapshot: Snapshot) -> None:
        self.audit.review(snapshot)
        if self.attribution:
            self.attribution.note_position(snapshot)

    def on_event(self, snapshot: Snapshot) -> None:
        assert snapshot.event is not None
        if CLAIM in snapshot.exercised:
            self._note_closed(snapshot)
            self._unwind_closed(snapshot)
        if not snapshot.event.has_prices or (self.belief and self.belief.sees_no_default):
            return
        noticed = None
        if self.belief and (seen := self.belief.seen_name) is not None:
            noticed = snapshot.event.before.defaults.alive(seen) != snapshot.event.after.defaults.alive(seen)
        if self.strategy.delay:
            waiting = slice(None) if noticed is None else noticed
            self.resumes[snapshot.event.paths[waiting]] = np.asarray(snapshot.state.time)[waiting] + self.strategy.delay
        elif noticed is None or noticed.any():
            self._react(snapshot, noticed)

    def on_date(self, snapshot: Snapshot, date: int) -> None:
        if snapshot.exercised:
            self._note_closed(snapshot)
            self._note_exercised(snapshot)
        obliged = self._obliged(date)
        can_trade = self.plan.source.has_prices_between_steps or self.plan.calendar.step_numbers[date] is not None
        if self.exercised is not None and can_trade:
            self._unwind_closed(snapshot)
            obliged, self.exercised = obliged is True or obliged | self.exercised, None
        self._rebalance(snapshot, date, obliged)
        self._open_rolled(snapshot)

    def _note_closed(self, snapshot: Snapshot) -> None:
        if CLAIM in snapshot.exercised:
            self.closed = np.zeros(self.resumes.size, bool) if self.closed is None else self.closed
            self.closed[snapshot.chosen] |= ended_by_exercise(snapshot)

    def _note_exercised(self, snapshot: Snapshot) -> None:
        for name in snapshot.exercised:
            holds = self.ledger.holdings[self.plan.instruments.index[name]] != 0
            if (concerned := exercised_paths(snapshot, name) & holds).any():
                self.exercised = concerned if self.exercised is None else self.exercised | concerned

    def _unwind_closed(self, snapshot: Snapshot) -> None:
        """Whatever the strategy, its limits or its delay."""
        if self.closed is not None:
            for name, held in zip(self.tradable, self.ledger.holdings[:, snapshot.chosen], strict=False):
                if name not in self.ledger.to_open:
                    self.ledger.trade(snapshot, name, zero_where(self.closed[snapshot.chosen], held))

    def _open_rolled(self, snapshot: Snapshot) -> None:
        """What the strategy has not traded since its roll is opened again in the same units."""
        for name in list(self.ledger.to_open):
            held = self.ledger.holdings[self.plan.instruments.index[name]]
            self.ledger.trade(snapshot, name, held.copy() if self.closed is None else zero_where(self.closed, held))

    def _rebalance(self, snapshot: Snapshot, date: int, obliged: Mask | bool) -> None:
        """Whatever `every` and the band, it trades when a delay runs out and when what it holds or owes changes."""
        step = self.plan.calendar.step_numbers[date]
        if step is None and obliged is False:
            return
        free: Mask | bool = True
        if self.strategy.delay:
            free = ~still_due(self.resumes, snapshot.state.time)
            if (resuming := free & np.isfinite(self.resumes)).any():
                self._react(snapshot, resuming)
                self.resumes[resuming] = -np.inf
                free &= ~resuming
        is_regular = step is not None and step % self.strategy.every == 0
        if not is_regular and obliged is False:
            return
        believed = self._believed(snapshot)
        view = self._view(snapshot.marks, believed, None)
        if date == 0:
            start(self.name, self.rule, view)
        trading = free if is_regular else free & obliged
        for name, target in self._targets(view, is_event=False, unbanded=obliged).items():
            self.ledger.trade(
                snapshot, name, target if trading is True else np.where(trading, target, view.holding(name))
            )
        if self.belief:
            self._follow_belief(self._believed_worth(believed, snapshot))

    def _obliged(self, date: int) -> Mask | bool:
        """Where a contract that is owed or held changes on this date.

        A user's rule may remember each call, so it follows on all paths whatever it has asked for on any.
        """
        changed, instruments = self.plan.calendar.changed[date], self.plan.instruments
        if date == 0 or CLAIM in changed:
            return True
        if not changed or is_users_own(self.rule):
            return not changed.isdisjoint(self.asked_for)
        sizes = [
            abs(self.ledger.holdings[instruments.index[name]]) * instruments.valuations[name].size for name in changed
        ]
        holds: Mask = np.max(sizes, axis=0) > self.ledger.rounding
        return holds if holds.any() else False

    def _react(self, snapshot: Snapshot, where: Mask | None) -> None:
        """The rule is shown only the paths that it is to react on."""
        market, believed = snapshot.marks, self._believed(snapshot)
        shown = view = self._view(market, believed, snapshot.paths)
        if where is not None:
            market, believed = (marks.at(marks.state.take(where)) for marks in (market, believed))
            shown = self._view(market, believed, view.paths[where])
        for name, target in self._targets(shown, is_event=True, unbanded=True).items():
            units = target
            if where is not None:
                units = view.holding(name).copy()
                units[where] = target
            self.ledger.trade(snapshot, name, units)

    def close(self, snapshot: Snapshot) -> None:
        """Unwind everything but the claim."""
        for name in self.tradable:
            self.ledger.trade(snapshot, name, np.zeros(snapshot.state.size))
        self._follow_belief(self.ledger.net_worth(snapshot.prices, snapshot.discount))

    def first_path_holdings(self) -> dict[str, float]:
        return dict(zip(self.tradable, (self.ledger.holdings[:-1, 0] + 0.0).tolist(), strict=True))

    def _view(self, market: Marks, believed: Marks, paths: Index | None) -> View:
        return View(market, believed, self.ledger.holdings, self.ledger.account, paths, self.step, self.plan.horizon)

    def _believed(self, snapshot: Snapshot) -> Marks:
        if self.belief and self.observe:
            return Marks(
                self.belief.model,
                self.belief.valuations,
                self.observe(snapshot.state, snapshot.paths),
                snapshot.marks.conventions,
            )
        return snapshot.marks

    def _targets(self, view: View, is_event: bool, unbanded: Mask | bool) -> dict[str, Array]:
        band = None if unbanded is True else self.strategy.band
        # A rule that remembers things must not take the bumped market for one that happened.
        spare = copy.deepcopy(self.rule) if isinstance(band, WhalleyWilmott) and is_users_own(self.rule) else self.rule
        targets = ask(self.name, self.rule, view, self.tradable, is_event)
        self.asked_for.update(targets)
        targets = {name: target for name, target in targets.items() if view.is_tradable(name)}
        if isinstance(band, WhalleyWilmott) and STOCK in targets:
            width = np.where(unbanded, 0.0, self._whalley_wilmott_width(spare, view, band, targets[STOCK]))
            targets[STOCK] = np.clip(view.holding(STOCK), targets[STOCK] - width, targets[STOCK] + width)
        for name, target in targets.items():
            if name in self.bounds:
                targets[name] = target = np.clip(target, *self.bounds[name])
            leeway = band.get(name) if isinstance(band, dict) else band
            if isinstance(leeway, float):
                moves = (abs(target - view.holding(name)) > leeway) | unbanded
                targets[name] = np.where(moves, target, view.holding(name))
        if self.closed is not None:
            closed = self.closed[view.paths] if is_event else self.closed
            targets = {name: zero_where(closed, target) for name, target in targets.items()}
        return targets

    def _whalley_wilmott_width(self, rule: Rule, view: View, band: WhalleyWilmott, target: Array) -> Array:
        """Gamma is the slope of the rule's own stock holding, so the band suits any hedge."""
        bumped = ask(self.name, rule, view.what_if(stock=view.stock * (1 + _BUMP)), self.tradable, False).get(
            STOCK, target
        )
        stock_gamma_squared = ((bumped - target) / _BUMP) ** 2 / np.maximum(view.stock, 1e-100)
        cost = self.plan.scenario.costs[STOCK].proportional
        discount = view.discount(view.horizon)
        return np.asarray(np.cbrt(1.5 * cost * discount * stock_gamma_squared / band.risk_aversion))

    def _believed_worth(self, marks: Marks, snapshot: Snapshot) -> Array:
        prices = snapshot.prices.copy()
        for name in marks.valuations:
            prices[self.plan.instruments.index[name]] = marks.priced(name).value
        return self.ledger.net_worth(prices, snapshot.discount)

    def _follow_belief(self, worth: Array) -> None:
        """The cash that would be put in, or taken out, to keep the book at its believed value (Jeanblanc 2010)."""
        change, self.believed_worth = worth - self.believed_worth, worth
        self.injected += np.maximum(-change, 0.0)
        self.withdrawn += np.maximum(change, 0.0)


def opening_holdings(plan: Plan, name: str) -> dict[str, float]:
    """What a strategy buys at time zero."""
    snapshot = Feed(plan.instruments, 1, np.random.default_rng(0)).on_date(plan.opening.state)
    hedger = Hedger(plan, name, snapshot)
    hedger.on_date(snapshot, 0)
    return hedger.first_path_holdings()
