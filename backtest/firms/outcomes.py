"""What a firm pays at maturity, as a list of weighted outcomes: a tree's leaves or quadrature nodes.

The closed forms for a variance subtract nearly equal numbers, and lose every digit for safe debt or a
low volatility. Sums over outcomes do not, and they serve all the models alike.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.linalg import norm
from scipy.special import roots_legendre

from backtest.errors import InputError

Array = NDArray[np.float64]

MIN_VOLATILITY = 1e-4
MAX_VOLATILITY = 5.0
Volatility = Annotated[float, Field(strict=True, ge=MIN_VOLATILITY, le=MAX_VOLATILITY)]

# Past this volatility × √maturity, the outcomes that carry the equity's variance overflow.
MAX_DEVIATION = 17.0
# The normal density underflows before this many standard deviations.
TAIL = 40.0

_POINTS, _WEIGHTS = roots_legendre(10)
_HALVINGS = 0.5 ** np.arange(50)


@dataclass(frozen=True)
class Outcomes:
    """Payoffs in money of the maturity date. All arrays have one entry for each outcome."""

    log_chance: Array
    defaults: NDArray[np.bool_]
    assets: Array
    debt: Array
    equity: Array

    @property
    def root_chance(self) -> Array:
        """A chance too small for a float can still matter, once multiplied by a huge payoff."""
        return np.exp(self.log_chance / 2)

    @property
    def default_probability(self) -> float:
        return min(float(np.exp(self.log_chance[self.defaults]).sum()), 1.0)

    def mean(self, payoff: Array) -> float:
        root = self.root_chance
        return float((root * payoff * root).sum())

    def likeliest(self, payoff: Array) -> float:
        """Measured from here, a payoff that is almost constant keeps the digits of its rare moves."""
        return float(payoff[self.log_chance.argmax()])

    def deviation(self, payoff: Array) -> float:
        return float(norm(self._surprises(payoff)))

    def correlation(self, first: Array, second: Array) -> float:
        one, other = (self._surprises(payoff) / self.deviation(payoff) for payoff in (first, second))
        return float(np.clip((one * other).sum(), -1, 1))

    def _surprises(self, payoff: Array) -> Array:
        moves = payoff - self.likeliest(payoff)
        return self.root_chance * (moves - self.mean(moves))


def normal_nodes(cuts: list[float], top: float = TAIL) -> tuple[Array, Array]:
    """Gauss–Legendre nodes for a standard normal variable, and the logarithms of their chances.

    Panels end at each cut, where a payoff bends or jumps, and shrink towards it to resolve thin layers.
    """
    near_cuts = [cut + np.concatenate([-_HALVINGS, [0], _HALVINGS]) for cut in cuts]
    edges = np.unique(np.concatenate([np.arange(-TAIL, top + 0.5, 0.5), *near_cuts]).clip(-TAIL, top))
    half_widths = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + half_widths * (1 + _POINTS)).ravel()
    return nodes, np.log(half_widths * _WEIGHTS).ravel() + log_normal_density(nodes)


def log_normal_density(z: Array) -> Array:
    return -(z**2 + math.log(2 * math.pi)) / 2


@dataclass(frozen=True)
class Lognormal:
    """The value at `maturity` of a geometric Brownian motion, as a function of a standard normal z."""

    start: float
    drift: float
    volatility: float
    maturity: float

    @property
    def deviation(self) -> float:
        return self.volatility * math.sqrt(self.maturity)

    @property
    def log_growth(self) -> float:
        return (self.drift - self.volatility**2 / 2) * self.maturity

    def at(self, z: Array) -> Array:
        return self.start * np.exp(self.log_growth + self.deviation * z)

    def z_of(self, level: float) -> float:
        return (math.log(level / self.start) - self.log_growth) / self.deviation

    def nodes(self, *levels: float) -> tuple[Array, Array]:
        """Nodes for a payoff that bends or jumps at `levels`."""
        cuts = [self.z_of(level) for level in levels if level > 0]
        # The second moment has its mass around z = 2 × deviation.
        return normal_nodes(cuts, top=max(TAIL, 2 * self.deviation + 8))


def check_deviation(volatility: float, maturity: float) -> None:
    if (deviation := volatility * math.sqrt(maturity)) > MAX_DEVIATION:
        raise InputError(
            f"volatility: times the square root of the maturity it must be at most {MAX_DEVIATION:g}, "
            f"found {deviation:.6g}. Lower either; 30% is written 0.3."
        )
