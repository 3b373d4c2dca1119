"""The distribution of one year's loss rates in homogeneous pools that share the factor.

Given the factor, the pools are independent, the number of defaults is binomial, and each LGD is
normal around Alternative A's cLGD (Frye and Jacobs, 2012).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.quadrature import IndexArray, log_integral
from ..._numerics.validation import FloatArray
from ..lgd_functions import lgd_at_probit
from .binomial import (
    BinomialLogLikelihood,
    compute_log_binomial_coefficient,
    compute_probit_coefficients,
)
from .default_sum import CompoundLossDistribution, DistributionFunctionName

LGD_STD_DEV_BOUNDS = (0.001, 1.0)
_RELATIVE_SMOOTHING_WIDTH = 1e-3


def compute_log_loss_distribution(
    function: DistributionFunctionName,
    *,
    n: ArrayLike,
    total: ArrayLike,
    pd: ArrayLike,
    elgd: ArrayLike,
    rho: ArrayLike,
    a: ArrayLike,
    sigma: ArrayLike,
    defaults: ArrayLike = 0,
) -> FloatArray:
    """Compute the log of the pdf, cdf or sf of each year's loss rates `total` / `n`, over D ≥ 1.

    The arguments broadcast to (years, pools). A pool whose `total` is NaN contributes the
    probability of its count `defaults` instead.
    """
    arrays = np.broadcast_arrays(n, total, pd, elgd, rho, a, sigma, defaults)
    n, total, pd, elgd, rho, a, sigma, defaults = np.array(arrays, dtype=float)[:, :, None]
    has_loss = ~np.isnan(total)
    log_coefficient = compute_log_binomial_coefficient(n, defaults)
    intercept, slope = compute_probit_coefficients(pd, rho)

    def compute_conditional_lgd(probit: FloatArray, rows: IndexArray) -> FloatArray:
        clgd = lgd_at_probit(probit, pd=pd[rows], elgd=elgd[rows], rho=rho[rows], a=a[rows])
        return np.minimum(clgd, 1e50)  # it is unbounded for a > 1; its square must stay finite

    def compute_conditional_loss_terms(
        z: FloatArray, rows: IndexArray
    ) -> tuple[FloatArray, np.ndarray, CompoundLossDistribution]:
        """Return the pools' binomial log-probabilities, the mask of losses, and their sums."""
        probit = intercept[rows] + slope[rows] * z[..., None]
        binomial = BinomialLogLikelihood(probit, defaults[rows], n[rows] - defaults[rows])
        clgd = compute_conditional_lgd(probit, rows)
        # With a > 1, cLGD reaches thousands at low z, and each D is a spike that no grid resolves.
        # Smoothing the loss by a small share of itself widens the spikes and keeps their mass.
        excess = np.where(a[rows] > 1, np.maximum(clgd - 1, 0), 0)
        width = np.maximum(
            sigma[rows], _RELATIVE_SMOOTHING_WIDTH * np.sqrt(np.abs(total[rows]) * excess)
        )
        mask, *parts = np.broadcast_arrays(
            has_loss[rows], total[rows], n[rows], binomial.log_p, binomial.log_q, clgd, width
        )
        losses = CompoundLossDistribution(function, *(part[mask] for part in parts))
        return log_coefficient[rows] + binomial.log_probability, mask, losses

    def evaluate_integrand(z: FloatArray, rows: IndexArray) -> FloatArray:
        values, mask, losses = compute_conditional_loss_terms(z, rows)
        if mask.any():
            values[mask] = losses.compute_log_sum()
        return values.sum(axis=2)

    def evaluate_integrand_upper_bound(
        z: FloatArray, rows: IndexArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        upper_bound, mask, losses = compute_conditional_loss_terms(z, rows)
        approximation = upper_bound.copy()
        upper_bound[mask], approximation[mask] = losses.compute_max_term_upper_bounds()
        # Each count d gives a peak where cLGD = total / d, of width σ / √d in cLGD. The peaks
        # need resolving only if that is less than the distance between them.
        shifted_probit = intercept[rows] + slope[rows] * (z[..., None] + 1e-4)
        clgd_by_z = (compute_conditional_lgd(shifted_probit, rows)[mask] - losses.clgd) / 1e-4
        average_lgd = np.abs(losses.total) / losses.mode
        clgd_by_z *= np.minimum(1, (average_lgd + losses.sigma) / np.maximum(losses.clgd, 1e-300))
        are_distinct = losses.sigma * np.sqrt(losses.mode) < 1.2 * average_lgd
        curvature = np.zeros_like(upper_bound)
        curvature[mask] = np.where(are_distinct, losses.mode * (clgd_by_z / losses.sigma) ** 2, 0)
        return upper_bound.sum(axis=2), approximation.sum(axis=2), curvature.sum(axis=2)

    log_jacobian = np.log(np.where(has_loss & (function == "pdf"), n, 1)).sum(axis=(1, 2))
    return log_jacobian + log_integral(
        evaluate_integrand,
        len(n),
        evaluate_integrand_upper_bound,
        # With a > 1, one default at a very low z can also cause a large loss.
        multimodal=(a > 1).any(axis=(1, 2)),
        # A cdf has steps in z, on which two coarse grids can agree by coincidence.
        tolerance=1e-6 if function == "pdf" else 1e-8,
    )
