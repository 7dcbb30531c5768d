"""The arguments that the commands which take a scenario share."""

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.errors import InputError
from scenarios.loading import load, settings

if TYPE_CHECKING:
    from backtest import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from `tauhedge list`.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as run.paths=1000. Repeatable."),
]
Workers = Annotated[int | None, typer.Option(help="Blocks to run at once. By default, one for each core.")]
Cluster = Annotated[str | None, typer.Option(metavar="local|ADDRESS", help="Spread the work over a Dask cluster.")]


def refuse_key_as_flag(flag: str, arguments: list[str]) -> None:
    """Name the --set that an unknown flag stands for, if it is a dotted key or a key of `run` or `market`."""
    from backtest import Market
    from backtest.simulation.scenario import Run

    name = flag.lstrip("-").replace("-", "_")
    tables = {"run": Run, "market": Market}
    keys = {field.name: f"{table}.{field.name}" for table, cls in tables.items() for field in dataclasses.fields(cls)}
    if key := name if "." in name else keys.get(name):
        words = [word for argument in arguments for word in argument.split("=", 1)]
        value = next((word for word in words[words.index(flag) + 1 :][:1] if not word.startswith("--")), "VALUE")
        raise InputError(f"{flag}: is a key of the scenario, not a flag. Write --set {key}={value}.")


def scenario_of(name: str, assignments: list[str] | None) -> "Scenario":
    return load(name, settings(assignments or []))
