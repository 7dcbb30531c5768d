"""What `help()`, `tauhedge --help` and `tauhedge list` show."""

import dataclasses
import importlib
import inspect
import pydoc
import re

import pytest

import backtest as bt
import scenarios
from docs.tools.api import FOR_EARLIER_RELEASES, PACKAGES
from scenarios.cli import COMMANDS

CLASSES = {
    name: value
    for package in map(importlib.import_module, PACKAGES)
    for name in package.__all__
    if inspect.isclass(value := getattr(package, name)) and name not in FOR_EARLIER_RELEASES
}


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_has_an_example_and_a_plain_signature(name):
    cls = CLASSES[name]
    assert "\nExample:\n" in inspect.getdoc(cls)
    if hasattr(cls, "__pydantic_fields__"):
        signature = inspect.signature(cls)
        assert set(signature.parameters) == {field.name for field in dataclasses.fields(cls) if field.init}
        assert not re.search(r"Annotated|FieldInfo|Validator|typing\.|backtest\.| at 0x", str(signature))


def test_help_gives_the_arguments_in_order_and_says_what_each_is():
    text = pydoc.render_doc(bt.Bond, renderer=pydoc.plaintext)
    assert "Bond(maturity: float | date, face: float = 1.0, coupon: float = 0.0," in re.sub(r"\(\s+", "(", _flat(text))
    assert "face: The amount repaid at maturity." in text
    assert "bought: " in text  # Inherited.


def _flat(text):
    return re.sub(r"\n \|\s*", " ", text)


def test_the_commands_are_grouped_and_each_is_shown_once(tauhedge):
    out = tauhedge("--help").out
    assert re.findall(r"^  ([a-z]+)  ", out, re.MULTILINE) == list(COMMANDS)
    assert re.search(r"^Study a hedge:\n  compare ", out, re.MULTILINE)


def test_the_library_is_grouped_and_each_scenario_is_shown_once(tauhedge):
    shown = re.findall(r"^  (\S+) +(.*)", tauhedge("list").out, re.MULTILINE)
    assert sorted(shown) == sorted(scenarios.library().items()), "Add it to PURPOSES in scenarios/commands/list.py."
    as_json = tauhedge("list", "--json").json
    assert as_json == {"scenarios": [{"name": name, "title": title} for name, title in scenarios.library().items()]}
