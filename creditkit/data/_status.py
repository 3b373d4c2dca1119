"""Find the loans that are already in default, by their flags, stages, statuses and ratings."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from enum import IntEnum

import numpy as np

from .._numerics.validation import validate_choice
from ._convert import parse_numbers
from ._dates import parse_date
from ._mapping import FIELDS_BY_NAME, ColumnCandidate, match_header
from ._numbers import UNEVALUATED_FORMULA_SENTINEL, is_blank, is_spreadsheet_error
from ._schema import validate_mapping
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_cell, format_list, normalize_label, normalize_words


class _LoanStatus(IntEnum):
    UNKNOWN = 0
    DEFAULT = 1
    PERFORMING = 2
    UNSTATED = 3  # blank, or a word such as "active" that is true of either


# What a column holds, for each tier of the field "defaulted" in vocabulary.toml.
_DEFAULT_INDICATOR_KINDS = ("days", "months", "date", "stage", "status", "event", "flag", "remark")
_INDIRECT_INDICATORS = ("days", "months", "date", "remark")
_DEFAULTED_STATUS_PATTERN = (
    r"(default(ed)?|defaut|ausgefallen|ausfall|np[lea]|no[nt] ?(performing|accrual)|stage 3"
    r"|poci|utp"
    r"|(charged?|written|write) ?off|bankrupt(cy)?|insolvent|foreclos\w+|repossessed|reo|workout"
    r"|unlikely to pay|notleidend|douteux|dudoso|sofferenza|(credit )?impaired|doubtful|loss)"
)
_PATTERN_BY_LOAN_STATUS = {
    _LoanStatus.DEFAULT: re.compile(
        rf"((exposures?|loans?) )?([ie]n )?{_DEFAULTED_STATUS_PATTERN}( "
        rf"({_DEFAULTED_STATUS_PATTERN}|restructured"
        r"|loans?))*"
    ),
    _LoanStatus.PERFORMING: re.compile(
        r"(under ?|re ?)?performing|current|stage [12]|(default )?cured|sain|good( standing)?"
        r"|pass|standard|up to date"
        r"|(has |is )?(no|non|not|never|formerly|previously|nicht|kein|sans|hors)( yet| longer)?"
        rf"( [ie]n)? ?({_DEFAULTED_STATUS_PATTERN}|past due|overdue|delinquent|arrears)"
    ),
    _LoanStatus.UNSTATED: re.compile(
        r"active|open|live|approved|issued|disbursed|funded|normal|regular|ok|on time|ongoing|new"
        r"|watch( ?list)?|special mention|(in )?grace( period)?|restructured|forborne|forbearance"
        r"|(fully )?(re|pre)?paid( off| in full)?|closed|matured|completed|settled"
    ),
}
_TRUE_WORDS = [
    "1",
    "y",
    "yes",
    "true",
    "t",
    "x",
    "d",
    "j",
    "ja",
    "wahr",
    "oui",
    "vrai",
    "si",
    "sim",
]
_FALSE_WORDS = ["0", "n", "no", "false", "f", "nein", "falsch", "non", "faux", "nao"]
_PAST_OR_FUTURE_HEADER_PATTERN = re.compile(
    r"\b(next|ever|prior|previous|within|future|12 m\w*|1 y\w*)\b"
)


def validate_categories(categories: object, names: Collection[str]) -> dict[str, str]:
    """Return the argument `categories`, keyed by normalized value."""
    return {
        normalize_label(format_cell(value)): validate_choice(f"categories[{value!r}]", name, names)
        for value, name in validate_mapping("categories", categories).items()
    }


def ask_about_unknown_categories(
    table: SourceTable, column: int, values: list[str], names: Mapping[str, str], ignore: dict
) -> None:
    """Ask what each unknown value of a column means. `names` labels the possible categories."""
    label = table.get_label(column)
    ignored = {"ignore the column": ignore}
    if len(values) > 30:
        message = f"column {label!r} has the unknown values {format_list(values)}"
        table.add_clarification_question(
            "unknown_category", message, ignored, [label], values[:100]
        )
        return
    for value in values:
        choices: ReaderOptionsByAnswer = {
            text: {"categories": {value: name}} for text, name in names.items()
        }
        message = (
            f"column {label!r} has the unknown value {format_list([value])}. What does it mean?"
        )
        table.add_clarification_question(
            "unknown_category", message, choices | ignored, [label], [value]
        )


def read_defaulted_loan_mask(
    table: SourceTable, categories: dict[str, str], use_rating: bool
) -> np.ndarray | None:
    """Return a mask of the loans in default, or None if no column says which they are."""
    is_chosen = "defaulted" in table.options.columns
    candidates = list(table.candidates.get("defaulted", []))
    if use_rating and table.has_field("rating") and not is_chosen:
        candidates.append(ColumnCandidate(table.get_column("rating")))
    stated = {}
    suggested = {}  # by columns that only suggest a default, such as days past due
    for column, _, is_exact, _ in candidates:
        label = table.get_label(column)
        words = normalize_words(table.headers[column])
        answer = categories.get(normalize_label(label))
        if answer == "performing" or (
            _PAST_OR_FUTURE_HEADER_PATTERN.search(words) and not is_chosen
        ):
            continue
        indicator = _get_indicator(table, column)
        states, unknown = _classify_column(table, column, indicator, categories)
        is_default = states == _LoanStatus.DEFAULT
        is_indirect = indicator in _INDIRECT_INDICATORS or words == "bucket" or not is_exact
        # Whatever else its header says, a status with the value "current" is that of the loan.
        sample = set(map(str.lower, table.get_sample_values(column)))
        is_status = "status" in words and not sample.isdisjoint({"current", "performing"})
        is_recognized = states.any() or any(map(is_spreadsheet_error, unknown))
        if is_indirect and not is_status and not is_chosen:
            if answer == "default":
                stated[column] = np.where(is_default, _LoanStatus.DEFAULT, _LoanStatus.UNSTATED)
            else:
                suggested[column] = is_default
        # A column "Default" may name a distribution, and a column "Stage" a funding round.
        elif is_chosen or words not in ("default", "stage") or is_recognized:
            names = {"in default": "default", "performing": "performing"}
            ask_about_unknown_categories(
                table, column, unknown, names, {"categories": {label: "performing"}}
            )
            if indicator not in ("rating", "status") or is_default.any() or len(candidates) > 1:
                stated[column] = states

    defaulted = _combine_states(table, stated)
    for column, is_suggested in suggested.items():
        _ask_about_suspected_defaults(table, column, is_suggested & ~defaulted)
    return defaulted if any(name == "defaulted" for _, name in table.used) else None


def _get_indicator(table: SourceTable, column: int) -> str:
    """Return what a column holds: "rating", or one of `_DEFAULT_INDICATOR_KINDS`."""
    if table.has_field("rating") and column == table.get_column("rating"):
        return "rating"
    if match := match_header(FIELDS_BY_NAME["defaulted"], table.headers[column]):
        return _DEFAULT_INDICATOR_KINDS[match.tier]
    return "flag"


def _classify_column(
    table: SourceTable, column: int, indicator: str, categories: Mapping[str, str]
) -> tuple[np.ndarray, list[str]]:
    """Return the state of each loan, and the values whose state is unknown."""
    header = normalize_words(table.headers[column])
    codes, texts = table.factorize_column(column)
    if UNEVALUATED_FORMULA_SENTINEL in texts and indicator != "remark":
        table.raise_for_invalid_cells(
            codes == texts.index(UNEVALUATED_FORMULA_SENTINEL), column, "has no calculated result"
        )
    states = []
    for text in texts:
        if category := categories.get(normalize_label(text)):
            states.append(_LoanStatus.DEFAULT if category == "default" else _LoanStatus.UNSTATED)
        elif indicator == "rating":
            states.append(_classify_rating(text, texts))
        else:
            states.append(_parse_loan_status(text, indicator, header))
    unknown = [
        text for text, state in zip(texts, states, strict=True) if state == _LoanStatus.UNKNOWN
    ]
    return np.array(states)[codes], unknown


def _combine_states(table: SourceTable, stated: Mapping[int, np.ndarray]) -> np.ndarray:
    """Return a mask of the loans that any column puts in default, and ask if another disagrees."""
    is_default = np.zeros(len(table), bool)
    is_performing = np.zeros(len(table), bool)
    labels = []
    for column, states in stated.items():
        is_default |= states == _LoanStatus.DEFAULT
        is_performing |= states == _LoanStatus.PERFORMING
        if (states != _LoanStatus.UNSTATED).any():
            table.used[column, "defaulted"] = ""
            labels.append(table.get_label(column))
    is_disputed = is_default & is_performing
    if is_disputed.any():
        table.add_clarification_question(
            "default_indicators",
            f"the columns {format_list(labels)} disagree on whether the loan is in default in "
            f"{table.format_row_numbers(is_disputed)}. Which is right?",
            {label: {"columns": {"defaulted": label}} for label in labels},
            labels,
        )
    return is_default


def _ask_about_suspected_defaults(
    table: SourceTable, column: int, is_suggested: np.ndarray
) -> None:
    """Ask about the loans that a column suggests are in default, unless their PD is 1 anyway."""
    if is_suggested.any() and table.has_field("pd"):
        is_suggested &= ~np.isin(parse_numbers(table, table.get_column("pd"))[0], (1, 100))
    if is_suggested.any():
        label = table.get_label(column)
        value = format_cell(table.columns[column][is_suggested.argmax()])
        table.add_clarification_question(
            "unflagged_default",
            f"column {label!r} has values such as {format_list([value])} in "
            f"{table.format_row_numbers(is_suggested)}. Are those loans in default now?",
            {
                "in default": {"categories": {label: "default"}},
                "performing": {"categories": {label: "performing"}},
            },
            [label],
            [value],
        )


def _classify_rating(rating: str, ratings: list[str]) -> _LoanStatus:
    """Return what a rating says of its loan. On a scale from A to G, a D is no default."""
    if rating in ("D", "SD", "RD"):
        is_agency_scale = any(re.match("AA|BB|CC|Baa|Caa", other) for other in ratings)
        is_default = is_agency_scale and "E" not in ratings
    else:
        is_default = bool(
            _PATTERN_BY_LOAN_STATUS[_LoanStatus.DEFAULT].fullmatch(normalize_words(rating))
        )
    return _LoanStatus.DEFAULT if is_default else _LoanStatus.UNSTATED


def _parse_loan_status(text: str, indicator: str, header: str) -> _LoanStatus:
    """Return what a cell says of its loan."""
    words = normalize_words(re.sub(r"[.,]0+$", "", text))
    if is_blank(text):
        return _LoanStatus.UNSTATED
    for state, pattern in _PATTERN_BY_LOAN_STATUS.items():
        if pattern.fullmatch(words):
            return state
    if indicator == "date":
        return _LoanStatus.DEFAULT if parse_date(text) else _LoanStatus.UNSTATED
    stage = re.fullmatch(r"(?:\w+ )??0?([123]|i{1,3})( \D+)?", words)
    if indicator == "stage" and stage:
        return _LoanStatus.DEFAULT if stage[1] in ("3", "iii") else _LoanStatus.PERFORMING
    is_flag = indicator in ("flag", "event") or "90" in header
    if is_flag and words in _TRUE_WORDS + _FALSE_WORDS and not text.startswith("-"):
        is_set = words in _TRUE_WORDS
        if re.search(r"(?<!no[nt] )\bperforming|\bno[nt]? (yet )?(in )?default", header):
            return _LoanStatus.PERFORMING if is_set else _LoanStatus.DEFAULT
        if is_set:
            return _LoanStatus.DEFAULT
        # A loan that is not written off may still be in default.
        return _LoanStatus.PERFORMING if indicator == "flag" else _LoanStatus.UNSTATED
    if indicator in ("days", "months") or re.search(r"days|dpd|late|past due|\d ?\+", text, re.I):
        return _classify_arrears(text, 2 if indicator == "months" else 90)
    return _LoanStatus.UNKNOWN


def _classify_arrears(text: str, limit: int) -> _LoanStatus:
    """Return whether a time past due, such as "120" or "31-60 days", exceeds `limit`."""
    text = re.sub(r"(?<=^[1-9]),(?=\d{3}$)|[.,]\d+", "", text[:200])  # 1,200 or 90.0
    bounds = list(map(int, re.findall(r"\d+", text)))
    if not bounds:
        return _LoanStatus.UNKNOWN
    if text.startswith("-"):
        return _LoanStatus.UNSTATED
    is_range = len(bounds) > 1 or re.search(r"[+>]|over |more", text)
    if bounds[0] > limit or (is_range and bounds[0] == limit):
        return _LoanStatus.DEFAULT
    return _LoanStatus.UNSTATED if max(bounds) <= limit else _LoanStatus.UNKNOWN
