"""Every tick of one path, recorded while its block is run again."""

import datetime
from typing import Any

import numpy as np

from backtest.accounting.feed import Flows, Tick
from backtest.contracts.contract import DAYS_A_YEAR
from backtest.numerics.arrays import Array
from backtest.simulation.desk import Desk
from backtest.simulation.plan import Plan


class PathLog:
    """`rows` has one entry for each tick and strategy, in money of that tick's date."""

    def __init__(self, plan: Plan, path: int) -> None:
        self.plan, self.path = plan, path
        self.rows: list[dict[str, Any]] = []

    def _place(self, tick: Tick) -> int | None:
        if tick.paths is None:
            return self.path
        return next(iter(np.flatnonzero(tick.paths == self.path).tolist()), None)

    def _label(self, tick: Tick, place: int) -> str:
        assert tick.event is not None
        one = slice(place, place + 1)
        return self.plan.model.describe(tick.event.before.take(one), tick.event.after.take(one))

    def before_event(self, tick: Tick, desks: list[Desk]) -> None:
        """The books an instant earlier, with the premiums and dividends earned so far counted as cash."""
        if tick.event is not None and (place := self._place(tick)) is not None:
            prices = np.concatenate(tick.marks.at(tick.event.before.take(slice(place, place + 1))).prices())
            self._add(tick, place, desks, f"before {self._label(tick, place)}", prices, {}, tick.carry)

    def after(self, tick: Tick, desks: list[Desk], step: int | None) -> None:
        if (place := self._place(tick)) is None:
            return
        names = {None: "payment" if tick.income else "date", 0: "open", self.plan.steps: "close"}
        label = self._label(tick, place) if tick.event else names.get(step, "step")
        self._add(tick, place, desks, label, np.array([price[place] for price in tick.prices]), tick.income, {})

    def _add(
        self, tick: Tick, place: int, desks: list[Desk], label: str, prices: Array, flows: Flows, owing: Flows
    ) -> None:
        def own(values: Any) -> float:
            return float(np.broadcast_to(values, tick.state.size)[place])

        time, discount, names = (
            round(own(tick.state.time), 10),
            own(tick.discount),
            list(self.plan.listing.rows),
        )
        shared: dict[str, Any] = {"time": time}
        if start := self.plan.context.start:
            shared["date"] = start + datetime.timedelta(days=round(time * DAYS_A_YEAR))
        shared["event"] = label
        market = {f"price_{name}": price for name, price in zip(names, prices.tolist(), strict=True)}
        market |= {f"flow_{name}": own(flows.get(row, 0.0)) / discount for row, name in enumerate(names)}
        for desk in desks:
            holdings = desk.ledger.holdings[:, self.path]
            cash = (desk.ledger.account[self.path] + sum(holdings[row] * own(owing[row]) for row in owing)) / discount
            portfolio = float(cash + holdings[:-1] @ prices[:-1])
            books = {f"holding_{name}": units for name, units in zip(names, holdings[:-1].tolist(), strict=False)}
            books |= {"cash": float(cash), "portfolio": portfolio, "error": portfolio - float(prices[-1])}
            self.rows.append(shared | {"strategy": desk.name} | market | books)
