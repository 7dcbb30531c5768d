"""Recovery that depends on value: the published figures, and contracts that must agree with plainer ones."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import ncx2, norm

import backtest as bt
from strategies import Delta, Replicate, Unhedged
from tests.markets.zoo import MARKETS, price
from tests.sweeps import longer, sampled

FLAT = bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(0.1))
CIR = bt.Market(0.04, credit=bt.CIR(0.03, 0.4, 0.04, 0.12))
CALL, PUT = bt.Call(125, 5, defaultable=False), bt.Put(125, 5, defaultable=False)
ONE_FACTOR = {name: MARKETS[name] for name in ("piecewise", "function", "set dates", "drop", "stock-linked")}
ONE_FACTOR["set dates and a drop"] = bt.Market(
    0.05, bt.Stock(100.0, 0.3, drop_at_default=0.4), bt.HazardCurve(0.1, [(0.4, 0.1), (1.0, 0.15)])
)
ONE_FACTOR["drop to zero"] = bt.Market(0.05, bt.Stock(100.0, 0.3, drop_at_default=1.0), bt.HazardCurve(0.2))


def closed(*positions, recovery=0.4, **terms):
    return bt.Book(positions, close_out={"recovery": recovery, **terms})


def forward(**terms):
    return closed((1, CALL), (-1, PUT), **terms)


def shrinkage(result):
    """Of the mean absolute error. A few defaults just after a large move would decide a standard deviation."""
    return result.outcomes("slow")["error"].abs().mean() / result.outcomes("full")["error"].abs().mean()


def test_a_zero_with_collateral_and_with_a_capped_recovery():
    assert price(FLAT, closed((1, bt.Bond(5)), threshold=0.8)) == pytest.approx(0.58487561, abs=3e-7)
    capped = bt.Claim(5, 1.0, lambda value: np.minimum(0.4 * value, 0.3))
    assert price(FLAT, capped) == pytest.approx(0.56955104, abs=3e-7)


@pytest.mark.usefixtures("no_greeks")
def test_the_forward_safe_netted_and_unnetted():
    netted = bt.price(FLAT, forward())
    assert netted["price"] == pytest.approx(-2.21915, abs=2e-4)
    assert netted["price"] + netted["cva"] == pytest.approx(2.64990, abs=5e-6)
    assert price(FLAT, forward(value="safe")) == pytest.approx(-1.57877, abs=2e-4)
    apart = bt.price(FLAT, bt.Book([(1, closed((1, CALL))), (1, closed((-1, PUT)))]))
    assert apart["price"] == pytest.approx(-4.41678, abs=2e-4)
    assert apart["price"] + apart["cva"] == pytest.approx(2.64990, abs=5e-6)


@pytest.mark.parametrize("name", sampled(ONE_FACTOR, ["piecewise", "set dates and a drop", "stock-linked"]))
@pytest.mark.parametrize(("value", "recovery_of"), [("risky", "market"), ("safe", "treasury")])
@pytest.mark.parametrize("position", [bt.Put(105, 1), bt.Bond(1, 100, 0.08, 4)], ids=["put", "bond"])
def test_what_is_always_owed_has_a_plain_recovery(name, value, recovery_of, position):
    market = ONE_FACTOR[name]
    plain = position.but(recovery=0.4, recovery_of=recovery_of)
    assert price(market, closed((1, position), value=value)) == pytest.approx(price(market, plain), abs=1e-3)


@pytest.mark.validation
@pytest.mark.parametrize("market", [CIR, MARKETS["cir"], MARKETS["shifted cir"], MARKETS["drop"]])
def test_its_risks_are_those_of_a_recovery_of_market_value(market):
    position = bt.Call(100, 2) if market.stock and market.stock.drop_at_default else bt.Bond(3, 100, 0.05)
    found = bt.price(market, closed((1, position)))
    wanted = bt.price(market, position.but(recovery=0.4, recovery_of="market"))
    assert found["price"] == pytest.approx(wanted["price"], rel=3e-5)
    for risks in ("slopes", "jumps"):
        assert found[risks] == pytest.approx(wanted[risks], rel=1e-4)
    for greek in ("gamma", "vega", "cs01", "dv01"):
        assert found["greeks"][greek] == pytest.approx(wanted["greeks"][greek], rel=1e-3)


def test_a_recovery_of_the_intensity():
    """Default at u has the density λ·D, and under the bond's measure λ is a scaled noncentral χ²."""
    h = np.sqrt(0.4**2 + 2 * 0.12**2)

    def worth(u):
        g = 2 * h / (0.12**2 * np.expm1(h * u))
        c = 2 * (g + (0.4 + h) / 0.12**2)
        law = ncx2(4 * 0.4 * 0.04 / 0.12**2, 4 * g**2 * 0.03 * np.exp(h * u) / c)
        return price(CIR, bt.Bond(u)) * law.moment(2) / c**2

    times, weights = np.polynomial.legendre.leggauss(12)
    wanted = 2.5 * weights @ [worth(2.5 * (1 + time)) for time in times]
    assert price(CIR, bt.Claim(5, recovery=lambda intensity: intensity)) == pytest.approx(wanted, rel=3e-5)


def test_all_four_arguments_in_any_order_beside_a_running_payment():
    market = MARKETS["piecewise"]

    def hazard(time):
        return np.select([time < 0.3, time < 0.7], [0.1, 0.6], 0.2)

    plain = bt.Claim(1, 5.0, lambda time, stock: hazard(time) * time * stock, running=lambda time: 3 * time)
    whole = plain.but(recovery=lambda value, stock, hazard_rate, t: hazard_rate * t * stock + 0 * value)
    assert price(market, whole) == pytest.approx(price(market, plain), rel=2e-5)


@pytest.mark.usefixtures("no_greeks")
def test_the_holder_pays_in_full_and_collateral_from_zero_leaves_no_loss():
    assert bt.price(FLAT, closed((-1, CALL)))["cva"] == pytest.approx(0, abs=1e-12)
    assert bt.price(FLAT, forward(threshold=0.0))["cva"] == pytest.approx(0, abs=1e-12)


def test_the_positions_and_the_close_out_add_up():
    found = bt.price(FLAT, forward())
    table = found["positions"]
    assert table["call 1"]["price"] == pytest.approx(price(FLAT, CALL))
    assert table["close-out"]["value"] == pytest.approx(-found["cva"])
    for greek in ("delta", "vega", "cs01", "jump_to_default"):
        assert sum(row["greeks"][greek] for row in table.values()) == pytest.approx(found["greeks"][greek], abs=1e-9)


@pytest.mark.parametrize("bought", [False, True])
def test_a_realized_recovery_falls_on_the_holder(bought):
    market = bt.Market(0.0, credit=bt.HazardCurve(0.1), realized_recovery=0.1)
    book = closed((1, bt.Bond(5)), threshold=0.5, value="safe").but(bought=bought)
    result = bt.run(market, book, strategies={"none": Unhedged()}, paths=100, steps=5, default_at=2.0, attribution=True)
    gain = 1 - 0.9 * 0.5 - (1 - 0.6 * 0.5 * (1 - np.exp(-0.5)))
    assert result.to_dict()["strategies"]["none"]["error"]["mean"] == pytest.approx(gain if bought else -gain)
    assert result.passed


@pytest.mark.parametrize("name", ["drop", longer("stock-linked")])
@pytest.mark.parametrize("value", ["risky", "safe"])
def test_the_hedge_holds_through_default(name, value):
    book = closed((1, bt.Call(100, 1)), (-1, bt.Put(100, 1)), value=value, threshold=25.0).but(bought=True)
    using = ["stock", "bond"]
    hedges = {"full": Replicate(using), "slow": Replicate(using, every=4), "delta": Delta(["stock"])}
    hedges["hopeful"] = Replicate(using, belief={"recovery": {"claim": 1.0}})
    result = bt.run(MARKETS[name], book, instruments={"bond": bt.Bond(1)}, strategies=hedges, paths=4000, steps=100)
    error = {key: figures["error"] for key, figures in result.to_dict()["strategies"].items()}
    assert result.passed
    assert abs(error["full"]["mean"]) < 4 * error["full"]["se"]
    assert 1.7 < shrinkage(result) < 2.5
    assert min(error["delta"]["std"], error["hopeful"]["std"]) > 3 * error["full"]["std"]


def test_exposure_is_a_call_on_the_forward():
    scenario = bt.Scenario(FLAT, forward(value="safe")).with_values({"run.paths": 60_000, "run.steps": 5})
    table = bt.exposure(scenario, 0.9)
    for row in table[1:-1].itertuples():
        strike, growth = 125 * np.exp(-0.05 * (5 - row.time)), np.exp(0.05 * row.time)
        assert abs(row.expected - growth * price(FLAT, bt.Call(strike, row.time, defaultable=False))) < 4 * row.se
        score = (np.log((row.peak + strike) / 100 / growth) + 0.045 * row.time) / (0.3 * np.sqrt(row.time))
        assert norm.cdf(score) == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / (60_000 * row.survival)))
    assert bt.plot_study(table).lines[0].get_ydata().tolist() == table["peak"].tolist()


def test_exposure_given_default_shows_wrong_way_risk():
    market = bt.Market(0.05, bt.Stock(100, 0.3), bt.StockLinked(0.0, 0.05, 3.0))
    table = bt.exposure(bt.Scenario(market, closed((1, bt.Put(100, 1)))).with_values({"run.steps": 4}))
    assert (table["given_default"] > 1.2 * table["expected"])[1:-1].all()


RANDOM = bt.Market(
    0.04, credit=bt.HazardCurve(0.1), short_rate={"model": "hull-white", "speed": 0.1, "volatility": 0.01}
)


@pytest.mark.usefixtures("no_greeks")
def test_a_swaps_cva_with_its_set_coupon():
    """In a last period the value is the set coupon's, so the exposure is a caplet's until it is paid."""
    swaps = (1, bt.RateSwap(2, 0.04, 1)), (-1, bt.RateSwap(1, 0.04, 1))
    deviation = 0.01 * np.sqrt(-np.expm1(-0.2) / 0.2) * -np.expm1(-0.1) / 0.1

    def caplet(deviation):
        score = (0.04 - np.log(1.04)) / deviation + deviation / 2
        return np.exp(-0.04) * norm.cdf(score) - 1.04 * np.exp(-0.08) * norm.cdf(score - deviation)

    def lost(time):
        known = min(time, 1.0)
        share = np.exp(-0.1 * (1 - known)) * np.sqrt(np.expm1(-0.2 * known) / np.expm1(-0.2))
        return 0.6 * 0.1 * np.exp(-0.1 * time) * caplet(deviation * share)

    wanted = quad(lost, 0, 2, points=[1])[0]
    assert bt.price(RANDOM, closed(*swaps, value="safe"))["cva"] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.usefixtures("no_greeks")
def test_a_floating_note_is_always_owed():
    note = bt.FloatingRateNote(3, spread=0.01)
    lower_hazard = bt.Market(0.04, credit=bt.HazardCurve(0.06), short_rate=RANDOM.short_rate)
    found, wanted = bt.price(RANDOM, closed((1, note))), bt.price(lower_hazard, note)
    assert found["price"] == pytest.approx(wanted["price"], abs=2e-6)
    assert found["slopes"]["rate"] == pytest.approx(wanted["slopes"]["rate"], abs=2e-5)


def test_a_swap_is_hedged_through_default():
    using, book = ["safe", "bond"], closed((1, bt.RateSwap(3, "par", notional=100))).but(bought=True)
    instruments = {"safe": bt.Bond(3, defaultable=False), "bond": bt.Bond(3)}
    hedges = {"full": Replicate(using), "slow": Replicate(using, every=4)}
    result = bt.run(RANDOM, book, instruments=instruments, strategies=hedges, paths=4000, steps=96)
    full = result.to_dict()["strategies"]["full"]["error"]
    assert result.passed
    assert abs(full["mean"]) < 4 * full["se"]
    assert shrinkage(result) > 1.7  # Part of this error falls with the step itself, and not with its root.


@pytest.mark.parametrize(
    ("market", "contract", "reason"),
    [
        (MARKETS["cir"], forward(), "the stock and the intensity"),
        (MARKETS["ratings"], forward(), "the ratings model lacks"),
        (CIR, forward(), "the market has none"),
        (FLAT, closed((1, bt.Bond(5, recovery=0.4))), "so does the position 'bond 1'"),
        (FLAT, closed((1, bt.CDS(5, 0.01, 0.4, frequency=0, settle="maturity"))), "so does the position"),
        (FLAT, closed((1, forward())), "no list of payments"),
        (FLAT, bt.Claim(1, 1.0, lambda value: value, defaultable=False), "defaultable"),
        (FLAT, bt.Claim(1, 1.0, lambda value: np.log(-value)), "not finite"),
        (RANDOM, closed((1, bt.RateSwap(2, 0.04, 2)), (1, bt.RateSwap(2, 0.04, 4))), "overlap"),
    ],
)
def test_refusals(market, contract, reason):
    with pytest.raises(bt.InputError, match=reason):
        price(market, contract)


def test_a_replay_is_refused(tmp_path):
    (file := tmp_path / "stock.csv").write_text("date,close\n2024-01-02,100\n2024-01-03,101\n2024-01-04,99\n")
    market = bt.Market(0.05, bt.Stock(volatility=0.3), bt.HazardCurve(0.1))
    with pytest.raises(bt.InputError, match="the replay model lacks"):
        bt.price(market, forward(), history=bt.History(start="2024-01-02", stock=bt.Source(file)))
