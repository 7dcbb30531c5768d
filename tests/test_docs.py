"""Every example in the README and the manual runs, and every notebook.

A page's blocks run in order in one empty folder. A block with `title="NAME"` is written to that file. In a
guide, a `text` block is what the Python before it prints.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from backtest.kinds import BUILT_IN, kind_of
from docs.tools import api, pairs
from docs.tools.guides import BLOCK, printed_by
from tests.markets import zoo
from tests.sweeps import but_for

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW_PAGES = ["commands", "counterparty", "early-exercise", "extending", "optimal", "replay", "results", "studies"]
SLOW_PAGES += ["guides/convertible-arbitrage", "guides/cva", "guides/option-backtest"]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def assert_quoted(quoted, printed):
    """Another processor may round the last digit the other way, and pandas may pad differently."""
    remedy = f"The guide is stale: run `make figures`, and read its text again. It now prints\n{printed}"
    assert NUMBER.sub("0", quoted).split() == NUMBER.sub("0", printed).split(), remedy
    for old, new in zip(NUMBER.findall(quoted), NUMBER.findall(printed), strict=True):
        last_digit = 10.0 ** -len(max(old.partition(".")[2], new.partition(".")[2], key=len))
        assert float(new) == pytest.approx(float(old), rel=0.01, abs=1.5 * last_digit), remedy


@pytest.mark.parametrize(
    "page", but_for(PAGES, [ROOT / f"docs/{name}.md" for name in SLOW_PAGES]), ids=lambda page: page.name
)
def test_the_examples_run(page, tauhedge, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, printed = {"__name__": "__main__"}, ""
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python":
            printed = printed_by(text, page, namespace)
            plt.close("all")
        elif language == "text" and page.parent.name == "guides":
            assert_quoted(text, printed)
        elif language == "sh":
            for line in re.findall(r"^tauhedge .*", text.replace("\\\n", " "), re.MULTILINE):
                done, expected = tauhedge(*shlex.split(line, comments=True)[1:]), re.search(r"# exits (\d)$", line)
                assert done.status == (int(expected[1]) if expected else 0), f"{line}\n{done.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    unlisted = [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme]
    assert unlisted == ["index.md"]


@pytest.mark.parametrize(("name", "page"), [("api.md", api.page), ("pairs.md", pairs.page)])
def test_a_generated_page_is_not_stale(name, page):
    assert (ROOT / "docs" / name).read_text("utf-8") == page(), "Run `make pages`."


def test_the_table_of_pairs_has_every_contract_and_market():
    assert sorted(name for names in pairs.CONTRACTS.values() for name in names) == sorted(zoo.contracts())
    assert sorted(name for names in pairs.MARKETS.values() for name in names) == sorted(zoo.MARKETS)
    assert {kind_of(type(each)) for each in zoo.contracts().values()} == set(BUILT_IN["Contract"]) - {"dated-bond"}
    assert {kind_of(type(each.credit)) for each in zoo.MARKETS.values()} == set(BUILT_IN["Credit"])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_is_stored_with_its_figures_and_listed(path):
    notebook = nbformat.read(path, as_version=4)
    assert any("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))
    assert f"(notebooks/{path.name})" in PAGES[0].read_text("utf-8")


@pytest.mark.validation
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(nbformat.read(path, as_version=4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
