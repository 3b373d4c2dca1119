"""Stage 5: ask about missing columns, repeated rows and mixed units, which any table may have."""

from __future__ import annotations

import re

import numpy as np
import pandas

from ._convert import parse_numbers
from ._dates import parse_date
from ._mapping import ColumnCandidate, normalize_header, parse_unit_exponent
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_list

_MAGNITUDE_SUFFIX_PATTERNS = (
    "k|000|thousands?|tsd|[kt]eur",
    "m|mn|mm|mio|millions?|meur",
    "bn|billions?",
)


def ask_for_missing_column(
    table: SourceTable, name: str, value_path: tuple[str, ...] = (), hint: str = ""
) -> None:
    """Ask which column holds a missing field. A blank column stands in for it meanwhile."""
    field = table.schema[name]
    names = table.schema.required_field_names
    if field.kind == "rate":  # an identifier or a stage is no rate, whatever its values are
        names |= {other.name for other in table.schema.fields if other.kind != "rate"}
    taken = set(map(table.get_column, names & table.candidates.keys()))
    choices: ReaderOptionsByAnswer = {}
    for column in range(min(len(table.headers), 200)):
        is_undated = field.kind == "date" and not any(
            map(parse_date, table.get_sample_values(column))
        )
        if column in taken or is_undated or not table.matches_field_type(column, field.kind):
            continue
        label = table.get_label(column)
        choices[label] = {"columns": {name: label}}
        if field.kind == "rate" and not parse_unit_exponent(label):
            values = parse_numbers(table, column)[0]
            if (np.isfinite(values) & (values > 1)).any():
                choices[label]["percent"] = {label: True}
    headers = format_list(list(filter(None, table.headers)), 30) or "blank"
    message = (
        f"no column for {name} ({field.description}) was found{hint}. The headers are {headers}"
    )
    value_path = value_path or ("columns", name)
    table.add_clarification_question(
        "missing_column", message, choices, choices, value_path=value_path
    )
    table.candidates[name] = [ColumnCandidate(table.append_column("", np.full(len(table), np.nan)))]


def list_deduplicating_row_filters(
    table: SourceTable, keys: pandas.DataFrame
) -> ReaderOptionsByAnswer:
    """Return choices of rows, by the values of an unused column, in which `keys` are unique."""
    for column in table.list_unused():
        codes, texts = table.factorize_column(column)
        if len(texts) <= min(30, len(table) / 2) and not keys.assign(part=codes).duplicated().any():
            label = table.get_label(column)
            return {f"{label} is {text}": {"where": {label: text}} for text in texts}
    return {}


def ask_about_duplicate_rows(
    table: SourceTable, name: str, keys: pandas.DataFrame, choices: ReaderOptionsByAnswer
) -> None:
    """Ask about the rows that repeat the `keys` of an earlier row. Field `name` is one of them."""
    is_repeated = (keys.duplicated() & (keys[name] != "")).to_numpy()
    if not is_repeated.any() or "repeated_id" in table.options.accept:
        return
    label = table.get_field_label(name)
    value = keys[name][is_repeated.argmax()]
    if is_repeated.sum() <= 20:
        choices["they are copies"] = {"skip_rows": table.row_numbers[is_repeated].tolist()}
    message = (
        f"column {label!r} repeats an entry, such as {value!r:.62}, in "
        f"{table.format_row_numbers(is_repeated)}. What are those rows?"
    )
    choices |= list_deduplicating_row_filters(table, keys)
    table.add_clarification_question(
        "repeated_id", message, choices, [label], [value], accept="separate loans"
    )


def ask_about_mismatched_units(table: SourceTable, *names: str) -> None:
    """Ask if amounts that are set against each other state different units, such as k and m."""
    labels = [table.get_label(column) for column, name in table.used if name in names]
    scales = {
        tuple(
            bool(re.search(rf"\b({words})\b", normalize_header(label)))
            for words in _MAGNITUDE_SUFFIX_PATTERNS
        )
        for label in labels
    }
    if len(scales) > 1:
        message = f"the columns {format_list(labels)} state different units; write both in one"
        table.add_clarification_question(
            "different_units", message, {}, labels, accept="they are in one unit"
        )
