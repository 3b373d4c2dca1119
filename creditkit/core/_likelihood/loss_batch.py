"""The loss likelihood of a batch of histories, approximated for the bootstrap.

It is the density of `loss_distribution`, with a few Gauss-Hermite nodes in place of the adaptive
integral. Arrays have the shape (histories, years, cells), after a first axis of nodes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import ndtr

from ..._numerics.normal import normal_pdf
from ..._numerics.optimization import maximize_objective_batch
from ..._numerics.quadrature import (
    IndexArray,
    build_hermite_nodes,
    find_integrand_modes,
    log_sum_exp,
)
from ..._numerics.validation import FloatArray
from ..lgd_functions import compute_risk_index
from .binomial import BinomialLogLikelihood
from .default_sum import CompoundLossDistribution, approximate_log_pdf
from .histories import DefaultHistoryBatch
from .joint import (
    PROBIT_INTERCEPT_BOUNDS,
    PROBIT_SLOPE_BOUNDS,
    JointDefaultLgdModel,
    compute_parameter_a_upper_bound,
)

_PROBIT_FIT_QUADRATURE_ORDER = 9
_PROBIT_FIT_TOLERANCE = 1e-4


class BatchLossLikelihood:
    """Each history's log-likelihood of `a` up to a constant, with PD, ρ and ELGD fitted first."""

    def __init__(self, model: JointDefaultLgdModel) -> None:
        self.histories = histories = model.histories
        grade = histories.grade_index
        self.intercept, self.slope = _fit_probit_coefficients(histories)
        self.elgd = np.clip(np.nan_to_num(histories.average_lgd), 0, 1)[:, None]
        parameters = model.parameters._replace(intercept=self.intercept, slope=self.slope)
        self.pd = parameters.pd[..., grade]
        self.rho = parameters.rho[..., grade]
        self.upper_a = compute_parameter_a_upper_bound(self.pd, self.elgd)[:, 0]
        self.initial_modes = histories.estimate_systematic_factor(self.intercept, self.slope)
        self.node_count = 5 if len(grade) < 5 else 3  # many cells make z's posterior nearly normal

        # A cell without an LGD contributes its count, as if each default lost exactly 1.
        self.has_lgd = histories.lgd_count > 0
        self.total = histories.defaults * np.where(self.has_lgd, histories.lgd, 1)
        self.sigma = np.sqrt(self.has_lgd * parameters.sigma2 / histories.resolved_default_fraction)
        self.counts_without_lgd = [
            histories.sum_by_grade(counts * ~self.has_lgd)
            for counts in (histories.defaults, histories.firms - histories.defaults)
        ]
        # Flat indices of the cells that have an LGD, and of their years and grades.
        self.cell_indices = np.flatnonzero(self.has_lgd)
        self.year_indices, cell = np.divmod(self.cell_indices, len(grade))
        self.grade_indices = self.year_indices * self.slope.shape[-1] + grade[cell]

    def __call__(self, a: FloatArray) -> FloatArray:
        # cLoss = scale × Φ(x − k). At an ELGD of 0 or 1, `a` has no effect.
        a = np.where((self.elgd > 0) & (self.elgd < 1), a[:, None, None], 1)
        scale = np.where(self.has_lgd, self.elgd**a, 1)
        k = self.has_lgd * compute_risk_index(self.pd, self.elgd + 1e-300, self.rho, a)
        modes = find_integrand_modes(
            partial(self._compute_loss_factor_derivatives, scale, k), self.initial_modes
        )
        z, log_weights = build_hermite_nodes(*modes, self.node_count)
        binomial = BinomialLogLikelihood(self._compute_probit(z), *self.counts_without_lgd)
        log_terms = log_weights[..., 0] + binomial.log_probability.sum(axis=-1)

        probit, log_p, log_q = (
            array.reshape(len(z), -1).take(self.grade_indices, axis=1)
            for array in (binomial.probit, binomial.log_p, binomial.log_q)
        )
        counts = (self.histories.firms, self.histories.defaults)
        scale, k, total, sigma, n, defaults = (
            array.take(self.cell_indices) for array in (scale, k, self.total, self.sigma, *counts)
        )
        clgd = np.minimum(scale * ndtr(probit - k) * np.exp(-log_p), 1e50)
        pools = CompoundLossDistribution("pdf", total, n, log_p, log_q, clgd, sigma)
        for years, log_pdf in zip(log_terms, approximate_log_pdf(pools, defaults), strict=True):
            years += np.bincount(self.year_indices, log_pdf, years.size).reshape(years.shape)
        return log_sum_exp(log_terms).sum(axis=1)

    def _compute_probit(self, z: FloatArray) -> FloatArray:
        """Compute each grade's Φ⁻¹(cPD), bounded so that cPD does not underflow."""
        return np.maximum(self.intercept + self.slope * z, -30)

    def _compute_loss_factor_derivatives(
        self, scale: FloatArray, k: FloatArray, z: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return each year's score and curvature in z, as if each loss were normal."""
        grade_probit = self._compute_probit(z)
        probit, cpd, slope = (
            array.take(self.histories.grade_index, axis=-1)
            for array in (grade_probit, ndtr(grade_probit), self.slope)
        )
        firms = self.histories.firms
        closs = scale * ndtr(probit - k)
        closs_by_z = scale * normal_pdf(probit - k) * slope
        weights = closs_by_z / (cpd * self.sigma**2 + (1 - cpd) * closs * (closs / cpd) + 1e-18)
        score = np.vecdot(weights, self.total - firms * closs)
        return score[..., None], np.vecdot(weights, firms * closs_by_z)[..., None]


def _fit_probit_coefficients(histories: DefaultHistoryBatch) -> FloatArray:
    """Fit each grade's intercept and slope to its counts alone, as `fit_defaults` does."""
    history_count, year_count, _ = histories.firms.shape
    defaults, survivors = (
        array.mT.reshape(-1, year_count, 1) for array in histories.defaults_and_survivors_by_grade
    )
    grades = DefaultHistoryBatch(
        np.zeros(1, np.intp), defaults + survivors, defaults, defaults, defaults
    )
    initial = np.hstack(grades.estimate_probit_coefficients())
    modes = grades.estimate_systematic_factor(*initial.T[..., None, None])

    def evaluate_objective(
        vectors: FloatArray, rows: IndexArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        intercept, slope = vectors.T[..., None, None]

        def build_conditional_likelihood(z: FloatArray) -> BinomialLogLikelihood:
            return BinomialLogLikelihood(intercept + slope * z, defaults[rows], survivors[rows])

        def compute_factor_derivatives(z: FloatArray) -> tuple[FloatArray, FloatArray]:
            binomial = build_conditional_likelihood(z)
            return binomial.score * slope, binomial.curvature * slope**2

        modes[rows], scale = find_integrand_modes(compute_factor_derivatives, modes[rows])
        z, log_weights = build_hermite_nodes(modes[rows], scale, _PROBIT_FIT_QUADRATURE_ORDER)
        binomial = build_conditional_likelihood(z)
        log_terms = binomial.log_probability + log_weights
        year_loglik = log_sum_exp(log_terms)
        score = np.exp(log_terms - year_loglik) * binomial.score
        gradient = np.hstack([score.sum(axis=(0, 2)), (score * z).sum(axis=(0, 2))])
        # The precision of a year's empirical probit. The ridge is that of the joint model.
        precision = (1 - scale**2) / slope**2
        information = np.hstack([precision.sum(axis=1), 2 * ((precision * slope) ** 2).sum(axis=1)])
        return (
            year_loglik.sum(axis=(1, 2)),
            gradient,
            np.add(information, [1, 4])[..., None] * np.eye(2),
        )

    lower, upper = np.transpose([PROBIT_INTERCEPT_BOUNDS, PROBIT_SLOPE_BOUNDS])
    vectors = maximize_objective_batch(
        evaluate_objective, initial, lower, upper, _PROBIT_FIT_TOLERANCE
    )[0]
    return vectors.T.reshape(2, history_count, 1, -1)
