"""Options as a Black–Scholes hedger values them who takes each one's volatility from its price."""

import numpy as np

from backtest.contracts.book import Book, close_out_of, positions_of
from backtest.contracts.pari_passu import option_in
from backtest.engines.composite import ByPosition, Component, Composite
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Valuation
from backtest.engines.valuations import valuation_of
from backtest.errors import InputError
from backtest.markets.equity.implied import IMPLIED
from backtest.numerics.arrays import Array
from backtest.pricing.state import State

_LOWEST, _HIGHEST = 1e-4, 20.0
_NO_TIME_VALUE = 1e-11
"""As a share of the strike."""
_MOST_STEPS = 60


class AtImplied(Composite):
    """One option. Its volatility travels with the state, so it stays as it is when a risk moves the stock."""

    def __init__(self, key: str, real: Valuation, believed: Valuation) -> None:
        super().__init__(believed.contract, believed.pricing, [believed])
        self.key, self.real = f"{IMPLIED} of {key}", real
        opening = real.pricing.model.opening(1), believed.pricing.model.opening(1)
        price = real.priced(opening[0]).value[0]
        nearest = believed.priced(opening[1].with_variables({IMPLIED: self.solve(*opening)})).value[0]
        if abs(nearest - price) > 1e-7 * self.size:
            raise InputError(
                f"no volatility gives its price of {price:.6g} in the believed model, where the nearest is "
                f"{nearest:.6g}. Believe a fixed volatility, or a rate and a hazard nearer the market's."
            )

    def components(self, state: State) -> list[Component]:
        seen = state.with_variables({IMPLIED: state[self.key]}) if self.key in state.variables else state
        return [Component(self.members[0], 1.0, seen)]

    def solve(self, market: State, seen: State) -> Array:
        """Newton's method on the log of the time value, within a bracket. A price out of reach gets the nearest end."""
        believed, size = self.members[0], seen.size
        found, low, high = np.full(size, _LOWEST), np.full(size, _LOWEST), np.full(size, _HIGHEST)
        floor = believed.priced(seen.with_variables({IMPLIED: low})).value + np.zeros(size)
        wanted = self.real.priced(market).value - floor
        paths = np.flatnonzero(wanted > _NO_TIME_VALUE * self.size)
        assert believed.pricing.model.stock is not None
        found[paths] = believed.pricing.model.stock.opening_volatility
        for _ in range(_MOST_STEPS):
            if not paths.size:
                break
            tried = found[paths]
            value, slopes = believed.priced(seen.take(paths).with_variables({IMPLIED: tried}))
            time_value = np.maximum(value - floor[paths], 1e-300)
            gap = np.log(time_value / wanted[paths])
            low[paths], high[paths] = np.where(gap < 0, tried, low[paths]), np.where(gap < 0, high[paths], tried)
            step = tried - gap * time_value / np.maximum(slopes[IMPLIED], 1e-300)
            is_sound = (step >= low[paths]) & (step <= high[paths]) & (time_value > 0.01 * _NO_TIME_VALUE * self.size)
            found[paths] = np.where(is_sound, step, np.sqrt(low[paths] * high[paths]))
            paths = paths[abs(found[paths] - tried) > 1e-5 * tried]
        return found


def at_implied(
    key: str, real: Valuation, pricing: Pricing, recovery: float | None, options: list[AtImplied]
) -> Valuation:
    """`real` in the believed `pricing`. Each option in it is added to `options`, to be solved for in every state."""
    contract = real.contract
    if not any(part.legs.uses_stock for part in real.parts):
        return real.under(pricing, recovery)
    if option_in(contract):
        options.append(AtImplied(key, real, real.under(pricing, recovery)))
        return options[-1]
    if not isinstance(contract, Book) or close_out_of(contract) or real.roll_times:
        raise InputError("only calls and puts, alone or in a book, have an implied volatility. Believe a fixed one.")
    positions = []
    for place, (units, each) in enumerate(positions_of(contract)):
        own = recovery if each.depends_on_recovery else None
        positions.append(
            (units, at_implied(f"{key}[{place}]", valuation_of(each, real.pricing), pricing, own, options))
        )
    return ByPosition(contract if recovery is None else contract.recovering(recovery), pricing, positions)
