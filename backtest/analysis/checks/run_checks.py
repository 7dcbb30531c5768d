"""The checks of every run. An exact one that fails is an error; a statistical one is a warning."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from backtest.accounting.audit import TOLERANCE
from backtest.analysis.checks.gains import Gain
from backtest.analysis.statistics import Statistics
from backtest.errors import InputError
from backtest.simulation.plan import Plan

Check = dict[str, Any]
"""`passed` (None if skipped), `exact`, and `detail` in a sentence; some add a figure."""

FALSE_ALARM_RATE = 0.001
"""For all the martingale tests of one run together."""
_FEWEST_PATHS, _FEWEST_DEFAULTS = 1000, 50
_DEFAULT_FLOOR = -100


def _check(passed: Any, exact: bool, detail: str, **figures: Any) -> Check:
    return {"passed": None if passed is None else bool(passed), "exact": exact, "detail": detail, **figures}


def self_financing(worst_gap: float) -> Check:
    detail = f"Cash plus holdings differs from holdings times price changes by at most {worst_gap:.1e} of the book."
    return _check(worst_gap <= TOLERANCE, True, detail, worst_gap=worst_gap)


def admissible(plan: Plan, lowest: float) -> Check:
    """A floor on wealth is what rules out doubling strategies. Only one that the user set is binding."""
    given = plan.scenario.run.wealth_floor
    floor = _DEFAULT_FLOOR * max(plan.claim.size, abs(plan.price)) if given is None else given
    detail = f"The lowest wealth on any path was {lowest:,.6g}, against a floor of {floor:,.6g}."
    return _check(lowest >= floor, given is not None, detail, lowest_wealth=lowest)


def why_not_sampled(plan: Plan, defaults: Sequence[int]) -> str | None:
    """Why the paths are no fair sample of what can happen, if they are not."""
    if plan.source.why_no_sample:
        return plan.source.why_no_sample
    if plan.scenario.run.default_at is not None:
        return "default is forced"
    if plan.paths < _FEWEST_PATHS:
        return f"there are under {_FEWEST_PATHS:,} paths"
    has_both = all(_FEWEST_DEFAULTS <= count <= plan.paths - _FEWEST_DEFAULTS for count in defaults)
    if plan.model.credit.can_default and not has_both:
        return f"under {_FEWEST_DEFAULTS} paths default, or under {_FEWEST_DEFAULTS} survive"
    jumps = plan.model.stock and plan.model.stock.jumps
    if jumps and jumps.rate * plan.horizon * plan.paths < _FEWEST_DEFAULTS:
        return f"the stock is expected to jump under {_FEWEST_DEFAULTS} times on all paths together"
    return None


def why_not_priced(plan: Plan) -> str | None:
    """Why the paths are not drawn under the pricing measure, if they are not."""
    stock = plan.scenario.market.stock
    if (stock and stock.drift is not None) or plan.model.real_world_ratio != 1:
        return "the paths follow real-world dynamics"
    if plan.instruments.surprised:
        return "the realized recovery is not the priced one"
    return None


def no_free_lunch(plan: Plan, error: Mapping[str, Any], unseen: float, unsampled: str | None) -> Check:
    """The hedger starts from nothing, so an error that is never a loss and sometimes a gain is an arbitrage.

    `unseen` is what outcomes too rare for these paths could be worth to it today.
    """
    if unsampled:
        return _check(None, False, f"Skipped: {unsampled}.")
    rounding = 10 * plan.accuracy * plan.claim.size
    if error["min"] > -rounding and error["mean"] > rounding:
        if error["mean"] <= rounding + unseen / plan.model.rates.curve.factor(0.0, plan.horizon):
            return _check(None, False, "Skipped: no path lost, but a loss too rare to be drawn could explain the gain.")
        return _check(
            False,
            False,
            f"It made something from nothing: no path lost, and the mean gain is {error['mean']:.4g}.",
        )
    return _check(True, False, "It did not make something from nothing.")


def martingale(
    plan: Plan, gains: Mapping[str, Gain], expected: float, unseen: Mapping[str, float], skipped: str | None
) -> Check:
    """Whether each discounted gain has the `expected` mean, but for what is `unseen` in so few paths."""
    if skipped:
        return _check(None, False, f"Skipped: {skipped}.")
    tests = len(plan.instruments.index) + len(plan.scenario.strategies)
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE / tests / 2)
    scores = {}
    for name, gain in gains.items():
        size = plan.instruments.valuations[name].size if name in plan.instruments.index else plan.claim.size
        floor = plan.accuracy * size
        if gain.se <= floor or not gain.few_paths_decide:
            scores[name] = max(abs(gain.mean - expected) - floor - unseen[name], 0.0) / max(gain.se, 1e-3 * floor)
    if not scores:
        return _check(None, False, "Skipped: a few extreme paths decide the mean.")
    worst = max(scores, key=scores.__getitem__)
    detail = f"The mean gain of {worst} is {scores[worst]:.1f} standard errors from fair; the limit is {limit:.1f}."
    return _check(scores[worst] <= limit, False, detail, score=float(scores[worst]))


def weights(paths: int, total: float, effective: float) -> Check:
    """Likelihood ratios average one. If they do not, the boost has left part of the real world unsampled."""
    mean = total / paths
    error = mean * np.sqrt(max(1 / effective - 1 / paths, 0.0))
    passed = effective >= min(100, paths / 2) and abs(mean - 1) <= 5 * error + 1e-9
    detail = f"The weights average {mean:.4g} and are worth {effective:,.0f} paths."
    return _check(passed, False, detail if passed else f"{detail} The figures are unreliable: lower default_boost.")


def default_rate(plan: Plan, everything: Statistics, defaulted: Statistics) -> Check:
    """The weighted default rate against the model's own. Weights can average one and still miss half the defaults."""
    try:
        expected = max(1 - plan.pricing.real_world_survival(plan.issuer_names, plan.horizon), 0.0)
    except InputError as error:
        return _check(None, False, f"Skipped: the model's own default rate is not known, as {error}")
    found = defaulted.weight / everything.weight
    if 0 < found < 1:
        survivors = max(everything.weight_squares - defaulted.weight_squares, 0.0)
        variance = ((1 - found) ** 2 * defaulted.weight_squares + found**2 * survivors) / everything.weight**2
        variance *= max(expected / found, 1.0)  # A sample short of defaults is as short of variance.
    else:
        variance = expected * (1 - expected) / plan.paths
    floor = plan.accuracy
    score = float(max(abs(found - expected) - floor, 0.0) / max(np.sqrt(variance), floor))
    limit = NormalDist().inv_cdf(1 - FALSE_ALARM_RATE / 2)
    detail = (
        f"The weighted default rate is {100 * found:.4g}% and the model's own is {100 * expected:.4g}%, "
        f"{score:.1f} standard errors apart; the limit is {limit:.1f}."
    )
    if score > limit:
        detail += " The figures are unreliable: lower default_boost, or raise run.paths."
    return _check(score <= limit, False, detail, score=score, expected=expected)
