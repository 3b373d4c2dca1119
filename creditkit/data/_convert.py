"""Stage 4: convert whole columns to labels, numbers and dates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from ._dates import DATE_ORDERS, parse_date
from ._grid import MergedCell
from ._numbers import (
    DECIMAL_EXPONENT_BY_UNIT,
    MISSING_VALUE_PATTERN,
    find_decimal_marks,
    is_blank,
    parse_numeric_column,
)
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_cells, normalize_label


def read_id_and_name_columns(table: SourceTable) -> dict[str, Any]:
    """Read the identifiers and names of the rows as they stand, if the table has them."""
    return {
        name: format_cells(table.columns[table.select_column(name, must_be_unique=False)])
        for name in ("id", "name")
        if table.has_field(name)
    }


def read_label_column(table: SourceTable, column: int) -> np.ndarray:
    """Read labels in their first spelling, whatever their case and spaces. A blank is None."""
    codes, texts = table.factorize_column(column)
    spellings: dict[str, str] = {}
    labels = np.array(list(map(spellings.setdefault, map(normalize_label, texts), texts)), object)
    labels[list(map(bool, map(MISSING_VALUE_PATTERN.fullmatch, texts)))] = None
    return labels[codes]


def parse_numbers(
    table: SourceTable, column: int, kind: str = "rate"
) -> tuple[np.ndarray, np.ndarray]:
    """Parse a column as `parse_numeric_column` does, under the decimal mark that the table
    shows.
    """
    if column not in table.parsed:
        mark = table.options.decimal or _find_decimal_mark(table, column, kind)
        table.parsed[column] = parse_numeric_column(table.columns[column], mark)
    return table.parsed[column]


def _find_decimal_mark(table: SourceTable, column: int, kind: str) -> str:
    """Return the decimal mark of a column, and ask for it if nothing tells what 1,234 means."""
    cells = table.columns[column]
    marks = find_decimal_marks(cells) if cells.dtype == object else ""
    if len(marks) < 2:
        return marks or "."
    example = next(cell for cell in cells if find_decimal_marks([cell]))
    written_mark = "," if "," in example else "."
    if kind == "count" and np.nansum(
        parse_numeric_column(cells, written_mark)[0].clip(0, 1e15) % 1
    ):
        return marks.replace(written_mark, "")
    others = [match.column for matches in table.candidates.values() for match in matches]
    shown_marks = find_decimal_marks(cell for c in others for cell in table.columns[c][:1000])
    if len(shown_marks) == 1:
        return shown_marks
    if kind == "rate":
        return written_mark
    if table.separator != ",":
        label = table.get_label(column)
        message = f"{example!r} in column {label!r} has two readings. Which is meant?"
        choices: ReaderOptionsByAnswer = {
            f"the decimal mark is {mark!r}": {"decimal": mark} for mark in marks
        }
        table.add_clarification_question("decimal_mark", message, choices, [label], [example])
    return "."


def read_numeric_column(
    table: SourceTable, column: int, name: str, required: Any = True, ignored: Any = False
) -> tuple[np.ndarray, np.ndarray]:
    """Read values and their units. Rows in `required` need a value; those in `ignored` get NaN."""
    values, units = parse_numbers(table, column, table.schema[name].kind)
    is_missing = np.isnan(values) & required & np.logical_not(ignored)
    values = np.where(ignored, np.nan, values)
    problem = "is not a number; correct it, and write every number one way"
    table.raise_for_invalid_cells(np.isinf(values), column, problem)
    is_fillable = name in table.schema.fillable_fields and (column, name) in table.used
    if is_fillable and is_missing.any() and table.headers[column]:
        _ask_about_blanks(table, column, name, is_missing)
    problem = "is blank; fill it in, or leave the row out with skip_rows="
    table.raise_for_invalid_cells(is_missing, column, problem)
    return np.where(np.isinf(values), np.nan, values), units


def _ask_about_blanks(table: SourceTable, column: int, name: str, is_missing: np.ndarray) -> None:
    """Ask for the value of blank cells, along with the other questions."""
    label = table.get_label(column)
    choices: ReaderOptionsByAnswer = {}
    if is_missing.sum() <= min(100, len(table) - 1):
        choices["leave the rows out"] = {"skip_rows": table.row_numbers[is_missing].tolist()}
    message = (
        f"in {table.format_row_numbers(is_missing)}, column {label!r} is blank. What is its value?"
    )
    table.add_clarification_question(
        "blank_cells", message, choices, [label], value_path=("fill", name)
    )


def read_amounts_and_currencies(
    table: SourceTable, name: str, required: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Read a column of counts or money, and the currency sign of each cell."""
    column = table.select_column(name)
    values, signs = read_numeric_column(table, column, name, required)
    is_rate = (signs != "") & np.isin(signs, list(DECIMAL_EXPONENT_BY_UNIT))
    table.raise_for_invalid_cells(is_rate, column, "is a rate; write the amount")
    problem = "is negative; correct it, or leave the row out with skip_rows="
    table.raise_for_invalid_cells(values < 0, column, problem)
    if table.schema[name].kind == "count":
        is_invalid = (values % 1 > 0) | (values > 1e15)
        table.raise_for_invalid_cells(is_invalid, column, "is not a whole number; correct it")
    if table.record.sheet and name != "firms" and MergedCell in map(type, table.columns[column]):
        label = table.get_label(column)
        message = f"column {label!r} has a cell merged over several rows; split it if it is a sum"
        accept = "each row has the full amount"
        table.add_clarification_question("merged_amount", message, {}, [label], accept=accept)
    return values, signs


def read_amounts(table: SourceTable, name: str, required: Any = True) -> np.ndarray:
    """Read a column of counts, or of money in one currency."""
    values, signs = read_amounts_and_currencies(table, name, required)
    is_other = ~np.isin(signs, ["", *signs[signs != ""][:1]])
    table.reject_field(is_other, name, "is in a second currency; convert it")
    return values


def read_dates(table: SourceTable, column: int, blanks: str = "") -> dict[str, np.ndarray]:
    """Read the first and last day of each cell, under each date order that fits them all.

    A blank cell, or one that matches the pattern `blanks`, gives NaT.
    """
    codes, texts = table.factorize_column(column)
    blank: dict[str, Any] = dict.fromkeys(DATE_ORDERS, (None, None))
    periods = [
        blank if is_blank(text) or re.fullmatch(blanks, text, re.IGNORECASE) else parse_date(text)
        for text in texts
    ]
    is_invalid = np.array([not period for period in periods])[codes]
    table.raise_for_invalid_cells(
        is_invalid, column, "is not a date; write it as 2008-03-31, or as the year"
    )
    periods = [period or blank for period in periods]
    orders = [order for order in DATE_ORDERS if all(order in period for period in periods)]
    if not orders:
        raise ValueError(
            f"{table.record.file}: column {table.get_label(column)!r} has dates in more than one "
            "order of day and month; write every date one way, as in 2008-03-31"
        )
    return {
        order: np.array([period[order] for period in periods], "M8[D]")[codes] for order in orders
    }


def fill_missing_values(
    table: SourceTable, name: str, values: np.ndarray | None, fill: Mapping[str, Any]
) -> np.ndarray:
    """Return a column in which the value in `fill` stands for whatever the file lacks."""
    if values is None:
        return np.full(len(table), fill[name])
    if name not in fill:
        return values
    is_missing = pandas.isna(values)
    rows = f"only in {table.format_row_numbers(is_missing)}" if is_missing.any() else "nowhere"
    table.add_note("fill_used", f"the file's own {name} comes first, so fill= was used {rows}")
    return np.where(is_missing, fill[name], values)
