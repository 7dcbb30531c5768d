"""Credit that the stock does not drive: a survival curve says all that an engine needs to know of it."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from backtest.contracts.legs import Legs
from backtest.markets.credit.process import ByEvent, CreditProcess
from backtest.numerics.arrays import Amount, Array, Time, column
from backtest.numerics.chebyshev import by_polynomial
from backtest.numerics.quadrature import graded_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.defaults import Defaults, DefaultTrigger
from backtest.pricing.risk import Formula
from backtest.pricing.state import State

CACHED_DATES = 4096
_MOMENT = 1e-6


class SurvivalProcess(CreditProcess):
    breaks: Array = np.empty(0)
    """The times at which the survival curve may jump or kink."""
    offsets: Array = graded_offsets()
    """The panels on which it is smooth enough to integrate."""

    @property
    def takes_added_hazard(self) -> bool:
        return len(self.names) == 1

    @abstractmethod
    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        """The chance that `trigger` has not fired by `until`, given `state`, and its slope to each of `factors`.

        `until` has shape (1 or n, K), and the answer (1 + factors, 1 or n, K). The hazard of firing counts
        `loss` times.
        """

    def why_no_survival(self, legs: Legs) -> str | None:
        """Why `survival` cannot give what these legs need, if it cannot."""
        return None

    def on_date(self, formula: Formula) -> Formula:
        """A formula of the credit state, made quick for a whole block on one date.

        With no factor it is computed once a date; otherwise it is tabulated in the factors.
        """
        names = [factor.name for factor in self.factors]
        if not names:
            return partial(_once_a_date, formula, self.opening(1), {})

        def tabulated(state: State) -> Array:
            def at(*values: Array) -> Array:
                variables = dict(zip(names, values, strict=True))
                return formula(State(state.time, Defaults.none(values[0].size), variables, self.rates))

            if len(names) == 1:
                return by_table(at, state[names[0]])
            return by_polynomial(at, [state[name] for name in names])

        return tabulated

    def log_carry(self, time: Time, until: Time) -> Amount:
        """What the stock gains on survival to make up for its drop at default."""
        return 0.0

    def intensities(self, state: State) -> ByEvent:
        soon, rates = column(state.time) + _MOMENT, {}
        for name, event in enumerate(self.events):
            chance = self.survival(state, soon, DefaultTrigger.of(name), 1.0)[0, :, 0]
            rates[event] = (1 - chance) / _MOMENT * state.defaults.alive(name)
        return rates

    def hazard_of(self, name: int) -> Callable[[Array], Amount]:
        """The hazard rate of one name for someone who sees nothing else."""

        def log_survival(until: Array) -> Array:
            return np.asarray(np.log(self.survival(self.opening(1), until[None], DefaultTrigger.of(name), 1.0)[0, 0]))

        step = 1e-4
        return lambda times: (
            (3 * log_survival(times) - 4 * log_survival(times + step) + log_survival(times + 2 * step)) / (2 * step)
        )


def _once_a_date(formula: Formula, opening: State, known: dict[float, Array], state: State) -> Array:
    time = float(state.time)
    if (stack := known.get(time)) is None:
        stack = formula(opening.but(time=time))
        if len(known) < CACHED_DATES:
            known[time] = stack
    return stack
