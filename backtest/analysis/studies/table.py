"""What all studies share: their argument checks, and the DataFrame that they return."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtest.analysis.result import Result
from backtest.analysis.statistics import FIGURES
from backtest.errors import InputError
from backtest.simulation.plan import Plan
from backtest.simulation.scenario import Scenario


class StudyWarning(UserWarning):
    """Something to know before trusting a study's figures."""


def study_table(
    study: str, rows: list[dict[str, Any]], passed: bool, notes: Iterable[str], **more: Any
) -> pd.DataFrame:
    """`attrs` holds plain values only, so that pandas can copy, compare and save it."""
    table = pd.DataFrame(rows)
    table.attrs = {"study": study, "passed": passed, "warnings": list(dict.fromkeys(notes))}
    table.attrs.update(more)
    for note in table.attrs["warnings"]:
        warnings.warn(note, StudyWarning, stacklevel=3)
    return table


def error_figures(figures: Mapping[str, Any]) -> dict[str, Any]:
    """One strategy's columns, from its entry in a run's summary."""
    row = {key: figures["error"][key] for key in FIGURES}
    row |= {f"mean_given_{case}": figures[f"error_given_{case}"]["mean"] for case in ("default", "survival")}
    row |= {what: figures.get(what, 0.0) for what in ("costs", "funding")}
    return {key: np.nan if value is None else value for key, value in row.items()}


def distribution_of(values: Iterable[float]) -> dict[str, float | None]:
    """Of one strategy's errors over some windows."""
    errors = np.array(list(values))
    quantiles = np.quantile(errors, [0, 0.05, 0.5, 0.95, 1]).tolist()
    return {
        "mean": float(errors.mean()),
        "std": float(errors.std(ddof=1)) if errors.size > 1 else None,
        "rmse": float(np.sqrt((errors**2).mean())),
        **dict(zip(("min", "p05", "median", "p95", "max"), quantiles, strict=True)),
    }


def labelled_warnings(labels: list[str], warned: list[list[str]], noun: str) -> list[str]:
    """Each warning once, with the runs that it came from unless all gave it."""
    sources: dict[str, list[str]] = {}
    for label, notes in zip(labels, warned, strict=True):
        for note in dict.fromkeys(notes):
            sources.setdefault(note, []).append(label)
    shown = []
    for note, where in sources.items():
        others = f" and {len(where) - 1} more {noun}(s)" if len(where) > 1 else ""
        shown.append(note if len(where) == len(labels) > 1 else f"At {where[0]}{others}: {note}")
    return shown


def listed(key: str, values: object, most: int) -> list[Any]:
    """An argument that is a list of values, with NumPy's numbers as Python's."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key}: must be a list of values, found {values!r}. Put them in brackets.")
    found = []
    for value in values:
        found.append(value.item() if isinstance(value, np.generic) else value)
        if len(found) > most:
            raise InputError(f"{key}: has over {most:,} values. Give fewer.")
    return found


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario: must be a Scenario, found {type(scenario).__name__}. "
            "Make one with Scenario(market, claim, ...) or scenarios.load(name)."
        )


def require_strategies(scenario: Scenario) -> None:
    require_scenario(scenario)
    if not scenario.strategies:
        raise InputError('strategies: a study needs at least one. Add one, such as type = "none".')


def few_defaults(plan: Plan, result: Result) -> list[str]:
    """An interval cannot allow for what the paths hardly show."""
    count = result.to_dict()["strategies"][result.strategies[0]]["error_given_default"]["paths"]
    if count >= 50 or not plan.model.credit.can_default:
        return []
    return [
        f"Only {count} path(s) default, so the figures say little of default. Raise run.paths or run.default_boost."
    ]
