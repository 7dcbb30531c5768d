"""What a run shows, in words that claim no more than its paths support."""

from statistics import NormalDist
from typing import Any

import numpy as np

from backtest.analysis.amounts import amount, outcome, plural, rounding_of, share
from backtest.analysis.margin import margin_of, rmse_about_margin
from backtest.analysis.ranking import FALSE_WINNER_RATE, not_clearly_worse
from backtest.analysis.report.backtest_verdict import backtest_verdict
from backtest.analysis.run_data import RunData, credit_events
from backtest.numerics.means import SUMS, mean_and_se, sums_of

_FEWEST_PATHS, _FEWEST_DEFAULTS = 100, 50
_SMALLEST_LEAD = 0.01


def verdict(run: RunData) -> tuple[str, list[str]]:
    """The verdict in a sentence, and the remarks that qualify it."""
    errors = {name: figures["error"] for name, figures in run.summary["strategies"].items()}
    rounding = rounding_of(run)
    if run.paths == 1:
        lesson = "One path shows what happened, and cannot show which strategy is better on average."
        remarks = [_jump(run, rounding), lesson if len(errors) > 1 else None]
        clause, findings = backtest_verdict(run) if run.is_backtest else (_one_path(errors, rounding), [])
        return _with_checks(run, f"{_where(run)}, {clause}"), list(filter(None, [*findings, *remarks]))
    # A margin on the sale is in every error, and by mean square the strategy that wasted it would win.
    margin = margin_of(run)
    sizes = {name: rmse_about_margin(run, name) for name in errors}
    is_by_rmse = run.scenario.get("run", {}).get("objective", "rmse") == "rmse"
    ranked = sorted(sizes, key=sizes.__getitem__) if is_by_rmse else run.ranked
    clause = _ranking(run, errors, sizes, margin, rounding) if is_by_rmse else _ranking_by_objective(run, rounding)
    remarks = [
        _indifference(run, ranked[0], rounding),
        _tail(errors, ranked[0], rounding),
        _charges(run, ranked[0], rounding),
    ]
    remarks += [_at_default(run, ranked, margin, rounding), _few_defaults(run)]
    return _with_checks(run, clause), list(filter(None, remarks))


def _listed(names: list[str]) -> str:
    quoted = [f"“{name}”" for name in names]
    if len(quoted) > 4:
        quoted[3:] = [f"{len(quoted) - 3} others"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _with_checks(run: RunData, clause: str) -> str:
    failed = run.failed_checks
    kinds = list(dict.fromkeys(check.name.replace("_", " ") for check in failed))
    checks = f"the {' and '.join(kinds)} {plural('check', len(kinds))} failed"
    if not run.passed:
        return f"Do not rely on this run, because {checks}; as computed, {clause}."
    return f"{clause[0].upper()}{clause[1:]}" + (f"; but {checks}, so read it with care." if failed else ".")


def _where(run: RunData) -> str:
    where = "in this replay" if run.is_replay else "on this one path"
    has_default = run.default_day if run.is_replay else run.default_rate
    events = [words for words, is_met in (("a write-down", run.write_downs), ("a default", has_default)) if is_met]
    return f"{where}, which includes {' and '.join(events)}" if events else where


def _one_path(errors: dict[str, Any], rounding: float) -> str:
    ranked = sorted(errors, key=lambda name: errors[name]["mean"])
    outcomes = [f"“{name}” ended with {outcome(errors[name]['mean'], rounding)}" for name in ranked]
    if len(ranked) > 3:
        return f"at one extreme {outcomes[0]}, and at the other {outcomes[-1]}"
    return " and ".join(outcomes)


def _jump(run: RunData, rounding: float) -> str | None:
    """The largest change in any strategy's error across a credit event of the one path."""
    events = credit_events(run.example_log())
    if not (events["jump"].abs() > rounding).any():
        return None
    largest = events.iloc[events["jump"].abs().argmax()]
    same = events[events["time"] == largest["time"]]
    said = {name: outcome(jump, rounding) for name, jump in same[["strategy", "jump"]].to_numpy()}
    if run.is_backtest and len(said) > 1 and len(set(said.values())) == 1:
        return f"The {largest['event']} itself brought {said[largest['strategy']]} to every strategy alike."
    if run.is_backtest and len(said) <= 4:
        each = ", ".join(f"“{name}” {words}" for name, words in said.items())
        return f"The {largest['event']} itself brought {each}. A jump either way is risk left open."
    return (
        f"The {largest['event']} itself brought “{largest['strategy']}” {outcome(largest['jump'], rounding)}. "
        "A jump either way is risk that the hedge left open."
    )


def _ranking(run: RunData, errors: dict[str, Any], sizes: dict[str, float], margin: float, rounding: float) -> str:
    ranked = sorted(sizes, key=sizes.__getitem__)
    best, size = ranked[0], amount(sizes[ranked[0]], rounding)
    words, left = "root mean square error", "no error"
    if abs(margin) > rounding:
        whose = f"the {'purchase' if run.side == 'bought' else 'sale'}'s margin"
        words, left = f"{words} about {whose}", f"{left} beyond {whose} of {amount(margin)}"
    if exact := [name for name in ranked if max(errors[name]["max"] - errors[name]["min"], sizes[name]) <= rounding]:
        clause = f"{_listed(exact)} left {left} on any of the {run.paths:,} paths, to rounding"
        others = [name for name in ranked if name not in exact]
        return clause + (f", while the {words} of “{others[0]}” is {amount(sizes[others[0]])}" if others else "")
    if len(ranked) == 1:
        mean = amount(errors[best]["mean"], rounding)
        return f"the {words} of “{best}” is {size}, with a mean of {mean}, on a claim priced at {_price(run)}"
    if _cannot_rank(run):
        span = f"{size} to {amount(sizes[ranked[-1]])}"
        return f"the paths are too few or too uneven to rank the strategies, whose {words} runs from {span}"
    if tied := _within_noise(run, sizes, ranked, margin):
        span = " to ".join(dict.fromkeys([size, amount(sizes[tied[-1]])]))
        rest = [name for name in ranked[1:] if name not in tied]
        behind = f", against {amount(sizes[rest[0]])} for “{rest[0]}”" if rest else ""
        is_close = sizes[tied[-1]] <= 1.1 * sizes[best]
        verdict = "are too close to rank" if is_close else "cannot be ranked without more paths"
        return f"{_listed([best, *tied])} {verdict}: the {words} is {span}{behind}"
    second = f"the next, “{ranked[1]}”" if len(ranked) > 2 else f"“{ranked[1]}”"
    runner_up = f"{amount(sizes[ranked[1]])} for {second}"
    return f"“{best}” follows the claim most closely: the {words} is {size}, against {runner_up}"


def _cannot_rank(run: RunData) -> bool:
    is_skewed = run.summary["checks"].get("weights", {}).get("passed") is False
    is_unsure = run.objective and run.summary["strategies"][run.ranked[0]]["objective"]["se"] is None
    return bool(run.summary["effective_paths"] < _FEWEST_PATHS or is_skewed or is_unsure)


def _ranking_by_objective(run: RunData, rounding: float) -> str:
    best, *others = ranked = run.ranked
    values = {name: run.summary["strategies"][name]["objective"]["value"] for name in ranked}
    losses = {name: amount(value, rounding) for name, value in values.items()}
    if not others:
        return f"the {run.objective} of “{best}” is {losses[best]}, on a claim priced at {_price(run)}"
    if _cannot_rank(run):
        span = f"{losses[best]} to {losses[ranked[-1]]}"
        return f"the paths are too few or too uneven to rank the strategies, whose {run.objective} runs from {span}"
    unclear = not_clearly_worse(run, ranked)
    if tied := [name for name in others if name in unclear or values[name] - values[best] <= rounding]:
        span = " to ".join(dict.fromkeys([losses[best], losses[tied[-1]]]))
        behind = "".join([f", against {losses[name]} for “{name}”" for name in others if name not in tied][:1])
        return f"{_listed([best, *tied])} cannot be ranked on these paths: the {run.objective} is {span}{behind}"
    second = f"the next, “{others[0]}”" if len(others) > 1 else f"“{others[0]}”"
    return f"“{best}” is best: its {run.objective} is {losses[best]}, against {losses[others[0]]} for {second}"


def _indifference(run: RunData, best: str, rounding: float) -> str | None:
    figures = run.summary["strategies"][best].get("objective")
    if not run.objective or figures["se"] is None or (price := figures["indifference_price"]) is None:
        return None
    deal = "buying for at most" if run.side == "bought" else "selling for at least"
    return f"Hedged by “{best}”, the claim is worth {deal} {amount(price, rounding, 4)}. Its price is {_price(run)}."


def _price(run: RunData) -> str:
    return amount(run.price, rounding_of(run), digits=4)


def _within_noise(run: RunData, sizes: dict[str, float], ranked: list[str], margin: float) -> list[str]:
    """The strategies that the first does not clearly beat, by a paired test of squared errors on the same paths."""
    best, *others = ranked
    scale, terms = sizes[ranked[-1]] or 1.0, np.zeros((len(others), SUMS))
    for block in run.blocks():
        squares = {name: ((block.columns[f"error:{name}"] - margin) / scale) ** 2 for name in ranked}
        terms += [sums_of(squares[name] - squares[best], block.columns.get("weight", 1.0)) for name in others]
    leads = [mean_and_se(sums) for sums in terms]
    # Any ordered pair could have come out on top.
    limit = NormalDist().inv_cdf(1 - FALSE_WINNER_RATE / (len(ranked) * len(others)))
    return [
        name
        for name, (lead, noise) in zip(others, leads, strict=True)
        if noise is None or lead <= limit * noise or sizes[name] < (1 + _SMALLEST_LEAD) * sizes[best]
    ]


def _tail(errors: dict[str, Any], best: str, rounding: float) -> str | None:
    """The closest hedge need not have the mildest losses, since its measure counts gains too."""
    if errors[best]["paths"] < _FEWEST_PATHS or errors[best]["es_99"] is None:
        return None
    mildest = min(errors, key=lambda name: errors[name]["es_99"])
    own, other = errors[best], errors[mildest]
    sentence = f"On its worst 1% of paths, “{best}” averages {outcome(-own['es_99'], rounding)}"
    noise = sum(float("inf") if each["es_99_se"] is None else each["es_99_se"] for each in (own, other))
    if own["es_99"] - other["es_99"] > 3 * noise + rounding:
        return f"{sentence}; “{mildest}” does better on its own worst 1%, with {outcome(-other['es_99'], rounding)}."
    return f"{sentence}." if abs(own["es_99"]) > rounding else None


def _paid(run: RunData, name: str) -> float:
    figures = run.summary["strategies"][name]
    return float(figures.get("costs", 0.0) + figures.get("funding", 0.0))


def _charges(run: RunData, best: str, rounding: float) -> str | None:
    paid = _paid(run, best)
    return f"“{best}” pays {amount(paid)} on average in trading costs and funding." if paid > rounding else None


def _at_default(run: RunData, ranked: list[str], margin: float, rounding: float) -> str | None:
    """The strategy whose mean error depends most on default, if any clearly does."""
    gaps, means = {}, {}
    for name in ranked:
        default, survival = (run.summary["strategies"][name][f"error_given_{k}"] for k in ("default", "survival"))
        if min(default["paths"], survival["paths"]) < _FEWEST_DEFAULTS or None in (default["se"], survival["se"]):
            return None
        gap = default["mean"] - survival["mean"]
        if 0 < gap <= _paid(run, name):  # A default ends the trading, and the charges saved are no risk left open.
            continue
        if abs(gap) > max(4 * np.hypot(default["se"], survival["se"]), 0.5 * survival["std"], rounding):
            gaps[name], means[name] = abs(gap), (default["mean"], survival["mean"])
    if not gaps:
        return None
    name = max(gaps, key=gaps.__getitem__)
    default, survival = means[name]
    sentence = (
        f"Default ({share(run.default_rate)} likely) matters to “{name}”: on average it ends "
        f"with {outcome(default, rounding)} given default, and with {outcome(survival, rounding)} given survival."
    )
    if default > max(margin, 0.0) + rounding and survival < margin - rounding:
        return f"{sentence} Such a gain is risk left open, and no sign of a good hedge."
    return sentence


def _few_defaults(run: RunData) -> str | None:
    defaults = run.summary["strategies"][run.strategies[0]]["error_given_default"]["paths"]
    if (forced := run.scenario.get("run", {}).get("default_at")) is not None:
        return f"This is a stress: default is forced at {forced:g} years, so no figure allows for how likely that is."
    if "credit" not in run.scenario.get("market", {}) or defaults >= min(_FEWEST_DEFAULTS, run.paths):
        return None
    if not defaults:
        return "No path defaulted, so this run says nothing about the error at default."
    return f"Only {defaults} of the paths defaulted, so the error at default is poorly measured."
