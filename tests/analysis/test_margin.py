"""The price at which the claim was sold changes no ranking."""

import numpy as np
import pytest

import backtest as bt
from backtest.analysis.margin import margin_of, rmse_about_margin
from backtest.analysis.report.verdict import verdict
from backtest.analysis.result import data_of
from strategies import Delta
from tests.reference import market

CALL = bt.Call(100, 1, defaultable=False)


def sold_above(gap, rate=0.05, **keys):
    """The frequent hedge has the lower spread, and its costs give it the larger error."""
    claim = CALL.but(sold_at=bt.price(market(rate=rate), CALL)["price"] + gap)
    strategies = {"often": Delta(["stock"]), "seldom": Delta(["stock"], every=4)}
    return bt.run(market(rate=rate), claim, strategies=strategies, costs={"stock": 0.015}, paths=1000, steps=64, **keys)


@pytest.fixture(scope="module")
def fair():
    return sold_above(0.0)


@pytest.mark.filterwarnings("ignore:.*no_free_lunch")
@pytest.mark.parametrize("gap", [1e-9, 0.003, -0.003, 7.0, -50.0, 1e6])
def test_the_finding_and_compare_are_those_of_a_fair_sale(fair, gap):
    assert (fair.summary()["std"].idxmin(), fair.summary()["rmse"].idxmin()) == ("often", "seldom")
    result = sold_above(gap)
    headline, fair_headline = (verdict(data_of(each))[0] for each in (result, fair))
    assert headline.replace(" about the sale's margin", "").startswith(fair_headline.rstrip("."))
    found, wanted = (bt.compare(each, "often", "seldom").loc["rmse"] for each in (result, fair))
    assert found["better"] == "seldom"
    np.testing.assert_allclose(*(row.drop("better").astype(float) for row in (found, wanted)), rtol=1e-7)


def test_the_margin_grows_on_the_curve_in_a_weighted_and_saved_run(tmp_path):
    keys = {"rate": [(0.5, 0.01), (1, 0.08)], "default_boost": 3}
    sold_above(2.0, out=tmp_path / "run", **keys)
    saved, plain = bt.load(tmp_path / "run"), sold_above(0.0, **keys).summary()["rmse"]["often"]
    assert margin_of(data_of(saved)) == pytest.approx(2 * np.exp(0.08))
    assert rmse_about_margin(data_of(saved), "often") == pytest.approx(plain)
