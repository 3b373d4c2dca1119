"""The label columns of a portfolio, and the loans that share a borrower."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from .loans import Table

Codes = NDArray[np.intp]
Labels = NDArray[np.object_]

_BORROWER_HEADER_PATTERN = re.compile(
    r"(?i)(borrower|obligor|counterparty)[ _]?(id|name|no|number)?"
)


def encode_borrowers(table: Table, row_count: int, *, strict: bool = True) -> Codes | None:
    """Return each row's borrower code, or None if no two rows share a borrower.

    A row with a blank borrower is a separate borrower. With `strict`, a column such as
    `obligor_id` with repeated values is an error unless the table also has `borrower`.
    """
    names = get_labels(table, "borrower", row_count)
    if names is None:
        if strict:
            _reject_misnamed_borrower_column(table)
        return None
    import pandas

    codes = encode_labels(names)[0]
    codes = pandas.factorize(np.where(codes < 0, -1 - np.arange(row_count), codes))[0]
    return codes if codes.max() + 1 < row_count else None


def find_column(table: Table, name: Hashable) -> Any:
    """Return the table's own spelling of a label column, such as "Borrower", or None."""
    columns = list(table.keys())
    if columns.count(name) > 1:
        raise ValueError(f"the portfolio has the column {name!r} twice; drop one")
    if name in columns:
        return name
    return next((column for column in columns if str(column).strip().lower() == name), None)


def get_labels(table: Table, name: Hashable, row_count: int) -> Labels | None:
    """Return a column as one label per row, or None if the table has no such column."""
    if (column := find_column(table, name)) is None:
        return None
    labels = np.array(table[column], dtype=object)
    if labels.shape not in ((), (row_count,)):
        raise ValueError(
            f"{column} has shape {labels.shape}, not one value for each of {row_count:,} loans"
        )
    return np.broadcast_to(labels, row_count)


def encode_labels(labels: Labels) -> tuple[Codes, Labels]:
    """Return each label's code, or −1 for a blank, and the distinct labels, stripped of spaces."""
    import pandas  # slow to import, and a portfolio without labels does not need it

    codes, distinct = pandas.factorize(labels)
    stripped = ((label.strip() or None) if isinstance(label, str) else label for label in distinct)
    merged_codes, distinct = pandas.factorize(np.fromiter(stripped, object, len(distinct)))
    return np.append(merged_codes, -1)[codes], distinct


def _reject_misnamed_borrower_column(table: Table) -> None:
    """Raise if a column that is named like a borrower ID has repeated values."""
    for name in table.keys():  # noqa: SIM118 (any table with keys is accepted)
        if _BORROWER_HEADER_PATTERN.fullmatch(str(name).strip()):
            codes, distinct = encode_labels(np.array(table[name], dtype=object).ravel())
            if (codes >= 0).sum() > len(distinct):
                raise ValueError(
                    f"the column {name!r} has repeated values; rename it to 'borrower' if those "
                    "loans share a borrower, or drop it if they default separately"
                )
