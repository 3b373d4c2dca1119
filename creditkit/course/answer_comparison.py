"""Compare an answer with the right answer, and identify the likely mistake in a wrong one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._numerics.validation import FloatArray
from .answer_parsing import ParsedAnswer, parse_answer
from .mistakes import UNIVERSAL
from .problems import Definite, Mistake

Status = Literal["right", "not attempted", "wrong"]

_NEAR_MATCH_RELATIVE_TOLERANCE = 0.02
_NAN_ERROR_MESSAGE = (
    "nan is not a number. It comes from 0/0, from the root or log of a negative number, or from "
    "Φ⁻¹ of a value outside 0 to 1, such as a percentage."
)


@dataclass(frozen=True)
class Verdict:
    """The outcome of a check. In `message`, backticks surround code and the student's text."""

    status: Status
    message: str = ""


def compare_answer(
    problem: Definite, answer: object, prerequisites: Mapping[str, Status] | None = None
) -> Verdict:
    """Compare `answer` with the right answer, and then with that of each known mistake.

    `prerequisites` has the last status of each problem that this one builds on.
    """
    parsed_answers = parse_answer(problem.answer_spec, answer)
    return compare_parsed_answers(problem, parsed_answers, prerequisites or {})


def compare_parsed_answers(
    problem: Definite, answers: Sequence[ParsedAnswer], prerequisites: Mapping[str, Status]
) -> Verdict:
    """Return the verdict on a parsed answer, which is right if any of `answers` is."""
    failed_id = _find_first_problem_with_status(prerequisites, "wrong")
    unattempted_id = _find_first_problem_with_status(prerequisites, "not attempted")
    caveat = ""
    if failed_id:
        caveat = f"It builds on {failed_id}, which was still wrong when last checked."
    if any(_matches_accepted_answer(problem, answer) for answer in answers):
        message = "It is within simulation noise." if problem.noise else ""
        return Verdict("right", f"{message} {caveat}".strip())
    answer = answers[0]
    if answer.is_blank:
        return Verdict("not attempted", answer.error)
    if failed_id:  # a wrong input explains any value, so no mistake is named
        message = answer.error or _describe_first_mismatch(problem, answer, suggest_cause=False)
        return Verdict("wrong", f"{message} {caveat} Fix that first, then run this answer again.")
    mistakes = (
        [] if answer.error else _find_matching_known_mistakes(problem, answer.values, prerequisites)
    )
    message = answer.error or _format_mistake_causes(mistakes)
    message = message or _describe_first_mismatch(problem, answer, suggest_cause=True)
    if unattempted_id:
        advice = f"It builds on {unattempted_id}, which has not passed a check yet: start there."
        if any(mistake in problem.mistakes and not mistake.made_in for mistake in mistakes):
            message = f"{advice} If that is right: {message}"
        else:
            message = f"{message} {advice}"
    return Verdict("wrong", message)


def _find_first_problem_with_status(statuses: Mapping[str, Status], status: Status) -> str:
    """Return the lowest problem ID that has `status`, or ""."""
    return min(
        (problem_id for problem_id in statuses if statuses[problem_id] == status), default=""
    )


def _matches_accepted_answer(problem: Definite, answer: ParsedAnswer) -> bool:
    return not answer.error and any(
        _is_within_tolerance(problem, answer.values, accepted)
        for accepted in problem.accepted_answers
    )


def _find_matching_known_mistakes(
    problem: Definite, values: Sequence[FloatArray], prerequisites: Mapping[str, Status]
) -> list[Mistake]:
    """Return the known mistakes that give `values`, the closest first, unless rounding does too."""
    possible = [m for m in problem.mistakes if prerequisites.get(m.made_in) != "right"]
    for mistakes in (possible, UNIVERSAL):
        candidates = [(mistake, problem.evaluate(mistake.wrong)) for mistake in mistakes]
        matches = [pair for pair in candidates if _is_within_tolerance(problem, values, pair[1])]
        matches.sort(key=lambda pair: _compute_total_absolute_error(values, pair[1]))
        exact_matches = [pair for pair in matches if _are_arrays_close(values, pair[1])]
        if not exact_matches and _is_rounded_correct_answer(problem, values):
            return []
        likely = [mistake for mistake, _ in exact_matches or matches]
        if likely and likely[0].made_in:
            return likely[:1]
        if likely:
            return [mistake for mistake in likely if not mistake.made_in]
    return []


def _format_mistake_causes(mistakes: Sequence[Mistake]) -> str:
    causes = list(dict.fromkeys(mistake.cause for mistake in mistakes))
    if len(causes) < 2:
        return "".join(causes)
    numbered = " ".join(f"({number}) {cause}" for number, cause in enumerate(causes, 1))
    return f"More than one mistake gives this answer, so see which is yours. {numbered}"


def _is_rounded_correct_answer(problem: Definite, values: Sequence[FloatArray]) -> bool:
    """Return whether `values` is the right answer, rounded to two significant digits."""
    round_to_two_digits = np.vectorize(lambda value: float(f"{value:.2g}"), otypes=[float])
    return _are_arrays_close(values, [round_to_two_digits(right) for right in problem.right])


def _compute_total_absolute_error(
    values: Sequence[FloatArray], targets: Sequence[FloatArray]
) -> float:
    pairs = zip(values, targets, strict=True)
    with np.errstate(invalid="ignore"):
        return sum(np.nansum(np.abs(value - target)) for value, target in pairs)


def _are_arrays_close(values: Sequence[FloatArray], targets: Sequence[FloatArray]) -> bool:
    pairs = zip(values, targets, strict=True)
    return all(np.allclose(*pair, rtol=1e-9, atol=0, equal_nan=True) for pair in pairs)


def _is_within_tolerance(
    problem: Definite, values: Sequence[FloatArray], targets: Sequence[FloatArray]
) -> bool:
    return not any(mask.any() for mask in _find_mismatches(problem, values, targets))


def _find_mismatches(
    problem: Definite, values: Sequence[FloatArray], targets: Sequence[FloatArray]
) -> list[np.ndarray]:
    """Return, for each trial, the mask of the entries that are out of tolerance."""
    tolerances = problem.compute_tolerances(targets)
    masks = []
    for value, target, tolerance in zip(values, targets, tolerances, strict=True):
        with np.errstate(invalid="ignore"):
            is_close = np.abs(value - target) <= tolerance
        is_identical = (value == target) | (np.isnan(value) & np.isnan(target))
        masks.append(~np.where(np.isfinite(target), is_close, is_identical))
    return masks


def _describe_first_mismatch(
    problem: Definite, answer: ParsedAnswer, *, suggest_cause: bool
) -> str:
    """Describe the first wrong entry and its direction, without revealing the right value."""
    masks = _find_mismatches(problem, answer.values, problem.right)
    trial = next(index for index, mask in enumerate(masks) if mask.any())
    mask = masks[trial]
    index = int(np.argmax(mask))
    value = answer.values[trial].flat[index]
    target = problem.right[trial].flat[index]
    if problem.labels:
        subject = f"your value for {problem.labels[index]}"
    else:
        subject = f"entry {index} (counting from 0)" if mask.size > 1 else "your answer"
    if answer.inputs:
        subject = f"with `{answer.inputs[trial]}`, {subject}"
    message = f"{subject[0].upper()}{subject[1:]} is {value:.6g}"
    if np.isnan(value):
        return f"{message}. {_NAN_ERROR_MESSAGE}"
    message += f", which is too {'high' if value > target else 'low'}."
    if not mask.all():
        message += f" Right so far: {mask.size - mask.sum()} of {mask.size}."
    if value < 0 <= problem.right[trial].min():
        return f"{message} It cannot be negative."
    if not suggest_cause:
        return message
    if _is_rounded_correct_answer(problem, answer.values):
        return f"{message} It is close: give at least three significant digits."
    if problem.noise:
        return (
            f"{message} The gap is more than simulation noise, if you drew as many as were asked."
        )
    if abs(value - target) <= _NEAR_MATCH_RELATIVE_TOLERANCE * abs(target):
        return f"{message} It is close: did you round along the way, or leave out a small term?"
    return message
