"""The value of fixed, running and default payments under any survival curve (BSW Theorem 2.8)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backtest.contracts.contract import Contract
from backtest.contracts.legs import Legs
from backtest.numerics.arrays import Array, Time, column, still_due
from backtest.numerics.curves import RateCurve
from backtest.numerics.quadrature import Panels, all_breaks, graded_offsets

STEEP = 1.0
"""A hazard rate that a long panel cannot follow."""
_AFTER_A_RISE = 2.0 ** np.arange(-4, 1)

Survival = Callable[[Array], Array]
"""Takes future times, shape (1 or n, K), and gives the chance of surviving to each, shape (rows, n, K).
Row 0 is the chance itself and any others are its slopes."""


class LegIntegral:
    """Prices the legs that do not depend on the stock, treating every payment as lost at default.

    `breaks` are the times at which the survival curve may jump or kink.
    """

    def __init__(self, legs: Legs, discount: RateCurve, breaks: Array, offsets: Array | None = None) -> None:
        fixed = [payment for payment in legs.payments if payment.payoff is None]
        self.times = np.array([payment.time for payment in fixed])
        self.discounted_to = np.array([payment.set_at for payment in fixed])
        """A floating payment is worth its amount at its fixing. Once it is set, it is no longer counted here."""
        self.amounts = np.array([payment.amount for payment in fixed])
        self.legs = replace(legs, at_default=tuple(leg for leg in legs.at_default if not leg.uses_stock))
        self.is_continuous = bool(self.legs.running or self.legs.at_default)
        self.is_empty = not (self.is_continuous or self.amounts.any())
        self.until = legs.maturity
        self.discount = discount
        self.breaks = all_breaks(breaks, discount.breaks, legs.breaks)
        self.offsets = graded_offsets() if offsets is None else offsets

    def value(self, time: Time, survival: Survival) -> Array:
        """The pre-default value and its slopes, shape (rows, n)."""
        return np.asarray(sum(term.sum(axis=-1) for _, term in self.terms(time, survival)))

    def terms(self, time: Time, survival: Survival, density: Survival | None = None) -> list[tuple[Array, Array]]:
        """Pairs of times that are discounted to, shape (1 or n, K), and what each adds to the value, (rows, n, K).

        `density` is the rate of default, where that is not the fall in `survival`.
        """
        now = column(time)
        due, discounted_to = np.maximum(self.times, now), np.maximum(self.discounted_to, now)
        amounts = self.amounts * still_due(self.discounted_to, now) * self.discount.factor(now, discounted_to)
        if not self.is_continuous:
            return [(discounted_to, survival(due) * amounts)]
        panels = Panels(time, self.until, self.breaks, self.offsets)
        first, last = due.shape[1], due.shape[1] + panels.edges.shape[1]
        chances = survival(np.concatenate([due, panels.edges, panels.nodes], axis=1))
        at_due, at_edges, at_nodes = chances[..., :first], chances[..., first:last], chances[..., last:]
        discount = self.discount.factor(now, panels.nodes) * still_due(self.until, now)
        continuous = []
        if self.legs.running:
            continuous.append(at_nodes * (discount * panels.weights * self.legs.running_rate(panels.nodes)))
        if self.legs.at_default:
            masses = panels.masses(at_edges, at_nodes) if density is None else density(panels.nodes) * panels.weights
            continuous.append(masses * (discount * self.legs.default_payment(panels.nodes)))
        return [(discounted_to, at_due * amounts), (panels.nodes, sum(continuous[1:], continuous[0]))]

    def weights_today(self) -> tuple[Array, Array]:
        """Times, and the weights on the survival to each that add up to `value` at time zero."""
        amounts = self.amounts * self.discount.factor(0.0, self.times)
        if not self.is_continuous:
            return self.times, amounts
        panels = Panels(0.0, self.until, self.breaks, self.offsets)
        nodes, discount = panels.nodes[0], self.discount.factor(0.0, panels.nodes[0])
        at_edges, at_nodes = panels.survival_weights(discount * self.legs.default_payment(nodes))
        at_nodes += discount * panels.weights[0] * self.legs.running_rate(nodes)
        return np.concatenate([self.times, panels.edges[0], nodes]), np.concatenate([amounts, at_edges, at_nodes])


def price_on_curve(contract: Contract, discount: RateCurve, hazard: RateCurve, time: float = 0.0) -> float:
    """The pre-default price at `time` of a written contract that does not depend on the stock, given a hazard curve."""
    total = 0.0
    for given in contract.legs():
        legs = given.with_fixings(lambda payment: float(1 / discount.factor(payment.set_at, payment.time)))

        def survival(until: Array, loss: float = legs.loss) -> Array:
            return np.asarray(np.exp(-loss * (hazard.integral(until) - hazard.integral(time)))[None])

        total += LegIntegral(legs.at_risk, discount, hazard_breaks(hazard)).value(time, survival).item()
        total += sum(p.amount * discount.factor(time, p.time) for p in legs.safe if still_due(p.time, time))
    return float(total)


def hazard_breaks(hazard: RateCurve) -> Array:
    """The curve's own breaks, and graded ones after each rise to a steep rate. A stack has a row for each curve."""
    graded = hazard.breaks[hazard.rates[..., 1:] > STEEP][:, None] + _AFTER_A_RISE
    return np.concatenate([hazard.breaks, graded.reshape(*hazard.breaks.shape[:-1], -1)], axis=-1)
