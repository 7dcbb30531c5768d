"""What the engine asks of a credit model: its keys, its events and their rates, and a simulator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.contracts.legs import Legs, Trigger
from backtest.errors import InputError, suggest
from backtest.kinds import kind_of
from backtest.markets.correlations import Pairs
from backtest.markets.curve_keys import IN_TIME_ORDER
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.extremes import HIGHEST, LOWEST
from backtest.markets.process import Factor, Process
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index
from backtest.numerics.curves import RateCurve
from backtest.pricing.defaults import Defaults, DefaultTrigger
from backtest.pricing.state import STOCK, Event, State, Transition
from backtest.spec import Years, spec

ONE_ISSUER = ("issuer",)
DEFAULT = "default"

Ratio = Annotated[float, Field(strict=True, ge=0, le=1000)]
ByEvent = Mapping[str, Amount]
Observer = Callable[[State, Index | None], State]
"""Turns the market's state, on all paths or on those given, into what a hedger makes of it."""


class Stepper(ABC):
    """One block's paths, advanced from date to date. Only it knows what is hidden."""

    state: State

    @abstractmethod
    def advance(self, end: float) -> list[Event]:
        """Move `state` to `end`. Returns the credit events on the way, in each path's order."""

    @abstractmethod
    def force(self, name: int) -> list[Event]:
        """Make a name default now, on every path where it is alive."""

    @abstractmethod
    def weights(self) -> Array:
        """Each path's real-world likelihood over the boosted one that it was drawn with."""


class CreditProcess(Process, ABC):
    """As it stands, it suits one name whose default comes as a surprise and leaves the stock alone."""

    names: tuple[str, ...] = ONE_ISSUER
    events: tuple[str, ...] = (DEFAULT,)
    set_dates: Sequence[float] = ()
    """Dates on which default has a chance of its own. Living through one changes every jump."""
    accuracy = 1e-9
    """How far its paths may be from its law, in a price, as a share of a contract's size."""
    takes_boost = False
    takes_real_world_ratio = False
    why_no_ratio_curve: str | None = None
    has_intensity = True
    has_predictable_default = False
    """Whether default can also come with no event, as the assets reach a barrier. A stress cannot hold that off."""
    stock_is_traded = True
    stock_drives_default = False
    is_scale_free = True
    """Whether prices are unchanged when the stock, its past and every strike are counted in other units."""
    added_hazard: RateCurve | None = None
    """A known hazard on top of its own, for CS01. Only prices allow for it."""
    why_no_drop: str | None = "its stock is independent of default"
    why_no_correlation: str | None = "its simulator draws its factors by itself"
    date_moves: str | None = None
    """If prices jump at the very instant of a date, the part of the attribution that this belongs to."""
    firm_debt: tuple[float, float] | None = None
    """The face value and maturity that the contracts `debt` and `equity` take."""

    def __init__(self, rates: Rates, stock: StockProcess | None) -> None:
        self.rates, self.stock = rates, stock
        self.drop = stock.drop if stock else 0.0
        self.correlations: Pairs = {}
        """Among its own factors."""
        self.notes: list[str] = []

    @property
    def can_default(self) -> bool:
        return bool(self.events) or self.has_predictable_default

    @property
    def takes_added_hazard(self) -> bool:
        return False

    # Names

    def place_of(self, name: str) -> int:
        if name not in self.names:
            remedy = (
                "It has one issuer, so leave the name out." if self.names == ONE_ISSUER else suggest(name, self.names)
            )
            raise InputError(f"the market has no name {name!r}. {remedy}")
        return self.names.index(name)

    def resolve(self, trigger: Trigger) -> DefaultTrigger:
        if trigger.names == "only" and len(self.names) > 1:
            raise InputError(
                f"issuer: is missing, and the market has several names. Choose from {', '.join(self.names)}."
            )
        names = self.names if isinstance(trigger.names, str) else trigger.names
        if trigger.count > len(set(names)):
            raise InputError(f"k: is {trigger.count}, but the basket has {len(set(names))} names. Lower it.")
        unless = None if trigger.unless is None else self.place_of(trigger.unless)
        return DefaultTrigger(frozenset(map(self.place_of, names)), trigger.count, unless)

    # States

    def opening(self, size: int) -> State:
        """The whole market at time zero."""
        values = self.rates.opening_values() | (self.stock.opening_values() if self.stock else {})
        variables = {name: np.full(size, value) for name, value in (values | self.opening_values()).items()}
        return State(0.0, Defaults.none(size), variables, self.rates)

    @abstractmethod
    def stepper(self, draws: Draws) -> Stepper: ...

    def default_event(self, name: int) -> str | None:
        """The event by which this name can default at any moment, if there is one."""
        return self.events[name] if self.events else None

    def after(self, state: State, event: str) -> State:
        """The state just after `event`. Here each event is the default of the name in the same place."""
        return self.after_default(state, self.events.index(event))

    def after_default(self, state: State, name: int) -> State:
        defaults = state.defaults.with_default(name)
        if self.drop:
            return state.but(defaults=defaults, stock=state.stock * (1 - self.drop))
        return state.but(defaults=defaults)

    def transition(self, state: State, event: str) -> Transition:
        after = self.after(state, event)
        return Transition(state, after, after.defaults.differs(state.defaults))

    def describe(self, before: State, after: State) -> str:
        """A one-path event in words."""
        if len(self.names) == 1:
            return DEFAULT
        fell = [before.defaults.alive(name)[0] != after.defaults.alive(name)[0] for name in range(len(self.names))]
        return f"default of {self.names[fell.index(True)]}"

    def moved(self, state: State, end: State, factors: Collection[str]) -> State:
        """`state` with these factors alone moved to their values at `end`."""
        if STOCK in factors:
            factors = [*factors, *({LOWEST, HIGHEST} & end.variables.keys())]
        return state.with_variables({factor: end[factor] for factor in factors})

    def scaled(self, state: State, factor: Array) -> State:
        """`state` with the stock counted in other units."""
        return state.but(stock=state.stock * factor)

    def observer(self, seen: State) -> Observer | None:
        """For a hedger who believes this model in a market that opens as `seen`. None if it shows too little."""
        if self.opening_values().keys() <= seen.variables.keys():
            return lambda state, paths: state
        return None

    # Dynamics under the pricing measure

    def stock_factor(self, plain: Factor) -> Factor:
        """The stock as it moves beside this process: until default it earns what pays for its drop."""
        if not (self.drop and self.events):
            return plain

        def drift(state: State) -> Amount:
            return plain.drift_in(state) + self.drop * state.stock * self.intensities(state)[self.events[0]]

        return replace(plain, drift=drift)

    @abstractmethod
    def intensities(self, state: State) -> ByEvent:
        """The rate at which each event arrives; zero where it cannot."""

    def likelihoods(self, state: State, years: float) -> ByEvent:
        """Each event's chance, a year, over the next `years`: its intensity, in a model that has one."""
        return self.intensities(state)

    def compensators(self, start: State, end: State) -> ByEvent:
        """Each intensity, integrated between two states with no event between them."""
        first, last = self.intensities(start), self.intensities(end)
        return {event: (first[event] + last[event]) / 2 * (end.time - start.time) for event in self.events}

    def take_ratio(self, given: float | tuple[tuple[float, float], ...]) -> float | RateCurve:
        """The real-world ratio, as a number if it never changes."""
        if not isinstance(given, tuple):
            return given
        curve = RateCurve(*zip(*given, strict=True))
        if curve.is_flat:
            return float(curve.rates[0])
        if self.why_no_ratio_curve:
            raise InputError(
                f"market.credit.real_world_ratio: cannot be a curve, as {self.why_no_ratio_curve}. Give one number."
            )
        self.stop_at(curve.breaks.tolist())
        return curve

    def stop_at(self, changes: list[float]) -> None:
        """So that the ratio is constant within each step."""
        self.dates = sorted({*self.dates, *changes})

    def real_world_survival(self, trigger: DefaultTrigger, until: float, ratio: float | RateCurve) -> float | None:
        """The chance of living to `until` at `ratio` times the hazard. None if a bond's price gives it."""
        return None

    def why_unspanned(self, legs: Legs) -> str | None:
        """Why no list of instruments can replicate these legs, if none can."""
        return None


@spec
class Credit:
    """A credit model's parameters. To add a model, subclass `IntensityModel`."""

    real_world_ratio: Ratio | Annotated[tuple[tuple[Years, Ratio], ...], Field(min_length=1), IN_TIME_ORDER] = field(
        default=1.0, kw_only=True
    )
    """The real-world default intensity over the risk-neutral one: a number, or [[until, ratio], ...], flat beyond
    the end. It changes the paths, never the prices."""

    def build_process(self, rates: Rates, stock: StockProcess | None) -> CreditProcess:
        raise InputError(
            f"market.credit: {type(self).__name__} does not say how default comes. Derive it from IntensityModel; "
            "see docs/extending.md."
        )

    def without_files(self, discount: RateCurve, notes: list[str]) -> "Credit":
        """The same model with its quote files replaced by the curves fitted to them."""
        return self


def required(stock: StockProcess | None, credit: Credit) -> StockProcess:
    if stock is None:
        raise InputError(
            f"market.stock: is missing, and the {kind_of(type(credit))} model needs it. Give spot and volatility."
        )
    if reason := stock.why_not_lognormal(f"the {kind_of(type(credit))} model, whose default the stock brings,"):
        raise InputError(f"market.credit: {reason} Use a model with an intensity of its own, such as hazard-curve.")
    return stock
