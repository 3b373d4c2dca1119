"""The draw of each student's inputs, and the check of an answer to them."""

import hashlib
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from creditkit.course import check, keys, numbers, progress_log, student_inputs
from creditkit.course.drawn import STUDENT_ENVIRONMENT_VARIABLE
from creditkit.course.problems import Drawn, Private, Value

KEY = """
import numpy as np
from creditkit.course.problems import Drawn, Mistake, Value

GIVEN = Drawn(pd=np.arange(1, 30) / 100, years=range(2, 8), weights=[np.ones(2), np.zeros(2)])
SUM = Mistake("The PDs were added.", lambda pd, years: pd * years)
PROBLEMS = {
    "17.1a": Value(lambda pd, years, weights: 1 - (1 - pd) ** years, given=GIVEN, mistakes=[SUM]),
    "17.1b": Value(lambda pd, years, weights: pd * weights.sum() + years, given=GIVEN),
    "17.2": Value(lambda: 3),
    "17.3a": Value(lambda x: x, given=Drawn(x=[1, 2])),
    "17.3b": Value(lambda x: x, given=Drawn(x=[3, 4])),
}
"""


@pytest.fixture(autouse=True)
def key_path(tmp_path, monkeypatch, displayed_replies):
    (tmp_path / "keys").mkdir()
    (path := tmp_path / "keys" / "lecture_17.py").write_text(KEY)
    monkeypatch.chdir(tmp_path)
    return path


def compute_lifetime_pd(given):
    return 1 - (1 - given["pd"]) ** given["years"]


def test_draw_inputs_uses_stable_hash():
    """Stored marks depend on the hash, so it must not change between releases."""
    digest = int(hashlib.sha256(b"17.1\nx\na123").hexdigest(), 16)
    assert Drawn(x=range(10**9)).draw_inputs("17.1b", "a123") == {"x": digest % 10**9}


@pytest.mark.parametrize("student_id", ["A123", " a123\u00a0", "ａ１２３"])
def test_draw_inputs_normalizes_student_id(student_id):
    choices = Drawn(x=range(10**9))
    assert (
        choices.draw_inputs("1.1", student_id)
        == choices.draw_inputs("1.1", "a123")
        != choices.draw_inputs("1.1", "a124")
    )
    assert (
        choices.draw_inputs("1.1", 123)
        == choices.draw_inputs("1.1", "123")
        != choices.draw_inputs("1.2", "123")
    )


def test_draw_inputs_is_uniform_and_independent():
    drawn = Drawn(x=range(3), y=range(3))
    pairs = Counter(tuple(drawn.draw_inputs("1.1", f"s{i}").values()) for i in range(4500))
    assert len(pairs) == 9
    assert chisquare(list(pairs.values())).pvalue > 0.001


def test_draw_inputs_unaffected_by_new_input():
    before = Drawn(x=range(999)).draw_inputs("1.1", "a")
    assert Drawn(name="loan", x=range(999)).draw_inputs("1.1", "a") == before | {"name": "loan"}


@pytest.mark.parametrize(
    ("choices", "cause"), [([], "no choices"), ({1, 2}, "no order"), ([np.nan], "finite number")]
)
def test_drawn_rejects_invalid_choices(choices, cause):
    with pytest.raises(ValueError, match=cause):
        Drawn(x=choices)


def test_iterate_variants_enumerates_or_samples():
    problem = Value(lambda x, y: x * y, given=Drawn(x=[1, 2, 3], y=[10, 100]))
    assert sorted(variant.right[0] for variant in problem.iterate_variants()) == [
        10,
        20,
        30,
        100,
        200,
        300,
    ]
    assert len(sample := list(problem.iterate_variants(4))) == 4
    assert sample == list(problem.iterate_variants(4))


def test_check_uses_drawn_inputs(displayed_replies):
    inputs = numbers("17.1", student="a123")
    other_inputs = keys.get_problem("17.1a").draw_variant("17.1a", "b456")
    for answer in (compute_lifetime_pd(inputs), inputs.pd * inputs.years, other_inputs.right[0]):
        check("17.1a", answer)
    assert [reply.text[0] for reply in displayed_replies] == [
        "✓",
        "✗",
        "✗",
    ]
    assert "added" in displayed_replies[1].text


def test_check_shares_draw_between_equal_parts(displayed_replies):
    given = numbers("17.1a")
    check("17.1b", given.pd * given.weights.sum() + given.years)
    assert "is right" in displayed_replies[0].text


def test_check_ignores_modified_inputs(displayed_replies):
    given = numbers("17.1", student="a123")
    given.weights[:] = 7
    given["pd"] = 0.9
    check("17.1a", compute_lifetime_pd(given))
    assert "not right" in displayed_replies[0].text
    assert 7 not in numbers("17.1", "a123").weights


def test_check_requires_draw_first(displayed_replies):
    check("17.1a", 0.1)
    assert 'numbers("17.1")' in displayed_replies[0].text
    assert progress_log.read_verdicts() == []


@pytest.mark.parametrize("blank", [None, "", " ", ...])
def test_numbers_without_id_differ_each_call(blank):
    draws = [numbers("17.3a", student=blank).x for _ in range(6)]
    assert draws in ([1, 2] * 3, [2, 1] * 3)
    assert student_inputs.get_drawn_student_id("17.3a") is None


def test_check_recognises_answer_to_previous_inputs(displayed_replies):
    old = numbers("17.3a").x
    numbers("17.3a")
    check("17.3a", old)
    assert "not right" in displayed_replies[0].text
    assert "previous numbers" in displayed_replies[0].text


def test_numbers_defaults_to_graded_student(monkeypatch):
    own_answer, other_answer = (
        compute_lifetime_pd(numbers("17.1", name)) for name in ("a123", "b456")
    )
    monkeypatch.setenv(STUDENT_ENVIRONMENT_VARIABLE, "A123")
    assert (
        compute_lifetime_pd(numbers("17.1"))
        == own_answer
        != other_answer
        == compute_lifetime_pd(numbers("17.1", "b456"))
    )
    assert student_inputs.get_drawn_student_id("17.1a") == "b456"


def test_render_stub_has_choices_and_no_solver(key_path, displayed_replies):
    other_inputs = repr(numbers("17.1", student="a123"))
    key_path.write_bytes(stub := keys.load_instructor_keys(17)[0].render_stub())
    assert b"lambda" not in stub
    assert isinstance(keys.get_problem("17.1a"), Private)
    given = numbers("17.1", student="a123")
    assert repr(given) == other_inputs
    assert isinstance(given.weights, np.ndarray)
    check("17.1a", compute_lifetime_pd(given))
    assert "marked by your teacher" in displayed_replies[0].text


@pytest.mark.parametrize(
    ("problem", "student", "cause"),
    [("17.2", "a", "same numbers for all"), ("17.3", "a", "differ in x"), ("17.1", 1.5, "quotes")],
)
def test_numbers_rejects_invalid_arguments(problem, student, cause):
    with pytest.raises(ValueError, match=cause):
        numbers(problem, student=student)


def test_numbers_escapes_student_id():
    assert "<b>" not in numbers("17.1", student="<b>x</b>")._repr_html_()


@pytest.mark.parametrize("first_id", ["a123", ...])
def test_check_rejects_inputs_of_former_student_id(first_id, displayed_replies, monkeypatch):
    monkeypatch.setattr("__main__.STUDENT", first_id, raising=False)
    former_answer = compute_lifetime_pd(numbers("17.1", student=first_id))
    monkeypatch.setattr("__main__.STUDENT", "b456")
    check("17.1a", former_answer)
    assert "is not attempted yet. `STUDENT` has changed" in displayed_replies[-1].text
    check("17.1a", compute_lifetime_pd(numbers("17.1", student="b456")))
    monkeypatch.setattr("__main__.STUDENT", " B456")
    check("17.1a", compute_lifetime_pd(numbers("17.1", student="b456")))
    assert [reply.text for reply in displayed_replies[1:]] == ["✓ 17.1a is right."] * 2
