"""Where a replay's recorded prices are."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, InstanceOf

from backtest.contracts.contract import Date
from backtest.errors import InputError
from backtest.readers import Source, Table, parse_tenor
from backtest.spec import Flag, Fraction, Positive, Whole, Years, spec, table_of

AnySource = Annotated[InstanceOf[Source] | None, table_of(Source)]


@spec
class SpreadColumn(Source):
    """The par spreads of one CDS tenor. Without `tenor` and `column`: every tenor that the file has."""

    _: KW_ONLY
    tenor: Annotated[Years | None, BeforeValidator(lambda t: parse_tenor(t) if isinstance(t, str) else t)] = None
    """The swap's length, in years or as text such as "6M"."""

    def __post_init__(self) -> None:
        if self.tenor is None and self.column is not None:
            raise InputError("tenor: is missing. Say how many years this column's swaps last.")

    def columns(self, table: Table) -> dict[float, str | None]:
        """The column of each tenor."""
        if self.tenor is not None:
            return {self.tenor: self.column}
        if not (found := table.tenor_columns()):
            raise InputError("tenor: is missing, and no column is named like Spread5y. Give tenor and column.")
        return dict(found)


@spec
class CDSHistory:
    """CDS quotes, to which the hazard curve is fitted on each date."""

    recovery: Annotated[float, Field(strict=True, ge=0, lt=1)]
    """The recovery that the quotes assume."""
    quotes: Annotated[tuple[Annotated[InstanceOf[SpreadColumn], table_of(SpreadColumn)], ...], Field(min_length=1)]
    """A list of { tenor, file, sheet, column, unit }."""
    frequency: Annotated[Whole, Field(ge=0, le=12)] = 4
    """Premiums a year of the quoted swaps. 0 is continuous."""


@spec
class BondPrices(Source):
    """A bond's quoted prices, at which it is traded and marked."""

    _: KW_ONLY
    per: Positive
    """The face value that a quote is for: usually 100."""
    clean: Flag | None = None
    """Whether the quotes leave out accrued interest. It must be given for a coupon bond."""


@spec
class TrailingWindow:
    """The realized volatility of the recorded stock, from past prices only."""

    window: Annotated[Whole, Field(ge=2)]
    """How many of the latest returns it uses."""


def _volatility(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return TrailingWindow(**value) if "window" in value else Source(**value)


@spec
class History:
    """A recorded market. A missing quote is carried forward, never backward."""

    start: Date
    """The day on which the claim is sold: time zero."""
    _: KW_ONLY
    end: Date | None = None
    """The horizon, if not the claim's maturity."""
    default: Date | None = None
    """The day of the credit event. Credit quotes from then on are ignored."""
    realized_recovery: Fraction | None = None
    """What all bonds and CDS settle at. Prices and hedges keep each contract's own recovery."""
    stock: AnySource = None
    """The stock's closing prices: { file, sheet, column }."""
    cds: Annotated[InstanceOf[CDSHistory] | None, table_of(CDSHistory)] = None
    """CDS quotes for the issuer."""
    rate: AnySource = None
    """A short rate, in place of `market.rate`. Each day's quote is that day's flat, continuous rate."""
    volatility: Annotated[InstanceOf[TrailingWindow] | InstanceOf[Source] | None, BeforeValidator(_volatility)] = None
    """In place of `market.stock.volatility`: a file of volatilities, or { window = returns }."""
    dividends: AnySource = None
    """Cash for each share, by ex-dividend date. `market.stock.dividend_yield` then only enters prices."""
    prices: dict[str, Annotated[InstanceOf[BondPrices], table_of(BondPrices)]] = field(default_factory=dict)
    """For a bond, by instrument name or as `claim`: quoted prices that replace the model's."""

    def __post_init__(self) -> None:
        for key in ("end", "default"):
            if (day := getattr(self, key)) is not None and day <= self.start:
                raise InputError(f"{key}: {day} is not after the start, {self.start}. Start earlier.")
        if self.stock is None and self.cds is None and not self.prices:
            raise InputError("stock: is missing, and so is cds. Give at least one series to replay.")
        for key in ("volatility", "dividends"):
            if getattr(self, key) is not None and self.stock is None:
                raise InputError(f"{key}: belongs to a stock, and history.stock is missing. Give it too.")
        if self.realized_recovery is not None and self.default is None:
            raise InputError("realized_recovery: there is no default to recover from. Give history.default.")
