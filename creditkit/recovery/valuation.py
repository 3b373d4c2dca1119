"""Risk-neutral valuation when recovery has systematic risk. Meng et al. (2010), section 3.

The risk-free rate is zero throughout, as in their example, so a value is an expected payment under
risk-neutral probabilities.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.validation import FloatArray, validate_array, validate_fraction, validate_scalar

SHARPE_HINT = "a market's Sharpe ratio is about 0.4"
_VOLATILITY_ERROR_HINT = "for 50% a year write 0.5"


@align_pandas_labels
def risk_neutral_pd(
    *, pd: ArrayLike, rho: ArrayLike, sharpe: ArrayLike = 0.4, years: ArrayLike = 1.0
) -> FloatArray:
    """Compute the risk-neutral probability of default, QPD = Φ(Φ⁻¹(PD) + λ √ρ √T).

    Parameters
    ----------
    pd : array_like
        Physical probability of default within `years`.
    rho : array_like
        Asset correlation, in [0, 1).
    sharpe : array_like
        The market's Sharpe ratio λ: its price of one unit of factor risk.
    years : array_like
        The horizon T.

    Returns
    -------
    ndarray or Series

    Examples
    --------
    >>> print(f"{risk_neutral_pd(pd=0.05, rho=0.25, sharpe=0.4):.4f}")
    0.0742
    """
    pd = validate_fraction("pd", pd)
    rho = validate_fraction("rho", rho, "[)")
    sharpe = validate_array("sharpe", sharpe, 0, 3, hint=SHARPE_HINT)
    years = validate_array("years", years, 0, np.inf, "[)")
    return ndtr(ndtri(pd) + sharpe * np.sqrt(rho * years))


@align_pandas_labels
def recovery_discount(
    *,
    rho: ArrayLike,
    rho_asset_recovery: ArrayLike,
    r2_recovery: ArrayLike,
    volatility: ArrayLike,
    sharpe: ArrayLike = 0.4,
    sharpe_recovery: ArrayLike | None = None,
    years: ArrayLike = 1.0,
) -> FloatArray:
    """Compute α, the ratio of risk-neutral to physical expected recovery.

    Parameters
    ----------
    rho : array_like
        Asset correlation, in [0, 1).
    rho_asset_recovery, r2_recovery : array_like
        As in `CorrelatedRecovery`.
    volatility : array_like
        Annual volatility σ_RR of the collateral.
    sharpe : array_like
        Sharpe ratio λ of the default factor.
    sharpe_recovery : array_like, optional
        Sharpe ratio λ_RR of the recovery factor. The default is `sharpe`.
    years : array_like
        Time T to the default.

    Returns
    -------
    ndarray or Series

    Notes
    -----
    α = exp((−R λ_RR + ρ_A,RR √ρ λ) σ_RR T). Meng et al. (2010), equations 4 and 5.

    Examples
    --------
    >>> alpha = recovery_discount(
    ...     rho=0.25, rho_asset_recovery=0.4, r2_recovery=0.3, volatility=0.5155
    ... )
    >>> print(f"{alpha:.4f}")
    0.9308
    """
    rho = validate_fraction("rho", rho, "[)")
    correlation = validate_array("rho_asset_recovery", rho_asset_recovery, -1, 1)
    r2_recovery = validate_fraction("r2_recovery", r2_recovery, "[)")
    volatility = validate_array("volatility", volatility, 0, 10, hint=_VOLATILITY_ERROR_HINT)
    sharpe = validate_array("sharpe", sharpe, 0, 3, hint=SHARPE_HINT)
    if sharpe_recovery is None:
        sharpe_recovery = sharpe
    sharpe_recovery = validate_array("sharpe_recovery", sharpe_recovery, 0, 3, hint=SHARPE_HINT)
    years = validate_array("years", years, 0, np.inf, "[)")
    drift = correlation * np.sqrt(rho) * sharpe - np.sqrt(r2_recovery) * sharpe_recovery
    return np.exp(drift * volatility * years)


@align_pandas_labels
def recovery_volatility(*, elgd: ArrayLike, k: ArrayLike = 4) -> FloatArray:
    """Compute the volatility of a lognormal recovery with the Beta's mean and variance.

    Parameters
    ----------
    elgd : array_like
        Expected LGD. At 1 nothing is ever recovered, and the result is 0.
    k : array_like
        LGD has the variance ELGD (1 − ELGD) / k.

    Returns
    -------
    ndarray or Series
        Standard deviation of log recovery.

    Notes
    -----
    σ² = ln(1 + ELGD / (k (1 − ELGD))). Meng et al. infer σ_RR from the Beta distribution without
    saying how, so matching these moments is our choice.

    Examples
    --------
    >>> print(f"{recovery_volatility(elgd=0.5, k=4):.3f}")
    0.472
    """
    elgd = validate_fraction("elgd", elgd)
    k = validate_array("k", k, 1, np.inf, "()")
    with np.errstate(divide="ignore"):
        return np.where(elgd == 1, 0.0, np.sqrt(np.log1p(elgd / (k * (1 - elgd)))))[()]


@align_pandas_labels
def state_recoveries(
    states: ArrayLike,
    *,
    weights: ArrayLike,
    recovery: float,
    rho_asset_recovery: float,
    volatility: float,
) -> FloatArray:
    """Compute the expected recovery of a later default from each credit state at the horizon.

    Parameters
    ----------
    states : array_like
        Values of the asset driver. A high value is bad.
    weights : array_like
        Each state's share of the later defaults, in any unit.
    recovery : float
        Expected recovery over all later defaults.
    rho_asset_recovery : float
        Correlation of the asset and collateral returns.
    volatility : float
        Volatility σ_RR of the collateral.

    Returns
    -------
    ndarray or Series

    Notes
    -----
    Lognormal collateral makes recovery proportional to exp(−ρ_A,RR σ_RR state). It is capped at 1,
    and scaled so that its weighted average is `recovery`. Meng et al. (2010), equation 6.

    Examples
    --------
    >>> state_recoveries(
    ...     [-1, 1], weights=[1, 3], recovery=0.5, rho_asset_recovery=0.4, volatility=0.5
    ... ).round(3)
    array([0.664, 0.445])
    """
    states = validate_array("states", states, -50, 50, hint="a state is a standard normal driver")
    weights = validate_array("weights", weights, 0, np.inf, "[)")
    if states.ndim != 1 or weights.shape != states.shape or not weights.any():
        raise ValueError("states and weights must be lists of one length, with a weight above 0")
    recovery = validate_scalar("recovery", recovery, 0, 1)
    correlation = validate_scalar("rho_asset_recovery", rho_asset_recovery, -1, 1)
    volatility = validate_scalar("volatility", volatility, 0, 10, hint=_VOLATILITY_ERROR_HINT)
    unscaled = np.exp(-correlation * volatility * states)
    # The average is piecewise linear in the scale, with a knot where each state reaches the cap.
    scales = np.append(0, np.sort(1 / unscaled))
    averages = np.minimum(scales[:, None] * unscaled, 1) @ (weights / weights.sum())
    return np.minimum(np.interp(recovery, averages, scales) * unscaled, 1)
