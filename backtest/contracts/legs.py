"""The few kinds of cash flow that every contract is made of. Amounts are received by the holder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from backtest.numerics.arrays import Amount, Array

Fate = Literal["lost", "kept", "settled"]
"""After default a payment is lost, still made on its date, or settled at once at its risk-free value."""


@dataclass(frozen=True)
class Vanilla:
    """max(side·(stock − strike), 0): a call with side 1, a put with side −1."""

    strike: float
    side: int

    def __call__(self, stock: Array) -> Array:
        return np.maximum(self.side * (stock - self.strike), 0.0)


@dataclass(frozen=True)
class Constant:
    """An amount that does not depend on time. Unlike any other function, it can be added to its like."""

    amount: float

    def __call__(self, time: Array) -> Array:
        return np.full(np.shape(time), self.amount)


@dataclass(frozen=True)
class Payment:
    """`amount` on a date, times `payoff(stock)` if there is one.

    Example:

        Payment(time=1.0, amount=100.0, payoff=lambda stock: 1.0 * (stock > 105))
    """

    time: float
    amount: float
    payoff: Callable[[Array], Array] | None = None
    fate: Fate = "lost"
    fixing: float | None = None
    """A time from which the amount earns the safe simple rate that is set then, until it is paid."""

    @property
    def set_at(self) -> float:
        """When it is worth its `amount`, if it is safe: at its fixing, or else on its date."""
        return self.time if self.fixing is None else self.fixing

    def paid(self, stock: Array | None) -> Amount:
        if self.payoff is None:
            return self.amount
        assert stock is not None
        return self.amount * self.payoff(stock)


@dataclass(frozen=True)
class Running:
    """A continuous payment, `rate(time)` a year, until default or `until`.

    Example:

        Running(rate=lambda time: 0.5 * time, until=5.0)
    """

    rate: Callable[[Array], Array]
    until: float
    breaks: tuple[float, ...] = ()


@dataclass(frozen=True)
class AtDefault:
    """`amount(time)` at a default up to `until`, or `amount(time, stock)` with the stock just before it.

    The amount is a smooth function of time except at `breaks`.

    Example:

        AtDefault(amount=lambda time: 40.0 + 0 * time, until=5.0)
    """

    amount: Callable[..., Array]
    until: float
    breaks: tuple[float, ...] = ()
    uses_stock: bool = False


@dataclass(frozen=True)
class Trigger:
    """The default that legs respond to: the `count`-th among `names`, unless `unless` defaults first.

    Example:

        Trigger()  # the default of the market's one issuer
        Trigger(("bank", "builder"), count=2)
    """

    names: tuple[str, ...] | Literal["only", "all"] = "only"
    count: int = 1
    unless: str | None = None

    @classmethod
    def of(cls, issuer: str | None) -> "Trigger":
        return cls() if issuer is None else cls((issuer,))


@dataclass(frozen=True, eq=False)
class Legs:
    """Cash flows that end at the same default.

    Example:

        Legs(Trigger(), payments=(Payment(time=5.0, amount=100.0),))  # a zero-coupon bond with no recovery
    """

    trigger: Trigger
    payments: tuple[Payment, ...] = ()
    running: tuple[Running, ...] = ()
    at_default: tuple[AtDefault, ...] = ()
    market_recovery: float = 0.0
    """The fraction of the legs' own pre-default value that is paid at default."""
    liquidation: float = 0.0
    """The share, paid at default, of what the firm's creditors recover. A structural model decides that."""

    @cached_property
    def at_risk(self) -> "Legs":
        """Without the payments that outlast a default."""
        return replace(self, payments=self._with_fate("lost"))

    @cached_property
    def settled(self) -> tuple[Payment, ...]:
        """What a default settles at once, at its risk-free value."""
        return self._with_fate("settled")

    @cached_property
    def kept(self) -> tuple[Payment, ...]:
        """What is paid on its date, whoever has defaulted."""
        return self._with_fate("kept")

    @property
    def safe(self) -> tuple[Payment, ...]:
        """What is worth as much before a default as after it."""
        return (*self.settled, *self.kept)

    def _with_fate(self, fate: Fate) -> tuple[Payment, ...]:
        return tuple(payment for payment in self.payments if payment.fate == fate)

    @property
    def recovers(self) -> bool:
        """Whether a default pays anything at once."""
        return bool(self.at_default or self.market_recovery or self.liquidation or self.settled)

    @cached_property
    def maturity(self) -> float:
        ends = [leg.until for leg in self.running] + [leg.until for leg in self.at_default]
        return max([payment.time for payment in self.payments] + ends, default=0.0)

    @property
    def breaks(self) -> list[float]:
        """The times at which a running or default payment may jump or kink."""
        timed: list[Running | AtDefault] = [*self.running, *self.at_default]
        return [time for leg in timed for time in (*leg.breaks, leg.until)]

    @property
    def loss(self) -> float:
        """Under market recovery δ, legs are priced as if the hazard were this share, 1 − δ, of itself."""
        return 1.0 - self.market_recovery

    @property
    def uses_stock(self) -> bool:
        return any(p.payoff for p in self.payments) or any(leg.uses_stock for leg in self.at_default)

    @cached_property
    def floating(self) -> tuple[Payment, ...]:
        return tuple(payment for payment in self.payments if payment.fixing is not None)

    def with_fixings(self, growth: Callable[[Payment], float | None]) -> "Legs":
        """Each floating payment whose `growth` is known becomes a fixed one."""
        if not self.floating:
            return self
        payments = []
        for payment in self.payments:
            known = None if payment.fixing is None else growth(payment)
            payments.append(payment if known is None else replace(payment, amount=payment.amount * known, fixing=None))
        return replace(self, payments=tuple(payments))

    def times(self, units: float) -> "Legs":
        return replace(
            self,
            payments=tuple(replace(payment, amount=units * payment.amount) for payment in self.payments),
            running=tuple(replace(leg, rate=_times(units, leg.rate)) for leg in self.running),
            at_default=tuple(replace(leg, amount=_times(units, leg.amount)) for leg in self.at_default),
            liquidation=units * self.liquidation,
        )

    def later(self, years: float) -> "Legs":
        """The same cash flows from a start that is so much later. They have no meaning before it."""

        def breaks(leg: Running | AtDefault) -> tuple[float, ...]:
            return (years, *(time + years for time in leg.breaks))

        return replace(
            self,
            payments=tuple(replace(payment, time=payment.time + years) for payment in self.payments),
            running=tuple(Running(_later(years, leg.rate), leg.until + years, breaks(leg)) for leg in self.running),
            at_default=tuple(
                AtDefault(_later(years, leg.amount), leg.until + years, breaks(leg), leg.uses_stock)
                for leg in self.at_default
            ),
        )

    def running_rate(self, time: Array) -> Array:
        return sum((leg.rate(time) * (time <= leg.until) for leg in self.running), np.zeros(np.shape(time)))

    def default_payment(self, time: Array, stock: Array | None = None) -> Array:
        """What the `at_default` legs pay. Without `stock`, only those that do not depend on it."""
        total = np.zeros(np.shape(time))
        for leg in self.at_default:
            if stock is not None or not leg.uses_stock:
                within = np.minimum(time, leg.until)
                amount = leg.amount(within, stock) if leg.uses_stock else leg.amount(within)
                total = total + amount * (time <= leg.until)
        return total


def _times(units: float, function: Callable[..., Array]) -> Callable[..., Array]:
    if isinstance(function, Constant):
        return Constant(units * function.amount)
    return lambda *arguments: units * function(*arguments)


def _later(years: float, function: Callable[..., Array]) -> Callable[..., Array]:
    if isinstance(function, Constant):
        return function
    return lambda time, *stock: function(np.maximum(time - years, 0.0), *stock)


def schedule(maturity: float, frequency: int) -> list[float]:
    """Payment times counted back from `maturity`, so that any short period comes first."""
    periods = int(np.ceil(maturity * frequency - 1e-9))
    return [maturity - k / frequency for k in reversed(range(max(periods, 1)))]
