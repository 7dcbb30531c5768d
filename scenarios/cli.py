"""The `tauhedge` command. Commands import the engine when called, which keeps `--help` quick."""

import logging
import sys
from importlib import import_module
from pathlib import Path

import typer

from backtest.errors import InputError

COMMANDS: tuple[str, ...] = ("run", "price", "list", "new", "converge", "sweep", "stress", "rolling", "report")
COMMANDS += ("calibrate", "check", "cds", "inspect", "firm", "schema")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback()
def tauhedge() -> None:
    """Backtest hedges of claims that can default. Start with: tauhedge run vulnerable-call"""


for name in COMMANDS:
    if (Path(__file__).parent / "commands" / f"{name}.py").exists():
        app.command(name)(import_module(f"scenarios.commands.{name}").command)


def main() -> None:
    """Exit status: 0 done, 1 an exact check failed, 2 bad input."""
    log = logging.getLogger("backtest")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler(sys.stderr)]
    try:
        app()
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
