"""What the engine asks of a strategy, and the trading options that all strategies share."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, field, fields
from typing import Annotated, Any, ClassVar, Protocol, cast

from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, InstanceOf

from backtest.errors import InputError
from backtest.markets.market import Market
from backtest.origin import is_users_own
from backtest.simulation.view import View, as_ranges
from backtest.spec import Flag, NonNegative, Number, Positive, Whole, spec

Holdings = Mapping[str, ArrayLike] | None
"""Units wanted of each instrument: a number, or one for each path. Those left out stay as they are."""


class Rule(Protocol):
    """Anything with this method can be run. It may also have `on_start(view)` and `on_default(view)`."""

    def holdings(self, view: View) -> Holdings: ...


@spec
class WhalleyWilmott:
    """A no-trade band for the stock, of half-width (1.5·cost·S·gamma²·discount/risk_aversion)^⅓.

    Example:

        Delta(using=["stock"], band=WhalleyWilmott(risk_aversion=0.5))
    """

    risk_aversion: Positive
    """The coefficient of exponential utility, for each unit of money. Higher gives a narrower band."""


def _band(value: Any) -> Any:
    return WhalleyWilmott(**value) if isinstance(value, Mapping) and "risk_aversion" in value else value


@spec
class Strategy:
    """Subclasses write `holdings(view)`, or `rule`."""

    is_unhedged: ClassVar[bool] = False
    """Whether it is meant to hold nothing."""

    _: KW_ONLY
    every: Annotated[Whole, Field(ge=1)] = 1
    """Trade at every so many steps, at each credit event, and when what is held or owed changes."""
    band: Annotated[
        NonNegative | dict[str, NonNegative] | InstanceOf[WhalleyWilmott] | None, BeforeValidator(_band)
    ] = None
    """Trade an instrument only when it is more than this many units from its target: a number, a table by
    instrument, or { risk_aversion = ... } for Whalley and Wilmott's band. It does not hold a trade back at a credit
    event, or when what is held or owed changes."""
    delay: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    """Years for which the stale position stays on after a credit event. Trading resumes on the next date."""
    limits: dict[str, NonNegative | tuple[Number, Number]] = field(default_factory=dict)
    """For each instrument, the most units long or short, or [lowest, highest]."""
    leland: Flag = False
    """Hedge at Leland's volatility, raised for the stock's proportional cost, or lowered if the claim is `bought`.
    It suits an option."""
    belief: dict[str, Any] | InstanceOf[Market] | None = None
    """Keys of `market` that the hedger gets wrong, and `recovery`: a number for all bonds and CDS, or a
    table by instrument. A `credit` table that names a `model` replaces the market's whole. In `stock`,
    `heston = false` and `jumps = false` leave those out, and `volatility = "implied"` is Black–Scholes at each
    option's own implied volatility."""
    sees: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The one name whose default the hedger observes. By default it sees all. Under change-point, ["signal"] sees
    the signal and no default."""

    def __post_init__(self) -> None:
        self.bounds()

    def bounds(self) -> dict[str, tuple[float, float]]:
        """`limits` as (lowest, highest)."""
        return as_ranges(self.limits)

    def traded(self) -> tuple[str, ...]:
        """The instruments that it is known to trade."""
        return ()

    def check(self, opening: View) -> None:
        """Raise `InputError`, before any path is run, if it cannot do its job."""

    def rule(self, opening: View) -> Rule:
        """What chooses the holdings on one block of paths."""
        return cast(Rule, _own_copy(self) if is_users_own(self) else self)


@spec
class Custom(Strategy):
    """A user's own rule, with any of the trading options. Each block gets its own copy of the rule.

    Example:

        class HalfDelta:
            def holdings(self, view):
                return {"stock": view.slope() / 2}

        Custom(HalfDelta(), every=5, limits={"stock": 0.4})
    """

    kind: ClassVar[str] = ""

    own: Any
    """An object with a method `holdings(view)`, and optionally `on_default(view)`."""
    origin: dict[str, Any] | None = field(default=None, kw_only=True)
    """The `type` and arguments that a scenario file made it from, to be saved with the run."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.own, type):
            raise InputError(f"{self.own.__name__} is a class. Pass an instance: {self.own.__name__}().")
        if not callable(getattr(self.own, "holdings", None)):
            raise InputError(f"{self.own!r} is not a strategy. Give one, or an object with a method holdings(view).")

    def rule(self, opening: View) -> Rule:
        return cast(Rule, _own_copy(self.own))


def require_distinct(using: tuple[str, ...]) -> None:
    if len(set(using)) < len(using):
        raise InputError(f"using: {list(using)} names an instrument twice. Remove one.")


def trading_options(strategy: Strategy) -> dict[str, Any]:
    """The keys that all strategies share, as `strategy` has them."""
    return {key.name: getattr(strategy, key.name) for key in fields(Strategy)}


def _own_copy(rule: Any) -> Any:
    try:
        return copy.deepcopy(rule)
    except Exception as error:
        raise InputError(f"it cannot be copied for each block ({error}). Keep files and locks out of it.") from error
