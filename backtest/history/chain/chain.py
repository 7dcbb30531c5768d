"""A chain that has been read: the quote of each contract on each day."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from backtest.errors import InputError
from backtest.history.chain import mixing
from backtest.history.chain.contracts import BidAsk, Listing, last_trading_day
from backtest.history.chain.rows import Days, Label
from backtest.numerics.arrays import Array
from backtest.readers.cells import on_rows
from backtest.readers.records import Indices, Origins

if TYPE_CHECKING:
    import pandas as pd

_MOST_NEAR = 20


class Status(IntEnum):
    """What a row holds. The first three are quotes, though the second and third are refused when asked for."""

    QUOTED = 0
    MIXED = 1
    CONTRADICTED = 2
    ZERO_BID_AND_ASK = 3
    ZERO_PRICE = 4
    NO_PRICE = 5
    NO_BID = 6
    NO_ASK = 7
    NEGATIVE_PRICE = 8
    CROSSED = 9
    EXPIRED = 10
    NOT_IN_THE_SNAPSHOT = 11

    @property
    def reason(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True, eq=False)
class Listings:
    """The contracts, sorted by side, expiry and strike."""

    side: Indices
    expiry: Days
    strike: Array

    def __getitem__(self, index: int) -> Listing:
        return Listing(int(self.side[index]), float(self.strike[index]), self.expiry[index].item())

    def index(self, side: int, strike: float, expiry: datetime.date) -> int | None:
        day = datetime.timedelta(days=1)
        # A Friday on which the market is shut is given for the Thursday as often as the Saturday is.
        for meant in (expiry, last_trading_day(expiry + day if expiry.weekday() == 4 else expiry)):
            if span := self._spans.get((side, meant)):
                gaps = abs(self.strike[span] - strike)
                if gaps.min() <= min(0.005, 2e-4 * strike) + 1e-7 * strike:
                    return int(span.start + gaps.argmin())
        return None

    @cached_property
    def _spans(self) -> dict[tuple[int, datetime.date], slice]:
        starts = np.flatnonzero(np.r_[True, (np.diff(self.side) != 0) | (self.expiry[1:] != self.expiry[:-1])])
        keys = zip(self.side[starts].tolist(), self.expiry[starts].tolist(), strict=True)
        return dict(zip(keys, map(slice, starts.tolist(), [*starts[1:].tolist(), len(self.side)]), strict=True))


@dataclass(frozen=True, eq=False)
class Quotes:
    """One entry for each contract on each day, sorted by day and then by contract."""

    spans: dict[datetime.date, slice]
    contract: Indices
    bid: Array
    ask: Array
    status: Indices


@dataclass(frozen=True, eq=False)
class Provenance:
    """All rows of the table, sorted by contract and day, for the messages that refuse a contract."""

    name: str
    where: str | None
    contract: Indices
    day: Days
    record: Indices
    labels: list[Label]
    origins: Origins

    def refuse(self, listing: Listing, contract: int, day: datetime.date, status: int) -> InputError:
        rows = np.flatnonzero((self.contract == contract) & (self.day <= np.datetime64(day)))
        today = self.record[rows[self.day[rows] == np.datetime64(day)]]
        if status == Status.MIXED:
            remedies = (
                mixing.remedy(each, of, self.where) for of in (today, self.record[rows]) for each in self.labels
            )
            return InputError(f"{self.name} lists several contracts as {listing}: {next(filter(None, remedies))}")
        numbers = self.origins.rows(today)
        place = f"on rows {numbers[0]} and {numbers[-1]}" if self.origins.files[0].name else on_rows(numbers)
        return InputError(
            f"{self.name} has different quotes for {listing} on {day}, {place}. If they are of two contracts, set "
            '`where` in history.options to choose one. If not, set duplicates = "first" or "last".'
        )


class Chain:
    """Nothing that it says of a day depends on the quotes of later days."""

    def __init__(
        self,
        listings: Listings,
        quotes: Quotes,
        provenance: Provenance,
        spots: dict[datetime.date, float],
        is_american: bool | None,
    ) -> None:
        self.days = list(quotes.spans)
        self.is_american = is_american
        self._listings, self._quotes, self._provenance, self._spots = listings, quotes, provenance, spots
        self._underlyings = mixing.underlyings(provenance.labels)

    def find(self, side: int, strike: float, expiry: datetime.date, day: datetime.date) -> Listing:
        """The listed contract, which must have a row on `day`. `expiry` may be the Saturday after its last day."""
        contract = self._listings.index(side, strike, expiry)
        if contract is None or self._entry(contract, day) is None:
            raise self._not_listed(Listing(side, strike, expiry), day)
        self.quote(self._listings[contract], day)  # It refuses one that stands for several.
        return self._listings[contract]

    def require_one_underlying(self, listings: list[Listing], day: datetime.date) -> None:
        """Roots prove nothing here: until 2010 one stock had several."""
        about, names = self._provenance, self._underlyings
        if names and names.role == "name" and len(names.values) > 1:
            contracts = [index for each in listings if (index := self._listings.index(*each)) is not None]
            records = about.record[np.isin(about.contract, contracts) & (about.day == np.datetime64(day))]
            if remedy := mixing.remedy(names, records, about.where):
                raise InputError(f"{' and '.join(map(str, listings))} are not on one stock in {about.name}: {remedy}")

    def quote(self, listing: Listing, day: datetime.date) -> BidAsk | str:
        """That day's quote, or why there is none. Refuses a listing that stands for several contracts."""
        contract = self._listings.index(*listing)
        if contract is None or (entry := self._entry(contract, day)) is None:
            return "no row"
        status = Status(self._quotes.status[entry])
        if status in (Status.MIXED, Status.CONTRADICTED):
            raise self._provenance.refuse(self._listings[contract], contract, day, status)
        return status.reason if status else BidAsk(float(self._quotes.bid[entry]), float(self._quotes.ask[entry]))

    def near(
        self, side: int, strike: float, expiry: datetime.date, day: datetime.date, lasting_until: datetime.date
    ) -> list[Listing]:
        """Contracts quoted on `day`, by nearest expiry and then nearest strike.

        They expire on or after `lasting_until` or, if none does, as late as any. All outlive `day`.
        """
        listings, contracts = self._listings, self._quotes.contract[self._entries(day, Status.CONTRADICTED)]
        contracts = contracts[(listings.side[contracts] == side) & (listings.expiry[contracts] > np.datetime64(day))]
        if not len(contracts):
            return []
        expiries = listings.expiry[contracts]
        contracts = contracts[expiries >= min(np.datetime64(lasting_until), expiries.max())]
        return [listings[index] for index in self._by_nearness(contracts, strike, expiry)[:_MOST_NEAR]]

    def on(self, day: datetime.date) -> "pd.DataFrame":
        """That day's usable quotes. Listings that stand for several contracts are left out."""
        import pandas as pd

        entries = self._entries(day, Status.QUOTED)
        listings, contracts = self._listings, self._quotes.contract[entries]
        return pd.DataFrame(
            {
                "side": listings.side[contracts],
                "strike": listings.strike[contracts],
                "expiry": listings.expiry[contracts].astype(object),
                "bid": self._quotes.bid[entries],
                "ask": self._quotes.ask[entries],
            }
        )

    def commonest_settlement(self, day: datetime.date) -> str | None:
        """Where contracts that settle in different ways share listings, the `where` that keeps the most of them."""
        about = self._provenance
        if (self._quotes.status[self._quotes.spans[day]] == Status.MIXED).any():
            for label in (label for label in about.labels if label.role == "settlement"):
                counts = np.bincount(label.codes[about.record[about.day == np.datetime64(day)]])
                if np.count_nonzero(counts) > 1 and (value := label.values[counts.argmax()]):
                    return f"{about.where + ', ' if about.where else ''}{label.column}={value}"
        return None

    def underlying(self, day: datetime.date) -> float | None:
        """The file's own price of the underlying on that day, if it has one."""
        return self._spots.get(day)

    def _entry(self, contract: int, day: datetime.date) -> int | None:
        span = self._quotes.spans.get(day, slice(0, 0))
        entry = int(span.start + self._quotes.contract[span].searchsorted(contract))
        return entry if entry < span.stop and self._quotes.contract[entry] == contract else None

    def _entries(self, day: datetime.date, worst: Status) -> Indices:
        """A choice among all of a day's contracts could fall on any underlying, so there must be only one."""
        span, about = self._quotes.spans.get(day, slice(0, 0)), self._provenance
        if self._underlyings and len(self._underlyings.values) > 1:
            records = about.record[about.day == np.datetime64(day)]
            if remedy := mixing.remedy(self._underlyings, records, about.where):
                raise InputError(f"{about.name} has options on several underlyings on {day}: {remedy}")
        entries: Indices = span.start + np.flatnonzero(self._quotes.status[span] <= worst)
        return entries

    def _by_nearness(self, contracts: Indices, strike: float, expiry: datetime.date) -> list[int]:
        """Of two expiries as near, the later comes first, and of two strikes the lower."""
        days = (self._listings.expiry[contracts] - np.datetime64(expiry)).astype(int)
        order = np.lexsort((abs(self._listings.strike[contracts] - strike), -days, abs(days)))
        return list(contracts[order].tolist())

    def _not_listed(self, wanted: Listing, day: datetime.date) -> InputError:
        name = self._provenance.name
        if day not in self._quotes.spans:
            nearest = min(self.days, key=lambda each: abs(each - day))
            return InputError(
                f"{name} has no quotes on {day}. They run from {self.days[0]} to {self.days[-1]}, "
                f"and the nearest are of {nearest}."
            )
        contracts = self._quotes.contract[self._quotes.spans[day]]
        if (is_alike := self._listings.side[contracts] == wanted.side).any():
            contracts = contracts[is_alike]
        text = f"{name} does not list {wanted} on {day}. The nearest are {', '.join(self._nearest(contracts, wanted))}."
        rows = np.flatnonzero(self._provenance.contract == self._listings.index(*wanted))
        if len(rows):
            text += f" It is listed from {self._provenance.day[rows[0]]} to {self._provenance.day[rows[-1]]}."
        return InputError(text)

    def _nearest(self, contracts: Indices, wanted: Listing) -> Iterator[str]:
        """Three strikes of the nearest expiry, and one of each of the next two."""
        shown: dict[datetime.date, int] = {}
        for index in self._by_nearness(contracts, wanted.strike, wanted.expiry):
            listing = self._listings[index]
            count = shown[listing.expiry] = shown.get(listing.expiry, 0) + 1
            if len(shown) > 3:
                return
            if count <= (3 if len(shown) == 1 else 1):
                yield str(listing)
