import pytest

from backtest.errors import InputError

SPELLINGS = """2024-03-15|2024/3/15|20240315|15/03/2024|3/15/24|15.03.2024|15-Mar-24|15MAR2024|Mar 15, 2024
Friday, March 15th, 2024|15. März 2024|15 de marzo de 2024|2024年3月15日|2024-03-15 00:00:00|45366|45366.75
3/15/2024 4:00 PM|2024-03-15T23:30:00-05:00|2024-03-15T00:00:00+09:00|2024-03-15T16:00:00.000Z|1710460800
1710460800000|2024-03-15 16:00 EST|Fri Mar 15 16:00:00 UTC 2024"""


@pytest.fixture
def dates(table):
    def read(*cells, **options):
        found = table("Date;x\n" + "".join(f"{cell};1\n" for cell in cells), **options)
        return [f"{day:%Y-%m-%d}" for day in found.dates(found.date_column)]

    return read


@pytest.mark.parametrize("cell", SPELLINGS.replace("\n", "|").split("|"))
def test_spellings(dates, cell):
    assert dates(cell) == ["2024-03-15"]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["01/02/2023", "13/02/2023"], "2023-02-01"),
        (["01/02/2023", "01/13/2023"], "2023-01-02"),
        (["01.02.2023", "02.03.2023"], "2023-02-01"),
        ([f"01/{day:02}/2024" for day in (2, 3, 4, 5, 8, 9)], "2024-01-02"),
        ([f"01/{month:02}/2023" for month in range(2, 13)] + ["01/01/2024"], "2023-02-01"),
        (["14/03/24", "15/03/24"], "2024-03-14"),
    ],
)
def test_evidence_settles_the_order(dates, cells, first):
    assert dates(*cells)[0] == first


def test_another_column_settles_the_order(table):
    bonds = table("date,maturity,price\n01/02/2023,25/06/2030,99\n")
    assert str(bonds.dates("date")[0].date()) == "2023-02-01"


@pytest.mark.parametrize(
    "cells",
    [
        ["01/02/2023", "02/03/2023", "03/04/2023"],
        [f"01/{n:02}/2023" for n in range(1, 13)],
        ["24/03/14", "24/03/15"],
        ["13/02/2023", "02/14/2023"],
    ],
)
def test_an_open_or_mixed_order_is_refused(dates, cells):
    with pytest.raises(InputError, match=r"date_order.*--date-order"):
        dates(*cells)


def test_the_order_can_be_stated(dates):
    found = [dates("01/02/03", date_order=f"{part}-first")[0] for part in ("day", "month", "year")]
    assert found == ["2003-02-01", "2003-01-02", "2001-02-03"]


def test_two_digit_years_across_the_pivot_are_refused(dates):
    with pytest.raises(InputError, match="four digits"):
        dates("31-Dec-68", "2-Jan-69")


def test_local_midnights_stored_in_utc_need_the_zone(dates):
    cells = ["2024-03-14T23:00:00Z", "2024-03-17T23:00:00Z"]
    with pytest.raises(InputError, match=r"Sunday.*--timezone"):
        dates(*cells)
    assert dates(*cells, timezone="Europe/Zurich") == ["2024-03-15", "2024-03-18"]
    with pytest.raises(InputError, match="not a time zone"):
        dates(*cells, timezone="Europe")


def test_prices_are_not_taken_for_serial_dates(table):
    assert table("price,size\n45366,1\n45367,2\n").date_column is None
