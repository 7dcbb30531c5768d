"""American options, and convertible, callable and puttable bonds: priced whole, on a grid, and ended by the clock."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count

import numpy as np

from backtest.contracts.contract import Contract
from backtest.contracts.rights import Ending, Rights, rights_of
from backtest.engines.grids.exercise import AtDefault, Surface, redemption
from backtest.engines.grids.exercise_dates import OnDates
from backtest.engines.grids.exercise_setting import Setting, refusal
from backtest.engines.parts import Part, parts_of
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import ContractValuation, Exercise, Passage, Valuation
from backtest.errors import InputError
from backtest.markets.model import Model
from backtest.numerics.arrays import SAME_INSTANT, Amount, Array, Index, Mask, Time, just_before, still_due
from backtest.numerics.bridges import touches
from backtest.numerics.fused import due_where, masked
from backtest.pricing.risk import NOTHING, ByName, Priced
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK, State

_REFINEMENTS = (0.5, 1, 2, 4)
_WORST = 1e-3
_MOST_DATES = 128
_numbers = count(1)


class Surfaces:
    """A contract's values in one setting, before a default and after it. Each is solved when first asked for."""

    def __init__(self, rights: Rights, setting: Setting) -> None:
        self.rights, self.setting, self.credit = rights, setting, setting.model.credit

    @cached_property
    def before(self) -> Surface:
        is_exposed = not self.rights.is_safe or (self.credit.drop and self.rights.uses_stock)
        return Surface(self.rights, self.setting, self.at_default() if self.credit.events and is_exposed else None)

    @cached_property
    def after(self) -> Surface:
        """From a safe writer, on a stock that has no drop to come, and no cash dividend."""
        if not (self.credit.drop or self.setting.dividends) and self.rights.is_safe:
            return self.before
        spot = self.setting.spot * (1 - self.credit.drop)
        return Surface(self.rights, replace(self.setting, spot=spot, dividends=(), yield_from=0.0))

    def at_default(self) -> AtDefault:
        if self.rights.is_safe:
            return lambda time, stock: self.after(time, stock)[0]
        return lambda time, stock: self.recovered(time, stock, self.rights.recovery, lambda: 0.0, lambda: self.after)

    def recovered(
        self, time: Time, stock: Array, recovery: Amount, value: Callable[[], Amount], safe: Callable[[], Surface]
    ) -> Amount:
        """The cash at a default that leaves this `stock`, given the `value` just before and a `safe` writer's after."""
        rights, curve = self.rights, self.setting.model.rates.curve
        if isinstance(recovery, float) and not recovery:
            base: Amount = 0.0
        elif rights.recovery_of == "market":
            base = value()
        elif rights.is_option:
            base = safe()(time, stock)[0]
        elif rights.recovery_of == "treasury":
            base = sum(amount * curve.factor(time, due) for due, amount in rights.promised(time))
        else:
            base = rights.size * (curve.factor(time, rights.maturity) if rights.recovery_of == "maturity" else 1.0)
        return recovery * base if rights.is_option else np.maximum(rights.shares * stock, recovery * base)

    @cached_property
    def price(self) -> float:
        return float(self.before(self.setting.since, np.full(1, self.setting.spot))[0, 0])

    def bias(self, dates: Sequence[float]) -> float:
        """What the holder gains, today, because rights are used only on `dates` until the last of them."""
        before, at_default = self.before, self.before.at_default
        if at_default and self.rights.is_safe:
            after = OnDates(self.after, dates, None)

            def at_default(time: float, stock: Array) -> Array:
                return np.asarray(after(time, stock)[0])

        held = OnDates(before, dates, at_default).held(0.0, np.full(1, self.setting.spot))
        return float(held[0, 0]) - self.price


def checked(rights: Rights, setting: Setting, aim: float) -> tuple[Surfaces, float]:
    """The coarsest that agree on today's price with ones half as fine, and their error as a share of the size."""
    size = rights.size if rights.is_option else max(rights.size, rights.shares * setting.spot)
    prices: list[float] = []
    for finer in _REFINEMENTS:
        surfaces = Surfaces(rights, replace(setting, finer=finer))
        prices.append(surfaces.price)
        if len(prices) > 1 and (error := abs(prices[-1] - prices[-2]) / 3 / size) <= aim:
            break
    if not error <= _WORST:
        raise InputError(
            f"the grid cannot price its early exercise to {_WORST:.1%}: halving it moves the price from "
            f"{prices[-1]:.6g} to {prices[-2]:.6g}. Use a shorter maturity, a lower hazard or a higher volatility."
        )
    return surfaces, error * size / rights.size


class RightsValuation(ContractValuation):
    """The state says when its rights were used on each path, and what that paid. One that does not has used none."""

    is_sum_of_legs, has_rights = False, True

    def __init__(self, contract: Contract, pricing: Pricing) -> None:
        Valuation.__init__(self, pricing)
        self.contract, self.size, self.rights = contract, contract.size, rights_of(contract)
        if reason := refusal(self.rights, self.opening_model()):
            raise InputError(reason)
        self.parts = self.netted = parts_of(contract, pricing)
        self.maturity, self.trigger, self._shifted = self.rights.maturity, self.parts[0].trigger, {}
        self.name = f"rights {next(_numbers)}"
        self.solve()

    def opening_model(self) -> Model:
        return self.pricing.model

    def solve(self) -> None:
        model = self.pricing.model
        setting = Setting(model, model.stock.spot if model.stock else 0.0)
        self._surfaces, error = checked(self.rights, setting, 4e-6 if self.rights.is_option else 2e-5)
        self.accuracy = max(2e-5, 3 * error)

    def surfaces(self, time: Time) -> Surfaces:
        return self._surfaces

    def after_default(self, time: Time, stock: Array) -> Surface:
        return self._surfaces.after

    def _stock(self, state: State) -> Array:
        return state.stock if STOCK in state.variables else np.zeros(state.size)

    def _time(self, state: State) -> Time:
        return state.time

    def _pieces(self, state: State) -> Iterator[tuple[Surface, Mask | slice, Time, Array]]:
        """Each surface that counts, with its paths, their time and their stock. A later one overrules the first."""
        time, stock, alive = self._time(state), self._stock(state), self._alive(state)
        if alive.any():
            yield self.surfaces(time).before, slice(None), time, stock
        if self.rights.is_safe and (paths := ~alive & self.outstanding(state)).any():
            time, stock = time if isinstance(time, float) else time[paths], stock[paths]
            yield self.after_default(time, stock), paths, time, stock

    def priced(self, state: State) -> Priced:
        if not (lasts := self.outstanding(state)).any():
            return NOTHING
        stack, has_slope = None, False
        for surface, paths, time, stock in self._pieces(state):
            found, has_slope = surface(time, stock), has_slope or not surface.is_flat
            if isinstance(paths, slice):
                stack = found
            else:
                stack = np.zeros((2, state.size)) if stack is None else stack
                stack[:, paths] = found
        assert stack is not None
        value, slope = masked(stack, lasts)
        return Priced(value, ByName({STOCK: slope} if has_slope else {}))

    def _is_held(self, state: State) -> Mask:
        """Where neither a default nor a right has ended it."""
        held = np.ones(state.size, bool) if self.rights.is_safe else self._alive(state)
        if (used := state.variables.get(f"{self.name} used")) is not None:
            held = due_where(used, state.time, held)
        return held

    def _alive(self, state: State) -> Mask:
        return self.trigger.live_and_count(state.defaults)[0]

    def outstanding(self, state: State) -> Mask:
        lasts = still_due(self.maturity, state.time)
        return self._is_held(state) if lasts is True else np.asarray(self._is_held(state) & lasts)

    def opening_terms(self) -> dict[str, float]:
        return {f"{self.name} used": np.inf, f"{self.name} paid": 0.0}

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        rights, lasts = self.rights, self.outstanding(state)
        if not rights.is_option and self._matures(state):
            paid = redemption(rights, self._stock(state))
            used = np.flatnonzero(self._is_held(state) & (paid > rights.payments[self.maturity]))
            return self._used(state, used, np.full(used.size, float(Ending.CONVERTED)), paid[used])
        if not lasts.any() or not (isinstance(state.time, float) or rights.is_safe):
            return []
        endings, paid = np.zeros(state.size), np.zeros(state.size)
        for surface, paths, time, stock in self._pieces(state):
            if isinstance(paths, slice):
                endings, paid = surface.decide(time, stock, lasts)
            else:
                endings[paths], paid[paths] = surface.decide(time, stock)
        if passage and (forced := self._forced_on_the_way(state, passage, lasts)).size:
            endings[forced], paid[forced] = Ending.CALLED, rights.shares * state.stock[forced]
        used = np.flatnonzero(endings > 0)
        how = np.full(used.size, float(Ending.EXERCISED)) if rights.is_option else endings[used]
        return self._used(state, used, how, paid[used])

    def _used(self, state: State, paths: Index, endings: Array, paid: Array) -> list[Exercise]:
        terms = {f"{self.name} used": np.broadcast_to(state.time, state.size)[paths], f"{self.name} paid": paid}
        return [Exercise(paths, endings, terms)] if paths.size else []

    def is_best_used_today(self) -> bool:
        surfaces = self.surfaces(0.0)
        return bool(surfaces.before.decide(0.0, np.full(1, surfaces.setting.spot))[0][0])

    def _forced_on_the_way(self, state: State, passage: Passage, lasts: Mask) -> Index:
        """Where the stock has touched, since the last date, the level at which the issuer forces a conversion.

        The value has a kink there, so to watch only on dates would favour the holder by the root of the step.
        """
        rights, now = self.rights, float(state.time)
        surface, middle = self.surfaces(now).before, (passage.date + now) / 2
        if not (rights.shares and (calls := rights.open_calls(middle)) and surface.is_open(middle)):
            return np.empty(0, np.intp)
        levels = float(rights.forced_from(calls, passage.date)), float(rights.forced_from(calls, just_before(now)))
        ends, touched = (passage.stock, state.stock), np.empty(state.size, bool)
        touches(levels, ends, surface.setting.volatility**2, passage.times, now, passage.draws(), lasts, touched)
        return touched.nonzero()[0]

    def _matures(self, state: State) -> bool:
        return isinstance(state.time, float) and abs(state.time - self.maturity) <= SAME_INSTANT

    def _paid_now(self, state: State) -> Amount:
        used = state.variables.get(f"{self.name} used")
        if used is None or not (is_now := used == state.time).any():
            return 0.0
        return np.where(is_now, state[f"{self.name} paid"], 0.0)

    def scheduled_cash(self, state: State) -> Amount:
        if self._matures(state):
            return np.where(self._is_held(state), redemption(self.rights, self._stock(state)), self._paid_now(state))
        coupon = self.rights.paid_at(float(state.time))
        return np.where(self._is_held(state), coupon, self._paid_now(state)) if coupon else self._paid_now(state)

    def _recovered(self, before: State, after: State, recovery: Amount) -> Amount:
        if not (ends := self.outstanding(before) & ~self._alive(after)).any():
            return 0.0
        time, stock = self._time(before), self._stock(after)
        cash = self.surfaces(time).recovered(
            time, stock, recovery, lambda: self.priced(before).value, lambda: self.after_default(time, stock)
        )
        return np.where(ends, cash, 0.0)

    def default_cash(self, before: State, after: State) -> Amount:
        if not self.rights.is_safe:
            return self._recovered(before, after, self.rights.recovery)
        paid = self._paid_now(after)
        return paid * self.outstanding(before) if isinstance(paid, np.ndarray) else paid

    def owed_after(self, before: State, after: State) -> Amount:
        return self.default_cash(before, after) + self.priced(after).value

    def surprise(self, before: State, after: State, recovery: Amount) -> Amount:
        if not self.contract.depends_on_recovery:
            return 0.0
        return self._recovered(before, after, recovery) - self.default_cash(before, after)

    def running(self, state: State) -> Iterator[tuple[Part, Amount]]:
        yield from ()

    def exercise_times(self) -> list[float]:
        jumps = Setting(self.opening_model(), 0.0).jumps(self.maturity, True)
        return [*self.rights.dates, *(jump.last_chance for jump in jumps)]

    def exercise_bias(self, dates: Array) -> float:
        """Over very many dates it takes some of them, which can only make it larger."""
        some = dates[:: -(-dates.size // _MOST_DATES)]
        own = [time for time in self.exercise_times() if time < dates[-1]]
        return abs(self._surfaces.bias(sorted({*some.tolist(), *own, float(dates[-1])})))

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return self.ending_with_it(RightsValuation(self.believed_contract(recovery), pricing))

    def ending_with_it(self, believed: Valuation) -> Valuation:
        """Whatever a hedger believes, rights are used when the market's model says."""
        assert isinstance(believed, RightsValuation)
        believed.name = self.name
        return believed

    def shifted(self, shift: Shift) -> Valuation:
        if (known := self._shifted.get(shift)) is not None:
            return known
        shifted = copy.copy(self)
        shifted.pricing = self.pricing.shifted(shift)
        shifted.solve_shifted(self, shift)
        if not shift.lagged:  # A lag is another one on each day.
            self._shifted[shift] = shifted
        return shifted

    def solve_shifted(self, plain: "RightsValuation", shift: Shift) -> None:
        setting = replace(self._surfaces.setting, model=self.pricing.model, bump=shift.volatility)
        self._surfaces = Surfaces(self.rights, setting)
