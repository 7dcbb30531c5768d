"""A knock-out option: the reflection formula, times the writer's survival or averaged over a hidden barrier."""

import numpy as np

from backtest.contracts.contract import in_years
from backtest.contracts.knock_out import KnockOut
from backtest.contracts.legs import Legs, Payment
from backtest.engines.parts import parts_of
from backtest.engines.pricing import Pricing
from backtest.engines.running_minimum import MinimumEngine
from backtest.engines.survival import SurvivalEngine
from backtest.engines.valuation import Valuation
from backtest.errors import InputError
from backtest.markets.credit.running_minimum import MINIMUM, RunningMinimumProcess
from backtest.markets.extremes import HIGHEST, LOWEST
from backtest.numerics.arrays import Amount, Array, Mask, still_due
from backtest.numerics.first_passage import ends_above
from backtest.numerics.fused import log_ratio
from backtest.pricing.risk import NOTHING, ByName, Priced
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State


def _refusal(contract: KnockOut, pricing: Pricing) -> str | None:
    model, stock = pricing.model, pricing.model.stock
    if stock is None:
        return "it depends on the stock, but the market has none. Add market.stock."
    if not isinstance(pricing.engines[0], SurvivalEngine | MinimumEngine):
        return (
            "a knock-out has a price only in a simulation whose default is independent of the stock, or under "
            "running-minimum. Use one of those."
        )
    if reason := stock.why_not_lognormal("a knock-out's formula"):
        return f"{reason} Remove one of the two."
    if model.rates.is_random:
        return "a knock-out needs a stock with a constant drift. Remove market.short_rate."
    if not model.rates.curve.is_flat or stock.drop:
        return "a knock-out needs a stock with a constant drift. Give a flat rate, and no drop_at_default."
    if contract.barrier == stock.spot:
        return f"barrier: is the spot, {stock.spot:g}, so the option has ended already. Move it."
    if contract.barrier > stock.spot and model.credit.stock_drives_default:
        return "barrier: under running-minimum a knock-out is watched through the minimum. Give one below the spot."
    return None


class KnockOutValuation(Valuation):
    contract: KnockOut
    is_sum_of_legs = False

    def __init__(self, contract: KnockOut, pricing: Pricing) -> None:
        super().__init__(pricing)
        if reason := _refusal(contract, pricing):
            raise InputError(reason)
        assert pricing.model.stock is not None
        self.contract, self.size, self.maturity = contract, contract.size, in_years(contract.maturity)
        self.stock, self.credit, self.parts = pricing.model.stock, pricing.model.credit, parts_of(contract, pricing)
        (self.plain,) = self.parts
        self.is_down = contract.barrier < self.stock.spot
        self.accuracy = max(self.credit.accuracy, self.plain.engine.accuracy)
        if contract.defaultable:
            self.bond = pricing.pricer(Legs(self.plain.legs.trigger, (Payment(self.maturity, 1.0),)))

    def opening_terms(self) -> dict[str, float]:
        if isinstance(self.credit, RunningMinimumProcess):
            return {}
        return {LOWEST if self.is_down else HIGHEST: self.stock.spot}

    def _untouched(self, state: State) -> Mask:
        """A hedger's own minimum misses dips between dates, so the market's record of them comes first."""
        if self.is_down:
            lowest = state.variables.get(LOWEST, state.variables.get(MINIMUM, state.stock))
            return np.asarray(np.minimum(lowest, state.stock) > self.contract.barrier)
        return np.asarray(np.maximum(state.variables.get(HIGHEST, state.stock), state.stock) < self.contract.barrier)

    def _lasts(self, state: State) -> Mask:
        if not self.contract.defaultable:
            return self._untouched(state)
        live, count = self.plain.trigger.live_and_count(state.defaults)
        return self._untouched(state) & live if count else live

    def _expected_payoff(self, state: State) -> Array:
        """From a safe writer, undiscounted, with its slope. Distances are counted away from the barrier."""
        contract, volatility = self.contract, self.stock.volatility
        away, side = 1 if self.is_down else -1, 1 if contract.right == "call" else -1
        years = np.maximum(self.maturity - state.time, 0.0)
        growth = self.stock.rates.curve.rates[0] - self.stock.dividend_yield
        above, below = (state.stock, contract.barrier) if self.is_down else (contract.barrier, state.stock)
        distance = log_ratio(above, below, lowest=0.0)
        strike = max(away * np.log(contract.strike / contract.barrier), 0.0)

        def in_the_money(drift: float) -> Array:
            beyond = ends_above(distance, years, strike, away * drift, volatility, True)
            if side == away:
                return beyond
            return ends_above(distance, years, 0.0, away * drift, volatility, True) - beyond

        in_shares, in_cash = in_the_money(growth + volatility**2 / 2), in_the_money(growth - volatility**2 / 2)
        forward = np.exp(growth * years)
        stack = forward * state.stock * in_shares - contract.strike * in_cash
        stack[1] = away * stack[1] / state.stock + forward * in_shares[0]
        return np.asarray(side * stack)

    def priced(self, state: State) -> Priced:
        if not (lasts := self.outstanding(state)).any():
            return NOTHING
        value, slope = self._expected_payoff(state)
        discount = self.stock.rates.curve.factor(state.time, self.maturity)
        if not self.contract.defaultable:
            value, slopes = discount * value, {STOCK: discount * slope}
        elif isinstance(self.credit, RunningMinimumProcess):
            value, slopes = self._over_hidden_barriers(state, discount * value, discount * slope)
        else:
            bond = self.bond(state)
            slopes = {factor: value * each for factor, each in bond.slopes.items()} | {STOCK: slope * bond.value}
            value = value * bond.value
        return Priced(value * lasts, ByName({factor: each * lasts for factor, each in slopes.items()}))

    def _over_hidden_barriers(self, state: State, value: Array, slope: Array) -> tuple[Array, dict[str, Array]]:
        """It is the plain vulnerable option, except where the hidden barrier is below its own."""
        assert isinstance(self.credit, RunningMinimumProcess)
        own = np.full(state.size, self.contract.barrier)
        lower = np.exp(np.minimum(self.credit.hazard(state[MINIMUM]) - self.credit.hazard(own[:1]), 0.0))
        plain = self.plain.at_risk(state)
        beyond = self.plain.at_risk(state.but(minimum=own, stock=np.maximum(state.stock, own)))
        slope = plain.slopes[STOCK] + lower * (slope - beyond.slopes[STOCK])
        return plain.value + lower * (value - beyond.value), {STOCK: slope}

    def owed_after(self, before: State, after: State) -> Amount:
        return self.priced(after).value

    def outstanding(self, state: State) -> Mask:
        lasts, is_due = self._lasts(state), still_due(self.maturity, state.time)
        return lasts if isinstance(state.time, float) and is_due else np.asarray(lasts & is_due)

    def scheduled_cash(self, state: State) -> Amount:
        cash = self.plain.scheduled_cash(state)
        return cash * self._untouched(state) if isinstance(cash, np.ndarray) else cash

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return KnockOutValuation(self.contract, pricing)

    def shifted(self, shift: Shift) -> Valuation:
        return KnockOutValuation(self.contract, self.pricing.shifted(shift))
