"""One strategy on one block: it decides when the rule is asked, and passes its answer to the ledger."""

import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from backtest.accounting.attribution import Attribution, Interval
from backtest.accounting.audit import Audit
from backtest.accounting.feed import Feed, Tick
from backtest.accounting.ledger import Ledger
from backtest.accounting.marks import STOCK, Marks
from backtest.errors import InputError, suggest
from backtest.numerics.arrays import Array, Mask, still_due
from backtest.simulation.plan import Plan
from backtest.simulation.strategy import Strategy, WhalleyWilmott
from backtest.simulation.view import View
from backtest.spec import blaming, is_users_own

_BUMP = 1e-3
_LARGEST_HOLDING = 1e100


class Desk:
    def __init__(self, plan: Plan, name: str, opening: Tick) -> None:
        self.plan, self.name, size = plan, name, opening.state.size
        self.strategy, self.belief = plan.scenario.strategies[name], plan.beliefs[name]
        with blaming(f"strategies.{name}"):
            self.rule = self.strategy.rule(plan.briefing(name))
        self.bounds = self.strategy.bounds()
        self.is_users = is_users_own(self.rule)
        self.tradable = list(plan.listing.rows)[:-1]
        self.ledger = Ledger(plan.listing, plan.scenario.costs, size, plan.premium)
        self.audit = Audit(self.ledger, opening, 1e-3 * plan.claim.size)
        self.attribution = Attribution(self.ledger, opening.prices) if plan.scenario.run.attribution else None
        self.observe = self.belief.observer(opening.state) if self.belief else None
        self.resumes = np.full(size, -np.inf)
        """When each path may trade again after a credit event; −∞ if it is not waiting."""
        self.believed_worth, self.injected, self.withdrawn = np.zeros((3, size))

    def settle(self, tick: Tick, interval: Interval | None) -> None:
        if self.attribution and interval:
            self.attribution.explain(tick, interval)
        self.ledger.settle(tick)

    def review(self, tick: Tick) -> None:
        self.audit.review(tick)
        if self.attribution:
            self.attribution.note_position(tick)

    def on_event(self, tick: Tick) -> None:
        assert tick.event is not None
        seen = self.belief.seen_bit if self.belief else 0
        noticed = (tick.event.before.defaulted ^ tick.event.after.defaulted) & seen != 0 if seen else None
        if self.strategy.delay:
            waiting = slice(None) if noticed is None else noticed
            self.resumes[tick.event.paths[waiting]] = np.asarray(tick.state.time)[waiting] + self.strategy.delay
        elif noticed is None or noticed.any():
            view = self._view(tick)
            self._trade(tick, view, self._ask(view, is_event=True), noticed, False)

    def on_date(self, tick: Tick, step: int) -> None:
        """Paths whose delay has run out trade at once, whatever the strategy's calendar."""
        is_due, free = step % self.strategy.every == 0, None
        if self.strategy.delay:
            free = ~still_due(self.resumes, tick.state.time)
            if (resuming := free & np.isfinite(self.resumes)).any():
                view = self._view(tick)
                self._trade(tick, view, self._ask(view, is_event=True), resuming, False)
                self.resumes[resuming] = -np.inf
                free &= ~resuming
        if is_due:
            view = self._view(tick)
            self._trade(tick, view, self._ask(view, is_event=False), free, step > 0)
            if self.belief:
                self._follow_belief(self._believed_worth(view, tick))

    def close(self, tick: Tick) -> None:
        """Unwind everything but the claim."""
        for name in self.tradable:
            self.ledger.trade(tick, name, np.zeros(tick.state.size))
        self._follow_belief(self.ledger.net_worth(tick.prices, tick.discount))

    def first_path_holdings(self) -> dict[str, float]:
        return dict(zip(self.tradable, (self.ledger.holdings[:-1, 0] + 0.0).tolist(), strict=True))

    def _view(self, tick: Tick) -> View:
        marks = tick.marks
        if self.belief and self.observe:
            marks = Marks(self.belief.model, self.belief.valuations, self.observe(tick.state, tick.paths))
        return View(
            tick.marks,
            marks,
            self.ledger.holdings,
            self.ledger.account,
            tick.paths,
            self.plan.step_of(self.strategy),
        )

    def _ask(self, view: View, is_event: bool) -> dict[str, Array]:
        method = getattr(self.rule, "on_default", self.rule.holdings) if is_event else self.rule.holdings
        try:
            answer = method(view)
        except Exception as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == method.__name__]
            place = f" ({frames[0].filename}, line {frames[0].lineno})" if frames else ""
            raise self._fault(view, f"it raised {type(error).__name__}: {error}{place}. Mend the strategy.") from error
        if answer is None:
            return {}
        if not isinstance(answer, Mapping):
            raise self._fault(view, f'it returned a {type(answer).__name__}. Return a dict such as {{"stock": units}}.')
        if isinstance(self.rule, Strategy) and not self.is_users:
            return dict(answer)  # type: ignore[arg-type]
        return {name: self._checked(view, name, units) for name, units in answer.items()}

    def _checked(self, view: View, name: str, units: Any) -> Array:
        if name not in self.tradable:
            raise self._fault(
                view, f"it asked for {name!r}, which cannot be traded. {suggest(str(name), self.tradable)}"
            )
        size = view._belief.state.size
        units = np.asarray(units, dtype=None if isinstance(units, np.ndarray | int | float) else object)
        try:
            units = units.astype(float, copy=False)
        except (TypeError, ValueError):
            raise self._fault(view, f"its holding of {name} is not numeric. Return numbers.") from None
        if units.shape not in ((), (size,)):
            raise self._fault(
                view,
                f"its holding of {name} has the shape {units.shape}. Return a number, or {size} of them.",
            )
        if not -_LARGEST_HOLDING < units.min() <= units.max() < _LARGEST_HOLDING:
            raise self._fault(
                view,
                f"its holding of {name} is NaN or infinite. Is it divided by a price, which is zero after default?",
            )
        is_ready = units.ndim and units.flags.c_contiguous and units.flags.writeable
        return np.asarray(units if is_ready else np.full(size, units))

    def _fault(self, view: View, what: str) -> InputError:
        return InputError(f"strategies.{self.name}: at time {np.min(view.time):.4g} {what}")

    def _trade(self, tick: Tick, view: View, targets: dict[str, Array], where: Mask | None, use_band: bool) -> None:
        band = self.strategy.band if use_band else None
        if isinstance(band, WhalleyWilmott) and STOCK in targets:
            width = self._whalley_wilmott_width(tick, view, band, targets[STOCK])
            targets[STOCK] = np.clip(view.holding(STOCK), targets[STOCK] - width, targets[STOCK] + width)
        for name, target in targets.items():
            if name in self.bounds:
                target = np.clip(target, *self.bounds[name])
            if isinstance(leeway := band.get(name) if isinstance(band, dict) else band, float):
                target = np.where(abs(target - view.holding(name)) > leeway, target, view.holding(name))
            if where is not None:
                target = np.where(where, target, view.holding(name))
            self.ledger.trade(tick, name, target)

    def _whalley_wilmott_width(self, tick: Tick, view: View, band: WhalleyWilmott, target: Array) -> Array:
        """Γ is the slope of the rule's own stock holding, so the band suits any hedge."""
        bumped = self._ask(view._with_stock(view.stock * (1 + _BUMP)), is_event=False).get(STOCK, target)
        stock_gamma_squared = ((bumped - target) / _BUMP) ** 2 / np.maximum(view.stock, 1e-100)
        cost, discount = (
            self.plan.scenario.costs[STOCK].proportional,
            view._belief.model.discount_on(tick.state.time),
        )
        return np.asarray(
            np.cbrt(
                1.5 * cost * discount.factor(view.time, self.plan.horizon) * stock_gamma_squared / band.risk_aversion
            )
        )

    def _believed_worth(self, view: View, tick: Tick) -> Array:
        prices, believed = tick.prices.copy(), view._belief
        for name in believed.valuations:
            prices[self.plan.listing.rows[name]] = believed.rows(name)[0]
        return self.ledger.net_worth(prices, tick.discount)

    def _follow_belief(self, worth: Array) -> None:
        """The cash that would be put in, or taken out, to keep the book at its believed value (Jeanblanc 2010)."""
        change, self.believed_worth = worth - self.believed_worth, worth
        self.injected += np.maximum(-change, 0.0)
        self.withdrawn += np.maximum(change, 0.0)


def opening_holdings(plan: Plan, name: str) -> dict[str, float]:
    """What a strategy buys at time zero."""
    tick = Feed(plan.listing, 1, np.random.default_rng(0)).on_date(plan.opening.state)
    desk = Desk(plan, name, tick)
    desk.on_date(tick, 0)
    return desk.first_path_holdings()
