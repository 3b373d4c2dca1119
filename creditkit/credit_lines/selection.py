"""Maximum-likelihood estimation of the dependence between default, exposure and recovery."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit, ndtr, stdtrit

from .._numerics.alignment import attach_labels
from .._numerics.diagnostics import (
    attach_notes,
    format_with_notes,
    render_notes_html,
    warn_at_external_caller,
)
from .._numerics.normal import inverse_mills_ratio
from .._numerics.validation import FloatArray, validate_array, validate_choice
from ..exceptions import Diagnostic
from ._selection_panel import AggregatedPanelData, aggregate_panel_data
from .risk_drivers import RATES, THETAS, WEIGHTS, RiskDrivers, compute_covariances
from .selection_likelihood import DriverLikelihood, RateLikelihood

_MIN_PANEL_YEAR_COUNT = 5
_MIN_DEFAULT_EVENT_COUNT = 30
_MAX_RHO_STD_ERROR = 0.3
_QUADRATURE_NODE_COUNTS = (5, 9, 17, 33, 49)  # per dimension; increased until the next count agrees
# The parameters are 4 loadings, 4 θs, 3 ρs, and the 6 of the margins (see `RateLikelihood`).
_PARAMETER_NAMES = (*WEIGHTS, *RATES, *(f"k of {name}" for name in RATES))
_PARAMETER_GROUPS = np.repeat(["loading", "theta", "rho", "margin"], [4, 4, 3, 6])
_PARAMETER_ABSOLUTE_BOUNDS = np.repeat([0.99, 1, 0.99, 12], [4, 4, 3, 6])
# Typical standard errors. The optimizer works in these units, to be well conditioned.
_PARAMETER_SCALE_FACTORS = np.repeat([0.03, 0.2, 0.015, 0.03], [4, 4, 3, 6])
_PARAMETER_SIGN_CONSTRAINTS = np.pad(
    [1, -1, 1, 1, 1], (0, 12)
)  # 0 where the data determine the sign


class _OptimizationResult(NamedTuple):
    parameters: FloatArray
    loglik: float
    gradient_norm: float


@dataclass(frozen=True, eq=False)
class SelectionFit:
    """The result of `fit_selection`.

    Reversing the sign of a factor changes nothing observable, so five signs are fixed as in the
    paper: β is at most 0, and α, γ, δ and θ_A are at least 0.

    Attributes
    ----------
    estimate : Series
        The weights, by name.
    loglik : float
        Log-likelihood of the defaults and their rates.
    years, defaults : int
        Size of the panel.
    notes : tuple of Diagnostic
        The assumptions on which the estimates depend.
    """

    estimate: pandas.Series
    loglik: float
    years: int
    defaults: int
    notes: tuple[Diagnostic, ...]
    _likelihood: RateLikelihood = field(repr=False)
    _parameters: FloatArray = field(repr=False)
    _is_free: np.ndarray = field(repr=False)
    _node_count: int = field(repr=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The fitted model, as the arguments of `ck.DependentParameters`."""
        arguments: dict[str, Any] = dict(zip(WEIGHTS, self._parameters.tolist(), strict=False))
        arguments["theta"] = tuple(arguments.pop(name) for name in THETAS)
        mean, k = _decode_marginal_parameters(self._parameters).round(12).tolist()
        arguments["k"] = k[0] if len(set(k)) == 1 else tuple(k)
        return arguments | dict(zip(RATES, mean, strict=True))

    @property
    def std_error(self) -> pandas.Series:
        """Standard errors of the weights, which include the uncertainty of estimated margins.

        They come from the observed information. For a θ at its bound of ±1, the standard error is
        half the distance over which its `profile` falls by 2.
        """
        errors = pandas.Series(self._std_errors[:11], WEIGHTS, name="std_error")
        return errors[self.estimate.index]

    @property
    def margins(self) -> pandas.DataFrame:
        """The mean and k of each rate over all borrowers, with standard errors (0 if given)."""
        mean, k = _decode_marginal_parameters(self._parameters)
        mean_error, k_error = self._std_errors[11:].reshape(2, 3) * [mean * (1 - mean), k - 1]
        return pandas.DataFrame(
            {"mean": mean, "mean_se": mean_error, "k": k, "k_se": k_error}, RATES
        )

    def profile(self, name: str, values: ArrayLike) -> FloatArray:
        """Compute the profile log-likelihood of one weight.

        Parameters
        ----------
        name : str
            A label of `estimate`.
        values : array_like
            Values at which that weight is held while the other parameters are refitted.

        Returns
        -------
        ndarray or Series
            Log-likelihood less its maximum. The values above −1.92 form a 95% confidence interval.
        """
        i = WEIGHTS.index(validate_choice("name", name, list(self.estimate.index)))
        axes = getattr(values, "axes", [])
        bounds = np.array(
            [
                -_PARAMETER_ABSOLUTE_BOUNDS * (_PARAMETER_SIGN_CONSTRAINTS <= 0),
                _PARAMETER_ABSOLUTE_BOUNDS * (_PARAMETER_SIGN_CONSTRAINTS >= 0),
            ]
        )
        values = validate_array(name, values, bounds[0, i], bounds[1, i])
        is_free = self._is_free & (np.arange(len(_PARAMETER_ABSOLUTE_BOUNDS)) != i)
        loglik = np.empty(values.shape)
        for index, value in np.ndenumerate(values):
            start = self._parameters.copy()
            start[i] = value
            # The maximum converges sooner than the maximizer, so a loose tolerance is enough.
            optimum = _maximize_loglik(
                self._likelihood, start, np.where(is_free, bounds, start), self._node_count, 5e-3
            )
            loglik[index] = optimum.loglik
        return attach_labels((loglik - self.loglik)[()], axes)

    def summary(self) -> pandas.DataFrame:
        """Tabulate the weights and their standard errors.

        Returns
        -------
        DataFrame
            The columns estimate, std_error and note. The note marks a weight that is at its bound,
            or whose ± 2 standard errors span more than 0.5.
        """
        conditions = [self.estimate.abs() == 1, self.std_error > 0.125]
        note = np.select(conditions, ["at its bound", "poorly determined"], "")
        columns = {"estimate": self.estimate, "std_error": self.std_error, "note": note}
        return attach_notes(pandas.DataFrame(columns), self.notes)

    def __repr__(self) -> str:
        tables = [t.to_string(float_format="{:.3f}".format) for t in (self.summary(), self.margins)]
        return format_with_notes("\n".join([self._summary_heading, *tables]), self.notes)

    def _repr_html_(self) -> str:
        tables = [t.to_html(float_format="{:.3f}".format) for t in (self.summary(), self.margins)]
        return f"<p>{self._summary_heading}</p>{''.join(tables)}{render_notes_html(self.notes)}"

    @property
    def _summary_heading(self) -> str:
        return f"{self.years} years, {self.defaults:,} defaults, log-likelihood {self.loglik:,.1f}"

    @cached_property
    def _std_errors(self) -> FloatArray:
        """The standard errors of all 17 parameters."""
        at_bound = (_PARAMETER_GROUPS == "theta") & (np.abs(self._parameters) == 1)
        is_interior = self._is_free & ~at_bound
        differences = [
            self._likelihood(self._parameters - step, self._node_count)[1]
            - self._likelihood(self._parameters + step, self._node_count)[1]
            for step in 1e-5 * np.eye(len(_PARAMETER_ABSOLUTE_BOUNDS))[is_interior]
        ]
        information = np.array(differences)[:, is_interior] / 2e-5
        eigenvalues, eigenvectors = np.linalg.eigh((information + information.T) / 2)
        errors = np.zeros(len(_PARAMETER_ABSOLUTE_BOUNDS))
        # A flat direction of the likelihood gives a large error, and never a negative variance.
        errors[is_interior] = np.sqrt(eigenvectors**2 @ (1 / np.maximum(eigenvalues, 1e-6)))
        for i in np.flatnonzero(at_bound).tolist():
            errors[i] = self._find_profile_interval_width(i) / 2
        return errors

    def _find_profile_interval_width(self, i: int) -> float:
        """Find the distance from its bound at which the profile of a θ has fallen by 2."""

        @cache
        def compute_residual(distance: float) -> float:  # nearly linear, so it converges quickly
            drop = -float(self.profile(WEIGHTS[i], self._parameters[i] * (1 - distance)))
            return max(drop / 2, 0) ** 0.5 - 1

        for low, high in pairwise(
            np.arange(0, 1.1 if _PARAMETER_SIGN_CONSTRAINTS[i] else 2.1, 0.5)
        ):
            if compute_residual(high) > 0:
                return brentq(compute_residual, low, high, xtol=2e-3)
        return high


def fit_selection(
    panel: pandas.DataFrame, *, margins: RiskDrivers | None = None, selection: bool = True
) -> SelectionFit:
    """Fit `DependentParameters` to rates that are observed only after a default.

    This is the multivariate Heckman estimator of Eckert, Jakob and Fischer (2015), section 3.2.

    Parameters
    ----------
    panel : DataFrame
        A row for each borrower in each year, with the columns year, pd and default and, for a
        default, utilisation, secured_recovery and unsecured_recovery. The PDs are taken as known.
    margins : DependentParameters, optional
        Takes this model's Beta margins *over all borrowers* as known, as the paper does. Its
        weights are ignored. By default each rate's mean and k are estimated with the weights, which
        needs defaults at different PDs.
    selection : bool
        False gives the naive estimator, which takes a year's defaulters for a random sample of its
        borrowers. It holds ρ_B, ρ_C and ρ_D at 0.

    Returns
    -------
    SelectionFit

    Notes
    -----
    Selection shifts a defaulter's driver by a multiple of the inverse Mills ratio of its PD. An
    error in a margin's mean shifts all defaulters alike. The difference between safe and risky
    borrowers separates the two, on the assumption that the margins are the same at every PD.
    """
    data = aggregate_panel_data(panel)
    _validate_panel_sample(data)
    initial_margins = _encode_marginal_parameters(data, margins)
    mills_ratio = inverse_mills_ratio(data.thresholds)
    if (
        margins is None
        and selection
        and mills_ratio.var() * len(data.year) < _MAX_RHO_STD_ERROR**-2
    ):
        raise ValueError(
            "the PDs of the defaulters vary too little to estimate both the margins and the rhos; "
            "give the rates' distributions over all borrowers as margins=ck.DependentParameters("
            "utilisation=..., secured_recovery=..., unsecured_recovery=..., k=...)"
        )

    likelihood = RateLikelihood(data)
    is_free = np.repeat([True, bool(selection), margins is None], [8, 3, 6])
    fixed_values = np.append(np.zeros(11), initial_margins)
    bounds = np.where(
        is_free, [-_PARAMETER_ABSOLUTE_BOUNDS, _PARAMETER_ABSOLUTE_BOUNDS], fixed_values
    )
    starts = _choose_initial_weights(likelihood.apply_margins(initial_margins)[0])
    optima = [
        _maximize_loglik(
            likelihood, np.append(start, initial_margins), bounds, _QUADRATURE_NODE_COUNTS[0]
        )
        for start in starts
    ]
    optimum = max(optima, key=lambda optimum: round(optimum.loglik, 4))
    for node_count, next_count in pairwise(_QUADRATURE_NODE_COUNTS):
        if node_count > _QUADRATURE_NODE_COUNTS[0]:
            optimum = _maximize_loglik(likelihood, optimum.parameters, bounds, node_count)
        at_bound = (
            is_free
            & (_PARAMETER_GROUPS != "theta")
            & (np.abs(optimum.parameters) >= _PARAMETER_ABSOLUTE_BOUNDS)
        )
        if at_bound.any():
            raise ValueError(
                f"the fit did not converge: {_PARAMETER_NAMES[at_bound.argmax()]} reached the end "
                "of its range; check that the PDs and any given margins suit the panel"
            )
        quadrature_error = abs(likelihood(optimum.parameters, next_count)[0] - optimum.loglik)
        if optimum.gradient_norm < 0.02 and quadrature_error < 2e-3:
            break
    else:
        raise ValueError(
            "the fit did not converge to a maximum of the likelihood; add years, or give margins"
        )

    parameters = _normalize_parameter_signs(optimum.parameters)
    if not selection:
        message = "selection=False assumes that defaulters are a random sample of the borrowers."
        notes = (Diagnostic(message, "selection_ignored"),)
    elif margins is None:
        message = "the rhos are identified by assuming that the margins are the same at every PD."
        notes = (Diagnostic(message, "margins_estimated"),)
    else:
        message = "the standard errors assume that the given margins are exact."
        notes = (Diagnostic(message, "margins_given"),)
        _warn_on_variance_mismatch(likelihood.apply_margins(initial_margins)[0], parameters[:11])
    estimate = pandas.Series(parameters[:11], WEIGHTS, name="estimate")[is_free[:11]]
    sizes = len(data.defaults), len(data.year)
    return SelectionFit(
        estimate, optimum.loglik, *sizes, notes, likelihood, parameters, is_free, node_count
    )


def _validate_panel_sample(panel: AggregatedPanelData) -> None:
    """Reject a panel that is too small, or whose default counts contradict its PDs."""
    default_count = len(panel.year)
    year_count = np.count_nonzero(panel.defaults)
    if default_count < _MIN_DEFAULT_EVENT_COUNT or year_count < _MIN_PANEL_YEAR_COUNT:
        raise ValueError(
            f"too few defaults: the panel has {default_count:,} in {year_count} of its "
            f"{len(panel.defaults)} years, and the fit needs at least {_MIN_DEFAULT_EVENT_COUNT}, "
            f"spread over at least {_MIN_PANEL_YEAR_COUNT} years"
        )
    if not panel.survivors.any():
        raise ValueError("the panel holds only defaults; add a row for each borrower who survived")
    expected = panel.survivors @ ndtr(panel.survivor_thresholds)
    expected += panel.sum_by_year(ndtr(panel.thresholds))
    ratio = panel.defaults[expected > 0] / expected[expected > 0]
    # The ratio is skewed to the right, so a t-test rejects too often on the left.
    critical_value = stdtrit(len(ratio) - 1, 1 - (1e-3 if ratio.mean() > 1 else 1e-6))
    if abs(ratio.mean() - 1) > max(critical_value * ratio.std(ddof=1) / len(ratio) ** 0.5, 0.05):
        raise ValueError(
            f"the panel has {default_count:,} defaults where its PDs expect {expected.sum():,.0f}, "
            "and the fit takes the PDs as known; recalibrate the column pd, for example by a "
            f"factor of {default_count / expected.sum():.2f}"
        )


def _encode_marginal_parameters(
    panel: AggregatedPanelData, margins: RiskDrivers | None
) -> FloatArray:
    """Return logit(mean) and ln(k − 1) of the given margins, or else of the defaulters' rates."""
    if (is_constant := np.ptp(panel.rates, axis=0) == 0).any():
        raise ValueError(f"{RATES[is_constant.argmax()]} is constant, so it has no Beta margin")
    if margins is None:
        mean = panel.rates.mean(axis=0)
        k = mean * (1 - mean) / panel.rates.var(axis=0)
    elif isinstance(margins, RiskDrivers):
        means = [getattr(margins, name) for name in RATES]
        mean = validate_array("the means of margins", means, 0, 1, "()")
        k = np.full(3, validate_array("margins.k", margins.k, 1, 1e9))
    else:
        raise ValueError(f"margins={margins!r:.60} is not a DependentParameters")
    return np.append(logit(mean), np.log(k - 1))


def _decode_marginal_parameters(parameters: FloatArray) -> FloatArray:
    """Return the means and the ks of the three margins as two rows."""
    return np.array([expit(parameters[11:14]), 1 + np.exp(parameters[14:])])


def _choose_initial_weights(likelihood: DriverLikelihood) -> list[FloatArray]:
    """Return two starting points, since the likelihood can have two local maxima.

    The first attributes a shift in the defaulters' drivers to the yearly factors, through their
    first principal component. The second attributes it to selection.
    """
    panel = likelihood.panel
    has_defaults = panel.defaults > 0
    rate = (
        panel.defaults[has_defaults] / (panel.defaults + panel.survivors.sum(axis=1))[has_defaults]
    )
    covariance = np.cov(
        np.log(rate) / 2.5, -likelihood.yearly_mean[has_defaults].T
    ) + 1e-4 * np.eye(4)
    sd = np.sqrt(np.diag(covariance))
    component = np.linalg.eigh(covariance / np.outer(sd, sd))[1][:, -1]
    rho = -likelihood.drivers.mean(axis=0) / max(inverse_mills_ratio(panel.thresholds).mean(), 0.1)
    return [
        np.concatenate([np.clip(sd, 0.05, 0.7), 0.9 * component, np.zeros(3)]),
        np.concatenate([np.repeat([0.2, 0.3], 4), np.clip(rho, -0.8, 0.8)]),
    ]


def _maximize_loglik(
    likelihood: RateLikelihood,
    start: FloatArray,
    bounds: FloatArray,
    node_count: int,
    tolerance: float = 2e-4,
) -> _OptimizationResult:
    """Maximize from `start` between the two rows of `bounds`, to a gradient of `tolerance`."""

    def compute_objective(x: FloatArray) -> tuple[float, FloatArray]:
        loglik, gradient = likelihood(x * _PARAMETER_SCALE_FACTORS, node_count)
        return -loglik, -gradient * _PARAMETER_SCALE_FACTORS

    bounds = bounds / _PARAMETER_SCALE_FACTORS
    result = minimize(
        compute_objective,
        np.clip(start / _PARAMETER_SCALE_FACTORS, *bounds),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds.T,
        options={"ftol": 1e-13, "gtol": tolerance, "maxcor": 30, "maxiter": 300, "maxls": 12},
    )
    gradient_norm = np.abs(np.clip(result.x - result.jac, *bounds) - result.x).max()
    return _OptimizationResult(
        np.round(result.x * _PARAMETER_SCALE_FACTORS, 14), -float(result.fun), gradient_norm
    )


def _normalize_parameter_signs(parameters: FloatArray) -> FloatArray:
    """Return the parameters of the same model with the signs of `_PARAMETER_SIGN_CONSTRAINTS`."""
    loading, theta, others = np.split(parameters, [4, 8])
    flip = np.where(loading * _PARAMETER_SIGN_CONSTRAINTS[:4] < 0, -1, 1)
    theta = flip * theta
    return np.concatenate([flip * loading, -theta if theta[0] < 0 else theta, others])


def _warn_on_variance_mismatch(likelihood: DriverLikelihood, weights: FloatArray) -> None:
    """Warn of each given margin under which the drivers' variance is 4 standard errors off."""
    panel = likelihood.panel
    # Default truncates A, which reduces another driver's variance by their squared correlation.
    mean_a = inverse_mills_ratio(panel.thresholds)
    reduction = (mean_a * (mean_a + panel.thresholds)).mean() - mean_a.var()
    expected = 1 - reduction * np.add(*compute_covariances(weights))[0, 1:] ** 2
    observed = likelihood.drivers.var(axis=0)
    between_years = observed - likelihood.residuals.var(axis=0)
    share = panel.defaults / len(panel.year)
    std_error = np.sqrt(2 * observed**2 / len(panel.year) + 2 * between_years**2 * (share @ share))
    for j in np.flatnonzero(np.abs(observed - expected) > 4 * std_error + 0.1):
        message = (
            f"the given margin of {RATES[j]} does not fit: its driver has a variance of "
            f"{observed[j]:.2f} among defaulters, not {expected[j]:.2f}. "
            "Omit margins to estimate it."
        )
        warn_at_external_caller(Diagnostic(message, "margin_contradicted", rate=RATES[j]))
