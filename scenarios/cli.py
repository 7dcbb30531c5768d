"""The `tauhedge` command. Only the command that is called is imported, which keeps `--help` quick."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from backtest.errors import ClusterError, InputError

PURPOSES = {
    "Start": {
        "list": "List the library's scenarios.",
        "new": "Write a commented scenario to edit.",
        "schema": "Print the JSON Schema of scenario files.",
    },
    "Price and backtest": {
        "price": "Show today's prices, risks and opening hedges.",
        "run": "Run a backtest.",
        "report": "Rebuild the report of a saved run.",
        "rolling": "Start a replay's trade every week or month.",
    },
    "Study a hedge": {
        "compare": "Compare two strategies on the same paths.",
        "converge": "Measure the error against the trading frequency.",
        "frontier": "Set cost against risk over rebalancing rules.",
        "sweep": "Run a scenario at several values of any keys.",
        "stress": "Measure the loss against the time of default.",
        "exposure": "Measure what a counterparty could owe over time.",
    },
    "Read and fit market data": {
        "inspect": "Show how a file is read.",
        "calibrate": "Fit a hazard curve to CDS or bond quotes.",
        "smile": "Fit Heston's model or jumps to an option chain.",
        "rates": "Fit Hull-White to a history of interest-rate curves.",
        "check": "Look for arbitrage in quotes or a sale price.",
    },
    "Calculate": {
        "cds": "Convert a standard CDS's spread and upfront.",
        "firm": "Value a firm's debt and equity.",
    },
}
COMMANDS = {name: summary for commands in PURPOSES.values() for name, summary in commands.items()}


class _Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, COMMANDS))
        for purpose, commands in PURPOSES.items():
            with formatter.section(purpose):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in commands.items()])


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A scenario's key given as a flag, such as --paths, is pointed to --set."""
        try:
            return super().parse_args(ctx, list(args))
        except Exception as error:
            flag = getattr(error, "option_name", None)
            flags = [name for parameter in self.params for name in parameter.opts]
            if flag and flag not in flags and "--set" in flags:
                from scenarios.commands.options import refuse_key_as_flag

                refuse_key_as_flag(flag, args)
            raise


def main() -> None:
    """Exit status: 0 done, 1 an exact check failed, 2 bad input, 3 the workers failed, 141 a closed pipe."""
    # Commands draw only into files. A notebook exports a backend that this environment may lack.
    os.environ["MPLBACKEND"] = "agg"
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows redirects in a code page, which lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            _dispatch()
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except (BrokenPipeError, SystemExit) as stop:
        # Typer and Rich answer a closed pipe by exiting with 1.
        if not any(isinstance(cause, BrokenPipeError) for cause in (stop, stop.__context__)):
            raise
        for descriptor in (1, 2):  # Python flushes both once more as it ends.
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        sys.exit(141)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"tauhedge {version('tauhedge')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that come before a command."""


def _dispatch() -> None:
    log = logging.getLogger("backtest")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler(sys.stderr)]
    app = typer.Typer(
        help="Backtest hedges of claims that can default. Start with: tauhedge run vulnerable-call",
        cls=_Group,
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, summary in COMMANDS.items():
        command = import_module(f"scenarios.commands.{name}").command if name in sys.argv else lambda: None
        app.command(name, short_help=summary, cls=_Command)(command)
    try:
        app()
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(3 if isinstance(error, ClusterError) else 2)
