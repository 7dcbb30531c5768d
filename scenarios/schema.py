"""The JSON Schema of scenario files, and the reference page, both generated from the classes."""

import dataclasses
import inspect
import json
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticOmit

import strategies
from backtest.contracts.contract import Contract
from backtest.kinds import kinds_of
from backtest.markets.credit.process import Credit
from backtest.origin import is_users_own
from backtest.simulation.scenario import Scenario
from backtest.simulation.strategy import Strategy
from backtest.spec import description
from scenarios.loading import FORMAT_VERSION

_FAMILIES: dict[type, str] = {Credit: "model", Contract: "type", Strategy: "type"}
_PYTHON_ONLY = ("claim",)


class _Generator(GenerateJsonSchema):
    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Any:
        raise PydanticOmit  # A function has no form in a file.

    def dataclass_schema(self, schema: Any) -> Any:
        """Pydantic leaves out the descriptions of inherited keys."""
        result = super().dataclass_schema(schema)
        for key, entry in result["properties"].items():
            entry["description"] = description(schema["cls"], key)
        return result | {"description": " ".join((inspect.getdoc(schema["cls"]) or "").split("\n\n")[0].split())}

    def nullable_schema(self, schema: Any) -> Any:
        return self.generate_inner(schema["schema"])  # TOML has no null.

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def members(family: type) -> dict[str, type]:
    assert strategies.__all__  # Importing the package defines the strategy types.
    found: Any = kinds_of(family).items()
    return {kind: cls for kind, cls in found if kind not in _PYTHON_ONLY and not is_users_own(cls)}


def json_schema() -> dict[str, Any]:
    classes = [Scenario, *(cls for family in _FAMILIES for cls in members(family).values())]
    inputs: Any = [(cls, "validation", TypeAdapter(cls)) for cls in classes]
    definitions: dict[str, Any] = TypeAdapter.json_schemas(inputs, schema_generator=_Generator)[1]["$defs"]
    for entry in (entry for definition in definitions.values() for entry in definition["properties"].values()):
        if entry.get("default", 0) is None:
            del entry["default"]
        for own, standard in (("ge", "minimum"), ("le", "maximum"), ("lt", "exclusiveMaximum")):
            if own in entry:  # Pydantic does not translate the bounds of a converted type.
                entry[standard] = entry.pop(own)
    definitions["TradingOptions"], definitions["Contract"] = definitions["Strategy"], {}
    for family, key in _FAMILIES.items():
        choices = [_own_class(key)]
        for kind, cls in members(family).items():
            definitions[cls.__name__]["properties"][key] = {"const": kind}
            choices.append({"$ref": f"#/$defs/{cls.__name__}", "required": [key]})
        definitions[family.__name__] = {"anyOf": choices}
    _allow_short_forms(definitions)
    root = definitions.pop("Scenario")
    root["properties"]["format_version"] = {"const": FORMAT_VERSION, "description": "The version of this format."}
    root["required"] = ["claim"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root, "$defs": definitions}


def _own_class(key: str) -> dict[str, Any]:
    return {"type": "object", "properties": {key: {"type": "string", "pattern": r"\.py:"}}, "required": [key]}


def _allow_short_forms(definitions: dict[str, Any]) -> None:
    """What the classes' converters accept, and their annotations do not show."""
    costs = definitions["Scenario"]["properties"]["costs"]
    costs["additionalProperties"] = {"anyOf": [{"type": "number", "minimum": 0}, costs["additionalProperties"]]}
    own_keys = {"units": {"type": "number"}, "name": {"type": "string"}}
    position = {"type": "object", "properties": own_keys, "required": ["type"]}
    definitions["Book"]["properties"]["positions"]["items"] = position
    definitions["HullWhite"]["properties"]["model"] = {"const": "hull-white", "description": "The only one."}
    definitions["SpreadColumn"]["properties"]["tenor"]["type"] = ["number", "string"]


def reference() -> str:
    """The text of docs/scenario-reference.md."""
    schema = json_schema()
    definitions = schema["$defs"]
    source = list(definitions["Source"]["properties"])
    pages = [_INTRODUCTION, _section("## Top level", schema)]
    for heading, name in _TABLES.items():
        pages.append(_section(heading, definitions[name], source if name != "Source" else []))
    for heading, family in (("Credit models", Credit), ("Contracts", Contract), ("Strategies", Strategy)):
        shared = [field.name for field in dataclasses.fields(family)]
        some = next(iter(members(family).values())).__name__
        common = {"properties": {key: definitions[some]["properties"][key] for key in shared}}
        pages.append(_section(f"## {heading}", common | {"description": _FAMILY_TEXT[heading]}))
        for kind, cls in members(family).items():
            pages.append(_section(f"### `{kind}`", definitions[cls.__name__], [*shared, _FAMILIES[family]]))
    return "\n\n".join(pages) + "\n"


def _section(heading: str, definition: dict[str, Any], hidden: list[str] | None = None) -> str:
    rows = [
        f"| `{key}` | {_default(key, entry, definition)} | {_bounds(entry)} | {entry['description']} |"
        for key, entry in definition["properties"].items()
        if key not in (hidden or ())
    ]
    table = (
        "\n".join(["| Key | Default | Values | Meaning |", "|---|---|---|---|", *rows]) if rows else "It has no keys."
    )
    return f"{heading}\n\n{definition['description']}\n\n{table}"


def _default(key: str, entry: dict[str, Any], definition: dict[str, Any]) -> str:
    if key in definition.get("required", ()):
        return "required"
    return f"`{json.dumps(entry['default'])}`" if entry.get("default", []) != [] else ""


def _bounds(entry: dict[str, Any]) -> str:
    if "anyOf" in entry:
        return ", or ".join(dict.fromkeys(filter(None, map(_bounds, entry["anyOf"]))))
    if choices := entry.get("enum") or ([entry["const"]] if "const" in entry else None):
        return ", ".join(f"`{json.dumps(choice)}`" for choice in choices)
    low, high = (
        entry.get("minimum", entry.get("exclusiveMinimum", -1e15)),
        entry.get("maximum", entry.get("exclusiveMaximum", 1e15)),
    )
    if low > -1e15:
        start = f"above {low:g}" if "exclusiveMinimum" in entry else f"from {low:g}"
        end = f"under {high:g}" if "exclusiveMaximum" in entry else f"{high:g}"
        return start if high >= 1e15 else f"{start} to {end}"
    kind = "date" if entry.get("format") == "date" else str(entry.get("type", "object"))
    return {"object": "table", "array": "list", "string": "text", "boolean": "true or false"}.get(kind, kind)


_TABLES = {
    "## `market`": "Market",
    "### `market.stock`": "Stock",
    "### `market.stock.heston`": "Heston",
    "### `market.stock.jumps`": "Jumps",
    "### `market.rate` from a file": "RateFile",
    "### `market.short_rate`": "HullWhite",
    "### `market.credit.quotes`": "Quotes",
    "### `market.credit.names.NAME`": "Name",
    "### `market.realized_recovery` as a table": "BetaRecovery",
    "## `costs.NAME`": "Cost",
    "## `run`": "Run",
    "### `run.objective` as a table": "Objective",
    "## `history`": "History",
    "### `history.cds`": "CDSHistory",
    "### `history.cds.quotes`": "SpreadColumn",
    "### `history.prices.NAME`": "BondPrices",
    "### `history.options`": "OptionQuotes",
    "### `history.rate`": "RateHistory",
    "### `history.volatility` as a window": "TrailingWindow",
    "## Any table with a `file`": "Source",
}
_FAMILY_TEXT = {
    "Credit models": "`market.credit.model` names one of the models below. All take these keys.",
    "Contracts": "`type`, in `claim` and in `instruments.NAME`, names one of the contracts below. All take these keys.",
    "Strategies": "`strategies.NAME.type` names one of the strategies below, or your own as `FILE.py:Class`. "
    "All take these keys.",
}
_INTRODUCTION = """# Scenario reference

A scenario is a TOML file. Each table's keys are the arguments of the Python class of the same name. Unknown keys
are errors, and file paths count from the scenario file. Time is in years; with dates, a year is 365 days. Rates
are continuously compounded decimals.

For completion in an editor, save `tauhedge schema` as `scenario.schema.json` and begin the file with
`#:schema ./scenario.schema.json`. This page is the output of `tauhedge schema --markdown`."""
