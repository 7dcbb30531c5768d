"""Every contract hedged on the same paths of one model, with the gains added up here and not by the ledger."""

from dataclasses import dataclass

import numpy as np

import backtest as bt
from backtest.simulation.matching import match
from tests.markets.zoo import instruments, snapshots, valuation


def hedges_for(model):
    """Enough instruments, besides the stock, to span each model's risks."""
    of_rate = [bt.Bond(2.0, defaultable=False)] if model.rates.is_random else []
    of_variance = [bt.Call(100.0, 3.0, defaultable=False)] if model.market.stock.heston else []
    return [*of_rate, *_of_credit(model), *of_variance]


def _of_credit(model):
    if model.credit.firm_debt:
        swaps = [bt.CDS(years, 0.1, 0.4) for years in (model.credit.firm_debt[1], 1.0)]
        return swaps[: len(model.events) + (not model.credit.stock_is_traded)]
    if len(model.credit.names) > 1:
        return [bt.CDS(1.5, 0.1, 0.0, frequency=0, issuer=name) for name in model.credit.names]
    if model.credit.factors or model.label == "ratings":
        return [bt.CDS(2.0, 0.1, 0.0, frequency=0), bt.Bond(1.25)]
    return [bt.Bond(1.5)]


@dataclass
class Hedged:
    price: float
    halfway: np.ndarray
    """On each path, the discounted price at 0.5 plus the discounted cash paid by then."""
    payoff: np.ndarray
    errors: np.ndarray
    """Shape (frequencies, paths)."""


def hedge_all(model, claims, paths, steps, every=(), seed=0):
    """`claims` maps names to valuations. Each is hedged every `every[i]` steps, and at each credit event."""
    hedges = {f"hedge {index}": valuation(contract, model) for index, contract in enumerate(hedges_for(model))}
    listed = instruments(model, (hedges if every else {}) | claims)
    using = list(listed.index)[: -len(claims)]
    holdings = np.zeros((len(claims), len(every), len(using), paths))
    earned, last = np.zeros((len(claims), len(every), paths)), np.zeros((len(using), paths))
    for snapshot, gains in snapshots(listed, np.linspace(0, 1, steps + 1), paths, seed):
        chosen, is_date = snapshot.chosen, snapshot.event is None
        earned[..., chosen] += (holdings[..., chosen] * (gains[: len(using)] - last[:, chosen])).sum(axis=2)
        last[:, chosen] = gains[: len(using)]
        for place, name in enumerate(claims):
            for exercise in snapshot.exercised.get(name, ()):
                holdings[place][..., np.arange(paths)[chosen][exercise.paths]] = 0.0
        step = snapshot.state.time * steps if is_date else 0
        if is_date and step == 0:
            opening = gains[len(using) :, 0]
        if is_date and step == steps / 2:
            halfway = gains[len(using) :]
        if not every or abs(step - round(step)) > 1e-9 or step == steps:
            continue
        marks, risks = snapshot.marks, [*model.factors, *model.events]
        for place, name in enumerate(claims):
            wanted = match(_AsClaim(marks, name), using, risks)
            for row, gap in enumerate(every):
                if round(step) % gap == 0:
                    holdings[place, row][:, chosen] = wanted
    payoffs = gains[len(using) :]
    return {
        name: Hedged(opening[place], halfway[place], payoffs[place], opening[place] + earned[place] - payoffs[place])
        for place, name in enumerate(claims)
    }


class _AsClaim:
    """Marks in which one instrument answers to "claim", so that all claims share the hedges' marks."""

    def __init__(self, marks, name):
        self.state, self.valuations = marks.state, {**marks.valuations, "claim": marks.valuations[name]}
        self.model = marks.model
        self.priced, self.risk, self.is_over = (
            lambda asked, method=method: method(name if asked == "claim" else asked)
            for method in (marks.priced, marks.risk, marks.is_over)
        )
