"""The number of firms behind default rates, estimated from the rates of several cells.

Given the year's factor, a rate has the variance cPD (1 − cPD) / firms. Several cells reveal the
factor, and so that variance. One cell cannot separate it from the variance of cPD itself.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..._numerics.quadrature import IndexArray
from ..._numerics.validation import FloatArray
from .binomial import MAX_LOAN_COUNT, compute_probit_fisher_information
from .histories import DefaultHistoryBatch
from .joint import MIN_YEAR_COUNT, build_joint_model


def estimate_cohort_sizes(
    grade_index: IndexArray, rates: FloatArray, is_present: FloatArray
) -> FloatArray:
    """Estimate each cell's firms from one history's `rates`, of shape (1, years, cells)."""
    informative_cell_counts = (is_present * rates.any(axis=1)).sum(axis=2)
    if np.sum(informative_cell_counts > 1) < MIN_YEAR_COUNT:
        raise ValueError(
            "the history has default rates but no counts, and sampling noise in the rates would "
            "bias rho and a; pass the pool's size as firms= (a number, or a mapping by grade; "
            "an approximate size will do)"
        )
    lowest_rates = np.where(rates > 0, rates, 1).min(axis=(0, 1))
    min_sizes = np.clip(1 / lowest_rates, 10, MAX_LOAN_COUNT)  # the lowest rate is one default
    sizes = np.full(len(min_sizes), np.median(min_sizes))
    no_lgds = np.zeros_like(rates)
    for _ in range(3):
        histories = DefaultHistoryBatch(
            grade_index, is_present * sizes, rates * sizes, no_lgds, no_lgds
        )
        fitted = build_joint_model(histories).fit(tolerance=1e-2)[0].evaluate_at_posterior_modes()
        probit = fitted.binomial.probit[..., grade_index]
        squares = is_present * (rates - ndtr(probit)) ** 2 / (ndtr(probit) * ndtr(-probit) + 1e-9)
        # The estimated factor absorbs a part of each cell's noise: its leverage.
        weights = histories.firms * compute_probit_fisher_information(probit) * fitted.slope**2
        leverage = weights / (1 + weights.sum(axis=-1, keepdims=True))
        sizes = (is_present - leverage).sum(axis=(0, 1)) / (squares.sum(axis=(0, 1)) + 1e-30)
        sizes = np.clip(sizes, min_sizes, MAX_LOAN_COUNT).round()
    return sizes
