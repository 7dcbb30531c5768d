"""Finds the network's weights by stochastic gradient descent, starting from the model's own hedge.

Where prices are fair, every hedge's gains before costs have a mean of zero. Adding them to the loss then changes
nothing but its noise, most of which they cancel; and the network cannot learn a drift that is only the luck of its
paths.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.errors import InputError
from backtest.markets.draws import Draws
from backtest.numerics.arrays import Amount, Array, Mask
from backtest.numerics.network import Adam, Floats, Network, weight_count
from backtest.simulation.objectives import Entropic, Sample, weighted_mean
from backtest.simulation.plan import Plan
from backtest.simulation.training import band
from backtest.simulation.training.policy import Input, Policy, Traded, Training
from backtest.simulation.training.rehearsal import Rehearsal
from backtest.simulation.training.sight import ALIVE, Reach
from backtest.simulation.training.tape import BATCH, FIRST_BLOCK, Batch, Recording

Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""Passes on so many items, perhaps under a bar that says what is being done."""

MOST_DATES = 2000
MOST_BYTES = 500e6
"""Of recorded paths. Recording stops there."""

HIDDEN = (23, 23)
"""With its row of ones, each layer is a multiple of four."""
_RATE, _WARM_UP = 0.01, 20
_HELD_OUT = 16
"""One batch in so many is never trained on. They give the training curve."""
_READINGS = 20
_RECENT = 16
"""A tail's threshold cannot be told from one batch, so the loss's level comes from so many."""
_SURVEYED_SLOTS = 500
_ROUNDING = 1e-9


def train(
    plan: Plan, name: str, reach: Reach, paths: int, iterations: int, control: float, progress: Progress
) -> Policy:
    """For the strategy `name`. It runs on one thread, so the same seed gives the same numbers on any workers.

    `control` is the multiple of the gains that is added to the loss.
    """
    recording, loss = Recording(plan, name, reach), plan.loss
    batches = _recorded(recording, paths, progress)
    held_out, batches = batches[::_HELD_OUT], [each for place, each in enumerate(batches) if place % _HELD_OUT]
    policy = _untrained(plan, recording, batches[: 1 + _SURVEYED_SLOTS // len(batches[0].kept)])
    for batch in (*held_out, *batches):
        _scale_features(batch, policy)
    random = Draws(BATCH, plan.scenario.run.seed, FIRST_BLOCK, plan.calendar.dates).stream("network")
    network, slots = Network.fresh(policy.widths, random), max(len(each.kept) for each in (*held_out, *batches))
    cash = -plan.instruments.claim_units * plan.premium
    rehearsal = Rehearsal(recording.layout, policy.terms(recording.eye), network, cash, slots)
    errors, weights = np.hstack([(rehearsal.play(batch), batch.weights) for batch in held_out])
    spread = weighted_mean((errors - weighted_mean(errors, weights)) ** 2, weights) ** 0.5
    spread = max(spread, 1e-6 * recording.eye.size)
    if loss.depends_on_wealth:
        policy = replace(policy, usual_wealth=spread / recording.eye.size)
        rehearsal.terms = policy.terms(recording.eye)

    curve = _Curve(rehearsal, held_out, plan, control)
    _read_the_models_hedge(curve, network)
    readings = set((iterations * np.linspace(0, 1, _READINGS + 1) ** 2).round().astype(int).tolist()) - {0}
    adam, recent = Adam(network.weights.size), deque[Sample](maxlen=_RECENT)
    order = np.concatenate([random.permutation(len(batches)) for _ in range(-(-iterations // len(batches)))])
    for iteration in progress(range(iterations), iterations, f"Training {name}"):
        if iteration in readings:
            curve.read(iteration)
        batch = batches[order[iteration]]
        errors = loss.counted(rehearsal.play(batch), plan.margin * batch.growth)
        recent.append((errors, batch.weights))
        level = loss.level(*map(np.concatenate, zip(*recent, strict=True)))
        shares = batch.weights / (BATCH * spread)
        gradient = rehearsal.gradient(shares * loss.slopes(errors, level), shares * control)
        if not np.isfinite(gradient).all():
            raise InputError("its amounts overflowed in training. Give it limits, or use milder parameters.")
        rate = _RATE * min((iteration + 1) / _WARM_UP, 1.0) * (1 - iteration / iterations)
        network.weights += adam.step(gradient, rate)
    curve.read(iterations)

    kept = curve.best()
    training = replace(
        policy.training,
        paths=BATCH * len(batches),
        iterations=tuple(curve.iterations),
        losses=tuple(curve.losses),
        kept=curve.iterations[kept],
    )
    return replace(policy, weights=tuple(curve.networks[kept].tolist()), training=training)


def _read_the_models_hedge(curve: "_Curve", network: Network) -> None:
    """It is the fresh network with its region closed. Training starts with it open, or it could never widen."""
    biases = network.matrices[-1][:, -1]
    biases[band.WIDTH :: band.OUTPUTS] = biases[band.LEAST :: band.OUTPUTS] = band.CLOSED
    curve.read(0)
    biases[:] = 0


def fair_gains(plan: Plan, margins: Amount, plain: Array) -> Amount:
    """What has the same mean as any hedge's gains before costs, where `plain` are those of one such hedge.

    A claim whose rights are used only on dates pays less than its price on average, so there it is not the margin.
    """
    return plain if plan.claim.has_rights else margins


def _recorded(recording: Recording, paths: int, progress: Progress) -> list[Batch]:
    batches: list[Batch] = []
    for block in progress(recording.blocks(paths), -(-paths // recording.block_size), "Drawing training paths"):
        batches += block
        if len(batches) > 1 and sum(batch.kept.nbytes for batch in (*batches, *block)) > MOST_BYTES:
            break
    return batches


def _untrained(plan: Plan, recording: Recording, batches: list[Batch]) -> Policy:
    """With the usual size of every input and output, as these batches show it."""
    rows, eye = recording.layout.rows, recording.eye

    def pooled(part: str) -> Array:
        return np.concatenate([np.hstack(list(batch.part(rows[part]))) for batch in batches], axis=1, dtype=float)

    is_open = pooled("is_open") > 0
    asked = is_open.any(axis=0)
    if not asked.any():
        raise InputError("using: none of these is ever outstanding while the claim is. Give other instruments.")
    features = dict(zip(recording.layout.features, pooled("features")[:, asked], strict=True))
    inputs = {name: _input(values, features[ALIVE] > 0) for name, values in features.items()}
    risks = np.mean([batch.risks for batch in batches], axis=0)
    instruments = {}
    for k, (name, hedge) in enumerate(zip(eye.using, pooled("model_hedge"), strict=True)):
        # As much as carries the claim's risk; but where that takes a vast amount, the rest is remote.
        modelled = float(np.sqrt(np.mean(hedge[asked] ** 2)))
        usual = min(np.sqrt(risks[-1] / max(risks[k], 1e-100)), max(eye.whole[k], modelled)) / eye.whole[k]
        # A first region wider than the limits would never trade, and so never learn to.
        lowest, highest = eye.limits.get(name, (-np.inf, np.inf))
        usual = min(usual, 2 * (highest - lowest) / eye.whole[k])
        is_riskless = np.sqrt(risks[k]) * eye.whole[k] <= _ROUNDING * eye.size
        cost = plan.scenario.costs.get(name)
        instruments[name] = Traded(
            0.0 if is_riskless else float(usual),
            cost.proportional if cost else 0.0,
            cost.fixed / eye.size if cost else 0.0,
            eye.reach.get(name),
        )
    widths = [len(instruments) + 1 + len(inputs), *HIDDEN, band.OUTPUTS * len(instruments)]
    aversion = plan.loss.aversion if isinstance(plan.loss, Entropic) else None
    return Policy(
        instruments=instruments,
        bought=eye.claim_units > 0,
        span=recording.span,
        usual_wealth=0.0,
        inputs=inputs,
        hidden=HIDDEN,
        weights=(0.0,) * weight_count(widths),
        training=Training(plan.loss.words, 0, plan.scenario.run.default_boost, (0,), (0.0,), 0, eye.size, aversion),
    )


def _input(values: Array, alive: Mask) -> Input:
    """Its size is that before any default, where the fine work is. One that never varies comes out as zero."""
    floor = 1e-6 * abs(values).max()
    usual = values[alive] if alive.any() and values[alive].std() > floor else values
    mean, size = float(usual.mean()), float(usual.std())
    if size <= floor:
        return Input(mean, 1.0, mean, mean)
    reach = band.FURTHEST * size
    return Input(mean, size, max(float(values.min()), mean - reach), min(float(values.max()), mean + reach))


def _scale_features(batch: Batch, policy: Policy) -> None:
    """They come first among the rows."""
    for row, shown in enumerate(policy.inputs.values()):
        batch.kept[:, row] = shown.scaled(batch.kept[:, row].astype(float))


class _Curve:
    """The loss on the held-out paths, from time to time."""

    def __init__(self, rehearsal: Rehearsal, held_out: list[Batch], plan: Plan, control: float) -> None:
        self.rehearsal, self.held_out, self.loss, self.control = rehearsal, held_out, plan.loss, control
        self.margins = plan.margin * np.concatenate([batch.growth for batch in held_out])
        self.fair_gains = fair_gains(plan, self.margins, self._played()[1])
        self.weights = np.concatenate([batch.weights for batch in held_out])
        self.iterations: list[int] = []
        self.losses: list[float] = []
        self.terms: list[Array] = []
        self.networks: list[Floats] = []

    def _played(self) -> Array:
        """The errors, and the gains before costs."""
        return np.hstack([(self.rehearsal.play(batch), self.rehearsal.gains()) for batch in self.held_out])

    def read(self, iteration: int) -> None:
        errors, gains = self._played()
        terms = self.loss.of(self.loss.counted(errors, self.margins), self.weights)
        self.terms.append(terms + self.control * (gains - self.fair_gains))
        self.iterations.append(iteration)
        self.losses.append(weighted_mean(self.terms[-1], self.weights))
        self.networks.append(self.rehearsal.network.weights.copy())

    def best(self) -> int:
        """The last reading, unless the lowest is clearly lower: then the later ones have overfitted.

        The first is the model's hedge, which stays unless training has improved on it.
        """
        lowest, last = int(np.argmin(self.losses)), len(self.losses) - 1
        lead, shares = self.losses[last] - self.losses[lowest], self.weights / self.weights.sum()
        noise = np.sqrt(((shares * (self.terms[last] - self.terms[lowest] - lead)) ** 2).sum())
        best = lowest if lead > 2 * noise else last
        return best if self.losses[best] < self.losses[0] else 0
