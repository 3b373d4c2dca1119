"""Convert a student's answer to arrays, or explain why it cannot be converted.

This module does not know the right answer, so grading runs it in the student's kernel.
"""

from __future__ import annotations

import copy
import inspect
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import name_matching
from .problems import AnswerSpec, Inputs

CARET_MESSAGE = "In Python `^` is not a power: write `x**2`, and not `x^2`."
QUAD_MESSAGE = (
    "That looks like what `quad` returns: the integral, and an estimate of its error. "
    "Keep the integral alone, with `quad(...)[0]`."
)

_MAX_DISPLAYED_CODE_LENGTH = 200
_MAX_DISPLAYED_ENTRIES = 4
_ADVICE_BY_ERROR_TEXT = {
    ("for ^", "xor"): CARET_MESSAGE,
    ("truth value of an array", "converted to Python scalar"): (
        "It must take arrays: use NumPy's functions in place of `math`, `if`, `max`."
    ),
    ("NoneType", "ellipsis"): "Does it use an earlier answer that is still blank?",
    ("'tuple'", "multiply sequence"): "If it uses `quad`, the integral is `quad(...)[0]`.",
    ("is not defined",): "Check the spelling, and that the cells above have been run.",
}


@dataclass(frozen=True)
class ParsedAnswer:
    """An answer's values and formatted inputs in each trial, or the `error` that prevents them."""

    values: Sequence[Any] = ()
    inputs: Sequence[str] = ()
    error: str = ""
    is_blank: bool = False


class _AnswerParseError(Exception):
    """The answer cannot be compared with the right answer."""

    def __init__(self, message: str, *, is_blank: bool = False) -> None:
        self.parsed_answer = ParsedAnswer(error=message, is_blank=is_blank)


def parse_answer(spec: AnswerSpec, answer: Any) -> list[ParsedAnswer]:
    """Parse `answer`. A function whose argument order is ambiguous gives two results."""
    try:
        if _is_blank_answer(answer):
            raise _AnswerParseError("Put your answer in place of the `...` above.", is_blank=True)
        if spec.cases is not None:
            return _evaluate_submitted_function(spec, spec.cases, answer)
        if callable(answer):
            raise _AnswerParseError(
                "This check expects the result, not the function: call it first."
            )
        return [ParsedAnswer([_convert_to_array(answer, spec, 0, "Your answer is")])]
    except _AnswerParseError as error:
        return [error.parsed_answer]


def format_code(value: object) -> str:
    """Format a student's `value` as one truncated line between backticks."""
    line = " ".join(str(value).replace("`", "'").split())
    if len(line) > _MAX_DISPLAYED_CODE_LENGTH:
        line = f"{line[:_MAX_DISPLAYED_CODE_LENGTH]}…"
    return f"`{line}`"


def _evaluate_submitted_function(
    spec: AnswerSpec, cases: Sequence[Inputs], function: Any
) -> list[ParsedAnswer]:
    """Evaluate `function` on `cases`, once for each way to bind its arguments."""
    if _is_library_function(function):
        raise _AnswerParseError("This is creditkit's own function. The problem is to write yours.")
    if not callable(function):
        raise _AnswerParseError(
            "This check expects the function itself: its name, with no brackets."
        )
    bindings = [name_matching.bind_arguments(function, case) for case in cases]
    if not all(bindings):
        raise _AnswerParseError(f"The function must take `{', '.join(cases[0])}`.")
    return [
        _collect_function_call_results(spec, cases, function, calls)
        for calls in zip(*bindings, strict=True)
    ]


def _collect_function_call_results(
    spec: AnswerSpec,
    cases: Sequence[Inputs],
    function: Any,
    calls: Sequence[inspect.BoundArguments],
) -> ParsedAnswer:
    """Call `function` with each of `calls`, and convert the results."""
    inputs = [_format_arguments(call, case) for call, case in zip(calls, cases, strict=True)]
    name = getattr(function, "__name__", "function")
    call_texts = [format_code(f"{name}({arguments})") for arguments in inputs]
    try:
        results = [
            _call_with_copied_arguments(function, call, call_text)
            for call, call_text in zip(calls, call_texts, strict=True)
        ]
        if all(map(_is_blank_answer, results)):
            message = "The function returns nothing so far: it needs a `return`."
            raise _AnswerParseError(message, is_blank=True)
        values = [
            _convert_to_array(result, spec, trial, f"{call_texts[trial]} returns")
            for trial, result in enumerate(results)
        ]
    except _AnswerParseError as error:
        return error.parsed_answer
    return ParsedAnswer(values, inputs)


def _is_library_function(function: Any) -> bool:
    """Return whether `function`, unwrapped from `partial` or `vectorize`, is part of creditkit."""
    inner = getattr(function, "func", None) or getattr(function, "pyfunc", function)
    module = getattr(inner, "__module__", None) or ""
    return module.startswith("creditkit.") and not module.startswith("creditkit.course.")


def _call_with_copied_arguments(
    function: Any, call: inspect.BoundArguments, call_text: str
) -> object:
    """Call the student's function on a copy of the inputs, which it may modify."""
    try:
        # nbgrader gives no marks to a cell that prints a warning, even if the answer is right.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return function(*copy.deepcopy(call.args), **copy.deepcopy(call.kwargs))
    except NotImplementedError:
        raise _AnswerParseError("The function has not been written yet.", is_blank=True) from None
    except Exception as error:
        raise _AnswerParseError(f"{call_text} raised {_describe_exception(error)}") from None


def _describe_exception(error: Exception) -> str:
    """Describe `error`, the student's line that raised it, and its likely cause."""
    description = format_code(f"{type(error).__name__}: {error}")
    frames = traceback.extract_tb(error.__traceback__)[1:]
    lines = [frame.line for frame in frames if frame.line and "-packages" not in frame.filename]
    description += f" at the line {format_code(lines[-1])}." if lines else "."
    for fragments, advice in _ADVICE_BY_ERROR_TEXT.items():
        if any(fragment in str(error) for fragment in fragments):
            return f"{description} {advice}"
    return description


def _is_blank_answer(value: object) -> bool:
    """Return whether `value` is None or `...`, or a collection of nothing else."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) and value:
        return all(map(_is_blank_answer, value))
    return value is None or value is Ellipsis


def _convert_to_array(value: Any, spec: AnswerSpec, trial: int, subject: str) -> np.ndarray:
    """Convert `value` to floats in the right answer's shape. `subject` starts an error message."""
    shape = spec.shapes[trial]
    if _is_blank_answer(value):
        raise _AnswerParseError(f"{subject} nothing. Does every branch end in a `return`?")
    if type(value).__module__.startswith("scipy."):
        for attribute in ("x", "root", "integral"):
            if hasattr(value, attribute):
                raise _AnswerParseError(
                    f"{subject} the solver's whole report. What it found is its `.{attribute}`."
                )
    value = _order_by_labels(value, spec.labels, subject)
    if isinstance(value, list | tuple) and any(map(_is_blank_answer, value)):
        raise _AnswerParseError("Some of the values are still blank.", is_blank=True)
    try:
        if np.asarray(value).dtype.kind not in "biufO":
            raise TypeError
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        actual = format_code(repr(value))
    else:
        if array.squeeze().shape == tuple(length for length in shape if length != 1):
            return array.reshape(shape)
        actual = _describe_shape(array.shape)
    advice = _suggest_answer_conversion(value, shape)
    message = f"{subject} {actual}, but it should be {_describe_shape(shape)}. {advice}"
    raise _AnswerParseError(message.strip())


def _suggest_answer_conversion(value: Any, shape: tuple[int, ...]) -> str:
    """Suggest how to turn `value`, of the wrong type or size, into an answer of `shape`."""
    if isinstance(value, str):
        advice = "Write numbers without quotes, and 5% as 0.05."
        return f"{advice} {CARET_MESSAGE}" if "^" in value else advice
    if isinstance(value, Iterator):
        return "Put `list(...)` around it."
    if isinstance(value, tuple) and len(value) == 2 and not shape and isinstance(value[0], int):
        return "A comma makes two numbers: write 0.5 and 1500, not 0,5 and 1,500."
    if _is_scipy_quad_result(value):
        return QUAD_MESSAGE
    if isinstance(value, tuple) and not shape:
        return "If a function gave you several results, keep the one that you need, as with `[0]`."
    return ""


def _order_by_labels(value: Any, labels: Sequence[str], subject: str) -> Any:
    """List the entries of a dict, a Series or a named tuple in the order of `labels`."""
    if isinstance(value, ValuesView):
        return list(value)
    if hasattr(value, "columns"):  # a table with one row or one column
        value = value.squeeze()
    entries = value._asdict() if hasattr(value, "_asdict") else value
    if not labels or not hasattr(entries, "items") or np.ndim(entries) > 1:
        return value
    student_labels = [label for label, _ in entries.items()]
    values = [entry for _, entry in entries.items()]
    has_range_index = set(student_labels) == set(range(len(values)))
    if isinstance(entries, Mapping) or not has_range_index:
        order = name_matching.match_labels(student_labels, labels)
        if order is not None:
            return [values[index] for index in order]
    if isinstance(value, Mapping):
        raise _AnswerParseError(
            f"{subject} a dict with the keys {format_code(student_labels)}. Use the keys "
            f"{format_code(list(labels))}, or give a list in that order."
        )
    return value


def _is_scipy_quad_result(value: object) -> bool:
    """Return whether `value` is, or contains, a number paired with a much smaller error."""
    match value:
        case tuple([float(integral), float(error), *_]):
            return 0 <= error <= max(1e-7, 1e-3 * abs(integral))
        case tuple([np.ndarray(), float(error)]):  # from quad_vec
            return 0 <= error <= 1e-7
        case [*entries]:
            return any(map(_is_scipy_quad_result, entries))
    return False


def _describe_shape(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"an array of shape {shape}"
    return "one number" if shape in ((), (1,)) else f"{shape[0]:,} numbers"


def _format_arguments(call: inspect.BoundArguments, case: Inputs) -> str:
    """Format the arguments of `call` under the student's parameter names."""
    arguments = call.arguments if len(call.arguments) == len(case) else case
    return ", ".join(f"{name}={_format_value(value)}" for name, value in arguments.items())


def _format_value(value: Any) -> str:
    """Format a scalar to six digits, and an array by its first entries."""
    if np.ndim(value) == 0:
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    entries = [_format_value(entry) for entry in np.ravel(value)[:_MAX_DISPLAYED_ENTRIES].tolist()]
    if np.size(value) > _MAX_DISPLAYED_ENTRIES:
        entries.append("…")
    return f"[{', '.join(entries)}]"
