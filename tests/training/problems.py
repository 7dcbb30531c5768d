"""Small hedging problems, and a hedge with arbitrary weights for what does not need a good one."""

import dataclasses

import numpy as np

import backtest as bt
from backtest.numerics.network import Network
from backtest.simulation.plan import Plan
from backtest.simulation.training import trainer
from backtest.simulation.training.rehearsal import Rehearsal
from backtest.simulation.training.sight import usual_reach
from backtest.simulation.training.tape import BATCH, Recording
from strategies import Optimal

VOLATILITY, HORIZON, COST = 0.3, 0.25, 0.005
QUICK = {"iterations": 40, "training_paths": 2000}


def put(hazard=0.1, using=("stock", "bond"), aversion=0.1, steps=20, **keys):
    """A safe writer's put on a stock that is lost at default."""
    return bt.Scenario(
        bt.Market(0.0, bt.Stock(100.0, VOLATILITY, drop_at_default=1.0), bt.HazardCurve(hazard)),
        bt.Put(100.0, HORIZON, defaultable=False),
        instruments={"bond": bt.Bond(HORIZON)},
        strategies={"best": Optimal(using, **keys)},
        costs=dict.fromkeys(using, COST),
        run={"paths": 2000, "steps": steps, "seed": 1, "objective": {"risk_aversion": aversion}},
    )


def arbitrary(scenario):
    """The scenario with a hedge that depends on every input; and that hedge ready to play on the run's own paths."""
    plan, best = Plan(scenario), scenario.strategies["best"]
    recording = Recording(plan, "best", usual_reach(best.using, best.bounds(), plan.opening_view("best")))
    (batch,) = recording.block(0, BATCH)
    policy = trainer._untrained(plan, recording, [batch])
    weights = np.random.default_rng(0).normal(0, 0.2, len(policy.weights))
    policy = dataclasses.replace(policy, weights=tuple(weights), usual_wealth=0.1)
    batch = dataclasses.replace(batch, kept=batch.kept.astype(float))
    trainer._scale_features(batch, policy)
    cash, network = -plan.instruments.claim_units * plan.premium, Network(policy.widths, weights)
    rehearsal = Rehearsal(recording.layout, policy.terms(recording.eye), network, cash, len(batch.kept))
    return scenario.with_values({"strategies.best.trained": policy.plain(), "run.paths": BATCH}), rehearsal, batch


def loss(result, name="best"):
    return result.to_dict()["strategies"][name]["objective"]


def trial(result, name="best"):
    return result.to_dict()["strategies"][name]["checks"]["training"]
