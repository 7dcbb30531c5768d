import pytest

from backtest.errors import InputError

BODY = "2024-01-12,10.5\n2024-01-15,1200\n2024-01-16,12\n"
CLEAN = "Date,Close\n" + BODY
EXPECTED = {"2024-01-12": 10.5, "2024-01-15": 1200, "2024-01-16": 12}

ORDINARY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Société Générale\n" + CLEAN).encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "pipes": "|Date|Close|\n|---|---|\n|2024-01-12|10.5|\n|2024-01-15|1200|\n|2024-01-16|12|",
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n\n").upper(),
    "european, newest first": "Datum;Close\n16.01.2024;12\n15.01.2024;1.200,00 €\n12.01.2024;10,5",
    "title": "Prices, daily\nSource: a desk\n\n" + CLEAN,
    "dated title": "2024-02-01\n" + CLEAN,
    "settings": "Security,ACME\nStart Date,2024-01-01\nEnd Date,2024-02-01\nPeriod,D\n\n" + CLEAN,
    "summary first": "Band,Days\n" + "".join(f"band {n},{n}\n" for n in range(40)) + "\n" + CLEAN,
    "units row": "Date,Close\n,USD\n" + BODY,
    "three headers": "Price,Close\nTicker,ACME\nDate,\n" + BODY,
    "unnamed index": ",Close\n" + BODY,
    "row names": "Close,Open\n" + BODY.replace("\n", ",1\n"),
    "footer": CLEAN + "Total,1222.5\n\nPrices are indicative, not firm\n",
    "comments": "# saved by hand\n" + CLEAN.replace("2024-01-15", "# a holiday, 1\n2024-01-15"),
    "repeated header": CLEAN.replace("2024-01-15", "Date,Close\n2024-01-15"),
    "repeated row": CLEAN + "2024-01-15,1200.0\n",
    "gaps": CLEAN + "2024-01-17,#N/A N/A\n2024-01-18,.\n2024-01-19\n,\n",
    "side by side": "Date,Open,,Date,Close\n"
    + "".join(f"2023-05-0{n},1,,{line}\n" for n, line in enumerate(BODY.split(), 1)),
}


def by_date(series):
    return {f"{day:%Y-%m-%d}": value for day, value in series.items()}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(table, name):
    assert list(by_date(table(ORDINARY[name]).series("close")).items()) == list(EXPECTED.items())


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN.replace("2024-01-12", "2024-01-1x"), "row 2, column 'Date': '2024-01-1x' is not a date"),
        (CLEAN.replace("2024-01-16", "Jan 32 2024"), "row 4, column 'Date': 'Jan 32 2024' is not a date"),
        (CLEAN.replace("2024-01-15,1200", "closed,today"), "row 3, column 'Date': 'closed'"),
        (CLEAN.replace("2024-01-15", ""), "row 3, column 'Close': '1200' has no date"),
        (CLEAN.replace("1200", "12oo"), "row 3, column 'Close': '12oo' is not a number"),
        (CLEAN.replace("1200", "1,200"), "row 3: .* 3 cells under a header of 2"),
        (CLEAN.replace("10.5", '"10.5'), "row 2: a quotation mark"),
        (CLEAN + "Date,Volume\n2024-02-01,5\n", "row 5, column 'Date'"),
        (CLEAN + "2024-01-12,11\n", "row 5.*'10.5' on row 2.*duplicates = .*--duplicates"),
        ("Date,Close\n", "no rows"),
        ("\n\n", "empty"),
        pytest.param("1," * 5001, "5,000 columns", id="too wide"),
        ("<html><table></table></html>", "HTML"),
        ("Date,Close,close\n2024-01-12,1,2\n", "several columns like"),
    ],
)
def test_a_fault_is_refused_by_row_rather_than_skipped(table, contents, message):
    with pytest.raises(InputError, match=f"quotes.csv.*{message}"):
        table(contents).series("CLOSE")


@pytest.mark.parametrize("row", range(3))
def test_a_faulty_quote_in_a_curve_is_not_taken_for_a_header_or_footer(table, row):
    lines = ["1Y,100", "3Y,200", "5Y,300"]
    lines[row] = lines[row][:3] + "tbd"
    with pytest.raises(InputError, match=f"row {row + 2}.*'tbd'"):
        table("tenor,spread\n" + "\n".join(lines)).numbers("spread")


def test_settings_above_a_short_curve(table):
    curve = table("Currency,USD\nRecovery,0.4\nRate,0.03\nNotional,10\ntenor,spread\n1,100\n3,200\n")
    assert curve.columns == ["tenor", "spread"]
    assert curve.numbers("spread").tolist() == [100, 200]
    assert curve.date_column is None
    assert "The header is row 5." in curve.notes


def test_no_header_loses_no_row(table):
    assert by_date(table(BODY).series()) == EXPECTED


def test_header_row_can_be_stated(table):
    assert table("2020,2021\n1,2\n", header_row=1).numbers("2021").tolist() == [2]


def test_several_tickers_under_one_field_name(table):
    wide = table("Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-12,1,2\n")
    assert wide.columns == ["Date", "Close A", "Close B"]


@pytest.mark.parametrize(("keep", "value"), [("first", 1), ("last", 2)])
def test_duplicates_go_by_time_of_day_and_then_by_place(table, keep, value):
    for rows in ("2024-01-12,1\n2024-01-12,2", "2024-01-12 16:00,2\n2024-01-12 09:00,1"):
        assert table("Date,Close\n" + rows, duplicates=keep).series().tolist() == [value]


def test_where_selects_one_series_of_a_long_file(table):
    long = "date,name,tenor,spread\n2024-01-12,F,5 Yr,1\n2024-01-12,F,1 Yr,2\n2024-01-12,GM,5 Yr,3\n"
    assert table(long, where="Name=f, tenor=5Y").series().tolist() == [1]
    with pytest.raises(InputError, match="'F', 'GM'"):
        table(long, where="name=T")


def test_the_column_must_be_named_when_there_are_several(table):
    wide = table("Date,Adj. Close,Open\n2024-01-12,1,2\n")
    assert wide.find("last", "adj_close", "open") == "Adj. Close"
    assert wide.find("close") is None
    with pytest.raises(InputError, match=r"--column.*'Adj\. Close', 'Open'"):
        wide.series()


def test_maturities_do_not_date_the_rows(table):
    assert table("Maturity Date,price\n2030-01-15,99\n").date_column is None
    assert table("maturity,as of,price\n2030-01-15,2024-01-12,99\n").date_column == "as of"
