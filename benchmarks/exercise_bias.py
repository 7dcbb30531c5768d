"""What a holder gains, in today's money, because rights are used on dates: python benchmarks/exercise_bias.py

Each figure comes from the grid. Beside it is what a replicating holder gains on simulated paths.
"""

import numpy as np
from cases import CONVERTIBLE

import backtest as bt
from backtest.engines.grids.exercise_dates import OnDates
from backtest.simulation.plan import Plan

PUT = bt.Put(110, 1, defaultable=False, exercise="american")
FOR_CASH = CONVERTIBLE.claim.but(ratio=None, calls=[{"price": 101, "trigger": 113}])
CLAIMS = {"put": PUT, "convertible": CONVERTIBLE.claim, "soft call for cash": FOR_CASH}


class NeverBetween(OnDates):
    """As if a forced conversion too were seen only on dates."""

    def bounds(self, calls, time, edge):
        self._edge = np.inf
        return self.no_bounds


def main() -> None:
    print(f"{'claim':20}{'dates a year':>13}{'grid':>9}{'paths':>9}{'± se':>8}{'never between':>15}")
    for name, claim in CLAIMS.items():
        for a_year in (12, 52, 252):
            keys = {"run.steps": int(a_year * claim.maturity), "run.paths": 50_000}
            scenario = bt.Scenario(
                CONVERTIBLE.market,
                claim.but(bought=True),
                instruments=CONVERTIBLE.instruments,
                strategies=CONVERTIBLE.strategies,
            ).with_values(keys)
            plan, error = Plan(scenario), bt.run(scenario, progress=False).summary().loc["full"]
            surfaces, dates = plan.claim.surfaces(0.0), plan.calendar.dates.tolist()
            mean, se = error[["mean", "se"]] * plan.model.rates.curve.factor(0.0, plan.horizon)
            row = f"{name:20}{a_year:13}{surfaces.bias(dates):9.4f}{mean:9.4f}{se:8.4f}"
            if name == "convertible":
                held = NeverBetween(surfaces.before, dates, surfaces.before.at_default).held(0.0, np.full(1, 100.0))
                row += f"{held[0, 0] - surfaces.price:15.4f}"
            print(row, flush=True)


if __name__ == "__main__":
    main()
