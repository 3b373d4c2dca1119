"""Date the rows of a history, and combine its quarters or months into years."""

from __future__ import annotations

import math
import re

import numpy as np
import pandas

from ._convert import read_dates
from ._dates import parse_part_of_year
from ._numbers import is_blank
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_cell, format_list

type AnnualisationMode = bool | str | None

_PERIOD_NAME_BY_MONTHS = {1: "months", 3: "quarters", 6: "half-years"}
_ANNUALISATION_BY_HEADER_PATTERN: dict[
    str, AnnualisationMode
] = {  # in this order: "monthly rate, annualised" is annualised
    r"trailing|rolling|\b[tl]tm\b|\bytd\b|to date|\b12[ -]?m": "trailing",
    r"\b(not|non|un)[ -]?annual": False,
    r"annual|\bp\.? ?a\b|per year|\bsaar\b": True,
    r"quarterly|monthly|per (quarter|month)": False,
}


def read_year_and_month(table: SourceTable, groups: pandas.DataFrame) -> pandas.DataFrame:
    """Return `groups` with the year and the last month of each row."""
    column = table.select_column("year")
    texts = pandas.Series(map(format_cell, table.columns[column]), dtype=object)
    parts = [c for c in table.candidates.get("part_of_year", []) if c.column != column]
    if parts or groups.shape[1]:  # a year may be written only beside the first of its rows
        texts = texts.where(texts != "").ffill()
    table.raise_for_invalid_cells(
        texts.isna() | texts.map(str).map(is_blank), column, "is blank; fill it in"
    )
    texts = texts.fillna("")
    fiscal = texts.str.extract(r"^(?:FY ?)?(\d{4})[-/–](?:\d\d)?(\d\d)$").astype(float)
    if ((fiscal[0] + 1) % 100 == fiscal[1]).all():  # 2011-12 is the year that ends in 2012
        texts = (fiscal[0] + 1).map(format_cell)
    table.columns[column] = texts.to_numpy(object)

    if texts.str.fullmatch(r"\d{1,4}(\.0+)?").all():  # simulated years may be numbered from 0
        problem = "numbers parts of a year; date them as 2008Q1 or 2008-01"
        table.raise_for_invalid_cells(
            parse_part_of_year(f"{table.headers[column]} 1") is not None, column, problem
        )
        readings = [groups.assign(year=texts.astype(float).astype(int), month=12)]
    else:
        readings = []
        for periods in read_dates(table, column).values():
            if np.isnat(periods).any():  # an invalid date, which an open question may explain
                table.raise_if_questions_pending()
            months = periods[:, 1].astype("M8[M]").astype(int)
            readings.append(groups.assign(year=months // 12 + 1970, month=months % 12 + 1))
        length = (periods[0, 1] - periods[0, 0]).astype(int)
        if 31 < length < 360 and readings[0]["month"].nunique() == 1:
            message = (
                f"{texts[0]!r} is part of a year, and the other parts are missing. Does each row "
                "cover a whole year?"
            )
            table.add_clarification_question("part_of_year", message, {}, accept="it does")
    if parts and readings[0].duplicated().any():
        column = min(parts, key=lambda candidate: candidate.tier).column
        table.used[column, "part_of_year"] = ""
        months = _read_period_end_months(table, column)
        readings = [reading.assign(month=months) for reading in readings]

    # 01/04/2008 follows 01/01/2008 by a quarter or by three days: take the more regular reading.
    scores = [
        (rows.duplicated().sum(), len(set(np.diff(_list_distinct_months(rows)))))
        for rows in readings
    ]
    best = [rows for rows, score in zip(readings, scores, strict=True) if score == min(scores)]
    table.raise_for_invalid_cells(
        best[0]["year"] != best[-1]["year"], column, "has no clear year; write it as 2008-03-31"
    )
    return best[0]


def _read_period_end_months(table: SourceTable, column: int) -> np.ndarray:
    """Read the last month of each row, from a column of quarters, months or dates."""
    codes, texts = table.factorize_column(column)
    # A bare 3 is a quarter or a month, as its header or the largest number in its column says.
    unit = table.headers[column]
    if not parse_part_of_year(f"{unit} 1"):
        unit = "M" if "12" in texts else "Q"
    parts = [parse_part_of_year(f"{unit} {text}" if text.isdecimal() else text) for text in texts]
    if all(parts):
        return np.array(parts)[codes, 1]
    orders = [
        p[:, 1].astype("M8[M]").astype(int) % 12 + 1 for p in read_dates(table, column).values()
    ]
    return max(orders, key=lambda months: len(set(months)))


def _list_distinct_months(rows: pandas.DataFrame) -> np.ndarray:
    """Return the distinct months of the rows, counted from the year 0."""
    return np.unique(12 * rows["year"] + rows["month"])


def detect_period_and_annualisation(
    table: SourceTable, rows: pandas.DataFrame, keys: list[str], annualised: AnnualisationMode
) -> tuple[int, AnnualisationMode]:
    """Return the months in a period, and whether each row's figure is already a yearly one."""
    name = "default_rate" if "default_rate" in rows else "defaults"
    label = table.get_field_label(name)
    text = f"{label} {table.list_best_column_candidates(name)[0].context}".replace("_", " ").lower()
    stated = next(
        (
            basis
            for pattern, basis in _ANNUALISATION_BY_HEADER_PATTERN.items()
            if re.search(pattern, text)
        ),
        None,
    )
    basis = stated if annualised is None else annualised
    steps = np.diff(_list_distinct_months(rows))
    if not rows.duplicated(keys).any() and not (len(steps) and steps.max() <= 6):
        if basis is False and annualised is None and name == "default_rate":
            message = (
                f"column {label!r} speaks of part of a year, but the rows are years. Is each rate "
                "that of a whole year?"
            )
            table.add_clarification_question("part_of_year", message, {}, [label], accept="it is")
        return 12, basis
    step = math.gcd(12, *steps)
    if name == "defaults":  # a count is never scaled up to a year
        return step, basis == "trailing" and basis
    if basis is None:
        choices: ReaderOptionsByAnswer = {
            "a rate per year": {"annualised": True},
            "the rate of its own period": {"annualised": False},
            "the rate of the last twelve months": {"annualised": "trailing"},
        }
        message = (
            f"its rows are {_PERIOD_NAME_BY_MONTHS.get(step, 'parts of a year')}. What does "
            f"each default "
            "rate cover?"
        )
        table.add_clarification_question("annualised", message, choices, [label])
    return step, basis


def aggregate_periods_by_year(
    table: SourceTable, rows: pandas.DataFrame, keys: list[str], step: int, basis: AnnualisationMode
) -> pandas.DataFrame:
    """Return one row for each year and group. A year that lacks some periods is left out."""
    period_count = 12 // step
    unit = _PERIOD_NAME_BY_MONTHS.get(step, "periods")
    if basis == "trailing":
        years = rows[rows["month"] > 12 - step]
        rule = "each year is its last row"
    else:
        is_complete = rows.groupby(keys)["month"].transform("size") == period_count
        parts = rows[is_complete].sort_values("month", kind="stable")
        years = _compute_annual_totals(parts, [parts[key] for key in keys], bool(basis))
        rule = (
            "annualised rates are averaged" if basis else "the rates of the periods are compounded"
        )
    if years.empty:
        raise ValueError(
            f"{table.record.file}: its rows are {unit}, but no year has all {period_count}; add "
            "the missing ones, also where they have no defaults, or give one row for each year"
        )
    table.add_note("periods_combined", f"its {unit} were made into years: {rule}")
    if incomplete := sorted({*rows["year"].tolist()} - {*years["year"]}):
        table.add_note(
            "incomplete_years",
            f"years that lack some {unit} were left out: {format_list(incomplete)}",
        )
    return years.drop_duplicates(keys).sort_index()


def _compute_annual_totals(
    parts: pandas.DataFrame, by: list[pandas.Series], is_annualised: bool
) -> pandas.DataFrame:
    """Give each period the figures of its year."""

    def transform_by_group(values: pandas.Series, function: str = "sum") -> pandas.Series:
        return values.groupby(by).transform(function)

    years = parts.copy()
    counts = [name for name in ("resolved", "defaults") if name in parts]
    for name in counts:
        years[name] = transform_by_group(parts[name])
    weights = parts[[*counts, "default_rate"][0]] * parts["lgd"].notna()
    years["lgd"] = transform_by_group(weights * parts["lgd"]) / transform_by_group(weights)
    if "default_rate" in parts:
        rates = parts["default_rate"]
        years["default_rate"] = (
            transform_by_group(rates, "mean")
            if is_annualised
            else 1 - transform_by_group(1 - rates, "prod")
        )
    elif "firms" in parts:
        # The size of the closed pool in which the year's defaults have the compounded rate. If
        # firms leave only by default, that is the count at the start of the year.
        rate = 1 - transform_by_group(1 - parts["defaults"] / parts["firms"].clip(lower=1), "prod")
        years["firms"] = np.rint(
            (years["defaults"] / rate).where(rate > 0, transform_by_group(parts["firms"], "mean"))
        )
    return years
