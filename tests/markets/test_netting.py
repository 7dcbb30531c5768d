"""A book is priced as a few netted parts. It must be worth, and pay, what its positions do."""

import numpy as np
import pytest

import backtest as bt
from tests.markets.zoo import MARKETS, built, contracts, instruments, issuer_of, snapshots, valuation
from tests.sweeps import sampled


def positions_in(model):
    """Every contract that the model prices, and shorter ones, so that maturities and recoveries differ."""
    terms = contracts(issuer_of(model))
    shorter = [terms[name].but(maturity=0.6) for name in ("bond, par", "bond, market", "cds, continuous", "safe put")]
    found = []
    for contract in [*terms.values(), *shorter]:
        try:
            found.append(valuation(contract, model))
        except bt.InputError:
            continue
    return [each for each in found if each.is_sum_of_legs]


@pytest.mark.parametrize("name", sampled(MARKETS, ["piecewise", "drop", "cir", "barrier", "contagion", "hull-white"]))
def test_a_book_is_the_sum_of_its_positions(name):
    model = built(name)
    alone = positions_in(model)
    units = np.array([(-1) ** place * (1 + place) / each.size for place, each in enumerate(alone)])
    book = valuation(bt.Book([(n, each.contract) for n, each in zip(units.tolist(), alone, strict=True)]), model)
    assert len(book.netted) < len(book.parts) / 2
    listed = instruments(model, {str(place): each for place, each in enumerate(alone)} | {"claim": book})
    allowed = max(book.accuracy, 1e-6) * book.size
    for snapshot, gains in snapshots(listed, [0, 0.3, 0.6, 1], 30):
        np.testing.assert_allclose(gains[-1], units @ gains[-1 - units.size : -1], atol=allowed)
        if snapshot.event is None and snapshot.state.time == 0.3:
            whole, each = snapshot.marks.risk("claim"), [snapshot.marks.risk(str(place)) for place in range(units.size)]
            for event in model.events:
                summed = sum(n * risk.jumps[event] for n, risk in zip(units, each, strict=True))
                np.testing.assert_allclose(whole.jumps[event], summed, atol=allowed)
            for factor in model.factors:
                summed = sum(n * risk.slopes[factor] for n, risk in zip(units, each, strict=True))
                assert abs(whole.slopes[factor] - summed).max() <= allowed


def test_a_hundred_bonds_are_one_part():
    book = bt.Book([(1, bt.Bond(1 + k / 10, coupon=0.05, recovery=0.4)) for k in range(100)])
    (part,) = valuation(book, built("cir")).netted
    assert len(part.legs.at_default) == 1
