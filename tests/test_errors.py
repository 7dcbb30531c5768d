import pytest

from backtest.errors import InputError


@pytest.mark.parametrize(
    ("message", "key", "from_outside"),
    [
        ("strike: is missing.", "strike", "claim.strike: is missing."),
        ("positions[0].face: is 0.", "positions[0].face", "claim.positions[0].face: is 0."),
        ("it has matured: sorry.", "", "claim: it has matured: sorry."),
        ("TypeError: no.", "", "claim: TypeError: no."),
        ("history.csv has no dates.", "", "claim: history.csv has no dates."),
        ("market.rate: is missing.", "market.rate", "market.rate: is missing. (Met in claim.)"),
        ("market.rate: is low. (Met in a.)", "market.rate", "market.rate: is low. (Met in claim.a.)"),
        ("history.prices.a b: ends.", "history.prices.a b", "history.prices.a b: ends. (Met in claim.)"),
    ],
)
def test_a_key_joins_that_of_its_table(message, key, from_outside):
    error = InputError(message)
    assert (error.key, str(error.within("claim"))) == (key, from_outside)
