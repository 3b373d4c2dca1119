"""The notebooks as they are committed, and as GitHub and JupyterLab show them before a run."""

import copy
import re

import nbformat
import pytest
from directories import ROOT

from creditkit.course import course_directory
from creditkit.teaching import build


def parametrize_notebooks(*subdirectories):
    return pytest.mark.parametrize(
        "path",
        course_directory.list_notebooks(ROOT, *subdirectories),
        ids=course_directory.get_relative_name,
    )


def get_code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_every_lecture_has_solution_and_exercise():
    lectures, solutions, exercises = (
        sorted(path.name for path in (ROOT / part).glob("*.ipynb"))
        for part in ("lectures", "solutions", "exercises")
    )
    taught_lectures = [name for name in lectures if not name.startswith("00")]
    assert [int(name[:2]) for name in taught_lectures if name[0].isdigit()] == list(range(1, 17))
    assert solutions == exercises
    assert [name for name in solutions if "review" not in name] == taught_lectures


@parametrize_notebooks("lectures", "solutions")
def test_notebook_is_saved_as_built(path):
    """Run from top to bottom; no widget state, timing or "-" slide type; no error; small."""
    notebook = build.read_notebook(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in get_code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "run `creditkit build`"
    normalized = copy.deepcopy(notebook)
    build.normalize_notebook(normalized)
    assert notebook == normalized, "run `creditkit build`"
    assert build.find_output_errors(notebook) == []


@parametrize_notebooks("lectures", "solutions", "exercises")
def test_notebook_has_no_local_path(path):
    matches = re.findall(
        r"[\s\"'(]/(?:home|root|Users|tmp|work)/\w*|\b[A-Z]:\\\\Users", path.read_text("utf-8")
    )
    assert matches == []


@parametrize_notebooks("lectures")
def test_explorers_and_figures_have_saved_images(path):
    for cell in get_code_cells(build.read_notebook(path)):
        if cell.source.startswith(("# Explorer:", "# Figure:")):
            assert any("image/png" in output.get("data", {}) for output in cell.outputs), (
                cell.source
            )
            assert cell.metadata.jupyter.source_hidden


@parametrize_notebooks("lectures", "solutions", "exercises")
def test_links_lead_to_lectures_or_exercises(path):
    prose = "\n".join(
        c.source for c in build.read_notebook(path).cells if c.cell_type == "markdown"
    )
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`", "", prose, flags=re.S)
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    targets = {(path.parent / link).resolve() for link in links}
    assert targets, "expected a link to another notebook"
    assert targets - set(course_directory.list_notebooks(ROOT, "lectures", "exercises")) == set()
