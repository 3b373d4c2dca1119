"""Restricted maximum likelihood for default counts of grades that share each year's factor.

Given the factor z, a grade's defaults are binomial with probability Φ(a + s z). The parameters are
an intercept a for each grade and one slope s = p / √(1 − p²). The score and Hessian of a year are
moments of those given z under the posterior of z (Louis's identity).

The intercepts absorb the sample mean of z, so plain maximum likelihood understates s², as a
variance with the divisor T does. The restricted likelihood (REML) adds −½ ln Σ 1 / (s² + v), where
v is the binomial sampling variance of a year's probit. For large cells that gives the divisor T −
1.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from .._numerics.normal import inverse_mills_ratio
from .._numerics.probit import compute_log_cdf_derivatives
from .._numerics.quadrature import build_hermite_nodes, find_integrand_modes, log_sum_exp
from .._numerics.validation import FloatArray
from ..exceptions import Diagnostic

_QUADRATURE_NODE_COUNT = 48
_LOGLIK_SIGNIFICANCE_THRESHOLD = 1.92  # a likelihood-ratio test at 5%


class FactorModelEstimate(NamedTuple):
    """The loading, the PD by grade, the factor by cell, and the factors' mean squared error."""

    p: float
    pd: pandas.Series
    z: pandas.Series
    error_variance: float = 0.0
    notes: tuple[Diagnostic, ...] = ()


class _LikelihoodEvaluation(NamedTuple):
    """The negative log-likelihood with its derivatives, and the posterior moments of z by year."""

    objective: float
    gradient: FloatArray
    hessian: FloatArray
    z_mean: FloatArray
    z_variance: FloatArray


def fit_binomial_mixture(cells: pandas.DataFrame) -> FactorModelEstimate:
    """Fit the model to `cells`, which has the columns year, grade, firms and defaults."""
    year_index, years = cells.year.factorize()
    grade_index, grades = cells.grade.factorize()
    counts = np.zeros((2, len(years), len(grades)))
    counts[:, year_index, grade_index] = cells.defaults, cells.firms - cells.defaults
    pooled_probit = ndtri(counts[0].sum(axis=0) / counts.sum(axis=(0, 1)))
    information_per_firm = inverse_mills_ratio(pooled_probit) * inverse_mills_ratio(-pooled_probit)
    sampling_variance = 1 / (counts.sum(axis=0) @ information_per_firm)

    @lru_cache(maxsize=1)
    def evaluate_objective(*parameters: float) -> _LikelihoodEvaluation:
        s = parameters[-1]
        result = _evaluate_likelihood(np.array(parameters[:-1]), s, *counts)
        weight = 1 / (s**2 + sampling_variance)
        first, second = (np.average(weight**k, weights=weight) for k in (1, 2))
        result.gradient[-1] -= s * first
        result.hessian[-1, -1] += s**2 * (4 * second - 2 * first**2) - first
        return result._replace(objective=result.objective + np.log(weight.sum()) / 2)

    *intercepts, slope = minimize(
        lambda x: evaluate_objective(*x)[:2],
        np.append(pooled_probit, 0.3),
        jac=True,
        hess=lambda x: evaluate_objective(*x).hessian,
        method="trust-exact",
        options={"gtol": 1e-6, "initial_trust_radius": 0.2, "maxiter": 100},
    ).x
    slope = abs(slope) if abs(slope) > 1e-4 else 0.0
    optimum = evaluate_objective(*intercepts, slope)
    if optimum.gradient @ np.linalg.pinv(optimum.hessian) @ optimum.gradient > 0.05:
        raise ValueError("the fit of p did not converge; pool the grades of history, or add years")

    scale = np.hypot(1, slope)
    p = float(slope / scale)
    notes: tuple[Diagnostic, ...] = ()
    if (
        evaluate_objective(*pooled_probit, 0.0).objective - optimum.objective
        < _LOGLIK_SIGNIFICANCE_THRESHOLD
    ):
        message = "the counts do not reject p = 0 at 5%, so they say little about the factors."
        notes = (Diagnostic(message, "loading_not_significant", p=p),)
    pd = pandas.Series(ndtr(intercepts / scale), grades.rename("grade"))
    z = pandas.Series(optimum.z_mean[year_index], cells.index)
    return FactorModelEstimate(p, pd, z, float(optimum.z_variance.mean()), notes)


def _evaluate_likelihood(
    intercepts: FloatArray, slope: float, defaults: FloatArray, survivors: FloatArray
) -> _LikelihoodEvaluation:
    """Integrate over each year's factor. The axes are node (n), year (t) and grade (g)."""

    def compute_conditional_loglik_terms(z: FloatArray) -> list[FloatArray]:
        """Compute each cell's log-likelihood, score and information in its probit a + s z."""
        probit = intercepts + slope * z[..., None]
        signs = (1, -1, 1)
        terms = zip(
            compute_log_cdf_derivatives(probit),
            compute_log_cdf_derivatives(-probit),
            signs,
            strict=True,
        )
        return [defaults * above + sign * survivors * below for above, below, sign in terms]

    def compute_factor_derivatives(z: FloatArray) -> tuple[FloatArray, FloatArray]:
        _, score, information = compute_conditional_loglik_terms(z)
        return slope * score.sum(axis=1), slope**2 * information.sum(axis=1)

    mode, scale = find_integrand_modes(compute_factor_derivatives, np.zeros(len(defaults)))
    z, log_weight = build_hermite_nodes(mode, scale, _QUADRATURE_NODE_COUNT)
    cell_loglik, cell_score, cell_information = compute_conditional_loglik_terms(z)
    log_joint = log_weight + cell_loglik.sum(axis=2)
    loglik = log_sum_exp(log_joint)
    posterior = np.exp(log_joint - loglik)

    score = np.dstack([cell_score, z * cell_score.sum(axis=2)])
    year_score = np.einsum("nt,ntk->tk", posterior, score)
    deviation = score - year_score
    information = [np.einsum("nt,ntg->g", posterior * z**k, cell_information) for k in range(3)]
    hessian = np.diag(np.append(information[0], information[2].sum()))
    hessian[-1, :-1] = hessian[:-1, -1] = information[1]
    hessian -= np.tensordot(posterior[..., None] * deviation, deviation, ([0, 1], [0, 1]))
    z_mean = (posterior * z).sum(axis=0) if slope else np.zeros_like(mode)
    z_variance = (posterior * z**2).sum(axis=0) - z_mean**2
    return _LikelihoodEvaluation(
        -loglik.sum(), -year_score.sum(axis=0), hessian, z_mean, z_variance
    )
