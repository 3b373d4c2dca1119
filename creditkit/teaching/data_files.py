"""Find the data files that a teacher's notebooks and keys refer to.

A file is named by its path from the notebook: "loans.csv", "data/2024.csv" or "../data/loans.csv".
"""

from __future__ import annotations

import fnmatch
import math
import posixpath
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..course import course_directory
from .updates import FileVersionManifest

_QUOTED_PARENT_PATH_PATTERN = re.compile(r"""(?<![\w/.])\.\./[^"'`)\]\n]*\w""")
_UNQUOTED_PARENT_PATH_PATTERN = re.compile(r"(?<!\S)\.\./\S*\w")
_QUOTED_WILDCARD_PATH_PATTERN = re.compile(r"""["'](?:\./)?(\w[^"'\n]*[*{][^"'\n]*)["']""")


def find_referenced_files(
    course: Path, texts: Iterable[str], *, for_students: bool
) -> dict[str, Path]:
    """Find the files of `course` that `texts` refer to.

    If both `solutions` and `exercises` have a file, students get the one in `exercises`.
    """
    text = "\n".join(texts)
    manifest = FileVersionManifest(course)
    in_solutions = list_data_files(course / "solutions")
    in_exercises = {
        name: path
        for name, path in list_data_files(course / "exercises").items()
        if not manifest.is_unmodified_file(f"exercises/{name}")
    }
    paths = in_solutions | in_exercises if for_students else in_exercises | in_solutions
    referenced = {name: paths[name] for name in select_referenced_filenames(paths, [text])}
    external = [
        *_QUOTED_PARENT_PATH_PATTERN.findall(text),
        *_UNQUOTED_PARENT_PATH_PATTERN.findall(text),
    ]
    for name in map(posixpath.normpath, external):
        name_in_course = name.removeprefix("../")
        if _is_data_file(name_in_course) and (course / name_in_course).is_file():
            referenced[name] = course / name_in_course
    return referenced


def select_referenced_filenames(
    names: Iterable[str], texts: Iterable[str], private_texts: Iterable[str] = ()
) -> list[str]:
    """Select the `names` that `texts` refer to, at least as specifically as `private_texts` do.

    >>> names = ["hist/2024.csv", "hist/2025.csv", "other.csv"]
    >>> select_referenced_filenames(names, ['f"hist/{year}.csv"'], ['open("hist/2025.csv")'])
    ['hist/2024.csv']
    """
    text = "\n".join(texts)
    private_text = "\n".join(private_texts)

    def is_selected(name: str) -> bool:
        # Private code may join the directory and the file name in separate statements.
        if re.search(rf"""["']{re.escape(posixpath.basename(name))}["']""", private_text):
            return is_named(name, text)
        specificity = _score_file_reference_match(name, text)
        return specificity > 0 and specificity >= _score_file_reference_match(name, private_text)

    return [*filter(is_selected, names)]


def is_named(name: str, text: str) -> bool:
    """Return whether `text` has the path, the module name or `Path("data") / "a.csv"` of `name`."""
    parts = [re.escape(part) for part in name.split("/")]
    spellings = [r"""(?:[/\\]+|["'][\s)/,]+["'])""".join(parts)]
    if name.startswith("keys/"):  # a key finds the files beside it through `__file__`
        spellings.append(rf"""__file__.*["']{parts[-1]}""")
    if name.endswith(".py"):
        spellings.append(rf"(?:from|import) +{re.escape(name[:-3].replace('/', '.'))}")
    if "." not in name:  # the plain word "answers" does not refer to a file of that name
        spellings = [rf"""["'`]{spelling}["'`]""" for spelling in spellings]
    return bool(re.search(rf"(?<![\w/.-])(?:\./)?(?:{'|'.join(spellings)})(?![\w-]|\.\w\w)", text))


def list_data_files(directory: Path) -> dict[str, Path]:
    """List the visible files under `directory` by relative path, except notebooks and keys."""
    paths = {path.relative_to(directory).as_posix(): path for path in sorted(directory.rglob("*"))}
    return {name: path for name, path in paths.items() if _is_data_file(name) and path.is_file()}


def read_files(paths: Mapping[str, Path], notebook_directory: str = ".") -> dict[str, bytes]:
    """Read `paths`, and name each relative to the parent of `notebook_directory`."""
    return {
        posixpath.normpath(f"{notebook_directory}/{name}"): path.read_bytes()
        for name, path in paths.items()
    }


def _is_data_file(name: str) -> bool:
    """Return whether the relative path `name` is not a key, a notebook or a hidden file."""
    *directories, filename = parts = name.split("/")
    is_key = filename.endswith(".py") or filename == course_directory.README
    is_hidden = any(part.startswith((".", "__")) for part in parts)
    return not (("keys" in directories and is_key) or filename.endswith(".ipynb") or is_hidden)


def _score_file_reference_match(name: str, text: str) -> float:
    """Measure how specifically `text` refers to the file `name`, or return 0 if it does not.

    A full name is infinitely specific. A pattern such as `f"data/{year}.csv"` counts by its length.
    """
    if is_named(name, text):
        return math.inf
    patterns = (
        re.sub(r"\{[^}]*\}", "*", pattern)
        for pattern in _QUOTED_WILDCARD_PATH_PATTERN.findall(text)
    )
    lengths = (
        len(pattern)
        for pattern in patterns
        if ("." in pattern or "/" in pattern)
        and pattern.count("/") == name.count("/")
        and fnmatch.fnmatchcase(name, pattern)
    )
    return max(lengths, default=0)
