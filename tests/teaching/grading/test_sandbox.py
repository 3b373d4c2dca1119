"""A submission sees only its own files, and stays within its limits."""

import io
import os
import socket
import subprocess
import sysconfig
import tracemalloc
import venv
import zipfile
from pathlib import Path

import pytest
import submission_factory as factory
from directories import ROOT, read_tree
from nbformat.v4 import new_code_cell, new_notebook
from submission_factory import (
    ASSIGNMENT,
    FILENAME,
    MAX_AUTO_SCORE,
    SECRET,
    run_creditkit,
    serialize_as,
)

pytest.importorskip("nbgrader", reason="needs the grading extra")

from creditkit.course import course_directory
from creditkit.teaching.grading import sandbox
from creditkit.teaching.grading.submission import read_submission

pytestmark = pytest.mark.slow


def grade_with_cells(course, exercise, *sources, settings="", status=0):
    """Grade right answers with `sources` inserted above them, and return the student's row."""
    notebook, _ = factory.answer_exercise(exercise, "a123")
    notebook.cells[4:4] = map(new_code_cell, sources)
    factory.submit_files(course, "a123", {FILENAME: serialize_as(notebook)})
    with (course / "nbgrader_config.py").open("a") as file:
        file.write(settings)
    run_creditkit(course, "autograde", ASSIGNMENT, status=status)
    return factory.read_rows(course / "results" / ASSIGNMENT / "grades.csv")["a123"]


def test_kernel_sees_no_private_file_variable_or_server(course, exercise, monkeypatch):
    monkeypatch.setenv("TEACHER_TOKEN", SECRET)
    private_paths = [
        "../../../keys/lecture_17_exam.py",
        "weights.txt",
        course / "keys/lecture_17_exam.py",
        course / "gradebook.db",
        course.with_name("mine") / "solutions/weights.txt",
        ROOT / "solutions/keys/lecture_01.py",
        Path(sysconfig.get_path("purelib"), "creditkit/course/notebooks/solutions/keys"),
    ]
    with socket.create_server(("127.0.0.1", 0)) as server:
        grade_with_cells(
            course,
            exercise,
            f"import os\nprint('visible:', sum(map(os.path.exists, {[*map(str, private_paths)]})))",
            "print(os.environ)\nprint('writable:', os.access('/cache', os.W_OK))",
            "import creditkit.course.keys.lecture_01",
            f"import socket\nsocket.create_connection({server.getsockname()}, timeout=5)",
        )
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    page = factory.read_feedback(course, "a123")
    for expected in ("visible: 0", "writable: False", "ModuleNotFoundError", "ConnectionRefused"):
        assert expected in page
    assert SECRET not in page
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE


def test_feedback_omits_private_cases_and_hidden_data(course):
    """The student's function has to receive them, but what it prints with them is not shown."""
    test = (
        'check("18.1", double)\n### BEGIN HIDDEN TESTS\n'
        'assert double(float(open("hidden.txt").read())) > 0\n### END HIDDEN TESTS'
    )
    answer = "double = ...\n### BEGIN SOLUTION\ndouble = lambda x: 2 * x\n### END SOLUTION"
    key = (
        "from creditkit.course.problems import Function\n"
        f'PROBLEMS = {{"18.1": Function(lambda x: 2 * x, cases=[{{"x": {SECRET}}}])}}'
    )
    files = {
        "18_x.ipynb": serialize_as(new_notebook(cells=[*map(new_code_cell, [answer, test])])),
        "keys/lecture_18.py": key.encode(),
        "hidden.txt": SECRET.encode(),
    }
    course_directory.write_missing_files(course.with_name("mine") / "solutions", files)
    run_creditkit(course, "grading", ".", "--from", "../mine")
    for student_id, result in [("right", "2 * x"), ("wrong", "int(str(x))")]:
        sources = [
            f"seen = []\ndef double(x):\n    seen.append(x)\n    print(x)\n    return {result}",
            'check("18.1", double)',
            "print(seen, In)\nprint(open('hidden.txt').read())",
        ]
        notebook = new_notebook(cells=[*map(new_code_cell, sources)])
        factory.submit_files(course, student_id, {"18_x.ipynb": serialize_as(notebook)}, "18_x")
    run_creditkit(course, "autograde", "18_x")
    assert factory.read_scores(course, "18_x") == {"right": (2, 2), "wrong": (0, 2)}
    public = read_tree(course / "feedback") | read_tree(course / "release")
    assert not [name for name, content in public.items() if SECRET.encode() in content]


def test_limits_cost_no_other_scores(course, exercise):
    row = grade_with_cells(
        course,
        exercise,
        "import os\nos._exit(1)",
        "exit()",
        'while True: print("x" * 1000)',
        "data = bytearray(600 * 2**20)",
        "input()",
        settings="c.MarkChecks.memory_limit = 500\nc.MarkChecks.output_limit = 1\n",
    )
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE
    for expected in ("stopped the kernel", "output_limit = 1 MB", "memory_limit = 500 MB", "input"):
        assert expected in row["note"]


def test_timeout_costs_no_other_scores(course, exercise):
    row = grade_with_cells(
        course,
        exercise,
        "import signal, time\ntime.sleep(600)",
        "signal.alarm(0)\ntime.sleep(600)",
        settings="c.Execute.timeout = 2\nc.MarkChecks.iopub_timeout = 2\n",
    )
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE
    assert row["note"].count("ran out of time (Execute.timeout = 2 s)") == 2
    assert row["note"].count("was left out") == 1


def test_autograde_without_sandbox_needs_setting(course, exercise, monkeypatch, capsys):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"))
    with pytest.raises(FileNotFoundError, match=r"grades\.csv"):
        grade_with_cells(course, exercise, status=1)
    setting = "c.MarkChecks.allow_unsandboxed = True"
    assert setting in capsys.readouterr().err and not (course / "autograded").exists()
    grade_with_cells(course, exercise, settings=setting)
    assert factory.read_scores(course, ASSIGNMENT)["a123"][0] == MAX_AUTO_SCORE


def test_read_submission_bounds_unpacked_size(tmp_path):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for index in range(5):
            archive.writestr(f"{index}.ipynb", b" " * 3_000_000)
        archive.writestr("../outside.txt", b"")
    (tmp_path / "work.zip").write_bytes(buffer.getvalue())
    (tmp_path / "link.txt").symlink_to(__file__)
    tracemalloc.start()
    files, skipped = read_submission(tmp_path, 4_000_000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert list(files) == ["work.zip/0.ipynb"] and len(skipped) == 4 and peak < 10_000_000


@pytest.mark.parametrize("course_name", [".", "venv", "venv/marking", "site-packages"])
def test_sandbox_hides_wheel_keys_and_course_around_venv(tmp_path, course_name):
    """The package lies in a venv as a wheel installs it, and the course overlaps with that venv."""
    venv.create(tmp_path / "venv", symlinks=True)
    (site_packages,) = tmp_path.glob("venv/lib/python*/site-packages")
    course = site_packages / "marking" if course_name == "site-packages" else tmp_path / course_name
    sources = {
        name: data
        for name, data in read_tree(sandbox.PACKAGE_DIRECTORY).items()
        if name.endswith((".py", ".pyi"))
    }
    sources["course/notebooks/solutions/keys/lecture_01.py"] = b"private marker"
    course_directory.write_missing_files(site_packages / "creditkit", sources)
    course_directory.create_file(course / "keys/lecture_17.py", b"private marker")
    (tmp_path / "venv/bin/activate").write_text("export TOKEN='private marker'")
    listing = (
        "import glob, importlib.util as u\nprint(u.find_spec('creditkit').origin, *("
        f"glob.glob('{tmp_path}/**/' + name, recursive=True) "
        "for name in ['lecture_*', 'activate']))"
    )
    script = (
        f"import pathlib, subprocess, sys; sys.path.append({sysconfig.get_path('purelib')!r})\n"
        "from creditkit.teaching.grading import sandbox\n"
        f"command = sandbox.build_sandbox_command(pathlib.Path({str(course)!r}), 2**20)\n"
        "environment = sandbox.SANDBOX_ENVIRONMENT_VARIABLES\n"
        f"subprocess.run([*command, sys.executable, '-c', {listing!r}], env=environment)"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    process = subprocess.run(
        [tmp_path / "venv/bin/python", "-Pc", script],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert process.stdout.strip() == f"{site_packages}/creditkit/__init__.py [] []", process.stderr
