"""What a replay keeps of each trading day: every strategy's error, its trades, and the causes of its P&L."""

from typing import Any

import numpy as np

from backtest.accounting.feed import Feed, Snapshot
from backtest.accounting.ledger import Ledger
from backtest.accounting.pnl_explain import CAUSES, causes_by_instrument
from backtest.simulation.hedger import Hedger
from backtest.simulation.plan import Plan


class Diary:
    def __init__(self, plan: Plan, hedgers: list[Hedger], feed: Feed) -> None:
        self.plan, self.feed, self.ledgers = plan, feed, {hedger.name: hedger.ledger for hedger in hedgers}
        self.times: list[float] = []
        self.unhedged: list[float] = []
        self.errors: dict[str, list[float]] = {name: [] for name in self.ledgers}
        explained = self.ledgers if plan.scenario.run.attribution else {}
        self.accounts = {name: _Account(ledger) for name, ledger in explained.items()}
        self.last: Snapshot | None = None
        if plan.source.lists_trades:
            for ledger in self.ledgers.values():
                ledger.journal = []

    def explain(self, snapshot: Snapshot) -> None:
        """Before the ledgers settle, while they still hold what they have carried."""
        if self.accounts and self.last:
            causes = causes_by_instrument(self.last.marks, snapshot)
            for account in self.accounts.values():
                account.add(causes, _number(self.last.discount), _number(snapshot.discount))

    def note_marks(self, snapshot: Snapshot) -> None:
        self.last = snapshot
        for account in self.accounts.values():
            account.add_charges(_number(snapshot.discount))

    def close_day(self, snapshot: Snapshot) -> None:
        """All in money of that day."""
        plan, discount = self.plan, _number(snapshot.discount)
        self.times.append(float(snapshot.state.time))
        gain = snapshot.prices[-1][0] + (self.feed.cashier.paid[-1, 0] - plan.premium) / discount
        self.unhedged.append(float(plan.instruments.claim_units * gain))
        for name, ledger in self.ledgers.items():
            self.errors[name].append(float(ledger.net_worth(snapshot.prices, discount)[0]) / discount)
        for account in self.accounts.values():
            account.days.append(dict(account.causes))

    def entries(self) -> dict[str, Any]:
        """Errors and causes are sums from the start to each of `times`."""
        strategies: dict[str, Any] = {}
        for name, ledger in self.ledgers.items():
            strategies[name] = {"errors": self.errors[name], "trades": [list(trade) for trade in ledger.journal or []]}
            if name in self.accounts:
                days = self.accounts[name].days
                strategies[name]["causes"] = {cause: [day[cause] for day in days] for cause in CAUSES[:-1]}
        return {"times": self.times, "unhedged": self.unhedged, "strategies": strategies}


class _Account:
    """One strategy's P&L so far, by cause."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.causes, self.charged = ledger, dict.fromkeys(CAUSES, 0.0), 0.0
        self.days: list[dict[str, float]] = []

    def add(self, by_instrument: list[dict[str, float]], last_discount: float, discount: float) -> None:
        self.causes["time"] += float(self.ledger.account[0]) * (1 / discount - 1 / last_discount)
        for units, causes in zip(self.ledger.holdings[:, 0].tolist(), by_instrument, strict=True):
            for cause, amount in causes.items():
                self.causes[cause] += units * amount

    def add_charges(self, discount: float) -> None:
        charged = float(self.ledger.costs[0] + self.ledger.funding[0])
        self.causes["costs"] -= (charged - self.charged) / discount
        self.charged = charged


def _number(amount: float | np.ndarray[Any, Any]) -> float:
    return float(amount if isinstance(amount, float) else amount[0])
