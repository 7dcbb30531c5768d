"""Paths and hedges under Heston's model and with jumps, and what cannot go with them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from scipy.optimize import brentq
from scipy.stats import norm

import backtest as bt
import scenarios
from backtest.markets.model import Model
from backtest.simulation.strategy import Custom
from strategies import Delta, MinVariance, Neutral, Replicate, Theorem, Unhedged
from tests.markets.zoo import HESTON, JUMPS, MARKETS, market, price, score, valuation, walk

WILD = bt.Heston(1, 0.04, 2, -0.7)
CALL, FLAT = bt.Call(100, 1), bt.HazardCurve(0.2)
HEDGES = {"option": bt.Call(100, 2, False), "bond": bt.Bond(1)}
ALL = ["stock", "option", "bond"]
IMPLIED, FIXED = {"stock": {"volatility": "implied"}}, {"stock": {"heston": False, "jumps": False, "volatility": 0.25}}
INDEPENDENT = ["set dates", "shifted cir", "contagion", "ratings", "clayton", "density", "change-point"]


def run(case, strategies, claim=CALL, **keys):
    keys = {"instruments": HEDGES, "paths": 2000, "steps": 12, "workers": 1, "progress": False} | keys
    return bt.run(case, claim, strategies=strategies, **keys)


def holdings(case, strategy, claim=CALL):
    return bt.price(case, claim, instruments=HEDGES, strategies={"it": strategy})["strategies"]["it"][
        "initial_holdings"
    ]


def test_the_variance_keeps_its_law_when_fellers_condition_fails():
    case, years = market(None, 0.0, 0.2, heston=WILD), 30 / 365
    *_, (simulator, _) = walk(Model.of(case), [0, years], 50_000)
    stock, variance, decay = simulator.state.stock, simulator.state["variance"], np.exp(-years)
    assert variance.min() == 0 and score(variance, 0.04) < 4 and score(stock, 100) < 4
    assert score((variance - 0.04) ** 2, 4 * 0.04 * (1 - decay) * (1 + decay) / 2) < 4
    for strike in (90, 100, 104):
        assert score(np.maximum(stock - strike, 0), price(case, bt.Call(strike, years))) < 4


@pytest.mark.parametrize("name", ["drop", *INDEPENDENT])
def test_the_stock_and_an_option_are_martingales_up_to_each_event(name):
    """In one long step, so that every event is between dates."""
    plain = MARKETS[name]
    stock = replace(plain.stock, heston=HESTON, jumps=JUMPS, dividend_yield=0.0)
    case, paths = replace(plain, rate=0.0, stock=stock), 6000
    model, put = Model.of(case), bt.Put(100, 1.5, False)
    option, stopped = valuation(put, model), np.full((2, paths), np.nan)
    for simulator, events in walk(model, [0, 1], paths):
        for event in events:
            first = np.isnan(stopped[0, event.paths])
            stopped[:, event.paths[first]] = event.after.stock[first], option.priced(event.after).value[first]
        ends = np.array([simulator.state.stock, option.priced(simulator.state).value])
    for values in (np.where(np.isnan(stopped), ends, stopped), ends):
        assert score(values[0], 100) < 4 and score(values[1], price(case, put)) < 4


@pytest.mark.parametrize("jumps", [None, JUMPS])
def test_a_path_goes_on_from_where_its_default_found_it(jumps):
    model = Model.of(market(bt.HazardCurve(3.0), 0.0, heston=bt.Heston(1, 0.09, 0.1, 0), jumps=jumps))
    ((simulator, (event,)),) = walk(model, [0, 0.05], 50_000)
    end, left = simulator.state.take(event.paths), 0.05 - event.after.time
    jumped = end["jump growth"] / event.after["jump growth"] if jumps else 1.0
    assert score(np.log(end.stock / event.after.stock / jumped) ** 2, 0.09 * left.mean()) < 4
    assert score((end["variance"] - event.after["variance"]) ** 2, 0.01 * 0.09 * left.mean()) < 4


def test_a_real_world_drift_is_the_mean_growth():
    *_, (simulator, _) = walk(Model.of(market(None, heston=HESTON, jumps=JUMPS, drift=0.2)), [0, 1], 20_000)
    assert score(simulator.state.stock, 100 * np.exp(0.2)) < 4


@pytest.mark.parametrize("heston", [bt.Heston(0.5, 0.2, 2, 0.9), bt.Heston(1, 0.04, 1, 0), bt.Heston(1, 0.04, 2, 0.5)])
def test_a_run_says_when_the_stocks_variance_is_infinite(heston):
    """E S² is exp(a + b·variance), where b grows from zero at this rate."""
    push = 2 * heston.correlation * heston.volatility - heston.speed
    years = quad(lambda b: 1 / (1 + push * b + (heston.volatility * b) ** 2 / 2), 0, np.inf)[0]
    before, after = (bt.price(market(None, heston=heston), bt.Call(100, years * share)) for share in (0.99, 1.01))
    assert not before["notes"] and f"infinite variance from {years:.3g} years" in after["notes"][0]


def test_a_level_that_looks_like_a_volatility_is_noted():
    (note,) = bt.price(market(None, volatility=0.25, heston=bt.Heston(2, 0.25, 0.5, -0.7)), CALL)["notes"]
    assert "from 25.0% towards 50.0%" in note


def test_an_option_completes_a_wild_market():
    case, years = market(None, 0.0, 0.2, heston=WILD), 30 / 365
    strategies = {"full": Replicate(["stock", "option"]), "delta": Delta(["stock"])}
    keys = {"claim": bt.Call(100, years), "instruments": {"option": bt.Call(100, 2 * years)}, "paths": 4000}
    coarse, fine = (run(case, strategies, steps=steps, **keys) for steps in (30, 120))
    ratios = coarse.summary()["rmse"] / fine.summary()["rmse"]
    assert 1.6 < ratios["full"] < 2.4 and ratios["delta"] < 1.2 and not fine.warnings


def test_min_variance_weighs_the_jumps_the_variance_and_default():
    case = market(FLAT, heston=HESTON, jumps=JUMPS, drop_at_default=0.5)
    found = bt.price(case, CALL)
    value, slopes = found["price"], found["slopes"]

    def moments(z):
        spot = 100 * np.exp(JUMPS.mean + JUMPS.std * z)
        change = price(replace(case, stock=replace(case.stock, spot=spot)), CALL) - value
        return JUMPS.rate * norm.pdf(z) * (spot - 100) * np.array([change, spot - 100])

    covariance, variance = quad_vec(moments, -7, 7, epsrel=1e-7)[0]
    covariance += 0.09 * 100 * (100 * slopes["stock"] + HESTON.correlation * HESTON.volatility * slopes["variance"])
    wanted = (covariance + 0.2 * 50 * value) / (variance + 0.09 * 100**2 + 0.2 * 50**2)
    assert holdings(case, MinVariance(["stock"]))["stock"] == pytest.approx(wanted, rel=1e-6)


def test_attribution_tells_the_stocks_jumps_from_discrete_trading():
    strategies = {"delta": Delta(["stock"])}
    coarse, fine = (
        run(market(None, jumps=JUMPS), strategies, steps=steps, instruments={}, attribution=True).outcomes()
        for steps in (10, 40)
    )
    ratios = coarse.std(numeric_only=True) / fine.std(numeric_only=True)
    assert 1.7 < ratios["from_discrete_trading"] < 2.3 and 0.8 < ratios["from_stock_jumps"] < 1.25
    assert score(fine["from_stock_jumps"], 0.0) < 4 and score(fine["from_discrete_trading"], 0.0) < 4
    assert abs(fine["from_unexplained"]).max() < 1e-8  # The theta of the instant before each date.


@pytest.mark.parametrize("heston", [None, HESTON])
def test_the_jumps_part_has_no_mean_on_a_coarse_grid(heston):
    case = market(None, volatility=0.2, heston=heston, jumps=bt.Jumps(2, -0.15, 0.1))
    keys = {"instruments": {}, "paths": 20_000, "steps": 4, "attribution": True}
    parts = run(case, {"delta": Delta(["stock"])}, bt.Call(100, 0.5), **keys).outcomes()
    assert score(parts["from_stock_jumps"], 0.0) < 4 and score(parts["from_discrete_trading"], 0.0) < 4


def test_attribution_finds_the_variance_that_a_delta_hedge_leaves():
    result = run(market(FLAT, heston=HESTON), {"full": Replicate(ALL), "delta": Delta(["stock"])}, attribution=True)
    full, delta = result.outcomes("full"), result.outcomes("delta")
    assert abs(full["from_unhedged_slopes"]).max() < 1e-8 < 1 < delta["from_unhedged_slopes"].std()
    assert abs(delta["from_unexplained"]).max() < 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        {"default_boost": 5.0},
        {"claim": bt.Call(100, 1, bought=True)},
        {"instruments": HEDGES | {"option": bt.Put(100, 0.5, False, roll=0.25)}},
        {"short_rate": bt.HullWhite(0.2, 0.03)},
    ],
    ids=["boost", "bought", "rolled", "random rates"],
)
def test_hedges_stay_fair(keys):
    keys = dict(keys)
    case = replace(market(bt.HazardCurve(0.05), heston=HESTON, jumps=JUMPS), short_rate=keys.pop("short_rate", None))
    strategies = {"least": MinVariance(ALL), "vega": Neutral(ALL, ["delta", "vega", "jump"]), "none": Unhedged()}
    result = run(case, strategies | {"implied": Delta(["stock"], belief=IMPLIED)}, steps=8, **keys)
    summary = result.summary()
    assert result.passed and not result.warnings and (abs(summary["mean"]) < 4 * summary["se"]).all()
    assert summary["rmse"]["least"] < 0.5 * summary["rmse"]["none"]


def test_a_path_shows_the_variance_that_gives_its_prices():
    case = market(FLAT, heston=HESTON)
    result = run(case, {"delta": Delta(["stock"])}, paths=50, steps=2, default_at=0.7)
    rows = result.path(3).query("event in ['step', 'before default']")
    assert len(rows) == 2
    for row in rows.itertuples():
        then = replace(case, stock=replace(case.stock, spot=row.price_stock, volatility=row.variance**0.5))
        assert row.price_claim == pytest.approx(price(then, bt.Call(100, 1 - row.time)))


def test_a_stress_loses_the_jump_to_default():
    case = market(FLAT, heston=HESTON, jumps=JUMPS, drop_at_default=0.6)
    put, strategies = bt.Put(100, 1, False), {"delta": Delta(["stock"])}
    found = bt.price(case, put)
    loss = -found["jumps"]["default"] - 60 * found["slopes"]["stock"]
    errors = run(case, strategies, put, instruments={}, default_at=1e-5, horizon=2e-5, steps=1).outcomes()["error"]
    assert errors.median() == pytest.approx(loss, abs=0.01)


def test_a_band_saves_costs_under_heston():
    strategies = {"every": Delta(["stock"]), "band": Delta(["stock"], band={"risk_aversion": 0.5})}
    strategies["leland"] = Delta(["stock"], leland=True, belief=FIXED)
    result = run(market(None, heston=HESTON), strategies, steps=40, paths=1000, costs={"stock": bt.Cost(0.01)})
    means = result.summary()["mean"]
    assert means["band"] > 0.7 * means["every"] and means["leland"] > means["every"]


def test_a_hedger_may_believe_black_scholes_at_a_fixed_volatility():
    believed = holdings(market(FLAT, heston=HESTON, jumps=JUMPS), Replicate(["stock", "bond"], belief=FIXED))
    assert believed == pytest.approx(holdings(market(FLAT, volatility=0.25), Replicate(["stock", "bond"])))


@pytest.mark.parametrize("claim", [CALL, bt.Put(80, 1, False)])
def test_or_at_the_volatility_that_gives_the_price_in_each_state(claim):
    seen = []

    class Watcher:
        def holdings(self, view):
            if np.ndim(view.time) == 0 and view.time == 0.5:
                greeks = view.greeks()
                seen.extend(
                    zip(
                        view.stock,
                        view.price(),
                        view.value(),
                        greeks["delta"],
                        greeks["gamma"],
                        greeks["vega"],
                        strict=True,
                    )
                )

    real = market(bt.HazardCurve(0.02), heston=HESTON, jumps=JUMPS, drop_at_default=0.5)
    run(real, {"it": Custom(Watcher(), belief=IMPLIED)}, claim, paths=4, steps=2, instruments={})
    assert len(seen) == 4
    left = claim.but(maturity=0.5)
    for spot, quoted, value, *greeks in seen:

        def at(volatility, spot=spot):
            return replace(real, stock=bt.Stock(float(spot), volatility, drop_at_default=0.5))

        implied = brentq(lambda volatility, quoted=quoted: price(at(volatility), left) - quoted, 0.01, 2)
        wanted = bt.price(at(implied), left)["greeks"]
        assert value == pytest.approx(quoted, abs=1e-8)
        assert greeks == pytest.approx([wanted[name] for name in ("delta", "gamma", "vega")], rel=1e-4)


def test_each_option_of_a_book_has_its_own_implied_volatility():
    case, strategy = market(FLAT, heston=HESTON), Delta(["stock"], belief=IMPLIED)
    positions = [(2.0, bt.Put(80, 1)), (-1.0, bt.Call(120, 0.5)), (5.0, bt.Bond(1))]
    wanted = sum(units * holdings(case, strategy, each)["stock"] for units, each in positions)
    assert holdings(case, strategy, bt.Book(positions))["stock"] == pytest.approx(wanted)


@pytest.mark.parametrize("claim", [bt.Put(100, 1, recovery=0.4), bt.Book([(2.0, bt.Put(100, 1, recovery=0.4))])])
def test_an_option_that_ranks_with_its_writers_debt_has_one_too(claim):
    case, strategy = market(FLAT, heston=HESTON), Replicate(["stock", "bond"], belief=IMPLIED)
    ranked = replace(case, realized_recovery=0.1, recovery_applies_to="all")
    assert holdings(ranked, strategy, claim) == pytest.approx(holdings(case, strategy, claim))


def test_in_a_black_scholes_market_the_implied_volatility_is_the_true_one():
    result = run(market(FLAT), {"true": Delta(["stock"]), "implied": Delta(["stock"], belief=IMPLIED)}, paths=300)
    assert abs(result.outcomes("true")["error"] - result.outcomes("implied")["error"]).max() < 1e-6


@pytest.mark.parametrize("belief", [{"stock": {"heston": None}}, market(FLAT, volatility=0.25)])
def test_a_belief_survives_being_saved(belief, tmp_path):
    result = run(
        market(FLAT, heston=HESTON, jumps=JUMPS),
        {"it": Delta(["stock"], belief=belief)},
        paths=20,
        out=tmp_path / "run",
    )
    again = bt.run(scenarios.load(tmp_path / "run" / "scenario.toml"), progress=False)
    assert again.outcomes()["error"].equals(result.outcomes()["error"])


def test_results_do_not_depend_on_the_workers():
    case, strategies = market(FLAT, heston=HESTON), {"full": Replicate(ALL)}
    one, two = (run(case, strategies, paths=52_000, steps=2, workers=workers).outcomes() for workers in (1, 2))
    assert one.equals(two)


def test_jumps_alone_may_go_with_a_correlated_rate():
    case = replace(market(FLAT, jumps=JUMPS), short_rate=bt.HullWhite(0.2, 0.05, stock_correlation=0.7))
    result = run(case, {"least": MinVariance(["stock", "bond"])}, paths=4000)
    assert result.passed and not result.warnings


def test_a_claim_that_ignores_the_stock_is_replicated_despite_its_jumps():
    assert holdings(market(FLAT, jumps=JUMPS), Replicate(["bond"]), bt.Bond(1, 3))["bond"] == pytest.approx(3)


@pytest.mark.parametrize("stock", [{"heston": HESTON}, {"jumps": JUMPS}], ids=["heston", "jumps"])
@pytest.mark.parametrize("name", ["running-minimum", "beta barrier", "stock-linked", "merton", "hybrid", "reported"])
def test_a_default_that_the_stock_brings_is_refused(name, stock):
    with pytest.raises(bt.InputError, match=f"market.credit: .* cannot go with market.stock.{next(iter(stock))}"):
        bt.price(market(MARKETS[name].credit, **stock), bt.Bond(1))


RANDOM, JUMPING = market(FLAT, heston=HESTON), market(FLAT, jumps=JUMPS)


@pytest.mark.parametrize(
    ("case", "strategy", "reason"),
    [
        (RANDOM, Replicate(["stock", "bond"]), "moves of the variance. Add 'option'"),
        (JUMPING, Replicate(ALL), "a jump of every size"),
        (RANDOM, Theorem(["stock", "bond"]), "the only factor"),
        (JUMPING, Theorem(["stock", "bond"]), "a jump of every size"),
        (RANDOM, Delta(["stock"], leland=True), "Leland's rule"),
        (JUMPING, Delta(["stock"], leland=True), "Leland's rule"),
        (RANDOM, Delta(["stock"], leland=True, belief=IMPLIED), "cannot go with leland"),
        (RANDOM, Delta(["stock"], belief={"stock": {"volatility": 0.2}}), "add heston = false"),
        (RANDOM, Delta(["stock"], belief={"stock": {"volatility": "implicit"}}), 'a number or "implied"'),
        (RANDOM, Delta(["stock"], belief=IMPLIED | {"credit": {"hazard": 9.0}}), "no volatility gives its price"),
        (market(FLAT), Delta(["stock"], belief={"stock": {"heston": vars(HESTON)}}), "none to observe"),
        (MARKETS["stock-linked"], Delta(["stock"], belief=IMPLIED), "needs a Black–Scholes stock"),
        (replace(RANDOM, short_rate=bt.HullWhite(0.1, 0.01, stock_correlation=0.3)), Unhedged(), "moves with the rate"),
        (
            replace(RANDOM, credit=bt.CIR(0.1, 1, 0.1, 0.1), correlations={"stock": {"intensity": 0.3}}),
            Unhedged(),
            "variance alone",
        ),
    ],
)
def test_refusals(case, strategy, reason):
    with pytest.raises(bt.InputError, match=reason):
        bt.price(case, CALL, instruments=HEDGES, strategies={"it": strategy}, costs={"stock": bt.Cost(0.01)})


def test_only_calls_and_puts_have_an_implied_volatility():
    with pytest.raises(bt.InputError, match="only calls and puts"):
        holdings(RANDOM, Delta(["stock"], belief=IMPLIED), bt.Claim(1, lambda stock: np.sqrt(stock)))


def test_a_replay_refuses_them(tmp_path):
    (tmp_path / "stock.csv").write_text("date,close\n2024-01-02,100\n2024-01-03,101\n2024-01-04,99\n")
    history = bt.History(start="2024-01-02", stock=bt.Source(tmp_path / "stock.csv"))
    for stock, belief in (({"heston": HESTON}, None), ({"jumps": JUMPS}, None), ({}, IMPLIED)):
        with pytest.raises(bt.InputError, match="a replay"):
            case = bt.Market(0.05, bt.Stock(volatility=0.2, **stock))
            bt.price(case, bt.Call(100, 2 / 365), history=history, strategies={"it": Delta(["stock"], belief=belief)})
