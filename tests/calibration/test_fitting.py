import subprocess
import sys

import numpy as np
import pytest
import QuantLib as ql
from matplotlib.figure import Figure
from scipy.integrate import quad, solve_ivp

from backtest.calibration import UpfrontConverter, fit_bonds, fit_swaps
from backtest.contracts.bond import Bond
from backtest.contracts.standard_cds import StandardCDS
from backtest.contracts.swap import CDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve

TIMES, RATES = [1, 3, 5.3, 10], [0.08, 0.02, 0.2, 0.04]
DISCOUNT, HAZARD = RateCurve([2, 6], [-0.005, 0.03]), RateCurve(TIMES, RATES)
MANY = np.array([0.5, 1, 2, 3, 5, 7, 10, 20, 30])


def price(contract):
    return price_on_curve(contract, DISCOUNT, HAZARD)


def test_upfronts_give_back_their_curve():
    fit = fit_swaps(TIMES, [price(CDS(time, 0.05, 0.25)) for time in TIMES], DISCOUNT, 0.25, coupon=0.05)
    assert fit.hazard.rates == pytest.approx(RATES, abs=1e-12)
    assert fit.errors[["error", "price_error"]].abs().to_numpy().max() < 1e-13


@pytest.mark.parametrize("recovery_of", ["par", "treasury", "maturity"])
@pytest.mark.parametrize("prices", ["clean", "dirty"])
def test_coupon_bonds_give_back_their_curve(recovery_of, prices):
    terms = {"coupon": 0.06, "frequency": 2, "face": 100, "recovery": 0.4, "recovery_of": recovery_of}
    accrued = [0, 0, 1.2 * (prices == "clean"), 0]
    quotes = np.array([price(Bond(time, **terms)) for time in TIMES]) - accrued
    assert fit_bonds(TIMES, quotes, DISCOUNT, prices=prices, **terms).hazard.rates == pytest.approx(RATES, abs=1e-12)


def test_dated_bonds_match_quantlib():
    today, basis = ql.Date(3, 5, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    maturities, quotes = ["2026-05-04", "2031-08-15", "2053-11-02"], []
    for maturity in maturities:
        dates = ql.Schedule(ql.Date(1, 1, 2020), ql.DateParser.parseISO(maturity), ql.Period(6, ql.Months), *rules)
        bond = ql.FixedRateBond(0, 100, dates, [0.07], ql.ActualActual(ql.ActualActual.ISMA), ql.Unadjusted)
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(ql.FlatForward(today, 0.07, basis))))
        quotes.append(bond.cleanPrice())
    fit = fit_bonds(maturities, quotes, 0.04, coupon=0.07, frequency=2, face=100, prices="clean", date="2024-05-03")
    assert fit.hazard.rates == pytest.approx(0.03, abs=1e-12)


def test_one_standard_upfront_gives_the_flat_rate_of_its_quoted_spread():
    quoted = UpfrontConverter(StandardCDS(5, 0.05, 0.3, date="2024-05-03"), 0.04).from_spread(0.09)
    fit = fit_swaps(["5Y"], [quoted.clean_upfront], 0.04, 0.3, coupon=0.05, date="2024-05-03")
    assert fit.hazard.rates == pytest.approx([quoted.hazard], abs=1e-12)


def test_cir_parameters_are_found_from_the_riccati_equations():
    true = {"initial": 0.01, "speed": 0.4, "level": 0.06, "volatility": 0.25}

    def slopes(_, ab):
        return [-0.4 * 0.06 * ab[1], 1 - 0.4 * ab[1] - 0.5 * 0.25**2 * ab[1] ** 2]

    a, b = solve_ivp(slopes, (0, 30), [0, 0], t_eval=MANY, rtol=1e-12, atol=1e-14).y
    prices = np.exp(a - 0.01 * b - 0.03 * MANY)
    assert fit_bonds(MANY, prices, 0.03, model="cir").parameters == pytest.approx(true, rel=1e-5)
    held = fit_bonds(MANY[:3], prices[:3], 0.03, model="cir", fixed={"speed": 0.4, "volatility": 0.25})
    assert held.parameters == pytest.approx(true, rel=1e-7)


def test_nelson_siegel_is_found_from_spreads_made_by_quadrature():
    def rate(time):
        return 0.05 - 0.04 * np.exp(-time / 2) + 0.03 * time / 2 * np.exp(-time / 2)

    def alive(time):
        return np.exp(-0.03 * time - quad(rate, 0, time)[0])

    spreads = [0.6 * quad(lambda t: rate(t) * alive(t), 0, end)[0] / quad(alive, 0, end)[0] for end in MANY]
    fit = fit_swaps(MANY, spreads, 0.03, 0.4, frequency=0, model="nelson-siegel")
    assert fit.hazard_rate(MANY) == pytest.approx(rate(MANY), abs=1e-8)
    assert fit.hazard.factor(0.0, MANY) == pytest.approx(fit.survival(MANY), abs=1e-12)
    assert fit.errors["error"].abs().max() < 1e-9


def test_noisy_bonds_defeat_the_bootstrap_but_not_least_squares():
    times = np.linspace(0.25, 10, 40)
    noise = 0.002 * (-1.0) ** np.arange(40)
    quotes = DISCOUNT.factor(0.0, times) * HAZARD.factor(0.0, times) + noise * 2
    with pytest.raises(InputError, match=r"negative hazard.*least-squares"):
        fit_bonds(times, quotes, DISCOUNT)
    fit = fit_bonds(times, quotes, DISCOUNT, model="piecewise", knots=TIMES)
    assert fit.survival(times) == pytest.approx(HAZARD.factor(0.0, times), abs=0.002)
    assert fit.errors["error"].to_numpy() == pytest.approx(-noise * 2, abs=0.002)
    assert len(fit_bonds(times, quotes, DISCOUNT, model="piecewise").pairs) == 5


def test_a_parameter_at_its_limit_is_noted_and_the_rate_stays_positive():
    fit = fit_swaps([1, 3], [0.3, 0.02], 0.02, 0.4, model="quadratic")
    assert "final at its limit" in fit.notes[0]
    assert fit.hazard_rate(np.linspace(0, 10, 50)).min() >= 0
    assert fit.errors["error"].abs().min() > 0.05


def test_plots_draw_the_rates_and_the_errors():
    fit, (left, right) = fit_swaps([1, 5], [0.01, 0.02], 0.03, 0.4, model="flat"), Figure().subplots(2)
    assert fit.plot(left) is left
    assert left.lines[0].get_ydata() == pytest.approx(100 * fit.parameters["hazard"])
    assert np.sign(fit.plot_errors(right).lines[1].get_ydata()).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "nelson"}, "nelson-siegel"),
        ({"model": "cir"}, "4 free parameters"),
        ({"model": "cir", "fixed": {"vol": 0.1}}, "no parameter 'vol'"),
        ({"knots": [1]}, "piecewise"),
        ({"model": "piecewise", "knots": [0.5]}, "no quote matures"),
        ({"quotes": [95, 90]}, "face"),
        ({"quotes": [0.95]}, "found 1 for 2"),
        ({"quotes": [0.95, np.nan]}, "quotes"),
        ({"quotes": [0.99, 0.9]}, r"1Y zero bond price of 0\.99 implies a negative hazard.*0\.970446"),
        ({"quotes": [0.95, 0.2], "recovery": 0.4}, "immediate default"),
        ({"maturities": [1, 1]}, "mature together"),
        ({"maturities": [0.7, 2], "coupon": 0.05}, "clean"),
        ({"maturities": ["2025-01-01", "2026-01-01"]}, "--date"),
        ({"rate": 3}, "rate"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_bonds(**{"maturities": [1, 2], "quotes": [0.95, 0.9], "rate": 0.03} | arguments)


def test_importing_loads_nothing_heavy():
    heavy = {"pandas", "matplotlib", "scipy.optimize"}
    code = f"import sys, backtest.calibration; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
