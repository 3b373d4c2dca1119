"""Checks of a history against the joint model: its sample size, and its residuals."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from ...exceptions import Diagnostic
from .conditional import LGD_PARAMETER_A_INDEX, NOISE_VARIANCE_INDEX, SHOCK_VARIANCE_INDEX
from .histories import DefaultHistoryBatch
from .joint import MIN_YEAR_COUNT, JointDefaultLgdModel, build_joint_model

_MIN_DEFAULT_COUNT = 30
_MIN_PLAUSIBLE_SIGMA = 0.02
_RECENT_YEAR_COUNT = 3


def validate_sample_size(histories: DefaultHistoryBatch, shock: bool, fits_sigma: bool) -> None:
    """Require more average LGDs than there are parameters of their mean and variance."""
    has_lgd = histories.lgd_count[0] > 0
    year_count = has_lgd.any(axis=1).sum()
    min_year_count = 4 if shock else 2
    if year_count < min_year_count:
        raise ValueError(
            f"the history has defaults and an lgd in {year_count} of its years, but the test needs "
            f"{min_year_count} with shock={shock}. A year less than min_resolved resolved does not "
            "count. fit_defaults needs only the defaults"
        )
    degrees_of_freedom = has_lgd.sum() - has_lgd.any(axis=0).sum() - 1 - shock
    if fits_sigma and degrees_of_freedom < 2:
        raise ValueError(
            f"the history has {has_lgd.sum()} average LGDs, {2 - degrees_of_freedom} too few to "
            "estimate sigma; pass sigma=, the standard deviation of one default's LGD"
        )


def diagnose_sample_size(histories: DefaultHistoryBatch) -> Iterator[Diagnostic]:
    """Report a sample too small for the fitted model to be a reliable null distribution."""
    year_count = int(histories.lgd_count.any(axis=2).sum())
    default_count = int(histories.lgd_count.sum())
    if year_count < MIN_YEAR_COUNT or default_count < _MIN_DEFAULT_COUNT:
        message = (
            f"Only {default_count:,} defaults in {year_count} years have an LGD, so the p-values "
            "are approximate."
        )
        yield Diagnostic(message, "small_sample", years=year_count, defaults=default_count)


def diagnose_residuals(
    model: JointDefaultLgdModel, allows_autocorrelation: bool
) -> Iterator[Diagnostic]:
    """Report each assumption that the residuals of one fitted history contradict."""
    fixed_count = int(
        np.sum(model.lower[SHOCK_VARIANCE_INDEX:] == model.upper[SHOCK_VARIANCE_INDEX:])
    )
    sigma, tau = np.sqrt(model.vectors[0, [NOISE_VARIANCE_INDEX, SHOCK_VARIANCE_INDEX]])
    if fixed_count:
        general = build_joint_model(
            model.histories, shock=True, upper_a=model.upper[LGD_PARAMETER_A_INDEX]
        )
        general, loglik = replace(general, vectors=model.vectors).fit()
        if chdtrc(fixed_count, 2 * (loglik[0] - model.fit()[1][0])) < 0.01:
            best_sigma, best_tau = np.sqrt(
                general.vectors[0, [NOISE_VARIANCE_INDEX, SHOCK_VARIANCE_INDEX]]
            )
            message = (
                f"The residuals reject the LGD variance that the p-values assume (σ = {sigma:.2f}, "
                f"yearly shock τ = {tau:.3f}). They fit σ = {best_sigma:.2f} and "
                f"τ = {best_tau:.3f}. By default, lgd_test estimates both."
            )
            yield Diagnostic(message, "variance_rejected", sigma=best_sigma, tau=best_tau)
    if (
        model.lower[NOISE_VARIANCE_INDEX] < model.upper[NOISE_VARIANCE_INDEX]
        and sigma < _MIN_PLAUSIBLE_SIGMA
    ):
        message = (
            f"The estimate of σ is below {_MIN_PLAUSIBLE_SIGMA}: the LGDs' variance does not fall "
            "with the number of defaults, so this history does not measure σ."
        )
        yield Diagnostic(message, "sigma_not_identified", sigma=sigma)

    fitted = model.evaluate_at_posterior_modes()
    cell_counts = fitted.yearly_lgd_observation_count.ravel()
    residuals = fitted.standardized_yearly_residual.ravel()
    correlation = residuals[1:] @ residuals[:-1] / np.maximum(residuals @ residuals, 1)
    if not allows_autocorrelation and correlation * np.sqrt(np.sum(cell_counts > 0)) > 1.96:
        message = (
            f"The residuals have an autocorrelation of {correlation:.2f}, but the arguments given "
            "make the years independent. By default, lgd_test allows for autocorrelation."
        )
        yield Diagnostic(message, "autocorrelated_residuals", correlation=correlation)

    # An F-test of the latest years against the earlier ones.
    squares = fitted.squared_mahalanobis_distance.ravel()[cell_counts > 0]
    cell_counts = cell_counts[cell_counts > 0]
    recent_count = cell_counts[-_RECENT_YEAR_COUNT:].sum()
    earlier_count = cell_counts[:-_RECENT_YEAR_COUNT].sum() - cell_counts.max() - 1
    if earlier_count >= 5:
        earlier_variance = squares[:-_RECENT_YEAR_COUNT].sum() / earlier_count
        ratio = squares[-_RECENT_YEAR_COUNT:].sum() / recent_count / (earlier_variance + 1e-300)
        if fdtrc(recent_count, earlier_count, ratio) < 0.002:
            message = (
                f"The residuals of the last {_RECENT_YEAR_COUNT} years are {ratio**0.5:.1f} times "
                "as large as the earlier ones. If those years have open workouts, count the closed "
                "ones in a column resolved."
            )
            yield Diagnostic(message, "recent_outliers", variance_ratio=ratio)
