"""What something is worth and what moves that worth, by name. A risk that is absent is zero."""

import operator
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.numerics.arrays import Array, Mask
from backtest.numerics.fused import masked
from backtest.pricing.state import State

ZERO = np.zeros(1)
"""Like every array of one entry here, it stands for the same amount on all paths."""


class ByName(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        return ZERO


class Priced(NamedTuple):
    value: Array
    slopes: ByName
    """By factor: the change in value for a unit rise, with no default."""


class Risk(NamedTuple):
    value: Array
    slopes: ByName
    jumps: ByName
    """By event: the cash that it pays, plus the value after it, less the value before."""


NOTHING = Priced(ZERO, ByName())


def total(parts: Sequence[Priced]) -> Priced:
    if len(parts) < 2:
        return parts[0] if parts else NOTHING
    value, slopes = parts[0].value, ByName(parts[0].slopes)
    for part in parts[1:]:
        value = value + part.value
        for factor, slope in part.slopes.items():
            slopes[factor] = slopes[factor] + slope if factor in slopes else slope
    return Priced(value, slopes)


Formula = Callable[[State], Array]
"""Gives a value with its slopes stacked below it: shape (1 + slopes, n), or (1 + slopes, 1) if all paths agree.
An array over all paths is the caller's to change."""


@dataclass(frozen=True)
class Term:
    """One summand of a price. It names the slopes that its formula stacks, so none can be taken for another."""

    factors: tuple[str, ...]
    formula: Formula
    is_shared: bool = False
    """Whether the formula keeps what it gives, which is then not the caller's to change."""

    def priced(self, state: State, where: Mask | None = None) -> Priced:
        stack = self.formula(state)
        value, *slopes = stack if where is None else self._masked(stack, where)
        return Priced(value, ByName(zip(self.factors, slopes, strict=True)))

    def value(self, state: State, where: Mask | None = None) -> Array:
        stack = self.formula(state)[:1]
        value: Array = stack[0] if where is None else self._masked(stack, where)[0]
        return value

    def _masked(self, stack: Array, where: Mask) -> Array | list[Array]:
        return masked(stack.copy() if self.is_shared else stack, where)


@dataclass(frozen=True)
class Pricer:
    """Prices some legs in any state. Given `where`, the answer is zero on the other paths."""

    terms: Sequence[Term]

    @classmethod
    def of(cls, factors: tuple[str, ...], formula: Formula) -> "Pricer":
        return cls([Term(factors, formula)])

    def __call__(self, state: State, where: Mask | None = None) -> Priced:
        return total([term.priced(state, where) for term in self.terms])

    def value(self, state: State, where: Mask | None = None) -> Array:
        values = [term.value(state, where) for term in self.terms]
        return sum(values[1:], values[0]) if values else ZERO


def by_kind_of_time(on_date: Formula, at_events: Formula, size: int = 1000) -> Formula:
    """At events no two paths share any work, so they go `size` at a time, which bounds the temporaries."""

    def formula(state: State) -> Array:
        if isinstance(state.time, float):
            return on_date(state)
        pieces = [at_events(state.take(slice(first, first + size))) for first in range(0, state.size, size)]
        return np.concatenate(pieces, axis=1)

    return formula


def remembered(formula: Formula, variables: Sequence[str]) -> Formula:
    """For one of the time and these variables alone: a jump prices the same stock again in another credit state.

    What it gives must not be changed.
    """
    last = threading.local()

    def recalled(state: State) -> Array:
        asked = state.time, *map(state.variables.get, variables)
        if not hasattr(last, "asked") or any(map(operator.is_not, asked, last.asked)):
            last.found, last.asked = formula(state), asked
        found: Array = last.found
        return found

    return recalled
