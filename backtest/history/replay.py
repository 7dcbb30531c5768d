"""Recorded history as a model: one path, priced on each date by that date's own curves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.contracts.bond import Bond
from backtest.contracts.contract import Contract, in_years
from backtest.contracts.legs import Legs, Payment
from backtest.errors import InputError
from backtest.history.record import Record
from backtest.markets.hazard_curve import HazardCurve
from backtest.markets.hazard_model import HazardCurveModel
from backtest.markets.market import Market
from backtest.markets.model import Jump, Model
from backtest.markets.simulator import Draws, Simulator
from backtest.markets.stock import Stock
from backtest.numerics.arrays import SAME_INSTANT, Array, Time, just_before
from backtest.numerics.curves import RateCurve
from backtest.pricing.state import Event, Pricer, State


class ReplayModel(Model):
    """Whatever `market` gives overrides the record, which is how a hedger's belief enters."""

    why_no_drop = None
    date_moves = "unhedged_slopes"

    def __init__(self, market: Market, record: Record) -> None:
        self.record, self.given = record, market
        if market.credit and not isinstance(market.credit, HazardCurve):
            raise InputError("credit: a replay prices with a hazard curve. Use hazard-curve.")
        super().__init__(self._market_on(0.0))
        self.market, self.label = market, "replay"
        if market.rate is None and record.rate:
            first = record.rate.known_by(0.0)
            self.discount = RateCurve(np.append(record.rate.times[first:], np.inf), record.rate.values[first - 1 :])
        self._on_day = lru_cache(8)(self._model_on)
        self._quoted_days = np.unique(np.concatenate([[0.0], *(s.times for s in self._inputs())]))
        self.events = self.on(0.0).events

    def _inputs(self) -> list[Any]:
        record = self.record
        return [series for series in (record.stock, record.rate, record.volatility, *record.spreads.values()) if series]

    def _market_on(self, time: float) -> Market:
        record, market, stock = self.record, self.given, self.given.stock
        if record.stock:
            stock = replace(stock or Stock(), spot=max(record.stock.latest(0.0), 1e-9))
            if stock.volatility is None and record.volatility:
                stock = replace(stock, volatility=record.volatility.latest(time))
        rate = record.rate.latest(time) if market.rate is None and record.rate else market.rate
        return replace(market, rate=rate, stock=stock, credit=market.credit or HazardCurve(0.0))

    def _model_on(self, time: float) -> Model:
        model = self._market_on(time).build()
        if self.record.curves and self.given.credit is None:
            assert isinstance(model, HazardCurveModel)
            model.follow(self.record.curves.on(time, model.discount.seen_from(time)).starting_at(time))
        return model

    def on(self, time: Time) -> Model:
        """The model of the last quoted day up to `time`."""
        now = max(float(np.max(time)), 0.0)
        return self._on_day(float(self._quoted_days[self._quoted_days.searchsorted(now + SAME_INSTANT) - 1]))

    def pricer(self, legs: Legs) -> Pricer:
        self.on(0.0).pricer(legs)  # Refuses at once what it cannot price.
        return lambda state: self.on(state.time).pricer(legs)(state)

    def safe_pricer(self, payments: Sequence[Payment]) -> Pricer:
        return lambda state: self.on(state.time).safe_pricer(payments)(state)

    def discount_on(self, time: Time) -> RateCurve:
        return self.on(time).discount

    def jump(self, state: State, event: int) -> Jump:
        return self.on(state.time).jump(state, event)

    def variances(self, state: State) -> list[Any]:
        return self.on(state.time).variances(state)

    def intensities(self, state: State) -> list[Any]:
        return self.on(state.time).intensities(state)

    def compensators(self, start: State, end: State) -> list[Any]:
        return self.on(start.time).compensators(start, end)

    def quoted(self, name: str, contract: Contract, time: Time) -> float | None:
        if name not in self.record.prices:
            return None
        assert isinstance(contract, Bond)
        series, now = self.record.prices[name], float(np.max(time))
        is_clean, since = (
            self.record.history.prices[name].clean,
            float(series.times[series.known_by(now) - 1]),
        )

        def accrued(time: float) -> float:
            periods_left = (in_years(contract.maturity) - time - SAME_INSTANT) * contract.frequency
            return float(contract.coupon / contract.frequency * (-periods_left % 1))

        # A stale dirty quote is carried forward clean, so that it drops when a coupon is paid.
        return contract.face * (series.latest(now) - (0.0 if is_clean else accrued(since)) + accrued(now))

    @property
    def pays_dividends(self) -> bool:
        return self.record.dividends is not None or super().pays_dividends

    def dividends(self, state: State, elapsed: Array) -> Any:
        if (paid := self.record.dividends) is None:
            return super().dividends(state, elapsed)
        # A default takes its day's ex-dividend close, so it also takes that day's dividend.
        now = float(np.max(state.time)) + 4 * SAME_INSTANT
        return np.full(1, paid.values[paid.known_by(now - elapsed[0]) : paid.known_by(now)].sum())

    def simulator(self, draws: Draws) -> "ReplaySimulator":
        return ReplaySimulator(self, draws)


class ReplaySimulator(Simulator):
    model: ReplayModel

    def step(self, end: float) -> list[Event]:
        start, record = self.state, self.model.record
        self.state = start.but(time=end, **({"stock": np.full(1, record.stock.latest(end))} if record.stock else {}))
        if abs(end - record.default) > SAME_INSTANT:
            return []
        instant = np.full(1, just_before(end))
        after = self.state.but(time=instant, defaulted=start.defaulted | 1)
        return [self.record(np.zeros(1, np.intp), start.but(time=instant), after)]
