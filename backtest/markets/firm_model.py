"""Prices in the structural models, in closed form from the log distance x of the assets to the barrier.

The market may know x only as it was `age` years ago. Every chance is then taken from that date, and
divided by the chance of having come this far.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from backtest.contracts.legs import Legs, Payment
from backtest.errors import InputError
from backtest.markets.firm_simulator import FirmSimulator, HiddenFirmSimulator
from backtest.markets.firm_terms import FirmTerms
from backtest.markets.market import Market
from backtest.markets.model import Model
from backtest.markets.simulator import Draws, Simulator
from backtest.numerics.arrays import SAME_INSTANT, Array, Time, column, still_due
from backtest.numerics.first_passage import discounted_hit, ends_above
from backtest.numerics.fused import log_ratio, per_share
from backtest.numerics.quadrature import passage_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.integral import LegIntegral
from backtest.pricing.state import Pricer, State, in_pieces

SURPRISE = "surprise default"
_FAR_BELOW = -1e6
_MOMENT = 1e-6


class FirmModel(Model):
    """The variable "proceeds" is what the creditors receive at default."""

    why_no_drop = "its stock is the firm's assets, whose fall is what causes default"

    def __init__(self, market: Market, terms: FirmTerms) -> None:
        super().__init__(market)
        self.require_stock()
        self.terms, self.rate = terms, float(self.discount.rates[0])
        if not self.discount.is_flat:
            raise InputError(f"market.rate: the {self.label} model needs a flat rate. Give one number.")
        if self.stock.dividend_yield:
            raise InputError(
                "market.stock.dividend_yield: the firm's assets pay nothing out before maturity. Remove it."
            )
        if terms.has_barrier and self.spot <= terms.barrier(0.0):
            raise InputError(
                f"market.stock.spot: the assets, {self.spot:g}, start at or below the barrier, "
                f"{terms.barrier(0.0):.6g}, so the firm is already in default. Lower face or barrier_level."
            )
        self.log_drift = self.rate - terms.barrier_rate - self.volatility**2 / 2
        self.final_level = float(np.log(terms.face / terms.barrier(terms.maturity)))
        self.lowest_level = 0.0 if terms.has_barrier else _FAR_BELOW
        self.events = ("default",) * terms.is_hidden + (SURPRISE,) * (terms.surprise_hazard > 0)
        self.stock_is_traded = not terms.is_hidden
        self.date_moves = "unhedged_slopes" if terms.is_hidden else None
        self.firm_debt = terms.face, terms.maturity
        every = terms.observe_every
        self.dates = np.arange(terms.observe_delay + every, terms.maturity, every).tolist() if every else ()
        if self.real_world_ratio != 1 and not terms.surprise_hazard:
            raise InputError(
                "market.credit.real_world_ratio: default here has no intensity to scale. "
                "Use market.stock.drift for the real world."
            )

    def opening_values(self) -> dict[str, Any]:
        return {"stock": self.spot, "proceeds": 0.0}

    def observer(self, seen: State) -> Callable[[State, Any], State]:
        if "proceeds" in seen.variables or "stock" not in seen.variables:
            return super().observer(seen)
        return lambda state, paths: state.but(proceeds=np.zeros(state.size))

    def simulator(self, draws: Draws) -> Simulator:
        return (HiddenFirmSimulator if self.terms.is_hidden else FirmSimulator)(self, draws, self.terms)

    def after(self, state: State, event: int) -> State:
        terms = self.terms
        surprise = terms.surprise_recovery * self.discount.factor(state.time, terms.maturity)
        proceeds = surprise if self.events[event] == SURPRISE else terms.barrier(state.time)
        return state.but(defaulted=state.defaulted | 1, proceeds=np.full(state.size, proceeds))

    def why_unspanned(self, legs: Legs) -> str | None:
        if self.terms.observe_every:
            return "each report moves prices by any of a continuum of sizes, which no list of instruments spans"
        reaches_end = not still_due(self.terms.maturity, legs.maturity)
        if self.terms.is_hidden and reaches_end and (legs.uses_stock or self.final_level > 0):
            return "its last payment depends on the assets, which the market only sees at maturity"
        return None

    def safe_pricer(self, payments: Sequence[Payment]) -> Pricer:
        if self.terms.is_hidden and any(payment.payoff for payment in payments):
            raise InputError("a safe option on assets that the market cannot see has no price. Make it defaultable.")
        return super().safe_pricer(payments)

    def pricer(self, legs: Legs) -> Pricer:
        self._require_meaning(legs)
        offsets = passage_offsets(self.log_drift, self.volatility) if self.terms.has_barrier else None
        cash = LegIntegral(legs, self.discount, np.array([self.terms.maturity]), offsets)
        options = [payment for payment in legs.payments if payment.payoff]

        def value(time: Time, x: Array) -> Array:
            now, x = column(time), column(x)
            age = now - self.terms.seen_at(now)
            parts = [self._option(option, now, age, x) for option in options]
            if not cash.is_empty or not parts:
                parts.append(cash.value(time, lambda until: self._survival(now, age, x, until)))
            if legs.liquidation:
                parts.append(legs.liquidation * self._liquidation(now, age, x))
            return self._given_alive(sum(parts[1:], parts[0]), age, x)

        def price(state: State) -> Array:
            x = self._distance(state)
            rows = (
                by_table(lambda x: value(state.time, x), x, 1e-7)
                if isinstance(state.time, float)
                else value(state.time, x)
            )
            return per_share(rows, state.stock)

        return lambda state: price(state) if isinstance(state.time, float) else in_pieces(price, state)

    def _require_meaning(self, legs: Legs) -> None:
        terms = self.terms
        if still_due(legs.maturity, terms.maturity):
            raise InputError(
                f"maturity: {legs.maturity:g} is after the firm's debt is due at {terms.maturity:g}, where the "
                f"{self.label} model ends. Shorten it."
            )
        if legs.market_recovery:
            raise InputError(
                "recovery_of: a recovery of market value has no meaning here. Default is announced by the assets, "
                "so the price just before it already equals the recovery. Use par or treasury."
            )
        if any(leg.uses_stock for leg in legs.at_default):
            raise InputError(
                "recovery: structural models take a recovery that depends on time alone; at the barrier the assets "
                "are a known function of time. Use that, or the contract debt."
            )
        if terms.is_hidden and any(p.payoff and still_due(terms.maturity, p.time) for p in legs.payments):
            raise InputError(
                "maturity: the assets are hidden until the debt is due, so no payoff on them can be due sooner."
            )

    def _distance(self, state: State) -> Array:
        terms = self.terms
        lowest = 1e-4 if terms.is_hidden else 0.0 if terms.has_barrier else -600.0
        x = log_ratio(state.stock, terms.barrier(terms.seen_at(state.time)), lowest)
        # Hidden paths divide by their chance of being alive, so those in default take a harmless distance.
        return np.where(state.defaulted == 0, x, x.max()) if terms.is_hidden else x

    def _above(self, x: Array, years: Any, level: Any, in_assets: bool = False) -> Array:
        drift = self.log_drift + in_assets * self.volatility**2
        return ends_above(x, years, level, drift, self.volatility, self.terms.has_barrier)

    def _level(self, time: Any) -> Any:
        """How far above the barrier the assets must be at `time` for the firm to survive it."""
        return np.where(still_due(self.terms.maturity, time), self.lowest_level, self.final_level)

    def _survival(self, now: Array, age: Array, x: Array, until: Array) -> Array:
        # Exactly on the barrier, the firm is alive now and in default an instant later.
        rows = self._above(
            np.where(age + until - now > 0, x, np.maximum(x, 1e-9)), age + until - now, self._level(until)
        )
        return np.asarray(rows * np.exp(-self.terms.surprise_hazard * (until - now)))

    def _given_alive(self, rows: Array, age: Array, x: Array) -> Array:
        if not self.terms.is_hidden:
            return rows
        chance, slope = self._above(x, age, 0.0)[..., 0]
        chance = np.maximum(chance, 1e-290)
        return np.array([rows[0] / chance, (rows[1] - rows[0] / chance * slope) / chance])

    def _assets_above(self, now: Array, age: Array, x: Array, years: Array, level: Any) -> Array:
        """Today's value of the assets, received after `years` if they are above `level`."""
        rows = self._above(x, age + years, level, in_assets=True)
        rows[1] += rows[0]
        return np.asarray(rows * (self.terms.barrier(now - age) * np.exp(x + self.rate * age)))

    def _option(self, payment: Payment, now: Array, age: Array, x: Array) -> Array:
        strip, years = self.strip(payment).with_calls_only(), np.maximum(payment.time - now, 0.0)
        levels, shares, cash = (
            np.log(strip.strikes / self.terms.barrier(payment.time)),
            strip.weights,
            -strip.weights * strip.strikes,
        )
        if strip.cash or strip.shares:
            levels, shares, cash = (
                np.append(levels, _FAR_BELOW),
                np.append(shares, strip.shares),
                np.append(cash, strip.cash),
            )
        levels = np.maximum(levels, self._level(payment.time))
        rows = self._assets_above(now, age, x, years, levels) @ shares
        rows += (self._above(x, age + years, levels) * np.exp(-self.rate * years)) @ cash
        scale = payment.amount * still_due(payment.time, now) * np.exp(-self.terms.surprise_hazard * years)
        return np.asarray(rows * scale[:, 0])

    def _liquidation(self, now: Array, age: Array, x: Array) -> Array:
        terms, hazard = self.terms, self.terms.surprise_hazard
        years = np.maximum(terms.maturity - now, 0.0)
        short = self._assets_above(now, age, x, years, np.array([self.lowest_level, self.final_level]))
        rows = terms.assets_kept * np.exp(-hazard * years) * (short[..., :1] - short[..., 1:])

        def hit(rate: float) -> Array:
            until = discounted_hit(x, age + years, rate, self.log_drift, self.volatility)
            past = discounted_hit(x, age, rate, self.log_drift, self.volatility) if terms.is_hidden else 0.0
            return np.asarray(np.exp(rate * age) * (until - past))

        if terms.has_barrier:
            rows += terms.barrier(now) * hit(self.rate + hazard - terms.barrier_rate)
        if hazard:
            alive = self._above(x, age, 0.0) if terms.is_hidden else np.array([1.0, 0.0])[:, None, None]
            surprised = alive - np.exp(-hazard * years) * self._above(x, age + years, 0.0) - hit(hazard)
            rows += terms.surprise_recovery * np.exp(-self.rate * years) * surprised
        return np.asarray((rows * still_due(terms.maturity, now))[..., 0])

    def _is_diffusing(self, state: State) -> Any:
        """What the market sees stands still between reports, and until the delay has passed."""
        return (not self.terms.observe_every) * (state.time >= self.terms.observe_delay - SAME_INSTANT)

    def variances(self, state: State) -> list[Any]:
        return [super().variances(state)[0] * self._is_diffusing(state)]

    def drifts(self, state: State) -> list[Any]:
        drift = self.rate
        if self.terms.is_hidden:  # Knowing that the firm has survived makes what is seen drift upwards.
            chance, slope = self._above(self._distance(state), state.time - self.terms.seen_at(state.time), 0.0)
            drift = drift + self.volatility**2 * slope / np.maximum(chance, 1e-290)
        return [state.stock * drift * self._is_diffusing(state)]

    def intensities(self, state: State) -> list[Any]:
        rates: list[Any] = [self.terms.surprise_hazard] * (SURPRISE in self.events)
        if self.terms.is_hidden:
            x, age = self._distance(state), state.time - self.terms.seen_at(state.time)
            so_far, soon = self._above(x, age, 0.0)[0], self._above(x, age + _MOMENT, 0.0)[0]
            rates.insert(0, np.maximum(so_far - soon, 0.0) / np.maximum(so_far, 1e-290) / _MOMENT)
        return [rate * (state.defaulted == 0) for rate in rates]
