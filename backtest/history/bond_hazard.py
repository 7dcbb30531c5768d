"""The hazard that a quoted bond implies on each day."""

import datetime
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from backtest.calibration.implied_hazard import MAX_HAZARD, solve_hazard
from backtest.contracts.contract import day_at, in_years, years_between
from backtest.contracts.imm_dates import DAY
from backtest.contracts.rights import has_rights
from backtest.errors import InputError
from backtest.history.findings import Finding
from backtest.history.history import default_of
from backtest.history.record import Record
from backtest.numerics.arrays import SAME_INSTANT
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve

KEY = "history.hazard_from"


class BondHazard:
    """Flat; or, beside CDS quotes, a multiple of their curve. The bond's own recovery is taken."""

    def __init__(
        self,
        record: Record,
        discount_on: Callable[[datetime.date], RateCurve],
        shape_on: Callable[[datetime.date], RateCurve | None],
    ) -> None:
        name = record.history.hazard_from
        assert name is not None
        self.record, self.marks, self.discount_on, self.shape_on = record, record.bonds[name], discount_on, shape_on
        if has_rights(self.marks.written):
            raise InputError(
                f"{KEY}: {name} has rights to convert, call or put, so its quote need not imply one hazard. Give a "
                "plain bond, history.cds or market.credit."
            )
        if self.marks.written.defaultable is False:
            raise InputError(f"{KEY}: {name} is safe, so its quote says nothing of default. Name one of the issuer's.")
        if self.marks.written.recovery == 1:
            raise InputError(f"{KEY}: a bond that recovers everything says nothing of default. Lower its recovery.")
        matures = day_at(record.start, in_years(self.marks.written.maturity) - 3 * SAME_INSTANT)
        self.last_day = min(matures, ends - DAY) if (ends := default_of(record.history, name)) else matures
        self._solved = lru_cache(None)(self._solve)

    def on(self, day: datetime.date) -> RateCurve:
        """On the replay's time axis. Once the bond has ended, its last hazard stays."""
        return self._solved(min(day, self.last_day))

    def _solve(self, day: datetime.date) -> RateCurve:
        time, bond, discount = years_between(self.record.start, day), self.marks.written, self.discount_on(day)
        shape, quote = self.shape_on(day), self.marks.price(time)
        if shape is None or not shape.rates.any():
            shape = RateCurve.flat(1.0)

        def hazard(highest: float) -> RateCurve:
            return RateCurve([*shape.breaks, np.inf], shape.rates * (highest / shape.rates.max()))

        def gap(highest: float) -> float:
            return (price_on_curve(bond, discount, hazard(highest), time) - quote) / bond.face

        if (highest := solve_hazard(gap)) is None:
            highest = min([0.0, *np.geomspace(1e-3, MAX_HAZARD, 51).tolist()], key=lambda each: abs(gap(each)))
            doubt = "above what it is worth without default" if gap(highest) < 0 else "below what its recovery is worth"
            remedy = "Check the rate and the bond's terms." if gap(highest) < 0 else "Lower its recovery."
            text = f"the quote of {day} is {doubt}, so the nearest hazard is used: {highest:.4g}. {remedy}"
            self.record.doubts.setdefault((KEY, day), Finding(KEY, "unreachable", day, text))
        return hazard(highest)
