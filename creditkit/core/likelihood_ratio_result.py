"""The result of `lgd_test`: the estimate, and the p-values and interval that follow from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas
from scipy.optimize import brentq
from scipy.special import chdtrc

from .._numerics import validation
from .._numerics.diagnostics import format_with_notes
from .._numerics.validation import FloatArray
from ..exceptions import Diagnostic
from ._likelihood import bootstrap
from ._likelihood.conditional import (
    LGD_PARAMETER_A_INDEX,
    NOISE_VARIANCE_INDEX,
    SHOCK_VARIANCE_INDEX,
)
from ._likelihood.joint import MIN_LGD_PARAMETER_A
from ._likelihood.model_checks import diagnose_residuals
from ._likelihood.profile import JointProfileLikelihood, ProfileLikelihood
from .basel import STRESS_FACTOR
from .default_fit import CHI2_CRITICAL_VALUE
from .lgd_functions import lgd_at_probit
from .vasicek import conditional_probit

_NULL_VALUE_BY_HYPOTHESIS = {"Frye-Jacobs, a = 0": 0.0, "Fixed LGD,   a = 1": 1.0}
_SIGNIFICANCE_LEVEL = 0.05
_PILOT_BOOTSTRAP_SAMPLE_SIZE = 40
_BOOTSTRAP_SIZE_MULTIPLIER = 5


@dataclass(frozen=True, repr=False, eq=False)
class LGDTest:
    """The result of `lgd_test`. The bootstrap runs when a figure first needs it.

    Attributes
    ----------
    a : float
        The maximum likelihood estimate.
    loglik : callable
        ``loglik(a)`` is the log-likelihood at any `a`.
    likelihood : {"joint", "loss"}
        The likelihood that was used.
    shock, autocorrelation : bool
        Whether the model has a yearly LGD shock, and whether the bootstrap draws AR(1) series.
    method : {"bootstrap", "chi2"}
        The source of the null distribution.
    draws : int
        The number of bootstrap histories, before any refinement of a p-value near 5%.
    """

    a: float
    loglik: ProfileLikelihood
    likelihood: str
    shock: bool
    autocorrelation: bool
    method: str
    draws: int
    _refines_draws: bool
    _joint: JointProfileLikelihood
    _fit_notes: tuple[Diagnostic, ...]
    _seed: tuple[int, int]
    _samples: dict[tuple[float, float, int], FloatArray] = field(default_factory=dict)

    @property
    def sigma(self) -> float:
        """The standard deviation of one default's LGD: as given, or from the best joint fit."""
        return round(float(self._joint.model.vectors[0, NOISE_VARIANCE_INDEX] ** 0.5), 12)

    @property
    def tau(self) -> float:
        """The standard deviation of the yearly shock in the best joint fit; 0 without `shock`."""
        return float(self._joint.model.vectors[0, SHOCK_VARIANCE_INDEX] ** 0.5)

    @property
    def cells(self) -> pandas.DataFrame:
        """Each cell's PD, ρ and ELGD at the estimate."""
        return self.loglik.cells

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of `a` that was searched."""
        return MIN_LGD_PARAMETER_A, float(self._joint.model.upper[LGD_PARAMETER_A_INDEX])

    @property
    def lr_frye_jacobs(self) -> float:
        """The likelihood ratio against a = 0."""
        return self._compute_likelihood_ratio(0.0)

    @property
    def lr_fixed(self) -> float:
        """The likelihood ratio against a = 1."""
        return self._compute_likelihood_ratio(1.0)

    @property
    def p_frye_jacobs(self) -> float:
        """The p-value of a = 0."""
        return self.p_value(0)

    @property
    def p_fixed(self) -> float:
        """The p-value of a = 1."""
        return self.p_value(1)

    def p_value(self, a: float) -> float:
        """Compute the probability of an LR at least as large as this history's, if `a` is true.

        Parameters
        ----------
        a : float
            The value under the null hypothesis.

        Returns
        -------
        float
            By the bootstrap, (1 + the number of `drawn_ratios` ≥ LR) / (1 + their number).
        """
        ratio = self._compute_likelihood_ratio(validation.validate_scalar("a", a))
        if self.method == "chi2" or ratio == 0:
            return float(chdtrc(1, ratio))
        drawn = self.drawn_ratios(a)
        return float(1 + np.sum(drawn >= ratio)) / (1 + len(drawn))

    def drawn_ratios(self, a: float, *, truth: float | None = None) -> FloatArray:
        """Return the bootstrap sample of the likelihood ratio against `a`.

        Parameters
        ----------
        a : float
            The value under the null hypothesis.
        truth : float, optional
            The value with which to draw the histories, to measure power. By default it is `a`.

        Returns
        -------
        ndarray
            The LR of each history drawn from the best joint fit with that true value.
        """
        a = validation.validate_scalar("a", a)
        truth = a if truth is None else validation.validate_scalar("truth", truth, *self.bounds)
        drawn = self._simulate_likelihood_ratios(a, truth, self.draws)
        error = np.mean(drawn >= self._compute_likelihood_ratio(a)) - _SIGNIFICANCE_LEVEL
        is_borderline = abs(error) < 2 * np.sqrt(
            _SIGNIFICANCE_LEVEL * (1 - _SIGNIFICANCE_LEVEL) / self.draws
        )
        if (
            self._refines_draws
            and is_borderline
            and truth == a
            and a in _NULL_VALUE_BY_HYPOTHESIS.values()
        ):
            drawn = self._simulate_likelihood_ratios(
                a, truth, _BOOTSTRAP_SIZE_MULTIPLIER * self.draws
            )
        return drawn.copy()

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval: the lowest and highest `a` that a 5% test does not reject.

        A side that the data leaves open ends at the search bound. The critical value is computed
        at a = 0 and a = 1, and interpolated. That of the loss likelihood depends strongly on `a`,
        so it is also computed beyond each end.
        """
        knots = [0.0, 1.0]
        while self.likelihood == "loss":
            ends = self._find_confidence_bounds(knots, tolerance=0.1)
            outside = [end for end in ends if not min(knots) <= end <= max(knots)]
            if not outside:
                break
            knots += [float(np.clip(end + (end - self.a) / 2, *self.bounds)) for end in outside]
        return self._find_confidence_bounds(knots, tolerance=1e-4)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """The limits of the model on this history. Reading them runs the bootstrap."""
        residual_notes = diagnose_residuals(self._joint.model, self.autocorrelation)
        return (*residual_notes, *self._collect_estimate_warnings(), *self._fit_notes)

    def __repr__(self) -> str:
        details = [f"{self.likelihood} likelihood"]
        model = self._joint.model
        if model.lower[NOISE_VARIANCE_INDEX] < model.upper[NOISE_VARIANCE_INDEX]:
            details.append(f"fitted σ = {self.sigma:.3f}")
        if self.shock:
            details.append(f"shock τ = {self.tau:.3f}")
        if self.method == "bootstrap":
            details.append("AR(1) bootstrap" if self.autocorrelation else "bootstrap")
        low, high = self.interval
        lines = [f"â = {self.a:.2f}, 95% interval {low:.2f} to {high:.2f} ({', '.join(details)})"]
        for name, a in _NULL_VALUE_BY_HYPOTHESIS.items():
            p = self.p_value(a)
            resolution = max(0.001, 1 / self.draws if self.method == "bootstrap" else 0)
            p_text = f"p = {p:.3f}" if p >= resolution else f"p < {np.ceil(1e3 * resolution) / 1e3}"
            verdict = "rejected" if p < _SIGNIFICANCE_LEVEL else "not rejected"
            lines.append(
                f"{name}: LR = {self._compute_likelihood_ratio(a):.2f}, {p_text}, {verdict} at 5%"
            )
        return format_with_notes("\n".join(lines), self.notes)

    def _compute_likelihood_ratio(self, a: float) -> float:
        """Compute the likelihood ratio against `a`, and round optimization error to 0."""
        ratio = float(2 * (self.loglik(self.a) - self.loglik(a)))
        return ratio if ratio > 1e-5 else 0.0

    def _simulate_likelihood_ratios(self, a: float, truth: float, count: int) -> FloatArray:
        """Return the cached LRs against `a` of `count` histories drawn at `truth`."""
        key = a, truth, count
        if key not in self._samples:
            compute_ratios = bootstrap.LR_FUNCTION_BY_LIKELIHOOD_TYPE[self.likelihood]
            model = self._joint.fit_restricted_model(truth)
            coefficients = bootstrap.Autocorrelations()
            if self.autocorrelation:
                coefficients = bootstrap.estimate_autocorrelations(model)
            generator = np.random.default_rng(self._seed)
            drawn = bootstrap.simulate_ratios(
                model, coefficients, compute_ratios, a, count, generator
            )
            # The draws are refitted approximately. Shifting them by the error of that refit on the
            # observed history gives it the rank that it has under the same approximation.
            error = compute_ratios(self._joint.fit_restricted_model(a), a)[
                0
            ] - self._compute_likelihood_ratio(a)
            self._samples[key] = np.maximum(drawn - error, 0)
        return self._samples[key]

    def _compute_critical_value(self, a: float) -> float:
        """Compute the largest LR against `a` that is not rejected."""
        if self.method == "chi2":
            return CHI2_CRITICAL_VALUE
        # A pilot sample suffices if it shows that a search bound is far from being rejected.
        if a in self.bounds and self.draws > _PILOT_BOOTSTRAP_SAMPLE_SIZE:
            drawn = self._simulate_likelihood_ratios(a, a, _PILOT_BOOTSTRAP_SAMPLE_SIZE)
            if np.mean(drawn >= self._compute_likelihood_ratio(a)) < 0.25:
                drawn = self.drawn_ratios(a)
        else:
            drawn = self.drawn_ratios(a)
        return float(np.sort(drawn)[-int(_SIGNIFICANCE_LEVEL * len(drawn))])

    def _find_confidence_bounds(self, knots: list[float], tolerance: float) -> tuple[float, float]:
        """Find where LR crosses the critical value, which is interpolated between `knots`."""
        knots = sorted(knots)
        critical_roots = np.sqrt([self._compute_critical_value(a) for a in knots])

        def compute_excess(a: float) -> float:
            return float(
                np.sqrt(self._compute_likelihood_ratio(a)) - np.interp(a, knots, critical_roots)
            )

        def find_end(inner: float, bound: float) -> float:
            step = 0.5
            while inner != bound:
                outer = float(np.clip(bound, inner - step, inner + step))
                if compute_excess(outer) > 0:
                    return brentq(compute_excess, inner, outer, xtol=tolerance)
                inner = outer
                step *= 2
            return bound

        accepted = [self.a, *(a for a in knots if compute_excess(a) <= 0)]
        return find_end(min(accepted), self.bounds[0]), find_end(max(accepted), self.bounds[1])

    def _collect_estimate_warnings(self) -> Iterator[Diagnostic]:
        """Report what the estimate and the interval leave undetermined."""
        if self.loglik.is_constant:
            message = "a has no effect on this likelihood, so â = 0 is not an estimate."
            yield Diagnostic(message, "a_not_identified")
        if self.a in self.bounds:
            message = f"â is on its search bound of {self.a:.3g}; the maximum may lie beyond."
            yield Diagnostic(message, "a_on_bound")
        for end, bound, side in zip(self.interval, self.bounds, ("lower", "upper"), strict=True):
            if end == bound:
                message = f"The interval has no {side} end: it is cut at the search bound."
                yield Diagnostic(message, "open_interval", side=side)
        low, high = self.interval
        for a in _NULL_VALUE_BY_HYPOTHESIS.values():
            if low < a < high and self.p_value(a) < _SIGNIFICANCE_LEVEL:
                message = f"The confidence set has a gap: a = {a:g} is rejected."
                yield Diagnostic(message, "disconnected_interval", a=a)

        pd, elgd, rho = self.cells.dropna(subset="elgd")[["pd", "elgd", "rho"]].to_numpy().T
        probit = conditional_probit(STRESS_FACTOR, pd, rho)
        clgd = np.nanmax(lgd_at_probit(probit, pd=pd, elgd=elgd, rho=rho, a=self.a), initial=0)
        if clgd >= 1.005:
            message = f"At â, LGD reaches {clgd:.0%} in the 1-in-1,000 year; do not extrapolate it."
            yield Diagnostic(message, "lgd_above_one", clgd=clgd)
