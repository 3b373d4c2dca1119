"""The steps of `creditkit autograde`: import, grade, render feedback and write the results."""

from __future__ import annotations

import io
import os
import sysconfig
import zipfile
from collections.abc import Iterator
from pathlib import Path

from nbgrader.apps import NbGrader
from nbgrader.converters import Autograde, GenerateAssignment, GenerateFeedback
from nbgrader.converters.base import NbGraderException

from ...course.course_directory import replace_file
from ...exceptions import CourseError
from .assignment import Assignment
from .autograder import Autograder
from .course import NbgraderCourse, has_grading_failure, open_course
from .export import build_per_problem_score_table, format_csv
from .feedback import FeedbackWriter
from .lms_download import import_gradebook, import_submissions_zip
from .lms_gradebook import LmsGradebook
from .results import GradingResult, format_notes, format_summary, read_result, read_results


def grade_assignment(
    name: str, download: Path | None, gradebook_path: Path | None, column: str | None
) -> Iterator[str]:
    """Grade the assignment `name` of the course in the working directory, and yield messages.

    `download` and `gradebook_path` are the LMS's files. The gradebook and its `column` are stored
    for later runs. A `CourseError` at the end means that some work has no score.
    """
    app = NbGrader(log_level="ERROR")
    app.initialize([])
    # nbgrader looks for alembic on PATH when it creates the gradebook.
    os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), sysconfig.get_path("scripts")])
    with open_course(app.coursedir, app.config) as course:
        _ensure_assignment_released(app, course, name)
        assignment = Assignment(course, name)
        gradebook = _load_gradebook(assignment, gradebook_path, column)
        notes = import_submissions_zip(assignment, download, gradebook) if download else []
        if not (submitted_ids := assignment.list_submitted_ids()):
            raise CourseError(
                f"submitted/ has no work in a directory STUDENT/{name}; name the download from "
                "Moodle or Canvas with --submissions"
            )
        _save_roster_and_gradebook(assignment, gradebook)

        options = {"coursedir": app.coursedir, "parent": app}
        writer = FeedbackWriter(assignment, GenerateFeedback(**options))
        autograder = Autograder(assignment, Autograde(**options))
        # Rendering a page overlaps with the kernels that are still running.
        autograder.grade_students(
            submitted_ids,
            on_graded=lambda student_id: writer.update_feedback(
                read_result(assignment, student_id)
            ),
        )

        results = read_results(assignment)
        if assignment.roster:
            # An earlier import without a gradebook gave the same people other IDs.
            relevant_ids = {*assignment.roster, *submitted_ids}
            results = [result for result in results if result.student_id in relevant_ids]
        files = {"feedback.zip": _build_feedback_zip(writer, results)}
        if gradebook:
            max_score = assignment.record.max_score
            results_by_lms_id = {result.participant.lms_id: result for result in results}
            for result in results:
                if result.was_graded and result.participant.lms_id not in gradebook.student_rows:
                    result.notes.append("the student has no row in the gradebook")
            files["gradebook.csv"] = gradebook.fill_scores(results_by_lms_id, max_score)
            lms_maximum = max_score * gradebook.get_scale(max_score)
            yield (
                f"Filled in the column {gradebook.header[gradebook.score_column]!r}: "
                f"{max_score:g} points here are {lms_maximum:g} there"
            )
        files["grades.csv"] = format_csv(build_per_problem_score_table(assignment, results))
        output_directory = course.root / "results" / name
        for filename, content in files.items():
            replace_file(output_directory / filename, content)
        is_complete = not has_grading_failure(
            [*notes, *(n for result in results for n in result.notes)]
        )
        notes += course.find_misplaced_files().values()
        notes += format_notes(assignment, results)
    if notes:
        yield format_summary(notes)
    final_count = sum(result.score is not None for result in results)
    yield f"{final_count} of {len(results)} students have a final mark"
    yield f"Wrote {', '.join(files)} in {output_directory}"
    if not is_complete:
        raise CourseError("some work could not be marked; see the notes above")


def _ensure_assignment_released(app: NbGrader, course: NbgraderCourse, name: str) -> None:
    """Generate the assignment if it never was, as when students worked in `exercises`."""
    if not course.get_directory("release", name).is_dir():
        if not (source := course.get_directory("source", name)).is_dir():
            names = ", ".join(sorted(path.name for path in source.parent.glob("*")))
            raise CourseError(f"assignment {name!r} is not one of: {names}")
        app.coursedir.assignment_id = name
        try:
            GenerateAssignment(coursedir=app.coursedir, parent=app).start()
        except NbGraderException as error:
            raise CourseError(f"nbgrader generate_assignment {name} failed: {error}") from error
    if name not in (record.name for record in course.gradebook.assignments):
        raise CourseError(
            f"the gradebook lacks {name}; run nbgrader generate_assignment {name} --force"
        )


def _load_gradebook(
    assignment: Assignment, path: Path | None, column: str | None
) -> LmsGradebook | None:
    """Read the LMS's gradebook from `path` or from the last run, and add its students."""
    directory = assignment.lms_directory
    path = path or directory / "gradebook.csv"
    if not path.exists():
        return None
    if not column and (directory / "column.txt").is_file():
        column = (directory / "column.txt").read_text("utf-8")
    gradebook = LmsGradebook(path.read_bytes(), assignment.name, column)
    import_gradebook(assignment, gradebook)
    return gradebook


def _save_roster_and_gradebook(assignment: Assignment, gradebook: LmsGradebook | None) -> None:
    """Store the roster and `gradebook`, and add new students to nbgrader's database."""
    course = assignment.course
    assignment.save_roster()
    if gradebook:
        directory = assignment.lms_directory
        replace_file(directory / "gradebook.csv", gradebook.content)
        replace_file(directory / "column.txt", gradebook.header[gradebook.score_column].encode())
    known_ids = {student.id for student in course.gradebook.students}
    for student_id in assignment.roster.keys() - known_ids:
        course.gradebook.add_student(student_id, last_name=assignment.roster[student_id].name)


def _build_feedback_zip(writer: FeedbackWriter, results: list[GradingResult]) -> bytes:
    """Pack each page under the name by which the LMS gives it to its student."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for result in results:
            prefix = result.participant.feedback_prefix or f"{result.student_id}/"
            for filename, page in writer.update_feedback(result).items():
                archive.writestr(prefix + filename, page)
    return buffer.getvalue()
