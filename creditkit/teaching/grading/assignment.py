"""One assignment as it was released: its templates, data and keys, and its students."""

from __future__ import annotations

import contextlib
import json
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

from nbformat import NotebookNode

from ..._numerics.diagnostics import escape_control_characters
from ...course import course_directory, exercises, keys
from ...course.drawn import normalize_student_id
from .. import data_files
from .course import STATE_DIRECTORY, NbgraderCourse, hash_values
from .execution import MEGABYTE
from .nbgrader_course import GRADING_DATA_DIRECTORY, read_released_external_files
from .roster import LmsParticipant
from .submission import list_files, read_submission
from .template import build_notebook_template

# An assignment to `STUDENT` at the start of a line or of a JSON string.
_TYPED_ID = re.compile(r"""(?:^|"|\\n)STUDENT *= *(?:\\?["'])?(\w[\w@.+-]*)""", re.M)


class Assignment:
    """The inputs of grading that all students share.

    Data files are named by their path from the notebook, such as "data/a.csv" or "../data/a.csv".
    """

    def __init__(self, course: NbgraderCourse, name: str) -> None:
        self.course = course
        self.name = name
        self.record = course.gradebook.find_assignment(name)
        self.notes_directory = course.root / "marking_notes" / name
        self.lms_directory = course.root / STATE_DIRECTORY / "lms" / name
        self.roster_path = self.lms_directory / "roster.json"
        saved = json.loads(self.roster_path.read_bytes()) if self.roster_path.is_file() else {}
        self.roster = {student_id: LmsParticipant(**fields) for student_id, fields in saved.items()}
        self.source_directory = self.get_directory("source")
        self.release_directory = self.get_directory("release")
        self.templates = {
            notebook.name: build_notebook_template(
                notebook, self._read_released_cells(notebook.name)
            )
            for notebook in self.record.notebooks
        }
        self.cells = [cell for template in self.templates.values() for cell in template]
        problem_ids = [problem_id for cell in self.cells for problem_id in cell.problem_ids]
        self.lecture_ids = {*map(keys.parse_lecture_id, problem_ids)}
        self.lecture_ids.update(map(course_directory.get_lecture_id, map(Path, self.templates)))
        self.lecture_ids.discard(-1)

    def get_directory(self, step: str, student_id: str = ".") -> Path:
        """Return this assignment's directory in an nbgrader `step`, such as "submitted"."""
        return self.course.get_directory(step, self.name, student_id)

    def list_submitted_ids(self) -> list[str]:
        """List the students who have a directory in `submitted`."""
        return self.course.list_students("submitted", self.name)

    def read_notes(self, student_id: str) -> list[str]:
        """Read the notes from the last grading of a submission."""
        path = self.notes_directory / f"{student_id}.txt"
        return path.read_text("utf-8").splitlines() if path.is_file() else []

    def write_notes(self, student_id: str, notes: Collection[str]) -> None:
        """Replace the notes on a submission."""
        path = self.notes_directory / f"{student_id}.txt"
        if notes:
            text = "".join(f"{escape_control_characters(note)}\n" for note in notes)
            course_directory.replace_file(path, text.encode(errors="backslashreplace"))
        else:
            path.unlink(missing_ok=True)

    def save_roster(self) -> None:
        """Store `roster`, which has the LMS's participants by nbgrader's student ID."""
        text = json.dumps(self.roster, default=asdict, indent=1)
        course_directory.replace_file(self.roster_path, text.encode())

    def get_aliases(self, student_id: str) -> list[str]:
        """Return the other IDs from which a student's numbers may be drawn."""
        if participant := self.roster.get(student_id):
            return participant.aliases or self._typed_ids[student_id]
        return []

    @cached_property
    def _typed_ids(self) -> dict[str, list[str]]:
        """For each student to whom the LMS gives no ID, the IDs that only their notebook has."""
        size_limit = self.course.executor.submission_limit * MEGABYTE
        counts = Counter(_find_typed_ids("\n".join(self.solution_sources)))
        typed_ids = {}
        for student_id, participant in self.roster.items():
            counts.update(map(normalize_student_id, participant.aliases))
            if not participant.aliases:
                directory = self.get_directory("submitted", student_id)
                files, _ = read_submission(directory, size_limit)
                text = b"".join(files.values()).decode(errors="replace")
                typed_ids[student_id] = _find_typed_ids(text)
                counts.update(typed_ids[student_id])
        return {
            student_id: [typed_id for typed_id in ids if counts[typed_id] == 1]
            for student_id, ids in typed_ids.items()
        }

    def _read_released_cells(self, notebook_name: str) -> list[NotebookNode]:
        """Read a notebook's cells from `release`, or derive them from `source` if it is gone."""
        if (path := self.release_directory / f"{notebook_name}.ipynb").is_file():
            return course_directory.read_notebook(path).cells
        if (path := self.source_directory / path.name).is_file():
            return exercises.generate_exercise(course_directory.read_notebook(path)).cells
        return []

    @cached_property
    def solution_sources(self) -> list[str]:
        """The code cells of the teacher's solution."""
        notebooks = map(course_directory.read_notebook, self.source_directory.glob("*.ipynb"))
        return [cell.source for nb in notebooks for cell in nb.cells if cell.cell_type == "code"]

    @cached_property
    def released_files(self) -> dict[str, bytes]:
        """The data that students received, in the version that they received."""
        if self.release_directory.is_dir():
            # The copy is made once, and only a new release of the assignment discards it.
            snapshot = self.release_directory / ".marked_data"
            files = data_files.read_files(data_files.list_data_files(self.release_directory))
            course_directory.write_missing_files(snapshot, files)
            paths = data_files.list_data_files(snapshot)
            paths |= read_released_external_files(self.course.root, self.release_directory)
        else:
            paths = data_files.list_data_files(self.source_directory)
        return data_files.read_files(paths)

    @cached_property
    def hidden_files(self) -> dict[str, bytes]:
        """The data that the solution or a hidden test reads, and that students did not receive."""
        paths = self._data_file_paths.keys() - self.released_files.keys()
        names = data_files.select_referenced_filenames(
            paths, self.solution_sources, self._answer_key_sources
        )
        return data_files.read_files({name: self._data_file_paths[name] for name in names})

    @cached_property
    def digest(self) -> str:
        """A hash of everything here that can change a score."""
        cells = [(cell.text, cell.source, cell.metadata) for cell in self.cells]
        bundled_keys = self._find_answer_key_files(
            course_directory.get_bundled_course_directory() / "solutions"
        )
        return hash_values(cells, self._answer_key_files, bundled_keys, sorted(self.hidden_files))

    @contextlib.contextmanager
    def create_answer_key_directory(self) -> Iterator[Path]:
        """Yield a temporary directory in which the keys lie beside the data that they read."""
        with tempfile.TemporaryDirectory() as top:
            directory = Path(top, "solutions")
            directory.mkdir()
            course_directory.write_missing_files(directory, self._answer_key_files)
            yield directory

    @cached_property
    def _answer_key_files(self) -> dict[str, bytes]:
        """The teacher's keys and their data. Released data takes precedence over later edits."""
        paths = self._data_file_paths | self._find_answer_key_files(self.course.root)
        return data_files.read_files(paths) | self.released_files

    @cached_property
    def _answer_key_sources(self) -> list[str]:
        """The source of the teacher's keys."""
        paths = self._find_answer_key_files(self.course.root).values()
        return [path.read_text("utf-8", "replace") for path in paths]

    @cached_property
    def _data_file_paths(self) -> dict[str, Path]:
        """The teacher's copies of the data, including private files."""
        root = self.course.root
        paths = {}
        for name, path in list_files(root / GRADING_DATA_DIRECTORY / self.name).items():
            paths[f"../{name}".removeprefix("../solutions/")] = path
        if not paths and self._answer_key_sources:
            # In a course of release 0.2.0, the keys read their data from the course's root.
            paths = data_files.list_data_files(root)
            return {
                n: paths[n]
                for n in data_files.select_referenced_filenames(paths, self._answer_key_sources)
            }
        # A public file that was added after the release must not join the matches of a pattern.
        added = data_files.list_data_files(self.source_directory).keys() - self.released_files
        text = "\n".join(self.solution_sources + self._answer_key_sources)
        return {n: paths[n] for n in paths if n not in added or data_files.is_named(n, text)}

    def _find_answer_key_files(self, directory: Path) -> dict[str, Path]:
        """Find the key files under `directory` for the assignment's lectures."""
        patterns = [f"keys/{keys.get_key_stem(lecture_id)}*.py" for lecture_id in self.lecture_ids]
        return {f"keys/{path.name}": path for p in patterns for path in directory.glob(p)}


def _find_typed_ids(text: str) -> list[str]:
    """Find the normalized IDs that `text` assigns to `STUDENT`."""
    return sorted({*map(normalize_student_id, _TYPED_ID.findall(text))})
