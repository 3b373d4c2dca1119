"""Find the rows of totals and averages, which would count every loan a second time."""

from __future__ import annotations

import re

import numpy as np

from ._convert import parse_numbers
from ._grid import is_nonempty
from ._table import SourceTable
from ._text import format_cell

_TOTAL_KEYWORD_PATTERN = (
    r"(?:sub-? ?|grand |overall )?(?:totals?|totale|totaal|sum|summe|gesamt\w*|somme|suma)"
)
_AVERAGE_KEYWORD_PATTERN = r"(?:weighted |wtd\.? )?(?:average|avg|mean|median)"
_SUMMARY_ROW_LABEL_PATTERN = re.compile(
    rf"(portfolio )?({_TOTAL_KEYWORD_PATTERN}|(?P<average>{_AVERAGE_KEYWORD_PATTERN}))"
    r"( ?/ ?\w+| (portfolio|general|exposure|loans))?\W*(\(.*\))?",
    re.IGNORECASE,
)
_SUMMARY_KEYWORD_PATTERN = re.compile(
    rf"\b({_TOTAL_KEYWORD_PATTERN}|{_AVERAGE_KEYWORD_PATTERN})\b", re.IGNORECASE
)
# A label that sums up the portfolio only if it occurs once. "Average" may be a credit quality.
_SINGLE_SUMMARY = re.compile(
    r"average|portfolio|overall|insgesamt|all( (loans|segments|sectors|grades|ratings|products))?",
    re.IGNORECASE,
)
_SUMMARY_KEYWORD_STEMS = (
    "tota",
    "sum",
    "gesamt",
    "somme",
    "average",
    "avg",
    "mean",
    "median",
    "portfolio",
    "overall",
    "\nall",
)
_PORTFOLIO_TOTAL_LABELS = ("", "all", "portfolio", "overall")


def drop_total_rows(table: SourceTable, size: str, figure: str) -> SourceTable:
    """Leave out the rows that sum up the amount `size` of others. Every record has a `figure`.

    A label alone does not make a total, since a borrower may be named Total. Nor does a sum
    alone, which may be chance. Where the signs are unclear, the user is asked.
    """
    if not table.has_field(size) or len(table) < 2:
        return table
    amounts = np.nan_to_num(parse_numbers(table, table.get_column(size), "money")[0], posinf=0)
    figure_column = table.get_column(figure if table.has_field(figure) else size)
    is_incomplete = ~is_nonempty(table.columns[figure_column])
    labels = _find_summary_labels(table)
    records = np.delete(amounts, list(labels))
    is_total = np.zeros(len(table), bool)
    is_doubtful = np.zeros(len(table), bool)

    bounds = [-1, *sorted(labels), len(table)]
    record_sum = records.sum()
    for before, row, after in zip(bounds, bounds[1:], bounds[2:], strict=False):
        above = amounts[before + 1 : row]
        sums = [record_sum, above.sum(), amounts[row + 1 : after].sum()]
        is_sum = amounts[row] > 0 and np.isclose(sums, amounts[row], 1e-3).any()
        if match := _SUMMARY_ROW_LABEL_PATTERN.fullmatch(labels[row]):
            is_mean = np.isclose(record_sum, amounts[row] * len(records), 1e-3)
            is_total[row] = is_sum or is_incomplete[row] or (match["average"] and is_mean)
            # The total of a longer list exceeds the sum, and one of rounded amounts is near it.
            is_excess = row in (0, len(table) - 1) and amounts[row] > record_sum
            is_near = np.isclose(sums, amounts[row], 0.05).any()
            is_doubtful[row] = is_excess or is_near or labels[row].lower() != "total"
        elif is_sum:  # "Retail total" after one loan may be a borrower with the same amount
            is_total[row] = is_incomplete[row] or amounts[row] not in records
            is_doubtful[row] = not labels[row].lower().startswith("total ")

    for row in {0, len(table) - 1} - labels.keys() if len(records) > 2 else ():
        if amounts[row] > 0 and np.isclose(record_sum, 2 * amounts[row], 5e-5):
            is_only_incomplete = is_incomplete[row] and is_incomplete.sum() == 1
            is_total[row] = is_only_incomplete or _is_row_id_missing(table, row)
            figures = parse_numbers(table, figure_column)[0]
            is_between = figures.min() < figures[row] < figures.max()
            is_added = figures[row] > 0 and np.isclose(figures.sum(), 2 * figures[row], 1e-3)
            is_doubtful[row] = len(table) > 10 or (len(table) > 3 and (is_between or is_added))

    is_doubtful &= ~is_total
    if is_doubtful.any():
        table.add_clarification_question(
            "totals_row",
            f"{table.format_row_numbers(is_doubtful)} may be a total or an average of "
            "other rows. Is it?",
            {"it is a total": {"skip_rows": table.row_numbers[is_doubtful].tolist()}},
            [table.get_field_label(size)],
            accept="it is a loan",
        )
    return table if is_total.all() else table.omit_rows(is_total)


def _is_row_id_missing(table: SourceTable, row: int) -> bool:
    """Return whether a row has no identifier, in a table whose loans have one."""
    if not table.has_field("id"):
        return False
    return (
        format_cell(table.columns[table.get_column("id")][row]).lower() in _PORTFOLIO_TOTAL_LABELS
    )


def _concatenate_text_cells(cells: np.ndarray) -> str:
    """Return the text cells of a column as one string."""
    try:
        return "\n".join(cells.tolist())
    except TypeError:  # not all are text
        return "\n".join(cell for cell in cells.tolist() if isinstance(cell, str))


def _find_summary_labels(table: SourceTable) -> dict[int, str]:
    """Return the labels that mention a total or an average, by row index."""
    names = {"id", "name", "segment", "sector", "rating", "pool"} & table.candidates.keys()
    labels: dict[int, str] = {}
    for column in {0, *map(table.get_column, names)}:
        cells = table.columns[column]
        text = _concatenate_text_cells(cells).lower()
        if any(
            stem in text for stem in _SUMMARY_KEYWORD_STEMS
        ):  # quicker than a search of each cell
            codes, texts = table.factorize_column(column)
            is_summary = np.array([bool(_SUMMARY_KEYWORD_PATTERN.search(text)) for text in texts])
            must_be_single = np.array([bool(_SINGLE_SUMMARY.fullmatch(text)) for text in texts])
            is_summary = np.where(must_be_single, np.bincount(codes) == 1, is_summary)
            labels |= {row: texts[codes[row]] for row in np.flatnonzero(is_summary[codes]).tolist()}
    return labels
