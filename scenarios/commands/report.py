"""tauhedge report"""

import os
from pathlib import Path
from typing import Annotated

import typer

from backtest.errors import InputError
from scenarios.commands.output import JsonFlag, print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `run --out` wrote.")],
    as_json: JsonFlag = False,
) -> None:
    """Rebuild the report of a saved run."""
    import backtest as bt
    from backtest.analysis.store import REPORT

    if os.path.isfile(folder):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        raise InputError(
            f"{folder} is a file. Give the folder that --out wrote, as in `tauhedge run SCENARIO --out DIR`."
        )
    written = bt.load(folder).report(folder / REPORT)
    if as_json:
        print_json({"report": str(written)})
    else:
        print(f"Report: {written}")
