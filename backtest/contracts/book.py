"""Several claims hedged together."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import field, replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, InstanceOf, WithJsonSchema, WrapValidator, model_validator
from pydantic_core import ArgsKwargs

from backtest.contracts.close_out import CloseOut, ended_by_default, has_terms_for_default
from backtest.contracts.contract import Context, Contract
from backtest.contracts.legs import Legs
from backtest.errors import InputError
from backtest.kinds import kind_of
from backtest.readers import Source
from backtest.spec import Number, blaming, from_table, spec, table_of

RESERVED_NAMES = ("claim", "stock")
CLOSE_OUT = "close-out"
"""Among the positions of a book that is closed out, the name of what that takes from their value."""


class _Unnamed(str):
    """In place of a name: the type that a position had before it was written, by which it is numbered."""


def _unless_unnamed(value: Any, validate: Any) -> Any:
    return value if isinstance(value, _Unnamed) else validate(value)


def _from_tables(positions: Any) -> Any:
    if not isinstance(positions, list | tuple):
        return positions
    pairs = []
    for index, position in enumerate(positions):
        if isinstance(position, Mapping):
            terms = {key: value for key, value in position.items() if key != "name"}
            with blaming(f"entry {index + 1}"):
                position = terms.pop("units", 1.0), from_table(Contract, terms, "type")
        pairs.append(position)
    return pairs


def _as_source(file: Any) -> Any:
    if file is None or isinstance(file, Source):
        return file
    return Source(**file) if isinstance(file, Mapping) else Source(file)


_Name = Annotated[str, Field(strict=True, min_length=1), WrapValidator(_unless_unnamed)]
_FILE_SCHEMA = WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "object", "required": ["file"]}]})


@spec
class Book(Contract):
    """A portfolio of contracts that counts as one. It lasts until the last of them matures.

    Example:

        bt.Book([(200, bt.Bond(3, coupon=0.06)), (-3, bt.Put(105, 0.5))], names=["senior", "hedge put"])
        bt.Book(file="positions.csv")
    """

    positions: Annotated[tuple[tuple[Number, InstanceOf[Contract]], ...], BeforeValidator(_from_tables)] = ()
    """(units, contract) pairs. In a scenario: a list of contract tables, each with `units` [1] and any `name`."""
    file: Annotated[Any, BeforeValidator(_as_source), _FILE_SCHEMA] = field(default=None, kw_only=True)
    """In place of `positions`: a file with one a row, or { file, sheet, where, ... }. From Python, also a DataFrame."""
    names: tuple[_Name | None, ...] | None = field(default=None, kw_only=True)
    """The name of each of the `positions`. One without is called by its type and a number, such as `put 1`."""
    close_out: Annotated[InstanceOf[CloseOut] | None, table_of(CloseOut)] = field(default=None, kw_only=True)
    """{ recovery, threshold, value }: the issuer is the counterparty to every position. Its default ends them all, and
    they settle as one."""

    @model_validator(mode="before")
    @classmethod
    def _with_names_from_tables(cls, given: Any) -> Any:
        if not isinstance(given, ArgsKwargs):
            return given
        keys = given.kwargs or {}
        positions = given.args[0] if given.args else keys.get("positions")
        if not isinstance(positions, list | tuple):
            return given
        names = [each.get("name") if isinstance(each, Mapping) else None for each in positions]
        return given if set(map(type, names)) <= {type(None)} else ArgsKwargs(given.args, keys | {"names": names})

    def __post_init__(self) -> None:
        if self.file is not None:
            if self.positions or self.names:
                raise InputError("file: it gives the positions and their names, and so do other keys. Keep one.")
            return
        if not self.positions:
            raise InputError("positions: must have at least 1 entry. Give some, or a `file` of them.")
        if any(contract.bought for _, contract in self.positions):
            raise InputError("positions: only the whole book is `bought`. Give a position's side by its units.")
        if any(getattr(contract, "roll", None) for _, contract in self.positions):
            raise InputError("positions: a book's position cannot `roll`. Make it an instrument of its own.")
        if any(contract.sold_at is not None for _, contract in self.positions):
            raise InputError("positions: only the whole book has a sold_at. Move the total there.")
        if not any(units for units, _ in self.positions):
            raise InputError("positions: all units are zero. Give at least one position.")
        if self.names is not None and len(self.names) != len(self.positions):
            raise InputError(
                f"names: there are {len(self.names)} for {len(self.positions)} position(s). Give one for each."
            )
        for name, count in Counter(_all_given_names(self)).items():
            if name in RESERVED_NAMES or (self.close_out and name == CLOSE_OUT):
                raise InputError(f"positions: the name {name!r} is taken by the {name} itself. Choose another.")
            if count > 1:
                raise InputError(f"positions: {count} are named {name!r}. Give each its own name.")

    def legs(self) -> list[Legs]:
        several = [legs.times(units) for units, contract in _held(self) for legs in contract.legs()]
        if self.close_out is None:
            return several
        for name, _, contract in named_positions(self):
            if any(map(has_terms_for_default, contract.legs())):
                raise InputError(
                    f"close_out: it says what the issuer's default pays, and so does the position {name!r}. "
                    "Remove that position's recovery, or hold it outside this book."
                )
        return ended_by_default(several)

    @property
    def size(self) -> float:
        return sum(abs(units) * contract.size for units, contract in _held(self))

    @property
    def cost_basis(self) -> float | None:
        """The notional of a book of swaps. Costs are charged on each position, as `positions_of` lists them."""
        bases = [abs(units) * basis for units, contract in _held(self) if (basis := contract.cost_basis)]
        return sum(bases) if len(bases) == len(self.positions) else None

    def written(self, context: Context) -> Contract:
        positions = []
        for number, (name, (units, contract)) in enumerate(zip(given_names(self), _held(self), strict=True), 1):
            try:
                positions.append((units, contract.written(context)))
            except InputError as error:
                which = f"the position {name!r}" if name else f"position {number}, a {_type_of(contract)}"
                raise InputError(f"{error} (Met in {which}.)") from error.__cause__
        return self.but(positions=positions, names=_labels(self))

    def recovering(self, recovery: float) -> Contract:
        if self.close_out:
            return self.but(close_out=replace(self.close_out, recovery=recovery))
        return self.but(positions=[(units, contract.recovering(recovery)) for units, contract in _held(self)])


def positions_of(contract: Contract) -> list[tuple[float, Contract]]:
    """The units of each single contract in it, through books within books. One with a `close_out` stays whole."""
    if not isinstance(contract, Book):
        return [(1.0, contract)]
    return [
        (units * inner, single)
        for units, each in _held(contract)
        for inner, single in ([(1.0, each)] if close_out_of(each) else positions_of(each))
    ]


def close_out_of(contract: Contract) -> CloseOut | None:
    return contract.close_out if isinstance(contract, Book) else None


def named_positions(book: Contract) -> list[tuple[str, float, Contract]]:
    """As `positions_of`, with a unique name for each, which is the same once the book is `written`.

    A position without one is numbered by its type: "put 1", or "hedges put 1" in a book named "hedges".
    """
    taken, counts, named = set(_all_given_names(book)), Counter[str](), []
    labels = _single_labels(book, "") if isinstance(book, Book) else [_type_of(book)]
    for label, (units, single) in zip(labels, positions_of(book), strict=True):
        name = label
        while isinstance(label, _Unnamed) and (name is label or name in taken):
            counts[label] += 1
            name = f"{label} {counts[label]}"
        named.append((name, units, single))
    return named


def given_names(book: Book) -> list[str | None]:
    """The user's name for each of the book's own positions, or None."""
    return [None if isinstance(name, _Unnamed) else name for name in book.names or [None] * len(book.positions)]


def _held(book: Book) -> tuple[tuple[float, Contract], ...]:
    if book.file is not None:
        raise InputError("file: a book's file is read when it is priced or run. Pass the book to price or run.")
    return book.positions


def _type_of(contract: Contract) -> _Unnamed:
    return _Unnamed(kind_of(type(contract)).rpartition(":")[2])  # A user's class goes by FILE.py:Class.


def _labels(book: Book) -> list[str]:
    names = book.names or [None] * len(book.positions)
    return [name or _type_of(contract) for name, (_, contract) in zip(names, book.positions, strict=True)]


def _single_labels(book: Book, prefix: str) -> Iterator[str]:
    for label, (_, contract) in zip(_labels(book), book.positions, strict=True):
        is_unnamed = isinstance(label, _Unnamed)
        if isinstance(contract, Book) and not contract.close_out:
            yield from _single_labels(contract, prefix if is_unnamed else f"{label} ")
        else:
            yield _Unnamed(prefix + label) if is_unnamed else label


def _all_given_names(contract: Contract) -> Iterator[str]:
    if isinstance(contract, Book):
        yield from filter(None, given_names(contract))
        for _, inner in contract.positions:
            yield from _all_given_names(inner)
