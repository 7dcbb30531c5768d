import numpy as np
import pytest

from backtest.errors import InputError
from backtest.readers import parse_rate, parse_tenor


def column(*cells, header="x"):
    return f"id;{header}\n" + "".join(f"{n};{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(text, 1234.5) for text in ("1,234.5", "1.234,5", "1 234,5", "1\u202f234,5", "1’234.5")],
        *[(text, 1234.5) for text in ("$1,234.50", "1234,5 €", "USD 1234.5", "1.2345E+03", '="1234.5"')],
        *[(text, -12.5) for text in ("(12.5)", "−12.5", "12.5-", "-$12.5", "$-12.5", "($12.50)")],
        ("1,23,456.5", 123456.5),
        ("0,123", 0.123),
        (".5", 0.5),
        ("11.76%", 0.1176),
        ("4,125 %", 0.04125),
        ("25 bps", 0.0025),
    ],
)
def test_spellings_of_a_number(table, cell, value):
    assert table(column(cell)).numbers("x").tolist() == [value]


@pytest.mark.parametrize("cell", ["inf", "1e999", "1,23,4", "12 34", "--1", "99-16", "6M", "12²", "(1", "1_0"])
def test_what_is_not_a_number(table, cell):
    with pytest.raises(InputError, match=r"row 3.*not a number"):
        table(column("1", cell)).numbers("x")


def test_missing_values(table):
    values = table(column("1", "", "NA", "#DIV/0!", "null", "-", "-999.00", "0"), missing=-999).numbers("x")
    np.testing.assert_array_equal(values, [1, *[np.nan] * 6, 0])


@pytest.mark.parametrize(
    ("contents", "first"),
    [
        (column("100.923", "99.5"), 100.923),
        (column("100.923", "99.000,5"), 100923),
        (column("100.923", "101"), 100.923),
        (column("1.023", "990"), 1023),
        ("x;y\n100.923;0,5\n", 100923),
        ("x;y\n100.923;0.5\n", 100.923),
        ("id,x\n1,100.923\n", 100.923),
    ],
)
def test_evidence_settles_the_decimal_mark(table, contents, first):
    assert table(contents).numbers("x")[0] == first


@pytest.mark.parametrize(
    "contents",
    [
        column("100.923", "101.457"),
        column("45,000", "980,000", "700"),
        column("1.5", "2,5"),
        column("100.923", "101.457", "99,5"),
        'id,x\n1,"1,234"\n',
    ],
)
def test_an_open_decimal_mark_is_refused(table, contents):
    with pytest.raises(InputError, match="--decimal"):
        table(contents).numbers("x")


def test_the_decimal_mark_can_be_stated(table):
    assert [table(column("100.923"), decimal=mark).numbers("x")[0] for mark in ".,"] == [100.923, 100923]


@pytest.mark.parametrize(
    ("header", "cell", "options", "kind"),
    [
        ("x", "3", {"unit": "percent"}, "spread"),
        ("x", "3%", {"unit": "percent"}, "spread"),
        ("x_pct", "300", {"unit": "bp"}, "spread"),
        ("x (%)", "3%", {}, "spread"),
        ("x (%)", "3", {}, "spread"),
        ("x", "300bp", {}, "spread"),
        ("xBps", "300", {}, "rate"),
        ("x", "300", {}, "spread"),
        ("x", "0.03", {}, "spread"),
        ("x", "3", {}, "rate"),
        ("x", "0.03", {}, "rate"),
    ],
)
def test_a_unit_is_applied_once(table, header, cell, options, kind):
    assert table(column(cell, header=header), **options).rates(header, kind=kind).tolist() == [0.03]


@pytest.mark.parametrize(
    ("contents", "unit", "kind"),
    [
        (column("3.97", "3.15"), None, "spread"),
        (column("0.5"), None, "rate"),
        ("date;x\n2021-01-04;0.09\n2021-01-05;0.08\n", None, "rate"),
        (column("3%"), "bp", "spread"),
        (column("3%"), "decimal", "spread"),
        (column("3%", "3.1"), None, "spread"),
    ],
)
def test_an_open_or_contradicted_unit_is_refused(table, contents, unit, kind):
    with pytest.raises(InputError, match="--unit"):
        table(contents).rates("x", unit, kind)


def test_the_tenors_of_a_curve_share_a_unit(table):
    curve = table("date,s_1y,s_5y,s_10y\n2024-01-12,20,150,220\n")
    assert curve.series("s_1y", kind="spread").tolist() == [0.002]
    assert any("is in bp" in note for note in curve.notes)


@pytest.mark.parametrize("text", ["100bp", "100 bps", "1%", "0.01", "0,01", "1e-2", "1.000%"])
def test_parse_rate(text):
    assert parse_rate(text) == 0.01


@pytest.mark.parametrize("text", ["", "nan", "five", "1,250"])
def test_parse_rate_refuses(text):
    with pytest.raises(InputError, match="Write it"):
        parse_rate(text)


def test_parse_tenor():
    years = {"6M": 0.5, "1 Yr": 1, "5": 5, "1y6m": 1.5, "1.5 Month": 0.125, "73D": 0.2, "0,25": 0.25}
    assert {text: parse_tenor(text) for text in years} == years
    for text in ("", "0", "-1Y", "101Y", "5X", "nan"):
        with pytest.raises(InputError, match="not a tenor"):
            parse_tenor(text)


def test_tenors_in_cells(table):
    assert table(column("6M", "2", "CDS 5Y")).tenors("x").tolist() == [0.5, 2, 5]
    assert table(column("6", "24", header="months")).tenors("months").tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("Spread5y,Spread6m,Rating5y,CompositeDepth5y", "1%,2%,BB,4", {0.5: "Spread6m", 5: "Spread5y"}),
        ("1 Mo,10 Yr,Volume", "1,2,3", {1 / 12: "1 Mo", 10: "10 Yr"}),
        ("par_spread_1y,upfront_1y,upfront_5y", "1,2,3", {1: "par_spread_1y"}),
        ("0.5,1,5", "100,200,300", {0.5: "0.5", 1: "1", 5: "5"}),
    ],
)
def test_tenor_columns(table, header, cells, expected):
    assert table(f"Date,{header}\n2024-01-12,{cells}\n").tenor_columns() == expected


def test_two_columns_for_one_tenor_are_refused(table):
    with pytest.raises(InputError, match="'bid5y' and 'ask5y'"):
        table("Date,bid5y,ask5y\n2024-01-12,1,2\n").tenor_columns()
