"""Events too rare for some paths to show. One of them may still be most of a loss."""

from collections.abc import Sequence
from typing import NamedTuple

from backtest.errors import InputError
from backtest.simulation.plan import Plan

FEWEST_SHOWN = 5
"""Paths of a tail, or of an event. Fewer have no spread to speak of, and one has none."""


class Rare(NamedTuple):
    what: str
    how_often: str
    takes_boost: bool


def rare_events(plan: Plan, defaults: Sequence[int], paths: int) -> list[Rare]:
    """`defaults` counts the paths on which each name has defaulted."""
    credit, stock = plan.model.credit, plan.model.stock
    at_stake = names_at_stake(plan) if min(defaults, default=0) < FEWEST_SHOWN else []
    found = [
        Rare(
            f"the default of {name}" if len(credit.names) > 1 else "default",
            f"came on {count or 'none'} of the paths",
            credit.takes_boost,
        )
        for name, count in zip(credit.names, defaults, strict=True)
        if count < FEWEST_SHOWN and name in at_stake
    ]
    if stock and stock.jumps and 0 < (expected := stock.jumps.rate * plan.horizon * paths) < FEWEST_SHOWN:
        found.append(Rare("a jump of the stock", f"is expected {expected:.2g} times on all paths together", False))
    return found


def names_at_stake(plan: Plan) -> list[str]:
    """Those that can default, and whose default some contract names or has a price that jumps at."""
    credit, valuations = plan.model.credit, plan.instruments.valuations
    if not credit.can_default:
        return []

    def matters(place: int) -> bool:
        if any(place in part.trigger.watched for valuation in valuations.values() for part in valuation.parts):
            return True
        event = credit.default_event(place)
        return event is not None and any(
            abs(plan.opening.risk(name).jumps[event][0]) > plan.accuracy * valuation.size
            for name, valuation in valuations.items()
        )

    named = [name for place, name in enumerate(credit.names) if matters(place)]
    return [name for name in named if (chance := default_chance(plan, (name,))) is None or chance > 1e-12]


def default_chance(plan: Plan, names: tuple[str, ...]) -> float | None:
    """That any of them defaults by the horizon, in the real world. None if the model cannot say without paths."""
    try:
        return 1 - plan.pricing.real_world_survival(names, plan.horizon) if plan.model.credit.takes_boost else None
    except InputError:
        return None
