"""Whatever the file, the outcome is a result or an InputError; and a file in any dialect reads back."""

import csv
import io
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from backtest.errors import InputError
from backtest.readers import Source, parse_rate, parse_tenor, read_table

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=120, suppress_health_check=list(HealthCheck)
)

TOKENS = """Date|date|Close|tenor|Spread5y|1 Mo|x_bp|(%)|Total|Ticker|Price|#|||N/A|6M|0Y|999Y|0|1|-1|100.923
1,5|1,234|5%|3bp|1e308|1e-320|45366|20240230|1710460800|2024-01-15|2024-01-16|01/02/03|13/02/2023|02/29/23
1800-01-01T00:00+23:59|2024-01-14T23:00Z|2024-01-15 25:61|2-Jan-07|"|sep=;|column 1"""
cells = st.one_of(
    st.sampled_from(TOKENS.replace("\n", "|").split("|")),
    st.sampled_from(["2024-01-15", "7", "Date"]),
    st.text("0123456789.,-/: %eTM", max_size=12),
    st.text(max_size=4),
)
grids = st.lists(st.lists(cells, max_size=4), max_size=7)
options = st.fixed_dictionaries(
    {},
    optional={
        "unit": st.sampled_from(["bp", "percent"]),
        "decimal": st.sampled_from(".,"),
        "date_order": st.sampled_from(["day-first", "year-first"]),
        "duplicates": st.just("last"),
        "timezone": st.sampled_from(["Asia/Tokyo", "", "nowhere"]),
        "missing": cells,
    },
)
rare_options = st.sampled_from(
    [{}] * 10
    + [{"header_row": n} for n in (0, 1, 3)]
    + [{"encoding": name} for name in ("utf-16", "hex", "")]
    + [{"where": "date=1"}, {"where": "="}, {"delimiter": " "}, {"date_column": "column 1"}]
)


def use_fully(file, **options):
    try:
        table = read_table(Source(file, **options))
    except InputError:
        return
    for whole in (table.tenor_columns, table.series):
        with suppress(InputError):
            whole()
    for name in table.columns:
        for read in (table.text, table.dates):
            with suppress(InputError):
                assert len(read(name)) == len(table)
        for read in (table.numbers, table.rates, table.tenors):
            with suppress(InputError):
                assert not np.isinf(read(name)).any()
        with suppress(InputError):
            series = table.series(name)
            assert series.index.is_unique and series.index.is_monotonic_increasing
            assert np.isfinite(series).all()


@seeded
@given(grids, st.sampled_from(",;\t "), options, rare_options)
def test_any_text(write, grid, delimiter, options, rare):
    use_fully(write("\n".join(map(delimiter.join, grid))), **options, **rare)


@seeded
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"a,b\n1,"]), st.binary())
def test_any_bytes(write, start, rest):
    use_fully(write(start + rest))


@settings(seeded, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_workbook(workbook, write, changes):
    data = bytearray(workbook(Prices=[["Date", "Close"], [date(2024, 1, 15), (0.5, "0%")]]).read_bytes())
    for place, byte in changes:
        data[place] = byte
    use_fully(write(bytes(data)))


@seeded
@given(
    st.lists(
        st.lists(cells | st.floats() | st.integers() | st.datetimes() | st.none(), min_size=2, max_size=2),
        max_size=4,
    )
)
def test_any_frame(grid):
    use_fully(pd.DataFrame(grid, dtype=object).rename(columns={0: "Date"}))


@seeded
@given(cells)
def test_any_flag(text):
    for parse in (parse_rate, parse_tenor):
        with suppress(InputError):
            assert np.isfinite(parse(text))


@seeded
@given(
    cents=st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=15),
    start=st.dates(date(1970, 1, 1), date(2060, 1, 1)),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d"]),
    marks=st.sampled_from([(",", "."), (".", ","), ("", ","), (" ", ","), ("", ".")]),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], ["Société, daily"], ["As of", "2024-01-15"]]),
    step=st.sampled_from([1, -1]),
)
def test_any_dialect_reads_back(table, cents, start, spelling, marks, delimiter, encoding, title, step):
    days = [start + timedelta(n) for n in range(len(cents))]
    spelled = [f"{cent / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}) for cent in cents]
    rows = list(zip((day.strftime(spelling) for day in days), spelled, strict=True))
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([title, ["Date", "Close"], *rows[::step]])
    try:
        series = table(text.getvalue().encode(encoding)).series("Close")
    except InputError as error:
        assert "--date-order" in str(error) and all(day.day <= 12 for day in days)
    else:
        assert list(series.index.date) == days
        assert series.tolist() == [cent / 100 for cent in cents]
