"""Users' classes: their names, the folders that they live in, and their exceptions."""

import gc
import importlib
import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest

import backtest as bt
import scenarios
import strategies
from backtest.analysis.description import describe, fingerprint
from backtest.extending import Contract, Credit, Legs, Payment, Trigger, spec
from backtest.kinds import BUILT_IN, kind_of, kinds_of
from backtest.markets.released import ReleasedProcess
from backtest.origin import is_users_own
from backtest.simulation.strategy import Strategy
from tests.extending import own_models
from tests.reference import CALL, market

FAMILIES = [Contract, Credit, Strategy]


def descendants(base):
    return [each for cls in base.__subclasses__() for each in (cls, *descendants(cls))]


@pytest.mark.parametrize("base", FAMILIES)
def test_the_registry_lists_every_built_in_class(base):
    for name in bt.__all__:
        getattr(bt, name)
    public = [cls for cls in descendants(base) if not is_users_own(cls) and not cls.__name__.startswith("_")]
    found = {kind_of(cls): cls for cls in public if kind_of(cls)}
    assert {kind: cls.__name__ for kind, cls in found.items()} == BUILT_IN[base.__name__]
    assert found.items() <= kinds_of(base).items()


@pytest.mark.validation
def test_a_new_process_finds_every_built_in_kind():
    code = (
        "import backtest as bt, strategies; from backtest.kinds import *; from backtest.extending import *\n"
        "for base in Contract, Credit, strategies.Custom.__base__:\n"
        "    assert list(kinds_of(base)) == list(BUILT_IN[base.__name__])"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("base", FAMILIES)
def test_no_class_of_a_users_replaces_a_built_in_one(base):
    before = {kind: kinds_of(base)[kind] for kind in BUILT_IN[base.__name__]}
    rivals = [
        spec(type(name, (parent,), {"__module__": __name__, **members}))
        for kind, cls in before.items()
        for name, parent, members in [(cls.__name__, base, {}), (cls.__name__, cls, {}), ("Mine", base, {"kind": kind})]
    ]
    assert before.items() <= kinds_of(base).items()
    del rivals
    gc.collect()


def test_a_table_names_a_users_class_by_its_kind_and_the_latest_wins():
    def define(amount):
        @spec
        class LumpSum(Contract):
            def legs(self):
                return [Legs(Trigger(), (Payment(1.0, amount),))]

        return LumpSum

    earlier, later = define(1.0), define(2.0)
    assert kinds_of(Contract)["lump-sum"] is later is not earlier
    assert bt.price(bt.Market(0.0), {"type": "lump-sum"})["price"] == 2.0


def test_a_saved_scenario_does_not_pass_a_users_class_for_a_built_in_one():
    @spec
    class Bond(bt.Bond):
        pass

    @spec
    class Perpetual(bt.Bond):
        kind: ClassVar[str] = "perp"

    tables = describe(bt.Scenario(market(), Bond(1), instruments={"a": bt.Bond(1), "b": Perpetual(1)}))
    assert [each["type"] for each in (tables["claim"], *tables["instruments"].values())] == [
        "<python Bond>",
        "bond",
        "perp",
    ]


def test_naming_a_built_in_class_through_a_file_leaves_it_its_kind(tmp_path):
    (tmp_path / "mine.py").write_text("from backtest import Bond\n")
    loaded = scenarios.load("vulnerable-call", {"claim": {"type": f"{tmp_path}/mine.py:Bond", "maturity": 1}})
    assert describe(loaded)["claim"]["type"] == "bond"


def test_keys_without_spec_are_refused(tmp_path):
    (tmp_path / "mine.py").write_text("from backtest.extending import Contract\nclass A(Contract):\n    years: int\n")
    with pytest.raises(bt.InputError, match="no @spec"):
        scenarios.load("vulnerable-call", {"claim": {"type": f"{tmp_path}/mine.py:A", "years": 1}})


HEDGES = """
from backtest.simulation.strategy import Strategy
class Typo(Strategy):
    def holdings(self, view):
        return {"stock": float("nan")}
class Raises(Strategy):
    def holdings(self, view):
        import statistics
        statistics.mean([])
class Plain:
    def holdings(self, view):
        return {"stock": 1}
"""


@pytest.fixture(params=["work", "my-packages", "lib/site-packages", "dist-packages"])
def hedges(request, tmp_path, monkeypatch):
    """Writes the module anew, and imports it from a folder of this name."""
    (folder := tmp_path / request.param).mkdir(parents=True)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def written(source):
        (folder / "desk_hedges.py").write_text(source)
        sys.modules.pop("desk_hedges", None)
        importlib.invalidate_caches()
        return importlib.import_module("desk_hedges")

    yield written
    sys.modules.pop("desk_hedges", None)


def test_a_strategy_is_checked_in_any_folder(hedges):
    module = hedges(HEDGES)
    for strategy, words in ((module.Typo(), "NaN"), (module.Raises(), r"desk_hedges\.py, line 9")):
        with pytest.raises(bt.InputError, match=words):
            bt.run(market(), CALL, strategies={"own": strategy}, paths=10, steps=2)


@pytest.mark.parametrize("name", ["Typo", "Plain"])
def test_resuming_notices_changed_code_in_any_folder(hedges, name):
    def mark(source):
        return fingerprint(bt.Scenario(market(), CALL, strategies={"own": getattr(hedges(source), name)()}))

    assert mark(HEDGES) == mark(HEDGES) != mark(HEDGES.replace('"stock"', '"bond"'))


@pytest.mark.parametrize("name", ["strategies", "scenarios", "signal"])
def test_a_users_module_may_share_its_name_with_ours_or_pythons(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("class Mine: pass")
    code = (
        "import sys; from backtest.origin import is_installed, is_users_own\n"
        f"sys.modules.pop({name!r}, None); sys.path.insert(0, {str(tmp_path)!r}); from {name} import Mine\n"
        "assert is_users_own(Mine) and not is_installed(Mine)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert not is_users_own(strategies.Delta)


class TwoParts(Exception):
    def __init__(self, what, limit):
        super().__init__(f"{what} is over {limit}")


class Worded(Exception):
    def __init__(self, what):
        super().__init__(f"{what} is over 3")


@pytest.mark.parametrize("error", [TwoParts("root", 3), Worded("root")], ids=["two arguments", "own wording"])
@pytest.mark.parametrize("place", ["step", "date", "event"])
def test_an_exception_comes_through_the_clock_as_it_was_raised(error, place, monkeypatch):
    def fail(*_):
        raise error

    def observer(self, seen):
        fails_on = np.ndarray if place == "event" else float
        return lambda state, paths: fail() if isinstance(state.time, fails_on) and np.max(state.time) > 0 else state

    # What a believed model observes is worked out in the process that trades, or in one that an event starts.
    monkeypatch.setattr(ReleasedProcess, "observer", observer)
    belief = None if place == "step" else {"credit": own_models.credit()}
    faulty = own_models.market(**own_models.simulating(step=fail)) if place == "step" else own_models.market()
    words = rf"raised {type(error).__name__}: root is over 3 \(.*test_own_classes\.py, line"
    with pytest.raises(bt.InputError, match=words) as caught:
        bt.run(faulty, CALL, strategies={"s": strategies.Delta(["stock"], belief=belief)}, paths=100, steps=2)
    assert caught.value.__cause__ is error
