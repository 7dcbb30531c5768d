"""The hazard curve of each recorded day."""

import datetime
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from backtest.calibration.bootstrap import Miss, bootstrap, nearest_curve
from backtest.calibration.implied_hazard import Unreachable
from backtest.calibration.quote import Quote, QuotedSwap, maturity_name
from backtest.calibration.standard_curve import standard_curve
from backtest.errors import InputError
from backtest.history.findings import Finding
from backtest.history.swaps import KEY, RecordedSwaps
from backtest.numerics.curves import RateCurve


class Selection(NamedTuple):
    """The swaps that make one day's curve, by maturity, and those that would if they were not stale."""

    used: list[QuotedSwap]
    stale: list[QuotedSwap]


class DailyCurves:
    def __init__(self, swaps: RecordedSwaps, years_needed: Callable[[datetime.date], float]) -> None:
        """`years_needed` gives the time from a day to the last maturity that is priced on it."""
        self.swaps, self.years_needed, self.frequency = swaps, years_needed, swaps.terms.frequency
        self.misses: dict[datetime.date, Miss] = {}
        """For the quoted days met so far that no curve fits."""

    def select(self, day: datetime.date) -> Selection:
        """Tenors beyond the first that covers every contract change no price, and could only spoil a fit."""
        selection, needed, covered = Selection([], []), self.years_needed(day), np.inf
        for swap, years, is_stale in zip(*self.swaps.in_force(day), strict=True):
            if years > covered:
                break
            (selection.stale if is_stale else selection.used).append(swap)
            if not is_stale and years >= needed - 1e-9:
                covered = years
        return selection

    def on(self, day: datetime.date, discount: RateCurve) -> RateCurve:
        """The curve of the quotes in force on `day`, counted from then."""
        used, fits = self.select(day).used, self.swaps.fits
        key = day, len(used), discount.breaks.tobytes(), discount.rates.tobytes()
        if key not in fits:
            fits[key] = self._fit(used, day, discount)
        hazard, miss = fits[key]
        if miss:
            self.misses.setdefault(max(self.swaps.quotes[swap].last_day(day) for swap in used), miss)
        return hazard

    def _fit(self, used: list[QuotedSwap], day: datetime.date, discount: RateCurve) -> tuple[RateCurve, Miss | None]:
        quotes, recovery = (
            tuple((swap, self.swaps.quotes[swap].latest(day)) for swap in used),
            self.swaps.recovery_on(day),
        )
        are_standard = self.frequency is None and all(swap.is_standard(day, None) for swap in used)
        if are_standard and (hazard := standard_curve(quotes, day, recovery, discount)):
            return hazard, None
        try:
            return _fitted(quotes, day, recovery, self.frequency, tuple(discount.pairs(np.inf)))
        except InputError as error:
            raise InputError(f"{KEY}.quotes: on {day}, {error}") from None

    def par_swaps(self, day: datetime.date, discount: RateCurve) -> dict[str, Quote]:
        """The contracts of that curve by tenor, as quotes of par spreads whose numbers do not matter."""
        swaps = [QuotedSwap(swap.maturity, "spread", None) for swap in self.select(day).used]
        recovery = self.swaps.recovery_on(day)
        return {
            maturity_name(swap.maturity): swap.quote(0.01, recovery, discount, day, self.frequency) for swap in swaps
        }

    def stale_tenors(self, selections: dict[datetime.date, Selection]) -> Iterator[Finding]:
        for swap, series in self.swaps.quotes.items():
            if days := [day for day, selection in selections.items() if swap in selection.stale]:
                text = (
                    f"the quote of {series.last_day(days[0])} is stale on {days[0]}, so the curve is fitted without "
                    f"this tenor, on {len(days)} day(s) in all up to {days[-1]}. Add its quotes if you have them."
                )
                yield Finding(series.name, "stale-tenor", days[0], text, days[-1])


@lru_cache(maxsize=20_000)
def _fitted(
    numbers: tuple[tuple[QuotedSwap, float], ...],
    day: datetime.date,
    recovery: float,
    frequency: int | None,
    discount_pairs: tuple[tuple[float, float], ...],
) -> tuple[RateCurve, Miss | None]:
    """Slow, so it is cached even for windows and studies that share no recording, as on other processes."""
    discount = RateCurve(*zip(*discount_pairs, strict=True))
    quotes = [swap.quote(number, recovery, discount, day, frequency) for swap, number in numbers]
    try:
        return bootstrap(quotes, discount), None
    except Unreachable:
        return nearest_curve(quotes, discount)


def describe_misses(misses: dict[datetime.date, Miss]) -> str:
    days, sizes = sorted(misses), [100 * abs(miss.price_error) for miss in misses.values()]
    worst = max(misses, key=lambda day: abs(misses[day].price_error))
    span, usual = f"on {days[0]}", ""
    if len(days) > 1:
        span = f"on {len(days)} days from {days[0]} to {days[-1]}"
        usual = f" Its median miss is {np.median(sizes):.3g}% of notional."
    return (
        f"{KEY}: no hazard curve fits the quotes {span}, so the nearest one is used.{usual} On {worst} it "
        f"{misses[worst]}. Check those quotes and the recovery, or replay fewer tenors."
    )
