"""What the program inherits: a notebook's variables, a code page, and other threads."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest

import backtest as bt
from backtest.analysis.report.drawing import picture

COMMAND = [sys.executable, "-c", "from scenarios.cli import main; main()"]
SMALL = ["vulnerable-call", "--set", "run.paths=100", "--set", "run.steps=2"]


def started(command, folder, **variables):
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    return subprocess.run(command, capture_output=True, cwd=folder, env=os.environ | paths | variables, check=True)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (["run", *SMALL, "--out", "run"], "run/report.html"),
        (["sweep", *SMALL, "--over", "run.seed=1,2", "--plot", "sweep.png"], "sweep.png"),
    ],
    ids=["report", "plot"],
)
def test_a_command_needs_no_plotting_backend(arguments, file, tmp_path):
    started([*COMMAND, *arguments], tmp_path, MPLBACKEND="not_installed")
    assert (tmp_path / file).stat().st_size > 1000


@pytest.mark.validation
@pytest.mark.parametrize("backend", ["not_installed", "pdf"])
def test_nor_does_a_saved_run_and_a_sound_backend_stays(backend, tmp_path):
    code = (
        "import os, backtest as bt, scenarios\n"
        "bt.run(scenarios.load('vulnerable-call'), paths=20, steps=2, out='run')\n"
        "import matplotlib; print(os.environ['MPLBACKEND'], matplotlib.rcParams._get('backend'))"
    )
    variable, setting = started([sys.executable, "-c", code], tmp_path, MPLBACKEND=backend).stdout.split()[:2]
    assert (tmp_path / "run/report.html").exists()
    assert variable.decode() == backend
    assert backend == "not_installed" or setting.decode() == backend


@pytest.mark.validation
@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["run", *SMALL, "--set", 'title="Δ hedge"'], r"\u0394 hedge"), (["schema", "--markdown"], r"\u221a")],
    ids=["run", "schema"],
)
def test_a_letter_that_the_code_page_lacks_is_escaped(arguments, words, tmp_path):
    assert words in started([*COMMAND, *arguments], tmp_path, PYTHONIOENCODING="cp1252").stdout.decode("cp1252")


def test_reports_in_threads_leave_the_settings_and_each_other_alone():
    first_in, second_in, first_out, sizes = threading.Event(), threading.Event(), threading.Event(), []

    def first(canvas):
        first_in.set()
        second_in.wait(0.5)  # Were both let in, the first would leave first.

    def second(canvas):
        second_in.set()
        first_out.wait(5)
        sizes.append(matplotlib.rcParams["font.size"])

    with matplotlib.rc_context({"font.size": 23}), ThreadPoolExecutor(2) as pool:
        earlier = pool.submit(picture, first)
        first_in.wait(30)
        later = pool.submit(picture, second)
        earlier.result()
        first_out.set()
        later.result()
        assert (sizes, matplotlib.rcParams["font.size"]) == ([9], 23)


def with_own(source, folder):
    (folder / "own.py").write_text(f"import ctypes, os, subprocess, sys\n{source}\n")
    return [*SMALL, "--set", f"strategies.own = {{ type = '{folder / 'own.py'}:Own' }}", "--json"]


RULE = "class Own:\n    def holdings(self, view):\n        "
EXITS = {
    "rule": RULE + "sys.exit(0)",
    "import": "sys.exit()",
    "constructor": "class Own:\n    def __init__(self):\n        raise SystemExit(0)",
    "copy": RULE + "pass\n    def __deepcopy__(self, memo):\n        sys.exit(0)",
}


@pytest.mark.parametrize("command", [["run"], ["price"], ["converge"], ["sweep", "--over", "run.seed=1,2"]], ids=str)
@pytest.mark.parametrize("place", EXITS)
def test_an_exit_in_a_users_code_is_bad_input(command, place, tauhedge, tmp_path):
    found = tauhedge(*command, *with_own(EXITS[place], tmp_path))
    assert (found.status, found.out) == (2, "")
    assert "error: " in found.err


def test_an_exit_is_refused_in_python_too_with_its_line():
    class Own:
        def holdings(self, view):
            sys.exit(0)

    with pytest.raises(bt.InputError, match=r"SystemExit: 0 \(.*test_surroundings.py, line \d+\)"):
        bt.run(bt.Market(0.05, bt.Stock(100, 0.3)), bt.Call(100, 1), strategies={"own": Own()}, paths=10, steps=2)


@pytest.mark.validation
@pytest.mark.skipif(sys.platform == "win32", reason="it calls the C library by its POSIX name")
@pytest.mark.parametrize("command", ["run", "price", "converge"])
def test_nothing_that_a_strategy_writes_reaches_the_json(command, tmp_path):
    writes = [
        "os.write(1, b'raw ')",
        "sys.__stdout__.write('original ')",
        "ctypes.CDLL(None).printf(b'compiled ')",
        "subprocess.run(['echo', 'child'])",
    ]
    found = started([*COMMAND, command, *with_own(RULE + "; ".join(writes), tmp_path)], tmp_path)
    assert "own" in str(json.loads(found.stdout))
    assert all(word in found.stderr for word in (b"raw", b"original", b"compiled", b"child"))
