"""Locate course directories and their notebooks, and write their files atomically."""

from __future__ import annotations

import json
import os
import re
import secrets
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..exceptions import CourseError

if TYPE_CHECKING:
    from nbformat import NotebookNode

FIRST_LECTURE = "lectures/00_start_here.ipynb"
README = "README.md"
SETTINGS_FILE = "creditkit.toml"
HIDE_SOLUTIONS_SETTINGS = (
    b"# Whether solution() shows a worked answer in this directory.\nsolutions = false\n"
)

_LECTURE_PREFIX_PATTERN = re.compile("([0-9][0-9]|[A-Z])_")


def get_bundled_course_directory() -> Path:
    """Return the directory of this installation's notebooks: in the wheel, or the checkout."""
    package = Path(__file__).resolve().parent
    return package / "notebooks" if (package / "notebooks").is_dir() else package.parents[1]


def is_checkout(directory: Path) -> bool:
    """Return whether `directory` is the project's source tree."""
    return (directory / "creditkit" / "course" / "__init__.py").is_file()


def find_course_directory(start: Path | None = None) -> Path | None:
    """Find the checkout or course directory that contains `start` or the working directory."""
    start = start or Path.cwd()
    for directory in (start, *start.parents):
        if is_checkout(directory) or (directory / FIRST_LECTURE).is_file():
            return directory
    return None


def list_notebooks(course: Path, *subdirectories: str) -> list[Path]:
    """List the numbered and then the lettered notebooks in each subdirectory of `course`."""
    return [
        path
        for subdirectory in subdirectories
        for path in sorted((course / subdirectory).glob("*.ipynb"), key=str)
        if _LECTURE_PREFIX_PATTERN.match(path.name) and not is_update_copy(path)
    ]


def is_update_copy(path: Path) -> bool:
    """Return whether `creditkit update` wrote this file beside an edited one."""
    return re.search(r"\.new\d*$", path.stem) is not None


def get_lecture_id(notebook: Path) -> int | str:
    """Return the number or letter of a notebook's lecture, or -1 if its name has neither."""
    if re.match("[A-Z]_", notebook.name):
        return notebook.name[0]
    return int(notebook.name[:2]) if notebook.name[:2].isdecimal() else -1


def list_solutions(course: Path | None = None) -> list[Path]:
    """List the bundled solutions, overridden by those of `course` or of the current directory."""
    directories = filter(None, [get_bundled_course_directory(), course or find_course_directory()])
    paths = {
        path.name: path
        for directory in directories
        for path in list_notebooks(directory, "solutions")
    }
    return [paths[name] for name in sorted(paths)]


def get_solutions_disabled_reason(start: Path | None = None) -> str:
    """Return why `solution` is disabled in `start` or the working directory, or "" if it is not."""
    start = start or Path.cwd()
    for directory in (start, *start.parents):
        if os.path.isfile(path := directory / SETTINGS_FILE):
            try:
                is_enabled = tomllib.loads(path.read_text("utf-8-sig")).get("solutions", True)
            except (OSError, ValueError) as error:
                return f"Worked answers are off, because {SETTINGS_FILE} cannot be read: {error}."
            return (
                "" if is_enabled is True else "Your teacher has switched worked answers off here."
            )
    return ""


def collect_course_files(*, solutions: bool = False) -> dict[str, bytes]:
    """Collect the content of a new course directory, by relative path."""
    source = get_bundled_course_directory()
    paths = list_notebooks(source, "lectures", "exercises")
    if not paths:
        raise CourseError(f"this installation has no notebooks in {source}; install it again")
    files = {README: read_readme("course")}
    if solutions:
        paths += list_notebooks(source, "solutions")
        files[f"solutions/keys/{README}"] = read_readme("keys")
    return {get_relative_name(path): path.read_bytes() for path in paths} | files


def read_readme(name: str) -> bytes:
    """Read the README of a course directory ("course") or of a teacher's keys ("keys")."""
    return (Path(__file__).with_name("readmes") / f"{name}.md").read_bytes()


def read_notebook(path: Path) -> NotebookNode:
    """Read the notebook in `path`."""
    try:
        import nbformat  # slow to import, and `check` does not need it
    except ModuleNotFoundError:  # in the browser, which reads only the course's own solutions
        return json.loads(path.read_bytes(), object_hook=_MinimalNotebookNode)
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise CourseError(f"{path.name} is not a notebook: {error}") from error


class _MinimalNotebookNode(dict[str, Any]):
    """A substitute for nbformat's node: keys are attributes, and lists of lines are joined."""

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        for name, value in fields.items():
            if isinstance(value, list) and name.startswith(("source", "text", "image/")):
                self[name] = "".join(value)
        self.__dict__ = self


def serialize_notebook(notebook: NotebookNode) -> bytes:
    """Serialize `notebook` as Jupyter saves it."""
    import nbformat

    return (nbformat.writes(notebook) + "\n").encode()


def get_relative_name(path: Path) -> str:
    """Return a notebook's path relative to its course directory."""
    return f"{path.parent.name}/{path.name}"


def write_missing_files(directory: Path, files: Mapping[str, bytes]) -> tuple[list[str], list[str]]:
    """Write the `files` that `directory` lacks. Return their names, and those that differ."""
    added = []
    modified = []
    for name, content in files.items():
        path = directory / name
        if create_file(path, content):
            added.append(name)
        elif not (path.is_file() and path.read_bytes() == content):
            modified.append(name)
    return added, modified


def create_file(path: Path, content: bytes) -> bool:
    """Write `path` atomically unless it exists. Return whether it was written."""
    if os.path.lexists(path):
        return False
    with _write_temporary_file(path, content) as temporary_path:
        try:
            os.link(temporary_path, path)  # unlike a rename, this fails if `path` has appeared
        except (OSError, AttributeError):  # a USB drive and the browser have no hard links
            if os.path.lexists(path):
                return False
            temporary_path.rename(path)
    return True


def replace_file(path: Path, content: bytes, *, unless_changed_from: bytes | None = None) -> bool:
    """Write `path` atomically. Return whether it was written."""
    with _write_temporary_file(path, content) as temporary_path:
        if unless_changed_from is not None and path.read_bytes() != unless_changed_from:
            return False
        temporary_path.replace(path)
    return True


@contextmanager
def _write_temporary_file(path: Path, content: bytes) -> Iterator[Path]:
    """Write `content` to a hidden file beside `path`, and remove that file on exit."""
    temporary_path = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary_path.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            yield temporary_path
        finally:
            temporary_path.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror
        if isinstance(error, FileExistsError | NotADirectoryError):
            cause = "a file exists where a directory is needed"
        raise CourseError(
            f"cannot write in {path.parent}: {cause}. Choose a directory that you can write to."
        ) from error
