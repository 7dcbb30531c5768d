import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
import tomli_w

import backtest as bt
import scenarios
from backtest.analysis.description import describe
from scenarios.loading import LIBRARY
from scenarios.schema import json_schema, reference
from tests.sweeps import but_for

TEXT = (LIBRARY / "vulnerable-call.toml").read_text("utf-8")
SMALL = ("--set", "run.paths=200", "--set", "run.steps=4")
OWN = """
from dataclasses import dataclass

from strategies import Delta


@dataclass
class Scaled:
    share: float = 1.0

    def holdings(self, view):
        print("a user's own output")
        return {"stock": self.share * view.slope()}


class Lazy(Delta):
    pass
"""


@pytest.fixture(scope="module")
def validator():
    """`jsonschema.validate` would check the schema itself each time, which takes longer than a run."""
    kind = jsonschema.validators.validator_for(SCHEMA)
    kind.check_schema(SCHEMA)
    return kind(SCHEMA)


@pytest.mark.parametrize("name", but_for(scenarios.library(), ["optimal"]))
def test_a_library_scenario_runs_fits_the_schema_and_survives_being_saved(name, validator, tmp_path):
    scenario = scenarios.load(name)
    validator.validate(tomllib.loads((LIBRARY / f"{name}.toml").read_text("utf-8")))
    (tmp_path / "saved.toml").write_text(tomli_w.dumps(describe(scenario)), "utf-8")
    first, again = (bt.run(s, paths=100, steps=4) for s in (scenario, scenarios.load(tmp_path / "saved.toml")))
    assert first.passed
    assert first.to_dict() == again.to_dict()


SCHEMA = json_schema()


@pytest.mark.parametrize("change", [("strike", "strik"), ("volatility = 0.3", "volatility = -1"), ("20000", "0")])
def test_the_schema_rejects_mistakes(change):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomllib.loads(TEXT.replace(*change)), SCHEMA)


def test_the_reference_page_is_current():
    assert (Path(__file__).parents[2] / "docs/scenario-reference.md").read_text("utf-8") == reference()


def test_the_lehman_scenario_reprices_its_published_spreads():
    market = scenarios.load("lehman-2008").market
    spreads = [bt.price(market, bt.CDS(tenor, "par", 0.4))["par_spread"] for tenor in (1, 3, 5, 7, 10)]
    assert spreads == pytest.approx([0.0397, 0.0315, 0.0277, 0.0258, 0.0240], abs=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(encoding, tmp_path):
    path = tmp_path / "windows.toml"
    path.write_bytes(
        TEXT.replace("may default", "may default, Société Générale").replace("\n", "\r\n").encode(encoding)
    )
    loaded = scenarios.load(path)
    assert loaded.title.endswith("Société Générale")
    assert loaded.claim == bt.Call(100, 1)


def test_paths_count_from_the_scenario_file(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/cds.csv").write_text("tenor,spread_bp\n1Y,100\n5Y,200\n")
    (tmp_path / "s.toml").write_text(TEXT.replace("hazard = 0.08", "quotes = { file = 'data\\cds.csv' }"))
    priced = bt.price(scenarios.load(tmp_path / "s.toml"), bt.CDS(5, "par", 0.4), strategies={})
    assert priced["par_spread"] == pytest.approx(0.02)
    assert any("recovery" in note for note in priced["notes"])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("claim.strik=90", "claim.strik: unknown key. Did you mean 'strike'?"),
        ("markt.rate=0", "Did you mean 'market'?"),
        (
            "market.stock.volatility=-0.3",
            "market.stock.volatility: must be greater than or equal to 0.0001, found -0.3",
        ),
        ("market.stock.volatility=30", "0.3 is 30%"),
        ("market.rate=nan", "market.rate: must be a finite number"),
        ("market.rate=true", "market.rate"),
        ("market.rate=[[2,0.01],[1,0.02]]", "times must increase"),
        ("market.credit.model=hazardcurve", "Did you mean 'hazard-curve'?"),
        ("market.credit.hazard=[[1,-0.1]]", "market.credit.hazard[0][1]"),
        ("claim.type=kall", "Did you mean 'call'?"),
        ("claim.maturity=2030-01-01", "needs history.start"),
        ("claim.issuer=acme", "one issuer"),
        ("claim={type='debt'}", "no firm"),
        ("claim={type='call'}", "claim.strike: is missing"),
        ("strategies.delta.using=['bnd']", "strategies.delta.using: there is no instrument 'bnd'"),
        ("strategies.delta.every=0", "strategies.delta.every"),
        ("strategies.delta.type=own.py:Missing", "cannot read"),
        ("strategies.delta.leland=true", "costs.stock"),
        ("strategies={}", "there are none"),
        ("costs.stok=0.01", "Did you mean 'stock'?"),
        ("instruments.stock={type='bond',maturity=1}", "name is taken"),
        ("run.paths=1000000001", "run.paths"),
        ("run.paths=1000000000", "--out"),
        ("run.steps=100001", "run.steps"),
        ("run.steps=2.5", "run.steps"),
        ("run.default_at=2", "after the horizon"),
        ("market.rate={file='missing.csv'}", "missing.csv"),
        ("format_version=2", "Upgrade"),
        ("run.paths", "KEY=VALUE"),
        ("run.paths=[1,", "not valid TOML"),
        ("run.paths.x=1", "has no entry"),
    ],
)
def test_bad_input_names_its_cause(tauhedge, setting, words):
    done = tauhedge("run", "vulnerable-call", "--set", setting, "--json")
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_a_missing_or_broken_file(tauhedge, tmp_path):
    assert "Did you mean 'vulnerable-call'?" in tauhedge("run", "vulnerable_cal").err
    (tmp_path / "broken.toml").write_text("[market]\nrate = 0,05\n")
    done = tauhedge("price", tmp_path / "broken.toml")
    assert done.status == 2
    assert "line 2" in done.err


def test_own_classes_from_a_file_named_like_our_package(tauhedge, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "strategies.py").write_text(OWN)
    own = '[strategies.half]\ntype = "strategies.py:Scaled"\nshare = 0.5\nevery = 2\n'
    own += '[strategies.lazy]\ntype = "strategies.py:Lazy"\nusing = ["stock"]\n'
    (tmp_path / "mine.toml").write_text(TEXT + own)
    run = tauhedge("run", "mine.toml", *SMALL, "--out", "saved", "--json").json["strategies"]
    assert run["half"]["initial_holdings"]["stock"] == pytest.approx(run["delta"]["initial_holdings"]["stock"] / 2)
    assert run["lazy"] == run["delta"]
    assert tauhedge("run", "saved/scenario.toml", "--json").json["strategies"] == run

    assert "shar" in tauhedge("run", "mine.toml", "--set", "strategies.half.shar=1").err
    (tmp_path / "strategies.py").write_text(OWN.replace("self.share *", "2 * self.share *"))
    assert "different scenario" in tauhedge("run", "mine.toml", *SMALL, "--out", "saved", "--resume").err
    (tmp_path / "strategies.py").write_text("import numpy\n1 / 0\n")
    assert "ZeroDivisionError on line 2" in tauhedge("run", "mine.toml").err


def test_list_new_price_and_run(tauhedge, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "running-minimum" in [entry["name"] for entry in tauhedge("list", "--json").json["scenarios"]]
    assert tauhedge("new", "mine", "--json").json == {"file": "mine.toml", "from": "vulnerable-call"}
    assert tauhedge("new", "merton").status == 0
    assert "merton" in Path("merton.toml").read_text()
    Path("mine.toml").write_text(TEXT + "# edited")
    assert tauhedge("new", "mine").status == 2
    assert Path("mine.toml").read_text().endswith("# edited")

    priced = tauhedge("price", "mine.toml", "--json").json
    assert priced["jumps"] == {"default": -priced["price"]}
    assert f"{priced['price']:.6g}" in tauhedge("price", "mine.toml").out
    done = tauhedge("run", "mine.toml", *SMALL)
    assert done.status == 0
    assert all(word in done.out for word in ("Given default", "replicate", "ES 99%"))
    one = tauhedge("run", "mine.toml", "--set", "run.paths=1", "--json")
    assert json.loads(one.out)["strategies"]["delta"]["error"]["se"] is None
