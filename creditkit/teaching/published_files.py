"""The list of creditkit's own files. A site takes no other file from an installation or a checkout.

`published_files.json` names each file by its path in the repository. For a notebook, a key or a
data set it also has the version, because a teacher may have put an answer or private data there.
A maintainer rewrites the list from the files that git tracks:

    python -m creditkit.teaching.published_files
"""

from __future__ import annotations

import json
import shutil
import subprocess
from pathlib import Path

import nbformat

from ..course import course_directory, exercises
from .build import normalize_notebook
from .updates.manifest import FileVersion, compute_file_version

PUBLISHED_FILE_LIST_PATH = Path(__file__).with_suffix(".json")
_PACKAGE_PARENT_DIRECTORY = Path(__file__).resolve().parents[2]
_VERSIONED_DIRECTORIES = ("lectures/", "exercises/", "solutions/")
_UNVERSIONED_PATHS = (
    "creditkit/",
    "docs/",
    "CHANGELOG.md",
    "LICENSE",
    "README.md",
    "pyproject.toml",
)


def read_published_files() -> tuple[dict[str, bytes], list[str]]:
    """Read the listed files that this installation has.

    Returns
    -------
    files : dict of str to bytes
        The content of each file, by its path in the repository.
    warnings : list of str
        A message for each edited file whose listed version could not be recovered.
    """
    bundled_directory = course_directory.get_bundled_course_directory()
    files, warnings = {}, []
    # In reverse order each solution precedes its exercise, which can be generated from it.
    for name, version in reversed(json.loads(PUBLISHED_FILE_LIST_PATH.read_bytes()).items()):
        path = (
            _PACKAGE_PARENT_DIRECTORY if name.startswith("creditkit/") else bundled_directory
        ) / name
        if not path.is_file():
            continue
        if version is None:
            files[name] = path.read_bytes()
        elif content := _recover_published_content(name, path, FileVersion(*version), files):
            files[name] = content
        else:
            warnings.append(
                f"{name} was edited, so the package on the site omits it. Keep your own problems "
                "in a course directory, or list this version with "
                "`python -m creditkit.teaching.published_files`"
            )
    return files, warnings


def read_committed_file(path: Path) -> bytes:
    """Return the content of `path` in git's HEAD, or empty bytes if it was never committed."""
    return _run_git(path.parent, "show", f"HEAD:./{path.name}")


def format_published_file_list(checkout: Path) -> str:
    """Return the text of `published_files.json` for the files that git tracks in `checkout`."""
    names = _run_git(checkout, "ls-files", "-z", *_VERSIONED_DIRECTORIES, *_UNVERSIONED_PATHS)
    lines = []
    for name in names.decode().split("\0")[:-1]:
        version = None
        if name.startswith(_VERSIONED_DIRECTORIES) or name.endswith(".csv"):
            version = compute_file_version(name, (checkout / name).read_bytes())
        lines.append(f"{json.dumps(name)}: {json.dumps(version)}")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _recover_published_content(
    name: str, path: Path, version: FileVersion, files: dict[str, bytes]
) -> bytes:
    """Return the listed `version` of a file, if need be without its outputs, or empty bytes."""
    for read_content in (Path.read_bytes, read_committed_file):
        content = read_content(path)
        if compute_file_version(name, content).file_digest == version.file_digest:
            return content
    if name.startswith("exercises/") and (solution := files.get(f"solutions/{path.name}")):
        notebook = exercises.generate_exercise(nbformat.reads(solution.decode(), 4))
    elif compute_file_version(name, path.read_bytes()).cell_digests == version.cell_digests:
        notebook = exercises.copy_without_outputs(course_directory.read_notebook(path))
        normalize_notebook(notebook)
    else:
        return b""
    return course_directory.serialize_notebook(notebook)


def _run_git(directory: Path, *arguments: str) -> bytes:
    """Return git's output, which is empty without git or outside a repository."""
    if not shutil.which("git"):
        return b""
    return subprocess.run(["git", *arguments], cwd=directory, capture_output=True).stdout


if __name__ == "__main__":
    if not _run_git(_PACKAGE_PARENT_DIRECTORY, "ls-files", "pyproject.toml"):
        raise SystemExit(f"{_PACKAGE_PARENT_DIRECTORY} is not a git checkout of creditkit")
    course_directory.replace_file(
        PUBLISHED_FILE_LIST_PATH, format_published_file_list(_PACKAGE_PARENT_DIRECTORY).encode()
    )
