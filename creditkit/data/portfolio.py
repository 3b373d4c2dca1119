"""Read a portfolio of loans."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas

from .._numerics.validation import validate_choice
from ._borrowers import read_borrowers
from ._convert import (
    fill_missing_values,
    parse_numbers,
    read_amounts,
    read_id_and_name_columns,
    read_label_column,
)
from ._dates import parse_date
from ._exposure import read_monetary_column, validate_exchange_rates
from ._load import Source
from ._mapping import ColumnCandidate, find_header_qualifier, list_fields, normalize_header
from ._maturity import MATURITY_UNITS, read_maturity
from ._numbers import is_number, validate_number
from ._rates import read_lgds, read_rates
from ._reader import read_table
from ._schema import HeaderByField, PercentUnitOption, ReaderOptions, ReaderSchema, validate_mapping
from ._status import read_defaulted_loan_mask, validate_categories
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_cell, format_cells, format_list, normalize_label
from ._totals import drop_total_rows
from ._validate import ask_about_duplicate_rows, ask_about_mismatched_units, ask_for_missing_column
from .ratings import RatingScale, annualize_pds, load_scale, validate_horizon

FILLABLE_FIELDS = (
    "pd",
    "elgd",
    "recovery",
    "ead",
    "rho",
    "ccf",
    "commitment",
    "collateral",
    "sector",
    "maturity",
    "reporting_date",
)
_ONE_YEAR = {"1", "12", "360", "365"}  # in years, months or days


def _flag_rating_scale_table(table: SourceTable) -> SourceTable:
    """Mark a table that has one row for each rating, with rates and neither names nor money."""
    if {"rating", "pd"} <= table.candidates.keys() <= {"rating", "pd", "elgd", "recovery", "rho"}:
        ratings = table.get_sample_values(table.get_column("rating"))
        table.is_other_kind = 1 < len(ratings) == len(set(ratings))
    return table


SCHEMA = ReaderSchema(
    list_fields("portfolio"),
    ("pd elgd ead", "pd recovery ead", "pd commitment collateral"),
    _flag_rating_scale_table,
    fillable_fields=FILLABLE_FIELDS,
)


def read_portfolio(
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
    fill: Mapping[str, Any] | None = None,
    ratings: Mapping[Any, Any] | pandas.Series | Source | None = None,
    maturity_unit: str | None = None,
    categories: Mapping[str, str] | None = None,
    pd_horizon: float | None = None,
    exchange_rates: Mapping[str, float] | None = None,
) -> pandas.DataFrame:
    """Read a portfolio from a text file, a workbook, JSON or a DataFrame.

    Start with `source` alone. If the file has more than one sensible reading, the error lists
    the arguments that settle it.

    Parameters
    ----------
    source : path, file object, bytes, DataFrame or ipywidgets.FileUpload
        One row for each loan.
    columns : dict, optional
        The header of a field, as in ``{"ead": "Drawn"}``. None ignores a field, and "column 4"
        is the fourth column. A column named here is taken whatever its header says.
    percent : bool, list or dict, optional
        The rates that are in percent, by field or header. ``{"pd": False}`` declares fractions.
    decimal : {".", ","}, optional
        The decimal mark, where the file does not show what 1,234 means.
    encoding : str, optional
        The encoding of a text file that is neither Unicode nor Western European.
    sheet : str, optional
        The sheet of a workbook.
    table : int, optional
        Which of several tables in a sheet, counted from 1.
    where : dict, optional
        The rows to read, by header and value, as in ``{"scenario": "base"}``.
    skip_rows : list of int, optional
        The rows to leave out, numbered as in the error messages.
    accept : list of str, optional
        The codes of the questions to answer with "the data is right as it stands".
    fill : dict, optional
        One value for a missing column or for its blanks, as in ``{"elgd": 0.45}``.
    ratings : dict, Series or source, optional
        A PD for each rating, for the loans without their own.
    maturity_unit : {"years", "quarters", "months", "weeks", "days"}, optional
        The unit of the maturity, whatever its header says.
    categories : dict, optional
        "default" or "performing", for a status, or for the header of a column that suggests a
        default.
    pd_horizon : float, optional
        The years that the file's PDs cover. They are converted at a constant hazard rate.
    exchange_rates : dict, optional
        The value of one unit of each currency, as in ``{"JPY": 0.006}``. One currency may be
        left out, and is then that of the result.

    Returns
    -------
    DataFrame
        `pd`, `elgd` and `ead`, and those of `id`, `name`, `rho`, `borrower`, `sector`,
        `segment`, `rating`, `maturity` (in years), `pool_size` and `defaulted` that the file
        has. A loan in default has a PD of 1. `commitment` and `collateral` are kept if the file
        has both, and then `elgd` and `ead` may be absent. `creditkit.data.reading` shows which
        column gave what.

    Raises
    ------
    AmbiguousInputError
        With every open question.
    ValueError
        If a cell or the file is invalid.

    Examples
    --------
    >>> read_portfolio(b"Loan;PD (%);Recovery rate;Exposure\\nA-1;1,3;55%;1.250.000")
        id     pd  elgd        ead
    0  A-1  0.013  0.45  1250000.0
    """
    fill = _validate_fill_values(fill)
    categories = validate_categories(categories, ("default", "performing"))
    exchange_rates = validate_exchange_rates(exchange_rates)
    scale = None if ratings is None else load_scale(ratings)
    if maturity_unit is not None:
        validate_choice("maturity_unit", maturity_unit, tuple(MATURITY_UNITS))
        if "maturity" in fill:
            fill["maturity"] /= MATURITY_UNITS[maturity_unit]
    options = ReaderOptions(
        SCHEMA, columns, percent, decimal, encoding, sheet, table, where, skip_rows, accept
    )
    pd_horizon = validate_horizon(pd_horizon, options)
    given = {*fill, *(scale or {})}
    tape = read_table(source, options, given)
    _map_columns_by_values(tape)
    _refine_pd_candidates(tape)
    _ask_for_missing_columns(tape, given)
    available = given | tape.candidates.keys()
    is_drawn = "ead" in available and not available.isdisjoint({"elgd", "recovery"})
    tape = drop_total_rows(tape, "ead" if is_drawn else "commitment", "pd")

    loans = read_id_and_name_columns(tape)
    labels = {
        name: read_label_column(tape, tape.select_column(name, name == "rating" and bool(scale)))
        for name in ("sector", "segment", "rating")
        if tape.has_field(name)
    }
    defaulted = read_defaulted_loan_mask(
        tape, categories, use_rating=tape.has_field("pd") or not scale
    )
    is_performing = np.ones(len(tape), bool) if defaulted is None else ~defaulted
    elgd = _read_expected_lgd(tape, fill, scale, labels.get("rating")) if is_drawn else None
    pd = _read_pd(tape, fill, scale, labels.get("rating"), is_performing, pd_horizon)
    loans["pd"] = np.where(is_performing, pd, 1.0)
    if is_drawn:
        loans["elgd"] = elgd
        loans["ead"] = read_monetary_column(tape, "ead", fill, exchange_rates)
    if {"commitment", "collateral"} <= available:
        loans["commitment"] = read_monetary_column(tape, "commitment", fill, exchange_rates)
        loans["collateral"] = read_monetary_column(tape, "collateral", fill, exchange_rates)
        ask_about_mismatched_units(tape, "commitment", "collateral")
    if tape.has_field("loading", "rho") or "rho" in fill:
        loans["rho"] = _read_asset_correlation(tape, fill)
    if (borrowers := read_borrowers(tape, pd)) is not None:
        if options.columns.get("borrower") and not {"id", "name"} & loans.keys():
            loans = {"name": format_cells(tape.columns[tape.get_column("borrower")])} | loans
        loans["borrower"] = borrowers
    loans |= labels
    if "sector" in fill:
        loans["sector"] = fill_missing_values(tape, "sector", labels.get("sector"), fill)
    maturity = None
    if tape.has_field("maturity"):
        maturity = read_maturity(tape, maturity_unit, fill.get("reporting_date"))
    if maturity is not None or ("maturity" in fill and not tape.has_field("maturity")):
        loans["maturity"] = fill_missing_values(tape, "maturity", maturity, fill)
    if (pool_sizes := _read_pool_sizes(tape, loans)) is not None:
        loans["pool_size"] = pool_sizes
    if defaulted is not None:
        loans["defaulted"] = defaulted
        if defaulted.any():
            message = (
                f"a PD of 1 was given to the loans in default: {tape.format_row_numbers(defaulted)}"
            )
            tape.add_note("loans_in_default", message)

    _validate_row_uniqueness(tape, loans)
    tape.record.given |= {name: str(value) for name, value in fill.items()}
    return tape.attach_provenance_metadata(pandas.DataFrame(loans))


def _validate_fill_values(fill: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return the argument `fill` by field, with a recovery rate as an LGD."""
    values: dict[str, Any] = {}
    for key, value in validate_mapping("fill", fill).items():
        name = SCHEMA.find_field(key)
        if name not in FILLABLE_FIELDS:
            raise ValueError(
                f"fill= names {key!r}, which is not one of {', '.join(FILLABLE_FIELDS)}"
            )
        kind = SCHEMA[name].kind
        if kind in ("text", "date"):
            value = format_cell(value)
            if kind == "date" and not parse_date(value):
                raise ValueError(f"fill[{key!r}]={value!r} is not a date; write it as 2024-12-31")
        elif (name, str(value)) == ("maturity", "inf"):  # a loan that never matures
            value = np.inf
        else:
            high = 1 if kind == "rate" else np.inf
            value = validate_number(f"fill[{key!r}]", value, high, "[)" if name == "rho" else "[]")
        if name == "recovery":
            name = "elgd"
            value = round(1 - value, 15)
        if values.setdefault(name, value) != value:
            raise ValueError(f"fill= gives two values for {name}; delete one")
    return values


def _map_columns_by_values(table: SourceTable) -> None:
    """Add the columns whose headers name no field, but whose values reveal one."""
    mapped = {match.column for matches in table.candidates.values() for match in matches}
    fields = [f for f in SCHEMA.fields if f.values and f.name not in table.options.columns]
    for column in sorted({*range(len(table.headers))} - mapped):
        texts = set(table.get_sample_values(column))
        words = normalize_header(table.headers[column])
        for field in fields:
            matches = [text for text in texts if re.fullmatch(field.values, text, re.IGNORECASE)]
            if len(matches) > 1 and not re.search(rf"\b({field.excluded})\b", words):
                table.candidates.setdefault(field.name, [ColumnCandidate(column, is_exact=False)])


def _refine_pd_candidates(table: SourceTable) -> None:
    """Use what other columns say about the horizon of the PDs."""
    if not table.has_field("pd"):
        return
    headers = {match: table.headers[match.column] for match in table.candidates["pd"]}
    plain = [match for match in headers if not find_header_qualifier(SCHEMA["pd"], headers[match])]
    # Beside a one-year and a lifetime PD, the "PD used" is either, by the stage of each loan.
    unmixed = [match for match in plain if "used" not in headers[match].lower()]
    if unmixed and any("life" in header.lower() for header in headers.values()):
        table.candidates["pd"] = unmixed
    if table.has_field("pd_horizon") and "pd" not in table.options.columns:
        horizons = set(table.get_sample_values(table.get_column("pd_horizon")))
        best = table.list_best_column_candidates("pd")
        if set(filter(is_number, horizons)) - _ONE_YEAR and "1" not in headers[best[0]]:
            table.candidates["pd"] = [match._replace(context="multi-year") for match in best]


def _ask_for_missing_columns(table: SourceTable, given: Collection[str]) -> None:
    """Ask for each required field that neither the file nor an argument supplies."""
    if table.is_other_kind:
        message = (
            "it looks like a rating scale, which serves beside a file of loans. Are its rows loans?"
        )
        table.add_clarification_question("rating_scale", message, {}, accept="each row is a loan")
    for name in table.list_missing_fields(given):
        if name == "pd" and table.has_field("rating"):
            ask_for_missing_column(
                table, name, ("ratings",), ", but its ratings will do with a PD for each"
            )
        else:
            ask_for_missing_column(table, name, ("fill", name))


def _look_up_rates_by_rating(
    table: SourceTable,
    scale: RatingScale,
    name: str,
    ratings: np.ndarray | None,
    is_needed: np.ndarray,
) -> np.ndarray:
    """Return the PD or LGD of each loan's rating, or NaN for a loan without a rating."""
    if ratings is None:
        if is_needed.any() and "rating" not in table.candidates:
            ask_for_missing_column(table, "rating")
        return np.full(len(table), np.nan)
    codes, names = pandas.factorize(ratings)
    by_code = [scale[name].get(normalize_label(rating), np.nan) for rating in names]
    values = np.array([*by_code, np.nan])[codes]  # a blank has the code -1
    is_unknown = is_needed & np.isnan(values) & (codes >= 0)
    problem = (
        f"has no {name} in ratings=; add {format_list(pandas.unique(ratings[is_unknown]), 20)}"
    )
    table.reject_field(is_unknown, "rating", problem)
    table.record.given[name] = scale.description
    return values


def _read_pd(
    table: SourceTable,
    fill: Mapping[str, Any],
    scale: RatingScale | None,
    ratings: np.ndarray | None,
    is_performing: np.ndarray,
    horizon: float,
) -> np.ndarray:
    """Read each loan's own PD, or else that of its rating, or else that in `fill`."""
    pd = None
    is_required = not scale and "pd" not in fill
    if table.has_field("pd") or is_required:
        pd = read_rates(table, "pd", is_required, ~is_performing, grades=ratings)
        pd = annualize_pds(table, pd, horizon)
    if scale:
        pd = np.full(len(table), np.nan) if pd is None else pd
        is_needed = np.isnan(pd) & is_performing
        if not is_needed[is_performing].all():
            table.add_note("ratings_used", "a loan's own PD comes before that of its rating")
        pd = np.where(
            is_needed, _look_up_rates_by_rating(table, scale, "pd", ratings, is_needed), pd
        )
        if "pd" not in fill and ratings is not None:
            problem = "is blank; fill it in, or give such loans a PD with fill={'pd': ...}"
            table.reject_field(np.isnan(pd) & is_performing, "rating", problem)
    return fill_missing_values(table, "pd", pd, fill)


def _read_expected_lgd(
    table: SourceTable,
    fill: Mapping[str, Any],
    scale: RatingScale | None,
    ratings: np.ndarray | None,
) -> np.ndarray:
    """Read each loan's own LGD, or else that in `fill`, or else that of its rating."""
    has_column = table.has_field("elgd", "recovery")
    if "elgd" in fill:
        elgd = read_lgds(table, "elgd", required=False) if has_column else None
        return fill_missing_values(table, "elgd", elgd, fill)
    if has_column or not scale or "elgd" not in scale:
        return read_lgds(table, "elgd")
    elgd = _look_up_rates_by_rating(table, scale, "elgd", ratings, np.ones(len(table), bool))
    table.reject_field(np.isnan(elgd), "rating", "is blank, so the loan has no LGD")
    return elgd


def _read_asset_correlation(table: SourceTable, fill: Mapping[str, Any]) -> np.ndarray:
    """Read the asset correlation, or the square of the factor loading."""
    rho = None
    name = "loading" if table.has_field("loading") else "rho"
    if table.has_field(name):
        rho = read_rates(table, name, required="rho" not in fill)
        table.reject_field(rho == 1, name, "is not below 1; correct it")
        if name == "loading":
            rho = rho**2
    return fill_missing_values(table, "rho", rho, fill)


def _read_pool_sizes(table: SourceTable, loans: Mapping[str, Any]) -> np.ndarray | None:
    """Return the number of loans in each row if rows are pools: infinity if it is not given."""
    is_chosen = "pool_size" in table.options.columns
    is_named = "id" in loans or "name" in loans
    if table.has_field("pool_size"):
        column = table.get_column("pool_size")
        counts = np.nan_to_num(parse_numbers(table, column, "count")[0], posinf=0)
        is_count = not np.any(counts % 1) and not np.array_equal(counts, np.arange(len(table)) + 1)
        is_free = "borrower" not in loans and (column, "ead") not in table.used
        is_large = np.median(counts) >= 10 or (not is_named and counts.max() > 1)
        if is_chosen or (is_count and is_free and is_large):
            return np.fmax(read_amounts(table, "pool_size", required=False), 1)
    elif not is_chosen and not is_named and len(table) > 1:
        is_graded = len(table) >= 5 and table.has_field("pd") and np.ptp(loans["pd"]) > 0
        names = ["pool", "segment", "rating"] if is_graded else ["pool", "segment"]
        for column in map(table.get_column, filter(table.has_field, names)):
            if len(table.factorize_column(column)[1]) == len(table):
                table.used[column, "pool_size"] = ""
                return np.full(len(table), np.inf)
    return None


def _validate_row_uniqueness(table: SourceTable, loans: Mapping[str, Any]) -> None:
    """Ask unless the table has one scenario, one date, and each loan once."""
    # The column that names borrowers may repeat, and so may a name beside a borrower's number.
    is_tied = "borrower" in table.candidates or "borrower" in table.options.columns
    names = [
        name
        for name in (["id"] if is_tied else ["id", "name"])
        if table.has_field(name) and (table.get_column(name), "borrower") not in table.used
    ]
    is_unique = {name: len(set(loans[name])) == len(table) for name in names}
    keys = pandas.DataFrame(index=range(len(table)))
    if "ead" in loans and not table.has_field("scenario") and not is_unique.get("id"):
        _find_stacked_copies(table, loans["ead"])
    _require_unique_value(table, "scenario", "scenario", keys)
    dates = list(filter(table.has_field, ["reporting_date", "period"]))
    if dates and not any(is_unique.values()):
        _require_unique_value(table, dates[0], "date", keys)
    for name in [name for name in names if not is_unique[name]][:1]:
        label = table.get_field_label(name)
        choices: ReaderOptionsByAnswer = (
            {} if is_tied else {"it names borrowers": {"columns": {"borrower": label}}}
        )
        ask_about_duplicate_rows(table, name, keys.assign(**{name: loans[name]}), choices)


def _find_stacked_copies(table: SourceTable, ead: np.ndarray) -> None:
    """Take as the scenario an unused column under whose values the same exposures recur."""
    if "scenario" in table.options.columns or ead.max() <= 1.5 * ead.min():
        return
    for column in table.list_unused():
        codes, texts = table.factorize_column(column)
        counts = np.bincount(codes)
        if len(texts) == 1 or counts.min() == 1:
            continue
        totals = np.bincount(codes, ead)
        is_copied = len(table) > 4 and np.allclose(totals, totals[0], rtol=1e-6)
        if not is_copied and counts.min() == counts.max():  # a scenario may move each exposure
            parts = ead[np.argsort(codes, kind="stable")].reshape(len(texts), -1)
            is_copied = np.allclose(parts, parts[0], rtol=0.2)
        if is_copied:
            table.candidates["scenario"] = [ColumnCandidate(column)]


def _require_unique_value(table: SourceTable, name: str, noun: str, keys: pandas.DataFrame) -> None:
    """Ask which scenario or date is meant if there are several, and add their column to `keys`."""
    code = f"several_{noun}s"
    if not table.has_field(name) or code in table.options.accept:
        return
    label = table.get_field_label(name)
    keys[name], texts = table.factorize_column(table.get_column(name))
    values = list(filter(None, texts))[:30]
    if len(values) > 1:
        table.add_clarification_question(
            code,
            f"column {label!r} has {format_list(values)}, but a portfolio has one {noun}. Which?",
            {value: {"where": {label: value}} for value in values},
            [label],
            values,
            ("where", label),
            accept="the rows are different loans",
        )
