import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from backtest import InputError
from backtest.firms import NonTradeableFirm

FIRM = NonTradeableFirm(
    assets=100, fixed_assets=50, rate=0.05, maturity=1, volatility=0.3, drift=0.1, price_of_risk=0.82
)


@pytest.mark.parametrize(("fixed_assets", "multiple"), [(50, 1.0), (30, 0.8), (50, 1.5)])
def test_the_price_follows_from_the_chance_of_each_payment(fixed_assets, multiple):
    goodwill = 100 - fixed_assets

    def chance_above(cash):
        needed = goodwill + multiple * (cash - fixed_assets)
        return ndtr((math.log(goodwill / needed) + 0.1 - 0.045) / 0.3) if needed > 0 else 1

    mean, square = quad(chance_above, 0, 40)[0], quad(lambda cash: 2 * cash * chance_above(cash), 0, 40)[0]
    financing = replace(FIRM, fixed_assets=fixed_assets, goodwill_per_profit=multiple).finance(face=40)
    assert financing.debt == pytest.approx((mean - 0.82 * math.sqrt(square - mean**2)) * math.exp(-0.05))
    assert financing.spread == pytest.approx(math.log(40 / financing.debt) - 0.05)
    assert financing.real_world_default_probability == pytest.approx(1 - chance_above(40))
    assert (financing.debt_return - math.expm1(0.05)) / financing.debt_risk == pytest.approx(0.82)
    assert (financing.equity, financing.default_probability) == (None, None)


@pytest.mark.parametrize("changes", [{}, {"volatility": 0.001}, {"maturity": 1 / 365}, {"rate": -0.02}])
def test_risk_caps_the_debt_and_the_smaller_face_is_taken(changes):
    firm = replace(FIRM, **changes)
    most = firm.debt_capacity()
    peak = firm.finance(debt=most).face
    assert all(firm.finance(face=face).debt < most for face in peak * np.array([0.5, 0.9999, 1.0001, 2]))
    beyond_peak = firm.finance(face=2 * peak).debt
    smaller = firm.finance(debt=beyond_peak).face
    assert smaller < peak
    assert firm.finance(face=smaller).debt == pytest.approx(beyond_peak, rel=1e-10)
    with pytest.raises(InputError, match=f"At most {most:.10g} can be raised"):
        firm.finance(debt=most * 1.000001)


def test_debt_that_lenders_would_not_buy_is_refused():
    firm = replace(FIRM, fixed_assets=5, volatility=1.5, price_of_risk=2)
    assert firm.debt_capacity() == 0
    for terms in ({"face": 10}, {"debt": 10}):
        with pytest.raises(InputError, match="would pay nothing"):
            firm.finance(**terms)


def test_the_equity_has_no_price():
    with pytest.raises(InputError, match="Give the debt or face"):
        FIRM.finance(equity=50)
