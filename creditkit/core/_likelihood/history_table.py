"""Validation of a history's DataFrame, and its conversion to arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas
from numpy.typing import ArrayLike

from ..._numerics import validation
from ..._numerics.diagnostics import escape_control_characters
from ..._numerics.table_validation import validate_columns, validate_dataframe
from ..._numerics.validation import FloatArray
from ...exceptions import Diagnostic
from .binomial import MAX_LOAN_COUNT
from .cohort_sizes import estimate_cohort_sizes
from .histories import DefaultHistoryBatch

type FirmCounts = int | Mapping[str, int] | pandas.Series | None

_HISTORY_COLUMN_NAMES = (
    "year",
    "grade",
    "seniority",
    "firms",
    "defaults",
    "default_rate",
    "resolved",
    "lgd",
)


@dataclass(frozen=True)
class ValidatedDefaultHistory:
    """One validated history: a batch of size 1, its labels, and notes on its conversion."""

    arrays: DefaultHistoryBatch
    cells: pandas.DataFrame  # the columns grade and seniority, if the history has them
    grades: pandas.Index
    notes: list[Diagnostic]


def validate_history(
    history: pandas.DataFrame, firms: FirmCounts = None, min_resolved: float | None = None
) -> ValidatedDefaultHistory:
    """Validate a history. Its column resolved is read only if `min_resolved` is given."""
    table = _select_columns(history, firms)
    keys = [name for name in ("grade", "seniority") if name in table]
    for name in ("year", *keys):
        _raise_on_invalid_rows(table, table[name].isna(), f"{name} is missing")
    is_repeated = table.duplicated(["year", *keys])
    _raise_on_invalid_rows(
        table, is_repeated, "repeats an earlier row; add a column grade or seniority"
    )

    year_index, years = pandas.factorize(table["year"], sort=True)
    cell_index = np.zeros(len(table), dtype=np.intp)
    if keys:
        cell_index = table.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    cells = table[keys].iloc[np.unique(cell_index, return_index=True)[1]].reset_index(drop=True)
    grade_index, grades = pandas.factorize(cells.get("grade", pandas.Series("all", cells.index)))

    def pivot_rows_to_array(values: ArrayLike) -> FloatArray:
        array = np.zeros((1, len(years), len(cells)))
        array[0, year_index, cell_index] = values
        return array

    notes = []
    # A boolean column named resolved is a flag, and counts nothing.
    uses_resolved = (
        min_resolved is not None
        and validate_columns("the history", table, (), ["resolved"])
        and not pandas.api.types.is_bool_dtype(table["resolved"])
    )
    estimates_firms = "firms" not in table
    if estimates_firms:
        if uses_resolved:
            raise ValueError("the column resolved needs the pool's size as well; pass firms=")
        rates = pivot_rows_to_array(
            validation.validate_fraction("default_rate", table["default_rate"])
        )
        sizes = estimate_cohort_sizes(grade_index, rates, pivot_rows_to_array(1))
        table = table.assign(firms=sizes[cell_index])
        message = (
            f"The history has no counts, so each cell's firms (median {np.median(sizes):,.0f}) "
            "are estimated, assuming that one factor and sampling noise explain all its rates. "
            "Pass firms= if you know them."
        )
        notes.append(Diagnostic(message, "firms_estimated", firms=sizes))

    firm_counts = _validate_counts(table, "firms")
    if "defaults" in table and not estimates_firms:
        defaults = _validate_counts(table, "defaults")
    else:
        rates = validation.validate_fraction("default_rate", table["default_rate"])
        # With estimated firms, rounding would only add noise.
        defaults = rates * firm_counts if estimates_firms else np.round(rates * firm_counts)
    _raise_on_invalid_rows(table, defaults > firm_counts, "more defaults than firms")
    if len(np.unique(year_index[firm_counts > 0])) < 2:
        raise ValueError("history needs at least two years with firms, to separate PD from rho")

    lgd_column = table.get("lgd", pandas.Series(np.nan, table.index))
    has_lgd = lgd_column.notna().to_numpy() & (defaults > 0)
    lgd = validation.validate_array("lgd", lgd_column.where(lgd_column.notna(), 0))
    # Costs and late recoveries put an LGD somewhat outside [0, 1], but not this far.
    _raise_on_invalid_rows(table, np.abs(lgd) > 5, "lgd is not a fraction; for 45% write 0.45")

    lgd_count = pivot_rows_to_array(defaults * has_lgd)
    if uses_resolved and min_resolved is not None:
        resolved = _validate_resolved_count_column(table, defaults, has_lgd)
        # A blank resolved, in a row without an LGD, says nothing about the year's maturity.
        reported_defaults = pivot_rows_to_array(defaults * table["resolved"].notna()).sum(
            axis=(0, 2)
        )
        share = pivot_rows_to_array(resolved).sum(axis=(0, 2)) / np.maximum(reported_defaults, 1)
        is_immature = (share < min_resolved) & lgd_count.any(axis=(0, 2))
        lgd_count = pivot_rows_to_array(resolved * has_lgd) * ~is_immature[:, None]
        if is_immature.any():
            labels = escape_control_characters(", ".join(map(str, years[is_immature])))
            message = (
                f"The LGDs of {labels} are left out, because the share of their defaults that is "
                f"resolved is below min_resolved={min_resolved:g}. Their default counts are used."
            )
            notes.append(Diagnostic(message, "immature_years", years=list(years[is_immature])))

    counts = pivot_rows_to_array(firm_counts), pivot_rows_to_array(defaults)
    arrays = DefaultHistoryBatch(
        grade_index, *counts, pivot_rows_to_array(lgd) * (lgd_count > 0), lgd_count
    )
    return ValidatedDefaultHistory(arrays, cells, pandas.Index(list(grades), name="grade"), notes)


def _select_columns(history: pandas.DataFrame, firms: FirmCounts) -> pandas.DataFrame:
    """Check the column names, and return a table with `firms` as a column if it is given."""
    if isinstance(history, dict):
        history = pandas.DataFrame(history)
    validate_dataframe("history", history, "read_history reads one from a file")
    table = history.reset_index(drop=True)
    if firms is not None:
        if "firms" in table:
            raise ValueError("firms= is given, but the history has a column firms; drop one")
        if isinstance(firms, Mapping | pandas.Series):
            validate_columns("the history", table, ["grade"])
            table["firms"] = table["grade"].astype(object).map(dict(firms))
            _raise_on_invalid_rows(
                table, table["firms"].isna(), "firms= has no entry for this grade"
            )
        else:
            table["firms"] = validation.validate_integer("firms", firms, 1, MAX_LOAN_COUNT)

    if {"loss", "loss_rate"} & {*table} and not {"defaults", "default_rate"} & {*table}:
        raise ValueError(
            "the history has losses only, which cannot separate PD from LGD; add the columns "
            "firms and defaults, and lgd = loss rate / default rate"
        )
    required = ["year", "firms", "defaults"]
    if "default_rate" in table and not {*required} <= {*table}:
        required = ["year", "default_rate"]
    validate_columns(
        "the history", table, required, ["firms", "defaults", "grade", "seniority", "lgd"]
    )
    return table


def _validate_counts(table: pandas.DataFrame, name: str) -> FloatArray:
    """Return a column of whole numbers."""
    counts = validation.validate_array(name, table[name], 0, MAX_LOAN_COUNT)
    _raise_on_invalid_rows(table, counts != np.round(counts), f"{name} is not a whole number")
    return counts


def _validate_resolved_count_column(
    table: pandas.DataFrame, defaults: FloatArray, has_lgd: np.ndarray
) -> FloatArray:
    """Return the column resolved, which may be blank in a row without an LGD."""
    is_blank = table["resolved"].isna()
    _raise_on_invalid_rows(table, has_lgd & is_blank, "lgd is given but resolved is missing")
    resolved = _validate_counts(
        table.assign(resolved=table["resolved"].mask(is_blank, 0)), "resolved"
    )
    _raise_on_invalid_rows(
        table, has_lgd & (resolved == 0), "lgd is given but resolved=0; set lgd to NaN"
    )
    _raise_on_invalid_rows(table, resolved > defaults, "more resolved than defaults")
    return resolved


def _raise_on_invalid_rows(table: pandas.DataFrame, is_invalid: ArrayLike, reason: str) -> None:
    """Raise an error that shows the first invalid row, if there is one."""
    if np.any(is_invalid):
        index = int(np.argmax(is_invalid))
        row = ", ".join(
            f"{name}={table[name].iloc[index]}" for name in _HISTORY_COLUMN_NAMES if name in table
        )
        raise ValueError(f"history row {index} ({escape_control_characters(row)}): {reason}")
