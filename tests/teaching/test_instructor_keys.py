"""A teacher's own problems, from the manual's example: what students get, and what they do not."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from submission_factory import read_scores, run_nbgrader, serialize_as, submit_files

from creditkit.course import check, course_directory, hint, keys, progress, solution
from creditkit.teaching import build
from creditkit.teaching.cli import main

pytestmark = pytest.mark.slow

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "teaching.md").read_text("utf-8")
EXAMPLE = MANUAL.partition("## Your own problems")[2].partition("### The solution notebook")[0]
NAME = "17_lifetime_pd"
SECRETS = [b"lifetime_pd) **", b"0.2468"]  # the private answer, and one of its cases


def find_leaks(directory):
    files = [path for path in directory.rglob("*") if path.is_file()]
    assert files
    return [path.name for path in files if any(secret in path.read_bytes() for secret in SECRETS)]


def run_commands(commands):
    for line in commands.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert (program, main(arguments)) == ("creditkit", 0)


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """The directories `mine`, `students` and `marking`, made as the manual says."""
    workspace = tmp_path_factory.mktemp("teacher")
    (_, start), *blocks, (_, finish) = re.findall(r"```(\w+)\n(.*?)\n```", EXAMPLE, re.S)
    with contextlib.chdir(workspace):
        run_commands(start.removesuffix("cd mine"))
    with contextlib.chdir(workspace / "mine"):
        *key_files, notebook = re.findall(r"`(solutions/\S*17\S*)`", EXAMPLE)
        for path, (_, source) in zip(key_files, blocks, strict=False):
            Path(path).write_text(source)
        kinds = {"python": new_code_cell, "markdown": new_markdown_cell}
        cells = [kinds[kind](source) for kind, source in blocks[len(key_files) :]]
        nbformat.write(new_notebook(cells=cells), notebook)
        run_commands(finish)
    return workspace


@pytest.fixture
def instructor_course(workspace, tmp_path, monkeypatch):
    """A copy of the teacher's directory to change, with lectures 5 and 17, and no kernel."""
    others = shutil.ignore_patterns("0[1-46-9]_*", "1[0-6]_*")
    monkeypatch.chdir(shutil.copytree(workspace / "mine", tmp_path / "mine", ignore=others))
    monkeypatch.setattr(build, "_execute_notebook", lambda *args, **options: None)
    return tmp_path / "mine"


def test_handout_checks_practice_problem_only(workspace, displayed_replies, monkeypatch):
    assert find_leaks(workspace / "students") == find_leaks(workspace / "mine" / "exercises") == []
    monkeypatch.chdir(workspace / "students" / "exercises")
    exec(
        "\n".join(
            c.source
            for c in course_directory.read_notebook(Path(f"{NAME}.ipynb")).cells
            if "outputs" in c
        ),
        {},
    )
    displayed_replies.clear()  # the blank notebook runs to its end
    check("17.1", 0.15)
    check("17.1", 0.141)
    solution("17.1")
    for call in (lambda name: check(name, min), hint, solution):
        call("17.2")
    progress(17)
    wrong, right, answer, *private, table = [reply.text for reply in displayed_replies]
    assert "cannot default twice" in wrong and "is right" in right and "0.97**5" in answer
    assert all("your teacher" in text for text in private) and "1 of 1 solved" in table


def test_autograde_private_key_stays_private(workspace):
    marking = workspace / "marking"
    run_nbgrader(marking, "generate_assignment", NAME)
    for student, formula in [("right", "-np.expm1(np.log1p(-p) / n)"), ("wrong", "p / n")]:
        notebook = course_directory.read_notebook(marking / "release" / NAME / f"{NAME}.ipynb")
        notebook.cells[1].source = "import numpy as np\nfive_years = 0.141"  # and no `check`
        notebook.cells[4].source = f"def yearly_pd(p, n):\n    print(p)\n    return {formula}"
        submit_files(marking, student, {f"{NAME}.ipynb": serialize_as(notebook)}, NAME)
    run_nbgrader(marking, "autograde", NAME)
    assert read_scores(marking, NAME) == {"right": (4, 4), "wrong": (1, 4)}
    # A feedback page is the autograded notebook, as HTML.
    assert find_leaks(marking / "release") == find_leaks(marking / "autograded") == []


def test_key_extends_bundled_lecture_and_turns_private(instructor_course, tmp_path):
    key, path = (
        instructor_course / "solutions/keys/lecture_05.py",
        instructor_course / "solutions/05_frye_jacobs.ipynb",
    )
    source = 'from creditkit.course.problems import *\nPROBLEMS = {"5.7": Value(lambda: 0.2468)}'
    students = tmp_path / "students"
    run_commands("creditkit init ../students --from .")
    notebook = course_directory.read_notebook(path)
    notebook.cells += [new_markdown_cell("## 5.7 Mine"), new_code_cell('check("5.7", x)')]
    nbformat.write(notebook, path)
    for ending, handed_out in [("\nPRACTICE = True", ["lecture_05.py"]), ("", [])]:
        key.write_text(source + ending)
        run_commands(f"creditkit build solutions/{path.name}\ncreditkit init ../students --from .")
        assert find_leaks(students) == find_leaks(instructor_course / "exercises") == handed_out
        assert {"5.1a", "5.7"} <= keys.load_problems(5, students / "exercises").keys()
    assert (
        course_directory.read_notebook(students / "exercises" / path.name)
        .cells[-1]
        .metadata.nbgrader.points
        == 1
    )


def test_init_rejects_private_answer_under_shown_heading(instructor_course, tmp_path, capsys):
    path = instructor_course / "solutions" / f"{NAME}.ipynb"
    path.write_text(path.read_text("utf-8").replace("## 17.2", "### 17.2"), "utf-8")
    assert main(["init", "../students", "--from", "."]) == 1
    assert "`## 17.2 Title`" in capsys.readouterr().err and not (tmp_path / "students").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PROBLEMS = {", "PROBLEMS = {{", "SyntaxError"),
        ("PROBLEMS", "problems", "needs a dict"),
        ('"17.1"', '"18.1"', 'not a name like "17.1"'),
        ('"17.1"', '"17.2"', "two keys"),
        ('"years": 5', '"year": 5', "problem 17.1 raised TypeError"),
        ("PRACTICE = True", 'PRACTICE = "no"', "True or False"),
    ],
)
def test_build_names_key_error(instructor_course, old, new, message, capsys):
    key = instructor_course / "solutions" / "keys" / "lecture_17.py"
    key.write_text(key.read_text().replace(old, new))
    assert main(["build", f"solutions/{NAME}.ipynb"]) == 1
    assert message in capsys.readouterr().err


def test_drawn_key_hands_out_choices_only(instructor_course, tmp_path, capsys):
    section = MANUAL.partition("### Individual numbers\n")[2].partition("## An offline")[0]
    key, *cells = re.findall(r"```python\n(.*?)\n```", section, re.S)
    (path := instructor_course / "solutions" / "keys" / "lecture_17_drawn.py").write_text(key)
    run_commands("creditkit init ../students --from .")
    with contextlib.chdir(tmp_path / "students" / "exercises"):
        exec("\n".join(cells), names := {})
        assert "** years" not in Path("keys", path.name).read_text()
    assert names["given"] == keys.get_problem("17.3").draw_variant("17.3", "teacher").given

    path.write_text(key.replace("1 - (1 - pd) ** years", "1 / (years - 7)"))
    assert main(["build", f"solutions/{NAME}.ipynb"]) == 1
    assert "'years': 7}, raised ZeroDivisionError" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("answer", "private_path", "expected"),
    [
        ("", '"hist/2025.csv"', ["2024.csv"]),
        ("", 'directory / "2025.csv"', ["2024.csv"]),
        ("", 'f"hist/2025{suffix}.csv"', ["2024.csv"]),
        ("", 'f"hist/{year}.csv"', ["2024.csv", "2025.csv"]),
        ('"hist/2025.csv"', '"hist/2025.csv"', ["2024.csv", "2025.csv"]),
    ],
)
def test_pattern_omits_file_of_private_key(
    instructor_course, answer, private_path, expected, capsys
):
    solutions = instructor_course / "solutions"
    course_directory.write_missing_files(solutions, {"hist/2024.csv": b"", "hist/2025.csv": b""})
    with (solutions / "keys/lecture_17_exam.py").open("a") as file:
        file.write(f"\nget_path = lambda: {private_path}")
    notebook = course_directory.read_notebook(path := solutions / f"{NAME}.ipynb")
    source = f'f"hist/{{y}}.csv"\n### BEGIN SOLUTION\n{answer}\n### END SOLUTION'
    notebook.cells.append(new_code_cell(source))
    nbformat.write(notebook, path)
    run_commands(f"creditkit build solutions/{path.name}")
    run_commands("creditkit init ../students --from .\ncreditkit grading ../marking")
    for directory in ("../students/exercises/hist", f"../marking/source/{NAME}/hist"):
        assert sorted(path.name for path in Path(directory).iterdir()) == expected
    matched = ", ".join(f"hist/{name}" for name in expected if name not in answer)
    assert capsys.readouterr().out.count(f"students get {matched} through a path pattern") == 3


def test_hide_solutions_omits_worked_answers(instructor_course):
    run_commands("creditkit init ../students --from . --hide-solutions")
    run_commands("creditkit update ../students")
    assert "WORKED_ANSWERS" not in Path("../students/exercises/keys/lecture_17.py").read_text()
