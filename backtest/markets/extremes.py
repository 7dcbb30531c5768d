"""What a contract may remember of a path: the stock's lowest and highest prices, and the worst rating."""

from collections.abc import Collection

import numpy as np

from backtest.markets.equity.process import StockProcess
from backtest.numerics.arrays import Array, Index
from backtest.numerics.bridges import further_extreme
from backtest.numerics.draws import draw_exponentials
from backtest.pricing.state import State

RATING = "rating"
LOWEST, HIGHEST, WORST_RATING = "lowest stock", "highest stock", "worst rating"


class Extremes:
    """Between two sightings of a path, the stock's extreme is drawn from the Brownian bridge."""

    def __init__(
        self, kept: Collection[str], size: int, stock: StockProcess | None, random: np.random.Generator
    ) -> None:
        self.sides = {name: side for name, side in ((LOWEST, -1.0), (HIGHEST, 1.0)) if name in kept}
        self.keeps_rating, self.volatility = WORST_RATING in kept, stock.opening_volatility if stock else 0.0
        self.randoms = dict(zip((LOWEST, HIGHEST), random.spawn(2), strict=True))
        self.times, self.stock = np.zeros(size), np.full(size, stock.spot if stock else 0.0)

    def follow(self, terms: dict[str, Array], chosen: Index | slice, state: State) -> None:
        """Bring the extremes among `terms` up to `state`, which is that of the chosen paths."""
        if self.keeps_rating:
            _replace(terms, WORST_RATING, chosen, np.maximum(terms[WORST_RATING][chosen], state[RATING]))
        if not self.sides:
            return
        prices = self.stock[chosen], state.stock
        variance = self.volatility**2 * np.maximum(state.time - self.times[chosen], 0.0)
        for name, side in self.sides.items():
            exponentials, reached = draw_exponentials(self.randoms[name], np.empty(state.size)), np.empty(state.size)
            further_extreme(side, terms[name][chosen], prices, variance, exponentials, reached)
            _replace(terms, name, chosen, reached)
        self.times[chosen], self.stock[chosen] = state.time, state.stock


def _replace(terms: dict[str, Array], name: str, chosen: Index | slice, values: Array) -> None:
    """Earlier states share the old array."""
    terms[name] = terms[name].copy()
    terms[name][chosen] = values
