"""The `tauhedge` command. Only the command that is called is imported, which keeps `--help` quick."""

import logging
import sys
from importlib import import_module

import typer

from backtest.errors import InputError

COMMANDS = {
    "run": "Run a backtest.",
    "price": "Show today's prices, risks and opening hedges.",
    "list": "List the library's scenarios.",
    "new": "Write a commented scenario to edit.",
    "converge": "Measure the error against the trading frequency.",
    "sweep": "Run a scenario at several values of any keys.",
    "stress": "Measure the loss against the time of default.",
    "rolling": "Start a replay's trade every week or month.",
    "report": "Rebuild the report of a saved run.",
    "calibrate": "Fit a hazard curve to CDS or bond quotes.",
    "check": "Look for arbitrage in quotes or a sale price.",
    "cds": "Convert a standard CDS's spread and upfront.",
    "inspect": "Show how a file is read.",
    "firm": "Value a firm's debt and equity.",
    "schema": "Print the JSON Schema of scenario files.",
}


def main() -> None:
    """Exit status: 0 done, 1 an exact check failed, 2 bad input."""
    log = logging.getLogger("backtest")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler(sys.stderr)]
    app = typer.Typer(
        help="Backtest hedges of claims that can default. Start with: tauhedge run vulnerable-call",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, summary in COMMANDS.items():
        command = import_module(f"scenarios.commands.{name}").command if name in sys.argv else lambda: None
        app.command(name, short_help=summary)(command)
    try:
        app()
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
