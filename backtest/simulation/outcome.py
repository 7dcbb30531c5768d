"""What is kept of a block: a few numbers for each path, and sums whose size does not grow with the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from backtest.accounting.feed import Feed, Snapshot
from backtest.accounting.positions import PositionLedger
from backtest.errors import InputError
from backtest.markets.credit.process import DEFAULT, Stepper
from backtest.numerics.arrays import Amount, Array
from backtest.numerics.means import sums_of
from backtest.pricing.state import Event
from backtest.simulation.diary import Diary
from backtest.simulation.endings import Endings
from backtest.simulation.hedger import Hedger
from backtest.simulation.plan import Plan

_READINGS = 24


@dataclass(frozen=True, eq=False)
class Outcome:
    columns: dict[str, Array]
    """An entry for each path: `default_time` (NaN if none), `weight` if not all 1, the final `stock`, and for
    each strategy `error:NAME` and whichever other amounts the run has, all in money of the horizon. A claim with
    rights adds its `ending` and `end_time`."""
    totals: dict[str, Any]
    """Plain numbers and lists."""


def mean_terms(values: Array, weights: Amount) -> list[float]:
    """`sums_of` them, and the largest part that one path has in their spread."""
    sums = sums_of(values, weights)
    return [*sums.tolist(), float(abs(weights * (values - sums[2] / max(sums[0], 1e-300))).max())]


def _moments(errors: Array, weights: Array | None = None) -> list[float]:
    weighted = errors if weights is None else weights * errors
    return [float(weighted.sum()), float((weighted * errors).sum())]


class Recorder:
    def __init__(self, plan: Plan, hedgers: list[Hedger], stepper: Stepper, feed: Feed, opening: Snapshot) -> None:
        self.plan, self.hedgers, self.stepper, self.opening_prices = plan, hedgers, stepper, opening.prices
        self.feed, self.diary = feed, Diary(plan, hedgers, feed) if plan.source.start else None
        self.positions = None
        if (self.diary or plan.scenario.run.attribution) and plan.positions:
            self.positions = PositionLedger(plan.positions, opening.state.size)
        self.default_time = np.full(opening.state.size, np.nan)
        self.endings = Endings(opening.state.size) if plan.claim.has_rights else None
        self.is_weighted = (
            plan.scenario.run.default_boost != 1 or plan.drops_early_defaults or plan.model.rates.is_random
        )
        self.reading_steps = set(np.linspace(0, plan.steps, _READINGS + 1).round().astype(int).tolist())
        self.times: list[float] = []
        self.discounts: list[Amount] = []
        self.readings: dict[str, list[Any]] = {hedger.name: [] for hedger in hedgers}
        self.totals: dict[str, dict[str, Any]] = {hedger.name: {} for hedger in hedgers}

    def before_settling(self, snapshot: Snapshot) -> None:
        if self.endings:
            self.endings.follow(snapshot)
        if self.positions:
            self.positions.follow(snapshot, self.feed.last_recovery)
        if self.diary:
            self.diary.explain(snapshot)

    def after_trading(self, snapshot: Snapshot) -> None:
        if self.diary:
            self.diary.note_marks(snapshot)

    def on_event(self, event: Event) -> None:
        if self.plan.model.events in ((), (DEFAULT,)):  # Then every event is the issuer's one default.
            self.default_time[event.paths] = event.after.time
            return
        first = self.plan.issuers.fires(event.before.defaults, event.after.defaults)
        self.default_time[event.paths[first]] = np.asarray(event.after.time)[first]

    def on_step(self, snapshot: Snapshot, step: int) -> None:
        if self.diary:
            self.diary.close_day(snapshot)
        if step not in self.reading_steps:
            return
        self.times.append(float(snapshot.state.time))
        self.discounts.append(snapshot.discount)
        for hedger in self.hedgers:
            errors = hedger.audit.gains / snapshot.discount
            # A path's weight is only known at the end, so its errors have to wait whole.
            self.readings[hedger.name].append(errors if self.is_weighted else _moments(errors))
            if step == 0:
                holdings = hedger.first_path_holdings()
                self.totals[hedger.name] = {
                    "initial_holdings": holdings,
                    "initial_cash": float(hedger.ledger.account[0]),
                }

    def _weights(self) -> Array:
        if self.plan.drops_early_defaults:
            return np.asarray(self.default_time > (self.plan.scenario.run.default_at or 0.0) - 1e-11, dtype=float)
        return self.stepper.weights() if self.plan.scenario.run.default_boost != 1 else np.ones(self.default_time.size)

    def _over_time(self, readings: list[Any], as_drawn: Array, total: float) -> list[list[float]]:
        """Under random rates the paths count on each date by what that date's money is worth today."""
        if not self.is_weighted:
            return readings
        if not self.plan.model.rates.is_random or not total:
            return [_moments(errors, as_drawn) for errors in readings]
        by_date = (as_drawn * discount for discount in self.discounts)
        return [_moments(errors, each * (total / each.sum())) for errors, each in zip(readings, by_date, strict=True)]

    def finish(self, last: Snapshot) -> Outcome:
        columns = {"default_time": self.default_time}
        weights = as_drawn = self._weights()
        if self.plan.model.rates.is_random:
            # Amounts of the horizon have a fair mean only when each path counts by what its money is worth today.
            columns["discount"] = last.state.discount * np.ones(weights.size)
            weights = as_drawn * columns["discount"] / self.plan.model.rates.curve.factor(0.0, self.plan.horizon)
        if self.is_weighted:
            columns["weight"] = weights
        if self.plan.model.stock:
            columns["stock"] = last.state.stock
        if self.endings:
            columns |= self.endings.columns()
        for hedger in self.hedgers:
            error = hedger.ledger.net_worth(last.prices, last.discount)
            if not np.isfinite(error).all() or abs(error).max() > 1e140:
                raise InputError(
                    f"strategies.{hedger.name}: its amounts overflowed. Use smaller holdings or milder parameters."
                )
            columns |= {
                f"{what}:{hedger.name}": amount / last.discount for what, amount in _amounts(hedger, error).items()
            }
            self.totals[hedger.name] |= {
                "worst_gap": hedger.audit.worst_gap,
                "lowest_wealth": hedger.audit.lowest_wealth,
                "largest_holdings": hedger.ledger.largest_holdings,
                "gain": mean_terms(error + hedger.ledger.costs + hedger.ledger.funding, as_drawn),
                "over_time": self._over_time(self.readings[hedger.name], as_drawn, weights.sum()),
            }
        gains = np.array(last.prices) * last.discount + self.feed.cashier.paid - self.opening_prices
        market = {
            name: mean_terms(gain, as_drawn) for name, gain in zip(self.plan.instruments.index, gains, strict=True)
        }
        names = range(len(self.plan.model.credit.names))
        defaults = [int((~last.state.defaults.alive(name)).sum()) for name in names]
        totals = {"times": self.times, "gains": market, "defaults": defaults, "strategies": self.totals}
        if self.positions:
            totals["positions"] = {name: _moments(pnl, weights) for name, pnl in self.positions.pnl(last).items()}
        if self.diary:
            totals["diary"] = self.diary.entries()
        return Outcome(columns, totals)


def _amounts(hedger: Hedger, error: Array) -> dict[str, Array]:
    amounts = {"error": error}
    if hedger.ledger.has_costs:
        amounts["costs"] = hedger.ledger.costs
    if hedger.ledger.has_funding:
        amounts["funding"] = hedger.ledger.funding
    if hedger.belief:
        amounts |= {"cash_injected": hedger.injected, "cash_withdrawn": hedger.withdrawn}
    if hedger.attribution:
        amounts |= {f"from_{part}": amount for part, amount in hedger.attribution.finish(error).items()}
    return amounts
