"""Wrong-way risk: a default intensity that rises as the stock falls."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest.markets.credit.process import DEFAULT, ByEvent, Credit, CreditProcess, required
from backtest.markets.credit.simulator import ThresholdSimulator
from backtest.markets.draws import Draws
from backtest.markets.equity.process import StockProcess
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Array, Time
from backtest.numerics.curves import RateCurve
from backtest.numerics.jit import kernel
from backtest.numerics.special import exp, log
from backtest.pricing.state import STOCK, Event, State
from backtest.spec import Hazard, spec

HIGHEST_HAZARD = 1000.0


@spec
class StockLinked(Credit):
    """The hazard rate is base + scale·(spot/stock)^power, capped at 1,000 a year.

    Example:

        # A hazard of 4% today, and of 13% once the stock has halved.
        bt.Market(0.04, bt.Stock(100, 0.3), bt.StockLinked(base=0.01, scale=0.03, power=2))
    """

    base: Hazard
    """The part of the hazard rate that does not depend on the stock."""
    scale: Hazard
    """The part that does, at today's price."""
    power: Annotated[float, Field(strict=True, ge=-10, le=10)]
    """How steeply that part rises as the stock falls. Negative gives right-way risk."""

    def build_process(self, rates: Rates, stock: StockProcess | None) -> "StockLinkedProcess":
        return StockLinkedProcess(rates, required(stock, self), self)


@kernel
def _hazard_rate(stock: Array, spot: float, base: float, scale: float, power: float, out: Array) -> None:
    for path in range(stock.size):
        out[path] = min(base + scale * exp(-power * log(stock[path] * (1.0 / spot))), HIGHEST_HAZARD)


class StockLinkedProcess(CreditProcess):
    stock: StockProcess
    takes_boost = takes_real_world_ratio = stock_drives_default = True
    is_scale_free = False
    accuracy = 2e-5
    why_no_drop = None
    since = 0.0
    """When the stock is at its spot. A replay has a process for each day, which prices from then on."""
    fit_level: Callable[["StockLinkedProcess"], RateCurve] | None = None

    def __init__(self, rates: Rates, stock: StockProcess, link: StockLinked) -> None:
        super().__init__(rates, stock)
        self.link, self.anchor = link, stock.spot
        self.events = (DEFAULT,) if link.base or link.scale else ()
        # The hazard must change little within a step: by the noise, and by the drift that pays for the drop.
        pace = (link.power * stock.volatility) ** 2 + 10 * abs(link.power) * self.drop * link.scale
        self.longest_step = min(1 / 100, max(0.005 / max(pace, 1e-9), 1 / 5000))

    @cached_property
    def level(self) -> RateCurve | None:
        """What the hazard is multiplied by, where a replay fits it to quotes."""
        return self.fit_level(self) if self.fit_level else None

    @property
    def takes_added_hazard(self) -> bool:
        return True

    def mean_hazard(self, stock: Array, start: Time, end: Time) -> Array:
        """Between two times, for a stock that stands still, with all that prices allow for."""
        hazard = self.hazard_rate(stock)
        if self.level is not None:
            hazard = np.minimum(hazard * self.level.mean(start, end), HIGHEST_HAZARD)
        return hazard if self.added_hazard is None else hazard + self.added_hazard.mean(start, end)

    def hazard_rate(self, stock: Array) -> Array:
        out = np.empty(stock.size)
        _hazard_rate(stock, self.anchor, self.link.base, self.link.scale, self.link.power, out)
        return out

    def intensities(self, state: State) -> ByEvent:
        level = 1.0 if self.level is None else self.level.rate(state.time)
        return dict.fromkeys(self.events, level * self.hazard_rate(state.stock) * state.defaults.alive())

    def stepper(self, draws: Draws) -> "StockLinkedSimulator":
        return StockLinkedSimulator(self, draws)


class StockLinkedSimulator(ThresholdSimulator):
    """The hazard is integrated by the trapezoid rule, and the same increment gives the stock its carry."""

    credit: StockLinkedProcess

    def step(self, end: float) -> list[Event]:
        credit, years = self.credit, end - self.now
        drop = credit.drop if credit.stock.terms.drift is None else 0.0
        rate, stock = credit.hazard_rate(self.state.stock), self.motion.move(self.state.stock, end)
        if drop:
            alive = self.state.defaults.alive()
            rate *= alive
            added = (rate + credit.hazard_rate(stock * np.exp(drop * years * rate))) * (years / 2)
            stock *= np.exp(drop * added * alive)
        else:
            added = (rate + credit.hazard_rate(stock)) * (years / 2)
        paths, share = self.add_hazard(added)
        return self.end_step(end, {STOCK: stock}, paths, self.now + share * years, carry=drop * share * added[paths])
