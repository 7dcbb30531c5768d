"""The arguments of a claim's functions."""

import numpy as np
import pytest

import backtest as bt

MARKET = bt.Market(0.05, bt.Stock(100, 0.3), bt.HazardCurve(0.1))


def price(**terms):
    return bt.price(MARKET, bt.Claim(5, **terms))["price"]


def first_of(arguments):
    return eval(f"lambda {arguments}: 0.4 * {arguments.split(',')[0].split('=')[0]}")


@pytest.mark.parametrize("name", ["time", "T", "tau", "default_time", "defaultTime", "t1", "x", "u", "when", "time=0"])
def test_a_recovery_of_time(name):
    wanted = 0.04 * (1 - np.exp(-0.75) * 1.75) / 0.15**2
    assert price(recovery=first_of(name)) == pytest.approx(wanted)


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize(
    "name", ["stock", "S_t", "ST", "s0", "stock_price", "sharePrice", "firm_value", "assets", "stock=1", "spot, t"]
)
def test_a_recovery_of_the_stock_in_any_place(name):
    assert price(recovery=first_of(name)) == pytest.approx(40 * (1 - np.exp(-0.5)), rel=1e-5)


VALUES = ["value", "V", "mtm", "pre_default_value", "value=1", "market_value"]
FOREIGN = [
    "face_value",
    "safe_value",
    "exposure",
    "mean_intensity",
    "bond_price",
    "r",
    "face",
    "time_left",
    "log_stock",
]
FOREIGN += ["gamma", "years_to_go", "predefault", "pre_default", "owed", "balance", "amount", "r_t", "maturity"]
FOREIGN += ["average_price", "path", "time_to_maturity", "initial_stock", "strike_price", "outstanding"]


@pytest.mark.parametrize("name", [*FOREIGN, "time, rate", "days"])
def test_a_name_that_means_something_else_is_refused(name):
    for terms in ({"recovery": first_of(name)}, {"running": first_of(name)}, {"payments": [(1, first_of(name))]}):
        with pytest.raises(bt.InputError, match=f"{next(iter(terms))}: its function takes"):
            price(**terms)


@pytest.mark.parametrize("name", ["x", "price", "value", "V", "value_at_maturity"])
def test_at_maturity_a_value_is_the_stocks(name):
    assert price(payoff=first_of(name)) == pytest.approx(40 * np.exp(-0.5))


@pytest.mark.parametrize("name", ["default_time", "hazard", "rating", "minimum", "average_price", "path", "maturity"])
def test_a_payoff_takes_nothing_but_the_stock(name):
    with pytest.raises(bt.InputError, match="payoff: its function takes"):
        price(payoff=first_of(name))


AT_A_PAYMENT = ["stock_at_maturity", "price_at_maturity", "x_t", "X_T", "xT", "S_T", "spotAtExpiry", "final_price"]
AT_A_PAYMENT += ["terminal", "stockprice", "underlying_level", "closing_price", "settlement_price", "xs", "_"]


@pytest.mark.parametrize("name", AT_A_PAYMENT)
def test_a_payment_may_say_when_the_stock_is_taken(name):
    assert price(payoff=first_of(name)) == pytest.approx(40 * np.exp(-0.5))
    assert price(payments=[(2, first_of(name))]) == pytest.approx(40 * np.exp(-0.2))


def test_the_moment_in_a_name_must_be_that_of_the_call():
    for name in ("stock_at_default", "pre_default_price", "x_t"):
        assert price(recovery=first_of(name)) == pytest.approx(40 * (1 - np.exp(-0.5)), rel=1e-5)
    for key, name in (("recovery", "stock_at_maturity"), ("recovery", "maturity_time"), ("payoff", "stock_at_default")):
        with pytest.raises(bt.InputError, match=f"{key}: its function takes `{name}`"):
            price(**{key: first_of(name)})


def test_a_librarys_own_names_go_by_place():
    assert price(recovery=np.poly1d([0.4, 0])) == pytest.approx(0.04 * (1 - np.exp(-0.75) * 1.75) / 0.15**2)


def test_a_vectorized_function_goes_by_its_own_names():
    assert price(recovery=np.vectorize(first_of("stock"))) == pytest.approx(40 * (1 - np.exp(-0.5)), rel=1e-5)
    with pytest.raises(bt.InputError, match="takes `owed`"):
        price(recovery=np.vectorize(first_of("owed")))


def test_names_that_do_not_tell_go_by_place_and_defaults_stay():
    wanted = price(recovery=lambda time, stock: 0.4 * time * np.sqrt(stock))
    assert price(recovery=lambda a, b, recovery=0.4: recovery * a * np.sqrt(b)) == wanted


@pytest.mark.usefixtures("no_greeks")
@pytest.mark.parametrize("name", [*VALUES, "hazard", "γ", "intensity", "hazard_rate"])
def test_only_a_recovery_takes_the_value_or_the_intensity(name):
    wanted = np.exp(-0.55) if name in VALUES else np.exp(-0.75) + 0.004 * (1 - np.exp(-0.75)) / 0.15
    found = bt.price(MARKET, bt.Claim(5, 1, first_of(name)))
    assert found["price"] == pytest.approx(wanted, rel=2e-6)
    assert not found["notes"]
    for terms in ({"running": first_of(name)}, {"payments": [(1, first_of(name))]}):
        with pytest.raises(bt.InputError, match=f"{next(iter(terms))}: its function takes"):
            price(**terms)


@pytest.mark.parametrize(("key", "name", "given"), [("payoff", "kurs", "stock"), ("recovery", "saldo", "time")])
def test_a_name_that_is_not_understood_goes_by_place_with_a_note(key, name, given):
    found, plain = (bt.price(MARKET, bt.Claim(5, **{key: first_of(each)})) for each in (name, given))
    assert found["price"] == plain["price"]
    assert found["notes"] == [f"claim.{key}: its argument `{name}` is given the {given}. If so, call it `{given}`."]
    assert not plain["notes"]
