"""Whether each position of a file is long or short. A side that goes unread would turn a hedge into a bet."""

from collections.abc import Collection, Iterator

from backtest.contracts.contract import Contract
from backtest.contracts.floating import RateSwap
from backtest.contracts.positions_cells import refuse_cell
from backtest.contracts.positions_keys import header_key
from backtest.contracts.swap import Protection
from backtest.readers import Table
from backtest.readers.cells import name_key

_OF_THE_FIXED_LEG = dict.fromkeys(["pay", "payer", "payfixed"], "buy")
_OF_THE_FIXED_LEG |= dict.fromkeys(["rec", "receive", "receiver", "receivefixed"], "sell")
_WORDS = dict.fromkeys(["buy", "bought", "buyer", "buyprotection", "buytoopen", "bot", "long"], 1.0)
_WORDS |= dict.fromkeys(["sell", "sold", "seller", "sellprotection", "selltoopen", "sld", "short"], -1.0)
_SIDES = _WORDS | {"b": 1.0, "l": 1.0, "s": -1.0}
"""Under another header, a letter is as likely a rating or a seniority."""
_MAY_HOLD_SIDES = ("position", "action", "protection")


def _columns_of_sides(table: Table, rows: Collection[int]) -> Iterator[str]:
    for column in table.columns:
        texts = table.text(column)
        cells = {name_key(texts[row]) for row in rows} - {""}
        known = _SIDES if header_key(column) in _MAY_HOLD_SIDES else _WORDS
        if cells and cells <= {*known, *_OF_THE_FIXED_LEG}:
            yield column


def with_side_found(table: Table, roles: dict[str, str], rows: Collection[int]) -> dict[str, str]:
    """Some headers stand for the side only if their cells say so."""
    for column in () if "side" in roles else _columns_of_sides(table, rows):
        if header_key(column) in _MAY_HOLD_SIDES:
            table.notes.append(f"{column!r} is taken for the side.")
            return {role: name for role, name in roles.items() if name != column} | {"side": column}
    return roles


def require_no_unread_side(table: Table, columns: Collection[str], units: dict[int, float]) -> None:
    """Of a file without a side, among the `columns` that are left out."""
    for column in (each for each in _columns_of_sides(table, units) if each in columns):
        sides = [_OF_THE_FIXED_LEG.get(side, side) for side in map(name_key, table.text(column))]
        if short := [index for index, held in units.items() if _WORDS.get(sides[index], 0) < 0 < held]:
            remedy = "If it is, call the column `side`. If not, remove the column."
            raise refuse_cell(table, column, short[0], f"may be the side of a position that is read as long. {remedy}")


def on_their_sides(
    table: Table, column: str, units: dict[int, float], classes: dict[int, type[Contract]]
) -> dict[int, float]:
    texts, signed = table.text(column), dict(units)
    for index, cls in classes.items():
        if not (side := name_key(texts[index])):
            continue
        if issubclass(cls, RateSwap):
            side = _OF_THE_FIXED_LEG.get(side, side)
        if side not in _SIDES:
            problem = "is not a side. Write buy or sell; for a rate swap, pay or receive."
            raise refuse_cell(table, column, index, problem)
        if side in ("long", "l", "short") and issubclass(cls, Protection) and header_key(column) != "protection":
            problem = "could mean the protection or the credit. Write buy or sell, for the protection."
            raise refuse_cell(table, column, index, problem)
        if units[index] < 0 < _SIDES[side]:
            raise refuse_cell(table, column, index, "contradicts the negative units. Correct one of the two.")
        signed[index] = _SIDES[side] * abs(units[index])
    return signed
