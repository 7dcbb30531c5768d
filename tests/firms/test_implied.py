import math
import re
from dataclasses import asdict, replace

import pytest

from backtest import InputError
from backtest.firms import BarrierFirm, MertonFirm

MERTON = MertonFirm(assets=100, rate=0.05, maturity=1, volatility=0.3)
BARRIER = BarrierFirm(assets=100, rate=0.05, maturity=1, volatility=0.3, barrier_rate=0.1)
FIRMS = [
    MERTON,
    replace(MERTON, volatility=0.001, maturity=1 / 365, rate=0),
    replace(MERTON, volatility=3, maturity=30, rate=-0.02),
    replace(MERTON, assets=40),
    replace(MERTON, fixed_assets=30, assets_kept=0.5, drift=0.1),
    replace(MERTON, fixed_assets=90),
    BARRIER,
    replace(BARRIER, volatility=0.001),
    replace(BARRIER, volatility=3, maturity=30),
    replace(BARRIER, barrier_level=60, barrier_rate=0),
]


def implied(firm, face):
    financing = firm.finance(face=face)
    known = {key: value for key, value in asdict(firm).items() if key not in ("assets", "volatility")}
    quote = {"equity": financing.equity, "equity_volatility": financing.equity_volatility, "face": face}
    return type(firm).from_equity(**quote, **known)


@pytest.mark.parametrize("firm", FIRMS)
def test_equity_volatility_follows_from_the_slope_of_the_equity(firm):
    up, down = (replace(firm, assets=firm.assets + bump).finance(face=80).equity for bump in (1e-4, -1e-4))
    traded = firm.assets - getattr(firm, "fixed_assets", 0)
    financing = firm.finance(face=80)
    swing = firm.volatility * traded * (up - down) / 2e-4
    assert financing.equity_volatility == pytest.approx(swing / financing.equity, rel=1e-7)


@pytest.mark.parametrize("firm", FIRMS)
def test_the_equity_gives_back_its_firm(firm):
    found = implied(firm, 80)
    assert (found.assets, found.volatility) == pytest.approx((firm.assets, firm.volatility), rel=1e-9)
    assert replace(found, assets=firm.assets, volatility=firm.volatility) == firm


def test_an_almost_certain_firm_heading_for_its_barrier_keeps_its_digits():
    firm = replace(BARRIER, volatility=0.001, rate=0, maturity=30, barrier_rate=0.3)
    assert implied(firm, 99.9).volatility == pytest.approx(0.001, rel=1e-9)


def test_two_firms_that_fit_are_both_named():
    firm = replace(BARRIER, barrier_rate=0, volatility=0.2)
    with pytest.raises(InputError, match="more than one firm fits") as refusal:
        implied(firm, 98)
    pairs = re.findall(r"assets ([\d.]+) with volatility (\d\.\d+)", str(refusal.value))
    one, other = (replace(firm, assets=float(a), volatility=float(v)).finance(face=98) for a, v in pairs)
    assert (one.equity, one.equity_volatility) == pytest.approx((other.equity, other.equity_volatility))
    assert not math.isclose(one.debt, other.debt, rel_tol=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equity_volatility": 60}, "^equity_volatility: no asset volatility .* 60% is written 0.6"),
        ({"equity": 0}, "^equity: must be greater"),
        ({"fixed_assets": 200}, "^equity: must be more than"),
        ({"maturity": -1}, "^maturity: "),
    ],
)
def test_bad_input_is_named(changes, message):
    quote = {"equity": 20, "equity_volatility": 0.6, "face": 80, "rate": 0.05, "maturity": 1}
    with pytest.raises(InputError, match=message):
        MertonFirm.from_equity(**quote | changes)
