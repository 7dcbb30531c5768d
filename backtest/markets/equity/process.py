"""What every model of the stock has: its dividends, the value of a payoff on it, and a block of its paths."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from backtest.contracts.legs import Payment, Vanilla
from backtest.errors import InputError
from backtest.markets.draws import Draws
from backtest.markets.equity.jumps import JUMPED, JumpLaw, StockJumps
from backtest.markets.equity.stock import Stock
from backtest.markets.process import Factor, Process
from backtest.markets.rates.known import Rates
from backtest.numerics.arrays import Amount, Array, Index, Time, still_due
from backtest.pricing.state import STOCK, State
from backtest.pricing.strips import Strip, strip_of


class StockProcess(Process, ABC):
    """The stock between defaults. The credit process makes it drop, and adds the drift that pays for that."""

    pays_cash_dividends = False
    """Whether `dividends` differ from the yield that prices allow for."""
    accuracy = 0.0
    """How far its tables and its paths may be from its law, in a price, as a share of a contract's size."""
    priced_on: tuple[str, ...] = (STOCK,)
    """The variables that a payoff's value depends on, in the order of its slopes."""

    def __init__(self, terms: Stock, rates: Rates, volatility: float | None = None) -> None:
        """`volatility` replaces that of `terms`, and is held to no range."""
        volatility = volatility or terms.volatility
        if terms.spot is None or volatility is None:
            missing = "spot" if terms.spot is None else "volatility"
            raise InputError(f"market.stock.{missing}: is missing. Give a number.")
        self.terms, self.rates = terms, rates
        self.spot, self.opening_volatility = terms.spot, volatility
        self.drop, self.dividend_yield = terms.drop_at_default, terms.dividend_yield
        self.pays_dividends, self.has_lending_fee = self.dividend_yield != 0, terms.lending_fee != 0
        self.jumps = JumpLaw(terms.jumps) if terms.jumps and terms.jumps.rate else None
        self.factors = [Factor(STOCK, self.spot, self.drift_in, self.volatility_in, 0.0, lambda state: state.stock)]

    def shifted(self, rates: Rates, volatility: float) -> "StockProcess":
        return type(self)(self.terms, rates, self.opening_volatility + volatility)

    # What is written for a lognormal stock alone

    @property
    def departure(self) -> str | None:
        """What keeps it from being lognormal, if anything does."""
        return "market.stock.jumps" if self.jumps else None

    def why_not_lognormal(self, what: str) -> str | None:
        return self.departure and f"{what} needs a Black–Scholes stock, so it cannot go with {self.departure}."

    @property
    def volatility(self) -> float:
        """Any other stock refuses, so that no formula or grid can take it for a lognormal one."""
        if reason := self.why_not_lognormal("this"):
            raise InputError(f"{reason} Remove one of the two.")
        return self.opening_volatility

    # Dynamics

    def opening_values(self) -> dict[str, float]:
        return super().opening_values() | ({JUMPED: 1.0} if self.jumps else {})

    def drift_in(self, state: State) -> Array:
        """Between its jumps."""
        growth = self.rates.short_rate(state) - self.dividend_yield
        return state.stock * (growth - self.jumps.drift if self.jumps else growth)

    @abstractmethod
    def volatility_in(self, state: State) -> Array: ...

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """Among its own factors."""
        return {}

    def notes(self, horizon: float) -> list[str]:
        """What a user should know of its terms, for a run so long."""
        return []

    @abstractmethod
    def stepper(self, draws: Draws) -> "StockMotion": ...

    # Cash

    def dividends(self, state: State, elapsed: Array) -> Array:
        """What a share held for the last `elapsed` years has earned."""
        return self.yield_earned(state, elapsed)

    def lending_fee(self, time: Time, elapsed: Array) -> Amount:
        """What a short position has cost over the last `elapsed` years, as a share of its value."""
        return self.terms.lending_fee * elapsed

    def yield_earned(self, state: State, elapsed: Amount) -> Array:
        """With the yield reinvested meanwhile."""
        return np.asarray(state.stock * np.expm1(self.dividend_yield * elapsed))

    # Prices

    def option_in(self, payment: Payment, state: State, growth: Amount = 1.0, scale: Amount = 1.0) -> Array:
        """`scale` times the value of a payoff and its slopes to `priced_on`, with its forward raised by `growth`."""
        return self.option(payment, state.time, state.stock, growth, scale, self.second_variable(state))

    def second_variable(self, state: State) -> Array | None:
        """The one of `priced_on` that is not the stock."""
        return None

    def option(
        self,
        payment: Payment,
        time: Time,
        stock: Array,
        growth: Amount = 1.0,
        scale: Amount = 1.0,
        second: Array | None = None,
    ) -> Array:
        maturity = np.maximum(payment.time, time)
        years, discount = maturity - time, self.rates.curve.factor(time, maturity)
        growth = growth * np.exp(-self.dividend_yield * years) / discount
        scale = scale * payment.amount * discount * still_due(payment.time, time)
        return self.expected(self.strip(payment), years, stock, second, growth, scale)

    @abstractmethod
    def expected(
        self, strip: Strip, years: Time, stock: Array, second: Array | None, growth: Amount, scale: Amount
    ) -> Array:
        """`scale` times the mean of what `strip` pays in so many `years`, where the forward is `stock * growth`."""

    def vega(self, slopes: Mapping[str, Array], state: State) -> Array | None:
        """The slope to the volatility, where that is a part of the state."""
        return None

    def narrowest(self, years: float) -> float:
        """The least move in the log of the stock over which an option with so long to run can bend."""
        return float(self.opening_volatility * np.sqrt(years))

    def strip(self, payment: Payment) -> Strip:
        assert payment.payoff is not None
        if isinstance(payment.payoff, Vanilla):  # Needs no range, and is asked for at every step.
            return strip_of(payment.payoff, 0.0, 0.0)
        return strip_of(payment.payoff, self.spot, self.log_range(payment.time), to_zero=self.drop == 1)

    def log_range(self, years: float) -> float:
        """How far the log of the stock can plausibly be from its start."""
        added = max(self.rates.added_variance(years, self.opening_volatility), 0.0)
        deviation = np.sqrt(self.log_variance(years) + added)
        drift = abs(self.rates.curve.integral(years)) + abs(self.dividend_yield) * years + deviation**2 / 2
        room_to_drop = 8 if self.drop else 0
        return float(min(np.ceil(8 * deviation + drift + room_to_drop + self.tail(years)), 200))

    def log_variance(self, years: float) -> float:
        """Of the diffusion, from today."""
        return self.opening_volatility**2 * years

    def tail(self, years: float) -> float:
        """How much further than a lognormal one the log of this stock can go."""
        return self.jumps.reach(years) if self.jumps else 0.0


class StockMotion(ABC):
    """One block's stock, a step at a time. Subclasses write the diffusion, and this adds any jumps."""

    normals: Array | None = None
    """Those that moved it last. Only a stock that may be correlated with other factors has them."""

    def __init__(self, stock: StockProcess, draws: Draws) -> None:
        self.stock, self.random = stock, draws.stream(STOCK)
        self.start = self.end = 0.0
        self.jumps = StockJumps(stock.jumps, draws) if stock.jumps else None

    @property
    def volatility(self) -> float:
        return self.stock.volatility

    def log_drift(self, start: float, end: Time, convexity: float | None = None) -> Amount:
        """By default the `convexity` is a lognormal stock's, half its variance."""
        stock, curve = self.stock, self.stock.rates.curve
        convexity = self.volatility**2 / 2 if convexity is None else convexity
        if stock.terms.drift is not None:
            return (stock.terms.drift - convexity) * (end - start)
        interest: Amount = curve.integral(end) - curve.integral(start)
        return interest - (stock.dividend_yield + convexity) * (end - start)

    def move(self, stock: Array, end: float, extra_drift: Amount = 0.0) -> Array:
        """The stock at `end`, one step on from where the last move ended."""
        self.start, self.end = self.end, end
        moved = self.diffuse(stock, extra_drift)
        if self.jumps:
            self.jumps.move(moved, self.start, end)
        return moved

    def others(self) -> dict[str, Array]:
        """Its variables besides the price, where the last move ended."""
        return {JUMPED: self.jumps.jumped} if self.jumps else {}

    def split(self, paths: Index, times: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """The growth factors before and after `times` within the last step."""
        return self.within(paths, times, random)[:2]

    def within(self, paths: Index, times: Array, random: np.random.Generator) -> tuple[Array, Array, dict[str, Array]]:
        """The same, and `others` at those times."""
        early, rest, others = self.diffused_within(paths, times, random)
        if self.jumps:
            before, after, jumped = self.jumps.within(paths, times)
            early, rest, others = early * before, rest * after, others | {JUMPED: jumped}
        return early, rest, others

    @abstractmethod
    def diffuse(self, stock: Array, extra_drift: Amount) -> Array:
        """From `start` to `end`."""

    @abstractmethod
    def diffused_within(
        self, paths: Index, times: Array, random: np.random.Generator
    ) -> tuple[Array, Array, dict[str, Array]]: ...
