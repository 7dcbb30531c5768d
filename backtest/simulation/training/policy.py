"""A trained hedge as plain numbers, and the rule that follows them."""

import json
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from backtest.errors import InputError
from backtest.numerics.arrays import Amount, Array
from backtest.numerics.network import Floats, Network, weight_count
from backtest.simulation.strategy import Holdings
from backtest.simulation.training import band
from backtest.simulation.training.sight import Eye, Ranges, Sight
from backtest.simulation.view import View
from backtest.spec import Flag, NonNegative, Number, Positive, Whole, spec, table_of

_CHUNK = 448
"""Paths at a time, so that the layers stay in the processor's cache."""
_EDGE_ROUNDS = 12


@spec
class Input:
    """How one feature is shown to the network: cut to the range met in training, less its mean, over its size."""

    mean: Number
    size: Positive
    lowest: Number
    highest: Number

    def __post_init__(self) -> None:
        if self.lowest > self.highest:
            raise InputError(f"lowest: must be at most {self.highest:g}, found {self.lowest:g}. Train it again.")

    def scaled(self, values: Amount) -> Amount:
        scaled: Amount = (np.clip(values, self.lowest, self.highest) - self.mean) / self.size
        return scaled


@spec
class Traded:
    """One instrument."""

    usual: NonNegative
    """The size of a usual holding, as a share of one as large as the claim."""
    proportional_cost: NonNegative
    fixed_cost: NonNegative
    """As a share of the claim's size."""
    reach: Positive | None = None
    """The most that the model's hedge may hold, as a like share."""


@spec
class Training:
    """How a hedge came about. Running it reads none of this."""

    loss: str
    """In words."""
    paths: Whole
    default_boost: Positive
    iterations: tuple[Whole, ...]
    losses: tuple[float, ...]
    """On held-out paths, after each number of `iterations`."""
    kept: Whole
    """The number of iterations whose weights were kept."""
    size: Positive
    """The claim's."""
    risk_aversion: Positive | None = None

    def __post_init__(self) -> None:
        if len(self.losses) != len(self.iterations) or self.kept not in self.iterations:
            raise InputError("iterations: must have an entry for each of the losses, and one for kept. Train it again.")


@spec
class Policy:
    """Amounts are shares of the claim's size, and times of its life."""

    instruments: Annotated[dict[str, Annotated[Traded, table_of(Traded)]], Field(min_length=1)]
    bought: Flag
    span: Annotated[float, Field(strict=True, gt=0, le=1.001)]
    usual_wealth: NonNegative
    """Zero where the gains so far do not matter."""
    inputs: dict[str, Annotated[Input, table_of(Input)]]
    hidden: Annotated[tuple[Annotated[Whole, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=8)]
    weights: tuple[Number, ...]
    training: Annotated[Training, table_of(Training)]

    def __post_init__(self) -> None:
        if len(self.weights) != (count := weight_count(self.widths)):
            raise InputError(f"weights: must have {count:,} entries, found {len(self.weights):,}. Train it again.")

    @property
    def widths(self) -> list[int]:
        """The inputs are the holdings, the wealth and then the features."""
        count = len(self.instruments)
        return [count + 1 + len(self.inputs), *self.hidden, band.OUTPUTS * count]

    def eye(self, limits: Ranges, opening: View) -> Eye:
        reach = {name: each.reach for name, each in self.instruments.items() if each.reach}
        return Eye(list(self.instruments), limits, opening, reach)

    def plain(self) -> dict[str, Any]:
        """As it comes back from a file, with lists for tuples."""
        return dict(json.loads(json.dumps(asdict(self))))

    def terms(self, eye: Eye) -> band.Terms:
        """In the units of the run that `eye` looks at."""
        traded = self.instruments.values()
        usual = np.array([each.usual for each in traded]) * eye.whole
        ranges = np.array([eye.limits.get(name, (-np.inf, np.inf)) for name in self.instruments], dtype=float)
        # With one instrument, where to trade to does not depend on where one starts.
        is_shown = (usual > 0) & (usual.size > 1)
        return band.Terms(
            usual=usual,
            width=usual * [each.proportional_cost > 0 for each in traded],
            least=usual * [each.fixed_cost > 0 for each in traded],
            lowest=ranges[:, 0].copy(),
            highest=ranges[:, 1].copy(),
            per_holding=np.divide(2.0, usual, out=np.zeros(usual.size), where=is_shown),
            per_wealth=1 / (self.usual_wealth * eye.size) if self.usual_wealth else 0.0,
            opening_wealth=eye.opening_wealth,
        )


class Follower:
    """The rule of a trained hedge. It remembers nothing between calls."""

    def __init__(self, policy: Policy, limits: Ranges, opening: View) -> None:
        self.policy, self.eye = policy, policy.eye(limits, opening)
        self.terms, self.network = policy.terms(self.eye), Network(policy.widths, np.array(policy.weights))

    def holdings(self, view: View) -> Holdings:
        sight, held = self.eye.look(view, self.policy.span), self._held(view)
        outputs, wanted = self._outputs(sight, held, self.eye.account(view)), np.empty(held.shape)
        band.decide(outputs, self.terms, held, sight.model_hedge, sight.is_open, wanted)
        return dict(zip(self.eye.using, wanted, strict=True))

    def region(self, view: View) -> tuple[Sight, Array]:
        """The no-trade region's two edges, (2, instruments, paths), beside what else is held now.

        The network sees the holdings, so an edge is a holding that it takes for the edge when it is there.
        """
        sight, held, account = self.eye.look(view, self.policy.span), self._held(view), self.eye.account(view)
        found, edges = np.empty((2, *held.shape)), np.empty((2, *held.shape))
        for side, k in np.ndindex(found.shape[:2]):
            moved = held.copy()
            for _ in range(_EDGE_ROUNDS if self.terms.per_holding[k] else 1):
                paid = (moved[k] - held[k]) * sight.values[k]
                band.edges(self._outputs(sight, moved, account - paid), self.terms, sight.model_hedge, edges)
                moved[k] = edges[side, k]
            found[side, k] = moved[k]
        return sight, found

    def _held(self, view: View) -> Array:
        return np.array([view.holding(name) for name in self.eye.using])

    def _outputs(self, sight: Sight, held: Array, account: Array) -> Floats:
        """A feature that this market lacks stays at its mean in training."""
        inputs = np.zeros((self.network.widths[0], account.size))
        band.show_book(inputs, self.terms, held, account, sight.model_hedge, sight.values)
        for row, (name, shown) in enumerate(self.policy.inputs.items(), len(held) + 1):
            inputs[row] = shown.scaled(sight.features.get(name, shown.mean))
        outputs, layers = np.empty((self.network.widths[-1], account.size)), self.network.layers(_CHUNK)
        for start in range(0, account.size, _CHUNK):
            size = min(_CHUNK, account.size - start)
            layers[0][:-1, :size] = inputs[:, start : start + size]
            self.network.forward(layers)
            outputs[:, start : start + size] = layers[-1][:-1, :size]
        return outputs
