"""Maximum likelihood estimates of PD and ρ from yearly counts of firms and defaults."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import chdtri, ndtr, ndtri, xlog1py, xlogy

from .._numerics import validation
from .._numerics.alignment import align_arguments, attach_labels
from .._numerics.diagnostics import escape_control_characters, format_with_notes
from .._numerics.validation import FloatArray
from ..exceptions import Diagnostic
from ._likelihood.binomial import (
    MAX_ASSET_CORRELATION,
    compute_binomial_mixture_log_pmf,
    compute_empirical_probit,
    compute_log_binomial_coefficient,
    validate_counts,
)
from ._likelihood.history_table import FirmCounts, ValidatedDefaultHistory, validate_history

CHI2_CRITICAL_VALUE = float(chdtri(1, 0.05))

_FINITE_DIFFERENCE_STEP = 1e-4
_FINITE_DIFFERENCE_STENCIL = _FINITE_DIFFERENCE_STEP * np.array(
    [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
)


@dataclass(frozen=True)
class DefaultFit:
    """The result of `fit_defaults`.

    Attributes
    ----------
    pd, rho, loglik : float or Series
        The estimates and the maximized log-likelihood; Series by grade if there are several.
    notes : tuple of str
        What the history cannot determine.
    """

    pd: Any
    rho: Any
    loglik: Any
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        if isinstance(self.pd, pandas.Series):
            table = pandas.DataFrame({"PD": self.pd, "rho": self.rho})
            table = table.rename(index=escape_control_characters)
            text = table.to_string(formatters={"PD": "{:.3%}".format, "rho": "{:.2%}".format})
        else:
            text = f"PD {self.pd:.3%}, rho {self.rho:.2%}"
        return format_with_notes(text, self.notes)


class _GradeEstimates(NamedTuple):
    """One grade's estimates, and its likelihood ratio against ρ = 0."""

    pd: float
    rho: float
    loglik: float
    independence_ratio: float


def fit_defaults(history: pandas.DataFrame, *, firms: FirmCounts = None) -> DefaultFit:
    """Estimate PD and ρ for each grade of a history, with its seniorities pooled.

    Parameters
    ----------
    history : DataFrame
        The columns year, firms and defaults, and optionally grade and seniority. A column
        default_rate can replace the counts.
    firms : int or mapping, optional
        The number of firms behind each row of default rates, or that number by grade. It is
        estimated if the history has several cells over at least 8 years, and required otherwise.

    Returns
    -------
    DefaultFit
        The estimates `pd` and `rho`, with `loglik` and `notes`.

    Notes
    -----
    The estimates maximize `default_loglik`, in which a year without defaults counts like any other.

    Examples
    --------
    >>> history = {"year": range(5), "firms": [1000] * 5, "defaults": [12, 30, 8, 55, 20]}
    >>> fit_defaults(pandas.DataFrame(history))
    PD 2.492%, rho 6.87%
    """
    table = validate_history(history, firms)
    fits, notes = fit_grades(table)
    if len(fits) == 1:
        fits = fits.iloc[0].to_dict()
    return DefaultFit(fits["pd"], fits["rho"], fits["loglik"], notes)


def default_loglik(
    firms: ArrayLike, defaults: ArrayLike, pd: ArrayLike, rho: ArrayLike
) -> FloatArray:
    """Compute the log-likelihood of one grade's yearly default counts.

    Parameters
    ----------
    firms, defaults : array_like
        The counts of each year.
    pd, rho : array_like
        Probability of default in [0, 1], and asset correlation in [0, 1).

    Returns
    -------
    ndarray or Series
        The log-likelihood, broadcast over `pd` and `rho`. It is −inf for counts that a PD of 0
        or 1 rules out.

    Notes
    -----
    L = Σ ln ∫ Binomial(defaults; firms, cPD(z)) φ(z) dz, summed over the years.

    Examples
    --------
    >>> from scipy.stats import binom, norm
    >>> d, z = np.array([12, 30, 8, 55, 20]), np.linspace(-8, 8, 1601)
    >>> cpd = norm.cdf((norm.ppf(0.025) + np.sqrt(0.07) * z) / np.sqrt(1 - 0.07))
    >>> by_year = np.trapezoid(binom.pmf(d[:, None], 1000, cpd) * norm.pdf(z), z)
    >>> print(f"{np.log(by_year).sum():.2f} {default_loglik(1000, d, pd=0.025, rho=0.07):.2f}")
    -20.23 -20.23
    """
    counts, _ = align_arguments({"firms": firms, "defaults": defaults})
    n, d = (np.atleast_1d(validate_counts(name, value)) for name, value in counts.items())
    if n.shape[-1] != d.shape[-1] and 1 not in (n.shape[-1], d.shape[-1]):
        raise ValueError(f"firms has {n.shape[-1]} years, but defaults has {d.shape[-1]}")
    hint = "firms come first, and then defaults"
    validation.validate_array("firms less defaults", n - d, 0, hint=hint)
    parameters, axes = align_arguments({"pd": pd, "rho": rho})
    pd = validation.validate_fraction("pd", parameters["pd"])[..., None]
    rho = validation.validate_fraction("rho", parameters["rho"], "[)")[..., None]
    is_impossible = ((pd == 0) & (d > 0)) | ((pd == 1) & (d < n))
    by_year = np.where(is_impossible, -np.inf, compute_binomial_mixture_log_pmf(n, d, pd, rho))
    return attach_labels(by_year.sum(axis=-1), axes)


def fit_grades(table: ValidatedDefaultHistory) -> tuple[pandas.DataFrame, tuple[Diagnostic, ...]]:
    """Return a row of `_GradeEstimates` for each grade, and the notes on the history and the
    fits.
    """
    defaults, survivors = (counts[0].T for counts in table.arrays.defaults_and_survivors_by_grade)
    fits = list(map(_fit_rating_grade_parameters, defaults + survivors, defaults))
    notes = list(table.notes)
    for grade, fit in zip(table.grades, fits, strict=True):
        if fit.pd in (0, 1):
            message = f"{'every' if fit.pd else 'no'} firm defaulted, so ρ is unknown."
        elif fit.rho in (0, MAX_ASSET_CORRELATION):
            message = f"the estimate of ρ is on its bound of {fit.rho:g}."
        elif fit.independence_ratio < CHI2_CRITICAL_VALUE:
            message = "ρ is not significantly different from 0."
        else:
            continue
        prefix = f"Grade {escape_control_characters(grade)}: " if len(fits) > 1 else ""
        notes.append(Diagnostic(prefix + message, "rho_not_identified", grade=grade, rho=fit.rho))
    return pandas.DataFrame(fits, index=table.grades), tuple(notes)


def _fit_rating_grade_parameters(firms: FloatArray, defaults: FloatArray) -> _GradeEstimates:
    """Maximize one grade's likelihood by a trust-region method with finite differences."""
    pooled_rate = float(defaults.sum() / max(firms.sum(), 1))
    log_kernel = xlogy(defaults, pooled_rate) + xlog1py(firms - defaults, -pooled_rate)
    independent = _GradeEstimates(
        pooled_rate,
        0.0,
        np.sum(compute_log_binomial_coefficient(firms, defaults) + log_kernel),
        0.0,
    )
    if pooled_rate in (0, 1):
        return independent

    # With PD = Φ(threshold) and ρ = ρ_max sin²(angle), the bounds of ρ are stationary points.
    @cache
    def differentiate_objective(
        threshold: float, angle: float
    ) -> tuple[float, FloatArray, FloatArray]:
        thresholds, angles = (_FINITE_DIFFERENCE_STENCIL + np.array([threshold, angle])).T[
            ..., None
        ]
        rho = MAX_ASSET_CORRELATION * np.sin(angles) ** 2
        values = -compute_binomial_mixture_log_pmf(firms, defaults, ndtr(thresholds), rho).sum(
            axis=1
        )
        gradient = (values[1:5:2] - values[2:5:2]) / (2 * _FINITE_DIFFERENCE_STEP)
        first, second, diagonal = (
            values[1::2] + values[2::2] - 2 * values[0]
        ) / _FINITE_DIFFERENCE_STEP**2
        mixed = (diagonal - first - second) / 2
        return values[0], gradient, np.array([[first, mixed], [mixed, second]])

    probit_variance = np.var(compute_empirical_probit(defaults, firms)[firms > 0])
    result = minimize(
        lambda x: differentiate_objective(*x)[:2],
        [ndtri(pooled_rate), np.arctan(np.sqrt(probit_variance + 0.01))],
        jac=True,
        hess=lambda x: differentiate_objective(*x)[2],
        method="trust-exact",
        options={"gtol": 1e-4, "initial_trust_radius": 0.2, "max_trust_radius": 0.5},
    )
    ratio = 2 * (-result.fun - independent.loglik)
    if ratio < 2e-7:
        return independent
    rho = MAX_ASSET_CORRELATION * np.sin(result.x[1]) ** 2
    return _GradeEstimates(
        ndtr(result.x[0]),
        MAX_ASSET_CORRELATION if rho > MAX_ASSET_CORRELATION - 1e-6 else rho,
        -result.fun,
        ratio,
    )
