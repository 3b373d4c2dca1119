"""Recognize a history that has columns for each grade, or its years across the page."""

from __future__ import annotations

import re

import numpy as np

from ._dates import parse_date, parse_part_of_year
from ._mapping import (
    ColumnCandidate,
    match_header,
    normalize_header,
    parse_unit_exponent,
    strip_bracketed_text,
)
from ._table import ColumnCandidatesByField, ReaderOptionsByAnswer, SourceTable
from ._text import format_cells, format_list

ALL_GRADES_LABEL_PATTERN = (
    r"all(?:[ _-](?:rated|ratings|grades|corporates?|issuers))?|(?:grand |sub)?total|overall"
)
GRADE_GROUP_PATTERN = (
    r"(?:(?:non[ _-])?inv(?:estment|\.)?|spec(?:ulative|\.)?)[ _-]?(?:grade|gr?\.?)"
    r"|high[ _-]?yield|ig|sg|hy"
)
MEASURE_FIELD_NAMES = ("firms", "defaults", "default_rate", "lgd", "recovery", "resolved")

_RATING_GRADE_PATTERN = re.compile(
    r"(?<![^\W_])(?:(?:a{1,3}|b{1,3}|c{1,3}|baa?|caa?)[1-3]?"
    r"(?: ?[-–/_] ?c{1,2}(?![^\W_])| to c\b| ?[-+−–](?![^\W_]))?|[d-g]"
    r"|(?:[a-gkr]|rg|cqs)\d\d?"
    rf"|(?:grade|rating|class|pool|segment)[ _]?\d\d?|{GRADE_GROUP_PATTERN}|"
    rf"{ALL_GRADES_LABEL_PATTERN})(?![^\W_]"
    r"|\.[a-z])",
    re.IGNORECASE,
)
# A cohort that is followed for longer than its first year is a vintage.
_OBSERVATION_WINDOW_PATTERN = re.compile(
    r"\b(last obs|observed (until|through|to)|(months|years) (on book|observed|since orig))"
)
_HEADER_STOP_WORD_PATTERN = re.compile(
    rf"(?i)\b(by )?(rat(ed|ings?)|grades?|class|p\.?a)\b|^({GRADE_GROUP_PATTERN})\b"
)


def reshape_history_to_long_format(table: SourceTable) -> SourceTable:
    """Return the table with its years in a column, and with `groups` if it is wide."""
    table = _transpose_year_columns(table)
    _infer_year_column(table)
    if table.has_field("year") and _OBSERVATION_WINDOW_PATTERN.search(
        normalize_header(" ".join(table.headers))
    ):
        table.candidates["year"] = [ColumnCandidate(table.get_column("year"), context="vintage")]
    counts = [
        table.list_best_column_candidates(name)
        for name in MEASURE_FIELD_NAMES[:2]
        if name in table.candidates
    ]
    has_plain_counts = counts and all(len(best) == 1 and best[0].is_exact for best in counts)
    is_long = table.has_field("grade") or (has_plain_counts and not table.list_missing_fields())
    is_chosen = any(map(table.options.columns.get, MEASURE_FIELD_NAMES[:3]))
    if table.has_field("year") and not is_long and not is_chosen:
        _parse_grade_headers(table)
    return table


def _transpose_year_columns(table: SourceTable) -> SourceTable:
    """Transpose a table whose years run across the page."""
    dated = [column for column, header in enumerate(table.headers) if parse_date(header)]
    others = [c for c in range(len(table.headers)) if c not in dated and table.get_sample_values(c)]
    if len(dated) < max(2, len(others) - 2) or not others or len(table) > 100:
        return table
    labels = [
        column for column in others if not table.matches_field_type(column, "money")
    ] or others[:1]
    table.record.unused += [table.headers[column] for column in others if column not in labels]
    # Two columns of labels, such as a grade and a measure, make one header.
    parts = zip(*(format_cells(table.columns[column]) for column in labels), strict=True)
    table.columns[labels[0]] = np.array(list(map(" ".join, parts)), object)
    return table.transpose_columns(labels[0], dated, "year")


def _infer_year_column(table: SourceTable) -> None:
    """Take a first column of dates as the years, whatever its header is."""
    column = next((c for c in range(len(table.headers)) if table.get_sample_values(c)), 0)
    sample = table.get_sample_values(column)
    is_dated = 2 * sum(bool(parse_date(text)) for text in sample) > len(sample)
    if is_dated and not table.has_field("year") and column not in _list_measure_columns(table):
        others = {n: found for n, found in table.candidates.items() if found[0].column != column}
        table.candidates = others | {"year": [ColumnCandidate(column)]}


def _list_measure_columns(table: SourceTable) -> set[int]:
    """Return the columns whose headers name a count, a rate or an LGD."""
    return {
        match.column for name in MEASURE_FIELD_NAMES for match in table.candidates.get(name, [])
    }


def _parse_grade_headers(table: SourceTable) -> None:
    """Split each header into a grade and a measure, which is the default rate if none is named."""
    shared = {
        name: found for name, found in table.candidates.items() if name not in MEASURE_FIELD_NAMES
    }
    taken = {match.column for found in shared.values() for match in found}
    measure_columns = _list_measure_columns(table)
    # Beside other grades, a column "D" is no count of defaults.
    has_measures = any(table.headers[column] != "D" for column in measure_columns)
    caption = f"{table.caption} {table.headers[table.get_column('year')]}"
    groups: dict[str, ColumnCandidatesByField] = {}
    unexplained = {}
    for column, header in enumerate(table.headers):
        if column in taken or not header or not table.matches_field_type(column, "money"):
            continue
        if split := _parse_grade_and_measure(table, header):
            grade, measure = split
            candidate = ColumnCandidate(
                column, context=caption if measure == "default_rate" else ""
            )
            groups.setdefault(grade, {}).setdefault(measure, []).append(candidate)
        elif not has_measures and not re.match("(?i)average|mean|median", header):
            unexplained[strip_bracketed_text(header).strip(" %") or header] = column
    if len(groups) > 1:  # a further default rate, such as "DR watchlist", may be another grade
        grouped = {
            match.column for found in groups.values() for match in found.get("default_rate", [])
        }
        for match in table.candidates.get("default_rate", []):
            if not match.is_exact and match.column not in grouped:
                unexplained[table.headers[match.column]] = match.column
    if unexplained and _are_rating_grade_columns(table, unexplained, caption, bool(groups)):
        for grade, column in unexplained.items():
            groups[grade] = {"default_rate": [ColumnCandidate(column, context=caption)]}

    groups = {
        g: found for g, found in groups.items() if found.keys() & {"defaults", "default_rate"}
    }
    for pattern in (
        ALL_GRADES_LABEL_PATTERN,
        GRADE_GROUP_PATTERN,
    ):  # these count the firms of narrower grades again
        narrow = {g: found for g, found in groups.items() if not re.fullmatch(pattern, g, re.I)}
        groups = narrow or groups
    if len(groups) > bool(measure_columns):
        table.groups = {grade: shared | found for grade, found in groups.items()}
        table.candidates = dict(next(iter(table.groups.values())))


def _are_rating_grade_columns(
    table: SourceTable, columns: dict[str, int], caption: str, has_others: bool
) -> bool:
    """Return whether columns with unknown headers are grades, and ask if nothing tells."""
    names = list(columns)
    if all(map(parse_part_of_year, names[:4])) or "other_columns" in table.options.accept:
        return False
    is_numbered = names == [str(number + 1) for number in range(len(names))]
    is_lettered = "G" in table.headers and all(len(name) == 1 for name in names)
    # Beside known grades, only a transposed table's own label vouches for the rest.
    pattern = "(rating|grade) year$" if has_others else "default.rate|rating|grade|segment|sector"
    if (
        is_numbered
        or is_lettered
        or re.search(pattern, caption, re.I)
        or "columns_are_grades" in table.options.accept
    ):
        return True
    choices: ReaderOptionsByAnswer = {"leave them out": {"accept": ["other_columns"]}}
    if not has_others:
        labels = map(table.get_label, columns.values())
        choices = {f"only {label}": {"columns": {"default_rate": label}} for label in labels}
    if has_others or len(names) > 1:
        message = (
            f"the columns {format_list(names)} do not say what they hold. Is each the default rate "
            "of one grade?"
        )
        table.add_clarification_question(
            "columns_are_grades", message, choices, names, accept="each is a grade"
        )
        return not has_others  # meanwhile, so that the questions about their values are asked too
    return False


def _parse_grade_and_measure(table: SourceTable, header: str) -> tuple[str, str] | None:
    """Return the grade and the measure that a header names."""
    text = re.sub(r"(?<=[A-C])(?=obligors|defaults|firms|issuers)", " ", header[:200])
    for grade in _RATING_GRADE_PATTERN.finditer(text):
        rest = _HEADER_STOP_WORD_PATTERN.sub(
            " ", f"{text[: grade.start()]} {text[grade.end() :]}".replace("_", " ")
        )
        for name in MEASURE_FIELD_NAMES:
            match = match_header(table.schema[name], rest)
            if match and match.is_exact:
                return grade[0], name
        words = normalize_header(strip_bracketed_text(rest))
        if words in ("", "rate") or (parse_unit_exponent(rest) and words.count(" ") < 2):
            return grade[0], "default_rate"
    return None
