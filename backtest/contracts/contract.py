"""What every contract offers the engine."""

import dataclasses
import datetime
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.numerics.arrays import SAME_INSTANT
from backtest.numerics.curves import RateCurve
from backtest.spec import Flag, Number, Years, spec

DAYS_A_YEAR = 365


def _day(value: Any) -> Any:
    """ISO text and midnight timestamps are dates too. Numbers never are."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if isinstance(value, str):
        try:
            return datetime.date.fromisoformat(value)
        except ValueError:
            raise ValueError(f"found the text {value!r}. Write dates as 2024-06-20, and numbers bare.") from None
    return value


Date = Annotated[datetime.date, Field(strict=True), BeforeValidator(_day)]
Maturity = Years | Date


def years_between(start: datetime.date, end: datetime.date) -> float:
    return (end - start).days / DAYS_A_YEAR


def day_at(start: datetime.date, time: float) -> datetime.date:
    """The last day whose close is known `time` years after that of `start`."""
    return start + datetime.timedelta(days=(time + SAME_INSTANT) * DAYS_A_YEAR // 1)


@dataclass(frozen=True)
class Context:
    """What a contract may need to know when it is written."""

    start: datetime.date | None
    """The calendar date of time zero, if the run has one."""
    discount: RateCurve
    price: Callable[["Contract"], float]
    firm_debt: tuple[float, float] | None = None
    """The face value and maturity of the firm's debt, in a structural model."""


@spec
class Contract:
    """Subclass this, with `legs` and `size`, to add a contract that every model can price.

    Example:

        @spec
        class Annuity(Contract):
            years: int

            def legs(self):
                return [Legs(Trigger(), tuple(Payment(year + 1.0, 1.0) for year in range(self.years)))]
    """

    sold_at: Number | None = dataclasses.field(default=None, kw_only=True)
    """For the claim: the price that the hedger received for it, or paid if it is `bought`, if not the market's."""
    bought: Flag | None = dataclasses.field(default=None, kw_only=True)
    """For the claim: the hedger owns it, and has not sold it. The error is then the portfolio plus the claim."""

    def legs(self) -> list[Legs]:
        """The cash flows of a contract that has been `written`."""
        raise NotImplementedError

    @property
    def size(self) -> float:
        """The face value, notional or strike: the scale against which an amount is small."""
        return 1.0

    @property
    def cost_basis(self) -> float | None:
        """What proportional costs are charged on, for each unit traded. None means its price."""
        return None

    def written(self, context: Context) -> "Contract":
        """This contract with whatever was left open fixed at time zero: dates in years, a par spread."""
        maturity = getattr(self, "maturity", None)
        if not isinstance(maturity, datetime.date):
            return self
        if context.start is None:
            raise InputError(f"maturity: the date {maturity} needs history.start to count from. Give it in years.")
        years = years_between(context.start, maturity)
        if years <= 0:
            raise InputError(f"maturity: {maturity} is not after the start, {context.start}. Give a later date.")
        return self.but(maturity=years)

    def recovering(self, recovery: float) -> "Contract":
        """The contract as it settles if the issuer's debt recovers this fraction."""
        return self

    @property
    def depends_on_recovery(self) -> bool:
        return self.recovering(0.0) != self.recovering(1.0)

    def but(self, **changes: Any) -> Self:
        """A copy with some terms changed."""
        return dataclasses.replace(self, **changes)


def in_years(maturity: float | datetime.date) -> float:
    if isinstance(maturity, datetime.date):
        raise InputError(f"maturity: the date {maturity} has no meaning outside a replay. Give it in years.")
    return maturity
