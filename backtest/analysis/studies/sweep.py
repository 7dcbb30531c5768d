"""One run for each combination of some keys' values."""

import copy
import datetime
import json
import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import product
from typing import Any

import pandas as pd

from backtest.analysis.objective import objective_columns
from backtest.analysis.result import data_of
from backtest.analysis.studies.batch import at_point, run_all
from backtest.analysis.studies.table import error_figures, labelled_warnings, listed, require_scenario, study_table
from backtest.errors import InputError
from backtest.simulation.scenario import Scenario

MOST_POINTS = 10_000


def sweep(
    scenario: Scenario, over: Mapping[str, Iterable[Any]], *, workers: int | None = None, cluster: Any = None
) -> pd.DataFrame:
    """Run `scenario` at every combination of values. There is a row for each point and strategy.

    Every point is checked before any is run. All points share the seed.

    Args:
        scenario: What stays the same.
        over: The values of each dotted key, as in `{"market.credit.hazard": [0.01, 0.1]}`.
        workers: As in `run`.
        cluster: As in `run`. One cluster serves all the points.
    """
    require_scenario(scenario)

    def changed(values: Mapping[str, Any]) -> Scenario:
        return reduce(lambda so_far, key: so_far.with_values({key: values[key]}), values, scenario)

    return sweep_of(changed, over, workers, cluster)


def sweep_of(
    build: Callable[[dict[str, Any]], Scenario], over: Mapping[str, Iterable[Any]], workers: int | None, cluster: Any
) -> pd.DataFrame:
    """A sweep whose scenarios `build` makes from each point's values."""
    points = _points(over)
    labels = [", ".join(f"{key} = {as_text(value)}" for key, value in point.items()) for point in points]
    scenarios = []
    for label, point in zip(labels, points, strict=True):
        with at_point(label):
            # Setting a key inside a table that is itself swept must not change that table's other points.
            scenarios.append(build({key: _own_copy(value) for key, value in point.items()}))
    results = run_all(scenarios, labels, workers, cluster)
    rows = [
        point
        | {"strategy": name, "price": result.price, "default_rate": result.default_rate}
        | error_figures(figures)
        | (objective_columns(figures) if data_of(result).objective else {})
        for point, result in zip(points, results, strict=True)
        for name, figures in result.to_dict()["strategies"].items()
    ]
    notes = labelled_warnings(labels, [result.warnings for result in results], "point")
    return study_table("sweep", rows, all(result.passed for result in results), notes, over=list(over))


def _points(over: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(over, Mapping) or not over or not all(isinstance(key, str) for key in over):
        raise InputError('over: must give the values of at least one key, as in {"run.steps": [50, 100]}.')
    values = {key: listed(key, given, MOST_POINTS) for key, given in over.items()}
    keys = list(values)
    for index, key in enumerate(keys):
        if not values[key]:
            raise InputError(f"{key}: has no values. Give at least one.")
        if outer := [later for later in keys[index + 1 :] if key.startswith(f"{later}.")]:
            raise InputError(f"{key}: would be overwritten by {outer[0]}, which holds it. Give {outer[0]} first.")
    if (count := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise InputError(f"over: gives {count:,} points, and a sweep takes at most {MOST_POINTS:,}. Use fewer values.")
    return [dict(zip(keys, chosen, strict=True)) for chosen in product(*values.values())]


def _own_copy(value: Any) -> Any:
    return copy.deepcopy(value) if isinstance(value, dict | list) else value


def as_text(value: object) -> str:
    """A swept value in a label or a cell."""
    if isinstance(value, bool | dict | list | tuple):
        return json.dumps(value, default=str, ensure_ascii=False)
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
