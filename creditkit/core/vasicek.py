"""The one-factor model of default, and the Vasicek distribution of its default rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.memory import check_memory_for_sample
from .._numerics.validation import (
    FloatArray,
    create_random_generator,
    validate_array,
    validate_fraction,
    validate_shape,
)

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(96)


def conditional_pd(z: ArrayLike, *, pd: ArrayLike, rho: ArrayLike) -> FloatArray:
    """Compute the probability of default, given the systematic factor `z`.

    Parameters
    ----------
    z : array_like
        Systematic factor, in standard deviations. A high value is a bad year.
    pd : array_like
        Unconditional probability of default, in [0, 1].
    rho : array_like
        Asset correlation, in [0, 1).

    Returns
    -------
    ndarray or Series
        Conditional PD, broadcast over the arguments.

    Notes
    -----
    cPD = Φ((Φ⁻¹(PD) + √ρ z) / √(1 − ρ)). Vasicek (2002).

    Examples
    --------
    >>> print(f"{conditional_pd(2.0, pd=0.03, rho=0.15):.4f}")
    0.1151
    """
    cpd = _compute_conditional_pd(z, pd, rho)
    if hasattr(cpd, "iloc") and np.ndim(pd) == np.ndim(rho) == 0:
        from .._numerics.path_series import NegativeAxisSeries  # imports pandas

        return NegativeAxisSeries(cpd)
    return cpd


@align_pandas_labels
def _compute_conditional_pd(z: ArrayLike, pd: ArrayLike, rho: ArrayLike) -> FloatArray:
    """Validate the arguments, and evaluate the formula of `conditional_pd`."""
    z = validate_array("z", z)
    pd = validate_fraction("pd", pd)
    rho = validate_fraction("rho", rho, "[)")
    with np.errstate(invalid="ignore"):  # an infinite z with ρ = 0 or an infinite threshold
        cpd = ndtr(conditional_probit(z, pd, rho))
    return np.where(_is_degenerate(pd, rho), pd, cpd)[()]


def conditional_probit(z: ArrayLike, pd: FloatArray | float, rho: FloatArray | float) -> FloatArray:
    """Compute Φ⁻¹(cPD) without validation. It stays finite where cPD rounds to 0 or 1."""
    return (ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho)


def probit_line(pd: FloatArray, rho: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute the intercept and the slope of Φ⁻¹(cPD), which is linear in z."""
    return ndtri(pd) / np.sqrt(1 - rho), np.sqrt(rho / (1 - rho))


@dataclass(frozen=True, kw_only=True)
class Vasicek:
    """The distribution of cPD, which is the default rate of a large homogeneous pool.

    Parameters
    ----------
    pd : array_like
        Unconditional probability of default, in [0, 1].
    rho : array_like
        Asset correlation, in [0, 1).

    Notes
    -----
    F(x) = Φ((√(1 − ρ) Φ⁻¹(x) − Φ⁻¹(PD)) / √ρ). Vasicek (2002). With ρ = 0, PD = 0 or PD = 1 the
    distribution is a point mass at PD. Each method broadcasts its argument with the parameters.

    Examples
    --------
    >>> rate = Vasicek(pd=0.03, rho=0.15)
    >>> print(f"{rate.mean():.4f} {rate.std():.4f} {rate.ppf(0.999):.4f}")
    0.0300 0.0299 0.2291
    """

    pd: ArrayLike
    rho: ArrayLike

    _aligned_fields = ("pd", "rho")

    def __post_init__(self) -> None:
        self.mean()  # aligns and validates the parameters

    def pdf(self, x: ArrayLike) -> FloatArray:
        """Compute the probability density.

        Parameters
        ----------
        x : array_like
            Default rate.

        Returns
        -------
        ndarray or Series
            Density at `x`.
        """
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    @align_pandas_labels
    def logpdf(self, x: ArrayLike) -> FloatArray:
        """Compute the log density, which stays finite where the density underflows.

        Parameters
        ----------
        x : array_like
            Default rate.

        Returns
        -------
        ndarray or Series
            Log density at `x`.
        """
        x = validate_array("x", x)
        pd, rho = self._validate_parameters()
        with np.errstate(divide="ignore", invalid="ignore"):
            u = ndtri(x)
            z = self._compute_implied_factor(x)
            interior = np.log((1 - rho) / rho) / 2 + (u - z) * (u + z) / 2
            # At x = 0 and x = 1, the sign of the leading term of u² − z² gives the limit.
            leading_term = np.where(rho == 0.5, ndtri(pd) * np.sign(u), rho - 0.5)
            boundary = np.where(leading_term == 0, 0.0, leading_term * np.inf)
        log_density = np.select([np.isnan(u), np.isinf(u)], [-np.inf, boundary], interior)
        point_mass = np.where(x == pd, np.inf, -np.inf)
        return np.where(_is_degenerate(pd, rho), point_mass, log_density)[()]

    @align_pandas_labels
    def cdf(self, x: ArrayLike) -> FloatArray:
        """Compute the cumulative distribution function.

        Parameters
        ----------
        x : array_like
            Default rate.

        Returns
        -------
        ndarray or Series
            Probability that the default rate is at most `x`.
        """
        return ndtr(self._compute_implied_factor(x))

    @align_pandas_labels
    def sf(self, x: ArrayLike) -> FloatArray:
        """Compute the survival function, which is accurate where 1 − cdf rounds to 0.

        Parameters
        ----------
        x : array_like
            Default rate.

        Returns
        -------
        ndarray or Series
            Probability that the default rate exceeds `x`.
        """
        return ndtr(-self._compute_implied_factor(x))

    @align_pandas_labels
    def ppf(self, q: ArrayLike) -> FloatArray:
        """Compute the quantile function.

        Parameters
        ----------
        q : array_like
            Lower tail probability.

        Returns
        -------
        ndarray or Series
            Default rate that is not exceeded with probability `q`.
        """
        return conditional_pd(ndtri(validate_fraction("q", q)), pd=self.pd, rho=self.rho)

    @align_pandas_labels
    def isf(self, q: ArrayLike) -> FloatArray:
        """Compute the inverse survival function.

        Parameters
        ----------
        q : array_like
            Upper tail probability.

        Returns
        -------
        ndarray or Series
            Default rate that is exceeded with probability `q`.
        """
        return conditional_pd(-ndtri(validate_fraction("q", q)), pd=self.pd, rho=self.rho)

    @align_pandas_labels
    def mean(self) -> FloatArray:
        """Compute the mean.

        Returns
        -------
        ndarray or Series
            Expected default rate, which is PD.
        """
        pd, rho = self._validate_parameters()
        return pd + np.zeros_like(rho)

    @align_pandas_labels
    def std(self) -> FloatArray:
        """Compute the standard deviation.

        Returns
        -------
        ndarray or Series
            √(Φ₂(c, c; ρ) − PD²), with c = Φ⁻¹(PD).
        """
        pd, rho = self._validate_parameters()
        # The difference cancels for small ρ. It equals ∫ exp(−c²/(1 + sin t)) dt / 2π from 0 to
        # asin ρ, which does not.
        upper_limit = np.arcsin(rho)
        t = upper_limit[..., None] * (_LEGENDRE_NODES + 1) / 2
        integrand = np.exp(-(ndtri(pd)[..., None] ** 2) / (1 + np.sin(t)))
        return np.sqrt(upper_limit * (integrand @ _LEGENDRE_WEIGHTS) / (4 * np.pi))

    @align_pandas_labels
    def rvs(
        self, size: int | tuple[int, ...] | None = None, *, seed: int | None = None
    ) -> FloatArray:
        """Draw the default rates of independent years.

        Parameters
        ----------
        size : int or tuple of int, optional
            Shape of the sample. It must end in the shape of the parameters, which is the default.
        seed : int, optional
            Seed of the random number generator.

        Returns
        -------
        ndarray or Series
            Default rates.
        """
        parameter_shape = self.mean().shape
        shape = parameter_shape if size is None else validate_shape("size", size)
        trailing_lengths = zip(parameter_shape[::-1], shape[::-1], strict=False)
        if len(shape) < len(parameter_shape) or any(n not in (1, m) for n, m in trailing_lengths):
            raise ValueError(
                f"size={size} does not end in the shape of pd and rho, {parameter_shape}"
            )
        check_memory_for_sample(shape, bytes_each=40)
        z = create_random_generator(seed).standard_normal(shape)
        return conditional_pd(z, pd=self.pd, rho=self.rho)

    @align_pandas_labels
    def factor(self, x: ArrayLike) -> FloatArray:
        """Compute the systematic factor that gives a default rate. This inverts `conditional_pd`.

        Parameters
        ----------
        x : array_like
            Default rate, in [0, 1].

        Returns
        -------
        ndarray or Series
            Systematic factor z. It is infinite at a rate of 0 or 1.
        """
        return self._compute_implied_factor(validate_fraction("x", x))

    def _compute_implied_factor(self, x: ArrayLike) -> FloatArray:
        """Invert `conditional_pd`, with an infinite result for `x` outside (0, 1)."""
        x = validate_array("x", x)
        pd, rho = self._validate_parameters()
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (np.sqrt(1 - rho) * ndtri(np.clip(x, 0, 1)) - ndtri(pd)) / np.sqrt(rho)
        return np.where(_is_degenerate(pd, rho), np.where(x >= pd, np.inf, -np.inf), z)[()]

    def _validate_parameters(self) -> tuple[FloatArray, FloatArray]:
        """Return `pd` and `rho` as validated arrays."""
        return validate_fraction("pd", self.pd), validate_fraction("rho", self.rho, "[)")


def _is_degenerate(pd: FloatArray, rho: FloatArray) -> NDArray[np.bool_]:
    """Return where the default rate does not depend on the systematic factor."""
    return (rho == 0) | (pd == 0) | (pd == 1)
