"""Prices from a survival curve, where credit is independent of the stock and of the rate (BSW Theorem 2.8)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from backtest.contracts.legs import AtDefault, Legs, Payment
from backtest.engines.engine import Engine
from backtest.markets.credit.survival import SurvivalProcess
from backtest.markets.model import Model
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Time, column, just_before, still_due
from backtest.numerics.fused import log_ratio, product_rule
from backtest.numerics.quadrature import Panels, all_breaks, fewer_nodes
from backtest.numerics.tables import TABLE_TOLERANCE, by_table
from backtest.pricing.defaults import DefaultTrigger
from backtest.pricing.integral import LegIntegral
from backtest.pricing.risk import Formula, Pricer, Term, by_kind_of_time, remembered
from backtest.pricing.state import STOCK, State
from backtest.pricing.stock_recovery import StockRecovery

Worth = Callable[[Array, Array, Array], Array]
"""From now, the times of default and the stock: the value now of what is then owed, and its stock slope, (2, n, K)."""


class SurvivalEngine(Engine):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.credit, SurvivalProcess)
        self.credit = model.credit
        self.credit_factors = tuple(factor.name for factor in self.credit.factors)
        self.added = self.credit.added_hazard
        self.breaks = self.credit.breaks if self.added is None else np.append(self.credit.breaks, self.added.breaks)

    def survival(self, state: State, until: Array, trigger: DefaultTrigger, loss: float) -> Array:
        chance = self.credit.survival(state, until, trigger, loss)
        return chance if self.added is None else chance * self.added.factor(column(state.time), until) ** loss

    def log_carry(self, time: Time, until: Time) -> Amount:
        carry = self.credit.log_carry(time, until)
        if self.added is not None:
            carry = carry + self.credit.drop * (self.added.integral(until) - self.added.integral(time))
        return carry

    def refusal(self, legs: Legs) -> str | None:
        return super().refusal(legs) or self._why_dependent(legs) or self.credit.why_no_survival(legs)

    def _why_dependent(self, legs: Legs) -> str | None:
        if any(leg.uses_stock for leg in legs.at_default) and (reason := self.stock.why_not_lognormal("it")):
            return f"its recovery is a function of the stock. For that {reason} Use a function of time, or treasury."
        for factor in self.credit_factors:
            if legs.uses_stock and self.model.correlations.between(STOCK, factor):
                return (
                    "it depends on both the stock and default, and market.correlations ties the stock to the "
                    f"{factor}, so no survival curve prices it. Use stock-linked, or an option whose writer is safe."
                )
        return None

    def pricer(self, legs: Legs) -> Pricer:
        trigger, credit = self.credit.resolve(legs.trigger), self.credit
        on_stock = [self._option(p, self.survival_to(p.time, trigger, legs.loss)) for p in legs.payments if p.payoff]
        on_stock += [self._stock_recovery(leg, trigger, legs.loss) for leg in legs.at_default if leg.uses_stock]
        terms = [Term((*self.stock.priced_on, *self.credit_factors), formula) for formula in on_stock]
        integral = LegIntegral(legs, self.curve, self.breaks, credit.offsets)
        if not integral.is_empty:
            terms.append(Term(self.credit_factors, self._anywhere(self.cash(integral, trigger, legs.loss))))
        return Pricer(terms)

    def survival_to(self, maturity: float, trigger: DefaultTrigger, loss: float) -> Formula:
        """Survival to one date, as a function of the credit state."""

        def formula(state: State) -> Array:
            return self.survival(state, column(np.maximum(maturity, state.time)), trigger, loss)[..., 0]

        return formula

    def cash(self, integral: LegIntegral, trigger: DefaultTrigger, loss: float) -> Formula:
        """The value and credit slopes of what does not depend on the stock."""
        return lambda state: integral.value(state.time, lambda until: self.survival(state, until, trigger, loss))

    def _anywhere(self, formula: Formula) -> Formula:
        return by_kind_of_time(self.credit.on_date(formula), formula)

    def _option(self, payment: Payment, survival: Formula) -> Formula:
        survival, stock = self._anywhere(survival), self.stock

        def option(state: State, scale: float = 1.0) -> Array:
            growth = np.exp(self.log_carry(state.time, np.maximum(payment.time, state.time)))
            return stock.option_in(payment, state, growth, scale)

        safe = remembered(option, stock.priced_on)

        def formula(state: State) -> Array:
            chance = survival(state)
            return option(state, chance.item()) if chance.size == 1 else product_rule(safe(state), chance)

        return formula

    def _stock_recovery(self, leg: AtDefault, trigger: DefaultTrigger, loss: float) -> Formula:
        stock = self.stock
        recovery = StockRecovery(leg, stock.spot, stock.log_range(leg.until))

        def worth(now: Array, times: Array, prices: Array) -> Array:
            discount = self.curve.factor(now, times)
            carry = self.log_carry(now, np.maximum(just_before(times), now))  # Without a set date's own gain.
            growth = np.exp(carry - stock.dividend_yield * (times - now)) / discount
            return np.asarray(discount * recovery.expected(times, prices, growth, stock.volatility**2 * (times - now)))

        return self._over_default_times(leg.until, np.array(leg.breaks), trigger, loss, worth, tolerance=1e-6)

    def safe_option_before_drop(self, payment: Payment) -> Formula:
        stock, trigger = self.stock, DefaultTrigger.of(0)
        if_alive = self._option(payment, self.survival_to(payment.time, trigger, 1.0))
        if len(stock.priced_on) > 1:
            by_path = partial(self._after_drop_by_path, payment)
            over_times = by_kind_of_time(by_path, by_path, 500)
            return lambda state: if_alive(state) + over_times(state)

        def after_drop(now: Array, times: Array, prices: Array) -> Array:
            carry = self.log_carry(now, times + 3 * SAME_INSTANT)  # A set date's gain comes before its drop.
            now, prices, growth = np.broadcast_arrays(now, prices, (1 - stock.drop) * np.exp(carry))
            return stock.option(payment, now.ravel(), prices.flatten(), growth.ravel()).reshape(2, *prices.shape)

        if_defaulted = self._over_default_times(payment.time, np.empty(0), trigger, 1.0, after_drop, TABLE_TOLERANCE)
        return lambda state: if_alive(state) + if_defaulted(state)

    def _after_drop_by_path(self, payment: Payment, state: State) -> Array:
        """What a safe option is worth on the paths to default, where no table in the stock alone can hold it.

        The time of default only sets what the stock has gained by then, and a few such gains can stand for all.
        """
        stock, breaks = self.stock, np.unique(np.concatenate([self.breaks, self.curve.breaks]))
        panels = Panels(state.time, payment.time, breaks, self.credit.offsets)
        alive = (self.survival(state, times, DefaultTrigger.of(0), 1.0) for times in (panels.edges, panels.nodes))
        masses, rows = panels.masses(*alive)[0], np.zeros((1 + len(stock.priced_on), state.size))
        if not (masses.any() and np.any(still_due(payment.time, state.time))):
            return rows
        carries = np.asarray(self.log_carry(column(state.time), panels.nodes + 3 * SAME_INSTANT))
        if isinstance(state.time, float):
            width = stock.narrowest(payment.time - state.time) if stock.drop < 1 else np.inf
            pairs = zip(*fewer_nodes(carries[0], masses[0], width), strict=True)
            return sum((stock.option_in(payment, state, (1 - stock.drop) * np.exp(x), mass) for x, mass in pairs), rows)
        each = state.take(np.arange(state.size).repeat(masses.shape[1]))
        worth = stock.option_in(payment, each, (1 - stock.drop) * np.exp(carries).ravel(), masses.ravel())
        return np.asarray(worth.reshape(-1, *masses.shape).sum(axis=-1))

    def _over_default_times(
        self, until: float, breaks: Array, trigger: DefaultTrigger, loss: float, worth: Worth, tolerance: float
    ) -> Formula:
        """Prices something owed at a default up to `until` that depends on the stock."""
        credit = self.credit
        breaks = all_breaks(breaks, self.breaks, self.curve.breaks)

        def masses(state: State, panels: Panels | None = None) -> Array:
            panels = panels or Panels(state.time, until, breaks, credit.offsets)
            at_edges, at_nodes = (self.survival(state, times, trigger, loss) for times in (panels.edges, panels.nodes))
            return panels.masses(at_edges, at_nodes)

        tabulated_masses = credit.on_date(lambda state: np.concatenate(masses(state).transpose(0, 2, 1)))

        def total(mass: Array, owed: Array) -> Array:
            return np.concatenate([(owed * mass[0]).sum(axis=-1), (owed[0] * mass[1:]).sum(axis=-1)])

        def at_events(state: State) -> Array:
            panels = Panels(state.time, until, breaks, credit.offsets)
            owed = worth(column(state.time), panels.nodes, column(state.stock))
            return np.asarray(total(masses(state, panels), owed) * still_due(until, state.time))

        def on_date(state: State) -> Array:
            if state.size == 1 and trigger.live(state.defaults)[0]:  # As in a replay. No table would be used twice.
                return at_events(state)
            now, nodes = column(state.time), Panels(state.time, until, breaks, credit.offsets).nodes
            if not still_due(until, state.time):
                return np.zeros((2 + len(self.credit_factors), 1))

            def unstack(stack: Array) -> Array:
                return stack.reshape(-1, nodes.size, stack.shape[-1]).transpose(0, 2, 1)

            def owed(logs: Array) -> Array:
                return worth(now, nodes, column(np.exp(logs)))

            # Paths in default may hold a worthless stock, which would stretch the table for nothing.
            logs = log_ratio(np.where(trigger.live(state.defaults), state.stock, self.stock.spot), 1.0)
            mass = unstack(tabulated_masses(state))
            if mass.shape[1] == 1:
                return by_table(lambda logs: total(mass, owed(logs)), logs, tolerance)
            stacked = by_table(lambda logs: np.concatenate(owed(logs).transpose(0, 2, 1)), logs, 1e-4)
            return total(mass, unstack(stacked))

        return by_kind_of_time(on_date, at_events, 500)
