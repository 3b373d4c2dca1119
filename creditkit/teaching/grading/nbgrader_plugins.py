"""nbgrader's `autograde`, `generate_feedback` and `export`, for a creditkit course.

nbgrader's settings can change the steps within a notebook, but not which submissions it takes or
how it runs them. `install_plugins` therefore puts these classes where its commands and Formgrader
look for their own.
"""

from __future__ import annotations

import fnmatch
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from nbgrader.api import Gradebook
from nbgrader.apps import ExportApp, api, autogradeapp, generatefeedbackapp
from nbgrader.converters import Autograde, GenerateFeedback
from nbgrader.converters.base import BaseConverter, NbGraderException
from nbgrader.plugins import CsvExportPlugin

from ..._numerics.diagnostics import escape_control_characters
from ...course.course_directory import replace_file
from ...exceptions import CourseError
from .assignment import Assignment
from .autograder import Autograder
from .course import NbgraderCourse, has_grading_failure, open_course
from .export import EXPORT_COLUMNS, build_export_row, format_csv
from .feedback import FeedbackWriter
from .results import format_notes, format_summary, read_result, read_results


def install_plugins() -> None:
    """Make nbgrader's commands and Formgrader use the classes in this module."""
    autogradeapp.Autograde = api.Autograde = SandboxedAutograde
    generatefeedbackapp.GenerateFeedback = api.GenerateFeedback = IncrementalFeedbackGenerator
    ExportApp.class_traits()["plugin_class"].default_value = ScoreCsvExporter


class SandboxedAutograde(Autograde):
    """Grades what is out of date, and ends with the notes for the teacher."""

    def start(self) -> None:
        """Grade the selected assignments and students."""
        with _open_course_with_filters(self, "submitted") as (course, selection):
            if not self.config.Execute.get("enabled", True):
                raise CourseError(
                    "--no-execute cannot be used: a check is judged only when it runs"
                )
            notes = list(course.find_misplaced_files().values())
            is_complete = True
            for assignment, student_ids in selection:
                Autograder(assignment, self).grade_students(student_ids)
                results = [read_result(assignment, student_id) for student_id in student_ids]
                notes += format_notes(assignment, results)
                is_complete &= not any(has_grading_failure(result.notes) for result in results)
            if notes:
                self.log.warning("%s", format_summary(notes))
            if not is_complete:
                raise CourseError("Some work could not be marked.")


class IncrementalFeedbackGenerator(GenerateFeedback):
    """Renders the feedback pages that are out of date."""

    def start(self) -> None:
        """Update the pages of the selected assignments and students."""
        with _open_course_with_filters(self, "autograded") as (_, selection):
            for assignment, student_ids in selection:
                writer = FeedbackWriter(assignment, self)
                for student_id in student_ids:
                    result = read_result(assignment, student_id)
                    if not writer.update_feedback(result):
                        self.log.warning(
                            "No feedback. %s", format_summary(format_notes(assignment, [result]))
                        )


class ScoreCsvExporter(CsvExportPlugin):
    """Exports nbgrader's columns and the notes. A score that is not final is left empty."""

    def export(self, gradebook: Gradebook) -> None:
        """Write the CSV file, or leave the previous one as it is."""
        path = Path(self.to or "grades.csv").resolve()
        rows: list[list[object]] = [[*EXPORT_COLUMNS]]
        try:
            with open_course(self.parent.coursedir, self.config) as course:
                names = [record.name for record in course.gradebook.assignments]
                for name in filter(names.__contains__, map(str, self.assignment or names)):
                    assignment = Assignment(course, name)
                    results = read_results(assignment)
                    if self.student:
                        results = [r for r in results if r.student_id in map(str, self.student)]
                    rows += [build_export_row(assignment, result) for result in results]
                    if notes := format_notes(assignment, [r for r in results if r.score is None]):
                        self.log.warning("%s", format_summary(notes))
                replace_file(path, format_csv(rows))
        except CourseError as error:
            self.parent.fail("%s", error)
        self.log.info("Exported the marks to %s", path)


def _match_names(names: Collection[str], pattern: str) -> list[str]:
    """Return the name that equals `pattern`, or else the names that match it as a glob."""
    return [pattern] if pattern in names else fnmatch.filter(names, pattern)


@contextmanager
def _open_course_with_filters(
    converter: BaseConverter, step: str
) -> Iterator[tuple[NbgraderCourse, list[tuple[Assignment, list[str]]]]]:
    """Open the course, and select the assignments and students in `step` that a command names."""
    coursedir = converter.coursedir
    excluded = coursedir.student_id_exclude.split(",")
    try:
        with open_course(coursedir, converter.config) as course:
            selection = []
            names = [record.name for record in course.gradebook.assignments]
            for name in _match_names(names, coursedir.assignment_id):
                student_ids = _match_names(course.list_students(step, name), coursedir.student_id)
                if student_ids := [s for s in student_ids if s not in excluded]:
                    selection.append((Assignment(course, name), student_ids))
            if not selection:
                raise CourseError(
                    f"{step}/ has no work for assignment={coursedir.assignment_id!r} and "
                    f"student={coursedir.student_id!r}. The generated assignments are: "
                    + "; ".join(
                        [", ".join(names) or "none", *course.find_misplaced_files().values()]
                    )
                )
            yield course, selection
    except CourseError as error:
        converter.log.error("%s", escape_control_characters(error))
        raise NbGraderException(str(error)) from error
