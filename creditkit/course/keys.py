"""Load the answer keys.

`solutions/keys/lecture_03.py` holds `PROBLEMS`, with the IDs "3.1", "3.2a" and so on. An appendix
or a review paper has a letter in place of the number: `lecture_A.py` holds "A.1".

The course's keys are installed with the package. An instructor's keys are in a `keys` directory
beside the notebook. They add to the course's problems, and replace a problem with the same ID.
"""

from __future__ import annotations

import importlib
import importlib.util
import re
import traceback
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..exceptions import CourseError, ProblemError
from . import course_directory
from .migration import migrate_imports
from .problems import Definite, Problem

_BUNDLED_COURSE_DIRECTORY = course_directory.get_bundled_course_directory()
# The keys are course content, beside the solutions. This makes them submodules of this module.
__path__ = [str(_BUNDLED_COURSE_DIRECTORY / "solutions" / "keys")]

PROBLEM_ID_PATTERN = re.compile(r"(\d+|[A-Z])\.\d+[a-z]?")

_ANSWER_KEY_STUB_TEMPLATE = '''"""These problems are marked by your teacher, who keeps their key."""

from numpy import array

from creditkit.course.problems import Drawn, Private

PROBLEMS = {{
{entries}}}
'''


@dataclass(frozen=True)
class InstructorKey:
    """One file of an instructor's problems. Students get it only if `is_practice` is true."""

    path: Path
    source: bytes
    problems: Mapping[str, Problem]
    is_practice: bool
    shows_solutions: bool
    worked_answers: Mapping[str, str]  # set only in the students' copy

    def render_stub(self) -> bytes:
        """Render the students' version of a private key: problem IDs and the choices of inputs."""
        entries = [
            f'    "{problem_id}": Private({problem.choices}),\n'
            for problem_id, problem in self.problems.items()
        ]
        return _ANSWER_KEY_STUB_TEMPLATE.format(entries="".join(entries)).encode()


def get_key_stem(lecture_id: int | str) -> str:
    """Return the prefix of the names of a lecture's key files."""
    return f"lecture_{lecture_id:02}" if isinstance(lecture_id, int) else f"lecture_{lecture_id}"


def load_problems(lecture_id: int | str, directory: Path | None = None) -> dict[str, Problem]:
    """Load one lecture's problems by ID, for a notebook in `directory` or the working directory."""
    module_name = f"{__name__}.{get_key_stem(lecture_id)}"
    problems: dict[str, Problem] = {}
    if importlib.util.find_spec(module_name):
        problems.update(importlib.import_module(module_name).PROBLEMS)
    for key in load_instructor_keys(lecture_id, directory):
        problems.update(key.problems)
    return problems


def get_problem(problem_id: str, directory: Path | None = None) -> Problem:
    """Return the problem with exactly this ID."""
    lecture_id = parse_lecture_id(problem_id)
    problems = load_problems(lecture_id, directory)
    if problem_id not in problems:
        raise ProblemError(
            f"problem={problem_id!r} is not in the key; lecture {lecture_id} has "
            f"{', '.join(problems) or 'none'}. A teacher's own problem needs "
            f"keys/{get_key_stem(lecture_id)}.py beside the notebook"
        )
    return problems[problem_id]


def get_problem_parts(problem_id: str, directory: Path | None = None) -> dict[str, Problem]:
    """Return the problem that a student typed, or all its parts: "5.2a" and "5.2b" for "5.2"."""
    problem_id = normalize_problem_id(problem_id)
    problems = load_problems(parse_lecture_id(problem_id), directory)
    parts = {
        part_id: problem
        for part_id, problem in problems.items()
        if problem_id in (part_id, strip_part_letter(part_id))
    }
    return parts or {problem_id: get_problem(problem_id, directory)}  # which raises


def normalize_problem_id(problem_id: Any) -> Any:
    """Convert a typed problem ID to the key's spelling, and return any other value unchanged.

    >>> normalize_problem_id(" 05.2 (A)"), normalize_problem_id("b.1")
    ('5.2a', 'B.1')
    """
    if not isinstance(problem_id, str):
        return problem_id
    text = re.sub(r"[\s()]", "", problem_id).lower()
    match = re.fullmatch(r"0?(\d+|[a-z])(?:[.,](\d+[a-z]?))?", text)
    return ".".join(filter(None, [match[1].upper(), match[2]])) if match else problem_id


def strip_part_letter(problem_id: str) -> str:
    """Return the ID of the problem that a part belongs to: "5.2" for "5.2a"."""
    return re.sub("[a-z]$", "", problem_id)


def parse_lecture_id(problem_id: str) -> int | str:
    """Return the number or the letter of the lecture that a problem belongs to."""
    match = PROBLEM_ID_PATTERN.fullmatch(problem_id) if isinstance(problem_id, str) else None
    if not match:
        raise ProblemError(
            f'problem={problem_id!r:.40} is not a problem\'s name, such as "1.2", in quotes'
        )
    return int(match[1]) if match[1].isdecimal() else match[1]


def find_prerequisites(problem_id: str, directory: Path | None = None) -> set[str]:
    """Find the problems that this one builds on, directly or indirectly."""
    prerequisites: set[str] = set()
    pending = [problem_id]
    while pending:
        problem = get_problem(pending.pop(), directory)
        if isinstance(problem, Definite):
            pending += set(problem.builds_on) - prerequisites
            prerequisites.update(problem.builds_on)
    return prerequisites - {problem_id}


def load_instructor_keys(
    lecture_id: int | str, directory: Path | None = None
) -> list[InstructorKey]:
    """Load the instructor's key files for one lecture, from the first directory that has any."""
    directory = directory or Path.cwd()
    course = course_directory.find_course_directory(directory)
    if course is None:
        search_path = [directory]
    elif course_directory.is_checkout(course) or course == _BUNDLED_COURSE_DIRECTORY:
        # There, solutions/keys holds the course's own keys.
        search_path = [] if directory == course / "solutions" else [directory]
    else:
        search_path = [directory, course / "solutions", course / "exercises"]
    for parent in search_path:
        if paths := sorted(parent.glob(f"keys/{get_key_stem(lecture_id)}*.py")):
            keys = [_execute_answer_key_file(path, path.read_bytes(), lecture_id) for path in paths]
            counts = Counter(problem_id for key in keys for problem_id in key.problems)
            if duplicates := [problem_id for problem_id, count in counts.items() if count > 1]:
                raise CourseError(f"two keys in {paths[0].parent} have a problem {duplicates[0]}")
            return keys
    return []


def find_instructor_key(problem_id: str, directory: Path | None = None) -> InstructorKey | None:
    """Find the instructor's key that has this problem. Return None for one of the course's."""
    keys = load_instructor_keys(parse_lecture_id(problem_id), directory)
    return next((key for key in keys if problem_id in key.problems), None)


@lru_cache(maxsize=64)
def _execute_answer_key_file(path: Path, source: bytes, lecture_id: int | str) -> InstructorKey:
    """Execute and validate a key file.

    An import would miss a later edit, and would leave a compiled copy of a private key behind.
    """
    namespace: dict[str, Any] = {
        "__name__": __name__,
        "__package__": __name__,
        "__file__": str(path),
    }
    try:
        code = migrate_imports(importlib.util.decode_source(source))
        exec(compile(code, path, "exec", dont_inherit=True), namespace)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        line_numbers = [frame.lineno for frame in frames if frame.filename == str(path)]
        location = f"{path}, line {line_numbers[-1]}," if line_numbers else str(path)
        raise CourseError(f"{location} raised {type(error).__name__}: {error}") from error
    problems = _validate_answer_key_problems(namespace.get("PROBLEMS"), path, lecture_id)
    is_practice = namespace.get("PRACTICE", False)
    shows_solutions = namespace.get("SHOW_SOLUTIONS", False)
    are_boolean = isinstance(is_practice, bool) and isinstance(shows_solutions, bool)
    if not are_boolean or (shows_solutions and not is_practice):
        raise CourseError(
            f"{path}: PRACTICE and SHOW_SOLUTIONS are True or False, and the second needs the first"
        )
    worked_answers = namespace.get("WORKED_ANSWERS", {})
    return InstructorKey(path, source, problems, is_practice, shows_solutions, worked_answers)


def _validate_answer_key_problems(
    problems: object, path: Path, lecture_id: int | str
) -> dict[str, Problem]:
    """Return the `PROBLEMS` of the key in `path`, if its IDs and entries are valid."""
    if not isinstance(problems, dict):
        raise CourseError(f'{path} needs a dict: PROBLEMS = {{"{lecture_id}.1": Value(...)}}')
    for problem_id, problem in problems.items():
        is_valid_id = isinstance(problem_id, str) and PROBLEM_ID_PATTERN.fullmatch(problem_id)
        if not is_valid_id or parse_lecture_id(problem_id) != lecture_id:
            raise CourseError(
                f'{path}: {problem_id!r} is not a name like "{lecture_id}.1" or "{lecture_id}.2a"'
            )
        if not isinstance(problem, Problem):
            raise CourseError(f"{path}: {problem_id} is not a Value, a Function or a Problem")
        for field in ("hints", "labels", "builds_on"):
            if isinstance(getattr(problem, field, ()), str):
                raise CourseError(f"{path}: {problem_id} needs a list for {field}, in [brackets]")
    return problems
