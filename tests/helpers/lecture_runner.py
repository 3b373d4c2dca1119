"""Run the cells of a lecture that its explorers need, in this process."""

import ast
import contextlib
import io
import re
from functools import cache

import matplotlib as mpl
import matplotlib.pyplot as plt
import nbformat

from creditkit.explore import Explorer


@cache
def load_explorers(path):
    """Return the explorers of the lecture at `path`, by name. They are cached: reset after use."""
    mpl.use("agg")
    cells = nbformat.read(path, as_version=4).cells
    namespace = {"display": print}
    with contextlib.chdir(path.parent), contextlib.redirect_stdout(io.StringIO()):
        for index in find_required_cells(cells):
            exec(compile(cells[index].source, f"{path.name}, cell {index}", "exec"), namespace)
    plt.close("all")
    return {name: value for name, value in namespace.items() if isinstance(value, Explorer)}


def find_required_cells(cells):
    """Return the indices of the explorers, the unexecuted cells, and their dependencies."""
    indices = []
    required_names = set()
    for index, cell in reversed(list(enumerate(cells))):
        if cell.cell_type != "code":
            continue
        defined_names, used_names = _collect_names(cell.source)
        is_explorer = re.search(r"explorer\(|Upload\(", cell.source)
        if is_explorer or cell.execution_count is None or defined_names & required_names:
            indices.append(index)
            required_names |= used_names
    return indices[::-1]


def _collect_names(source):
    """Return the names that `source` defines, and those that it reads."""
    defined_names = set()
    used_names = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Name(ctx=ast.Load()):
                used_names.add(node.id)
            case ast.Name(ctx=ast.Store()):
                defined_names.add(node.id)
            case ast.FunctionDef() | ast.ClassDef():
                defined_names.add(node.name)
            case ast.alias():
                defined_names.add(node.asname or node.name)
    return defined_names, used_names
