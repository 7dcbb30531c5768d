"""Frozen, validated dataclasses: a scenario table's keys are the constructor's arguments."""

import contextlib
import dataclasses
import functools
import inspect
import json
import operator
from collections.abc import Callable, Iterator, Mapping, Sized
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from backtest.errors import InputError, suggest
from backtest.kinds import kind_of, kinds_of, register
from backtest.signatures import PlainSignature

T = TypeVar("T")


def _whole(value: Any) -> Any:
    """Let NumPy's integers and 1e6 count, but neither `true` nor text."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return operator.index(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


Number = Annotated[float, Field(strict=True, ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e15)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e15)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Years = Annotated[float, Field(strict=True, ge=1e-6, le=100)]
Rate = Annotated[float, Field(strict=True, ge=-1, le=1)]
Hazard = Annotated[float, Field(strict=True, ge=0, le=100)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]

_LIST_TYPES = ("tuple_type", "list_type", "set_type", "frozen_set_type", "sequence_str")
_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, arbitrary_types_allowed=True)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def spec(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass that validates its arguments and raises `InputError`.

    The string under each field is its description in `help()`, the scenario reference and the JSON Schema.
    Checks across fields go in `__post_init__`.
    """
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, config=_CONFIG)
    validate = made.__init__

    @functools.wraps(validate)
    def init(self: Any, /, *args: Any, **kwargs: Any) -> None:
        keys = [field.name for field in dataclasses.fields(made) if field.init]
        for key in kwargs:
            if key not in keys and type(self) is not made and key in getattr(type(self), "__annotations__", ()):
                raise InputError(f"{type(self).__name__} has keys of its own, but no @spec above it. Add that.")
            if key not in keys:
                raise InputError(f"{key}: unknown key. {suggest(key, keys)}")
        try:
            validate(self, *args, **kwargs)
        except ValidationError as error:
            raise InputError(_explain(error, made)) from None

    made.__init__, made.__signature__ = init, PlainSignature()
    if made.__doc__:
        made.__doc__ = _with_arguments(made)
    register(made)
    return made  # type: ignore[no-any-return]


def _with_arguments(cls: Any) -> str:
    """`help()` does not show the strings under the fields, so they join the docstring, ahead of its example."""
    text, heading, example = inspect.cleandoc(cls.__doc__).partition("\n\nExample:")
    fields = sorted((f for f in dataclasses.fields(cls) if f.init), key=lambda f: bool(f.kw_only))
    arguments = "".join(f"\n    {f.name}: {about}" for f in fields if (about := description(cls, f.name)))
    return text + (f"\n\nArgs:{arguments}" if arguments else "") + heading + example


def table_of(cls: type, chosen_by: str | None = None) -> BeforeValidator:
    """Field annotation: a table (dict) given for this field becomes a `cls`, or the subclass it names."""

    def convert(value: Any) -> Any:
        return from_table(cls, value, chosen_by) if isinstance(value, Mapping) else value

    return BeforeValidator(convert)


def from_table(cls: type[T], table: Mapping[str, Any], chosen_by: str | None = None) -> T:
    keys = dict(table)
    if chosen_by is None:  # A saved scenario names every model, also where only one can stand.
        own_name = ("model", kind_of(cls)), ("type", kind_of(cls))
        return cls(**{key: value for key, value in keys.items() if (key, value) not in own_name})
    choices, name = kinds_of(cls), keys.pop(chosen_by, None)
    if name is None:
        raise InputError(f"{chosen_by}: is missing. Choose from {', '.join(choices)}.")
    if not isinstance(name, str) or name not in choices:
        own = f'For a class of your own, write {chosen_by} = "FILE.py:Class".'
        raise InputError(f"{chosen_by}: {name!r} is unknown. {suggest(str(name), choices)} {own}")
    return choices[name](**keys)


def merged(original: Any, changes: Any) -> Any:
    """`original` with some keys changed, at any depth. A table that names a `type` or `model` replaces it."""
    if not isinstance(changes, Mapping) or "type" in changes or "model" in changes:
        return changes
    if isinstance(original, Mapping):
        return {**original, **_merged_keys(changes, original.get)}
    if dataclasses.is_dataclass(original) and not isinstance(original, type):
        return dataclasses.replace(original, **_merged_keys(changes, lambda key: getattr(original, key, None)))
    return changes


def _merged_keys(changes: Mapping[str, Any], current: Callable[[str], Any]) -> dict[str, Any]:
    result = {}
    for key, change in changes.items():
        with blaming(key):
            result[key] = merged(current(key), change)
    return result


@contextlib.contextmanager
def blaming(where: str) -> Iterator[None]:
    """Bad input found within is reported under the key `where`."""
    try:
        yield
    except InputError as error:
        raise error.within(where) from error.__cause__


def description(cls: Any, key: str) -> str:
    """The string under a field, in `cls` or in the base class that declares it."""
    infos = (getattr(base, "__pydantic_fields__", {}).get(key) for base in cls.__mro__)
    return " ".join(next((info.description for info in infos if info and info.description), "").split())


def _explain(error: ValidationError, cls: Any) -> str:
    fields = sorted((f for f in dataclasses.fields(cls) if f.init), key=lambda f: bool(f.kw_only))
    problems = [p for p in error.errors() if not _is_echo(p)] or error.errors()
    # A union reports every branch; the one that got furthest is the one the user meant.
    same_key = [p for p in problems if p["loc"][:1] == problems[0]["loc"][:1]]
    problem = max(same_key, key=_progress)
    if not problem["loc"]:
        return str(problem.get("ctx", {}).get("error", problem["msg"]))
    head, *rest = problem["loc"]
    if problem["type"] == "unexpected_positional_argument":
        return f"{cls.__name__} got too many positional arguments. Pass them by name."
    key = fields[head].name if isinstance(head, int) else head
    where = key + "".join(_step(part) for part in rest)
    if problem["type"] == "value_error":
        return str(InputError(str(problem["ctx"]["error"])).within(where))
    about = description(cls, key)
    if problem["type"] == "missing":
        return f"{where}: is missing. {about}".strip()
    found, remedy = problem["input"], ""
    if problem["type"] in _LIST_TYPES and isinstance(found, str) and not where.endswith("]") and len(same_key) == 1:
        remedy = f" Write {json.dumps([part.strip() for part in found.split(',')], ensure_ascii=False)}."
    return f"{where}: {_rule(problem)}, found {_short(found)}.{remedy} {about}".strip()


def _is_echo(problem: Any) -> bool:
    """Pydantic drops a list's bad entries, and then also finds the list too short."""
    found = problem["input"]
    return problem["type"] == "too_short" and isinstance(found, Sized) and len(found) >= problem["ctx"]["min_length"]


def _rule(problem: Any) -> str:
    """What the value must be, in the words of a scenario file."""
    kind, context = problem["type"], problem.get("ctx", {})
    if kind in _LIST_TYPES:
        return "must be a list"
    if kind in ("dict_type", "mapping_type"):
        return "must be a table"
    if kind in ("is_instance_of", "dataclass_type"):
        name = context.get("class") or context["class_name"]
        return f"must be a table (in Python, {'an' if name[0] in 'AEIOU' else 'a'} {name})"
    if kind in ("too_short", "too_long"):
        bound, size = ("least", context["min_length"]) if kind == "too_short" else ("most", context["max_length"])
        return f"must have at {bound} {size:,} {'entry' if size == 1 else 'entries'}"
    rule: str = problem["msg"].replace("Input should", "must", 1)
    return rule[0].lower() + rule[1:]


def _progress(problem: Any) -> tuple[bool, int]:
    wrong_kind = problem["type"].endswith("_type") or problem["type"] in ("is_instance_of", "literal_error")
    return not wrong_kind, len(problem["loc"])


def _step(part: int | str) -> str:
    """One step of an error's location; pydantic's labels for union branches are left out."""
    if isinstance(part, int):
        return f"[{part}]"
    is_label = "[" in part or part.startswith("constrained-") or part in ("float", "date", "callable", "str")
    return "" if is_label else f".{part}"


def _short(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
