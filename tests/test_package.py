"""The package's layers, and the cost of importing it."""

import ast
import json
import pydoc
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import creditkit as ck

PACKAGE = Path(ck.__file__).parent
LAYERS = [
    ["exceptions"],
    ["_numerics"],
    ["_rendering"],
    ["core", "data"],
    ["portfolio"],
    ["simulation"],
    ["recovery", "credit_lines", "workout"],
    ["comparison"],
    ["explore", "stored_results"],
    ["course"],
    ["teaching"],
]
LOWER_LAYERS = {name: set().union(*LAYERS[:i]) for i, names in enumerate(LAYERS) for name in names}
SUBJECTS = ["core", "data", "portfolio", "simulation", "recovery", "credit_lines", "workout"]


def iterate_imports(path):
    """Yield every module that a file imports, including imports inside functions."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", sorted(LOWER_LAYERS))
def test_imports_follow_layers(layer):
    files = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    files = [path for path in files if path != PACKAGE / "course" / "marking.py"]  # a stored path
    allowed = {layer, *LOWER_LAYERS[layer]}
    if layer == "teaching":
        allowed |= {"", "__version__"}  # the top-level package
    violations = [
        f"{path.name} imports {name}"
        for path in files
        for name in iterate_imports(path)
        if name.split(".")[0] == "creditkit" and f"{name}.".split(".")[1] not in allowed
    ]
    assert files
    assert violations == []


@pytest.mark.slow
def test_public_names_import_no_plotting_and_compile_nothing():
    script = """
import sys
import creditkit as ck
assert "numba" not in sys.modules
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    names = [getattr(ck, name) for name in ck.__all__ if name != "explore"]
print(len(compiled.buffer), *sorted({"matplotlib", "ipywidgets"} & set(sys.modules)))
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.stdout.strip() == "0", process.stderr


def test_reference_lists_every_public_name():
    manual = (PACKAGE.parent / "docs" / "reference.md").read_text("utf-8")
    assert [
        name for name in ck.__all__ if f"`{name}" not in manual and f"[{name}]" not in manual
    ] == []


def test_every_module_has_a_layer():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts - {"__init__", "__main__"} == set(LOWER_LAYERS)


@pytest.mark.parametrize("subject", SUBJECTS)
def test_subject_exports_its_public_names(subject):
    package = import_module(f"creditkit.{subject}")
    assert all(getattr(package, name) for name in package.__all__)


@pytest.mark.parametrize(
    "subject", ["", *(f".{name}" for name in [*SUBJECTS, "explore", "course"])]
)
def test_help_shows_no_private_numpy_type(subject):
    package = import_module(f"creditkit{subject}")
    values = {name: getattr(package, name) for name in package.__all__}
    pages = {name: pydoc.render_doc(value) for name, value in values.items() if callable(value)}
    assert [name for name, page in pages.items() if "numpy._" in page] == []


def test_version_is_consistent():
    extension = PACKAGE / "teaching/jupyter/labextensions/creditkit/package.json"
    assert json.loads(extension.read_bytes())["version"] == ck.__version__
    assert f"version: {ck.__version__}\n" in (PACKAGE.parent / "CITATION.cff").read_text()


def test_importing_formula_does_not_load_numba():
    script = """
import sys
from creditkit.core import FinitePortfolio, frye_jacobs, irb_capital
from creditkit.credit_lines import fit_selection, utilisation_from_ccf
from creditkit.portfolio import large_pool_risk
from creditkit.recovery import MarkToMarket, risk_neutral_pd
from creditkit.workout import downturn_lgd, fit_factors
assert "numba" not in sys.modules
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
