"""Warnings, and the notes that a result carries in `.notes` and shows when it is displayed.

A note is an `exceptions.Diagnostic`. A result class keeps a tuple of them and displays them with
`format_with_notes`. A number gets them as an `AnnotatedFloat`, and a table by `attach_notes`.
"""

from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Self

from ..exceptions import ApproximationWarning

if TYPE_CHECKING:
    import pandas

EXPOSURE_SHARE_LABEL = "share of exposure"
# Control codes, line breaks, and the marks that reverse the text after them.
_CONTROL_CHARACTER_PATTERN = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class AnnotatedFloat(float):
    """A float whose repr shows its `notes`. Arithmetic on it gives a plain float."""

    notes: tuple[str, ...] = ()

    def __new__(cls, value: float, notes: Iterable[str] = ()) -> Self:
        number = super().__new__(cls, value)
        number.notes = tuple(notes)
        return number

    def __str__(self) -> str:
        return float.__repr__(self)  # so that a CSV file gets a number

    def __repr__(self) -> str:
        return format_with_notes(self._format_value(), self.notes)

    def _format_value(self) -> str:
        """Format the number for display. Subclasses may override this."""
        return str(self)


def attach_notes[T: (pandas.DataFrame, pandas.Series)](
    table: T, notes: Iterable[str], unit: str = ""
) -> T:
    """Return a DataFrame or Series that has `.notes`, and shows them below its values.

    The notes and the `unit` are stored in `attrs`. A DataFrame shows the unit in its corner.
    """
    from .annotated_tables import AnnotatedFrame, AnnotatedSeries  # pandas is slow to load

    if table.ndim == 1:
        annotated = AnnotatedSeries(table)
    else:
        annotated = AnnotatedFrame(table.rename_axis(columns=unit) if unit else table)
    annotated.attrs = {"notes": tuple(notes)}
    if unit:
        annotated.attrs["unit"] = unit
    return annotated


def warn_at_external_caller(message: str, category: type[Warning] = ApproximationWarning) -> None:
    """Issue a warning at the first stack frame outside creditkit.

    A `Diagnostic` message is available to whoever catches the warning as `warning.args[0]`.
    """
    frame = inspect.currentframe()
    stack_level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "creditkit":
        frame = frame.f_back
        stack_level += 1
    warnings.warn(message, category, stacklevel=stack_level)


def escape_control_characters(text: object, keep: str = "") -> str:
    r"""Replace the control characters in `text`, except those in `keep`, by escape sequences.

    >>> print(escape_control_characters("Acme\x1b[2J\nLtd"))
    Acme\x1b[2J\nLtd
    """
    return _CONTROL_CHARACTER_PATTERN.sub(
        lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], str(text)
    )


def format_with_notes(text: str, notes: Iterable[str]) -> str:
    """Append a line for each note to `text`, and escape control characters."""
    lines = [text, *(f"Note: {note}" for note in notes)]
    return escape_control_characters("\n".join(lines), keep="\n\t")


def render_notes_html(notes: Iterable[str]) -> str:
    """Render each note as an HTML paragraph."""
    return "".join(f"<p>Note: {escape(note)}</p>" for note in notes)


def format_money(amount: float) -> str:
    """Format `amount` as an integer from 1,000 up, and otherwise to four significant digits."""
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"
