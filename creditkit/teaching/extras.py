"""The optional dependencies of the commands."""

from __future__ import annotations

from importlib.util import find_spec

from ..exceptions import CourseError

_MODULES_BY_EXTRA = {
    "grading": ["filelock", "nbgrader"],
    "site": ["hatchling", "math_core", "myst_nb", "numpydoc", "sphinx_book_theme", "sphinx_click"],
    "lite": ["jupyterlite_core", "jupyterlite_pyodide_kernel"],
}


def require_optional_dependencies(extra: str) -> None:
    """Raise a `CourseError` that names `extra`, unless its libraries are installed."""
    if missing := [module for module in _MODULES_BY_EXTRA[extra] if not find_spec(module)]:
        raise CourseError(
            f"this command needs the extra {extra!r} (missing: {', '.join(missing)}). "
            f'In the directory of creditkit\'s source, run: pip install ".[{extra}]"'
        )
