"""The hedges that the benchmarks time."""

from dataclasses import replace

import backtest as bt
from backtest.contracts.contract import Contract
from strategies import Delta, MinVariance, Replicate

PATHS, STEPS = 100_000, 252
HAZARD, COST = 0.1, 0.002
STOCK, CALL = bt.Stock(spot=100, volatility=0.3), bt.Call(strike=100, maturity=1)

PLAIN = bt.Scenario(bt.Market(0.05, STOCK), CALL, strategies={"delta": Delta(["stock"])})

MODELS = {
    "hazard-curve": bt.HazardCurve(HAZARD),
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


CONVERTIBLE = bt.Scenario(
    bt.Market(0.05, bt.Stock(100, 0.2, drop_at_default=1.0), bt.HazardCurve(0.02)),
    bt.Convertible(5, 100, 0.08, 2, ratio=1, calls=[{"start": 2, "price": 110}], puts=[{"time": 3, "price": 105}]),
    instruments={"bond": bt.Bond(maturity=5)},
    strategies={"full": Replicate(["stock", "bond"])},
)
CONVERTIBLE_PRICE = 122.7316
"""As Ayache, Forsyth and Vetzal give it."""


def vulnerable_call(model: str) -> bt.Scenario:
    return bt.Scenario(
        bt.Market(0.05, STOCK, MODELS[model]),
        CALL,
        instruments={"bond": bt.Bond(maturity=1)},
        strategies={"full": Replicate(["stock", "bond"])},
    )


WITH_COSTS = vulnerable_call("hazard-curve").with_values({"costs.stock": COST, "costs.bond": COST})

RATES = bt.HullWhite(speed=0.1, volatility=0.01)
_LOADED = bt.Market(0.05, None, MODELS["cir"], short_rate=replace(RATES, intensity_loading=-0.3))
_SAFE = bt.Bond(2, defaultable=False)
_SWAPS = {"short": bt.CDS(1, "par", 0.4), "long": bt.CDS(5, "par", 0.4)}
_NAMES = {"a": {"hazard": [(0.5, 0.03), (5, 0.07)]}, "b": {"hazard": 0.1}}

HUNDRED_BONDS = bt.Scenario(
    bt.Market(0.05, None, MODELS["cir"]),
    bt.Book([((-1) ** k, bt.Bond(1 + k / 25, coupon=0.05, frequency=2, recovery=0.4)) for k in range(100)]),
    instruments={"short": bt.CDS(5, "par", 0.4), "long": bt.CDS(10, "par", 0.4)},
    strategies={"least": MinVariance(["short", "long"])},
)


def replicated(market: bt.Market, claim: Contract, stock: bool = False, **instruments: Contract) -> bt.Scenario:
    using = ["stock", *instruments] if stock else list(instruments)
    return bt.Scenario(market, claim, instruments=instruments, strategies={"full": Replicate(using)})


HEDGES = {
    "heston": bt.Scenario(
        bt.Market(0.05, bt.Stock(100, 0.3, heston=bt.Heston(2, 0.09, 0.5, -0.7)), MODELS["hazard-curve"]),
        CALL,
        instruments={"option": bt.Call(100, 2, defaultable=False), "bond": bt.Bond(maturity=1)},
        strategies={"full": Replicate(["stock", "option", "bond"])},
    ),
    "hull-white": replicated(
        bt.Market(0.05, STOCK, MODELS["hazard-curve"], short_rate=replace(RATES, stock_correlation=0.3)),
        CALL,
        stock=True,
        bond=bt.Bond(1),
        safe=_SAFE,
    ),
    "hull-white-loaded": replicated(_LOADED, bt.Bond(1), safe=_SAFE, short=bt.Bond(2), long=bt.Bond(5)),
    "hull-white-loaded-swaps": replicated(_LOADED, bt.Bond(1, recovery=0.4), safe=_SAFE, **_SWAPS),
    "cir-swaps": replicated(replace(_LOADED, short_rate=None), bt.Bond(1, recovery=0.4), **_SWAPS),
    "copula-curves": replicated(
        bt.Market(0.05, STOCK, bt.Copula("clayton", _NAMES, theta=2.0)),
        CALL.but(issuer="a"),
        stock=True,
        **{name: bt.Bond(1, issuer=name) for name in _NAMES},
    ),
    "close-out": replicated(
        bt.Market(0.05, STOCK, MODELS["hazard-curve"]),
        bt.Book([(1, CALL), (-1, bt.Put(100, 1))], close_out={"recovery": 0.4}),
        stock=True,
        bond=bt.Bond(1),
    ),
    "knock-out": replicated(
        bt.Market(0.05, STOCK, MODELS["hazard-curve"]), bt.KnockOut("call", 100, 80, 1), stock=True, bond=bt.Bond(1)
    ),
    "cds-option": replicated(
        bt.Market(0.05, None, MODELS["cir"]), bt.CDSOption("payer", 1, bt.CDS(5, 0.03, 0.4)), **_SWAPS
    ),
}
