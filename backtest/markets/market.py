"""The market that a user describes."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, InstanceOf

from backtest.calibration import RateFile, discount_curve
from backtest.errors import InputError
from backtest.markets.credit.process import Credit
from backtest.markets.curve_keys import CURVE_AS_ZERO_RATES, ZeroRates
from backtest.markets.equity.stock import Stock
from backtest.markets.rates.hull_white import HullWhite
from backtest.numerics.arrays import Array
from backtest.spec import Fraction, Positive, Rate, blaming, spec, table_of

Correlation = Annotated[float, Field(strict=True, gt=-1, lt=1)]


@spec
class BetaRecovery:
    """A recovery drawn at each default from the beta law with this mean and standard deviation."""

    mean: Fraction
    """The mean fraction recovered."""
    std: Positive
    """Its standard deviation, which must be below √(mean·(1 − mean))."""

    def __post_init__(self) -> None:
        limit = np.sqrt(self.mean * (1 - self.mean))
        if self.std >= limit:
            raise InputError(f"std: must be below {limit:.4g} for a mean of {self.mean}, found {self.std}. Lower it.")

    def draw(self, random: np.random.Generator, size: int) -> Array:
        strength = self.mean * (1 - self.mean) / self.std**2 - 1
        return random.beta(self.mean * strength, (1 - self.mean) * strength, size)


@spec
class Market:
    """A risk-free bond, and optionally a stock and a credit model.

    Example:

        bt.Market(rate=0.05, stock=bt.Stock(spot=100, volatility=0.3), credit=bt.HazardCurve(0.1))
        bt.Market(rate=[(1, 0.04), (5, 0.05)])  # (time, zero rate)
    """

    rate: Annotated[Rate | ZeroRates | InstanceOf[RateFile] | None, table_of(RateFile), CURVE_AS_ZERO_RATES] = None
    """The risk-free rate, continuously compounded (0.05 is 5%): a number, [[time, zero rate], ...] or a file.
    A replay may take it from history instead."""
    stock: Annotated[InstanceOf[Stock] | None, table_of(Stock)] = None
    """The stock, which is the instrument named `stock`."""
    credit: Annotated[InstanceOf[Credit] | None, table_of(Credit, "model")] = None
    """How default happens. Without it nothing defaults."""
    realized_recovery: Annotated[Fraction | InstanceOf[BetaRecovery] | None, table_of(BetaRecovery)] = None
    """What bonds and CDS really settle at: a fraction, or { mean, std } of a beta law. Prices and
    hedges keep each contract's own recovery."""
    borrowing_spread: Fraction = 0.0
    """What a negative cash balance pays on top of the risk-free rate, a year."""
    recovery_applies_to: Literal["bonds-and-cds", "all"] | None = None
    """What a realized or a believed recovery reaches. With `all`, options from a writer who may default settle
    at it too. If not given, they keep their own recovery, and the run warns of that."""
    correlations: dict[str, dict[str, Correlation]] | None = None
    """Between the stock and a credit factor, as in `stock.intensity = -0.5`. Pairs left out are independent."""
    short_rate: Annotated[InstanceOf[HullWhite] | None, table_of(HullWhite)] = None
    """Makes the rate random, with `model = "hull-white"`. It fits `rate`."""

    def without_files(self, notes: list[str]) -> "Market":
        """The same market in numbers alone, so that it can be saved or sent to another machine.

        What had to be inferred from the files is added to `notes`.
        """
        if self.rate is None:
            return self
        rate: Any = self.rate
        if isinstance(self.rate, RateFile):
            with blaming("market.rate"):
                fit = self.rate.fit()
            rate = fit.curve
            notes += fit.notes
        with blaming("market.credit"):
            credit = self.credit and self.credit.without_files(discount_curve(rate), notes)
        return replace(self, rate=rate, credit=credit)
