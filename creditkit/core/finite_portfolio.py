"""The loss distribution of a finite homogeneous portfolio."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from .._numerics import validation
from .._numerics.alignment import align_pandas_labels
from .._numerics.diagnostics import format_with_notes, warn_at_external_caller
from .._numerics.memory import check_memory_for_sample
from .._numerics.optimization import find_roots
from .._numerics.quadrature import IndexArray, log_integral
from .._numerics.validation import FloatArray
from ..exceptions import Diagnostic
from ._likelihood.binomial import (
    MAX_LOAN_COUNT,
    compute_binomial_mixture_log_pmf,
    draw_binomial,
    validate_counts,
)
from ._likelihood.default_sum import DistributionFunctionName
from ._likelihood.loss_distribution import LGD_STD_DEV_BOUNDS, compute_log_loss_distribution
from .basel import STRESS_FACTOR
from .lgd_functions import lgd_at_probit, validate_a, validate_lgd_scale
from .vasicek import Vasicek, conditional_pd, conditional_probit


@dataclass(frozen=True, kw_only=True, repr=False)
class FinitePortfolio:
    """The distribution of the one-year loss rate of `n` identical loans.

    Parameters
    ----------
    n : int
        Number of loans, up to 10 million.
    pd, elgd : float
        Probability of default and expected LGD, as fractions.
    rho : float
        Asset correlation, in [0, 1).
    sigma : float, default 0.2
        Standard deviation of one default's LGD, in [0.001, 1].
    a : float, default 0
        Alternative A's parameter: 0 is Frye-Jacobs, and 1 is fixed LGD.

    Notes
    -----
    Given the factor, the number of defaults D is binomial, and each LGD is normal around cLGD (Frye
    and Jacobs, 2012). The distribution has a mass P(D = 0) at zero, and a density for D > 0.
    Because LGD is normal, some of that density is outside [0, 1]; `notes` reports more than 3%.

    Examples
    --------
    >>> portfolio = FinitePortfolio(n=10, pd=0.1, elgd=0.5, rho=0.15, sigma=0.01)
    >>> print(f"{portfolio.default_pmf(0):.4f} {portfolio.pdf(0.05):.4f}")
    0.4312 16.1900
    """

    n: int
    pd: float
    elgd: float
    rho: float
    sigma: float = 0.2
    a: float = 0.0

    def __post_init__(self) -> None:
        validated = {
            "n": validation.validate_integer("n", self.n, 1, MAX_LOAN_COUNT),
            "pd": validation.validate_scalar("pd", self.pd, 0, 1),
            "elgd": validation.validate_scalar("elgd", self.elgd, 0, 1),
            "rho": validation.validate_scalar("rho", self.rho, 0, 1, "[)"),
            "sigma": validation.validate_scalar("sigma", self.sigma, *LGD_STD_DEV_BOUNDS),
            "a": validation.validate_scalar("a", validate_a(self.a, pd=self.pd, elgd=self.elgd)),
        }
        for name, value in validated.items():
            object.__setattr__(self, name, value)
        validate_lgd_scale(self.a, self.elgd)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in asdict(self).items())
        return format_with_notes(f"{type(self).__name__}({arguments})", self.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """The limits of the model: a cLGD above 1, and frequent losses outside [0, 1]."""
        notes = []
        year, z = ("best", -STRESS_FACTOR) if self.a > 1 else ("worst", STRESS_FACTOR)
        clgd = self._compute_conditional_lgd(z)
        if clgd >= 1.005:
            message = f"With a={self.a:g}, cLGD is {clgd:.0%} in the {year} year of 1,000."
            notes.append(Diagnostic(message, "lgd_above_one", clgd=clgd))
        any_default = 1 - self.default_pmf(0)
        share = (self._compute_negative_loss_probability() + self.sf(1)) / max(any_default, 1e-12)
        if share > 0.03 and any_default >= 1e-12:
            message = (
                f"LGD is normal with sigma={self.sigma:g}, so {share:.0%} of the years with a "
                "default have a loss rate below 0 or above 1."
            )
            notes.append(Diagnostic(message, "loss_out_of_range", share=share))
        return tuple(notes)

    @align_pandas_labels
    def default_pmf(self, d: ArrayLike) -> FloatArray:
        """Compute the probability of exactly `d` defaults.

        Parameters
        ----------
        d : array_like
            Number of defaults. ``default_pmf(0)`` is the mass at zero loss.

        Returns
        -------
        ndarray or Series
            P(D = d) = ∫ Binomial(d; N, cPD) φ(z) dz.
        """
        d = validation.validate_array("d", d)
        is_possible = (d >= 0) & (d <= self.n)
        counts = validate_counts("d", d[is_possible])
        if self.pd in (0, 1):
            return 1.0 * (d == self.pd * self.n)
        pmf = np.zeros(d.shape)
        pmf[is_possible] = np.exp(
            compute_binomial_mixture_log_pmf(self.n, counts, self.pd, self.rho)
        )
        return np.minimum(pmf, 1)

    def pdf(self, loss: ArrayLike) -> FloatArray:
        """Compute the density of the loss rate, which integrates to P(D > 0).

        Parameters
        ----------
        loss : array_like
            Loss rate, as a fraction of exposure.

        Returns
        -------
        ndarray or Series
            The density at `loss`.

        Notes
        -----
        f(ℓ) = ∫ Σ Binomial(d; N, cPD) Normal(ℓ; d cLGD / N, d σ² / N²) φ(z) dz, over d ≥ 1.

        The implementation handles millions of loans by working in logs around the largest terms.
        See `_likelihood.default_sum` for the sum, and `_likelihood.loss_distribution` for the
        integral.

        Examples
        --------
        The formula, written out for ten loans at a loss of 5%:

        >>> from scipy.stats import binom, norm
        >>> from creditkit import frye_jacobs
        >>> z, d = np.linspace(-8, 8, 1601), np.arange(1, 11)[:, None]
        >>> cpd = conditional_pd(z, pd=0.1, rho=0.15)
        >>> clgd = frye_jacobs(cpd, pd=0.1, elgd=0.5, rho=0.15)
        >>> terms = binom.pmf(d, 10, cpd) * norm.pdf(0.05, d * clgd / 10, 0.01 * np.sqrt(d) / 10)
        >>> fund = FinitePortfolio(n=10, pd=0.1, elgd=0.5, rho=0.15, sigma=0.01)
        >>> print(f"{np.trapezoid(terms.sum(axis=0) * norm.pdf(z), z):.6f} {fund.pdf(0.05):.6f}")
        16.189993 16.189993
        """
        return np.exp(self.logpdf(loss))

    @align_pandas_labels
    def logpdf(self, loss: ArrayLike) -> FloatArray:
        """Compute the log-density, which stays finite where the density underflows.

        Parameters
        ----------
        loss : array_like
            Loss rate, as a fraction of exposure.

        Returns
        -------
        ndarray or Series
            The natural logarithm of `pdf`.
        """
        return self._evaluate_log_distribution("pdf", validation.validate_array("loss", loss))[()]

    @align_pandas_labels
    def cdf(self, loss: ArrayLike) -> FloatArray:
        """Compute the probability of a loss rate of at most `loss`.

        Parameters
        ----------
        loss : array_like
            Loss rate, as a fraction of exposure.

        Returns
        -------
        ndarray or Series
            The probability, which includes the mass at zero.
        """
        loss = validation.validate_array("loss", loss)
        probability = np.exp(self._evaluate_log_distribution("cdf", loss)) + (
            loss >= 0
        ) * self.default_pmf(0)
        return np.where(loss == np.inf, 1, np.minimum(probability, 1))[()]

    @align_pandas_labels
    def sf(self, loss: ArrayLike) -> FloatArray:
        """Compute the probability of a loss rate above `loss`.

        Parameters
        ----------
        loss : array_like
            Loss rate, as a fraction of exposure.

        Returns
        -------
        ndarray or Series
            The probability, which stays accurate where 1 − cdf rounds to 0.
        """
        loss = validation.validate_array("loss", loss)
        probability = np.exp(self._evaluate_log_distribution("sf", loss)) + (
            loss < 0
        ) * self.default_pmf(0)
        return np.where(loss == -np.inf, 1, np.minimum(probability, 1))[()]

    @align_pandas_labels
    def ppf(self, q: ArrayLike) -> FloatArray:
        """Compute the smallest loss rate that is not exceeded with probability `q`.

        Parameters
        ----------
        q : array_like
            Probability, in [0, 1].

        Returns
        -------
        ndarray or Series
            The quantile, as a fraction of exposure.

        Raises
        ------
        ValueError
            If the normal LGDs put a quantile above the exposure.
        """
        q = validation.validate_fraction("q", q)
        loss = np.zeros(q.shape)
        if self.pd == 0:
            return loss[()]
        # Each quantile is solved from the nearer tail, whose probability keeps its digits.
        zero_mass = self.default_pmf(0)
        gain_probability = self._compute_negative_loss_probability()
        is_negative = q < gain_probability
        is_positive = np.where(q <= 0.5, q > gain_probability + zero_mass, 1 - q < self.sf(0))
        is_interior = (q > 0) & (q < 1) & (is_negative | is_positive)
        lower = is_interior & (q <= 0.5)
        upper = is_interior & (q > 0.5)
        loss[lower] = self._invert_tail_probability("cdf", (q - is_positive * zero_mass)[lower])
        loss[upper] = self._invert_tail_probability("sf", (1 - q - is_negative * zero_mass)[upper])
        if loss.max(initial=0) > 1 + 1e-9:
            raise ValueError(
                f"the quantile at q={q.flat[loss.argmax()]:.10g} is {loss.max():.3g} times the "
                f"exposure, because LGD is normal with sigma={self.sigma:g} and a={self.a:g}; "
                "lower sigma, or use simulate with FryeJacobsLGD"
            )
        if loss.min(initial=0) < -0.03 * self.std():
            warn_at_external_caller(
                f"the quantile at q={q.flat[loss.argmin()]:.10g} is a loss rate of "
                f"{loss.min():.3g}, a gain, because LGD is normal with sigma={self.sigma:g}"
            )
        return np.select([q == 0, q == 1], [-np.inf, np.inf], loss)[()]

    def mean(self) -> float:
        """Compute the expected loss rate.

        Returns
        -------
        float
            PD × ELGD, whatever `n`, `rho`, `sigma` and `a` are.
        """
        return self.pd * self.elgd

    def std(self) -> float:
        """Compute the standard deviation of the loss rate.

        Returns
        -------
        float
            The root of Var(cLoss) + E[cPD (σ² + (1 − cPD) cLGD²)] / N, the total variance.
        """
        if self.pd in (0, 1) or self.elgd == 0:
            return float(np.sqrt(self.pd * self.sigma**2 / self.n))

        def compute_log_variance(z: FloatArray, _rows: IndexArray) -> FloatArray:
            probit = conditional_probit(z, self.pd, self.rho)
            clgd = np.clip(self._compute_conditional_lgd(z), 1e-300, 1e300)
            return log_ndtr(probit) + log_ndtr(-probit) + 2 * np.log(clgd)

        scale = self.elgd**self.a  # cLoss / scale has a Vasicek distribution
        systematic = (scale * Vasicek(pd=self.mean() / scale, rho=self.rho).std()) ** 2
        idiosyncratic = self.pd * self.sigma**2 + np.exp(log_integral(compute_log_variance, 1)[0])
        return float(np.sqrt(systematic + idiosyncratic / self.n))

    def rvs(
        self, size: int | tuple[int, ...] | None = None, *, seed: int | None = None
    ) -> FloatArray:
        """Draw the loss rates of independent years.

        Parameters
        ----------
        size : int or tuple of int, optional
            Shape of the sample. By default it is one number.
        seed : int, optional
            Seed of the random number generator.

        Returns
        -------
        ndarray
            Loss rates, as fractions of exposure.
        """
        generator = validation.create_random_generator(seed)
        shape = () if size is None else validation.validate_shape("size", size)
        check_memory_for_sample(shape, bytes_each=72)
        z = generator.standard_normal(shape)
        d = draw_binomial(generator, self.n, conditional_pd(z, pd=self.pd, rho=self.rho))
        noise = self.sigma * np.sqrt(d) * generator.standard_normal(shape)
        return (d * np.where(d > 0, self._compute_conditional_lgd(z), 0) + noise) / self.n

    def _compute_conditional_lgd(self, z: ArrayLike) -> FloatArray:
        """Compute Alternative A's cLGD at the factor `z`."""
        probit = conditional_probit(z, self.pd, self.rho)
        return lgd_at_probit(probit, pd=self.pd, elgd=self.elgd, rho=self.rho, a=self.a)

    def _compute_negative_loss_probability(self) -> FloatArray:
        """Compute the probability of a negative loss."""
        return np.exp(self._evaluate_log_distribution("cdf", np.zeros(())))

    def _evaluate_log_distribution(
        self, function: DistributionFunctionName, loss: FloatArray
    ) -> FloatArray:
        """Compute the log of the pdf, cdf or sf, without the mass at zero."""
        result = np.full(loss.shape, -np.inf)
        if self.pd > 0:
            is_finite = np.isfinite(loss)
            hint = "a loss rate is a fraction of the exposure, not money"
            validation.validate_array("loss", np.where(is_finite, loss, 0), -1e3, 1e3, hint=hint)
            total = self.n * loss[is_finite][:, None]
            result[is_finite] = compute_log_loss_distribution(function, total=total, **asdict(self))
        return result

    def _invert_tail_probability(
        self, function: DistributionFunctionName, probability: FloatArray
    ) -> FloatArray:
        """Invert the cdf or sf without the mass at zero."""
        if not probability.size:
            return probability
        sign = 1 if function == "cdf" else -1
        std = self.std()

        def compute_log_error(loss: FloatArray, rows: IndexArray) -> FloatArray:
            return sign * (
                self._evaluate_log_distribution(function, loss) - np.log(probability[rows])
            )

        return find_roots(
            compute_log_error, np.full(probability.size, self.mean() - sign * std), std
        )
