"""Default at a hazard known in advance (Capiński and Zastawniak, chapters 2 to 4), also on set dates."""

from collections.abc import Callable
from dataclasses import field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest.contracts.arguments import stock_argument
from backtest.errors import InputError
from backtest.markets.credit.given_hazard import Pieces, QuoteFile, fitted
from backtest.markets.credit.known_hazard import LONGEST, KnownHazard
from backtest.markets.credit.process import Credit
from backtest.markets.curve_keys import CURVE_AS_PAIRS, IN_TIME_ORDER
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Array, just_before
from backtest.numerics.curves import RateCurve
from backtest.numerics.function_curve import FunctionCurve
from backtest.spec import Hazard, Number, Positive, Years, spec

Chance = Annotated[float, Field(strict=True, ge=0, lt=1)]


@spec
class HazardCurve(Credit):
    """A hazard rate that depends on time alone. Give one of `hazard`, `quadratic`, `bond_prices` and `quotes`.

    Example:

        bt.HazardCurve(0.02)
        bt.HazardCurve([(1, 0.02), (5, 0.04)])  # (until, rate)
        bt.HazardCurve(quotes={"file": "spreads.csv", "recovery": 0.4})
    """

    hazard: Annotated[Hazard | Pieces | Callable[..., Any] | None, CURVE_AS_PAIRS] = None
    """The default rate a year: a number, or [[until, rate], ...], flat beyond the end. In Python, also
    any function of time."""
    default_dates: Annotated[tuple[tuple[Years, Chance], ...], IN_TIME_ORDER] = ()
    """[[time, probability], ...]: set dates on which a survivor defaults with that probability."""
    quadratic: tuple[Number, Number] | None = field(default=None, kw_only=True)
    """[a, b] for the cumulative hazard Γ(t) = a·t² + b·t."""
    bond_prices: Annotated[tuple[tuple[Years, Positive], ...], Field(min_length=1), IN_TIME_ORDER] | None = field(
        default=None, kw_only=True
    )
    """[[maturity, price], ...] of zero-recovery bonds of face 1. Prices are linear between maturities."""
    quotes: QuoteFile = field(default=None, kw_only=True)
    """A file of CDS spreads, upfronts or bond prices that the curve is fitted to."""

    def __post_init__(self) -> None:
        given = [key for key in ("hazard", "quadratic", "bond_prices", "quotes") if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{given[1]}: cannot go with {given[0]}, as each sets the whole curve. Keep one.")
        if callable(self.hazard) and (name := stock_argument(self.hazard)):
            raise InputError(
                f"hazard: its function takes `{name}`, but is given the time. For a hazard that depends on the stock, "
                "use StockLinked."
            )
        if not given and not self.default_dates:
            raise InputError("hazard: is missing. Give a rate such as 0.02, or quadratic, bond_prices or quotes.")

    def curve(self, discount: RateCurve) -> RateCurve | FunctionCurve:
        """The hazard rate, without the set dates."""
        if self.quotes is not None:
            return self.quotes.fit(discount).hazard
        if self.quadratic is not None:
            a, b = self.quadratic
            return FunctionCurve(lambda time: 2 * a * time + b, LONGEST)
        if self.bond_prices is not None:
            return FunctionCurve(_from_linear_prices(self.bond_prices, discount), LONGEST)
        if callable(self.hazard):
            return FunctionCurve(self.hazard, LONGEST)
        if isinstance(self.hazard, tuple):
            return RateCurve(*zip(*self.hazard, strict=True))
        return RateCurve.flat(self.hazard or 0.0)

    def without_files(self, discount: RateCurve, notes: list[str]) -> "HazardCurve":
        return fitted(self, discount, notes)

    def build_process(self, rates: Rates, stock: StockProcess | None) -> KnownHazard:
        return KnownHazard(rates, stock, self.curve(rates.quoted_curve), self.default_dates)


def _from_linear_prices(points: tuple[tuple[float, float], ...], discount: RateCurve) -> Callable[[Array], Array]:
    """γ = −D′/D − r, held at its last value beyond the last maturity (Exercise 3.1)."""
    times, prices = np.array([(0.0, 1.0), *points]).T
    slopes = np.diff(prices) / np.diff(times)

    def rate(time: Array) -> Array:
        time = np.minimum(time, just_before(times[-1]))
        slope = slopes[times[1:].searchsorted(time, "right")]
        return np.asarray(-slope / np.interp(time, times, prices) - discount.rate(time))

    return rate
