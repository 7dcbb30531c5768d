"""A default time built from a given survival process (Jeanblanc 2010): dG = −λG dt + signal·G(1 − G) dW.

G is the classical filter for a change in drift. The signal is Y = B − signal·(t − τ)⁺, and G = P(τ > t | Y).
"""

from dataclasses import field
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.errors import InputError
from backtest.markets.credit.given_hazard import Pieces, QuoteFile, curve_of, fitted, require_one
from backtest.markets.credit.known_hazard import KnownHazard, KnownHazardSimulator
from backtest.markets.credit.process import Credit
from backtest.markets.curve_keys import CURVE_AS_PAIRS
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.numerics.draws import draw_normals
from backtest.numerics.jit import kernel
from backtest.numerics.special import exp
from backtest.pricing.state import Event
from backtest.spec import Hazard, spec

SIGNAL = "signal"
SURVIVAL = "survival"
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


@spec
class ChangePoint(Credit):
    """Default comes at a known hazard, and changes the drift of a noisy signal. Give `hazard` or `quotes`.

    Example:

        bt.Market(0.04, credit=bt.ChangePoint(hazard=0.1, signal=2))
    """

    hazard: Annotated[Hazard | Pieces | None, CURVE_AS_PAIRS] = None
    """The default rate a year: a number, or [[until, rate], ...], flat beyond the end."""
    signal: Annotated[float, Field(strict=True, ge=0, le=20)] | None = None
    """The signal's fall a year after default, where its noise has a variance of 1 a year. It must be given."""
    quotes: QuoteFile = field(default=None, kw_only=True)
    """A file of CDS spreads, upfronts or bond prices that the hazard is fitted to."""

    def __post_init__(self) -> None:
        require_one(self.hazard, self.quotes)
        if self.signal is None:
            raise InputError("signal: is missing. Give how fast the signal falls after default, such as 2.")

    def without_files(self, discount: RateCurve, notes: list[str]) -> "ChangePoint":
        return fitted(self, discount, notes)

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "ChangePointProcess":
        curve = curve_of(fitted(self, rates.quoted_curve, []).hazard)
        return ChangePointProcess(rates, stock, curve, self.signal or 0.0)


class ChangePointProcess(KnownHazard):
    """The market sees default, so its prices are those of the hazard curve."""

    why_no_drop = "a drop would give away the default that the signal hides"

    def __init__(self, rates: Rates, stock: StockProcess | None, curve: RateCurve, signal: float) -> None:
        super().__init__(rates, stock, curve)
        self.signal = signal
        # Three nodes then follow the likelihood of a default within the step.
        self.longest_step = min(1 / 12, 0.5 / max(signal**2, 1.0))

    def opening_values(self) -> dict[str, float]:
        return {SIGNAL: 0.0, SURVIVAL: 1.0}

    def stepper(self, draws: Draws) -> "ChangePointSimulator":
        return ChangePointSimulator(self, draws)


@kernel
def _filter(
    odds: Array, moves: Array, signal: float, years: float, shares: Array, masses: Array, stays: float, out: Array
) -> None:
    """Bayes' rule for the odds of default. One that leaves `shares` of the step has the chance `masses`."""
    half = 0.5 * signal * signal * years
    for path in range(odds.size):
        fall = -signal * moves[path]
        total = odds[path] * exp(fall - half)
        for node in range(3):
            total += masses[node] * exp(shares[node] * (fall - shares[node] * half))
        odds[path] = min(total / stays, 1e100)
        out[path] = 1.0 / (1.0 + odds[path])


class ChangePointSimulator(KnownHazardSimulator):
    """The filter is that of the signal as read at each step, and starts from the real world's law of default."""

    credit: ChangePointProcess

    def __init__(self, credit: ChangePointProcess, draws: Draws) -> None:
        super().__init__(credit, draws)
        self.noise, self.odds = draws.stream(SIGNAL), np.zeros(draws.size)
        curve, ratio = credit.curve, draws.ratio_curve or RateCurve.flat(draws.real_world_ratio)
        assert isinstance(curve, RateCurve)
        self.prior = curve.times(ratio)

    def step(self, end: float) -> list[Event]:
        start, signal, years = self.state, self.credit.signal, end - self.now
        events = super().step(end)
        moves = draw_normals(self.noise, np.empty(start.size))
        moves *= np.sqrt(years)
        moves -= signal * years * ~start.defaults.alive()
        for event in events:
            moves[event.paths] -= signal * (end - event.after.time)
        so_far = self.prior.integral(self.now)
        stays = max(float(self.prior.factor(self.now, end)), 1e-100)
        times = np.clip(self.prior.time_reaching(so_far - np.log1p((stays - 1) * _NODES)), self.now, end)
        survival = np.empty(start.size)
        _filter(self.odds, moves, signal, years, (end - times) / years, (1 - stays) * _WEIGHTS, stays, survival)
        self.state = self.state.with_variables({SIGNAL: start[SIGNAL] + moves, SURVIVAL: survival})
        return events
