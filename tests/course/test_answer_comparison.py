"""The verdict and the advice for each kind of answer."""

import functools
import math
import re
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize
from scipy.stats import norm

import creditkit as ck
from creditkit.course import check, hint, keys, mistakes
from creditkit.course.answer_comparison import compare_answer
from creditkit.course.problems import Value

DEFAULTS, LGDS = np.array([4, 2, 6, 30, 8]), np.array([0.30, 0.20, 0.35, 0.65, 0.40])


def conditional_pd(z, prob, rho):
    return norm.cdf((norm.ppf(prob) + np.sqrt(rho) * z) / np.sqrt(1 - rho))


def simulate_default_rates(seed):
    rng = np.random.default_rng(seed)
    return rng.binomial(50, conditional_pd(rng.standard_normal(40_000), 0.02, 0.18)) / 50


def get_verdict(problem, answer):
    return compare_answer(keys.get_problem(problem), answer)


@pytest.mark.parametrize(
    "function",
    [
        lambda rho, PD, Z: conditional_pd(Z, PD, rho),
        lambda z, *, pd, rho: conditional_pd(z, pd, rho),
        lambda *, ρ, p_d, factor: conditional_pd(factor, p_d, ρ),
        lambda correlation, prob, /, z, floor=0: conditional_pd(z, prob, correlation),
        lambda p, r, z: conditional_pd(z, p, r),
        lambda a, b, c: conditional_pd(a, b, c),
        lambda **given: conditional_pd(given["z"], given["pd"], given["rho"]),
        np.vectorize(lambda rho, PD, z: conditional_pd(z, PD, rho)),
    ],
)
def test_check_matches_arguments_by_name_or_position(function):
    assert get_verdict("1.3a", function).status == "right"


def test_check_reports_swapped_arguments():
    assert "swapped" in get_verdict("1.3a", lambda z, rho, pd: conditional_pd(z, rho, pd)).message


@pytest.mark.parametrize(
    "container",
    [
        dict,
        pd.Series,
        lambda entries: pd.DataFrame([entries]),
        lambda entries: pd.DataFrame({"lgd": entries}),
        lambda entries: namedtuple("Loans", entries)(**entries),
    ],
)
def test_check_orders_entries_by_label(container):
    assert (
        get_verdict("1.1a", container({"D": 0.625, "a": 0.25, "loan_b": 0.8, "C": 0})).status
        == "right"
    )
    swapped_verdict = get_verdict("1.1a", container({"B": 0.25, "A": 0.8, "C": 0, "D": 0.625}))
    assert "loan A is 0.8" in swapped_verdict.message


@pytest.mark.parametrize(
    ("problem", "labels"),
    [
        ("3.1a", ["loss", 90, 30]),
        ("6.1a", ["psi", "ceiling"]),
        ("7.4", ["mean", "std"]),
        ("11.1b", ["min", "max"]),
        ("12.2b", [0.001, 0.1]),
        ("13.4", ["q0", "q1"]),
    ],
)
def test_check_matches_label_synonyms(problem, labels):
    entries = list(zip(labels, keys.get_problem(problem).right[0], strict=True))
    assert get_verdict(problem, dict(reversed(entries))).status == "right"


@pytest.mark.parametrize("container", [list, tuple, np.array, pd.Series, pd.DataFrame])
def test_check_accepts_any_array_container(container):
    assert get_verdict("1.1a", container([0.25, 0.8, 0, 0.625])).status == "right"


def test_check_requires_three_significant_digits():
    assert get_verdict("1.3b", 0.0559).status == "right"
    assert "It is close" in get_verdict("1.3b", 0.055).message


def test_check_accepts_simulations_within_stated_noise():
    answers = [simulate_default_rates(seed).std() for seed in range(100)]
    assert {get_verdict("1.4", answer).status for answer in answers} == {"right"}
    problem = keys.get_problem("1.4")
    assert np.std(answers) == pytest.approx(problem.evaluate(problem.noise)[0], rel=0.25)


@pytest.mark.parametrize(
    ("problem", "answer", "cause"),
    [
        ("1.2a", 52.8, mistakes.PERCENT),
        ("1.4", 100 * simulate_default_rates(1).std(), mistakes.PERCENT),
        ("1.3a", lambda z, b, a: conditional_pd(z, a, b), "PD and ρ seem to be swapped"),
        ("1.3a", lambda z, p, r: norm.cdf((norm.ppf(p) + r * z) / (1 - r) ** 0.5), "√ρ belongs"),
        ("1.3a", lambda z, prob, rho: conditional_pd(-z, prob, rho), mistakes.SIGN_OF_Z),
        ("1.3b", 0.45 * conditional_pd(2.576, 0.02, 0.18), mistakes.EL_NOT_SUBTRACTED),
        ("1.2a", LGDS.mean(), mistakes.TIME_WEIGHTED),
        ("1.4", simulate_default_rates(2).var(), mistakes.VARIANCE.cause),
        ("1.1a", [0.25, 0.8, -0.125, 0.625], mistakes.NEGATIVE_LOSS),
        ("1.1b", -3500, "a loss counts as a positive number"),
    ],
)
def test_check_names_known_mistakes(problem, answer, cause):
    result = get_verdict(problem, answer)
    assert result.status == "wrong"
    assert cause in result.message


@pytest.mark.parametrize(
    ("problem", "answer", "advice"),
    [
        ("1.1a", [0.25, 0.8, 0], "3 numbers, but it should be 4 numbers"),
        ("1.1a", [0.25, 0.7, 0, 0.625], "loan B is 0.7, which is too low. Right so far: 3 of 4"),
        ("1.1a", [[1, 2], [3]], "should be 4 numbers"),
        ("1.1b", (3, 500), "A comma makes two numbers"),
        ("1.1b", integrate.quad(norm.pdf, -1, 1), "what `quad` returns"),
        ("1.1b", integrate.quad(norm.pdf, -1, 1, full_output=True), "what `quad` returns"),
        ("7.4", [integrate.quad(norm.pdf, -1, 1), 0.1], "what `quad` returns"),
        ("7.2a", lambda n, pd, rho: integrate.quad(norm.pdf, -1, 1), "what `quad` returns"),
        ("1.1b", optimize.minimize_scalar(np.square), "its `.x`"),
        ("1.1b", optimize.root_scalar(np.sin, bracket=(3, 4)), "its `.root`"),
        ("1.1b", norm.fit([1, 2, 4]), "several results"),
        ("1.1a", map(float, range(4)), "list(...)"),
        ("1.1a", {"A": 0.25, "second": 0.8}, "Use the keys `['loan A', 'loan B'"),
        ("1.3a", ck.conditional_pd, "creditkit's own function"),
        ("1.3a", functools.partial(ck.conditional_pd), "creditkit's own function"),
        ("1.5", ck.Vasicek(pd=0.02, rho=0.18).pdf, "creditkit's own function"),
        ("1.3a", lambda z, pd, rho: rho ^ 0.5, "`^` is not a power"),
        ("1.3a", lambda z, pd, rho: np.sqrt(rho) ^ 2, "`^` is not a power"),
        ("1.1b", "3500", "without quotes"),
        ("1.1b", {"el": 3500}, "should be one number"),
        ("1.1b", 3500j, "should be one number"),
        ("1.1b", np.nan, "nan is not a number"),
        ("1.1b", np.inf, "too high"),
        ("1.1b", -20, "cannot be negative"),
        ("1.1b", conditional_pd, "call it first"),
        ("1.3a", 0.1, "the function itself"),
        ("1.3a", lambda z: z, "must take `z, pd, rho`"),
        ("1.3a", lambda z, p, r: 1 / 0, "ZeroDivisionError: division by zero` at the line"),
        (
            "1.3a",
            lambda z, p, r: conditional_pd(math.fabs(z) * np.sign(z), p, r),
            "It must take arrays",
        ),
        ("1.3a", lambda z, p, r: z * ..., "earlier answer that is still blank"),
        (
            "1.3a",
            lambda z, p, r: np.mean(conditional_pd(z, p, r)),
            "one number, but it should be 3 numbers",
        ),
        ("1.3a", lambda z, p, r: z if np.ndim(z) else None, "returns nothing"),
        ("1.3a", lambda z, p, r: p + 0 * z, "With `z=1.5, p=0.04, r=0.1`, your answer is 0.04"),
    ],
)
def test_check_gives_advice_for_unknown_mistakes(problem, answer, advice):
    result = get_verdict(problem, answer)
    assert result.status == "wrong"
    assert advice in result.message


def raise_not_implemented(z, prob, rho):
    raise NotImplementedError


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        ("1.1b", ...),
        ("1.1b", None),
        ("1.1a", [0.25, ..., ..., ...]),
        ("1.3a", lambda z, prob, rho: None),
        ("1.3a", raise_not_implemented),
    ],
)
def test_check_reports_blank_as_not_attempted(problem, answer):
    assert get_verdict(problem, answer).status == "not attempted"


def test_check_copies_inputs_before_calling():
    def modify_in_place(z, prob, rho):
        z *= np.sqrt(rho)
        return norm.cdf((norm.ppf(prob) + z) / np.sqrt(1 - rho))

    assert [get_verdict("1.3a", modify_in_place).status for _ in range(2)] == ["right", "right"]


def test_check_compares_infinite_answers_exactly():
    problem = Value(lambda: -np.inf, hints=[])
    assert [compare_answer(problem, x).status for x in (-np.inf, -1e300)] == ["right", "wrong"]


def test_hints_are_nested(displayed_replies):
    check("1.3a", ...)
    hint("1.3a")
    for reply in displayed_replies:
        tags = re.findall(r"</?details[^>]*>", reply._repr_html_())
        assert tags == ["<details>"] * 3 + ["</details>"] * 3


def test_check_omits_hints_for_right_answer(displayed_replies):
    check("1.3a", conditional_pd)
    assert repr(displayed_replies[0]) == "✓ 1.3a is right."
    assert "Hint" not in displayed_replies[0]._repr_html_()


def test_check_escapes_student_text(displayed_replies):
    check("1.1b", "`<img src=x>` $5 or $6")
    assert (
        "<code>\"'&lt;img src=x&gt;' $5 or $6\"</code>".replace('"', "'")
        in displayed_replies[0]._repr_html_()
    )


@pytest.mark.parametrize("answer", [..., 1.0])
def test_check_raises_under_nbgrader_unless_right(answer, monkeypatch, displayed_replies):
    monkeypatch.setenv("NBGRADER_EXECUTION", "autograde")
    check("1.1b", 3500)
    with pytest.raises(AssertionError, match=r"1\.1b is not"):
        check("1.1b", answer)


@pytest.mark.parametrize(
    ("problem", "message"),
    [(1.4, "in quotes"), ("1.9", "lecture 1 has 1.1a"), ("99.1", "none"), ("1.6", "try hint")],
)
def test_check_rejects_invalid_problem_id(problem, message):
    with pytest.raises(ValueError, match=message):
        check(problem, 0.5)


def test_compare_answer_accepts_also_right():
    problem = Value(lambda x: 2 * x, given={"x": 3}, also_right=[lambda x, right: right + x])
    statuses = [compare_answer(problem, answer).status for answer in (6, 9, 7)]
    assert statuses == ["right", "right", "wrong"]
