"""A program that was written against a release keeps working: its names, keywords, flags and defaults all stay."""

import json
import pkgutil
from pathlib import Path

import pytest
from release import interface

RELEASED = json.loads((Path(__file__).parent / "9cff9e3" / "interface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def resolve(name):
    """Find a name as `from module import name` does."""
    module, _, attribute = name.rpartition(".")
    return pkgutil.resolve_name(f"{module}:{attribute}")


def assert_takes_the_same_calls(released, current):
    by_name = {parameter["name"]: parameter for parameter in current}
    for position, old in enumerate(released):
        if old["kind"] == "VAR_KEYWORD":
            continue  # Named keywords may replace it. The tests of each call cover those.
        if old["kind"] == "VAR_POSITIONAL":
            assert current[position]["kind"] == "VAR_POSITIONAL"
            continue
        new = by_name[old["name"]]
        if old["kind"] in POSITIONAL:
            assert (current[position]["name"], new["kind"]) == (old["name"], old["kind"])
        assert old["default"] in (None, new["default"]), old["name"]
    released_names = {parameter["name"] for parameter in released}
    for new in current:
        assert new["name"] in released_names or new["default"] is not None or new["kind"] in VARIADIC


@pytest.mark.parametrize("name", RELEASED["homes"])
def test_a_name_is_still_exported_and_still_in_the_module_that_held_it(name):
    assert interface.exported()[name] is resolve(RELEASED["homes"][name])


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_the_calls_that_it_took(name):
    assert_takes_the_same_calls(RELEASED["functions"][name], interface.parameters(resolve(name)))


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_class_keeps_its_attributes_and_methods(name):
    current = interface.members(resolve(name))
    for member, parameters in RELEASED["classes"][name].items():
        assert member in current
        if parameters is not None:
            assert_takes_the_same_calls(parameters, current[member])


@pytest.fixture(scope="module")
def commands():
    return interface.commands()


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_flags_and_their_defaults(command, commands):
    released = RELEASED["commands"][command]
    for flag, old in released.items():
        new = commands[command][flag]
        assert new["takes_value"] == old["takes_value"], flag
        assert new["repeats"] >= old["repeats"], flag
        assert new["required"] <= old["required"], flag
        assert old["required"] or new["default"] == old["default"], flag
    assert not [flag for flag, new in commands[command].items() if new["required"] and flag not in released]
