"""docs/api.md, from the docstrings of the public names."""

import importlib
import inspect
import re
import textwrap
from functools import cached_property
from typing import Any

from backtest.contracts.contract import Contract
from backtest.kinds import kind_of
from backtest.markets.credit.process import Credit
from backtest.signatures import plain
from scenarios.schema import TABLES, reference

PACKAGES = ["backtest", "strategies", "scenarios"]
PACKAGES += [f"backtest.{name}" for name in ("calibration", "firms", "readers", "extending")]
FOR_EARLIER_RELEASES = {"Credit", "HazardSimulator", "IndependentModel"}
# The other classes' methods are the engine's business.
METHODS = {
    "Result": None,
    "View": None,
    "Fit": None,
    "Scenario": ["with_values"],
    "Density": ["conditional_survival", "conditional_density", "intensity"],
    "Quotes": ["fit"],
    "RateFile": ["curve", "fit"],
    "UpfrontConverter": ["from_spread", "from_upfront"],
    "MertonFirm": ["finance", "spreads", "debt_capacity", "from_equity"],
    "Table": ["numbers", "rates", "dates", "tenors", "series", "dated_values"],
    "Contract": ["legs", "size", "but"],
    "IntensityModel": ["factors", "intensity", "survival", "correlations", "longest_step"],
}
NEVER_CONSTRUCTED = {"Result", "View", "Fit", "Financing", "Table", "InputError", "ClusterError"}
MARKET = {"Market", "Stock", "Heston", "Jumps", "HullWhite", "History", "Source"}
STUDIES = {"compare", "converge", "exposure", "frontier", "plot_study", "rolling", "stress", "sweep"}
RUNNING = {"run", "price", "load", "Scenario", "Cost", "Result", "View", "InputError", "ClusterError"}
INTRODUCTION = """# Python API

The public names, from their docstrings, but for those kept for [earlier releases](upgrading.md). `make pages` writes
this page. `help()` on a class also describes each argument.
A class is frozen, and checks its arguments when it is made. Where an argument is one of these classes, a dict of its
keys will do, as in a scenario file. The examples assume:

```python
import backtest as bt
import scenarios
from strategies import Delta
```"""


def page() -> str:
    parts, seen, keys = [INTRODUCTION], [], reference()
    for package in map(importlib.import_module, PACKAGES):
        public = {name: getattr(package, name) for name in package.__all__ if name not in FOR_EARLIER_RELEASES}
        for heading, names in _groups(package.__name__, public).items():
            parts.append(f"## {heading}")
            if package.__name__ not in ("backtest", "scenarios"):
                parts.append(_code(_wrapped(f"from {package.__name__} import ", names)))
            parts += [_entry(name, public[name], keys) for name in names if public[name] not in seen]
        seen += public.values()
    return "\n\n".join(parts) + "\n"


def _groups(package: str, public: dict[str, Any]) -> dict[str, list[str]]:
    if package != "backtest":
        return {f"`{package}`": list(public)}

    def kinds(base: type) -> set[str]:
        return {name for name, value in public.items() if inspect.isclass(value) and issubclass(value, base)}

    groups = {
        "Running and pricing": RUNNING,
        "Contracts": kinds(Contract) | {"CloseOut"},
        "Markets and data": MARKET,
        "Credit models": kinds(Credit),
        "Studies": STUDIES,
    }
    groups["Curves and fits"] = set(public).difference(*groups.values())
    return {heading: sorted(names, key=lambda name: (name[0].isupper(), name)) for heading, names in groups.items()}


def _entry(name: str, value: Any, keys: str) -> str:
    parts, section = [f"### `{name}`"], _section_of(value, keys)
    if name not in NEVER_CONSTRUCTED:
        parts.append(_code(_signature(name, value), "py"))
    parts.append(_markdown(inspect.getdoc(value) or "", section))
    if name in METHODS:
        fields = getattr(value, "__dataclass_fields__", ())
        members = METHODS[name] or [each for each in vars(value) if not each.startswith("_") and each not in fields]
        parts += [_member(name, value, each) for each in members]
    return "\n\n".join(filter(None, parts))


def _section_of(value: Any, keys: str) -> str | None:
    """The anchor under which the scenario reference lists a class's arguments."""
    if not inspect.isclass(value):
        return None
    headings = {name: heading for heading, name in TABLES.items()} | {"Scenario": "## Top level"}
    heading = headings.get(value.__name__, f"### `{kind_of(value)}`")
    return re.sub(r"[^\w -]", "", heading).strip().lower().replace(" ", "-") if f"\n{heading}\n" in keys else None


def _member(owner: str, cls: type, name: str) -> str:
    member = inspect.getattr_static(cls, name)
    is_attribute = isinstance(member, property | cached_property)
    call = "" if is_attribute else _code(_signature(name, getattr(cls, name)), "py")
    text = _markdown(inspect.getdoc(getattr(cls, name)) or "", None)
    return "\n\n".join(filter(None, [f"#### `{owner}.{name}`", call, text]))


def _signature(name: str, value: Any) -> str:
    signature, shown = inspect.signature(value), []
    for each in signature.parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(text.startswith("*") for text in shown):
            shown.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        kind = "" if each.annotation is each.empty else f": {_type(each.annotation)}"
        default = "" if each.default is each.empty else f" = {each.default!r}"
        if each.name != "self":
            shown.append(f"{stars}{each.name}{kind}{default}")
    has_result = not inspect.isclass(value) and signature.return_annotation not in (signature.empty, None)
    result = f" -> {_type(signature.return_annotation)}" if has_result else ""
    line = f"{name}({', '.join(shown)}){result}"
    return line if len(line) <= 88 else "\n".join([f"{name}(", *(f"    {each}," for each in shown), f"){result}"])


def _type(annotation: Any) -> str:
    """NumPy's aliases are spelled differently in each of its releases."""
    text = re.sub(r"NDArray\[\w+\]", "ndarray", plain(annotation)).replace("pd.", "")
    return "ArrayLike" + (" | None" if text.endswith("None") else "") if "_SupportsArray" in text else text


def _wrapped(start: str, names: list[str]) -> str:
    line = start + ", ".join(names)
    return line if len(line) <= 88 else "\n".join([f"{start}(", *(f"    {name}," for name in names), ")"])


def _markdown(docstring: str, section: str | None) -> str:
    text, _, example = docstring.partition("\n\nExample:\n\n")
    text = re.sub(r"^(\w+):\n((?: {4}.*\n?)+)", lambda found: _listed(*found.groups(), section), text, flags=re.M)
    return "\n\n".join(filter(None, [text.strip(), example and _code(textwrap.dedent(example))]))


def _listed(heading: str, body: str, section: str | None) -> str:
    if heading == "Args" and section:
        return f"Its arguments are in the [scenario reference](scenario-reference.md#{section}).\n"
    entries = [" ".join(each.split()) for each in re.split(r"\n(?=\S)", textwrap.dedent(body))]
    if heading not in ("Args", "Attributes"):
        return f"**{heading}:** {' '.join(entries)}\n"
    return "".join(re.sub(r"^([*\w, ]+):", r"- `\1`:", entry) + "\n" for entry in entries)


def _code(text: str, language: str = "python") -> str:
    """The manual's test runs `python` blocks, so a signature is marked `py`."""
    return f"```{language}\n{text.strip()}\n```"
