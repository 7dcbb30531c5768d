"""A boost changes no answer, also where the hazard can rise: its weights are bounded and its intervals cover."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import binom, norm

import backtest as bt
from backtest.engines.grids.stock_linked import StockLinkedEngine
from backtest.extending import Credit, HazardSimulator, IndependentModel, spec
from backtest.markets.credit import simulator
from strategies import Unhedged
from tests.sweeps import sampled

YEARS = 3.0
GENERATOR = np.array([[-0.0055, 0.005, 0.0005], [0.1, -0.22, 0.12], [0, 0, 0]])


@spec
class TwoKinds(Credit):
    """A user's model: one issuer in a hundred turns out, at the start, to have a hazard 200 times the others'."""

    def build(self, market):
        return TwoKindsModel(market)


class TwoKindsModel(IndependentModel):
    scales_hazard = True

    def survival(self, state, until, trigger, loss):
        def since_start(time):
            return 0.99 * np.exp(-0.001 * loss * time) + 0.01 * np.exp(-0.2 * loss * time)

        return (since_start(until) / since_start(np.reshape(state.time, (-1, 1))))[None]

    def simulator(self, draws):
        return TwoKindsSimulator(self, draws)


class TwoKindsSimulator(HazardSimulator):
    def __init__(self, model, draws):
        super().__init__(model, draws)
        self.rates = np.where(draws.stream("kind").random(draws.size) < 0.01, 0.2, 0.001)

    def step(self, end):
        paths, share = self.add_hazard(self.rates * (end - self.now))
        return self.conclude(end, {}, paths, self.now + share * (end - self.now))


def contagion(k=1.0, **ratio):
    names = {name: {"hazard": 0.002 * k, "after": {other: 0.2 * k}} for name, other in ("ab", "ba")}
    return bt.Market(0.0, credit=bt.Contagion(names, **ratio))


def ratings(**ratio):
    return bt.Market(0.0, credit=bt.Ratings(("A", "B", "D"), "A", GENERATOR, **ratio))


def stock_linked(k=1.0, **ratio):
    return bt.Market(0.0, bt.Stock(100, 0.3), bt.StockLinked(0.0, 0.005 * k, 5.0, **ratio))


def cir(k=1.0, **ratio):
    return bt.Market(0.0, credit=bt.CIR(0.01 * k, 0.1, 0.01 * k, 0.5 * np.sqrt(k), **ratio))


def bond_in(market, years=YEARS):
    return bt.Bond(years, issuer="a" if isinstance(market.credit, bt.Contagion) else None)


def priced_survival(market, years=YEARS):
    return bt.price(market, bond_in(market, years))["price"]


def rating_survival(ratio):
    generator = GENERATOR * [1, 1, ratio]
    return 1 - expm((generator - np.diag(generator.sum(axis=1))) * YEARS)[0, 2]


def minimum_survival(ratio):
    """E (minimum/spot)^ratio. With no drift in the log, the depth of the minimum is half-normal."""
    deviation = 0.02 * ratio * np.sqrt(YEARS)
    return 2 * np.exp(deviation**2 / 2) * norm.cdf(-deviation)


# The market, the maturity, a boost, and the real-world survival by a route that takes no ratio.
CASES = {
    "hazard-curve": lambda ratio: (
        bt.Market(0.0, credit=bt.HazardCurve(0.002, real_world_ratio=ratio)), YEARS, 80, np.exp(-0.006 * ratio)
    ),
    "contagion": lambda ratio: (contagion(real_world_ratio=ratio), YEARS, 50, priced_survival(contagion(ratio))),
    "far too high": lambda ratio: (contagion(real_world_ratio=ratio), YEARS, 1e6, priced_survival(contagion(ratio))),
    "ratings": lambda ratio: (ratings(real_world_ratio=ratio), YEARS, 200, rating_survival(ratio)),
    "stock-linked": lambda ratio: (
        stock_linked(real_world_ratio=ratio), 0.5, 100, priced_survival(stock_linked(ratio), 0.5)
    ),
    "cir": lambda ratio: (cir(real_world_ratio=ratio), 1.0, 100, priced_survival(cir(ratio), 1.0)),
    "running-minimum": lambda ratio: (
        bt.Market(0.0, bt.Stock(100, 0.02, drift=0.0002), bt.RunningMinimum(real_world_ratio=ratio)),
        YEARS, 300, minimum_survival(ratio),
    ),
    "a user's": lambda ratio: (
        bt.Market(0.0, credit=TwoKinds(real_world_ratio=ratio)),
        YEARS, 300, 0.99 * np.exp(-0.003 * ratio) + 0.01 * np.exp(-0.6 * ratio),
    ),
}  # fmt: skip


def run(market, years=YEARS, **keys):
    keys = {"paths": 4000, "steps": 2, "workers": 1} | keys
    return bt.run(market, bond_in(market, years), strategies={"none": Unhedged()}, **keys)


@pytest.mark.parametrize("ratio", [1.0, 0.5])
@pytest.mark.parametrize("name", sampled(CASES, ["hazard-curve", "contagion"]))
def test_the_interval_covers_the_real_default_rate(name, ratio, monkeypatch):
    market, years, boost, survival = CASES[name](ratio)
    solve, grids = StockLinkedEngine.pricer, {}

    def solve_once(engine, legs):
        """Every seed prices the same bond, which takes far longer than its paths."""
        if legs.loss not in grids:
            grids[legs.loss] = solve(engine, legs)
        return grids[legs.loss]

    monkeypatch.setattr(StockLinkedEngine, "pricer", solve_once)
    seeds, scores, alarms = 30, [], 0
    for seed in range(seeds):
        result = run(market, years, default_boost=float(boost), seed=seed)
        check = result.to_dict()["checks"]["default_rate"]
        # With no interest, a sold bond's error is a constant plus one at default.
        scores.append((result.default_rate - (1 - survival)) / result.summary().loc["none", "se"])
        alarms += not check["passed"]
        assert result.outcomes()["weight"].max() <= 4 + 1e-6
    assert (np.abs(scores) < 1.96).sum() >= binom.ppf(0.001, seeds, 0.95)
    assert abs(np.mean(scores)) < 4 / np.sqrt(seeds)
    assert alarms <= 1
    assert check["expected"] == pytest.approx(1 - survival, abs=2e-5)
    assert result.outcomes()["default_time"].notna().mean() > 10 * (1 - survival)


@pytest.mark.parametrize("name", ["contagion", "ratings", "a user's"])
def test_the_check_sees_the_defaults_that_unbounded_weights_miss(name, monkeypatch):
    monkeypatch.setattr(simulator, "MOST_ADDED_HAZARD", np.inf)
    market, years, boost, _ = CASES[name](1.0)
    checks = [run(market, years, default_boost=float(boost), seed=seed).to_dict()["checks"] for seed in range(10)]
    unseen = [each["default_rate"] for each in checks if each["weights"]["passed"]]
    assert sum(check["passed"] is False for check in unseen) > len(checks) / 2


@pytest.mark.parametrize(
    "market",
    [
        bt.Market(0.03, bt.Stock(100, 0.3, 0.4, 0.02, 0.5), bt.StockLinked(0.0, 0.05, 2.0, real_world_ratio=2.0)),
        bt.Market([(0.5, 0.01), (2, 0.05)], bt.Stock(100, 0.3, drop_at_default=0.5), bt.StockLinked(0.0, 0.05, 2.0)),
        bt.Market(0.03, bt.Stock(100, 0.1, -0.1), bt.RunningMinimum(real_world_ratio=1.5)),
        bt.Market(0.03, credit=bt.HazardCurve(0.01, [(0.5, 0.1)], real_world_ratio=0.3)),
        bt.Market(0.03, credit=bt.HazardCurve(0.01, real_world_ratio=0.0)),
    ],
)
def test_the_check_knows_the_real_world(market):
    checks = run(market, 1.0, default_boost=4.0, paths=40_000).to_dict()["checks"]
    assert checks["default_rate"]["passed"]
    assert checks["weights"]["passed"]


def test_the_check_counts_any_name_of_a_basket():
    basket = bt.FirstToDefault(YEARS, k=2)
    result = bt.run(contagion(), basket, strategies={"none": Unhedged()}, steps=1, default_boost=50.0)
    check = result.to_dict()["checks"]["default_rate"]
    assert check["passed"]
    assert check["expected"] == pytest.approx(-np.expm1(-0.004 * YEARS))
