"""European options on a default swap and on a bond, from a safe writer. They settle in cash at expiry."""

import datetime
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import InstanceOf

from backtest.contracts.bond import Bond
from backtest.contracts.contract import Context, Contract, in_years
from backtest.contracts.later import opened_at
from backtest.contracts.legs import Legs, Payment, Trigger
from backtest.contracts.rights import has_rights
from backtest.contracts.swap import CDS, SolvedSpread
from backtest.errors import InputError
from backtest.numerics.arrays import Amount
from backtest.spec import Flag, Positive, Years, spec, table_of

_SHORTEST = 1e-6


class CreditOption(Contract):
    """Pays max(side·(underlying − strike), 0) at expiry, or `paid_after_default` if the issuer has defaulted."""

    kind: ClassVar[str] = ""

    @property
    def maturity(self) -> float:
        raise NotImplementedError

    @property
    def terms(self) -> CDS | Bond:
        """What it is an option on, as the user gave it."""
        raise NotImplementedError

    @property
    def underlying(self) -> Contract:
        """What exercise is measured by. Only its value at expiry has a meaning."""
        return self.terms

    @property
    def side_and_strike(self) -> tuple[int, float]:
        raise NotImplementedError

    @property
    def is_defaultable(self) -> bool:
        return True

    @property
    def recovery_base(self) -> Bond | None:
        """The safe bond of whose value at expiry a default leaves a share. None if the share is of `size`."""
        return None

    def paid_after_default(self, recovered: Amount) -> Amount:
        """At expiry, where the underlying's recovery is then worth `recovered`."""
        raise NotImplementedError

    @property
    def outlives_default(self) -> bool:
        raise NotImplementedError

    def legs(self) -> list[Legs]:
        """They only say when it ends and whose default it depends on: it is priced whole."""
        trigger = Trigger.of(self.terms.issuer) if self.is_defaultable else Trigger("all")
        is_kept = self.outlives_default or not self.is_defaultable
        return [Legs(trigger, (Payment(self.maturity, self.size, fate="kept" if is_kept else "lost"),))]

    @property
    def size(self) -> float:
        return self.terms.size

    def written(self, context: Context) -> Contract:
        if context.start is not None:
            raise InputError(
                "a replay records no volatility of spreads or rates to price this option with. Remove `history`, "
                "and simulate it."
            )
        return self

    def _check_terms(self, key: str) -> None:
        terms = self.terms
        for own in ("sold_at", "bought", "roll", "seller"):
            if getattr(terms, own, None) is not None:
                raise InputError(f"{key}.{own}: has no meaning for what an option is written on. Remove it.")
        if isinstance(maturity := terms.maturity, datetime.date):
            raise InputError(f"{key}.maturity: under an option it takes no date, found {maturity}. Give it in years.")
        if maturity < self.maturity + _SHORTEST:
            raise InputError(
                f"{key}.maturity: is {maturity:g}, which is not after the expiry, {self.maturity:g}. "
                "Both count from today; give a later one."
            )


@spec
class CDSOption(CreditOption):
    """The right to buy or sell protection from expiry on, at the swap's spread. It pays the swap's value in cash.

    Example:

        bt.CDSOption("payer", expiry=1, cds=bt.CDS(maturity=6, spread=0.022, recovery=0.4))
    """

    kind: ClassVar[str] = "cds-option"

    right: Literal["payer", "receiver"]
    """A `payer` may buy protection, and a `receiver` may sell it."""
    expiry: Years
    """When it is exercised, in years."""
    cds: Annotated[InstanceOf[CDS], table_of(CDS)]
    """A table of `cds` keys. The swap starts at expiry, and its maturity counts from today. Its spread is the strike,
    and "par" is today's forward spread."""
    knock_out: Flag = True
    """Whether a default before expiry ends it with no payment. If false, a payer then gets the protection at expiry."""

    def __post_init__(self) -> None:
        self._check_terms("cds")

    @property
    def maturity(self) -> float:
        return self.expiry

    @property
    def terms(self) -> CDS:
        return self.cds

    @property
    def underlying(self) -> Contract:
        return opened_at(self.expiry, self.cds.but(maturity=in_years(self.cds.maturity) - self.expiry))

    @property
    def side_and_strike(self) -> tuple[int, float]:
        return 1 if self.right == "payer" else -1, 0.0

    @property
    def outlives_default(self) -> bool:
        return self.right == "payer" and not self.knock_out

    def paid_after_default(self, recovered: Amount) -> Amount:
        return self.size - recovered if self.outlives_default else 0.0

    def written(self, context: Context) -> Contract:
        written = super().written(context)
        if self.cds.spread != "par":
            return written

        def forward(spread: float) -> float:
            payer = self.but(right="payer", cds=self.cds.but(spread=spread), knock_out=True)
            return context.price(payer) - context.price(payer.but(right="receiver"))

        protection = forward(0.0)
        if (annuity := protection - forward(1.0)) <= 1e-12 * self.size:
            raise InputError("cds.spread: default is all but certain before expiry, so none is par. Give a number.")
        return self.but(cds=self.cds.but(spread=SolvedSpread(max(protection / annuity, 0.0))))

    def recovering(self, recovery: float) -> Contract:
        return self.but(cds=self.cds.recovering(recovery))


@spec
class BondOption(CreditOption):
    """An option on a bond's price. It outlives a default, and is then an option on what the bond recovered.

    Example:

        bt.BondOption("put", expiry=1, strike=73, bond=bt.Bond(maturity=5, face=100))
    """

    kind: ClassVar[str] = "bond-option"

    right: Literal["call", "put"]
    """A `call` pays the bond's price less the strike, and a `put` the strike less the price."""
    expiry: Years
    """When it is exercised, in years."""
    strike: Positive
    """In money, like the bond's face. It is set against the price with accrued interest, after any coupon due then."""
    bond: Annotated[InstanceOf[Bond], table_of(Bond)]
    """A table of `bond` keys. Its maturity counts from today."""

    def __post_init__(self) -> None:
        self._check_terms("bond")
        if has_rights(self.bond):
            raise InputError(
                "bond: it has rights to convert, call or put, which an option on it cannot value. Remove them."
            )
        if self.bond.recovery_of == "market" and self.is_defaultable:
            raise InputError(
                "bond.recovery_of: under `market` the payoff after a default would depend on the price just before "
                "it, which is not kept. Use par, treasury or maturity."
            )

    @property
    def maturity(self) -> float:
        return self.expiry

    @property
    def terms(self) -> Bond:
        return self.bond

    @property
    def side_and_strike(self) -> tuple[int, float]:
        return 1 if self.right == "call" else -1, self.strike

    @property
    def is_defaultable(self) -> bool:
        return self.bond.defaultable is not False

    @property
    def outlives_default(self) -> bool:
        return self.right == "put" or self.bond.recovery > 0

    @property
    def recovery_base(self) -> Bond | None:
        if self.bond.recovery_of == "par":
            return None
        safe = self.bond.but(recovery=0.0, defaultable=False)
        return safe if self.bond.recovery_of == "treasury" else safe.but(coupon=0.0)

    def paid_after_default(self, recovered: Amount) -> Amount:
        side, strike = self.side_and_strike
        paid: Amount = np.maximum(side * (recovered - strike), 0.0)
        return paid

    def recovering(self, recovery: float) -> Contract:
        return self.but(bond=self.bond.recovering(recovery))
