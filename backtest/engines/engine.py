"""What prices legs in a market. Each engine says what it cannot price, and why."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np

from backtest.contracts.legs import Legs, Payment
from backtest.markets.equity.process import StockProcess
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, column, still_due
from backtest.pricing.risk import Formula, Pricer, Term, remembered
from backtest.pricing.state import State


class Engine(ABC):
    accuracy = 1e-9
    """How far its prices may be from the model's, as a share of a contract's size."""

    def __init__(self, model: Model) -> None:
        self.model, self.curve = model, model.rates.curve

    @property
    def stock(self) -> StockProcess:
        assert self.model.stock is not None, "legs on the stock are refused in a market that has none"
        return self.model.stock

    def refusal(self, legs: Legs) -> str | None:
        """Why it cannot price these legs, with the remedy; or None."""
        if legs.liquidation:
            return "only a model of the firm says what its debt recovers. Use merton or barrier, or a bond."
        return None

    @abstractmethod
    def pricer(self, legs: Legs) -> Pricer:
        """The pre-default value of legs whose payments are all lost at default. Finite on every path."""

    def netting_key(self, legs: Legs) -> Hashable:
        """Legs are netted only with those that have the same key."""
        return None

    def safe_pricer(self, payments: Sequence[Payment]) -> Pricer:
        """The value of payments that are made whether or not anyone defaults."""
        terms = [self._safe_term(payment) for payment in payments if payment.payoff]
        if fixed := [(payment.time, payment.amount) for payment in payments if payment.payoff is None]:
            times, amounts = np.array(fixed).T

            def discounted(state: State) -> Array:
                now = column(state.time)
                factors = still_due(times, now) * self.curve.factor(now, np.maximum(times, now))
                return np.asarray(factors @ amounts)[None]

            terms.append(Term((), discounted))
        return Pricer(terms)

    def _safe_term(self, payment: Payment) -> Term:
        stock, formula = self.stock, self.safe_option(payment)
        if stock.departure and not stock.drop:
            return Term(stock.priced_on, remembered(formula, stock.priced_on), is_shared=True)
        return Term(stock.priced_on, formula)

    def safe_option(self, payment: Payment) -> Formula:
        """The value and slopes of a payoff from a safe writer."""
        stock = self.stock
        if not stock.drop:
            return lambda state: stock.option_in(payment, state)
        before_default = self.safe_option_before_drop(payment)

        def formula(state: State) -> Array:
            after_drop, alive = stock.option_in(payment, state), state.defaults.alive()
            return np.where(alive, before_default(state), after_drop) if alive.any() else after_drop

        return formula

    def safe_option_before_drop(self, payment: Payment) -> Formula:
        """Only for an engine whose credit process lets the stock drop."""
        raise NotImplementedError


class GridEngine(Engine):
    def netting_key(self, legs: Legs) -> Hashable:
        """A grid is laid out for its maturity and its payoffs, and would be too coarse for others."""
        return legs.maturity, legs.uses_stock
