"""Read a student's result, which has a score only if that score is current and complete."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime

from nbformat.v4 import new_notebook
from nbgrader.api import MissingEntry, SubmittedAssignment
from nbgrader.preprocessors import AssignLatePenalties

from ..._numerics.diagnostics import escape_control_characters
from .assignment import Assignment
from .course import UNGRADED_NOTE_PREFIX, has_grading_failure, hash_values
from .roster import EXEMPTIONS, LmsParticipant
from .submission import list_files

INPUT_HASHES_FILENAME = ".creditkit.json"  # in a student's autograded directory


@dataclass
class GradingResult:
    """The outcome of one assignment for one student."""

    student_id: str
    notes: list[str]
    participant: LmsParticipant = field(default_factory=LmsParticipant)
    submission: SubmittedAssignment | None = None  # the gradebook's record, if it is current
    # By notebook and cell ID. None stands for an answer that waits for a manual score.
    cell_scores: dict[tuple[str, str], float | None] = field(default_factory=dict)
    raw_score: float | None = None
    penalty: float | None = None
    timestamp: datetime | None = None
    was_graded: bool = False  # whether any version of the work has been graded
    keeps_lms_grade: bool = False  # an exemption, or a grade that did not come from this course

    @property
    def score(self) -> float | None:
        """The final score, or None if there is none yet."""
        return None if self.raw_score is None else max(0.0, self.raw_score - (self.penalty or 0))


def compute_grading_input_hashes(assignment: Assignment, student_id: str) -> dict[str, str]:
    """Hash the inputs from which a student's automatic scores derive."""
    directory = assignment.get_directory("submitted", student_id)
    return {
        "submission": hash_values(list_files(directory)),
        "assignment": hash_values(assignment.digest, assignment.get_aliases(student_id)),
    }


def read_grading_input_hashes(assignment: Assignment, student_id: str) -> dict[str, str]:
    """Read the hashes of the last grading. Releases before 0.4.0 recorded none."""
    path = assignment.get_directory("autograded", student_id) / INPUT_HASHES_FILENAME
    return json.loads(path.read_bytes()) if path.is_file() else {}


def read_results(assignment: Assignment) -> list[GradingResult]:
    """Read the result of each student who is in the gradebook or has submitted work."""
    course = assignment.course
    student_ids = {student.id for student in course.gradebook.students}
    student_ids.update(assignment.list_submitted_ids())
    misplaced = course.find_misplaced_files()
    results = [read_result(assignment, student_id) for student_id in sorted(student_ids)]
    for result in results:
        notes = [
            n for path, n in misplaced.items() if result.student_id in (path.parts[0], path.stem)
        ]
        if notes and not result.was_graded:
            result.raw_score = result.penalty = None
            result.notes = notes
        grade = result.participant.grade
        if grade in EXEMPTIONS or (grade and not result.was_graded):
            result.keeps_lms_grade = True
            result.raw_score = result.penalty = None
            result.notes.append(f"the grade in the LMS, {grade}, is kept")
    return results


def read_result(assignment: Assignment, student_id: str) -> GradingResult:
    """Read one student's result, with the late penalty brought up to date."""
    participant = assignment.roster.get(student_id, LmsParticipant())
    result = GradingResult(student_id, assignment.read_notes(student_id), participant)
    is_submitted = assignment.get_directory("submitted", student_id).is_dir()
    try:
        submission = assignment.course.gradebook.find_submission(assignment.name, student_id)
    except MissingEntry:
        if is_submitted:
            result.notes = result.notes or [f"{UNGRADED_NOTE_PREFIX}: run autograde"]
        elif participant.status.startswith("Submitted"):
            result.notes = [
                f"{UNGRADED_NOTE_PREFIX}: Moodle has a submission that is not in the download"
            ]
        else:
            result.notes = ["nothing was handed in"]
            result.raw_score = result.penalty = 0.0
        return result

    result.was_graded = True
    result.timestamp = submission.timestamp
    if has_grading_failure(result.notes):
        return result
    hashes = read_grading_input_hashes(assignment, student_id)
    if (
        hashes
        and not compute_grading_input_hashes(assignment, student_id).items() <= hashes.items()
    ):
        cause = "the submission or the assignment has changed; run autograde"
        result.notes = [
            f"{UNGRADED_NOTE_PREFIX}: {cause if is_submitted else 'the submission was removed'}"
        ]
        return result

    result.submission = submission
    if re.search("late|draft|reopened", participant.status, re.IGNORECASE):
        result.notes.append(f"status in the LMS: {participant.status}")
    if participant.files_digest and not participant.is_in_download:
        result.notes.append("not in the latest download; the earlier submission is marked")
    _update_late_penalty(assignment, submission)
    for notebook in submission.notebooks:
        for grade in notebook.grades:
            is_pending = grade.auto_score is None and grade.manual_score is None
            result.cell_scores[notebook.name, grade.name] = None if is_pending else grade.score
    if pending_count := list(result.cell_scores.values()).count(None):
        result.notes.append(f"answers that wait for your mark: {pending_count}")
    else:
        result.raw_score = submission.score
        result.penalty = submission.late_submission_penalty
    return result


def format_notes(assignment: Assignment, results: Iterable[GradingResult]) -> list[str]:
    """Format each note in `results` as one line that names the student."""
    return [f"{r.student_id}, {assignment.name}: {note}" for r in results for note in r.notes]


def format_summary(notes: Iterable[str]) -> str:
    """Format `notes` as the list that ends a run."""
    return "\n  ".join(["These need a look:", *map(escape_control_characters, notes)])


def _update_late_penalty(assignment: Assignment, submission: SubmittedAssignment) -> None:
    """Apply nbgrader's late-submission plugin to the scores as they stand, manual ones included."""
    if not (submission.total_seconds_late or submission.late_submission_penalty):
        return
    course = assignment.course
    for notebook in submission.notebooks:
        ids = {"assignment": assignment.name, "student": submission.student_id}
        ids |= {"notebook": notebook.name, "db_url": course.coursedir.db_url}
        AssignLatePenalties(config=course.config).preprocess(new_notebook(), {"nbgrader": ids})
    course.gradebook.db.expire_all()
