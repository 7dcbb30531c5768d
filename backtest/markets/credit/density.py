"""The Gaussian density model (Jeanblanc 2010), in which the market's news foretells the default time.

The news is m(t) = ∫ √(2k)·exp(−ks) dW, and τ = h⁻¹(m(∞)) with h(u) = N⁻¹(1 − exp(−Γ(u))). Immersion fails.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.markets.credit.given_hazard import (
    Pieces,
    QuoteFile,
    curve_of,
    fitted,
    quantile_breaks,
    require_one,
    require_positive,
)
from backtest.markets.credit.process import DEFAULT, ByEvent, Credit
from backtest.markets.credit.simulator import Simulator, ThresholdSimulator
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.curve_keys import CURVE_AS_PAIRS
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.process import Factor
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Array, column
from backtest.numerics.curves import RateCurve
from backtest.numerics.draws import draw_normals
from backtest.numerics.quadrature import graded_offsets
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.state import Event, State
from backtest.spec import Flag, spec

NEWS = "news"
_SHARPEST = 4.0
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@spec
class Density(Credit):
    """The default time has a given law, and news reveals it more and more exactly. Give `hazard` or `quotes`.

    Example:

        bt.Market(0.04, credit=bt.Density(hazard=0.06, news_rate=0.1))
    """

    hazard: Annotated[Annotated[float, Field(strict=True, ge=1e-9, le=100)] | Pieces | None, CURVE_AS_PAIRS] = None
    """The default rate a year for someone who follows no news, λ: a number, or [[until, rate], ...]."""
    news_rate: Annotated[float, Field(strict=True, ge=1e-9, le=10)] | None = None
    """How fast the news reveals the default time, a year: k. It must be given."""
    quotes: QuoteFile = field(default=None, kw_only=True)
    """A file of CDS spreads, upfronts or bond prices that the hazard is fitted to."""
    immersion: Flag | None = field(default=None, kw_only=True)
    """Keeps the intensity, but takes away the news's drift before default. As a belief, it is the mistake of a
    hedger who takes the intensity for the whole model."""

    def __post_init__(self) -> None:
        require_one(self.hazard, self.quotes)
        require_positive(self.hazard, "the news needs a default that can come at any time")
        if self.news_rate is None:
            raise InputError("news_rate: is missing. Give how fast the news reveals the default time, such as 0.1.")

    def without_files(self, discount: RateCurve, notes: list[str]) -> "Density":
        return fitted(self, discount, notes)

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "DensityProcess":
        law = fitted(self, rates.quoted_curve, [])._law()  # noqa: SLF001
        return (ImmersedProcess if self.immersion else DensityProcess)(rates, stock, law)

    def _law(self) -> "NewsLaw":
        return NewsLaw(curve_of(self.hazard), self.news_rate or 0.0, bool(self.immersion))

    def conditional_survival(self, until: ArrayLike, time: ArrayLike = 0.0, news: ArrayLike = 0.0) -> Any:
        """P(τ > until) given only the `news` m at `time`, for `until` before or after `time`."""
        from scipy.special import ndtr

        return ndtr(self._foretelling_law().score(until, time, news))

    def conditional_density(self, until: ArrayLike, time: ArrayLike = 0.0, news: ArrayLike = 0.0) -> Any:
        """The density of τ at `until`, given only the `news` m at `time`."""
        return np.exp(self._foretelling_law().log_density(until, time, news))

    def _foretelling_law(self) -> "NewsLaw":
        if self.immersion:
            raise InputError("immersion: with it, the law of default depends on the whole path of the news. Remove it.")
        return self._law()

    def intensity(self, time: ArrayLike, news: ArrayLike = 0.0) -> Any:
        """The default rate at `time` for someone who knows the `news` and that default has not come."""
        return self._law().intensity(time, news)

    def news_variance(self, time: Any) -> Any:
        """The variance of the news, a year."""
        return self._law().news_variance(time)

    def news_drift(self, time: Any, news: Any) -> Any:
        """The drift of the news before default."""
        return self._law().news_drift(time, news)

    def threshold(self, until: Any) -> Any:
        """h(until): default comes by then if the news ends below this."""
        return self._law().threshold(until)

    def score(self, until: Any, time: Any, news: Any) -> Any:
        return self._law().score(until, time, news)


@dataclass(frozen=True)
class NewsLaw:
    curve: RateCurve
    news_rate: float
    immersion: bool

    def intensity(self, time: ArrayLike, news: ArrayLike = 0.0) -> Any:
        """The default rate at `time` for someone who knows the `news` and that default has not come."""
        from scipy.special import log_ndtr

        return np.exp(self.log_density(time, time, news) - log_ndtr(self.score(time, time, news)))

    def news_variance(self, time: Any) -> Any:
        """The variance of the news, a year."""
        return 2 * self.news_rate * np.exp(-2 * self.news_rate * time)

    def news_drift(self, time: Any, news: Any) -> Any:
        """Survival so far is good news, so before default m drifts upwards."""
        from scipy.special import log_ndtr

        if self.immersion:
            return np.zeros(np.shape(news))
        score = self.score(time, time, news)
        return self.news_variance(time) * _mills(score, log_ndtr(score)) * np.exp(self.news_rate * time)

    def threshold(self, until: Any) -> Any:
        """h(until): default comes by then if the news ends below this."""
        from scipy.special import ndtri_exp

        if np.any(~(np.asarray(until) >= -1e-9)):
            raise InputError("until: must be a time in years, zero or later.")
        return -ndtri_exp(-np.maximum(self.curve.integral(np.asarray(until)), 1e-300))

    def score(self, until: Any, time: Any, news: Any) -> Any:
        return (news - self.threshold(until)) * np.exp(self.news_rate * np.asarray(time))

    def log_density(self, until: Any, time: Any, news: Any) -> Any:
        squares = self.threshold(until) ** 2 - self.score(until, time, news) ** 2
        rate, hazard = self.curve.rate(np.asarray(until)), self.curve.integral(np.asarray(until))
        return squares / 2 + self.news_rate * np.asarray(time) + np.log(rate) - hazard


def _mills(score: Any, log_chance: Any) -> Any:
    """φ/N, the slope of log N."""
    return np.exp(-(score**2) / 2 - _LOG_ROOT_TWO_PI - log_chance)


class DensityProcess(SurvivalProcess):
    offsets = graded_offsets(steep_start=True, longest=0.5)

    def __init__(self, rates: Rates, stock: StockProcess | None, law: NewsLaw) -> None:
        super().__init__(rates, stock)
        self.law, self.breaks, self.dates = law, quantile_breaks(law.curve), law.curve.breaks.tolist()
        self.factors = [
            Factor(
                NEWS,
                0.0,
                drift=lambda state: law.news_drift(state.time, state[NEWS]),
                volatility=lambda state: np.sqrt(law.news_variance(state.time)),
            )
        ]

    def why_too_sharp(self, legs: Legs) -> str | None:
        if self.law.news_rate * legs.maturity <= _SHARPEST:
            return None
        return (
            f"maturity: news_rate × maturity is {self.law.news_rate * legs.maturity:g}, above {_SHARPEST:g}, where "
            "default is foretold too sharply to price. Lower either, or use a structural model."
        )

    def why_no_survival(self, legs: Legs) -> str | None:
        if legs.market_recovery:
            return "a recovery of market value depends on the whole path of the news."
        return self.why_too_sharp(legs)

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        from scipy.special import log_ndtr

        now, news = column(state.time), column(state[NEWS])
        later, present = self.law.score(until, now, news), self.law.score(now, now, news)
        log_later, log_present = log_ndtr(later), log_ndtr(present)
        chance = np.exp(log_later - log_present)
        slope = (_mills(later, log_later) - _mills(present, log_present)) * np.exp(self.law.news_rate * now)
        return np.array([chance, chance * slope])

    def intensities(self, state: State) -> ByEvent:
        return {DEFAULT: self.law.intensity(state.time, state[NEWS]) * state.defaults.alive()}

    def stepper(self, draws: Draws) -> Simulator:
        return DensitySimulator(self, draws)


class DensitySimulator(Simulator):
    """m(∞) is drawn first; the news is a Brownian bridge to it, in the variance that is still to come."""

    def __init__(self, credit: DensityProcess, draws: Draws) -> None:
        from scipy.special import log_ndtr

        super().__init__(credit, draws)
        self.rate, self.random = credit.law.news_rate, draws.stream(NEWS)
        self.final = draws.stream("default").standard_normal(draws.size)
        times = credit.law.curve.time_reaching(-log_ndtr(-self.final))
        self.times = times if draws.boost else np.full(draws.size, np.inf)

    def _bridged(self, news: Array, goal: Array, until: Any, goal_time: float, random: np.random.Generator) -> Array:
        passed, whole = (-np.expm1(-2 * self.rate * (time - self.now)) for time in (until, goal_time))
        deviation = np.exp(-self.rate * self.now) * np.sqrt(passed * np.maximum(1 - passed / whole, 0.0))
        return np.asarray(news + passed / whole * (goal - news) + deviation * draw_normals(random, np.empty(news.size)))

    def step(self, end: float) -> list[Event]:
        start = self.state[NEWS]
        news = self._bridged(start, self.final, end, np.inf, self.random)
        paths = np.flatnonzero((self.times <= end) & self.state.defaults.alive())
        then = self._bridged(start[paths], news[paths], self.times[paths], end, self.bridge)
        return self.end_step(end, self.move_stock(end) | {NEWS: news}, paths, self.times[paths], {NEWS: then})


class ImmersedProcess(DensityProcess):
    """The same intensity on news that has no drift, which is an ordinary intensity model. Only a grid prices it."""

    accuracy = 5e-5
    longest_step = 1 / 200

    @property
    def takes_added_hazard(self) -> bool:
        return False

    def why_no_survival(self, legs: Legs) -> str | None:
        return "with immersion, survival depends on the whole path of the news."

    def stepper(self, draws: Draws) -> "ImmersedSimulator":
        return ImmersedSimulator(self, draws)


class ImmersedSimulator(ThresholdSimulator):
    credit: ImmersedProcess

    def step(self, end: float) -> list[Event]:
        law, start, years = self.credit.law, self.state[NEWS], end - self.now
        variance = np.exp(-2 * law.news_rate * self.now) * -np.expm1(-2 * law.news_rate * years)
        stock = self.move_stock(end)
        news = start + np.sqrt(variance) * self.shocks()[NEWS]
        paths, share = self.add_hazard(sum(law.intensity(end - years / 2, each) for each in (start, news)) * years / 2)
        then = start[paths] + share * (news[paths] - start[paths])
        return self.end_step(end, stock | {NEWS: news}, paths, self.now + share * years, {NEWS: then})
