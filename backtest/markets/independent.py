"""Models whose stock does not drive default: a survival curve is all that they need to price any leg."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.contracts.legs import AtDefault, Legs, Payment
from backtest.errors import InputError
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, Time, column, still_due
from backtest.numerics.fused import product_rule
from backtest.numerics.quadrature import Panels, graded_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.integral import LegIntegral
from backtest.pricing.state import Pricer, State, Watch, in_pieces
from backtest.pricing.stock_recovery import StockRecovery

CACHED_DATES = 4096
_MOMENT = 1e-6


class IndependentModel(Model):
    """Subclasses write `survival` and `simulator`."""

    breaks: Array = np.empty(0)
    """The times at which the survival curve may jump or kink."""
    offsets: Array = graded_offsets()
    prices_market_recovery = True

    def survival(self, state: State, until: Array, watch: Watch, loss: float) -> Array:
        """The chance that `watch` has not fired by `until`, given `state`, and its slope to each credit factor.

        `until` has shape (1 or n, K), and the answer (1 + credit factors, 1 or n, K). The hazard of
        firing counts `loss` times.
        """
        raise NotImplementedError

    def on_date(self, function: Pricer) -> Pricer:
        """`function` of the credit state, made quick for a whole block on one date.

        With no credit factor it is computed once a date; with one, it is tabulated in that factor.
        """
        if not self.credit_factors:
            cached = lru_cache(CACHED_DATES)(lambda time: function(self.opening(1).but(time=time)))
            return lambda state: cached(float(state.time))
        (factor,) = self.credit_factors

        def tabulated(state: State) -> Array:
            def at(values: Array) -> Array:
                return function(State(state.time, np.zeros(values.size, np.uint16), {factor: values}))

            return by_table(at, state.variables[factor])

        return tabulated

    def log_carry(self, time: Time, until: Any) -> Any:
        """What the stock gains on survival to make up for its drop at default."""
        return 0.0

    def pricer(self, legs: Legs) -> Pricer:
        if legs.market_recovery and not self.prices_market_recovery:
            raise InputError(
                f"recovery_of: the {self.label} model does not price a recovery of market value, which needs "
                "the default intensity along the whole path. Use par or treasury."
            )
        watch = self.watch(legs.trigger)

        def curve(state: State) -> Callable[[Array], Array]:
            return lambda until: self.survival(state, until, watch, legs.loss)

        parts = [self._option(payment, curve) for payment in legs.payments if payment.payoff]
        parts += [self._stock_recovery(leg, curve) for leg in legs.at_default if leg.uses_stock]
        cash = LegIntegral(legs, self.discount, self.breaks, self.offsets)
        if not cash.is_empty or not parts:
            parts.append(self._anywhere(lambda state: self._no_stock_slope(cash.value(state.time, curve(state)))))
        return lambda state: sum((part(state) for part in parts[1:]), parts[0](state))

    def _anywhere(self, function: Pricer) -> Pricer:
        on_date = self.on_date(function)
        return lambda state: on_date(state) if isinstance(state.time, float) else in_pieces(function, state)

    def _no_stock_slope(self, rows: Array) -> Array:
        return np.insert(rows, 1, 0.0, axis=0) if self.has_stock else rows

    def _option(self, payment: Payment, curve: Any) -> Pricer:
        survival = self._anywhere(lambda state: curve(state)(column(np.maximum(payment.time, state.time)))[..., 0])

        last = threading.local()

        def price(state: State) -> Array:
            chance = survival(state)
            growth = np.exp(self.log_carry(state.time, np.maximum(payment.time, state.time)))
            if chance.size == 1:
                return self.black(payment, state.time, state.stock, growth, chance.item())
            # A jump prices the same stock again in another credit state.
            if getattr(last, "stock", None) is not state.stock or last.time is not state.time:
                last.safe = self.black(payment, state.time, state.stock, growth)
                last.stock, last.time = state.stock, state.time
            return product_rule(last.safe, chance)

        return price

    def _stock_recovery(self, leg: AtDefault, curve: Any) -> Pricer:
        recovery = StockRecovery(leg, self.spot, self.log_range(leg.until))

        def worth(now: Array, times: Array, stock: Array) -> Array:
            discount = self.discount.factor(now, times)
            growth = np.exp(self.log_carry(now, times) - self.stock.dividend_yield * (times - now)) / discount
            return np.asarray(discount * recovery.expected(times, stock, growth, self.volatility**2 * (times - now)))

        return self.over_default_times(leg.until, np.array(leg.breaks), curve, worth, tolerance=1e-6)

    def over_default_times(
        self,
        until: float,
        breaks: Array,
        curve: Any,
        worth: Callable[[Array, Array, Array], Array],
        tolerance: float,
    ) -> Pricer:
        """Prices something owed at a default up to `until` that depends on the stock.

        `worth(now, default times, stock)` is its value and stock slope now, shape (2, n, K).
        """
        breaks = np.unique(np.concatenate([breaks, self.breaks, self.discount.breaks]))

        def masses(state: State) -> Array:
            panels = Panels(state.time, until, breaks, self.offsets)
            return panels.masses(curve(state)(panels.edges), curve(state)(panels.nodes))

        tabulated_masses = self.on_date(lambda state: np.concatenate(masses(state).transpose(0, 2, 1)))

        def total(mass: Array, owed: Array) -> Array:
            return np.concatenate([(owed * mass[0]).sum(axis=-1), (owed[0] * mass[1:]).sum(axis=-1)])

        def price(state: State) -> Array:
            now, nodes = column(state.time), Panels(state.time, until, breaks, self.offsets).nodes
            if not isinstance(state.time, float):
                return np.asarray(
                    total(masses(state), worth(now, nodes, column(state.stock))) * still_due(until, state.time)
                )
            if not still_due(until, state.time):
                return np.zeros((1 + len(self.factors), 1))

            def unstack(rows: Array) -> Array:
                return rows.reshape(-1, nodes.size, rows.shape[-1]).transpose(0, 2, 1)

            def owed(logs: Array) -> Array:
                return worth(now, nodes, column(np.exp(logs)))

            # Paths in default may hold a worthless stock, which would stretch the table for nothing.
            logs = np.log(np.where(state.stock > 0, state.stock, self.spot))
            mass = unstack(tabulated_masses(state))
            if mass.shape[1] == 1:
                return by_table(lambda logs: total(mass, owed(logs)), logs, tolerance)
            stacked = by_table(lambda logs: np.concatenate(owed(logs).transpose(0, 2, 1)), logs, 1e-4)
            return total(mass, unstack(stacked))

        return lambda state: price(state) if isinstance(state.time, float) else in_pieces(price, state, 500)

    def intensities(self, state: State) -> list[Any]:
        soon = column(state.time) + _MOMENT
        chances = [self.survival(state, soon, Watch(1 << name), 1.0)[0, :, 0] for name in range(len(self.events))]
        return [(1 - chance) / _MOMENT * (state.defaulted >> name & 1 == 0) for name, chance in enumerate(chances)]

    def hazard_of(self, name: str) -> Callable[[Array], Array]:
        """The hazard rate of one name for someone who sees nothing else."""

        def log_survival(until: Array) -> Array:
            return np.asarray(np.log(self.survival(self.opening(1), until[None], Watch(self.bit(name)), 1.0)[0, 0]))

        step = 1e-4
        return lambda times: (
            (3 * log_survival(times) - 4 * log_survival(times + step) + log_survival(times + 2 * step)) / (2 * step)
        )
