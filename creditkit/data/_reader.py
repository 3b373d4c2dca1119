"""Run the stages that all readers share, up to one table with its columns mapped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np

from ..exceptions import AmbiguousInputError
from . import _grid
from ._grid import is_nonempty, validate_size_limit
from ._load import Source, SourceFile, load_cell_grids, load_source
from ._locate import TableRegion, locate_table_regions
from ._mapping import match_header
from ._reading import Reading
from ._schema import ReaderOptions
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_cell, format_list, normalize_label


def read_table(source: Source, options: ReaderOptions, given: Collection[str] = ()) -> SourceTable:
    """Load a source, and return the table that fits the schema. It may lack the fields `given`."""
    located = list_tables(load_source(source), options)
    table, block = _select_table(located, options, given)
    headers = format_list(list(filter(None, table.headers)), 30)
    rates = [field.name for field in options.schema.fields if field.kind == "rate"]
    percent_headers = [key for key in options.percent if key not in (None, *rates)]
    for header in [*options.columns.values(), *percent_headers, *options.where]:
        if header is not None and table.find_column(header) is None:
            raise ValueError(
                f"{table.record.file} has no column {header!r}, which columns=, percent= or where= "
                f"names. The headers are {headers}"
            )
    validate_size_limit(len(table), _grid.MAX_ROWS, "rows of data")
    omitted = block.grid_rows[~np.isin(block.grid_rows, block.rows, kind="table")]
    omitted = omitted[(omitted < block.start) | (omitted > block.end)]
    table.record.omitted_rows += (omitted + block.first_number).tolist()

    table = table.omit_rows(np.isin(table.row_numbers, options.skip_rows))
    for header, value in options.where.items():
        column = table.find_column(header) or 0
        is_selected = table.map_cells(column, normalize_label) == normalize_label(
            format_cell(value)
        )
        if not is_selected.any():
            texts = table.factorize_column(column)[1]
            raise ValueError(f"where[{header!r}]={value!r} is not one of {format_list(texts)}")
        table = table.select_rows(is_selected)
        table.record.given[table.get_label(column)] = f"is {value}"
    if not len(table):
        raise ValueError(f"skip_rows= leaves no row of {table.record.file}")
    if table.separator and any(table.headers):
        _reject_rows_with_extra_cells(table)
    return table


def list_tables(file: SourceFile, options: ReaderOptions) -> list[tuple[SourceTable, TableRegion]]:
    """Load a file, locate every table in it, and map their columns."""
    schema = options.schema
    required = [schema[name] for name in schema.required_field_names]

    def count_matching_headers(row: list[str]) -> int:
        cells = [cell for cell in row if cell]
        named = sum(any(match_header(field, cell) for cell in cells) for field in required)
        return named + len(set(cells) & set(options.columns.values()))

    located = []
    try:
        for grid in load_cell_grids(file, options.encoding, options.sheet):
            join_repeats = "several_tables" in options.accept
            blocks = locate_table_regions(grid, count_matching_headers, schema, join_repeats)
            validate_size_limit(len(blocks), 2000, "tables")
            for number, block in enumerate(blocks, 1):
                table = SourceTable(
                    options,
                    Reading(file.name, grid.sheet),
                    list(block.headers),
                    [cells[block.rows] for cells in grid.columns],
                    block.rows + block.first_number,
                    f"{grid.sheet or ''} {block.caption}",
                    grid.separator,
                    number,
                )
                located.append((schema.reshape(table.match_columns_to_fields()), block))
    except AmbiguousInputError:
        raise
    except (ValueError, MemoryError) as error:
        raise ValueError(f"{file.name}: {str(error) or 'it does not fit in memory'}") from None
    if not located:
        raise ValueError(f"{file.name}: it is empty, or has no rows of data under its header")
    return located


def score_schema_match(table: SourceTable, given: Collection[str] = ()) -> tuple[bool, int, int]:
    """Return a key that is highest for the table that fits its schema best."""
    is_expected_kind = bool(table.candidates) and not table.is_other_kind
    return (
        is_expected_kind,
        -len(table.list_missing_fields(given)),
        -len(table.list_missing_fields()),
    )


def _select_table(
    located: list[tuple[SourceTable, TableRegion]], options: ReaderOptions, given: Collection[str]
) -> tuple[SourceTable, TableRegion]:
    """Return the table that fits best, or ask which is meant if several do."""
    blocks = {id(table): block for table, block in located}
    sheets = Counter(table.record.sheet for table, _ in located)
    tables = [table for table, _ in located if options.table in (None, table.number)]
    if options.sheet in sheets and options.sheet is not None:  # a table of a JSON document
        tables = [table for table in tables if table.record.sheet == options.sheet]
    if not tables:
        raise ValueError(f"table={options.table!r} is not the number of a table in the file")
    best = max(tables, key=lambda table: (score_schema_match(table, given), len(table.candidates)))

    choices: ReaderOptionsByAnswer = {}
    for table in tables:
        is_rival = score_schema_match(table, given) == score_schema_match(best, given)
        if is_rival or _is_possible_detail_table(table, best, given):
            answer: dict[str, Any] = {"sheet": table.record.sheet} if table.record.sheet else {}
            if sheets[table.record.sheet] > 1:
                answer["table"] = table.number
            choices[", ".join(f"{key} {value}" for key, value in answer.items())] = answer
    if len(choices) > 1 and not options.schema.required_field_names.isdisjoint(best.candidates):
        can_be_joined = len(sheets) == 1 and all(table.headers == best.headers for table in tables)
        best.add_clarification_question(
            "several_tables",
            f"it holds {len(choices)} such tables. Which is meant?",
            dict(islice(choices.items(), 50)),
            accept="they are parts of one table" if can_be_joined else "",
        )
        if not best.list_missing_fields(given):  # further questions would depend on the answer
            best.raise_if_questions_pending()
    return best, blocks[id(best)]


def _is_possible_detail_table(
    table: SourceTable, summary: SourceTable, given: Collection[str]
) -> bool:
    """Return whether `table` lists loans that the short, unnamed `summary` may sum up."""
    is_named = table.has_field("id", "name")
    return (
        len(table) > len(summary)
        and table.has_field("ead")
        and summary.candidates.keys().isdisjoint({"id", "name"})
        and (is_named or not table.list_missing_fields(given))
    )


def _reject_rows_with_extra_cells(table: SourceTable) -> None:
    """Reject a row of a text file in which a separator has split a cell, as in 1,000."""
    width = max(column for column, header in enumerate(table.headers) if header) + 1
    remedy = f"put quotation marks around any cell that holds {table.separator!r}"
    for column in range(width, len(table.columns)):
        is_extra = is_nonempty(table.columns[column])
        table.raise_for_invalid_cells(is_extra, column, f"lies beyond the last header; {remedy}")
    # An unused last column can take up the extra cell.
    if table.separator == "," and width < len(table.columns) and table.has_field("ead"):
        column = table.get_column("ead")
        if column == width - 2 and not is_nonempty(table.columns[width - 1]).all():
            is_split = [len(cell) == 3 and cell.isdecimal() for cell in table.columns[width - 1]]
            table.raise_for_invalid_cells(
                is_split, column, f'may be a number such as "1,000" that was split; {remedy}'
            )
