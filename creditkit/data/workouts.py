"""Read the workouts of defaulted loans."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas

from .._numerics.validation import validate_choice
from ._convert import read_amounts, read_dates, read_id_and_name_columns, read_label_column
from ._dates import DATE_ORDERS
from ._load import Source
from ._mapping import list_fields
from ._maturity import MATURITY_UNITS, read_durations_in_years
from ._numbers import is_blank
from ._rates import read_lgds
from ._reader import read_table
from ._schema import HeaderByField, PercentUnitOption, ReaderOptions, ReaderSchema
from ._status import ask_about_unknown_categories, validate_categories
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import normalize_label, normalize_words
from ._totals import drop_total_rows
from ._validate import ask_about_duplicate_rows, ask_about_mismatched_units, ask_for_missing_column

_UNRESOLVED_STATUS_PATTERN = r"open|ongoing|unresolved|pending|active|in (progress|workout)"
_UNRESOLVED_DATE_PATTERN = (
    rf"{_UNRESOLVED_STATUS_PATTERN}|.*9999.*(12.?31).*|.*(31.?12|12.?31).?9999.*|2958465"
)
# The categories of `foundation_lgd`, with their other names. A blank is the first of its field.
_CATEGORY_PATTERNS_BY_FIELD = {
    "collateral_type": {
        "none": "none|unsecured|no|no collateral",
        "financial": "financial( collateral)?|cash|deposits?|securities|shares|bonds",
        "receivables": "(trade |accounts )?receivables?|invoices",
        "real_estate": "(commercial |residential )?(real estate|property|mortgage)|land|cre|rre"
        "|residential|house|apartment|appartment",
        "other_physical": "(other )?physical( collateral)?|machinery|equipment|vehicles?|auto|car"
        "|inventory|ship|aircraft",
    },
    "seniority": {
        "senior": "(super )?(senior|sr)( (un)?secured)?|(first|1 st) lien|pari passu",
        "subordinated": "((senior|sr|junior|jr) )?sub(ordinated?)?|junior|mezzanine",
    },
    "borrower_type": {
        "corporate": "(large )?corporate|company|corp|sme",
        "financial": "banks?|financial( institution)?|institution|insurer",
        "sovereign": "sovereign|government|central bank",
    },
    "status": {
        "closed": "closed?|resolved|completed?|cured?|recovered|liquidat(ed|ion)|settled|sold"
        "|(written|write) off|1|true|y|yes",
        "open": f"{_UNRESOLVED_STATUS_PATTERN}|0|false|n|no",
    },
}

SCHEMA = ReaderSchema(
    list_fields("workouts"),
    (
        "default_date resolution_date lgd",
        "default_date resolution_date recovery",
        "default_date duration lgd",
        "default_date duration recovery",
    ),
    lambda table: table,
)


def read_workouts(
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
    date_order: str | None = None,
    duration_unit: str | None = None,
    categories: Mapping[str, str] | None = None,
) -> pandas.DataFrame:
    """Read the workouts of defaulted loans.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
        One row for each default, with its date, its LGD, and the date of its resolution or the
        length of its workout. An open workout has neither, or the status "open".
    columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
        As in `read_portfolio`.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where it changes the result.
    duration_unit : {"years", "quarters", "months", "weeks", "days"}, optional
        The unit of the length of a workout.
    categories : dict, optional
        The meaning of an unknown category, as in ``{"Farmland": "real_estate"}``.

    Returns
    -------
    DataFrame
        `default_year`, `resolution_year` (NaN while open) and `lgd`, which may lie outside
        [0, 1], and those of `id`, `name`, `ead`, `collateral`, `collateral_type`, `seniority`,
        `borrower_type` and `segment` that the file has.

    Examples
    --------
    >>> read_workouts(b"Default,Resolved,LGD,EAD\\n03/04/2008,5 May 2011,104%,80\\n2009-01-31,,,45")
       default_year  resolution_year   lgd   ead
    0          2008           2011.0  1.04  80.0
    1          2009              NaN   NaN  45.0
    """
    if date_order is not None:
        validate_choice("date_order", date_order, DATE_ORDERS)
    if duration_unit is not None:
        validate_choice("duration_unit", duration_unit, tuple(MATURITY_UNITS))
    categories = validate_categories(
        categories, [name for names in _CATEGORY_PATTERNS_BY_FIELD.values() for name in names]
    )
    options = ReaderOptions(
        SCHEMA, columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
    )
    cases = read_table(source, options)
    for name in cases.list_missing_fields(
        ["resolution_date"] if cases.has_field("duration") else []
    ):
        ask_for_missing_column(cases, name)
    cases = drop_total_rows(cases, "ead", "default_date")

    workouts: dict[str, Any] = read_id_and_name_columns(cases)
    default_years, resolution_years = _read_default_and_resolution_years(
        cases, date_order, duration_unit, categories
    )
    is_open = np.isnan(resolution_years)
    workouts["default_year"] = np.nan_to_num(default_years).astype(np.int64)
    workouts["resolution_year"] = resolution_years
    # Beyond this range, a bare number is more likely a percent than an LGD.
    workouts["lgd"] = read_lgds(cases, "lgd", required=~is_open, usual_range=(-2, 3))
    if cases.has_field("ead"):
        workouts["ead"] = read_amounts(cases, "ead")
    if cases.has_field("collateral"):
        workouts["collateral"] = np.nan_to_num(read_amounts(cases, "collateral", required=False))
    ask_about_mismatched_units(cases, "ead", "collateral")
    for name in ("collateral_type", "seniority", "borrower_type"):
        if cases.has_field(name):
            workouts[name] = _read_categorical_column(cases, name, categories)
    if cases.has_field("segment"):
        workouts["segment"] = read_label_column(cases, cases.select_column("segment", False))
    if (
        "id" in workouts and cases.list_best_column_candidates("id")[0].tier < 2
    ):  # tier 2 numbers borrowers
        # A loan may default again in another year.
        keys = pandas.DataFrame({"id": workouts["id"], "year": default_years})
        ask_about_duplicate_rows(cases, "id", keys, {})
    return cases.attach_provenance_metadata(pandas.DataFrame(workouts))


def _read_default_and_resolution_years(
    table: SourceTable,
    date_order: str | None,
    duration_unit: str | None,
    categories: Mapping[str, str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the years of default and resolution, on which every date order that fits agrees."""
    column = table.select_column("default_date")
    starts = read_dates(table, column)
    table.raise_for_invalid_cells(
        np.isnat(next(iter(starts.values()))[:, 0]), column, "is blank; fill it in"
    )
    if table.has_field("resolution_date") or not table.has_field("duration"):
        column = table.select_column("resolution_date")
        ends = read_dates(table, column, _UNRESOLVED_DATE_PATTERN)
    else:
        years = read_durations_in_years(table, "duration", duration_unit)
        column = table.get_column("duration")
        table.raise_for_invalid_cells(
            (years < 0) | (years > 100), column, "is not between 0 and 100 years"
        )
        if table.has_field("status"):  # the length of an open workout is the time so far
            years[_read_categorical_column(table, "status", categories) == "open"] = np.nan
        length = np.rint(years.clip(0, 100) * 365.25).astype("m8[D]")[:, None]
        # A default that is dated only by its month or year is taken to lie in the middle of it.
        ends = {
            order: (days[:, :1] + np.diff(days) // 2 + length).repeat(2, 1)
            for order, days in starts.items()
        }

    orders = [order for order in starts if order in ends and date_order in (None, order)]
    if not orders:
        raise ValueError(
            f"{table.record.file}: with date_order={date_order!r}, no order of day and month fits "
            "all its dates; write every date one way, as in 2008-03-31"
        )
    is_early = np.array([ends[order][:, 1] < starts[order][:, 0] for order in orders])
    table.raise_for_invalid_cells(
        is_early.all(axis=0), column, "is before the default; correct one of the two dates"
    )
    dates = np.array([[starts[order][:, 0], ends[order][:, 0]] for order in orders])
    years = np.where(np.isnat(dates), np.nan, dates.astype("M8[Y]").astype(np.int64) + 1970.0)
    # An order under which a resolution precedes its default is not the file's.
    is_possible = ~is_early.any(axis=1)
    table.raise_for_invalid_cells(
        is_early[0] & ~is_possible.any(), column, "is before the default; write dates as 2008-03-31"
    )
    years = years[is_possible] if is_possible.any() else years
    if not all(np.array_equal(other, years[0], equal_nan=True) for other in years):
        choices: ReaderOptionsByAnswer = {
            order: {"date_order": order} for order in np.array(orders)[is_possible].tolist()
        }
        table.add_clarification_question(
            "date_order",
            "the order of day, month and year is unclear. Which is it?",
            choices,
        )
    return years[0, 0], years[0, 1]


def _read_categorical_column(
    table: SourceTable, name: str, categories: Mapping[str, str]
) -> np.ndarray:
    """Read a column whose values belong to a closed set, and ask about any other value."""
    column = table.select_column(name)
    patterns = _CATEGORY_PATTERNS_BY_FIELD[name]
    codes, texts = table.factorize_column(column)
    meanings = []
    for text in texts:
        words = normalize_words(text)
        matches = [categories.get(normalize_label(text))]
        matches += [
            category
            for category, pattern in patterns.items()
            if is_blank(text) or re.fullmatch(pattern, words)
        ]
        meanings.append(next((category for category in matches if category in patterns), None))
    unknown = [text for text, meaning in zip(texts, meanings, strict=True) if meaning is None]
    ask_about_unknown_categories(
        table, column, unknown, {c: c for c in patterns}, {"columns": {name: None}}
    )
    return np.array(meanings, object)[codes]
