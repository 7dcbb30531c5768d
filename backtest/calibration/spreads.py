"""The hazard curve from par spreads, quick enough to run on every day of a replay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from backtest.calibration.solving import MAX_HAZARD, PRICE_ROUNDING, in_bp, tenor_name, unreachable
from backtest.contracts.legs import schedule
from backtest.errors import InputError
from backtest.numerics.arrays import Array
from backtest.numerics.curves import RateCurve
from backtest.numerics.quadrature import Panels

# Short panels after each tenor follow a survival curve that falls as fast as MAX_HAZARD allows.
_GRADED = np.append(0.0, 2.0 ** np.arange(-5, 6))


def bootstrap_spreads(
    tenors: Sequence[float] | Array,
    spreads: Sequence[float] | Array,
    discount: RateCurve,
    recovery: float,
    frequency: int = 4,
) -> RateCurve:
    """The hazard, constant between tenors, on which each `CDS(tenor, spread, recovery)` is worth nothing.

    Integrating by parts, with D the discount factor, r its rate, G survival and a the time since the last
    premium, protection is (1 − δ)·(1 − D·G at the tenor − ∫ r·D·G), and premiums with their accrual are
    spread·∫ (1 − r·a)·D·G. Both are weighted sums of G at fixed times, so each Newton step is one `exp`.
    """
    ends, quoted = _in_order(tenors, spreads, recovery)
    starts, loss = np.append(0.0, ends[:-1]), 1.0 - recovery
    paid_on = [np.array([0.0, *schedule(end, frequency)]) for end in ends.tolist()] if frequency else []
    breaks = np.concatenate([discount.breaks, (starts[:, None] + _GRADED).ravel(), *paid_on])
    panels = Panels(0.0, ends[-1], np.unique(breaks), np.empty(0))
    times = panels.nodes[0]
    rates, weights = discount.rate(times), panels.weights[0] * discount.factor(0.0, times)

    hazards: list[float] = []
    first, alive = 0, 1.0
    for index, (start, end, spread) in enumerate(zip(starts, ends, quoted, strict=True)):
        last = int(times.searchsorted(end))
        annuity, interest = weights[:last], weights[:last] * rates[:last]
        if frequency:
            dates = paid_on[index]
            annuity = annuity - interest * (times[:last] - dates[dates.searchsorted(times[:last]) - 1])
        # Weights before `first` already include survival; the rest await this piece's hazard.
        costs = loss * interest + spread * annuity
        at_end = alive * discount.factor(0.0, end)
        waits = np.append(times[first:last], end) - start
        ahead = np.append(alive * costs[first:], loss * at_end)
        guess = hazards[-1] if hazards else min(spread / loss, MAX_HAZARD)
        hazard = _solve(loss - costs[:first].sum(), ahead, waits, guess)
        if hazard is None:
            limits = []
            for extreme in (0.0, MAX_HAZARD):
                fall = np.exp(-extreme * waits)
                survival = np.append(np.ones(first), alive * fall[:-1])
                limits.append(loss * (1 - at_end * fall[-1] - interest @ survival) / (annuity @ survival))
            raise unreachable(f"the {tenor_name(end)} spread", spread, limits[0], limits[1], in_bp)
        weights[first:last] *= alive * np.exp(-hazard * waits[:-1])
        first, alive = last, alive * np.exp(-hazard * waits[-1])
        hazards.append(hazard)
    return RateCurve(ends, hazards)


def _solve(known: float, weights: Array, waits: Array, hazard: float) -> float | None:
    """The root of known − Σ weights·exp(−hazard·waits), by Newton's method kept inside a bracket."""
    low, high = 0.0, MAX_HAZARD
    for attempt in range(100):
        terms = weights * np.exp(-hazard * waits)
        price, slope = float(known - terms.sum()), float(terms @ waits)
        # Once survival has all but vanished no hazard moves the price, so the first guess gets more room.
        if abs(price) <= (PRICE_ROUNDING / 10 if attempt else PRICE_ROUNDING):
            return float(hazard)
        if hazard == 0 and price > 0:
            return 0.0 if price <= PRICE_ROUNDING else None
        low, high = (hazard, high) if price < 0 else (low, hazard)
        step = hazard - price / slope if slope > 1e-200 else -1.0
        hazard = step if low < step < high else 0.0 if step <= low == 0 < hazard else (low + high) / 2
    return None


def _in_order(tenors: Any, spreads: Any, recovery: float) -> tuple[Array, Array]:
    ends, quoted = np.asarray(tenors, dtype=float), np.asarray(spreads, dtype=float)
    if ends.ndim != 1 or ends.shape != quoted.shape or not ends.size:
        raise InputError(f"found {ends.size} tenors and {quoted.size} spreads. Give one spread for each tenor.")
    if not ((ends > 0) & (ends <= 100)).all():
        raise InputError(f"tenors: must be above 0 and at most 100 years, found {ends.tolist()}.")
    if not ((quoted >= 0) & np.isfinite(quoted)).all():
        raise InputError(f"spreads: must be numbers, none of them negative, found {quoted.tolist()}.")
    if not 0 <= recovery < 1:
        raise InputError(f"recovery: must be at least 0 and below 1, found {recovery}. 0.4 is 40%.")
    distinct, first, same = np.unique(ends, return_index=True, return_inverse=True)
    if (clash := quoted != quoted[first][same]).any():
        raise InputError(f"the tenor {tenor_name(ends[clash][0])} has two different spreads. Keep one.")
    return distinct, quoted[first]
