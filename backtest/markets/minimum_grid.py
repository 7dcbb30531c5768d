"""The running-minimum model on a grid, for what has no closed form: curved payoffs, a recovery that
depends on the stock, or a zero curve. One knock-out problem is solved for each barrier, all at once."""

import numpy as np

from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.markets.model import Model
from backtest.numerics import pde
from backtest.numerics.arrays import SAME_INSTANT, Array
from backtest.pricing.state import State

_NODES_A_DEVIATION = 32
_STEPS = 72
_WIDEST_DEVIATION = 1.7


class MinimumGrid:
    """A pricer. Rows of its grid are heights of the stock above the minimum, and columns are minima."""

    def __init__(self, model: Model, legs: Legs) -> None:
        self.spot, maturity = model.spot, legs.maturity
        deviation = model.volatility * np.sqrt(maturity)
        growth = np.append(model.discount.rates - model.stock.dividend_yield, model.stock.drift or 0.0)
        drift = abs(growth).max() * maturity + deviation**2 / 2
        if drift > 4 * deviation or deviation > _WIDEST_DEVIATION:
            raise InputError(
                "under running-minimum this claim or zero curve is priced on a grid, which needs "
                f"volatility·√maturity (here {deviation:.3g}) between a quarter of the total drift ({drift:.3g}) and "
                f"{_WIDEST_DEVIATION}. Use a flat rate and calls, puts, bonds or CDS, which have closed forms."
            )
        self.spacing = deviation / _NODES_A_DEVIATION
        count = int((5 * deviation + drift) / self.spacing)
        barriers = model.spot * np.exp(-self.spacing * np.arange(count))
        self.stock = np.exp(self.spacing * np.arange(2 * count))[:, None] * barriers
        self.levels, self.loss = pde.Levels(), legs.loss

        values = np.zeros(self.stock.shape)
        self._keep(maturity, values)
        dates = [
            *legs.breaks,
            *(p.time for p in legs.payments),
            *model.discount.breaks[model.discount.breaks < maturity],
        ]
        for earlier, later, implicitness in pde.steps_back(dates, _STEPS):
            if due := [p for p in legs.payments if abs(p.time - later) <= SAME_INSTANT]:
                paid = [
                    p.amount * (pde.cell_average(p.payoff, self.stock, self.spacing) if p.payoff else 1) for p in due
                ]
                values = values + sum(paid)
                values[0] = legs.default_payment(np.array(later), barriers)
                self._keep(later, values)
            middle = np.array((earlier + later) / 2)
            rate = model.discount.rate(middle)
            weights = pde.bands(
                self.spacing, np.full(2 * count, rate - model.stock.dividend_yield), model.volatility, rate
            )
            owed = legs.default_payment(np.array(earlier + SAME_INSTANT), barriers)
            values = pde.step_back(values, weights, legs.running_rate(middle), later - earlier, implicitness, owed)
            self._keep(earlier, values)
        self.levels.finish()

    def _keep(self, time: float, knock_outs: Array) -> None:
        """Average over barriers below the minimum. A lower barrier at the same stock lies on the diagonal."""
        stays = np.exp(-self.loss * self.spacing)
        values = knock_outs.copy()
        for column in range(values.shape[1] - 2, -1, -1):
            between = (knock_outs[:-1, column] + knock_outs[1:, column + 1]) / 2
            values[:-1, column] = (1 - stays) * between + stays * values[1:, column + 1]
        slopes = np.gradient(values, axis=0, edge_order=2) / np.gradient(self.stock, axis=0, edge_order=2)
        self.levels.keep(time, np.array([values, slopes], dtype=np.float32))

    def __call__(self, state: State) -> Array:
        from scipy.ndimage import map_coordinates

        minimum = np.maximum(state.variables["minimum"], 1e-290)
        height, depth = np.log(np.maximum(state.stock, minimum) / minimum), np.log(self.spot / minimum)
        where = np.broadcast_arrays(self.levels.position(state.time), height / self.spacing, depth / self.spacing)
        grids = self.levels.grids
        return np.array([map_coordinates(grids[:, row], where, float, order=1, mode="nearest") for row in (0, 1)])
