"""What the market sees of a firm, and how likely its default looks from there."""

from dataclasses import replace

import numpy as np

from backtest.contracts.legs import Legs
from backtest.markets.credit.process import DEFAULT, ByEvent, CreditProcess, Observer
from backtest.markets.credit.simulator import Simulator
from backtest.markets.credit.structural.simulator import FirmSimulator, HiddenFirmSimulator
from backtest.markets.credit.structural.terms import FirmTerms
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Time, still_due
from backtest.numerics.first_passage import ends_above
from backtest.numerics.fused import log_ratio
from backtest.pricing.state import State

PROCEEDS = "proceeds"
"""The variable that holds what the creditors receive at default."""
SURPRISE = "surprise default"
_MOMENT = 1e-6


class FirmProcess(CreditProcess):
    stock: StockProcess
    has_predictable_default = takes_real_world_ratio = True
    is_scale_free = False
    why_no_drop = "its stock is the firm's assets, whose fall is what causes default"

    def __init__(self, rates: Rates, assets: StockProcess, terms: FirmTerms) -> None:
        super().__init__(rates, assets)
        self.terms, self.rate, self.volatility = terms, float(rates.curve.rates[0]), assets.volatility
        self.log_drift = self.rate - terms.barrier_rate - self.volatility**2 / 2
        self.final_level = float(np.log(terms.face / terms.barrier(terms.maturity)))
        self.firm_debt = terms.face, terms.maturity
        self.events = ()
        if terms.is_hidden:
            self.events, self.stock_is_traded, self.date_moves = (DEFAULT,), False, "unhedged_slopes"
        if terms.surprise_hazard:
            self.events += (SURPRISE,)
        if every := terms.observe_every:
            self.dates = np.arange(terms.observe_delay + every, terms.maturity, every).tolist()

    def opening_values(self) -> dict[str, float]:
        return {PROCEEDS: 0.0}

    def observer(self, seen: State) -> Observer | None:
        if PROCEEDS in seen.variables:
            return super().observer(seen)
        return lambda state, paths: state.but(proceeds=np.zeros(state.size))

    def stepper(self, draws: Draws) -> Simulator:
        if self.terms.is_hidden:
            return HiddenFirmSimulator(self, draws, self.terms)
        return FirmSimulator(self, draws, self.terms)

    def after(self, state: State, event: str) -> State:
        terms = self.terms
        if event == SURPRISE:
            proceeds = terms.surprise_recovery * self.rates.bond(state, terms.maturity)
        else:
            proceeds = terms.barrier(state.time)
        return state.but(defaults=state.defaults.with_default(0), proceeds=np.full(state.size, proceeds))

    def why_unspanned(self, legs: Legs) -> str | None:
        if self.terms.observe_every:
            return "each report moves prices by any of a continuum of sizes, which no list of instruments spans"
        reaches_end = not still_due(self.terms.maturity, legs.maturity)
        if self.terms.is_hidden and reaches_end and (legs.uses_stock or self.final_level > 0):
            return "its last payment depends on the assets, which the market only sees at maturity"
        return None

    def distance(self, state: State) -> Array:
        """The log of the assets as last seen, over the barrier of that date."""
        terms = self.terms
        barrier = terms.barrier(terms.seen_at(state.time))
        if not terms.has_barrier:
            return log_ratio(state.stock, barrier)
        distance = log_ratio(state.stock, barrier, 1e-4 if terms.is_hidden else 0.0)
        # Paths in default take a harmless distance: on the barrier itself, slopes are too rough to tabulate.
        return np.where(state.defaults.alive(), distance, distance.max())

    def above(self, distance: Array, years: Amount, level: Amount, in_assets: bool = False) -> Array:
        """The chance of being alive and above `level` after `years`, and its slope to the distance.

        The numéraire is cash, or the assets.
        """
        drift = self.log_drift + self.volatility**2 if in_assets else self.log_drift
        return ends_above(distance, years, level, drift, self.volatility, self.terms.has_barrier)

    def stock_factor(self, plain: Factor) -> Factor:
        if not self.terms.is_hidden:
            return plain

        def drift(state: State) -> Array:
            """Knowing that the firm has survived makes what is seen drift upwards."""
            chance, slope = self.above(self.distance(state), self._age(state), 0.0)
            growth = self.rate + self.volatility**2 * slope / np.maximum(chance, 1e-290)
            return self._while_diffusing(state, state.stock * growth)

        return replace(plain, drift=drift, volatility=lambda s: self._while_diffusing(s, plain.volatility_in(s)))

    def _while_diffusing(self, state: State, amount: Amount) -> Array:
        """What the market sees stands still between reports, and until the delay has passed."""
        if self.terms.observe_every:
            return np.zeros(state.size)
        return np.where(state.time >= self.terms.observe_delay - SAME_INSTANT, amount, 0.0)

    def _age(self, state: State) -> Time:
        age: Time = state.time - self.terms.seen_at(state.time)
        return age

    def intensities(self, state: State) -> ByEvent:
        return self.likelihoods(state, _MOMENT)

    def likelihoods(self, state: State, years: float) -> ByEvent:
        return {event: hazard / years for event, hazard in self._hazards(state, years).items()}

    def compensators(self, start: State, end: State) -> ByEvent:
        """Nothing is learnt between reports, so the start decides. A report at the end must not count."""
        if self.terms.observe_every:
            return self._hazards(start, end.time - start.time)
        return super().compensators(start, end)

    def _hazards(self, state: State, years: Time) -> ByEvent:
        """Each event's hazard over the next `years`, if nothing new is seen."""
        hazards: dict[str, Amount] = {SURPRISE: self.terms.surprise_hazard * years}
        if self.terms.is_hidden:
            distance, age = self.distance(state), self._age(state)
            so_far, later = (np.maximum(self.above(distance, since, 0.0)[0], 1e-290) for since in (age, age + years))
            hazards[DEFAULT] = np.maximum(np.log(so_far / later), 0.0)
        return {event: np.where(state.defaults.alive(), hazards[event], 0.0) for event in self.events}
