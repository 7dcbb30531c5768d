"""What `help()` and a notebook show of a validated class: its arguments, without their validators."""

import dataclasses
import inspect
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin


class _Text(str):
    """Shown in a signature without quotes."""

    def __repr__(self) -> str:
        return str(self)


class PlainSignature:
    """A class's `__signature__`, worked out when it is asked for so that imports stay quick."""

    def __get__(self, instance: object, owner: Any) -> inspect.Signature:
        if instance is not None:
            raise AttributeError("__signature__")
        fields = sorted((each for each in dataclasses.fields(owner) if each.init), key=lambda each: bool(each.kw_only))
        return inspect.Signature([_parameter(each) for each in fields])


def _parameter(field: dataclasses.Field[Any]) -> inspect.Parameter:
    default: Any = inspect.Parameter.empty
    if field.default is not dataclasses.MISSING:
        default = field.default
    elif field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    if dataclasses.is_dataclass(default):
        default = _Text(f"{type(default).__name__}()")
    kind = inspect.Parameter.KEYWORD_ONLY if field.kw_only else inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Parameter(field.name, kind, default=default, annotation=_Text(plain(field.type)))


def plain(annotation: Any) -> str:
    """A type as one would write it by hand, such as `float | date`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return plain(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(dict.fromkeys(map(plain, arguments)))
    if origin is Literal:
        return " | ".join(map(repr, arguments))
    if origin is Callable:
        return "Callable"
    if origin is not None:
        name = plain(origin)
        return name if name == "ndarray" or not arguments else f"{name}[{', '.join(map(plain, arguments))}]"
    if annotation is NoneType:
        return "None"
    return "..." if annotation is Ellipsis else str(getattr(annotation, "__name__", annotation))
