"""Describe a file and a reader's fields, for a form in which a user chooses the options."""

from __future__ import annotations

from importlib import import_module
from typing import NamedTuple

from .._numerics.validation import validate_choice
from ._load import Source, load_source
from ._mapping import Field
from ._reader import list_tables, score_schema_match
from ._schema import ReaderOptions, ReaderSchema


class SourceFileLayout(NamedTuple):
    """The sheets of a file, and the headers of its likeliest table as `columns` names them."""

    sheets: list[str]
    headers: list[str]


def get_fields(kind: str) -> dict[str, Field]:
    """Get the fields that a reader looks for.

    Parameters
    ----------
    kind : {"portfolio", "history", "workouts", "ratings", "sectors"}

    Returns
    -------
    dict
        Each field, with its `kind` and `description`, by name.
    """
    return {field.name: field for field in _get_schema(kind).fields}


def inspect_source(
    source: Source,
    kind: str,
    sheet: str | None = None,
    encoding: str | None = None,
    table: int | None = None,
) -> SourceFileLayout:
    """List the sheets and headers of a file, whether or not it can be read.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
    kind : {"portfolio", "history", "workouts", "ratings", "sectors"}
    sheet, encoding, table
        As in `read_portfolio`.

    Returns
    -------
    SourceLayout
    """
    options = ReaderOptions(_get_schema(kind), encoding=encoding)
    tables = [found for found, _ in list_tables(load_source(source), options)]
    sheets = list(dict.fromkeys(found.record.sheet for found in tables if found.record.sheet))
    chosen = [t for t in tables if sheet in (None, t.record.sheet) and table in (None, t.number)]
    best = max(chosen or tables, key=score_schema_match)
    columns = [c for c, header in enumerate(best.headers) if header or best.get_sample_values(c)]
    return SourceFileLayout(sheets, list(map(best.get_label, columns)))


def _get_schema(kind: str) -> ReaderSchema:
    """Return the schema of a reader."""
    validate_choice("kind", kind, ("portfolio", "history", "workouts", "ratings", "sectors"))
    return import_module(f".{kind}", __package__).SCHEMA
