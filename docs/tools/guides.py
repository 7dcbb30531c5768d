"""Runs each guide, and keeps what it prints and draws."""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def printed_by(code: str, page: Path, namespace: dict[str, object]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, page.name, "exec"), namespace)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())


def refresh(page: Path) -> None:
    """A `text` block becomes the output of the Python before it. Figures go to docs/figures."""
    namespace: dict[str, object] = {"__name__": "__main__"}
    output = ""

    def run(block: re.Match[str]) -> str:
        nonlocal output
        language, title, text = block.groups()
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            output = printed_by(text, page, namespace)
        return f"```text\n{output}```" if language == "text" else block[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, folder)
        page.write_text(BLOCK.sub(run, page.read_text("utf-8")), "utf-8")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "figures")


if __name__ == "__main__":
    for guide in sys.argv[1:] or sorted(DOCS.glob("guides/*.md")):
        refresh(Path(guide).absolute())
