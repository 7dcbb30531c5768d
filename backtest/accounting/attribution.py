"""Splits each path's error by cause, by revaluing the book with one thing moved at a time."""

import numpy as np

from backtest.accounting.feed import Flows, Snapshot, worth
from backtest.accounting.ledger import Ledger
from backtest.engines.marks import STOCK, Marks
from backtest.markets.equity.jumps import JUMPED, JumpLaw, without_jumps
from backtest.numerics.arrays import Array, just_before
from backtest.pricing.state import State

PARTS = (
    "discrete_trading",
    "unhedged_slopes",
    "default_carry",
    "default_jump",
    "recovery_surprise",
    "costs",
    "funding",
    "sale_price",
    "unexplained",
)
DIVIDENDS = "dividends"
"""One more part, where the stock pays cash dividends: what they pay beyond the yield in the prices."""
RATES = "rates"
"""And one where the rate is random: its own share of what would be `unhedged_slopes`."""
STOCK_JUMPS = "stock_jumps"
"""And one where the stock jumps: what the jumps do to the position, less what they were expected to."""


class Interval:
    """The time from each path's last snapshot to this one, as every strategy's attribution needs it."""

    def __init__(self, start: State, snapshot: Snapshot) -> None:
        model = snapshot.marks.model
        now = snapshot.unrolled.state
        end = snapshot.event.before if snapshot.event else now.but(time=just_before(now.time))
        waited = start.but(time=end.time)
        self.aged_prices, self.end_prices = snapshot.marks.at(waited).prices(), snapshot.marks.at(end).prices()
        self.years, self.unjumped_prices = end.time - start.time, self.end_prices
        if model.stock and model.stock.jumps:
            unjumped = snapshot.marks.at(without_jumps(start, end))
            self.unjumped_prices = unjumped.prices()
            self.expected_of_jumps = _expected_of_jumps(model.stock.jumps, start, unjumped, end)
            end = unjumped.state
        # Correlated factors move together, as their cross term is as much a part of the hedge's theta as a gamma is.
        moves = [model.credit.moved(waited, end, group) for group in model.correlations.groups()]
        self.moved_prices = [snapshot.marks.at(moved).prices() for moved in moves]
        self.shocks = {
            name: end[name] - start[name] - factor.drift_in(start) * self.years
            for name, factor in model.factors.items()
        }
        self.compensators = model.credit.compensators(start, end)
        self.unpriced_dividends: Flows = {}
        if model.stock and model.stock.pays_cash_dividends:
            row = list(snapshot.marks.valuations).index(STOCK)
            priced = model.stock.yield_earned(snapshot.state, snapshot.state.time - start.time)
            self.unpriced_dividends[row] = snapshot.paid.carry[row] - snapshot.discount * priced


def _expected_of_jumps(law: JumpLaw, start: State, unjumped: Marks, end: State) -> list[Array]:
    """What they add to each price on average, by the trapezoid rule from none of the interval's jumps to all.

    It is taken at the end, where the jumps are valued. At the start it would give their part a mean.
    """
    paths, expected = np.flatnonzero(end[JUMPED] != start[JUMPED]), []
    jumped = unjumped.at(end.take(paths))
    for name in unjumped.valuations:
        rate = law.mean_rate(unjumped.stock_jumps(name)) + np.zeros(end.size)
        if paths.size:
            rate[paths] = (rate[paths] + law.mean_rate(jumped.stock_jumps(name))) / 2
        expected.append(rate * (end.time - start.time))
    return expected


class Attribution:
    """One strategy's parts, in money of time zero."""

    def __init__(self, ledger: Ledger, opening_prices: list[Array]) -> None:
        self.ledger, model, size = ledger, ledger.instruments.model, ledger.account.size
        self.parts = {part: np.zeros(size) for part in PARTS}
        if model.stock and model.stock.pays_cash_dividends:
            self.parts[DIVIDENDS] = np.zeros(size)
        if model.rates.is_random:
            self.parts[RATES] = np.zeros(size)
        if model.stock and model.stock.jumps:
            self.parts[STOCK_JUMPS] = np.zeros(size)
        self.parts["sale_price"] += ledger.net_worth(opening_prices, 1.0)
        self.value = np.zeros(size)
        self.slopes = {factor: np.zeros(size) for factor in model.factors}
        self.jumps = {event: np.zeros(size) for event in model.events}

    def note_position(self, snapshot: Snapshot) -> None:
        """After trading: the net value, slopes and jumps that will be carried to the next snapshot."""
        marks, chosen = snapshot.marks, snapshot.chosen
        held = list(zip(map(marks.risk, marks.valuations), self.ledger.holdings[:, chosen], strict=True))
        self.value[chosen] = self._net(snapshot, snapshot.prices)
        for factor, slopes in self.slopes.items():
            slopes[chosen] = sum(units * risk.slopes[factor] for risk, units in held)
        for event, jumps in self.jumps.items():
            jumps[chosen] = sum(units * risk.jumps[event] for risk, units in held)

    def explain(self, snapshot: Snapshot, interval: Interval) -> None:
        """Before trading: share out what the position has made since it was noted."""
        chosen, holdings = snapshot.chosen, self.ledger.holdings
        aged, carry = self._net(snapshot, interval.aged_prices), worth(holdings, snapshot.paid.carry, chosen)
        continuous = (
            aged
            + carry
            - self.value[chosen]
            + sum(self._net(snapshot, moved) - aged for moved in interval.moved_prices)
        )
        slopes = snapshot.discount * sum(net[chosen] * interval.shocks[factor] for factor, net in self.slopes.items())
        exposures = [net[chosen] * interval.compensators[event] for event, net in self.jumps.items()]
        default_carry = -snapshot.discount * sum(exposures)
        surprise = worth(holdings, snapshot.paid.surprise, chosen)
        paid = worth(holdings, snapshot.paid.income, chosen) - carry - surprise
        if interval.unpriced_dividends:
            dividends = worth(holdings, interval.unpriced_dividends, chosen)
            self.parts[DIVIDENDS][chosen] += dividends
            continuous = continuous - dividends
        if STOCK_JUMPS in self.parts:
            expected = self._net(snapshot, interval.expected_of_jumps)
            jumped = self._net(snapshot, interval.end_prices) - self._net(snapshot, interval.unjumped_prices)
            self.parts[STOCK_JUMPS][chosen] += jumped - expected
            continuous = continuous + expected
        self.parts["unhedged_slopes"][chosen] += slopes
        for factor in snapshot.marks.model.rates.factors:
            of_rate = snapshot.discount * self.slopes[factor.name][chosen] * interval.shocks[factor.name]
            self.parts[RATES][chosen] += of_rate
            self.parts["unhedged_slopes"][chosen] -= of_rate
        self.parts["default_carry"][chosen] += default_carry
        self.parts["discrete_trading"][chosen] += continuous - slopes - default_carry
        self.parts["recovery_surprise"][chosen] += surprise
        sudden = "default_jump" if snapshot.event else snapshot.marks.model.credit.date_moves
        if snapshot.exercised and not sudden:  # A call between dates forced a conversion, which nobody traded on.
            sudden = "discrete_trading"
        if sudden:
            self.parts[sudden][chosen] += (
                self._net(snapshot, snapshot.prices) - self._net(snapshot, interval.end_prices) + paid
            )

    def _net(self, snapshot: Snapshot, prices: list[Array]) -> Array:
        return snapshot.discount * self.ledger.invested(prices, snapshot.chosen)

    def finish(self, error: Array) -> dict[str, Array]:
        parts = self.parts | {"costs": -self.ledger.costs, "funding": -self.ledger.funding}
        return parts | {"unexplained": error - sum(parts.values())}
