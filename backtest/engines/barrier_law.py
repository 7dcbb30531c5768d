"""Running-minimum with any law of the barrier: a claim's safe value, less its knock-in averaged over the barrier."""

import numpy as np

from backtest.contracts.legs import Legs, Payment
from backtest.engines.running_minimum import MinimumEngine
from backtest.markets.credit.running_minimum import BetaMinimumProcess
from backtest.numerics.arrays import SAME_INSTANT, Array, Time, column, still_due
from backtest.numerics.first_passage import ends_above, touches_and_ends_above
from backtest.numerics.fused import per_share
from backtest.numerics.quadrature import passage_offsets
from backtest.numerics.tables import by_table
from backtest.pricing.integral import LegIntegral
from backtest.pricing.risk import Formula, Pricer, Term, by_kind_of_time
from backtest.pricing.state import STOCK, State

_NO_TIME = 5 * SAME_INSTANT
"""Just before a date its payment is taken as sure. No table could follow so thin a layer at the barrier."""


class BarrierLawEngine(MinimumEngine):
    credit: BetaMinimumProcess
    accuracy = 2e-5

    def pricer(self, legs: Legs) -> Pricer:
        formulas = [self._on_stock(payment, legs.loss) for payment in legs.payments if payment.payoff]
        cash = LegIntegral(legs, self.curve, np.empty(0), passage_offsets(self.credit.log_drift, self.stock.volatility))
        if not cash.is_empty:
            formulas.append(self._in_cash(cash, legs))
        return Pricer([Term((STOCK,), by_kind_of_time(formula, formula, 20)) for formula in formulas])

    def _on_stock(self, payment: Payment, loss: float) -> Formula:
        stock, drift, volatility = self.stock, self.credit.log_drift, self.stock.volatility
        strip = stock.strip(payment).with_calls_only()
        pieces = [(np.log(k / stock.spot), w, -w * k) for k, w in zip(strip.strikes, strip.weights, strict=True)]
        if strip.shares or strip.cash:
            pieces.append((-np.inf, strip.shares, strip.cash))

        def formula(state: State) -> Array:
            years = np.maximum(payment.time - column(state.time), 0.0)
            scale = payment.amount * still_due(payment.time, column(state.time)) * np.exp(-self.curve.rates[0] * years)

            def knock_in(height: Array, depth: Array) -> Array:
                forward = stock.spot * np.exp(height - depth + (drift + volatility**2 / 2) * years)
                stack = np.zeros((2, *forward.shape))
                for strike, shares, cash in pieces:
                    in_shares, in_cash = (
                        touches_and_ends_above(height, years, strike + depth, drift + tilt, volatility)
                        for tilt in (volatility**2, 0.0)
                    )
                    in_shares[1] += in_shares[0]
                    stack += shares * forward * in_shares + cash * in_cash
                return np.asarray(scale * stack)

            lost = self.credit.averaged(knock_in, state, payment.time, payment.time, loss)
            return stock.option(payment, state.time, state.stock) - per_share(lost, state.stock)

        return formula

    def _in_cash(self, cash: LegIntegral, legs: Legs) -> Formula:
        drift, volatility = self.credit.log_drift, self.stock.volatility
        dates = np.unique([*cash.times, *legs.breaks, legs.maturity])

        def knock_out(time: Time, height: Array) -> Array:
            def survival(until: Array) -> Array:
                years = until - column(time)
                stack = ends_above(height[:, None], years, 0.0, drift, volatility, True)
                return np.where(years > _NO_TIME, stack, np.array([1.0, 0.0])[:, None, None])

            return cash.value(time, survival)

        def formula(state: State) -> Array:
            time = state.time
            safe = cash.value(time, lambda until: np.stack([np.ones(until.shape), np.zeros(until.shape)]))

            def knock_in(height: Array, depth: Array) -> Array:
                if isinstance(time, float):
                    stack = by_table(lambda heights: knock_out(time, heights), height.ravel())
                else:
                    stack = knock_out(np.repeat(time, height.shape[1]), height.ravel())
                return np.asarray(safe[..., None] - stack.reshape(2, *height.shape))

            following = dates[dates > np.max(time) + _NO_TIME].min(initial=legs.maturity)
            return per_share(
                safe - self.credit.averaged(knock_in, state, following, legs.maturity, legs.loss), state.stock
            )

        return formula
