"""tauhedge sweep"""

import copy
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.errors import InputError
from scenarios.commands.flag_groups import with_flag_groups
from scenarios.commands.options import Cluster, ScenarioName, Settings, Workers
from scenarios.commands.studying import OutputFlags, conduct, print_columns, values_of
from scenarios.loading import load, locate, settings

if TYPE_CHECKING:
    import pandas as pd

Over = Annotated[
    list[str], typer.Option(metavar="KEY=A,B,...", help="A key and its TOML values. Repeat it for every combination.")
]


@with_flag_groups
def command(
    scenario: ScenarioName,
    over: Over,
    assignments: Settings = None,
    workers: Workers = None,
    cluster: Cluster = None,
    *,
    output: OutputFlags,
) -> None:
    """Run a scenario at several values of any keys."""
    from backtest.analysis.studies.sweep import sweep_of

    path, fixed, values = locate(scenario), settings(assignments or []), _values(over)
    if both := [key for key in fixed for swept in values if f"{key}.".startswith(f"{swept}.")]:
        raise InputError(f"{both[0]}: is given by --set, and --over would overwrite it. Keep one.")

    def study() -> "pd.DataFrame":
        # Loaded anew for each point, so that a value means what it does after --set.
        return sweep_of(lambda point: load(path, copy.deepcopy(fixed) | point), values, workers, cluster)

    conduct(study, _show, output)


def _values(flags: list[str]) -> dict[str, list[Any]]:
    values = {}
    for flag in flags:
        key, equals, text = (part.strip() for part in flag.partition("="))
        if not (key and equals):
            raise InputError(f"--over {flag}: must be KEY=A,B,..., such as run.steps=50,100.")
        if key in values:
            raise InputError(f"--over {key}: is given twice. Put all its values in one list.")
        values[key] = values_of(text, f"--over {flag}")
    return values


def _show(study: "pd.DataFrame") -> None:
    keys = study.attrs["over"]
    columns = {key: key for key in (*keys, "strategy", "price")}
    if study["paths"].max() > 1:
        columns |= {"mean": "mean", "se": "± se", "rmse": "RMSE", "es_99": "ES 99%"}
    else:
        columns |= {"mean": "error"}
    columns |= {"costs": "costs"} if study["costs"].any() else {}
    columns |= {"objective": "objective", "objective_se": "its se"} if "objective" in study else {}
    print_columns(study, columns, "Hedging error (positive is a gain)", exact=keys)
