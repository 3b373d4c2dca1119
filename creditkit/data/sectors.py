"""Read the correlations of sector factors: a square table with the names on both sides."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas

from ._convert import parse_numbers, read_label_column, read_numeric_column
from ._load import Source
from ._mapping import ColumnCandidate, Field
from ._matrix import find_row_label_column
from ._reader import read_table
from ._schema import ReaderOptions, ReaderSchema
from ._table import SourceTable
from ._text import format_cells, format_list, normalize_label


def _reshape_correlation_table(table: SourceTable) -> SourceTable:
    """Find the columns of a square table. A transition matrix has no diagonal of ones."""
    side = find_row_label_column(table)
    if side is not None:
        rows = {
            normalize_label(name or ""): row
            for row, name in enumerate(read_label_column(table, side))
        }
        table.candidates = {"sector": [ColumnCandidate(side)], "correlation": []}
        for column, header in enumerate(table.headers):
            row = rows.get(normalize_label(header))
            if (
                header
                and column != side
                and (row is not None or table.matches_field_type(column, "rate"))
            ):
                table.candidates["correlation"].append(ColumnCandidate(column))
                diagonal = 1 if row is None else parse_numbers(table, column)[0][row]
                table.is_other_kind |= diagonal < 0.9999
    return table


SCHEMA = ReaderSchema(
    (Field("sector", "text", "the sector"), Field("correlation", "rate", "a correlation")),
    ("sector correlation",),
    _reshape_correlation_table,
    is_wide=True,
)


def read_sectors(
    source: Source,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    table: int | None = None,
    skip_rows: Collection[int] = (),
) -> pandas.DataFrame:
    """Read a matrix of correlations between sectors, for ``simulate(sectors=...)``.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
        A square table with the names in its first row and column. It may be in percent, and one
        of its triangles may be blank.
    sheet, decimal, encoding, table, skip_rows
        As in `read_portfolio`.

    Returns
    -------
    DataFrame
        The matrix. One that is invalid only because it was rounded is replaced by a valid one
        within 0.6 of its last digit, with a note in its reading.

    Examples
    --------
    >>> read_sectors(b";Oil;Toys\\nOil;1;\\nToys;0,4;1")
          Oil  Toys
    Oil   1.0   0.4
    Toys  0.4   1.0
    """
    options = ReaderOptions(
        SCHEMA, decimal=decimal, encoding=encoding, sheet=sheet, table=table, skip_rows=skip_rows
    )
    square = read_table(source, options)
    if square.list_missing_fields():
        raise ValueError(
            f"{square.record.file}: it is no correlation matrix; name the sectors in its first "
            "row, and again in its first column"
        )
    names = format_cells(square.columns[square.select_column("sector")])
    spellings = {normalize_label(name): name for name in names}
    columns = [candidate.column for candidate in square.candidates["correlation"]]
    headers = [
        spellings.get(normalize_label(square.headers[c]), square.headers[c]) for c in columns
    ]
    if sorted(headers) != sorted(spellings.values()) or len(names) != len(spellings):
        unmatched = sorted({*names} ^ {*headers}) or [
            n for n in {*names} if (names + headers).count(n) > 2
        ]
        raise ValueError(
            f"{square.record.file}: {format_list(unmatched)} is not named once on each side of the "
            "matrix; name the same sectors in its first row and column, and delete any totals"
        )
    values = [
        read_numeric_column(square, columns[headers.index(name)], "correlation", False)[0]
        for name in names
    ]
    matrix = np.where(np.isnan(np.transpose(values)), values, np.transpose(values))
    is_percent = (matrix.diagonal() == 100).all()
    if is_percent:
        matrix /= 100
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1))
    square.used |= {(c, "correlation"): "percent" if is_percent else "fraction" for c in columns}
    return square.attach_provenance_metadata(
        pandas.DataFrame(_project_to_positive_semidefinite(square, matrix), names, names)
    )


def _project_to_positive_semidefinite(table: SourceTable, matrix: np.ndarray) -> np.ndarray:
    """Return a positive semidefinite matrix that rounds to `matrix`, or else `matrix` itself."""
    is_symmetric = np.array_equal(matrix, matrix.T) and (matrix.diagonal() == 1).all()
    if not is_symmetric or np.abs(matrix).max() > 1 or np.linalg.eigvalsh(matrix)[0] > -1e-8:
        return matrix
    digit = next((0.1**d for d in range(2, 9) if np.allclose(matrix, matrix.round(d), 0, 1e-12)), 0)
    slack = digit / 2 * (1 - np.eye(len(matrix)))
    repaired = matrix
    for _ in range(100):  # alternating projections, onto the rounding box and the valid matrices
        values, vectors = np.linalg.eigh(np.clip(repaired, matrix - slack, matrix + slack))
        repaired = vectors * np.maximum(values, 0) @ vectors.T
    repaired = repaired / np.sqrt(np.outer(repaired.diagonal(), repaired.diagonal()))
    change = np.abs(repaired - matrix).max()
    if change > 0.6 * digit:
        return matrix
    message = (
        f"the matrix is invalid because it was rounded; a valid one within {change:.2g} was used"
    )
    table.add_note("rounded_matrix", message)
    return (repaired + repaired.T) / 2
