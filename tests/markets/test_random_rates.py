"""Hull–White rates, against QuantLib, published figures, and a simulation written out here."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import backtest as bt
from backtest.analysis.margin import rmse_about_margin
from backtest.analysis.result import data_of
from backtest.engines import random_rates
from backtest.markets.model import Model
from strategies import Jump, MinVariance, Neutral, Replicate, Static, Unhedged, check_claim
from tests.history import made_up
from tests.markets import zoo
from tests.markets.zoo import ZERO_CURVE, score, valuation, walk
from tests.reference import assert_fair, error_of

SPEED, VOLATILITY = 0.1, 0.01
CIR = bt.CIR(0.03, 0.4, 0.04, 0.12)
SAFE = bt.Bond(7, defaultable=False)


def market(credit=None, stock=None, rate=0.04, speed=SPEED, volatility=VOLATILITY, **keys):
    return bt.Market(rate, stock, credit, short_rate=bt.HullWhite(speed, volatility, **keys))


def flat_curve(rate=0.04):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual365Fixed()))


@pytest.mark.parametrize("speed", [1e-3, 0.1, 3.0])
def test_a_safe_bond_is_quantlibs(speed):
    model, theirs = Model.of(market(speed=speed, volatility=0.02)), ql.HullWhite(flat_curve(), speed, 0.02)
    state = model.opening(3).but(time=2.0, rate=np.array([-0.03, 0.0, 0.05]))
    wanted = [theirs.discountBond(2.0, 7.0, rate) for rate in model.rates.short_rate(state)]
    np.testing.assert_allclose(valuation(SAFE, model).priced(state).value, wanted, rtol=1e-9)


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.4])
def test_a_call_is_quantlibs(correlation):
    today = ql.Settings.instance().evaluationDate
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(0, ql.NullCalendar(), 0.3, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)), flat_curve(0.01), flat_curve(), volatility
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 105), ql.EuropeanExercise(today + 5 * 365))
    option.setPricingEngine(
        ql.AnalyticBSMHullWhiteEngine(correlation, process, ql.HullWhite(flat_curve(), SPEED, 0.02))
    )
    case = market(None, bt.Stock(100, 0.3, dividend_yield=0.01), volatility=0.02, stock_correlation=correlation)
    assert zoo.price(case, bt.Call(105, 5)) == pytest.approx(option.NPV(), rel=1e-9)


@pytest.mark.parametrize(
    ("recovery", "of", "wanted"),
    [(0, "par", 0.68575108), (0.4, "market", 0.73562525), (0.4, "treasury", 0.73894295), (0.4, "par", 0.74432523)],
)
def test_bonds_where_the_rate_loads_on_the_intensity(recovery, of, wanted):
    bond = bt.Bond(5, recovery=recovery, recovery_of=of)
    assert zoo.price(market(CIR, intensity_loading=-0.3), bond) == pytest.approx(wanted, abs=6e-9)


@pytest.mark.validation
def test_two_swaps_leave_the_rate_and_a_safe_bond_takes_it():
    swaps = {name: bt.CDS(years, "par", 0.4, frequency=0) for name, years in (("short", 5), ("long", 10))}

    class TwoSwaps:
        def holdings(self, view):
            return view.match(list(swaps), ["intensity", "default"])

    strategies = {"two": TwoSwaps(), "full": Replicate(["safe", *swaps])}
    keys = {"instruments": swaps | {"safe": SAFE}, "strategies": strategies, "paths": 4000, "steps": 60}
    result = bt.run(market(CIR, intensity_loading=-0.3), bt.Bond(5, recovery=0.4), attribution=True, **keys)
    two, full = (np.sqrt(np.mean((each["error"] * each["discount"]) ** 2)) for each in map(result.outcomes, strategies))
    assert two == pytest.approx(0.039, rel=0.1) and full < two / 15
    assert_fair(result, "two")
    parts = result.attribution()["rms"]
    assert parts["two", "rates"] > 0.9 * error_of(result, "two")["rmse"] and parts["full", "rates"] < 1e-9
    assert result.passed and not result.warnings


def test_a_fitted_intensity_prices_its_curves_bonds_under_a_loading():
    fitted = bt.CIR(0.03, 0.4, 0.04, 0.12, {"hazard": [(2, 0.05), (9, 0.08)]})
    found = zoo.price(market(fitted, intensity_loading=0.8), bt.Bond(5))
    assert found == pytest.approx(np.exp(-0.2 - 0.1 - 0.24))


def test_cash_earns_the_rate_up_to_a_default_between_dates():
    """One long step, with several events on a path: the rate and its integral have their joint law at each."""
    model = Model.of(market(zoo.MARKETS["ratings"].credit, volatility=0.05, speed=0.5))
    ((stepper, events),) = walk(model, [0, 3.0], 40_000)
    last = model.opening(40_000).but(time=np.zeros(40_000))
    gains = []
    for paths, state in [*((event.paths, event.before) for event in events), (np.arange(40_000), stepper.state)]:
        start = last.take(paths)
        gains.append(
            state.discount * model.rates.bond(state, 6.0) / (start.discount * model.rates.bond(start, 6.0)) - 1
        )
        years = state.time - start.time
        shock = state["rate"] - start["rate"] * np.exp(-0.5 * years)
        assert score(shock**2 - 0.05**2 * -np.expm1(-years), 0.0) < 4 or paths.size < 500
        last.time[paths], last["rate"][paths], last["discount"][paths] = state.time, state["rate"], state.discount
    assert len(events) > 3 and score(np.concatenate(gains), 0.0) < 4


def swap_error_by_hand(steps, paths=4000):
    """A payer swap at 3% for five years, sold, and hedged in the rate with a seven-year bond."""
    random, fine = np.random.default_rng(1), 480
    theirs, years = ql.HullWhite(flat_curve(), SPEED, VOLATILITY), 5 / fine
    x, log_cash, growth, held, account = np.zeros((5, paths))

    def bond(time, maturity):
        slope = -np.expm1(-SPEED * (maturity - time)) / SPEED
        mean = 0.04 + (VOLATILITY * -np.expm1(-SPEED * time) / SPEED) ** 2 / 2
        price = theirs.discountBond(time, maturity, mean) * np.exp(-slope * x)
        return np.array([price, -slope * price]), mean

    for step in range(fine + 1):
        time = step * years
        if step and step % 48 == 0:
            account -= 100 * (growth - 1 - 0.015) * np.exp(-log_cash)
        hedge, mean = bond(time, 7)
        if step == fine:
            return account * np.exp(log_cash) + held * hedge[0]
        ends = np.arange(step // 48 + 1, 11) / 2
        if step % 48 == 0:
            growth = 1 / bond(time, ends[0])[0][0]
        if step % (fine // steps) == 0:
            swap = 100 * (
                growth * bond(time, ends[0])[0] - bond(time, 5)[0] - 0.015 * sum(bond(time, end)[0] for end in ends)
            )
            account += (swap[0] if step == 0 else 0) - (swap[1] / hedge[1] - held) * hedge[0] * np.exp(-log_cash)
            held = swap[1] / hedge[1]
        moved = x * np.exp(-SPEED * years) + VOLATILITY * np.sqrt(years) * random.standard_normal(paths)
        log_cash, x = log_cash + ((mean + bond(time + years, 7)[1]) + x + moved) / 2 * years, moved
    return None


@pytest.mark.parametrize("steps", [20, 60])
def test_a_swaps_hedge_leaves_what_a_plain_simulation_does(steps):
    keys = {"instruments": {"safe": SAFE}, "strategies": {"full": Replicate(["safe"])}, "paths": 4000, "steps": steps}
    result = bt.run(market(), bt.RateSwap(5, 0.03, 2, 100), **keys)
    assert result.price == pytest.approx(100 * (1 - np.exp(-0.2) - 0.015 * np.exp(-0.02 * np.arange(1, 11)).sum()))
    assert error_of(result)["rmse"] == pytest.approx(np.sqrt(np.mean(swap_error_by_hand(steps) ** 2)), rel=0.07)


@pytest.mark.parametrize("case", [bt.Market(ZERO_CURVE), market(rate=ZERO_CURVE), market(CIR, intensity_loading=1.0)])
def test_a_safe_floating_note_is_worth_par_at_each_fixing(case):
    note = bt.FloatingRateNote(2, 100, frequency=2, defaultable=False)
    result = bt.run(case, note, strategies={"none": Unhedged()}, paths=3, steps=8)
    log = result.path(1).set_index("time")
    np.testing.assert_allclose(log["price_claim"][[0, 0.5, 1, 1.5]], 100)
    assert log["dv01_claim"][0] == pytest.approx(-100 * 0.5e-4, rel=1e-6)
    assert bt.price(case, bt.RateSwap(3, "par"))["price"] == pytest.approx(0, abs=1e-12)


def test_a_replay_sets_each_coupon_on_its_own_days_curve():
    note, days = bt.FloatingRateNote(1 / 12 + 14 / 365, 100, frequency=12, defaultable=False), made_up.DAYS
    rates = pd.Series(0.01 + 0.001 * np.arange(len(days)), days, name="rate")
    history = bt.History(made_up.START, rate={"file": rates, "unit": "decimal"}, stock={"file": made_up.STOCK})
    log = bt.run(
        bt.Market(None, bt.Stock(volatility=0.3)), note, strategies={"none": Unhedged()}, history=history
    ).path()
    wanted = [100 * np.expm1(0.01 * 14 / 365), 100 * np.exp(rates["2021-01-18"] / 12)]
    np.testing.assert_allclose(log["flow_claim"][log["flow_claim"] != 0], wanted)


@pytest.mark.parametrize("name", ["hull-white", "hull-white, ratings", "hull-white, loaded"])
def test_the_quick_sums_are_the_direct_one(name):
    model = zoo.built(name)
    *_, (stepper, _) = walk(model, [0, 0.4], 4 * random_rates.FEW_PATHS)
    for contract in (bt.CDS(8, 0.1, 0.4), bt.Bond(30, coupon=0.05), bt.RateSwap(5, 0.03)):
        priced, state = valuation(contract, model).priced, stepper.state
        quick, direct = priced(state), priced(state.but(time=np.full(state.size, 0.4)))
        np.testing.assert_allclose(quick.value, direct.value, atol=1e-7)
        for factor in model.factors:
            np.testing.assert_allclose(quick.slopes[factor], direct.slopes[factor], atol=1e-6)


def test_the_least_variance_hedge_knows_the_stocks_correlation_with_the_rate():
    case = market(None, bt.Stock(100, 0.3), stock_correlation=-0.5)
    found = bt.price(case, SAFE, strategies={"one": MinVariance(["stock"])})
    wanted = -0.5 * found["slopes"]["rate"] * VOLATILITY / 30
    assert found["strategies"]["one"]["initial_holdings"]["stock"] == pytest.approx(wanted)


@pytest.mark.validation
def test_it_goes_with_costs_a_belief_a_boost_a_stress_a_roll_and_a_saved_run(tmp_path):
    case = zoo.MARKETS["hull-white"]
    instruments = {"cds": bt.CDS(2, "par", 0.4, frequency=0, roll=0.5), "swap": bt.RateSwap(3, "par")}
    strategies = {
        "flat": Jump(["cds"], belief={"short_rate": None}),
        "desk": Neutral(["cds", "swap"], ["cs01", "dv01"]),
        "hold": Static({"stock": 0.01, "swap": 1}),
    }
    claim = bt.Book([(1, bt.Bond(1, recovery=0.4)), (1, bt.FloatingRateNote(1, spread=0.1, recovery=0.4))], bought=True)
    scenario = bt.Scenario(case, claim, instruments=instruments, strategies=strategies, run={"paths": 3000, "steps": 4})
    result = bt.run(scenario, default_boost=2, attribution=True, out=tmp_path)
    assert result.passed and not result.warnings
    for name in strategies:
        assert_fair(result, name)
    assert bt.load(tmp_path).outcomes("desk").equals(result.outcomes("desk"))
    assert bt.run(scenario, default_at=0.3, costs={"swap": 0.001}, paths=50).passed


def test_a_dear_claim_is_an_arbitrage_by_replication():
    scenario = bt.Scenario(market(), bt.Bond(2, defaultable=False, sold_at=0.95), instruments={"safe": SAFE})
    found = check_claim(scenario, workers=1)
    assert found.outcome == "arbitrage" and found.run.mean_gain == pytest.approx(0.95 - np.exp(-0.08), abs=1e-5)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        *(
            (market(zoo.MARKETS[name].credit, bt.Stock(100, 0.3)), "not independent")
            for name in ("stock-linked", "running-minimum", "merton")
        ),
        (market(bt.HazardCurve(0.1), intensity_loading=0.5), "only on the cir model"),
        (market(CIR, intensity_loading=-6), "no finite price"),
        (market(stock_correlation=0.5), "there is no stock"),
    ],
)
def test_what_does_not_compose_is_refused(case, words):
    with pytest.raises(bt.InputError, match=words):
        bt.price(case, SAFE)


def test_the_deals_price_changes_no_ranking():
    """The margin grows at each path's own rate, and an under-hedge would offset that noise."""
    strategies = {"full": Replicate(["safe"]), "capped": Replicate(["safe"], limits={"safe": 60})}
    keys = {"instruments": {"safe": SAFE}, "strategies": strategies, "paths": 1000, "steps": 20}
    fair, cheap = (bt.run(market(), bt.Bond(5, 100, defaultable=False, sold_at=at), **keys) for at in (None, 50.0))
    wanted = [error_of(fair, name)["rmse"] for name in strategies]
    np.testing.assert_allclose(bt.compare(cheap, *strategies).loc["rmse", ["a", "b"]].astype(float), wanted)
    np.testing.assert_allclose([rmse_about_margin(data_of(cheap), name) for name in strategies], wanted)


def test_a_fair_trade_has_no_mean_error_on_any_date():
    bond = bt.Bond(20, 100, defaultable=False)
    result = bt.run(market(volatility=0.01), bond, strategies={"one": Unhedged()}, paths=4000, steps=4)
    over_time = result.to_dict()["strategies"]["one"]["over_time"]
    assert (abs(np.array(over_time["mean"])) <= 4.5 * np.array(over_time["std"]) / np.sqrt(4000) + 1e-9).all()


def test_the_error_does_not_depend_on_whether_the_steps_meet_the_fixings():
    keys = {"instruments": {"safe": SAFE}, "strategies": {"full": Replicate(["safe"])}, "paths": 2000}
    note = bt.FloatingRateNote(2, 100, frequency=2, defaultable=False)
    on, off = (error_of(bt.run(market(), note, steps=steps, **keys))["rmse"] for steps in (80, 81))
    assert off == pytest.approx(on, rel=0.15)


def test_a_replay_needs_nothing_but_rates():
    rates = {"file": pd.Series(0.03, made_up.DAYS, name="rate"), "unit": "decimal"}
    history = bt.History(made_up.START, end=made_up.END, rate=rates)
    result = bt.run(bt.Market(), bt.Bond(2, 100, defaultable=False), strategies={"one": Unhedged()}, history=history)
    assert result.price == pytest.approx(100 * np.exp(-0.06))
    assert len(result.daily_pnl()) == len(made_up.DAYS) and abs(result.daily_pnl()).max().item() < 1e-10


def test_a_safe_bond_has_no_recovery_premium():
    found = bt.premia(bt.Market(0.04, credit=bt.HazardCurve(0.1)), SAFE).iloc[0]
    assert [found["cash_flow_premium"], found["recovery_premium"]] == pytest.approx([np.exp(-0.28), 0])


def test_a_positions_file_says_who_pays_fixed(tmp_path):
    (file := tmp_path / "swaps.csv").write_text(
        "Type,Units,Pay/Receive,Maturity,Fixed\nrate-swap,3,Receive,5Y,3%\nrate-swap,1,Pay,5Y,3%\n"
    )
    wanted = -2 * zoo.price(bt.Market(0.04), bt.RateSwap(5, 0.03))
    assert bt.price(bt.Market(0.04), bt.Book(file=file))["price"] == pytest.approx(wanted)
