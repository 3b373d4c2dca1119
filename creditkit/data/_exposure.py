"""Read the amounts of a portfolio: exposures with their undrawn part, in one currency."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas

from ._convert import fill_missing_values, read_amounts_and_currencies, read_label_column
from ._numbers import CURRENCY_CODE_PATTERN, validate_number
from ._rates import read_rates
from ._schema import validate_mapping
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import normalize_words
from ._validate import ask_about_mismatched_units

_HEADER_CURRENCY_PATTERN = re.compile(
    rf"(?<![a-z])({CURRENCY_CODE_PATTERN}|lcy|base|reporting)(?![a-z])|[$€£¥]", re.IGNORECASE
)


def validate_exchange_rates(exchange_rates: object) -> dict[str, float]:
    """Return the argument `exchange_rates`, by currency in upper case."""
    return {
        str(currency).upper(): validate_number(f"exchange_rates[{currency!r}]", rate, ends="()")
        for currency, rate in validate_mapping("exchange_rates", exchange_rates).items()
    }


def read_monetary_column(
    table: SourceTable, name: str, fill: Mapping[str, Any], exchange_rates: Mapping[str, float]
) -> np.ndarray:
    """Read the exposure, the commitment or the collateral, of which a blank is 0."""
    values = None
    if table.has_field(name) or name not in fill:
        is_required = name not in (*fill, "collateral")
        values = _read_in_one_currency(table, name, is_required, exchange_rates)
    values = np.nan_to_num(fill_missing_values(table, name, values, fill))
    if name == "ead":
        values = values + _read_ccf_weighted_undrawn_amount(table, values, fill, exchange_rates)
    return values


def _read_ccf_weighted_undrawn_amount(
    table: SourceTable,
    drawn: np.ndarray,
    fill: Mapping[str, Any],
    exchange_rates: Mapping[str, float],
) -> np.ndarray | float:
    """Return CCF × the undrawn amount, or 0 if the exposure includes it or there is none."""
    chosen = table.options.columns
    label = table.get_field_label("ead") if "ead" in table.candidates else "ead="
    words = normalize_words(label)
    is_complete = "undrawn" in chosen or re.search(r"\bead|at default|ccf", words)
    if is_complete and not chosen.get("undrawn"):
        return 0
    has_ccf = table.has_field("ccf") or "ccf" in fill
    source = "commitment" if has_ccf and not table.has_field("undrawn") else "undrawn"
    choices: ReaderOptionsByAnswer = {
        f"{label} is the whole exposure": {"columns": {"undrawn": None}}
    }
    if not table.has_field(source):
        if table.has_field("ccf"):
            choices["it does"] = {"columns": {"undrawn": label, "ead": None}, "fill": {"ead": 0}}
            message = f"there is a CCF, but no undrawn amount. Does it apply to column {label!r}?"
            table.add_clarification_question("ccf_without_undrawn", message, choices, [label])
        return 0

    undrawn = np.nan_to_num(_read_in_one_currency(table, source, False, exchange_rates))
    if source == "commitment":
        undrawn = np.maximum(undrawn - drawn, 0)
    labels = [label, table.get_field_label(source)]
    if not undrawn.any():
        return 0
    if not has_ccf:
        message = (
            f"column {labels[1]!r} has undrawn amounts. What share of them (the CCF) is drawn "
            "before a default?"
        )
        table.add_clarification_question(
            "missing_ccf", message, choices, labels, value_path=("fill", "ccf")
        )
        return 0
    is_answered = "ccf" in fill or "undrawn" in chosen or "ead" in chosen
    if re.match("(?!.*(drawn|on balance)).*exposure", words) and not is_answered:
        choices["add them"] = {"columns": {"ead": label}}
        message = f"column {label!r} may or may not include the undrawn amounts. Which is it?"
        table.add_clarification_question("undrawn_included", message, choices, labels)
    ask_about_mismatched_units(table, "ead", source)
    ccf = None
    if table.has_field("ccf"):
        ccf = read_rates(table, "ccf", required=(undrawn > 0) & ("ccf" not in fill))
    table.add_note("ead_from_ccf", "ead is the drawn amount plus the CCF times the undrawn amount")
    return np.nan_to_num(fill_missing_values(table, "ccf", ccf, fill)) * undrawn


def _read_in_one_currency(
    table: SourceTable, name: str, is_required: bool, exchange_rates: Mapping[str, float]
) -> np.ndarray:
    """Read amounts at their exchange rates, and ask for the rates that are missing."""
    amounts, signs = read_amounts_and_currencies(table, name, is_required)
    column = table.get_column(name)
    if table.has_field("currency") and not _HEADER_CURRENCY_PATTERN.search(table.headers[column]):
        column = table.select_column("currency", must_be_unique=False)
        signs = read_label_column(table, column)
    elif (signs == "").all():
        return amounts
    codes, names = pandas.factorize(np.where(signs == "", np.array(None), signs))
    currencies = [currency.upper() for currency in names]
    unconverted = [currency for currency in currencies if currency not in exchange_rates]
    for currency in unconverted[1:50]:
        base = unconverted[0]
        table.add_clarification_question(
            "several_currencies",
            f"it has amounts in {base!r} and in {currency!r}. What is one {currency} in {base}?",
            {},
            [table.get_label(column)],
            [base, currency],
            ("exchange_rates", currency),
            accept="the amounts are in one currency already",
        )
    if exchange_rates:
        table.record.given["exchange rates"] = str(exchange_rates)
    rates = [exchange_rates.get(currency, 1) for currency in currencies]
    return amounts * np.array([*rates, 1])[codes]  # a blank has the code -1
