"""tauhedge list"""

from scenarios.commands.output import JsonFlag, print_json, print_table
from scenarios.loading import library


def command(as_json: JsonFlag = False) -> None:
    """List the library's scenarios."""
    titles = library()
    if as_json:
        print_json({"scenarios": [{"name": name, "title": title} for name, title in titles.items()]})
    else:
        print_table(["name", "what it shows"], titles.items())
