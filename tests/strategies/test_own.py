"""A user's own class."""

import numpy as np
import pytest

import backtest as bt
from strategies import Custom, Replicate
from tests.reference import BOND, CALL, market


def run(strategy, **keys):
    strategies = {"own": strategy, "solver": Replicate(["stock", "bond"])}
    return bt.run(market(0.3), CALL, instruments=BOND, strategies=strategies, **{"paths": 300, "steps": 6} | keys)


class ByHand:
    def holdings(self, view):
        bonds = np.divide(view.jump(), view.jump("bond"), out=np.zeros(view.stock.shape), where=view.alive())
        return {"stock": view.slope(), "bond": bonds}


def test_a_few_lines_of_numpy_match_the_solver():
    result = run(ByHand())
    np.testing.assert_allclose(result.outcomes("own")["error"], result.outcomes("solver")["error"], atol=1e-10)


def test_it_takes_the_trading_options():
    assert run(Custom(ByHand(), every=3)).path(0, "own")["holding_stock"].iloc[:3].nunique() == 1


def test_on_default_gets_each_defaulting_path_at_its_own_time():
    class Marker:
        def holdings(self, view):
            return None

        def on_default(self, view):
            assert not view.alive().any()
            return {"bond": view.time + 1000 * view.paths}

    result = run(Marker())
    for index, time in result.outcomes("own")["default_time"].dropna().head(3).items():
        held = result.path(index, "own").query("event == 'default'")["holding_bond"].item()
        assert held == pytest.approx(time + 1000 * index, abs=1e-9)


def test_each_block_has_its_own_copy_of_what_it_remembers():
    class Counter:
        calls = 0

        def holdings(self, view):
            self.calls += 1
            return {"stock": self.calls}

        def on_default(self, view):
            pass

    counter = Counter()
    result = run(counter, paths=50_001, steps=2)
    assert [result.path(index, "own")["holding_stock"].max() for index in (0, 50_000)] == [2, 2]
    assert counter.calls == 0


def test_the_view_shows_the_books():
    class Checker:
        def holdings(self, view):
            if np.ndim(view.time) == 0 and view.time == 0.5:
                np.testing.assert_allclose(view.cash, (view_price - 200) * np.exp(0.025))
                assert (view.holding("stock") == 2).all()
                assert (view.step, view.factors, view.events) == (1 / 6, ("stock",), ("default",))
                raise ZeroDivisionError("reached")
            return {"stock": 2}

    view_price = bt.price(market(0.3), CALL)["price"]
    with pytest.raises(bt.InputError, match="reached"):
        run(Checker())


def returning(answer):
    class Faulty:
        def holdings(self, view):
            return answer(view)

    return Faulty()


@pytest.mark.parametrize(
    ("strategy", "words"),
    [
        (returning(lambda view: 1 / 0), r"strategies.own: at time 0 it raised ZeroDivisionError.*test_own.py, line"),
        (returning(lambda view: {"stock": np.nan}), "NaN or infinite"),
        (returning(lambda view: {"stock": np.where(view.alive(), 1.0, np.inf)}), "NaN or infinite"),
        (returning(lambda view: {"stock": np.ones(7)}), r"shape \(7,\)"),
        (returning(lambda view: {"stock": view.stock[:, None]}), r"shape \(300, 1\)"),
        (returning(lambda view: {"stock": "many"}), "not numeric"),
        (returning(lambda view: {"stock": None}), "NaN or infinite"),
        (returning(lambda view: {"stok": 1}), "Did you mean 'stock'"),
        (returning(lambda view: {"claim": 1}), "cannot be traded"),
        (returning(lambda view: view.stock), "Return a dict"),
        (returning(lambda view: {"stock": view.slope("bnd")}), "Did you mean 'bond'"),
        (ByHand, "Pass an instance"),
        (object(), "not a strategy"),
    ],
)
def test_a_faulty_strategy_is_named_with_its_fault(strategy, words):
    with pytest.raises(bt.InputError, match=words):
        run(strategy)
