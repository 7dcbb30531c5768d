"""Features that are each right alone, used together."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import backtest as bt
import scenarios
from backtest.analysis.description import describe, fingerprint
from backtest.extending import Credit, spec
from strategies import Custom, Delta, Replicate, Static, Unhedged, WhalleyWilmott
from tests.reference import BOND, CALL, error_of, market, statistics_of

NONE = {"none": Unhedged()}
NAMES = bt.Market(0.0, credit=bt.Contagion({"a": {"hazard": 0.1}, "b": {"hazard": 0.2}}))
DAYS = pd.bdate_range("2021-01-04", periods=80)
CLOSES = pd.Series(100 + 3 * np.sin(np.arange(80.0)), DAYS, name="close")


def errors(strategy, **keys):
    return bt.run(market(), CALL, strategies={"one": strategy}, **{"paths": 500, "steps": 20} | keys).outcomes()[
        "error"
    ]


def test_after_a_delay_on_default_sees_only_the_paths_that_defaulted():
    class Remembers:
        def __init__(self):
            self.dead = np.zeros(500, bool)

        def holdings(self, view):
            return {"stock": view.slope() * ~self.dead[view.paths]}

        def on_default(self, view):
            self.dead[view.paths] = True
            return {"stock": 0}

    np.testing.assert_allclose(
        errors(Custom(Remembers(), delay=0.01)), errors(Delta(["stock"], delay=0.01)), atol=1e-10
    )


def test_whalley_wilmott_suits_a_rule_that_reads_prices_and_reuses_its_array():
    class Reuses:
        out = None

        def holdings(self, view):
            self.out = np.empty(500) if self.out is None else self.out
            self.out[:] = view.slope() * view.price("stock") / view.stock
            return {"stock": self.out}

        def on_default(self, view):
            return {"stock": 0}

    band, costs = WhalleyWilmott(1.0), {"stock": 0.01}
    own, built_in = errors(Custom(Reuses(), band=band), costs=costs), errors(Delta(["stock"], band=band), costs=costs)
    np.testing.assert_allclose(own, built_in, atol=1e-8)


def test_a_subclass_does_not_share_what_it_remembers_across_blocks():
    class Once(Delta):
        def holdings(self, view):
            first = not vars(self).get("bought")
            vars(self)["bought"] = True
            return {"stock": 1} if first else None

    keys = {"paths": 50_010, "steps": 2}
    np.testing.assert_array_equal(errors(Once(["stock"]), **keys), errors(Static({"stock": 1}), **keys))


def test_a_basket_settles_at_the_realized_recovery_like_a_cds():
    one_name = bt.Market(0.0, credit=NAMES.credit, realized_recovery=0.1)
    basket, swap = bt.FirstToDefault(1, 0.05, 0.4, names=["a"]), {"cds": bt.CDS(1, 0.05, 0.4, issuer="a")}
    result = bt.run(one_name, basket, instruments=swap, strategies={"hold": Static({"cds": 1})}, paths=200, steps=2)
    assert result.default_rate > 0
    assert error_of(result)["rmse"] < 1e-12


def test_a_seller_counts_as_an_issuer_only_where_the_book_also_holds_it():
    swap = bt.CDS(1, 0.05, 0.4, issuer="a", seller="b")
    for claim, hazard in ((swap, 0.1), (bt.Book([(1, swap), (1, bt.Bond(1, issuer="b"))]), 0.3)):
        rate = bt.run(NAMES, claim, strategies=NONE, paths=20_000, steps=1).default_rate
        assert rate == pytest.approx(-np.expm1(-hazard), abs=4 * np.sqrt(0.2 / 20_000))


LADDER = np.diag([0.2] * 4, 1) + np.diag([0.1] * 4, -1) + np.outer([0.01, 0.02, 0.05, 0.1, 0], [0, 0, 0, 0, 1])
LADDER[-1] = 0


@pytest.mark.parametrize(
    ("credit", "instruments", "words"),
    [
        (
            bt.Ratings(list("ABCED"), "A", generator=LADDER - np.diag(LADDER.sum(axis=1))),
            {"x": bt.CDS(2, 0.01, 0.4), "y": bt.CDS(5, 0.01, 0.4)},
            "after the move to B",
        ),
        (bt.HazardCurve(0.1), {"x": bt.Claim(1, recovery=lambda time: 1.0 * (time < 0.5))}, "after time 0.5"),
    ],
)
def test_a_gap_in_the_hedge_that_opens_only_later_is_refused(credit, instruments, words):
    with pytest.raises(bt.InputError, match=words):
        bt.price(
            bt.Market(0.0, credit=credit),
            bt.Bond(1),
            instruments=instruments,
            strategies={"r": Replicate(list(instruments))},
        )


def test_with_values_replaces_a_table_as_set_does():
    scenario = bt.Scenario(
        market(), CALL, instruments=BOND, strategies={"s": Static({"stock": 1}, limits={"stock": 1})}
    )
    changed = scenario.with_values(
        {"strategies.s.holdings": {"bond": 2}, "strategies.s.limits": {}, "strategies.model": Unhedged()}
    )
    assert changed.strategies == {"s": Static({"bond": 2}), "model": Unhedged()}


def test_a_stress_leaves_out_firms_that_fell_earlier():
    result = bt.run(scenarios.load("hybrid"), paths=500, steps=10, default_at=1.6)
    forced = result.outcomes("merton").query("default_time > 1.59999")
    assert error_of(result, "merton")[["paths", "mean"]].tolist() == pytest.approx(
        [len(forced), forced["error"].mean()]
    )
    assert len(forced) < 450


def test_a_safe_option_and_a_book_of_swaps_pay_their_costs():
    instruments = {"put": bt.Put(100, 2, defaultable=False), "swaps": bt.Book([(-2, bt.CDS(2, "par", 0.4))])}
    strategies = {"put": Static({"put": 1}), "swaps": Static({"swaps": 1})}
    costs = {"put": {"fixed": 1.0}, "swaps": 0.01}
    result = bt.run(
        market(rate=0.0), CALL, instruments=instruments, strategies=strategies, costs=costs, paths=1, default_at=0.5
    )
    assert [result.outcomes(name)["costs"].item() for name in strategies] == pytest.approx([2, 0.02])


@pytest.mark.parametrize(
    ("name", "belief", "words"),
    [
        ("two-cds", {"credit": {"initial": 0.2}}, "intensity is observed"),
        ("merton", {"credit": {"model": "hazard-curve", "hazard": 0.1}}, "what its debt recovers"),
    ],
)
def test_a_belief_that_could_not_act_is_refused(name, belief, words):
    scenario = scenarios.load(name)
    using = next(iter(scenario.strategies.values())).using
    with pytest.raises(bt.InputError, match=words):
        bt.price(scenario, strategies={"one": Delta(using, belief=belief)})


def test_a_belief_in_no_default_is_saved():
    scenario = bt.Scenario(market(), CALL, strategies={"one": Delta(["stock"], belief={"credit": None})})
    assert bt.price(bt.Scenario(**describe(scenario))) == bt.price(scenario)


@pytest.mark.parametrize(
    "source",
    [
        "own = partial(lambda stock, k: stock - k, k=NUMBER)",
        "def own(stock, *, k=NUMBER): return stock - k",
        "K = NUMBER\ndef own(stock): return (lambda: stock - K)()",
        "class A:\n  def __call__(self, stock): return stock - NUMBER\nclass B(A): pass\nown = B()",
        "class A:\n  _k = NUMBER\n  def __call__(self, stock): return stock - self._k\nown = A()",
        "class A:\n  k = property(lambda self: NUMBER)\n  def __call__(self, stock): return self.k\nown = A()",
        "class A:\n  __slots__ = ['k']\n  def __call__(self, stock): return self.k\nown = A(); own.k = NUMBER",
        "K = np.array([NUMBER]); own = lambda stock: stock - K",
    ],
)
def test_the_fingerprint_follows_the_users_code(source):
    def of(number):
        namespace = {"__name__": "notebook", "partial": partial, "np": np}
        exec(source.replace("NUMBER", number), namespace)
        return fingerprint(bt.Scenario(market(), bt.Claim(1, namespace["own"])))

    assert of("100") == of("100") != of("150")


def replay(claim, strategy, closes=CLOSES, costs=(), **history):
    history = bt.History(DAYS[30], stock={"file": closes}, **history)
    return bt.run(
        bt.Market(0.0, bt.Stock(volatility=0.3)),
        claim,
        strategies={"one": strategy},
        history=history,
        costs=dict(costs),
    )


def test_a_dividend_on_the_default_date_goes_to_the_overnight_holder():
    dividends = {"file": pd.Series([5.0], DAYS[50:51], name="paid")}
    paid, unpaid = (
        replay(bt.Call(80, DAYS[-1]), Delta(["stock"]), default=DAYS[50], dividends=d) for d in (dividends, None)
    )
    held = paid.path().query("event == 'before default'")["holding_stock"].item()
    assert error_of(paid)["mean"] - error_of(unpaid)["mean"] == pytest.approx(5 * held)


def test_lelands_step_does_not_depend_on_later_quotes():
    thinned = CLOSES[(np.arange(80) < 40) | (np.arange(80) % 3 == 1)]
    opening = [
        replay(bt.Call(105, DAYS[-1]), Delta(["stock"], leland=True), closes, {"stock": 0.01}).path()["holding_stock"][
            0
        ]
        for closes in (CLOSES, thinned)
    ]
    assert opening[0] == opening[1]


def test_the_hedge_comes_off_when_the_claim_matures():
    at_maturity, later = (
        replay(bt.Call(90, DAYS[53]), Delta(["stock"], every=10, band=2.0), end=end) for end in (None, DAYS[-1])
    )
    assert error_of(later)["mean"] == pytest.approx(error_of(at_maturity)["mean"])


def test_a_tail_of_one_path_has_no_standard_error():
    assert statistics_of(np.arange(80.0))["es_99_se"] is None


def test_a_claims_arguments_go_by_their_names():
    forms = [lambda time, stock: stock / 2, lambda stock: stock / 2, lambda stock, time: stock / 2]
    prices = [bt.price(market(), bt.Claim(1, recovery=form))["price"] for form in forms]
    assert prices == pytest.approx([50 * -np.expm1(-0.1)] * 3)
    for keys in ({"running": lambda stock: stock}, {"payoff": lambda time: time}):
        with pytest.raises(bt.InputError, match="It can take"):
            bt.price(market(), bt.Claim(1, **keys))


def test_likely_slips_draw_a_warning():
    assert "write 0.08" in bt.price(market(8.0), CALL)["notes"][0]
    assert "nothing defaults" in bt.price(market(None), bt.Bond(1))["notes"][0]
    assert "after the horizon" in replay(bt.Call(90, DAYS[53]), Unhedged(), default="2022-01-03").warnings[0]


def test_a_fault_in_a_users_model_names_its_line():
    @spec
    class Faulty(Credit):
        def build(self, market):
            return 1 / 0

    with pytest.raises(bt.InputError, match=r"Faulty raised ZeroDivisionError.*test_combinations.py, line"):
        bt.price(market(Faulty()), CALL)
