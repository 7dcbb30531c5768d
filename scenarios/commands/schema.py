"""tauhedge schema"""

from typing import Annotated

import typer

from scenarios.commands.output import JsonFlag, print_json


def command(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference page instead.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from scenarios.schema import json_schema, reference

    if markdown and not as_json:
        print(reference(), end="")
    else:
        print_json(json_schema())
