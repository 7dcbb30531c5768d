"""Keeps the quotes of two issuers, currencies or seniorities out of one curve."""

import datetime
import re
from itertools import pairwise

from backtest.errors import InputError
from backtest.readers import Table
from backtest.readers.cells import listing, show, words
from backtest.readers.notes import Doubt
from backtest.readers.source import option
from backtest.readers.tenors import header_stem

_NAME_WORDS = {"name", "shortname", "longname", "company", "firm", "obligor", "borrower"}
_NAME_WORDS |= {"ticker", "symbol", "redcode", "red", "underlying", "reference", "emittent", "emetteur", "émetteur"}
# Unlike a name or a ticker, these never stand for a single instrument.
_CURVE_WORDS = {"issuer", "entity", "currency", "ccy", "tier"}
_CODE_WORDS = {"isin", "cusip", "sedol", "figi", "permno", "ric"}


class IssuerLabels:
    def __init__(self, table: Table) -> None:
        self.table = table
        names = [name for name in table.columns if table.kind(name) == "text" or _CODE_WORDS & set(words(name))]
        self.cells = {name: _labels(table, name) for name in names}

    def require_one(self, rows: list[int], are_bonds: bool) -> None:
        """Refuse one day's rows if a label tells them apart, and doubt them if any other text does."""
        if len(rows) < 2:
            return
        for name, cells in self.cells.items():
            found, header = sorted({cells[row] for row in rows} - {""}), set(words(name))
            if len(found) < 2:
                continue
            if header & _CURVE_WORDS or (header & _NAME_WORDS and not _are_instruments(found, len(rows), are_bonds)):
                raise self._mixture(name, found)
            # One issuer's bonds differ in many ways, so only their names count.
            if (header & _NAME_WORDS or not are_bonds) and len(set(map(_stem, found))) > 1:
                self._doubt(name)

    def require_one_series(self, dated_rows: list[tuple[datetime.date, int]], of_instrument: bool) -> None:
        """Over many days a company may be renamed, which is only doubted. Labels that take turns are refused."""
        wanted = _NAME_WORDS | _CURVE_WORDS | (_CODE_WORDS if of_instrument else set())
        for name, cells in self.cells.items():
            if not wanted & set(words(name)) or len(set(cells)) < 2:
                continue
            labels = {cell: cell if of_instrument else _stem(cell) for cell in set(cells)}
            days: dict[object, list[datetime.date]] = {}
            for day, row in sorted(dated_rows):
                if cells[row]:
                    days.setdefault(labels[cells[row]], []).append(day)
            overlap = any(earlier[-1] >= later[0] for earlier, later in pairwise(days.values()))
            # One day's swaps may each have a ticker of their own, which `require_one` has judged.
            if overlap and (of_instrument or not any(re.search(r"\d{3}", cell) for cell in labels)):
                raise self._mixture(name, sorted({cells[row] for _, row in dated_rows} - {""}))
            if len(days) > 1:
                self._doubt(name)

    def _mixture(self, name: str, found: list[str]) -> InputError:
        return InputError(
            f"{self.table.name} mixes {listing(found)} in {name!r}, and only one of them can be meant. "
            f"Set {option('where', f'{name}={found[0]}')}."
        )

    def _doubt(self, name: str) -> None:
        found = sorted(set(self.cells[name]) - {""})
        note = Doubt.on(
            name, f" holds {listing(found[:4])}, and all rows are taken as one issuer's. If not, set {option('where')}."
        )
        if note not in self.table.notes:
            self.table.notes.append(note)


def _labels(table: Table, name: str) -> list[str]:
    distinct, codes = table.distinct(name)
    labels = [show(cell).upper() for cell in distinct.cells]
    return [labels[code] for code in codes.tolist()]


def _are_instruments(labels: list[str], rows: int, are_bonds: bool) -> bool:
    """Whether labels may name the instruments of one issuer, as ACME 1Y and ACME 5Y do."""
    if are_bonds:
        return len(labels) == rows or len({_stem(label)[:1] for label in labels}) == 1
    are_codes = len(labels) == rows and all(re.fullmatch(r"\S*\d{3}\S*( CURNCY| CORP)?", label) for label in labels)
    return are_codes or (len(set(map(_stem, labels))) == 1 and all(re.search(r"\d", label) for label in labels))


def _stem(label: str) -> tuple[str, ...]:
    """A label without its tenor or other numbers."""
    return tuple(header_stem(label))
