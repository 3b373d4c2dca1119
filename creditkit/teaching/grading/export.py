"""Tables of scores as CSV. A score of 0 always means 0: work without a final score has none."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence

from nbgrader.api import Student

from ..._numerics.diagnostics import escape_control_characters
from .assignment import Assignment
from .results import GradingResult

# nbgrader's own columns, and the notes.
EXPORT_COLUMNS = [
    "assignment",
    "duedate",
    "timestamp",
    "student_id",
    "last_name",
    "first_name",
    "email",
    "raw_score",
    "late_submission_penalty",
    "score",
    "max_score",
    "note",
]


def build_export_row(assignment: Assignment, result: GradingResult) -> list[object]:
    """Return the values of `EXPORT_COLUMNS` for one student."""
    student = assignment.course.gradebook.db.get(Student, result.student_id) or Student()
    record = assignment.record
    return [
        *(assignment.name, record.duedate, result.timestamp, result.student_id),
        *(student.last_name, student.first_name, student.email),
        *(result.raw_score, result.penalty, result.score, record.max_score),
        "; ".join(result.notes),
    ]


def build_per_problem_score_table(
    assignment: Assignment, results: Iterable[GradingResult]
) -> list[Sequence[object]]:
    """Return a header and a row for each student, with a column for each graded cell."""
    labels = {
        (notebook_name, cell.metadata["grade_id"]): cell.label
        for notebook_name, template in assignment.templates.items()
        for cell in template
        if cell.is_graded
    }
    header = ["student_id", "name", *labels.values(), "late_penalty", "score", "max_score", "note"]
    rows: list[Sequence[object]] = [header]
    max_score = assignment.record.max_score
    for result in results:
        scores = [*map(result.cell_scores.get, labels), result.penalty, result.score, max_score]
        rows.append([result.student_id, result.participant.name, *scores, "; ".join(result.notes)])
    return rows


def format_csv(rows: Iterable[Sequence[object]]) -> bytes:
    """Format `rows` as UTF-8 CSV in which all text stays text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        writer.writerow(
            [escape_csv_cell(value) if isinstance(value, str) else value for value in row]
        )
    return buffer.getvalue().encode(errors="backslashreplace")


def escape_csv_cell(text: str) -> str:
    """Escape control characters, and put an apostrophe before what a spreadsheet would evaluate."""
    text = escape_control_characters(text)
    return f"'{text}" if re.match(r"\s*[=+@-].", text) else text
