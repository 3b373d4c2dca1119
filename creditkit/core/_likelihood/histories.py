"""Histories of defaults and LGDs as arrays. A cell is a pair of a grade and a seniority."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._numerics.quadrature import IndexArray
from ..._numerics.validation import FloatArray
from .binomial import compute_empirical_probit, compute_probit_fisher_information


@dataclass(frozen=True, eq=False)
class DefaultHistoryBatch:
    """A batch of histories of the same cells, in arrays of shape (histories, years, cells).

    `grade_index` gives each cell's grade. `lgd` is an average over `lgd_count` defaults; both are
    0 where the LGD is unknown. A cell that is absent in a year has no firms in that year.
    """

    grade_index: IndexArray
    firms: FloatArray
    defaults: FloatArray
    lgd: FloatArray
    lgd_count: FloatArray

    def __getitem__(self, rows: IndexArray) -> DefaultHistoryBatch:
        arrays = (self.firms, self.defaults, self.lgd, self.lgd_count)
        return DefaultHistoryBatch(self.grade_index, *(array[rows] for array in arrays))

    @cached_property
    def grade_indicator_matrix(self) -> FloatArray:
        """The matrix that sums cells (rows) into grades (columns)."""
        return np.eye(self.grade_index.max() + 1)[self.grade_index]

    @cached_property
    def defaults_and_survivors_by_grade(self) -> tuple[FloatArray, FloatArray]:
        """The defaults and the survivors of each grade."""
        return self.sum_by_grade(self.defaults), self.sum_by_grade(self.firms - self.defaults)

    @property
    def resolved_default_fraction(self) -> FloatArray:
        """The share of the defaults that each LGD averages over, and 1 where it is unknown."""
        return np.where(self.lgd_count > 0, self.lgd_count / np.maximum(self.defaults, 1), 1)

    @property
    def average_lgd(self) -> FloatArray:
        """Each cell's default-weighted LGD, and NaN if it has none."""
        with np.errstate(invalid="ignore"):
            return (self.lgd * self.lgd_count).sum(axis=1) / self.lgd_count.sum(axis=1)

    def sum_by_grade(self, values: FloatArray) -> FloatArray:
        """Sum the last axis from cells into grades."""
        return np.tensordot(values, self.grade_indicator_matrix, 1)

    def estimate_probit_coefficients(self) -> tuple[FloatArray, FloatArray]:
        """Estimate each grade's intercept and slope from the moments of Φ⁻¹(default rate)."""
        defaults, survivors = self.defaults_and_survivors_by_grade
        probit = compute_empirical_probit(defaults, defaults + survivors)
        weights = (defaults + survivors > 0) + 1e-9
        intercept = np.average(probit, axis=1, weights=weights)
        variance = np.average((probit - intercept[:, None]) ** 2, axis=1, weights=weights)
        intercept[~defaults.any(axis=1)] = -8  # an optimizer would approach this slowly
        return intercept, np.sqrt(variance + 0.01)

    def estimate_systematic_factor(self, intercept: FloatArray, slope: FloatArray) -> FloatArray:
        """Approximate each year's posterior mean of z from its counts, as a last axis of size 1."""
        defaults, survivors = self.defaults_and_survivors_by_grade
        probit = compute_empirical_probit(defaults, defaults + survivors)
        weights = (defaults + survivors) * compute_probit_fisher_information(probit) * slope
        return (np.vecdot(weights, probit - intercept) / (1 + np.vecdot(weights, slope)))[..., None]
