"""Normalize and format the text of headers and cells."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from itertools import islice

import numpy as np

_COMBINING_MARK_PATTERN = re.compile("[\u0300-\u036f]")
_CAMEL_CASE_BOUNDARY_PATTERN = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD_OR_NUMBER_PATTERN = re.compile(r"[^\W\d_]+|\d+")


def format_cell(cell: object) -> str:
    """Return the text of a cell. A whole number has no decimals, and a missing value is ""."""
    if isinstance(cell, float):
        return "" if cell != cell else str(float(cell)).removesuffix(".0")
    return "" if cell is None else str(cell).strip()


def format_cells(cells: np.ndarray) -> list[str]:
    """Return the text of each cell."""
    try:
        return list(map(str.strip, cells.tolist()))
    except TypeError:  # not all are text
        return list(map(format_cell, cells if cells.dtype.kind == "M" else cells.tolist()))


def remove_accents(text: str) -> str:
    """Return `text` without diacritics and compatibility characters."""
    return _COMBINING_MARK_PATTERN.sub("", unicodedata.normalize("NFKD", text))


@lru_cache(maxsize=8192)
def normalize_words(text: str) -> str:
    """Return the words and numbers of `text` in lower case, separated by single spaces.

    >>> normalize_words("Probabilité_deDéfaut (12M)")
    'probabilite de defaut 12 m'
    """
    spaced = _CAMEL_CASE_BOUNDARY_PATTERN.sub(" ", remove_accents(text[:2000]))
    return " ".join(_WORD_OR_NUMBER_PATTERN.findall(spaced.casefold()))


def normalize_label(label: str) -> str:
    """Return the key by which borrowers, sectors and ratings match: no case, spaces or dots."""
    if label.isalnum():
        return label.casefold().lstrip("0") or "0"
    key = re.sub(r"[\s.,]+(?!\d)|\s|(?<=\d)[.,]0$", "", label.casefold())
    return re.sub("[−–]", "-", key).lstrip("0") or key


def format_list(items: Collection[object], limit: int = 8) -> str:
    """Return the first `limit` items for a message, quoted if they are text."""
    shown = ", ".join(f"{item!r:.62}" for item in islice(items, limit))
    return f"{shown} and {len(items) - limit:,} more" if len(items) > limit else shown
