"""The scores, notes and feedback for unusual answers, in one graded class."""

import pytest
import submission_factory as factory
from nbformat.v4 import new_code_cell, new_markdown_cell
from submission_factory import (
    ASSIGNMENT,
    FILENAME,
    MAX_AUTO_SCORE,
    read_feedback,
    replace_cell,
    serialize_as,
)

pytestmark = pytest.mark.slow

# By student: the start of a cell, and the cells that replace it.
REPLACEMENTS = {
    "uppercase": ("STUDENT", 'STUDENT = " UPPERCASE "'),
    "blank_id": ("STUDENT", "STUDENT = ..."),
    "gil07": ("STUDENT", "STUDENT = gil07  # my ID"),
    "copier": ("STUDENT", 'STUDENT = "b456"'),
    "guesser": (
        "whole = ",
        'for exam in [mine.ead / n for n in range(1, 9)]:\n    check("17.4", exam)',
    ),
    "crashed": ("half = ", "rate = ...\nrate = 0.2 / 0"),
    "local_file": ("lines = ", 'total = open("C:/me/losses.csv")'),
    "old_imports": ("half = ", "from creditkit.models.vasicek import conditional_pd\nrate = 0.2"),
    "hidden_test": ("three = ", "seven = 8"),
}


@pytest.fixture(scope="module")
def graded(copy_course, exercise):
    course = copy_course()
    notebooks = {
        student_id: factory.answer_exercise(exercise, student_id)[0]
        for student_id in [*REPLACEMENTS, "reused_name", "commented_out"]
    }
    (check,) = [cell for cell in notebooks["local_file"].cells if '"17.5"' in cell.source]
    check.outputs = [{"output_type": "display_data", "data": {"text/plain": "✓ 17.5 is right."}}]
    for student_id, replacement in REPLACEMENTS.items():
        replace_cell(notebooks[student_id], *replacement)
    notebooks["reused_name"].cells += map(new_code_cell, ["exam = rate = 0", 'check("17.4", exam)'])
    cells = notebooks["commented_out"].cells
    index = next(index for index, cell in enumerate(cells) if cell.source.startswith("whole = "))
    cells.insert(index + 1, new_markdown_cell("exam = 1", metadata=cells[index].metadata))
    for student_id, notebook in notebooks.items():
        factory.submit_files(course, student_id, {FILENAME: serialize_as(notebook)})
    factory.run_creditkit(course, "autograde", ASSIGNMENT)
    return course


@pytest.mark.parametrize(
    ("student_id", "lost_points", "note"),
    [
        ("uppercase", 0, ""),
        ("blank_id", 0, ""),
        ("reused_name", 0, ""),
        ("commented_out", 0, ""),
        ("old_imports", 0, ""),
        ("crashed", 1, ""),
        ("hidden_test", 16, ""),
        ("gil07", 0, 'STUDENT = gil07 has no quotes; it was read as "gil07"'),
        ("copier", 9, "17.3, 17.4: drawn from the ID b456, and right for its numbers"),
        ("guesser", 8, "17.4: the last answer that was checked is wrong"),
        ("local_file", 4, "a cell in 17.5 needs a file that is not there"),
        ("local_file", 4, "17.5: right when the notebook was saved, but not when it is run"),
    ],
)
def test_autograde_score_and_note(graded, student_id, lost_points, note):
    assert factory.read_scores(graded, ASSIGNMENT)[student_id][0] == MAX_AUTO_SCORE - lost_points
    path = graded / "marking_notes" / ASSIGNMENT / f"{student_id}.txt"
    assert note in path.read_text() if note else not path.exists()


def test_feedback_names_problems_and_both_ids(graded):
    page = read_feedback(graded, "copier")
    assert "Test cell" not in page and "Problem 17.1a, 17.1b</a> (Score: 3.0 / 3.0)" in page
    assert "Problem 17.6, in words</a> (Score: pending / 2.0)" in page
    assert page.count("from the ID `b456`, but it was handed in as `copier`") == 2


def test_feedback_crashed_answer_is_attempted(graded):
    page = read_feedback(graded, "crashed")
    assert "Your cell stopped with <code" in page and "not attempted" not in page


def test_feedback_omits_hidden_test(graded):
    page = read_feedback(graded, "hidden_test")
    assert "A hidden test failed." in page and "HIDDEN TESTS" not in page
    assert "HIDDEN TESTS" in (graded / "autograded/hidden_test" / ASSIGNMENT / FILENAME).read_text()
