"""Validation of a table's type and columns, shared by portfolios, histories and panels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

type DataFrameLike = Mapping[Any, Any] | pandas.DataFrame


def validate_dataframe(name: str, value: object, remedy: str) -> None:
    """Raise unless `value` is a DataFrame. `remedy` tells the user where to get one."""
    import pandas  # slow to load, and a portfolio in a dict does not need it

    if not isinstance(value, pandas.DataFrame):
        raise ValueError(f"{name} is a {type(value).__name__}, not a DataFrame; {remedy}")


def validate_columns(
    table_name: str, table: DataFrameLike, required: Sequence[str], optional: Sequence[str] = ()
) -> list[str]:
    """Return the named columns that `table` has. Raise for a missing, duplicate or misspelt one."""
    headers = list(table.keys())
    normalized_headers = {str(name).strip().lower(): name for name in headers}
    for name in (*required, *optional):
        if headers.count(name) > 1:
            raise ValueError(f"{table_name} has the column {name!r} twice; drop one")
        if name in headers:
            continue
        if name in normalized_headers:  # a column "Rho" must not be silently replaced by a default
            raise ValueError(
                f"{table_name} has no column {name!r}; rename {normalized_headers[name]!r} to it"
            )
        if name in required:
            raise ValueError(
                f"{table_name} has no column {name!r}; it needs {', '.join(required)} and has "
                f"{', '.join(map(str, headers)) or 'none':.200}"
            )
    return [name for name in (*required, *optional) if name in headers]
