"""The arguments that the commands which take a scenario share."""

from typing import TYPE_CHECKING, Annotated

import typer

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
Workers = Annotated[int | None, typer.Option(help="Threads, or local Dask workers. By default, one for each core.")]
Cluster = Annotated[str | None, typer.Option(metavar="local|ADDRESS", help="Spread the work over a Dask cluster.")]


def scenario_of(name: str, assignments: list[str] | None) -> "Scenario":
    return load(name, settings(assignments or []))
