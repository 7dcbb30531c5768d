"""One quote of any kind, as a contract and the price that the quote puts on it."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from backtest.calibration.implied_hazard import in_bp, in_percent, tenor_name
from backtest.calibration.upfront import UpfrontConverter
from backtest.calibration.weights import written_today
from backtest.contracts.bond import Bond, accrued_interest
from backtest.contracts.contract import Contract, years_between
from backtest.contracts.imm_dates import is_standard_tenor, standard_maturity
from backtest.contracts.standard_cds import StandardCDS
from backtest.contracts.swap import CDS
from backtest.errors import InputError
from backtest.numerics.curves import RateCurve
from backtest.readers.source import option

SwapKind = Literal["spread", "quoted-spread", "upfront"]
Maturity = float | datetime.date
ContractPricer = Callable[[Contract], float]

LARGEST_SPREAD, LARGEST_UPFRONT = 10, 2


@dataclass(frozen=True)
class Quote:
    """A spread (a year), a clean upfront (of the notional) or a bond's price (as it was quoted)."""

    name: str
    kind: Literal["spread", "upfront", "price"]
    quoted: float
    terms: Callable[[float], tuple[Contract, float]]
    """For any such number: the written contract, of unit size, and its full price today."""
    bid_ask: tuple[float, float] | None = None
    contract: Contract = field(init=False, compare=False)
    price: float = field(init=False, compare=False)

    def __post_init__(self) -> None:
        contract, price = self.terms(self.quoted)
        object.__setattr__(self, "contract", contract)
        object.__setattr__(self, "price", price)

    @cached_property
    def maturity(self) -> float:
        return self.contract.legs()[0].maturity

    def implied(self, pricer: ContractPricer) -> float:
        """The number that a model would quote. The gap between its price and the market's is linear in it."""
        at_zero, at_one = (pricer(contract) - price for contract, price in map(self.terms, (0.0, 1.0)))
        return at_zero / (at_zero - at_one)

    def show(self, number: float) -> str:
        return (
            f"{round(number, 10) + 0.0:.6g}"
            if self.kind == "price"
            else (in_bp if self.kind == "spread" else in_percent)(number)
        )


class QuotedSwap(NamedTuple):
    """What a number in a file of CDS quotes is a quote of. Every route from a file to a curve passes here."""

    maturity: Maturity
    kind: SwapKind
    coupon: float | None
    """The running coupon of an upfront or a quoted spread."""

    def is_standard(self, day: datetime.date | None, frequency: int | None) -> bool:
        """Dated quotes are of standard contracts, unless a frequency or an odd tenor rules that out."""
        if isinstance(self.maturity, datetime.date) or self.kind == "quoted-spread":
            return True
        return day is not None and frequency is None and is_standard_tenor(self.maturity)

    def years_from(self, day: datetime.date, frequency: int | None) -> float:
        if isinstance(self.maturity, datetime.date) or self.is_standard(day, frequency):
            return years_between(day, self.maturity_on(day))
        return self.maturity

    def maturity_on(self, day: datetime.date) -> datetime.date:
        """That of the standard contract."""
        if isinstance(self.maturity, datetime.date):
            return self.maturity
        return standard_maturity(day, round(12 * self.maturity))

    def quote(
        self, number: float, recovery: float, discount: RateCurve, day: datetime.date | None, frequency: int | None
    ) -> Quote:
        """A quoted spread becomes the upfront that the market converts it to."""
        day = day if self.is_standard(day, frequency) else None
        if self.kind == "quoted-spread" and self.coupon is not None:
            converter = UpfrontConverter(StandardCDS(self.maturity, self.coupon, recovery, date=day), discount)
            number = converter.from_spread(number).clean_upfront
        terms = {} if frequency is None else {"frequency": frequency}
        return swap_quote(self.maturity, number, self.coupon, recovery, discount, day, **terms)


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

    if coupon is None and not 0 <= quoted <= LARGEST_SPREAD:
        raise InputError(f"a spread must lie between 0 and 100,000 bp, found {in_bp(quoted)}. 0.01 is 100 bp.")
    if coupon is not None and not -100 <= quoted <= LARGEST_UPFRONT:
        raise InputError(f"an upfront of {in_percent(quoted)} of the notional is impossible. 0.04 is 4 points.")
    return Quote(f"{maturity_name(maturity)} CDS", "spread" if coupon is None else "upfront", quoted, swap)


def bond_quote(
    maturity: Maturity,
    quoted: float,
    date: datetime.date | None,
    face: float,
    is_clean: bool | None,
    **terms: Any,
) -> Quote:
    """A bond's price for this `face`, settled on `date`."""
    bond = Bond(maturity, **terms)
    if bond.recovery_of == "market":
        raise InputError('recovery_of: under "market" prices show only hazard × loss. Fit with no recovery.')
    if isinstance(maturity, datetime.date):
        _check_calendar(bond, maturity, date)
    accrued, written = accrued_interest(bond, 0.0, date), written_today(bond, RateCurve.flat(0.0), date)
    if is_clean is None and accrued > 1e-10:
        raise InputError(
            "the bond is between coupons, and nothing says whether its price includes accrued interest. "
            f"Set {option('prices', 'clean', 'dirty')}."
        )
    name = f"{maturity_name(maturity)} {in_percent(bond.coupon) if bond.coupon else 'zero'} bond"
    return Quote(name, "price", quoted, lambda number: (written, number / face + (accrued if is_clean else 0.0)))


def _check_calendar(bond: Bond, maturity: datetime.date, date: datetime.date | None) -> None:
    if date is None:
        raise _needs_date(maturity)
    if not 0 < years_between(date, maturity) <= 100:
        raise InputError(f"maturity: {maturity} must come after {date}, by at most 100 years. Remove the bond.")
    if bond.coupon and 12 % bond.frequency:
        raise InputError(f"frequency: coupons must be whole months apart, found {bond.frequency} a year.")


def maturity_name(maturity: Maturity) -> str:
    return str(maturity) if isinstance(maturity, datetime.date) else tenor_name(maturity)


def _needs_date(maturity: datetime.date) -> InputError:
    return InputError(f"the maturity {maturity} needs the day of the quotes. Set {option('date')}.")
