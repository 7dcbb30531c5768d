"""Options on swaps and bonds, against formulas that are written out here, QuantLib, and their own hedges."""

import datetime
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.stats import ncx2

import backtest as bt
import scenarios
from backtest.markets.model import Model
from backtest.numerics.exercise import Exercise
from strategies import Neutral, Replicate, Theorem, Unhedged, check_claim
from tests.markets.zoo import GENERATOR, price, score, valuation

CIR = bt.CIR(0.03, 0.4, 0.04, 0.12)
MARKET = bt.Market(0.04, credit=CIR)
RATINGS = bt.Ratings(("A", "B", "D"), "A", GENERATOR)
HULL_WHITE = {"speed": 0.1, "volatility": 0.01}
SWAP = bt.CDS(6, 0.022, 0.4, frequency=0)
PAYER, PUT = bt.CDSOption("payer", 1, SWAP), bt.BondOption("put", 1, 0.73, bt.Bond(5))
REPLAY = Path(__file__).parents[1] / "release/saved_replay_v1/scenario.toml"
SWAPS = {"short": SWAP.but(maturity=1), "long": SWAP}


def with_rates(credit=None, **changes):
    return bt.Market(0.04, credit=credit, short_rate=HULL_WHITE | changes)


def test_the_worked_figures():
    assert price(MARKET, PAYER) == pytest.approx(0.00671969, abs=5e-9)
    assert price(MARKET, PUT) == pytest.approx(0.02833348, abs=5e-9)


@pytest.mark.parametrize("freedom", [0.0, 0.3, 1.7, 4.4, 90.0, 5e4, 3e7])
@pytest.mark.parametrize("noncentrality", [0.0, 0.5, 30.0, 2000.0, 1e6])
@pytest.mark.parametrize("side", [1, -1])
def test_the_quadrature_against_the_chi_square_law(freedom, noncentrality, side):
    """E[X; X > k] = ν·Q(ν + 2) + λ·Q(ν + 4)."""
    nodes, scale = np.linspace(0, 10, 2049), 1 / (freedom + noncentrality + 1)
    strike = freedom + noncentrality + 0.4
    exercise = Exercise(nodes, side * np.array([nodes**2 - scale * strike, np.ones(nodes.size)]))
    above = [ncx2.sf(strike, max(freedom, 1e-9) + more, noncentrality) for more in (0, 2, 4)]
    call = scale * (freedom * above[1] + noncentrality * above[2] - strike * above[0])
    expected = [call, above[1]] if side == 1 else [call + 0.4 * scale, above[1] - 1]
    value, slope = exercise.under_chi_square(scale, freedom, np.array([scale * noncentrality]))[:, 0]
    assert value == pytest.approx(expected[0], abs=3e-7)
    assert slope == pytest.approx(expected[1], abs=1e-6 if freedom < 1e7 else 1e-4)


@pytest.mark.parametrize("strike", [0.8, 0.86, 0.88])
def test_a_call_on_a_zero_under_cir_agrees_with_quantlib(strike):
    """Without interest, the intensity prices a zero-recovery bond as a short rate prices a safe one."""
    theirs = ql.CoxIngersollRoss(0.03, 0.04, 0.4, 0.12).discountBondOption(ql.Option.Call, strike, 1, 5)
    assert price(bt.Market(0.0, credit=CIR), bt.BondOption("call", 1, strike, bt.Bond(5))) == pytest.approx(
        theirs, abs=1e-8
    )


def quantlib_rates():
    curve = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.04, ql.Actual365Fixed()))
    return ql.HullWhite(curve, 0.1, 0.01)


@pytest.mark.parametrize(("right", "kind"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_safe_bonds_under_hull_white_agree_with_quantlib(right, kind):
    model, zero = quantlib_rates(), bt.Bond(9, defaultable=False)
    ours = price(with_rates(), bt.BondOption(right, 3, 0.8, zero))
    assert ours == pytest.approx(model.discountBondOption(kind, 0.8, 3, 9), abs=1e-10)
    # Jamshidian: an option on a coupon bond is a sum of options on its payments.
    flows = {time: 0.05 + (time == 9) for time in range(4, 10)}
    rate = brentq(lambda r: sum(a * model.discountBond(3, t, r) for t, a in flows.items()) - 1.04, -1, 1, xtol=1e-14)
    theirs = sum(a * model.discountBondOption(kind, model.discountBond(3, t, rate), 3, t) for t, a in flows.items())
    for credit in (None, CIR):
        ours = price(with_rates(credit), bt.BondOption(right, 3, 1.04, zero.but(coupon=0.05)))
        assert ours == pytest.approx(theirs, abs=1e-9)


def test_a_treasury_recovery_under_hull_white_is_two_safe_options():
    model, survival = quantlib_rates(), np.exp(-0.3)
    shares = {survival: 0.6 + 0.4 * np.exp(-0.6), 1 - survival: 0.6}
    theirs = sum(p * s * model.discountBondOption(ql.Option.Call, 0.48 / s, 3, 9) for p, s in shares.items())
    call = bt.BondOption("call", 3, 0.48, bt.Bond(9, recovery=0.6, recovery_of="treasury"))
    assert price(with_rates(bt.HazardCurve(0.1)), call) == pytest.approx(theirs, abs=1e-10)


def test_ratings_against_the_matrix_exponential():
    generator = np.array([*GENERATOR, [0, 0, 0]])
    bonds = np.exp(-0.04 * 2) * (1 - expm(2 * generator)[:, -1])
    expected = np.exp(-0.04) * expm(generator)[0] @ np.maximum(0.45 - bonds, 0)
    assert 0 < (bonds < 0.45).sum() - 1 < 2
    ours = price(bt.Market(0.04, credit=RATINGS), bt.BondOption("put", 1, 0.45, bt.Bond(3)))
    assert ours == pytest.approx(expected, rel=1e-12)


ONE_FACTOR = {
    "cir": MARKET,
    "no Feller": bt.Market(0.04, credit=bt.CIR(0.01, 0.1, 0.03, 0.4)),
    "no noise": bt.Market(0.04, credit=bt.CIR(0.03, 0.4, 0.04, 0.0)),
    "fitted": bt.Market(0.04, credit=bt.CIR(0.01, 0.4, 0.02, 0.12, {"hazard": [(2, 0.03), (9, 0.05)]})),
    "known": bt.Market(0.04, credit=bt.HazardCurve(0.05)),
    "ratings": bt.Market(0.04, credit=RATINGS),
    "known, rates": with_rates(bt.HazardCurve(0.037)),
    "ratings, rates": with_rates(RATINGS),
}


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize("market", ONE_FACTOR.values(), ids=ONE_FACTOR)
def test_parities(market):
    swap = SWAP.but(frequency=4)
    payer, forward = PAYER.but(cds=swap), price(market, swap) - price(market, swap.but(maturity=1))
    assert price(market, payer) - price(market, payer.but(right="receiver")) == pytest.approx(forward, abs=1e-8)
    front_end = 0.6 * (np.exp(-0.04) - price(market, bt.Bond(1)))
    assert price(market, payer.but(knock_out=False)) == pytest.approx(price(market, payer) + front_end, abs=1e-12)
    at_par = payer.but(cds=swap.but(spread="par"))
    assert price(market, at_par) == pytest.approx(price(market, at_par.but(right="receiver")), abs=1e-8)
    for of in ("treasury", "maturity"):
        put = PUT.but(bond=bt.Bond(5, recovery=0.4, recovery_of=of))
        forward = price(market, put.bond) - 0.73 * np.exp(-0.04)
        assert price(market, put.but(right="call")) - price(market, put) == pytest.approx(forward, abs=1e-8)


@pytest.mark.parametrize("market", ONE_FACTOR.values(), ids=ONE_FACTOR)
@pytest.mark.parametrize("time", [0.0, 0.6, 0.999])
def test_slopes_and_tables(market, time):
    model = Model.of(market)
    option = valuation(PUT.but(bond=bt.Bond(5, coupon=0.02, recovery=0.9, recovery_of="treasury"), strike=0.85), model)
    for factor in model.factors:
        state = model.opening(3000).but(time=time).with_variables({factor: np.linspace(1e-4, 0.15, 3000)})
        tabulated, few = option.priced(state), state.take(slice(0, None, 100)).but(time=np.full(30, time))
        up, down = (option.priced(few.with_variables({factor: few[factor] + step})).value for step in (1e-6, -1e-6))
        assert tabulated.value[::100] == pytest.approx(option.priced(few).value, abs=1e-6)
        assert tabulated.slopes[factor][::100] == pytest.approx((up - down) / 2e-6, abs=1e-4)


@pytest.mark.parametrize(
    ("market", "claim", "instruments"),
    [
        (MARKET, PAYER, SWAPS),
        (MARKET, PUT.but(bond=bt.Bond(5, recovery=0.4)), SWAPS),
        (ONE_FACTOR["fitted"], PAYER.but(knock_out=False), SWAPS),
        (with_rates(), PUT.but(strike=0.85, bond=bt.Bond(5, defaultable=False)), {"a": bt.Bond(5, defaultable=False)}),
    ],
)
def test_replication_converges(market, claim, instruments):
    using = list(instruments)
    strategies = {"fine": Replicate(using), "coarse": Replicate(using, every=4)}
    result = bt.run(market, claim, instruments=instruments, strategies=strategies, paths=4000, steps=40, seed=1)
    fine, coarse = (result.outcomes(name)["error"].to_numpy() for name in strategies)
    assert score(fine, 0.0) < 4.5
    # Four times the steps halve the error from gamma, and quarter the one from a stale hedge of the jump.
    assert coarse.std() / fine.std() > 1.6


@pytest.mark.parametrize(
    ("market", "claim", "paid"),
    [
        (MARKET, PUT.but(bond=bt.Bond(5, recovery=0.4)), 0.33),
        (MARKET, PUT.but(bond=bt.Bond(5, recovery=0.4, recovery_of="maturity")), 0.73 - 0.4 * np.exp(-0.16)),
        (MARKET, PUT.but(right="call", strike=0.3, bond=bt.Bond(5, recovery=0.4)), 0.1),
        (MARKET, PAYER, 0.0),
        (MARKET, PAYER.but(knock_out=False), 0.6),
        (bt.Market(0.04, credit=CIR, realized_recovery=0.1), PAYER.but(knock_out=False), 0.9),
        (bt.Market(0.04, credit=CIR, realized_recovery=0.8), PUT.but(bond=bt.Bond(5, recovery=0.4)), 0.0),
    ],
)
def test_what_is_paid_after_a_default(market, claim, paid):
    result = bt.run(market, claim, strategies={"none": Unhedged()}, paths=20, steps=4, default_at=0.4)
    expected = price(market, claim) * np.exp(0.04) - paid
    assert result.outcomes("none")["error"].to_numpy() == pytest.approx(expected, abs=1e-12)


def test_a_realized_recovery_under_random_rates_is_worth_the_option_on_it():
    model = Model.of(with_rates(bt.HazardCurve(0.1)))
    put = PUT.but(strike=0.5, bond=bt.Bond(5, recovery=0.4, recovery_of="treasury"))
    before = model.opening(2).but(time=np.array([0.3, 0.6]), rate=np.array([0.01, -0.01]))
    after, realized = model.credit.after(before, "default"), np.array([0.58, 0.2])
    left = valuation(put, model).priced(after).value + valuation(put, model).surprise(before, after, realized)
    for path, recovery in enumerate(realized.tolist()):
        assert left[path] == pytest.approx(valuation(put.recovering(recovery), model).priced(after).value[path])


def test_greeks_are_the_changes_in_a_moved_market():
    greeks = bt.price(MARKET, PAYER)["greeks"]
    moved = [price(bt.Market(0.04 + step, credit=CIR), PAYER) for step in (5e-5, -5e-5)]
    assert greeks["dv01"] == pytest.approx(moved[0] - moved[1], rel=1e-4)
    assert greeks["jump_to_default"] == pytest.approx(-price(MARKET, PAYER))
    swaps = bt.Book([(1, SWAP), (-1, SWAP.but(maturity=1))])
    both = bt.price(MARKET, bt.Book([(1, PAYER), (-1, PAYER.but(right="receiver"))]))["greeks"]
    assert both["cs01"] == pytest.approx(bt.price(MARKET, swaps)["greeks"]["cs01"], rel=1e-4)


@pytest.mark.validation
def test_it_goes_with_the_other_features(tmp_path):
    using = list(SWAPS)
    strategies = {
        "full": Replicate(using),
        "theorem": Theorem(using),
        "neutral": Neutral(using, to=["cs01", "jump"]),
        "calm": Replicate(using, belief={"credit": {"volatility": 0.05}}),
    }
    book = bt.Book([(2, PAYER), (1, PUT), (-1, SWAP.but(maturity=0.5))], bought=True)
    keys = {"paths": 300, "steps": 6, "attribution": True, "default_boost": 3.0}
    costs = {"long": bt.Cost(proportional=1e-4)}
    result = bt.run(MARKET, book, instruments=SWAPS, strategies=strategies, costs=costs, out=tmp_path, **keys)
    for each in result.to_dict()["strategies"].values():
        assert each["checks"]["self_financing"]["passed"]
    assert result.outcomes("theorem")["error"].to_numpy() == pytest.approx(result.outcomes("full")["error"], abs=1e-8)
    assert scenarios.load(tmp_path / "scenario.toml").claim == book


def test_a_fair_price_is_no_static_arbitrage():
    scenario = bt.Scenario(
        MARKET, PUT.but(sold_at=price(MARKET, PUT)), instruments=SWAPS, run={"paths": 200, "steps": 4}
    )
    assert check_claim(scenario).outcome == "fair"


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: PAYER.but(expiry=6), "cds.maturity: is 6, which is not after the expiry"),
        (lambda: PAYER.but(cds=SWAP.but(roll=0.5)), "cds.roll"),
        (lambda: PAYER.but(cds={"maturity": 5, "spread": 0.01}), "cds.recovery: is missing"),
        (lambda: PUT.but(bond=bt.Bond(datetime.date(2030, 1, 1))), "Give it in years"),
        (lambda: PUT.but(bond=bt.Bond(5, recovery=0.4, recovery_of="market")), "the price just before"),
        (lambda: bt.price(with_rates(CIR), PAYER), "both the short rate and the intensity"),
        (lambda: bt.price(bt.Market(0.04, credit=bt.Density(0.1, 0.1)), PUT), "the density model does not give"),
        (lambda: bt.premia(MARKET, PUT), "priced whole"),
        (lambda: bt.price(scenarios.load(REPLAY), PAYER), "a replay records no volatility"),
    ],
)
def test_refusals(attempt, reason):
    with pytest.raises(bt.InputError, match=reason):
        attempt()


def test_they_are_read_from_a_positions_file(tmp_path):
    (file := tmp_path / "positions.csv").write_text(
        "type,units,right,expiry,strike,bond.maturity,cds.maturity,cds.spread,cds.recovery,cds.frequency\n"
        "cds-option,2,payer,1,,,6,220bp,0.4,0\n"
        "bond-option,-1,put,1,0.73,5,,,,\n"
    )
    expected = 2 * price(MARKET, PAYER) - price(MARKET, PUT)
    assert bt.price(MARKET, bt.Book(file=file))["price"] == pytest.approx(expected)
