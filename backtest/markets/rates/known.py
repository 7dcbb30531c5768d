"""A risk-free curve that is known in advance."""

import copy
from typing import Protocol

from backtest.contracts.legs import Payment
from backtest.markets.draws import Draws
from backtest.markets.process import Process
from backtest.numerics.arrays import Amount, Array, Time
from backtest.numerics.curves import RateCurve
from backtest.pricing.state import Event, State


class RateStepper(Protocol):
    def draw(self) -> Array:
        """The independent normals of the next step, which other factors may load on."""

    def follow(self, start: State, end: State, events: list[Event], shock: Array) -> tuple[State, list[Event]]:
        """The same step, as the rate makes it. `end` and `events` were drawn as if today's curve came true."""


class Rates(Process):
    is_random = False
    is_known = True
    """Whether every later rate is known today."""
    stock_correlation = 0.0
    loading = 0.0
    """How much of the default intensity is in the rate."""

    def __init__(self, curve: RateCurve) -> None:
        self.curve = curve
        self.quoted_curve = curve
        """The one that hazards are implied on. A shift leaves it, so that DV01 holds the hazard fixed."""

    def shifted(self, change: float) -> "Rates":
        shifted = copy.copy(self)
        shifted.curve = self.curve.plus(RateCurve.flat(change))
        return shifted

    def discount(self, state: State) -> Time:
        """The value at time zero of a unit of cash held in `state`."""
        discount: Time = self.curve.factor(0.0, state.time)
        return discount

    def short_rate(self, state: State) -> Amount:
        rate: Amount = self.curve.rate(state.time)
        return rate

    def curve_on(self, time: Time) -> RateCurve:
        """What prices are discounted on at `time`. In a replay it is not what cash goes on to earn."""
        return self.curve

    def growth(self, state: State, payment: Payment) -> Amount:
        """What a unit of a floating payment has become when it is paid."""
        return self.forward_growth(payment)

    def forward_growth(self, payment: Payment) -> float:
        """On today's curve. A rate that is set at the start stays as it is under a shift."""
        curve = self.curve if payment.fixing else self.quoted_curve
        return float(1 / curve.factor(payment.set_at, payment.time))

    def added_variance(self, years: Time, volatility: Amount) -> Amount:
        """What it adds to the variance of the log of a stock's forward price."""
        return 0.0

    def stepper(self, draws: Draws) -> RateStepper | None:
        return None

    def bond(self, state: State, maturity: Time) -> Amount:
        """The price in `state` of a safe unit due at `maturity`."""
        price: Amount = self.curve_on(state.time).factor(state.time, maturity)
        return price
