"""docs/pairs.md: which contract works in which market.

The simulated columns are what tests/markets/test_every_pair.py proves, pair by pair. The replay's column is tried here.
"""

from dataclasses import replace

import pandas as pd

import backtest as bt
from backtest.markets.model import Model
from strategies import Unhedged
from tests.markets import zoo
from tests.markets.test_every_pair import refusal

MARKETS = {
    "hazard-curve": ["flat", "piecewise", "function", "set dates", "drop"],
    "stock-linked": ["stock-linked"],
    "running-minimum": ["running-minimum", "beta barrier"],
    "cir": ["cir", "shifted cir"],
    "merton, barrier": ["merton", "barrier", "black-cox", "hybrid"],
    "hidden assets": ["reported", "delayed"],
    "ratings": ["ratings"],
    "contagion": ["contagion"],
    "copula": ["clayton", "gaussian", "copula, curves"],
    "density": ["density", "density, curve"],
    "change-point": ["change-point"],
    "random rates": ["hull-white", "hull-white, ratings"],
    "rates with a loading": ["hull-white, loaded"],
    "heston, jumps": ["heston", "jumps", "bates"],
}
CONTRACTS = {
    "`bond`": ["bond", "bond, par", "bond, treasury", "bond, maturity", "safe bond"],
    "`cds`, `standard-cds`": ["cds", "cds, continuous", "cds, instalments", "cds, stylised", "standard cds"],
    "`rate-swap`": ["rate swap"],
    "`floating-rate-note`": ["floating note"],
    "`call`, `put`, a `book` with them": ["call", "safe put", "put, treasury", "book"],
    "A recovery of `market` value": ["bond, market", "call, market"],
    "`knock-out`": ["knock-out"],
    "American, `convertible`": ["american put", "american call", "convertible"],
    "`cds-option`, `bond-option`": ["cds option", "bond option"],
    "`close_out` of options": ["close-out"],
    "`first-to-default`": ["first-to-default"],
    "The k-th default, a `seller`": ["second-to-default", "cds, seller"],
    "`rating-trigger`": ["rating trigger"],
    "`debt`, `equity`": ["debt", "equity"],
    "`Claim` of time": ["streams"],
    "`Claim` of the stock": ["curved", "digital"],
    "`Claim` that recovers `stock`": ["stock recovery"],
    "`Claim` that recovers its `value`": ["value recovery"],
}
# Each reason, with the words by which the product's refusals give it.
REASONS = {
    "It needs a model with ratings.": ["has no ratings"],
    "It needs a firm: `merton` or `barrier`.": ["this market has no firm"],
    "It needs several names.": ["the basket has 1 names", "It has one issuer"],
    "A [knock-out](models.md#knock-out-options) needs a simulation with a flat rate, a stock that does not drop, and "
    "a default that is independent of the stock or follows `running-minimum`.": [
        "a stock with a constant drift",
        "a knock-out has a price only",
    ],
    "An [option on credit](credit-options.md#markets) needs the law of the spread at its expiry, in one factor.": [
        "the law of the issuer's spread",
        "both the short rate and the intensity",
        "records no volatility",
    ],
    "[Early exercise](early-exercise.md) needs a Black–Scholes stock, known rates, and a hazard that is known or "
    "linked to the stock.": ["early exercise is solved"],
    "It is solved on a [grid in one factor](counterparty.md#models-and-accuracy), which may be the stock, the "
    "intensity of `cir` or the rate. A close-out of fixed amounts works wherever the last row does.": [
        "is solved on a grid",
        "a grid in one factor",
    ],
    "A [firm's](structural.md#limits) recovery can depend on time alone.": [
        "Default is announced by the assets",
        "depends on time alone",
    ],
    "An option on [hidden assets](structural.md#limits) must be defaultable, have no recovery and mature with the "
    "debt.": ["assets that the market cannot see", "the assets are hidden"],
    "Under [random rates](rates.md#what-it-goes-with) a recovery cannot depend on the stock.": ["under random rates"],
    "It has no closed form under an `intensity_loading`.": ["under an intensity_loading"],
    "It needs a Black–Scholes stock.": ["needs a Black–Scholes stock"],
}
INTRODUCTION = """# Which contract works in which market

✓ works. A number is the reason why the pair is refused, so a cell with both works where that reason does not apply.
`make pages` writes this page from the tests, which price and hedge {contracts} contracts in {markets} markets,
and from a short replay of each contract on a hazard curve.

Most columns are credit models; *hidden assets* is a `barrier` with `observe_every` or `observe_delay`. Random rates,
and the stock's `heston` and `jumps`, go beside a credit model that is independent of the stock, whose column then
applies too."""


def page() -> str:
    columns = [*MARKETS, "replay"]
    rows = [["Contract", *columns], ["---", *[":-:"] * len(columns)]]
    for label, names in CONTRACTS.items():
        cells = [_refusals(group, names) for group in MARKETS.values()]
        rows.append([label, *map(_cell, cells), _cell([_replay_refusal(name) for name in names])])
    counts = {"contracts": sum(map(len, CONTRACTS.values())), "markets": sum(map(len, MARKETS.values()))}
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    notes = "\n".join(f"{number}. {reason}" for number, reason in enumerate(REASONS, 1))
    return f"{INTRODUCTION.format(**counts)}\n\n{table}\n\n{notes}\n"


def _refusals(markets: list[str], names: list[str]) -> list[str | None]:
    """The tests' market may have a curve or a drop that the model need not, so it is tried without them too."""
    found = [refusal(market, name) for market in markets for name in names]
    if None in found:
        return found
    market = zoo.MARKETS[markets[0]]
    model = Model.of(replace(market, rate=0.05, stock=replace(market.stock, drop_at_default=0.0)))
    try:
        zoo.valuation(zoo.contracts(zoo.issuer_of(model))[names[0]], model)
    except bt.InputError:
        return found
    return [*found, None]


def _cell(refusals: list[str | None]) -> str:
    numbers = sorted({_number(each) for each in refusals if each})
    return " ".join([*(["✓"] if None in refusals else []), *map(str, numbers)])


def _number(message: str) -> int:
    for number, phrases in enumerate(REASONS.values(), 1):
        if any(phrase in message for phrase in phrases):
            return number
    raise LookupError(f"Add this refusal to REASONS: {message}")


def _replay_refusal(name: str) -> str | None:
    closes = pd.Series([100.0, 101.0], pd.bdate_range("2024-06-20", periods=2))
    history = bt.History("2024-06-20", end="2024-06-21", stock={"file": closes})
    market = bt.Market(0.05, bt.Stock(volatility=0.3), bt.HazardCurve(0.1))
    try:
        bt.run(market, zoo.contracts()[name], strategies={"none": Unhedged()}, history=history)
    except bt.InputError as error:
        return str(error)
    return None
