import numpy as np
import pytest
from scipy.stats import norm

import backtest as bt
from backtest.analysis.statistics import Statistics
from strategies import Delta
from tests.reference import CALL, error_of, market, statistics_of


def test_equal_weights_give_the_textbook_figures():
    errors = np.random.default_rng(1).standard_t(5, 10_000)
    figures, worst = statistics_of(errors), np.sort(errors)[:100]
    assert figures["mean"] == pytest.approx(errors.mean())
    assert figures["std"] == pytest.approx(errors.std(ddof=1))
    assert figures["se"] == pytest.approx(errors.std(ddof=1) / 100)
    assert figures["rmse"] == pytest.approx(np.sqrt((errors**2).mean()))
    assert (figures["var_99"], figures["es_99"]) == pytest.approx((-worst[-1], -worst.mean()))


def test_a_weight_counts_like_a_repeated_path():
    random = np.random.default_rng(2)
    errors, repeats = random.normal(size=3001), random.integers(1, 9, 3001)
    weighted, repeated = statistics_of(errors, repeats.astype(float)), statistics_of(np.repeat(errors, repeats))
    for figure in ("mean", "rmse", "var_99", "es_99"):
        assert weighted[figure] == pytest.approx(repeated[figure])


def test_blocks_give_what_one_array_gives():
    random = np.random.default_rng(3)
    errors, weights = np.sort(random.normal(size=5000).round(1))[::-1], random.exponential(size=5000)
    blocks, statistics = list(zip(np.array_split(errors, 7), np.array_split(weights, 7), strict=True)), Statistics()
    for method in (statistics.count, statistics.spread):
        for block in blocks:
            method(*block)
    assert statistics.figures() == pytest.approx(statistics_of(errors, weights))


def test_the_shortfall_and_its_standard_error_match_repeated_samples():
    samples = [statistics_of(row) for row in np.random.default_rng(4).normal(size=(400, 10_000))]
    shortfalls, claimed = np.array([(s["es_99"], s["es_99_se"]) for s in samples]).T
    assert shortfalls.mean() == pytest.approx(norm.pdf(norm.ppf(0.99)) / 0.01, abs=4 * shortfalls.std() / 20)
    assert claimed.mean() == pytest.approx(shortfalls.std(), rel=4 / np.sqrt(2 * 400))


def test_figures_that_do_not_exist_are_none():
    assert set(statistics_of(np.empty(0)).values()) == {None, 0}
    one = statistics_of(np.array([-2.0]))
    assert (one["mean"], one["rmse"], one["se"], one["std"], one["var_99"]) == (-2, 2, None, None, None)


def test_a_boost_leaves_every_figure_where_it_was():
    dropping = market(0.03, stock=bt.Stock(100, 0.3, drop_at_default=0.7))
    plain, boosted = (
        bt.run(dropping, CALL, strategies={"delta": Delta(["stock"])}, paths=100_000, steps=4, default_boost=boost)
        for boost in (1, 20)
    )
    assert boosted.default_rate == pytest.approx(-np.expm1(-0.03), rel=4 / np.sqrt(45_000))
    assert boosted.to_dict()["effective_paths"] < 70_000
    for given in (None, "default", "survival"):
        a, b = error_of(plain, given=given), error_of(boosted, given=given)
        assert abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["se"], b["se"])
        assert abs(a["es_99"] - b["es_99"]) < 4 * np.hypot(a["es_99_se"], b["es_99_se"])


def test_a_boost_needs_over_20_times_fewer_paths_for_a_rare_default():
    plain, boosted = (
        error_of(
            bt.run(
                market(0.002), CALL, strategies={"delta": Delta(["stock"])}, paths=100_000, steps=2, default_boost=b
            ),
            given="default",
        )
        for b in (1, 100)
    )
    assert (plain["se"] / boosted["se"]) ** 2 > 20
