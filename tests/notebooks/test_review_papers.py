"""The review papers: every variant is plausible, and differs from other students' variants."""

import contextlib
import io
from pathlib import Path

import numpy as np
import pytest

import creditkit.course
from creditkit.course import course_directory, keys, student_inputs
from creditkit.course.answer_comparison import compare_answer

pytestmark = pytest.mark.slow
ROOT = Path(__file__).resolve().parents[2]
PROBLEMS = keys.load_problems("R") | keys.load_problems("S")
each_problem = pytest.mark.parametrize("name", PROBLEMS)

# The lowest and highest answer that a lender could meet.
PLAUSIBLE_RANGES = {
    "R.1": (0.2, 20),
    "R.2": (10, 5000),
    "R.3": (0.001, 0.05),
    "R.4": (0.005, 0.25),
    "R.5": ([0.02, 0.2], [0.3, 0.9]),
    "R.6": (5, 150),
    "R.7": ([0.05, 0.25], [1.2, 0.9]),
    "R.8": (0.001, 0.45),
    "R.9": ([1, 0.005], [7, 0.2]),
    "R.10": (0.3, 8),
    "S.1": ([0.25, 0.05], [0.9, 0.3]),
    "S.2": (1e-8, 1e-4),
    "S.3": (0.03, 0.6),
    "S.4": (1, 200),
    "S.5": (50, 1500),
    "S.6": (0.1, 1.6),
    "S.7": (20, 700),
    "S.8": (3, 100),
    "S.9": (0.0002, 0.01),
    "S.10": (5, 250),
}


@each_problem
def test_review_variants_are_plausible_and_distinguish_mistakes(name):
    low, high = PLAUSIBLE_RANGES[name]
    for problem in PROBLEMS[name].iterate_variants():
        (right,) = problem.right
        assert np.all((low <= right) & (right <= high)), problem.given
        assert (
            compare_answer(problem, np.vectorize(lambda x: float(f"{x:.3g}"))(right)).status
            == "right"
        )
        for mistake in problem.mistakes:
            verdict = compare_answer(problem, problem.evaluate(mistake.wrong)[0])
            assert verdict.status == "wrong" and mistake.cause in verdict.message, problem.given


@each_problem
def test_review_answers_rarely_pass_for_another_student(name):
    problem = PROBLEMS[name]
    answers = np.array([problem.draw_variant(name, f"s{i}").right[0].ravel() for i in range(300)])
    passes = (abs(answers[:, None] - answers) <= problem.rtol * abs(answers)).all(axis=2)
    assert (passes.sum() - 300) / (300 * 299) < 0.012


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("solutions/*_review_*")), ids=course_directory.get_relative_name
)
def test_review_solutions_pass_for_other_students(path, monkeypatch):
    """The solution's code is independent of the key, so each checks the other."""
    code = "\n".join(
        c.source for c in course_directory.read_notebook(path).cells if c.cell_type == "code"
    )
    verdicts = []

    def check(name, answer):
        verdicts.append(compare_answer(PROBLEMS[name].draw_variant(name, student), answer).status)

    monkeypatch.setattr(creditkit.course, "check", check)
    monkeypatch.setattr(student_inputs, "_seed_records_by_problem_id", {})
    for student in map(str, range(30)):
        with contextlib.redirect_stdout(io.StringIO()):
            exec(code.replace('"example"', repr(student)), {})
    assert verdicts == ["right"] * 300
