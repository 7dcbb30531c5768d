"""tauhedge compare"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backtest.errors import InputError, suggest
from scenarios.commands.flag_groups import with_flag_groups
from scenarios.commands.options import Cluster, Settings, Workers, scenario_of
from scenarios.commands.studying import OutputFlags, conduct, print_columns

if TYPE_CHECKING:
    import pandas as pd

Run = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario, as for `run`, or a folder that `run --out` wrote.")
]
First = Annotated[str | None, typer.Argument(metavar="[A]", help="A strategy. Needed unless there are just two.")]
Second = Annotated[str | None, typer.Argument(metavar="[B]", help="The strategy whose figures are taken from A's.")]
Level = Annotated[float, typer.Option(help="The confidence of the intervals.")]
_FIGURES = {"mean": ("mean error", "higher"), "rmse": ("RMSE", "lower"), "objective": ("objective", "lower")}


@with_flag_groups
def command(
    scenario: Run,
    a: First = None,
    b: Second = None,
    level: Level = 0.95,
    assignments: Settings = None,
    workers: Workers = None,
    cluster: Cluster = None,
    *,
    output: OutputFlags,
) -> None:
    """Compare two strategies on the same paths, with confidence intervals."""
    import backtest as bt
    from backtest.analysis.studies.batch import checked_plan
    from backtest.analysis.studies.compare import require_comparable

    def study() -> "pd.DataFrame":
        if _is_saved_run(scenario):
            if assignments:
                raise InputError(f"--set: {scenario} holds a finished run. To change it, name its scenario.toml.")
            result = bt.load(scenario)
            return bt.compare(result, *_pair(list(result.strategies), a, b), level=level)
        loaded = scenario_of(scenario, assignments)
        first, second = _pair(list(loaded.strategies), a, b)
        if loaded.history:
            raise InputError("history: a replay has one path, which gives no interval. Use `tauhedge rolling`.")
        loaded = replace(loaded, strategies={name: loaded.strategies[name] for name in (first, second)})
        require_comparable(first, second, level, checked_plan(loaded).paths)
        return bt.compare(bt.run(loaded, workers=workers, cluster=cluster), first, second, level=level)

    conduct(study, _show, output)


def _is_saved_run(name: str) -> bool:
    from backtest.analysis.store import SUMMARY

    try:
        return Path(name, SUMMARY).is_file()
    except OSError:  # The name is too long.
        return False


def _pair(strategies: list[str], a: str | None, b: str | None) -> tuple[str, str]:
    if len(strategies) < 2:
        raise InputError(f'strategies: a comparison needs two, found {len(strategies)}. Add one with type = "none".')
    if a is None and len(strategies) == 2:
        return strategies[0], strategies[1]
    if a is None or b is None:
        raise InputError(f"name two strategies after the scenario. Choose from {', '.join(strategies)}.")
    for name in (a, b):
        if name not in strategies:
            raise InputError(f"there is no strategy {name!r}. {suggest(name, strategies)}")
    return a, b


def _show(study: "pd.DataFrame") -> None:
    a, b, level = (study.attrs[key] for key in ("a", "b", "level"))
    columns = {"figure": "figure", "a": a, "b": b, "difference": "difference", "se": "± se"}
    title = f"{a} less {b}, on the same paths, with {100 * level:g}% intervals"
    print_columns(study, columns | {"low": "low", "high": "high"}, title)
    for figure, better in study["better"].items():
        what, direction = _FIGURES[str(figure)]
        print(f"{better} has the {direction} {what}." if better else f"The {what}s cannot be told apart.")
    if study.attrs["margin"]:
        print(f"The RMSE is taken about the margin on the claim, {study.attrs['margin']:.4g}.")
