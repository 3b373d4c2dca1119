"""Recognize square tables: transition matrices and correlation matrices."""

from __future__ import annotations

import re

import numpy as np

from ._convert import parse_numbers
from ._grid import PercentCell
from ._mapping import ColumnCandidate, normalize_header, strip_bracketed_text
from ._table import SourceTable
from ._text import format_cells, normalize_label

_DEFAULT_STATE_LABEL_PATTERN = re.compile(
    r"((to|from) )?((d|sd|def|default(ed|s)?|ausfall|defaut|incumplimiento|impago) ?){1,2}(pct)?"
)
_ROW_TOTAL_HEADER_PATTERN = re.compile(r"(row )?(total|sum)|n$|count|issuers", re.IGNORECASE)


def find_row_label_column(table: SourceTable) -> int | None:
    """Return the column that repeats the headers down the side, adding one to a bare square."""

    def normalize_state_label(text: str) -> str:
        return normalize_label(re.sub("(?i)^(from|to)[ _]", "", strip_bracketed_text(text)))

    headers = list(filter(None, table.headers))
    states = set(map(normalize_state_label, headers))
    for column in range(len(table.columns)):
        sample = table.get_sample_values(column)
        labels = set(map(normalize_state_label, sample))
        if len(labels & states) >= max(2, len(labels) / 2):
            if column == 0 and table.headers[0] == sample[0] and not table.headers[-1]:
                table.headers = ["", *table.headers[:-1]]  # R writes no cell for the corner
                table.match_columns_to_fields()
            return column
    is_square = len(table) > 1 and len(headers) - len(table) in (0, 1) and not table.candidates
    if is_square and all(
        table.matches_field_type(column, "money") for column in range(len(headers))
    ):
        return table.append_column("(row)", np.array(headers[: len(table)], object))
    return None


def extract_pds_from_transition_matrix(
    table: SourceTable, side: int, is_transposed: bool = False
) -> SourceTable:
    """Take the default column of a transition matrix, whose rows sum to 1 or count firms."""
    labels = format_cells(table.columns[side])
    table = table.omit_rows(np.array([label.lower() in ("total", "sum") for label in labels]))
    table.candidates["rating"] = [ColumnCandidate(side)]
    states = [
        column
        for column, header in enumerate(table.headers)
        if column != side
        and table.matches_field_type(column, "money")
        and not _ROW_TOTAL_HEADER_PATTERN.match(header)
    ]
    if not states:
        return table
    matrix = np.nan_to_num([parse_numbers(table, column)[0] for column in states], posinf=0).T
    sums = matrix.sum(axis=1)
    # Without a column of withdrawn ratings, a row may sum to well under 1.
    totals = [total for total in (1, 100) if 0.7 * total < np.median(sums) < 1.03 * total]
    labels = format_cells(table.columns[side])
    is_default_row = np.array([_is_default_rating_label(label, table.headers) for label in labels])
    ends = [
        column
        for column in states
        if _is_default_rating_label(table.headers[column], table.headers)
    ]
    if len({table.headers[end] for end in ends}) < len(ends):  # matrices side by side
        table.candidates["pd"] = list(map(ColumnCandidate, ends))
        return table
    if ends and (totals or not np.any(matrix % 1)):
        end = ends[-1]
        values = matrix[:, states.index(end)]
        is_absorbing = np.all(values[is_default_row] >= 0.99 * sums[is_default_row])
        if is_absorbing:
            # The row sums settle the unit. An invalid cell stays, to be rejected by its row.
            shares = np.round(values / (totals[0] if totals else np.maximum(sums, 1)), 15)
            cells = [PercentCell(share) for share in np.where(is_default_row, 1, shares)]
            is_valid = np.isfinite(table.parsed.pop(end)[0]) | is_default_row
            table.columns[end] = np.where(is_valid, np.array(cells, object), table.columns[end])
            table.candidates["pd"] = [ColumnCandidate(end, context=table.caption)]
            if {"nr", "wr", "withdrawn"} & set(map(normalize_label, table.headers)):
                message = "the PDs count firms whose rating was withdrawn as survivors"
                table.add_note("withdrawn_ratings", message)
            return table
    if is_default_row.any() and not is_transposed:
        transposed = extract_pds_from_transition_matrix(
            table.transpose_columns(side, states, "rating"), 0, True
        )
        if transposed.has_field("pd"):
            return transposed
    table.is_other_kind = bool(totals) and matrix.max() < 0.999 * totals[0]  # no absorbing state
    return table


def _is_default_rating_label(label: str, headers: list[str]) -> bool:
    """Return whether a row or column of a transition matrix is that of default."""
    is_grade = label == "D" and not {"e", "default"}.isdisjoint(map(str.lower, headers))
    return bool(_DEFAULT_STATE_LABEL_PATTERN.fullmatch(normalize_header(label))) and not is_grade
