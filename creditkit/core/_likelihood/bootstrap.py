"""The parametric bootstrap: likelihood ratios of histories drawn from a fitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._numerics.memory import check_available_memory
from ..._numerics.optimization import estimate_objective_gains
from ..._numerics.progress import show_progress
from ..._numerics.validation import FloatArray
from .binomial import invert_binomial_cdf
from .conditional import ConditionalLikelihood
from .joint import MIN_LGD_PARAMETER_A, JointDefaultLgdModel
from .loss_batch import BatchLossLikelihood

_ARRAY_ELEMENTS_PER_BATCH = 8_000  # over all years and draws; more would exceed the CPU cache
_MAX_AUTOCORRELATION = 0.9
# The refits are less precise than the estimate, because only their ranks matter.
_REFIT_QUADRATURE_NODE_COUNT = 5
_REFIT_CONVERGENCE_TOLERANCE = 1e-3

LikelihoodRatioFunction = Callable[[JointDefaultLgdModel, float], FloatArray]


class Autocorrelations(NamedTuple):
    """The AR(1) coefficients of the factor, the LGD shock and each cell's LGD noise."""

    factor: FloatArray | float = 0.0
    shock: FloatArray | float = 0.0
    noise: FloatArray | float = 0.0


def compute_joint_likelihood_ratios(model: JointDefaultLgdModel, a: float) -> FloatArray:
    """Compute each history's LR against `a` by the joint likelihood."""
    restricted, restricted_loglik = replace(model, node_count=_REFIT_QUADRATURE_NODE_COUNT).fit(
        a, _REFIT_CONVERGENCE_TOLERANCE
    )
    return 2 * (restricted.fit(tolerance=_REFIT_CONVERGENCE_TOLERANCE)[1] - restricted_loglik)


def compute_loss_likelihood_ratios(model: JointDefaultLgdModel, a: float) -> FloatArray:
    """Compute each history's LR against `a` by the loss likelihood."""
    loglik = BatchLossLikelihood(model)
    return 2 * estimate_objective_gains(loglik, a, MIN_LGD_PARAMETER_A, loglik.upper_a)


LR_FUNCTION_BY_LIKELIHOOD_TYPE: dict[str, LikelihoodRatioFunction] = {
    "joint": compute_joint_likelihood_ratios,
    "loss": compute_loss_likelihood_ratios,
}


def simulate_ratios(
    model: JointDefaultLgdModel,
    autocorrelations: Autocorrelations,
    compute_ratios: LikelihoodRatioFunction,
    a: float,
    draw_count: int,
    generator: np.random.Generator,
) -> FloatArray:
    """Draw histories from a model fitted to one history, and return their LRs against `a`."""
    check_available_memory(f"draws={draw_count:,}", 24 * draw_count, count=draw_count)
    ratios = np.empty(draw_count)
    batch_size = max(1, _ARRAY_ELEMENTS_PER_BATCH // model.histories.lgd.size)
    with show_progress(draw_count, f"Bootstrap, a = {a:.3g}") as advance_progress:
        for start in range(0, draw_count, batch_size):
            batch = ratios[start : start + batch_size]
            copies = model[np.zeros(len(batch))]
            batch[:] = compute_ratios(
                simulate_default_histories(copies, autocorrelations, generator), a
            )
            advance_progress(len(batch))
    return ratios


def simulate_default_histories(
    model: JointDefaultLgdModel, autocorrelations: Autocorrelations, generator: np.random.Generator
) -> JointDefaultLgdModel:
    """Replace each history by a draw from its model, with the same firms and missing LGDs."""
    observed = model.histories
    cell_shape = observed.lgd.shape
    year_shape = (*cell_shape[:2], 1)
    z = _simulate_ar1_series(generator, year_shape, autocorrelations.factor)
    shock = _simulate_ar1_series(generator, year_shape, autocorrelations.shock)
    noise = _simulate_ar1_series(generator, cell_shape, autocorrelations.noise)

    conditional = ConditionalLikelihood(observed, model.vectors, z)
    cpd = ndtr(conditional.binomial.probit[..., observed.grade_index])
    defaults = invert_binomial_cdf(generator.random(cell_shape), observed.firms, cpd)
    is_missing = (observed.lgd_count == 0) & (observed.defaults > 0)
    is_missing |= ~observed.lgd_count.any(axis=1, keepdims=True)
    has_lgd = (defaults > 0) & ~is_missing
    lgd_count = np.maximum(observed.resolved_default_fraction * defaults, 1)
    *_, tau2, sigma2 = conditional.parameters
    lgd = conditional.clgd + np.sqrt(tau2) * shock + np.sqrt(sigma2 / lgd_count) * noise
    drawn = replace(observed, defaults=defaults, lgd=lgd * has_lgd, lgd_count=lgd_count * has_lgd)
    return replace(model, histories=drawn)


def estimate_autocorrelations(model: JointDefaultLgdModel) -> Autocorrelations:
    """Estimate each history's AR(1) coefficients from its fitted factor and LGD residuals."""
    fitted = model.evaluate_at_posterior_modes()
    # Sampling noise in the counts attenuates the autocorrelation of the estimated factor.
    reliability = np.mean(1 - 1 / (1 + fitted.compute_factor_derivatives()[1]), axis=1)
    has_firms = model.histories.firms.any(axis=2, keepdims=True)
    factor = _estimate_lag_correlation(fitted.z, has_firms) / np.maximum(reliability, 0.5)

    # One cell hardly separates the shock from the noise, so the estimate is for their sum.
    # The shock takes as much of it as its share of the variance allows, and the noise the rest.
    has_lgd = fitted.yearly_lgd_observation_count > 0
    total = _estimate_lag_correlation(fitted.standardized_yearly_residual, has_lgd)
    noise_share = np.mean(fitted.noise_share, axis=1, where=has_lgd)
    shock = np.minimum(total / (1 - noise_share + 1e-9), _MAX_AUTOCORRELATION)
    noise = (total - shock * (1 - noise_share)) / (noise_share + 1e-9)
    return Autocorrelations(*np.clip([factor, shock, noise], 0, _MAX_AUTOCORRELATION))


def _estimate_lag_correlation(series: FloatArray, is_observed: np.ndarray) -> FloatArray:
    """Estimate the AR(1) coefficient along axis 1, with Kendall's (1954) bias correction."""
    centered = (series - series.mean(axis=1, where=is_observed, keepdims=True)) * is_observed
    count = is_observed.sum(axis=1)
    pair_count = np.maximum((is_observed[:, 1:] & is_observed[:, :-1]).sum(axis=1), 1)
    covariance = (centered[:, 1:] * centered[:, :-1]).sum(axis=1) / pair_count
    correlation = covariance / ((centered**2).sum(axis=1) / count + 1e-300)
    # Solve E[correlation] = φ − (1 + 3φ) / count for φ.
    return (count * correlation + 1) / np.maximum(count - 3, 1)


def _simulate_ar1_series(
    generator: np.random.Generator, shape: tuple[int, ...], coefficient: FloatArray | float
) -> FloatArray:
    """Draw stationary AR(1) series along axis 1, with standard normal marginals."""
    series = ndtri(generator.random(shape))  # NumPy's stream of uniforms does not change
    innovation_scale = np.sqrt(1 - coefficient**2)
    for year in range(1, shape[1]):
        series[:, year] = coefficient * series[:, year - 1] + innovation_scale * series[:, year]
    return series
