"""Files of another kind than was asked for, and keys that the quotes have no use for."""

import numpy as np
import pytest

from backtest.calibration import Quotes, RateFile
from backtest.errors import InputError

TREASURY = "Date,3 Mo,1 Yr,5 Yr\n2024-05-03,5.4,5.1,4.5\n"
SPREADS = "tenor,spread_bp\n1Y,100\n5Y,200\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "quotes.csv").write_text(text)
        return path

    return save


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TREASURY, {"unit": "percent"}, "US Treasury's yields"),
        ("Date,zero 1Y (%),zero 5Y (%)\n2024-05-03,5.1,4.5\n", {}, "no column named like spread"),
        ("tenor,OIS (bp)\n1Y,510\n5Y,450\n", {}, "no column named like spread"),
    ],
)
def test_interest_rates_are_no_cds_spreads(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        Quotes(saved(text), **keys).fit(0.03)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (TREASURY, {"unit": "percent", "kind": "spread"}),
        ("Date,3 Mo,1 Yr,5 Yr\n2024-05-03,540,510,450\n", {}),
        ("tenor,OIS (bp),CDS (bp)\n3M,30,540\n1Y,40,510\n5Y,50,450\n", {}),
    ],
)
def test_spreads_that_look_like_rates_can_be_fitted(saved, text, keys):
    assert list(Quotes(saved(text), **keys).fit(0.03).errors["quoted"]) == pytest.approx([0.054, 0.051, 0.045])


def test_hazard_rates_are_no_discount_curve(saved):
    with pytest.raises(InputError, match="something other than interest rates"):
        RateFile(saved("tenor,hazard rate (%)\n1Y,5.1\n5Y,4.5\n")).fit()


@pytest.mark.parametrize(("header", "cell"), [("Frequency (months)", "6"), ("Frequency", "6M"), ("Frequency", "2")])
def test_a_frequency_may_be_the_length_of_a_period(saved, header, cell):
    discounts = np.exp(-(0.03 + 0.05) * np.arange(0.5, 2.1, 0.5))
    price = 5 * discounts.sum() + 100 * discounts[-1]
    fit = Quotes(saved(f"maturity,clean price,coupon (%),{header}\n2,{price},10,{cell}\n")).fit(0.03)
    assert fit.pairs[0][1] == pytest.approx(0.05, abs=1e-9)


@pytest.mark.parametrize(("keys", "note"), [({"coupon": 0.05}, "coupon is not used"), ({"face": 100}, "Only bonds")])
def test_a_key_that_par_spreads_do_not_use_is_noted(saved, keys, note):
    assert any(note in each for each in Quotes(saved(SPREADS), **keys).fit(0.03).notes)
    assert not any(note in each for each in Quotes(saved(SPREADS)).fit(0.03).notes)
