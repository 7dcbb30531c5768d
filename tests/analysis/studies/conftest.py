import numpy as np
import pandas as pd
import pytest

import backtest as bt
from strategies import Delta, Replicate

CALL = """
market = { rate = 0.05, stock = { spot = 100, volatility = 0.3 }, credit = { model = "hazard-curve", hazard = 0.2 } }
claim = { type = "call", strike = 100, maturity = 1 }
instruments.bond = { type = "bond", maturity = 1 }
strategies.full = { type = "replicate", using = ["stock", "bond"] }
run = { paths = 500, steps = 16 }
"""


@pytest.fixture
def call():
    return bt.Scenario(
        bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(0.2)),
        bt.Call(100, 1),
        instruments={"bond": bt.Bond(1)},
        strategies={"full": Replicate(("stock", "bond")), "delta": Delta(("stock",))},
        run={"paths": 1000, "steps": 16},
    )


@pytest.fixture
def call_file(tmp_path):
    (tmp_path / "call.toml").write_text(CALL)
    return tmp_path / "call.toml"


@pytest.fixture
def quotes():
    """A year of made-up weekdays."""
    days, random = pd.bdate_range("2021-01-01", "2021-12-31", name="date"), np.random.default_rng(1)

    def walk(start, step):
        return start * np.exp(np.cumsum(step * random.standard_normal(days.size)))

    spread = walk(0.02, 0.02)
    return pd.DataFrame(
        {"close": walk(50, 0.02), "short": spread, "long": 1.2 * spread, "rate": walk(0.02, 0.01)}, days
    )
