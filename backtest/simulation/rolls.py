"""When an instrument with a `roll` is rolled, and the contract that is opened each time."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from backtest.contracts.contract import Context, Contract, day_at, in_years, years_between
from backtest.contracts.imm_dates import standard_maturity
from backtest.contracts.later import opened_at
from backtest.contracts.option import Option
from backtest.contracts.standard_cds import StandardCDS, tenor_on
from backtest.contracts.swap import DefaultSwap
from backtest.engines.pricing import Pricing
from backtest.engines.rolled import Rolled, RolledAtMoneyness, RolledAtPar
from backtest.engines.valuation import Valuation
from backtest.errors import InputError
from backtest.numerics.arrays import SAME_INSTANT, Array, still_due
from backtest.simulation.sources import SimulatedPaths

_MOST_ROLLS, _MOST_AMERICAN_ROLLS = 1000, 60


@dataclass(frozen=True)
class Roller:
    source: SimulatedPaths
    pricing: Pricing
    context: Context
    grid: Array
    ranked: Callable[[Contract], Contract]
    """Puts a written contract under the market's `recovery_applies_to`."""

    def rolled(self, name: str, given: Contract, first: Valuation) -> Valuation:
        """`first` itself, if it is never rolled."""
        if isinstance(given, StandardCDS) and given.roll:
            return self._standard(name, given, first)
        if isinstance(given, DefaultSwap) and given.roll:
            return self._swap(name, given, first, self._times(given.roll, first.maturity))
        if isinstance(given, Option) and given.roll:
            return self._option(name, given, first, self._times(given.roll, first.maturity))
        return first

    def _times(self, every: float, tenor: float) -> list[float]:
        if every > tenor + 1e-9:
            raise InputError(f"roll: {every:g} years is longer than the contract, which lasts {tenor:.4g}. Lower it.")
        reached = np.floor((self.grid + SAME_INSTANT) / every)
        return self._on_changes(reached.tolist())

    def _on_changes(self, marks: list[float] | list[datetime.date]) -> list[float]:
        """The trading dates on which these differ from the date before. Nothing is opened at the end."""
        last = min(float(self.grid[-1]), self.source.rolls_until)
        changes = zip(self.grid[1:].tolist(), marks[:-1], marks[1:], strict=True)
        times = [time for time, before, now in changes if before != now and still_due(last, time)]
        if len(times) > _MOST_ROLLS:
            raise InputError(
                f"roll: it would be rolled {len(times):,} times, and the most is {_MOST_ROLLS:,}. Raise it."
            )
        return times

    def _value(self, name: str, written: Contract, time: float) -> Valuation:
        return self.source.valuation(name, self.ranked(written), self.pricing, time)

    def _swap(self, name: str, given: DefaultSwap, first: Valuation, times: list[float]) -> Valuation:
        swap = first.contract
        assert isinstance(swap, DefaultSwap)
        if given.spread != "par":
            later = [self._value(name, opened_at(time, swap), time) for time in times]
            return Rolled(name, swap, self.pricing, times, [first, *later])
        ends = [swap.but(spread=spread) for spread in (0.0, 1.0)]
        members = [self._value(name, opened_at(time, end), time) for time in (0.0, *times) for end in ends]
        rolled = RolledAtPar(name, swap, self.pricing, times, members)
        rolled.opening_spread = float(swap.spread)
        return rolled

    def _standard(self, name: str, given: StandardCDS, first: Valuation) -> Valuation:
        start = self.context.start or given.trade_date
        tenor = tenor_on(given, start)
        if given.roll is True:
            times = self._on_changes([standard_maturity(day_at(start, time), 12) for time in self.grid.tolist()])
        else:
            times = self._times(float(given.roll or 0.0), first.maturity)
        members = [first]
        for time in times:
            day = day_at(start, time)
            opened = years_between(start, day)
            context = Context(day, self.pricing.model.rates.curve_on(time).seen_from(opened), self.context.price)
            written = given.but(date=None, maturity=tenor).written(context)
            members.append(self._value(name, opened_at(opened, written), time))
        return Rolled(name, first.contract, self.pricing, times, members)

    def _option(self, name: str, given: Option, first: Valuation, times: list[float]) -> Valuation:
        if first.has_rights and len(times) > _MOST_AMERICAN_ROLLS:
            raise InputError(
                f"roll: it would be rolled {len(times):,} times, and each American option needs a grid, so the most "
                f"is {_MOST_AMERICAN_ROLLS}. Raise it."
            )
        members, is_by_path = [first], False
        for time, until in zip(times, [*times[1:], float(self.grid[-1])], strict=False):
            like = given.but(maturity=time + in_years(first.maturity))
            opened = self.source.option_to_open(like, self.pricing, time, until)
            is_by_path = opened is None
            members.append(self._value(name, opened or like, time))
        if not is_by_path:
            return Rolled(name, first.contract, self.pricing, times, members)
        model = self.pricing.model
        if not model.credit.is_scale_free and (given.defaultable or model.credit.drop):
            raise InputError(
                f"roll: each path would open its own strike, and in the {model.label} model each needs a price of its "
                "own. Roll only a safe writer's option on a stock that does not drop, or use another model."
            )
        return RolledAtMoneyness(name, first.contract, self.pricing, times, members)
