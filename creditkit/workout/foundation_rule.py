"""The LGD that the Basel III foundation approach (F-IRB) prescribes."""

from __future__ import annotations

import numpy as np
import pandas
from numpy.typing import ArrayLike

from .._numerics.alignment import align_pandas_labels
from .._numerics.validation import FloatArray, validate_array, validate_choice, validate_fraction

# The LGD of the secured part of a loan, by collateral type.
COLLATERAL = {
    "none": 0.0,
    "financial": 0.0,
    "receivables": 0.20,
    "real_estate": 0.20,
    "other_physical": 0.25,
}
# The LGD of a senior unsecured claim, by borrower type.
BORROWERS = {"corporate": 0.40, "financial": 0.45, "sovereign": 0.45}

_SUBORDINATED_LGD = 0.75
_NONFINANCIAL_COLLATERAL_HAIRCUT = 0.40


@align_pandas_labels
def foundation_lgd(
    *,
    ead: ArrayLike = 1.0,
    collateral: ArrayLike = 0.0,
    collateral_type: ArrayLike = "none",
    seniority: ArrayLike = "senior",
    borrower_type: ArrayLike = "corporate",
    financial_haircut: ArrayLike = 0.0,
) -> FloatArray:
    """Compute the foundation LGD of a loan with one type of collateral.

    Parameters
    ----------
    ead, collateral : array_like
        Exposure at default and collateral value, in the same unit.
    collateral_type : array_like of str
        "none", "financial", "receivables", "real_estate" or "other_physical".
    seniority : array_like of str
        "senior" or "subordinated".
    borrower_type : array_like of str
        "corporate", "financial" or "sovereign".
    financial_haircut : array_like
        Haircut on financial collateral, which depends on the security. The default of 0 follows
        Hartmann-Wendels and Imanto. All other collateral has a haircut of 40%.

    Returns
    -------
    ndarray or Series
        LGD, broadcast over the arguments.

    Notes
    -----
    LGD = s × secured LGD + (1 − s) × unsecured LGD, with s = min(1, C (1 − haircut) / EAD).
    Basel Committee (2017), CRE32.

    Examples
    --------
    >>> print(f"{foundation_lgd(ead=100, collateral=50, collateral_type='real_estate'):.2f}")
    0.34
    """
    ead = validate_array("ead", ead, 0, np.inf, "[)")
    collateral = validate_array("collateral", collateral, 0, np.inf, "[)")
    financial_haircut = validate_fraction("financial_haircut", financial_haircut)
    secured_lgd = _map_categories_to_values("collateral_type", collateral_type, COLLATERAL)
    senior_lgd = _map_categories_to_values("borrower_type", borrower_type, BORROWERS)
    is_subordinated = _map_categories_to_values(
        "seniority", seniority, {"senior": 0, "subordinated": 1}
    )
    collateral_type = np.asarray(collateral_type, dtype=object)
    if np.any((collateral_type == "none") & (collateral > 0)):
        raise ValueError(
            "the foundation LGD (F-IRB) needs a collateral_type wherever collateral is above 0; "
            f"give one of {list(COLLATERAL)[1:]}"
        )

    haircut = np.where(
        collateral_type == "financial", financial_haircut, _NONFINANCIAL_COLLATERAL_HAIRCUT
    )
    secured_amount = collateral * (1 - haircut)
    with np.errstate(divide="ignore", invalid="ignore"):  # any collateral secures an EAD of 0
        secured_share = np.where(secured_amount > 0, np.minimum(secured_amount / ead, 1), 0.0)
    unsecured_lgd = np.where(is_subordinated, _SUBORDINATED_LGD, senior_lgd)
    return secured_share * secured_lgd + (1 - secured_share) * unsecured_lgd


def _map_categories_to_values(
    name: str, categories: ArrayLike, mapping: dict[str, float]
) -> FloatArray:
    """Look up each of `categories` in `mapping`, and reject an unknown or a masked one."""
    labels = np.ma.asarray(categories, dtype=object).filled(np.nan)
    codes, unique_labels = pandas.factorize(labels.ravel(), use_na_sentinel=False)
    values = np.array([mapping[validate_choice(name, label, mapping)] for label in unique_labels])
    return values[codes].reshape(labels.shape)
