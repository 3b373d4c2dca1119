"""The likelihood of the multivariate Heckman model of Eckert, Jakob and Fischer (2015).

Write c = Φ⁻¹(PD), y for a borrower's drivers (B, C, D), and m for the systematic part of y. Given
the year's factors, y is normal with mean m and covariance Σ. Given y, the default shock ε is normal
with mean g·(y − m) and standard deviation τ. With q = 1 / √(1 − α²) and t = q α Z_A,

    a survivor contributes    Φ(−q c − t),
    a defaulter contributes   φ₃(y − m; Σ) Φ((q c + g·y) / τ + v),   where v = (t − g·m) / τ.

The φ₃ terms are normal in the year's factors, so they integrate in closed form. The Φ terms depend
on the factors only through v and t. That leaves two of the paper's five integrals, which
Gauss-Hermite quadrature takes about the mode of the integrand.

A rate r with the Beta margin F has the driver y = Φ⁻¹(F(r)). The Jacobian dy/dr = f(r) / φ(y) turns
the likelihood of the drivers into that of the rates, so the margins can be estimated too.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, expit, ndtri

from .._numerics.normal import LOG_SQRT_2PI
from .._numerics.probit import compute_log_cdf_derivatives
from .._numerics.quadrature import log_sum_exp
from .._numerics.validation import FloatArray
from ._selection_panel import AggregatedPanelData
from .risk_drivers import compute_covariances

_COMPLEX_DERIVATIVE_STEP_SIZE = (
    1e-30  # a complex-step derivative takes no difference, so it loses no digits
)
_FINITE_DIFFERENCE_STEP = 1e-7


class RateLikelihood:
    """The log-likelihood of a panel's defaults and rates, as a function of 17 parameters.

    These are the eleven weights, logit(mean) of the three margins, and their ln(k − 1).
    """

    def __init__(self, panel: AggregatedPanelData) -> None:
        self.panel = panel
        self._cache: dict[bytes, tuple[DriverLikelihood, FloatArray, FloatArray, float]] = {}

    def __call__(self, parameters: FloatArray, node_count: int) -> tuple[float, FloatArray]:
        """Return the log-likelihood and its gradient, with `node_count`² nodes for each year."""
        weights, margins = np.split(parameters, [11])
        likelihood, driver_slopes, jacobian_slopes, log_jacobian = self.apply_margins(margins)
        loglik, weight_gradient, driver_gradient = likelihood(weights, node_count)
        margin_gradient = (driver_slopes * driver_gradient).sum(axis=1) + jacobian_slopes
        return loglik.sum() + log_jacobian, np.append(weight_gradient, margin_gradient)

    def apply_margins(
        self, margins: FloatArray
    ) -> tuple[DriverLikelihood, FloatArray, FloatArray, float]:
        """Convert the rates to drivers, and cache the result while the margins stay the same.

        Return the likelihood of the drivers, the derivatives of the drivers and of the log Jacobian
        in the margins, and the log Jacobian.
        """
        if (entry := self._cache.get(margins.tobytes())) is None:
            # The first axis has the margins, a step in each mean, and a step in each k.
            steps = _FINITE_DIFFERENCE_STEP * np.eye(3)[1:, :, None, None]
            logit_mean, log_concentration = margins.reshape(2, 1, 1, 3) + steps
            a = np.exp(log_concentration) * expit(logit_mean)
            b = np.exp(log_concentration) * expit(-logit_mean)
            rates = self.panel.rates
            # The upper tail is mirrored, since the distribution function rounds to 1 there.
            is_upper = rates > expit(logit_mean[0])
            tail = betainc(
                *np.where(is_upper, (b, a), (a, b)), np.where(is_upper, 1 - rates, rates)
            )
            drivers = np.where(is_upper, -1, 1) * ndtri(np.maximum(tail, 1e-300))
            log_density = (a - 1) * np.log(rates) + (b - 1) * np.log1p(-rates) - betaln(a, b)
            log_jacobian = (log_density + drivers**2 / 2 + LOG_SQRT_2PI).sum(axis=1)
            entry = (
                DriverLikelihood(self.panel, drivers[0]),
                (drivers[1:] - drivers[0]) / _FINITE_DIFFERENCE_STEP,
                (log_jacobian[1:] - log_jacobian[0]) / _FINITE_DIFFERENCE_STEP,
                log_jacobian[0].sum(),
            )
            self._cache = {margins.tobytes(): entry}
        return entry


class _GaussianLikelihoodTerms(NamedTuple):
    """The closed-form part of the likelihood, for T years."""

    loglik: np.ndarray  # (T,) the log of the φ₃ terms, with the factors integrated out
    mean: np.ndarray  # (T, 2) of v and t, given those terms
    covariance: np.ndarray  # (T, 2, 2) likewise
    coefficients: np.ndarray  # (4,) (q, g) / τ
    q: np.ndarray
    precision: np.ndarray  # (3, 3) Σ⁻¹
    mean_precision: np.ndarray  # (T, 3, 3) of a year's mean y, divided by its number of defaults
    cross_covariance: np.ndarray  # (2, 3) of (v, t) with m


class DriverLikelihood:
    """The log-likelihood of each year's defaults and drivers, as a function of the weights."""

    def __init__(self, panel: AggregatedPanelData, drivers: FloatArray) -> None:
        self.panel = panel
        self.drivers = drivers
        self.regressors = np.column_stack([panel.thresholds, drivers])
        self.yearly_mean = panel.sum_by_year(drivers) / np.maximum(panel.defaults, 1)[:, None]
        self.residuals = drivers - self.yearly_mean[panel.year]
        self.scatter = panel.sum_by_year(self.residuals[:, :, None] * self.residuals[:, None])

    def __call__(
        self, weights: FloatArray, node_count: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each year's log-likelihood, and their sum's gradients in weights and drivers."""
        panel = self.panel
        stepped = self._integrate_gaussian_terms(
            weights + 1j * _COMPLEX_DERIVATIVE_STEP_SIZE * np.eye(11)
        )
        normal = _GaussianLikelihoodTerms(*(term[0].real for term in stepped))
        derivative = _GaussianLikelihoodTerms(
            *(term.imag / _COMPLEX_DERIVATIVE_STEP_SIZE for term in stepped)
        )
        offset = self.regressors @ normal.coefficients
        v, t, log_weight = self._build_quadrature_grid(normal, offset, node_count)
        default_terms, default_scores = self._sum_defaulter_loglik_terms(offset, v)
        survivor_terms, survivor_scores = self._sum_survivor_loglik_terms(normal.q, t)
        log_terms, score, information = np.stack(
            np.broadcast_arrays(default_terms[..., None], survivor_terms), axis=-1
        )
        log_integrand = log_weight + log_terms.sum(axis=-1)
        log_integral = log_sum_exp(log_integrand.reshape(len(v), -1), axis=1)

        # The derivative of a log integral is the posterior mean of the derivative of the
        # integrand's log. For a normal's covariance, that is half the second derivative (Price's
        # theorem).
        posterior = np.exp(log_integrand - log_integral[:, None, None])
        mean_score = np.einsum("tij,tija->ta", posterior, score)
        covariance_score = np.einsum("tija,tijb->tab", posterior[..., None] * score, score)
        covariance_score -= np.einsum("tij,tija->ta", posterior, information)[..., None] * np.eye(2)
        offset_score = (posterior.sum(axis=2)[panel.year] * default_scores).sum(axis=1)
        q_score = -np.einsum("tij,tijg,tg->g", posterior, survivor_scores, panel.survivors)
        weight_gradient = (
            derivative.loglik.sum(axis=1)
            + np.tensordot(derivative.mean, mean_score, 2)
            + np.tensordot(derivative.covariance, covariance_score / 2, 3)
            + derivative.coefficients @ (offset_score @ self.regressors)
            + derivative.q * (q_score @ panel.survivor_thresholds)
        )
        yearly_score = mean_score @ normal.cross_covariance - self.yearly_mean
        driver_gradient = (
            np.einsum("tab,tb->ta", normal.mean_precision, yearly_score)[panel.year]
            - self.residuals @ normal.precision
            + np.outer(offset_score, normal.coefficients[1:])
        )
        return normal.loglik + log_integral, weight_gradient, driver_gradient

    def _integrate_gaussian_terms(self, weights: np.ndarray) -> _GaussianLikelihoodTerms:
        """Integrate the φ₃ terms for each row of `weights`. Each term gains a first axis."""
        systematic, idiosyncratic = compute_covariances(weights)
        q = idiosyncratic[:, 0, 0] ** -0.5
        sigma = idiosyncratic[:, 1:, 1:]
        shock_covariance = q[:, None] * idiosyncratic[:, 0, 1:]
        precision = np.linalg.inv(sigma)
        g = np.einsum("kab,kb->ka", precision, shock_covariance)
        tau = np.sqrt(1 - (g * shock_covariance).sum(axis=1))
        coefficients = np.column_stack([q, g]) / tau[:, None]
        # The rows give v and t from the systematic parts of A, B, C and D.
        projection = np.stack([coefficients * [1, -1, -1, -1], np.outer(q, [1, 0, 0, 0])], axis=1)
        projected = projection @ systematic

        n = self.panel.defaults
        mean_covariance = sigma[:, None] + n[:, None, None] * systematic[:, None, 1:, 1:]
        mean_precision = np.linalg.inv(mean_covariance)
        gain = n[:, None, None] * mean_precision
        weighted_mean = np.einsum("ktab,tb->kta", gain, self.yearly_mean)
        loglik = -3 * n * LOG_SQRT_2PI - 0.5 * (
            np.outer(np.log(np.linalg.det(sigma)), n - 1)
            + np.log(np.linalg.det(mean_covariance))
            + np.einsum("kab,tab->kt", precision, self.scatter)
            + (weighted_mean * self.yearly_mean).sum(axis=2)
        )
        cross = projected[:, :, 1:]
        covariance = (projected @ projection.mT)[:, None] - cross[:, None] @ gain @ cross.mT[
            :, None
        ]
        mean = weighted_mean @ cross.mT
        return _GaussianLikelihoodTerms(
            loglik, mean, covariance, coefficients, q, precision, mean_precision, cross
        )

    def _build_quadrature_grid(
        self, normal: _GaussianLikelihoodTerms, offset: FloatArray, node_count: int
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return nodes v (T, n) and t (T, n, n) about each year's mode, and their log weights."""
        # (v, t) = mean + root u, for a standard normal u. The Cholesky factor may be singular.
        covariance = normal.covariance
        root = np.zeros_like(covariance)
        root[:, 0, 0] = np.sqrt(np.maximum(covariance[:, 0, 0], 1e-300))
        root[:, 1, 0] = np.where(root[:, 0, 0] > 1e-15, covariance[:, 1, 0] / root[:, 0, 0], 0)
        root[:, 1, 1] = np.sqrt(np.maximum(covariance[:, 1, 1] - root[:, 1, 0] ** 2, 0))
        mode = np.zeros_like(normal.mean)
        for _ in range(50):  # Newton's method; the log of the integrand is concave
            v, t = (normal.mean + (root * mode[:, None]).sum(axis=2)).T
            default_terms = self._sum_defaulter_loglik_terms(offset, v[:, None])[0]
            survivor_terms = self._sum_survivor_loglik_terms(normal.q, t[:, None])[0]
            _, score, information = np.dstack([default_terms, survivor_terms])
            inverse_hessian = np.linalg.inv(np.eye(2) + root.mT @ (information[:, :, None] * root))
            gradient = (root * score[:, :, None]).sum(axis=1) - mode
            step = (inverse_hessian * gradient[:, None]).sum(axis=2)
            mode += step
            if np.abs(step).max() < 1e-4:
                break
        # Both factors are lower triangular, so v takes only n values and the defaults cost little.
        scale = np.linalg.cholesky(inverse_hessian)
        x, log_weight = _build_gauss_hermite_grid(node_count)
        u = mode[:, None, None] + x @ scale.mT[:, None]
        nodes = normal.mean[:, None, None] + u @ root.mT[:, None]
        log_scale = np.log(scale[:, 0, 0] * scale[:, 1, 1])[:, None, None]
        return nodes[:, :, 0, 0], nodes[..., 1], log_weight + log_scale - (u**2).sum(axis=3) / 2

    def _sum_defaulter_loglik_terms(
        self, offset: FloatArray, v: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return yearly sums of ln Φ, its score and information in v, and each default's score."""
        terms = compute_log_cdf_derivatives(offset[:, None] + v[self.panel.year])
        return np.array([self.panel.sum_by_year(term) for term in terms]), terms[1]

    def _sum_survivor_loglik_terms(
        self, q: FloatArray, t: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the same for the survivors, in t."""
        probit = -q * self.panel.survivor_thresholds - t[..., None]
        log_cdf, score, information = compute_log_cdf_derivatives(probit)
        terms = [log_cdf, -score, information]
        return np.einsum("kt...g,tg->kt...", terms, self.panel.survivors), score


@cache
def _build_gauss_hermite_grid(node_count: int) -> tuple[FloatArray, FloatArray]:
    """Return a square grid of Gauss-Hermite nodes, and log weights for ∫ f(x) dx / 2π."""
    x, weights = np.polynomial.hermite_e.hermegauss(node_count)
    log_weights = np.log(weights) + x**2 / 2 - LOG_SQRT_2PI
    nodes = np.stack(np.meshgrid(x, x, indexing="ij"), axis=-1)
    return nodes, np.add.outer(log_weights, log_weights)
