"""A price is a weighted sum of survival probabilities. Fits find the weights once and then vary the curve."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backtest.contracts.contract import Context, Contract
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import LegIntegral

_ROWS_AT_ONCE = 256


def written_today(contract: Contract, discount: RateCurve) -> Contract:
    """The contract written on its own trade date. No quoted term waits for a model's price."""

    def no_price(_: Contract) -> float:
        raise AssertionError("a quoted contract has all its terms")

    return contract.written(Context(None, discount, no_price))


class SurvivalWeights:
    """The price of a written bond or swap under any survival curve that is smooth between `breaks`."""

    def __init__(self, contract: Contract, discount: RateCurve, breaks: Array) -> None:
        (legs,) = contract.legs()
        safe = [payment for payment in legs.payments if payment.fate != "lost"]
        self.certain = float(sum(payment.amount * discount.factor(0.0, payment.time) for payment in safe))
        at_risk = tuple(payment for payment in legs.payments if payment.fate == "lost")
        integral = LegIntegral(replace(legs, payments=at_risk), discount, breaks)
        self.times = np.empty(0)
        self.weights = np.empty(0)

        def unit_curves(times: Array) -> Array:
            """Curves that are 1 at a single time and 0 at the others: each prices at that time's weight."""
            self.times, done = times[0], self.weights.size
            return np.eye(min(_ROWS_AT_ONCE, times.size - done), times.size, done)[:, None, :]

        while not 0 < self.weights.size == self.times.size:
            self.weights = np.append(self.weights, integral.value(0.0, unit_curves))

    def price(self, cumulative_hazard: Callable[[Array], Array]) -> float:
        return self.certain + float(self.weights @ np.exp(-cumulative_hazard(self.times)))
