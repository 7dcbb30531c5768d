"""A day's quotes mean the same in a replay, `calibrate`, `market.credit.quotes` and `cds`."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution

import backtest as bt
from backtest.calibration import Quotes, UpfrontConverter, fit_swaps
from backtest.calibration.weights import written_today
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve
from strategies import Unhedged
from tests.sweeps import sampled

TENORS = {0.5: "6m", 1: "1y", 2: "2y", 3: "3y", 5: "5y", 7: "7y", 10: "10y"}
HEADERS = {"spread": "Spread", "quoted-spread": "ConvSpread", "upfront": "Upfront"}
DAY = datetime.date(2024, 6, 3)


def market_quote(kind, swap, rate, hazard):
    """What a market on this curve would quote for a standard contract."""
    discount = RateCurve.flat(rate)

    def clean_upfront(contract):
        price = price_on_curve(written_today(contract, discount), discount, hazard)
        at_zero, at_one = contract.price_of(0.0, discount), contract.price_of(1.0, discount)
        return (price - at_zero) / (at_one - at_zero)

    if kind == "spread":
        free, unit = clean_upfront(swap.but(coupon=0.0)), clean_upfront(swap.but(coupon=1.0))
        return free / (free - unit)
    upfront = clean_upfront(swap)
    return upfront if kind == "upfront" else UpfrontConverter(swap, rate).from_upfront(upfront).spread


def replayed(file, claim, start=DAY, end=None, rate=0.03, instruments=None, **cds):
    quotes = file if isinstance(file, list) else [{"file": file}]
    history = bt.History(start, end=end or start + datetime.timedelta(1), cds={"quotes": quotes} | cds)
    return bt.Scenario(
        bt.Market(rate), claim, instruments=instruments or {}, strategies={"none": Unhedged()}, history=history
    )


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize("seed", sampled(range(30), range(6)))
def test_every_route_gives_the_same_curve_and_reprices_every_quote(seed, tmp_path, tauhedge):
    random = np.random.default_rng(seed)
    # Half of the days lie around a premium date or a roll, where calendars go wrong.
    day = datetime.date(int(random.integers(2008, 2026)), int(random.choice([3, 6, 9, 12])), 17)
    day += datetime.timedelta(int(random.integers(0, 6 if seed % 2 else 90)))
    start = day - datetime.timedelta(int(random.integers(1, 3)))
    rate, recovery = round(random.uniform(-0.01, 0.07), 4), round(random.uniform(0.1, 0.6), 2)
    kind, coupon = list(HEADERS)[seed % 3], float(random.choice([0.01, 0.05]))
    tenors = sorted(random.choice(list(TENORS), random.integers(1, 6), replace=False).tolist())
    swaps = [bt.StandardCDS(tenor, coupon, recovery, date=day) for tenor in tenors]
    ends = [(swap.maturity_date - day).days / 365 for swap in swaps]
    truth = RateCurve(ends, np.exp(random.uniform(np.log(0.002), np.log(0.5)) + random.uniform(-1, 1, len(ends))))
    quotes = [market_quote(kind, swap, rate, truth) for swap in swaps]

    scale, unit = (100, "%") if kind == "upfront" else (1e4, "bp")
    table = pd.DataFrame(
        [
            {"Date": when, "Tenor": TENORS[tenor], HEADERS[kind]: f"{scale * factor * quote:.13f}{unit}"}
            for when, factor in ((start, 0.9), (day, 1), (day + datetime.timedelta(1), 1.1))
            for tenor, quote in zip(tenors, quotes, strict=True)
        ]
    )
    if random.random() < 0.5:
        table = table.pivot(index="Date", columns="Tenor", values=HEADERS[kind]).add_prefix(HEADERS[kind]).reset_index()
    table.assign(Recovery=recovery, Coupon=coupon).to_csv(file := tmp_path / "quotes.csv", index=False)

    # Zero-recovery bonds show the curve; the quoted contracts show that it reprices them.
    bonds = {f"bond{n}": bt.Bond(swap.maturity_date) for n, swap in enumerate(swaps)}
    survival = truth.factor(0.0, np.array(ends))
    fitted = tauhedge("calibrate", file, "--date", day, f"--rate={rate}", "--json").json
    assert [point["survival"] for point in fitted["curve"]] == pytest.approx(survival, abs=1e-9)

    market = bt.Market(rate, credit=bt.HazardCurve(quotes=Quotes(file, date=day)))
    for swap, end, alive, quote in zip(swaps, ends, survival, quotes, strict=True):
        assert bt.price(market, bt.Bond(end))["price"] == pytest.approx(alive * np.exp(-rate * end), abs=1e-9)
        in_replay = bt.price(replayed(file, swap, day, rate=rate))
        assert in_replay["price"] == pytest.approx(bt.price(market, swap)["price"], abs=1e-10)
        if kind == "spread":
            assert in_replay["par_spread"] == pytest.approx(quote, abs=1e-10)
            continue
        flag = f"--upfront={100 * quote:.13f}%" if kind == "upfront" else f"--spread={1e4 * quote:.13f}bp"
        terms = ["--date", day, "--maturity", swap.maturity, "--coupon", coupon, "--recovery", recovery]
        converted = tauhedge("cds", *terms, flag, f"--rate={rate}", "--json").json
        delay = (datetime.date.fromisoformat(converted["settlement"]) - day).days / 365
        assert in_replay["price"] == pytest.approx(converted["cash_upfront"] * np.exp(-rate * delay), abs=1e-9)

    # A replay that began earlier marks that day's contracts in the same way.
    held = {f"cds{n}": swap.but(date=None, maturity=swap.maturity_date) for n, swap in enumerate(swaps)}
    log = bt.run(replayed(file, bt.Bond(0.1), start, day + datetime.timedelta(1), rate, bonds | held)).path()
    marks = log[log["date"] == day].iloc[-1]
    assert [marks[f"price_{name}"] for name in bonds] == pytest.approx(survival * np.exp(-rate * np.array(ends)))
    for name, swap in zip(held, swaps, strict=True):
        assert marks[f"price_{name}"] == pytest.approx(bt.price(market, swap)["price"], abs=1e-10)


def curve_file(tmp_path, header, *rows):
    lines = [f"Date,{header}", *(f"{DAY + datetime.timedelta(n)},{row}" for n in (0, 1) for row in rows)]
    (file := tmp_path / "curve.csv").write_text("\n".join(lines))
    return file


def survival_on_both_routes(file, **keys):
    priced = bt.price(replayed(file, bt.Bond(4), rate=0.0, recovery=0.4, **keys))
    fit = Quotes(file, date=DAY, recovery=0.4, **keys).fit(0.0)
    assert priced["price"] == pytest.approx(fit.survival(4), abs=1e-12)
    return priced["price"], " ".join(priced["notes"]), " ".join(fit.notes)


@pytest.mark.parametrize(
    ("header", "rows", "left_out"),
    [
        ("CDS 1Y,CDS 5Y", ["1%,2%"], None),
        ("1Y,5Y,Recovery", ["1%,2%,0.4"], None),
        ("Tenor,Spread", ["1Y,1%", "5Y,2%"], None),
        ("Name,Tenor,Bid spread,Ask spread", ["ACME 1Y,1Y,0.9%,1.1%", "ACME 5Y,5Y,1.8%,2.2%"], None),
        ("IV 3M,CDS 1Y,UST 2Y,CDS 5Y", ["30%,1%,4%,2%"], "'IV 3M', 'UST 2Y'"),
        ("IV 3M,1Y,SOFR 2Y (bp),5Y,DGS3MO", ["30%,1%,400,2%,5"], "'IV 3M', 'SOFR 2Y (bp)', 'DGS3MO'"),
        ("Swap 2Y,1Y,5Y", ["4%,1%,2%"], "'Swap 2Y'"),
        ("Bond spread 3Y,CDS spread 1Y,CDS spread 5Y", ["4%,1%,2%"], "'Bond spread 3Y'"),
        ("Spread1y,Spread5y,Upfront5y,Spread7", ["1%,2%,4%,3%"], "'Upfront5y', 'Spread7'"),
    ],
)
def test_both_routes_choose_the_same_columns_and_name_the_rest(tmp_path, header, rows, left_out):
    survival, *notes = survival_on_both_routes(curve_file(tmp_path, header, *rows))
    assert survival == pytest.approx(fit_swaps([1, 5], [0.01, 0.02], 0.0, 0.4, date=DAY).survival(4), abs=1e-12)
    if left_out:
        assert all(left_out in each for each in notes)
    else:
        assert notes[0] == ""


def test_a_frequency_keeps_year_fractions_on_both_routes(tmp_path):
    survival = survival_on_both_routes(curve_file(tmp_path, "Spread5y", "3%"), frequency=0)[0]
    assert survival == pytest.approx(np.exp(-4 * 0.03 / 0.6), abs=1e-12)


def test_one_series_under_a_vendors_header(tmp_path):
    file = curve_file(tmp_path, "Price,Open", "300,290")
    source = {"file": file, "column": "Price", "tenor": "5Y", "unit": "bp"}
    priced = bt.price(replayed([source], bt.StandardCDS(5, 0.01, 0.4), recovery=0.4))
    assert (priced["par_spread"], priced["notes"]) == (pytest.approx(0.03, abs=1e-12), [])
    assert Quotes(**source, date=DAY).fit(0.03).pairs == fit_swaps([5], [0.03], 0.03, 0.4, date=DAY).pairs
    wrong = {"file": curve_file(tmp_path, "Spread1y", "3%"), "tenor": 5}
    assert "against its header" in bt.price(replayed([wrong], bt.Bond(4), recovery=0.4))["notes"][0]


def test_series_side_by_side_keep_their_own_dates(tmp_path):
    (file := tmp_path / "two.csv").write_text(
        "Date,CDS 1Y,Date,CDS 5Y\n2024-06-03,1%,2024-05-31,9%\n2024-06-04,7%,2024-06-03,2%\n"
    )
    expected = fit_swaps([1, 5], [0.01, 0.02], 0.0, 0.4, date=DAY).survival(4)
    assert survival_on_both_routes(file)[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Upfront5y", ["4%"], "running coupon"),
        ("ConvSpread5y", ["4%"], "running coupon"),
        ("IV 3M,UST 1Y", ["30%,4%"], "no column named like spread"),
        ("Acme 1Y,Bolt 5Y", ["1%,2%"], "may not be one curve"),
        ("Name,Tenor,Spread", ["Acme,1Y,1%", "Bolt,5Y,2%"], "'ACME', 'BOLT'"),
        ("Company name,Tenor,Spread", ["Acme 1Y,1Y,1%", "Bolt 5Y,5Y,2%"], "'ACME 1Y', 'BOLT 5Y'"),
        ("Tenor,Spread", ["5Y,1%", "5Y,2%"], "differs from that on row"),
        ("Bid 5Y,Ask 5Y", ["2%,1%"], "bid is above the ask"),
    ],
)
def test_both_routes_refuse_the_same_files(tmp_path, header, rows, message):
    file = curve_file(tmp_path, header, *rows)
    with pytest.raises(bt.InputError, match=message):
        Quotes(file, date=DAY).fit(0.03)
    with pytest.raises(bt.InputError, match=message):
        bt.price(replayed(file, bt.Bond(4)))


def test_an_unknown_label_that_tells_rows_apart_is_doubted(tmp_path):
    file = curve_file(tmp_path, "Kunde,Tenor,Spread", "Acme,1Y,1%", "Bolt,5Y,2%")
    assert all("'Kunde' holds 'ACME', 'BOLT'" in notes for notes in survival_on_both_routes(file)[1:])


def test_a_faulty_day_stops_only_the_replays_that_need_it(tmp_path):
    (file := tmp_path / "q.csv").write_text("Date,5Y\n2024-06-03,1%\n2024-06-04,1%\n2024-06-05,1%\n2024-06-05,2%\n")
    assert bt.run(replayed(file, bt.Bond(4), recovery=0.4)).steps == 1
    with pytest.raises(bt.InputError, match="row 5"):
        bt.run(replayed(file, bt.Bond(4), end=datetime.date(2024, 6, 5), recovery=0.4))


def test_a_name_may_go_from_spreads_to_upfronts(tmp_path):
    (file := tmp_path / "q.csv").write_text("Date,Tenor,Spread,Upfront\n2024-06-03,5Y,9%,\n2024-06-04,5Y,,30%\n")
    swap = bt.StandardCDS(5, 0.05, 0.4)
    result = bt.run(replayed(file, swap, recovery=0.4, coupon=0.05))
    expected = swap.but(date=datetime.date(2024, 6, 4)).price_of(0.3, RateCurve.flat(0.03))
    assert (result.path()["price_claim"].iloc[-1], result.warnings) == (pytest.approx(expected, abs=1e-11), [])


@pytest.mark.parametrize(("age", "is_stale"), [(3, False), (7, False), (8, True), (900, True)])
def test_a_stale_tenor_drops_out_and_the_next_one_steps_in(age, is_stale):
    days = pd.to_datetime([DAY - datetime.timedelta(age), DAY, DAY + datetime.timedelta(1)])
    quotes = pd.DataFrame({"Spread2y": [100, None, 100], "Spread5y": [200, 300, 300], "Spread10y": [9, 9, 9]}, days)
    priced = bt.price(replayed([{"file": quotes, "unit": "bp"}], bt.Bond(2), rate=0.0, recovery=0.4, frequency=0))
    assert priced["price"] == pytest.approx(np.exp(-2 * (0.03 if is_stale else 0.01) / 0.6), abs=1e-12)
    notes = [note for note in priced["notes"] if f"2Y: the quote of {days[0].date()} is stale on {DAY}" in note]
    assert len(notes) == is_stale


@pytest.mark.parametrize("spreads", [[0.3, 0.02], [0.5, 0.9, 0.2, 0.3], [0.01, 0.02, 0.9], [3.8, 0.7, 0.6, 0.5]])
def test_an_impossible_day_takes_the_nearest_curve_and_says_how_far_it_is(tmp_path, spreads):
    tenors = [1, 3, 5, 7][: len(spreads)]
    file = curve_file(tmp_path, ",".join(f"Spread{t}y" for t in tenors), ",".join(f"{100 * s}%" for s in spreads))
    fit = Quotes(file, date=DAY, recovery=0.4, model="nearest").fit(0.03)
    discount, ends = RateCurve.flat(0.03), fit.curve["maturity"].to_numpy()

    # The search below knows only the pricer, and takes survival from piece to piece as its variables.
    def squared_errors(survivals):
        hazard = RateCurve(ends, -np.log(survivals) / np.diff(ends, prepend=0.0))
        return sum((price_on_curve(quote.contract, discount, hazard) - quote.price) ** 2 for quote in fit.quotes)

    search = differential_evolution(squared_errors, [(1e-12, 1)] * len(ends), seed=1, maxiter=12, popsize=6)
    assert 1e-6 < (fit.errors["price_error"] ** 2).sum() <= search.fun * (1 + 1e-6)

    run = bt.run(replayed(file, bt.Bond(tenors[-1]), recovery=0.4)).to_dict()
    assert run["price"] == pytest.approx(fit.survival(tenors[-1]) * np.exp(-0.03 * tenors[-1]), abs=1e-9)
    assert run["unfitted_days"] == ["2024-06-03", "2024-06-04"]
    assert run["curve_misses"][0] == pytest.approx(fit.errors["price_error"].abs().max(), abs=1e-9)
    assert f"{100 * run['curve_misses'][0]:.3g}% of notional" in bt.price(replayed(file, bt.Bond(7)))["notes"][0]


def test_marks_keep_moving_through_a_run_of_impossible_days():
    days = pd.bdate_range(DAY, periods=6)
    quotes = pd.DataFrame({"Spread1y": 6000.0, "Spread5y": np.linspace(1000, 1500, 6)}, days)
    source = [{"file": quotes, "unit": "bp"}]
    result = bt.run(replayed(source, bt.StandardCDS(5, 0.05, 0.4), end=days[-1].date(), recovery=0.4))
    assert len(result.to_dict()["unfitted_days"]) == 6
    assert (result.path()["price_claim"].diff()[1:] > 0.001).all()


def test_contracts_listed_by_maturity_date_roll_as_tenors_do():
    days = pd.bdate_range("2021-03-17", "2021-04-06")
    rows = [
        {"Date": day, "Tenor": f"{tenor}Y", "Maturity": bt.StandardCDS(tenor, 0.01, 0.4, date=day.date()).maturity_date}
        | {"Spread (bp)": (400 + 40 * tenor) * (1 + 0.2 * (day.day % 3))}
        for day in days
        for tenor in (1, 3, 5)
    ]
    by_date, by_tenor = (
        bt.run(
            replayed(pd.DataFrame(rows).drop(columns=other), bt.Bond(4), days[0].date(), days[-1].date(), recovery=0.4)
        )
        for other in ("Tenor", "Maturity")
    )
    assert list(by_date.path()["price_claim"]) == pytest.approx(list(by_tenor.path()["price_claim"]), abs=1e-12)
    assert by_date.warnings == []


@pytest.mark.parametrize(
    ("header", "rows", "keys", "remark"),
    [
        ("Bid 5Y,Ask 5Y", ["0%,3.6%"], {}, "under a fifth of the ask"),
        ("Upfront5y", ["30%"], {"kind": "spread"}, "against its header"),
        ("Upfront5y,Coupon (bp)", ["30%,5"], {}, "5 bp"),
        ("Bid,Ask", ["2.9%,3.1%"], {"tenor": 5, "unit": "percent"}, ""),
    ],
)
def test_both_routes_make_the_same_remark(tmp_path, header, rows, keys, remark):
    file, of_file = curve_file(tmp_path, header, *rows), {key: keys[key] for key in keys if key != "kind"}
    priced = bt.price(replayed([{"file": file} | of_file], bt.Bond(4), rate=0.0, recovery=0.4, kind=keys.get("kind")))
    fit = Quotes(file, date=DAY, recovery=0.4, **keys).fit(0.0)
    assert priced["price"] == pytest.approx(fit.survival(4), abs=1e-12)
    assert remark in " ".join(priced["notes"]) and remark in " ".join(fit.notes)
