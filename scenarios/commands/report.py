"""tauhedge report"""

from pathlib import Path
from typing import Annotated

import typer

from scenarios.commands.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run --out` wrote.")],
    as_json: JsonFlag = False,
) -> None:
    """Rebuild the report of a saved run."""
    import backtest as bt
    from backtest.analysis.store import REPORT

    written = bt.load(folder).report(folder / REPORT)
    if as_json:
        print_json({"report": str(written)})
    else:
        print(f"Report: {written}")
