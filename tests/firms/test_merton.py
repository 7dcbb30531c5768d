import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from backtest import InputError
from backtest.firms import MertonFirm

FIRM = MertonFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, drift=0.1)
EXTREMES = list(itertools.product([0.001, 0.3, 3], [-0.02, 0, 0.05], [1 / 365, 1, 30]))


def close(value, rel=1e-9):
    return pytest.approx(value, rel=rel, abs=1e-200)


def partial_moment(firm, drift, strike, power, side):
    """E[S(T)^power] over the outcomes above (side 1) or below (side -1) the strike."""
    start, s = firm.assets - firm.fixed_assets, firm.volatility * math.sqrt(firm.maturity)
    growth = drift * firm.maturity - s**2 / 2
    whole = start**power * math.exp(power * growth + (power * s) ** 2 / 2)
    return whole * ndtr(side * ((np.log(start / strike) + growth) / s + power * s))


def closed_form_debt(firm, face):
    solvent, broke, left = (
        partial_moment(firm, firm.rate, face - firm.fixed_assets, *case) for case in [(0, 1), (0, -1), (1, -1)]
    )
    payoff = face * solvent + firm.assets_kept * (left + firm.fixed_assets * broke)
    return payoff * math.exp(-firm.rate * firm.maturity)


@pytest.mark.parametrize(("volatility", "rate", "maturity"), EXTREMES)
@pytest.mark.parametrize(("assets_kept", "fixed_assets"), [(1, 0), (0.4, 0), (0.7, 20)])
def test_values_match_the_closed_form(volatility, rate, maturity, assets_kept, fixed_assets):
    firm = replace(FIRM, volatility=volatility, rate=rate, maturity=maturity)
    firm = replace(firm, assets_kept=assets_kept, fixed_assets=fixed_assets)
    discount = math.exp(-rate * maturity)
    for face in (50, fixed_assets + (100 - fixed_assets) / discount, 150):
        financing = firm.finance(face=face)
        assert financing.debt == close(closed_form_debt(firm, face))
        assert financing.spread == pytest.approx(math.log(face / financing.debt) / maturity - rate, abs=1e-11)
        chance = partial_moment(firm, rate, face - fixed_assets, 0, -1)
        assert financing.default_probability == close(chance)
        total = financing.debt + financing.equity + financing.bankruptcy_cost
        assert total == close(100 - fixed_assets * (1 - discount), rel=1e-12)


@pytest.mark.parametrize(("volatility", "maturity"), [(0.3, 1), (3, 1), (0.3, 30), (3, 30)])
def test_risks_match_the_closed_form(volatility, maturity):
    firm = replace(FIRM, volatility=volatility, maturity=maturity, assets_kept=0.6)
    above, below = ([partial_moment(firm, 0.1, 80, n, side) for n in range(3)] for side in (1, -1))
    equity, debt = above[1] - 80 * above[0], 80 * above[0] + 0.6 * below[1]
    equity_risk = math.sqrt(above[2] - 160 * above[1] + 6400 * above[0] - equity**2)
    debt_risk = math.sqrt(6400 * above[0] + 0.36 * below[2] - debt**2)
    financing = firm.finance(face=80)
    assert financing.equity_risk * financing.equity == close(equity_risk)
    assert financing.debt_risk * financing.debt == close(debt_risk)
    assert financing.correlation == close(equity * (80 - debt) / equity_risk / debt_risk)


def test_risk_keeps_its_digits_at_a_tiny_volatility_over_a_day():
    financing = replace(FIRM, volatility=0.001, maturity=1 / 365).finance(face=50)
    deviation = 100 * math.exp(0.1 / 365) * math.sqrt(math.expm1(0.001**2 / 365))
    assert financing.equity_risk == close(deviation / financing.equity)
    assert (financing.spread, financing.debt_risk, financing.debt_price_of_risk) == (0, 0, None)


def test_very_safe_debt_keeps_the_digits_of_its_spread_and_price_of_risk():
    def losses(drift):
        chance, first, second = (partial_moment(FIRM, drift, 2, n, -1) for n in range(3))
        return 2 * chance - first, 4 * chance - 4 * first + second

    financing = FIRM.finance(face=2)
    assert 0 < financing.spread < 1e-35
    assert financing.spread == close(losses(0.05)[0] / 2)
    assert financing.debt_price_of_risk == close((losses(0.05)[0] - losses(0.1)[0]) / losses(0.1)[1] ** 0.5)


def test_fixed_assets_that_cover_the_face_make_the_debt_safe():
    financing = replace(FIRM, fixed_assets=40, assets_kept=0.2).finance(debt=30)
    assert financing.face == close(30 * math.exp(0.05))
    assert (financing.spread, financing.default_probability) == (0, 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"assets_kept": 0.5},
        {"assets_kept": 0.0},
        {"assets_kept": 0.5, "volatility": 0.001},
        {"assets_kept": 0.2, "volatility": 3, "fixed_assets": 10},
        {"assets_kept": 0.2, "volatility": 3, "fixed_assets": 40},
    ],
)
def test_bankruptcy_costs_give_the_smallest_face_and_cap_the_debt(changes):
    firm = replace(FIRM, **changes)
    strikes = np.unique([np.geomspace(1e-12, 1e6, 200_000), np.linspace(104, 106, 200_000)])
    faces = firm.fixed_assets + strikes
    values = closed_form_debt(firm, faces)
    most = firm.debt_capacity()
    assert most == close(values.max(), rel=1e-6)
    assert values[-1] < 0.99 * most
    for amount in most * np.array([0.5, 0.8, 0.95, 0.999, 1]):
        face = firm.finance(debt=amount).face
        assert firm.finance(face=face).debt == close(amount)
        assert (values[faces < face * (1 - 1e-6)] < amount).all()
    with pytest.raises(InputError, match=f"At most {most:.10g} can be raised"):
        firm.finance(debt=most * 1.000001)


@pytest.mark.parametrize("amount", [100, 120])
def test_debt_never_raises_all_the_assets(amount):
    with pytest.raises(InputError, match="nears 100 as its face grows"):
        FIRM.finance(debt=amount)


def test_an_amount_that_needs_an_astronomical_face_is_refused():
    with pytest.raises(InputError, match=r"no face value up to 1e\+15 raises 50\. At most"):
        replace(FIRM, volatility=3, maturity=30).finance(debt=50)


def test_the_other_side_pays_for_the_rest_of_the_assets():
    firm = replace(FIRM, assets_kept=0.5)
    financing = firm.finance(debt=50)
    assert (financing.debt_paid, financing.equity_paid) == (50, 50)
    assert financing.equity + financing.bankruptcy_cost == close(50)
    premium = financing.equity_return - math.expm1(0.05)
    assert financing.equity_price_of_risk == close(premium / financing.equity_risk)
    assert firm.finance(face=financing.face).equity_paid == close(financing.equity)


def test_real_world_figures_need_a_drift():
    financing = replace(FIRM, drift=None).finance(debt=50)
    assert (financing.debt_return, financing.real_world_default_probability) == (None, None)
    assert replace(FIRM, drift=0.05).finance(debt=50).debt_price_of_risk == 0


def test_spreads_at_a_fixed_quasi_debt_ratio_follow_proposition_1_17():
    curve = FIRM.spreads(np.arange(1, 6), quasi_debt_ratio=0.9)
    s = 0.3 * np.sqrt(curve.index)
    upper = -math.log(0.9) / s + s / 2
    assert (curve.name, curve.index.name, list(curve.index)) == ("spread", "maturity", [1, 2, 3, 4, 5])
    assert list(curve) == close(list(-np.log(ndtr(-upper) / 0.9 + ndtr(upper - s)) / curve.index))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIRM.finance(), "exactly one of .* found none"),
        (lambda: FIRM.finance(face=50, debt=40), "found face and debt"),
        (lambda: FIRM.finance(debt=-1), "^debt: must be greater"),
        (lambda: FIRM.finance(face=math.nan), "^face: "),
        (lambda: FIRM.finance(equity=100), "^equity: .* Choose an amount between"),
        (lambda: FIRM.finance(quasi_debt_ratio=1e15), "^quasi_debt_ratio: "),
        (lambda: FIRM.spreads(5, face=50), "^maturities: must be a list"),
        (lambda: FIRM.spreads([1, 0], face=50), r"^maturity: .*At the maturity 0"),
        (lambda: replace(FIRM, volatility=30), "^volatility: .*0.3 is 30%"),
        (lambda: replace(FIRM, volatility=3, maturity=100), "^volatility: times the square root"),
        (lambda: replace(FIRM, fixed_assets=100), "^fixed_assets: must be less than the assets"),
        (lambda: replace(FIRM, assets_kept=0, volatility=0.001).finance(face=200), "would pay nothing"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
