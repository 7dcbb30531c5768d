"""Whether some instruments replicate the claim, tried in the states where they would most likely fail."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backtest.engines.marks import CLAIM, STOCK, Marks
from backtest.markets.credit.process import DEFAULT
from backtest.markets.equity.heston import VARIANCE
from backtest.pricing.state import State
from backtest.simulation.matching import exposures, match, sizes_of

_OPEN_RISK = 1e-4
_MOST_PROBES = 64


@dataclass(frozen=True)
class Shortfall:
    """Why they do not."""

    reason: str
    addition: str | None = None
    """What to add to them, if anything would do."""


def shortfall(opening: Marks, using: Sequence[str], horizon: float) -> Shortfall | None:
    model = opening.model
    everything = [*model.factors, *model.events]
    for part in opening.valuations[CLAIM].parts:
        if reason := model.credit.why_unspanned(part.legs):
            return Shortfall(f"this claim cannot be replicated, as {reason}")
    if model.stock and model.stock.jumps and any(STOCK in opening.priced(name).slopes for name in (*using, CLAIM)):
        return Shortfall("no list of instruments matches a jump of every size, which market.stock.jumps brings")
    for when, state in _probes(opening, using, horizon):
        marks = opening.at(state)
        if risks := open_risks(marks, using, everything):
            unused = [name for name in marks.valuations if name not in (CLAIM, *using)]
            enough = [name for name in unused if not open_risks(marks, (*using, name), everything)]
            left = " together with ".join(_in_words(risk, marks) for risk in risks)
            return Shortfall(
                f"{list(using)} cannot replicate the claim {when}. The risk left open is {left}",
                " or ".join(map(repr, enough)) or " and ".join(dict.fromkeys(map(_hedge_for, risks))),
            )
    return None


def _probes(opening: Marks, using: Sequence[str], horizon: float) -> Iterator[tuple[str, State]]:
    """The start, an ordinary later date, each change in a hedge's terms, and the states that events lead to."""
    credit, start = opening.model.credit, opening.state
    yield "at the start", start
    later = start.but(time=0.37 * horizon)
    yield f"at time {later.time:.3g}", later
    for name in using:
        hedge = opening.valuations[name]
        if hedge.maturity < horizon - 1e-9:
            yield f"once {name} has matured at {hedge.maturity:.4g}", start.but(time=float(hedge.maturity))
        changes = {time for part in hedge.parts for time in (part.legs.maturity, *part.legs.breaks)}
        early = sorted(time for time in changes if time < horizon - 1e-5)
        for time in early[:: 1 + len(early) // _MOST_PROBES]:
            yield f"after time {time:.4g}", start.but(time=float(time) + 1e-6)
    reached, seen = [("after", later)], {_credit_state(later)}
    for when, state in reached:
        for event in credit.events:
            _, after, possible = credit.transition(state, event)
            if possible.all() and _credit_state(after) not in seen and len(seen) <= _MOST_PROBES:
                seen.add(_credit_state(after))
                reached.append((f"{when} the {event} and", after))
                yield f"{when} the {event}", after


def _credit_state(state: State) -> tuple[int, ...]:
    whole_numbers = [values for values in state.variables.values() if np.issubdtype(values.dtype, np.integer)]
    return tuple(int(values[0]) for values in (state.defaults.bits, *whole_numbers))


def open_risks(marks: Marks, names: Sequence[str], risks: Sequence[str]) -> list[str]:
    """Those of `risks` that the instruments cannot all take away, on one path."""
    weights = np.hstack([[], *sizes_of(marks, risks)])
    *hedges, wanted = (weights * np.hstack([[], *exposures(marks, name, risks)]) for name in (*names, CLAIM))
    left = abs(wanted - match(marks, names, risks)[:, 0] @ np.array(hedges))
    allowed = _OPEN_RISK * abs(wanted).max(initial=0.0) + 1e-9 * marks.valuations[CLAIM].size
    return [risk for risk, amount in zip(risks, left, strict=True) if amount > allowed]


def _in_words(risk: str, marks: Marks) -> str:
    if risk in marks.model.factors:
        return f"the moves of the {risk}"
    return "the jump at default" if risk == DEFAULT else f"the jump at the {risk}"


def _hedge_for(risk: str) -> str:
    if risk == VARIANCE:
        return "an option that lasts as long as the claim"
    return "the stock" if risk == STOCK else "another bond or CDS on that issuer which lasts as long as the claim"
