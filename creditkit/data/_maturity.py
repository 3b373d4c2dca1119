"""Read a length of time in years, from a term in any unit or from a date."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ._convert import read_dates, read_numeric_column
from ._dates import parse_date
from ._numbers import is_blank, is_number
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import normalize_words, remove_accents

MATURITY_UNITS = {
    "years": 1.0,
    "quarters": 4.0,
    "months": 12.0,
    "weeks": 365.25 / 7,
    "days": 365.25,
}

_PERIODS_PER_YEAR_BY_UNIT = MATURITY_UNITS | {"half-years": 2.0, "business days": 252.0}
_PATTERN_BY_TIME_UNIT = {
    "half-years": "half years?|halbjahren?|semest(?:er|re)s?",
    "years": "y|yrs?|years?|jahre?n?|ans?|annees?|anos?|anni",
    "quarters": "q|qtrs?|quarters?|quartale?n?|trimestres?",
    "months": "m|mos?|mths?|months?|monate?n?|mois|mes(?:es|i)?",
    "weeks": "w|wks?|weeks?|wochen?|semaines?|semanas?",
    "business days": "(?:business|working|trading) days?",
    "days": "d|days?(?:,? 0?0:00:00)?|tage?n?|jours?|dias?|giorni",
}


def read_maturity(
    table: SourceTable, unit: str | None, reporting_date: str | None
) -> np.ndarray | None:
    """Return the years left, or None if there is a question, which is kept in the record.

    Few methods need a maturity, so the question is raised by those that do.
    """
    attempt = replace(table, questions={}, used={})
    try:
        column = attempt.select_column("maturity")
        sample = table.get_sample_values(column)
        has_unit = unit or _parse_header_time_unit(table.headers[column])
        if all(map(parse_date, sample)) and not (has_unit and any(map(is_number, sample))):
            years = _read_years_to_maturity_date(attempt, column, reporting_date)
        else:
            years = read_durations_in_years(attempt, "maturity", unit)
    except ValueError as error:
        message = str(error).removeprefix(table.record.file).lstrip(":, ")
        attempt.add_clarification_question(
            "unreadable_maturity",
            f"the maturity was not read: {message}",
            {},
            value_path=("columns", "maturity"),
        )
    for question in attempt.questions.values():
        question.parameters["field"] = "maturity"
        table.record.questions.append(question)
    if attempt.questions:
        table.add_note("maturity_not_read", "the maturity is unclear, and was left out")
        return None
    table.used |= attempt.used
    return np.maximum(years, 0)


def read_durations_in_years(table: SourceTable, name: str, unit: str | None) -> np.ndarray:
    """Read a column of terms in years. Ask for the unit, unless it is stated or evident."""
    column = table.select_column(name)
    label = table.get_label(column)
    if all(map(_parse_duration, table.get_sample_values(column))):
        codes, texts = table.factorize_column(column)
        terms = [
            _parse_duration(text) or (np.nan if is_blank(text) else np.inf, "") for text in texts
        ]
        years = np.array([years for years, _ in terms])[codes]
        table.raise_for_invalid_cells(
            np.isinf(years), column, "has no unit, unlike the rows above; add it"
        )
        table.used[column, name] = ", ".join(sorted({unit for _, unit in terms} - {""}))
        return years

    values, signs = read_numeric_column(table, column, name, required=False)
    table.raise_for_invalid_cells(signs != "", column, "is not a length of time; correct it")
    words = normalize_words(label)
    is_basel_m = words.endswith(" m") and ("effective" in words or np.any(values % 1 > 0))
    unit = unit or (None if is_basel_m else _parse_header_time_unit(label))
    if unit is None and (
        name != "maturity" or not _are_durations_in_years(values[values > 0], words)
    ):
        choices: ReaderOptionsByAnswer = {unit: {f"{name}_unit": unit} for unit in MATURITY_UNITS}
        table.add_clarification_question(
            "time_unit", f"column {label!r} states no unit of time. Which is it?", choices, [label]
        )
    table.used[column, name] = unit or "years"
    return values / _PERIODS_PER_YEAR_BY_UNIT[unit or "years"]


def _parse_header_time_unit(header: str) -> str | None:
    """Return the unit of time that a header states."""
    words = normalize_words(header)
    return next(
        (u for u, names in _PATTERN_BY_TIME_UNIT.items() if re.search(rf"\b({names})\b", words)),
        None,
    )


def _are_durations_in_years(terms: np.ndarray, header: str) -> bool:
    """Return whether terms without a unit are evidently years, unlike 6, 12, 24."""
    longest = terms.max(initial=0)
    is_whole = not np.any(terms % 1)
    limits = (10, 30) if re.search("term|tenor", header) else (30, 50)
    if longest > 50 or "period" in header:
        return False
    if longest > limits[not is_whole] and np.any(terms[terms > 5] % 5):
        return False
    is_quarter_multiple = is_whole and not np.any(terms[terms > 2] % 3)
    return not (is_quarter_multiple and longest > 6 and np.isin(terms, (6, 12, 18, 24)).any())


def _parse_duration(text: str) -> tuple[float, str] | None:
    """Return the years in a text such as "36 months" or "2.5Y", and its unit."""
    for unit, names in _PATTERN_BY_TIME_UNIT.items():
        if match := re.fullmatch(rf"(\d+(?:[.,]\d+)?) ?(?:{names})", remove_accents(text).lower()):
            return float(match[1].replace(",", ".")) / _PERIODS_PER_YEAR_BY_UNIT[unit], unit
    return None


def _read_years_to_maturity_date(
    table: SourceTable, column: int, reporting_date: str | None
) -> np.ndarray:
    """Return the years from the reporting date to each date of a column."""
    ends = read_dates(table, column)
    if table.has_field("reporting_date"):
        starts = read_dates(table, table.select_column("reporting_date"))
    else:
        periods = parse_date(reporting_date or "")
        starts = {order: np.array([period], "M8[D]") for order, period in periods.items()}
    terms = [
        (ends[order][:, 1] - starts[order][:, 1]) / np.timedelta64(1, "D") / 365.25
        for order in ends
        if order in starts
    ]
    label = table.get_label(column)
    if not starts:
        message = f"column {label!r} holds dates of maturity. What is the date of the portfolio?"
        table.add_clarification_question(
            "reporting_date", message, {}, [label], value_path=("fill", "reporting_date")
        )
        return np.zeros(len(table))
    if not terms or not all(np.array_equal(term, terms[0], equal_nan=True) for term in terms):
        raise ValueError(f"day and month are unclear in column {label!r}; write 2030-12-31")
    table.used[column, "maturity"] = "dates"
    return terms[0]
