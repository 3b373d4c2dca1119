"""The joint likelihood's integrand: the density of a year's counts and LGDs given its factor.

A grade's defaults are binomial. The cells' average LGDs are normal around Alternative A's cLGD,
with the covariance matrix diag(σ² / lgd_count) + τ² 11ᵀ. Arrays have the shape
(histories, years, cells), after a first axis of quadrature nodes if z has one.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..._numerics.normal import inverse_mills_ratio
from ..._numerics.validation import FloatArray
from ..lgd_functions import compute_risk_index
from .binomial import BinomialLogLikelihood, compute_normal_pdf_ratio
from .histories import DefaultHistoryBatch

# Indices in a parameter vector, whose order is that of `JointModelParameters`.
LGD_PARAMETER_A_INDEX = -3
SHOCK_VARIANCE_INDEX = -2
NOISE_VARIANCE_INDEX = -1

_MAX_LOSS_RATE_PROBIT = 4.75  # caps Φ⁻¹(EL / ELGDᵃ), which is undefined from `max_a` upwards


class JointModelParameters(NamedTuple):
    """The parts of a parameter vector. A grade's Φ⁻¹(cPD) is `intercept` + `slope` × z."""

    intercept: FloatArray
    slope: FloatArray
    elgd: FloatArray
    a: FloatArray
    tau2: FloatArray
    sigma2: FloatArray

    @property
    def pd(self) -> FloatArray:
        return np.clip(ndtr(self.intercept / np.hypot(1, self.slope)), 1e-300, 1 - 1e-15)

    @property
    def rho(self) -> FloatArray:
        return self.slope**2 / (1 + self.slope**2)


def unpack_parameter_vectors(
    vectors: FloatArray, histories: DefaultHistoryBatch
) -> JointModelParameters:
    """Split the last axis of `vectors` into named parts."""
    grade_count = histories.grade_indicator_matrix.shape[1]
    offsets = [
        grade_count,
        2 * grade_count,
        LGD_PARAMETER_A_INDEX,
        SHOCK_VARIANCE_INDEX,
        NOISE_VARIANCE_INDEX,
    ]
    return JointModelParameters(*np.split(vectors, offsets, axis=-1))


class ConditionalLikelihood:
    """The log-density of each year given its factor `z`, and its derivatives."""

    def __init__(self, histories: DefaultHistoryBatch, vectors: FloatArray, z: FloatArray) -> None:
        self.histories = histories
        self.z = z
        self.parameters = parameters = unpack_parameter_vectors(vectors[:, None], histories)
        self.binomial = BinomialLogLikelihood(
            parameters.intercept + parameters.slope * z, *histories.defaults_and_survivors_by_grade
        )

        # cLGD = ELGDᵃ Φ(x − k) / Φ(x), where x = Φ⁻¹(cPD) and k is the LGD risk index.
        grade = histories.grade_index
        self.intercept = parameters.intercept[..., grade]
        self.slope = parameters.slope[..., grade]
        self.probit_scale = np.hypot(1, self.slope)  # 1 / √(1 − ρ)
        risk_index = compute_risk_index(
            parameters.pd[..., grade], parameters.elgd, parameters.rho[..., grade], parameters.a
        )
        self.loss_threshold = np.fmin(
            (self.intercept - risk_index) / self.probit_scale, _MAX_LOSS_RATE_PROBIT
        )
        loss_probit = self.loss_threshold * self.probit_scale + self.slope * z
        log_loss = log_ndtr(loss_probit)
        log_scale = parameters.a * np.log(parameters.elgd)
        self.clgd = np.exp(np.minimum(log_scale + log_loss - self.binomial.log_p[..., grade], 8))
        self.clgd_by_loss_probit = self.clgd * compute_normal_pdf_ratio(loss_probit, log_loss)
        self.clgd_by_probit = -self.clgd * self.binomial.inverse_mills_ratios[0][..., grade]
        self.clgd_slope = self.clgd_by_loss_probit + self.clgd_by_probit

        # The Sherman-Morrison formula inverts the covariance matrix.
        self.precision = histories.lgd_count / parameters.sigma2
        total_precision = _sum_last_axis(self.precision)
        self.noise_share = 1 / (1 + parameters.tau2 * total_precision)
        self.year_precision = total_precision * self.noise_share
        self.residual = histories.lgd - self.clgd
        shock = parameters.tau2 * self.noise_share * _sum_last_axis(self.precision * self.residual)
        self.cell_residual = self.residual - shock
        self.lgd_score = self.precision * self.cell_residual

    @property
    def squared_mahalanobis_distance(self) -> FloatArray:
        """The squared Mahalanobis distance of each year's LGDs from cLGD."""
        return _sum_last_axis(self.lgd_score * self.residual)

    @property
    def standardized_yearly_residual(self) -> FloatArray:
        """Each year's precision-weighted mean LGD residual, in standard deviations."""
        return _sum_last_axis(self.lgd_score) / np.sqrt(self.year_precision + 1e-300)

    @property
    def log_density(self) -> FloatArray:
        """The log-density without the binomial coefficients."""
        log_precision = np.log(np.where(self.precision > 0, self.precision / (2 * np.pi), 1))
        log_determinant = _sum_last_axis(log_precision) + np.log(self.noise_share)
        log_normal = (log_determinant - self.squared_mahalanobis_distance) / 2
        return _sum_last_axis(self.binomial.log_probability) + log_normal

    @cached_property
    def yearly_lgd_observation_count(self) -> FloatArray:
        """The number of cells with an LGD in each year."""
        return _sum_last_axis(np.sign(self.precision))

    def compute_factor_derivatives(self) -> tuple[FloatArray, FloatArray]:
        """Return the log-density's derivative in z, and approximately minus its second one."""
        slope = self.parameters.slope
        clgd_by_z = self.clgd_slope * self.slope
        weighted = self.precision * clgd_by_z
        shock_term = self.parameters.tau2 * self.noise_share * _sum_last_axis(weighted) ** 2
        lgd_curvature = _sum_last_axis(weighted * clgd_by_z) - shock_term
        score = _sum_last_axis(self.binomial.score * slope) + _sum_last_axis(
            self.lgd_score * clgd_by_z
        )
        return score, _sum_last_axis(self.binomial.curvature * slope**2) + lgd_curvature

    def compute_conditional_lgd_gradient(self) -> tuple[FloatArray, ...]:
        """Return the partial derivatives of cLGD in the intercept, the slope, ELGD and a."""
        _, _, elgd, a, _, _ = self.parameters
        scale = self.probit_scale
        threshold = self.loss_threshold
        is_uncapped = threshold < _MAX_LOSS_RATE_PROBIT
        # The derivative in ln(EL / ELGDᵃ), which depends on all four parameters.
        by_log_el = self.clgd_by_loss_probit * (
            is_uncapped * scale / inverse_mills_ratio(threshold)
        )
        through_pd = by_log_el * (inverse_mills_ratio(self.intercept / scale) / scale)
        through_scale = self.clgd_by_loss_probit * threshold - through_pd * (self.intercept / scale)
        return (
            through_pd + self.clgd_by_probit,
            self.z * self.clgd_slope + through_scale * (self.slope / scale),
            self.clgd * (a / elgd) + by_log_el * ((1 - a) / elgd),
            np.log(elgd) * (self.clgd - by_log_el),
        )

    def compute_log_density_gradients(self) -> list[FloatArray]:
        """Return the log-density's derivatives in each part of `JointModelParameters`."""
        intercept, slope, elgd, a = (
            self.lgd_score * part for part in self.compute_conditional_lgd_gradient()
        )
        expected_squares = self.yearly_lgd_observation_count - 1 + self.noise_share
        squares = _sum_last_axis(self.lgd_score * self.cell_residual)
        return [
            self.binomial.score + self.histories.sum_by_grade(intercept),
            self.binomial.score * self.z + self.histories.sum_by_grade(slope),
            elgd,
            _sum_last_axis(a),
            (_sum_last_axis(self.lgd_score) ** 2 - self.year_precision) / 2,
            (squares - expected_squares) / (2 * self.parameters.sigma2),
        ]

    def compute_fisher_information(self) -> FloatArray:
        """Compute the Fisher information of the model linearized at one z in each year."""
        cell_count, grade_count = self.histories.grade_indicator_matrix.shape
        history_count, year_count, _ = self.z.shape
        parameter_count = 2 * grade_count + cell_count + 3
        grades = np.arange(grade_count)
        cells = grade_count + np.arange(cell_count)
        cell_grades = self.histories.grade_index
        slope = self.parameters.slope

        # The Jacobian has a row for each standardized count and LGD. Its last two columns stand
        # for the year's z and shock, which a Schur complement then integrates out.
        jacobian = np.zeros((history_count, year_count, grade_count + cell_count, parameter_count))
        count_weight = np.sqrt(self.binomial.curvature)
        lgd_weight = np.sqrt(self.precision)
        jacobian[..., grades, grades] = count_weight
        jacobian[..., grades, grade_count + grades] = count_weight * self.z
        jacobian[..., grades, -2] = count_weight * slope
        columns = np.broadcast_arrays(
            cell_grades,
            grade_count + cell_grades,
            grade_count + cells,
            LGD_PARAMETER_A_INDEX,
            -2,
            -1,
        )
        latent_parts = (self.clgd_slope * self.slope, np.sqrt(self.parameters.tau2))
        for column, part in zip(
            columns, self.compute_conditional_lgd_gradient() + latent_parts, strict=True
        ):
            jacobian[..., cells, column] = lgd_weight * part
        cross_terms = jacobian[..., -2:].mT @ jacobian
        projected = _invert_2x2(np.eye(2) + cross_terms[..., -2:]) @ cross_terms
        jacobian, cross_terms, projected = (
            array.reshape(history_count, -1, parameter_count)
            for array in (jacobian, cross_terms, projected)
        )
        information = jacobian.mT @ jacobian - cross_terms.mT @ projected
        information[:, -2:] = information[:, :, -2:] = 0

        # The variances of the probits and of the LGDs carry information on their parameters.
        weighted_slope = self.binomial.curvature * slope
        slope_terms = weighted_slope / (1 + _sum_last_axis(weighted_slope * slope))
        slopes = slice(grade_count, 2 * grade_count)
        information[:, slopes, slopes] += slope_terms.mT @ slope_terms
        sigma2 = self.parameters.sigma2
        variance_terms = np.concatenate([self.year_precision, self.noise_share / sigma2], axis=-1)
        information[:, -2:, -2:] = variance_terms.mT @ (
            variance_terms * (self.yearly_lgd_observation_count > 0)
        )
        contrast_count = np.maximum(self.yearly_lgd_observation_count - 1, 0)
        information[:, -1, -1] += (contrast_count / sigma2**2).sum(axis=(1, 2))
        information[:, -2:, -2:] /= 2

        # A ridge bounds the Newton step in directions on which the data has no information.
        ridge = np.repeat([1, 4, 1, 0.02, 1, 1], [grade_count, grade_count, cell_count, 1, 1, 1])
        return information * (1 + 1e-10 * np.eye(parameter_count)) + np.diag(ridge)


def _invert_2x2(matrices: FloatArray) -> FloatArray:
    """Invert symmetric 2 × 2 matrices by their adjugates, which is faster than LAPACK."""
    determinants = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] ** 2
    return matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]) / determinants[..., None, None]


def _sum_last_axis(values: FloatArray) -> FloatArray:
    """Sum the last axis and keep it. NumPy's reduction is slow over an axis of size 1."""
    return values if values.shape[-1] == 1 else values.sum(axis=-1, keepdims=True)
