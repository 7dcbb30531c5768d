"""How many paths `default_boost` saves when 0.2% of them default: python benchmarks/rare_default.py

The standard error of the mean error given default is measured directly, as its spread over seeds.
"""

import numpy as np

import backtest as bt
import scenarios

PATHS, SEEDS = 50_000, 200


def main() -> None:
    scenario, spreads = scenarios.load("rare-default"), {}
    for boost in (1, 100, 200):
        runs = (bt.run(scenario, paths=PATHS, steps=10, default_boost=boost, seed=seed) for seed in range(SEEDS))
        means, claimed = np.array([run.summary("default").loc["delta", ["mean", "se"]] for run in runs], dtype=float).T
        spreads[boost] = means.std(ddof=1)
        print(
            f"boost {boost:3}: mean {means.mean():.3f}, spread over seeds {spreads[boost]:.4f}, "
            f"reported se {claimed.mean():.4f}, {(spreads[1] / spreads[boost]) ** 2:.0f} times fewer paths"
        )


if __name__ == "__main__":
    main()
