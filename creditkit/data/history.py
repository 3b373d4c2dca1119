"""Read a history of defaults and LGDs."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas
from pandas.api.typing import DataFrameGroupBy

from .._numerics.validation import validate_integer
from ._convert import read_amounts, read_label_column
from ._load import Source
from ._mapping import list_fields
from ._numbers import is_blank, parse_number
from ._periods import (
    AnnualisationMode,
    aggregate_periods_by_year,
    detect_period_and_annualisation,
    read_year_and_month,
)
from ._rates import read_lgds, read_rates
from ._reader import read_table
from ._schema import HeaderByField, PercentUnitOption, ReaderOptions, ReaderSchema
from ._table import CUMULATIVE_CHOICES, SourceTable
from ._text import format_list
from ._validate import ask_for_missing_column, list_deduplicating_row_filters
from ._wide import (
    ALL_GRADES_LABEL_PATTERN,
    GRADE_GROUP_PATTERN,
    MEASURE_FIELD_NAMES,
    reshape_history_to_long_format,
)

SCHEMA = ReaderSchema(
    list_fields("history"),
    ("year firms defaults", "year default_rate"),
    reshape_history_to_long_format,
    is_wide=True,
)

_GROUP_BY_FIELDS = ("grade", "seniority", "segment")
_THOUSANDS_SEPARATOR = re.compile(r"[, ](?=\d{3}\b)")
_SUMMARY_ROW_LABEL_PATTERN = (
    r".{0,200}\b(total|sum|summe|gesamt|all|overall|average|avg|mean|median|min|max|minimum|maximum|std"
    r"|st ?dev|standard deviation|long.run)\b.*"
)


def read_history(
    source: Source,
    *,
    columns: HeaderByField = None,
    percent: PercentUnitOption = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: int | None = None,
    where: Mapping[str, Any] | None = None,
    skip_rows: Collection[int] = (),
    accept: Collection[str] = (),
    firms: int | None = None,
    annualised: bool | str | None = None,
    cumulative: bool | None = None,
) -> pandas.DataFrame:
    """Read a history of defaults and their average LGD, by year.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
        One row for each year, quarter or month, and perhaps for each grade. The file may
        instead have columns for each grade, or its years across the page.
    columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
        As in `read_portfolio`.
    firms : int, optional
        One cohort size for all years, where the file has none.
    annualised : {True, False, "trailing"}, optional
        Whether quarterly or monthly rates are per year, per period, or of the last 12 months.
    cumulative : bool, optional
        Whether each row counts the defaults of the earlier rows again.

    Returns
    -------
    DataFrame
        `year`, `firms`, `defaults` and `lgd`, and those of `grade`, `seniority`, `segment`,
        `resolved` and `in_default` that the file has. A file without counts gives
        `default_rate` in place of `firms` and `defaults`. `lgd` is the average over the row's
        defaults, or over its `resolved` ones, and NaN if there are none. Without grades, the
        segments also serve as `grade`.

    Examples
    --------
    >>> read_history(b"Year,Obligors,Defaults,Recovery (%)\\n2008,800,31,34\\n2009,790,0,")
       year  firms  defaults   lgd
    0  2008    800        31  0.66
    1  2009    790         0   NaN
    """
    if isinstance(firms, str):  # as typed in the upload form
        firms = validate_integer("firms", parse_number(_THOUSANDS_SEPARATOR.sub("", firms)))
    if firms is not None:
        firms = validate_integer("firms", firms, 1, 1e15)
    if annualised not in (None, True, False, "trailing"):
        raise ValueError(f"annualised={annualised!r} is not True, False or 'trailing'")
    options = ReaderOptions(
        SCHEMA, columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
    )
    if cumulative is not None:
        options.accept.append("cumulative")
    given = ["firms"] if firms else []
    panel = _drop_summary_rows(read_table(source, options, given))
    for name in panel.list_missing_fields(given):
        ask_for_missing_column(panel, name, ("firms",) if name == "firms" else ())
    if not panel.has_field("year"):
        panel.raise_if_questions_pending()

    parts = {}
    for grade, candidates in (panel.groups or {"": panel.candidates}).items():
        part = replace(panel, candidates=candidates)
        columns_read = [
            part.get_column(name) for name in MEASURE_FIELD_NAMES[:3] if name in candidates
        ]
        is_empty = np.all([part.map_cells(column, is_blank) for column in columns_read], axis=0)
        if is_empty.all():
            continue
        if is_empty.any():
            message = f"periods without figures were left out: {part.format_row_numbers(is_empty)}"
            panel.add_note("blank_periods", message)
        parts[grade] = _read_annual_rows(
            part.select_rows(~is_empty), grade, firms, annualised, cumulative
        )
    panel.raise_if_questions_pending()
    if len({"firms" in rows for rows in parts.values()}) != 1:
        raise ValueError(
            f"{panel.record.file}: it needs either counts for every grade, or only rates"
        )

    history = pandas.concat(parts.values())
    if panel.groups:
        history = history.sort_values("year", kind="stable")
    if firms:
        panel.record.given["firms"] = str(firms)
    return panel.attach_provenance_metadata(_arrange_columns(history))


def _arrange_columns(history: pandas.DataFrame) -> pandas.DataFrame:
    """Return the columns of the result, in their order and with their dtypes."""
    if "segment" in history and "grade" not in history:
        history["grade"] = history["segment"]
    if "resolved" in history:
        history["resolved"] = history["resolved"].fillna(history["defaults"])
    counts = [name for name in ("firms", "in_default", "defaults", "resolved") if name in history]
    history = history.astype(dict.fromkeys(["year", *counts], "int64"))
    measures = counts if "firms" in counts else ["default_rate"]
    return history.filter(["year", *_GROUP_BY_FIELDS, *measures, "lgd"]).reset_index(drop=True)


def _drop_summary_rows(table: SourceTable) -> SourceTable:
    """Leave out the rows that sum up years or grades."""
    patterns = [
        ("year", _SUMMARY_ROW_LABEL_PATTERN),
        ("segment", ALL_GRADES_LABEL_PATTERN),
        ("grade", ALL_GRADES_LABEL_PATTERN),
        ("grade", GRADE_GROUP_PATTERN),
    ]
    for name, pattern in patterns:
        if table.has_field(name):
            regex = re.compile(pattern, re.IGNORECASE)
            is_summary = table.map_cells(table.get_column(name), regex.fullmatch).astype(bool)
            if not is_summary.all():
                table = table.omit_rows(is_summary)
    return table


def _read_annual_rows(
    table: SourceTable,
    grade: str,
    firms: int | None,
    annualised: AnnualisationMode,
    cumulative: bool | None,
) -> pandas.DataFrame:
    """Read a table that has one column for each field, and return its rows by year."""
    groups = pandas.DataFrame({"grade": grade} if grade else {}, range(len(table)))
    for name in _GROUP_BY_FIELDS:
        if table.has_field(name):
            groups[name] = read_label_column(table, table.select_column(name))
            table.reject_field(groups[name].isna(), name, "is blank; fill it in")
    keys = ["year", *groups]
    rows = read_year_and_month(table, groups)
    times = rows.copy()
    _read_default_and_lgd_columns(table, rows)
    if times.duplicated().any():
        _reject_repeated_periods(table, times, keys)

    step, basis = detect_period_and_annualisation(table, rows, keys, annualised)
    if cumulative:
        _difference_cumulative_columns(table, rows, keys[1:])
    elif cumulative is None and step == 12:
        _ask_if_cumulative(table, rows, keys[1:])
    if table.questions:
        return rows
    if step < 12:
        rows = aggregate_periods_by_year(table, rows, keys, step, basis)
    return _derive_missing_counts(table, rows, firms)


def _reject_repeated_periods(table: SourceTable, times: pandas.DataFrame, keys: list[str]) -> None:
    """Ask which rows are meant if another column tells the repeats apart, or else raise."""
    is_repeated = times.duplicated()
    problem = f"repeats the {' and '.join(keys)} of an earlier row"
    if choices := list_deduplicating_row_filters(table, times):
        if "grade" not in keys:
            (label,) = next(iter(choices.values()))["where"]
            choices[f"{label} is the grade"] = {"columns": {"grade": label}}
        message = f"{table.format_row_numbers(is_repeated)} {problem}. Which rows are meant?"
        table.add_clarification_question("repeated_year", message, choices)
    table.reject_field(is_repeated, "year", f"{problem}; delete a copy, or date quarters as 2008Q1")
    table.raise_if_questions_pending()


def _read_default_and_lgd_columns(table: SourceTable, rows: pandas.DataFrame) -> None:
    """Add the counts, or else the default rate, and the LGD to `rows`."""
    for name in ("firms", "defaults", "in_default"):
        is_needed = name in table.candidates and not table.has_field("default_rate")
        if is_needed or table.has_field(name):
            rows[name] = read_amounts(table, name)
    if "firms" in rows and "defaults" in rows:
        problem = "is more defaults than there are firms; correct either"
        table.reject_field(rows["defaults"] > rows["firms"], "defaults", problem)
    elif "default_rate" in table.candidates:
        grades = rows["grade"].to_numpy() if "grade" in rows else None
        rows["default_rate"] = read_rates(table, "default_rate", grades=grades)

    has_defaults = (rows["defaults" if "defaults" in rows else "default_rate"] != 0).to_numpy()
    rows["lgd"] = np.nan
    if table.has_field("lgd", "recovery"):
        # An average over no defaults is often #DIV/0! or 0.
        rows["lgd"] = read_lgds(
            table, "lgd", required=False, ignored=~has_defaults, usual_range=(0, 1)
        )
    if "defaults" in rows and table.has_field("resolved"):
        resolved = read_amounts(table, "resolved", required=False)
        has_lgd = rows["lgd"].notna()
        if ((resolved > rows["defaults"]) | (has_lgd & ~(resolved > 0))).any():
            del table.used[table.get_column("resolved"), "resolved"]
            table.add_note(
                "resolved_not_read",
                "the closed workouts are not those of each row's own defaults, and were left out",
            )
        else:
            rows["resolved"] = np.nan_to_num(resolved)
            has_defaults = resolved > 0
    is_missing = has_defaults & rows["lgd"].isna().to_numpy()
    if is_missing.any() and rows["lgd"].notna().any():
        message = f"there are defaults but no LGD in {table.format_row_numbers(is_missing)}"
        table.add_note("missing_lgd", message)


def _group_in_time_order(rows: pandas.DataFrame, groups: list[str]) -> DataFrameGroupBy:
    """Group the rows by grade, seniority and segment, each group in the order of time."""
    return rows.sort_values(["year", "month"]).groupby(groups or np.zeros(len(rows)))


def _ask_if_cumulative(table: SourceTable, rows: pandas.DataFrame, groups: list[str]) -> None:
    """Ask about defaults that never fall, over more years than chance would explain."""
    figures = rows["defaults" if "defaults" in rows else "default_rate"]
    if "defaults" in rows and "firms" in rows:
        figures = figures / rows["firms"].clip(lower=1)
    steps = _group_in_time_order(rows.assign(figure=figures), groups)["figure"].diff().dropna()
    min_years = 4 if rows["year"].min() == 1 else 8
    if rows["year"].nunique() >= min_years and (steps >= 0).all() and (steps > 0).mean() > 0.5:
        message = "its defaults never fall from one year to the next. Are they cumulative?"
        table.add_clarification_question("cumulative", message, dict(CUMULATIVE_CHOICES))


def _difference_cumulative_columns(
    table: SourceTable, rows: pandas.DataFrame, groups: list[str]
) -> None:
    """Replace cumulative counts or rates by those of each period."""
    grouped = _group_in_time_order(rows, groups)
    for name in {"defaults", "default_rate"} & {*rows}:
        earlier = grouped[name].shift(fill_value=0)
        rows[name] -= earlier
        problem = "is less than in the period before, so it is not cumulative"
        table.reject_field(rows[name] < 0, name, problem)
        if name == "default_rate":
            rows[name] /= (1 - earlier).clip(lower=1e-300)
        elif "firms" in rows and (grouped["firms"].nunique() == 1).all():
            rows["firms"] -= earlier  # one cohort, which its defaults leave
    table.record.given["cumulative"] = "True"


def _derive_missing_counts(
    table: SourceTable, years: pandas.DataFrame, firms: int | None
) -> pandas.DataFrame:
    """Complete the counts from the default rate and from `firms`, if there is any count."""
    if "firms" not in years and {"defaults", "default_rate"} <= {*years}:
        is_unknown = (years["default_rate"] < 1e-12) | (years["defaults"] == 0)
        if is_unknown.any() and not firms:
            message = (
                f"the years without defaults ({format_list(years['year'][is_unknown].tolist())}) "
                "leave the number of firms unknown. What is it?"
            )
            table.add_clarification_question(
                "missing_firms",
                message,
                {"use only the rates": {"columns": {"defaults": None}}},
                value_path=("firms",),
            )
        years["firms"] = np.rint(years["defaults"] / years["default_rate"]).mask(is_unknown, firms)
        table.add_note("derived_count", "firms is approximate: defaults / default rate, rounded")
    elif firms and "firms" not in years:
        years["firms"] = firms
    if "firms" in years and "defaults" not in years:
        years["defaults"] = np.rint(years["firms"] * years["default_rate"])
        table.add_note("derived_count", "defaults is approximate: firms × default rate, rounded")
    if "defaults" in years:
        if (years["defaults"] > years["firms"]).any():
            raise ValueError(f"{table.record.file}: a year has more defaults than firms={firms}")
        years["lgd"] = years["lgd"].where(years["defaults"] > 0)
    return years
