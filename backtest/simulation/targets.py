"""Calls a strategy's rule, and turns whatever is wrong with its answer into a clear error."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from backtest.errors import InputError, suggest
from backtest.numerics.arrays import Array
from backtest.origin import is_users_own
from backtest.simulation.strategy import Rule, Strategy
from backtest.simulation.user_errors import described
from backtest.simulation.view import View
from backtest.spec import blaming

_LARGEST_HOLDING = 1e100


def start(name: str, rule: Rule, view: View) -> None:
    """Call the rule's `on_start`, if it has one."""
    if not hasattr(rule, "on_start"):
        return
    with blaming(f"strategies.{name}"):
        try:
            answer = rule.on_start(view)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"its on_start raised {described(error)}. Mend the strategy.") from error
        if answer is not None:
            raise InputError("its on_start returned something. Return nothing from it, and trade in `holdings`.")


def ask(name: str, rule: Rule, view: View, tradable: Sequence[str], is_event: bool) -> dict[str, Array]:
    """The units wanted of each instrument, with one entry for each of the view's paths."""
    method = getattr(rule, "on_default", rule.holdings) if is_event else rule.holdings
    is_built_in = _is_built_in(type(rule))
    try:
        try:
            answer = method(view)
        except Exception as error:
            if is_built_in:  # The fault is the model's or a contract's.
                raise
            hint = "At a credit event view.time is an array; see on_default." if np.ndim(view.time) else ""
            raise InputError(f"it raised {described(error)}. Mend the strategy. {hint}".strip()) from error
        if answer is None:
            return {}
        if not (is_built_in or isinstance(answer, Mapping)):
            raise InputError(f'it returned a {type(answer).__name__}. Return a dict such as {{"stock": units}}.')
        if is_built_in:
            return dict(answer)
        return {key: _checked(key, units, view.paths.size, tradable) for key, units in answer.items()}
    except InputError as error:
        raise InputError(f"strategies.{name}: at time {np.min(view.time):.4g} {error}") from error.__cause__


@lru_cache(64)
def _is_built_in(kind: type) -> bool:
    return issubclass(kind, Strategy) and not is_users_own(kind)


def _checked(name: str, units: Any, size: int, tradable: Sequence[str]) -> Array:
    if name not in tradable:
        raise InputError(f"it asked for {name!r}, which cannot be traded. {suggest(str(name), tradable)}")
    try:
        units = np.asarray(units, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"its holding of {name} is not numeric. Return numbers.") from None
    if units.shape not in ((), (size,)):
        raise InputError(f"its holding of {name} has the shape {units.shape}. Return a number, or {size} of them.")
    if not -_LARGEST_HOLDING < units.min() <= units.max() < _LARGEST_HOLDING:
        raise InputError(f"its holding of {name} is NaN or infinite. Is it divided by a price that is now zero?")
    return np.full(size, units)  # A copy, as the rule may use its array again.
