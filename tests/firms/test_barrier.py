import itertools
import math
from dataclasses import replace

import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import log_ndtr, ndtr

from backtest import InputError
from backtest.firms import BarrierFirm, MertonFirm

FIRM = BarrierFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, barrier_rate=0.1, drift=0.12)


def default_by(firm, level, drift, years):
    """Lemma 1.27."""
    distance = math.log(firm.assets / level) + firm.barrier_rate * firm.maturity
    pull, s = drift - firm.barrier_rate - firm.volatility**2 / 2, firm.volatility * math.sqrt(years)
    reflected = -2 * pull * distance / firm.volatility**2 + log_ndtr((pull * years - distance) / s)
    return ndtr((-distance - pull * years) / s) + math.exp(reflected)


@pytest.mark.parametrize(
    ("volatility", "rate", "maturity", "barrier_rate"),
    list(itertools.product([0.001, 0.3, 3], [-0.02, 0, 0.05], [1 / 365, 30], [0, 0.1])),
)
def test_theorem_1_29_and_the_balance_sheet(volatility, rate, maturity, barrier_rate):
    firm = replace(FIRM, volatility=volatility, rate=rate, maturity=maturity, barrier_rate=barrier_rate)
    highest = 100 * math.exp(barrier_rate * maturity)
    for face in (0.5 * highest, 0.9999 * highest, min(100 * math.exp(rate * maturity), 0.99 * highest)):
        financing = firm.finance(face=face)
        chance = default_by(firm, face, rate, maturity)
        # With the assets as numeraire their drift is higher by the variance.
        seized = 100 * default_by(firm, face, rate + volatility**2, maturity)
        assert financing.default_probability == pytest.approx(chance, rel=1e-8, abs=1e-200)
        debt = face * math.exp(-rate * maturity) * (1 - chance) + seized
        assert financing.debt == pytest.approx(debt, rel=1e-9)
        assert financing.debt + financing.equity == pytest.approx(100, rel=1e-12)


@pytest.mark.parametrize(("level", "barrier_rate"), [(60, 0.0), (75, 0.1), (80, -0.05)])
def test_black_cox_equity_is_quantlibs_down_and_out_call(level, barrier_rate):
    today = ql.Settings.instance().evaluationDate

    def flat(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    # Assets grown at the barrier's rate until maturity pay it as a dividend and meet a constant barrier.
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100 * math.exp(2 * barrier_rate))),
        flat(barrier_rate),
        flat(0.05),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, ql.Actual365Fixed())),
    )
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 80), ql.EuropeanExercise(today + 730)
    call = ql.BarrierOption(ql.Barrier.DownOut, level, 0, payoff, exercise)
    call.setPricingEngine(ql.AnalyticBarrierEngine(process))
    financing = replace(FIRM, maturity=2, barrier_rate=barrier_rate, barrier_level=level).finance(face=80)
    assert financing.equity == pytest.approx(call.NPV(), rel=1e-11)
    assert financing.debt == pytest.approx(100 - call.NPV(), rel=1e-11)


def test_real_world_debt_return_and_risk_by_parts():
    def moment(power):
        speed = power * (0.1 - 0.05)
        lost = quad(lambda t: speed * math.exp(speed * (t - 1)) * default_by(FIRM, 85, 0.12, t), 0, 1)[0]
        return 85**power * (1 - lost)

    financing = FIRM.finance(face=85)
    assert financing.real_world_default_probability == pytest.approx(default_by(FIRM, 85, 0.12, 1))
    assert financing.debt_return == pytest.approx(moment(1) / financing.debt - 1)
    assert financing.debt_risk == pytest.approx(math.sqrt(moment(2) - moment(1) ** 2) / financing.debt)


def test_a_distant_barrier_leaves_mertons_firm():
    merton = MertonFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, drift=0.12)
    distant = replace(FIRM, barrier_level=1)
    assert vars(distant.finance(debt=70)) == pytest.approx(vars(merton.finance(debt=70)), rel=1e-10)


def test_a_barrier_growing_at_the_risk_free_rate_makes_the_debt_safe_and_a_slower_one_better_than_safe():
    financing = replace(FIRM, barrier_rate=0.05).finance(debt=80)
    assert (financing.spread, financing.debt_risk, financing.debt_price_of_risk) == (0, 0, None)
    assert replace(FIRM, barrier_rate=0).finance(debt=80).spread < 0


@pytest.mark.parametrize("volatility", [0.001, 0.3, 3])
@pytest.mark.parametrize("changes", [{}, {"barrier_rate": 0}, {"barrier_level": 20}, {"rate": -0.02}])
def test_the_face_found_raises_the_amount(volatility, changes):
    firm = replace(FIRM, volatility=volatility, **changes)
    for amount in (30, 99):
        face = firm.finance(debt=amount).face
        assert firm.finance(face=face).debt == pytest.approx(amount, rel=1e-9)
        assert firm.finance(equity=100 - amount).face == pytest.approx(face, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIRM.finance(face=120), r"^face: the firm starts in default.*108\.58.*below 110\.517"),
        (lambda: replace(FIRM, barrier_rate=0).finance(face=100), "starts in default"),
        (lambda: replace(FIRM, barrier_level=120), "^barrier_level: the firm starts in default"),
        (
            lambda: replace(FIRM, barrier_level=70).finance(face=60),
            "^barrier_level: must be at most the face",
        ),
        (lambda: replace(FIRM, barrier_level=70).finance(debt=50), "smallest face value allowed, 70"),
        (lambda: FIRM.finance(debt=100), "nears 100"),
        (lambda: FIRM.spreads([2, 0.1], face=105), r"starts in default.*At the maturity 0\.1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
