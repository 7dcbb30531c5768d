"""The Black–Scholes stock of a hedger who gives each option its own volatility, on each path."""

from collections.abc import Mapping

import numpy as np

from backtest.markets.equity.black_scholes import BlackScholes
from backtest.numerics.arrays import Amount, Array, Time
from backtest.pricing.state import STOCK, State
from backtest.pricing.strips import Strip

IMPLIED = "implied volatility"
_BUMP = 1e-6


class ImpliedStock(BlackScholes):
    """The volatility is in the state but is no factor: the hedger takes it for a constant."""

    priced_on = (STOCK, IMPLIED)

    @property
    def departure(self) -> str:
        return 'volatility = "implied"'

    def second_variable(self, state: State) -> Array:
        return state[IMPLIED] if IMPLIED in state.variables else np.full(state.size, self.opening_volatility)

    def expected(
        self, strip: Strip, years: Time, stock: Array, second: Array | None, growth: Amount, scale: Amount
    ) -> Array:
        assert second is not None
        rows, bumped = (
            strip.value(stock, growth, each**2 * years + self.rates.added_variance(years, each), scale)
            for each in (second, second + _BUMP)
        )
        return np.concatenate([rows, (bumped[:1] - rows[:1]) / _BUMP])

    def vega(self, slopes: Mapping[str, Array], state: State) -> Array:
        return slopes[IMPLIED]

    def narrowest(self, years: float) -> float:
        return super().narrowest(years) / 4
