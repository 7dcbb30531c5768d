import re

import numpy as np
import pytest

from backtest.calibration import bootstrap_spreads
from backtest.contracts.swap import CDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve

TENORS = [0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30]
FLAT = RateCurve.flat(0.02)


def par_spread(tenor, discount, hazard, recovery, frequency):
    free, unit = (price_on_curve(CDS(tenor, s, recovery, frequency=frequency), discount, hazard) for s in (0, 1))
    return free / (free - unit)


@pytest.mark.parametrize("frequency", [0, 1, 4, 12])
@pytest.mark.parametrize(
    "discount",
    [FLAT, RateCurve.flat(0.0), RateCurve.flat(-0.01), RateCurve([0.7, 2.2, 5], [0.01, -0.02, 0.06])],
)
@pytest.mark.parametrize(
    ("tenors", "hazards"),
    [
        (TENORS, np.linspace(0.001, 0.05, 11)),
        ([0.3, 1.1, 7.77], [0.4, 0.1, 0.02]),
        ([0.5, 1, 2, 3], [1.5, 3.0, 1.2, 2.0]),
        ([1, 2, 3], [0.02, 0.0, 0.03]),
    ],
    ids=["rising", "inverted", "above 100%", "a year without risk"],
)
def test_recovers_the_curve_that_the_pricer_used(tenors, hazards, discount, frequency):
    spreads = [par_spread(tenor, discount, RateCurve(tenors, hazards), 0.35, frequency) for tenor in tenors]
    assert bootstrap_spreads(tenors, spreads, discount, 0.35, frequency).rates == pytest.approx(hazards, abs=1e-8)


@pytest.mark.parametrize("recovery", [0.0, 0.13, 0.4, 0.95])
def test_the_credit_triangle_uses_the_recovery_given(recovery):
    curve = bootstrap_spreads([1, 5], [0.02, 0.02], FLAT, recovery, frequency=0)
    assert curve.rates == pytest.approx(0.02 / (1 - recovery), rel=1e-11)


@pytest.mark.parametrize("spread", [0.9, 2.0, 3.8, 9.0])
def test_tenors_that_hardly_anyone_survives_to_carry_the_rate_on(spread):
    curve = bootstrap_spreads(TENORS, [spread] * 11, FLAT, 0.13)
    assert curve.rates == pytest.approx(curve.rates[0], rel=1e-2)
    assert abs(price_on_curve(CDS(30, spread, 0.13), FLAT, curve)) < 1e-11


def test_order_and_repeats_do_not_matter():
    ordered = bootstrap_spreads([1, 3, 5], [0.01, 0.02, 0.025], FLAT, 0.4)
    shuffled = bootstrap_spreads([5, 1, 3, 1], [0.025, 0.01, 0.02, 0.01], FLAT, 0.4)
    assert shuffled.pairs(5) == ordered.pairs(5)


def test_a_negative_hazard_names_the_tenor_and_the_true_range():
    with pytest.raises(InputError, match="3Y spread of 200 bp implies a negative hazard") as refusal:
        bootstrap_spreads([1, 3], [0.3, 0.02], FLAT, 0.4)
    low, high = (float(bp) / 1e4 for bp in re.findall(r"([\d.]+) bp", str(refusal.value))[1:])
    assert bootstrap_spreads([1, 3], [0.3, low + 1e-6], FLAT, 0.4).rates[1] < 1e-4
    assert bootstrap_spreads([1, 3], [0.3, high - 1e-6], FLAT, 0.4).rates[1] > 99
    for outside in (low - 1e-6, high + 1e-6):
        with pytest.raises(InputError, match="3Y"):
            bootstrap_spreads([1, 3], [0.3, outside], FLAT, 0.4)


@pytest.mark.parametrize(
    ("tenors", "spreads", "recovery", "message"),
    [
        ([1, 1], [0.01, 0.02], 0.4, "1Y has two different"),
        ([1, 2], [0.01], 0.4, "one spread for each"),
        ([0], [0.01], 0.4, "tenors"),
        ([1], [np.nan], 0.4, "spreads"),
        ([1], [-0.01], 0.4, "spreads"),
        ([1], [0.01], 1.0, "recovery"),
    ],
)
def test_bad_input_is_refused(tenors, spreads, recovery, message):
    with pytest.raises(InputError, match=message):
        bootstrap_spreads(tenors, spreads, FLAT, recovery)
