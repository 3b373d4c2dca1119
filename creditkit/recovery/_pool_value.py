"""The distribution of a pool's value, when each loan ends the year in a credit state or in default.

The shortfall is the amount by which the sum of the loans' values, each with a face value of 1,
falls below its maximum. Given the factor, the loans are independent. A small shortfall comes from a
few defaults, so its probability comes from their exact distribution. A large one is approximated,
given the factor, by the shifted gamma distribution with its exact first three moments.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc

from .._numerics.beta_distribution import compute_beta_raw_moments
from .._numerics.quadrature import build_normal_quadrature_rule
from .._numerics.validation import FloatArray
from ..core.vasicek import conditional_pd
from ._sum_tail import tabulate_sum_survival_function
from .collateral import CollateralModel
from .credit_lattice import compute_transitions

_MAX_ABSOLUTE_Z_SCORE = 7.5
_MIN_GRID_INTERVAL_COUNT = 150
_EXACT_METHOD_MAX_DEFAULT_COUNT = 64


@dataclass(frozen=True, eq=False)
class LoanPoolShortfallDistribution:
    """The shortfall of `n` equal loans. A survivor in an interval of `edges` has its `values`."""

    n: int
    pd: float
    elgd: float
    rho: float
    model: CollateralModel
    edges: FloatArray
    values: FloatArray
    _tail_cache: dict[float, tuple[FloatArray, FloatArray]] = field(default_factory=dict)

    @cached_property
    def max_value(self) -> float:
        """The highest value that one loan can have."""
        return max(float(self.values.max()), 1.0)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of the shortfall."""
        weights, mean, variance, _ = self._conditional_moments
        overall_mean = float(weights @ mean)
        return overall_mean, float(np.sqrt(weights @ ((mean - overall_mean) ** 2 + variance)))

    def sf(self, shortfall: float) -> float:
        """Compute the probability of a shortfall at least this large."""
        mean, sd = self.moments
        if shortfall <= 0 or not sd:
            return float(shortfall <= max(mean, 0))
        is_small = shortfall < self._exact_method_shortfall_limit
        compute_tail = (
            self._compute_exact_tail_probability
            if is_small
            else self._compute_gamma_tail_probability
        )
        return float(np.clip(compute_tail(shortfall), 0, 1))

    def unexpected_loss(self, tail_probability: float) -> float:
        """Compute the quantile of the shortfall less its mean, or 0 if that is negative."""
        mean, sd = self.moments
        if mean <= 0 or sd < 1e-12:
            return 0.0
        # No distribution has a quantile above this (Cantelli's inequality).
        high = low = 1.1 * min(mean + sd / np.sqrt(tail_probability), self.n * self.max_value)
        ratio = 1.1
        while self.sf(low) < tail_probability:
            if low == mean:
                return 0.0
            high = low
            low = max(low / ratio, mean)
            ratio **= 1.5
        root = brentq(
            lambda x: self.sf(low * np.exp(x)) - tail_probability, 0, np.log(high / low), xtol=1e-10
        )
        return float(low * np.exp(root) - mean)

    @cached_property
    def _exact_method_shortfall_limit(self) -> float:
        """The shortfall from `_EXACT_METHOD_MAX_DEFAULT_COUNT` defaults of loss-weighted
        average size.
        """
        first, second = compute_beta_raw_moments(2, elgd=max(self.elgd, 1e-9), k=self.model.k)
        return _EXACT_METHOD_MAX_DEFAULT_COUNT * (self.max_value - 1 + second / first)

    def _compute_exact_tail_probability(self, shortfall: float) -> float:
        """Interpolate the exact survival function, which is tabulated for each power of 2."""
        max_sum = 2 ** np.ceil(np.log2(max(shortfall, 1e-12)))
        if max_sum not in self._tail_cache:
            self._tail_cache[max_sum] = tabulate_sum_survival_function(
                self.n, *self._conditional_shortfall_distributions, max_sum=max_sum
            )
        return float(np.interp(max(shortfall, max_sum / 2), *self._tail_cache[max_sum]))

    def _compute_gamma_tail_probability(self, shortfall: float) -> float:
        """Average the shifted gamma's survival function over the factor."""
        weights, mean, variance, third_moment = self._conditional_moments
        sd = np.sqrt(np.maximum(variance, 1e-20))
        shape = 4 / np.maximum((third_moment / sd**3) ** 2, 1e-5)
        is_right_skewed = third_moment > 0
        deviation = np.where(is_right_skewed, 1, -1) * (shortfall - mean) / sd * np.sqrt(shape)
        x = np.maximum(shape + deviation, 0)
        tail = np.empty(len(mean))
        tail[is_right_skewed] = gammaincc(shape[is_right_skewed], x[is_right_skewed])
        tail[~is_right_skewed] = gammainc(shape[~is_right_skewed], x[~is_right_skewed])
        return float(weights @ tail)

    @cached_property
    def _conditional_shortfall_distributions(self) -> tuple:
        """The factor weights, and a survivor's and a default's shortfalls with probabilities."""
        slope = np.sqrt(self.rho / (1 - self.rho))
        z, weights, cpd, transitions = self._build_factor_quadrature_grid(
            np.clip(300 * slope, _MIN_GRID_INTERVAL_COUNT, 1500)
        )
        if self.elgd in (0, 1):
            lgd = np.array([float(self.elgd)])
            probabilities = np.ones(1)
        else:
            w_mean, w_sd = self.model._compute_lgd_driver_moments(z, None)
            lgd, probabilities = self.model._discretize_lgd(
                z, w_mean, w_sd, self.pd, self.elgd, self.rho, min_refinement=32
            )
        survivors = self.max_value - self.values, transitions
        return weights, survivors, (self.max_value - 1 + lgd, cpd[:, None] * probabilities)

    @cached_property
    def _conditional_moments(self) -> tuple[FloatArray, ...]:
        """The factor weights, and the shortfall's mean, variance and third central moment."""
        # The grid must resolve the pool's idiosyncratic risk, which shrinks with n.
        interval_count = (
            min(15 * np.sqrt(self.n / (1 - self.rho)), 30_000) + _MIN_GRID_INTERVAL_COUNT
        )
        z, weights, cpd, transitions = self._build_factor_quadrature_grid(interval_count)
        knots = np.linspace(
            -_MAX_ABSOLUTE_Z_SCORE, _MAX_ABSOLUTE_Z_SCORE, _MIN_GRID_INTERVAL_COUNT + 1
        )
        moments = self.model.conditional_moments(knots, 3, pd=self.pd, elgd=self.elgd, rho=self.rho)
        lgd, lgd2, lgd3 = CubicSpline(knots, moments, axis=1)(z)
        mean = transitions @ (self.max_value - self.values) + cpd * (self.max_value - 1 + lgd)
        deviation = self.max_value - self.values - mean[:, None]
        offset = self.max_value - 1 - mean  # a default's deviation from the mean is offset + LGD
        variance = (transitions * deviation**2).sum(axis=1)
        variance += cpd * (offset**2 + 2 * offset * lgd + lgd2)
        third = (transitions * deviation**2 * deviation).sum(axis=1)
        third += cpd * (offset**3 + 3 * offset**2 * lgd + 3 * offset * lgd2 + lgd3)
        return weights, self.n * mean, self.n * np.maximum(variance, 0), self.n * third

    def _build_factor_quadrature_grid(self, interval_count: float) -> tuple[FloatArray, ...]:
        """Return factor values, their weights, and the probabilities of default and each state."""
        z, weights = build_normal_quadrature_rule(
            -_MAX_ABSOLUTE_Z_SCORE,
            _MAX_ABSOLUTE_Z_SCORE,
            2 * _MAX_ABSOLUTE_Z_SCORE / interval_count,
        )
        transitions = compute_transitions(self.edges, np.sqrt(self.rho) * z, np.sqrt(1 - self.rho))
        return z, weights / weights.sum(), conditional_pd(z, pd=self.pd, rho=self.rho), transitions
