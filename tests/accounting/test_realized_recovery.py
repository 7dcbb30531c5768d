"""A realized recovery on all that the issuer owes, against Black and Scholes at each default."""

import datetime

import numpy as np
import pandas as pd
import pytest

import backtest as bt
from strategies import Replicate, Unhedged
from tests.markets import zoo
from tests.reference import black_scholes, market, statistics_of

ALL = {"recovery_applies_to": "all"}
OWED, SAFE = bt.Call(100, 1, recovery=0.4), bt.Call(100, 1, defaultable=False)
CVA = bt.Book([(1, SAFE), (-1, OWED)])
SWAP = {"cds": bt.CDS(1, "par", 0.4)}


def run(where, claim, strategy=None, **keys):
    return bt.run(where, claim, strategies={"one": strategy or Unhedged()}, **{"paths": 12, "steps": 3} | keys)


@pytest.mark.parametrize("priced", [0.0, 0.4])
@pytest.mark.parametrize("of", ["treasury", "market"])
@pytest.mark.parametrize("units", [None, -2])
def test_an_option_settles_at_the_realized_share_of_its_value(priced, of, units):
    option = OWED.but(recovery=priced, recovery_of=of)
    claim = bt.Book([(units, option), (1, SAFE)]) if units else option
    before, after = run(market(1.0), claim), run(market(1.0, realized_recovery=0.1, **ALL), claim, attribution=True)
    paths, expected = after.outcomes(), np.zeros(12)
    for index, time in paths["default_time"].dropna().items():
        stock = after.path(index).query("event == 'default'")["price_stock"].item()
        value = black_scholes(stock, 100, 1 - time, 0.05, 0.3)[0]
        value *= np.exp(-(1 - priced) * (1 - time)) if of == "market" else 1.0
        expected[index] = (units or 1) * (priced - 0.1) * value * np.exp(0.05 * (1 - time))
    assert after.price == before.price and expected.any() and after.passed and not after.to_dict()["notes"]
    np.testing.assert_allclose(paths["error"] - before.outcomes()["error"], expected, atol=1e-9)
    np.testing.assert_allclose(paths["from_recovery_surprise"], expected, atol=1e-9)


@pytest.mark.parametrize("name", ["drop", "running-minimum", "stock-linked", "cir", "contagion", "density"])
@pytest.mark.parametrize("of", ["treasury", "market"])
def test_realizing_the_priced_recovery_changes_nothing(name, of):
    scenario = bt.Scenario(zoo.MARKETS[name], bt.Put(100, 1, True, 0.4, of, zoo.issuer_of(zoo.built(name))))
    same = scenario.with_values({"market.realized_recovery": 0.4, "market.recovery_applies_to": "all"})
    errors = [run(each.market, each.claim, paths=50).outcomes()["error"] for each in (scenario, same)]
    np.testing.assert_allclose(*errors, atol=1e-9)


def test_one_draw_of_a_beta_recovery_settles_the_option_and_the_bond():
    def surprise(claim, recovery):
        paths = run(market(2.0, realized_recovery=recovery, **ALL), claim, attribution=True).outcomes()
        return paths["from_recovery_surprise"][paths["default_time"].notna()]

    beta = {"mean": 0.3, "std": 0.2}
    option, bond = (surprise(claim, beta) / surprise(claim, 1.0) for claim in (bt.Put(200, 1), bt.Bond(1)))
    np.testing.assert_allclose(option, bond)
    assert bond.nunique() > 5


def hedged_cva_errors(on_swap, on_call, hazard=0.1, steps=25, paths=100_000):
    """A simulation of its own. The swap pays its par premium continuously, so it is worth nothing until default."""
    random, rate = np.random.default_rng(7), 0.05
    default, stock, now = random.exponential(1 / hazard, paths), np.full(paths, 100.0), np.zeros(paths)
    wealth = np.full(paths, 0.6 * -np.expm1(-hazard) * black_scholes(100, 100, 1, rate, 0.3)[0])
    for end in np.linspace(0, 1, steps + 1)[1:]:
        for until in (np.where((now < default) & (default < end), default, end), np.full(paths, end)):
            left, alive, years = np.maximum(1 - now, 1e-12), now < default, until - now
            call, delta = black_scholes(stock, 100, left, rate, 0.3)
            shares = delta * np.where(alive, 0.6 * -np.expm1(-hazard * left), 1.0)
            swaps = np.where(alive, call * np.exp(-hazard * left), 0.0)
            moved = stock * np.exp((rate - 0.045) * years + 0.3 * np.sqrt(years) * random.normal(size=paths))
            was, is_now = np.exp(-rate * now), np.exp(-rate * until)
            wealth += shares * (moved * is_now - stock * was) - swaps * 0.6 * hazard * (was - is_now) / rate
            recovered = on_call * black_scholes(moved, 100, np.maximum(1 - until, 1e-12), rate, 0.3)[0]
            wealth += np.where(alive & (until == default), is_now * (swaps * (1 - on_swap) + recovered), 0.0)
            stock, now = moved, until
    return wealth * np.exp(rate) - np.where(default < 1, np.maximum(stock - 100, 0), 0.0)


@pytest.mark.validation
@pytest.mark.parametrize(("keys", "on_call"), [({}, 0.4), (ALL, 0.1)])
def test_a_hedged_cva_agrees_with_a_simulation_of_its_own(keys, on_call):
    own = {"instruments": {"cds": bt.CDS(1, "par", 0.4, frequency=0)}, "paths": 50_000, "steps": 25}
    found = run(market(realized_recovery=0.1, **keys), CVA, Replicate(["stock", "cds"]), **own).summary().iloc[0]
    wanted = statistics_of(hedged_cva_errors(0.1, on_call))
    for figure, se in (("mean", "se"), ("es_99", "es_99_se")):
        assert abs(found[figure] - wanted[figure]) < 4 * np.hypot(found[se], wanted[se])


def test_a_believed_recovery_reaches_options_only_if_the_realized_one_does():
    def opening(claim, belief, **keys):
        strategies = {"one": Replicate(["stock", "bond"], belief=belief)}
        return bt.price(market(**keys), claim, instruments={"bond": bt.Bond(1)}, strategies=strategies)["strategies"]

    assert opening(OWED, {"recovery": {"claim": 0.1}}, **ALL) == opening(OWED.but(recovery=0.1), None)
    assert opening(OWED, {"stock": {"volatility": 0.2}}, **ALL) == opening(OWED, {"stock": {"volatility": 0.2}})
    with pytest.raises(bt.InputError, match="not a bond or CDS"):
        opening(OWED, {"recovery": {"claim": 0.1}})


def test_a_replay_settles_an_option_at_the_recorded_recovery():
    start, default = datetime.date(2021, 1, 4), datetime.date(2021, 1, 7)
    closes = pd.Series([100.0, 95, 90, 40, 42], pd.date_range(start, periods=5))
    history = bt.History(
        start=start, end=datetime.date(2021, 1, 8), stock={"file": closes}, default=default, realized_recovery=0.1
    )
    plain, together = (
        bt.run(
            market(rate=0.0, stock=bt.Stock(volatility=0.3), **keys),
            bt.Put(100, 1, recovery=0.4),
            history=history,
            strategies={"one": Unhedged()},
        )
        for keys in ({}, ALL)
    )
    value = black_scholes(40, 100, 1 - 3 / 365, 0.0, 0.3, -1)[0]
    assert together.summary()["mean"].item() == pytest.approx(together.price - 0.1 * value)
    assert plain.summary()["mean"].item() == pytest.approx(plain.price - 0.4 * value)
    assert any("recovery_applies_to" in warning for warning in plain.warnings)


def test_equity_is_not_owed():
    firm = zoo.MARKETS["hybrid"]
    changed = bt.Market(firm.rate, firm.stock, firm.credit, 0.5, **ALL)
    np.testing.assert_array_equal(*(run(each, bt.Equity(), paths=99).outcomes()["error"] for each in (firm, changed)))


@pytest.mark.parametrize(
    ("claim", "keys", "words"),
    [
        (CVA, {}, 'recovery_applies_to = "all"'),
        (bt.Call(100, 1), {}, 'recovery_applies_to = "all"'),
        (CVA, ALL, None),
        (CVA, {"recovery_applies_to": "bonds-and-cds"}, None),
        (SAFE, {}, None),
        (bt.Book([(1, bt.Claim(1, 1.0, 0.4)), (1, bt.Bond(1))]), ALL, "a Claim's recovery is an amount"),
        (CVA, ALL | {"realized_recovery": None}, "changes nothing"),
    ],
)
def test_whatever_keeps_its_priced_recovery_draws_a_note(claim, keys, words):
    notes = bt.price(market(**{"realized_recovery": 0.1} | keys), claim, instruments=SWAP)["notes"]
    assert [words in note for note in notes] == ([True] if words else [])
