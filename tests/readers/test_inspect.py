from dataclasses import fields

from backtest.readers import Source


def test_one_column(tauhedge, write):
    path = write("Date,Spread5y,Other\n3-Jan-07,11.76%,1\n2-Jan-07,0.54%,2\n4-Jan-07,,3\n")
    shown = tauhedge("inspect", path, "--column", "spread 5y", "--json").json
    assert shown["rows"] == 2
    assert shown["first"] == {"date": "2007-01-02", "value": 0.0054}
    assert shown["last"] == {"date": "2007-01-03", "value": 0.1176}


def test_a_table_without_dates(tauhedge, write):
    shown = tauhedge("inspect", write("tenor,spread_bp\n6M,100\n5Y,250\n"), "--json").json
    assert (shown["rows"], shown["last"]) == (2, {"date": None, "value": 250})
    assert shown["columns"][0]["first"]["value"] == 0.5


def test_the_overview_lists_a_faulty_column_beside_the_good_ones(tauhedge, write):
    done = tauhedge("inspect", write("Date,[bold]Open,Close\n2024-01-15,17.25,1\n2024-01-16,18,oops\n"))
    assert done.status == 0
    assert "[bold]Open" in done.out and "17.25" in done.out
    assert "row 3, column 'Close': 'oops'" in done.out


def test_the_flag_that_a_refusal_names_settles_it(tauhedge, write):
    path = write("Date,Close\n01/02/2023,10\n")
    refused = tauhedge("inspect", path)
    assert refused.status == 2 and "--date-order" in refused.err
    shown = tauhedge("inspect", path, "--date-order", "day-first", "--header-row", "1", "--json").json
    assert shown["first"]["date"] == "2023-02-01"


def test_every_option_of_a_source_is_a_flag(tauhedge):
    usage = tauhedge("inspect", "--help").out
    assert all(f"--{key.name.replace('_', '-')} " in usage for key in fields(Source) if key.name != "file")
