"""Every contract under every model: a fair price and a hedge that converges, or a refusal that says why."""

from functools import cache

import numpy as np
import pytest

import backtest as bt
from tests.markets.hedging import hedge_all
from tests.markets.zoo import MARKETS, ONE_OF_EACH_KIND, built, contracts, issuer_of, score, valuation
from tests.sweeps import sampled

FIRMS = {"merton", "barrier", "black-cox", "hybrid", "reported", "delayed"}
SEVERAL_NAMES = {"contagion", "clayton", "gaussian", "copula, curves"}
ONLY_JUMPS = {"flat", "piecewise", "function", "set dates", "drop", "ratings", "change-point"} | SEVERAL_NAMES
NO_LAW_OF_SPREAD = {"running-minimum", "stock-linked", "clayton", "gaussian", "density"}
NO_LAW_OF_SPREAD |= {"beta barrier", "copula, curves", "density, curve"}
PAYS_ON_STOCK = {"call", "safe put", "put, treasury", "call, market", "book", "curved", "digital", "knock-out"}
WITH_RIGHTS = {"american put", "american call", "convertible"}
PAYS_ON_STOCK |= {"close-out"} | WITH_RIGHTS
NOT_LOGNORMAL = {"heston", "jumps", "bates"}

LIMIT = 4.5
"""Standard errors. Among a thousand fair comparisons, one exceeds it less than once in a hundred seeds."""


def refusal(model, contract):
    if contract in WITH_RIGHTS:
        has_grid = model in ("flat", "piecewise", "function", "set dates", "drop", "stock-linked")
        where = "for a Black–Scholes stock" if model in ("heston", "bates") else "on a grid"
        return None if has_grid else f"early exercise is solved {where}"
    if contract == "rating trigger" and not model.endswith("ratings"):
        return "has no ratings"
    if model in NOT_LOGNORMAL and contract in ("knock-out", "stock recovery"):
        return "needs a Black–Scholes stock"
    if model in NOT_LOGNORMAL and contract in ("close-out", "value recovery"):
        return "needs a Black–Scholes stock" if contract == "close-out" else None
    if contract == "knock-out" and model in FIRMS | {"stock-linked"}:
        return "a knock-out has a price only"
    is_steady = built(model).rates.curve.is_flat and not built(model).rates.is_random
    if contract == "knock-out" and (built(model).credit.drop or not is_steady):
        return "a stock with a constant drift"
    if contract in ("close-out", "value recovery"):
        if model == "hull-white, loaded":
            return "a grid in one factor"
        if model in ("cir", "shifted cir", "hull-white"):
            return "a grid in one factor" if contract == "close-out" else None
        has_grid = model in ("flat", "piecewise", "function", "set dates", "drop", "stock-linked")
        return None if has_grid else "is solved on a grid"
    if contract in ("debt", "equity") and model not in FIRMS:
        return "this market has no firm"
    if contract == "second-to-default" and model not in SEVERAL_NAMES:
        return "the basket has 1 names"
    if contract == "cds, seller" and model not in SEVERAL_NAMES:
        return "It has one issuer"
    if contract in ("cds option", "bond option") and model in FIRMS | NO_LAW_OF_SPREAD:
        return "the law of the issuer's spread"
    if contract in ("cds option", "bond option") and model == "hull-white, loaded":
        return "both the short rate and the intensity"
    if model in FIRMS and contract.endswith(", market"):
        return "Default is announced by the assets"
    if model in FIRMS and contract == "stock recovery":
        return "depends on time alone"
    if model == "delayed" and contract in PAYS_ON_STOCK - {"safe put"}:
        return "the assets are hidden until the debt is due"
    if model in ("reported", "delayed") and contract in ("safe put", "put, treasury"):
        return "assets that the market cannot see"
    if model.startswith("hull-white") and contract == "stock recovery":
        return "under random rates it cannot depend on the stock"
    if model == "hull-white, loaded" and contract in PAYS_ON_STOCK | {"floating note"}:
        return "under an intensity_loading"
    return None


def expected_order(model, contract):
    """Of the root mean square error in the length of a step."""
    cut_off_at_maturity = model in FIRMS - {"delayed"} and contract not in ("call", "safe put", "equity")
    if contract == "digital" or cut_off_at_maturity:
        return 0.25
    return 1.0 if model in ONLY_JUMPS and contract not in PAYS_ON_STOCK | {"stock recovery"} else 0.5


@cache
def claims_under(name):
    model = built(name)
    terms = contracts(issuer_of(model))
    return {key: valuation(contract, model) for key, contract in terms.items() if not refusal(name, key)}


@cache
def paid_under(name):
    return hedge_all(built(name), claims_under(name), paths=8000, steps=2)


@cache
def hedged_under(name):
    return hedge_all(built(name), claims_under(name), paths=800, steps=48, every=(4, 1))


def measured_order(errors):
    """With its standard error, by the delta method on the paired paths."""
    coarse, fine = errors**2
    spread = (coarse / coarse.mean() - fine / fine.mean()).std() / np.sqrt(coarse.size)
    return np.log(coarse.mean() / fine.mean()) / np.log(16), spread / np.log(16)


@pytest.mark.parametrize("contract", contracts())
@pytest.mark.parametrize("model", sampled(MARKETS, ONE_OF_EACH_KIND))
def test_pair(model, contract):
    if reason := refusal(model, contract):
        with pytest.raises(bt.InputError, match=reason):
            valuation(contracts(issuer_of(built(model)))[contract], built(model))
        return
    paid, size = paid_under(model)[contract], claims_under(model)[contract].size
    if contract in WITH_RIGHTS:  # Rights are used on dates, so two are too few to be fair.
        paid = hedged_under(model)[contract]
    assert score(paid.payoff, paid.price) < LIMIT
    assert score(paid.halfway, paid.price) < LIMIT
    if model == "reported":
        return
    hedged = hedged_under(model)[contract]
    if abs(hedged.errors).max() < 1e-9 * size:  # A static hedge exists.
        return
    # The hedge takes out most of the noise, so this is the sharper test of the price.
    assert score(hedged.errors[1], 0.0, built(model).credit.accuracy * size) < LIMIT
    if built(model).stock.jumps and contract in PAYS_ON_STOCK:  # No hedge takes those away.
        return
    order, error = measured_order(hedged.errors)
    assert order > expected_order(model, contract) - LIMIT * error
    assert abs(hedged.errors[1]).mean() < 0.75 * abs(hedged.errors[0]).mean()
