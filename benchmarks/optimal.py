"""Training against pfhedge's no-transaction-band network: python benchmarks/optimal.py

Both hedge the same option under the same costs and exponential utility, and both are judged on the same fresh paths
through our ledger. Each trains on one thread, and the times are processor times. Ours is trained for longer and longer
until its loss is as low as the network's. Its time includes drawing its paths, and its trial against the plain hedges.
"""

import time
from functools import cache

import numpy as np
import pfhedge.nn as pf
import torch
from pfhedge.instruments import BrownianStock, EuropeanOption

import backtest as bt
from backtest.analysis.training import trained_hedges
from backtest.simulation.plan import Plan
from strategies import Optimal

EPOCHS, EPOCH_PATHS = (50, 100, 200), 10_000
"""pfhedge's own example trains for the last of these."""
ITERATIONS = (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800, 1100, 1600, 2500)
STEPS, TEST_PATHS = 20, 400_000
PROBLEMS = {  # The stock and the strike are 1.
    "pfhedge's example: a call, costs of 0.01%": (bt.Call, 0.2, 0.08, 1e-4, 1.0),
    "the manual's put, costs of 0.5%": (bt.Put, 0.3, 0.25, 5e-3, 50.0),
}


class BandNetwork(torch.nn.Module):
    """As in Imaki and others (2021): pfhedge's standard layers give the band's reach on each side of the delta."""

    def __init__(self, option):
        super().__init__()
        self.delta, self.layers, self.clamp = pf.BlackScholes(option), pf.MultiLayerPerceptron(3, 2), pf.Clamp()

    def forward(self, seen):
        market, held = seen[..., :3], seen[..., 3:]
        below, above = torch.nn.functional.leaky_relu(self.layers(market)).split(1, dim=-1)
        delta = self.delta(market)
        return self.clamp(held, min=delta - below, max=delta + above)


class Unwinding(pf.Hedger):
    """It sells its stock at maturity and pays for that, as our ledger does."""

    def compute_hedge(self, derivative, hedge=None):
        units = super().compute_hedge(derivative, hedge)
        return torch.cat([units[..., :-1], torch.zeros_like(units[..., -1:])], dim=-1)


class Theirs:
    """The network as one of our strategies."""

    def __init__(self, network, volatility):
        self.network, self.volatility = network, volatility

    def holdings(self, view):
        seen = np.broadcast_arrays(np.log(view.stock), view.horizon - view.time, self.volatility, view.holding("stock"))
        with torch.no_grad():
            return {"stock": self.network(torch.tensor(np.stack(seen, axis=1), dtype=torch.float32))[:, 0].numpy()}


def compare(contract, volatility, maturity, cost, aversion):
    scenario = bt.Scenario(
        bt.Market(0.0, bt.Stock(1.0, volatility)),
        contract(1.0, maturity),
        costs={"stock": cost},
        run={"paths": TEST_PATHS, "steps": STEPS, "seed": 1, "objective": {"risk_aversion": aversion}},
    )

    def loss_of(strategy):
        """The mean gain before costs is zero but for luck, which is larger than the difference to be measured."""
        result = bt.run(scenario, strategies={"one": strategy}, workers=1)
        figures = result.to_dict()["strategies"]["one"]
        return figures["objective"]["value"] + figures["error"]["mean"] + figures["costs"]

    @cache
    def ours(iterations):
        started = time.process_time()
        plan = Plan(scenario.with_values({"strategies": {"one": Optimal(["stock"], iterations=iterations)}}))
        policy = trained_hedges(plan, lambda items, *_: items)["one"]["policy"]
        return time.process_time() - started, loss_of(Optimal(["stock"], trained=policy))

    ours(2)  # Loads the kernels, as the import above has loaded PyTorch's.
    torch.manual_seed(1)
    stock = BrownianStock(sigma=volatility, cost=cost, dt=maturity / STEPS)
    option = EuropeanOption(stock, call=contract is bt.Call, maturity=maturity)
    network = BandNetwork(option)
    hedger = Unwinding(network, [*network.delta.inputs(), "prev_hedge"], pf.EntropicRiskMeasure(aversion))
    optimizer, seconds = torch.optim.Adam(network.parameters()), 0.0
    print(f"{'epochs':>8}{'loss':>12}{'seconds':>9}{'iterations':>14}{'loss':>12}{'seconds':>9}{'share':>8}")
    for epochs, more in zip(EPOCHS, np.diff(EPOCHS, prepend=0).tolist(), strict=True):
        started = time.process_time()
        hedger.fit(option, n_epochs=more, n_paths=EPOCH_PATHS, optimizer=optimizer, verbose=False, validation=False)
        seconds += time.process_time() - started
        assert stock.spot.shape[1] == STEPS + 1
        target = loss_of(Theirs(network, volatility))
        iterations = next((count for count in ITERATIONS if ours(count)[1] <= target), ITERATIONS[-1])
        took, loss = ours(iterations)
        share = f"{took / seconds:.3f}" if loss <= target else "short"
        print(f"{epochs:8}{target:12.5g}{seconds:9.1f}{iterations:14}{loss:12.5g}{took:9.2f}{share:>8}", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    for title, problem in PROBLEMS.items():
        print(f"\n{title}\n{'pfhedge':>29}{'tauhedge':>35}")
        compare(*problem)
