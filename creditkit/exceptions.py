"""The package's errors and warnings, and the diagnostic messages that results carry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self


class Diagnostic(str):
    """A message for the user, with the fields that a program reads in place of its wording.

    Each entry of a result's `notes` is one. It states a limit of the model on the given input.

    Parameters
    ----------
    message : str
        The text of the diagnostic.
    code : str
        A stable identifier of its kind, such as "lgd_above_one".
    **parameters
        The values that the message reports, by name.
    """

    code: str
    parameters: dict[str, Any]

    def __new__(cls, message: str, code: str = "", **parameters: Any) -> Self:
        diagnostic = super().__new__(cls, message)
        diagnostic.code = code
        diagnostic.parameters = parameters
        return diagnostic


class Question(Diagnostic):
    """An ambiguity in the input, with the keyword arguments that settle it.

    The text states the cause and names no argument, so that each interface can add the remedy in
    its own terms: keyword arguments, command-line flags or form controls.

    Parameters
    ----------
    message : str
        What is ambiguous.
    code : str
        A stable identifier of its kind, such as "unknown_status".
    argument : str
        The name of the main keyword argument that settles it, such as "columns".
    choices : mapping of str to dict, optional
        For each possible answer, a label and the keyword arguments that give that answer.
    value_path : tuple of str, optional
        Where a typed answer goes, if there can be one: ``("firms",)`` for ``firms=value``, and
        ``("fill", "elgd")`` for ``fill={"elgd": value}``.
    columns, values : iterable of str, optional
        The headers and the cell values concerned.
    **parameters
        Any other values that the message reports, by name.
    """

    argument: str
    choices: dict[str, dict[str, Any]]
    value_path: tuple[str, ...]
    columns: tuple[str, ...]
    values: tuple[str, ...]

    def __new__(
        cls,
        message: str,
        code: str = "",
        *,
        argument: str = "",
        choices: Mapping[str, dict[str, Any]] | None = None,
        value_path: tuple[str, ...] = (),
        columns: Iterable[str] = (),
        values: Iterable[str] = (),
        **parameters: Any,
    ) -> Self:
        question = super().__new__(cls, message, code, **parameters)
        question.argument = argument
        question.choices = dict(choices or {})
        question.value_path = tuple(value_path)
        question.columns = tuple(columns)
        question.values = tuple(values)
        return question

    def build_options(self, value: Any) -> dict[str, Any]:
        """Build the keyword arguments that give a typed answer.

        Parameters
        ----------
        value : object
            The answer, which goes to `value_path`.

        Returns
        -------
        dict
            Keyword arguments, like those in `choices`.
        """
        for key in reversed(self.value_path[1:]):
            value = {key: value}
        return {self.value_path[0]: value}

    def format_with_answers(self) -> str:
        """Return the question, followed by a line of keyword arguments for each answer."""
        answers = list(self.choices.items())
        if self.value_path:
            answers.append(
                ("or give a value" if answers else "give a value", self.build_options(...))
            )
        lines = [str(self)]
        for label, options in answers:
            arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
            lines.append(f"    {label}: {arguments.replace('Ellipsis', '...')}")
        return "\n".join(lines)


class AmbiguousInputError(ValueError):
    """The input has more than one sensible reading, and arguments must say which is meant.

    Parameters
    ----------
    questions : iterable of Question
        Every open question, so that one retry can answer them all.

    Attributes
    ----------
    questions : list of Question

    Examples
    --------
    >>> import creditkit as ck
    >>> tape = b"pd,lgd,ead,status\\n0.02,0.5,100,vencido"
    >>> try:
    ...     ck.read_portfolio(tape)
    ... except AmbiguousInputError as error:
    ...     answers = [question.choices["in default"] for question in error.questions]
    ...     loans = ck.read_portfolio(tape, **merge_options(*answers))
    """

    def __init__(self, questions: Iterable[Question]) -> None:
        self.questions = list(questions)
        super().__init__(self.questions)

    def __str__(self) -> str:
        return "\n".join(question.format_with_answers() for question in self.questions)


def merge_options(*options: Mapping[str, Any]) -> dict[str, Any]:
    """Merge the keyword arguments of several answers into those of one call.

    Parameters
    ----------
    *options : mapping
        Keyword arguments, such as those of the first call and one choice of each `Question`.

    Returns
    -------
    dict
        Their union. Dicts are merged and lists are joined; otherwise the last value wins.
    """
    merged: dict[str, Any] = {}
    for mapping in options:
        for name, value in mapping.items():
            previous = merged.get(name)
            if name == "percent" and isinstance(previous, list) and isinstance(value, dict):
                previous = dict.fromkeys(previous, True)
            if isinstance(previous, dict) and isinstance(value, dict):
                merged[name] = merge_options(previous, value)
            elif isinstance(previous, list) and isinstance(value, list):
                merged[name] = previous + value
            else:
                merged[name] = value
    return merged


class DataUnavailable(OSError):
    """A data set cannot be downloaded or read here. The message gives the remedy."""


class CourseError(Exception):
    """An error in a course directory or a command, which is printed without a traceback."""


class ProblemError(ValueError):
    """An invalid problem ID or lecture ID, which a notebook shows without a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [str(self)]


class ApproximationWarning(UserWarning):
    """An assumption of the model does not hold on this input."""


class BorrowerWarning(UserWarning):
    """The rows of one borrower are inconsistent."""


class FewScenariosWarning(UserWarning):
    """Too few scenarios reach the tail to estimate a risk measure or its standard error."""
