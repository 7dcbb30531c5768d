"""Prices under Hull–White rates, with credit that is independent of them or that they load on.

Each payment is its value on today's curve, times its bond's price over that curve's. Where the rate loads on the
intensity, discount and survival are averaged together, and a payment at default is not the fall in survival.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from backtest.contracts.legs import Legs, Payment, Trigger
from backtest.engines.survival import SurvivalEngine
from backtest.errors import InputError
from backtest.markets.credit.cir import INTENSITY, CIRProcess
from backtest.markets.credit.survival import CACHED_DATES
from backtest.markets.model import Model
from backtest.markets.rates.hull_white import RATE, HullWhiteRates
from backtest.numerics.affine import cir_forward_hazard
from backtest.numerics.arrays import Array, Time, column, still_due
from backtest.numerics.chebyshev import by_polynomial, to_coefficients, to_powers
from backtest.numerics.fused import FEW_PATHS, product_rule
from backtest.numerics.jit import at, kernel
from backtest.numerics.special import exp
from backtest.pricing.defaults import Defaults, DefaultTrigger
from backtest.pricing.integral import LegIntegral
from backtest.pricing.risk import Formula, Pricer, Term, by_kind_of_time, remembered
from backtest.pricing.state import State

_DEVIATIONS, _POWERS, _WIDEST = 7.0, 14, 2.5
"""A series in x covers so many of its deviations, with so many powers, while B·x stays below the last."""


class RandomRateEngine(SurvivalEngine):
    accuracy = 1e-7

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert isinstance(model.rates, HullWhiteRates)
        self.rates = model.rates

    def refusal(self, legs: Legs) -> str | None:
        if any(leg.uses_stock for leg in legs.at_default):
            return "recovery: under random rates it cannot depend on the stock. Use a function of time, or treasury."
        if self.rates.loading and legs.floating:
            return "a floating coupon that default ends has no closed form under an intensity_loading. Remove that."
        return self._why_no_option(legs.payments) or super().refusal(legs)

    def _why_no_option(self, payments: Sequence[Payment]) -> str | None:
        if self.rates.loading and any(payment.payoff for payment in payments):
            return (
                "under an intensity_loading the stock's forward is not lognormal, so no option has a price. Remove it."
            )
        return None

    def pricer(self, legs: Legs) -> Pricer:
        trigger = self.credit.resolve(legs.trigger)
        options = [
            (p, self._option(p, self.survival_to(p.time, trigger, legs.loss))) for p in legs.payments if p.payoff
        ]
        terms = [self._on_forward(payment.time, formula, self.credit_factors) for payment, formula in options]
        return Pricer([*terms, *self._cash_terms(legs, trigger)])

    def safe_pricer(self, payments: Sequence[Payment]) -> Pricer:
        if reason := self._why_no_option(payments):
            raise InputError(reason)
        terms = [self._on_forward(p.time, self.safe_option(p), ()) for p in payments if p.payoff]
        return Pricer([*terms, *self._cash_terms(Legs(Trigger(), tuple(payments)), None)])

    def _on_forward(self, maturity: float, on_curve: Formula, credit_factors: tuple[str, ...]) -> Term:
        """A payoff depends on the stock and the rate through the forward, and is worth so many bonds."""

        def formula(state: State) -> Array:
            bond = self._bond_over_curve(state, maturity)
            forward = state.stock / bond[0]
            stack = on_curve(state.but(stock=forward))
            out = np.empty((1 + len(stack), state.size))
            _in_bonds(np.ascontiguousarray(np.broadcast_to(stack, out[1:].shape)), bond, forward, out)
            return out

        return Term((RATE, *self.stock.priced_on, *credit_factors), formula)

    def _bond_over_curve(self, state: State, maturity: float, units: float = 1.0) -> Array:
        """With its slope to the rate, shape (2, n). It leaves out the term in the intensity."""
        until, out = np.maximum(maturity, state.time), np.empty((2, state.size))
        tilt, sensitivity = self.rates.tilt(state.time, until), self.rates.sensitivity(until - state.time)
        _exponential(state[RATE], np.asarray(tilt)[()], np.asarray(sensitivity)[()], units, out)
        return out

    def _cash_terms(self, legs: Legs, trigger: DefaultTrigger | None) -> list[Term]:
        """Without a trigger they are safe."""
        factors = (RATE, *self.credit_factors) if trigger or self.rates.loading else (RATE,)
        fixed = [payment for payment in legs.payments if payment.payoff is None]
        if trigger is None:  # A safe floating payment is as good as paid at its fixing.
            fixed = [each if each.fixing is None else Payment(each.fixing, each.amount) for each in fixed]
        integral = LegIntegral(replace(legs, payments=tuple(fixed)), self.curve, self.breaks, self.credit.offsets)
        terms = []
        if not integral.is_empty and trigger:
            terms.append(Term(factors, self._cash(integral, trigger)))
        elif not integral.is_empty:
            terms.append(Term(factors, remembered(self._cash(integral, None), factors), is_shared=True))
        if legs.floating:
            terms.append(Term(factors, self._set_coupons(legs, trigger, len(factors))))
        return terms

    def _set_coupons(self, legs: Legs, trigger: DefaultTrigger | None, slopes: int) -> Formula:
        @cache
        def unit(time: float) -> Formula:
            due = Legs(legs.trigger, (Payment(time, 1.0),), market_recovery=legs.market_recovery)
            return self._cash(LegIntegral(due, self.curve, self.breaks), trigger)

        def formula(state: State) -> Array:
            now, stack = np.min(state.time), np.zeros((1 + slopes, 1))  # The clock stops at every fixing.
            for payment in legs.floating:
                if still_due(payment.time, now) and not still_due(payment.set_at, now):
                    stack = stack + payment.amount * self.rates.growth(state, payment) * unit(payment.time)(state)
            return stack

        return formula

    def _cash(self, integral: LegIntegral, trigger: DefaultTrigger | None) -> Formula:
        """Three ways to one sum, each the quickest for its kind of credit state."""
        terms, has_credit = partial(self._terms, integral, trigger), bool(trigger or self.rates.loading)
        tabulate: Callable[[Formula], Formula] = self.credit.on_date if has_credit else lambda formula: formula
        if not integral.is_continuous and integral.times.size == 1:
            due = float(integral.discounted_to[0])
            if has_credit and isinstance(self.credit, CIRProcess):
                return self._affine(lambda state: terms(state)[1][..., 0], due)
            given_rate = by_kind_of_time(
                tabulate(lambda state: terms(state)[1][..., 0]), lambda state: terms(state)[1][..., 0]
            )

            def one_payment(state: State) -> Array:
                if (on_curve := given_rate(state)).size == 1:
                    return self._bond_over_curve(state, due, on_curve.item())
                return product_rule(self._bond_over_curve(state, due), on_curve)

            return one_payment

        def directly(state: State) -> Array:
            times, stack = terms(state)
            now = column(state.time)
            sensitivity = self.rates.sensitivity(times - now)
            stack = stack * np.exp(self.rates.tilt(now, times) - sensitivity * column(state[RATE]))
            values = stack.sum(axis=-1)
            return np.concatenate([values[:1], -(stack[:1] * sensitivity).sum(axis=-1), values[1:]])

        in_pieces = by_kind_of_time(directly, directly)
        if has_credit and self.credit_factors:
            return by_kind_of_time(partial(self._as_polynomial, directly), in_pieces)
        series = tabulate(partial(self._series, terms))

        def on_date(state: State) -> Array:
            reach = self._reach(float(state.time))
            is_wide = reach * self.rates.sensitivity(integral.until) > _WIDEST
            if state.size < FEW_PATHS or is_wide or abs(state[RATE]).max() > reach:
                return in_pieces(state.but(time=np.full(state.size, state.time)))
            out = np.empty((2, state.size))
            _series_at(series(state), state[RATE], reach, out)
            return out

        return by_kind_of_time(on_date, in_pieces)

    def _affine(self, given_rate: Formula, due: float) -> Formula:
        """One payment under `cir`, whose value is the exponential of a line in the rate and the intensity."""

        def line(time: Time) -> tuple[Array, ...]:
            size, until = np.size(time), np.maximum(due, time)
            value, slope = given_rate(State(time, Defaults.none(size), {INTENSITY: np.zeros(size)}, self.rates))
            on_intensity = np.divide(slope, value, out=np.zeros(size), where=value != 0)
            return value * np.exp(self.rates.tilt(time, until)), -self.rates.sensitivity(until - time), on_intensity

        on_date = lru_cache(CACHED_DATES)(lambda time: tuple(np.asarray(each).item() for each in line(time)))

        def formula(state: State) -> Array:
            terms = on_date(state.time) if isinstance(state.time, float) else line(state.time)
            out = np.empty((3, state.size))
            _exponential_of_two(state[RATE], state[INTENSITY], terms, out)
            return out

        return formula

    def _terms(self, integral: LegIntegral, trigger: DefaultTrigger | None, state: State) -> tuple[Array, Array]:
        """The times that are discounted to, and what each adds to the value and the credit slopes, apart from x."""
        loss = integral.legs.loss if trigger else 0.0
        if self.rates.loading:
            pairs = integral.terms(
                state.time, partial(self._jointly, state, loss), partial(self._jointly_defaulting, state, loss)
            )
        elif trigger:
            pairs = integral.terms(state.time, lambda until: self.survival(state, until, trigger, loss))
        else:
            pairs = integral.terms(state.time, lambda until: np.ones((1, *until.shape)))
        return np.concatenate([times for times, _ in pairs], axis=-1), np.concatenate(
            [each for _, each in pairs], axis=-1
        )

    def _jointly(self, state: State, loss: float, until: Array) -> Array:
        """E exp(−∫(loading·y + loss·λ)), and its slope to y."""
        assert isinstance(self.credit, CIRProcess)
        now = column(state.time)
        known = self.credit.cumulative_shift(until) - self.credit.cumulative_shift(now)
        if self.added is not None:
            known = known + self.added.integral(until) - self.added.integral(now)
        log_mean, slope = self.rates.log_loaded(until - now, column(state[INTENSITY]), self.rates.loading + loss)
        mean = np.exp(log_mean - loss * known)
        return np.array([mean, slope * mean])

    def _jointly_defaulting(self, state: State, loss: float, until: Array) -> Array:
        """The same mean, of loss·λ at `until`."""
        assert isinstance(self.credit, CIRProcess)
        mean, slope = self._jointly(state, loss, until)
        forward = partial(cir_forward_hazard, until - column(state.time))
        at_zero, at_one = (forward(each, *self.credit.parameters, self.rates.loading + loss) for each in (0.0, 1.0))
        hazard = self.credit.shift(until) + at_zero + (at_one - at_zero) * column(state[INTENSITY])
        if self.added is not None:
            hazard = hazard + self.added.rate(until)
        return np.array([loss * mean * hazard, loss * (slope * hazard + mean * (at_one - at_zero))])

    def _as_polynomial(self, directly: Formula, state: State) -> Array:
        names = (RATE, *self.credit_factors)

        def at_nodes(*values: Array) -> Array:
            variables = dict(zip(names, values, strict=True))
            return directly(State(state.time, Defaults.none(values[0].size), variables, self.rates))

        return by_polynomial(at_nodes, [state[name] for name in names])

    def _reach(self, time: float) -> float:
        return float(_DEVIATIONS * self.rates.volatility * np.sqrt(self.rates.sensitivity(2 * time) / 2) + 1e-3)

    def _series(self, terms: Callable[[State], tuple[Array, Array]], state: State) -> Array:
        """The value as a polynomial in x over its reach: its coefficients, shape (powers, n)."""
        times, stack = terms(state)
        nodes, years = chebyshev.chebpts1(_POWERS), times[0] - state.time
        logs = self.rates.tilt(state.time, times[0]) - self.rates.sensitivity(years) * column(
            self._reach(float(state.time)) * nodes
        )
        at_nodes = np.einsum("pk,nk->pn", np.exp(logs), stack[0])
        return np.asarray(to_powers(_POWERS) @ to_coefficients(_POWERS) @ at_nodes)


@kernel
def _exponential(rate: Array, tilt: Any, sensitivity: Any, units: float, out: Array) -> None:
    value, slope = out[0], out[1]
    for path in range(rate.size):
        value[path] = units * exp(at(tilt, path) - at(sensitivity, path) * rate[path])
        slope[path] = -at(sensitivity, path) * value[path]


@kernel
def _exponential_of_two(rate: Array, intensity: Array, terms: Any, out: Array) -> None:
    (scale, on_rate, on_intensity), value, to_rate, to_intensity = terms, out[0], out[1], out[2]
    for path in range(rate.size):
        worth = at(scale, path) * exp(at(on_rate, path) * rate[path] + at(on_intensity, path) * intensity[path])
        value[path], to_rate[path], to_intensity[path] = (
            worth,
            at(on_rate, path) * worth,
            at(on_intensity, path) * worth,
        )


@kernel
def _in_bonds(stack: Array, bond: Array, forward: Array, out: Array) -> None:
    """From the value, stock slope and credit slopes on the curve to the same with the slope to the rate put second."""
    for path in range(forward.size):
        out[0, path] = bond[0, path] * stack[0, path]
        out[1, path] = bond[1, path] * (stack[0, path] - forward[path] * stack[1, path])
        out[2, path] = stack[1, path]
    for row in range(2, len(stack)):
        for path in range(forward.size):
            out[row + 1, path] = bond[0, path] * stack[row, path]


@kernel
def _series_at(powers: Array, rate: Array, reach: float, out: Array) -> None:
    """`powers` has a column for each path, or one for all."""
    value, slope, stride = out[0], out[1], 1 if powers.shape[1] > 1 else 0
    for path in range(rate.size):
        x, total, derivative = rate[path] * (1.0 / reach), 0.0, 0.0
        for power in range(_POWERS - 1, -1, -1):
            derivative = derivative * x + total
            total = total * x + powers[power, np.uint64(stride * path)]
        value[path], slope[path] = total, derivative * (1.0 / reach)
