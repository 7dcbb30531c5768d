"""One quote of any kind, as a contract and the price that the quote puts on it."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from backtest.calibration.solving import in_bp, in_percent, tenor_name
from backtest.calibration.weights import written_today
from backtest.contracts.bond import Bond
from backtest.contracts.contract import Contract, in_years, years_between
from backtest.contracts.imm_dates import add_months
from backtest.contracts.legs import Legs, Payment, Trigger, schedule
from backtest.contracts.recovery import with_recovery
from backtest.contracts.standard_cds import StandardCDS
from backtest.contracts.swap import CDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.spec import Years, spec

Maturity = float | datetime.date
Pricer = Callable[[Contract], float]


@dataclass(frozen=True)
class Quote:
    """A spread (a year), a clean upfront (of the notional) or a bond's price (as it was quoted)."""

    name: str
    kind: Literal["spread", "upfront", "price"]
    quoted: float
    terms: Callable[[float], tuple[Contract, float]]
    """For any such number: the written contract, of unit size, and its full price today."""
    bid_ask: tuple[float, float] | None = None

    @cached_property
    def contract(self) -> Contract:
        return self.terms(self.quoted)[0]

    @cached_property
    def price(self) -> float:
        return self.terms(self.quoted)[1]

    @cached_property
    def maturity(self) -> float:
        return self.contract.legs()[0].maturity

    def implied(self, pricer: Pricer) -> float:
        """The number that a model would quote. The gap between its price and the market's is linear in it."""
        at_zero, at_one = (pricer(contract) - price for contract, price in map(self.terms, (0.0, 1.0)))
        return at_zero / (at_zero - at_one)

    def show(self, number: float) -> str:
        return (
            f"{round(number, 10) + 0.0:.6g}"
            if self.kind == "price"
            else (in_bp if self.kind == "spread" else in_percent)(number)
        )


@spec
class DatedBond(Bond):
    """A bond whose coupons fall on calendar dates, which are not evenly spaced."""

    coupon_times: tuple[Years, ...] = field(default=(), kw_only=True)
    """When each coupon is due, in years."""

    def legs(self) -> list[Legs]:
        promised = [Payment(time, self.face * self.coupon / self.frequency) for time in self.coupon_times]
        promised.append(Payment(in_years(self.maturity), self.face))
        return [with_recovery(Trigger.of(self.issuer), promised, self.recovery, self.recovery_of, self.face)]


def swap_quote(
    maturity: Maturity,
    quoted: float,
    coupon: float | None,
    recovery: float,
    discount: RateCurve,
    date: datetime.date | None,
    **terms: Any,
) -> Quote:
    """A par spread, or an upfront if there is a running `coupon`. With a `date` the contract is standard."""
    if recovery == 1:
        raise InputError("recovery: at 100% protection is worthless and says nothing of default. Give less.")
    if date is not None and terms:
        raise InputError(f"{next(iter(terms))}: a standard contract has no such choice. Remove it, or the date.")
    if date is None and isinstance(maturity, datetime.date):
        raise _needs_date(maturity)

    def swap(number: float) -> tuple[Contract, float]:
        premium, upfront = (number, 0.0) if coupon is None else (coupon, number)
        if date is None:
            return CDS(maturity, premium, recovery, **terms), upfront
        standard = StandardCDS(maturity, premium, recovery, date=date)
        return written_today(standard, discount), standard.price_of(upfront, discount)

    if coupon is None and not 0 <= quoted <= 10:
        raise InputError(f"a spread must lie between 0 and 100,000 bp, found {in_bp(quoted)}. 0.01 is 100 bp.")
    if coupon is not None and not -100 <= quoted <= 2:
        raise InputError(f"an upfront of {in_percent(quoted)} of the notional is impossible. 0.04 is 4 points.")
    swap(quoted)
    return Quote(f"{_name(maturity)} CDS", "spread" if coupon is None else "upfront", quoted, swap)


def bond_quote(
    maturity: Maturity,
    quoted: float,
    date: datetime.date | None,
    face: float,
    is_clean: bool | None,
    **terms: Any,
) -> Quote:
    """A bond's price for this `face`. Interest accrues evenly over the actual days between coupons."""
    bond = Bond(maturity, **terms)
    if bond.recovery_of == "market":
        raise InputError('recovery_of: under "market" prices show only hazard × loss. Fit with no recovery.')
    if isinstance(maturity, datetime.date):
        bond, elapsed = _on_calendar(bond, maturity, date)
    else:
        elapsed = max(1 - schedule(maturity, bond.frequency)[0] * bond.frequency, 0.0)
    accrued = elapsed * bond.coupon / bond.frequency
    if is_clean is None and accrued > 1e-10:
        raise InputError(
            "the bond is between coupons, and nothing says whether its price includes accrued interest. "
            'Set prices = "clean" or "dirty" (--prices).'
        )
    name = f"{_name(maturity)} {in_percent(bond.coupon) if bond.coupon else 'zero'} bond"
    return Quote(name, "price", quoted, lambda number: (bond, number / face + accrued * bool(is_clean)))


def _on_calendar(bond: Bond, maturity: datetime.date, date: datetime.date | None) -> tuple[Bond, float]:
    """The bond in years from `date`, and the share of its coupon period that has passed."""
    if date is None:
        raise _needs_date(maturity)
    if not 0 < (years := years_between(date, maturity)) <= 100:
        raise InputError(f"maturity: {maturity} must come after {date}, by at most 100 years. Remove the bond.")
    if not bond.coupon:
        return bond.but(maturity=years), 0.0
    if 12 % bond.frequency:
        raise InputError(f"frequency: coupons must be whole months apart, found {bond.frequency} a year.")
    times = [years]
    while times[0] > 0:
        times.insert(0, years_between(date, add_months(maturity, -len(times) * 12 // bond.frequency)))
    terms = bond.face, bond.coupon, bond.frequency, bond.recovery, bond.recovery_of
    return DatedBond(years, *terms, coupon_times=tuple(times[1:])), times[0] / (times[0] - times[1])


def _name(maturity: Maturity) -> str:
    return str(maturity) if isinstance(maturity, datetime.date) else tenor_name(maturity)


def _needs_date(maturity: datetime.date) -> InputError:
    return InputError(f"the maturity {maturity} needs the day of the quotes. Set `date` (--date).")
