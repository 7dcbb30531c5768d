"""Where a replay's recorded prices are."""

import datetime
from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, InstanceOf

from backtest.calibration.quote import SwapKind
from backtest.calibration.quote_file import Tenor
from backtest.contracts.contract import Date
from backtest.errors import InputError, suggest
from backtest.history.chain import OptionQuotes
from backtest.history.rates import RateHistory
from backtest.readers import Source
from backtest.readers.source import Unit
from backtest.spec import Flag, Fraction, NonNegative, Positive, Whole, spec, table_of

AnySource = Annotated[InstanceOf[Source] | None, table_of(Source)]


@spec
class SpreadColumn(Source):
    """A file of CDS quotes, read as `calibrate` reads it. Without `tenor` and `column`: every tenor that it has."""

    _: KW_ONLY
    tenor: Tenor = None
    """The swap's length, in years or as text such as "6M", if neither the header nor a column gives it."""


@spec
class CDSHistory:
    """CDS quotes, to which the hazard curve is fitted on each date."""

    _: KW_ONLY
    recovery: Annotated[float, Field(strict=True, ge=0, lt=1)] | None = None
    """The recovery that the quotes assume. By default the file's own on each day, or else 0.4."""
    quotes: Annotated[tuple[Annotated[InstanceOf[SpreadColumn], table_of(SpreadColumn)], ...], Field(min_length=1)]
    """A list of { tenor, file, sheet, column, unit }."""
    frequency: Annotated[Whole, Field(ge=0, le=12)] | None = None
    """Makes the quoted swaps pay so many times a year, in year fractions; 0 is continuous. Without it they are
    standard contracts."""
    kind: SwapKind | None = None
    """A par `spread`, a `quoted-spread` or a clean `upfront`. By default, as the headers say."""
    coupon: Fraction | None = None
    """The running coupon of upfronts and quoted spreads, if no column has it: 0.05 is 5%."""
    coupon_unit: Unit | None = None
    """The unit of the column of coupons."""


@spec
class BondPrices(Source):
    """A bond's quoted prices, at which it is traded and marked."""

    _: KW_ONLY
    per: Positive
    """The face value that a quote is for: usually 100. A quote such as 92.98% is a share of any face value."""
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
    """A recorded market. A missing quote is carried forward, never backward.

    Example:

        bt.History(
            start="2024-03-01",
            stock={"file": "acme.csv", "column": "Close"},
            cds={"recovery": 0.4, "quotes": [{"file": "acme.csv"}]},
        )
    """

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
    rate: Annotated[InstanceOf[RateHistory] | InstanceOf[Source] | None, table_of(RateHistory)] = None
    """In place of `market.rate`: a curve for each day; or a short rate, which is that day's flat, continuous rate."""
    volatility: Annotated[InstanceOf[TrailingWindow] | InstanceOf[Source] | None, BeforeValidator(_volatility)] = None
    """In place of `market.stock.volatility`: a file of volatilities, or { window = returns }."""
    dividends: AnySource = None
    """Cash for each share, by ex-dividend date. `market.stock.dividend_yield` then only enters prices."""
    prices: dict[str, Annotated[InstanceOf[BondPrices], table_of(BondPrices)]] = field(default_factory=dict)
    """For a bond, by instrument name a book's position's, or as `claim`: quoted prices that replace the model's."""
    splits: AnySource = None
    """New shares for each old one, by date: 4 or "4:1". Prices and dividends are put on the start's share count."""
    stock_after_default: NonNegative | None = None
    """The stock's price from the default until a later recorded close, where trading was halted."""
    options: Annotated[InstanceOf[OptionQuotes] | None, table_of(OptionQuotes)] = None
    """An option chain. Each call and put is marked at its mid, and its risks come from its own implied volatility."""
    hazard_from: str | None = None
    """The name of a bond in `prices`, whose quote implies each day's hazard. Beside `cds`, only that bond's own."""
    lending_fee: AnySource = None
    """What a short position in the stock pays a year, in place of `market.stock.lending_fee`."""
    write_down: dict[str, Date] | None = None
    """By a bond's name, the day on which it alone defaults. The issuer lives on, and no swap pays."""
    dividend_notice: Annotated[Whole, Field(ge=0, le=36_500)] | None = None
    """How many days before its ex-dividend date a dividend is known, and so enters the price of an American option or
    a convertible. 30 if not given."""

    def __post_init__(self) -> None:
        for key in ("end", "default"):
            if (day := getattr(self, key)) is not None and day <= self.start:
                raise InputError(f"{key}: {day} is not after the start, {self.start}. Start earlier.")
        if self.stock is None and self.cds is None and self.rate is None and not self.prices:
            raise InputError("stock: is missing, and so is cds. Give at least one series to replay.")
        for key in ("volatility", "dividends", "splits", "stock_after_default", "options", "lending_fee"):
            if getattr(self, key) is not None and self.stock is None:
                raise InputError(f"{key}: belongs to a stock, and history.stock is missing. Give it too.")
        if self.dividend_notice is not None and self.dividends is None:
            raise InputError("dividend_notice: there are no dividends to give notice of. Give history.dividends.")
        if self.realized_recovery is not None and self.default is None and not self.write_down:
            raise InputError("realized_recovery: there is no default to recover from. Give history.default.")
        if self.stock_after_default is not None and self.default is None:
            raise InputError("stock_after_default: there is no default. Give history.default.")
        if self.hazard_from is not None and self.hazard_from not in self.prices:
            remedy = suggest(self.hazard_from, self.prices) if self.prices else "Give its quotes there."
            raise InputError(f"hazard_from: {self.hazard_from!r} is not in history.prices. {remedy}")
        for name, day in (self.write_down or {}).items():
            if day <= self.start or (self.default and day >= self.default):
                raise InputError(f"write_down.{name}: {day} must come after the start, and before any default.")


def default_of(history: History, bond: str) -> datetime.date | None:
    """When this bond defaults, alone or with its issuer."""
    return (history.write_down or {}).get(bond, history.default)
