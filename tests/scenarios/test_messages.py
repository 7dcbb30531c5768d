import os
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest

import backtest as bt
import scenarios
from backtest.calibration import fit_swaps, realized_volatility
from backtest.errors import InputError
from scenarios.commands.output import print_table
from strategies import Replicate

CDS = "cds", "--date", "2024-05-03", "--maturity", "5Y", "--coupon", "100bp", "--rate", "3%"
SMALL = "vulnerable-call", "--set", "run.paths=200", "--set", "run.steps=4"


@pytest.mark.parametrize("command", ["list", "list --json", "--help"])
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_exits_quietly_with_141(command, unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    call = [sys.executable, "-c", "from scenarios.cli import main; main()", *command.split()]
    env = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(call, stdout=writer, stderr=subprocess.PIPE, env=env, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_version(tauhedge):
    assert tauhedge("--version").out == f"tauhedge {version('tauhedge')}\n"


@pytest.mark.parametrize(
    ("flag", "spellings"),
    [
        ("--upfront=0.5", ["0.5%", "50%"]),
        ("--upfront=-0.5", ["-0.5%", "-50%"]),
        ("--upfront=4.3", ["write 4.3%"]),
        ("--spread=0.9", ["0.9%", "9000bp"]),
    ],
)
def test_a_bare_quote_that_could_be_percent_is_refused(tauhedge, flag, spellings):
    done = tauhedge(*CDS, flag)
    assert done.status == 2
    assert all(spelling in done.err for spelling in spellings)


def test_firm_takes_percent(tauhedge):
    firm = "firm", "--assets=100", "--maturity=1", "--debt=50", "--json"
    decimals = tauhedge(*firm, "--volatility=0.3", "--rate=0.05").json
    assert tauhedge(*firm, "--volatility=30%", "--rate=500bp").json["face"] == decimals["face"]


def test_spreads_that_look_like_percent_get_a_note():
    assert "1.0 is 10,000 bp" in fit_swaps([1, 5], [1.0, 1.0], 0.03, 0.4).notes[0]
    assert not fit_swaps([1, 5], [0.01, 0.012], 0.03, 0.4).notes


@pytest.mark.parametrize("width", [10, 40, 80])
def test_a_narrow_terminal_breaks_no_cell(capsys, monkeypatch, width):
    for name, value in {"TTY_COMPATIBLE": "1", "COLUMNS": str(width), "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    dates = [f"2024-05-{day}" for day in range(10, 20)]
    print_table(["name", *(f"date {day}" for day in range(10))], [["acme", *dates]])
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("acme")]
    assert [cell for line in lines for cell in line.split()[1:]] == dates
    assert width == 10 or max(map(len, lines)) <= width


def test_run_shows_rounding_noise_as_zero(tauhedge):
    shown = tauhedge("run", *SMALL, "--set", "run.attribution=true").out
    assert "comes from" in shown
    assert "e-1" not in shown


@pytest.mark.parametrize("flag", ["--csv", "--plot"])
def test_a_study_replaces_a_file_only_when_asked(tauhedge, tmp_path, flag):
    (file := tmp_path / "kept.svg").write_bytes(b"mine")
    sweep = "sweep", *SMALL, "--over", "run.seed=1,2", flag, file
    done = tauhedge(*sweep)
    assert (done.status, done.out, file.read_bytes()) == (2, "", b"mine")
    assert tauhedge(*sweep, "--overwrite").status == 0
    assert file.read_bytes() != b"mine"


@pytest.mark.parametrize("flags", [["--paths", "100"], ["--paths=100"], ["--run.paths", "100"]])
def test_a_key_given_as_a_flag_points_to_set(tauhedge, flags):
    assert "--set run.paths=100" in tauhedge("run", "vulnerable-call", *flags).err


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bt.HazardCurve([0.02, 0.03]), "hazard[0]: must be a list, found 0.02"),
        (lambda: Replicate([bt.Bond(1)]), "[0]: must be a valid string"),
        (lambda: Replicate("stock"), 'Write ["stock"]'),
        (lambda: bt.HazardCurve([]), "at least 1 entry"),
        (lambda: scenarios.load({"claim": {}}), "Scenario(**tables)"),
        (lambda: scenarios.load("merton", ["run.paths=1"]), "dict of dotted keys"),
        (lambda: realized_volatility(pd.DataFrame({"a": [1], "b": [2]}), 2), "one column"),
        (lambda: realized_volatility(["a", "b", "c"], 2), "list of numbers"),
    ],
)
def test_python_calls_name_the_fault(call, words):
    with pytest.raises(InputError) as caught:
        call()
    assert words in str(caught.value)


def test_volatility_takes_a_list_or_one_column():
    prices = [100.0, 101.0, 99.0, 103.0]
    for given in (prices, pd.DataFrame({"close": prices})):
        assert realized_volatility(given, 2).equals(realized_volatility(pd.Series(prices), 2))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("claim.type=CALL", "Did you mean 'call'?"),
        ("market.credit.model=mine", "FILE.py:Class"),
        ("market.rate=5%", "write 0.05 for 5%"),
        ("claim.maturity=6M", "write 0.5 for 6M"),
        ("market.rate=.05", "Write 0.05"),
        ("run.paths=1\xa0000", "non-breaking space"),
    ],
)
def test_a_bad_setting_gets_its_remedy(tauhedge, setting, words):
    assert words in tauhedge("price", "vulnerable-call", "--set", setting).err


def test_a_bare_path_is_text():
    assert scenarios.loading.parse_value("/data/acme.csv", "--set") == "/data/acme.csv"


def test_slips_with_a_scenario_file(tauhedge, tmp_path):
    (file := tmp_path / "mine.toml").write_text("[market.stock]\nvolatility = 30%\n")
    assert "line 2: `volatility = 30%`. Numbers are decimals: write 0.3" in tauhedge("run", file).err
    assert "folder that --out wrote" in tauhedge("report", file).err
    assert "mine.toml'?" in tauhedge("run", tmp_path / "mine").err
    (tmp_path / "mine").mkdir()
    assert "is a folder" in tauhedge("run", tmp_path / "mine").err
