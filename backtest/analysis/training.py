"""Before a run: trains each optimal hedge, and tries it against the plain ones on fresh paths."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np

from backtest.analysis.checks.run_checks import why_not_priced
from backtest.analysis.description import fingerprint
from backtest.analysis.estimate import Estimate
from backtest.analysis.objective import has_thin_tail
from backtest.analysis.rare import default_chance, names_at_stake, rare_events
from backtest.engines.marks import STOCK
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.origin import is_users_own
from backtest.simulation.clock import Clock
from backtest.simulation.objectives import Entropic, Loss
from backtest.simulation.outcome import Outcome
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario
from backtest.simulation.strategy import Holdings, Strategy, WhalleyWilmott, trading_options
from backtest.simulation.training.optimal import UNTRAINED_REPLAY, Optimal
from backtest.simulation.training.policy import Training
from backtest.simulation.training.region import survey
from backtest.simulation.training.sight import Eye, Reach, usual_reach
from backtest.simulation.training.tape import BATCH, FIRST_BLOCK
from backtest.simulation.training.trainer import MOST_DATES, Progress, fair_gains, train
from backtest.simulation.user_errors import blaming_own
from backtest.simulation.view import View
from backtest.spec import blaming, spec

Hedges = dict[str, dict[str, Any]]
"""For each optimal strategy, its `policy`; and in a simulation, its `region` and its `trial`."""

_USUAL_PATHS, _TRIAL_PATHS, _PILOT_PATHS = 200_000, 20_000, 2000
_USUAL_SLOTS = 60_000
"""Iterations times dates, so that training takes about as long for any number of steps."""
_DEFAULTING_SHARE = 0.25
"""Of the training paths, if a boost can bring it about."""
_LEAST_SHARE = 0.02
"""Likewise for each of several names."""
_CLEAR = 2.0
"""Standard errors."""
_SMALLEST_LEAD = 0.002
_NEAR = 1.25
"""Costs or risk aversions within this factor call for much the same hedge."""
_MODEL, _BOUNDED = "the model's hedge", "the model's hedge within bounds"


@spec
class _Plain(Strategy):
    """A rule of thumb, under the trading options of the hedge that it is set against."""

    kind: ClassVar[str] = ""

    using: tuple[str, ...]
    way: Literal["min-variance", "delta", "none"]

    def traded(self) -> tuple[str, ...]:
        return self.using

    def holdings(self, view: View) -> Holdings:
        if self.way == "min-variance":
            return view.min_variance(self.using, self.limits)
        return view.match(self.using, view.factors, self.limits) if self.way == "delta" else None


def require_trainable(plan: Plan) -> None:
    """Refuse at once what could not be trained."""
    for name, strategy in _optimal(plan).items():
        with blaming(f"strategies.{name}"):
            if strategy.policy is None and plan.scenario.history:
                raise InputError(UNTRAINED_REPLAY)
            if strategy.policy is None and plan.calendar.dates.size > MOST_DATES + 1:
                raise InputError(
                    f"training takes at most {MOST_DATES:,} steps and payment dates, found "
                    f"{plan.calendar.dates.size - 1:,}. Lower run.steps, or train on fewer and give that as `trained`."
                )


def trained_hedges(plan: Plan, progress: Progress, known: Hedges | None = None) -> Hedges:
    """`known` spares a study from training again for the same problem. It is filled in here."""
    require_trainable(plan)
    hedges, known = {}, {} if known is None else known
    for name, strategy in _optimal(plan).items():
        if plan.scenario.history:
            hedges[name] = {"policy": strategy.trained}
            continue
        with blaming(f"strategies.{name}"):
            problem = _problem(plan, name, strategy)
            if (key := fingerprint(problem)) not in known:
                known[key] = _trained(Plan(problem), name, progress)
            hedges[name] = known[key]
    return hedges


def with_hedges(plan: Plan, hedges: Hedges) -> Plan:
    """The plan whose scenario holds these hedges' numbers, so that any worker can run it."""
    if not hedges:
        return plan
    strategies = dict(plan.scenario.strategies)
    strategies |= {name: replace(each, trained=hedges[name]["policy"]) for name, each in _optimal(plan).items()}
    plan = copy.copy(plan)
    plan.scenario, plan.hedges = replace(plan.scenario, strategies=strategies), hedges
    plan.notes = [*plan.notes, *(note for name, each in _optimal(plan).items() for note in _notes(plan, name, each))]
    return plan


def are_hedges_of(plan: Plan, hedges: Hedges) -> bool:
    """Whether those read from a run's folder are whole."""
    return hedges.keys() == _optimal(plan).keys() and all({"region", "trial"} <= own.keys() for own in hedges.values())


def _optimal(plan: Plan) -> dict[str, Optimal]:
    return {name: each for name, each in plan.scenario.strategies.items() if isinstance(each, Optimal)}


def _problem(plan: Plan, name: str, strategy: Optimal) -> Scenario:
    """The scenario to train in. A stress is no part of it: the hedger does not know that default will be forced."""
    run = replace(plan.scenario.run, paths=None, attribution=False, wealth_floor=None, default_at=None)
    run = replace(run, default_name=None, default_boost=_boost(plan))
    rivals = {label: each for label, each in _rivals(plan, name, strategy).items() if label != name}
    return replace(plan.scenario, strategies={name: strategy, **rivals}, run=run)


def _boost(plan: Plan) -> float:
    credit = plan.model.credit
    if not (credit.takes_boost and credit.can_default):
        return 1.0
    if (chance := default_chance(plan, credit.names)) is None:
        return plan.scenario.run.default_boost
    if chance <= 1e-12:
        return 1.0
    # The model limits what a boost adds to each name's rate, so a risky name can bear the boost that a safe one needs.
    for_each = [_LEAST_SHARE / (default_chance(plan, (name,)) or 1.0) for name in names_at_stake(plan)]
    return float(f"{np.clip(max([_DEFAULTING_SHARE / chance, *for_each]), 1, 1e6):.3g}")


def _rivals(plan: Plan, own: str, strategy: Optimal) -> dict[str, Strategy]:
    """The rules of thumb, and those of the run's own strategies that can do and see no more than `strategy`."""
    options, using, costs = trading_options(strategy), strategy.using, plan.scenario.costs
    opening, limits = plan.opening_view(own), strategy.bounds()
    eye = Eye(using, limits, opening, usual_reach(using, limits, opening))
    bounded: dict[str, Any] = options | {"limits": eye.model_limits}
    rivals: dict[str, Strategy] = {
        _MODEL: _Plain(using, "min-variance", **options),
        _BOUNDED: _Plain(using, "min-variance", **bounded),
        "a delta hedge": _Plain(using, "delta", **options),
    }
    if all(lowest <= 0 <= highest for lowest, highest in strategy.bounds().values()):
        rivals["no hedge"] = _Plain(using, "none", **options)
    if isinstance(loss := plan.loss, Entropic) and STOCK in using and STOCK in costs and costs[STOCK].proportional:
        banded: dict[str, Any] = options | {"band": WhalleyWilmott(loss.aversion)}
        rivals["Whalley and Wilmott's band"] = _Plain(using, "min-variance", **banded)
    for name, other in plan.scenario.strategies.items():
        is_plain = not isinstance(other, Optimal) and not is_users_own(other) and other.traded()
        is_alike = all(getattr(other, key) == options[key] for key in ("delay", "limits", "belief", "sees"))
        if is_plain and is_alike and other.every % strategy.every == 0 and set(other.traded()) <= set(using):
            rivals[f"the strategy {name}"] = other
    return rivals


def _trained(plan: Plan, name: str, progress: Progress) -> dict[str, Any]:
    strategy = _optimal(plan)[name]
    iterations = strategy.iterations or int(np.clip(round(_USUAL_SLOTS / plan.calendar.dates.size, -2), 600, 2500))
    paths = strategy.training_paths or int(np.clip(iterations * BATCH, 2 * BATCH, _USUAL_PATHS))
    control, policy = _control(plan, strategy), strategy.trained
    if policy is None:
        policy = train(plan, name, _reach(plan, name, control), paths, iterations, control, progress).plain()
    plan = with_hedges(plan, {name: {"policy": policy}})
    return {
        "policy": policy,
        "region": survey(plan, name),
        "trial": _trial(plan, name, min(paths, _TRIAL_PATHS), control),
    }


def _reach(plan: Plan, name: str, control: float) -> Reach:
    """The usual bounds, unless the model's hedge clearly needs more, as a digital's may near its maturity."""
    strategy, pilot = plan.scenario.strategies[name], copy.copy(plan)
    pilot.scenario = replace(
        plan.scenario, strategies={each: plan.scenario.strategies[each] for each in (_MODEL, _BOUNDED)}
    )
    losses = _losses(pilot, _fresh(pilot, FIRST_BLOCK - 3, _PILOT_PATHS).columns, control)
    lead = losses[_BOUNDED] - losses[_MODEL]
    if lead.value > _CLEAR * lead.se + 1e-9 * plan.claim.size:
        return {}
    return usual_reach(strategy.traded(), strategy.bounds(), plan.opening_view(name))


def _control(plan: Plan, strategy: Optimal) -> float:
    """The multiple of a hedge's gains before costs that takes most noise out of its loss, and leaves the mean.

    An instrument whose rights are used only on dates is not quite fair, so its gains would move the mean.
    """
    has_rights = any(plan.instruments.valuations[name].has_rights for name in strategy.using)
    return float(plan.loss.is_cash and not has_rights and not why_not_priced(plan))


def _fresh(plan: Plan, block: int, paths: int) -> Outcome:
    """Outcomes through the ledger, on boosted paths that neither training nor the run draws."""
    with blaming_own(*plan.parts):
        outcome = Clock(plan, block, size=paths).run()
    return Outcome({"weight": np.ones(paths)} | outcome.columns, outcome.totals)


def _losses(plan: Plan, columns: dict[str, Array], control: float) -> dict[str, Estimate]:
    weights, margins = columns["weight"], plan.margins_on(columns)

    def gains(strategy: str) -> Array:
        return np.asarray(sum(columns.get(f"{part}:{strategy}", 0.0) for part in ("error", "costs", "funding")))

    def estimate(strategy: str) -> Estimate:
        terms = plan.loss.of(plan.loss.counted(columns[f"error:{strategy}"], margins), weights)
        return Estimate.mean(terms + control * (gains(strategy) - fair_gains(plan, margins, gains(_MODEL))), weights)

    return {strategy: estimate(strategy) for strategy in plan.scenario.strategies}


def _trial(plan: Plan, name: str, paths: int, control: float) -> dict[str, Any]:
    """The check that the hedge beats its rivals."""
    fresh = _fresh(plan, FIRST_BLOCK - 1, paths)
    columns, rare = fresh.columns, rare_events(plan, fresh.totals["defaults"], paths)
    estimates = _losses(plan, columns, control)
    trained = estimates.pop(name)
    differences = {rival: each - trained for rival, each in estimates.items()}
    own, found = trained.value, {rival: (each.value, each.se) for rival, each in differences.items()}
    rounding = _SMALLEST_LEAD * abs(own) + 1e-9 * plan.claim.size
    # A rival that one path ruins has a standard error as large as its loss, so only the best is tested.
    nearest = min(found, key=lambda rival: found[rival][0] + 1e-9 * plan.claim.size * (rival == _BOUNDED))
    lead, se = found[nearest]
    is_thin = has_thin_tail(plan.loss, columns[f"error:{name}"], columns["weight"])
    passed = lead > _CLEAR * se + rounding and not is_thin and not rare
    detail = f"On {paths:,} fresh paths its loss is {own:.4g}, against {own + lead:.4g} for {nearest}"
    if passed:
        detail += ", the best of the plain hedges."
    elif rare:
        detail += (
            f". But {rare[0].what} {rare[0].how_often}, which is too rare to train on, so the hedge may leave it open. "
            "Use min-variance, or train and test it in a market where that is likelier."
        )
    elif is_thin:
        detail += ". Too few of them decide it to tell which is better. Use more training_paths, or a milder objective."
    elif lead < -_CLEAR * se - rounding:
        detail += ", which is better. Use that, or train in this market with more iterations and training_paths."
    else:
        detail += ". It does not clearly beat that, so the simpler hedge will do."
    losses = {rival: own + lead for rival, (lead, _) in found.items()}
    return {"passed": passed, "exact": False, "detail": detail, "loss": own, "plain_losses": losses}


def _notes(plan: Plan, name: str, strategy: Optimal) -> list[str]:
    """On what a hedge that was trained elsewhere does not know."""
    assert strategy.policy is not None
    policy, opening, notes = strategy.policy, plan.opening_view(name), []
    eye = policy.eye(strategy.bounds(), opening)
    seen = eye.look(opening, policy.span).features
    if absent := [feature for feature in policy.inputs if feature not in seen]:
        notes.append(
            f"The strategy {name} was trained on the {' and the '.join(absent)}, which this market lacks. It takes "
            "them to stay at their means in training."
        )
    if strange := _strange(policy.inputs, seen):
        notes.append(
            f"The strategy {name} starts outside what it met in training, in its {', '.join(strange)}. It acts as in "
            "the nearest case that it knows, so train it on terms closer to these."
        )
    if plan.paths > 1 or plan.scenario.run.objective is not None:
        notes += _other_objective(name, policy.training, plan.loss, eye.size)
    for instrument, traded in policy.instruments.items():
        cost, fixed = plan.scenario.costs.get(instrument), traded.fixed_cost * eye.size
        now = (cost.proportional, cost.fixed) if cost else (0.0, 0.0)
        if not (_is_near(traded.proportional_cost, now[0]) and _is_near(fixed, now[1])):
            notes.append(
                f"The strategy {name} was trained for other costs of {instrument}: {traded.proportional_cost:.3g} "
                f"proportional and {fixed:.3g} fixed, where costs.{instrument} has {now[0]:.3g} and {now[1]:.3g}."
            )
    return notes


def _is_near(first: float, second: float) -> bool:
    return max(first, second) <= _NEAR * min(first, second)


def _other_objective(name: str, training: Training, loss: Loss, size: float) -> list[str]:
    """A risk aversion is for each unit of money, so on a claim ten times as large a tenth of it is the same."""
    words = training.loss
    if training.risk_aversion is None or not isinstance(loss, Entropic):
        is_same = words == loss.words
    else:
        aversion = training.risk_aversion * training.size / size
        is_same = _is_near(aversion, loss.aversion)
        words += (
            f" on a claim of size {training.size:g}, or {aversion:.3g} on this one" if size != training.size else ""
        )
    return [] if is_same else [f"The strategy {name} was trained for the {words}, which is not this run's objective."]


def _strange(inputs: Mapping[str, Any], seen: Mapping[str, Any]) -> list[str]:
    """The features that are well out of the range that training met. One that never varied there plays no part."""
    return [
        feature
        for feature, shown in inputs.items()
        if feature in seen
        and shown.lowest < shown.highest
        and not shown.lowest - shown.size <= np.max(seen[feature]) <= shown.highest + shown.size
    ]
