"""tauhedge new"""

from pathlib import Path
from typing import Annotated

import typer

from backtest.errors import InputError, suggest
from scenarios.commands.output import JsonFlag, print_json
from scenarios.loading import LIBRARY, library

_STARTER = "vulnerable-call"


def command(
    name: Annotated[str, typer.Argument(help="A library scenario to copy, or any other name for your own.")],
    source: Annotated[str | None, typer.Option("--from", help="The library scenario to start from.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented scenario, NAME.toml, to edit."""
    target, names = Path(name if name.endswith(".toml") else f"{name}.toml"), library()
    source = source or (target.stem if target.stem in names else _STARTER)
    if source not in names:
        raise InputError(f"--from: the library has no {source!r}. {suggest(source, names)}")
    try:
        with target.open("xb") as file:
            file.write((LIBRARY / f"{source}.toml").read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}. Choose another name.") from None
    if as_json:
        print_json({"file": str(target), "from": source})
    else:
        print(f"Wrote {target}, a copy of {source}. Edit it, then: tauhedge run {target}")
