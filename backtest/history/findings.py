"""Doubts about recorded data. A finding says where, why and what to do; it never changes a quote."""

import datetime
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from backtest.errors import InputError

Kind = Literal[
    "odd-value",
    "unit-change",
    "level",
    "frozen",
    "early-dates",
    "split",
    "adjusted",
    "dividend",
    "halt",
    "stale-close",
    "stale-tenor",
    "gap",
    "dropped",
    "late-default",
    "no-quote",
    "unreachable",
    "ended",
]
_MOST_LISTED = 5


@dataclass(frozen=True)
class Finding:
    series: str
    kind: Kind
    day: datetime.date
    text: str
    until: datetime.date | None = None
    """The last day concerned, if there are several."""
    is_general: bool = False
    """Whether it puts the whole series in doubt, and not only its own days."""

    @property
    def message(self) -> str:
        return f"{self.series}: {self.text}"

    def concerns(self, first: datetime.date, last: datetime.date) -> bool:
        return self.is_general or (self.day <= last and (self.until or self.day) >= first)

    def to_dict(self) -> dict[str, str]:
        dates = {"date": self.day.isoformat(), "until": (self.until or self.day).isoformat()}
        return {"series": self.series, "kind": self.kind, **dates, "message": self.message}


def messages(findings: Iterable[Finding]) -> Iterator[str]:
    """One for each finding, but for long runs of one kind in one series."""
    groups: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        groups.setdefault((finding.series, finding.kind), []).append(finding)
    for group in groups.values():
        listed, rest = group[:_MOST_LISTED], group[_MOST_LISTED:]
        yield from (finding.message for finding in listed)
        if rest:
            more = f"{len(rest)} more like these, from {rest[0].day} to {rest[-1].day}, are listed under `findings`."
            yield replace(rest[0], text=more).message


class OutOfData(InputError):
    """A replay reaches beyond its files. Its arguments are the fact, and the remedy for a single replay."""

    def __str__(self) -> str:
        return " ".join(self.args)
