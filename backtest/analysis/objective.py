"""Each strategy's loss under the run's objective, with its standard error, gathered a block at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from backtest.analysis.rare import FEWEST_SHOWN, rare_events
from backtest.numerics.arrays import Amount, Array
from backtest.numerics.means import SUMS, mean_and_se, sums_of
from backtest.simulation.objectives import Level, Loss, Sample
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan

_FEWEST_DECIDING = 10


class LossEstimate:
    """Takes the blocks twice, like `Statistics`: `count` each of them, then `spread` each."""

    def __init__(self, loss: Loss) -> None:
        self.loss, self.kept = loss, (np.empty(0), np.empty(0))
        self._level: Level | None = None
        self.centre, self.sums, self.tail_sums, self.fourth_powers = 0.0, np.zeros(SUMS), np.zeros(2), 0.0

    def count(self, errors: Array, weights: Array) -> None:
        if errors.size:
            self.kept = self.loss.condensed(np.append(self.kept[0], errors), np.append(self.kept[1], weights))

    def terms(self, errors: Array) -> Array:
        if self._level is None:
            self._level = self.loss.level(*self.kept)
            self.centre = float(np.average(self.loss.terms(self.kept[0], self._level), weights=self.kept[1]))
        return self.loss.terms(errors, self._level)

    def spread(self, errors: Array, weights: Array) -> None:
        if errors.size:
            terms = self.terms(errors) - self.centre
            self.sums += sums_of(terms, weights)
            self.fourth_powers += (np.minimum((weights * terms) ** 2, 1e140) ** 2).sum()
            assert self._level is not None
            counts = weights * self.loss.slopes(errors, self._level)
            self.tail_sums += counts.sum(), (counts * counts).sum()

    def figures(self) -> dict[str, Any]:
        """One path has no standard error, and nor has a thin tail."""
        mean, se = mean_and_se(self.sums)
        return {"value": self.centre + mean + 0.0, "se": None if self.has_thin_tail else se}

    @property
    def has_thin_tail(self) -> bool:
        """A loss that sets a price is a mean with its slopes for weights. Whether those are worth too few paths."""
        total, squares = self.tail_sums
        return bool(self.loss.is_cash and total**2 < (FEWEST_SHOWN - 0.5) * squares)

    @property
    def few_paths_decide(self) -> bool:
        """Then the paths not drawn matter as much, and the standard error cannot be trusted either."""
        return bool(self.fourth_powers > 0 and self.sums[-1] ** 2 / self.fourth_powers < _FEWEST_DECIDING)


def has_thin_tail(loss: Loss, errors: Array, weights: Array) -> bool:
    estimate = LossEstimate(loss)
    estimate.count(errors[weights > 0], weights[weights > 0])
    estimate.spread(errors, weights)
    return estimate.has_thin_tail


def missed_events(plan: Plan, defaults: int, by_name: Sequence[int]) -> dict[str, bool]:
    """A note on each event that the objective hardly counts, and whether a boost is the remedy.

    `defaults` counts the paths on which the claim's issuer has defaulted, and `by_name` those of each name.
    """
    if plan.scenario.run.objective is None or plan.paths == 1 or plan.forced:
        return {}
    credit, findings = plan.model.credit, {}
    if credit.can_default and defaults < FEWEST_SHOWN:
        found = f"{defaults or 'None'} of the paths defaulted, so the objective hardly counts default"
        findings[found] = credit.takes_boost
        by_name = [FEWEST_SHOWN if place in plan.issuers.names else count for place, count in enumerate(by_name)]
    for what, how_often, takes_boost in rare_events(plan, by_name, plan.paths):
        findings[f"{what[0].upper()}{what[1:]} {how_often}, so the objective hardly counts it"] = takes_boost
    return {
        f"{found}, and may be far higher than reported. Raise run.{'default_boost' if boosts else 'paths'}.": boosts
        for found, boosts in findings.items()
    }


def objective_figures(plan: Plan, estimate: LossEstimate, missed: Mapping[str, bool]) -> dict[str, Any]:
    """The indifference price is the premium at which the loss would be zero, as it is for someone who stays out."""
    figures = estimate.figures()
    # Without a boost to turn to, a very safe firm could never have its strategies ranked.
    if any(missed.values()):
        figures["se"] = None
    price = None
    if estimate.loss.is_cash and plan.paths > 1 and plan.forced is None:
        price = plan.premium - plan.instruments.claim_units * figures["value"] * plan.horizon_discount
    return figures | {"indifference_price": price}


def objective_columns(figures: Mapping[str, Any]) -> dict[str, Any]:
    """For a table, from a strategy's entry in a run's summary."""
    own = figures["objective"]
    row = {"objective": own["value"], "objective_se": own["se"], "indifference_price": own["indifference_price"]}
    return {key: np.nan if value is None else value for key, value in row.items()}


def shaky_notes(plan: Plan, estimates: Mapping[str, LossEstimate]) -> list[str]:
    """An exact hedge has none: its loss is rounding, whichever paths decide it."""
    rounding, notes = max(plan.accuracy, 1e-9) * plan.claim.size, []

    def is_shaky(estimate: LossEstimate) -> bool:
        value, se = estimate.figures().values()
        if estimate.has_thin_tail:
            return plan.paths > 1 and abs(value + plan.margin / plan.horizon_discount) > rounding
        return estimate.few_paths_decide and (se or 0) > rounding

    if names := [name for name, each in estimates.items() if is_shaky(each)]:
        notes.append(
            f"A few paths decide the objective of {', '.join(names)}. It may be higher than reported, and so may "
            "its standard error. Raise run.paths, or run.default_boost if those paths default."
        )
    return notes


def sample_of(loss: Loss, block: Outcome, name: str, margins: Amount) -> Sample:
    errors = loss.counted(block.columns[f"error:{name}"], margins)
    weights = block.columns.get("weight", np.ones(errors.size))
    return (errors, weights) if weights.all() else (errors[weights > 0], weights[weights > 0])
