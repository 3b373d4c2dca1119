"""The log of a student's verdicts: a line such as `5.2a right` for each change of status.

The log is append-only, so two notebooks can share it, and a damaged line affects no other line.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from ..exceptions import CourseError
from . import course_directory
from .answer_comparison import Status

LOG_PATH = ".creditkit/progress.txt"

_LOG_LINE_PATTERN = re.compile(r"^((?:\d+|[A-Z])\.\d+[a-z]?) (right|wrong|not attempted)\r?$", re.M)
_unsaved_entries_by_log_path: dict[Path | None, list[tuple[str, Status]]] = defaultdict(list)


def get_log_path() -> Path | None:
    """Return the path of the running notebook's log, or None if its verdicts are not stored."""
    directory = Path.cwd()
    course = course_directory.find_course_directory()
    if course is None and directory.name == "exercises":
        course = directory.parent
    if course is None or os.environ.get("NBGRADER_EXECUTION"):
        return None
    # Running the worked solutions or the project's tests does not count as progress.
    if directory.is_relative_to(course / "solutions"):
        return None
    if course_directory.is_checkout(course) and not directory.is_relative_to(course / "exercises"):
        return None
    return course / LOG_PATH


def read_verdicts() -> list[tuple[str, Status]]:
    """Read the pairs of problem ID and status, oldest first."""
    saved: list[Any] = []
    if path := get_log_path():
        with contextlib.suppress(OSError):
            saved = _LOG_LINE_PATTERN.findall(path.read_text("ascii", "replace"))
    return saved + _unsaved_entries_by_log_path[path]


def is_saved() -> bool:
    """Return whether all verdicts are stored on disk."""
    path = get_log_path()
    return path is not None and not _unsaved_entries_by_log_path[path]


def append_verdict(problem_id: str, status: Status) -> None:
    """Log a change of status. If the file cannot be written, keep the entry in memory."""
    if dict(read_verdicts()).get(problem_id, "not attempted") == status:
        return
    path = get_log_path()
    pending = _unsaved_entries_by_log_path[path]
    pending.append((problem_id, status))
    if path:
        with contextlib.suppress(OSError, CourseError):
            course_directory.create_file(path.with_name(".gitignore"), b"*\n")
            with path.open("a", encoding="ascii") as log:
                # The line break comes first, in case the last line was truncated.
                log.write("".join(f"\n{' '.join(entry)}" for entry in pending))
            pending.clear()
