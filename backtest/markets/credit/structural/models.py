"""Structural models (CZ chapter 1 and Example 6.25): the firm defaults when its assets are too low."""

from typing import Annotated

from pydantic import Field

from backtest.errors import InputError
from backtest.kinds import kind_of
from backtest.markets.credit.process import Credit, required
from backtest.markets.credit.structural.process import FirmProcess
from backtest.markets.credit.structural.terms import FirmTerms
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.spec import Fraction, Hazard, NonNegative, Positive, Years, spec


@spec
class Merton(Credit):
    """Default at the debt's maturity, if the assets (`market.stock`) are below its face value.

    Example:

        # Assets of 100, and a debt of 75 that is due in two years.
        bt.Market(0.04, bt.Stock(100, 0.25), bt.Merton(face=75, maturity=2))
    """

    face: Positive
    """What the firm owes at maturity."""
    maturity: Years
    """When the debt is due. No contract may last longer."""
    assets_kept: Fraction = 1.0
    """The share of the assets that reaches the creditors after bankruptcy costs."""

    def build_process(self, rates: Rates, stock: StockProcess | None) -> FirmProcess:
        return _firm(self, rates, stock, FirmTerms(self.face, self.maturity, assets_kept=self.assets_kept))


@spec
class Barrier(Credit):
    """Default as soon as the assets (`market.stock`) fall to a barrier, or at maturity below the face value.

    Example:

        # Assets of 100, and a debt of 75 that is due in two years.
        bt.Market(0.04, bt.Stock(100, 0.25), bt.Barrier(face=75, maturity=2, barrier_rate=0.08))
    """

    face: Positive
    """What the firm owes at maturity."""
    maturity: Years
    """When the debt is due. No contract may last longer."""
    barrier_rate: Annotated[float, Field(strict=True, ge=-1, le=5)]
    """The barrier at time t is barrier_level·exp(−barrier_rate·(maturity − t))."""
    barrier_level: Positive | None = None
    """The barrier at maturity; the face value if not given. Below that, this is the Black–Cox model."""
    surprise_hazard: Hazard = 0.0
    """The rate of a second kind of default, independent of the assets."""
    surprise_recovery: NonNegative = 0.0
    """The amount that the debt receives, at its maturity, after a surprise default."""
    observe_every: Annotated[float, Field(strict=True, ge=1e-3, le=100)] | None = None
    """The market sees the assets only at reports this many years apart, and cannot trade them."""
    observe_delay: Years | None = None
    """The market sees the assets as they were this many years ago, and cannot trade them."""

    def __post_init__(self) -> None:
        if self.barrier_level is not None and self.barrier_level > self.face:
            raise InputError(
                f"barrier_level: {self.barrier_level} is above the face value {self.face}, so creditors would "
                "get more than they are owed. Lower it to the face value or below."
            )
        if self.surprise_recovery > self.face:
            raise InputError(
                f"surprise_recovery: {self.surprise_recovery} is above the face value {self.face}. Lower it."
            )

    def build_process(self, rates: Rates, stock: StockProcess | None) -> FirmProcess:
        terms = FirmTerms(
            self.face,
            self.maturity,
            barrier_level=self.barrier_level or self.face,
            barrier_rate=self.barrier_rate,
            surprise_hazard=self.surprise_hazard,
            surprise_recovery=self.surprise_recovery,
            observe_every=self.observe_every,
            observe_delay=self.observe_delay or 0.0,
        )
        return _firm(self, rates, stock, terms)


def _firm(credit: Credit, rates: Rates, stock: StockProcess | None, terms: FirmTerms) -> FirmProcess:
    assets = required(stock, credit)
    if not rates.curve.is_flat:
        raise InputError(f"market.rate: the {kind_of(type(credit))} model needs a flat rate. Give one number.")
    if assets.dividend_yield:
        raise InputError("market.stock.dividend_yield: the firm's assets pay nothing out before maturity. Remove it.")
    if terms.has_barrier and assets.spot <= terms.barrier(0.0):
        raise InputError(
            f"market.stock.spot: the assets, {assets.spot:g}, start at or below the barrier, "
            f"{terms.barrier(0.0):.6g}, so the firm is already in default. Lower face or barrier_level."
        )
    if credit.real_world_ratio != 1 and not terms.surprise_hazard:
        raise InputError(
            "market.credit.real_world_ratio: default here has no intensity to scale. "
            "Use market.stock.drift for the real world."
        )
    return FirmProcess(rates, assets, terms)
