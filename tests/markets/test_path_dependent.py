"""Knock-out options, payments on a downgrade, and transition matrices from files."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.linalg import expm

import backtest as bt
from strategies import Replicate, Theorem, Unhedged
from tests.markets.zoo import GENERATOR, MARKETS, market, price, score

NOTHING = {"none": Unhedged()}
OPTIONS = [(right, strike, barrier) for right in ("call", "put") for strike in (80, 100, 130) for barrier in (85, 120)]


def quantlib_price(right, strike, barrier):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    dividends, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (0.02, 0.05))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividends, rate, volatility)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    kind = ql.Barrier.DownOut if barrier < 100 else ql.Barrier.UpOut
    option = ql.BarrierOption(kind, barrier, 0.0, payoff, ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return option.NPV()


@pytest.mark.parametrize("terms", OPTIONS)
def test_a_knock_out_against_quantlib(terms):
    case, option, safe = (
        market(bt.HazardCurve(0.1), dividend_yield=0.02),
        bt.KnockOut(*terms, 1),
        quantlib_price(*terms),
    )
    assert price(case, option.but(defaultable=False)) == pytest.approx(safe, abs=1e-9)
    assert price(case, option) == pytest.approx(np.exp(-0.1) * safe, abs=1e-9)
    up, down = (price(bt.Market(0.05, bt.Stock(spot, 0.3), case.credit), option) for spot in (100.01, 99.99))
    assert bt.price(market(case.credit), option)["greeks"]["delta"] == pytest.approx((up - down) / 0.02, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "barrier"), [("flat", 125), ("flat", 85), ("ratings", 85), ("running-minimum", 70), ("beta barrier", 70)]
)
def test_crossings_between_dates_are_exact(name, barrier):
    option = bt.KnockOut("put", 110, barrier, 1)
    book = bt.Book([(1, option), (1, option.but(strike=105, defaultable=False))])
    result = bt.run(MARKETS[name], book, strategies=NOTHING, paths=50_000, steps=1)
    assert score(result.outcomes("none")["error"], 0.0) < 4


def test_theorem_6_16_replicates_a_knock_out():
    def run(steps):
        hedges = {"theorem": Theorem(["stock", "bond"]), "solver": Replicate(["stock", "bond"])}
        terms = {"instruments": {"bond": bt.Bond(1)}, "strategies": hedges, "attribution": True}
        return bt.run(MARKETS["flat"], bt.KnockOut("call", 100, 85, 1), paths=2000, steps=steps, **terms)

    coarse, fine = run(16), run(256)
    np.testing.assert_allclose(fine.outcomes("theorem")["error"], fine.outcomes("solver")["error"], atol=1e-7)
    assert fine.summary().loc["solver", "rmse"] < 0.35 * coarse.summary().loc["solver", "rmse"]
    assert abs(fine.outcomes("solver")["from_unexplained"]).max() < 1e-7


@pytest.mark.parametrize(("below", "kept"), [("A", 1), ("B", 2)])
def test_a_trigger_pays_once_at_the_first_downgrade(below, kept):
    case, trigger = market(bt.Ratings(("A", "B", "D"), "A", GENERATOR)), bt.RatingTrigger(3, below, 10)
    inner = np.array(GENERATOR)[:kept, :kept]
    discounted = inner - 0.05 * np.eye(kept)
    wanted = 10 * np.linalg.solve(discounted, (expm(3 * discounted) - np.eye(kept)) @ -inner.sum(axis=1))[0]
    assert price(case, trigger) == pytest.approx(wanted, abs=1e-9)
    result = bt.run(case, trigger, strategies=NOTHING, paths=20_000, steps=2, attribution=True)
    assert score(result.outcomes("none")["error"], 0.0) < 4
    assert abs(result.outcomes("none")["from_unexplained"]).max() < 1e-9
    assert bt.price(case, trigger)["greeks"]["jump_to_default"] == pytest.approx(10 - wanted)


@pytest.mark.parametrize(
    ("name", "contract", "message"),
    [
        ("flat", bt.KnockOut("call", 100, 100, 1), "has ended already"),
        ("running-minimum", bt.KnockOut("call", 100, 120, 1), "below the spot"),
        ("ratings", bt.RatingTrigger(1, "D"), "not a rating before default"),
    ],
)
def test_refusals(name, contract, message):
    with pytest.raises(bt.InputError, match=message):
        bt.price(MARKETS[name], contract)


def test_premia_do_not_take_a_knock_out_for_a_plain_option():
    with pytest.raises(bt.InputError, match="priced whole"):
        bt.premia(MARKETS["flat"], bt.KnockOut("call", 100, 85, 1))


def ratings(tmp_path, text, states=None, **options):
    (file := tmp_path / "matrix.csv").write_text(text)
    credit = bt.Ratings(states, "A+", transitions={"file": str(file), **options})
    return credit.without_files(None, [])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("From/to,A+,A-,D,NR\nA+,81,8.1,0.9,10\nA-,8,64,8,20\n", {}),
        ("Rating,Issuers,A+,A-,WR,Default\nA+,310,81%,8.1%,10%,0.9%\nA-,95,8%,64%,20%,8%\n", {}),
        (",A+,A-,D\nA+,0.9,0.09,0.01\nA-,0.1,0.8,0.1\nD,0,0,1\n", {}),
        ("81,8.1,0.9,10,,\n8,64,8,20,,\n", {"states": ("A+", "A-", "D"), "withdrawn": 4}),
    ],
)
def test_a_matrix_as_agencies_publish_it(tmp_path, text, options):
    credit = ratings(tmp_path, text, **options)
    assert credit.states[:2] == ("A+", "A-")
    np.testing.assert_allclose(credit.transitions, [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("81,8.1,0.9,10\n8,64,8,20\n", {}, "does not name its ratings"),
        ("81,8.1,0.9,10\n8,64,8,20\n", {"states": ("A+", "A-", "D")}, "withdrawn = 4"),
        ("From,A+,A-,D,Gone\nA+,81,8.1,0.9,10\nA-,8,64,8,20\n", {}, "name it with `withdrawn`"),
        ("From,A+,A-,D\nA+,90,,10\nA-,10,80,10\n", {}, "missing or negative"),
        ("From,A+,A-,D\nA+,90,9,1\nA+,10,80,10\n", {}, "has a row already"),
        ("From,A+,A-,D\nA+,80,9.8,0.2\nA-,10,80,10\n", {}, "add up to 90"),
        ("From,A+,A-,D\nA+,99.6,0.2,0.2\n", {}, "has no row"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, options, message):
    with pytest.raises(bt.InputError, match=message):
        ratings(tmp_path, text, **options)


def test_a_realized_recovery_says_that_it_passes_a_knock_out_by():
    case = replace(MARKETS["flat"], realized_recovery=0.5, recovery_applies_to="all")
    notes = bt.price(case, bt.KnockOut("call", 100, 85, 1), instruments={"cds": bt.CDS(1, "par", 0.4)})["notes"]
    assert any("does not reach the knock-out" in note for note in notes)
