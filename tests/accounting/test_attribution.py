import numpy as np
import pytest

import backtest as bt
import scenarios
from backtest.accounting.attribution import PARTS
from backtest.markets.model import Model
from strategies import Delta, Replicate, Unhedged
from tests.reference import BOND, CALL, market
from tests.sweeps import sampled


def parts_of(market, claim, strategy, **keys):
    result = bt.run(
        market, claim, strategies={"one": strategy}, attribution=True, **{"paths": 2000, "steps": 20} | keys
    )
    paths = result.outcomes()
    return paths, paths[[f"from_{part}" for part in PARTS]].rename(columns=lambda name: name.removeprefix("from_"))


def rms(values):
    return np.sqrt((values**2).mean())


@pytest.mark.parametrize(
    "name",
    sampled(scenarios.library(), ["vulnerable-call", "wrong-way", "two-cds", "frictions", "merton", "heston", "book"]),
)
def test_the_parts_add_up_and_leave_little_unexplained(name):
    result = bt.run(scenario := scenarios.load(name), attribution=True, paths=400, steps=12)
    for strategy in result.strategies:
        paths = result.outcomes(strategy)
        np.testing.assert_allclose(paths.filter(like="from_").sum(axis=1), paths["error"], atol=1e-10)
        # The hazard's grid smooths a payoff's kink; every other one-factor model is explained exactly.
        allowed = (0.05 if name == "wrong-way" else 1e-4) * max(rms(paths["error"]), 1e-2)
        if len(Model.of(scenario.market).factors) > 1:  # Their cross term is of a gamma's order.
            allowed = max(allowed, rms(paths["from_discrete_trading"]))
        assert rms(paths["from_unexplained"]) <= allowed


def test_an_unhedged_bond_pays_carry_and_gains_the_jump():
    paths, parts = parts_of(market(0.3, 0.0, None), bt.Bond(1), Unhedged(), steps=400, paths=300)
    stopped = paths["default_time"].fillna(1.0)
    before = np.exp(-0.3 * (1 - stopped))
    np.testing.assert_allclose(parts["default_jump"], before * paths["default_time"].notna(), atol=1e-10)
    # The carry is a left-point sum of ∫ γ·D dt, so it is off by at most γ·step/2 of itself.
    np.testing.assert_allclose(parts["default_carry"], np.exp(-0.3) - before, rtol=0.3 / 400)


def test_a_delta_hedge_leaves_gamma_and_an_open_position_leaves_its_slope():
    flat = market(None)
    paths, hedged = parts_of(flat, CALL, Delta(["stock"]))
    np.testing.assert_allclose(hedged["discrete_trading"], paths["error"], atol=1e-6)
    unhedged = parts_of(flat, CALL, Unhedged())[1]
    assert rms(unhedged["unhedged_slopes"]) > 8 * rms(unhedged["discrete_trading"])
    assert np.corrcoef(unhedged["discrete_trading"], hedged["discrete_trading"])[0, 1] > 0.999


def test_carry_pays_for_the_jump_on_average():
    parts = parts_of(market(0.3), CALL, Delta(["stock"]), paths=10_000, steps=50)[1]
    net = parts["default_jump"] + parts["default_carry"]
    assert parts["default_jump"].mean() > 2
    assert abs(net.mean()) < 4 * net.sem()


def test_frictions_the_recovery_and_the_sale_each_have_their_own_part():
    rough = market(0.3, realized_recovery=0.2, borrowing_spread=0.02)
    strategy = Replicate(["stock", "bond"])
    paths, parts = parts_of(rough, CALL.but(sold_at=12), strategy, instruments=BOND, costs={"stock": 0.01})
    np.testing.assert_allclose(parts["costs"], -paths["costs"])
    np.testing.assert_allclose(parts["funding"], -paths["funding"])
    np.testing.assert_allclose(parts["sale_price"], (12 - bt.price(rough, CALL)["price"]) * np.exp(0.05))
    assert (paths["funding"] > 0).all()
    assert ((parts["recovery_surprise"] > 0) == paths["default_time"].notna()).all()
    assert rms(parts["unexplained"]) < 1e-6


def test_what_two_factors_do_together_is_shown_as_unexplained_and_fades_with_the_step():
    both = market(bt.CIR(0.2, 0.5, 0.2, 0.6))
    coarse, fine = (rms(parts_of(both, CALL, Unhedged(), steps=steps)[1]["unexplained"]) for steps in (10, 40))
    assert 1.6 < coarse / fine < 2.5
