"""The inputs that a notebook has drawn for its student, and the check of an answer to them."""

from __future__ import annotations

import os
import secrets
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..exceptions import ProblemError
from . import keys, rendering
from .answer_comparison import Verdict
from .answer_parsing import ParsedAnswer, format_code
from .drawn import STUDENT_ENVIRONMENT_VARIABLE, Drawn, normalize_student_id
from .problems import Definite, Value

_MAX_RESAMPLING_ATTEMPTS = 50


@dataclass(frozen=True)
class _InputSeedRecord:
    """The seed of a problem's inputs, and the notebook's `STUDENT` variable at that time."""

    seed: str
    is_student_id: bool
    notebook_student_id: str


_seed_records_by_problem_id: dict[
    str, list[_InputSeedRecord]
] = {}  # the last two draws of each problem, the latest last


class Numbers(dict[str, Any]):
    """A student's inputs, available as ``given["pd"]`` or ``given.pd``."""

    title = "Your numbers"

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no input {name}; these are {', '.join(self)}")
        return self[name]

    def _render_inputs_message(self) -> rendering.Reply:
        entries = ", ".join(
            f"`{name} = {_format_input_value(value)}`" for name, value in self.items()
        )
        return rendering.render_message(f"{self.title}: {entries}")

    def __repr__(self) -> str:
        return repr(self._render_inputs_message()).replace("`", "")

    def _repr_html_(self) -> str | None:
        return self._render_inputs_message().html


def numbers(problem: str, student: str | int | None = None) -> Numbers:
    """Draw your own inputs for a problem. `check` then uses them.

    Parameters
    ----------
    problem : str
        The problem's ID, such as "R.1".
    student : str or int, optional
        Your ID. One ID always gives the same inputs, whatever its letter case, and grading draws
        them again from the ID under which you hand in. Without it, each call draws new inputs.

    Returns
    -------
    dict
        The inputs by name, which are also available as attributes.

    Examples
    --------
    >>> given = numbers("R.1", student="a123")
    >>> given == numbers("R.1", student="A123")
    True
    """
    parts = keys.get_problem_parts(problem)
    choices_by_part = {part_id: part.choices for part_id, part in parts.items() if part.choices}
    if not choices_by_part:
        raise ProblemError(f"problem {problem} has the same numbers for all, in its text")
    student_id = normalize_student_id(student)
    student_id = student_id or normalize_student_id(os.environ.get(STUDENT_ENVIRONMENT_VARIABLE))
    seed = student_id or _generate_seed(*next(iter(choices_by_part.items())))
    inputs = Numbers()
    for part_id, choices in choices_by_part.items():
        for name, value in choices.draw_inputs(part_id, seed).items():
            if repr(inputs.setdefault(name, value)) != repr(value):
                raise ProblemError(
                    f"the parts of {problem} differ in {name}; draw each, as in "
                    f'numbers("{part_id}")'
                )
    draw = _InputSeedRecord(seed, bool(student_id), _get_notebook_student_id())
    for part_id in choices_by_part:
        earlier_draws = [
            other for other in _seed_records_by_problem_id.get(part_id, []) if other.seed != seed
        ]
        _seed_records_by_problem_id[part_id] = [*earlier_draws[-1:], draw]
    origin = f"drawn from the ID {student_id}" if student_id else "drawn afresh, with no ID"
    inputs.title = f"Your numbers for {keys.normalize_problem_id(problem)}, {origin}"
    return inputs


def compare_drawn_answer(
    problem_id: str, problem: Value, compare: Callable[[Definite], Verdict]
) -> Verdict:
    """Apply `compare` to `problem` with the student's current inputs."""
    draw_cell = f'the cell with `numbers("{keys.strip_part_letter(problem_id)}")`'
    draws = _get_seed_records(problem_id)
    if not draws:
        return Verdict("not attempted", f"First run {draw_cell}, to get your numbers.")
    student_id = _get_notebook_student_id()
    if student_id not in (draws[-1].notebook_student_id, draws[-1].seed):
        return Verdict(
            "not attempted",
            f"`STUDENT` has changed since these numbers were drawn. Run {draw_cell} again, and "
            "answer for the new numbers.",
        )
    verdict = compare(problem.draw_variant(problem_id, draws[-1].seed))
    if verdict.status == "wrong" and len(draws) > 1:
        previous_verdict = compare(problem.draw_variant(problem_id, draws[0].seed))
        if previous_verdict.status == "right":
            return Verdict("wrong", "That fits your previous numbers. Answer the new ones.")
    return verdict


def get_drawn_student_id(problem_id: str) -> str | None:
    """Return the student ID from which this kernel last drew the inputs of `problem_id`."""
    draws = _get_seed_records(problem_id) if _seed_records_by_problem_id else []
    return draws[-1].seed if draws and draws[-1].is_student_id else None


def describe_id_mismatch(drawn_id: object, student_id: str, answers: Sequence[ParsedAnswer]) -> str:
    """Return the feedback for a notebook that drew from `drawn_id`, or "" if that is its own ID."""
    if not isinstance(drawn_id, str) or drawn_id == normalize_student_id(student_id):
        return ""
    if answers[0].is_blank:
        return ""
    return (
        f"Your notebook drew its numbers from the ID {format_code(drawn_id[:40])}, but it was "
        f"handed in as `{student_id}`, and is marked on the numbers of that ID."
    )


def _get_notebook_student_id() -> str:
    """Return the normalized value of the notebook's `STUDENT` variable, or "" if it has none."""
    student = getattr(sys.modules.get("__main__"), "STUDENT", None)
    is_id = isinstance(student, str | Integral) and not isinstance(student, bool)
    return normalize_student_id(student) if is_id else ""


def _get_seed_records(problem_id: str) -> list[_InputSeedRecord]:
    """Return the draws of `problem_id`, or else those of another part with the same choices."""
    parts = keys.get_problem_parts(keys.strip_part_letter(problem_id))
    choices = repr(parts[problem_id].choices)
    equivalent_ids = [part_id for part_id, part in parts.items() if repr(part.choices) == choices]
    candidates = (problem_id, *equivalent_ids)
    return next(
        (
            _seed_records_by_problem_id[part_id]
            for part_id in candidates
            if part_id in _seed_records_by_problem_id
        ),
        [],
    )


def _generate_seed(problem_id: str, choices: Drawn) -> str:
    """Generate a random seed whose inputs differ from the last draw's, if the choices allow it."""
    last_draws = _seed_records_by_problem_id.get(problem_id, [])[-1:]
    last_inputs = [repr(choices.draw_inputs(problem_id, draw.seed)) for draw in last_draws]
    for _ in range(_MAX_RESAMPLING_ATTEMPTS):
        seed = secrets.token_hex(8)
        if repr(choices.draw_inputs(problem_id, seed)) not in last_inputs:
            break
    return seed


def _format_input_value(value: Any) -> str:
    """Format an input without floating-point noise."""
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_format_input_value, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
