"""What counts as a good hedge: one loss of the whole distribution of errors. Lower is better.

Each loss is the least, over some `level`, of the weighted mean of each path's `terms`. At the best level a small
error in the level changes nothing, so the terms give its standard error, and their slopes its gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from backtest.errors import InputError
from backtest.numerics.arrays import Amount, Array
from backtest.spec import Positive, spec

Sample = tuple[Array, Array]
"""Errors, and their weights, which are positive and need not add up to one."""
Level = tuple[float, ...]

_TINY = 1e-150
_BINS_A_LOGIT = 256


@spec
class Objective:
    """A loss other than "rmse". Give one of the keys."""

    risk_aversion: Positive | None = None
    """Exponential utility, for each unit of money: the loss is log E exp(−risk_aversion·error) / risk_aversion."""
    es: Annotated[float, Field(strict=True, gt=0, le=0.999)] | None = None
    """Expected shortfall at this level: 0.99 is the mean loss on the worst 1% of paths."""
    mean_std: Positive | None = None
    """The loss is this many standard deviations of the error, less its mean."""

    def __post_init__(self) -> None:
        if len(given := [key for key, value in vars(self).items() if value is not None]) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"must have one of risk_aversion, es and mean_std, found {found}. Give exactly one.")


def _as_objective(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Objective(**value)
    if value is None or isinstance(value, Objective) or (isinstance(value, str) and value == "rmse"):
        return value
    raise InputError(
        f'must be "rmse" or a table, found {value!r:.60}. Write {{ risk_aversion = 0.5 }}, {{ es = 0.99 }} or '
        "{ mean_std = 1.5 }."
    )


GivenObjective = Annotated[Literal["rmse"] | Objective | None, BeforeValidator(_as_objective)]


class Loss(ABC):
    is_cash = True
    """Whether a unit more of money on every path lowers it by one. Then it sets a price."""
    depends_on_wealth = True
    """Whether the best hedge from now on depends on the gains so far."""

    @property
    @abstractmethod
    def words(self) -> str: ...

    @abstractmethod
    def level(self, errors: Array, weights: Array) -> Level: ...

    @abstractmethod
    def terms(self, errors: Array, level: Level) -> Array: ...

    @abstractmethod
    def slopes(self, errors: Array, level: Level) -> Array:
        """Of each term, to its error."""

    @abstractmethod
    def condensed(self, errors: Array, weights: Array) -> Sample:
        """A few points that can stand in for these in finding a level, so that a run need not fit in memory."""

    def counted(self, errors: Array, margins: Amount) -> Array:
        """What the other methods are to be given, where the margin on the claim has grown to `margins`."""
        return errors

    def of(self, errors: Array, weights: Array) -> Array:
        """The terms at the sample's own level. Their weighted mean is its loss."""
        return self.terms(errors, self.level(errors, weights))


def weighted_mean(values: Array, weights: Array) -> float:
    return float((weights * values).sum() / weights.sum())


@dataclass(frozen=True)
class RootMeanSquare(Loss):
    is_cash = False

    def counted(self, errors: Array, margins: Amount) -> Array:
        """By the plain mean square, the strategy that wasted the margin would win."""
        return errors - margins

    @property
    def words(self) -> str:
        return "root mean square error"

    def level(self, errors: Array, weights: Array) -> Level:
        return (weighted_mean(errors**2, weights) ** 0.5,)

    def terms(self, errors: Array, level: Level) -> Array:
        return (errors**2 / max(level[0], _TINY) + level[0]) / 2

    def slopes(self, errors: Array, level: Level) -> Array:
        return errors / max(level[0], _TINY)

    def condensed(self, errors: Array, weights: Array) -> Sample:
        return np.array(self.level(errors, weights)), weights.sum(keepdims=True)


@dataclass(frozen=True)
class Entropic(Loss):
    """The certain loss that exponential utility finds as bad as the errors."""

    aversion: float
    depends_on_wealth = False

    @property
    def words(self) -> str:
        return f"certainty-equivalent loss at a risk aversion of {self.aversion:g}"

    def level(self, errors: Array, weights: Array) -> Level:
        worst = float(errors.min())
        exponents = -self.aversion * (errors - worst)
        # Near one, the logarithm of the mean would lose the digits that a small aversion needs.
        shortfall = weighted_mean(np.expm1(exponents), weights)
        log = np.log1p(shortfall) if shortfall > -0.5 else np.log(weighted_mean(np.exp(exponents), weights))
        return (float(log) / self.aversion - worst,)

    def terms(self, errors: Array, level: Level) -> Array:
        return level[0] + np.expm1(self._exponents(errors, level)) / self.aversion

    def slopes(self, errors: Array, level: Level) -> Array:
        return -np.exp(self._exponents(errors, level))

    def _exponents(self, errors: Array, level: Level) -> Array:
        """At the sample's own level, only a path of next to no weight can reach the cap."""
        return np.minimum(-self.aversion * (errors + level[0]), 300.0)

    def condensed(self, errors: Array, weights: Array) -> Sample:
        return -np.array(self.level(errors, weights)), weights.sum(keepdims=True)


@dataclass(frozen=True)
class Shortfall(Loss):
    """Value at risk, plus the mean excess over it (Rockafellar and Uryasev)."""

    confidence: float

    @property
    def words(self) -> str:
        return f"expected shortfall at {100 * self.confidence:g}%"

    def level(self, errors: Array, weights: Array) -> Level:
        order = np.argsort(errors)
        below = np.cumsum(weights[order])
        return (-float(errors[order[below.searchsorted((1 - self.confidence) * below[-1] * (1 - 1e-12))]]),)

    def terms(self, errors: Array, level: Level) -> Array:
        return level[0] + np.maximum(-errors - level[0], 0.0) / (1 - self.confidence)

    def slopes(self, errors: Array, level: Level) -> Array:
        return np.where(-errors >= level[0], -1 / (1 - self.confidence), 0.0)

    def condensed(self, errors: Array, weights: Array) -> Sample:
        """Neighbours merge within 0.4% of their tail's weight. That moves the loss by a millionth of its spread."""
        order = np.argsort(errors, kind="stable")
        errors, weights = errors[order], weights[order]
        shares = np.clip((np.cumsum(weights) - weights / 2) / weights.sum(), 1e-15, 1 - 1e-15)
        starts = np.flatnonzero(np.diff(np.floor(_BINS_A_LOGIT * np.log(shares / (1 - shares))), prepend=-np.inf))
        merged = np.add.reduceat(weights, starts)
        return np.add.reduceat(weights * errors, starts) / merged, merged


@dataclass(frozen=True)
class MeanDeviations(Loss):
    multiple: float

    @property
    def words(self) -> str:
        return f"mean loss plus {self.multiple:g} × its standard deviation"

    def level(self, errors: Array, weights: Array) -> Level:
        mean = weighted_mean(errors, weights)
        return mean, weighted_mean((errors - mean) ** 2, weights) ** 0.5

    def terms(self, errors: Array, level: Level) -> Array:
        mean, deviation = self._resolved(level)
        return self.multiple * ((errors - mean) ** 2 / deviation + deviation) / 2 - errors

    def slopes(self, errors: Array, level: Level) -> Array:
        mean, deviation = self._resolved(level)
        return self.multiple * (errors - mean) / deviation - 1

    @staticmethod
    def _resolved(level: Level) -> Level:
        """Errors that are all alike still differ from their computed mean, by its rounding."""
        mean, deviation = level
        return mean, max(deviation, 1e-15 * abs(mean), _TINY)

    def condensed(self, errors: Array, weights: Array) -> Sample:
        mean, deviation = self.level(errors, weights)
        return np.array([mean - deviation, mean + deviation]), np.full(2, weights.sum() / 2)


def loss_of(given: Any) -> Loss:
    """From `run.objective`, or its table in a saved run."""
    objective = _as_objective(given)
    if not isinstance(objective, Objective):
        return RootMeanSquare()
    if objective.risk_aversion is not None:
        return Entropic(objective.risk_aversion)
    if objective.es is not None:
        return Shortfall(objective.es)
    assert objective.mean_std is not None
    return MeanDeviations(objective.mean_std)
