"""`creditkit update`, on the directories of each release and on a teacher's handout."""

import ast
import errno
import json
import os
import re
import shutil
import subprocess

import nbformat
import pytest
import submission_factory as factory
from directories import RELEASE_COMMITS, read_released_files, read_tree
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

from creditkit.course import course_directory, exercises
from creditkit.teaching import build, updates
from creditkit.teaching.cli import main
from creditkit.teaching.grading import nbgrader_course
from creditkit.teaching.updates.manifest import (
    MANIFEST_PATH,
    compute_file_version,
    get_released_versions,
)

pytestmark = pytest.mark.slow

OLD_IMPORT = re.compile(rb"from creditkit\.(models|estimation|simulation\.|data\.)")
LECTURE, EXERCISE = "lectures/09_real_data.ipynb", "exercises/08_testing_frye_jacobs.ipynb"
OWN_LECTURE, OWN_EXERCISE = (
    f"lectures/{factory.ASSIGNMENT}.ipynb",
    f"exercises/{factory.ASSIGNMENT}.ipynb",
)


def load_release(commit):
    try:
        return read_released_files(commit)
    except OSError, subprocess.CalledProcessError:
        pytest.skip("needs the history of the git repository")


@pytest.fixture
def old_course(tmp_path):
    """A student's directory of 0.1.0."""
    files = load_release(RELEASE_COMMITS[0])
    course_directory.write_missing_files(
        tmp_path / "old", {n: files[n] for n in files if not n.startswith("solutions/")}
    )
    return tmp_path / "old"


@pytest.fixture
def instructor_course(tmp_path):
    return factory.write_instructor_course(tmp_path / "mine")


@pytest.fixture
def handout(instructor_course):
    assert (
        run_command("init", instructor_course.with_name("students"), "--from", instructor_course)
        == 0
    )
    return instructor_course.with_name("students")


def run_command(*arguments):
    return main([str(message) for message in arguments])


def edit_notebook(path, change):
    notebook = course_directory.read_notebook(path)
    change(notebook)
    nbformat.write(notebook, path)
    return path.read_bytes()


def append_notes(notebook):
    notebook.cells.append(new_markdown_cell("My notes."))


def simulate_run(notebook):
    """Apply the changes that JupyterLab saves after a run and a slide show."""
    notebook.metadata.language_info = {"name": "python", "version": "3.12.1"}
    for count, cell in enumerate(notebook.cells):
        cell.metadata.update(editable=True, tags=cell.metadata.get("tags", []))
        cell.metadata.setdefault("slideshow", {"slide_type": ""})
        if cell.cell_type == "code":
            cell.execution_count, cell.outputs = count, [new_output("stream", text="my output")]
    notebook.cells.append(new_code_cell())


def is_current(course, name):
    return (
        compute_file_version(name, (course / name).read_bytes()).cell_digests
        == get_released_versions(name)[-1].cell_digests
    )


def read_visible_files(course):
    return {name: data for name, data in read_tree(course).items() if not name.startswith(".")}


@pytest.mark.parametrize("commit", RELEASE_COMMITS)
def test_update_replaces_released_notebooks(commit, tmp_path, capsys):
    course_directory.write_missing_files(tmp_path, files := load_release(commit))
    assert all(
        compute_file_version(name, files[name]) in get_released_versions(name) for name in files
    )
    assert run_command("update", tmp_path) == 0
    assert (
        read_visible_files(tmp_path).keys()
        == course_directory.collect_course_files(solutions=True).keys()
    )
    assert all(
        is_current(tmp_path, name)
        for name in read_visible_files(tmp_path)
        if name.endswith(".ipynb")
    )
    assert not (tmp_path / updates.BACKUP_DIRECTORY).exists()
    capsys.readouterr()
    assert run_command("update", tmp_path) == 0
    assert capsys.readouterr().out == f"{tmp_path}: up to date\n"


@pytest.mark.parametrize("command", ["init", "lab"])
def test_init_and_lab_count_outdated_notebooks(old_course, command, jupyter_launches, capsys):
    edit_notebook(old_course / EXERCISE, append_notes)
    before = read_tree(old_course)
    count = sum(not is_current(old_course, name) for name in before)
    assert run_command(command, old_course) == 0
    assert before.items() <= read_tree(old_course).items()
    output = capsys.readouterr().out
    assert f"{count} notebooks have newer versions" in output
    assert "kept your" not in output
    assert run_command("update", old_course) == run_command(command, old_course) == 0
    assert "newer" not in capsys.readouterr().out


def test_update_ignores_edits_to_current_notebooks(tmp_path, capsys):
    run_command("init", tmp_path)
    for name in (LECTURE, EXERCISE):
        edit_notebook(tmp_path / name, append_notes)
    before = read_tree(tmp_path)
    assert run_command("init", tmp_path) == run_command("update", tmp_path) == 0
    assert read_tree(tmp_path) == before
    assert "newer" not in capsys.readouterr().out


def test_update_backs_up_executed_notebook(old_course):
    saved = edit_notebook(old_course / LECTURE, simulate_run)
    (old_course / LECTURE).write_bytes(saved := saved.replace(b"\n", b"\r\n"))
    assert run_command("update", old_course) == 0
    assert is_current(old_course, LECTURE)
    assert list(read_tree(old_course / updates.BACKUP_DIRECTORY).values()) == [saved]


@pytest.mark.parametrize(
    "change",
    [
        append_notes,
        lambda notebook: notebook.cells.pop(3),
        lambda notebook: notebook.cells.reverse(),
        lambda notebook: notebook.cells[0].metadata.update(slideshow={"slide_type": "skip"}),
    ],
)
def test_update_writes_copy_beside_edited_notebook(old_course, change, capsys):
    saved, copy_name = (
        edit_notebook(old_course / LECTURE, change),
        LECTURE.replace(".ipynb", ".new.ipynb"),
    )
    assert run_command("update", old_course) == 0
    assert (old_course / LECTURE).read_bytes() == saved
    assert (old_course / copy_name).read_bytes() == course_directory.collect_course_files()[LECTURE]
    assert (
        f"{LECTURE} is edited, so it is kept; its new version is in {copy_name}"
        in capsys.readouterr().out
    )
    assert old_course / copy_name not in course_directory.list_notebooks(old_course, "lectures")
    (old_course / copy_name).unlink()  # the user has merged it
    assert run_command("update", old_course) == 0
    assert not (old_course / copy_name).exists()


def test_update_dry_run_writes_nothing(old_course, capsys):
    edit_notebook(old_course / EXERCISE, append_notes)
    before = read_tree(old_course)
    assert run_command("update", old_course, "--dry-run") == 0
    assert read_tree(old_course) == before
    planned = capsys.readouterr().out
    assert run_command("update", old_course) == 0
    for planned_verb, applied_verb in [
        ("would add", "added"),
        ("would replace", "replaced"),
        ("would go", "is"),
    ]:
        planned = planned.replace(planned_verb, applied_verb)
    assert planned == capsys.readouterr().out


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "Disk full")])
def test_update_interrupted_loses_nothing(instructor_course, handout, error, monkeypatch):
    work = [
        edit_notebook(handout / OWN_EXERCISE, append_notes),
        edit_notebook(handout / OWN_LECTURE, simulate_run),
    ]
    (instructor_course / OWN_LECTURE).write_bytes(
        factory.serialize_markdown("LGD rises in bad years.")
    )
    edit_notebook(
        instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb",
        lambda notebook: notebook.cells.pop(),
    )
    reference = shutil.copytree(handout, handout.with_name("whole"))
    assert run_command("update", reference) == 0
    for writes in range(4):
        course, calls = shutil.copytree(handout, handout.with_name(f"cut{writes}")), []

        def fail_write(descriptor, calls=calls, writes=writes):
            calls.append(descriptor)
            if len(calls) > writes:
                os.ftruncate(descriptor, 10)
                raise error

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fail_write)
            assert run_command("update", course) != 0
        assert all(saved in read_tree(course).values() for saved in work)
        assert run_command("update", course) == 0
        assert read_tree(course) == read_tree(reference)


def test_update_keeps_concurrently_saved_notebook(old_course):
    update, _ = updates.plan_package_update(old_course)
    saved = edit_notebook(old_course / LECTURE, append_notes)
    assert f"{LECTURE} changed just now" in list(update.run())[-1]
    assert (old_course / LECTURE).read_bytes() == saved


def test_read_only_course_opens_but_rejects_update(
    old_course, jupyter_launches, monkeypatch, capsys
):
    def deny_creation(path, mode="r", *more, real=course_directory.Path.open, **options):
        if "x" in mode:  # permissions would not stop root, who runs containers
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(path, mode, *more, **options)

    before = read_tree(old_course)
    monkeypatch.setattr(course_directory.Path, "open", deny_creation)
    assert run_command("lab", old_course) == 0
    assert jupyter_launches
    assert "opened as it is" in capsys.readouterr().out
    assert run_command("update", old_course) == 1
    assert "cannot write" in capsys.readouterr().err
    assert read_tree(old_course) == before


@pytest.mark.parametrize(
    ("directory", "message"), [("", "not a course directory"), (None, "git pull")]
)
def test_update_rejects_other_directories(tmp_path, directory, message, capsys):
    assert (
        run_command(
            "update",
            course_directory.get_bundled_course_directory() if directory is None else tmp_path,
        )
        == 1
    )
    assert message in capsys.readouterr().err
    assert not read_tree(tmp_path)


def find_leaks(directory):
    return [name for name, data in read_tree(directory).items() if factory.SECRET.encode() in data]


def test_handout_includes_data_and_excludes_private_files(instructor_course, handout):
    assert (handout / "exercises/data/losses.csv").is_file()
    assert find_leaks(handout) == []
    files = nbgrader_course.collect_files(instructor_course)
    assert f"source/{factory.ASSIGNMENT}/data/losses.csv" in files
    assert [name for name in files if factory.SECRET.encode() in files[name]] == [
        "keys/lecture_17_exam.py",
        f"{nbgrader_course.GRADING_DATA_DIRECTORY}/{factory.ASSIGNMENT}/solutions/weights.txt",
    ]


@pytest.mark.parametrize(
    ("code", "path", "expected_path"),
    [
        ('read("./loans 2024.csv")', "solutions/loans 2024.csv", "exercises/loans 2024.csv"),
        ('Path("data") / "a.csv"', "solutions/data/a.csv", "exercises/data/a.csv"),
        ('f"years/{year}.csv"', "solutions/years/2024.csv", "exercises/years/2024.csv"),
        ('read("../data/a.csv")', "data/a.csv", "data/a.csv"),
        ("import helpers", "solutions/helpers.py", "exercises/helpers.py"),
        ('read("data/a.csv")', "solutions/a.csv", None),
        ('read("a.csv")', "solutions/private/a.csv", None),
        ('read("my_a.csv"), read("a.csv.gz")', "solutions/a.csv", None),
        ('f"{name}.csv"', "solutions/answers.csv", None),
        ("# your answers", "solutions/answers", None),
        ('### BEGIN SOLUTION\nread("a.csv")\n### END SOLUTION', "solutions/a.csv", None),
        ('read("../../a.csv")', "../a.csv", None),
    ],
)
def test_handout_includes_only_named_files(instructor_course, code, path, expected_path):
    edit_notebook(
        instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb",
        lambda nb: nb.cells.append(new_code_cell(code)),
    )
    course_directory.create_file(instructor_course / path, b"the file")
    handout = instructor_course.with_name("students")
    assert run_command("init", handout, "--from", instructor_course) == 0
    found = [name for name, data in read_tree(handout).items() if data == b"the file"]
    assert found == ([expected_path] if expected_path else [])


def test_update_removes_file_no_longer_named(instructor_course, handout, monkeypatch):
    monkeypatch.setattr(build, "_execute_notebook", lambda *args, **options: None)
    solution = instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb"
    assert run_command("build", solution) == 0
    assert (instructor_course / "exercises/data/losses.csv").is_file()
    for path in (solution, instructor_course / "solutions/keys/lecture_17.py"):
        path.write_text(path.read_text("utf-8").replace("data/losses.csv", "other"), "utf-8")
    assert run_command("update", handout) == 0
    assert not [data for data in read_tree(handout).values() if b"1.5\n" in data]


def test_handout_prefers_file_in_exercises(instructor_course, monkeypatch):
    monkeypatch.setattr(build, "_execute_notebook", lambda *args, **options: None)
    course_directory.create_file(instructor_course / "exercises/data/losses.csv", b"fewer columns")
    assert (
        run_command("build", instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb") == 0
    )
    handout = instructor_course.with_name("students")
    assert run_command("init", handout, "--from", instructor_course) == 0
    assert (handout / "exercises/data/losses.csv").read_bytes() == b"fewer columns"


@pytest.mark.parametrize("command", [["update"], ["init", "--from", "mine"]])
def test_update_propagates_correction_to_student(
    instructor_course, handout, command, monkeypatch, capsys
):
    monkeypatch.chdir(instructor_course.parent)
    student_course = shutil.copytree(handout, instructor_course.parent / "elsewhere" / "home")
    edit_notebook(student_course / OWN_LECTURE, simulate_run)
    work = edit_notebook(student_course / OWN_EXERCISE, append_notes)
    (instructor_course / OWN_LECTURE).write_bytes(
        corrected := factory.serialize_markdown("LGD rises in bad years.")
    )
    first = edit_notebook(instructor_course / course_directory.FIRST_LECTURE, append_notes)
    assert (
        run_command(*command, "students")
        == run_command("update", student_course, "--from", handout)
        == 0
    )
    assert read_visible_files(student_course) == read_visible_files(handout) | {OWN_EXERCISE: work}
    assert (student_course / OWN_LECTURE).read_bytes() == corrected

    # Without the source directory, the bundled lecture must not replace the instructor version.
    shutil.rmtree(handout)
    assert run_command("update", student_course) == 0
    assert (student_course / course_directory.FIRST_LECTURE).read_bytes() == first
    assert "--from" in capsys.readouterr().out
    assert not list(student_course.rglob("*.new*"))


def test_update_keeps_work_in_update_copy(instructor_course, handout):
    saved = []
    for tag in ("", ".new"):
        saved.append(
            edit_notebook(handout / OWN_LECTURE.replace(".ipynb", f"{tag}.ipynb"), append_notes)
        )
        (instructor_course / OWN_LECTURE).write_bytes(
            newest := factory.serialize_markdown(f"Corrected{tag}")
        )
        assert run_command("update", handout) == 0
    assert {*saved, newest} == {
        p.read_bytes() for p in handout.glob(f"lectures/{factory.ASSIGNMENT}*")
    }


@pytest.mark.parametrize(
    "manifest", [None, b"[", b'{"from": 1, "files": {"../mine/README.md": 2}}']
)
def test_update_without_manifest_loses_nothing(instructor_course, handout, manifest):
    (handout / MANIFEST_PATH).write_bytes(manifest) if manifest else (
        handout / MANIFEST_PATH
    ).unlink()
    before = (handout / OWN_LECTURE).read_bytes()
    (instructor_course / OWN_LECTURE).write_bytes(
        corrected := factory.serialize_markdown("Corrected")
    )
    edit_notebook(instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb", append_notes)
    assert run_command("update", handout, "--from", instructor_course) == 0
    assert {before, corrected} == {
        p.read_bytes() for p in handout.glob(f"lectures/{factory.ASSIGNMENT}*")
    }
    assert "My notes." in (handout / OWN_EXERCISE).read_text("utf-8")


def test_handout_includes_or_reports_extra_exercises(instructor_course, capsys):
    blank = exercises.generate_exercise(
        exercises.read_solution(instructor_course / "solutions" / f"{factory.ASSIGNMENT}.ipynb")
    )
    answered = course_directory.serialize_notebook(factory.answer_exercise(blank, "me")[0])
    files = {"Extra_notes.ipynb": factory.serialize_markdown("Extra"), "Untitled.ipynb": answered}
    course_directory.write_missing_files(
        instructor_course / "exercises",
        files | {f"{factory.ASSIGNMENT}.ipynb": course_directory.serialize_notebook(blank)},
    )
    edit_notebook(instructor_course / OWN_EXERCISE, append_notes)
    handout = instructor_course.with_name("students")
    assert run_command("init", handout, "--from", instructor_course) == 0
    assert {path.stem for path in handout.glob("exercises/*.ipynb")} == {
        "Extra_notes",
        factory.ASSIGNMENT,
    }
    assert "My notes." in (handout / OWN_EXERCISE).read_text("utf-8")
    assert "Untitled.ipynb is left out" in capsys.readouterr().out

    (instructor_course / OWN_EXERCISE).write_bytes(answered)
    assert run_command("update", handout) == 0
    assert "half = " not in (handout / OWN_EXERCISE).read_text("utf-8")
    assert f"your edits to {OWN_EXERCISE} are not handed out" in capsys.readouterr().out


def test_grading_reports_and_records_source(instructor_course, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = tmp_path / "marking" / "source" / factory.ASSIGNMENT / f"{factory.ASSIGNMENT}.ipynb"
    assert run_command("grading", "marking") == 0
    assert not source.exists()
    assert "creditkit's assignments only" in capsys.readouterr().out
    assert run_command("grading", "marking", "--from", "mine") == 0
    assert source.exists()

    (tmp_path / "marking" / "release" / factory.ASSIGNMENT).mkdir(parents=True)
    edit_notebook(instructor_course / "solutions" / source.name, append_notes)
    assert run_command("grading", "marking") == 0
    assert "My notes." not in source.read_text("utf-8")
    assert f"newer versions: {factory.ASSIGNMENT}" in capsys.readouterr().out
    assert run_command("update", "marking") == 0
    assert "My notes." in source.read_text("utf-8")
    assert json.loads((tmp_path / "marking" / MANIFEST_PATH).read_bytes())["from"] == "../mine"

    # A second notebook in an assignment's directory would be released, and marked.
    edited = edit_notebook(source, append_notes)
    edit_notebook(
        instructor_course / "solutions" / source.name, lambda notebook: notebook.cells.pop(0)
    )
    assert run_command("update", "marking") == 0
    assert list(source.parent.glob("*.ipynb")) == [source]
    assert source.read_bytes() == edited
    assert f"is in newer/{factory.ASSIGNMENT}/" in capsys.readouterr().out


def test_update_migrates_imports_of_edited_notebooks(tmp_path, capsys):
    files = load_release(RELEASE_COMMITS[0])
    course_directory.write_missing_files(tmp_path, files)
    old_names = [name for name in files if OLD_IMPORT.search(files[name])]
    assert len(old_names) == 11
    edited = [edit_notebook(tmp_path / name, append_notes) for name in old_names]
    course_directory.create_file(tmp_path / "my notes/copy.ipynb", edited[0])
    course_directory.create_file(tmp_path / "submitted/a123/copy.ipynb", edited[0])
    before = read_tree(tmp_path)
    assert run_command("update", tmp_path, "--dry-run") == 0
    assert read_tree(tmp_path) == before

    assert run_command("update", tmp_path) == 0
    assert capsys.readouterr().out.count("rewrote the old imports") == 12
    assert set(read_tree(tmp_path / updates.BACKUP_DIRECTORY).values()) == set(edited)
    assert (tmp_path / "submitted/a123/copy.ipynb").read_bytes() == edited[0]
    for name, original in zip(old_names, edited, strict=True):
        cells = course_directory.read_notebook(tmp_path / name).cells
        for cell, original_cell in zip(cells, nbformat.reads(original, 4).cells, strict=True):
            assert cell | {"source": ""} == original_cell | {"source": ""}
            for node in ast.parse(cell.source).body if cell.cell_type == "code" else ():
                if isinstance(node, ast.Import | ast.ImportFrom):
                    exec(ast.unparse(node), {})
    assert run_command("update", tmp_path) == 0
    assert capsys.readouterr().out == f"{tmp_path}: up to date\n"
