"""Stage 2: locate the tables in a grid, and leave out titles, subheadings and footnotes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from ._dates import parse_date
from ._grid import CellGrid, is_nonempty
from ._numbers import CURRENCY_CODE_PATTERN, is_blank, is_number, is_spreadsheet_error
from ._schema import ReaderSchema
from ._text import format_cell

MAX_HEADER_SEARCH_ROWS = 100
_MAX_FOOTER_SEARCH_ROWS = 30

_FOOTNOTE_PREFIX_PATTERN = re.compile(
    r"(sources?|notes?|quelle|fonte|fuente) ?:|sep=|[*©†]|# |```", re.IGNORECASE
)
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|mean|average|count|st(d|andard)?\.? ?dev\w*|expected loss"
    r"|total (exposure|ead|loans)|number of \w+):?",
    re.IGNORECASE,
)
_UNIT_LABEL_PATTERN = re.compile(
    r"\W*((in|of|%|‰|pct|per ?cent(age)?|bps?|basis points|fraction|decimal|ratio|years?|months?"
    r"|days?|p\.a|count|number|text|date|units?|[km]|mn|bn|000s?|[$€£¥]"
    rf"|{CURRENCY_CODE_PATTERN})\W*){{0,4}}",
    re.IGNORECASE,
)


@dataclass
class TableRegion:
    """One table of a grid. `rows` are the indexes of its data rows, and `start` that of its top."""

    headers: list[str]
    start: int
    caption: str
    field_count: int = 0  # the required fields that the headers name
    first_row: list[str] | None = None
    last_row: list[str] = field(default_factory=list)
    end: int = -1  # the index of the last row of the header
    first_number: int = 1  # the number of the grid's first row, in messages
    rows: np.ndarray = field(init=False)
    grid_rows: np.ndarray = field(init=False)  # the indexes of all rows that hold anything


def is_number_date_or_error(text: str) -> bool:
    """Return whether `text` is a number, a date or a failed formula, as only data is."""
    return is_number(text) or is_spreadsheet_error(text) or bool(parse_date(text))


def locate_table_regions(
    grid: CellGrid,
    count_fields: Callable[[list[str]], int],
    schema: ReaderSchema,
    join_repeats: bool,
) -> list[TableRegion]:
    """Split a grid into its tables.

    `count_fields` counts the required fields that a row would name as a header. `join_repeats`
    continues a table under a copy of its header.
    """
    widths = np.sum([is_nonempty(cells) for cells in grid.columns], axis=0)
    filled_rows = np.flatnonzero(widths)
    if not filled_rows.size:
        return []
    min_width = min(2, widths.max())
    # Only the rows near the ends of the grid or at a break can be anything but data.
    is_break = widths < min_width
    is_inspected = is_break[filled_rows] | is_break[filled_rows - 1]
    is_inspected[:MAX_HEADER_SEARCH_ROWS] = True
    is_inspected[-_MAX_FOOTER_SEARCH_ROWS:] = True
    is_data = widths > 0

    blocks = [TableRegion([""] * len(grid.columns), -1, "")]
    if grid.labels:
        blocks.append(TableRegion(grid.labels, -1, "", count_fields(grid.labels)))
    titles: list[str] = []  # the text since the last row of data
    for index in filled_rows[is_inspected].tolist():
        block = blocks[-1]
        texts = [format_cell(cells[index]) for cells in grid.columns]
        follows_break = index == 0 or not is_data[index - 1]
        row = _ClassifiedRow(texts, block, schema.is_wide, follows_break)
        is_data[index] = False
        has_data = block.first_row is not None
        if not row.cells or (texts == block.headers and (join_repeats or not has_data)):
            continue
        may_be_header = row.is_text or len(row.figures) < len(row.cells) / 3
        field_count = count_fields(texts) if may_be_header else 0
        is_header = _is_header_row(row, block, field_count)
        is_subheading = (
            has_data and is_header and len(row.cells) < widths[index : index + 2][-1] - 1
        )

        if (
            not has_data
            and row.is_text
            and _is_header_continuation_row(block, texts, field_count, schema)
        ):
            block.headers = _merge_header_rows(block.headers, texts)
            block.field_count = count_fields(block.headers)
            block.end = index
        elif field_count < 2 and (
            is_subheading or _is_title_or_footnote_row(row, block, min_width)
        ):
            titles += row.cells
        elif is_header:
            if not has_data:
                titles = [block.caption, *block.headers, *titles]
            elif (
                not any(block.headers)
                and not follows_break
                and sum(map(is_number_date_or_error, block.last_row)) > 2
            ):
                raise ValueError(f"row {index} holds data but is above the header; move it below")
            blocks.append(TableRegion(texts, index, " ".join(titles), field_count, end=index))
            titles = []
        else:
            # The same rows may begin again under another subheading.
            restarts = block.first_row and texts[0] == block.first_row[0] != block.last_row[0]
            if titles and restarts and not join_repeats:
                block = TableRegion(block.headers, index, "", block.field_count)
                blocks.append(block)
            if block.first_row is None:
                block.caption = " ".join([block.caption, *titles])
                block.first_row = texts
            block.last_row = texts
            is_data[index] = True
            titles = []

    data_rows = np.flatnonzero(is_data)
    bounds = np.searchsorted(data_rows, [block.start for block in blocks[1:]])
    for block, rows in zip(blocks, np.split(data_rows, bounds), strict=True):
        block.rows = rows
        block.grid_rows = filled_rows
        block.first_number = 1 if grid.labels is None else 0
    return [block for block in blocks if len(block.rows)]


class _ClassifiedRow:
    """A row under inspection. It `is_text` if it has no figures but those that can head columns."""

    def __init__(
        self, texts: list[str], block: TableRegion, is_wide: bool, follows_break: bool
    ) -> None:
        self.texts = texts
        self.follows_break = follows_break
        self.cells = [text for text in texts if not is_blank(text)]
        self.figures = list(filter(is_number_date_or_error, self.cells))
        # Under a header that lacks only its corner, a row of figures is data.
        is_open = block.first_row is None and len(self.cells) > np.count_nonzero(block.headers) + 1
        self.is_text = not self.figures or (
            is_wide and is_open and _is_numeric_header_row(self.figures)
        )


def _is_numeric_header_row(figures: list[str]) -> bool:
    """Return whether the figures of a row can head columns: dates, or ascending integers."""
    if len(figures) < 2:
        return False
    if all(map(parse_date, figures)):
        return True
    numbers = [int(text) if text.isdecimal() and len(text) < 5 else 0 for text in figures]
    return bool((np.diff([0, *numbers]) > 0).all())


def _is_header_row(row: _ClassifiedRow, block: TableRegion, field_count: int) -> bool:
    """Return whether a row is a better header than that of `block`, or heads another table."""
    if row.texts == block.headers or field_count > max(block.field_count, not row.is_text):
        return True
    if not row.is_text:
        return False
    if block.first_row is None:
        is_wider = len(row.cells) > np.count_nonzero(block.headers)
        return bool(is_wider) and (row.follows_break or field_count == block.field_count)
    pairs = zip(block.last_row, row.texts, strict=True)
    replaces_figures = any(
        is_number_date_or_error(above) and not is_blank(text) for above, text in pairs
    )
    return not any(block.headers) or (row.follows_break and replaces_figures)


def _is_title_or_footnote_row(row: _ClassifiedRow, block: TableRegion, min_width: int) -> bool:
    """Return whether a row is a title, a subheading, a footnote or a labelled summary figure."""
    label = row.cells[0]
    if (
        _FOOTNOTE_PREFIX_PATTERN.match(label)
        and len(row.figures) < 2
        and not is_number(row.cells[-1])
    ):
        return True
    # A label that is spelled like the one above it, as L7 is like L6, belongs to a record.
    above = block.last_row[row.texts.index(label)] if block.last_row else None
    if above is not None and (
        is_number_date_or_error(label)
        or _mask_capitals_and_digits(label) == _mask_capitals_and_digits(above)
    ):
        return False
    is_pair = len(row.cells) == 2 and np.count_nonzero(block.first_row or 0) > 3
    is_statistic = above is not None and bool(_STATISTIC.fullmatch(label))
    is_summary = sum([row.follows_break, is_pair, is_statistic]) >= 2
    return len(row.cells) < min_width or bool(is_summary and row.figures)


def _mask_capitals_and_digits(label: str) -> str:
    """Return `label` with its capitals and numbers masked."""
    return re.sub(r"\d+", "0", re.sub("[A-Z]", "A", label))


def _is_header_continuation_row(
    block: TableRegion, row: list[str], field_count: int, schema: ReaderSchema
) -> bool:
    """Return whether a row of text is the lower part of the header: units, or a second level."""
    pairs = list(zip(block.headers, row, strict=True))
    if not any(block.headers):
        return False
    if all(upper == lower or _UNIT_LABEL_PATTERN.fullmatch(lower) for upper, lower in pairs):
        return True
    lower_cells = list(filter(None, row))
    spanning = [upper for upper, lower in pairs if lower]
    has_spans = "" in spanning[1:] or len(set(spanning)) < len(spanning)
    needs_upper = len(set(lower_cells)) < len(lower_cells) or field_count <= block.field_count
    is_history = "year" in schema.required_field_names
    return is_history and has_spans and needs_upper and len(lower_cells) > 1


def _merge_header_rows(upper_row: list[str], lower_row: list[str]) -> list[str]:
    """Join two header rows. An upper cell spans the blanks to its right."""
    spans: Iterable[str] = accumulate(upper_row, lambda left, right: right or left)
    headers = []
    for span, upper, lower in zip(spans, upper_row, lower_row, strict=True):
        if is_blank(lower) or lower == upper:
            headers.append(upper)
        elif span and _UNIT_LABEL_PATTERN.fullmatch(lower):
            headers.append(f"{span} ({lower})")
        else:
            headers.append(f"{span} {lower}".strip())
    return headers
