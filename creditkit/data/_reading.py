"""The record of what a reader took from a file, which is kept with the table that it returns."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from html import escape
from typing import Any

from .._numerics.diagnostics import escape_control_characters
from ..exceptions import Diagnostic, Question
from ._text import format_list


@dataclass(repr=False)
class Reading:
    """How a file was read. Fields are named as in the argument `columns`.

    Attributes
    ----------
    file : str
        The name of the file.
    sheet : str or None
        The sheet, if the file is a workbook.
    columns : dict
        The header of each field. Several headers, as in a wide table, are joined by commas.
    units : dict
        The unit in which each rate and the maturity were written.
    unused : list of str
        The other headers.
    given : dict
        What arguments supplied, by field.
    notes : list of Diagnostic
        What the reader derived or left out, such as years from quarters.
    omitted_rows : list of int
        The rows that hold titles, subheadings, totals, footnotes or other tables.
    questions : list of Question
        The questions about optional columns that were left out. A function that needs such a
        column raises them.
    """

    file: str
    sheet: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    given: dict[str, str] = field(default_factory=dict)
    notes: list[Diagnostic] = field(default_factory=list)
    omitted_rows: list[int] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)

    def lines(self) -> list[str]:
        """Format the reading as plain text, without its notes.

        Returns
        -------
        list of str
        """
        fields = [
            f"{name} from {header!r}" + (f" ({self.units[name]})" if name in self.units else "")
            for name, header in self.columns.items()
        ]
        parts = {
            "Sheet": repr(self.sheet) if self.sheet else "",
            "Read": ", ".join(fields),
            "Given": ", ".join(f"{name} {value}" for name, value in self.given.items()),
            "Not used": format_list(self.unused, 12),
            "Rows left out": format_list(self.omitted_rows),
        }
        return [escape_control_characters(f"{key}: {text}") for key, text in parts.items() if text]

    def __repr__(self) -> str:
        notes = [escape_control_characters(f"Note: {note}") for note in self.notes]
        return "\n".join(self.lines() + notes)

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(escape, repr(self).splitlines()))}</p>"

    def _serialize(self) -> str:
        """Return JSON: pandas copies `attrs` at every step, and Parquet stores only JSON."""
        notes = [(note, note.code) for note in self.notes]
        questions = [(question, vars(question)) for question in self.questions]
        return json.dumps(vars(self) | {"notes": notes, "questions": questions})


def reading(table: Any) -> Reading:
    """Get the record of how a reader took a table from its file.

    Parameters
    ----------
    table : DataFrame or Series
        A table that one of the readers returned.

    Returns
    -------
    Reading

    Examples
    --------
    >>> from creditkit import read_portfolio
    >>> reading(read_portfolio(b"Branch,PD (%),Balance\\nLeeds,1.3,100", fill={"elgd": 0.45}))
    Read: pd from 'PD (%)' (percent), ead from 'Balance'
    Given: elgd 0.45
    Not used: 'Branch'
    """
    if "reading" not in getattr(table, "attrs", {}):
        raise ValueError(
            f"this {type(table).__name__} has no record of being read; pass a table as it came "
            "from read_portfolio, read_history, read_workouts, read_ratings or read_sectors"
        )
    stored = json.loads(table.attrs["reading"])
    # A table stored by 0.3.0 has notes without codes, and no questions.
    notes = [[note] if isinstance(note, str) else note for note in stored.pop("notes")]
    questions = stored.pop("questions", [])
    record = Reading(**stored, notes=[Diagnostic(*note) for note in notes])
    for message, attributes in questions:
        record.questions.append(Question(message, **attributes.pop("parameters"), **attributes))
    return record


def get_open_questions(table: Any, name: str) -> list[Question]:
    """Get the questions that made a reader leave out an optional column.

    Parameters
    ----------
    table : object
        Any portfolio, whether or not it came from a reader.
    name : str
        The column, such as "maturity".

    Returns
    -------
    list of Question
    """
    if "reading" not in getattr(table, "attrs", {}):
        return []
    return [q for q in reading(table).questions if q.parameters["field"] == name]
