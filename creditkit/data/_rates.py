"""Convert columns of rates, in which 1.3 may be a fraction or a percent."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas

from ._convert import read_numeric_column
from ._mapping import ColumnCandidate, find_header_qualifier, parse_unit_exponent
from ._numbers import DECIMAL_EXPONENT_BY_UNIT
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_list

type RateBounds = tuple[float, float]

_UNIT_NAME_BY_EXPONENT = {0: "fraction", 2: "percent", 3: "per mille", 4: "basis points"}
_PD_FIELD_NAMES = ("pd", "default_rate")
_INVESTMENT_GRADE_PATTERN = re.compile(r"aa|bbb|baa|ig$|inv", re.IGNORECASE)
_DISTRESSED_GRADE_PATTERN = re.compile(r"cc|caa|ca?$|d$|def", re.IGNORECASE)


def read_rates(
    table: SourceTable,
    name: str,
    required: Any = True,
    ignored: Any = False,
    usual_range: RateBounds | None = None,
    grades: np.ndarray | None = None,
) -> np.ndarray:
    """Read a column of rates as fractions, and ask if its unit is in doubt.

    Rates lie in [0, 1]. With `usual_range` they may lie anywhere, and a bare number outside that
    range is a likely percent. `grades` help to tell whether PDs are percents.
    """
    table.select_column(name)
    best = table.list_best_column_candidates(name)
    has_own_unit = len(best) > 1 or (table.groups and any(map(parse_unit_exponent, table.headers)))
    for candidate in reversed(best):  # the rivals too, so that one retry settles the file
        column = candidate.column
        label = table.get_label(column)
        exponent, is_declared = _detect_rate_unit_exponent(table, name, candidate)
        values, units = read_numeric_column(table, column, name, required, ignored)
        table.raise_for_invalid_cells(
            ~np.isin(units, list(DECIMAL_EXPONENT_BY_UNIT)), column, "is not a rate"
        )
        own_units = units[units != ""]
        is_bare = (units == "") & (np.abs(values) > 0)
        if exponent:
            values = np.where(is_bare, np.round(values / 10**exponent, 15), values)

        reason = ""
        if is_bare.any() and not is_declared:
            if exponent:
                if name not in _PD_FIELD_NAMES and np.abs(values[is_bare]).max() <= 0.01:
                    reason = "is said to be in percent, but has no value above 1"
            elif own_units.size and str in map(type, table.columns[column][is_bare]):
                reason = "has numbers with a percent sign and numbers without one"
            else:
                reason = _describe_out_of_range_rates(name, values[is_bare], usual_range)
                if name in _PD_FIELD_NAMES and not own_units.size:
                    reason = reason or _describe_implausible_pds(
                        table, np.where(is_bare, values, 1), grades
                    )
        if reason:
            can_be_fractions = bool(usual_range or exponent or np.nanmax(values) <= 1)
            _ask_for_rate_unit(
                table, label if has_own_unit else name, label, reason, can_be_fractions
            )
            exponent = 2
        if not usual_range:
            problem = "is not between 0 and 1, or 0% and 100%; correct it"
            table.raise_for_invalid_cells((values < 0) | (values > 1), column, problem)
        if own_units.size:
            exponent = DECIMAL_EXPONENT_BY_UNIT.get(own_units[0], 0)
        table.used[column, name] = _UNIT_NAME_BY_EXPONENT[exponent]
    return values


def _detect_rate_unit_exponent(
    table: SourceTable, name: str, candidate: ColumnCandidate
) -> tuple[int, bool]:
    """Return the power of 10 that divides a column, and whether `percent` settles that."""
    percent = table.options.percent
    for key in (table.get_label(candidate.column), name):
        if key in percent:
            return 2 if percent[key] else 0, True
    if percent.get(None) is not None:
        return (2, False) if percent[None] else (0, True)
    exponent = parse_unit_exponent(table.headers[candidate.column])
    return exponent or parse_unit_exponent(candidate.context), False


def _describe_out_of_range_rates(
    name: str, values: np.ndarray, usual_range: RateBounds | None
) -> str:
    """Return why values are too large for fractions, or "" if they are not or are only invalid."""
    low, high = usual_range or (-np.inf, 1)
    outside = values[(values < low) | (values > high)]
    fits_percent = values.max() <= 100 and (name in _PD_FIELD_NAMES or np.median(values) > 1)
    return f"has the value {outside[0]:g}" if outside.size and (usual_range or fits_percent) else ""


def _describe_implausible_pds(
    table: SourceTable, pds: np.ndarray, grades: np.ndarray | None
) -> str:
    """Return why the PDs below 1 are implausible as fractions, or "" if they are plausible."""
    is_counted = (pds > 0) & (pds < 1)
    if grades is not None:
        codes, names = pandas.factorize(grades, use_na_sentinel=False)
        is_prime = np.array([bool(_INVESTMENT_GRADE_PATTERN.match(str(name))) for name in names])[
            codes
        ]
        if (is_prime & is_counted).any() and np.median(pds[is_prime & is_counted]) > 0.03:
            return "would give investment grades a PD above 3% as fractions"
        is_counted &= np.array([not _DISTRESSED_GRADE_PATTERN.match(str(name)) for name in names])[
            codes
        ]
    median = np.median(pds[is_counted]) if is_counted.any() else 0
    limit = 0.05 if "percent" in table.used.values() else 0.25
    return f"would have a median of {median:.1%} as fractions" if median > limit else ""


def _ask_for_rate_unit(
    table: SourceTable, key: str, label: str, reason: str, can_be_fractions: bool
) -> None:
    """Ask whether a column is in percent, once for each `key` of the argument `percent`."""
    choices: ReaderOptionsByAnswer = {"percent": {"percent": {key: True}}}
    if all(q.choices.get("percent") != choices["percent"] for q in table.questions.values()):
        if can_be_fractions:
            choices["fractions"] = {"percent": {key: False}}
        message = f"column {label!r} {reason}. In which unit is it?"
        table.add_clarification_question("percent", message, choices, [label])


def read_lgds(
    table: SourceTable,
    name: str,
    required: Any = True,
    ignored: Any = False,
    usual_range: RateBounds | None = None,
) -> np.ndarray:
    """Read the LGD column `name`, or one minus the recovery rate. Equal rivals must agree."""
    chosen = table.options.columns
    ranks = {}
    labels = {}
    for source in (name, "recovery"):
        if source in table.candidates:
            best = table.list_best_column_candidates(source)[0]
            labels[source] = table.get_label(best.column)
            is_plain = not find_header_qualifier(table.schema[source], labels[source])
            ranks[source] = table.has_field(source), source in chosen, is_plain, best.is_exact
    if chosen.get(name) and re.match(
        "(?i)(?!.*(loss|lgd|severity|1 ?-|1 minus)).*recover", labels[name]
    ):
        raise ValueError(
            f"{table.record.file}: columns= gives {labels[name]!r} as the LGD, but it names "
            f"a recovery rate; pass columns={{'recovery': {labels[name]!r}}}, or rename the column"
        )
    sources = [source for source, rank in ranks.items() if rank == max(ranks.values())]
    if len(set(labels.values())) == 1:  # one header may name both
        sources = sources[:1]
    question_count = len(table.questions)
    lgds = []
    for source in sources:
        values = read_rates(table, source, required, ignored, usual_range)
        # Rounded, so that a recovery of 0.55 is the same float as an LGD of 0.45.
        lgds.append(values if source == name else np.round(1 - values, 15))
    if len(table.questions) == question_count and (np.abs(lgds[0] - lgds[-1]) > 0.0101).any():
        choices: ReaderOptionsByAnswer = {
            label: {"columns": {source: label}} for source, label in labels.items()
        }
        message = (
            f"the LGD and the recovery rate in {format_list(choices)} do not add up to 1. "
            "Which is right?"
        )
        table.add_clarification_question("lgd_against_recovery", message, choices, choices)
    return lgds[0]
