"""Validation of a panel of borrowers, and its reduction to what the selection likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from .._numerics.table_validation import validate_columns, validate_dataframe
from .._numerics.validation import FloatArray, validate_fraction
from .risk_drivers import RATES

_MAX_DEFAULT_THRESHOLD_COUNT = 24


@dataclass(frozen=True)
class AggregatedPanelData:
    """A panel of T years and D defaults. A threshold is c = Φ⁻¹(PD)."""

    survivor_thresholds: FloatArray  # (G,)
    survivors: FloatArray  # (T, G) the number of survivors at each threshold
    thresholds: FloatArray  # (D,) of the defaults, which are sorted by year
    rates: FloatArray  # (D, 3)
    year: np.ndarray  # (D,) from 0 to T − 1

    @cached_property
    def defaults(self) -> np.ndarray:
        """The number of defaults in each year."""
        return np.bincount(self.year, minlength=len(self.survivors))

    def sum_by_year(self, values: np.ndarray) -> np.ndarray:
        """Sum `values` over the defaults of each year, along the first axis."""
        totals = np.zeros((len(self.survivors), *values.shape[1:]))
        totals[self.year[self._year_start_indices]] = np.add.reduceat(
            values, self._year_start_indices
        )
        return totals

    @cached_property
    def _year_start_indices(self) -> np.ndarray:
        """The index of the first default of each year that has one."""
        return np.flatnonzero(np.diff(self.year, prepend=-1))


def aggregate_panel_data(panel: pandas.DataFrame) -> AggregatedPanelData:
    """Validate `panel`, count its survivors by year and PD, and collect its defaults."""
    validate_dataframe("panel", panel, "it takes a row for each borrower in each year")
    validate_columns("the panel", panel, ("year", "pd", "default", *RATES))

    def raise_on_invalid_rows(name: str, is_invalid: np.ndarray, remedy: str) -> None:
        if is_invalid.any():
            row = is_invalid.argmax()
            raise ValueError(f"row {panel.index[row]} has {name}={panel[name].iloc[row]}: {remedy}")

    def get_numeric_column(name: str) -> FloatArray:
        values = pandas.to_numeric(panel[name], errors="coerce")
        raise_on_invalid_rows(
            name, (values.isna() & panel[name].notna()).to_numpy(), "that is not a number"
        )
        return values.to_numpy(dtype=float, na_value=np.nan)

    year, years = pandas.factorize(panel["year"], sort=True)
    raise_on_invalid_rows("year", year < 0, "every row needs a year")
    flag = get_numeric_column("default")
    raise_on_invalid_rows("default", (flag != 0) & (flag != 1), "write 1 or True, and 0 or False")
    is_default = flag == 1
    threshold = ndtri(validate_fraction("pd", get_numeric_column("pd")))
    is_impossible = threshold == np.where(is_default, -np.inf, np.inf)
    raise_on_invalid_rows(
        "pd", is_impossible, "a PD of 0 cannot default, and a PD of 1 cannot survive"
    )
    rates = {name: get_numeric_column(name) for name in RATES}
    for name, rate in rates.items():
        raise_on_invalid_rows(name, is_default & np.isnan(rate), "a default needs all three rates")
        raise_on_invalid_rows(
            name, is_default & (rate > 3), "rates are fractions; for 45% write 0.45"
        )
        remedy = "a Beta margin lies strictly between 0 and 1; move such rates just inside"
        raise_on_invalid_rows(name, is_default & ((rate <= 0) | (rate >= 1)), remedy)

    is_survivor = ~is_default & np.isfinite(threshold)
    rows = np.flatnonzero(is_default)[np.argsort(year[is_default], kind="stable")]
    return AggregatedPanelData(
        *_count_survivors(threshold[is_survivor], year[is_survivor], len(years)),
        thresholds=np.minimum(threshold[rows], 40),
        rates=np.column_stack([rate[rows] for rate in rates.values()]),
        year=year[rows],
    )


def _count_survivors(
    threshold: FloatArray, year: np.ndarray, year_count: int
) -> tuple[FloatArray, FloatArray]:
    """Return at most `_MAX_DEFAULT_THRESHOLD_COUNT` thresholds, and each year's survivors at
    each of them.
    """
    group, values = pandas.factorize(threshold, sort=True)
    if len(values) <= _MAX_DEFAULT_THRESHOLD_COUNT:
        counts = np.bincount(year * len(values) + group, minlength=year_count * len(values))
        return values, counts.reshape(year_count, len(values)).astype(float)
    # A survivor's log-likelihood is smooth in its threshold, so it can be interpolated between
    # Chebyshev nodes. Each survivor is divided among the nodes by its interpolation weights.
    center = (values[-1] + values[0]) / 2
    half_width = (values[-1] - values[0]) / 2
    nodes = chebyshev.chebpts1(_MAX_DEFAULT_THRESHOLD_COUNT)
    angle = np.arccos(np.clip((threshold - center) / half_width, -1, 1))
    moments = [
        np.bincount(year, np.cos(n * angle), year_count)
        for n in range(_MAX_DEFAULT_THRESHOLD_COUNT)
    ]
    basis = chebyshev.chebvander(nodes, _MAX_DEFAULT_THRESHOLD_COUNT - 1)
    return center + half_width * nodes, np.linalg.solve(basis.T, moments).T.astype(float)
