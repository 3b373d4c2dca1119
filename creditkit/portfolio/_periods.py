"""Inference of the number of periods in a year from the labels of a path."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas

from .._numerics.validation import FloatArray
from ..data import parse_date, parse_part_of_year

PERIOD_NAME_BY_FREQUENCY = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}

_DAYS_PER_MONTH = 30.44
_CALENDAR_YEAR_PATTERN = re.compile(r"(?<!\d)(?:19|20|21)\d\d(?!\d)")
# A bare M, W or H is not here, since it may as well stand for a model or a horizon.
_MONTH_COUNT_BY_TIME_UNIT = {
    "day days": 1 / _DAYS_PER_MONTH,
    "week weeks": 12 / 52,
    "month months monat mois mes": 1,
    "q pq qtr qtrs quarter quarters quartal trimestre": 3,
    "half semester semesters": 6,
    "y fy yr yrs year years": 12,
}


def infer_periods_per_year(labels: pandas.Index) -> int | None:
    """Return the one number of periods a year that fits the spacing of `labels`, or None.

    >>> infer_periods_per_year(pandas.Index(["2031Q3", "2031Q4", "2032Q1"]))
    4
    >>> infer_periods_per_year(pandas.Index(["2031Q4", "2032Q4"]))
    1
    >>> print(infer_periods_per_year(pandas.Index(["M1", "M2", "M3"])))
    None
    """
    counts = {
        count
        for steps in _parse_label_intervals_in_months(labels)
        for count in (1, 2, 3, 4, 6, 12, 52)
        if steps.size and (np.abs(steps * count / 12 - 1) < 0.15).all()
    }
    return counts.pop() if len(counts) == 1 else None


def _parse_label_intervals_in_months(labels: pandas.Index) -> Iterator[FloatArray]:
    """Yield the months between successive labels, for each possible reading of them as times."""
    if isinstance(labels, pandas.TimedeltaIndex):
        yield np.diff(labels.days) / _DAYS_PER_MONTH
        return
    texts = [str(label) for label in labels]
    unit = _parse_time_unit_in_months(f"{labels.names} {texts[0]}")
    if all(re.fullmatch(r"-?\d{1,4}(\.\d+)?", text) for text in texts):
        values = np.array(texts, float)
        if values.min() >= 1900:
            yield _compute_month_differences(12 * values, 12)
            return
        if unit is None:
            if (values % 1 == 0).all():  # row numbers count years; fractions may be probabilities
                yield _compute_month_differences(12 * values, 12)
            return

    years = np.array(
        [max(_CALENDAR_YEAR_PATTERN.findall(text), default=0) for text in texts], float
    )
    if len(years) > 2 and (np.diff(years) == 1).all():  # such as "FY 2031/32" or "2031E"
        yield 12 * np.diff(years)
        return
    numbers = [
        re.findall(r"\d+(?:\.\d+)?", _CALENDAR_YEAR_PATTERN.sub("", text)) or ["0"]
        for text in texts
    ]
    if unit and all(len(found) == 1 for found in numbers):  # such as "2031Q1" or "6 months"
        months = 12 * years + unit * np.array(numbers, float).ravel()
        yield _compute_month_differences(months, unit, is_cyclic=months.max() <= 12)

    if labels.nlevels > 1:  # (2031, 1) may be a quarter as well as a month
        return
    months_of_year = [parse_part_of_year(text) for text in texts if text.isalpha()]
    if len(months_of_year) == len(texts) and all(months_of_year):  # such as "Nov"
        yield _compute_month_differences(np.array(months_of_year)[:, 1], 1, is_cyclic=True)

    if isinstance(labels, pandas.PeriodIndex):  # a week prints as two dates
        texts = [text.rpartition("/")[2] for text in texts]
    spans = [parse_date(text) for text in texts]
    for order in set.intersection(*map(set, spans)):  # of day, month and year
        days = np.array([[day.toordinal() for day in span[order]] for span in spans])
        starts, ends = days.T / _DAYS_PER_MONTH
        yield _compute_month_differences(ends, ends[0] - starts[0])


def _compute_month_differences(
    months: FloatArray, unit: float, is_cyclic: bool = False
) -> FloatArray:
    """Return the differences of `months`, or `unit` for a single one. In a cycle, Q1 follows Q4."""
    steps = np.diff(months) if len(months) > 1 else np.array([unit])
    return np.where(is_cyclic & (steps < 0), steps + 12, steps)


def _parse_time_unit_in_months(text: str) -> float | None:
    """Return the length in months of the shortest unit of time that `text` names."""
    words = set(re.findall("[a-z]+", text.lower()))
    lengths = [
        months for names, months in _MONTH_COUNT_BY_TIME_UNIT.items() if words & set(names.split())
    ]
    return min(lengths, default=None)
