"""Default counts: binomial given the factor, and a binomial mixture over the factor."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln, log_ndtr, ndtri

from ..._numerics import validation
from ..._numerics.normal import LOG_SQRT_2PI, inverse_mills_ratio
from ..._numerics.quadrature import IndexArray, log_integral
from ..._numerics.validation import FloatArray

MAX_LOAN_COUNT = 10_000_000
MAX_ASSET_CORRELATION = 0.95


class BinomialLogLikelihood:
    """The log-probability of default counts at `probit` = Φ⁻¹(cPD), without its coefficient.

    `score` is its first derivative in `probit`, and `curvature` is minus the second.
    """

    def __init__(self, probit: FloatArray, defaults: FloatArray, survivors: FloatArray) -> None:
        self.probit = probit
        self.defaults = defaults
        self.survivors = survivors
        self.log_p, self.log_q = compute_normal_log_cdf_and_sf(probit)

    @property
    def log_probability(self) -> FloatArray:
        return self.defaults * self.log_p + self.survivors * self.log_q

    @cached_property
    def inverse_mills_ratios(self) -> tuple[FloatArray, FloatArray]:
        """The inverse Mills ratios φ / Φ and φ / (1 − Φ)."""
        return compute_normal_pdf_ratio(self.probit, self.log_p), compute_normal_pdf_ratio(
            self.probit, self.log_q
        )

    @cached_property
    def score(self) -> FloatArray:
        lower, upper = self.inverse_mills_ratios
        return self.defaults * lower - self.survivors * upper

    @cached_property
    def curvature(self) -> FloatArray:
        lower, upper = self.inverse_mills_ratios
        per_default = np.clip(lower * (lower + self.probit), 0, 1)
        per_survivor = np.clip(upper * (upper - self.probit), 0, 1)
        return self.defaults * per_default + self.survivors * per_survivor


def validate_counts(name: str, value: ArrayLike, maximum: float = 1e15) -> FloatArray:
    """Return `value` as an array of whole numbers from 0 to `maximum`."""
    counts = validation.validate_array(name, value, 0, maximum)
    fractional = counts[counts != np.round(counts)]
    if fractional.size:
        raise ValueError(f"{name} has {fractional[0]:.12g}, which is not a whole number")
    return counts


def compute_binomial_mixture_log_pmf(
    firms: ArrayLike, defaults: ArrayLike, pd: ArrayLike, rho: ArrayLike
) -> FloatArray:
    """Compute ln ∫ Binomial(defaults; firms, cPD(z)) φ(z) dz, broadcast over the arguments."""
    arrays = np.array(np.broadcast_arrays(firms, defaults, *compute_probit_coefficients(pd, rho)))
    n, d, intercept, slope = arrays.reshape(4, -1, 1)
    log_coefficient = compute_log_binomial_coefficient(n, d)

    def compute_log_pmf(z: FloatArray, rows: IndexArray) -> FloatArray:
        kernel = BinomialLogLikelihood(
            intercept[rows] + slope[rows] * z, d[rows], n[rows] - d[rows]
        )
        return log_coefficient[rows] + kernel.log_probability

    return log_integral(compute_log_pmf, len(n)).reshape(arrays.shape[1:])


def invert_binomial_cdf(uniforms: FloatArray, firms: FloatArray, cpd: FloatArray) -> FloatArray:
    """Return the binomial quantiles of `uniforms`. All arguments have one shape.

    NumPy's sampler uses rejection. A change in the last digits of `cpd` can change how many random
    numbers it consumes, and with that all later draws. Inversion uses one number for each count.
    """
    normal = ndtri(uniforms)
    cornish_fisher = np.sqrt(firms * cpd * (1 - cpd)) * normal + (1 - 2 * cpd) * (normal**2 - 1) / 6
    counts = np.clip(np.round(firms * cpd + cornish_fisher), 0, firms)

    def is_below_quantile(mask: np.ndarray, offset: int) -> np.ndarray:
        k = counts[mask] + offset
        return betainc(k + 1, firms[mask] - k, cpd[mask]) > 1 - uniforms[mask]  # P(D > k)

    active = counts < firms
    while active.any():
        active[active] = is_below_quantile(active, 0)
        counts += active
        active &= counts < firms
    active = counts > 0
    while active.any():
        active[active] = ~is_below_quantile(active, -1)
        counts -= active
        active &= counts > 0
    return counts


def draw_binomial(generator: np.random.Generator, firms: ArrayLike, cpd: ArrayLike) -> np.ndarray:
    """Draw counts with the sampler that NumPy keeps frozen. `Generator.binomial` changed in 2.5."""
    legacy = np.random.RandomState(generator.bit_generator)
    return np.asarray(legacy.binomial(np.asarray(firms, np.int32), np.asarray(cpd, float)))


def compute_probit_coefficients(pd: ArrayLike, rho: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return the intercept and slope of Φ⁻¹(cPD) in z, finite even if `pd` is 0 or 1."""
    rho = np.asarray(rho)
    threshold = np.clip(ndtri(pd), -40, 40)  # Φ(−40) underflows to 0
    return threshold / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))


def compute_empirical_probit(defaults: FloatArray, firms: FloatArray) -> FloatArray:
    """Compute Φ⁻¹ of the default rate, with a continuity correction that keeps it finite."""
    return ndtri((defaults + 0.5) / (firms + 1))


def compute_probit_fisher_information(probit: FloatArray) -> FloatArray:
    """Compute the Fisher information on Φ⁻¹(cPD) in one firm's default indicator."""
    return inverse_mills_ratio(probit) * inverse_mills_ratio(-probit)


def compute_normal_log_cdf_and_sf(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute log Φ(x) and log Φ(−x) with one call of `log_ndtr`."""
    smaller = log_ndtr(-np.abs(x))
    larger = np.log1p(-np.exp(smaller))
    return np.where(x < 0, smaller, larger), np.where(x < 0, larger, smaller)


def compute_normal_pdf_ratio(x: FloatArray, log_denominator: FloatArray) -> FloatArray:
    """Compute φ(x) / exp(log_denominator) without overflow."""
    return np.exp(np.minimum(-x * x / 2 - LOG_SQRT_2PI - log_denominator, 20))


def compute_log_binomial_coefficient(n: FloatArray, d: FloatArray) -> FloatArray:
    """Compute the log of the binomial coefficient, which itself overflows from n = 1,030."""
    return gammaln(n + 1) - gammaln(d + 1) - gammaln(n - d + 1)
