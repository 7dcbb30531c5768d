"""The general claim: users give functions, and the models find its price and hedge."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from backtest.contracts.arguments import INTENSITY, STOCK, TIME, VALUE, guesses, meanings
from backtest.contracts.close_out import Settlement, ended_by_default
from backtest.contracts.contract import Contract, Maturity, in_years
from backtest.contracts.legs import AtDefault, Constant, Fate, Legs, Payment, Running, Trigger
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.spec import Flag, Number, Positive, Years, spec

Amount = Number | Callable[..., Any]
_AT_DEFAULT = (TIME, STOCK, VALUE, INTENSITY)


@spec
class Claim(Contract):
    """Any payoff, payment stream and recovery. Functions take and return NumPy arrays.

    Example:

        # A digital option that pays half its stock price at default.
        bt.Claim(maturity=1, payoff=lambda stock: 1.0 * (stock > 100), recovery=lambda time, stock: stock / 2)
    """

    maturity: Maturity
    """When the claim ends: years, or a date in a replay."""
    payoff: Amount = 0.0
    """Paid at maturity if the issuer is alive: a number, or a function of the stock."""
    recovery: Amount = 0.0
    """Paid at default: a number, or a function of any of `time` and, just before default, the `stock`, the claim's
    own `value` and the `intensity`."""
    payments: tuple[tuple[Years, Amount], ...] = ()
    """(time, amount) pairs, paid if alive. An amount is a number, or a function of the stock."""
    running: Amount = 0.0
    """Paid continuously until default, a year: a number, or a function of time."""
    breaks: tuple[Years, ...] = ()
    """Times at which `recovery` or `running` jumps or kinks. They are found anyway, if a day or more apart."""
    defaultable: Flag = True
    """If false, `payoff` and `payments` are made whether or not the issuer defaults."""
    notional: Positive = 1.0
    """The claim's rough size, against which an amount counts as small. It scales no cash flow."""
    issuer: str | None = None
    """Who owes it, where the market has several names."""

    def legs(self) -> list[Legs]:
        maturity = in_years(self.maturity)
        fate: Fate = "lost" if self.defaultable else "kept"
        payments = []
        for time, amount in (*self.payments, (maturity, self.payoff)):
            if time > maturity:
                raise InputError(f"payments: one is due at {time}, after maturity {maturity}. Extend the maturity.")
            if callable(amount):
                key = "payoff" if amount is self.payoff else "payments"
                payments.append(Payment(time, 1.0, _checked(key, amount, (STOCK,), is_final=time == maturity), fate))
            else:
                payments.append(Payment(time, amount, None, fate))
        running = [Running(_checked("running", self.running, (TIME,)), maturity, self.breaks)] if self.running else []
        if settlement_of(self):
            if not self.defaultable:
                raise InputError(
                    "defaultable: a recovery that takes the value or the intensity replaces all that is still due. "
                    "Remove it, or put the safe payments beside this claim in a book."
                )
            return ended_by_default([Legs(Trigger.of(self.issuer), tuple(payments), tuple(running))])
        uses_stock = callable(self.recovery) and STOCK in meanings("recovery", self.recovery, _AT_DEFAULT)
        amount = _checked("recovery", self.recovery, (TIME, STOCK) if uses_stock else (TIME,))
        recovery = AtDefault(amount, maturity, self.breaks, uses_stock)
        at_default = [recovery] if self.recovery else []
        return [Legs(Trigger.of(self.issuer), tuple(payments), tuple(running), tuple(at_default))]

    @property
    def size(self) -> float:
        return self.notional


def settlement_of(claim: Claim) -> Settlement | None:
    """Its recovery, if that takes the value or the intensity, and so is no leg."""
    taken = meanings("recovery", claim.recovery, _AT_DEFAULT) if callable(claim.recovery) else []
    if VALUE not in taken and INTENSITY not in taken:
        return None
    return Settlement(_checked("recovery", claim.recovery, _AT_DEFAULT), STOCK in taken)


def guessed_arguments(claim: Claim) -> Iterator[tuple[str, str, str]]:
    """The key, the name and the quantity given, for each argument whose name is not understood."""
    uses: list[tuple[str, Amount, tuple[str, ...]]]
    uses = [("payoff", claim.payoff, (STOCK,)), ("running", claim.running, (TIME,))]
    uses += [("recovery", claim.recovery, _AT_DEFAULT), *(("payments", each, (STOCK,)) for _, each in claim.payments)]
    for key, amount, offered in uses:
        if callable(amount):
            yield from ((key, *guess) for guess in guesses(key, amount, offered, offered == (STOCK,)).items())


def _checked(key: str, amount: Amount, offered: tuple[str, ...], is_final: bool = False) -> Callable[..., Array]:
    """A user's function, called on flat arrays, with its faults turned into clear errors."""
    if not callable(amount):
        return Constant(amount)
    places = [offered.index(meaning) for meaning in meanings(key, amount, offered, is_final)]

    def call(*arguments: Array) -> Array:
        shaped = np.broadcast_arrays(*arguments)
        flat = [np.array(argument, dtype=float).ravel() for argument in shaped]
        try:
            with np.errstate(all="ignore"):
                result = np.full(flat[0].shape, amount(*(flat[place] for place in places)), dtype=float)
        except Exception as error:
            raise InputError(
                f"the claim's {key} function failed with {type(error).__name__}: {error}. "
                "It must take NumPy arrays and return one of the same length; use np.where instead of if."
            ) from error
        if not np.isfinite(result).all():
            where = ", ".join(f"{argument[~np.isfinite(result)][0]:g}" for argument in flat)
            raise InputError(f"the claim's {key} function is not finite at ({where}). Give it a value there.")
        return result.reshape(shaped[0].shape)

    return call
