"""A contract with rights in a replay: a grid for each day, with the cash dividends that are known on it."""

import datetime
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from backtest.contracts.contract import day_at, years_between
from backtest.contracts.imm_dates import DAY
from backtest.contracts.rights import Rights
from backtest.engines.exercise import RightsValuation, Surfaces, checked
from backtest.engines.grids.exercise import Surface
from backtest.engines.grids.exercise_setting import Jump, Setting
from backtest.engines.pricing import Pricing
from backtest.engines.valuation import Exercise, Passage, Valuation
from backtest.errors import InputError
from backtest.history.checks import misses_a_trading_day
from backtest.history.daily import DailyMarkets
from backtest.history.record import Record
from backtest.history.replay import NO_VOLATILITY, ReplayPricing
from backtest.history.series import LONGEST_GAP
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, Time
from backtest.pricing.shift import Shift
from backtest.pricing.state import State

USUAL_NOTICE = 30
_AIM = 1e-4


def setting_on(day: datetime.date, days: DailyMarkets, finer: float = 1.0) -> Setting:
    record, time = days.record, years_between(days.record.start, day)
    spot = record.stock.latest(day) if record.stock else 0.0
    setting = Setting(days.on(time).model, spot, time, finer, days.shift.volatility)
    if (paid := record.dividends) is None:
        return setting
    notice = USUAL_NOTICE if record.history.dividend_notice is None else record.history.dividend_notice
    known = slice(paid.known_by(day), paid.known_by(day + notice * DAY))
    dividends = [_dividend(record, *each) for each in zip(paid.days[known], paid.values[known].tolist(), strict=True)]
    return replace(setting, dividends=tuple(dividends), yield_from=years_between(day, day + notice * DAY) + time)


def _dividend(record: Record, day: datetime.date, amount: float) -> Jump:
    """The stock loses it overnight, so the last close before then is the last chance to get it by exercise."""
    time, last_chance = (years_between(record.start, each) for each in (day, _last_close_before(day, record)))
    return Jump(last_chance, time - years_between(day, day + DAY) / 2, amount)


def _last_close_before(day: datetime.date, record: Record) -> datetime.date:
    """The recorded one. Beyond the record's end, or in a halt that nobody could foresee, it is New York's."""
    assert record.stock is not None
    last = record.stock.last_day(day - DAY)
    if record.stock.days[-1] >= day and day - last <= LONGEST_GAP:
        return last
    day -= DAY
    while day > last and not misses_a_trading_day(day - DAY, day):
        day -= DAY
    return day


def after_default(rights: Rights, setting: Setting, stock: float) -> Surface:
    """Laid around the stock as it is, since a recorded default does not drop it as the model says."""
    return Surface(rights, replace(setting, spot=stock, finer=0.5, dividends=(), yield_from=0.0))


class DailyRights(RightsValuation):
    pricing: ReplayPricing

    def opening_model(self) -> Model:
        return self.pricing.days.on(0.0).model

    def solve(self) -> None:
        record = self.pricing.days.record
        if self.rights.uses_stock and self.pricing.days.lacks_volatility:
            raise InputError(NO_VOLATILITY)
        if self.rights.uses_stock and record.dividends is not None and record.history.dividend_notice is None:
            record.add_note(
                f"A cash dividend enters American and convertible prices {USUAL_NOTICE} days before its ex-dividend "
                "date, and later ones only as market.stock.dividend_yield. If they were known sooner, give "
                "history.dividend_notice."
            )
        self.accuracy = 3 * _AIM
        self._keep(self.solve_day)

    def _keep(self, solve_day: Callable[[datetime.date], Surfaces]) -> None:
        self._on_day, self._after = lru_cache(3)(solve_day), lru_cache(4)(self._solve_after)

    def solve_day(self, day: datetime.date) -> Surfaces:
        return checked(self.rights, setting_on(day, self.pricing.days), _AIM)[0]

    def finer_on(self, day: datetime.date) -> float:
        return self._on_day(day).setting.finer

    def solve_shifted(self, plain: RightsValuation, shift: Shift) -> None:
        assert isinstance(plain, DailyRights)
        self._keep(lambda day: Surfaces(self.rights, setting_on(day, self.pricing.days, plain.finer_on(day))))

    def _day(self, time: Time) -> datetime.date:
        return day_at(self.pricing.days.record.start, float(np.max(time)))

    def _time(self, state: State) -> Time:
        return float(np.max(state.time))

    def surfaces(self, time: Time) -> Surfaces:
        return self._on_day(self._day(time))

    def after_default(self, time: Time, stock: Array) -> Surface:
        return self._after(self._day(time), float(stock[0]))

    def _solve_after(self, day: datetime.date, stock: float) -> Surface:
        return after_default(self.rights, setting_on(day, self.pricing.days), stock)

    def rights_used(self, state: State, passage: Passage | None) -> list[Exercise]:
        """Only on dates: what the stock did between them is not recorded, and a default is followed by one."""
        return super().rights_used(state, None) if passage and not self._awaits_close(float(state.time)) else []

    def _awaits_close(self, time: float) -> bool:
        """Shares paid at an old close would leave the hedge open until the next, so a right that can wait does."""
        day, days = self._day(time), self.pricing.days
        if not (self.rights.shares and days.record.stock) or days.record.stock.last_day(day) == day:
            return False
        goes_ex = any(jump.last_chance < time for jump in setting_on(day, days).dividends)
        return not (goes_ex or self.rights.lapses_at(time))

    def under(self, pricing: Pricing, recovery: float | None = None) -> Valuation:
        return self.ending_with_it(DailyRights(self.believed_contract(recovery), pricing))
