import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import scenarios

SCENARIO = """
market = { rate = 0.05, stock = { spot = 100, volatility = 0.3 }, credit = { model = "hazard-curve", hazard = 0.1 } }
claim = { type = "call", strike = 100, maturity = 1 }
strategies = { delta = { type = "delta", using = ["stock"] }, unhedged = { type = "none" } }
costs = { stock = 0.001 }
run = { paths = 50100, steps = 2, default_boost = 2 }
"""
FIRST, SECOND = "paths/block-000000.parquet", "paths/block-000001.parquet"
FILES = {"run.json", "scenario.toml", "summary.json", "example_path.parquet", "report.html", FIRST, SECOND}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    (file := tmp_path_factory.mktemp("saved") / "call.toml").write_text(SCENARIO)
    bt.run(scenarios.load(file), out=file.parent / "run")
    return file


@pytest.fixture
def folder(source, tmp_path):
    return shutil.copytree(source.parent / "run", tmp_path / "run")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rewrite(path, change):
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))


def test_the_files_and_versions_are_written(folder):
    manifest = json.loads((folder / "run.json").read_text())
    assert set(contents(folder)) == FILES and manifest["format_version"] == 1
    assert all(manifest["versions"][name] == version(name) for name in ("tauhedge", "numpy", "numba", "pyarrow"))
    assert len(pd.read_parquet(folder / "paths")) == 50_100


def test_a_loaded_run_equals_its_saved_scenario_run_in_memory(folder):
    loaded, fresh = bt.load(folder), bt.run(scenarios.load(folder / "scenario.toml"))
    assert loaded.to_dict() == fresh.to_dict()
    pd.testing.assert_frame_equal(loaded.outcomes("delta"), fresh.outcomes("delta"), check_exact=True)
    pd.testing.assert_frame_equal(loaded.path(), fresh.path(), check_exact=True)
    with pytest.raises(bt.InputError, match="keeps the log of path"):
        loaded.plot_path(50_099)


def test_a_loaded_run_survives_a_change_of_folder(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    loaded = bt.load("run")
    monkeypatch.chdir(folder)
    assert len(loaded.outcomes("delta")) == 50_100


def test_the_command_rebuilds_the_same_report(folder, tauhedge):
    before = contents(folder)
    (folder / "report.html").unlink()
    done = tauhedge("report", folder, "--json")
    assert (done.status, done.json) == (0, {"report": str(folder / "report.html")})
    assert contents(folder) == before


def test_a_run_is_overwritten_only_when_asked(folder, source, tauhedge):
    (folder / "notes.txt").write_text("mine")
    before, stale = contents(folder), bt.load(folder)
    refused = tauhedge("run", source, "--out", folder)
    assert refused.status == 2 and "--overwrite" in refused.err and contents(folder) == before
    assert tauhedge("run", source, "--out", folder, "--overwrite", "--set", "run.paths=10").status == 0
    assert set(contents(folder)) == FILES - {SECOND} | {"notes.txt"} and bt.load(folder).paths == 10
    for read in (stale.path, lambda: stale.outcomes("delta")):
        with pytest.raises(bt.InputError, match="overwritten"):
            read()


@pytest.mark.parametrize("flags", [(), ("--overwrite",), ("--resume",)])
def test_a_folder_of_other_files_is_left_alone(source, tmp_path, tauhedge, flags):
    (tmp_path / "summary.json").write_text("mine")
    refused = tauhedge("run", source, "--out", tmp_path, *flags)
    assert refused.status == 2 and "other files" in refused.err
    assert contents(tmp_path) == {"summary.json": b"mine"}


@pytest.mark.parametrize("name", sorted(FILES - {"report.html"}))
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"\xff{")])
def test_a_missing_or_damaged_file_is_named_and_the_old_report_kept(folder, tauhedge, name, damage):
    damage(folder / name)
    before, refused = contents(folder), tauhedge("report", folder)
    assert refused.status == 2 and name in refused.err and contents(folder) == before


def flip_a_byte(folder):
    data = bytearray((folder / FIRST).read_bytes())
    data[len(data) // 2] ^= 1
    (folder / FIRST).write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (flip_a_byte, FIRST),
        (lambda folder: shutil.copy(folder / SECOND, folder / FIRST), "not those of its summary"),
        (lambda folder: shutil.copy(folder / SECOND, folder / "example_path.parquet"), "example_path"),
        (lambda folder: rewrite(folder / "run.json", lambda run: run.update(format_version=2)), "format version 2"),
        (lambda folder: rewrite(folder / "run.json", lambda run: run.pop("blocks")), "run.json"),
        (lambda folder: rewrite(folder / "summary.json", lambda run: run["strategies"]["delta"].clear()), "lacks"),
        (shutil.rmtree, "Give the folder"),
    ],
)
def test_files_that_open_but_are_wrong_are_refused(folder, tauhedge, damage, message):
    damage(folder)
    refused = tauhedge("report", folder)
    assert refused.status == 2 and message in refused.err


def test_a_write_that_fails_leaves_the_old_report(folder, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (folder / "report.html").write_text("old")
    before = contents(folder)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(bt.InputError, match="cannot write"):
        bt.load(folder).report(folder / "report.html")
    assert contents(folder) == before


def test_a_result_refuses_to_read_the_paths_of_a_run_that_replaced_its_own(tmp_path):
    scenario = scenarios.load("discrete-delta", {"run.paths": 50})
    first = bt.run(scenario, out=tmp_path)
    bt.run(scenario, out=tmp_path, seed=2, overwrite=True)
    with pytest.raises(bt.InputError, match="overwritten"):
        first.outcomes()


def test_a_run_saved_in_format_1_opens_whole_and_its_scenario_runs(tmp_path):
    """The folder was written once, by the first release. Never write it again."""
    folder = Path(__file__).with_name("saved_run_v1")
    saved, summary = bt.load(folder), json.loads((folder / "summary.json").read_text("utf-8"))
    assert saved.to_dict() == summary
    for name, figures in summary["strategies"].items():
        paths = saved.outcomes(name)
        assert np.average(paths["error"], weights=paths["weight"]) == pytest.approx(figures["error"]["mean"])
        assert paths.filter(like="from_").sum(axis=1).tolist() == pytest.approx(paths["error"].tolist())
    assert "default" in set(saved.path()["event"])
    saved.report(tmp_path / "report.html")
    assert summary["title"] in (tmp_path / "report.html").read_text("utf-8")
    assert bt.run(scenarios.load(folder / "scenario.toml")).price == pytest.approx(saved.price, rel=1e-12)
