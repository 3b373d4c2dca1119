"""The choices of a problem's inputs, and the deterministic draw of each student's inputs."""

from __future__ import annotations

import ast
import copy
import hashlib
import itertools
import string
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

# In a kernel that is being graded, this variable holds the ID of the submission's student.
STUDENT_ENVIRONMENT_VARIABLE = "CREDITKIT_STUDENT"


class Drawn:
    """A problem's inputs, drawn for each student from lists of choices.

    A draw depends only on the student's ID, the problem's number, the input's name and its choices.
    It is therefore the same on every machine, and parts "a" and "b" agree on their shared inputs.

    Parameters
    ----------
    **choices
        For each input, a list or range to draw from, or one value for all students.

    Examples
    --------
    >>> Drawn(pd=[0.01, 0.02, 0.03], years=range(2, 8), rho=0.12).draw_inputs("17.1", "a123")
    {'pd': 0.02, 'years': 5, 'rho': 0.12}
    """

    def __init__(self, **choices: Any) -> None:
        self.choices = {
            name: _validate_input_choices(name, values) for name, values in choices.items()
        }

    def draw_inputs(self, problem_id: str, student_id: str) -> dict[str, Any]:
        """Return one student's inputs, by name.

        Parameters
        ----------
        problem_id, student_id : str
            The IDs that seed the draw.
        """
        problem_number = problem_id.rstrip(string.ascii_lowercase)
        inputs = {}
        for name, values in self.choices.items():
            # Stored marks depend on this hash, so it must not change. NumPy's streams may change.
            message = f"{problem_number}\n{name}\n{normalize_student_id(student_id)}"
            digest = hashlib.sha256(message.encode()).digest()
            inputs[name] = values[int.from_bytes(digest, "big") % len(values)]
        return copy.deepcopy(inputs)

    def iterate_combinations(self) -> Iterator[dict[str, Any]]:
        """Iterate over every set of inputs that can be drawn."""
        for values in itertools.product(*self.choices.values()):
            yield dict(zip(self.choices, values, strict=True))

    def __repr__(self) -> str:
        # The students' copy of a private key holds this as source code.
        arguments = (
            f"{name}={_format_choices_as_source(values)}" for name, values in self.choices.items()
        )
        return f"Drawn({', '.join(arguments)})"


def normalize_student_id(student: object) -> str:
    """Return the ID `student` in lower case without surrounding spaces, or "" if it is blank."""
    if student is None or student is Ellipsis:
        return ""
    if isinstance(student, bool) or not isinstance(student, str | Integral):
        raise ValueError(f'student={student!r:.40} is not an ID in quotes, such as "a123"')
    return unicodedata.normalize("NFKC", str(student)).strip().casefold()


def _validate_input_choices(name: str, values: Any) -> Sequence[Any]:
    """Return the choices of the input `name` as a non-empty sequence of literals and arrays."""
    if isinstance(values, set | frozenset):
        raise ValueError(f"the choices of {name} are a set, which has no order; use [brackets]")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        values = [values]
    if isinstance(values, range) and values:
        return values
    choices = [_convert_numpy_scalars(value) for value in values]
    if not choices:
        raise ValueError(f"{name} has no choices to draw from")
    for value in choices:
        try:
            ast.literal_eval(repr(value.tolist() if isinstance(value, np.ndarray) else value))
        except (ValueError, SyntaxError):
            raise ValueError(
                f"{name}={value!r:.40} cannot be drawn; a choice is a finite number, a string, or "
                "a list or array of those"
            ) from None
    return choices


def _convert_numpy_scalars(value: Any) -> Any:
    """Replace the NumPy scalars in a nested `value` by Python's."""
    if isinstance(value, list):
        return [_convert_numpy_scalars(entry) for entry in value]
    if isinstance(value, tuple):
        return tuple(_convert_numpy_scalars(entry) for entry in value)
    if isinstance(value, dict):
        return {key: _convert_numpy_scalars(entry) for key, entry in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _format_choices_as_source(values: Sequence[Any]) -> str:
    """Format `values` as Python source."""
    if isinstance(values, range):
        return repr(values)
    entries = (
        f"array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)
        for value in values
    )
    return f"[{', '.join(entries)}]"
