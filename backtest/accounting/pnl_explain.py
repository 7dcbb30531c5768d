"""A replay's P&L by cause, as a desk splits it: each instrument is valued again with one more input moved."""

import numpy as np

from backtest.accounting.feed import Snapshot
from backtest.engines.marks import STOCK, Marks
from backtest.engines.valuation import Valuation
from backtest.numerics.arrays import Amount, just_before
from backtest.pricing.shift import Input, Shift
from backtest.pricing.state import State

CAUSES = ("stock", "gamma", "time", "spread", "volatility", "rate", "default", "costs", "rest")
_INPUTS: tuple[Input, ...] = ("spread", "volatility", "rate")
_ROUNDING = 1e-12
"""A date priced alone and on its stretch differs by less. That must not show under an input which has not moved."""


def causes_by_instrument(last: Marks, snapshot: Snapshot) -> list[dict[str, float]]:
    """What a unit of each made since the `last` marks, in money of the snapshot's date. One path.

    What a quote did beyond the model's value is in none of them.
    """
    return [_causes(last, snapshot, row, name) for row, name in enumerate(last.valuations)]


def _causes(last: Marks, snapshot: Snapshot, row: int, name: str) -> dict[str, float]:
    start, now, valuation = last.state, snapshot.unrolled.state, last.valuations[name]
    end = snapshot.event.before if snapshot.event else now.but(time=just_before(now.time))
    carry = _number(snapshot.paid.carry.get(row, 0.0) / snapshot.discount)

    def lagging(inputs: tuple[Input, ...]) -> Valuation:
        return valuation.shifted(Shift(lagged=inputs, since=_number(start.time)))

    def value(of: Valuation, state: State) -> float:
        return _number(of.priced(state).value)

    as_it_was = lagging(_INPUTS)
    waited, moved = value(as_it_was, start.but(time=end.time)), value(as_it_was, end)
    by_delta = _number(last.priced(name).slopes[STOCK] * (end.stock - start.stock)) if last.model.stock else 0.0
    causes = {"time": waited - _number(last.priced(name).value), "stock": by_delta, "gamma": moved - waited - by_delta}
    causes["stock" if name == STOCK else "time"] += carry
    if snapshot.event:
        paid = _number(snapshot.paid.income.get(row, 0.0) / snapshot.discount) - carry
        return causes | {"default": _number(snapshot.prices[row] - last.at(end).price(name)) + paid}
    if snapshot.exercised:  # What moved the value until its rights were used.
        now = now.with_variables({term: start[term] for term in valuation.opening_terms()})
    values = [value(as_it_was, now), value(lagging(_INPUTS[1:]), now), value(lagging(_INPUTS[2:]), now)]
    values.append(value(valuation, now) if snapshot.exercised else _number(snapshot.unrolled.priced(name).value))
    changes = np.diff(values)
    changes[abs(changes) < _ROUNDING * valuation.size] = 0.0
    return causes | dict(zip(_INPUTS, changes.tolist(), strict=True))


def _number(amount: Amount) -> float:
    return float(np.max(amount))
