import gc
import json
import os
import sys
from types import SimpleNamespace

import pytest

from scenarios.cli import main

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True, scope="module")
def short_garbage_collections():
    """Libraries and compiled kernels stay to the end. Visiting them would take half a second each time."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def no_greeks(monkeypatch):
    """`price` leaves out the greeks, for a test that reads none. On a grid they take nine tenths of its time."""
    for module in ("backtest.analysis.api", "backtest.accounting.positions"):
        monkeypatch.setattr(f"{module}.defined_greeks", lambda *_: {})


@pytest.fixture
def tauhedge(capsys, monkeypatch):
    """Call the command line in this process: gives `status`, `out`, `err` and, with --json, `json`."""

    def call(*args):
        monkeypatch.setattr(sys, "argv", ["tauhedge", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in args and out else None
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err, json=document)

    return call
