"""Every public function, class and method has a numpydoc docstring that matches its signature."""

import inspect
from importlib import import_module

import pytest
from numpydoc.docscrape import NumpyDocString

PUBLIC_MODULES = [
    "creditkit",
    "creditkit.core",
    "creditkit.course",
    "creditkit.credit_lines",
    "creditkit.data",
    "creditkit.explore",
    "creditkit.portfolio",
    "creditkit.recovery",
    "creditkit.simulation",
    "creditkit.workout",
]
PUBLIC_NAMES = {
    "creditkit.comparison": ["FlatAddOn", "LossCurve"],
    "creditkit.course.mistakes": ["changed", "override_options", "sd_error", "swapped"],
    "creditkit.course.problems": ["Drawn", "Function", "Mistake", "Problem", "Value"],
    "creditkit.data.datasets": ["altman", "fdic", "fed_history", "fed_scenarios", "sp_defaults"],
    "creditkit.explore.upload": ["Upload"],
}


def collect_public_objects():
    names_by_module = {name: import_module(name).__all__ for name in PUBLIC_MODULES} | PUBLIC_NAMES
    objects = {}
    for module_name, names in names_by_module.items():
        for name in names:
            value = getattr(import_module(module_name), name)
            if inspect.isclass(value) or inspect.isfunction(value):
                objects[value.__qualname__] = value
    return objects


def find_docstring_errors(function, *, is_method=False):
    """Yield the differences between the docstring of `function` and its signature."""
    name = function.__qualname__
    if not (docstring := inspect.getdoc(function)):
        yield f"{name} has no docstring"
        return
    try:
        signature = inspect.signature(function)
    except ValueError:  # a class that inherits a built-in constructor
        return
    sections = NumpyDocString(docstring)
    entries = sections["Parameters"] + sections["Other Parameters"]
    documented = {part.strip(" *\\") for entry in entries for part in entry.name.split(",")}
    expected = {parameter for parameter in signature.parameters if not parameter.startswith("_")}
    expected -= {"self", "cls"}
    is_result_class = sections["Attributes"] and not entries  # users do not construct it
    if is_result_class or getattr(function, "_is_protocol", False):
        return
    if documented != expected:
        yield f"{name}: Parameters and the signature differ in {sorted(documented ^ expected)}"
    returns_value = signature.return_annotation not in (None, "None", signature.empty)
    needs_returns = inspect.isfunction(function) and returns_value and not is_method
    if needs_returns and not (sections["Returns"] or sections["Yields"]):
        yield f"{name} has no Returns section"


PUBLIC_OBJECTS = collect_public_objects()


@pytest.mark.parametrize("name", PUBLIC_OBJECTS)
def test_docstring_matches_signature(name):
    value = PUBLIC_OBJECTS[name]
    errors = list(find_docstring_errors(value))
    for member_name, member in vars(value).items() if inspect.isclass(value) else ():
        if inspect.isfunction(member) and not member_name.startswith("_"):
            errors += find_docstring_errors(member, is_method=True)
    assert errors == []


def test_find_docstring_errors_reports_missing_parameter():
    def add(first, second):
        """Add two numbers.

        Parameters
        ----------
        first : float
        """

    (error,) = find_docstring_errors(add)
    assert "['second']" in error
