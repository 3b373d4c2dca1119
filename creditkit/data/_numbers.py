"""Parse numbers in their local spellings: 1,234.5 or 1.234,5 or 1 234,5; 1.3%; € 100; (20)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from .._numerics.validation import validate_scalar
from ._grid import PercentCell
from ._text import format_cell

CURRENCY_CODE_PATTERN = (
    "eur|usd|gbp|chf|jpy|cny|rmb|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|inr|brl|mxn|zar|hkd|sgd"
    "|krw|rub|uah|ngn|kes|ghs|egp|aed|sar|qar|ils|idr|myr|thb|php|vnd|pkr|bdt|clp|cop|ars|xof|xaf"
    "|try|pen|mad|tzs|ugx|twd|bgn|isk|lkr|kzt|kwd|zmw|etb|mur|npr|rwf|bwp|mwk|mzn|aoa|dzd|tnd|jod"
    "|omr|bhd|iqd|lbp|uzs|azn|byn|rsd|hrk|mkd|uyu|pyg|crc|gtq|dop|jmd|ttd|khr|mmk|f?cfa"
)
UNEVALUATED_FORMULA_SENTINEL = "=formula"  # stands for a formula that was saved without its result
DECIMAL_EXPONENT_BY_UNIT = {"": 0, "%": 2, "‰": 3, "bp": 4, "bps": 4}

_BLANK_CELL_PATTERN = re.compile(
    r"|[-–—.:]+|n/?a|n\.a\.?|nan|nat|<na>|null|none|\\n", re.IGNORECASE
)
_SPREADSHEET_ERROR_PATTERN = (
    re.compile(  # in any language of Excel or LibreOffice, and as data vendors write them
        r"#(n/[adb]\b.*|n[vab]|[¡¿]?[^\W\d][\w/. ]*[!?]|#+|getting_data)|err:\d{3}|=formula",
        re.IGNORECASE,
    )
)
MISSING_VALUE_PATTERN = re.compile(
    f"{_BLANK_CELL_PATTERN.pattern}|{_SPREADSHEET_ERROR_PATTERN.pattern}", re.IGNORECASE
)
_CURRENCY_PATTERN = (  # R1 is a label, but R 1 and R1,500 are amounts
    r"[a-z]{0,2}[$¢-¥֏؋৳฿៛₠-⃀﷼元円원]|[rnk](?= |\d+[, ]\d{3})|s/"
    rf"|(?:kr|rs|rp|rm|[ktu]sh|zł|kč|ft|s?fr|tl|lei|руб|грн)\.?|{CURRENCY_CODE_PATTERN}"
)
# Digits are grouped in threes, or in India in twos before the last three.
_NUMBER_PATTERN_BY_DECIMAL_MARK = {
    mark: re.compile(
        rf"(?P<sign>[-+]?) ?(?P<prefix>{_CURRENCY_PATTERN})? ?(?P<inner_sign>-?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])"
        r"(?:(?:\d{3}(?P=gap))*|(?:\d\d(?P=gap))+)\d{3}(?!e[-+\d]))"
        rf"(?:[{mark}](?P<decimals>\d*))?(?:e(?P<power>[-+]?\d{{1,3}}))?"
        rf" ?(?P<unit>%|‰|bps?)?(?P<suffix>{_CURRENCY_PATTERN})?(?P<last_sign>-?)"
    )
    for mark, other in (".,", ",.")
}
_ASCII_TRANSLATION_TABLE = str.maketrans(
    "−–’\u00a0\u202f\u2009．，％－", "--'   .,%-", "\u200b\u200e\u200f\ufeff"
)


def is_blank(text: str) -> bool:
    """Return whether `text` is empty or stands for a missing value."""
    return bool(_BLANK_CELL_PATTERN.fullmatch(text))


def is_spreadsheet_error(text: str) -> bool:
    """Return whether `text` shows that a formula failed, as #N/A and #DIV/0! do."""
    return bool(_SPREADSHEET_ERROR_PATTERN.fullmatch(text))


def is_number(text: str) -> bool:
    """Return whether `text` is a number under either decimal mark."""
    return bool(_parse_number_with_unit(text, ".") or _parse_number_with_unit(text, ","))


def parse_number(text: str) -> float:
    """Parse one number that a user typed, with either decimal mark and an optional unit.

    Parameters
    ----------
    text : str

    Returns
    -------
    float

    Examples
    --------
    >>> parse_number("0,45"), parse_number("1.3%"), parse_number("1.234,5 €")
    (0.45, 0.013, 1234.5)
    """
    marks = find_decimal_marks([text])
    number = _parse_number_with_unit(text, marks[:1] or ".")
    if number is None or (len(marks) == 2 and "," in text):
        raise ValueError(f"{text!r} is not a number with one reading; write it as in 1234.5")
    return number[0]


def validate_number(name: str, value: Any, high: float = np.inf, ends: Any = "[]") -> float:
    """Return an argument between 0 and `high`. Like a cell, it may be text such as "45%"."""
    number = parse_number(value) if isinstance(value, str) else value
    return validate_scalar(name, number, 0, high, ends)


def find_decimal_marks(cells: Iterable[Any]) -> str:
    """Return the decimal mark that the cells show: ".," if either fits, and "" if none matters."""
    marks = ""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            valid = "".join(mark for mark in ".," if _parse_number_with_unit(cell, mark))
            if len(valid) == 1:
                return valid
            if valid and _parse_number_with_unit(cell, ".") != _parse_number_with_unit(cell, ","):
                marks = valid
    return marks


def parse_numeric_column(cells: np.ndarray, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the value of each cell, and its own unit or currency sign, or "".

    A blank cell has the value NaN, and any other cell that holds no number has infinity.
    """
    no_units = np.full(len(cells), "")
    with suppress(TypeError, ValueError, OverflowError):  # the fast paths, for plain numbers
        if cells.dtype.kind in "fiu" or all(type(cell) in (float, int) for cell in cells):
            return cells.astype(float), no_units
        text = "".join(cells.tolist())
        if "_" not in text and ".,".replace(mark, "") not in text:
            if mark == ",":
                return np.array(
                    [cell.replace(",", ".") or "nan" for cell in cells], float
                ), no_units
            return np.where(cells == "", np.nan, cells).astype(float), no_units
    values, units = zip(*(_parse_numeric_cell(cell, mark) for cell in cells), strict=True)
    return np.array(values), np.array(units)


def _parse_numeric_cell(cell: Any, mark: str) -> tuple[float, str]:
    """Return the value and unit of one cell of any type."""
    if isinstance(cell, PercentCell):
        return cell, "%"
    is_stored_number = isinstance(cell, Real | Decimal)
    text = format_cell(cell)
    number = _parse_number_with_unit(text, "." if is_stored_number else mark)
    return number or (np.nan if is_blank(text) else np.inf, "")


@lru_cache(maxsize=16_384)
def _parse_number_with_unit(text: str, mark: str) -> tuple[float, str] | None:
    """Return the value and unit of `text` under the decimal `mark`, or None."""
    text = text[:80].translate(_ASCII_TRANSLATION_TABLE).lower().strip().removeprefix("'")
    if text.startswith(('="', "%", "(")):
        text = re.sub(r'^="(.*)"$', r"\1", text)  # how exports stop Excel from reformatting
        text = re.sub(r"^% ?(.*)", r"\1%", text)  # as in Turkish
        text = re.sub(r"^\((.*)\)$", r"-\1", text)
    match = _NUMBER_PATTERN_BY_DECIMAL_MARK[mark].fullmatch(text)
    if not match or len(sign := match["sign"] + match["inner_sign"] + match["last_sign"]) > 1:
        return None
    whole = match["whole"].replace(match["gap"] or " ", "")
    # The point moves in the text, so that 1.3% is the same float as 0.013.
    power = int(match["power"] or 0) - DECIMAL_EXPONENT_BY_UNIT[match["unit"] or ""]
    value = float(f"{sign}0{whole}.{match['decimals'] or 0}e{power}")
    return value, match["unit"] or match["prefix"] or match["suffix"] or ""
