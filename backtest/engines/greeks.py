"""A desk's risks. Each is a change in the value of one unit, found by valuing it again, when first asked for."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from backtest.engines.marks import Marks
from backtest.errors import InputError, suggest
from backtest.numerics.arrays import SAME_INSTANT, Array, latest
from backtest.pricing.risk import ZERO
from backtest.pricing.shift import Shift
from backtest.pricing.state import STOCK

GREEKS = ("delta", "gamma", "vega", "theta", "cs01", "dv01", "jump_to_default")
BY_TENOR = "cs01_by_tenor"

_POINT, _BASIS_POINT, _DAY = 0.01, 1e-4, 1 / 365
# The steps of the differences: small beside the curvature, and large beside a table's or a grid's noise.
_STOCK_STEP, _VOLATILITY_STEP, _RATE_STEP, _SPREAD_STEP, _TIME_STEP = 1e-4, 1e-3, 1e-4, 1e-6, 1e-5


class Greeks(Mapping[str, Any]):
    """One that the model does not define raises `InputError`, with the reason."""

    def __init__(self, marks: Marks, name: str, shaped: Callable[[Array], Any] = lambda values: values) -> None:
        self.marks, self.name, self.shaped = marks, name, shaped
        self.valuation, self.state, self.model = marks.valuations[name], marks.state, marks.model

    def __iter__(self) -> Iterator[str]:
        return iter((*GREEKS, BY_TENOR))

    def __len__(self) -> int:
        return len(GREEKS) + 1

    def __getitem__(self, greek: str) -> Any:
        if greek == BY_TENOR:
            if not self.model.credit.can_default:
                return {}
            tenors = self.valuation.pricing.tenors(latest(self.state.time), self.marks.conventions)
            return {tenor: self.shaped(self.cs01(tenor)) for tenor in tenors}
        if greek not in GREEKS:
            raise InputError(f"there is no risk {greek!r}. {suggest(str(greek), self)}")
        if (self.name, greek) not in self.marks.found:
            self.marks.found[self.name, greek] = getattr(self, greek)()
        return self.shaped(self.marks.found[self.name, greek])

    def delta(self) -> Array:
        return self.marks.priced(self.name).slopes[STOCK]

    def gamma(self) -> Array:
        """The steps go upwards only, as a lower stock could be a new minimum, or beyond a barrier."""
        if STOCK not in self.marks.priced(self.name).slopes or self.name == STOCK:
            return ZERO
        step = _STOCK_STEP * np.maximum(self.state.stock, 1e-100)
        near, far = (self.valuation.priced(self.state.but(stock=self.state.stock + n * step)) for n in (1, 2))
        return (4 * (near.slopes[STOCK] - self.delta()) - (far.slopes[STOCK] - self.delta())) / (2 * step)

    def vega(self) -> Array:
        if STOCK not in self.marks.priced(self.name).slopes or self.model.stock is None:
            return ZERO
        if (slope := self.model.stock.vega(self.marks.priced(self.name).slopes, self.state)) is not None:
            return slope * _POINT
        step = min(_VOLATILITY_STEP, self.model.stock.opening_volatility / 100)
        return (self._under(Shift(volatility=step)) - self._under(Shift(volatility=-step))) * (_POINT / (2 * step))

    def dv01(self) -> Array:
        rise = self._under(Shift(rate=_RATE_STEP)) - self._under(Shift(rate=-_RATE_STEP))
        return rise * (_BASIS_POINT / (2 * _RATE_STEP))

    def cs01(self, tenor: str | None = None) -> Array:
        if not self.model.credit.can_default:
            return ZERO
        shift = Shift(spread=_SPREAD_STEP, tenor=tenor, conventions=self.marks.conventions)
        return (self._under(shift) - self.marks.priced(self.name).value) * (_BASIS_POINT / _SPREAD_STEP)

    def theta(self) -> Array:
        """With what accrues meanwhile. Just before a payment or new quotes it looks back, so as not to count them."""
        time, due = self.state.time, np.sort([*self.valuation.payment_times, self.valuation.maturity, np.inf])
        soon = time + 2 * _TIME_STEP
        is_brink = due[due.searchsorted(time + SAME_INSTANT)] < soon
        step = np.where(is_brink | self.valuation.pricing.changes_between(time, soon), -_TIME_STEP, _TIME_STEP)
        later = self.state.but(time=time + step if step.ndim else float(time + step))
        rate = (self.valuation.priced(later).value - self.marks.priced(self.name).value) / step
        for part, paying in self.valuation.running(self.state):
            rate = rate + paying * part.legs.running_rate(np.asarray(time + SAME_INSTANT))
        return np.asarray(rate * _DAY)

    def jump_to_default(self) -> Array:
        """From the quote, where there is one: that is what the holder would lose."""
        credit, issuer = self.model.credit, self.marks.conventions.issuer
        if not credit.can_default:
            return ZERO
        event = credit.default_event(credit.names.index(issuer) if issuer in credit.names else 0)
        if event is None:
            raise InputError(f"default comes as no surprise in the {self.model.label} model, so it has no jump.")
        return self.marks.risk(self.name).jumps[event] + self.valuation.quote_jump(self.state)

    def _under(self, shift: Shift) -> Array:
        return self.valuation.shifted(shift).priced(self.state).value


def defined_greeks(marks: Marks, name: str, wanted: tuple[str, ...] = GREEKS) -> dict[str, Any]:
    """On one path, as plain numbers. Those that the model does not define are None."""
    greeks, found = Greeks(marks, name, lambda values: float(values[0]) + 0.0), {}
    for greek in wanted:
        try:
            found[greek] = greeks[greek]
        except InputError:
            found[greek] = None
    return found
