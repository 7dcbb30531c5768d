import math
from dataclasses import replace

import pytest

from backtest import InputError
from backtest.firms import BinomialFirm, MertonFirm

TREE = BinomialFirm(assets=100, rate=math.log(1.2), maturity=1, up=0.4, down=-0.4, up_probability=0.9)


def test_one_step_gives_every_claim_the_same_price_of_risk():
    financing = TREE.finance(debt=70)
    prices = [financing.debt_price_of_risk, financing.equity_price_of_risk, financing.assets_price_of_risk]
    assert prices == pytest.approx([(0.32 - 0.2) / 0.24] * 3)
    assert (financing.default_probability, financing.correlation) == pytest.approx((0.25, 1))


def test_the_tree_converges_to_merton_at_first_order():
    exact = MertonFirm(assets=100, rate=0.05, maturity=1, volatility=0.3).finance(face=100).debt

    def error(steps):
        move = 0.3 / math.sqrt(steps)
        tree = replace(TREE, rate=0.05, up=math.expm1(move), down=math.expm1(-move), steps=steps)
        return tree.finance(face=100).debt - exact

    assert error(1000) / error(10_000) == pytest.approx(10, rel=0.01)


def test_spreads_keep_the_length_of_a_step():
    curve = TREE.spreads([1, 2], equity=40)
    assert list(curve) == pytest.approx([math.log(76 / 60 / 1.2), math.log(93.6 / 60 / 1.44) / 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(TREE, up=0.1), "^up: must be above the risk-free return over a step, 0.2,"),
        (lambda: replace(TREE, down=0.4), "^down: must be below"),
        (lambda: replace(TREE, steps=5000), "^steps: .* at most 1783"),
        (lambda: TREE.finance(debt=101), "At most 100 can be raised, with a face of 140"),
        (lambda: TREE.spreads([1.5], debt=60), "whole number of steps of 1 years"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
