"""Synthetic credit lines after Eckert, Jakob and Fischer (2015): their portfolio, and panels."""

from __future__ import annotations

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax

from .._numerics.memory import check_available_memory
from .._numerics.validation import (
    create_random_generator,
    validate_fraction,
    validate_integer,
    validate_scalar,
)
from .risk_drivers import RATES, RiskDrivers

# The paper's Table 2. It prints 0.002 for the best rating, which is out of order.
_RATING_DEFAULT_PROBABILITIES = (0.0002, 0.0005, 0.0012, 0.0041, 0.014, 0.047, 0.15)
_BORROWER_COUNTS = (246, 92, 1091, 705, 2700, 70, 96)
_COMMITMENT_PERCENTAGES = np.array([27.45, 12.26, 28.43, 21.26, 7.76, 2.25, 0.58])
_TOTAL_COMMITMENT = 1_000_000
_MAX_PANEL_ROW_COUNT = 20_000_000


def eckert_book(*, collateral: float = 0.3, size_spread: float = 1.2) -> pandas.DataFrame:
    """Build a synthetic portfolio of 5,000 credit lines with the ratings of the paper's Table 2.

    The paper gives neither collateral nor loan sizes, so both defaults are calibrated to its Table
    6.

    Parameters
    ----------
    collateral : float
        Collateral as a share of each commitment.
    size_spread : float
        Standard deviation of log size within a rating. The sizes are evenly spaced quantiles of
        that lognormal distribution, so the result is deterministic.

    Returns
    -------
    DataFrame
        The columns rating, pd, commitment and collateral.

    Examples
    --------
    >>> portfolio = eckert_book()
    >>> print(len(portfolio), f"{portfolio['commitment'].sum():,.0f}")
    5000 1,000,000
    """
    collateral = validate_scalar("collateral", collateral, 0, 1)
    size_spread = validate_scalar("size_spread", size_spread, 0)
    totals = _TOTAL_COMMITMENT * (_COMMITMENT_PERCENTAGES / _COMMITMENT_PERCENTAGES.sum())
    commitment = np.concatenate(
        [
            total * softmax(-size_spread * ndtri((np.arange(n) + 0.5) / n))
            for total, n in zip(totals, _BORROWER_COUNTS, strict=True)
        ]
    )
    return pandas.DataFrame(
        {
            "rating": np.repeat(np.arange(1, 8), _BORROWER_COUNTS),
            "pd": np.repeat(_RATING_DEFAULT_PROBABILITIES, _BORROWER_COUNTS),
            "commitment": commitment,
            "collateral": collateral * commitment,
        }
    )


def eckert_tables() -> pandas.DataFrame:
    """Return the paper's Tables 6, 7 and 8 as printed: risk measures at 99.9%.

    Returns
    -------
    DataFrame
        A row for each table and case. Table 6 is in percent of BASE, and Tables 7 and 8 in percent
        of MFM. "low" and "high" multiply ρ_B, ρ_C and ρ_D by 0.5 and 1.5. The paper calls UL
        economic capital.

    Examples
    --------
    >>> print(eckert_tables().loc[(6, "MFM"), "UL"])
    193
    """
    rows = {
        (6, "INDEP"): (101, 114, 117, 121, 121),
        (6, "MFM"): (157, 178, 186, 193, 192),
        (6, "OFM"): (163, 196, 209, 218, 215),
        (7, "θ = 0"): (96, 90, 87, 86, 87),
        (7, "θ = 0.5"): (98, 95, 94, 93, 94),
        (7, "θ = 0.9"): (103, 106, 108, 109, 107),
        (7, "OFM"): (104, 110, 112, 113, 112),
        (8, "low"): (84, 86, 87, 88, 87),
        (8, "high"): (117, 114, 113, 113, 113),
    }
    index = pandas.MultiIndex.from_tuples(rows, names=["table", "case"])
    return pandas.DataFrame(list(rows.values()), index, ["EL", "SD", "VaR", "UL", "ES"])


def synthetic_panel(
    model: RiskDrivers | None = None,
    *,
    years: int = 30,
    pd: ArrayLike | None = None,
    seed: int | None = None,
) -> pandas.DataFrame:
    """Generate a synthetic panel of credit lines, with a row for each borrower in each year.

    Parameters
    ----------
    model : DependentParameters, optional
        The true model. The default is the paper's.
    years : int
        Number of years.
    pd : array_like, optional
        One PD for each borrower, the same in every year. The default is those of `eckert_book`.
    seed : int, optional
        Seed of the random draws. A longer panel begins with the shorter one of the same seed.

    Returns
    -------
    DataFrame
        The columns year, pd, default, utilisation, secured_recovery and unsecured_recovery. The
        three rates are NaN unless the borrower defaults, since a bank observes them only then.

    Examples
    --------
    >>> synthetic_panel(years=3, seed=0).shape
    (15000, 6)
    """
    model = RiskDrivers() if model is None else model
    if not isinstance(model, RiskDrivers):
        raise ValueError(f"model={model!r:.60} is not a DependentParameters")
    pd = validate_fraction(
        "pd", np.repeat(_RATING_DEFAULT_PROBABILITIES, _BORROWER_COUNTS) if pd is None else pd
    )
    if pd.ndim != 1 or not pd.size:
        raise ValueError("pd must hold one PD for each borrower, such as np.full(5000, 0.01)")
    years = validate_integer("years", years, 1)
    if years * pd.size > _MAX_PANEL_ROW_COUNT:
        raise ValueError(
            f"{years:,} years of {pd.size:,} borrowers is over {_MAX_PANEL_ROW_COUNT:,} rows"
        )
    byte_count = years * (pd.size * 110 + pd.sum() * 120 + 200)
    check_available_memory(f"years={years:,} of {pd.size:,} borrowers", byte_count, count=years)

    loading, theta, rho = np.split(model.weights, [4, 8])
    idiosyncratic = np.sqrt(1 - loading**2)
    factor_rng, shock_rng, rate_rng = create_random_generator(seed).spawn(3)
    x, w = np.split(factor_rng.standard_normal((years, 5)), [1], axis=1)
    z = theta * x + np.sqrt(1 - theta**2) * w
    shock = shock_rng.standard_normal((years, pd.size))
    is_default = ndtri(pd) + loading[0] * z[:, :1] + idiosyncratic[0] * shock >= 0

    default_year = np.nonzero(is_default)[0]
    noise = rate_rng.standard_normal((default_year.size, 3))
    rate_shocks = rho * shock[is_default][:, None] + np.sqrt(1 - rho**2) * noise
    drivers = -loading[1:] * z[default_year, 1:] - idiosyncratic[1:] * rate_shocks
    panel = {
        "year": np.repeat(np.arange(1, years + 1), pd.size),
        "pd": np.tile(pd, years),
        "default": is_default.ravel(),
    }
    for name, driver in zip(RATES, drivers.T, strict=True):
        panel[name] = np.full(is_default.size, np.nan)
        panel[name][is_default.ravel()] = model.rate(name, driver)
    return pandas.DataFrame(panel)
