"""Write the solutions as an nbgrader course, and keep that course up to date."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from pathlib import Path

from ...course import course_directory, exercises, keys
from ...course.course_directory import SETTINGS_FILE
from ...course.exercises import CODE_STUB, TEXT_STUB, WORKED
from .. import data_files, handout, updates
from ..updates.manifest import FileVersionManifest, add_checksum_header

CONFIG_FILE = "nbgrader_config.py"
# For each assignment, the files that its solution and keys refer to. nbgrader releases everything
# in `source`, so these and the complete keys stay out of it.
GRADING_DATA_DIRECTORY = "marking_data"
_FIRST_RELEASE_CONFIG_DIGEST = "7e69296861ded29d"

_CONFIG_IMPORT_STATEMENTS = """from nbgrader.converters import Autograde, GenerateAssignment
from nbgrader.preprocessors import Execute

from creditkit.course.marking import MarkChecks
"""
_AUTOGRADE_CONFIG_SOURCE = """c.MarkChecks.root = c.CourseDirectory.get("root", ".")
c.Autograde.autograde_preprocessors = [
    MarkChecks if step is Execute else step for step in Autograde.autograde_preprocessors.default()
]
"""
_NBGRADER_CONFIG_TEXT = f'''"""nbgrader's settings for this course. Run nbgrader in this folder."""

from pathlib import Path

{_CONFIG_IMPORT_STATEMENTS}
c = get_config()  # noqa: F821

c.CourseDirectory.course_id = "creditkit"
c.CourseDirectory.root = str(Path(__file__).resolve().parent)

# These make a released assignment the same as the notebook in exercises/, so either can be handed
# in. nbgrader's own blank raises an error; ours lets an untouched notebook run to its end.
c.ClearSolutions.code_stub = {{"python": "{CODE_STUB}"}}
c.ClearSolutions.text_stub = "{TEXT_STUB}"
c.TagRemovePreprocessor.remove_cell_tags = {{"{WORKED}"}}
c.TagRemovePreprocessor.enabled = True
c.GenerateAssignment.preprocessors = [
    "nbconvert.preprocessors.TagRemovePreprocessor",
    *GenerateAssignment.preprocessors.default(),
]

# Put back a check that a student has deleted, so that the answer above it is still marked.
c.OverwriteCells.add_missing_cells = True

# Judge each check outside the student's kernel, with the course's keys and those in keys/.
{_AUTOGRADE_CONFIG_SOURCE}
# Seconds for one cell: a student's simulation may be a plain loop.
c.Execute.timeout = 180
'''


def update_course(
    target: Path,
    course: Path | None,
    *,
    hide_solutions: bool = False,
    include_released: bool = False,
    dry_run: bool = False,
) -> Iterator[str]:
    """Write or update the nbgrader course `target`, and yield a line for each change.

    `course` is a teacher's directory, or None for creditkit's assignments alone. The notebook of a
    released assignment is updated only with `include_released`.
    """
    sources = list(target.glob("source/*/"))
    if sources and all((source / SETTINGS_FILE).exists() for source in sources):
        hide_solutions = True
    messages: list[str] = []
    files = collect_files(course, messages, hide_solutions=hide_solutions)
    if (target / CONFIG_FILE).exists():
        del files[CONFIG_FILE]
    for name in [] if course else updates.list_instructor_files(FileVersionManifest(target)):
        files.pop(name, None)
    managed_prefixes: tuple[str, ...] = ()
    for path in course_directory.list_notebooks(course, "solutions") if course else []:
        key_stem = keys.get_key_stem(course_directory.get_lecture_id(path))
        managed_prefixes += (
            f"source/{path.stem}/",
            f"{GRADING_DATA_DIRECTORY}/{path.stem}/",
            f"keys/{key_stem}",
        )

    def is_managed_file(name: str) -> bool:
        return name.startswith(managed_prefixes) and not name.endswith((".ipynb", SETTINGS_FILE))

    update = updates.UpdatePlan(target, files, source=course, is_managed=is_managed_file)
    changed = [
        step.edited_name or step.name for step in update.steps if step.edited_name or step.old
    ]
    releases = {path.name: path for path in target.glob("release/*/")}
    outdated = [name for name in changed if name.endswith(".ipynb") and Path(name).stem in releases]
    if outdated and not include_released:
        files = {name: content for name, content in files.items() if name not in outdated}
        update = updates.UpdatePlan(target, files, source=course, is_managed=is_managed_file)
    for release in [] if dry_run else releases.values():
        read_released_external_files(target, release)
    yield from update_config(target, append=include_released, dry_run=dry_run)
    yield from update.run(dry_run=dry_run)
    yield from messages
    names = ", ".join(Path(name).stem for name in outdated)
    if outdated and include_released:
        yield f"to release again, run `nbgrader generate_assignment NAME --force` for: {names}"
    elif outdated:
        yield f"kept, as they are released, though `creditkit update` has newer versions: {names}"
    for name in releases:
        if any(path.startswith(f"{GRADING_DATA_DIRECTORY}/{name}/") for path in changed):
            yield f"{name} is released, so only edits to its private data can change its marks"


def collect_files(
    course: Path | None = None, messages: list[str] | None = None, *, hide_solutions: bool = False
) -> dict[str, bytes]:
    """Collect an nbgrader course by relative path, with one assignment for each solution.

    `messages` receives a line on data that is released although it may be private.
    """
    files = {CONFIG_FILE: _NBGRADER_CONFIG_TEXT.encode()}
    hide_solutions = hide_solutions or bool(course_directory.get_solutions_disabled_reason(course))
    bundled = course_directory.get_bundled_course_directory()
    for path in course_directory.list_solutions(course or bundled):
        solution = exercises.read_solution(path)
        source = f"source/{path.stem}"
        for cell in solution.cells:
            if exercises.get_cell_role(cell) == exercises.WRITTEN:
                cell.pop("attachments", None)  # nbgrader would release the answer's pictures
        files[f"{source}/{path.name}"] = course_directory.serialize_notebook(solution)
        if hide_solutions:
            files[f"{source}/{SETTINGS_FILE}"] = course_directory.HIDE_SOLUTIONS_SETTINGS
        if course and path.is_relative_to(course):
            for key in handout.load_instructor_answer_keys(path):
                files[f"keys/{key.path.name}"] = add_checksum_header(key.source)
            files |= handout.build_student_answer_keys(path, source, hide_solutions=hide_solutions)
            public = handout.find_public_data_files(path, messages)
            adjacent = {name: public[name] for name in public if not name.startswith("../")}
            files |= data_files.read_files(adjacent, source)
            data_directory = f"{GRADING_DATA_DIRECTORY}/{path.stem}/solutions"
            files |= data_files.read_files(handout.find_all_data_files(path), data_directory)
    return files


def read_released_external_files(course_root: Path, release: Path) -> dict[str, Path]:
    """Return the released version of each public file whose path starts with "../".

    nbgrader cannot release such a file. It is therefore copied into a hidden directory of `release`
    before it can change, and a new release of the assignment discards the copy.
    """
    texts = [*release.glob("*.ipynb"), *release.glob("keys/*.py")]
    paths = data_files.list_data_files(course_root / GRADING_DATA_DIRECTORY / release.name)
    names = data_files.select_referenced_filenames(
        (f"../{name}" for name in paths), (path.read_text("utf-8", "replace") for path in texts)
    )
    snapshot = release / ".external_data"
    for name in (name.removeprefix("../") for name in names):
        course_directory.create_file(snapshot / name, paths[name].read_bytes())
    return {f"../{name}": path for name, path in data_files.list_data_files(snapshot).items()}


def update_config(course: Path, *, append: bool = False, dry_run: bool = False) -> Iterator[str]:
    """Replace the settings of release 0.1.0. If they are edited, `append` adds the new lines."""
    path = course / CONFIG_FILE
    if not path.is_file() or b"MarkChecks" in (settings := path.read_bytes()):
        return
    lines = f"{_CONFIG_IMPORT_STATEMENTS}\n{_AUTOGRADE_CONFIG_SOURCE}"
    digest = hashlib.sha256(settings.replace(b"\r\n", b"\n")).hexdigest()
    if digest.startswith(_FIRST_RELEASE_CONFIG_DIGEST):
        content = _NBGRADER_CONFIG_TEXT.encode()
        change = "renewed"
    elif append and b"autograde_preprocessors" not in settings:
        content = settings + f"\n{lines}".encode()
        change = "given more lines at its end"
    else:
        yield (
            f"Your {CONFIG_FILE} gets creditkit's marking only when nbgrader runs in its "
            f"directory. Add these lines to it:\n\n{lines}"
        )
        return
    if not dry_run:
        course_directory.replace_file(path, content)
    yield f"{CONFIG_FILE} {'would be' if dry_run else 'is'} {change}, for creditkit's marking"
