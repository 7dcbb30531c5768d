"""Speed as ratios within one run: python benchmarks/speed.py [--rounds N] [CASE ...]

Cases take turns, round after round, so that a busy spell on the machine does not favour one.
pfhedge is timed too if it is installed.
"""

import argparse
import importlib.util
import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from cases import (
    CONVERTIBLE,
    CONVERTIBLE_PRICE,
    COST,
    HAZARD,
    HEDGES,
    HUNDRED_BONDS,
    MODELS,
    PATHS,
    PLAIN,
    STEPS,
    WITH_COSTS,
    vulnerable_call,
)
from loop import delta_errors, replication_errors

import backtest as bt
from backtest.numerics.draws import draw_normals
from backtest.simulation.plan import Plan

WORKERS = 2


def hedge(scenario: bt.Scenario, paths: int = PATHS, steps: int = STEPS, workers: int = WORKERS) -> None:
    assert bt.run(scenario, paths=paths, steps=steps, workers=workers, progress=False).passed


def price_convertible() -> None:
    """Its grid, and the coarser one that checks it. No greek is asked for."""
    assert abs(Plan(bt.Scenario(CONVERTIBLE.market, CONVERTIBLE.claim)).price - CONVERTIBLE_PRICE) < 0.005


def normals(workers: int) -> None:
    def block(seed: int) -> None:
        random, out = np.random.Generator(np.random.SFC64(seed)), np.empty(PATHS // 2)
        for _ in range(STEPS):
            draw_normals(random, out)

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(block, range(2)))


def on_threads() -> None:
    """As in a notebook: a process that has other threads is not forked."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(hedge, PLAIN).result()


def pfhedge() -> None:
    import torch
    from pfhedge.instruments import BrownianStock, EuropeanOption
    from pfhedge.nn import BlackScholes, Hedger

    torch.set_num_threads(WORKERS)
    option = EuropeanOption(BrownianStock(sigma=0.3, dt=1 / STEPS, dtype=torch.float64), maturity=1.0)
    model = BlackScholes(option)
    with torch.no_grad():
        option.simulate(n_paths=PATHS)
        Hedger(model, model.inputs()).compute_pl(option)


def check_loops() -> None:
    """They must do the same job. The tolerance is several standard errors."""
    loops = [(PLAIN, delta_errors(PATHS, 50)), (WITH_COSTS, replication_errors(PATHS, 50, HAZARD, COST))]
    for scenario, errors in loops:
        ours = bt.run(scenario, paths=PATHS, steps=50, progress=False).summary()["rmse"].item()
        assert abs(np.sqrt(np.mean(errors**2)) / ours - 1) < 0.03


def all_cases() -> dict[str, Callable[[], object]]:
    cases: dict[str, Callable[[], object]] = {
        "plain": partial(hedge, PLAIN),
        "one-worker": partial(hedge, PLAIN, workers=1),
        "two-threads": on_threads,
        "normals": partial(normals, WORKERS),
        "normals-one-worker": partial(normals, 1),
        "numba-loop": partial(delta_errors, PATHS, STEPS),
        "with-costs": partial(hedge, WITH_COSTS),
        "numba-loop-with-costs": partial(replication_errors, PATHS, STEPS, HAZARD, COST),
        "ten-times-paths": partial(hedge, PLAIN, paths=10 * PATHS),
        "ten-times-paths-one-worker": partial(hedge, PLAIN, paths=10 * PATHS, workers=1),
        "ten-times-steps": partial(hedge, PLAIN, steps=10 * STEPS),
        "convertible-price": price_convertible,
        "convertible-greeks": partial(bt.price, CONVERTIBLE.market, CONVERTIBLE.claim),
        "convertible-hedge": partial(hedge, CONVERTIBLE),
    }
    cases["hundred-bonds"] = partial(hedge, HUNDRED_BONDS, 10_000, 120)
    cases |= {model: partial(hedge, vulnerable_call(model)) for model in MODELS}
    cases |= {name: partial(hedge, scenario) for name, scenario in HEDGES.items()}
    return cases | ({"pfhedge": pfhedge} if importlib.util.find_spec("pfhedge") else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    numba.set_num_threads(WORKERS)
    check_loops()
    cases = {name: case for name, case in all_cases().items() if name in ("plain", *options.only) or not options.only}
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(1 + options.rounds):
        for name, case in cases.items():
            started = time.perf_counter()
            case()
            times[name].append(time.perf_counter() - started)
    warm = {name: np.array(seconds[1:]) for name, seconds in times.items()}
    print(f"{platform.machine()}, Python {platform.python_version()}, {PATHS:,} paths by {STEPS} steps")
    print(f"{'case':28}{'best s':>9}{'× plain':>9}{'median s':>10}{'× plain':>9}")
    for name, seconds in warm.items():
        best, median = seconds.min(), np.median(seconds)
        ratios = best / warm["plain"].min(), median / np.median(warm["plain"])
        print(f"{name:28}{best:9.3f}{ratios[0]:9.2f}{median:10.3f}{ratios[1]:9.2f}")


if __name__ == "__main__":
    main()
