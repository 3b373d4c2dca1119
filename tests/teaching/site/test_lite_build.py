"""What `creditkit site --lite` writes. No test here makes a request."""

import json
import re
import sys
from hashlib import sha256
from pathlib import Path

import nbformat
import pytest
from directories import ROOT
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from site_courses import PRIVATE_MARKERS, find_markers, use_course, write_teacher_course

from creditkit.course import course_directory
from creditkit.exceptions import CourseError
from creditkit.teaching import lite
from creditkit.teaching.lite import runtime
from creditkit.teaching.site import contents

KERNEL_PLUGIN = "@jupyterlite/pyodide-kernel-extension:kernel"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    pytest.importorskip("jupyterlite_core", reason="needs the lite extra")
    directory = write_teacher_course(tmp_path_factory.mktemp("teacher"))
    with use_course(directory):
        course, _ = contents.load_course_content(None)
        return lite.build_jupyterlite_site(directory, course.notebooks, course.package_files)


@pytest.mark.slow
def test_build_tab_loads_pinned_pyodide_from_cdn_by_default(files):
    settings = json.loads(files["jupyter-lite.json"])["jupyter-config-data"]
    options = settings["litePluginSettings"][KERNEL_PLUGIN]["loadPyodideOptions"]
    assert options["indexURL"] == "https://cdn.jsdelivr.net/pyodide/v0.27.7/full/"
    assert not [name for name in files if name.startswith("pyodide/")]
    assert {name.partition("?")[0] for name in options["wheels"]} <= files.keys()


@pytest.mark.slow
def test_build_tab_publishes_notebooks_unchanged(files):
    for name in ("lectures/05_frye_jacobs.ipynb", "exercises/05_frye_jacobs.ipynb"):
        assert nbformat.reads(files[f"files/{name}"].decode(), 4) == course_directory.read_notebook(
            ROOT / name
        )


@pytest.mark.slow
def test_build_tab_publishes_practice_key_but_nothing_private(files):
    published = {name for name in files if name.startswith("files/") and ".ipynb" not in name}
    assert published == {
        "files/exercises/keys/lecture_17.py",
        "files/exercises/keys/lecture_17_exam.py",  # only the names of its problems
        "files/exercises/years.csv",
    }
    assert find_markers(files, PRIVATE_MARKERS) == []


@pytest.mark.slow
def test_build_tab_publishes_no_local_path(files):
    local_paths = [f"{ROOT / 'creditkit'}/", f"{Path(sys.prefix, 'lib')}/"]
    if Path(sys.prefix).parent == Path("/") or sys.prefix == "/usr/local":
        local_paths.pop()  # libraries name these too
    assert find_markers(files, local_paths) == []


def test_lite_extra_pins_builder_versions():
    settings = (ROOT / "pyproject.toml").read_text("utf-8")
    assert all(
        f'"{name}=={pin}"' in settings for name, pin in lite.BUILDER_VERSION_BY_PACKAGE.items()
    )


def test_build_tab_rejects_other_builder_version(tmp_path, monkeypatch):
    monkeypatch.setattr(lite, "BUILDER_VERSION_BY_PACKAGE", {"pytest": "0.6.4"})
    with pytest.raises(CourseError, match=r"needs pytest==0\.6\.4.*\[lite]"):
        lite.build_jupyterlite_site(tmp_path, {}, {})


@pytest.fixture
def pyodide(tmp_path):
    """A directory with the layout of Pyodide's."""
    names = [*runtime._PYODIDE_PACKAGES, "open-blas", "absent", "spare"]
    packages = {
        name: {"file_name": f"{name}.whl", "sha256": sha256(b"x").hexdigest(), "depends": []}
        for name in names
    }
    packages["scipy"]["depends"] = ["open_blas"]
    lock = {"info": {"version": runtime.PYODIDE_VERSION}, "packages": packages}
    (tmp_path / "pyodide-lock.json").write_text(json.dumps(lock))
    for name in [
        *runtime._PYODIDE_CORE_FILES,
        "notes.txt",
        *(f"{n}.whl" for n in names if n != "absent"),
    ]:
        (tmp_path / name).write_bytes(b"x")
    return tmp_path


def test_read_pyodide_files_lists_only_present_packages(pyodide):
    copied_files = runtime.read_pyodide_files(pyodide)
    listed = json.loads(copied_files["pyodide/pyodide-lock.json"])["packages"]
    assert "pyodide/spare.whl" in copied_files and "spare" in listed
    assert "pyodide/notes.txt" not in copied_files and "absent" not in listed


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("pyodide-lock.json", None, "has no readable pyodide-lock.json"),
        ("pyodide-lock.json", "[]", "has no readable pyodide-lock.json"),
        ("pyodide-lock.json", '{"info": {"version": "0.28.0"}}', "holds Pyodide 0.28.0"),
        ("pyodide.asm.wasm", None, "lacks pyodide.asm.wasm"),
        ("open-blas.whl", None, "lacks open-blas.whl"),
        ("scipy.whl", "", "scipy.whl is damaged"),
    ],
)
def test_read_pyodide_files_rejects_broken_directory(pyodide, name, content, message):
    (pyodide / name).unlink()
    if content is not None:
        (pyodide / name).write_text(content)
    with pytest.raises(CourseError, match=re.escape(message)):
        runtime.read_pyodide_files(pyodide)


@pytest.mark.parametrize(
    ("code", "needs_numba", "opens_as_exercise"),
    [
        ("risk = ck.simulate(portfolio)", True, True),
        ("from creditkit import (\n  LossCurve,\n  simulate as run,\n)", True, True),
        ("from numba import njit", True, False),
        ("simulate_pool(3)  # as ck.simulate(portfolio) does", False, True),
        ("def simulate(n): ...\nsimulate(3)", False, True),
        ("def simulate(n): ...\nck.simulate(portfolio)", True, True),
        ('def pool():\n  """Unlike\n  ck.simulate, it does not import numba."""', False, True),
    ],
)
def test_needs_numba_inspects_only_code(code, needs_numba, opens_as_exercise):
    cells = [new_markdown_cell("Do it without `ck.simulate`."), new_code_cell(code)]
    notebook = new_notebook(cells=cells)
    assert lite.needs_numba(notebook) is needs_numba
    assert lite.can_run_in_browser("lectures/17_x.ipynb", notebook) is not needs_numba
    assert lite.can_run_in_browser("exercises/17_x.ipynb", notebook) is opens_as_exercise


def test_needs_numba_is_false_for_first_course_and_lecture_16():
    paths = course_directory.list_notebooks(ROOT, "lectures", "exercises")
    lecture_ids = {p.name[:2] for p in paths if lite.needs_numba(course_directory.read_notebook(p))}
    assert "15" in lecture_ids and not lecture_ids & {*(f"0{n}" for n in range(10)), "16", "R_"}
