"""A site publishes only what is listed. Markers in private files must appear nowhere in it."""

import base64
import io
import json
import shutil
import subprocess
import sys
from fnmatch import fnmatch
from importlib.util import find_spec

import nbformat
import pytest
from directories import ROOT, read_tree
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from PIL import Image
from site_courses import (
    PRIVATE_MARKERS,
    find_markers,
    unpack_archives,
    use_course,
    write_notebook,
    write_teacher_course,
)

from creditkit.course import course_directory
from creditkit.teaching import published_files, wheel
from creditkit.teaching.cli import main
from creditkit.teaching.site import contents

pytestmark = pytest.mark.slow

MARKER = "zqmarkerqz"
LITE_FLAGS = ["--lite"] if find_spec("jupyterlite_core") else []
SOLUTION = "solutions/05_frye_jacobs.ipynb"
EXERCISE = "exercises/05_frye_jacobs.ipynb"
LECTURE = "lectures/05_frye_jacobs.ipynb"
KEY = "solutions/keys/lecture_05.py"
STRAY_FILES = [
    "creditkit/exam.py",
    "creditkit/private/__init__.py",
    "creditkit/data/samples/loans.csv",
    "creditkit/course/readmes/answers.md",
    "creditkit/teaching/site/static/notes.js",
    "creditkit/teaching/lite/extension/static/notes.txt",
    "creditkit/teaching/jupyter/labextensions/creditkit/static/notes.txt",
    "docs/loans.csv",
    "docs/answers.md",
    "lectures/loans.csv",
    "solutions/keys/exam_answers.py",
    "solutions/keys/lecture_05_exam.py",
    "solutions/keys/lecture_T.py",
]
STRAY_NOTEBOOKS = [
    "lectures/05_frye_jacobs-Copy1.ipynb",
    "lectures/17_draft.ipynb",
    "solutions/05_exam.ipynb",
    "solutions/T_exam.ipynb",
    "exercises/05_my_work.ipynb",
]
BUILD_SITE = """import sys
from creditkit.teaching.cli import main
from creditkit.teaching.site import reference
reference.render_reference_pages = dict
sys.exit(main(sys.argv[1:]))
"""
BUILD_WHEEL = """from creditkit.teaching import published_files, wheel
open("again.whl", "wb").write(wheel.build_wheel(published_files.read_published_files()[0])[1])
"""


def run_python(directory, *arguments):
    process = subprocess.run(
        [sys.executable, *arguments], cwd=directory, capture_output=True, encoding="utf-8"
    )
    assert process.returncode == 0, process.stderr
    return process


def copy_checkout(directory, keep=lambda name: True):
    names = filter(keep, json.loads(published_files.PUBLISHED_FILE_LIST_PATH.read_bytes()))
    files = {name: (ROOT / name).read_bytes() for name in names}
    course_directory.write_missing_files(directory, files)
    return directory


def append_cell(path, cell):
    notebook = nbformat.read(path, 4)
    notebook.cells.append(cell)
    nbformat.write(notebook, path)


def plant_marker_in_output(path):
    notebook = nbformat.read(path, 4)
    cell = next(cell for cell in notebook.cells if cell.get("outputs"))
    cell.outputs.append(new_output("stream", text=f"Largest borrower: {MARKER}"))
    nbformat.write(notebook, path)


def read_wheel_members(path):
    members = unpack_archives({"": path.read_bytes()})
    return {name[1:]: content for name, content in members.items() if name and "RECORD" not in name}


def make_upload_still(file_name, color):
    Image.new("RGB", (40, 20), color).save(png := io.BytesIO(), "png")
    data = {
        "image/png": base64.b64encode(png.getvalue()).decode(),
        "text/plain": f"File: {file_name}\nExpected loss: 1.2%",
    }
    return new_output("display_data", data)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_list_matches_tracked_files():
    listed = published_files.PUBLISHED_FILE_LIST_PATH.read_text("utf-8").splitlines()
    stale = {
        line.partition(": ")[0]
        for line in {*listed} ^ {*published_files.format_published_file_list(ROOT).splitlines()}
    }
    assert not stale, "run: python -m creditkit.teaching.published_files"


def test_build_wheel_matches_hatchling_in_checkout_and_installation(tmp_path):
    checkout, installation = copy_checkout(tmp_path / "checkout"), tmp_path / "installation"
    run_python(checkout, "-m", "hatchling", "build", "--target=wheel")
    official_wheel = next(checkout.glob("dist/*.whl"))
    shutil.unpack_archive(official_wheel, installation, "zip")
    (installation / "creditkit/course/notebooks/docs/loans.csv").write_text(MARKER)
    for directory in (checkout, installation):
        run_python(directory, "-c", BUILD_WHEEL)
        assert read_wheel_members(directory / "again.whl") == read_wheel_members(official_wheel)


def test_build_wheel_without_dependencies():
    files, _ = published_files.read_published_files()
    files = {name: content for name, content in files.items() if not name.endswith(".ipynb")}
    members = unpack_archives(dict([wheel.build_wheel(files, with_dependencies=False)]))
    (metadata,) = (content for name, content in members.items() if name.endswith("/METADATA"))
    assert b"Name: creditkit" in metadata and b"Requires-Dist" not in metadata


@pytest.mark.parametrize("has_git", [True, False], ids=["git", "no git"])
def test_site_in_checkout_omits_unlisted_content(tmp_path, has_git):
    def keep(name):
        return not name.endswith(".ipynb") or fnmatch(name, "*/0[15]_*")

    checkout = copy_checkout(tmp_path / "checkout", keep)
    if has_git:
        write_notebook(checkout / "lectures/18_committed.ipynb", "# 18. Committed")
        for command in (["init"], ["add", "."], ["commit", "--message=Start"]):
            identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
            subprocess.run(["git", *identity, *command], cwd=checkout, check=True)
    course_directory.write_missing_files(
        checkout, dict.fromkeys(STRAY_FILES, f"# {MARKER}".encode())
    )
    for name in STRAY_NOTEBOOKS:
        write_notebook(checkout / name, f"# {MARKER}")
    for name in (KEY, "creditkit/data/samples/synthetic_workouts.csv"):
        with (checkout / name).open("a") as file:
            file.write(f"# {MARKER}\n")
    for name in (SOLUTION, EXERCISE, "exercises/01_default_and_loss.ipynb"):
        append_cell(checkout / name, new_markdown_cell(f"The exam's answer is {MARKER}"))
    for name in (LECTURE, "solutions/01_default_and_loss.ipynb"):
        plant_marker_in_output(checkout / name)

    flags = LITE_FLAGS if has_git else []
    process = run_python(checkout, "-c", BUILD_SITE, "site", tmp_path / "out", *flags)

    site = read_tree(tmp_path / "out")
    assert find_markers(site, [MARKER]) == []
    members = read_wheel_members(next(tmp_path.glob("out/_downloads/*.whl")))
    bundled = {name.removeprefix("creditkit/course/notebooks/"): members[name] for name in members}
    assert {LECTURE, "exercises/01_default_and_loss.ipynb"} <= bundled.keys()
    assert "lectures/17_draft.ipynb is omitted" in process.stderr
    if has_git:  # the listed versions are recovered
        assert all(bundled[name] == (ROOT / name).read_bytes() for name in (KEY, SOLUTION, LECTURE))
        assert "lectures/18_committed.html" in site and "was edited" not in process.stderr
    else:
        assert KEY not in bundled and f"{KEY} was edited" in process.stderr


def test_site_with_solutions_disabled_has_checks_but_no_worked_solution(tmp_path):
    course = write_teacher_course(tmp_path / "course")
    (course / "creditkit.toml").write_text(f"solutions = false  # {MARKER}")
    key = course / "solutions/keys/lecture_17.py"
    key.write_text(f"{key.read_text()}SHOW_SOLUTIONS = True\n")
    # Lecture 10 has "loans.csv" as an example, which does not publish a teacher's file.
    shutil.copy(ROOT / "lectures/10_downturn_add_on.ipynb", course / "lectures")
    (course / "lectures/loans.csv").write_text(MARKER)
    plant_marker_in_output(course / LECTURE)
    with use_course(course):
        assert main(["site", str(tmp_path / "out"), *LITE_FLAGS]) == 0

    reasoning = [
        max(cell.source.replace('"', "\n").replace("\\", "\n").splitlines(), key=len)
        for path in ROOT.glob("solutions/*.ipynb")
        for cell in [
            c for c in nbformat.read(path, 4).cells if "worked" in c.metadata.get("tags", [])
        ][:1]
    ]
    assert len(reasoning) >= 21
    site = read_tree(tmp_path / "out")
    markers = [MARKER, "0.97 ** int(years)", *PRIVATE_MARKERS, *reasoning]
    assert find_markers(site, markers) == []
    assert [name for name in unpack_archives(site) if fnmatch(name, "*solutions/*.ipynb")] == []

    for number, path in enumerate(tmp_path.glob("out/**/creditkit-*.whl")):
        shutil.unpack_archive(path, tmp_path / f"installation-{number}", "zip")
        code = "from creditkit.course import *; check('5.1a', 0.757); solution('5.1a')"
        stdout = run_python(tmp_path / f"installation-{number}", "-c", code).stdout
        assert "5.1a is right" in stdout and "Worked answer to" not in stdout
    assert number == len(LITE_FLAGS)


def test_collect_course_withholds_still_of_uploaded_file(tmp_path):
    private_still = make_upload_still(f"{MARKER}.xlsx", "red")
    sample_still = make_upload_still("the synthetic sample", "blue")
    table = new_output("stream", text=f"borrower: {MARKER}")
    unrelated = new_output("stream", text="2")
    write_notebook(
        tmp_path / course_directory.FIRST_LECTURE,
        new_code_cell("mine = Upload()\nmine", outputs=[sample_still]),
        new_code_cell("print(mine.data)", outputs=[table]),
        new_code_cell("mine", outputs=[private_still]),
        new_code_cell("print(1 + 1)", outputs=[unrelated]),
        widgets={"application/vnd.jupyter.widget-state+json": {"state": {"1": MARKER}}},
    )
    with use_course(tmp_path):
        course, warnings = contents.load_course_content(None)
    lecture = course.notebooks[course_directory.FIRST_LECTURE]
    text = nbformat.writes(lecture)
    assert MARKER not in text and private_still.data["image/png"] not in text
    assert [lecture.cells[index].outputs for index in (0, 3)] == [[sample_still], [unrelated]]
    assert "was saved with an uploaded file" in warnings[-1]
