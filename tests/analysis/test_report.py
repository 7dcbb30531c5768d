import base64
import math
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import backtest as bt
from backtest.analysis.report.tables import assumptions
from backtest.analysis.report.verdict import verdict as verdict_on
from backtest.analysis.result import data_of
from backtest.simulation.outcome import Outcome
from strategies import Replicate, Static, Unhedged
from tests.reference import statistics_of

UNHEDGED = Unhedged()
HOSTILE = '</title><script>alert("x")</script><img src=//example.invalid/a> {{ 7*7 }} $x_$'


def holding(units):
    """0.6 of the zero-recovery bond replicates the claim."""
    return Static(holdings={"bond": units})


def backtest(strategies, hazard=0.3, sold_at=None, **keys):
    market = bt.Market(rate=0.05, credit=bt.HazardCurve(hazard))
    claim = bt.Bond(maturity=1, recovery=0.4, recovery_of="treasury", sold_at=sold_at)
    keys = {"paths": 2000, "steps": 2, "instruments": {"bond": bt.Bond(maturity=1)}} | keys
    return bt.run(market, claim, strategies=strategies, **keys)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.text = source, [], ""
        self.feed(source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += f" {data}"

    def pictures(self):
        addresses = [attributes["src"] for tag, attributes in self.tags if tag == "img"]
        return [ElementTree.fromstring(base64.b64decode(address.partition(",")[2])) for address in addresses]


def report(result, folder):
    return Page(result.report(folder / "page.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def everything():
    believer = Replicate(using=["bond"], belief={"credit": {"hazard": 0.1}})
    keys = {"title": HOSTILE, "attribution": True, "default_boost": 2, "costs": {"bond": 0.001}}
    return backtest({HOSTILE: believer, "<b>$x_$</b>": UNHEDGED}, **keys)


@pytest.fixture(scope="module")
def page(everything, tmp_path_factory):
    return report(everything, tmp_path_factory.mktemp("report"))


def test_the_report_has_every_section_and_the_runs_figures(everything, page):
    sections = ["Strategies side by side", "Given default", "Distribution of the error", "Error over time", "One path"]
    sections += ["Where the error comes from", "Cash injected", "Checks", "credit.hazard 0.3", "Expected shortfall"]
    assert [section for section in sections if section not in page.text] == []
    assert f"Effective sample size {everything.to_dict()['effective_paths']:,.0f}" in page.text
    assert " ".join(f"{everything.summary().iloc[1][key]:.3g}" for key in ("std", "rmse", "var_99")) in page.text
    assert len(page.pictures()) == 8


def test_users_text_stays_text(everything, page):
    for view in (page, Page(everything._repr_html_())):
        assert HOSTILE in view.text and "<b>$x_$</b>" in view.text
        assert "<script" not in view.source and "<b>$" not in view.source
    assert "<b>$x_$</b>" in page.pictures()[0].itertext()


def test_the_report_asks_for_nothing(page):
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object", "embed", "base"}
    addresses = [value for _, own in page.tags for key, value in own.items() if key in ("src", "href", "srcset")]
    assert addresses and all(address.startswith(("data:image/svg+xml", "#")) for address in addresses)
    assert not any(mark in page.source for mark in ("http:", "https:", "url(", "@import"))
    for element in (element for picture in page.pictures() for element in picture.iter()):
        assert all(value.startswith("#") for key, value in element.items() if key.endswith("href"))


def test_a_plain_run_has_no_empty_sections_and_ignores_pyplot_and_its_settings(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # Importing it now fails.
    result = backtest({"unhedged": UNHEDGED}, hazard=1e-9)
    plain = report(result, tmp_path)
    for absent in ("Where the error", "Costs and cash", "Effective sample", "Notes on", "Given default ("):
        assert absent not in plain.text
    assert "No path defaulted" in plain.text
    with matplotlib.rc_context({"axes.facecolor": "black", "font.size": 30}):
        assert report(result, tmp_path).source == plain.source
        assert matplotlib.rcParams["font.size"] == 30


def test_one_path_has_no_distribution_and_shows_notes(tmp_path):
    result = backtest({"exact": holding(0.6), "unhedged": UNHEDGED}, paths=1, default_at=0.5)
    data_of(result).summary.update(notes=["A <note>."], unfitted_days=["2008-03-17"])
    text = report(result, tmp_path).text
    assert f"“exact” ended with no error and “unhedged” ended with a gain of {0.6 * math.exp(-0.3):.3g}" in text
    assert "risk that the hedge left open" in text and "Distribution" not in text
    assert "A <note>." in text and "2008-03-17" in text


def test_an_unusable_path_is_refused(everything, tmp_path):
    with pytest.raises(bt.InputError, match="is a folder"):
        everything.report(tmp_path)
    with pytest.raises(bt.InputError, match="no folder"):
        everything.report(tmp_path / "missing" / "report.html")


def verdict(result):
    return verdict_on(data_of(result))


def test_a_clear_winner_is_named_and_a_gain_at_default_is_not_praised():
    headline, remarks = verdict(backtest({"unhedged": UNHEDGED, "half": holding(0.3)}))
    assert headline.startswith("“half” follows the claim most closely")
    assert any("“unhedged”" in remark and "risk left open" in remark for remark in remarks)


def test_the_costs_that_a_default_saves_are_not_called_a_risk():
    result = backtest({"exact": holding(0.6)}, costs={"bond": 0.01})
    assert result.summary("default")["mean"].item() > result.summary("survival")["mean"].item()
    assert "matters to" not in " ".join(verdict_on(data_of(result))[1])
    open_jump = backtest({"none": UNHEDGED}, costs={"bond": 0.01})
    assert "matters to “none”" in " ".join(verdict_on(data_of(open_jump))[1])


def test_assumptions_number_a_lists_entries_as_set_does():
    book = {"claim": {"positions": [{"strike": 90}, {"strike": 110}]}}
    assert dict(dict(assumptions(book))["claim"]) == {"positions.0.strike": "90", "positions.1.strike": "110"}


def test_an_exact_hedge_is_called_exact():
    assert verdict(backtest({"unhedged": UNHEDGED, "exact": holding(0.6)}))[0].startswith("“exact” left no error")


def test_equal_risks_and_few_paths_have_no_winner():
    assert "too close to rank" in verdict(backtest({"under": holding(0.5), "over": holding(0.7)}))[0]
    assert "too few" in verdict(backtest({"unhedged": UNHEDGED, "half": holding(0.3)}, paths=20))[0]


def test_noise_seldom_makes_a_winner():
    result, winners = backtest({"a": UNHEDGED, "b": UNHEDGED}, paths=500), 0
    for seed in range(300):
        errors = dict(zip("ab", np.random.default_rng(seed).normal(size=(2, 500)), strict=True))
        blocks = [Outcome({f"error:{name}": own for name, own in errors.items()}, {})].copy
        for name, own in errors.items():
            data_of(result).summary["strategies"][name]["error"] = statistics_of(own)
        winners += "most closely" in verdict(bt.Result(result.to_dict(), {}, blocks, None))[0]
    assert winners <= 9  # At the stated 1%, 3 are expected, and more than 9 has a chance of 0.1%.


def test_wasting_the_margin_on_a_sale_does_not_win():
    result = backtest({"cheap": holding(0.3), "dear": holding(1.2)}, sold_at=1.2, costs={"bond": 0.4})
    assert result.summary()["rmse"].idxmin() == "dear"
    assert verdict(result)[0].startswith("“cheap” follows")


def test_a_failed_check_is_in_the_finding(tmp_path):
    text = report(backtest({"heavy": holding(5)}, wealth_floor=-0.01), tmp_path).text
    assert "Do not rely on this run, because the admissible check failed" in text and "1 failed" in text
    assert "but the no free lunch check failed" in verdict(backtest({"exact": holding(0.6)}, sold_at=0.9))[0]


def test_the_prompt_and_the_notebook_show_the_table_without_reading_paths():
    result = backtest({"heavy": holding(5)}, wealth_floor=-0.01)
    result = bt.Result(result.to_dict(), {}, None, None)
    for text in (repr(result), Page(result._repr_html_()).text):
        assert f"{result.summary()['es_99'].item():.3g}" in text and "admissible check failed" in text
