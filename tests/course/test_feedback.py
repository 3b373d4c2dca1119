"""`solution`, `hint`, `progress`, and checks that depend on earlier answers."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from scipy.stats import norm
from traitlets.config import Config

import creditkit as ck
from creditkit.course import (
    check,
    course_directory,
    feedback,
    hint,
    keys,
    progress,
    progress_log,
    solution,
    worked_answers,
)
from creditkit.course.problems import Definite
from creditkit.teaching.cli import main

ROOT = Path(__file__).resolve().parents[2]
RATES = ck.conditional_pd(np.random.default_rng(5).standard_normal((20_000, 5)), pd=0.015, rho=0.18)


def frye_jacobs(cpd, pd=0.015, elgd=0.25, rho=0.18, power=0.5):
    k = (norm.ppf(pd) - norm.ppf(pd * elgd)) / (1 - rho) ** power
    return norm.cdf(norm.ppf(cpd) - k) / cpd


def frye_jacobs_without_root(cpd, pd=0.015, elgd=0.25, rho=0.18):
    return frye_jacobs(cpd, pd, elgd, rho, power=1)


@pytest.fixture
def course(tmp_path, monkeypatch):
    """A course directory with only notebooks. The working directory is its `exercises`."""
    for name in (course_directory.FIRST_LECTURE, "exercises/05_frye_jacobs.ipynb"):
        course_directory.create_file(tmp_path / name, (ROOT / name).read_bytes())
    monkeypatch.chdir(tmp_path / "exercises")
    return tmp_path


@pytest.mark.parametrize(
    "path", course_directory.list_notebooks(ROOT, "solutions"), ids=lambda path: path.stem
)
def test_extract_worked_answer_for_every_problem(path):
    notebook = course_directory.read_notebook(path)
    for name, problem in keys.load_problems(course_directory.get_lecture_id(path)).items():
        text = worked_answers.extract_worked_answer(notebook, name)
        assert "SOLUTION" not in text and "check(" not in text, name
        assert "```python" in text if isinstance(problem, Definite) else len(text) > 200, name
        assert all(
            isinstance(keys.get_problem(other), Definite) for other in keys.find_prerequisites(name)
        )


def test_solution_collapses_next_part(course, displayed_replies):
    hint("5.2a")
    assert displayed_replies[0].html.index("Hint 2 of 2") < displayed_replies[0].html.index(
        'solution("5.2a")'
    )
    solution("5.2a")
    visible, _, collapsed = displayed_replies[1].markdown.partition("<details>")
    assert "def frye_jacobs" in visible
    assert "6.24%" not in visible
    assert "6.24%" in collapsed


@pytest.mark.parametrize(
    "path", course_directory.list_notebooks(ROOT, "solutions"), ids=lambda path: path.stem
)
def test_extract_worked_answer_hides_later_parts(path):
    notebook = course_directory.read_notebook(path)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    checks = re.findall(r'^check\("(.+?)", (\w+)\)', code, re.M)
    for (name, earlier_variable), (later_id, variable) in itertools.combinations(checks, 2):
        if (
            keys.strip_part_letter(name) == keys.strip_part_letter(later_id)
            and earlier_variable != variable
        ):
            visible = worked_answers.extract_worked_answer(notebook, name).partition("<details>")[0]
            assert re.search(rf"\b{earlier_variable}\b", visible), name
            assert not re.search(rf"def {variable}\b|\b{variable}\b[\w, ]* = ", visible), name


def test_solution_collapses_output_of_next_part(course, displayed_replies):
    solution("5.1a")
    visible, _, collapsed = displayed_replies[0].markdown.partition("<details>")
    assert "2.326" in visible
    assert "27.5%" not in visible + displayed_replies[0].text
    assert "27.5%" in collapsed


@pytest.mark.parametrize("argument", ["5.2", " 05.2", "5,2"])
def test_hint_lists_all_parts(course, displayed_replies, argument):
    hint(argument)
    assert [reply.text.split(":")[0] for reply in displayed_replies] == [
        "Hints for 5.2a",
        "Hints for 5.2b",
    ]


@pytest.mark.parametrize("argument", [5, "5", "05", "5.2a", np.int64(5)])
def test_progress_normalizes_lecture_argument(course, displayed_replies, argument):
    check("5.1 (A)", 0.757)
    progress(argument)
    assert "solved: 5.1a\n" in displayed_replies[-1].text


@pytest.mark.parametrize(
    ("cell", "advice"),
    [
        ('hint("5.9")', "lecture 5 has 5.1a"),
        ("hint(5.2)", "in quotes"),
        ('solution("5")', 'such as "1.2"'),
        ('check("5.2", 1)', "check one of 5.2a, 5.2b"),
        ("progress(55)", "is not one of 5"),
    ],
)
def test_invalid_id_renders_without_traceback(course, cell, advice):
    with pytest.raises(ValueError) as caught:
        exec(cell)
    (line,) = caught.value._render_traceback_()
    assert advice in line


def test_solution_includes_image_and_text(course, displayed_replies):
    solution("5.6")
    assert "data:image/png" in displayed_replies[0].markdown
    assert "ELGD sets the height" in displayed_replies[0].text


@pytest.mark.parametrize("settings", [None, "solutions = flase"])
def test_solution_disabled_by_settings(course, displayed_replies, settings):
    main(["init", str(course), "--hide-solutions"])
    if settings:
        (course / course_directory.SETTINGS_FILE).write_text(settings)
    solution("5.2a")
    check("5.2a", ...)
    assert " off" in displayed_replies[0].text
    assert "solution(" not in displayed_replies[1].html


def test_progress_persists_solved_problems(course, displayed_replies):
    for name, answer in [("5.1a", 0.757), ("5.1a", ...), ("5.1b", 0.9), ("5.3", ...)]:
        check(name, answer)
    progress_log._unsaved_entries_by_log_path.clear()
    progress()
    lines = displayed_replies[-1].text.splitlines()
    assert lines[1] == "5. The Frye-Jacobs LGD function: 1 of 8 solved"
    assert lines[2:4] == ["  solved: 5.1a", "  tried: 5.1b"]
    assert "5.3" in lines[4]


@pytest.mark.parametrize("damage", [b"\xff\x00{", b"5.1b right\n5.2", b"99.1 right"])
def test_progress_ignores_damaged_log_lines(course, displayed_replies, damage):
    course_directory.create_file(course / progress_log.LOG_PATH, damage)
    check("5.1a", 0.757)
    progress(5)
    assert "solved: 5.1a" + ", 5.1b" * (b"5.1b" in damage) + "\n" in displayed_replies[-1].text


@pytest.mark.parametrize("blocking_file", [".creditkit", f"{progress_log.LOG_PATH}/file"])
def test_progress_falls_back_to_memory(course, displayed_replies, blocking_file):
    course_directory.create_file(
        course / blocking_file, b""
    )  # permissions would not stop root, who runs containers
    check("5.1a", 0.757)
    progress()
    assert "is right" in displayed_replies[0].text
    assert "solved: 5.1a" in displayed_replies[1].text
    assert "until the kernel restarts" in displayed_replies[1].text


@pytest.mark.parametrize("is_checked", [False, True])
def test_check_blames_wrong_prerequisite(course, displayed_replies, is_checked):
    if is_checked:
        check("5.2a", frye_jacobs_without_root)
    check("5.5", np.mean((RATES * frye_jacobs_without_root(RATES)).sum(1) / RATES.sum(1)))
    assert "time-weighted" not in displayed_replies[-1].text
    assert "5.2a" in displayed_replies[-1].text
    assert ("still wrong" in displayed_replies[-1].text) == is_checked


@pytest.mark.parametrize("is_checked", [False, True])
def test_check_names_mistake_with_right_prerequisite(course, displayed_replies, is_checked):
    if is_checked:
        check("5.2a", frye_jacobs)
    check("5.5", frye_jacobs(RATES).mean())
    assert "time-weighted" in displayed_replies[-1].text
    assert ("5.2a" in displayed_replies[-1].text) != is_checked


def test_check_names_indirect_prerequisite(course, displayed_replies):
    check("2.5a", lambda pd, rho, mu, rho_lgd: mu)
    check("2.5c", 0.5)
    assert "2.5a, which was still wrong" in displayed_replies[-1].text


@pytest.mark.parametrize("cell", ["el = 10^3", "el = 0.1^2"])
def test_check_detects_caret_operator(cell, displayed_replies, monkeypatch):
    shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))
    monkeypatch.setattr(feedback, "_get_ipython_shell", lambda: shell)
    shell.user_ns.update(el=..., check=check)
    for source in (cell, 'check("1.1b", el)', "el = 1", 'check("1.1b", el)'):
        shell.run_cell(source, store_history=True)
    assert ["`^` is not a power" in reply.text for reply in displayed_replies] == [True, False]


def test_solution_reports_installation_without_solutions(course, displayed_replies, monkeypatch):
    monkeypatch.setattr(course_directory, "get_bundled_course_directory", lambda: course)
    solution("5.2a")
    check("5.2a", ...)
    assert "left the worked answers out" in displayed_replies[0].text
    assert "solution(" not in displayed_replies[1].html
