"""What students get from a teacher's directory: lectures, exercises, data and practice keys."""

from __future__ import annotations

import contextlib
import pickle
import pprint
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nbformat import NotebookNode

from ..course import course_directory, exercises, keys, worked_answers
from ..course.keys import InstructorKey
from ..course.problems import Definite, Value
from ..exceptions import CourseError
from . import data_files, updates
from .updates.manifest import (
    FileVersionManifest,
    add_checksum_header,
    compute_file_version,
    get_released_versions,
    has_valid_checksum,
    is_answer_key_path,
)

_MAX_VALIDATED_PROBLEM_VARIANTS = 200


def plan_handout_update(
    target: Path, course: Path, extra_files: dict[str, bytes]
) -> tuple[updates.UpdatePlan, list[str]]:
    """Plan to make `target` the students' copy of `course`. Also return any messages."""
    if course.resolve().is_relative_to(target.resolve()):
        raise CourseError(f"{target} holds your solutions; give the students another directory")
    messages: list[str] = []
    settings_name = course_directory.SETTINGS_FILE
    hide_solutions = settings_name in extra_files or bool(
        course_directory.get_solutions_disabled_reason(target.resolve())
    )
    files = collect_student_files(course, messages, hide_solutions=hide_solutions) | extra_files
    instructor_files = updates.list_instructor_files(FileVersionManifest(target))

    def is_managed_file(name: str) -> bool:
        return name in instructor_files or name.startswith("exercises/keys/")

    return updates.UpdatePlan(target, files, source=course, is_managed=is_managed_file), messages


def collect_student_files(
    course: Path | None = None, messages: list[str] | None = None, *, hide_solutions: bool = False
) -> dict[str, bytes]:
    """Collect a student's directory, by relative path. Nothing private is included.

    `course` is a teacher's directory, or a handout made from one. `messages` receives a line for
    each data file, and for each notebook in `exercises` that is not handed out as it stands.
    """
    course = (course or course_directory.get_bundled_course_directory()).resolve()
    messages = [] if messages is None else messages
    if not (course / "lectures").is_dir():
        raise CourseError(f"{course} is not a course directory: it has no lectures")
    manifest = FileVersionManifest(course)
    files = {course_directory.README: course_directory.read_readme("course")}
    stored_exercises = {}
    for name, path in _list_public_files(course, manifest):
        if name.startswith("exercises/") and path.suffix == ".ipynb":
            stored_exercises[name] = path
        else:
            files[name] = path.read_bytes()
    generated = {}
    for path in course_directory.list_solutions(course):
        name = f"exercises/{path.name}"
        if path.is_relative_to(course) or name in stored_exercises:
            generated[name] = exercises.generate_exercise(exercises.read_solution(path))
            files[name] = course_directory.serialize_notebook(generated[name])
        if path.is_relative_to(course):
            data = find_public_data_files(path, messages)
            files |= data_files.read_files(data, "exercises")
            files |= build_student_answer_keys(path, "exercises", hide_solutions=hide_solutions)
            messages += [
                f"{p.relative_to(course)} is handed out with {name}" for p in data.values()
            ]
    for name in stored_exercises:
        content, message = _select_distributable_exercise(
            course, name, generated.get(name), manifest
        )
        if content:
            files[name] = content
        if message:
            messages.append(message)
    return files


def _list_public_files(course: Path, manifest: FileVersionManifest) -> Iterator[tuple[str, Path]]:
    """Yield the files of `course` that may be copied, and the notebooks in its `exercises`."""
    is_handout = not course_directory.list_notebooks(course, "solutions")
    paths = {*(course / "lectures").rglob("*"), *(course / "exercises").rglob("*")}
    paths.add(course / course_directory.SETTINGS_FILE)
    if is_handout:
        paths.update(course / name for name in manifest.versions)
    for path in sorted(filter(Path.is_file, paths)):
        name = path.relative_to(course).as_posix()
        if re.search(r"(^|/)(\.|__)", name) or course_directory.is_update_copy(path):
            continue
        if is_answer_key_path(name):
            is_public = is_handout and has_valid_checksum(path.read_bytes())
        elif "keys" in name.split("/"):
            is_public = is_handout and manifest.is_unmodified_file(name)
        else:
            # `creditkit build` copies data into `exercises`. Such a copy may be out of date.
            is_data = name.startswith("exercises/") and path.suffix != ".ipynb"
            is_public = is_handout or not (is_data and manifest.is_unmodified_file(name))
        if is_public:
            yield name, path


def _select_distributable_exercise(
    course: Path, name: str, generated: NotebookNode | None, manifest: FileVersionManifest
) -> tuple[bytes | None, str]:
    """Decide whether students get the teacher's copy of an exercise, which must hold no answers.

    Return the content that replaces the `generated` exercise, if any, and a message.
    """
    path = course / name
    content = path.read_bytes()
    digests = compute_file_version(name, content).cell_digests
    if generated and digests in {version.cell_digests for version in get_released_versions(name)}:
        return None, ""
    if not digests:
        return None, f"{name} is left out: it is empty, or not a notebook"
    notebook = exercises.copy_without_outputs(course_directory.read_notebook(path))
    has_solution = (course / "solutions" / path.name).exists()
    if exercises.is_blank(content) or (manifest.source and manifest.is_unmodified_file(name)):
        if has_solution:
            return None, ""
        if generated or manifest.source or not (course / "solutions").is_dir():
            return course_directory.serialize_notebook(notebook), ""
        return None, f"{name} is left out: its solution is no longer in solutions/"
    if generated:
        if (
            digests
            == compute_file_version(
                name, course_directory.serialize_notebook(generated)
            ).cell_digests
        ):
            return None, ""
        is_current = notebook.metadata.get("creditkit") == generated.metadata.creditkit
        if is_current and _collect_answer_texts(notebook) <= _collect_answer_texts(generated):
            message = f"{name} is handed out with your edits to its text"
            return course_directory.serialize_notebook(notebook), message
        advice = "" if has_solution else ", which `creditkit init . --solutions` adds"
        return None, (
            f"your edits to {name} are not handed out, as they may be answers or out of date; "
            f"make them in solutions/{path.name}{advice}"
        )
    if "creditkit" in notebook.metadata or any(map(_contains_answer, notebook.cells)):
        return None, f"{name} is left out, as it may hold answers; it belongs in solutions/"
    return content, f"{name} has no solution, and is handed out as it is"


def _collect_answer_texts(notebook: NotebookNode) -> set[str]:
    """Collect the text of each cell into which an answer could be typed."""
    cells = [c for c in notebook.cells if c.cell_type == "code" or "nbgrader" in c.metadata]
    return {cell.source.strip() for cell in cells} - {""}


def _contains_answer(cell: NotebookNode) -> bool:
    """Return whether `cell` is a filled-in answer, or has a part that only a solution has."""
    is_blank = re.search("YOUR (CODE|ANSWER) HERE", cell.source)
    is_filled = cell.metadata.get("nbgrader", {}).get("solution") and not is_blank
    has_marker = re.search("BEGIN (SOLUTION|HIDDEN|MARK SCHEME)", cell.source)
    return bool(is_filled or has_marker or exercises.WORKED in cell.metadata.get("tags", []))


def find_public_data_files(solution: Path, messages: list[str] | None = None) -> dict[str, Path]:
    """Find the files that students need: those that the exercise or a practice key refers to.

    A pattern does not publish a file that only a private key or a hidden test names. If they
    compute its path, only running the solution could show whether students need it too. It is then
    published, and `messages` receives a line that says so.
    """
    notebook = course_directory.read_notebook(solution)
    texts = [cell.source for cell in exercises.generate_exercise(notebook).cells]
    practice_keys = [key for key in load_instructor_answer_keys(solution) if key.is_practice]
    texts += [key.source.decode(errors="replace") for key in practice_keys]
    paths = data_files.find_referenced_files(solution.parents[1], texts, for_students=True)

    answers = [cell.source for cell in notebook.cells if "BEGIN SOLUTION" in cell.source]
    private_texts = [cell.source for cell in notebook.cells if "BEGIN HIDDEN" in cell.source]
    for path in solution.parent.glob("keys/*.py"):  # of every lecture, since they share their data
        if not re.search(r"(?m)^PRACTICE *= *True", text := path.read_text("utf-8", "replace")):
            private_texts.append(text)
    text = "\n".join(texts + answers)
    names = data_files.select_referenced_filenames(paths, [text], private_texts)
    matched = [name for name in names if not data_files.is_named(name, text)]
    if matched and private_texts and messages is not None:
        messages.append(
            f"students get {', '.join(matched)} through a path pattern of {solution.name}, even "
            "if only a private key or a hidden test reads one. To keep a file private, write its "
            "full path in that key or test, or move it where the pattern does not match"
        )
    return {name: path for name, path in paths.items() if name in names or name.startswith("../")}


def find_all_data_files(solution: Path) -> dict[str, Path]:
    """Find the files that a solution or its keys refer to, including private ones."""
    texts = [cell.source for cell in course_directory.read_notebook(solution).cells]
    texts += [key.source.decode(errors="replace") for key in load_instructor_answer_keys(solution)]
    return data_files.find_referenced_files(solution.parents[1], texts, for_students=False)


def load_instructor_answer_keys(solution: Path) -> list[InstructorKey]:
    """Load the teacher's keys that lie beside the notebook `solution`."""
    if (lecture_id := course_directory.get_lecture_id(solution)) == -1:
        return []
    with contextlib.chdir(directory := solution.absolute().parent):
        instructor_keys = keys.load_instructor_keys(lecture_id, directory)
    return [key for key in instructor_keys if key.path.parent == directory / "keys"]


def build_student_answer_keys(
    solution: Path, notebook_directory: str, *, hide_solutions: bool = False
) -> dict[str, bytes]:
    """Return, by relative path, a copy of each practice key and a stub for each private key."""
    if course_directory.get_solutions_disabled_reason(solution.absolute().parent):
        hide_solutions = True
    files = {}
    for key in load_instructor_answer_keys(solution):
        content = key.source if key.is_practice else key.render_stub()
        if key.shows_solutions and not hide_solutions:
            answers = _extract_worked_solutions(key, solution)
            content += f"\nWORKED_ANSWERS = {pprint.pformat(answers)}\n".encode()
        files[f"{notebook_directory}/keys/{key.path.name}"] = add_checksum_header(content)
    return files


def validate_answer_key(key: InstructorKey) -> None:
    """Compute all that a check will need, so that an error in `key` never reaches a student."""
    directory = key.path.parents[1]
    for problem_id, problem in key.problems.items():
        inputs = ""
        try:
            with contextlib.chdir(directory):
                keys.find_prerequisites(problem_id, directory)
                if isinstance(problem, Value) and problem.choices:
                    for variant in problem.iterate_variants(_MAX_VALIDATED_PROBLEM_VARIANTS):
                        inputs = f", with {variant.given},"
                        _validate_problem(variant)
                        if not np.isfinite(variant.right[0]).all():
                            raise ValueError(f"its answer is {variant.right[0]}")
                elif isinstance(problem, Definite):
                    _validate_problem(problem)
        except Exception as error:
            raise CourseError(
                f"{key.path}: problem {problem_id}{inputs} raised {type(error).__name__}: {error}"
            ) from error


def _validate_problem(problem: Definite) -> None:
    """Evaluate the answer, the tolerance and each mistake of `problem`."""
    if not problem.trials:
        raise ValueError("it has no cases")
    if problem.labels and any(answer.size != len(problem.labels) for answer in problem.right):
        raise ValueError("it needs one label for each entry of the answer")
    pickle.dumps(problem.answer_spec)  # grading sends the cases to the student's kernel
    problem.compute_tolerances(problem.right)
    for mistake in problem.mistakes:
        problem.evaluate(mistake.wrong)


def _extract_worked_solutions(key: InstructorKey, solution: Path) -> dict[str, str]:
    """Extract the worked answers of `key`, unless one would include a private answer."""
    problem_ids = {*map(keys.strip_part_letter, key.problems)}
    for other in load_instructor_answer_keys(solution):
        if not other.shows_solutions and problem_ids & {
            *map(keys.strip_part_letter, other.problems)
        }:
            raise CourseError(
                f"{key.path.name} shows its solutions and {other.path.name} does not, so they "
                "cannot hold parts of the same problem"
            )
    notebook = course_directory.read_notebook(solution)
    for problem_id in problem_ids:
        cells = worked_answers.get_problem_cells(notebook, problem_id)
        checked = (name for cell in cells for name in exercises.find_checked_problems(cell))
        other_ids = {*map(keys.strip_part_letter, checked)} - {problem_id}
        if not cells or other_ids:
            raise CourseError(
                f"{key.path.name} shows its solutions, so each problem in the notebook needs a "
                f"heading of its own, such as `## {min(other_ids, default=problem_id)} Title`"
            )
    return {
        problem_id: worked_answers.extract_worked_answer(notebook, problem_id)
        for problem_id in sorted({*problem_ids, *key.problems})
    }
