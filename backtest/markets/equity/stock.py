"""The stock that a user describes."""

from typing import Annotated

from pydantic import Field, InstanceOf

from backtest.spec import Fraction, Rate, spec, table_of

Volatility = Annotated[float, Field(strict=True, ge=1e-4, le=5)]


@spec
class Heston:
    """A random variance v, with dv = speed·(level − v)dt + volatility·√v dW. Feller's condition may fail.

    Example:

        bt.Stock(100, 0.2, heston=bt.Heston(speed=1.5, level=0.06, volatility=0.7, correlation=-0.7))
    """

    speed: Annotated[float, Field(strict=True, ge=1e-3, le=100)]
    """How fast the variance returns to its level, a year."""
    level: Annotated[float, Field(strict=True, ge=1e-6, le=25)]
    """The variance in the long run: 0.04 is a volatility of 20%."""
    volatility: Annotated[float, Field(strict=True, ge=1e-4, le=10)]
    """The variance's volatility, for each square root of itself."""
    correlation: Annotated[float, Field(strict=True, ge=-0.99, le=0.99)]
    """Between the moves of the stock and of its variance."""


@spec
class Jumps:
    """Jumps of the stock that are no default. Its drift gives back what they add on average.

    Example:

        bt.Stock(100, 0.2, jumps=bt.Jumps(rate=0.3, mean=-0.15, std=0.1))
    """

    rate: Annotated[float, Field(strict=True, ge=0, le=100)]
    """How many come in a year, on average."""
    mean: Annotated[float, Field(strict=True, ge=-3, le=1)]
    """The mean of the log of a jump: −0.1 is a fall of about 10%."""
    std: Annotated[float, Field(strict=True, ge=0, le=1)]
    """The standard deviation of the log of a jump, which is normal."""


@spec
class Stock:
    """A stock, lognormal unless it has `heston` or `jumps`. In a structural model it stands for the firm's assets.

    Example:

        bt.Stock(spot=100, volatility=0.3, dividend_yield=0.02, drop_at_default=0.9)
    """

    spot: Annotated[float, Field(strict=True, ge=1e-9, le=1e12)] | None = None
    """Today's price. In a replay it comes from the recorded prices instead."""
    volatility: Volatility | None = None
    """The standard deviation of log returns over a year: 0.3 is 30%. A replay may take it from history.
    Under `heston` it is today's, and it leaves out any `jumps`."""
    drift: Rate | None = None
    """The real-world growth rate of the price, leaving out any drop at default. Risk-neutral if not given."""
    dividend_yield: Rate = 0.0
    """Paid continuously, as a fraction of the price a year."""
    drop_at_default: Fraction = 0.0
    """The fraction of its price that the stock loses at default."""
    lending_fee: Fraction = 0.0
    """What a short position pays, as a fraction of its value a year."""
    heston: Annotated[InstanceOf[Heston] | None, table_of(Heston)] = None
    """Makes the variance random: { speed, level, volatility, correlation }."""
    jumps: Annotated[InstanceOf[Jumps] | None, table_of(Jumps)] = None
    """Makes the price jump: { rate, mean, std }."""
