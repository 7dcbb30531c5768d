"""What the rate, the stock and credit have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from backtest.numerics.arrays import Amount
from backtest.pricing.state import State

OfState = float | Callable[[State], Amount]


@dataclass(frozen=True)
class Factor:
    """A variable that diffuses: d(factor) = drift·dt + volatility·dW under the pricing measure, between events.

    The drift and the volatility are numbers, or functions of the state:

        Factor("level", 0.02, drift=lambda state: 0.5 * (0.03 - state["level"]), volatility=0.01)

    Example:

        Factor("x", initial=0.03, drift=lambda state: 0.4 * (0.05 - state["x"]), volatility=0.01, lowest=0.0)
    """

    name: str
    initial: float
    """Its value today."""
    drift: OfState
    volatility: OfState
    """In the factor's own units, for the square root of a year."""
    lowest: float = -np.inf
    """Paths are kept at or above this."""
    typical_move: OfState | None = None
    """Its rough size of move, which lets a solver weigh a slope beside a jump. By default the volatility."""

    def drift_in(self, state: State) -> Amount:
        return _in(self.drift, state)

    def volatility_in(self, state: State) -> Amount:
        return _in(self.volatility, state)

    def typical_move_in(self, state: State) -> Amount:
        return _in(self.volatility if self.typical_move is None else self.typical_move, state)


def _in(given: OfState, state: State) -> Amount:
    return given(state) if callable(given) else given


class Process:
    factors: Sequence[Factor] = ()
    events: tuple[str, ...] = ()
    """The jumps that can come as a surprise."""
    dates: Sequence[float] = ()
    """Times at which the clock must stop."""
    longest_step = np.inf
    """The simulator divides longer steps, so that the trading grid does not bias its paths."""

    def opening_values(self) -> dict[str, float]:
        """Each of its variables at time zero. Add to it any that do not diffuse."""
        return {factor.name: factor.initial for factor in self.factors}
