"""Jumps of the stock that are no default: they come at a constant rate, and their logs are normal (Merton 1976)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from backtest.markets.draws import Draws
from backtest.markets.equity.stock import Jumps
from backtest.numerics.arrays import Amount, Array, Index, Time
from backtest.pricing.state import State

JUMPED = "jump growth"
"""The variable that holds the product of the stock's jumps so far."""

_NEGLIGIBLE = 1e-13
_SIZES = 12


class JumpLaw:
    def __init__(self, terms: Jumps) -> None:
        self.rate, self.mean, self.std = terms.rate, terms.mean, terms.std
        self.log_growth = self.mean + self.std**2 / 2
        """The log of the mean factor of one jump."""
        self.drift = self.rate * math.expm1(self.log_growth)
        """What they add to the stock's mean growth, and its drift gives back."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(_SIZES if self.std else 1)
        self.factors: list[float] = np.exp(self.mean + self.std * nodes).tolist()
        self.rates: list[float] = (self.rate * weights / weights.sum()).tolist()
        """With `factors`, a few sizes of jump that stand for all, and how often each comes."""

    def by_count(self, years: Time) -> Iterator[tuple[Amount, Amount, float]]:
        """For each number of jumps in `years`: its chance, its factor on the forward, and the variance that it adds."""
        expected = np.maximum(self.rate * years, 1e-300)
        most = float(np.max(expected)) * max(math.exp(self.log_growth), 1.0)
        for count in range(int(most + 8 * math.sqrt(most) + 12)):
            chance = np.exp(count * np.log(expected) - expected - math.lgamma(count + 1))
            gain = np.exp(np.clip(count * self.log_growth - self.drift * years, -600, 600))
            if np.max(chance * (1 + gain)) > _NEGLIGIBLE:
                yield chance, gain, count * self.std**2

    def reach(self, years: float) -> float:
        """How far they can plausibly take the log of the stock."""
        expected = self.rate * years
        most = expected + 6 * math.sqrt(expected) + 3
        return (
            abs(self.mean) * (most - expected)
            + 6 * self.std * math.sqrt(most)
            + abs(self.drift - self.rate * self.mean) * years
        )

    def outcomes(self, state: State) -> Iterator[State]:
        """The state after a jump of each of `factors`."""
        return (state.but(stock=state.stock * factor) for factor in self.factors)

    def mean_rate(self, changes: Sequence[Array]) -> Array:
        """The mean change a year in a value that changes by so much at each of the `outcomes`."""
        return np.asarray(sum(rate * change for rate, change in zip(self.rates, changes, strict=True)))


def without_jumps(start: State, end: State) -> State:
    """`end` as it would be if the stock had not jumped since `start`."""
    return end.but(stock=end.stock * (start[JUMPED] / end[JUMPED])) if JUMPED in end.variables else end


class StockJumps:
    """One block's jumps. A step draws how many there are on all paths together, so it costs nothing for the rest."""

    def __init__(self, law: JumpLaw, draws: Draws) -> None:
        self.law, self.random = law, draws.stream("stock jumps")
        self.jumped = self._earlier = np.ones(draws.size)

    def move(self, stock: Array, start: float, end: float) -> None:
        """Changes `stock` in place."""
        count = self.random.poisson(self.law.rate * (end - start) * stock.size)
        self._paths, self._times = self.random.integers(stock.size, size=count), self.random.uniform(start, end, count)
        self._factors = np.exp(self.random.normal(self.law.mean, self.law.std, count))
        self._earlier, self.jumped = self.jumped, self.jumped.copy()
        for values in (stock, self.jumped):
            np.multiply.at(values, self._paths, self._factors)
        self.jumped[self._paths] = self.jumped[self._paths].clip(1e-150, 1e150)

    def within(self, paths: Index, times: Array) -> tuple[Array, Array, Array]:
        """What the last step's jumps come to before `times` and after them, and all jumps until then."""
        places, sides = np.full(self.jumped.size, -1), np.ones((2, paths.size))
        places[paths] = np.arange(paths.size)
        ours = np.flatnonzero(places[self._paths] >= 0)
        place = places[self._paths[ours]]
        np.multiply.at(sides, ((self._times[ours] > times[place]).astype(int), place), self._factors[ours])
        return sides[0], sides[1], self._earlier[paths] * sides[0]
