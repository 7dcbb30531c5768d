"""Which strategies the paths can tell apart, by the run's objective."""

from statistics import NormalDist

import numpy as np

from backtest.analysis.margin import margins_on
from backtest.analysis.objective import LossEstimate, sample_of
from backtest.analysis.run_data import RunData
from backtest.numerics.means import SUMS, mean_and_se, sums_of
from backtest.simulation.objectives import loss_of

FALSE_WINNER_RATE = 0.01


def not_clearly_worse(run: RunData, ranked: list[str]) -> list[str]:
    """The strategies that the first of `ranked` does not beat by more than noise, in a paired test."""
    (best, *others), loss = ranked, loss_of(run.scenario["run"].get("objective"))
    if not others or run.summary["strategies"][best]["objective"]["se"] is None:
        return others
    estimates, sums = {name: LossEstimate(loss) for name in ranked}, np.zeros((len(others), SUMS))
    for block in run.blocks():
        for name, estimate in estimates.items():
            estimate.count(*sample_of(loss, block, name, margins_on(run, block.columns)))
    for block in run.blocks():
        samples = {name: sample_of(loss, block, name, margins_on(run, block.columns)) for name in ranked}
        terms = {name: estimates[name].terms(errors) for name, (errors, _) in samples.items()}
        sums += [sums_of(terms[name] - terms[best], samples[best][1]) for name in others]
    # Any ordered pair could have come out on top.
    limit = NormalDist().inv_cdf(1 - FALSE_WINNER_RATE / (len(ranked) * len(others)))
    leads = zip(others, map(mean_and_se, sums), strict=True)
    return [name for name, (lead, se) in leads if se is None or lead <= limit * se]
