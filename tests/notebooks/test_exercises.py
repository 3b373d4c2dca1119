"""What must hold for every exercise. To try one lecture, add `-k 03_`."""

import ast
import copy
import re
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest
from directories import ROOT

import creditkit.course
from creditkit.course import course_directory, exercises, keys
from creditkit.course.answer_comparison import compare_answer
from creditkit.course.mistakes import UNIVERSAL
from creditkit.course.problems import Definite, Function

SOLUTIONS = course_directory.list_notebooks(ROOT, "solutions")

parametrize_notebooks = pytest.mark.parametrize("name", [path.name for path in SOLUTIONS])
parametrize_runnable_notebooks = pytest.mark.parametrize(
    "name", [pytest.param(path.name, marks=pytest.mark.runs(path)) for path in SOLUTIONS]
)


@cache
def read_notebook(subdirectory, name):
    return nbformat.read(ROOT / subdirectory / name, as_version=4)


def load_problems(name):
    return keys.load_problems(course_directory.get_lecture_id(Path(name)))


def load_checked_problems(name):
    return {
        problem_id: problem
        for problem_id, problem in load_problems(name).items()
        if isinstance(problem, Definite)
    }


def make_answer(problem, results):
    """Make an answer to `problem` that evaluates to `results`."""
    if not isinstance(problem, Function):
        return results[0]
    remaining = iter(results)
    return lambda *inputs: next(remaining)


@parametrize_notebooks
def test_exercise_matches_solution(name):
    solution = copy.deepcopy(read_notebook("solutions", name))
    exercises.assign_nbgrader_metadata(solution)
    assert solution == read_notebook("solutions", name), (
        "the marks are out of date: run `creditkit build`"
    )
    assert read_notebook("exercises", name) == exercises.generate_exercise(solution), (
        "the exercise differs from its solution: run `creditkit build`"
    )


@parametrize_notebooks
def test_solution_has_numbered_problems(name):
    cells = read_notebook("solutions", name).cells
    headings = list(filter(None, map(exercises.find_problem_heading, cells)))
    assert len(headings) in ((10,) if "review" in name else range(4, 9))
    assert headings == [
        f"{course_directory.get_lecture_id(Path(name))}.{i + 1}" for i in range(len(headings))
    ]
    assert {problem_id.rstrip("abcdefgh") for problem_id in load_problems(name)} == set(headings)
    assert "review" in name or any(exercises.WRITTEN in c.metadata.get("tags", []) for c in cells)


@parametrize_notebooks
def test_every_problem_has_hints(name):
    source = "\n".join(cell.source for cell in read_notebook("exercises", name).cells)
    assert set(re.findall(r'^(?:check|hint)\(\s*"(.+?)"', source, re.M)) == set(load_problems(name))
    assert [
        problem_id for problem_id, problem in load_problems(name).items() if not problem.hints
    ] == []


@parametrize_notebooks
def test_checks_pass_on_solution(name):
    # nbval shows that these saved replies are also those of a fresh run.
    outputs = [
        o for cell in read_notebook("solutions", name).cells for o in cell.get("outputs", [])
    ]
    replies = "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)
    assert sorted(re.findall(r"^✓ (\S+) is right", replies, re.M)) == sorted(
        load_checked_problems(name)
    )


@pytest.mark.slow
@parametrize_runnable_notebooks
def test_checks_report_blank_exercise_as_not_attempted(name, monkeypatch):
    verdicts = {}

    def record_verdict(problem_id, answer):
        verdicts[problem_id] = compare_answer(keys.get_problem(problem_id), answer).status

    monkeypatch.setattr(creditkit.course, "check", record_verdict)
    monkeypatch.setattr(plt, "show", lambda: None)
    namespace = {"__name__": "__main__", "display": print}
    with plt.rc_context():
        for cell in read_notebook("exercises", name).cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
    plt.close("all")
    assert verdicts == dict.fromkeys(load_checked_problems(name), "not attempted")


@parametrize_notebooks
def test_exercise_contains_no_answer(name):
    for cell in read_notebook("exercises", name).cells:
        assert "SOLUTION" not in cell.source
        assert "course.keys" not in cell.source
        assert not cell.get("outputs")
        if exercises.find_checked_problems(cell):
            calls = [ast.unparse(statement) for statement in ast.parse(cell.source).body]
            assert all(call.startswith("check(") for call in calls), "only checks go in this cell"


@pytest.mark.slow
@parametrize_runnable_notebooks
def test_checks_name_each_known_mistake(name):
    for problem_id, problem in load_checked_problems(name).items():
        assert problem.mistakes, f"{problem_id} knows no mistake"
        for mistake in problem.mistakes:
            verdict = compare_answer(problem, make_answer(problem, problem.evaluate(mistake.wrong)))
            assert (problem_id, verdict.status, verdict.message) == (
                problem_id,
                "wrong",
                mistake.cause,
            )


@pytest.mark.slow
@parametrize_runnable_notebooks
def test_checks_reject_percent_sign_and_zero(name):
    for problem_id, problem in load_checked_problems(name).items():
        assert compare_answer(problem, make_answer(problem, problem.right)).status == "right", (
            problem_id
        )
        causes = {mistake.cause for mistake in problem.mistakes}
        for mistake in UNIVERSAL:
            verdict = compare_answer(problem, make_answer(problem, problem.evaluate(mistake.wrong)))
            assert verdict.status == "wrong", f"{problem_id} accepts this: {mistake.cause}"
            assert verdict.message in {mistake.cause, *causes}, problem_id
        zeros = [np.zeros_like(right) for right in problem.right]
        assert compare_answer(problem, make_answer(problem, zeros)).status == "wrong", problem_id
