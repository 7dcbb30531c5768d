"""What a desk reads off a convertible: its parity, bond floor and premium, and what its quote implies.

An American option has only the last.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from backtest.engines.exercise import RightsValuation, Surfaces
from backtest.engines.grids.exercise_setting import Setting
from backtest.engines.valuation import Valuation
from backtest.history.listed import ListedAmerican
from backtest.history.marking import RecoversItsQuote, WrittenDown
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.credit.stock_linked import StockLinkedProcess
from backtest.markets.model import Model
from backtest.numerics.curves import RateCurve
from backtest.pricing.state import State

FIGURES = ("parity", "bond_floor", "premium", "implied_volatility", "implied_hazard")
_VOLATILITIES = (0.01, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.0)
_HAZARDS = (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)


def convertible_figures(
    name: str, valuation: Valuation, state: State, quote: float | None, notes: list[str]
) -> dict[str, float | None]:
    """Nothing for any other contract. Without a `quote`, it takes the recorded one if there is one."""
    while isinstance(valuation, WrittenDown | RecoversItsQuote):
        valuation = valuation.members[0]
    if not isinstance(valuation, RightsValuation):
        return {}
    rights, surfaces, figures = valuation.rights, valuation.surfaces(0.0), dict[str, float | None]()
    setting = surfaces.setting
    if quote is None and isinstance(valuation, ListedAmerican):
        return {"implied_volatility": setting.volatility}
    if quote is None and valuation.is_quoted:
        quote = float(valuation.price(state, np.zeros(1))[0])
    if rights.shares and not rights.is_option:
        parity, price = rights.shares * setting.spot, surfaces.price if quote is None else quote
        figures["parity"], figures["bond_floor"] = parity, Surfaces(replace(rights, shares=0.0), setting).price
        figures["premium"] = float((price - rights.accrued(0.0)) / parity - 1)
    if quote is None:
        return figures
    searches = {"volatility": (_at_volatility, _VOLATILITIES)} if rights.shares else {}
    searches |= {} if rights.is_safe or rights.is_option else {"hazard": (_at_hazard, _HAZARDS)}  # type: ignore[dict-item]
    for what, (model_at, levels) in searches.items():
        price_at = partial(_price_at, surfaces, model_at)
        figures[f"implied_{what}"], doubt = _lowest_giving(quote, price_at, levels)
        if doubt:
            notes.append(f"{name}: {doubt.format(what=what, quote=quote)}")
    return figures


def _price_at(surfaces: Surfaces, model_at: Callable[[Setting, float], Model], level: float) -> float:
    return Surfaces(surfaces.rights, replace(surfaces.setting, model=model_at(surfaces.setting, level))).price


def _at_volatility(setting: Setting, volatility: float) -> Model:
    return setting.model.shifted(volatility - setting.volatility, 0.0, None)


def _at_hazard(setting: Setting, hazard: float) -> Model:
    """Flat; or, where it is linked to the stock, of the same shape and at this level today."""
    model = setting.model
    if not isinstance(model.credit, StockLinkedProcess) or not model.credit.events:
        return Model(model.market, model.rates, model.stock, partial(KnownHazard, curve=RateCurve.flat(hazard)))
    scaled, credit = copy.copy(model), copy.copy(model.credit)
    credit.level, scaled.credit = RateCurve.flat(hazard / credit.hazard_rate(np.full(1, setting.spot))[0]), credit
    return scaled


def _lowest_giving(
    quote: float, price_at: Callable[[float], float], levels: Sequence[float]
) -> tuple[float | None, str | None]:
    """With any doubt about it. A convertible's price need not move one way with either."""
    from scipy.optimize import brentq, minimize_scalar

    found_at = {level: price_at(level) for level in levels}
    for low, level, high in zip(levels, levels[1:], levels[2:], strict=False):
        side = np.sign(found_at[level] - quote)
        if side * found_at[level] < min(side * found_at[low], side * found_at[high]):  # It may turn beyond the quote.
            turn = minimize_scalar(lambda x, side=side: side * price_at(x), bounds=(low, high), options={"xatol": 1e-4})
            found_at[float(turn.x)] = side * turn.fun
    levels, prices = sorted(found_at), [found_at[level] for level in sorted(found_at)]
    sides = zip(pairwise(levels), pairwise(prices), strict=True)
    brackets = [ends for ends, (first, last) in sides if first != last and (first - quote) * (last - quote) <= 0]
    if not brackets:
        return None, (
            f"no {{what}} from {levels[0]:.0%} to {levels[-1]:.0%} gives the quote of {{quote:.6g}}: the prices found "
            f"run from {min(prices):.6g} to {max(prices):.6g}."
        )
    found = float(brentq(lambda level: price_at(level) - quote, *brackets[0], xtol=1e-8))
    is_alone = brackets[-1][0] <= found + 1e-6
    return found, None if is_alone else "more than one {what} gives the quote of {quote:.6g}. The lowest is shown."
