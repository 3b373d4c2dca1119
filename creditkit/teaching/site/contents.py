"""Decide what the site publishes. No other module of the site reads a notebook or a manual page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

import click
import nbformat
from nbformat import NotebookNode

from ...course import course_directory, exercises
from .. import published_files
from ..build import normalize_notebook
from .recording import RecordingPlayback
from .repository import GitRepository

_SAMPLE_FILE_CAPTION = "File: the synthetic sample"
_REDACTED_OUTPUT_MESSAGE = "This output showed an uploaded file, so it is not published."


@dataclass
class PublishedCourse:
    """The published course. A key is a path in the course, such as "lectures/01_loss.ipynb".

    `package_files` go into the wheels. `tab_urls` has the notebooks that open in the browser tab,
    and `numba_notebooks` those of which all or part cannot run there.
    """

    directory: Path
    repository: GitRepository | None
    notebooks: dict[str, NotebookNode]
    manual: dict[str, bytes]
    package_files: dict[str, bytes]
    replays: dict[str, list[RecordingPlayback]] = field(default_factory=dict)
    tab_urls: dict[str, str] = field(default_factory=dict)
    numba_notebooks: set[str] = field(default_factory=set)

    @property
    def lectures(self) -> list[str]:
        """The names of the lectures and appendices, in reading order."""
        return [name for name in self.notebooks if name.startswith("lectures/")]


def load_course_content(repository: GitRepository | None) -> tuple[PublishedCourse, list[str]]:
    """Return the course of the working directory, or else the installed one, and any warnings."""
    directory = (
        course_directory.find_course_directory() or course_directory.get_bundled_course_directory()
    )
    builtin_files, warnings = published_files.read_published_files()
    notebooks = dict(_read_notebooks(directory, "lectures", builtin_files))
    for name, lecture in notebooks.items():
        normalize_notebook(lecture)  # saved widget state can hold an uploaded file
        if name in builtin_files:
            _copy_bundled_notebook_outputs(lecture, _parse_notebook(builtin_files[name]))
        if _redact_upload_outputs(lecture):
            warnings.append(f"{name} was saved with an uploaded file; those outputs are omitted")

    # The directory's own exercises are never read, because someone may have worked in them.
    blank_exercises = {
        name: _parse_notebook(content)
        for name, content in builtin_files.items()
        if name.startswith("exercises/") and any(directory.glob(f"*/{Path(name).name}"))
    }
    for name, solution in _read_notebooks(directory, "solutions", builtin_files):
        blank_exercises[f"exercises/{Path(name).name}"] = exercises.generate_exercise(solution)
    notebooks |= sorted(blank_exercises.items())

    # The manual follows the README's table of pages.
    readme = builtin_files.get("README.md", b"").decode()
    manual_pages = sorted(
        (name for name in builtin_files if name.endswith(".md") and "creditkit/" not in name),
        key=lambda name: (name != "README.md", name not in readme, readme.rfind(name)),
    )
    manual = {name: builtin_files[name] for name in manual_pages}
    if course_directory.get_solutions_disabled_reason():
        for name in [name for name in builtin_files if fnmatch(name, "solutions/*.ipynb")]:
            del builtin_files[name]
    return PublishedCourse(directory, repository, notebooks, manual, builtin_files), warnings


def get_page_path(name: str) -> str:
    """Return the path of the HTML page that shows the course's file `name`."""
    return str(PurePosixPath(name).with_suffix(".html"))


def _read_notebooks(
    directory: Path, subdirectory: str, builtin_files: Mapping[str, bytes]
) -> Iterator[tuple[str, NotebookNode]]:
    """Yield the publishable notebooks of a subdirectory by name, and report the others.

    Creditkit's own source tree is not a teacher's course. There, a notebook is published as it is
    listed, or else as it was committed.
    """
    is_source_tree = (directory / "pyproject.toml").is_file() and (
        course_directory.is_checkout(directory)
        or directory == course_directory.get_bundled_course_directory()
    )
    named_paths = course_directory.list_notebooks(directory, subdirectory)
    for path in sorted(directory.glob(f"{subdirectory}/[!.]*.ipynb"), key=str):
        name = course_directory.get_relative_name(path)
        if path not in named_paths:
            click.echo(f"creditkit: {name} is omitted: it is not named like 17_title", err=True)
        elif not is_source_tree:
            yield name, course_directory.read_notebook(path)
        elif content := builtin_files.get(name) or published_files.read_committed_file(path):
            yield name, _parse_notebook(content)
        else:
            click.echo(f"creditkit: {name} is omitted: it is not committed", err=True)


def _parse_notebook(content: bytes) -> NotebookNode:
    return nbformat.reads(content.decode(), as_version=4)


def _copy_bundled_notebook_outputs(lecture: NotebookNode, builtin: NotebookNode) -> None:
    """Give each cell the outputs of `builtin`, up to the first cell whose code differs.

    With the same code, other outputs can come only from a session's own data.
    """
    builtin_cells = (cell for cell in builtin.cells if cell.cell_type == "code")
    code_cells = (cell for cell in lecture.cells if cell.cell_type == "code" and cell.source)
    for cell, builtin_cell in zip(code_cells, builtin_cells, strict=False):
        if cell.source != builtin_cell.source:
            return
        cell.outputs = builtin_cell.outputs


def _redact_upload_outputs(lecture: NotebookNode) -> bool:
    """Replace the outputs that show a user's file. Return whether there were any.

    Up to release 0.3.0, an `Upload` that was displayed again saved the uploaded file's name and
    figures. Where that happened, the cells that read the widget's attributes saw the file too.
    """
    code_cells = [cell for cell in lecture.cells if cell.cell_type == "code"]
    if not any(map(_contains_uploaded_file_output, code_cells)):
        return False
    code = "\n".join(cell.source for cell in code_cells)
    variables = re.findall(r"(\w+) *= *[\w.]*Upload\(", code)
    for cell in code_cells:
        reads_upload = any(re.search(rf"\b{name}\.\w", cell.source) for name in variables)
        if cell.outputs and (reads_upload or _contains_uploaded_file_output(cell)):
            cell.outputs = [nbformat.v4.new_output("stream", text=_REDACTED_OUTPUT_MESSAGE)]
    return True


def _contains_uploaded_file_output(cell: NotebookNode) -> bool:
    captions = (output.get("data", {}).get("text/plain", "") for output in cell.outputs)
    first_lines = {caption.partition("\n")[0] for caption in captions} - {_SAMPLE_FILE_CAPTION}
    return any(line.startswith("File: ") for line in first_lines)
