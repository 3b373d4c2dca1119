"""Record the documented interface of a release.

    python tests/released/record_interface.py CHECKOUT > tests/released/interface.json

A name is documented if a public module exports it, and the manual or a notebook uses it.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

PUBLIC_MODULES = [
    "creditkit",
    "creditkit.comparison",
    "creditkit.core",
    "creditkit.course",
    "creditkit.course.mistakes",
    "creditkit.course.problems",
    "creditkit.credit_lines",
    "creditkit.data",
    "creditkit.data.datasets",
    "creditkit.explore",
    "creditkit.explore.upload",
    "creditkit.portfolio",
    "creditkit.recovery",
    "creditkit.simulation",
    "creditkit.workout",
]


def format_parameters(function):
    """Format each parameter as `name`, `name=`, `*name` or `**name`, with `*` as in a signature."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a class that inherits a built-in constructor
        return []
    entries = []
    for parameter in signature.parameters.values():
        has_star = any(entry.startswith("*") for entry in entries)
        if parameter.kind is parameter.KEYWORD_ONLY and not has_star:
            entries.append("*")
        prefixes = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
        suffix = "" if parameter.default is parameter.empty else "="
        entries.append(f"{prefixes.get(parameter.kind, '')}{parameter.name}{suffix}")
    return entries


def list_members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else []
    names = {*dir(cls), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def collect_options():
    """Collect the options of each subcommand."""
    from creditkit.teaching.cli import cli

    return {
        name: sorted(
            option for parameter in command.params for option in parameter.opts if option[0] == "-"
        )
        for name, command in cli.commands.items()
    }


def read_documented_code(checkout):
    """Read the notebooks' code, and the code spans of the manual and of the notebooks' prose."""
    pages = [path.read_text("utf-8") for path in checkout.glob("**/*.md")]
    sources = []
    for path in checkout.glob("*/*.ipynb"):
        for cell in json.loads(path.read_bytes())["cells"]:
            (sources if cell["cell_type"] == "code" else pages).append("".join(cell["source"]))
    sources += [code for page in pages for code in re.findall(r"(?s)```.*?```|`[^`]+`", page)]
    return "\n".join(sources)


def collect_signatures(code):
    """Map each documented name to its parameters, or to None if it is not called."""
    used_names = set(re.findall(r"\w+", code))
    used_attributes = set(re.findall(r"[.`](\w+)", code))
    signatures = {}
    for module_name in PUBLIC_MODULES:
        module = importlib.import_module(module_name)
        for name in used_names.intersection(dir(module)):
            value = getattr(module, name)
            is_defined_here = getattr(value, "__module__", None) == module_name
            is_exported = name in getattr(module, "__all__", ())
            if name.startswith("_") or not (is_defined_here or is_exported):
                continue
            path = f"{module_name}:{name}"
            signatures[path] = " ".join(format_parameters(value)) if callable(value) else None
            members = list_members(value) if inspect.isclass(value) else []
            for member_name in used_attributes.intersection(members):
                member = getattr(value, member_name, None)
                if not inspect.isroutine(member) or isinstance(member, functools.cached_property):
                    signatures[f"{path}.{member_name}"] = None
                elif "creditkit" in str(inspect.getmodule(member)):
                    signatures[f"{path}.{member_name}"] = " ".join(format_parameters(member))
    return dict(sorted(signatures.items()))


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    documented_code = read_documented_code(Path(sys.argv[1]))
    interface = {"signatures": collect_signatures(documented_code), "options": collect_options()}
    print(json.dumps(interface, indent=1))
