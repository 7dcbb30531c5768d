"""Everything that defines a backtest. It mirrors a scenario file, table for table."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field, is_dataclass, replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, InstanceOf

from backtest.accounting.costs import Cost
from backtest.contracts.contract import Contract
from backtest.engines.marks import CLAIM, STOCK
from backtest.errors import InputError
from backtest.history.history import History
from backtest.kinds import kinds_of
from backtest.markets.market import Market
from backtest.simulation.objectives import GivenObjective
from backtest.simulation.strategy import Custom, Strategy
from backtest.spec import Flag, Number, Whole, Years, blaming, from_table, spec, table_of

MOST_PATHS = 1_000_000_000
MOST_STEPS = 100_000
DEFAULT_PATHS, DEFAULT_STEPS = 10_000, 252


@spec
class Run:
    """How much to simulate, and what to record."""

    paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS)] | None = None
    """The number of simulated paths: 10,000 if not given, and at most a billion."""
    steps: Annotated[Whole, Field(ge=1, le=MOST_STEPS)] | None = None
    """The number of equal trading intervals to the horizon: 252 if not given, and at most 100,000."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """The same seed gives the same paths, on any number of workers."""
    default_boost: Annotated[float, Field(strict=True, ge=1, le=1e6)] = 1.0
    """Simulate defaults up to this many times as often, and weight each path to undo it."""
    attribution: Flag = False
    """Split each path's error by cause. It takes several times as long."""
    default_at: Years | None = None
    """A stress: `default_name` defaults at this time on every path, and cannot sooner."""
    wealth_floor: Number | None = None
    """The run fails if the portfolio less the claim ever falls below this, in money of time zero.
    Without it, a fall below −100 times the claim's size draws a warning."""
    default_name: str | None = None
    """Whose default `default_at` forces; the other names carry on as the model says. If not given, the
    claim's issuer, or the first of its issuers in the market's order."""
    horizon: Years | None = None
    """Ends a simulation before the claim's maturity. What is left is marked at its price."""
    objective: GivenObjective = None
    """The loss that every strategy reports and an `optimal` one minimises: "rmse" if not given,
    { risk_aversion = 0.5 }, { es = 0.99 } or { mean_std = 1.5 }. If it is given, the report ranks by it."""


def _as_strategy(value: Any) -> Any:
    if isinstance(value, Mapping):
        if not kinds_of(Strategy):
            raise InputError("a table names a strategy only once its package is loaded. Add `import strategies`.")
        return from_table(Strategy, value, "type")
    return value if isinstance(value, Strategy) else Custom(value)


def _as_market(value: Any) -> Any:
    if isinstance(value, str):
        raise InputError(f"must be a Market, found text. For a scenario, use scenarios.load({value!r}).")
    return Market(**value) if isinstance(value, Mapping) else value


def _as_cost(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Cost(**value)
    return value if isinstance(value, Cost) else Cost(value)


AnyContract = Annotated[InstanceOf[Contract], table_of(Contract, "type")]


@spec
class Scenario:
    """A market, a claim that has been sold or bought, and the strategies that hedge it on the same paths."""

    market: Annotated[InstanceOf[Market], BeforeValidator(_as_market)]
    """The market that happens."""
    claim: AnyContract
    """What the hedger has sold, or has `bought`."""
    _: KW_ONLY
    instruments: dict[str, AnyContract] = field(default_factory=dict)
    """What strategies may trade besides the stock, by name."""
    strategies: dict[str, Annotated[InstanceOf[Strategy], BeforeValidator(_as_strategy)]] = field(default_factory=dict)
    """The strategies to compare, by name."""
    costs: dict[str, Annotated[InstanceOf[Cost], BeforeValidator(_as_cost)]] = field(default_factory=dict)
    """For each instrument, a proportional cost, or a table with `proportional` and `fixed`."""
    run: Annotated[InstanceOf[Run], table_of(Run)] = field(default_factory=Run)
    """How much to simulate."""
    history: Annotated[InstanceOf[History] | None, table_of(History)] = None
    """Recorded prices to replay, in place of simulated paths."""
    title: str | None = None
    """The heading of the report."""

    def __post_init__(self) -> None:
        if "" in (*self.instruments, *self.strategies):
            raise InputError("an instrument or a strategy has an empty name. Give it one.")
        for name, contract in self.instruments.items():
            if name in (CLAIM, STOCK):
                raise InputError(f"instruments.{name}: this name is taken by the {name} itself. Choose another.")
            if contract.sold_at is not None:
                raise InputError(f"instruments.{name}.sold_at: only the claim has one. Remove it.")
            if contract.bought:
                raise InputError(f"instruments.{name}.bought: a strategy decides that of an instrument. Remove it.")
        if getattr(self.claim, "roll", None):
            raise InputError("claim.roll: only an instrument can be rolled. Remove it, or make this an instrument.")

    def with_values(self, values: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, as in `{"market.stock.volatility": 0.2}`."""
        scenario: Scenario = _with(self, [(key.split("."), value) for key, value in values.items()])
        return scenario


def _with(original: Any, changes: list[tuple[list[str], Any]]) -> Any:
    """Each value replaces the one at its path, a table whole. One object's keys change together."""
    for path, value in changes:
        original = original if path else value
    keys = {}
    for key in dict.fromkeys(path[0] for path, _ in changes if path):
        inner = original.get(key) if isinstance(original, Mapping) else getattr(original, key, None)
        with blaming(key):
            keys[key] = _with(inner, [(path[1:], value) for path, value in changes if path[:1] == [key]])
    if not keys:
        return original
    if is_dataclass(original) and not isinstance(original, type):
        return replace(original, **keys)
    if not isinstance(original, Mapping | None):
        raise InputError(f"{original!r} has no key {next(iter(keys))!r}. Set it as a whole.")
    return {**(original or {}), **keys}
