"""Find who owes each loan. A column names borrowers only if its values are consistent with that."""

from __future__ import annotations

import re

import numpy as np
import pandas

from ._convert import read_label_column
from ._table import ReaderOptionsByAnswer, SourceTable
from ._text import format_list, normalize_words

# Loans that share one of these do not share a borrower. The last is a number that Excel has cut.
_PLACEHOLDER_NAME_PATTERN = re.compile(
    r"(?![a-z]+\d)[(\[<]?(unknown|various|confidential|undisclosed|anonym\w*|redacted"
    r"|withheld|masked|blank"
    r"|not (available|disclosed|applicable|provided|known|assigned)|un(assigned|specified)|tb[acd]"
    r"|missing|others?|misc|dummy|n/d|no (name|data)|ditto|idem)[)\]>]?|[?x*]{3,}|[?\"〃]|-1|-9{3,}"
    r"|\d[.,]\d+e\+\d+",
    re.IGNORECASE,
)
_PLACEHOLDER_ID_PATTERN = re.compile(r"(0+|9{3,})([.,]0)?")
_BORROWER_CATEGORY_PATTERN = re.compile(
    r"((large|mid|small|micro|non|other|corporates?|corp|smes?|retail|banks?|sovereigns?|gov|nfc"
    r"|institutions?|individuals?|households?|consumers?|business(es)?|compan(y|ies)|government"
    r"|financials?|commercial|private|public|sector|wholesale|mortgages?|cards?|natural|legal"
    r"|persons?|entity|joint|privat(kunden?)?|firmen(kunden?)?|gewerbe|kmu|pme|particuliers?"
    r"|entreprises?|pymes?|empresas?|yes|no|true|false)( |$))+"
)
_LEDGER_CODE_PATTERN = re.compile(
    r"[A-Z]{2,4}[-_ ]?\d{2,4}"
)  # such as DE01, for the lender's own entity


def read_borrowers(table: SourceTable, pd: np.ndarray) -> np.ndarray | None:
    """Return each loan's borrower, by number or else by name. None marks a loan that is alone."""
    borrowers = None
    for candidate in sorted(table.candidates.get("borrower", []), key=lambda c: c.tier):
        labels = _read_borrower_column(table, candidate.column, pd)
        if labels is None:
            continue
        table.used[candidate.column, "borrower"] = ""
        if borrowers is None:
            borrowers = labels
        else:  # a loan without a number joins the loans of the same name
            is_missing = pandas.isna(borrowers)
            known = dict(zip(labels[~is_missing], borrowers[~is_missing], strict=True))
            known.pop(None, None)
            borrowers[is_missing] = [known.get(name, name) for name in labels[is_missing]]
        if borrowers.all():
            break
    return borrowers


def _read_borrower_column(table: SourceTable, column: int, pd: np.ndarray) -> np.ndarray | None:
    """Return the labels of one column without its placeholders, or None if it holds classes."""
    labels = read_label_column(table, column)
    codes, names = pandas.factorize(labels)
    counts = np.bincount(codes[codes >= 0], minlength=1)
    header = table.get_label(column)
    is_chosen = "borrower" in table.options.columns
    common = [code for code in np.argsort(-counts)[:50] if counts[code] > 1]
    classes = [
        code
        for code in common
        if _BORROWER_CATEGORY_PATTERN.fullmatch(normalize_words(names[code]))
    ]
    if 2 * len(classes) > len(names) and not is_chosen:
        table.add_note(
            "borrower_classes", f"column {header!r} holds classes, and names no borrower"
        )
        return None

    matches = map(_PLACEHOLDER_NAME_PATTERN.fullmatch, names)
    placeholders = [code for code, match in enumerate(matches) if match and counts[code] > 1]
    for code in [] if is_chosen else common:
        # 0 and 999 are real numbers only where their neighbors, 1 and 998, occur as well.
        name = names[code]
        is_filler = _PLACEHOLDER_ID_PATTERN.fullmatch(name) and (
            name[:-1] + ("1" if name[-1] == "0" else "8") not in names
            or counts[code] > max(4, 2 * np.delete(counts, code).max())
        )
        if is_filler or (code in classes and counts[code] > len(labels) / 10):
            placeholders.append(code)
    if placeholders:
        labels[np.isin(codes, placeholders)] = None
        counts[placeholders] = 0
        message = (
            f"{format_list(names[placeholders])} in column {header!r} names no borrower, so those "
            "loans default separately"
        )
        table.add_note("borrower_placeholder", message)

    if not is_chosen and _has_too_few_distinct_names(labels, counts[counts > 0], pd):
        choices: ReaderOptionsByAnswer = {
            "they are borrowers": {"columns": {"borrower": header}},
            "they are not": {"columns": {"borrower": None}},
        }
        message = (
            f"column {header!r} has {names[counts.argmax()]!r:.62} for {counts.max():,} of "
            f"{len(labels):,} loans. Are its values borrowers, whose loans default together?"
        )
        table.add_clarification_question("few_borrowers", message, choices, [header])
    return labels


def _has_too_few_distinct_names(labels: np.ndarray, counts: np.ndarray, pd: np.ndarray) -> bool:
    """Return whether the names are so few that they may be the lender's own entities."""
    second, largest = np.sort(np.append(counts, [0, 0]))[-2:]
    if second and largest >= max(10, len(labels) / 5, 5 * second):
        return True
    if not largest or counts.mean() < max(8, len(counts) / 4):
        return False
    # A borrower has one PD, and borrowers differ in theirs. A lender's branches do not.
    ranges = pandas.Series(pd).groupby(labels).agg(["min", "max"])
    is_mixed = (ranges["min"] < ranges["max"]).mean() > 0.5
    if all(map(_LEDGER_CODE_PATTERN.fullmatch, ranges.index)) and (is_mixed or len(counts) == 1):
        return True
    if is_mixed:
        return counts.mean() >= 10
    return counts.mean() >= (100 if ranges["min"].nunique() > 1 else 25)
