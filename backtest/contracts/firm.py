"""The firm's own debt and equity, in a structural model."""

from backtest.contracts.contract import Context, Contract
from backtest.contracts.legs import Legs, Payment, Trigger
from backtest.contracts.option import Call
from backtest.errors import InputError
from backtest.spec import Positive, Years, spec


@spec
class Debt(Contract):
    """The firm's debt: its face value at maturity, or what the creditors recover at default.

    Example:

        firm = bt.Market(0.04, bt.Stock(100, 0.25), bt.Merton(face=75, maturity=2))
        bt.price(firm, bt.Debt())["price"]
    """

    def written(self, context: Context) -> Contract:
        return _Loan(*_terms(context), sold_at=self.sold_at)


@spec
class Equity(Contract):
    """The firm's equity: what is left of the assets after the debt, and nothing after default.

    Example:

        firm = bt.Market(0.04, bt.Stock(100, 0.25), bt.Merton(face=75, maturity=2))
        bt.price(firm, bt.Equity())["price"]
    """

    def written(self, context: Context) -> Contract:
        return _Shares(*_terms(context), sold_at=self.sold_at)


@spec
class _Loan(Contract):
    face: Positive
    maturity: Years

    def legs(self) -> list[Legs]:
        return [Legs(Trigger(), (Payment(self.maturity, self.face),), liquidation=1.0)]

    @property
    def size(self) -> float:
        return self.face


@spec
class _Shares(Contract):
    """It pays as a call does, but nobody owes it, so no recovery reaches it."""

    face: Positive
    maturity: Years

    def legs(self) -> list[Legs]:
        return Call(self.face, self.maturity).legs()

    @property
    def size(self) -> float:
        return self.face


def _terms(context: Context) -> tuple[float, float]:
    if context.firm_debt is None:
        raise InputError(
            "debt and equity are claims on a firm's assets, and this market has no firm. "
            "Use the credit model merton or barrier, or a bond instead."
        )
    return context.firm_debt
