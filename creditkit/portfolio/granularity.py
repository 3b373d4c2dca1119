"""The granularity adjustment: what a finite number of borrowers adds to a large pool's VaR."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .._numerics.diagnostics import AnnotatedFloat, format_money, warn_at_external_caller
from .._numerics.validation import FloatArray, validate_confidence_level
from ..core.vasicek import conditional_pd
from ..exceptions import Diagnostic
from .loans import Loans, Portfolio, check_portfolio
from .model_methods import (
    LGDModel,
    check_one_factor,
    diagnose_lgd_range,
    get_model_method,
    validate_loss_bound,
)

_FINITE_DIFFERENCE_STEP = 1e-3
# The formula's range of validity, from the exact VaRs in benchmarks/granularity.py: the loss on a
# typical large default against μ and against μ′, and √v against μ′.
_MAX_LOAN_LOSS_TO_MEAN_RATIO = 1 / 5
_MAX_LOAN_LOSS_TO_SLOPE_RATIO = 1 / 3
_MAX_LOSS_STD_TO_SLOPE_RATIO = 0.6


class Adjustment(AnnotatedFloat):
    """An amount of money. It is a float with `notes`, and with its `share` of the exposure."""

    share = 0.0

    def _format_value(self) -> str:
        return f"{format_money(self)} in money, or {100 * self.share:.3g}% of exposure"


def granularity_adjustment(
    portfolio: Portfolio, model: LGDModel | None = None, level: float = 0.999
) -> Adjustment:
    """Compute what idiosyncratic risk adds to a large pool's VaR and UL.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd` and `ead`, and optionally `rho`, `borrower` and `pool_size`.
        There is one systematic factor, so `sector` has no effect.
    model : LGDModel, optional
        LGD model, applied loan by loan. The default is `FixedLGD()`.
    level : float, default 0.999
        Confidence level.

    Returns
    -------
    float
        The adjustment in money, with its `.share` of the exposure and `.notes`.

    Raises
    ------
    ValueError
        If only one borrower is at risk, or the adjusted VaR is a loss that cannot occur.

    Warns
    -----
    ApproximationWarning
        If single defaults are too large for the formula, which is the first term of a series.

    Notes
    -----
    GA = −(1 / 2φ) d/dz [φ v / μ′] at z = Φ⁻¹(level), where μ(z) and v(z) are the mean and the
    variance of the loss, given z. See Gordy and Lütkebohmert (2013).

    Examples
    --------
    >>> granularity_adjustment({"pd": 0.01, "elgd": 0.45, "rho": 0.2, "ead": [1] * 1000})
    0.7266 in money, or 0.0727% of exposure
    """
    loans = check_portfolio(portfolio)
    stress = float(ndtri(validate_confidence_level(level)))
    z = stress + _FINITE_DIFFERENCE_STEP * np.array([[-1], [0], [1]])
    cpd = conditional_pd(z, pd=loans.pd, rho=loans.rho)
    clgd, lgd_variance = _compute_lgd_moments(model, loans, z)
    exposure = loans.ead.sum()
    weight = loans.ead / (exposure or 1)  # in shares, so that no square of an amount overflows
    pool_size = 1 if loans.pool_size is None else loans.pool_size

    # A pool of n equal loans has 1/n of the variance of one loan with their total exposure.
    scaled_weight = weight / np.sqrt(pool_size)
    if not (cpd[1] * ((1 - cpd[1]) * clgd[1] ** 2 + lgd_variance[1])) @ scaled_weight:
        return Adjustment(0)
    borrower_variance = _compute_borrower_loss_variance(loans, cpd, scaled_weight * clgd)
    borrower_variance += loans.by_borrower(cpd * scaled_weight**2 * lgd_variance)
    mu = (cpd * clgd) @ weight
    v = borrower_variance.sum(axis=1)
    validate_loss_bound(model, f"VaR at level={level:g}", mu[1] * exposure, exposure)

    slope = (mu[2] - mu[0]) / (2 * _FINITE_DIFFERENCE_STEP)
    curvature = (mu[2] - 2 * mu[1] + mu[0]) / _FINITE_DIFFERENCE_STEP**2
    variance_slope = (v[2] - v[0]) / (2 * _FINITE_DIFFERENCE_STEP)
    if slope <= 1e-9 * mu[1]:
        raise ValueError(
            f"at level={level:g} the portfolio's loss does not rise with the factor, because rho "
            "is 0 or nearly every loan has defaulted, so the adjustment is undefined; use simulate"
        )
    share = (v[1] * (stress + curvature / slope) - variance_slope) / (2 * slope)

    is_risky = (loans.pd > 0) & ~loans.defaulted
    if np.count_nonzero(loans.by_borrower(weight * is_risky)) == 1 and np.all(pool_size == 1):
        raise ValueError(
            "the granularity adjustment needs many borrowers, and only one is at risk; use "
            "simulate, or give the column pool_size if the row stands for many loans"
        )
    is_lgd_fixed = (clgd[0] == clgd[2]) & (lgd_variance[1] == 0)
    max_loss = weight @ np.where(is_lgd_fixed, clgd[1] * (loans.pd > 0), 1)
    if not 0 <= mu[1] + share <= max_loss:
        raise ValueError(
            f"the adjusted VaR at level={level:g} would be {mu[1] + share:.1%} of the exposure, "
            f"but the loss lies between 0 and {max_loss:.1%}: the portfolio is too concentrated "
            "for the granularity adjustment; use simulate"
        )

    notes = []
    loan_share = weight / pool_size
    borrower_share = loans.by_borrower(loan_share)
    mean_loss = loans.by_borrower(loan_share * clgd[1])
    loss_variance = loans.by_borrower(loan_share**2 * lgd_variance[1])
    # E[loss²] / E[loss] of each borrower's default, averaged with the weights of its part in v.
    default_size = mean_loss + loss_variance / np.maximum(mean_loss, 1e-9 * weight.max())
    typical_size = borrower_variance[1] @ np.minimum(default_size, borrower_share) / v[1]
    new_loss = (cpd[1] * clgd[1] * is_risky) @ weight
    if (
        typical_size
        > min(_MAX_LOAN_LOSS_TO_MEAN_RATIO * new_loss, _MAX_LOAN_LOSS_TO_SLOPE_RATIO * slope)
        or v[1] > (_MAX_LOSS_STD_TO_SLOPE_RATIO * slope) ** 2
    ):
        message = (
            "the granularity adjustment assumes that single defaults are small beside the effect "
            "of the factor, and this portfolio is too concentrated for that (the largest borrower "
            f"has {borrower_share.max():.1%} of the exposure); use simulate"
        )
        notes.append(Diagnostic(message, "concentration", largest_share=borrower_share.max()))
    if loans.borrower is not None and hasattr(model, "shock_correlation"):
        message = (
            "under this model the LGDs of one borrower share its shock, which the granularity "
            "adjustment leaves out; merge each borrower's loans, or use simulate"
        )
        notes.append(Diagnostic(message, "shared_recovery_shock"))
    for note in notes:
        warn_at_external_caller(note)
    adjustment = Adjustment(share * exposure, [*notes, *diagnose_lgd_range(model, loans, stress)])
    adjustment.share = float(share)
    return adjustment


def _compute_lgd_moments(
    model: LGDModel | None, loans: Loans, z: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the variance of each loan's LGD, with a row for each `z`."""
    if model is None:
        return loans.elgd * np.ones_like(z), loans.elgd * np.zeros_like(z)
    moments = get_model_method(
        model, "conditional_moments", "the mean and variance of a year's LGD"
    )
    check_one_factor(model, loans, "the granularity adjustment")
    mean, mean_square = moments(z, 2, pd=loans.pd, elgd=loans.elgd, rho=loans.rho)
    return mean, np.maximum(mean_square - mean**2, 0)


def _compute_borrower_loss_variance(loans: Loans, cpd: FloatArray, loss: FloatArray) -> FloatArray:
    """Return the variance of each borrower's loss, if a loan loses `loss` with probability `cpd`.

    A borrower's loans share one shock, so two of them default together with the smaller cPD.
    """
    if loans.borrower is None:
        return cpd * (1 - cpd) * loss**2
    order = np.argsort(loans.borrower + cpd[1] / 2)  # by borrower, and then by cPD
    cumulative_loss = np.empty_like(loss)
    cumulative_loss[:, order] = loss[:, order].cumsum(axis=1)
    # What the borrower loses on its loans with a higher cPD, which default whenever this one does.
    riskier_loss = loans.by_borrower(loss).cumsum(axis=1)[:, loans.borrower] - cumulative_loss
    mean_square = loans.by_borrower(cpd * loss * (loss + 2 * riskier_loss))
    return mean_square - loans.by_borrower(cpd * loss) ** 2
