"""Writes the pages that are generated: make pages"""

from pathlib import Path

from docs.tools import api, pairs
from scenarios.schema import reference

GENERATED = {"api.md": api.page, "pairs.md": pairs.page, "scenario-reference.md": reference}

if __name__ == "__main__":
    for name, page in GENERATED.items():
        (Path(__file__).parents[1] / name).write_text(page(), "utf-8")
