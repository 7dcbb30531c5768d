"""Every snapshot of one path, recorded while its block is run again."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from backtest.accounting.feed import Flows, Snapshot
from backtest.contracts.contract import DAYS_A_YEAR
from backtest.contracts.rights import ENDINGS
from backtest.engines.greeks import GREEKS, defined_greeks
from backtest.engines.marks import STOCK, Marks
from backtest.markets.equity.heston import VARIANCE
from backtest.numerics.arrays import Array
from backtest.simulation.hedger import Hedger
from backtest.simulation.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


def _exercises(snapshot: Snapshot, place: int) -> str:
    """Such as "claim converted", or "claim.put 1 exercised" in a book."""
    used = [
        (f"{name}.{each.position}" if each.position else name, each)
        for name, several in snapshot.exercised.items()
        for each in several
    ]
    return ", ".join(f"{name} {ENDINGS[int(how)]}" for name, each in used for how in each.endings[each.paths == place])


class PathLog:
    """`rows` has one entry for each snapshot and strategy, in money of that snapshot's date."""

    def __init__(self, plan: Plan, path: int) -> None:
        self.plan, self.path = plan, path
        self.rows: list[dict[str, Any]] = []
        self.defined: tuple[str, ...] = GREEKS

    def _place(self, snapshot: Snapshot) -> int | None:
        if snapshot.paths is None:
            return self.path
        return next(iter(np.flatnonzero(snapshot.paths == self.path).tolist()), None)

    def _label(self, snapshot: Snapshot, place: int) -> str:
        assert snapshot.event is not None
        one = slice(place, place + 1)
        return self.plan.model.credit.describe(snapshot.event.before.take(one), snapshot.event.after.take(one))

    def _greeks(self, marks: Marks) -> dict[str, Array]:
        """Each instrument's, of those that the model defines."""
        found = [defined_greeks(marks, name, self.defined) for name in marks.valuations]
        self.defined = tuple(greek for greek in self.defined if all(each[greek] is not None for each in found))
        return {greek: np.array([each[greek] for each in found]) for greek in self.defined}

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows).dropna(axis=1)

    def before_event(self, snapshot: Snapshot, hedgers: list[Hedger]) -> None:
        """The books an instant earlier, with the premiums and dividends earned so far counted as cash."""
        if snapshot.event is not None and (place := self._place(snapshot)) is not None:
            marks = snapshot.marks.at(snapshot.event.before.take(slice(place, place + 1)))
            prices = np.concatenate(marks.prices())
            self._add(
                snapshot,
                place,
                hedgers,
                f"before {self._label(snapshot, place)}",
                marks,
                prices,
                {},
                snapshot.paid.carry,
            )

    def after(self, snapshot: Snapshot, hedgers: list[Hedger], step: int | None) -> None:
        if (place := self._place(snapshot)) is None:
            return
        names = {None: "payment" if snapshot.paid.income else "date", 0: "open", self.plan.steps: "close"}
        label = self._label(snapshot, place) if snapshot.event else names.get(step, "step")
        marks = snapshot.marks.at(snapshot.state.take(slice(place, place + 1)))
        prices = np.array([price[place] for price in snapshot.prices])
        self._add(snapshot, place, hedgers, label, marks, prices, snapshot.paid.income, {})

    def _add(
        self,
        snapshot: Snapshot,
        place: int,
        hedgers: list[Hedger],
        label: str,
        marks: Marks,
        prices: Array,
        flows: Flows,
        owing: Flows,
    ) -> None:
        def own(values: Any) -> float:
            return float(np.broadcast_to(values, snapshot.state.size)[place])

        time, discount, names = (
            round(own(snapshot.state.time), 10),
            own(snapshot.discount),
            list(self.plan.instruments.index),
        )
        shared: dict[str, Any] = {"time": time}
        if start := self.plan.context.start:
            shared["date"] = start + datetime.timedelta(days=round(time * DAYS_A_YEAR))
        shared["event"] = label
        if any(valuation.has_rights for valuation in marks.valuations.values()):
            shared["exercise"] = "" if label.startswith("before ") else _exercises(snapshot, place)
        market = {f"price_{name}": price for name, price in zip(names, prices.tolist(), strict=True)}
        market |= {f"flow_{name}": own(flows.get(row, 0.0)) / discount for row, name in enumerate(names)}
        if (stock := marks.model.stock) and VARIANCE in stock.priced_on:
            market[VARIANCE] = float(marks.state[VARIANCE][0])
        greeks = self._greeks(marks)
        for hedger in hedgers:
            holdings = hedger.ledger.holdings[:, self.path]
            cash = (hedger.ledger.account[self.path] + sum(holdings[row] * own(owing[row]) for row in owing)) / discount
            portfolio = float(cash + holdings[:-1] @ prices[:-1])
            books = {f"holding_{name}": units for name, units in zip(names, holdings[:-1].tolist(), strict=False)}
            books |= {
                "cash": float(cash),
                "portfolio": portfolio,
                "error": portfolio + float(holdings[-1] * prices[-1]),
            }
            risks = {greek: float(holdings @ each) + 0.0 for greek, each in greeks.items()}
            risks |= {
                f"{greek}_{name}": float(each[row])
                for greek, each in greeks.items()
                for row, name in enumerate(names)
                if name != STOCK
            }
            self.rows.append(shared | {"strategy": hedger.name} | market | books | risks)
