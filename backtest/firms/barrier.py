"""The barrier and Black–Cox firms (Capiński and Zastawniak, section 1.4 and Remark 1.24)."""

import math
from dataclasses import KW_ONLY

import numpy as np

from backtest.errors import InputError
from backtest.firms.diffusion import DiffusionFirm
from backtest.firms.firm import MAX_FACE, ROUNDING, Amount
from backtest.firms.implied import EquityCall
from backtest.firms.naming import argument
from backtest.firms.outcomes import Array, Outcomes, normal_nodes
from backtest.spec import Rate, spec


@spec
class BarrierFirm(DiffusionFirm):
    """A firm that also defaults once its assets fall to barrier_level × exp(−barrier_rate × years left).

    The lenders then take the assets, sell them, and earn the risk-free rate until maturity.

    Example:

        BarrierFirm(assets=100, volatility=0.3, rate=0.05, maturity=1, barrier_rate=0.1).finance(debt=80)
    """

    _: KW_ONLY
    barrier_rate: Rate
    """The rate at which the barrier grows (γ), continuously compounded; 0 keeps it constant."""
    barrier_level: Amount | None = None
    """The barrier at maturity (K), at most the face value. Left out, it is the face value."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.barrier_level is not None:
            self._distance(self.barrier_level)

    def _level(self, face: float) -> float:
        if self.barrier_level is None:
            return face
        if self.barrier_level > face:
            raise InputError(
                f"barrier_level: must be at most the face value, {face:.10g}, found "
                f"{self.barrier_level:.10g}. Lower it, or leave it out to use the face value."
            )
        return self.barrier_level

    def _barrier_today(self, level: float) -> float:
        return level * math.exp(-self.barrier_rate * self.maturity)

    def _distance(self, level: float) -> float:
        """The logarithm of the assets over the barrier, today."""
        today = self._barrier_today(level)
        if today >= self.assets * (1 - ROUNDING):
            key = "face" if self.barrier_level is None else "barrier_level"
            raise InputError(
                f"{key}: the firm starts in default: its assets, {self.assets:.10g}, are not above today's "
                f"barrier, {today:.10g}. Keep it below {level * self.assets / today:.10g}, or raise "
                f"{argument('barrier_rate')}."
            )
        return math.log(self.assets / today)

    def _call(self, face: float) -> EquityCall:
        today = self._barrier_today(self._level(face))
        return EquityCall(face, self.rate, self.maturity, today, self.barrier_rate)

    def _outcomes(self, face: float, drift: float) -> Outcomes:
        level = self._level(face)
        distance = self._distance(level)
        law = self._traded(drift)
        z, log_chance = law.nodes(level, face)
        above = z > law.z_of(level)
        z, log_chance = z[above], log_chance[above]
        # The chance that a Brownian bridge to this end stays above the barrier.
        log_chance += np.log(-np.expm1(-2 * distance * (z - law.z_of(level)) / law.deviation))
        at_maturity = np.maximum(law.at(z), level)

        pull = drift - self.barrier_rate - self.volatility**2 / 2
        times, log_chance_early = _first_passages(distance, pull, self.volatility, self.maturity)
        seized = level * np.exp((self.rate - self.barrier_rate) * (self.maturity - times))
        return Outcomes(
            log_chance=np.concatenate([log_chance, log_chance_early]),
            defaults=np.concatenate([at_maturity < face, np.full(len(times), True)]),
            assets=np.concatenate([at_maturity, seized]),
            debt=np.concatenate([np.minimum(at_maturity, face), seized]),
            equity=np.concatenate([np.maximum(at_maturity - face, 0), np.zeros(len(times))]),
        )

    def _debt_ceiling(self) -> float:
        return self.assets

    def _landmarks(self) -> list[float]:
        # The debt is the assets less the equity (Proposition 1.31), so it rises with the face throughout.
        if self.barrier_level is not None:
            return [self.barrier_level, MAX_FACE]
        highest = min(self.assets / self._barrier_today(1.0) * (1 - 2 * ROUNDING), MAX_FACE)
        return [ROUNDING * min(self.assets, highest), highest]


def _first_passages(distance: float, pull: float, volatility: float, maturity: float) -> tuple[Array, Array]:
    """Times by `maturity` at which distance + pull × t + volatility × W(t) first is 0, and their log chances.

    In w = (distance − |pull| t) / (volatility √t) the density of Lemma 1.27 is the normal one times a
    bounded factor, however sharp its peak is in t.
    """
    speed = abs(pull)
    last = (distance - speed * maturity) / (volatility * math.sqrt(maturity))
    w, log_chance = normal_nodes([0.0, last])
    w, log_chance = w[w > last], log_chance[w > last]
    # √t solves a quadratic. Each sign of w has its own form of the root that does not cancel.
    total = volatility * np.abs(w) + np.sqrt((volatility * w) ** 2 + 4 * speed * distance)
    root = 2 * distance / total
    root[w < 0] = total[w < 0] / (2 * speed)
    times = np.minimum(root**2, maturity)
    escape = 2 * max(pull, 0) * distance / volatility**2
    return times, log_chance + np.log(2 * distance / (distance + speed * times)) - escape
