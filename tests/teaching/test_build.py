"""`creditkit build`: what it saves, what it refuses, and what it leaves alone."""

import json
import os
import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from creditkit.course import exercises
from creditkit.exceptions import CourseError
from creditkit.teaching import build
from creditkit.teaching.cli import main

WIDGET_SOURCE = """\
import sys, ipywidgets
view = ipywidgets.IntSlider()._repr_mimebundle_()
display(view | {"image/png": "AAAA", "text/plain": "still"}, raw=True)
print(sys.prefix == %r)"""


def save_notebook(path, *cells):
    path.parent.mkdir(exist_ok=True)
    nbformat.write(new_notebook(cells=list(cells)), path)
    return path


def write_solution(course, answer="0.025 * 0.35 * 400_000", question="What is EL?"):
    return save_notebook(
        course / "solutions" / "01_loss.ipynb",
        new_markdown_cell(f"## 1.1 A loan\n{question}"),
        new_code_cell(f"el = ...\n### BEGIN SOLUTION\nel = {answer}\n### END SOLUTION"),
        new_code_cell('from creditkit.course import check\ncheck("1.1b", el)'),
        new_markdown_cell("Multiply.", metadata={"tags": ["worked"]}),
        new_markdown_cell("It is small.", metadata={"tags": ["written"]}),
    )


@pytest.fixture
def skip_execution(monkeypatch):
    """Replace the execution of a notebook with a no-op."""
    monkeypatch.setattr(build, "_execute_notebook", lambda *args, **options: None)


@pytest.mark.slow
def test_build_is_reproducible_and_strips_widgets(tmp_path, monkeypatch, capsys):
    # Another environment's kernel under the same name must not be the one that runs.
    spec = tmp_path / "jupyter" / "kernels" / "python3" / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": ["absent"], "display_name": "Old", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.chdir(tmp_path)
    cell = new_code_cell(WIDGET_SOURCE % sys.prefix, metadata={"slideshow": {"slide_type": "-"}})
    path = save_notebook(tmp_path / "lectures" / "00_start_here.ipynb", cell)

    assert main(["build"]) == 0
    first = path.read_bytes()
    assert main(["build", str(path)]) == 0
    assert path.read_bytes() == first
    assert "unchanged" in capsys.readouterr().out
    notebook = build.read_notebook(path)
    image, printed = notebook.cells[0].outputs
    assert set(image.data) == {"image/png", "text/plain"}
    assert printed.text == "True\n"
    assert notebook.cells[0].metadata == {}
    assert "widgets" not in notebook.metadata


@pytest.mark.slow
def test_build_rejects_solution_that_fails_check(tmp_path, capsys):
    path = write_solution(tmp_path, answer="350_000")
    before = path.read_bytes()
    assert main(["build", str(path)]) == 1
    assert "1.1b is not right yet" in capsys.readouterr().err
    assert path.read_bytes() == before
    assert not (tmp_path / "exercises").exists()


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (new_output("stream", name="stderr", text="RuntimeWarning"), "wrote to stderr"),
        (new_output("error", ename="KeyError", evalue="1", traceback=[]), "raised KeyError"),
        (new_output("stream", text=build.__file__), "a path of this machine"),
        (new_output("stream", text=repr(object())), "differs in each run"),
        (new_output("display_data", {"image/png": "A" * 2_500_000}), "the limit is 2,500,000"),
    ],
)
def test_build_rejects_invalid_output(tmp_path, output, message, skip_execution, capsys):
    path = save_notebook(
        tmp_path / "lectures" / "01_loss.ipynb", new_code_cell("x", outputs=[output])
    )
    before = path.read_bytes()
    assert main(["build", str(path)]) == 1
    assert message in capsys.readouterr().err
    assert path.read_bytes() == before


def test_build_regenerates_exercise(tmp_path, skip_execution):
    exercise = tmp_path / "exercises" / "01_loss.ipynb"
    main(["build", str(write_solution(tmp_path))])
    write_solution(tmp_path, question="How much?")
    main(["build", str(exercise)])
    question, answer, check, written = build.read_notebook(exercise).cells
    assert question.source.endswith("How much?")
    assert answer.source == "el = ...\n# YOUR CODE HERE"
    assert written.source == exercises.TEXT_STUB
    assert check.metadata.nbgrader.grade
    assert check.metadata.nbgrader.points == 1


def test_build_reports_invalid_stub(tmp_path, skip_execution, capsys):
    region = "\n    ### BEGIN SOLUTION\n    return 1\n    ### END SOLUTION"
    cells = [new_code_cell(start + region) for start in ("def f():\n    ...", "def g():")]
    assert (
        main(["build", str(save_notebook(tmp_path / "solutions" / "17_mine.ipynb", *cells))]) == 0
    )
    output = capsys.readouterr().out
    assert "(def g():) is a syntax error" in output
    assert "def f" not in output


def test_build_keeps_custom_metadata(tmp_path, skip_execution):
    notebook = build.read_notebook(path := write_solution(tmp_path))
    flags = {"grade": True, "locked": False, "solution": False, "task": False, "schema_version": 3}
    custom_metadata = [
        {"nbgrader": flags | {"grade_id": "test", "points": 5, "locked": True}, "scrolled": True},
        {"nbgrader": flags | {"grade_id": "essay", "points": 4, "solution": True}, "mine": [1]},
    ]
    hidden = "assert el\n### BEGIN HIDDEN TESTS\nassert el == 3500\n### END HIDDEN TESTS"
    notebook.cells.append(new_code_cell(hidden, metadata=custom_metadata[0]))
    notebook.cells.append(new_markdown_cell("The model essay.", metadata=custom_metadata[1]))
    notebook.metadata["authors"] = [{"name": "A teacher"}]
    nbformat.write(notebook, path)
    assert main(["build", str(path)]) == 0
    notebook = build.read_notebook(path)
    notebook.cells[2].metadata.nbgrader.points = 7  # one of our checks
    nbformat.write(notebook, path)
    assert main(["build", str(path)]) == 0

    notebook, exercise = (
        build.read_notebook(path),
        build.read_notebook(tmp_path / "exercises" / path.name),
    )
    assert [cell.metadata for cell in notebook.cells[-2:]] == custom_metadata
    assert notebook.cells[2].metadata.nbgrader.points == 7
    assert notebook.metadata.authors
    assert [cell.source for cell in exercise.cells[-2:]] == ["assert el", exercises.TEXT_STUB]


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("el = ...", "el = 3500"),
        lambda text: text.replace(
            '"outputs": []', '"outputs": [{"output_type": "stream", "name": "stdout", "text": "1"}]'
        ),
        lambda text: text.replace('"creditkit"', '"other"'),
        lambda text: text[:100],
    ],
    ids=["answered", "run", "no digest", "damaged"],
)
def test_build_keeps_exercise_with_work(tmp_path, edit, skip_execution, capsys):
    exercise = tmp_path / "exercises" / "01_loss.ipynb"
    main(["build", str(write_solution(tmp_path))])
    exercise.write_text(edited := edit(exercise.read_text()))
    assert main(["build", str(write_solution(tmp_path, question="How much?"))]) == 0
    assert exercise.read_text() == edited
    assert "kept" in capsys.readouterr().out


def test_build_keeps_concurrently_saved_notebook(tmp_path, monkeypatch):
    path = save_notebook(tmp_path / "lectures" / "01_loss.ipynb", new_code_cell("1"))
    monkeypatch.setattr(
        build, "_execute_notebook", lambda *args, **options: save_notebook(path, new_code_cell("2"))
    )
    assert main(["build", str(path)]) == 1
    assert build.read_notebook(path).cells[0].source == "2"


@pytest.mark.parametrize(
    "cell",
    [
        new_code_cell("### BEGIN SOLUTION\nel = 3500"),
        new_code_cell("# BEGIN SOLUTION\nel = 3500\n# END SOLUTION"),
        new_markdown_cell("### BEGIN SOLUTION\n3500\n### END SOLUTION"),
        new_code_cell('### BEGIN SOLUTION\nel = 3500\n### END SOLUTION\ncheck("1.1b", el)'),
        new_code_cell('check("1.9", el)'),
    ],
)
def test_assign_nbgrader_metadata_rejects_malformed_solution(cell):
    with pytest.raises(CourseError):
        exercises.assign_nbgrader_metadata(new_notebook(cells=[cell]))


@pytest.mark.parametrize("content", [None, b"", b"[]", b"{}", b"\xff\xfe"])
def test_build_names_unreadable_notebook(tmp_path, content, capsys):
    path = tmp_path / "01_loss.ipynb"
    if content is not None:
        path.write_bytes(content)
    assert main(["build", str(path)]) == 1
    assert "01_loss.ipynb" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_build_exits_cleanly_on_interrupt(tmp_path):
    source = "import os, time\nopen('pid', 'w').write(str(os.getpid()))\ntime.sleep(300)"
    paths = [
        save_notebook(tmp_path / "lectures" / name, new_code_cell(source))
        for name in ("17_first.ipynb", "18_second.ipynb")
    ]
    before = [path.read_bytes() for path in paths]
    pid_path = tmp_path / "lectures" / "pid"
    with subprocess.Popen(
        [sys.executable, "-m", "creditkit", "build", *paths],
        stderr=subprocess.PIPE,
        text=True,
        # A background job inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (pid_path.exists() and pid_path.read_text()):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert errors.strip() == "creditkit: interrupted; run the command again to finish"
    assert not psutil.pid_exists(int(pid_path.read_text()))
    assert [path.read_bytes() for path in paths] == before
