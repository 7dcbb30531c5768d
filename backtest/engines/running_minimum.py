"""Closed forms under running-minimum: a claim is worth its knock-out price, averaged over the hidden barrier."""

from typing import Any

import numpy as np

from backtest.contracts.legs import Legs, Payment
from backtest.engines.engine import Engine
from backtest.markets.credit.running_minimum import MINIMUM, RunningMinimumProcess, floor_of
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, Time, still_due
from backtest.numerics.first_passage import add_call_over_barriers, survival_over_barriers
from backtest.numerics.fused import log_ratio, per_share
from backtest.numerics.jit import at, kernel
from backtest.numerics.lognormal import uniform
from backtest.numerics.quadrature import passage_offsets
from backtest.numerics.tables import FEW_NODES, MANY_NODES, by_table
from backtest.pricing.integral import LegIntegral
from backtest.pricing.risk import Pricer, by_kind_of_time
from backtest.pricing.state import STOCK, State

_MOST_STRIKES = 16


@kernel
def _add_piece(stack: Array, stock: Array, in_shares: Array, in_cash: Array, loss: float, amounts: Any) -> None:
    """Adds the value, and the slope to the log of the stock, of shares and cash that come with these chances.

    A higher stock leaves the minimum further below, which removes the barriers nearest to it.
    """
    value, slope = stack[0], stack[1]
    for path in range(stock.size):
        shares, cash = at(amounts[0], path) * stock[path], at(amounts[1], path)
        averaged = shares * in_shares[0, path] + cash * in_cash[0, path]
        at_minimum = shares * in_shares[1, path] + cash * in_cash[1, path]
        value[path] += averaged
        slope[path] += shares * in_shares[0, path] + loss * (averaged - at_minimum)


class MinimumEngine(Engine):
    """Slopes hold the minimum fixed."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.credit, RunningMinimumProcess)
        self.credit = model.credit

    def refusal(self, legs: Legs) -> str | None:
        if not self.curve.is_flat:
            return "its closed forms need a flat rate."
        if any(leg.uses_stock for leg in legs.at_default):
            return "a recovery that depends on the stock has no closed form."
        if any(self.stock.strip(payment).strikes.size > _MOST_STRIKES for payment in legs.payments if payment.payoff):
            return f"a payoff of over {_MOST_STRIKES} calls and puts is quicker on a grid."
        return super().refusal(legs)

    def pricer(self, legs: Legs) -> Pricer:
        options = [payment for payment in legs.payments if payment.payoff]
        cash = LegIntegral(legs, self.curve, np.empty(0), passage_offsets(self.credit.log_drift, self.stock.volatility))

        def formula(state: State) -> Array:
            floor = floor_of(state)
            parts = [self._option(option, state, floor, legs.loss) for option in options]
            if not cash.is_empty or not parts:
                parts.append(self._cash(cash, state.time, floor, legs.loss))
            return per_share(sum(parts[1:], parts[0]), state.stock)

        return Pricer.of((STOCK,), by_kind_of_time(formula, formula))

    def _cash(self, cash: LegIntegral, time: Time, floor: Array, loss: float) -> Array:
        def value(floor: Array) -> Array:
            def survival(until: Array) -> Array:
                floors, years = np.broadcast_arrays(floor[:, None], until - np.reshape(time, (-1, 1)))
                stack = self.credit.survival(floors.flatten(), years.flatten(), loss).reshape(2, *years.shape)
                stack[1] *= years > 0
                return stack

            return cash.value(time, survival)

        if not isinstance(time, float):
            return value(floor)
        return by_table(value, floor, nodes=FEW_NODES if cash.is_continuous else MANY_NODES)

    def _option(self, payment: Payment, state: State, floor: Array, loss: float) -> Array:
        drift, volatility, stock = self.credit.log_drift, self.stock.volatility, state.stock
        strip, years = self.stock.strip(payment).with_calls_only(), np.maximum(payment.time - state.time, 0.0)
        discount = payment.amount * still_due(payment.time, state.time) * np.exp(-self.curve.rates[0] * years)
        growth, stack = np.exp((drift + volatility**2 / 2) * years), np.zeros((2, stock.size))

        def chances(top: Array) -> list[Array]:
            """With a share, and with cash, as the numeraire."""
            drifts = drift + volatility**2, drift
            return [survival_over_barriers(floor, top, years, each, volatility, loss) for each in drifts]

        def add(in_shares: Array, in_cash: Array, shares: float, cash: float) -> None:
            amounts = uniform(stock.size, discount * growth * shares, discount * cash)
            _add_piece(stack, stock, in_shares, in_cash, loss, tuple(amounts))

        prices, highest = (stock, state[MINIMUM], floor), state[MINIMUM].max()
        shares, cash = strip.shares, strip.cash
        for strike, weight in zip(strip.strikes.tolist(), strip.weights.tolist(), strict=True):
            add_call_over_barriers(stack, prices, strike, weight * discount, years, drift, volatility, loss)
            if strike < highest:  # Whoever survives a barrier above the strike ends in the money.
                in_shares, in_cash = chances(np.minimum(log_ratio(strike, stock), floor))
                add(in_shares, in_cash, -weight, weight * strike)
                shares, cash = shares + weight, cash - weight * strike
        if shares or cash:
            in_shares, in_cash = chances(floor)
            add(in_shares, in_cash, shares, cash)
        return stack
