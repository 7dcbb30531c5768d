import numpy as np
import pytest
from matplotlib.figure import Figure

from backtest.calibration import RateFile, discount_curve
from backtest.errors import InputError

TREASURY = "Date,1 Mo,6 Mo,1 Yr,2 Yr,10 Yr|05/31/2024,5.5,5.4,5.1,,4.5|05/30/2024,5.49,5.38,5.12,4.81,4.52"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tenor,zero rate|2Y,3%|1Y,-1%", {}),
        ("time,rate|1,-0.01|2,0.03", {}),
        ("1Y,2Y|-1,3", {"kind": "zero"}),
        (f"maturity,zero|1,{np.expm1(-0.01)}|2,{np.expm1(0.03)}", {"compounding": 1}),
        (f"years,rate,discount factor|0,9,1|1,9,{np.exp(0.01)}|2,9,{np.exp(-0.06)}", {}),
        (f"date,df|2021-01-01,1|2022-01-01,{np.exp(0.01)}|2023-01-01,{np.exp(-0.06)}", {}),
        ("maturity,zero_rate|2022-01-01,-1|2023-01-01,3", {"date": "2021-01-01"}),
        ("date,tenor,zero|2021-01-01,1Y,-1|2021-01-01,2Y,3|2021-01-04,1Y,2", {"date": "2021-01-01"}),
    ],
)
def test_layouts_give_log_linear_discount_factors(csv, text, options):
    curve = RateFile(csv(text), **options).curve()
    assert curve.integral(np.array([1, 1.5, 2, 3])) == pytest.approx([-0.01, 0.025, 0.06, 0.13], abs=1e-13)


def test_par_yields_price_bills_and_notes_at_par(csv):
    fit = RateFile(csv(TREASURY), date="2024-05-30").fit()
    assert fit.curve.factor(0.0, 1 / 12) == pytest.approx(1 / (1 + 0.0549 / 12), abs=1e-14)
    for years, coupon in ((0.5, 0.0538), (1, 0.0512), (2, 0.0481), (10, 0.0452)):
        factors = fit.curve.factor(0.0, np.arange(0.5, years + 0.1, 0.5))
        assert coupon / 2 * factors.sum() + factors[-1] == pytest.approx(1, abs=1e-13)
    assert fit.errors["error"].abs().max() < 1e-13
    assert fit.plot(Figure().subplots()).lines[0].get_ydata()[0] == pytest.approx(1200 * np.log1p(0.0549 / 12))


def test_a_blank_tenor_is_skipped(csv):
    assert RateFile(csv(TREASURY), date="2024-05-31").curve().breaks == pytest.approx([1 / 12, 0.5, 1])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TREASURY, {}, "--date"),
        ("1Y,2Y|2,3", {}, "--kind"),
        ("tenor,yield|1Y,2|2Y,3", {}, "--kind"),
        ("tenor,df|1Y,97|2Y,94", {}, "row 2: 97 is no discount factor"),
        ("tenor,zero|1Y,2|1Y,3", {}, "--duplicates"),
        ("tenor,zero|1Y,2|2Y,3", {"unit": "decimal"}, "beyond 100%"),
        ("date,rate|2021-01-01,2|2021-01-02,3", {}, "no maturities"),
        ("date,df|2021-01-01,1|2022-01-01,0.97", {"date": "2021-06-01"}, "discounts to 2021-01-01"),
        ("date,df|2022-01-01,0.97", {}, "--date"),
    ],
)
def test_what_is_unclear_is_refused(csv, text, options, message):
    with pytest.raises(InputError, match=message):
        RateFile(csv(text), **options).curve()


def test_numbers_and_pairs():
    assert discount_curve(0).factor(0.0, 3.0) == 1
    assert discount_curve(np.array([[2, 0.03], [1, 0.02]])).rates == pytest.approx([0.02, 0.04])
    for bad in (5, "0.05", [], [(1, 0.02), (1, 0.03)], float("nan")):
        with pytest.raises(InputError, match="rate"):
            discount_curve(bad)
