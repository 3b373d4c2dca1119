"""A program that follows the last release's manual still runs: its imports, calls and options."""

import importlib
import json
from pathlib import Path

import pytest
from record_interface import collect_options, format_parameters, list_members
from record_table_labels import collect_labels

INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_bytes())


def list_positional_names(parameters):
    names = []
    for parameter in parameters:
        if parameter.startswith("*"):
            break
        names.append(parameter.removesuffix("="))
    return names


def find_incompatibilities(released, current):
    """Yield each way in which a call for the parameters `released` can fail under `current`."""
    positional_names = list_positional_names(released)
    if list_positional_names(current)[: len(positional_names)] != positional_names:
        yield "its positional parameters changed"
    for parameter in released:
        if parameter != "*" and parameter not in current and f"{parameter}=" not in current:
            yield f"{parameter} is gone or has become required"
    for parameter in current:
        if parameter not in released and not parameter.startswith("*") and parameter[-1] != "=":
            yield f"{parameter} is required"


def test_documented_names_accept_released_arguments():
    errors = []
    for path, released in INTERFACE["signatures"].items():
        module_name, _, qualified_name = path.partition(":")
        name, _, member = qualified_name.partition(".")
        value = getattr(importlib.import_module(module_name), name, None)
        if value is None or (member and member not in list_members(value)):
            errors.append(f"{path} is gone")
        elif released is not None:
            current = format_parameters(getattr(value, member) if member else value)
            errors += [f"{path}: {e}" for e in find_incompatibilities(released.split(), current)]
    assert INTERFACE["signatures"]
    assert errors == []


@pytest.mark.parametrize("command", INTERFACE["options"])
def test_command_accepts_released_options(command):
    assert set(INTERFACE["options"][command]) <= set(collect_options()[command])


@pytest.mark.slow
def test_tables_keep_released_labels():
    released = json.loads(Path(__file__).with_name("table_labels.json").read_bytes())
    current = collect_labels(released)
    for call, labels in released.items():
        assert current[call]["names"] == labels["names"], call
        assert current[call]["name"] == labels["name"], call
        for axis in ("columns", "rows"):  # a table may gain labels after the released ones
            assert current[call][axis][: len(labels[axis])] == labels[axis], call


@pytest.mark.parametrize(
    "current",
    ["level= * by=", "book level=", "book level= * by= seed", "book level * by="],
)
def test_find_incompatibilities_detects_each_kind(current):
    released = ["book", "level=", "*", "by="]
    assert list(find_incompatibilities(released, [*released, "seed="])) == []
    assert list(find_incompatibilities(released, current.split()))
