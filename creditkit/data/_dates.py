"""Parse dates in their local spellings. A cell names a period: a day, month, quarter or year."""

from __future__ import annotations

import calendar
import re
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from ._text import remove_accents

type DateRange = tuple[date, date]

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = [  # English, German, French, Spanish, Portuguese, Italian and Dutch
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
]
_PERIOD_PATTERN_BY_MONTH_COUNT = {  # by length in months
    1: "m|month|monat|mois|mes",
    3: "q|qtr|quarter|quartal|t|trim|trimestre",
    6: "h|hy|half|s|semester|semestre",
}
_TIME_OF_DAY_PATTERN = re.compile(
    r"(?:(?<=\d)t|[ ,:]+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt)? ?([-+][\d:]+)?$"
)
_DATE_STOP_WORD_PATTERN = re.compile(  # ordinal suffixes, prepositions and weekdays
    r"(?<![a-z])(st|nd|rd|th|er|e|of|del?|[fc]y|[a-z]+(day|tag|dag|di)|mon|tue|wed|thu|fri|sat|sun"
    r"|mittwoch|dimanche|lunes|martes|miercoles|jueves|viernes|sabado|domingo|segunda|terca"
    r"|quarta|quinta|sexta|feira|sabato|domenica)(?![a-z])"
)
_YEAR_PATTERN = r"(?P<year>\d{4}|\d\d)"
_SUBANNUAL_PERIOD_PATTERN = r"(?P<part>[a-z]+\W?\d\d?|\d\W*[a-z]+)"
_YEAR_AND_PERIOD_PATTERNS = (
    re.compile(rf"\W*{_YEAR_PATTERN}[\W_]*{_SUBANNUAL_PERIOD_PATTERN}"),
    re.compile(rf"{_SUBANNUAL_PERIOD_PATTERN}[\W_]*?{_YEAR_PATTERN}"),
)


@lru_cache(maxsize=65_536)
def parse_date(text: str) -> dict[str, DateRange]:
    """Parse a date under each order of day, month and year.

    Parameters
    ----------
    text : str
        A day, month, quarter, half-year or year, or an Excel serial number.

    Returns
    -------
    dict
        The first and last day of the period, for each of "dmy", "mdy" and "ymd" under which
        `text` is a date between 1900 and 2100.

    Examples
    --------
    >>> {order: str(first) for order, (first, last) in parse_date("03/04/2008").items()}
    {'dmy': '2008-04-03', 'mdy': '2008-03-04'}
    """
    text = _TIME_OF_DAY_PATTERN.sub("", remove_accents(text[:60]).lower())
    text = _DATE_STOP_WORD_PATTERN.sub("", text).strip()
    periods = {}
    for order in DATE_ORDERS:
        with suppress(ValueError, OverflowError):
            first, last = _parse_date_with_field_order(text, order)
            if 1900 <= first.year <= 2100:
                periods[order] = first, last
    return periods


def parse_part_of_year(text: str) -> tuple[int, int] | None:
    """Parse a month, quarter or half-year that is named without its year.

    Parameters
    ----------
    text : str

    Returns
    -------
    tuple of int or None
        Its first and last month, or None if `text` names no part of a year.

    Examples
    --------
    >>> parse_part_of_year("Q2"), parse_part_of_year("2nd half"), parse_part_of_year("Feb")
    ((4, 6), (7, 12), (2, 2))
    """
    text = _DATE_STOP_WORD_PATTERN.sub("", remove_accents(text[:60]).lower())
    word = " ".join(re.findall("[a-z]+", text))
    numbers = re.findall(r"\d+", text)
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    if not numbers and len(word) >= 3 and len(months) == 1:
        return months[0], months[0]
    for length, names in _PERIOD_PATTERN_BY_MONTH_COUNT.items():
        if len(numbers) == 1 and re.fullmatch(names, word) and 1 <= int(numbers[0]) <= 12 / length:
            last_month = length * int(numbers[0])
            return last_month - length + 1, last_month
    return None


def _parse_date_with_field_order(text: str, order: str) -> DateRange:
    """Return the period that normalized `text` names in `order`, or raise ValueError."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # an Excel serial number
        text = str(date(1899, 12, 30) + timedelta(int(text[:5])))
    elif re.fullmatch(r"\d{9,10}000", text):  # milliseconds since 1970, as in JSON
        text = str(date(1970, 1, 1) + timedelta(milliseconds=int(text)))
    elif packed := re.fullmatch(r"(\d)[., ]?(\d{3})(\d\d)?(\d\d)?(?:[.,]0+)?", text):
        text = packed.expand(r"\1\2 \3 \4")
    for pattern in _YEAR_AND_PERIOD_PATTERNS:
        if (match := pattern.fullmatch(text)) and (months := parse_part_of_year(match["part"])):
            return _build_date_range(match["year"], *months)

    numbers = re.findall(r"\d+", text)
    year_first = bool(numbers) and len(numbers[0]) == 4
    if words := re.findall("[a-z]+", text):
        months = parse_part_of_year(" ".join(words))
        if not months:
            raise ValueError(text)
        numbers = numbers if year_first else numbers[::-1]
        numbers.insert(1, str(months[0]))
    elif len(numbers) < 3 and not re.search(r"\b\d{4}\b", text, re.ASCII):
        raise ValueError(text)
    elif not year_first:
        if "." in text and int(numbers[1]) <= 12:  # no country that writes dots has month first
            order = "dmy"
        if order == "mdy" and len(numbers) == 3:
            numbers = [numbers[2], *numbers[:2]]
        elif order != "ymd" or len(numbers) < 3:
            numbers.reverse()

    year, *month_and_day = numbers
    match [int(number) for number in month_and_day]:
        case []:
            return _build_date_range(year, 1, 12)
        case [month]:
            return _build_date_range(year, month, month)
        case [month, day]:
            day_date = _build_date_range(year, month, month)[0].replace(day=day)
            return day_date, day_date
    raise ValueError(text)


def _build_date_range(year_digits: str, first_month: int, last_month: int) -> DateRange:
    """Return the first and last day of a range of months. Two digits mean 1969 to 2068."""
    year = int(year_digits)
    if len(year_digits) == 2:
        year += 1900 if year >= 69 else 2000
    last_day = calendar.monthrange(year, last_month)[1]
    return date(year, first_month, 1), date(year, last_month, last_day)
