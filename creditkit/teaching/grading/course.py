"""An open nbgrader course: its directories, its gradebook and its limits."""

from __future__ import annotations

import glob
import hashlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from nbgrader.api import Gradebook
from nbgrader.coursedir import CourseDirectory
from traitlets.config import Config

from ...course.course_directory import replace_file
from .execution import MarkChecks
from .submission import list_files

UNGRADED_NOTE_PREFIX = "NOT MARKED"  # starts the note on a submission that has no score
STATE_DIRECTORY = ".creditkit/grading"


@dataclass(frozen=True)
class NbgraderCourse:
    """An nbgrader course that this process has locked."""

    coursedir: CourseDirectory
    config: Config
    gradebook: Gradebook
    executor: MarkChecks

    @property
    def root(self) -> Path:
        """The directory that holds `nbgrader_config.py`."""
        return Path(self.coursedir.root)

    def get_directory(self, step: str, assignment: str, student_id: str = ".") -> Path:
        """Return the directory of an nbgrader `step`, such as "release" or "submitted"."""
        step_directory = getattr(self.coursedir, f"{step}_directory")
        return Path(self.coursedir.format_path(step_directory, student_id, assignment))

    def list_students(self, step: str, assignment: str) -> list[str]:
        """List the students who have a directory for `assignment` in `step`."""
        prefix, suffix = str(self.get_directory(step, assignment, "\0")).split("\0")
        paths = filter(
            Path.is_dir, map(Path, glob.glob(f"{glob.escape(prefix)}*{glob.escape(suffix)}"))
        )
        return sorted(str(path).removeprefix(prefix).removesuffix(suffix) for path in paths)

    def find_misplaced_files(self) -> dict[Path, str]:
        """Find submitted work outside every assignment's directory, with a note on each file."""
        top = self.root / self.coursedir.submitted_directory
        directories = {
            self.get_directory("submitted", assignment.name, student_id)
            for assignment in self.gradebook.assignments
            for student_id in self.list_students("submitted", assignment.name)
        }
        return {
            Path(name): f"{UNGRADED_NOTE_PREFIX}: {name} is not in a directory STUDENT/ASSIGNMENT"
            for name, path in list_files(top).items()
            if path.suffix in (".ipynb", ".zip") and directories.isdisjoint(path.parents)
        }


@contextmanager
def open_course(coursedir: CourseDirectory, config: Config) -> Iterator[NbgraderCourse]:
    """Wait until no other run uses the course, then lock it and open its gradebook."""
    lock = FileLock(Path(coursedir.root, STATE_DIRECTORY, "lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print("Waiting for another run in this course to finish", file=sys.stderr)
        lock.acquire()
    try:
        with Gradebook(coursedir.db_url, coursedir.course_id) as gradebook:
            yield NbgraderCourse(coursedir, config, gradebook, MarkChecks(config=config))
    finally:
        lock.release()


def has_grading_failure(notes: Iterable[str]) -> bool:
    """Return whether `notes` say that a submission has no score."""
    return any(note.startswith(UNGRADED_NOTE_PREFIX) for note in notes)


def hash_values(*values: object) -> str:
    """Hash JSON values, in which bytes and file paths stand for their content."""

    def hash_content(content: bytes | Path) -> str:
        if isinstance(content, bytes):
            return hashlib.sha256(content).hexdigest()
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    return hash_content(json.dumps(values, sort_keys=True, default=hash_content).encode())


def sync_directory(directory: Path, files: Mapping[str, bytes]) -> None:
    """Make `directory` hold exactly `files`. Each is written atomically, in the given order."""
    for path in sorted(directory.rglob("*"), reverse=True):
        if path.is_dir(follow_symlinks=False):
            if not any(path.iterdir()):
                path.rmdir()
            continue
        if sys.platform == "win32":
            path.chmod(0o644)  # Windows neither deletes nor replaces a read-only file.
        if path.relative_to(directory).as_posix() not in files:
            path.unlink()
    for name, content in files.items():
        replace_file(directory / name, content)
