"""Each model's slopes, drifts, intensities and weights against its own paths."""

import numpy as np
import pytest

import backtest as bt
from backtest.markets.model import Model
from backtest.pricing.state import LastSeen
from tests.markets.zoo import MARKETS, built, contracts, issuer_of, market, price, score, valuation, walk

LIMIT = 4.0
ON_A_GRID = {"stock-linked", "density", "density, curve"}
NOTHING = {"none": {"type": "none"}}


def survivors(model, time, paths):
    *_, (simulator, _) = walk(model, [0, time], paths)
    return simulator.state.take(simulator.state.defaults.alive())


@pytest.mark.parametrize("name", MARKETS)
def test_slopes_are_finite_differences(name):
    model = built(name)
    state, terms = survivors(model, 0.35, 20), contracts(issuer_of(model))
    if name == "delayed":
        chosen = ["cds", "debt", "equity"]
    elif name == "hull-white, loaded":
        chosen = ["bond, market", "cds", "safe bond"]
    else:
        chosen = ["call", "cds", "curved", "debt"] if model.credit.firm_debt else ["call, market", "safe put", "cds"]
    for key in chosen:
        priced = valuation(terms[key], model)
        for factor in model.factors:
            bump = 1e-3 if factor == "stock" else 1e-5
            up, down = (priced.priced(state.but(**{factor: state.variables[factor] + h})).value for h in (bump, -bump))
            wanted = (up - down) / (2 * bump)
            allowed = (2e-4 if name in ON_A_GRID else 1e-6) * abs(wanted).max() + 1e-9
            assert abs(priced.priced(state).slopes[factor] - wanted).max() < allowed, (key, factor)


def stretches(model, paths, steps):
    """Yields (paths, start, end, event) for each stretch of time with no event inside it."""
    seen = LastSeen(model.opening(paths))
    for simulator, events in walk(model, np.linspace(0, 0.95, steps + 1), paths):
        for event in events:
            yield event.paths, seen.exchange(event.paths, event.after), event.before, event
        yield slice(None), seen.exchange(slice(None), simulator.state), simulator.state, None


@pytest.mark.parametrize("name", [name for name in MARKETS if built(name).events and name != "set dates"])
def test_events_less_their_compensators_have_mean_zero(name):
    model, paths = built(name), 6000
    surprises, by_rate = np.zeros((2, paths))
    for chosen, start, end, event in stretches(model, paths, 20):
        # The hybrid's other default, at the barrier, is no surprise.
        came = event is not None and (name != "hybrid" or end.stock > 1.000001 * model.credit.terms.barrier(end.time))
        surprises[chosen] += came - sum(model.credit.compensators(start, end).values())
        rates = model.credit.intensities(start.but(time=(start.time + end.time) / 2) if name == "reported" else start)
        by_rate[chosen] += came - sum(rates.values()) * (end.time - start.time)
    assert score(surprises, 0.0) < LIMIT
    if name not in ("running-minimum", "beta barrier"):  # Its hazard has no rate.
        assert score(by_rate, 0.0) < LIMIT


def test_the_compensator_between_reports_is_the_log_of_survival():
    firm = market(bt.Barrier(85.0, 2.0, 0.0, observe_every=0.5), rate=0.0)
    start = Model.of(firm).opening(1)
    (found,) = Model.of(firm).credit.compensators(start, start.but(time=0.5)).values()
    assert found == pytest.approx(-np.log(price(firm, bt.Bond(0.5))))


@pytest.mark.parametrize("name", ["piecewise", "drop", "stock-linked", "cir", "barrier", "delayed", "density"])
def test_factors_move_by_their_drifts_and_variances(name):
    model, paths = built(name), 20_000
    noise = np.zeros((len(model.factors), paths))
    for chosen, start, end, _ in stretches(model, paths, 76):
        for row, (factor, dynamics) in zip(noise, model.factors.items(), strict=True):
            drift = dynamics.drift_in(start)
            move = end.variables[factor] - start.variables[factor]
            row[chosen] += (move - drift * (end.time - start.time)) * (start.defaults.alive())
    assert max(score(row, 0.0) for row in noise) < LIMIT

    start, end = (simulator.state for simulator, _ in walk(model, [0, 0.29, 0.29 + 1e-5], paths))
    for factor, dynamics in model.factors.items():
        variance = dynamics.volatility_in(start) ** 2
        squares = (end.variables[factor] - start.variables[factor]) ** 2
        assert score((squares / 1e-5 - variance)[end.defaults.alive()], 0.0) < LIMIT


@pytest.mark.validation
@pytest.mark.parametrize(
    "case",
    [
        market(bt.StockLinked(0.0, 0.3, 3.0), drop_at_default=0.6),
        market(bt.CIR(0.2, 0.5, 0.2, 1.5)),
        market(bt.RunningMinimum(), [(0.5, -0.1), (1.0, 0.1)]),
        MARKETS["barrier"],
        MARKETS["hybrid"],
        MARKETS["delayed"],
    ],
    ids=["stock-linked", "cir without Feller", "running-minimum", "barrier", "hybrid", "delayed"],
)
def test_default_times_do_not_depend_on_the_trading_grid(case):
    model = Model.of(case)
    chances = {time: 1 - price(case, bt.Bond(time)) / model.rates.curve.factor(0.0, time) for time in (0.37, 1.0)}
    for steps in (1, 16):
        times = np.full(40_000, np.inf)
        for simulator, events in walk(model, np.linspace(0, 1, steps + 1), times.size):
            assert simulator.state.variables.get("intensity", np.zeros(1)).min() >= 0
            for event in events:
                times[event.paths] = event.before.time
        assert max(score(times <= time, chance) for time, chance in chances.items()) < LIMIT


SCALED = {
    "flat": lambda k, **ratio: bt.HazardCurve(0.1 * k, **ratio),
    "set dates": lambda k, **ratio: bt.HazardCurve(0.05 * k, [(t, 1 - 0.9**k) for t in (0.4, 1.0)], **ratio),
    "stock-linked": lambda k, **ratio: bt.StockLinked(0.02 * k, 0.1 * k, 2.0, **ratio),
    "cir": lambda k, **ratio: bt.CIR(0.1 * k, 0.5, 0.2 * k, 0.5 * np.sqrt(k), **ratio),
    "contagion": lambda k, **ratio: bt.Contagion(
        {"a": {"hazard": 0.05 * k, "after": {"b": 0.6 * k}}, "b": {"hazard": 0.2 * k}}, **ratio
    ),
    "ratings": lambda k, **ratio: bt.Ratings(
        ("A", "B", "D"), "A", [[-0.8 - 0.02 * k, 0.8, 0.02 * k], [0.5, -0.5 - 0.4 * k, 0.4 * k]], **ratio
    ),
    "hybrid": lambda k, **ratio: bt.Barrier(70.0, 1.0, 0.0, surprise_hazard=0.1 * k, **ratio),
}


@pytest.mark.parametrize("name", [*SCALED, "running-minimum"])
def test_the_real_world_ratio_scales_the_hazard_and_a_boost_is_undone(name):
    bond = bt.Bond(1.0, issuer="a" if name == "contagion" else None)
    if name == "running-minimum":  # Half of the hazard is what a recovery of half the market value discounts by.
        real, neutral = market(bt.RunningMinimum(real_world_ratio=0.5)), market(bt.RunningMinimum())
        survival = price(neutral, bond.but(recovery=0.5, recovery_of="market")) * np.exp(0.05)
    else:
        real, neutral = market(SCALED[name](1.0, real_world_ratio=0.5)), market(SCALED[name](1.0))
        survival = price(market(SCALED[name](0.5)), bond) * np.exp(0.05)
    assert price(real, bond) == price(neutral, bond)
    for boost in (1.0,) if name == "hybrid" else (1.0, 4.0):
        *_, (simulator, _) = walk(Model.of(real), [0, 0.5, 1], 40_000, boost=boost)
        weights, defaulted = simulator.weights() if boost > 1 else 1.0, simulator.state.defaulted & 1
        assert score(weights * defaulted, 1 - survival) < LIMIT
        assert score(weights * (1 - defaulted), survival) < LIMIT
        assert boost == 1 or defaulted.mean() > 2 * (1 - survival)


@pytest.mark.parametrize("name", ["barrier", "clayton", "density"])
def test_a_model_without_a_rate_to_scale_says_so(name):
    bond = bt.Bond(1.0, issuer=issuer_of(built(name)))
    with pytest.raises(bt.InputError, match="no default rate to boost"):
        bt.price(MARKETS[name], bond, default_boost=2.0)
    scaled = bt.Scenario(MARKETS[name], bond).with_values({"market.credit.real_world_ratio": 2.0})
    with pytest.raises(bt.InputError, match=r"real_world_ratio: .* to scale"):
        bt.price(scaled)


@pytest.mark.parametrize("name", MARKETS)
def test_a_forced_default(name):
    model = built(name)
    bond = bt.Bond(1.0, recovery=0.4, issuer=issuer_of(model))
    if not model.events:
        with pytest.raises(bt.InputError, match="cannot come as a surprise"):
            bt.price(MARKETS[name], bond, default_at=0.33)
        return
    result = bt.run(MARKETS[name], bond, strategies=NOTHING, default_at=0.33, paths=200, steps=4, workers=1)
    outcomes = result.outcomes()
    times = outcomes["default_time"].to_numpy()
    # A firm can still reach its barrier first.
    assert times.max() == pytest.approx(0.33)
    assert model.credit.firm_debt or times.min() == pytest.approx(0.33)
    wanted = (result.price - 0.4 * model.rates.curve.factor(0.0, times)) / model.rates.curve.factor(0.0, 1.0)
    if model.rates.is_random:  # Cash grows differently on each path.
        assert outcomes["error"].mean() == pytest.approx(wanted.mean(), abs=outcomes["error"].std())
    else:
        np.testing.assert_allclose(outcomes["error"], wanted)
