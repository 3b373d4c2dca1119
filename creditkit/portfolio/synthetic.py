"""A synthetic portfolio of corporate loans."""

from __future__ import annotations

import numpy as np
import pandas
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from .._numerics.memory import check_available_memory
from .._numerics.validation import create_random_generator, validate_integer, validate_scalar

_MEAN_EXPOSURE = 1e6


def synthetic_book(
    loans: int = 2_000,
    *,
    pd: float = 0.03,
    elgd: float = 0.5,
    pd_spread: float = 0.35,
    size_spread: float = 1.0,
    seed: int | None = None,
) -> pandas.DataFrame:
    """Generate a synthetic heterogeneous portfolio, which imitates no real lender.

    Parameters
    ----------
    loans : int, default 2000
        Number of loans.
    pd : float, default 0.03
        Exposure-weighted PD, which is met exactly.
    elgd : float, default 0.5
        Expected LGD of every loan.
    pd_spread : float, default 0.35
        Standard deviation of Φ⁻¹(PD), which is normal across loans.
    size_spread : float, default 1
        Standard deviation of the log exposures: 0 makes them equal, and 2 concentrated.
    seed : int, optional
        Seed of the random number generator. One seed gives the firms the same ranks in risk and
        size, whatever the other parameters.

    Returns
    -------
    DataFrame
        The columns `id`, `pd`, `elgd` and `ead`. Exposures average one million.

    Examples
    --------
    >>> portfolio = synthetic_book(500, pd=0.02, seed=1)
    >>> print(f"{np.average(portfolio.pd, weights=portfolio.ead):.4f} {portfolio.ead.sum():,.0f}")
    0.0200 500,000,000
    """
    loans = validate_integer("loans", loans, 1, 10_000_000)
    pd = validate_scalar("pd", pd, 0, 1)
    elgd = validate_scalar("elgd", elgd, 0, 1)
    pd_spread = validate_scalar("pd_spread", pd_spread, 0, 2)
    size_spread = validate_scalar("size_spread", size_spread, 0, 5)
    check_available_memory(f"loans={loans:,}", 200 * loans, count=loans)
    risk_scores, size_scores = create_random_generator(seed).standard_normal((loans, 2)).T
    weight = np.exp(size_spread * size_scores)
    weight /= weight.sum()
    offsets = pd_spread * risk_scores
    mean_probit = ndtri(pd)
    if np.isfinite(mean_probit):
        half_width = np.abs(offsets).max() + 1
        bracket = mean_probit - half_width, mean_probit + half_width
        mean_probit = brentq(lambda x: weight @ ndtr(x + offsets) - pd, *bracket, xtol=1e-14)
    id_width = len(str(loans))
    return pandas.DataFrame(
        {
            "id": [f"Synthetic {i:0{id_width}}" for i in range(1, loans + 1)],
            "pd": ndtr(mean_probit + offsets),
            "elgd": elgd,
            "ead": weight * loans * _MEAN_EXPOSURE,
        }
    )
