"""Large-pool risk under fixed LGD and Frye-Jacobs, and the downturn add-on that bridges them."""

from __future__ import annotations

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.diagnostics import EXPOSURE_SHARE_LABEL, AnnotatedFloat, attach_notes
from .._numerics.validation import validate_array, validate_choice, validate_confidence_level
from ..exceptions import Diagnostic
from .large_pool import LargePool, compute_risk_measures
from .loans import Portfolio, check_portfolio

_APPROXIMATION_DIAGNOSTIC = Diagnostic(
    "dos Santos's short cut gives the whole portfolio one ELGD and one LGD function, which is "
    "exact only for homogeneous loans; by='loan' gives each loan its own.",
    "short_cut",
)


def downturn_add_on(
    portfolio: Portfolio, level: float = 0.999, *, by: str = "loan"
) -> AnnotatedFloat:
    """Compute the add-on to ELGD that gives a fixed LGD the unexpected loss of Frye-Jacobs.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd`, `ead` and optionally `rho`. It is treated as a large pool.
    level : float, default 0.999
        Confidence level.
    by : {"loan", "portfolio"}, default "loan"
        Where the LGD function applies. With "loan", each loan has its own. "portfolio" is the
        short cut of dos Santos (2020): one function, of the exposure-weighted default rate.

    Returns
    -------
    float
        The add-on as a fraction (0.155 is 15.5 points), with `.notes`. It is 0 if the default
        rate does not depend on the factor.

    Notes
    -----
    add-on = (UL under Frye-Jacobs − UL under fixed LGD) / (cPD − PD), with the portfolio's cPD at
    the `level` quantile of the factor. dos Santos (2020).

    The short cut uses one ELGD, EL / PD, and one ρ, which is weighted by exposure here since the
    paper does not say. Loans with a PD of 0 or 1 are left out of these averages.

    Examples
    --------
    >>> print(f"{downturn_add_on({'pd': 0.03, 'elgd': 0.5, 'ead': 1}):.3f}")
    0.155
    """
    pool, use_short_cut, notes = _build_large_pool_inputs(portfolio, by)
    z = ndtri(validate_confidence_level(level))
    notes += pool.diagnose_concentration(z)
    if not pool.max_slope:
        return AnnotatedFloat(0, notes)
    cpd = pool.default_rate(z)
    if cpd <= pool.pd:
        raise ValueError(
            f"level={level:g} is no downturn for this portfolio: its default rate there, "
            f"{cpd:.4g}, is not above its PD of {pool.pd:.4g}; use a higher level"
        )
    if use_short_cut:
        extra_loss = pool.short_cut_loss(z) - pool.short_cut_loss(z, a=1)
    else:
        extra_loss = pool.frye_jacobs_loss(z) - pool.fixed_loss(z)
    return AnnotatedFloat(float(extra_loss / (cpd - pool.pd)), notes)


def large_pool_loss(portfolio: Portfolio, z: ArrayLike, *, by: str = "loan") -> pandas.DataFrame:
    """Compute a large pool's default rate and loss, given the systematic factor.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd`, `ead` and optionally `rho`.
    z : array_like
        Values of the systematic factor.
    by : {"loan", "portfolio"}, default "loan"
        As in `downturn_add_on`. It affects only the Frye-Jacobs loss.

    Returns
    -------
    DataFrame
        A row for each `z`, with the columns "Default rate", "Fixed LGD" and "Frye-Jacobs" as
        shares of exposure, and `.notes`.

    Examples
    --------
    >>> large_pool_loss({"pd": 0.03, "elgd": 0.5, "ead": 1}, [0, 3]).round(4)
    share of exposure  Default rate  Fixed LGD  Frye-Jacobs
    0.0                      0.0209     0.0104       0.0094
    3.0                      0.2142     0.1071       0.1346
    """
    pool, use_short_cut, notes = _build_large_pool_inputs(portfolio, by)
    z = np.ravel(validate_array("z", z, ends="()"))
    columns = {
        "Default rate": pool.default_rate(z),
        "Fixed LGD": pool.fixed_loss(z),
        "Frye-Jacobs": pool.short_cut_loss(z) if use_short_cut else pool.frye_jacobs_loss(z),
    }
    return attach_notes(pandas.DataFrame(columns, z), notes, EXPOSURE_SHARE_LABEL)


def large_pool_risk(
    portfolio: Portfolio, level: float = 0.999, *, by: str = "loan"
) -> pandas.DataFrame:
    """Compute a large pool's risk measures under fixed LGD and under Frye-Jacobs.

    Parameters
    ----------
    portfolio : DataFrame or dict
        The columns `pd`, `elgd`, `ead` and optionally `rho`.
    level : float, default 0.999
        Confidence level.
    by : {"loan", "portfolio"}, default "loan"
        As in `downturn_add_on`. EL and the fixed-LGD row always use each loan's own ELGD.

    Returns
    -------
    DataFrame
        A row for each model, with EL, VaR, UL and ES as shares of exposure, and `.notes`.

    Examples
    --------
    >>> large_pool_risk({"pd": 0.03, "elgd": 0.5, "ead": 1}).round(4)
    share of exposure     EL     VaR      UL      ES
    Fixed LGD          0.015  0.1126  0.0976  0.1312
    Frye-Jacobs        0.015  0.1428  0.1278  0.1717
    """
    pool, use_short_cut, notes = _build_large_pool_inputs(portfolio, by)
    z = ndtri(validate_confidence_level(level))
    losses = pool.fixed_loss, pool.short_cut_loss if use_short_cut else pool.frye_jacobs_loss
    rows = [compute_risk_measures(loss, pool.el, z) for loss in losses]
    table = pandas.DataFrame(rows, ["Fixed LGD", "Frye-Jacobs"])
    return attach_notes(table, notes + pool.diagnose_concentration(z), EXPOSURE_SHARE_LABEL)


def _build_large_pool_inputs(
    portfolio: Portfolio, by: str
) -> tuple[LargePool, bool, list[Diagnostic]]:
    """Return the large pool, whether to use the short cut, and the notes that hold at any z."""
    pool = LargePool(check_portfolio(portfolio, granular=False))
    notes = pool.diagnose_defaulted_loans()
    if validate_choice("by", by, ("portfolio", "loan")) == "portfolio" and pool.max_slope:
        return pool, True, [_APPROXIMATION_DIAGNOSTIC, *notes]
    return pool, False, notes
