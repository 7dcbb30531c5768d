"""Strategies that never rebalance."""

from dataclasses import dataclass
from typing import ClassVar

from backtest.simulation.strategy import Holdings, Rule, Strategy
from backtest.simulation.view import View
from backtest.spec import Number, spec


@dataclass(frozen=True)
class _BuyOnce:
    units: dict[str, float]

    def holdings(self, view: View) -> Holdings:
        return self.units if isinstance(view.time, float) and view.time == 0 else None


@spec
class Static(Strategy):
    """Buys `holdings` at the start and keeps them.

    Example:

        Static(holdings={"cds": 100})
    """

    holdings: dict[str, Number]
    """Units of each instrument; negative is short."""

    def traded(self) -> tuple[str, ...]:
        return tuple(self.holdings)

    def rule(self, opening: View) -> Rule:
        return _BuyOnce(self.holdings)


@spec
class Unhedged(Strategy):
    """Keeps the premium in the risk-free bond.

    Example:

        strategies = {"none": Unhedged(), "delta": Delta(using=["stock"])}
    """

    kind: ClassVar[str] = "none"
    is_unhedged: ClassVar[bool] = True

    def rule(self, opening: View) -> Rule:
        return _BuyOnce({})
