"""A user's own credit model: diffusing factors, the intensity that they give, and its survival curve."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from backtest.errors import InputError, suggest
from backtest.markets.correlations import Correlations, Pairs
from backtest.markets.credit.known_hazard import LONGEST, offsets_for
from backtest.markets.credit.process import DEFAULT, ByEvent, Credit
from backtest.markets.credit.simulator import ThresholdSimulator
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, column
from backtest.numerics.function_curve import FunctionCurve
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.state import STOCK, Event, State
from backtest.spec import blaming, spec

_BUMP = 1e-4
_MOMENT = 1e-5
_RESERVED = (STOCK, DEFAULT, "bridge", "recovery", "rate", "discount")
"""The names of other factors, events and random streams."""


@spec
class IntensityModel(Credit, ABC):
    """One issuer, whose default intensity is a function of factors that diffuse. See docs/extending.md.

    A subclass declares its keys as fields, and writes three methods. In each, `state["name"]` is a factor on many
    paths and `state.time` is in years. Slopes, paths and defaults follow from them.

    Example:

        import numpy as np

        @spec
        class Flat(IntensityModel):
            hazard: float

            def factors(self):
                return []

            def intensity(self, state):
                return self.hazard

            def survival(self, state, years, loss):
                return np.exp(-loss * self.hazard * years)
    """

    kind: ClassVar[str] = ""

    @abstractmethod
    def factors(self) -> Sequence[Factor]:
        """Each factor's name, value today, drift and volatility."""

    @abstractmethod
    def intensity(self, state: State) -> Amount:
        """The default rate a year: never negative."""

    @abstractmethod
    def survival(self, state: State, years: Array, loss: float) -> Array:
        """E exp(−loss·∫ intensity) over the next `years`. The arguments broadcast against each other.

        `loss` is 1, or one less the recovery where that is a share of market value.
        """

    def correlations(self) -> Pairs:
        """Between its factors, as in {("fast", "slow"): 0.3}. Pairs left out are independent."""
        return {}

    def longest_step(self) -> float:
        """In years. Paths are simulated in steps no longer than this, whatever the trading dates."""
        return 1 / 100

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "IntensityProcess":
        return IntensityProcess(self, rates, stock)


class IntensityProcess(SurvivalProcess):
    """Checks all that the user's methods return."""

    takes_boost = takes_real_world_ratio = True
    why_no_correlation = None
    accuracy = 2e-5

    def __init__(self, model: IntensityModel, rates: Rates, stock: StockProcess | None) -> None:
        super().__init__(rates, stock)
        self.model, self.title = model, type(model).__name__
        self.factors = [self._with_checks(factor) for factor in self._declared_factors()]
        self.names_of_factors = {factor.name for factor in self.factors}
        self.correlations, self.longest_step = model.correlations(), model.longest_step()
        with blaming(f"{self.title}.correlations"):
            Correlations([factor.name for factor in self.factors], self.correlations)
        if not self.longest_step >= 1e-5:
            raise InputError(f"{self.title}.longest_step is {self.longest_step!r}. Give years, at least 1e-5.")
        opening = self._own(self.opening(1))
        self.bumps = {
            factor.name: _BUMP * (max(abs(factor.initial), float(np.abs(factor.volatility_in(opening)).max())) or 0.01)
            for factor in self.factors
        }
        self._require_one_intensity(opening)
        self._follow_time()

    def _declared_factors(self) -> Sequence[Factor]:
        factors = self.model.factors()
        if not isinstance(factors, list | tuple) or not all(isinstance(factor, Factor) for factor in factors):
            raise InputError(f"{self.title}.factors returned {factors!r:.60}. Return a list of Factor.")
        names = [factor.name for factor in factors]
        for factor in factors:
            if factor.name in _RESERVED or names.count(factor.name) > 1:
                raise InputError(f"{self.title}.factors: the name {factor.name!r} is taken. Choose another.")
            if not (np.isfinite(factor.initial) and factor.initial >= factor.lowest):
                raise InputError(
                    f"{self.title}.factors: {factor.name} starts at {factor.initial!r}. Give a number that is not "
                    "below its `lowest`."
                )
        return factors

    def _with_checks(self, factor: Factor) -> Factor:
        def checked(what: str, function: Callable[[State], Amount]) -> Callable[[State], Amount]:
            return lambda state: self._checked(f"the {what} of {factor.name}", function, state)

        return replace(
            factor,
            initial=float(factor.initial),
            drift=checked("drift", factor.drift_in),
            volatility=checked("volatility", factor.volatility_in),
            typical_move=checked("typical move", factor.typical_move_in),
        )

    def _own(self, state: State) -> State:
        """The stock and the rate are kept from the model, as prices take survival to be independent of them."""
        return replace(
            state, variables={name: values for name, values in state.variables.items() if name in self.names_of_factors}
        )

    def _call(self, what: str, function: Callable[..., Amount], state: State, *more: Amount) -> Amount:
        try:
            with np.errstate(all="ignore"):
                return function(state, *more)
        except KeyError as error:
            if error.args == (STOCK,):
                remedy = "which prices cannot allow for. Use market.correlations, or stock-linked."
                raise InputError(f"{self.title}: {what} reads the stock, {remedy}") from error
            remedy = suggest(str(error.args[0]), list(state.variables))
            raise InputError(f"{self.title}: {what} reads {error}, which it does not have. {remedy}") from error

    def _follow_time(self) -> None:
        """Where the intensity depends on time itself, integrals and paths must stop at its jumps."""

        def on_dates(times: Array) -> Amount:
            state = self._own(self.opening(times.size).but(time=times))
            return self.model.intensity(state)

        with blaming(f"{self.title}.intensity"):
            curve = FunctionCurve(on_dates, LONGEST)
        if np.ptp(curve.rate(np.linspace(0, min(LONGEST, curve.valid_until), 1009)[:-1])) > 1e-12:
            self.breaks, self.offsets = curve.breaks, offsets_for(curve)
            self.dates = curve.breaks.round(9).tolist()

    def _checked(self, what: str, function: Callable[[State], Amount], state: State) -> Array:
        values = np.array(self._call(what, function, self._own(state)), dtype=float, ndmin=1)
        if values.shape not in ((1,), (state.size,)):
            raise InputError(f"{self.title}: {what} has the shape {values.shape}. Give a number, or one a path.")
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.title}: {what} is not finite on some path. If a factor must not fall below some level, give "
                "it a `lowest`."
            )
        return values

    def intensity(self, state: State) -> Array:
        rate = self._checked("the intensity", self.model.intensity, state)
        if rate.min() < 0:
            raise InputError(
                f"{self.title}: the intensity is {rate.min():.4g} on some path. No default time has a negative one, so "
                "choose a form that cannot be, such as a square."
            )
        return rate

    def intensities(self, state: State) -> ByEvent:
        return {DEFAULT: self.intensity(state) * state.defaults.alive()}

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        """The differences look upwards only, so that no factor is taken below its `lowest`."""
        now = column(state.time)
        columns = State(now, state.defaults, {name: column(state[name]) for name in self.bumps}, self.rates)
        years = np.maximum(until - now, 0.0)
        stack = [chance := self._chance(columns, years, loss)]
        for name, bump in self.bumps.items():
            near, far = (columns.with_variables({name: columns[name] + count * bump}) for count in (1, 2))
            stack.append(
                (4 * self._chance(near, years, loss) - self._chance(far, years, loss) - 3 * chance) / (2 * bump)
            )
        return np.array(stack)

    def _chance(self, columns: State, years: Array, loss: float) -> Array:
        shape = (columns.size if self.factors else len(years), years.shape[1])
        chance = np.asarray(self._call("survival", self.model.survival, columns, years, loss), dtype=float)
        if chance.shape not in (shape, years.shape):
            raise InputError(
                f"{self.title}.survival returned the shape {chance.shape}, where {shape} is needed. Write it as a "
                "formula in `years` and the factors, with no reshaping."
            )
        if not np.isfinite(chance).all():
            raise InputError(
                f"{self.title}.survival is not finite at loss = {loss:g} and years = "
                f"{np.broadcast_to(years, chance.shape)[~np.isfinite(chance)][0]:g}. Give it a value there."
            )
        return np.broadcast_to(chance, shape)

    def _require_one_intensity(self, opening: State) -> None:
        """Prices come from `survival` and defaults from `intensity`. Today, at least, they must agree."""
        stated = float(self.intensity(opening.but(time=_MOMENT / 2))[0])
        for loss in (1.0, 0.5):
            now, soon = self.survival(opening, np.array([[0.0, _MOMENT]]), DefaultTrigger.of(0), loss)[0, 0]
            implied = (now - soon) / _MOMENT / loss
            if abs(now - 1) > 1e-9 or abs(implied - stated) > 1e-2 * stated + 1e-3:
                raise InputError(
                    f"{self.title}.survival, at loss = {loss:g}, starts at {now:.6g} and falls at {implied * loss:.4g} "
                    f"a year. It must start at 1 and fall at loss times the intensity, {loss * stated:.4g}."
                )

    def stepper(self, draws: Draws) -> "IntensitySimulator":
        return IntensitySimulator(self, draws)


class IntensitySimulator(ThresholdSimulator):
    """Euler steps, with the drift averaged over both ends, and the hazard by the trapezoid rule."""

    credit: IntensityProcess

    def step(self, end: float) -> list[Event]:
        credit, start, years = self.credit, self.state, end - self.now
        stock, shocks = self.move_stock(end), self.shocks()
        diffused = {
            f.name: start[f.name] + f.volatility_in(start) * np.sqrt(years) * shocks[f.name] for f in credit.factors
        }
        first = {factor.name: factor.drift_in(start) for factor in credit.factors}
        guess = self._drifted(diffused, first, end)
        both = {factor.name: (first[factor.name] + factor.drift_in(guess)) / 2 for factor in credit.factors}
        last = self._drifted(diffused, both, end)
        # Both ends are taken at the middle time, so that a jump in time at either end stays out of this step.
        added = sum(credit.intensity(each.but(time=end - years / 2)) for each in (start, last)) * (years / 2)
        paths, share = self.add_hazard(np.broadcast_to(added, start.size))
        then = {name: start[name][paths] + share * (last[name][paths] - start[name][paths]) for name in diffused}
        moved = {name: last[name] for name in diffused}
        return self.end_step(end, stock | moved, paths, self.now + share * years, then)

    def _drifted(self, diffused: dict[str, Array], drifts: dict[str, Amount], end: float) -> State:
        years, moved = end - self.now, {}
        for factor in self.credit.factors:
            moved[factor.name] = np.maximum(diffused[factor.name] + drifts[factor.name] * years, factor.lowest)
        return self.state.but(time=end).with_variables(moved)
