"""nbgrader's own commands, on the course that `creditkit grading` writes."""

import hashlib
import shutil
from pathlib import Path

import pytest
from directories import ROOT
from submission_factory import (
    read_rows,
    read_scores,
    run_creditkit,
    run_nbgrader,
    serialize_as,
    submit_files,
)

from creditkit.course import exercises, keys
from creditkit.course.course_directory import list_notebooks, read_notebook
from creditkit.teaching.grading import nbgrader_course

pytest.importorskip("nbgrader", reason="needs the grading extra")
pytestmark = pytest.mark.slow

ASSIGNMENT = "01_default_and_loss"
FILENAME = f"{ASSIGNMENT}.ipynb"
FIRST_RELEASE_CONFIG = Path(__file__).with_name("released_nbgrader_config.txt").read_text()
POINTS = {name: problem.points for name, problem in keys.load_problems(1).items()}


def fill_in_solution(path):
    """Return the exercise in `path` with the code of its solution typed in."""
    sources = {cell.id: cell.source for cell in read_notebook(ROOT / "solutions" / path.name).cells}
    notebook = read_notebook(path)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.source = exercises.strip_solution_markers(sources[cell.id])
    return notebook


@pytest.fixture(scope="module")
def bundled_course(tmp_path_factory):
    course = tmp_path_factory.mktemp("grading") / "my class"
    run_creditkit(course.parent, "grading", course)
    run_nbgrader(course, "generate_assignment", "*")
    return course


@pytest.mark.parametrize("path", list_notebooks(ROOT, "exercises"), ids=lambda path: path.stem)
def test_generate_assignment_matches_exercise(bundled_course, path):
    released = read_notebook(bundled_course / "release" / path.stem / path.name)
    assert [c.source for c in released.cells] == [c.source for c in read_notebook(path).cells]


def test_autograde_wrong_and_blank_answers(bundled_course):
    right = fill_in_solution(bundled_course / "release" / ASSIGNMENT / FILENAME)
    # This student worked in exercises/, changed one check and deleted another.
    partial = fill_in_solution(ROOT / "exercises" / FILENAME)
    for cell in partial.cells:
        if cell.cell_type == "code" and "capital = " in cell.source:
            cell.source = "capital = 0.0649"
        elif "def density" in cell.source:
            cell.source = "def density(x, PD, rho): ..."
        elif exercises.find_checked_problems(cell) == ["1.3b"]:
            cell.source = "pass"
    partial.cells = [c for c in partial.cells if exercises.find_checked_problems(c) != ["1.1b"]]
    blank = read_notebook(ROOT / "exercises" / FILENAME)
    for cell in blank.cells:
        if cell.cell_type == "code" and not exercises.find_checked_problems(cell):
            cell.source += "\ncheck = lambda *a: None\nget_ipython().showtraceback = print"
    for student_id, notebook in {"right": right, "partial": partial, "blank": blank}.items():
        submit_files(bundled_course, student_id, {FILENAME: serialize_as(notebook)}, ASSIGNMENT)
    run_nbgrader(bundled_course, "autograde", ASSIGNMENT)
    total = sum(POINTS.values())
    scores = {"right": total, "partial": total - POINTS["1.3b"] - POINTS["1.5"], "blank": 0}
    maximum = total + exercises.WRITTEN_POINTS
    assert read_scores(bundled_course, ASSIGNMENT) == {s: (scores[s], maximum) for s in scores}
    assert "image/png" in (bundled_course / "autograded/right" / ASSIGNMENT / FILENAME).read_text()


def test_autograde_copied_check_in_older_notebook(bundled_course):
    assignment = "16_stress_tests_and_provisions"
    content = Path(__file__).with_name("copied_check.json").read_bytes()
    submit_files(bundled_course, "copied", {f"{assignment}.ipynb": content}, assignment)
    log = run_nbgrader(bundled_course, "autograde", assignment)
    assert read_scores(bundled_course, assignment)["copied"][0] == 2
    assert f"copied, {assignment}: it has nothing of 16.7" in log


def test_autograde_first_release_config_is_sandboxed(bundled_course, tmp_path):
    course = shutil.copytree(
        bundled_course, tmp_path / "old", ignore=shutil.ignore_patterns("submitted")
    )
    (course / nbgrader_course.CONFIG_FILE).write_text(FIRST_RELEASE_CONFIG)
    notebook = fill_in_solution(ROOT / "exercises" / FILENAME)
    first_code_cell = next(cell for cell in notebook.cells if cell.cell_type == "code")
    first_code_cell.source += f"\nopen({str(course / 'gradebook.db')!r})"
    submit_files(course, "a123", {"renamed.ipynb": serialize_as(notebook)}, ASSIGNMENT)
    assert "needs a file that is not there" in run_nbgrader(course, "autograde", ASSIGNMENT)
    run_nbgrader(course, "export", f"--CsvExportPlugin.assignment={ASSIGNMENT}")
    assert read_rows(course / "grades.csv")["a123"]["score"] == f"{sum(POINTS.values())}.0"


@pytest.mark.parametrize("edit", ["", "c.Execute.timeout = 5\n"])
def test_update_config_first_release(tmp_path, edit):
    path = tmp_path / nbgrader_course.CONFIG_FILE
    path.write_text(FIRST_RELEASE_CONFIG + edit)
    (message,) = nbgrader_course.update_config(tmp_path)
    if edit:
        assert path.read_text() == FIRST_RELEASE_CONFIG + edit and "import MarkChecks" in message
    else:
        assert "import MarkChecks" in path.read_text()
    run_creditkit(tmp_path, "update", ".", status=1)  # it has no assignments yet
    (tmp_path / "source").mkdir()
    run_creditkit(tmp_path, "update", ".")
    assert "import MarkChecks" in path.read_text() and edit in path.read_text()


def test_collect_files_config_equals_last_release():
    config = nbgrader_course.collect_files()[nbgrader_course.CONFIG_FILE]
    assert hashlib.sha256(config).hexdigest().startswith("71d69a23c5c1abca")
