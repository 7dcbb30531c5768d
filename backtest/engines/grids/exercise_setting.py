"""The market in which a contract with rights is solved, and how its grid is laid out there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.contracts.rights import Rights
from backtest.engines.grids.axes import hazard_breaks, mean_hazard
from backtest.markets.credit.known_hazard import KnownHazard, why_invalid
from backtest.markets.credit.stock_linked import StockLinkedProcess
from backtest.markets.equity.black_scholes import BlackScholes
from backtest.markets.equity.implied import ImpliedStock
from backtest.markets.model import Model
from backtest.numerics.arrays import Array, still_due

_DEVIATIONS, _CELLS_A_DEVIATION, _STEPS = 6, 96, 96
_MOST_CARRY, _MOST_BREAKS = 10.0, 40
_MOMENT = 1e-7
_NO_STOCK = 1e-100 * 2.0 ** np.arange(4)


class Jump(NamedTuple):
    """A cash dividend, or a date with a chance of default of its own. No right is used from `last_chance` to it."""

    last_chance: float
    time: float
    dividend: float = 0.0
    chance: float = 0.0


def refusal(rights: Rights, model: Model) -> str | None:
    credit, stock = model.credit, model.stock
    if rights.uses_stock and stock is None:
        return "it depends on the stock, but the market has none. Add market.stock."
    if type(credit) not in (KnownHazard, StockLinkedProcess):
        return (
            f"early exercise is solved on a grid in the stock, which the {model.label} model lacks. "
            "Use hazard-curve or stock-linked."
        )
    if model.rates.is_random:
        return "early exercise is solved on a grid in the stock alone, under known rates. Remove market.short_rate."
    if isinstance(stock, ImpliedStock):
        return 'its grid has one volatility for all paths, where "implied" has one for each. Believe a fixed one.'
    if stock is not None and (type(stock) is not BlackScholes or len(stock.factors) > 1 or stock.events):
        return "early exercise is solved for a Black–Scholes stock. Give market.stock one volatility, and no jumps."
    return why_invalid(credit.curve, rights.maturity) if isinstance(credit, KnownHazard) else None


@dataclass(frozen=True)
class Setting:
    model: Model
    spot: float
    """Where the stock is at the time `since`."""
    since: float = 0.0
    finer: float = 1.0
    bump: float = 0.0
    """What vega has added to the volatility. The nodes ignore it, so that a greek holds no change of grid."""
    dividends: tuple[Jump, ...] = ()
    yield_from: float = 0.0
    """Until then `dividends` are all that the stock pays."""

    @property
    def volatility(self) -> float:
        return self.model.stock.volatility if self.model.stock else 0.0

    @property
    def steps(self) -> int:
        return int(self.finer * _STEPS)

    def dividend_yield(self, start: float, end: float) -> float:
        share = min(max((end - self.yield_from) / (end - start), 0.0), 1.0)
        return share * self.model.stock.dividend_yield if self.model.stock else 0.0

    def jumps(self, maturity: float, can_default: bool) -> list[Jump]:
        jumps, credit = list(self.dividends), self.model.credit
        if can_default and isinstance(credit, KnownHazard):
            dates = zip(credit.times.tolist(), credit.chances.tolist(), strict=True)
            jumps += [Jump(time - _MOMENT, time, chance=chance) for time, chance in dates]
        return [jump for jump in jumps if still_due(jump.time, self.since) and not still_due(jump.time, maturity)]

    def breaks(self, can_default: bool) -> list[float]:
        """Where the rate or the hazard jumps. A curve with very many is as good as smooth."""
        of_rate = self.model.rates.curve.breaks.tolist()
        return [*(of_rate if len(of_rate) <= _MOST_BREAKS else []), *(hazard_breaks(self.model) if can_default else [])]

    def nodes(self, rights: Rights, can_default: bool) -> tuple[Array, float]:
        """The stock at each, and their even spacing in its log. That is zero where the stock does not matter."""
        model, maturity, years = self.model, rights.maturity, rights.maturity - self.since
        credit, stock = model.credit, model.stock
        if stock is None or not self.spot or not (rights.uses_stock or (can_default and credit.stock_drives_default)):
            return _NO_STOCK, 0.0
        growth = (model.rates.curve.mean(self.since, maturity) - stock.dividend_yield) * years
        carry = 0.0
        if can_default and credit.drop:
            carry = credit.drop * mean_hazard(model, model.opening(1), self.since, maturity)[0] * years
            carry += credit.date_carry(self.since, maturity) if isinstance(credit, KnownHazard) else 0.0
        paid = sum(jump.dividend for jump in self.dividends if jump.time <= maturity)
        drifts = [0.0, growth, growth + min(carry, _MOST_CARRY), (stock.terms.drift or 0.0) * years]
        drifts.append(min(growth, 0.0) + np.log(max(1 - paid / self.spot, 0.05)))
        deviation = max((stock.volatility - self.bump) * np.sqrt(years), 1e-4)
        reach = min(_DEVIATIONS * deviation + deviation**2 / 2, 50.0)
        low, high = min(drifts) - reach, max(drifts) + reach
        # In whole doublings, so that a small change in a rate or a hazard moves no node.
        coarser = 2 ** np.ceil(np.log2(max((high - low) / (5 * reach), 1.0)))
        spacing = float(coarser * min(deviation, 2.0) / (_CELLS_A_DEVIATION * self.finer))
        anchor = _anchor(rights) or 1.0
        if rights.uses_stock and low - reach < (kink := np.log(anchor / self.spot)) < high + reach:
            low, high = min(low, kink - reach / 2), max(high, kink + reach / 2)
        first, last = (round((np.log(self.spot / anchor) + end) / spacing) for end in (low, high))
        return anchor * np.exp(spacing * np.arange(first, last + 1)), spacing


def _cash_triggers(rights: Rights) -> list[float]:
    """Those at which a call may be answered with cash. The value has a kink at each."""
    return [
        call.trigger
        for call in rights.calls
        if call.trigger and rights.shares * call.trigger < call.price + rights.coupon
    ]


def with_triggers(nodes: Array, rights: Rights) -> Array:
    """The nearest node is moved to each. Between two, a trigger would act as the higher one."""
    moved = nodes.copy()
    for trigger in reversed(_cash_triggers(rights)):
        if 0 < (node := abs(np.log(nodes / trigger)).argmin()) < nodes.size - 1:
            moved[node] = trigger
    return moved


def _anchor(rights: Rights) -> float:
    """The stock from which even nodes are counted: a trigger, or else the maturity's kink."""
    if triggers := _cash_triggers(rights):
        return triggers[0]
    return (rights.payments[rights.maturity] - rights.cash) / rights.shares if rights.shares else 0.0
