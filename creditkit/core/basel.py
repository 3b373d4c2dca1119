"""Capital under the Basel internal-ratings-based (IRB) approach."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.validation import FloatArray, validate_array, validate_choice, validate_fraction
from .vasicek import conditional_pd

STRESS_FACTOR = float(ndtri(0.999))
WHOLESALE_CLASSES = ("corporate", "bank", "sovereign")  # these have a maturity adjustment
# Basel III, by asset class. The floor for "qrre" is that of accounts that carry a balance.
PD_FLOORS = {
    "corporate": 0.0005,
    "bank": 0.0005,
    "sovereign": 0.0,
    "residential_mortgage": 0.0005,
    "qrre": 0.001,
    "other_retail": 0.0005,
}
# The maturity adjustment has a pole at PD ≈ 2.9e-6. Between the pole and this PD, capital rises as
# PD falls.
_MATURITY_ADJUSTMENT_PD_FLOOR = 1e-5


@align_pandas_labels
def basel_correlation(
    pd: ArrayLike,
    *,
    asset_class: str = "corporate",
    sales: ArrayLike | None = None,
    large_financial: ArrayLike = False,
) -> FloatArray:
    """Compute the asset correlation that the IRB approach prescribes.

    Parameters
    ----------
    pd : array_like
        Probability of default, in [0, 1]. No floor is applied.
    asset_class : str, default "corporate"
        "corporate", "bank" or "sovereign": from 24% at PD = 0 down to 12%.
        "residential_mortgage": 15%. "qrre" (qualifying revolving retail): 4%.
        "other_retail": from 16% down to 3%.
    sales : array_like, optional
        A corporate's annual sales in EUR millions. Below 50, they take off up to 4 points.
    large_financial : array_like of bool, default False
        Whether to multiply by 1.25. That is the rule for a regulated financial firm with assets
        of USD 100 billion or more, and for an unregulated one of any size (CRE31.7).

    Returns
    -------
    ndarray or Series
        Asset correlation ρ.

    Notes
    -----
    Basel Committee (2006), paragraphs 272, 273 and 328 to 330.

    Examples
    --------
    >>> print(f"{basel_correlation(0.03):.4f}")
    0.1468
    """
    pd = validate_fraction("pd", pd)
    validate_choice("asset_class", asset_class, PD_FLOORS)
    if sales is not None and asset_class != "corporate":
        raise ValueError(f"sales applies to corporate loans, not to asset_class={asset_class!r}")
    is_large = _validate_boolean_array("large_financial", large_financial)
    if is_large.any() and asset_class not in ("corporate", "bank"):
        raise ValueError(f"large_financial applies to firms, not to asset_class={asset_class!r}")

    if asset_class == "residential_mortgage":
        return np.full_like(pd, 0.15)[()]
    if asset_class == "qrre":
        return np.full_like(pd, 0.04)[()]
    if asset_class == "other_retail":
        return 0.16 - 0.13 * np.expm1(-35 * pd) / np.expm1(-35)
    rho = 0.24 - 0.12 * np.expm1(-50 * pd) / np.expm1(-50)
    if sales is not None:
        sales = validate_array("sales", sales, 0, 1e6, hint="sales are in EUR millions")
        rho = rho - 0.04 * (50 - np.clip(sales, 5, 50)) / 45
    return rho * np.where(is_large, 1.25, 1.0)


@align_pandas_labels
def irb_capital(
    *,
    pd: ArrayLike,
    lgd: ArrayLike,
    asset_class: str = "corporate",
    maturity: ArrayLike = 2.5,
    sales: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    pd_floor: ArrayLike | None = None,
    lgd_floor: ArrayLike = 0.0,
    large_financial: ArrayLike = False,
    short_term: ArrayLike = False,
    best_estimate: ArrayLike | None = None,
) -> FloatArray:
    """Compute Basel III's capital requirement K per unit of exposure. The risk weight is 12.5 K.

    Parameters
    ----------
    pd, lgd : array_like
        Probability of default and downturn LGD, in [0, 1]. A PD of 1 is a loan in default.
    asset_class : str, default "corporate"
        As in `basel_correlation`.
    maturity : array_like, default 2.5
        Effective maturity in years. Basel counts at least 1 and at most 5. Retail loans have no
        maturity adjustment.
    sales : array_like, optional
        As in `basel_correlation`.
    rho : array_like, optional
        Asset correlation to use in place of the prescribed one.
    pd_floor : array_like, optional
        Lowest PD. The default is Basel III's: 0.0005, but 0.001 for "qrre" and 0 for "sovereign".
        Pass 0.0005 for revolving accounts that are repaid in full each period, 0.0003 for
        Basel II, or 0 for the formula alone.
    lgd_floor : array_like, default 0
        Lowest LGD. Basel III's depends on the collateral and the approach, so none is assumed.
    large_financial : array_like of bool, default False
        As in `basel_correlation`.
    short_term : array_like of bool, default False
        Whether the deal is exempt from the one-year floor on maturity, as some repos and trade
        finance are (CRE32). Its floor is then one day.
    best_estimate : array_like, optional
        The bank's best estimate of the loss on a loan in default, whose K is the excess of LGD
        over it (CRE31.3). Required if any PD is 1. In the foundation approach it equals `lgd`.

    Returns
    -------
    ndarray or Series
        K, broadcast over the arguments.

    Notes
    -----
    K = LGD (cPD at the 99.9% factor − PD) × (1 + (M − 2.5) b) / (1 − 1.5 b), with
    b = (0.11852 − 0.05478 ln PD)². Basel Committee (2006), without its scaling factor of 1.06.

    Examples
    --------
    >>> print(f"{12.5 * irb_capital(pd=0.01, lgd=0.45):.2%}")
    92.32%
    >>> print(f"{12.5 * irb_capital(pd=0.0001, lgd=0.45):.2%}")  # at the floor of 0.05%
    19.65%
    """
    if pd_floor is None:
        pd_floor = PD_FLOORS[validate_choice("asset_class", asset_class, PD_FLOORS)]
    pd = np.maximum(validate_fraction("pd", pd), validate_fraction("pd_floor", pd_floor))
    lgd = np.maximum(validate_fraction("lgd", lgd), validate_fraction("lgd_floor", lgd_floor))
    prescribed_rho = basel_correlation(
        pd, asset_class=asset_class, sales=sales, large_financial=large_financial
    )
    if rho is None:
        rho = prescribed_rho
    elif sales is not None or np.any(large_financial):
        raise ValueError("give rho, or the sales and large_financial that prescribe it, not both")
    hint = "give years, not months, days or a date"
    maturity = validate_array("maturity", maturity, 0, 100, hint=hint)
    maturity = np.clip(
        maturity, np.where(_validate_boolean_array("short_term", short_term), 1 / 365, 1), 5
    )
    if asset_class not in WHOLESALE_CLASSES:
        maturity = np.ones_like(maturity)

    stress_pd = conditional_pd(STRESS_FACTOR, pd=pd, rho=rho)
    b = (0.11852 - 0.05478 * np.log(np.maximum(pd, _MATURITY_ADJUSTMENT_PD_FLOOR))) ** 2
    adjustment = (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)
    is_near_pole = (pd < _MATURITY_ADJUSTMENT_PD_FLOOR) & (maturity != 1)
    is_invalid = (pd > 0) & (is_near_pole | (adjustment < 0) | (stress_pd < pd * (1 - 1e-12)))
    if is_invalid.any():
        raise ValueError(
            f"pd={np.where(is_invalid, pd, 1).min():g} is too small for the IRB formula: K would "
            "be negative, or near the pole of the maturity adjustment; pass pd_floor=0.0005 "
            f"(Basel III) or, for a sovereign, at least pd_floor={_MATURITY_ADJUSTMENT_PD_FLOOR:g}"
        )
    capital = lgd * np.maximum((stress_pd - pd) * adjustment, 0)

    if best_estimate is not None:
        excess_lgd = np.maximum(lgd - validate_fraction("best_estimate", best_estimate), 0)
        return np.where(pd == 1, excess_lgd, capital)[()]
    if np.any(pd == 1):
        raise ValueError(
            "pd=1 is a loan in default (for 1% write 0.01), whose K is LGD less the bank's best "
            "estimate of the loss; pass best_estimate=, which equals lgd in the foundation approach"
        )
    return capital


def _validate_boolean_array(name: str, value: ArrayLike) -> NDArray[np.bool_]:
    """Return `value` as a boolean array, or raise if an entry is not True or False."""
    flags = validate_array(name, value)
    if np.any((flags != 0) & (flags != 1)):
        raise ValueError(f"{name}={value!r:.60} is not True or False")
    return flags == 1
