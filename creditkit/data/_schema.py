"""What a reader looks for, and the options that all readers share."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._numerics.validation import validate_choice, validate_integer
from ._mapping import Field, match_header

if TYPE_CHECKING:
    from ._table import SourceTable

type HeaderByField = Mapping[str, str | None] | None
type PercentUnitOption = bool | str | Collection[str] | Mapping[str, bool] | None


@dataclass(frozen=True)
class ReaderSchema:
    """The fields of a reader.

    `requirements` lists the sets of fields of which one must be complete, each as a string of
    names. `reshape` recognizes the layouts that do not have one column for each field. `is_wide`
    allows headers that are years or numbers. `fillable_fields` are those that `fill` may supply.
    """

    fields: tuple[Field, ...]
    requirements: tuple[str, ...]
    reshape: Callable[[SourceTable], SourceTable]
    is_wide: bool = False
    fillable_fields: Collection[str] = ()

    def __getitem__(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    @property
    def required_field_names(self) -> set[str]:
        """The fields of all requirements."""
        return set(" ".join(self.requirements).split())

    def find_field(self, word: object) -> str | None:
        """Return the field that an argument names, by its own name or by a usual header."""
        for field in sorted(self.fields, key=lambda field: field.name != word):
            match = match_header(field, str(word))
            if field.name == word or (match and match.is_exact):
                return field.name
        return None


@dataclass
class ReaderOptions:
    """The validated arguments that the readers share. `read_portfolio` documents them.

    `columns` is keyed by field. `percent` is keyed by field, by header, or by None for all rates.
    """

    schema: ReaderSchema
    columns: Any = None
    percent: Any = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    table: int | None = None
    where: Any = None
    skip_rows: Any = ()
    accept: Any = ()

    def __post_init__(self) -> None:
        if self.decimal is not None:
            validate_choice("decimal", self.decimal, (".", ","))
        self.columns = _validate_columns(validate_mapping("columns", self.columns), self.schema)
        self.percent = _validate_percent_option(self.percent, self.schema)
        self.where = validate_mapping("where", self.where)
        rows = [] if self.skip_rows is None else np.ravel(self.skip_rows).tolist()
        self.skip_rows = [validate_integer("skip_rows", row) for row in rows]
        self.accept = [self.accept] if isinstance(self.accept, str) else list(self.accept or ())


def validate_mapping(name: str, value: object) -> dict[Any, Any]:
    """Return an optional argument as a dict."""
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{name}={value!r} must be a dict that maps names to values")
    return dict(value or {})


def _validate_columns(columns: dict[Any, Any], schema: ReaderSchema) -> dict[str, Any]:
    """Return the headers by field."""
    names = [field.name for field in schema.fields]
    headers = {}
    for key, header in columns.items():
        if key not in names and header in names:  # the other way round, as in DataFrame.rename
            headers[header] = key
        elif name := schema.find_field(key):
            headers[name] = header
        else:
            raise ValueError(f"columns= names {key!r}, which is not one of {', '.join(names)}")
    return headers


def _validate_percent_option(percent: Any, schema: ReaderSchema) -> dict[str | None, bool | None]:
    """Return whether each named rate is in percent."""
    if isinstance(percent, bool | None):
        return {None: percent}
    if not isinstance(percent, Collection):
        raise ValueError(f"percent={percent!r} is not True, False or a list of columns")
    if not isinstance(percent, Mapping):
        percent = dict.fromkeys([percent] if isinstance(percent, str) else percent, True)
    rates = [field.name for field in schema.fields if field.kind == "rate"]
    declared = {}
    for key, is_percent in percent.items():
        name = schema.find_field(key)
        if key == name and key not in (None, *rates):
            raise ValueError(f"percent= names {key!r}, which is not one of {', '.join(rates)}")
        # Any other key is a header, which may be one of several candidates for its field.
        declared[name if str(key).lower() in (name, "lgd", "elgd") else key] = is_percent
    return declared
