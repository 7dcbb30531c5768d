import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from backtest.calibration import RateFile, UpfrontConverter, fit_swaps
from backtest.contracts.contract import Context
from backtest.contracts.imm_dates import DAY, settlement_date, standard_maturity
from backtest.contracts.standard_cds import StandardCDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve

DATA = Path(__file__).parents[3] / "shared" / "data"
DISCOUNT, HAZARD = RateCurve([1, 4, 9], [0.01, 0.04, 0.03]), RateCurve([2, 3, 8], [0.02, 0.3, 0.05])
day = datetime.date.fromisoformat


def context(start=None):
    return Context(start and day(start), DISCOUNT, lambda contract: price_on_curve(contract, DISCOUNT, HAZARD))


def quantlib_swap(trade, maturity, coupon):
    today = ql.Date.from_date(trade)
    ql.Settings.instance().evaluationDate = today
    calendar, basis = ql.WeekendsOnly(), ql.Actual360()
    rules = ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False
    dates = ql.Schedule(today, ql.Date.from_date(maturity), ql.Period(3, ql.Months), calendar, *rules)
    terms = dates, ql.Following, basis, True, True, today + 1, calendar.advance(today, 3, ql.Days)
    return ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1.0, 0.0, coupon, *terms, ql.FaceValueClaim(), ql.Actual360(True), True, today
    )


def quantlib_clean_upfront(trade, maturity, coupon, spread, recovery, rate):
    quoted, swap = quantlib_swap(trade, maturity, spread), quantlib_swap(trade, maturity, coupon)
    today, years = ql.Date.from_date(trade), ql.Actual365Fixed()
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, years))
    hazard = quoted.impliedHazardRate(0.0, discount, years, recovery, 1e-13, ql.CreditDefaultSwap.ISDA)
    survival = ql.FlatHazardRate(today, ql.QuoteHandle(ql.SimpleQuote(hazard)), years)
    swap.setPricingEngine(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(survival), recovery, discount))
    return swap.fairUpfront(), swap.accrualRebate().amount()


@pytest.mark.parametrize(
    ("trade", "maturity", "coupon", "spread", "recovery", "rate"),
    [
        ("2009-06-19", "2014-06-20", 0.01, 0.02, 0.4, 0.03),  # The next coupon date is a Saturday.
        ("2021-07-26", "2026-06-20", 0.01, 0.0067, 0.4, -0.005),
        ("2024-05-03", "2034-06-20", 0.05, 0.0225, 0.25, 0.0),
        ("2024-03-20", "2029-06-20", 0.05, 0.1, 0.2, 0.05),  # Traded on a coupon date.
        ("2023-12-27", "2025-12-20", 0.01, 0.03, 0.4, 0.04),
    ],
)
def test_upfront_matches_quantlib(trade, maturity, coupon, spread, recovery, rate):
    result = UpfrontConverter(StandardCDS(maturity, coupon, recovery, date=trade), rate).from_spread(spread)
    clean, accrued = quantlib_clean_upfront(day(trade), day(maturity), coupon, spread, recovery, rate)
    # QuantLib observes the last premium on the eve of its payment rather than at maturity.
    assert result.clean_upfront == pytest.approx(clean, abs=1e-8)
    assert result.accrued == pytest.approx(accrued, abs=1e-14)
    assert result.cash_upfront == result.clean_upfront - result.accrued


def test_quantlib_finds_no_upfront_on_a_curve_fitted_to_par_spreads():
    trade, years = day("2024-05-03"), ql.Actual365Fixed()
    spreads = {day("2025-06-20"): 0.005, day("2027-06-20"): 0.012, day("2034-06-20"): 0.026}
    rates = fit_swaps(spreads, spreads.values(), 0.04, 0.4, date=trade).hazard.rates.tolist()
    dates = [ql.Date.from_date(each) for each in (trade, *spreads)]
    survival = ql.DefaultProbabilityTermStructureHandle(ql.HazardRateCurve(dates, rates[:1] + rates, years))
    survival.enableExtrapolation()
    discount = ql.YieldTermStructureHandle(ql.FlatForward(dates[0], 0.04, years))
    for maturity, spread in spreads.items():
        swap = quantlib_swap(trade, maturity, spread)
        swap.setPricingEngine(ql.IsdaCdsEngine(survival, 0.4, discount))
        assert swap.fairUpfront() == pytest.approx(0, abs=1e-8)


def test_schedule_matches_quantlib():
    contract = StandardCDS("2031-09-20", 0.01, 0.4, date="2020-06-19")
    coupons = quantlib_swap(contract.trade_date, contract.maturity_date, 0.01).coupons()
    assert [period.paid for period in contract.periods()] == [each.date().to_date() for each in coupons]
    assert [p.days / 36000 for p in contract.periods()] == pytest.approx([each.amount() for each in coupons])


def test_maturities_roll_as_in_quantlib():
    for trade in (day("2015-01-01") + count * DAY for count in range(800)):
        rule = ql.DateGeneration.CDS2015 if trade >= day("2015-12-20") else ql.DateGeneration.CDS
        for months in (3, 6, 60):
            expected = ql.cdsMaturity(ql.Date.from_date(trade), ql.Period(months, ql.Months), rule)
            assert standard_maturity(trade, months) == expected.to_date()


def test_a_single_period_has_the_extra_day():
    (period,) = StandardCDS("2024-06-20", 0.01, 0.4, date="2024-05-03").periods()
    assert period.days == (day("2024-06-20") - day("2024-03-20")).days + 1


@pytest.mark.parametrize(
    ("trade", "days"),
    [("2024-06-18", 91), ("2024-06-19", 0), ("2024-06-20", 1), ("2020-06-19", 92), ("2029-06-19", 92)],
)
def test_accrued_days_around_a_coupon_date(trade, days):
    assert StandardCDS("2029-06-20", 0.01, 0.4, date=trade).accrued_days == days


def test_cash_settles_three_weekdays_later():
    assert settlement_date(day("2024-05-01")) == day("2024-05-06")
    assert settlement_date(day("2024-05-04")) == day("2024-05-08")


@pytest.mark.parametrize("spread", [0.0, 0.0001, 0.05, 0.9, 4.0])
def test_upfront_converts_back_and_agrees_with_the_pricer(spread):
    contract = StandardCDS(5, 0.05, 0.3, notional=1e7, date="2024-05-03")
    converter = UpfrontConverter(contract, DISCOUNT)
    result = converter.from_spread(spread)
    assert converter.from_upfront(result.clean_upfront / 1e7).spread == pytest.approx(spread, abs=1e-10)
    price = price_on_curve(contract.written(context()), DISCOUNT, RateCurve.flat(result.hazard))
    assert price == pytest.approx(result.cash_upfront * np.exp(-0.01 * 5 / 365), abs=1e-3)


def test_an_upfront_above_the_loss_is_refused_with_the_range():
    with pytest.raises(InputError, match=r"upfront of 70%.*between -4\.\d+% and 59\.9\d+%"):
        UpfrontConverter(StandardCDS(5, 0.01, 0.4, date="2024-05-03"), 0.03).from_upfront(0.7)


def test_a_seasoned_contract_keeps_its_maturity_and_a_new_one_rolls():
    seasoned = StandardCDS(5, 0.01, 0.4, date="2023-05-03").written(context("2024-05-03"))
    assert seasoned == StandardCDS("2028-06-20", 0.01, 0.4).written(context("2024-05-03"))
    fresh = StandardCDS(5, 0.01, 0.4, sold_at=0.02).written(context("2024-05-03"))
    assert fresh.legs()[0].maturity == (day("2029-06-20") - day("2024-05-03")).days / 365
    assert (fresh.sold_at, fresh.written(context())) == (0.02, fresh)


def test_default_pays_the_realized_loss_less_the_whole_accrued_premium():
    written = StandardCDS(5, 0.05, 0.4, notional=100).written(context("2024-05-03")).recovering(0.1)
    # Ten days after the trade, 55 days of the period since 20 March have accrued.
    assert written.legs()[0].default_payment(np.array([10 / 365])) == pytest.approx(90 - 5 * 55.5 / 360)
    assert written.size == written.cost_basis == 100


def test_the_par_spread_leaves_no_clean_upfront():
    today, contract = context("2024-05-03"), StandardCDS(5, 0.01, 0.4, date="2024-05-03")
    at_par = contract.but(coupon=contract.par_spread(today))
    assert today.price(at_par.written(today)) == pytest.approx(-at_par.accrued * np.exp(-0.01 * 5 / 365))


@pytest.mark.parametrize(
    ("terms", "start", "message"),
    [
        ({"maturity": "2029-07-01"}, "2024-05-03", "2029-06-20 and 2029-09-20"),
        ({"maturity": 1.1}, "2024-05-03", "multiple of 3 months"),
        ({"maturity": "2024-03-20"}, "2024-05-03", "must come after"),
        ({"maturity": 5}, None, "needs its trade date"),
        ({"maturity": 5, "date": "2024-06-01"}, "2024-05-03", "after the start"),
    ],
)
def test_bad_terms_are_refused(terms, start, message):
    with pytest.raises(InputError, match=message):
        StandardCDS(coupon=0.01, recovery=0.4, **terms).written(context(start))


@pytest.mark.skipif(not DATA.exists(), reason="the ISDA test grid is not distributed with the project")
def test_the_isda_grid():
    grid = pd.read_excel(DATA / "isda_test_grid_USD_20090601.xls", engine="calamine").rename(columns=str.strip)
    discount = RateFile(DATA / "isda_discount_USD_20090601.csv").curve()

    @cache
    def converter(trade, maturity, coupon, recovery):
        return UpfrontConverter(StandardCDS(str(maturity), coupon / 1e4, recovery, date=str(trade)), discount)

    cases = grid[["Trade Date", "Maturity Date", "Coupon", "Recovery", "Quoted Spread"]].itertuples(index=False)
    found = pd.DataFrame([vars(converter(*terms).from_spread(spread / 1e4)) for *terms, spread in cases])
    assert len(found) == 5572
    assert abs(found["cash_upfront"] - grid["Upfront"] / 1e9).max() < 1e-8
    assert abs(found["accrued"] - grid["Accrued Premium"] / 1e9).max() < 1e-14
    assert abs(found["clean_price"] - grid["Clean Price"]).max() < 1e-6
    assert (found["accrued_days"] == grid["Days Accrued"]).all()
