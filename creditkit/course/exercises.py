"""The format of a solution notebook, and the generation of an exercise from it.

A cell's role follows from its content:

- `CODE`: code with a `### BEGIN SOLUTION` ... `### END SOLUTION` region for the student to fill.
- `CHECK`: code that calls `check("3.2", ...)`, and carries the marks of that problem.
- `WRITTEN`: Markdown with the tag `written`, an answer in words that the instructor marks.
- `WORKED`: any cell with the tag `worked`, an explanation that the exercise omits.

A cell whose nbgrader metadata the instructor has set keeps it, and follows nbgrader's rules.
"""

from __future__ import annotations

import contextlib
import copy
import hashlib
import itertools
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..exceptions import CourseError
from . import course_directory, keys

if TYPE_CHECKING:  # `solution` imports this module in the browser, which has no nbformat
    from nbformat import NotebookNode

CODE_STUB = "# YOUR CODE HERE"
TEXT_STUB = "*Write your answer here: double-click to edit.*"
CODE = "code"
CHECK = "check"
WORKED = "worked"
WRITTEN = "written"
WRITTEN_POINTS = 2

_SOLUTION_REGION_PATTERN = re.compile(
    r"^( *)### BEGIN SOLUTION$.*?^ *### END SOLUTION$", re.M | re.S
)
_HIDDEN_REGION_PATTERN = re.compile(
    r"^[^\n]*BEGIN (HIDDEN TESTS|MARK SCHEME).*?END \1[^\n]*\n?", re.M | re.S
)
_SOLUTION_SCAFFOLD_LINE_PATTERN = re.compile(
    r"^( *### (BEGIN|END) SOLUTION|[\w, ]+ = \.\.\.( *#.*)?)$\n?", re.M
)
_GENERATED_GRADE_ID_PATTERN = re.compile(
    rf"(?:start|(?:\d+|[A-Z])-\d+)-({CODE}|{CHECK}|{WORKED}|{WRITTEN})-\d+"
)
_PROBLEM_HEADING_PATTERN = re.compile(r"^## ((?:\d+|[A-Z])\.\d+) ", re.M)
_CHECK_CALL_PATTERN = re.compile(r"""^check\(\s*["']([^"']+)["']""", re.M)


def find_checked_problems(cell: NotebookNode) -> list[str]:
    """Find the IDs of the problems that `cell` checks."""
    return _CHECK_CALL_PATTERN.findall(cell.source) if cell.cell_type == "code" else []


def find_problem_heading(cell: NotebookNode) -> str | None:
    """Find the ID of the problem whose heading is in `cell`, such as "3.2" or "A.1"."""
    match = _PROBLEM_HEADING_PATTERN.search(cell.source) if cell.cell_type == "markdown" else None
    return match[1] if match else None


def read_solution(path: Path) -> NotebookNode:
    """Read the solution in `path`, with nbgrader metadata from the keys beside it."""
    solution = course_directory.read_notebook(path)
    directory = path.absolute().parent
    with contextlib.chdir(directory):  # a key may read a data file
        assign_nbgrader_metadata(solution, directory)
    return solution


def assign_nbgrader_metadata(solution: NotebookNode, directory: Path | None = None) -> None:
    """Give each cell the nbgrader metadata of its role, unless it has custom metadata."""
    custom_cells = filter(has_custom_metadata, solution.cells)
    used_ids = {cell.metadata.nbgrader.get("grade_id") for cell in custom_cells}
    problem_id = "start"
    for cell in solution.cells:
        problem_id = find_problem_heading(cell) or problem_id
        if has_custom_metadata(cell):
            continue
        previous = cell.metadata.pop("nbgrader", {})
        role = get_cell_role(cell)
        if role is None:
            continue
        candidates = (f"{problem_id.replace('.', '-')}-{role}-{n}" for n in itertools.count(1))
        grade_id = next(candidate for candidate in candidates if candidate not in used_ids)
        used_ids.add(grade_id)
        metadata = _get_nbgrader_flags(role, cell) | {"grade_id": grade_id, "schema_version": 3}
        if role == CHECK:
            is_same_cell = previous.get("grade_id") == grade_id
            previous_points = previous.get("points") if is_same_cell else None
            metadata["points"] = _compute_cell_grade_points(cell, previous_points, directory)
        elif metadata["grade"]:
            metadata["points"] = previous.get("points", WRITTEN_POINTS) if role == WRITTEN else 0
        cell.metadata["nbgrader"] = metadata


def has_custom_metadata(cell: NotebookNode) -> bool:
    """Return whether the instructor has set the nbgrader metadata of `cell`."""
    metadata = cell.metadata.get("nbgrader", {})
    flags = {flag: metadata.get(flag, False) for flag in _get_nbgrader_flags(CODE, cell)}
    generated_id = _GENERATED_GRADE_ID_PATTERN.fullmatch(metadata.get("grade_id", ""))
    if not generated_id:
        return any(flags.values())
    # A copy of a generated cell may have been given another type, or a test of its own.
    if flags != _get_nbgrader_flags(generated_id[1], cell):
        return True
    return get_cell_role(cell) is None and bool(metadata.get("points"))


def generate_exercise(solution: NotebookNode) -> NotebookNode:
    """Generate the student's notebook, without answers, explanations, hidden tests or outputs."""
    import nbformat

    exercise = copy_without_outputs(solution)
    exercise.cells = [cell for cell in exercise.cells if get_cell_role(cell) != WORKED]
    for cell in exercise.cells:
        stub = CODE_STUB if cell.cell_type == "code" else TEXT_STUB
        is_answer = get_cell_role(cell) == WRITTEN or _is_nbgrader_solution(cell)
        source, region_count = _SOLUTION_REGION_PATTERN.subn(rf"\1{stub}", cell.source)
        cell.source = stub if is_answer and not region_count else _remove_hidden_regions(source)
        for name in list(cell.get("attachments", {})):
            if name not in cell.source:
                del cell.attachments[name]
    exercise.metadata["creditkit"] = nbformat.from_dict(
        {"generated": _hash_notebook_cells(exercise)}
    )
    return exercise


def strip_solution_markers(source: str) -> str:
    """Remove the solution markers and the `name = ...` placeholders from a solution's code."""
    return _SOLUTION_SCAFFOLD_LINE_PATTERN.sub("", source).strip()


def is_untouched(exercise: NotebookNode) -> bool:
    """Return whether the cells and outputs of `exercise` are as they were generated."""
    return exercise.metadata.get("creditkit", {}).get("generated") == _hash_notebook_cells(exercise)


def is_blank(content: bytes) -> bool:
    """Return whether a saved notebook is an unedited exercise, which may have been run."""
    import nbformat

    try:
        exercise = nbformat.reads(content.decode(), as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        return False
    exercise.cells = [cell for cell in exercise.cells if cell.source or "nbgrader" in cell.metadata]
    return is_untouched(copy_without_outputs(exercise))


def copy_without_outputs(notebook: NotebookNode) -> NotebookNode:
    """Copy `notebook` without its outputs, execution counts and widget state."""
    notebook = copy.deepcopy(notebook)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = []
            cell.execution_count = None
    return notebook


def has_student_work(path: Path) -> bool:
    """Return whether `path` exists and is anything other than an untouched exercise."""
    try:
        return os.path.lexists(path) and not is_untouched(course_directory.read_notebook(path))
    except (CourseError, OSError):
        return True


def get_cell_role(cell: NotebookNode) -> str | None:
    """Return `CODE`, `CHECK`, `WRITTEN` or `WORKED`, or None for a cell that states a problem."""
    tags = cell.metadata.get("tags", [])
    if WORKED in tags:
        return WORKED
    remainder, region_count = _SOLUTION_REGION_PATTERN.subn("", cell.source)
    allows_region = cell.cell_type == "code" or _is_nbgrader_solution(cell)
    if re.search("(BEGIN|END) SOLUTION", remainder) or (region_count and not allows_region):
        raise CourseError(
            "a solution region is in a code cell, between a line `### BEGIN SOLUTION` and a line "
            f"`### END SOLUTION`. This is not:\n{cell.source}"
        )
    if find_checked_problems(cell):
        if region_count:
            raise CourseError(f"a check needs a cell apart from the answer:\n{cell.source}")
        return CHECK
    if WRITTEN in tags and cell.cell_type == "markdown":
        return WRITTEN
    return CODE if region_count and cell.cell_type == "code" else None


def _is_nbgrader_solution(cell: NotebookNode) -> bool:
    return bool(cell.metadata.get("nbgrader", {}).get("solution"))


def _get_nbgrader_flags(role: str, cell: NotebookNode) -> dict[str, Any]:
    """Return the nbgrader flags for `role`.

    A worked cell counts as a solution, so that nbgrader removes it under any configuration.
    nbgrader requires a solution in Markdown to be graded.
    """
    is_graded = role == CHECK or cell.cell_type == "markdown"
    return {"grade": is_graded, "locked": role == CHECK, "solution": role != CHECK, "task": False}


def _compute_cell_grade_points(
    cell: NotebookNode, previous_points: float | None, directory: Path | None
) -> float:
    """Sum the keys' points for a check cell, unless the instructor has overridden them."""
    problem_ids = find_checked_problems(cell)
    try:
        points = sum(keys.get_problem(problem_id, directory).points for problem_id in problem_ids)
    except ValueError as error:
        raise CourseError(str(error)) from error
    if directory is None or course_directory.is_checkout(directory.parent):
        return points
    # An instructor's key may change, so the cell records the points that the key last gave.
    previous_key_points = cell.metadata.pop("creditkit_points", points)
    if any(keys.find_instructor_key(problem_id, directory) for problem_id in problem_ids):
        cell.metadata["creditkit_points"] = points
    if previous_points is None or previous_points == previous_key_points:
        return points
    return previous_points


def _remove_hidden_regions(source: str) -> str:
    """Remove nbgrader's hidden tests and mark schemes from `source`."""
    visible = _HIDDEN_REGION_PATTERN.sub("", source)
    if re.search("(BEGIN|END) (HIDDEN TESTS|MARK SCHEME)", visible):
        raise CourseError(f"a hidden part needs both its BEGIN and its END line:\n{source}")
    return source if visible == source else visible.removesuffix("\n")


def _hash_notebook_cells(notebook: NotebookNode) -> str:
    content = [(cell.cell_type, cell.source, cell.get("outputs", [])) for cell in notebook.cells]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
