"""tauhedge run"""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scenarios.commands.desk_tables import show_backtest, show_positions
from scenarios.commands.options import Cluster, ScenarioName, Settings, Workers, scenario_of
from scenarios.commands.output import JsonFlag, figure, print_json, print_table, short, warn, without_noise
from scenarios.commands.user_code import running_user_code

if TYPE_CHECKING:
    from backtest.analysis.run_data import RunData

_FIGURES = {
    "mean": "mean",
    "se": "± se",
    "std": "std",
    "rmse": "RMSE",
    "var_99": "VaR 99%",
    "es_99": "ES 99%",
}
_TABLES = {
    "error": "Hedging error (positive is a gain)",
    "error_given_default": "Given default",
    "error_given_survival": "Given survival",
}
_AMOUNTS = ("costs", "funding", "cash_injected", "cash_withdrawn")


def command(
    scenario: ScenarioName,
    assignments: Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the run and its report here.")] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    resume: Annotated[bool, typer.Option("--resume", help="Complete the run in --out.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in --out.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a backtest."""
    import backtest as bt
    from backtest.analysis.result import data_of

    started = time.perf_counter()
    try:
        with running_user_code():
            loaded = scenario_of(scenario, assignments)
            result = bt.run(loaded, workers=workers, cluster=cluster, out=out, resume=resume, overwrite=overwrite)
    except KeyboardInterrupt:
        kept = f" Finished blocks are in {out}; add --resume to go on." if out else ""
        typer.echo(f"Interrupted.{kept}", err=True)
        raise typer.Exit(130) from None
    files = _write_tables(data_of(result), out) if out else []
    if as_json:
        print_json(result.to_dict() | {"seconds": time.perf_counter() - started})
    else:
        show(data_of(result))
        if out:
            print(f"Report: {out / 'report.html'}")
        if files:
            print(f"Tables: {', '.join(map(str, files))}")
    for warning in result.warnings:
        warn(warning)
    raise typer.Exit(0 if result.passed else 1)


def _write_tables(data: "RunData", out: Path) -> list[Path]:
    from backtest.analysis.frames import csv_files
    from backtest.analysis.store import Store

    files = csv_files(data)
    written = Store(out).add_tables(files)
    for name in sorted(files.keys() - written):
        warn(f"{out / name} is not the run's own, so it was left as it is. Move it, and run again with --overwrite.")
    return [out / name for name in written]


def show(data: "RunData") -> None:
    from backtest.analysis.amounts import rounding_of

    run, rounding = data.summary, rounding_of(data)
    strategies = run["strategies"]
    if run["title"]:
        print(run["title"])
    price = figure(run["price"] if abs(run["price"]) > rounding else 0.0)
    sale = "" if run["sold_at"] == run["price"] else f", {data.side} at {figure(run['sold_at'])}"
    if data.side == "bought" and not sale:
        sale = ", bought"
    if "start" in run:
        default = "with a default" if data.default_day else "no default"
        default += "".join(f", {name} written down on {day}" for name, day in data.write_downs.items())
        span = f"{run['start']} to {run['end']}, {run['steps']:,} steps"
        print(f"Price {price}{sale}. Replay from {span}, {default}.\n")
    else:
        worth = "" if run["effective_paths"] == run["paths"] else f" (worth {run['effective_paths']:,.0f})"
        size = f"{run['paths']:,} paths{worth} of {run['steps']:,} steps"
        print(f"Price {price}{sale}. {size}. Default rate {100 * run['default_rate']:.3g}%.\n")
    if data.endings:
        print(f"How the claim ended: {data.endings}.\n")
    if data.is_backtest:
        show_backtest(data)
    else:
        _show_errors(run, rounding)
    if data.objective:
        _show_objective(data, rounding)
    _show_amounts(data, rounding)
    if "positions" in run:
        show_positions(run["positions"], is_sold=data.side == "sold")
    show_holdings(strategies)
    outcomes = [check.passed for check in data.checks]
    print(f"Checks: {outcomes.count(True)} passed, {outcomes.count(False)} failed, {outcomes.count(None)} skipped.")


def _show_errors(run: dict[str, Any], rounding: float) -> None:
    for key, title in _TABLES.items():
        if key == "error" or 0 < run["default_rate"] < 1:
            columns = _FIGURES if run["paths"] > 1 else {"mean": "error"}
            rows = [
                [name, *(short(figures[key][column], rounding) for column in columns)]
                for name, figures in run["strategies"].items()
            ]
            print_table(["strategy", *columns.values()], rows, title)


def _show_objective(data: "RunData", rounding: float) -> None:
    figures = {name: data.summary["strategies"][name]["objective"] for name in data.ranked}
    columns = {"value": "loss", "se": "± se"}
    if any(own["indifference_price"] is not None for own in figures.values()):
        columns["indifference_price"] = "indifference price"
    rows = [[name, *(short(own[key], rounding) for key in columns)] for name, own in figures.items()]
    print_table(["strategy", *columns.values()], rows, f"Ranked by {data.objective} (lower is better)")


def _show_amounts(data: "RunData", rounding: float) -> None:
    def shown(amount: float | None) -> float | None:
        return short(amount, rounding)

    strategies = data.summary["strategies"]
    amounts = [what for what in _AMOUNTS if any(what in figures for figures in strategies.values())]
    if amounts and not (data.is_backtest and amounts == ["costs"]):
        rows = [[name, *(shown(figures.get(what)) for what in amounts)] for name, figures in strategies.items()]
        title = "Amounts" if data.is_backtest else "Mean amounts"
        print_table(["strategy", *(what.replace("_", " ") for what in amounts)], rows, title)
    for name, figures in strategies.items():
        if (parts := figures.get("attribution")) and not data.is_backtest:
            rows = [
                [part.replace("_", " "), shown(size["mean"]), shown(size["rms"])]
                for part, size in parts.items()
                if size["rms"]
            ]
            print_table(["part", "mean", "RMS"], rows, f"Where the error of {name} comes from")


def show_holdings(strategies: dict[str, Any]) -> None:
    if instruments := next((list(figures["initial_holdings"]) for figures in strategies.values()), None):
        rows = [[name, *without_noise(figures["initial_holdings"].values())] for name, figures in strategies.items()]
        print_table(["strategy", *instruments], rows, "Opening holdings")
