"""Read a student's files, and find the assignment's notebook among them under any name."""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from nbformat import NotebookNode, from_dict, v4

from ...course import exercises
from ...exceptions import CourseError
from .template import (
    CELL_FACTORY_BY_TYPE,
    TemplateCellSequence,
    find_answer_variable_names,
    find_assigned_names,
    find_problem_ids,
    get_grade_id,
    normalize_whitespace,
)

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError)
_MAX_CELL_COUNT = 2000


def is_visible_relative_path(name: str) -> bool:
    """Return whether the relative path `name` is neither hidden nor outside its directory."""
    return not re.search(r"^/|^\w:|(^|[/\\])(\.|__MACOSX|__pycache__)", name)


def list_files(directory: Path) -> dict[str, Path]:
    """List the visible files under `directory` by relative path. Symbolic links are ignored."""
    paths = {path.relative_to(directory).as_posix(): path for path in sorted(directory.rglob("*"))}
    return {
        name: path
        for name, path in paths.items()
        if is_visible_relative_path(name) and path.is_file(follow_symlinks=False)
    }


def read_zip_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Decompress at most the declared size of `member`."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{member.filename} uses an unsupported compression method")
    with archive.open(member) as file:
        return file.read(member.file_size)


def read_submission(directory: Path, size_limit: int) -> tuple[dict[str, bytes], list[str]]:
    """Read the files in `directory` and in its zip files, up to `size_limit` bytes in total.

    Return the content by relative path, and the paths that exceeded the limit. Notebooks are
    read first, so that a large data file does not displace them.
    """
    files: dict[str, bytes] = {}
    skipped: list[str] = []
    remaining_size = size_limit

    def try_reserve_bytes(name: str, size: int) -> bool:
        nonlocal remaining_size
        cost = max(size, 4096)  # one block, which also limits the number of empty files
        if cost > remaining_size:
            skipped.append(name)
            return False
        remaining_size -= cost
        return True

    paths = list_files(directory)
    for name in sorted(paths, key=lambda name: not name.endswith((".ipynb", ".zip"))):
        if name.lower().endswith(".zip"):
            try:
                with zipfile.ZipFile(paths[name]) as archive:
                    members = archive.infolist()
                    for member in sorted(members, key=lambda m: not m.filename.endswith(".ipynb")):
                        member_name = f"{name}/{member.filename}"
                        is_file = is_visible_relative_path(member.filename) and not member.is_dir()
                        if is_file and try_reserve_bytes(member_name, member.file_size):
                            files[member_name] = read_zip_member(archive, member)
                continue
            except ZIP_ERRORS:
                pass  # A damaged or encrypted archive is reported as a file that is no notebook.
        if try_reserve_bytes(name, paths[name].stat().st_size):
            files[name] = paths[name].read_bytes()
    return files, skipped


def select_notebook(
    files: Mapping[str, bytes],
    filename: str,
    template: TemplateCellSequence,
    siblings: Collection[str] = (),
) -> tuple[PurePosixPath, NotebookNode, list[str]]:
    """Select the copy of the notebook `filename` that has the most answers.

    `siblings` are the file names of all the assignment's notebooks. Return the path of the copy,
    the notebook, and notes for the teacher.
    """
    copies = {}
    rejections = {}
    for name, content in files.items():
        if name != filename and name in (*siblings, "timestamp.txt"):
            continue
        try:
            notebook = parse_notebook(content)
        except CourseError as error:
            rejections[name] = f"{name} {error}"
            continue
        if _matches_template(notebook, template):
            copies[name] = notebook
        else:
            rejections[name] = f"{name} is another notebook"
    if not copies:
        reasons = "; ".join(list(rejections.values())[:5])
        raise CourseError(f"no copy of {filename} can be read: {reasons or 'there is no file'}")

    edits = {
        name: _find_edited_cell_sources(notebook, template) for name, notebook in copies.items()
    }
    answer_names = find_answer_variable_names(template)

    def score_notebook_candidate(name: str) -> tuple[int, bool, int, str]:
        answer_count = len(find_assigned_names(*edits[name]) & answer_names)
        return answer_count, name == filename and bool(edits[name]), len(edits[name]), name

    best = max(copies, key=score_notebook_candidate)
    notes = [] if best == filename else [f"marked {best}, in place of {filename}"]
    if filename in rejections:
        notes.append(rejections[filename])
    if others := [name for name in copies if edits[name] - edits[best]]:
        notes.append(f"there is other work in {', '.join(others)}, which is not marked")
    if not edits[best]:
        notes.append("no answer is filled in; was it saved?")
    if any("### BEGIN SOLUTION" in cell.source for cell in copies[best].cells):
        notes.append("it has cells of a solution notebook")
    return PurePosixPath(best), copies[best], notes


def parse_notebook(content: bytes) -> NotebookNode:
    """Build a valid notebook from the cells in `content`, whichever editor saved it.

    The metadata `passed` lists the problems whose saved output says that they are right.
    """
    text = content.decode(json.detect_encoding(content), "replace")
    notebook = v4.new_notebook()
    try:
        cells = json.loads(text, strict=False)["cells"]
        if len(cells) <= _MAX_CELL_COUNT:
            notebook.cells = [_parse_cell(cell) for cell in cells]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        is_damaged = '"cell_type"' in text or not text.strip()
        raise CourseError("is damaged or empty" if is_damaged else "is not a notebook") from error
    if len(cells) > _MAX_CELL_COUNT:
        raise CourseError(f"has more than {_MAX_CELL_COUNT} cells")
    notebook.metadata.passed = re.findall(r" (\w{1,3}\.\w{1,4}) is right\.", text)
    return notebook


def _parse_cell(saved: dict[str, Any]) -> NotebookNode:
    """Keep only the type, text, nbgrader ID and attachments of a saved cell."""
    source = "".join(saved.get("source") or "").replace("\r\n", "\n")
    cell = from_dict({"cell_type": saved.get("cell_type"), "metadata": {}})
    if cell.cell_type not in CELL_FACTORY_BY_TYPE:
        cell.cell_type = "markdown"
    cell.source = source.encode(errors="replace").decode()
    match saved:
        case {"metadata": {"nbgrader": {"grade_id": str(grade_id)}}}:
            cell.metadata.nbgrader = {"grade_id": grade_id}
    if isinstance(saved.get("attachments"), dict):
        cell.attachments = saved["attachments"]
    return cell


def _matches_template(notebook: NotebookNode, template: TemplateCellSequence) -> bool:
    """Return whether `notebook` has a problem or cell of `template`, or half of its answers."""
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    expected = {problem_id for cell in template for problem_id in cell.problem_ids}
    checked = {problem_id for source in code for problem_id in find_problem_ids(source)}
    shared_count = len(checked & expected)
    if len(checked - expected) > 2 * shared_count and shared_count < len(expected) / 2:
        return False  # another lecture's exercises, perhaps with a cell pasted from these
    grade_ids = {cell.metadata["grade_id"] for cell in template if cell.metadata}
    texts = {cell.text for cell in template if cell.metadata}
    texts -= {exercises.CODE_STUB, exercises.TEXT_STUB}
    for cell in notebook.cells:
        if get_grade_id(cell) in grade_ids or normalize_whitespace(cell.source) in texts:
            return True
    answer_names = find_answer_variable_names(template)
    answer_count = len(answer_names & find_assigned_names(*code))
    return not grade_ids or shared_count > 0 or answer_count > len(answer_names) / 2


def _find_edited_cell_sources(notebook: NotebookNode, template: TemplateCellSequence) -> set[str]:
    """Return the text of each cell that the student wrote or edited."""
    texts = {normalize_whitespace(cell.source) for cell in notebook.cells}
    return texts - {cell.text for cell in template} - {""}
