"""The one factor that a value depends on: where its nodes lie, and how it moves and sets the hazard."""

import numpy as np

from backtest.errors import InputError
from backtest.markets.credit.cir import INTENSITY, CIRProcess
from backtest.markets.credit.known_hazard import KnownHazard
from backtest.markets.credit.stock_linked import StockLinkedProcess
from backtest.markets.model import Model
from backtest.markets.rates.hull_white import RATE, HullWhiteRates
from backtest.numerics.arrays import Amount, Array
from backtest.numerics.fused import log_ratio
from backtest.pricing.state import STOCK, State

_DEVIATIONS = 6
_MOST_BREAKS = 40


class Axis:
    """As it stands it has no factor, and its few nodes all have the same value."""

    factor: str | None = None
    cells, steps = 4, 400
    nodes: Array

    def __init__(self, model: Model, maturity: float, finer: float) -> None:
        self.nodes = np.arange(self.cells + 1.0)

    def place(self, levels: Array) -> Array:
        """Where levels of the factor lie, counted in nodes."""
        return np.asarray((levels - self.nodes[0]) / (self.nodes[1] - self.nodes[0]))

    def motion(self, model: Model, state: State, earlier: float, later: float) -> tuple[Amount, Amount]:
        """The drift and the variance, a year, without what pays for the stock's drop."""
        if self.factor is None:
            return 0.0, 0.0
        factor = model.factors[self.factor]
        return factor.drift_in(state), factor.volatility_in(state) ** 2


class StockAxis(Axis):
    factor = STOCK
    cells, steps = 1600, 400

    def __init__(self, model: Model, maturity: float, finer: float) -> None:
        stock = model.stock
        assert stock is not None
        deviation, credit = stock.volatility * np.sqrt(maturity), model.credit
        carry = stock.drop * mean_hazard(model, model.opening(1), 0.0, maturity)[0] * maturity
        if isinstance(credit, KnownHazard):
            carry += credit.date_carry(0.0, maturity)
        growth = model.rates.curve.integral(maturity) - stock.dividend_yield * maturity
        drifts = [0.0, growth, growth + carry, (stock.terms.drift or 0.0) * maturity]
        reach = _DEVIATIONS * deviation + deviation**2 / 2
        logs = np.linspace(max(min(drifts) - reach, -100), min(max(drifts) + reach, 100), int(finer * self.cells) + 1)
        self.nodes = stock.spot * np.exp(logs)

    def place(self, levels: Array) -> Array:
        return np.asarray(log_ratio(levels, self.nodes[0]) / np.log(self.nodes[1] / self.nodes[0]))

    def motion(self, model: Model, state: State, earlier: float, later: float) -> tuple[Amount, Amount]:
        stock = model.stock
        assert stock is not None
        growth = model.rates.curve.mean(earlier, later) - stock.dividend_yield
        return growth * self.nodes, (stock.volatility * self.nodes) ** 2


class IntensityAxis(Axis):
    """Even in the square root, so that the nodes crowd where the noise dies out."""

    factor = INTENSITY
    cells, steps = 400, 240

    def __init__(self, model: Model, maturity: float, finer: float) -> None:
        assert isinstance(model.credit, CIRProcess)
        cir = model.credit.cir
        years = min(maturity, 1 / max(cir.speed, 1e-9))
        root = 1.2 * np.sqrt(max(cir.initial, cir.level, 1e-4)) + _DEVIATIONS * cir.volatility * np.sqrt(years) / 2
        self.nodes = np.linspace(0.0, root, int(finer * self.cells) + 1) ** 2

    def place(self, levels: Array) -> Array:
        return np.asarray(np.sqrt(levels / self.nodes[1]))


class RateAxis(Axis):
    factor = RATE
    cells, steps = 192, 160

    def __init__(self, model: Model, maturity: float, finer: float) -> None:
        rates = model.rates
        assert isinstance(rates, HullWhiteRates)
        deviation = rates.volatility * np.sqrt(rates.sensitivity(2 * maturity) / 2)
        reach = max(_DEVIATIONS * deviation, 1e-4)
        self.nodes = np.linspace(-reach, reach, int(finer * self.cells) + 1)


AXES: dict[str | None, type[Axis]] = {axis.factor: axis for axis in (Axis, StockAxis, IntensityAxis, RateAxis)}


def axis_for(model: Model, uses_stock: bool) -> type[Axis]:
    """For cash flows that do, or do not, depend on the stock."""
    credit = model.credit
    if type(credit) not in (KnownHazard, CIRProcess, StockLinkedProcess):
        raise InputError(
            f"a recovery that depends on the value or the intensity is solved on a grid, which the {model.label} "
            "model lacks. Simulate with hazard-curve, stock-linked or cir."
        )
    if uses_stock and model.stock is None:
        raise InputError("it depends on the stock, but the market has none. Add market.stock.")
    if uses_stock and model.stock and (reason := model.stock.why_not_lognormal("the grid that solves for it")):
        raise InputError(f"it depends on the stock, and {reason} Remove one of the two.")
    of_stock = model.stock.factors if model.stock and (uses_stock or credit.stock_drives_default) else ()
    factors = [factor.name for factor in (*of_stock, *model.rates.factors, *credit.factors)]
    if len(factors) > 1:
        raise InputError(
            "a recovery that depends on the value or the intensity is solved on a grid in one factor, and this "
            f"depends on the {' and the '.join(factors)}. Use a market in which only one of them is random."
        )
    return AXES[factors[0] if factors else None]


def mean_hazard(model: Model, state: State, start: float, end: float) -> Array:
    """Between two times, for factors that stand still, with all that prices allow for. Set dates are apart."""
    credit = model.credit
    if isinstance(credit, StockLinkedProcess):
        return credit.mean_hazard(state.stock, start, end)
    if isinstance(credit, CIRProcess):
        hazard = state[INTENSITY] + (credit.cumulative_shift(end) - credit.cumulative_shift(start)) / (end - start)
    else:
        assert isinstance(credit, KnownHazard)
        hazard = np.full(state.size, (credit.curve.integral(end) - credit.curve.integral(start)) / (end - start))
    return np.asarray(hazard if credit.added_hazard is None else hazard + credit.added_hazard.mean(start, end))


def hazard_breaks(model: Model) -> list[float]:
    """Where the hazard jumps. A curve with very many is as good as smooth."""
    credit = model.credit
    breaks = credit.curve.breaks.tolist() if isinstance(credit, KnownHazard) else list(credit.dates)
    return breaks if len(breaks) <= _MOST_BREAKS else []


def bands(nodes: Array, drift: Amount, variance: Amount) -> Array:
    """Like `pde.bands`, for drift·V_x + ½·variance·V_xx on any nodes. At both ends the value is linear."""
    gaps, drift = np.diff(nodes), np.broadcast_to(drift, nodes.shape)
    down, up = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    spread = np.maximum(variance, np.maximum(drift * up, -drift * down))
    lower, upper = (spread - drift * up) / (down * (down + up)), (spread + drift * down) / (up * (down + up))
    lower[0], upper[0] = 0.0, drift[0] / up[0]
    lower[-1], upper[-1] = -drift[-1] / down[-1], 0.0
    return np.array([lower, -lower - upper, upper])
