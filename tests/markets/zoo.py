"""One of every model and of every contract, and a plain walk along a model's paths."""

import datetime
from dataclasses import replace
from functools import cache

import numpy as np

import backtest as bt
from backtest.accounting.feed import Feed, Instruments
from backtest.contracts.contract import Context
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import StockValuation
from backtest.engines.valuations import valuation_of
from backtest.markets.draws import Draws
from backtest.markets.model import Model

ZERO_CURVE = [(0.4, 0.01), (1.0, 0.04), (3.0, 0.05)]
TWO_NAMES = {"a": {"hazard": 0.3}, "b": {"hazard": 0.4}}
CONTAGION = {"a": {"hazard": 0.2, "after": {"b": 0.9}}, "b": {"hazard": 0.5, "after": {"a": 0.7}}}
GENERATOR = [[-0.9, 0.8, 0.1], [0.5, -1.2, 0.7]]


def market(credit, rate=0.05, volatility=0.3, **stock):
    return bt.Market(rate, bt.Stock(100.0, volatility, **stock), credit)


def with_random_rate(plain, **keys):
    return replace(plain, short_rate=bt.HullWhite(0.2, 0.03, **keys))


def seasonal(time):
    return 0.3 + 0.2 * np.sin(2 * np.pi * time)


HESTON, JUMPS = bt.Heston(1.5, 0.09, 0.4, -0.6), bt.Jumps(0.8, -0.1, 0.15)
MARKETS = {
    "flat": market(bt.HazardCurve(0.3), rate=0.0),
    "piecewise": market(bt.HazardCurve([(0.3, 0.1), (0.7, 0.6), (2, 0.2)]), ZERO_CURVE, dividend_yield=0.03),
    "function": market(bt.HazardCurve(seasonal), rate=-0.02),
    "set dates": market(bt.HazardCurve(default_dates=[(0.4, 0.1), (0.75, 0.15), (1.0, 0.1)])),
    "drop": market(bt.HazardCurve(0.3), drop_at_default=0.4, dividend_yield=0.02),
    "running-minimum": market(bt.RunningMinimum(), dividend_yield=0.02),
    "stock-linked": market(bt.StockLinked(0.1, 0.2, 2.0), ZERO_CURVE, drop_at_default=0.3, dividend_yield=0.02),
    "cir": market(bt.CIR(0.3, 0.8, 0.25, 0.5)),
    "shifted cir": market(bt.CIR(0.1, 0.5, 0.1, 0.4, {"hazard": [(0.5, 0.2), (5, 0.4)]}), ZERO_CURVE),
    "merton": market(bt.Merton(85.0, 1.0, 0.7)),
    "barrier": market(bt.Barrier(80.0, 1.0, 0.08)),
    "black-cox": market(bt.Barrier(90.0, 1.0, 0.02, 70.0), rate=0.0),
    "hybrid": market(bt.Barrier(75.0, 1.0, 0.08, surprise_hazard=0.2, surprise_recovery=30.0)),
    "reported": market(bt.Barrier(90.0, 1.0, 0.05, 80.0, 0.1, 20.0, observe_every=0.3)),
    "delayed": market(bt.Barrier(80.0, 3.0, 0.02, observe_delay=0.25)),
    "contagion": market(bt.Contagion(CONTAGION), ZERO_CURVE),
    "ratings": market(bt.Ratings(("A", "B", "D"), "A", GENERATOR), rate=-0.01),
    "clayton": market(bt.Copula("clayton", TWO_NAMES, theta=2.0)),
    "gaussian": market(bt.Copula("gaussian", TWO_NAMES, correlation=0.4), ZERO_CURVE),
    "density": market(bt.Density(0.3, 0.3)),
    "hull-white": with_random_rate(
        market(bt.HazardCurve(0.3), ZERO_CURVE, drop_at_default=0.4), stock_correlation=-0.5
    ),
    "hull-white, ratings": with_random_rate(market(bt.Ratings(("A", "B", "D"), "A", GENERATOR))),
    "hull-white, loaded": with_random_rate(market(bt.CIR(0.3, 0.8, 0.25, 0.5)), intensity_loading=-0.4),
    "density, curve": market(bt.Density([(0.4, 0.1), (2, 0.5)], 0.3)),
    "copula, curves": market(bt.Copula("clayton", TWO_NAMES | {"a": {"hazard": [(0.4, 0.1), (2, 0.5)]}}, theta=1.0)),
    "heston": market(bt.HazardCurve(0.3), ZERO_CURVE, drop_at_default=0.4, dividend_yield=0.02, heston=HESTON),
    "jumps": market(bt.CIR(0.3, 0.8, 0.25, 0.5), jumps=JUMPS),
    "bates": market(bt.HazardCurve(0.05), heston=HESTON, jumps=JUMPS),
    "change-point": market(bt.ChangePoint(0.3, 2.0)),
    "beta barrier": market(bt.RunningMinimum(barrier_beta=(3.0, 2.0)), dividend_yield=0.02),
}


def contracts(issuer=None):
    """They all last a year."""
    of = {"issuer": issuer}
    bond, swap = bt.Bond(1.0, 100.0, **of), bt.CDS(1.0, 0.1, 0.4, **of)
    return {
        "call": bt.Call(100.0, 1.0, **of),
        "safe put": bt.Put(95.0, 1.0, defaultable=False),
        "put, treasury": bt.Put(105.0, 1.0, recovery=0.4, **of),
        "call, market": bt.Call(90.0, 1.0, recovery=0.6, recovery_of="market", **of),
        "bond": bond,
        **{
            f"bond, {kind}": bond.but(coupon=0.08, frequency=2, recovery=0.4, recovery_of=kind)
            for kind in ("par", "treasury", "market", "maturity")
        },
        "cds": swap.but(spread="par"),
        "cds, continuous": swap.but(frequency=0),
        "cds, instalments": swap.but(settle="maturity", accrued=False),
        "cds, stylised": swap.but(settle="maturity", frequency=0),
        "standard cds": bt.StandardCDS(datetime.date(2025, 6, 20), 0.05, 0.4, date=datetime.date(2024, 6, 20), **of),
        "book": bt.Book([(2.0, bt.Put(100.0, 1.0, **of)), (-0.3, bond.but(maturity=0.5)), (20.0, swap)]),
        "curved": bt.Claim(1.0, lambda stock: 10 * np.sqrt(stock), notional=100.0, **of),
        "digital": bt.Claim(1.0, lambda stock: 1.0 * (stock > 105), **of),
        "streams": bt.Claim(
            1.0, 1.0, lambda time: np.where(time < 0.75, 0.7, 0.2), [(0.5, 0.3)], lambda time: 0.2 * time, **of
        ),
        "stock recovery": bt.Claim(1.0, 50.0, lambda time, stock: (1 - time / 2) * stock / 2, notional=50.0, **of),
        "cds option": bt.CDSOption("payer", 1.0, swap.but(maturity=2.5, spread=0.15), knock_out=False),
        "bond option": bt.BondOption("put", 1.0, 75.0, bond.but(maturity=2.5, coupon=0.08, recovery=0.4)),
        "close-out": bt.Book(
            [(1.0, bt.Call(100.0, 1.0, **of)), (-0.05, bond)], close_out={"recovery": 0.4, "threshold": 20.0}
        ),
        "value recovery": bt.Claim(1.0, 1.0, lambda value, intensity: value**2 / (2 + intensity), **of),
        "safe bond": bt.Bond(1.0, 100.0, 0.05, 2, defaultable=False),
        "floating note": bt.FloatingRateNote(1.0, 100.0, 0.05, 2, 0.4, **of),
        "rate swap": bt.RateSwap(1.0, 0.03, 2),
        "knock-out": bt.KnockOut("call", 100.0, 85.0, 1.0, **of),
        "american put": bt.Put(110.0, 1.0, defaultable=False, exercise="american"),
        "american call": bt.Call(95.0, 1.0, recovery=0.4, exercise="american", **of),
        "convertible": bt.Convertible(
            1.0, 100.0, 0.06, 2, 0.4, ratio=0.9, calls=[{"start": 0.25, "price": 102, "trigger": 130}], **of
        ),
        "rating trigger": bt.RatingTrigger(1.0, "A"),
        "debt": bt.Debt(),
        "equity": bt.Equity(),
        "first-to-default": bt.FirstToDefault(1.0, 0.2),
        "second-to-default": bt.FirstToDefault(1.0, 0.05, k=2),
        "cds, seller": bt.CDS(1.0, 0.1, 0.4, issuer="a", seller="b"),
    }


ONE_OF_EACH_KIND = ["piecewise", "drop", "running-minimum", "stock-linked", "cir", "merton", "barrier", "reported"]
ONE_OF_EACH_KIND += ["contagion", "ratings", "density", "change-point", "hull-white", "bates"]
"""The markets on which `make test` runs the longer sweeps. `make validate` runs them on the rest."""


@cache
def built(name):
    return Model.of(MARKETS[name])


def issuer_of(model):
    return model.credit.names[0] if len(model.credit.names) > 1 else None


@cache
def pricing(model):
    return Pricing(model)


def valuation(contract, model):
    def price_of(written):
        return opening_price(valuation_of(written, pricing(model)))

    return valuation_of(
        contract.written(Context(None, model.rates.curve, price_of, model.credit.firm_debt)), pricing(model)
    )


def opening_price(priced):
    return float(priced.priced(priced.pricing.model.opening(1)).value[0])


def price(market, contract):
    return opening_price(valuation(contract, Model.of(market)))


def instruments(model, valuations):
    stock = {"stock": StockValuation(pricing(model))} if model.stock and model.credit.stock_is_traded else {}
    return Instruments(model, stock | valuations, None)


def stops(model, grid, *others):
    """The grid, with the model's own dates and any others that are not on it."""
    extra = np.concatenate([model.credit.dates, *others, []])
    extra = extra[(extra < grid[-1]) & (abs(extra[:, None] - grid).min(axis=1) > 1e-9)]
    return np.union1d(grid, extra[np.unique(extra.round(10), return_index=True)[1]])


def walk(model, grid, paths, seed=0, boost=1.0):
    """Yields the simulator on each date, with the events that came since the last."""
    dates = stops(model, np.asarray(grid, dtype=float))
    simulator = model.stepper(Draws(paths, seed, 0, dates, boost))
    for date in dates[1:].tolist():
        yield simulator, simulator.advance(date)


def snapshots(listed, grid, paths, seed=0):
    """Yields each snapshot, with every instrument's discounted price plus all that it has paid: (instruments, n)."""
    payments = [each.payment_times for each in listed.valuations.values()]
    feed = Feed(listed, paths, np.random.default_rng(seed))

    def with_gains(snapshot):
        return snapshot, np.array(snapshot.prices) * snapshot.discount + feed.cashier.paid[:, snapshot.chosen]

    yield with_gains(feed.on_date(listed.model.opening(paths)))
    for simulator, events in walk(listed.model, stops(listed.model, grid, *payments), paths, seed):
        for event in events:
            yield with_gains(feed.on_event(event))
        yield with_gains(feed.on_date(simulator.state))


def score(samples, expected, floor=1e-12):
    """How many standard errors the mean is from what is expected."""
    return abs(samples.mean() - expected) / (samples.std() / np.sqrt(samples.size) + floor)
