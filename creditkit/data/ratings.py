"""Read a rating scale: a PD for each rating, and perhaps an LGD."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas

from ..exceptions import AmbiguousInputError, Question
from ._convert import read_label_column
from ._load import Source
from ._mapping import (
    FIELDS_BY_NAME,
    ColumnCandidate,
    list_fields,
    match_header,
    normalize_header,
    parse_unit_exponent,
)
from ._matrix import extract_pds_from_transition_matrix, find_row_label_column
from ._numbers import validate_number
from ._rates import read_lgds, read_rates
from ._reader import read_table
from ._reading import reading
from ._schema import HeaderByField, PercentUnitOption, ReaderOptions, ReaderSchema
from ._table import SourceTable
from ._text import format_list, normalize_label
from ._validate import ask_for_missing_column, list_deduplicating_row_filters

_ONE_YEAR_HEADER_PATTERN = re.compile(r"((y|yr|years?) )?(1|one)( y| yr| year)?( pct)?")
_GENERIC_RATE_HEADER_PATTERN = re.compile(
    r"((rates?|taux|quote|value|in|mid|annual|prob\w*|pct|bps?)( |$))*"
)


class RatingScale(dict[str, dict[str, float]]):
    """The PDs, and any LGDs, by field and normalized rating."""

    description = "by rating"


def _reshape_rating_table(table: SourceTable) -> SourceTable:
    """Find the PDs of a transition matrix, of a row across the page, or of bare pairs."""
    filled = [column for column in range(len(table.headers)) if table.get_sample_values(column)]
    side = find_row_label_column(table)
    if filled and not table.has_field("pd") and "pd" not in table.options.columns:
        if side is not None:
            return extract_pds_from_transition_matrix(table, side)
        first_cells = table.get_sample_values(filled[0])
        if len(table) < 20 and any(
            match_header(FIELDS_BY_NAME["pd"], cell) for cell in first_cells
        ):
            return table.transpose_columns(filled[0], filled[1:] or filled, "rating")
        for column in filled[1:]:
            words = normalize_header(table.headers[column])
            is_count = all(map(str.isdecimal, table.get_sample_values(column)))
            if len(filled) == 2 and _GENERIC_RATE_HEADER_PATTERN.fullmatch(words):
                table.candidates["pd"] = [ColumnCandidate(column, context=table.caption)]
            elif (
                _ONE_YEAR_HEADER_PATTERN.fullmatch(words) and not is_count
            ):  # of cumulative rates by horizon
                unit = "%" if parse_unit_exponent(table.caption) == 2 else ""
                table.candidates["pd"] = [ColumnCandidate(column, context=unit)]
    if table.has_field("pd") and not table.has_field("rating"):
        labels = [
            column
            for column in filled
            if column != table.get_column("pd")
            and (len(filled) == 2 or not table.matches_field_type(column, "money"))
        ]
        if side is not None or len(labels) == 1:
            table.candidates["rating"] = [ColumnCandidate(labels[0] if side is None else side)]
    if table.has_field("rating"):
        ratings = table.get_sample_values(table.get_column("rating"))
        table.is_other_kind = len(set(ratings)) < len(ratings)
    return table


SCHEMA = ReaderSchema(
    list_fields("ratings"),
    ("rating pd",),
    _reshape_rating_table,
    is_wide=True,
)


def read_ratings(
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
    pd_horizon: float | None = None,
) -> pandas.Series:
    """Read the PD of each rating, from a rating scale or a transition matrix.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
    columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept, pd_horizon
        As in `read_portfolio`.

    Returns
    -------
    Series
        PD by rating, for ``read_portfolio(ratings=...)``. A scale's LGDs are in
        ``attrs["elgd"]``, and serve a portfolio that has none.

    Examples
    --------
    >>> read_ratings(b"Grade;PD (bp)\\nBBB;20\\nBB;90").to_dict()
    {'BBB': 0.002, 'BB': 0.009}
    """
    options = ReaderOptions(
        SCHEMA, columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
    )
    horizon = validate_horizon(pd_horizon, options)
    scale = read_table(source, options)
    if (
        scale.is_other_kind
        and not scale.has_field("pd")
        and find_row_label_column(scale) is not None
    ):
        raise ValueError(
            f"{scale.record.file}: the transition matrix has no default state, since firms leave "
            "every grade; add a column 'Default'"
        )
    for name in scale.list_missing_fields():
        ask_for_missing_column(scale, name)
    column = scale.select_column("rating")
    ratings = read_label_column(scale, column)
    scale.raise_for_invalid_cells(pandas.isna(ratings), column, "is blank; fill it in")
    pds = annualize_pds(scale, read_rates(scale, "pd", grades=ratings), horizon)
    result = pandas.Series(pds, pandas.Index(ratings, name="rating"), name="pd")
    if scale.has_field("elgd", "recovery"):
        attempt = replace(scale, questions={}, used=dict(scale.used))
        try:
            elgd = read_lgds(attempt, "elgd", required=False)
            attempt.raise_if_questions_pending()
            result.attrs["elgd"] = pandas.Series(elgd, result.index).dropna().to_dict()
            scale.used |= attempt.used
        except ValueError as error:  # the portfolio may well have its own
            scale.add_note("lgds_not_read", f"the LGDs were not read. {error}")
    is_repeated = result.index.duplicated() & result.index.notna()
    if is_repeated.any():
        if choices := list_deduplicating_row_filters(scale, pandas.DataFrame({"rating": ratings})):
            scale.add_clarification_question(
                "repeated_rating", "it has several PDs for each rating. Which are meant?", choices
            )
        differs = result.to_numpy() != result.groupby(level=0).transform("first").to_numpy()
        scale.raise_for_invalid_cells(
            differs, column, "has another PD in a row above; delete one of them"
        )
    return scale.attach_provenance_metadata(result[~is_repeated])


def load_scale(ratings: Any) -> RatingScale:
    """Return the argument `ratings`, validated and keyed by normalized rating."""
    if not isinstance(ratings, pandas.Series | Mapping) or "content" in ratings:
        try:
            ratings = read_ratings(ratings)
        except AmbiguousInputError as error:
            # Their choices are arguments of read_ratings, and would not settle this call.
            message = (
                f"{error}\nGive these arguments to creditkit.data.read_ratings, and pass its result"
            )
            question = Question(
                message, "rating_scale", argument="ratings", value_path=("ratings",)
            )
            raise AmbiguousInputError([question]) from error
    scale = RatingScale(pd={})
    for rating, value in ratings.items():
        pd = validate_number(f"ratings[{rating!r}]", value, 1)
        if scale["pd"].setdefault(normalize_label(str(rating)), pd) != pd:
            raise ValueError(
                f"ratings= has two PDs for {format_list([rating])}, in whatever spelling; "
                "delete one"
            )
    attrs = getattr(ratings, "attrs", {})
    if attrs.get("elgd"):
        scale["elgd"] = {normalize_label(rating): elgd for rating, elgd in attrs["elgd"].items()}
    if "reading" in attrs:
        record = reading(ratings)
        scale.description = f"by rating, from {record.file} ({'; '.join(record.lines())})"
    return scale


def validate_horizon(pd_horizon: float | None, options: ReaderOptions) -> float:
    """Return the years that the PDs cover. A given horizon settles the question about it."""
    if pd_horizon is None:
        return 1
    options.accept.append("pd_horizon")
    return validate_number("pd_horizon", pd_horizon, ends="()")


def annualize_pds(table: SourceTable, pds: np.ndarray, horizon: float) -> np.ndarray:
    """Convert PDs over `horizon` years to one year, at a constant hazard rate."""
    if horizon == 1:
        return pds
    table.record.given["pd_horizon"] = f"{horizon:g} years"
    return 1 - (1 - pds.clip(max=1)) ** (1 / horizon)
