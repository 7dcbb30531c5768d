"""The mean of a discounted gain over the paths, and what outcomes too rare to be drawn leave out of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from backtest.contracts.legs import Payment, Vanilla
from backtest.markets.equity.process import StockProcess
from backtest.numerics.means import SUMS, mean_and_se
from backtest.pricing.defaults import Defaults
from backtest.pricing.state import State
from backtest.simulation.plan import Plan

_MOST_MISSED = 7.0
"""An outcome that is expected on this many paths is drawn on none in one run of 1,000."""
_FEWEST_BEYOND = 50
_normal = np.vectorize(NormalDist().cdf, otypes=[float])  # SciPy's takes longer to import than a small run takes.


@dataclass(frozen=True)
class Gain:
    mean: float
    se: float
    few_paths_decide: bool
    """The normal law says nothing about such a mean."""

    @classmethod
    def of(cls, terms: Sequence[list[float]]) -> Self:
        """From each block's `mean_terms`."""
        sums = np.sum(terms, axis=0)[:SUMS]
        mean, se = mean_and_se(sums)
        return cls(mean, se or 0.0, bool(np.max(terms, axis=0)[SUMS] >= 0.25 * (se or 0.0) * sums[0]))


def unseen_value(plan: Plan, name: str, gain: Gain, paths: float, is_priced: bool) -> float:
    """How much of a fair instrument's price can be for outcomes that `paths` paths do not show, or that
    rights used only on dates do not bring.

    It is zero for one that is riskless, or whose risks the paths show well.
    """
    valuation, model = plan.instruments.valuations[name], plan.model
    options = [payment for part in valuation.parts for payment in part.legs.payments if payment.payoff]
    unseen = sum(_remote_value(model.stock, option, paths) for option in options) if model.stock else 0.0
    unseen += valuation.exercise_bias(plan.calendar.dates)
    floor = plan.accuracy * valuation.size
    # A variance taken from sums is only good to half the digits of the mean.
    is_constant = gain.se <= floor + 1e-7 * abs(gain.mean)
    if (is_constant or gain.few_paths_decide) and _is_risky(plan, name, floor):
        unseen += _MOST_MISSED / paths * valuation.size
        if not is_priced:  # What is rare in the real world need not be cheap.
            unseen += abs(float(plan.opening.price(name)[0]))
    return float(unseen)


def _is_risky(plan: Plan, name: str, floor: float) -> bool:
    _, slopes, jumps = plan.opening.risk(name)
    return any(slope.any() for slope in slopes.values()) or any(abs(jump[0]) > floor for jump in jumps.values())


def _remote_value(stock: StockProcess, option: Payment, paths: float) -> float:
    """The time value of the payoff's kinks that few paths end beyond. A hedge of the rest leaves just that."""
    if stock.departure:
        return _remote_value_by_prices(stock, option, paths)
    strip, deviation = stock.strip(option), stock.volatility * np.sqrt(option.time)
    discount = stock.rates.curve.factor(0.0, option.time)
    forward = stock.spot * np.exp(-stock.dividend_yield * option.time) / discount
    expected = forward if stock.terms.drift is None else stock.spot * np.exp(stock.terms.drift * option.time)
    strikes, weights = strip.strikes[strip.strikes > 0], strip.weights[strip.strikes > 0]
    distance = np.log(expected / strikes) / deviation - deviation / 2
    is_remote, side = paths * _normal(-abs(distance)) < _FEWEST_BEYOND, -np.sign(distance)
    lower = np.log(forward / strikes) / deviation - deviation / 2
    values = weights * side * (forward * _normal(side * (lower + deviation)) - strikes * _normal(side * lower))
    # The two sides apart, as a jump in the payoff is a pair of kinks that all but cancel.
    return float(abs(option.amount) * discount * sum(abs(values[is_remote & (side == end)].sum()) for end in (-1, 1)))


def _remote_value_by_prices(stock: StockProcess, option: Payment, paths: float) -> float:
    """The same for any stock: the chance of ending beyond a strike is a price's slope to that strike."""
    strip, discount = stock.strip(option), stock.rates.curve.factor(0.0, option.time)
    strikes, weights = strip.strikes[strip.strikes > 0], strip.weights[strip.strikes > 0]
    growth = np.exp(-stock.dividend_yield * option.time) / discount
    gain = 1.0 if stock.terms.drift is None else np.exp(stock.terms.drift * option.time) / growth
    variables = {name: np.full(strikes.size, value) for name, value in stock.opening_values().items()}
    state = State(0.0, Defaults.none(strikes.size), variables, stock.rates).but(stock=stock.spot / strikes)
    total = 0.0
    for side in (-1, 1) if strikes.size else ():
        unit = Payment(option.time, 1.0, Vanilla(1.0, side))
        value, slope = stock.option_in(unit, state, gain)[:2]
        is_remote = paths * abs(state.stock * slope - value) / discount < _FEWEST_BEYOND
        total += abs((weights * strikes * stock.option_in(unit, state)[0])[is_remote].sum())
    return float(abs(option.amount) * total)
