"""What a replay's contracts need of its data. It is known before the market is, from a stand-in curve."""

import datetime
import math
from collections.abc import Mapping

from backtest.contracts.bond import Bond
from backtest.contracts.book import Book, named_positions, positions_of
from backtest.contracts.contract import Context, Contract, day_at, in_years, years_between
from backtest.contracts.imm_dates import standard_maturity
from backtest.contracts.pari_passu import option_in
from backtest.contracts.standard_cds import StandardCDS, tenor_on
from backtest.errors import InputError, suggest
from backtest.numerics.curves import RateCurve
from backtest.pricing.integral import price_on_curve
from backtest.spec import blaming


class Needs:
    def __init__(self, contracts: Mapping[str, Contract], start: datetime.date) -> None:
        """`contracts` are by their keys in the scenario, the claim last."""
        flat, self.start = RateCurve.flat(0.01), start
        context = Context(start, flat, lambda contract: price_on_curve(contract, flat, flat))
        self.payoff_days: set[datetime.date] = set()
        """Those on which a payoff needs a close."""
        self.longest, self._rolled = 0.0, list[tuple[Contract, float]]()
        self.last_expiry = 0.0
        """Of any call or put."""
        self._bonds: dict[str, list[tuple[Bond, Bond]]] = {}
        for key, contract in contracts.items():
            with blaming(key):
                written = contract.written(context)
                all_legs = written.legs()
            self.claim_maturity = max(legs.maturity for legs in all_legs)
            self.longest = max(self.longest, self.claim_maturity)
            if getattr(contract, "roll", None):
                self._rolled.append((contract, self.claim_maturity))
            self.payoff_days |= {day_at(start, p.time) for legs in all_legs for p in legs.payments if p.payoff}
            for option in filter(None, (option_in(each) for _, each in positions_of(written))):
                self.last_expiry = max(self.last_expiry, math.inf if option.roll else in_years(option.maturity))
            self._note_bonds(key.removeprefix("instruments."), contract, written)

    def _note_bonds(self, name: str, given: Contract, written: Contract) -> None:
        if isinstance(given, Bond) and isinstance(written, Bond):
            self._bonds.setdefault(name, []).append((given, written))
        elif isinstance(given, Book):
            for (position, _, each), (_, _, dated) in zip(
                named_positions(given), named_positions(written), strict=True
            ):
                self._note_bonds(position, each, dated)

    @property
    def safe_bonds(self) -> list[str]:
        return [name for name, ((given, _), *_) in self._bonds.items() if given.defaultable is False]

    def bond(self, key: str, name: str) -> tuple[Bond, Bond]:
        """The instrument or position of that name, as given and as written."""
        if name not in self._bonds:
            raise InputError(f"{key}: there is no bond of that name. {suggest(name, self._bonds)}")
        if len(self._bonds[name]) > 1:
            raise InputError(f"{key}: several instruments or positions have that name. Rename one.")
        return self._bonds[name][0]

    def years_on(self, day: datetime.date) -> float:
        """From `day` to the last maturity that may be priced on it."""
        years = self.longest - years_between(self.start, day)
        for contract, tenor in self._rolled:
            if isinstance(contract, StandardCDS):
                tenor = years_between(day, standard_maturity(day, round(12 * tenor_on(contract, self.start))))
            years = max(years, tenor)
        return years
