"""The grid of cells that every file format is loaded into, and the limits on its size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas

MAX_INPUT_FILE_BYTES = 250_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 1_000  # further columns are ignored


class PercentCell(float):
    """A fraction that its workbook displays as a percent, so that its unit is certain."""


class MergedCell(float):
    """A number as it is repeated in the lower rows of a merged cell."""


@dataclass
class CellGrid:
    """The cells of one sheet. An empty cell is "", or NaN in a column of a numeric dtype.

    `labels` are the column labels of a DataFrame, whose rows are numbered from 0.
    """

    columns: list[np.ndarray]
    sheet: str | None = None
    separator: str = ""
    labels: list[str] | None = None


def is_nonempty(cells: np.ndarray) -> np.ndarray:
    """Return a mask of the cells that are not empty."""
    return cells != "" if cells.dtype == object else pandas.notna(cells)


def validate_size_limit(count: int, limit: int, unit: str) -> None:
    """Raise ValueError if `count` exceeds `limit`."""
    if count > limit:
        raise ValueError(
            f"it has more than the limit of {limit:,} {unit}; keep only the rows and columns that "
            "are needed, and save it as CSV"
        )


def validate_grid_shape(row_count: int, column_count: int, max_cells: int = MAX_CELLS) -> None:
    """Check the shape of a grid before it is allocated. Titles and empty rows count here."""
    validate_size_limit(row_count, 2 * MAX_ROWS, "rows, including empty ones")
    validate_size_limit(column_count, 16_384, "columns")
    validate_size_limit(row_count * column_count, max_cells, "cells, including empty ones")
