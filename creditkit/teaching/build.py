"""Run and save lectures and solutions, and generate the exercises from the solutions."""

from __future__ import annotations

import ast
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from ..course import course_directory, exercises, keys
from ..course.course_directory import get_relative_name, read_notebook, serialize_notebook
from ..exceptions import CourseError
from . import data_files, handout, updates
from .server_extension import WIDGET_VIEW_MIME_TYPE

MAX_NOTEBOOK_BYTES = 2_500_000
CELL_TIMEOUT_SECONDS = 600
# The slide types that work in jupyterlab-deck. It never shows notes, and goes blank when a run
# reaches one. Its forward key skips subslides, and it hides a cell whose type is "-".
SUPPORTED_SLIDE_TYPE_BY_TYPE = {
    "slide": "slide",
    "subslide": "slide",
    "fragment": "fragment",
    "skip": "skip",
    "notes": "skip",
}

_NOTEBOOK_METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
_TRANSIENT_CELL_METADATA = ("execution", "ExecuteTime", "trusted")


def build_notebook(path: Path) -> Iterator[str]:
    """Run and save one notebook, and its exercise if it is a solution. Yield progress messages."""
    original_content = path.read_bytes()
    is_solution = path.parent.name == "solutions"
    if is_solution:
        for key in handout.load_instructor_answer_keys(path):
            handout.validate_answer_key(key)
    notebook = exercises.read_solution(path) if is_solution else read_notebook(path)
    _execute_notebook(notebook, path.parent, strict=is_solution)
    normalize_notebook(notebook)
    if errors := find_output_errors(notebook):
        raise CourseError("\n".join(errors))
    if path.read_bytes() != original_content:
        raise CourseError("it was edited while it ran, so it is left as it is; build it again")
    yield _save_notebook(path, notebook)
    if not is_solution:
        return
    exercise_path = path.parents[1] / "exercises" / path.name
    if exercises.has_student_work(exercise_path):
        name = get_relative_name(exercise_path)
        yield f"{name}: kept, as it has been worked in; move it away for a new one"
    else:
        yield _save_notebook(exercise_path, exercises.generate_exercise(notebook))
    yield from _report_exercise_syntax_errors(notebook)
    yield from _write_exercise_files(path.absolute(), notebook)


def normalize_notebook(notebook: NotebookNode) -> None:
    """Remove the metadata that varies between runs and machines, so that builds are identical."""
    notebook.metadata.pop("widgets", None)
    notebook.metadata.update(nbformat.from_dict(_NOTEBOOK_METADATA))
    for cell in notebook.cells:
        for key in _TRANSIENT_CELL_METADATA:
            cell.metadata.pop(key, None)
        slideshow = cell.metadata.pop("slideshow", {})
        if (slide_type := slideshow.pop("slide_type", None)) in SUPPORTED_SLIDE_TYPE_BY_TYPE:
            slideshow["slide_type"] = SUPPORTED_SLIDE_TYPE_BY_TYPE[slide_type]
        if slideshow:
            cell.metadata["slideshow"] = slideshow
        for output in cell.get("outputs", []):
            output.get("data", {}).pop(WIDGET_VIEW_MIME_TYPE, None)


def find_output_errors(notebook: NotebookNode) -> list[str]:
    """List the reasons why `notebook` must not be saved."""
    errors = []
    if (size := len(serialize_notebook(notebook))) > MAX_NOTEBOOK_BYTES:
        errors.append(f"it takes {size:,} bytes, and the limit is {MAX_NOTEBOOK_BYTES:,}")
    for index, cell in enumerate(notebook.cells):
        for output in cell.get("outputs", []):
            if error := _describe_output_error(output):
                errors.append(f"{_describe_cell(index, cell)} {error}")
    return errors


def _describe_output_error(output: NotebookNode) -> str:
    """Describe why `output` must not be saved, or return ""."""
    if output.output_type == "error":
        return f"raised {output.ename}: {output.evalue}"
    if output.get("name") == "stderr":
        return f"wrote to stderr:\n{output.text.rstrip()}"
    data = output.get("data", {})
    text = output.get("text", "")
    text += "".join(data[mime_type] for mime_type in data if mime_type.startswith("text/"))
    for path in _list_machine_specific_paths():
        if path in text:
            return f"shows a path of this machine, {path}"
    if address := re.search(r"<[^<>]* at 0x[0-9a-fA-F]+>", text):
        return f"shows {address[0]}, which differs in each run"
    return ""


def _execute_notebook(notebook: NotebookNode, directory: Path, *, strict: bool) -> None:
    """Run `notebook` in `directory`. With `strict`, a check that does not pass is an error."""
    # With an empty search path, the only kernel is that of the running interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook,
        km=manager,
        timeout=CELL_TIMEOUT_SECONDS,
        record_timing=False,
        store_widget_state=False,
        coalesce_streams=True,
        extra_arguments=["--InteractiveShell.colors=nocolor", "--log-level=ERROR"],
    )
    client.log.disabled = True  # every error that it logs is also raised
    environment = os.environ | {"TQDM_DISABLE": "1"}  # a progress bar depends on the machine
    environment.pop("MPLBACKEND", None)
    if strict:
        environment["NBGRADER_EXECUTION"] = "validate"
    # On the main thread, nbclient handles Ctrl-C itself and reports it as a failure of the kernel.
    with ThreadPoolExecutor(1) as executor:
        run = executor.submit(client.execute, cwd=str(directory), env=environment, cleanup_kc=True)
        try:
            run.result()
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            raise CourseError(str(error).strip()) from error
        finally:
            while wait([run], timeout=0.05).not_done:
                if process := getattr(manager.provisioner, "process", None):
                    process.kill()


def _report_exercise_syntax_errors(solution: NotebookNode) -> Iterator[str]:
    """Yield a message for each cell that is valid Python in `solution` but not in its exercise."""
    cells = [cell for cell in solution.cells if exercises.get_cell_role(cell) != exercises.WORKED]
    for index, stub in enumerate(exercises.generate_exercise(solution).cells):
        is_code = stub.cell_type == "code"
        if is_code and _is_valid_python(cells[index].source) and not _is_valid_python(stub.source):
            yield (
                f"  in the exercise, {_describe_cell(index, stub)} is a syntax error while it is "
                "blank; put a docstring or `...` above BEGIN SOLUTION"
            )


def _is_valid_python(source: str) -> bool:
    try:
        ast.parse(source)
    except SyntaxError:
        return False
    return True


def _write_exercise_files(path: Path, solution: NotebookNode) -> Iterator[str]:
    """Write the students' keys and data beside the exercise, and report which files are public."""
    course = path.parents[1]
    messages: list[str] = []
    public_data = handout.find_public_data_files(path, messages)
    adjacent_data = {
        name: file
        for name, file in public_data.items()
        if file == path.parent / name and ".." not in name
    }
    files = data_files.read_files(adjacent_data, "exercises")
    files |= handout.build_student_answer_keys(path, "exercises")
    key_prefix = f"exercises/keys/{keys.get_key_stem(course_directory.get_lecture_id(path))}"
    yield from updates.UpdatePlan(
        course, files, is_managed=lambda name: name.startswith(key_prefix)
    ).run()
    for name, file in (handout.find_all_data_files(path) | public_data).items():
        visibility = "is private, as the exercise does not name it"
        if name in public_data:
            visibility = "goes to the students"
        yield f"{file.relative_to(course).as_posix()} {visibility}"
    yield from messages
    checked_ids = {id_ for cell in solution.cells for id_ in exercises.find_checked_problems(cell)}
    for key in handout.load_instructor_answer_keys(path):
        visibility = "is private, as it has no PRACTICE = True"
        if key.is_practice:
            visibility = "goes to the students"
        yield f"solutions/{get_relative_name(key.path)} {visibility}"
        for problem_id, problem in key.problems.items():
            if problem.points and problem_id not in checked_ids:
                yield (
                    f"  {problem_id} earns no marks: {get_relative_name(path)} has no cell "
                    f'check("{problem_id}", ...)'
                )


def _save_notebook(path: Path, notebook: NotebookNode) -> str:
    """Write `notebook` unless `path` already has that content, and return a progress message."""
    content = serialize_notebook(notebook)
    if path.is_file() and path.read_bytes() == content:
        return f"{get_relative_name(path)}: unchanged"
    course_directory.replace_file(path, content)
    return f"{get_relative_name(path)}: written, {len(content) / 1000:,.0f} kB"


def _describe_cell(index: int, cell: NotebookNode) -> str:
    first_line = cell.source.partition("\n")[0]
    return f"cell {index} ({first_line:.50})"


def _list_machine_specific_paths() -> list[str]:
    """List the directories whose names in an output would reveal this machine."""
    directories = [
        Path.home(),
        Path(sys.prefix),
        Path(tempfile.gettempdir()),
        course_directory.get_bundled_course_directory(),
    ]
    if data_directory := os.environ.get("CREDITKIT_DATA"):
        directories.append(Path(data_directory).resolve())
    return [f"{directory}{os.sep}" for directory in directories if directory.name]
