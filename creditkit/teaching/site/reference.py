"""The sources of the API reference, which autosummary, numpydoc and sphinx-click fill in."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable, Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import creditkit

from .templating import render_template

# The subjects in the order of their lectures, then the tools.
_DOCUMENTED_MODULES = """core data data.datasets portfolio simulation recovery credit_lines
workout comparison explore explore.upload course course.problems exceptions"""
_CLI_REFERENCE_PAGE_RST = """\
Commands
========

.. click:: creditkit.teaching.cli:cli
   :prog: creditkit
   :nested: full
"""


def render_reference_pages() -> dict[str, str]:
    """Return the reStructuredText of each reference page, by file name."""
    modules = {name: import_module(f"creditkit.{name}") for name in _DOCUMENTED_MODULES.split()}
    modules["ck"] = creditkit
    # An object is documented once, under the first module that exports it.
    full_names: dict[int, str] = {}
    for module in modules.values():
        for name, member in _get_public_members(module).items():
            full_names.setdefault(id(member), f"{module.__name__}.{name}")
    pages = {"reference/ck.rst": ""}  # it comes first in the table of contents
    for page, module in modules.items():
        members = _get_public_members(module)
        pages[f"reference/{page}.rst"] = render_template(
            "module.rst",
            module=module,
            members={name: (member, full_names[id(member)]) for name, member in members.items()},
            result_classes=list(_find_result_classes(members.values(), full_names)),
        )
    return pages | {"reference/commands.rst": _CLI_REFERENCE_PAGE_RST}


def _get_public_members(module: ModuleType) -> dict[str, Any]:
    """Return what `__all__` lists, or else what `module` defines, except submodules."""
    names = getattr(module, "__all__", None) or [
        name
        for name, member in vars(module).items()
        if getattr(member, "__module__", "") == module.__name__ and not name.startswith("_")
    ]
    members = {name: getattr(module, name) for name in sorted(names, key=str.lower)}
    return {name: member for name, member in members.items() if not inspect.ismodule(member)}


def _find_result_classes(members: Iterable[Any], full_names: dict[int, str]) -> Iterator[type]:
    """Yield the classes that `members` return and no module exports; add them to `full_names`."""
    for member in members:
        if inspect.isclass(member):
            methods = [method for name, method in vars(member).items() if not name.startswith("_")]
            yield from _find_result_classes(filter(inspect.isfunction, methods), full_names)
        elif inspect.isfunction(function := inspect.unwrap(member)):
            annotation = str(function.__annotations__.get("return"))
            result = getattr(sys.modules[function.__module__], annotation, None)
            is_own_class = inspect.isclass(result) and result.__module__.startswith("creditkit.")
            if result and is_own_class and id(result) not in full_names:
                full_names[id(result)] = annotation
                yield result
                yield from _find_result_classes([result], full_names)
