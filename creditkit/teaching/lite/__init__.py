"""The course in a browser tab: JupyterLite, with Pyodide as its Python.

This module collects the notebooks and runs JupyterLite's builder. `runtime` provides Python and the
wheels. In `extension/static`, `boot.js` and `start.py` start Python and `kernel.js` reports the
progress; `work.js` saves and downloads a notebook, `editions.js` handles a newer version of it, and
`plugin.js` is the user interface.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from urllib.parse import quote, unquote

import click
import nbformat
from nbformat import NotebookNode

from ...course import course_directory
from ...exceptions import CourseError
from .. import handout
from . import runtime

# The extension relies on private interfaces of exactly these versions.
BUILDER_VERSION_BY_PACKAGE = {"jupyterlite-core": "0.6.4", "jupyterlite-pyodide-kernel": "0.6.1"}
# The JupyterLab extensions that the tab loads: third parties' by distribution, and creditkit's.
_EXTENSION_NAME_BY_DISTRIBUTION = {
    "jupyterlite-pyodide-kernel": "@jupyterlite/pyodide-kernel-extension",
    "jupyterlab-widgets": "@jupyter-widgets/jupyterlab-manager",
    "jupyterlab-deck": "@deathbeds/jupyterlab-deck",
    "jupyterlab-fonts": "@deathbeds/jupyterlab-fonts",
}
_BUILTIN_EXTENSION_PATHS = (
    "creditkit/teaching/jupyter/labextensions/creditkit",
    "creditkit/teaching/lite/extension",
)
_NUMBA_DEPENDENT_API_PATTERN = (
    "(?:simulate|survival_test|RiskReport|BookRisk)"  # they run a compiled kernel
)
_NUMBA_IMPORT_PATTERN = r"\b(import|from) numba\b"


def get_notebook_url(name: str) -> str:
    """Return the URL that opens the course's file `name`, relative to the tab's directory.

    >>> get_notebook_url("exercises/05_frye_jacobs.ipynb")
    'lab/index.html?path=exercises/05_frye_jacobs.ipynb'
    """
    return f"lab/index.html?path={quote(name.replace('%', '%25'))}"  # it is decoded twice


def needs_numba(notebook: NotebookNode) -> bool:
    """Return whether the notebook's code imports numba, or uses a function that numba compiles."""
    name = _NUMBA_DEPENDENT_API_PATTERN
    pattern = rf"\.{name}\b|\bimport (\([^)]*|.*)\b{name}\b|{_NUMBA_IMPORT_PATTERN}"
    return bool(re.search(pattern, _extract_code(notebook)))


def can_run_in_browser(name: str, notebook: NotebookNode) -> bool:
    """Return whether the tab can run all of a lecture, or at least the imports of an exercise."""
    if name.startswith("exercises/"):
        return not re.search(_NUMBA_IMPORT_PATTERN, _extract_code(notebook))
    return not needs_numba(notebook)


def build_jupyterlite_site(
    directory: Path,
    notebooks: Mapping[str, NotebookNode],
    package_files: Mapping[str, bytes],
    pyodide_directory: Path | None = None,
) -> dict[str, bytes]:
    """Build JupyterLite with the course's notebooks.

    Parameters
    ----------
    directory : Path
        The course directory, which has the practice keys and data files.
    notebooks : mapping of str to NotebookNode
        The notebooks to publish, by their path in the course.
    package_files : mapping of str to bytes
        The files of creditkit that may be published, by their path in the repository.
    pyodide_directory : Path, optional
        A copy of Pyodide to include, so that the tab loads nothing from elsewhere.

    Returns
    -------
    dict of str to bytes
        The tab's files, by relative path.
    """
    for name, version in BUILDER_VERSION_BY_PACKAGE.items():
        if metadata.version(name) != version:
            raise CourseError(
                f"--lite needs {name}=={version}, not {metadata.version(name)}. "
                'In the directory of creditkit\'s source, run: pip install ".[lite]"'
            )
    pyodide_files = runtime.read_pyodide_files(pyodide_directory) if pyodide_directory else {}
    wheels = runtime.build_wheels(package_files)
    app_config = {
        "appName": "creditkit",
        "defaultKernelName": "python3",
        "exposeAppInBrowser": True,
        "creditkitPages": {name: needs_numba(notebook) for name, notebook in notebooks.items()},
        "litePluginSettings": {
            "@jupyterlite/pyodide-kernel-extension:kernel": runtime.build_kernel_settings(
                wheels, is_self_hosted=bool(pyodide_directory)
            )
        },
        "settingsOverrides": {
            "@jupyterlab/notebook-extension:tracker": {
                "autoStartDefaultKernel": True,
                "kernelShutdown": True,  # each notebook's Python holds hundreds of megabytes
            },
            "@jupyterlab/filebrowser-extension:browser": {"showLastModifiedColumn": False},
        },
    }
    inputs = {"jupyter-lite.json": json.dumps({"jupyter-config-data": app_config}).encode()}
    for name, notebook in notebooks.items():
        inputs[f"files/{name}"] = course_directory.serialize_notebook(notebook)
    for name, content in _select_course_files(directory, notebooks, package_files).items():
        inputs[f"files/{name}"] = content
    for name, content in package_files.items():
        if name.startswith(_BUILTIN_EXTENSION_PATHS):
            inputs[name] = content
    files = _run_jupyterlite_build(inputs)
    # Without an icon, a browser requests one from outside the site.
    for page, icon in {"index.html": b"lab/favicon.ico", "lab/index.html": b"favicon.ico"}.items():
        files[page] = files[page].replace(b"<head>", b'<head><link rel="icon" href="%s" />' % icon)
    return files | wheels | pyodide_files


def _extract_code(notebook: NotebookNode) -> str:
    """Return a notebook's code without its strings and comments."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    return re.sub(r"""("{3}|'{3})(?s:.*?)\1|("|').*?\2|#.*""", "", code)


def _select_course_files(
    directory: Path, notebooks: Mapping[str, NotebookNode], package_files: Mapping[str, bytes]
) -> dict[str, bytes]:
    """Select from a handout the practice keys, and the files that the teacher's own text names.

    A site is more public than a handout. So it is not enough that a file is among the lectures, or
    that creditkit's own text has the same name as an example, such as "loans.csv".
    """
    files = handout.collect_student_files(directory)
    selected = {name: files[name] for name in files if name.startswith("exercises/keys/")}
    if course_directory.get_solutions_disabled_reason():
        # If `directory` is itself a handout, its keys may already hold worked answers.
        selected = {
            name: key.partition(b"\nWORKED_ANSWERS = ")[0] for name, key in selected.items()
        }
        selected[course_directory.SETTINGS_FILE] = course_directory.HIDE_SOLUTIONS_SETTINGS
    lines = [content.decode(errors="replace") for content in selected.values()]
    for name, notebook in notebooks.items():
        own_lines = _collect_source_lines(notebook)
        if name in package_files:
            own_lines -= _collect_source_lines(nbformat.reads(package_files[name].decode(), 4))
        lines += own_lines
    text = unquote("\n".join(lines))
    for path in map(Path, sorted(files.keys() - {course_directory.README})):
        if path.suffix == ".ipynb":
            continue
        name, pattern = path.as_posix(), rf"(?<![\w-]){re.escape(path.name)}\b"
        if path.suffix == ".py":
            pattern += rf"|\b(import|from) [\w.]*\b{re.escape(path.stem)}\b"
        if re.search(pattern, text):
            selected.setdefault(name, files[name])
        outcome = "is published" if name in selected else "is omitted: no cell of yours names it"
        click.echo(f"creditkit: in the browser tab, {name} {outcome}", err=True)
    return selected


def _collect_source_lines(notebook: NotebookNode) -> set[str]:
    return {line for cell in notebook.cells for line in cell.source.splitlines()}


def _run_jupyterlite_build(inputs: dict[str, bytes]) -> dict[str, bytes]:
    """Run JupyterLite's builder in a directory that holds only `inputs`. Return its output."""
    # Some of the builder's variables would make it download files.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JUPYTERLITE_")}
    with tempfile.TemporaryDirectory() as directory:
        extensions = [_locate_extension(*item) for item in _EXTENSION_NAME_BY_DISTRIBUTION.items()]
        extensions += [Path(directory, name) for name in _BUILTIN_EXTENSION_PATHS]
        config = {
            "apps": ["lab"],
            "contents": ["files"],
            "federated_extensions": list(map(str, extensions)),
            "ignore_sys_prefix": True,
            "ignore_contents": [],
            "no_sourcemaps": True,
            "no_unused_shared_packages": True,
            "output_dir": "out",
            "source_date_epoch": 1_700_000_000,  # so that an unchanged file keeps its bytes
        }
        inputs["jupyter_lite_config.json"] = json.dumps({"LiteBuildConfig": config}).encode()
        course_directory.write_missing_files(Path(directory), inputs)
        command = [sys.executable, "-P", "-m", "jupyterlite_core", "build"]
        process = subprocess.run(command, cwd=directory, env=environment, capture_output=True)
        if process.returncode:
            log = (process.stdout + process.stderr).decode(errors="replace")
            raise CourseError(f"JupyterLite's builder failed:\n{log[-2000:]}")
        output_directory = Path(directory, "out")
        return {
            path.relative_to(output_directory).as_posix(): path.read_bytes()
            for path in sorted(filter(Path.is_file, output_directory.rglob("*")))
        }


def _locate_extension(distribution: str, extension: str) -> Path:
    """Return the directory in which `distribution` has installed a JupyterLab extension."""
    for file in metadata.files(distribution) or ():
        if file.match(f"share/jupyter/labextensions/{extension}/package.json"):
            return Path(file.locate()).resolve().parent
    raise CourseError(f"{distribution} has no JupyterLab extension {extension}; install it again")
