"""The first release's way to add a credit model, kept working on top of today's processes.

There a `Credit` has a method `build(market)` that returns an `IndependentModel`, whose lists have a row for each
factor in turn. A missing row would shift all those after it, so each list is checked as it is read.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from backtest.calibration import discount_curve
from backtest.errors import InputError
from backtest.markets.credit.process import DEFAULT, ONE_ISSUER, ByEvent, CreditProcess
from backtest.markets.credit.simulator import Simulator, ThresholdSimulator
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.equity.process import StockProcess
from backtest.markets.market import Market
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index, Time
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.state import STOCK, Event, State

_GUIDE = "See docs/upgrading.md."
_NO_LONGER_ASKED = (
    "after cash_pricer compensators default_event describe hazard_of jump likelihoods log_carry moved observer "
    "on_date pricer safe_option safe_pricer survival_to why_unspanned"
)
"""Internal methods of that release. A model that overrides one would be ignored without a word."""


class IndependentModel:
    """A credit model that is independent of the stock. New models derive from `IntensityModel` instead."""

    names: tuple[str, ...] = ONE_ISSUER
    events: tuple[str, ...] = (DEFAULT,)
    credit_factors: tuple[str, ...] = ()
    dates: Sequence[float] = ()
    breaks, offsets = SurvivalProcess.breaks, SurvivalProcess.offsets
    longest_step = np.inf
    scales_hazard = False
    accuracy = 1e-9
    process: "ReleasedProcess"

    def __init__(self, market: Market) -> None:
        assert market.rate is not None
        self.market, self.discount = market, discount_curve(market.rate)
        self.has_stock = market.stock is not None
        self._stock_factors = BlackScholes(market.stock, Rates(self.discount)).factors if market.stock else ()

    @property
    def factors(self) -> tuple[str, ...]:
        return (STOCK, *self.credit_factors) if self.has_stock else self.credit_factors

    def opening_values(self) -> dict[str, float]:
        return {factor.name: factor.initial for factor in self._stock_factors}

    def opening(self, size: int) -> State:
        return self.process.opening(size)

    def typical_moves(self, state: State) -> list[Amount]:
        return [factor.typical_move_in(state) for factor in self._stock_factors]

    def variances(self, state: State) -> list[Amount]:
        return [factor.volatility_in(state) ** 2 for factor in self._stock_factors]

    def drifts(self, state: State) -> list[Amount]:
        return [factor.drift_in(state) for factor in self._stock_factors]

    def intensities(self, state: State) -> list[Amount]:
        return list(SurvivalProcess.intensities(self.process, state).values())

    def survival(self, state: State, until: Array, watch: DefaultTrigger, loss: float) -> Array:
        raise InputError(f"{type(self).__name__} has no method `survival`. {_GUIDE}")

    def simulator(self, draws: Draws) -> Simulator:
        raise InputError(f"{type(self).__name__} has no method `simulator`. {_GUIDE}")


class HazardSimulator(ThresholdSimulator):
    """The paths of an `IndependentModel`. Subclasses write `step`."""

    def __init__(self, model: IndependentModel, draws: Draws) -> None:
        super().__init__(model.process, draws)
        self.model = model

    def conclude(
        self, end: float, moved: dict[str, Array], paths: Index, times: Time, carry: Amount = 0.0, **known: Array
    ) -> list[Event]:
        return self.end_step(end, moved, paths, times, known, carry)


def released_process(market: Market, rates: Rates, stock: StockProcess | None) -> CreditProcess | None:
    """None unless the market's credit model has a method `build`."""
    if (build := getattr(market.credit, "build", None)) is None:
        return None
    if stock and (reason := stock.why_not_lognormal("a model that has a simulator of its own")):
        raise InputError(f"market.credit: {reason} Derive it from IntensityModel. {_GUIDE}")
    if not isinstance(model := build(market), IndependentModel):
        raise InputError(f"market.credit: its `build` returned {model!r:.60}. Return the model. {_GUIDE}")
    return ReleasedProcess(model, rates, stock)


class ReleasedProcess(SurvivalProcess):
    def __init__(self, model: IndependentModel, rates: Rates, stock: StockProcess | None) -> None:
        super().__init__(rates, stock)
        self.model, self.title, model.process = model, type(model).__name__, self
        self.names, self.events, self.dates = model.names, model.events, model.dates
        self.breaks, self.offsets = model.breaks, model.offsets
        self.longest_step, self.accuracy = model.longest_step, model.accuracy
        self.takes_boost = self.takes_real_world_ratio = model.scales_hazard
        self.why_no_ratio_curve = "this model's own simulator takes a number"
        self._require_members()
        self.factors = [self._factor(name) for name in model.credit_factors]
        self._require_survival()

    def opening_values(self) -> dict[str, float]:
        return self.model.opening_values()

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        return self.model.survival(state, until, trigger, loss)

    def stepper(self, draws: Draws) -> Simulator:
        return self.model.simulator(draws)

    def intensities(self, state: State) -> ByEvent:
        return self._by_name("intensities", "event", self.events, state)

    def stock_factor(self, plain: Factor) -> Factor:
        return self._factor(plain.name)

    def _factor(self, name: str) -> Factor:
        """A model may leave out a method that its run has no use for, so none is called yet."""

        def row(method: str, state: State) -> Amount:
            return self._by_name(method, "factor", self.model.factors, state)[name]

        return Factor(
            name,
            self.model.opening_values()[name],
            partial(row, "drifts"),
            lambda state: np.sqrt(np.maximum(row("variances", state), 0.0)),
            typical_move=partial(row, "typical_moves"),
        )

    def _by_name(self, method: str, noun: str, names: tuple[str, ...], state: State) -> dict[str, Amount]:
        answer, where = getattr(self.model, method)(state), f"{self.title}.{method}"
        rows: list[Any] = list(answer) if np.iterable(answer) else []
        if len(rows) != len(names):
            raise InputError(
                f"{where} gives {len(rows)} row(s), and this run needs one for each {noun} ({', '.join(names)}). "
                f"Write it to return a list of them, in that order. {_GUIDE}"
            )
        for name, row in zip(names, rows, strict=True):
            if np.shape(row) not in ((), (1,), (state.size,)):
                raise InputError(
                    f"{where} gives the shape {np.shape(row)} for {name}. Give a number, or one for each path."
                )
            is_valid = np.isfinite(row) & (np.asarray(row) >= 0) if method == "variances" else np.isfinite(row)
            if not (is_valid | ~state.defaults.alive()).all():
                found = np.extract(~is_valid, row)[0]
                raise InputError(f"{where} gives {found:g} for {name}, which it cannot be. Mend it.")
        return dict(zip(names, rows, strict=True))

    def _require_members(self) -> None:
        model = self.model
        for method in _NO_LONGER_ASKED.split():
            if hasattr(model, method):
                raise InputError(f"{self.title}.{method} overrides an internal method that has moved. {_GUIDE}")
        if not isinstance(model.credit_factors, tuple):
            raise InputError(
                f'{self.title}.credit_factors is {model.credit_factors!r}. Give a tuple of names, such as ("root",).'
            )
        if len(set(model.factors)) < len(model.factors):
            raise InputError(f"{self.title}.credit_factors names a factor twice, or the stock. Give each its own name.")
        if missing := [factor for factor in model.factors if factor not in model.opening_values()]:
            raise InputError(
                f"{self.title}.opening_values gives no value for {missing[0]!r}. "
                "Return super().opening_values() with each credit factor added."
            )

    def _require_survival(self) -> None:
        """Asked as on a date, and as at credit events, where each path has a time of its own."""
        rows, ahead, times = 1 + len(self.factors), np.linspace(1e-3, 5e-3, 5), np.linspace(1e-3, 3e-3, 3)
        on_date, at_events = self.opening(3 if self.factors else 1), self.opening(3).but(time=times)
        for state, until in ((on_date, ahead[None]), (at_events, times[:, None] + ahead)):
            shape = np.shape(self.survival(state, until, DefaultTrigger.of(0), 1.0))
            if shape not in ((rows, state.size, ahead.size), (rows, *until.shape)):
                raise InputError(
                    f"{self.title}.survival returned the shape {shape} for {state.size} path(s) and {ahead.size} "
                    f"times, where {(rows, state.size, ahead.size)} is needed: the chance, then its slope to each of "
                    f"`credit_factors`. {_GUIDE}"
                )
