"""The hedges that the benchmarks time."""

import backtest as bt
from strategies import Delta, Replicate

PATHS, STEPS = 100_000, 252
STOCK, CALL = bt.Stock(spot=100, volatility=0.3), bt.Call(strike=100, maturity=1)

PLAIN = bt.Scenario(bt.Market(0.05, STOCK), CALL, strategies={"delta": Delta(["stock"])})

MODELS = {
    "hazard-curve": bt.HazardCurve(0.1),
    "running-minimum": bt.RunningMinimum(),
    "stock-linked": bt.StockLinked(base=0.01, scale=0.04, power=2),
    "cir": bt.CIR(initial=0.05, speed=0.5, level=0.05, volatility=0.2),
    "merton": bt.Merton(face=80, maturity=1),
    "barrier": bt.Barrier(face=80, maturity=1, barrier_rate=0.1),
    "hybrid": bt.Barrier(face=80, maturity=1, barrier_rate=0.1, surprise_hazard=0.05),
    "ratings": bt.Ratings(["A", "B", "D"], "A", generator=[[-0.12, 0.11, 0.01], [0.08, -0.2, 0.12]]),
    "density": bt.Density(hazard=0.05, news_rate=0.15),
    "density-curve": bt.Density(hazard=[(0.5, 0.03), (5, 0.07)], news_rate=0.15),
    "beta-barrier": bt.RunningMinimum(barrier_beta=(4, 8)),
    "change-point": bt.ChangePoint(hazard=0.1, signal=2),
    "real-world-curve": bt.HazardCurve(0.1, real_world_ratio=[(0.5, 0.2), (1, 0.7)]),
}


HESTON = bt.Scenario(
    bt.Market(0.05, bt.Stock(100, 0.3, heston=bt.Heston(2, 0.09, 0.5, -0.7)), MODELS["hazard-curve"]),
    CALL,
    instruments={"option": bt.Call(100, 2, defaultable=False), "bond": bt.Bond(maturity=1)},
    strategies={"full": Replicate(["stock", "option", "bond"])},
)


def vulnerable_call(model: str) -> bt.Scenario:
    return bt.Scenario(
        bt.Market(0.05, STOCK, MODELS[model]),
        CALL,
        instruments={"bond": bt.Bond(maturity=1)},
        strategies={"full": Replicate(["stock", "bond"])},
    )
