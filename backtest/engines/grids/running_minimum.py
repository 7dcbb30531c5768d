"""The running-minimum model on a grid, for what has no closed form: curved payoffs, a recovery that
depends on the stock, or a zero curve. One knock-out problem is solved for each barrier, all at once."""

import numpy as np

from backtest.contracts.legs import Legs
from backtest.engines.engine import GridEngine
from backtest.engines.grids.driver import Equation, Step, paid_on_grid, solve
from backtest.markets.credit.running_minimum import MINIMUM, RunningMinimumProcess
from backtest.markets.model import Model
from backtest.numerics import pde
from backtest.numerics.arrays import SAME_INSTANT, Array
from backtest.numerics.barrier_law import cell_weights
from backtest.numerics.jit import kernel
from backtest.pricing.risk import Pricer
from backtest.pricing.state import STOCK, State

_NODES_A_DEVIATION = 32
_STEPS = 72
_WIDEST_DEVIATION = 1.7


class MinimumGridEngine(GridEngine):
    accuracy = 2e-4

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.credit, RunningMinimumProcess)
        self.credit = model.credit

    def refusal(self, legs: Legs) -> str | None:
        finer, deviation, drift = _extent(self.credit, legs)
        if drift > 4 * finer * deviation or deviation > finer * _WIDEST_DEVIATION:
            return (
                "under running-minimum this claim or zero curve is priced on a grid, which needs volatility·√maturity "
                f"(here {deviation:.3g}) between {drift / (4 * finer):.3g} and {finer * _WIDEST_DEVIATION:g}. "
                "Use a flat rate and calls, puts, bonds or CDS, which have closed forms."
            )
        return super().refusal(legs)

    def pricer(self, legs: Legs) -> Pricer:
        return Pricer.of((STOCK,), MinimumGrid(self.credit, legs))


def _needs_columns(credit: RunningMinimumProcess, legs: Legs) -> bool:
    return legs.uses_stock or not credit.is_scale_free


def _extent(credit: RunningMinimumProcess, legs: Legs) -> tuple[int, float, float]:
    """How much finer the grid can be than at its widest, and the deviation and most drift of the stock's log.

    Under a uniform barrier, legs that do not depend on the stock need one column, which leaves room for finer rows.
    """
    stock = credit.stock
    curve, deviation = stock.rates.curve, stock.volatility * np.sqrt(legs.maturity)
    rates = curve.rates[: curve.breaks.searchsorted(legs.maturity) + 1]
    growth = np.append(rates - stock.dividend_yield, stock.terms.drift or 0.0)
    return 1 if _needs_columns(credit, legs) else 4, deviation, abs(growth).max() * legs.maturity + deviation**2 / 2


class MinimumGrid(Equation):
    """Rows of its grid are heights of the stock above the minimum, and columns are minima."""

    def __init__(self, credit: RunningMinimumProcess, legs: Legs) -> None:
        stock = credit.stock
        self.stock, self.legs, self.spot = stock, legs, stock.spot
        finer, deviation, drift = _extent(credit, legs)
        self.spacing = deviation / (finer * _NODES_A_DEVIATION)
        count = int((5 * deviation + drift) / self.spacing)
        # The lowest minima that are kept still need barriers well below them.
        self.minima, columns = (count, count + 3 * _NODES_A_DEVIATION) if _needs_columns(credit, legs) else (1, 1)
        self.barriers = stock.spot * np.exp(-self.spacing * np.arange(columns))
        self.weights, self.stays = cell_weights(credit.law, self.spacing, columns, legs.loss)
        self.prices = np.exp(self.spacing * np.arange(count + max(count, columns)))[:, None] * self.barriers
        self.shape, self.kept = self.prices.shape, np.s_[: 2 * count, : self.minima]
        self.widths = np.gradient(self.prices[self.kept], axis=0, edge_order=2)
        self.levels = solve(self, finer * _STEPS, stock.rates.curve.breaks)

    def with_payments(self, values: Array, step: Step) -> Array:
        values = values + paid_on_grid(step.due, self.prices, self.spacing)
        values[0] = self.legs.default_payment(np.array(step.later), self.barriers)
        return values

    def step_back(self, values: Array, step: Step) -> Array:
        stock, middle = self.stock, np.array(step.middle)
        rate = stock.rates.curve.rate(middle)
        weights = pde.bands(self.spacing, np.full(len(values), rate - stock.dividend_yield), stock.volatility, rate)
        owed = self.legs.default_payment(np.array(step.earlier + 2 * SAME_INSTANT), self.barriers)
        return pde.step_back(values, weights, self.legs.running_rate(middle), step.years, step.implicitness, owed)

    def level(self, values: Array) -> Array:
        """Average over barriers below the minimum. A lower barrier at the same stock lies on the diagonal."""
        averaged = values.copy()
        _average_diagonals(values, self.weights, self.stays, averaged)
        averaged = averaged[self.kept]
        return np.array([averaged, np.gradient(averaged, axis=0, edge_order=2) / self.widths], dtype=np.float32)

    def __call__(self, state: State) -> Array:
        from scipy.ndimage import map_coordinates

        minimum = np.maximum(state[MINIMUM], 1e-290)
        height, depth = np.log(np.maximum(state.stock, minimum) / minimum), np.log(self.spot / minimum)
        where = np.broadcast_arrays(self.levels.position(state.time), height / self.spacing, depth / self.spacing)
        grids = self.levels.grids
        stack = np.array([map_coordinates(grids[:, row], where, float, order=1, mode="nearest") for row in (0, 1)])
        if self.minima == 1:  # The one column's slopes are for a minimum at the spot.
            stack[1] *= self.spot / minimum
        return stack


@kernel
def _average_diagonals(knock_outs: Array, weights: Array, stays: Array, values: Array) -> None:
    """A narrow law puts a cell's barriers near one of its ends, so each cell has weights of its own."""
    rows, columns = values.shape
    for row in range(rows - 4, -1, -1):
        for column in range(max(columns - 1, 1)):
            total = stays[column] * values[row + 1, min(column + 1, columns - 1)]
            for node in range(4):
                total += weights[column, node] * knock_outs[row + node, min(column + node, columns - 1)]
            values[row, column] = total
