"""The pandas subclasses that `diagnostics.attach_notes` returns."""

from __future__ import annotations

import pandas

from .diagnostics import format_with_notes, render_notes_html


class _NotesMixin:
    """Display of the notes in `attrs`. Operations on the table return plain pandas objects."""

    attrs: dict

    @property
    def notes(self) -> tuple[str, ...]:
        """The limits of the model on this input."""
        return tuple(self.attrs.get("notes", ()))

    def __repr__(self) -> str:
        return format_with_notes(super().__repr__(), self.notes)


class AnnotatedSeries(_NotesMixin, pandas.Series):
    """A Series with `notes`."""


class AnnotatedFrame(_NotesMixin, pandas.DataFrame):
    """A DataFrame with `notes`."""

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        return html and html + render_notes_html(self.notes)
