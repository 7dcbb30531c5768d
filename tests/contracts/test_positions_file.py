import math
from dataclasses import field
from datetime import date, datetime
from typing import Annotated

import openpyxl
import pandas as pd
import pytest
from pydantic import InstanceOf

import backtest as bt
import scenarios
from backtest.contracts.book import named_positions
from backtest.contracts.contract import Context, Contract
from backtest.contracts.pari_passu import pari_passu
from backtest.contracts.positions_file import with_positions_read
from backtest.numerics.curves import RateCurve
from backtest.spec import Years, spec, table_of

SCENARIO = """
market = { rate = 0.05, credit = { model = "hazard-curve", hazard = 0.1 } }
claim = { type = "book", file = { file = "book.csv", where = "desk=credit" } }
strategies.none = { type = "none" }
run = { paths = 10, steps = 2 }
"""


@pytest.fixture
def read(tmp_path):
    def positions(text, **options):
        (tmp_path / "book.csv").write_text(text)
        book = bt.Book(file={"file": tmp_path / "book.csv", **options})
        return named_positions(with_positions_read(book, notes := [])), " ".join(notes)

    return positions


def test_a_file_as_a_desk_saves_it(read):
    positions, notes = read(
        """Positions at the close

Position Name,Instrument Type,QTY,Strike Price,Expiry,Cpn,Freq,Recovery Rate,Notional,Defaultable,ISIN
Options,,,,,,,,,,
hedge,Put,"(1,500)",$105.50,6M,,,,,no,
,CALL,2,90,0.25,,,,,TRUE,
senior,Corporate Bond,"2,000",,15/06/2029,6%,Semi-annual,40%,100,,XS01
cover,CDS,1,,5Y,100bp,3M,0.4,"1,000,000",,
,cds,-1,,3 Yr,Par,,0.25,,,
Total,,502,,,,,,,,
"""
    )
    assert positions == [
        ("hedge", -1500, bt.Put(105.5, 0.5, defaultable=False)),
        ("call 1", 2, bt.Call(90, 0.25)),
        ("senior", 2000, bt.Bond(date(2029, 6, 15), 100, 0.06, 2, 0.4)),
        ("cover", 1, bt.CDS(5, 0.01, 0.4, 1e6, 4)),
        ("cds 1", -1, bt.CDS(3, "par", 0.25)),
    ]
    assert "left out: 'ISIN'" in notes


def test_sides_rights_multipliers_and_units_in_headers(read):
    text = "type;put/call;side;lots;multiplier;strike;maturity;spread (bp);recovery %;notional\n"
    text += "Option;P;Short;3;100;99,5;1;;;\ncds;;Sell;;;;5;250;40;10\ncds;;;;;;5;250;40;-10\n"
    swap = bt.CDS(5, 0.025, 0.4, 10)
    positions, notes = read(text)
    assert positions == [("put 1", -300, bt.Put(99.5, 1)), ("cds 1", -1, swap), ("cds 2", -1, swap)]
    assert "No units are given on rows 3 to 4" in notes


def test_a_workbook_and_a_frame(tmp_path):
    rows = [
        ["type", "units", "maturity", "coupon (%)"],
        ["bond", 2, datetime(2030, 1, 15), 0.055],
        ["bond", 1, 3, 4.125],
    ]
    workbook = openpyxl.Workbook()
    for row in [*rows, ["Total", 3]]:
        workbook.active.append(row)
    workbook.active["D2"].number_format = "0.0%"
    workbook.save(tmp_path / "book.xlsx")
    frame = pd.DataFrame(rows[1:], columns=rows[0]).assign(**{"coupon (%)": [5.5, 4.125]})
    for file in (tmp_path / "book.xlsx", frame):
        book = with_positions_read(bt.Book(file=file), [])
        assert book == bt.Book([(2, bt.Bond(date(2030, 1, 15), coupon=0.055)), (1, bt.Bond(3, coupon=0.04125))])


@spec
class BondForward(Contract):
    expiry: Years
    bond: Annotated[InstanceOf[bt.Bond], table_of(bt.Bond)]
    fixings: tuple[Years, ...] = field(default=())


def test_any_contract_is_read_by_its_fields(read):
    text = 'type,expiry,bond.maturity,bond.coupon,fixings,maturity,names\nBond Forward,6M,5Y,3%,"[0.1, 0.2]",,\n'
    positions, _ = read(text + "ftd,2,,,,,a; b\n")
    assert positions[0][2] == BondForward(0.5, bt.Bond(5, coupon=0.03), (0.1, 0.2))
    assert positions[1][2] == bt.FirstToDefault(2, names=("a", "b"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,maturity,coupon\nbond,3,6", "row 2, column 'coupon': '6' would be a coupon of 600%"),
        ("type,maturity,spread,recovery\ncds,3,5,0.4", "spread of 500%"),
        ("type,maturity,recovery\nbond,3,40", "recovery of 4,000%"),
        ("type,maturity,strike\nput,1,90\nbond,3,100", "row 3, column 'strike': '100' is given for a bond"),
        ("type,maturity,strike\nput,1,90%", "is in percent, and `strike` is not"),
        ("type,maturity\nput,1", "row 2, a put: strike: is missing"),
        ("type,maturity,recovry\nbond,1,0.4", "'recovry'.*'recovery'"),
        ("type,maturity,unit\nbond,1,4", "'unit'.*'units'"),
        ("type,maturity\nbnod,1", "row 2.*Did you mean 'bond'"),
        ("name,type,maturity\na,bond,1\nb,,2", "row 3.*not a type"),
        ("name,maturity\na,1", "no column `type`"),
        ("type,maturity\nbond,2029", "not a tenor"),
        ("type,maturity\nbond,03/04/2029", "could be 3 April 2029 or 4 March 2029"),
        ("type,maturity,units\nbond,1,-", "not a number of units"),
        ("type,maturity,face\nbond,1,5M", "is not a number"),
        ("type,maturity,coupon\nbond,1,#REF!", "formula's error"),
        ("type,maturity,expiry\nbond,1,2", "so does 'maturity'"),
        ("type,maturity,sold_at\nbond,1,2", "whole book"),
        ("type,maturity,bought\nbond,1,yes", "row 2, column 'bought'.*sign of its units"),
        ("type,maturity,Bought\nbond,1,2024-01-05", "column 'Bought'.*claim.bought"),
        ("type,maturity,strike,roll\nbond,1,,\nput,1,90,3M", "row 3, column 'roll'.*instrument of its own"),
        ("type,maturity,ccy\nbond,1,USD\nbond,1,EUR", "mixes 'EUR', 'USD'"),
        ("type,maturity,side,units\nbond,1,buy,-1", "contradicts"),
        ("type,maturity,spread,recovery,side\ncds,1,par,0.4,long", "the protection or the credit"),
        ("type,maturity,strike,right\nput,1,90,call", "given for a put"),
        ("name,type,maturity\na,bond,1\na,bond,2", "row 3.*also the name on row 2"),
        ("name,type,maturity\nstock,bond,1", "the stock itself"),
        ("type,units,maturity\nbond,1,1\nSubtotal,1,\nbond,1,2", "outside its table, on row 4"),
        ("name,type,maturity\n#1,bond,1\nb,bond,2", "outside its table, on row 2"),
    ],
)
def test_a_fault_is_refused_with_its_place(read, text, message):
    with pytest.raises(bt.InputError, match=message):
        read(text)


def test_a_position_outside_the_table_of_a_folders_file_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("type,units,maturity\nbond,1,1\nbond,1,3")
    (tmp_path / "b.csv").write_text("type,units,maturity\nbond,1,1\nSubtotal,1,\nbond,1,2")
    with pytest.raises(bt.InputError, match=r"outside its table, on row 4 of b\.csv"):
        with_positions_read(bt.Book(file=tmp_path), [])


def test_a_high_coupon_is_noted_and_a_unit_settles_it(read):
    text = "type,units,maturity,coupon\nbond,1,3,0.5\n"
    assert "over 25% a year on row 2" in read(text)[1]
    assert read(text, unit="percent") == ([("bond 1", 1, bt.Bond(3, coupon=0.005))], "")


def test_names_are_the_same_once_written():
    inner = bt.Book([(2, bt.Put(90, 1)), (1, bt.StandardCDS(5, 0.01, 0.4))])
    tables = [{"type": "put", "strike": 80, "maturity": 1, "name": "put 1"}, (3, inner), (1, bt.Put(70, 1))]
    book = bt.Book([(1, bt.Book(tables)), (-1, inner)], names=[None, "hedges"])
    expected = ["put 1", "put 2", "standard-cds 1", "put 3", "hedges put 1", "hedges standard-cds 1"]
    written = book.written(Context(date(2024, 1, 2), RateCurve.flat(0.0), lambda _: 0.0))
    for each in (book, book.but(sold_at=1.0), written, pari_passu(written).recovering(0.1)):
        assert [name for name, _, _ in named_positions(each)] == expected
    assert [units for _, units, _ in named_positions(book)] == [1, 6, 3, 1, -2, -1]


@pytest.mark.parametrize(
    ("names", "message"), [(["a", "a"], "2 are named 'a'"), (["claim", None], "taken"), (["a"], "1 for 2")]
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(bt.InputError, match=message):
        bt.Book([(1, bt.Bond(1)), (1, bt.Bond(2))], names=names)


def test_a_saved_run_stands_without_the_file(tmp_path):
    rows = "name,type,units,maturity,desk\na,bond,3,2,credit\n,bond,-1,1,credit\nc,bond,9,1,rates"
    (tmp_path / "book.csv").write_text(rows)
    (tmp_path / "book.toml").write_text(SCENARIO)
    result = bt.run(scenarios.load(tmp_path / "book.toml"), out=tmp_path / "run")
    assert result.price == pytest.approx(3 * math.exp(-0.3) - math.exp(-0.15))
    (tmp_path / "book.csv").unlink()
    saved = scenarios.load(tmp_path / "run" / "scenario.toml").claim
    assert named_positions(saved) == [("a", 3, bt.Bond(2)), ("bond 1", -1, bt.Bond(1))]


@pytest.mark.parametrize(
    ("header", "short", "long"), [("Position", "Short", "Long"), ("Action", "SELL", "BUY"), ("Position", "S", "L")]
)
def test_a_side_is_known_by_its_cells(read, header, short, long):
    positions, _ = read(f"Type,{header},Qty,Strike,Expiry\nPut,{short},3,80,1\nCall,{long},2,80,1\n")
    assert [each[:2] for each in positions] == [("put 1", -3), ("call 1", 2)]


def test_protection_that_is_sold(read):
    positions, _ = read("Type,Protection,Notional,Spread,Maturity,Recovery\nCDS,Sold,100,3%,5,0.4\n")
    assert positions[0][1] == -1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Type,Deal,Qty,Strike,Expiry\nPut,Sold,3,80,1\n", "row 2, column 'Deal': 'Sold' may be the side"),
        ("Type,Long,Short,Strike,Expiry\nPut,,3,80,1\nPut,2,,90,1\n", "'Long' seems to hold them"),
        ("Type,Open Qty,Strike,Expiry\nPut,-3,80,1\n", "'Open Qty' seems to hold them"),
        ("Type,Qty,Strike,Expiry\nStock,100,,\nPut,1,80,1\n", "`static` strategy"),
        ("Underlying Symbol,Type,Strike,Expiry\nF,Put,80,1\nGM,Put,80,1\n", "can have only one"),
    ],
)
def test_what_would_change_the_position_is_not_left_out(read, text, words):
    with pytest.raises(bt.InputError, match=words):
        read(text)


def test_a_column_like_a_side_is_left_out_if_it_changes_nothing(read):
    positions, _ = read("Type,Deal,Rank,Qty,Strike,Expiry\nPut,Sold,S,-3,80,1\nPut,Bought,S,2,90,1\n")
    assert [each[1] for each in positions] == [-3, 2]


@pytest.mark.parametrize(("header", "cell", "wanted"), [("(months)", 6, 2), ("in months", 12, 1), ("(years)", 0.25, 4)])
def test_a_frequency_given_as_a_period(read, header, cell, wanted):
    positions, _ = read(f"Type,Coupon,Maturity,Frequency {header}\nBond,5%,3,{cell}\n")
    assert positions[0][2].frequency == wanted


def test_a_size_given_twice_and_several_tickers_are_noted(read):
    assert "both large on row 2" in read("Type,Quantity,Notional,Maturity\nBond,1000000,1000000,3\n")[1]
    assert "both large" not in read("Type,Quantity,Notional,Maturity\nBond,50000,1000,3\n")[1]
    options = "Symbol,Type,Strike,Expiry\nF240119P00080000,Put,80,1\n{}240119C00080000,Call,80,1\n"
    assert "names 'F', 'GM'" in read(options.format("GM"))[1]
    assert "one stock" not in read(options.format("F"))[1]


def test_an_unnamed_position_that_has_expired_is_known_by_its_place():
    book = bt.Book([(1, bt.Bond(1)), (1, bt.Put(80, date(2022, 12, 16)))])
    with pytest.raises(bt.InputError, match="position 2, a put"):
        book.written(Context(date(2023, 1, 3), RateCurve.flat(0.0), lambda _: 0.0))
