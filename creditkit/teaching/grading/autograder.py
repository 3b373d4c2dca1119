"""Grade the submissions that are out of date, on all cores, and store their scores.

Worker threads read submissions and wait for kernels. The calling thread does everything else,
because keys run in their own working directory and the gradebook is not thread-safe.
"""

from __future__ import annotations

import contextlib
import json
import os
import site
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from pathlib import Path

from nbformat import NotebookNode
from nbgrader.api import SubmittedNotebook
from nbgrader.converters import Autograde
from nbgrader.preprocessors import AssignLatePenalties, Execute, SaveAutoGrades
from nbgrader.utils import determine_grade, is_grade, is_locked, is_task

from ... import __version__
from ..._numerics.progress import show_progress
from ...course import course_directory, exercises, keys
from ...course.drawn import Drawn
from ...course.migration import migrate_imports
from ...course.problems import Problem
from ...exceptions import CourseError
from .assignment import Assignment
from .course import (
    STATE_DIRECTORY,
    UNGRADED_NOTE_PREFIX,
    has_grading_failure,
    hash_values,
    sync_directory,
)
from .execution import MEGABYTE, CellResult, KernelInput, MarkChecks
from .repair import repair_notebook
from .results import INPUT_HASHES_FILENAME, compute_grading_input_hashes, read_grading_input_hashes
from .sandbox import list_dataset_paths
from .submission import read_submission, select_notebook
from .template import TemplateCellSequence, get_grade_id
from .verdicts import AnswerGrader, build_executable_cell_sources, is_test_cell

_REPLACED_PREPROCESSORS = (Execute, MarkChecks, SaveAutoGrades, AssignLatePenalties)


@dataclass
class _ExecutedSubmission:
    """A submission after its notebooks have run."""

    files: dict[str, bytes] = field(default_factory=dict)  # the data that the student may see
    notes: list[str] = field(default_factory=list)
    notebooks: dict[str, NotebookNode] = field(default_factory=dict)
    # By notebook: the public run and the private run.
    runs: dict[str, tuple[list[CellResult], list[CellResult]]] = field(default_factory=dict)


class Autograder:
    """Grades `assignment` with the settings of nbgrader's `converter`."""

    def __init__(self, assignment: Assignment, converter: Autograde) -> None:
        self.assignment = assignment
        self.course = assignment.course
        self.converter = converter
        self.executor = executor = self.course.executor
        self.exporter = converter.exporter_class(config=converter.config)
        for preprocessor in converter.autograde_preprocessors:
            if preprocessor not in _REPLACED_PREPROCESSORS:
                self.exporter.register_preprocessor(preprocessor)
        # A new limit, module or data set can change a score, so it triggers a new run.
        self.settings_digest = hash_values(
            __version__,
            [sorted(os.listdir(path)) for path in site.getsitepackages() if os.path.isdir(path)],
            [*filter(Path.is_file, list_dataset_paths())],
            [executor.timeout, executor.memory_limit, executor.output_limit],
            [executor.submission_limit, converter.exclude_overwriting],
        )

    def grade_students(
        self, student_ids: Sequence[str], on_graded: Callable[[str], object] | None = None
    ) -> None:
        """Grade each of `student_ids` whose score is out of date, and pass it to `on_graded`."""
        outdated = {}
        for student_id in student_ids:
            hashes = compute_grading_input_hashes(self.assignment, student_id)
            hashes["settings"] = self.settings_digest
            has_failed = has_grading_failure(self.assignment.read_notes(student_id))
            is_current = hashes == read_grading_input_hashes(self.assignment, student_id)
            if self.converter.force or has_failed or not is_current:
                outdated[student_id] = hashes
        if not outdated:
            return
        self.executor.prepare_sandbox(
            self.course.root, self.course.root / STATE_DIRECTORY / "cache"
        )
        with (
            self.assignment.create_answer_key_directory() as key_directory,
            show_progress(len(outdated), "Grading") as advance,
            ThreadPoolExecutor(os.process_cpu_count()) as pool,
        ):
            try:
                jobs = self._submit_jobs(pool, list(outdated), key_directory)
                for job in as_completed(jobs):
                    grader = jobs.pop(job)
                    try:
                        notes = self._store_scores(
                            job.result(), grader, outdated[grader.student_id]
                        )
                    except CourseError as error:
                        notes = [f"{UNGRADED_NOTE_PREFIX}: {error}"]
                    except Exception as error:  # one submission must not stop the others
                        self.course.gradebook.db.rollback()
                        notes = [f"{UNGRADED_NOTE_PREFIX}: {type(error).__name__}: {error}"]
                    self.assignment.write_notes(grader.student_id, notes)
                    if on_graded:
                        on_graded(grader.student_id)
                    advance(1)
            finally:
                self.executor.cancelled.set()
                pool.shutdown(cancel_futures=True)

    def _submit_jobs(
        self, pool: ThreadPoolExecutor, student_ids: list[str], key_directory: Path
    ) -> dict[Future[_ExecutedSubmission], AnswerGrader]:
        """Load the keys, and queue the execution of each student's notebooks."""
        assignment = self.assignment
        problems: dict[str, Problem] = {}
        with contextlib.chdir(key_directory):
            for lecture_id in assignment.lecture_ids:
                problems |= keys.load_problems(lecture_id, key_directory)
        choices = {name: problem.choices for name, problem in problems.items()}
        try:
            graders = [
                AnswerGrader(
                    problems, key_directory, student_id, assignment.get_aliases(student_id)
                )
                for student_id in student_ids
            ]
        except Exception as error:  # the keys are the teacher's code
            raise CourseError(
                f"a key of {assignment.name} raised {type(error).__name__}: {error}. Keys run on "
                "the data that was released; to change it, release the assignment again"
            ) from error
        for cell in assignment.cells:
            if unknown := set(cell.problem_ids) - graders[0].problems.keys():
                raise CourseError(
                    f"{self.course.root} has no key that can mark problem {min(unknown)}"
                )
        self._warm_cache(choices)
        jobs = {}
        for grader in graders:
            self.converter.run_pre_convert_hook()
            jobs[pool.submit(self._execute_submission, grader, choices)] = grader
        return jobs

    def _warm_cache(self, choices: Mapping[str, Drawn | None]) -> None:
        """Run the solution once, to fill the cache of compiled code that the students only read."""
        sources = [*map(migrate_imports, self.assignment.solution_sources)]
        marker = self.executor.cache_directory / hash_values(sources, self.settings_digest)
        if self.executor.sandbox_command and not marker.exists():
            kernel_input = KernelInput(self.assignment.released_files, {}, choices, "teacher")
            # The last cell loads the modules that IPython needs for a traceback.
            self.executor.execute_cells([*sources, "1 / 0"], kernel_input, is_trusted=True)
            marker.touch()

    def _execute_submission(
        self, grader: AnswerGrader, choices: Mapping[str, Drawn | None]
    ) -> _ExecutedSubmission:
        """Find, repair and run each notebook of a student."""
        assignment = self.assignment
        directory = assignment.get_directory("submitted", grader.student_id)
        size_limit = self.executor.submission_limit
        files, skipped = read_submission(directory, size_limit * MEGABYTE)
        executed = _ExecutedSubmission()
        if skipped:
            executed.notes.append(
                f"not read, beyond MarkChecks.submission_limit = {size_limit} MB: "
                + ", ".join(skipped[:5])
            )
        filenames = [f"{name}.ipynb" for name in assignment.templates]
        editable = self.converter.exclude_overwriting.get(assignment.name, [])
        for name, template in assignment.templates.items():
            try:
                path, submitted, notes = select_notebook(
                    files, f"{name}.ipynb", template, filenames
                )
            except CourseError as error:
                executed.notes.append(str(error))
                continue
            notebook, repair_notes = repair_notebook(submitted, template)
            executed.notes += notes + repair_notes
            own_files = {
                file.removeprefix(f"{path.parent}/"): content
                for file, content in files.items()
                if not file.endswith(".ipynb")
            }
            executed.files |= own_files | assignment.released_files
            executed.files |= {file: own_files[file] for file in editable if file in own_files}
            executed.notebooks[name] = notebook
            kernel_input = KernelInput(
                executed.files, grader.public_specs, choices, grader.student_id
            )
            executed.runs[name] = self._execute_notebook(notebook, template, kernel_input, grader)
        if not executed.notebooks:
            raise CourseError("; ".join(executed.notes))
        return executed

    def _execute_notebook(
        self,
        notebook: NotebookNode,
        template: TemplateCellSequence,
        public: KernelInput,
        grader: AnswerGrader,
    ) -> tuple[list[CellResult], list[CellResult]]:
        """Run `notebook` as released. Then restore its hidden tests, and run again if necessary."""
        public_sources = build_executable_cell_sources(notebook.cells)
        public_run = self.executor.execute_cells(public_sources, public)
        hidden = {
            cell.metadata["grade_id"]: cell.source
            for cell in template
            if cell.has_hidden_tests_or_rubric
        }
        for cell in notebook.cells:
            if get_grade_id(cell) in hidden:
                cell.source = migrate_imports(hidden[get_grade_id(cell)])
        sources = build_executable_cell_sources(notebook.cells)
        hidden_files = self.assignment.hidden_files
        if (
            sources == public_sources
            and not hidden_files
            and len(public.specs) == len(grader.specs)
        ):
            return public_run, public_run
        private = replace(public, files={**public.files, **hidden_files}, specs=grader.specs)
        return public_run, self.executor.execute_cells(sources, private)

    def _store_scores(
        self, executed: _ExecutedSubmission, grader: AnswerGrader, hashes: dict[str, str]
    ) -> list[str]:
        """Judge a submission, update the gradebook and `autograded`, and return the notes."""
        name = self.assignment.name
        student_id = grader.student_id
        gradebook = self.course.gradebook
        notes = executed.notes
        files = {file: data for file, data in executed.files.items() if not file.startswith("../")}
        for notebook_name, notebook in executed.notebooks.items():
            runs = executed.runs[notebook_name]
            notes += self._describe_infrastructure_errors(notebook, runs[-1])
            notes += grader.grade_notebook(notebook, *runs)
            notebook.metadata = {"language_info": {"name": "python", "pygments_lexer": "ipython3"}}
            text, _ = self.exporter.from_notebook_node(notebook)
            files[f"{notebook_name}.ipynb"] = text.encode(errors="replace")
        files[INPUT_HASHES_FILENAME] = json.dumps(hashes).encode()

        # This note stands until the caller replaces it, in case the process is killed in between.
        self.assignment.write_notes(
            student_id, [f"{UNGRADED_NOTE_PREFIX}: the marking did not finish"]
        )
        if self.converter.create_student:
            gradebook.update_or_create_student(student_id)
        submitted_directory = self.assignment.get_directory("submitted", student_id)
        timestamp = self.course.coursedir.get_existing_timestamp(str(submitted_directory))
        options = {"timestamp": timestamp} if timestamp else {}
        with gradebook.db.no_autoflush:  # nbgrader builds the rows before it adds them
            submission = gradebook.update_or_create_submission(name, student_id, **options)
        previous_hash = read_grading_input_hashes(self.assignment, student_id).get("submission")
        is_resubmitted = previous_hash not in (None, hashes["submission"])
        directory = self.assignment.get_directory("autograded", student_id)
        for record in submission.notebooks:
            notebook = executed.notebooks.get(record.name, NotebookNode(cells=[]))
            previous_path = directory / f"{record.name}.ipynb"
            changed_ids = set()
            if previous_path.is_file() and previous_hash != hashes["submission"]:
                previous = course_directory.read_notebook(previous_path)
                if previous_hash:
                    changed_ids = _find_changed_answers(previous, notebook)
                else:
                    # An earlier release graded it, and only a written answer is comparable.
                    previous, _ = repair_notebook(previous, self.assignment.templates[record.name])
                    written_ids = {comment.name for comment in record.comments}
                    changed_ids = _find_changed_answers(previous, notebook) & written_ids
            notes += self._update_grades(record, notebook, changed_ids, is_resubmitted)
        gradebook.db.commit()
        sync_directory(directory, files)
        self.converter.set_permissions(name, student_id)
        self.converter.run_post_convert_hook()
        return notes

    def _update_grades(
        self,
        record: SubmittedNotebook,
        notebook: NotebookNode,
        changed_ids: set[str],
        is_resubmitted: bool,
    ) -> Iterator[str]:
        """Store the automatic scores. Remove, with a note, each manual score for an old answer."""
        cells = {get_grade_id(cell): cell for cell in notebook.cells}
        labels = {
            t.metadata.get("grade_id"): t.label for t in self.assignment.templates[record.name]
        }
        for grade in record.grades:
            score: float | None = 0.0  # for a notebook that was not submitted
            if cell := cells.get(grade.name):
                score = determine_grade(cell)[0] if is_grade(cell) else None
            is_changed = grade.name in changed_ids or (is_resubmitted and score != grade.auto_score)
            if is_changed and (grade.manual_score is not None or grade.extra_credit):
                yield (
                    f"{labels[grade.name]}: the answer has changed, "
                    f"so your mark of {grade.score:g} is removed"
                )
                grade.manual_score = grade.extra_credit = None
            if not is_resubmitted and score is not None and grade.auto_score not in (None, score):
                yield (
                    f"{labels[grade.name]}: the same answer now earns {score:g}, "
                    f"and earned {grade.auto_score:g} in the last marking"
                )
            grade.auto_score = score
            grade.needs_manual_grade = score is None and grade.manual_score is None
        for comment in record.comments:
            cell = cells.get(comment.name)
            is_blank = cell and not is_task(cell) and not cell.metadata.edited
            comment.auto_comment = "No response." if is_blank else None
            if comment.name in changed_ids and comment.manual_comment:
                yield f"{labels[comment.name]}: your comment is removed: {comment.manual_comment}"
                comment.manual_comment = None

    def _describe_infrastructure_errors(
        self, notebook: NotebookNode, run: list[CellResult]
    ) -> Iterator[str]:
        """Yield a note on each error whose cause may be the grading machine or a limit."""
        location = "at the top"
        for cell, result in zip(notebook.cells, run, strict=False):
            if heading := exercises.find_problem_heading(cell):
                location = f"in {heading}"
            for error in result.errors[:1]:
                if description := self.executor.describe_infrastructure_error(
                    error.ename, error.evalue
                ):
                    yield f"a cell {location} {description}"


def _find_changed_answers(previous_notebook: NotebookNode, notebook: NotebookNode) -> set[str]:
    """Return the IDs of the cells whose answers differ between two repaired notebooks."""
    previous = _collect_answers(previous_notebook)
    current = _collect_answers(notebook)
    return {grade_id for grade_id in previous if previous[grade_id] != current.get(grade_id)}


def _collect_answers(notebook: NotebookNode) -> dict[str, list[object]]:
    """Collect by cell ID what a manual score refers to: an answer, or the work around a test."""
    answers: dict[str, list[object]] = {}
    contents: list[object] = []  # of the cells since the last test or task
    for cell in notebook.cells:
        if is_task(cell):
            contents = answers[get_grade_id(cell)] = []  # the work on a task follows it
        elif is_test_cell(cell):
            answers[get_grade_id(cell)] = contents
            contents = []
        else:
            content = [migrate_imports(cell.source).strip(), cell.get("attachments")]
            answers[get_grade_id(cell)] = content
            if not (is_grade(cell) or is_locked(cell)):
                contents.append(content)
    return answers
