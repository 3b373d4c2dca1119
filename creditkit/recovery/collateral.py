"""Recovery that is correlated with default: the model of Meng, Levy, Kaplin, Wang and Hu (2010).

A loan has two standard normal drivers, and a high value is bad for both (their equation 2):

    assets      A = √ρ Z + √(1 − ρ) ε
    collateral  W = R Z_R + √(1 − R²) (ρ_ε ε + √(1 − ρ_ε²) η)

It defaults when A > −Φ⁻¹(PD). Its LGD is then B⁻¹(G(W)), where G is the distribution of W given
default and B is a Beta distribution. So LGD given default is Beta, whatever the correlations.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.beta_distribution import (
    beta_shapes,
    compute_beta_raw_moments,
    convert_normal_score_to_beta,
    validate_beta_variance_divisor,
)
from .._numerics.interpolation import ClampedSpline
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_fraction,
    validate_integer,
    validate_scalar,
)
from ..core.vasicek import conditional_probit
from ._given_default import ExtendedSkewNormal
from .yearly_lgd import YearlyLGD

_QUADRATURE_NODES_PER_BATCH = 50_000


@dataclass(frozen=True, kw_only=True)
class CollateralModel:
    """The formulas of `CorrelatedRecovery`, which describes the parameters and adds simulation."""

    rho_asset_recovery: float
    r2_recovery: float
    k: float = 4
    factor_correlation: float = 1.0

    def __post_init__(self) -> None:
        validate_scalar("rho_asset_recovery", self.rho_asset_recovery, -1, 1)
        validate_scalar("r2_recovery", self.r2_recovery, 0, 1, "[)")
        validate_scalar("factor_correlation", self.factor_correlation, -1, 1)
        validate_beta_variance_divisor(self.k)

    @align_pandas_labels
    def feasible_range(self, *, rho: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Compute the range of `rho_asset_recovery` that the other parameters allow.

        Parameters
        ----------
        rho : array_like
            Asset correlation, in [0, 1).

        Returns
        -------
        low, high : ndarray or Series

        Examples
        --------
        >>> model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34)
        >>> print("{:.4f} {:.4f}".format(*model.feasible_range(rho=0.25)))
        -0.4120 0.9951
        """
        rho = validate_fraction("rho", rho, "[)")
        systematic = np.sqrt(rho * self.r2_recovery) * self.factor_correlation
        max_idiosyncratic = np.sqrt((1 - rho) * (1 - self.r2_recovery))
        return systematic - max_idiosyncratic, systematic + max_idiosyncratic

    @align_pandas_labels
    def shock_correlation(self, *, rho: ArrayLike) -> FloatArray:
        """Compute ρ_ε, the correlation of the idiosyncratic shocks to assets and collateral.

        Parameters
        ----------
        rho : array_like
            Asset correlation, in [0, 1).

        Returns
        -------
        ndarray or Series

        Notes
        -----
        ρ_A,RR = √ρ R Corr(Z, Z_R) + √(1 − ρ) √(1 − R²) ρ_ε. Meng et al. (2010), equation 3.

        Examples
        --------
        >>> model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34)
        >>> print(f"{model.shock_correlation(rho=0.25):.5f}")
        0.15415
        """
        low, high = self.feasible_range(rho=rho)
        correlation = (2 * self.rho_asset_recovery - low - high) / (high - low)
        if (np.abs(correlation) > 1 + 1e-9).any():
            i = np.argmax(np.abs(correlation))
            # The ends are rounded inwards, so that each is feasible as printed.
            low = np.ceil(low.max() * 1e4) / 1e4
            high = np.floor(high.min() * 1e4) / 1e4
            remedy = f"it must be between {low:.4f} and {high:.4f}"
            if low > high:
                remedy = "no value suits every loan, so lower r2_recovery"
            raise ValueError(
                f"rho_asset_recovery={self.rho_asset_recovery:g} is not feasible with "
                f"rho={np.ravel(rho)[i]:g} and r2_recovery={self.r2_recovery:g}: the idiosyncratic "
                f"shocks would need a correlation of {np.ravel(correlation)[i]:.4f}; {remedy}"
            )
        return np.clip(correlation, -1, 1)

    @align_pandas_labels
    def conditional_lgd(
        self,
        z: ArrayLike,
        *,
        pd: ArrayLike,
        elgd: ArrayLike,
        rho: ArrayLike,
        z_recovery: ArrayLike | None = None,
    ) -> FloatArray:
        """Compute the mean LGD of the loans that default in a year whose factor is `z`.

        Parameters
        ----------
        z : array_like
            Systematic factor of default. A high value is a bad year.
        pd, elgd, rho : array_like
            Probability of default, expected LGD and asset correlation.
        z_recovery : array_like, optional
            The recovery factor, if `factor_correlation` is not ±1. By default it is integrated out.

        Returns
        -------
        ndarray or Series
            cLGD = E[B⁻¹(G(W)) | Z = z, default], broadcast over the arguments. It is ELGD if PD is
            0.

        Examples
        --------
        >>> model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
        >>> print(model.conditional_lgd([1.75, 3.0902], pd=0.01, elgd=0.5, rho=0.25).round(4))
        [0.5604 0.7403]
        """
        return self.conditional_moments(z, 1, pd=pd, elgd=elgd, rho=rho, z_recovery=z_recovery)[0]

    @align_pandas_labels
    def conditional_moments(
        self,
        z: ArrayLike,
        count: int,
        *,
        pd: ArrayLike,
        elgd: ArrayLike,
        rho: ArrayLike,
        z_recovery: ArrayLike | None = None,
    ) -> FloatArray:
        """Compute the raw moments E[LGD], E[LGD²], … given `z` and default, by quadrature.

        Parameters
        ----------
        z : array_like
            Systematic factor of default.
        count : int
            Number of moments, from 1 to 10.
        pd, elgd, rho : array_like
            Probability of default, expected LGD and asset correlation.
        z_recovery : array_like, optional
            As in `conditional_lgd`.

        Returns
        -------
        ndarray
            The moments along a new first axis.
        """
        count = validate_integer("count", count, 1, 10)
        z = validate_array("z", z, ends="()")
        pd = validate_fraction("pd", pd)
        elgd = validate_fraction("elgd", elgd)
        self.shock_correlation(rho=rho)
        w_mean, w_sd = self._compute_lgd_driver_moments(z, z_recovery)
        # Loans with equal parameters share one LGD curve, so they are evaluated as a group.
        loans = np.stack(np.broadcast_arrays(pd, elgd, np.asarray(rho, dtype=float)), axis=-1)
        unique_loans, group = np.unique(loans.reshape(-1, 3), axis=0, return_inverse=True)
        z, w_mean, group = np.broadcast_arrays(z, w_mean, group.reshape(loans.shape[:-1]))
        order = np.argsort(group, axis=None, kind="stable")
        group_indices = np.split(order, np.cumsum(np.bincount(group.ravel()))[:-1])

        moments = np.empty((count, z.size))
        for (pd, elgd, rho), indices in zip(unique_loans, group_indices, strict=False):
            if pd == 0 or elgd in (0, 1):
                moments[:, indices] = compute_beta_raw_moments(count, elgd=elgd, k=self.k)[:, None]
                continue
            batch_size = _QUADRATURE_NODES_PER_BATCH // (
                32 * _choose_grid_refinement_factor(elgd, self.k)
            )
            for start in range(0, indices.size, batch_size):
                rows = indices[start : start + batch_size]
                lgd, terms = self._discretize_lgd(
                    z.flat[rows], w_mean.flat[rows], w_sd, pd, elgd, rho
                )
                for moment in moments:
                    terms = terms * lgd
                    moment[rows] = np.minimum(terms.sum(axis=1), 1)
        return moments.reshape(count, *z.shape)

    def lgd_distribution(
        self, z: float, *, pd: float, elgd: float, rho: float, z_recovery: float | None = None
    ) -> YearlyLGD:
        """Build the distribution of one defaulted loan's LGD in a year whose factor is `z`.

        Parameters
        ----------
        z : float
            Systematic factor of default.
        pd, elgd, rho : float
            Probability of default, expected LGD and asset correlation.
        z_recovery : float, optional
            As in `conditional_lgd`.

        Returns
        -------
        YearlyLGD

        Examples
        --------
        >>> model = CollateralModel(rho_asset_recovery=0.4, r2_recovery=0.34, k=4)
        >>> recession = model.lgd_distribution(3.0, pd=0.01, elgd=0.5, rho=0.25)
        >>> print(f"{1 - recession.cdf(0.5):.3f}")
        0.860
        """
        z = validate_scalar("z", z)
        pd = validate_scalar("pd", pd, 0, 1)
        rho = validate_scalar("rho", rho, 0, 1, "[)")
        elgd = validate_scalar("elgd", elgd, 0, 1)
        validate_scalar("elgd", elgd, 0, 1, "()", "LGD is then constant, and has no density")
        if z_recovery is not None:
            z_recovery = validate_scalar("z_recovery", z_recovery)
        self.shock_correlation(rho=rho)
        w_mean, w_sd = self._compute_lgd_driver_moments(np.asarray(z), z_recovery)
        shapes = beta_shapes(elgd=elgd, k=self.k)
        if pd == 0:  # the Beta distribution itself, whose mean ELGD is the cLGD of such a loan
            normal = ExtendedSkewNormal(x=0, q=0)
            return YearlyLGD(normal, normal, 0, 1, shapes)
        marginal = ExtendedSkewNormal(x=ndtri(pd), q=self.rho_asset_recovery)
        conditional = self._build_distribution_given_default(np.asarray(z), pd, rho, w_sd)
        return YearlyLGD(marginal, conditional, float(w_mean), w_sd, shapes)

    def _discretize_lgd(
        self,
        z: FloatArray,
        w_mean: FloatArray,
        w_sd: float,
        pd: float,
        elgd: float,
        rho: float,
        min_refinement: int = 1,
    ) -> tuple[FloatArray, FloatArray]:
        """Return LGD values and their probabilities given default, with a row for each `z`."""
        lgd_curve = _build_lgd_interpolator(pd, elgd, float(self.rho_asset_recovery), float(self.k))
        refinement = max(_choose_grid_refinement_factor(elgd, self.k), min_refinement)
        conditional = self._build_distribution_given_default(z[:, None], pd, rho, w_sd)
        u, weights = conditional.build_quadrature_rule(refinement)
        return np.clip(lgd_curve(w_mean[:, None] + w_sd * u), 0, 1), weights

    def _compute_lgd_driver_moments(
        self, z: FloatArray, z_recovery: ArrayLike | None
    ) -> tuple[FloatArray, float]:
        """Return the mean and standard deviation of W given the factors, over all borrowers."""
        loading = np.sqrt(self.r2_recovery)
        if z_recovery is None:
            loading *= self.factor_correlation
        elif abs(self.factor_correlation) == 1:
            raise ValueError(
                f"z determines z_recovery if factor_correlation={self.factor_correlation:g}; "
                "omit z_recovery, or give the model a factor_correlation between -1 and 1"
            )
        else:
            z = validate_array("z_recovery", z_recovery, ends="()")
        return loading * z, np.sqrt(1 - loading**2)

    def _build_distribution_given_default(
        self, z: FloatArray, pd: float, rho: float, w_sd: float
    ) -> ExtendedSkewNormal:
        """Return the distribution of the standardized W given the factors and default."""
        systematic = np.sqrt(rho * self.r2_recovery) * self.factor_correlation
        q = (self.rho_asset_recovery - systematic) / (np.sqrt(1 - rho) * w_sd)
        return ExtendedSkewNormal(x=conditional_probit(z, pd, rho), q=q)


def _choose_grid_refinement_factor(elgd: float, k: float) -> int:
    """Choose the factor by which a grid must be refined to resolve LGD as a function of W."""
    # As k nears 1 the Beta distribution concentrates at 0 and 1, and the curve becomes a step.
    return int(min(np.ceil(max(3 / (k - 1), 0.4 / np.sqrt(k * min(elgd, 1 - elgd)))), 64))


@lru_cache(maxsize=1024)
def _build_lgd_interpolator(pd: float, elgd: float, correlation: float, k: float) -> ClampedSpline:
    """Interpolate LGD as a function of W."""
    marginal = ExtendedSkewNormal(x=ndtri(pd), q=correlation)
    w, score = marginal.tabulate_normal_scores(_choose_grid_refinement_factor(elgd, k))
    return ClampedSpline(w, convert_normal_score_to_beta(score, *beta_shapes(elgd=elgd, k=k)))
