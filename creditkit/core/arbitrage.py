"""The effect of the definition of default on PD, ELGD and capital, for unchanged losses."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas
from numpy.typing import ArrayLike

from .._numerics.alignment import align_arguments
from .._numerics.validation import FloatArray, validate_array, validate_fraction, validate_scalar
from .basel import STRESS_FACTOR, basel_correlation, irb_capital
from .vasicek import conditional_pd


def compare_definitions(
    *,
    loss: ArrayLike,
    defaults: Mapping[str, ArrayLike],
    rho: float | None = None,
    pd_floor: float | None = None,
) -> pandas.DataFrame:
    """Compute the PD, ELGD, EL and capital of one set of loans under each definition of default.

    Parameters
    ----------
    loss : array_like
        Fraction of its exposure that each loan lost.
    defaults : mapping or DataFrame
        For each definition, a default indicator (0 or 1) for each loan.
    rho : float, optional
        Asset correlation. By default each row has Basel's corporate correlation at its own PD.
    pd_floor : float, optional
        As in `irb_capital`. It applies to Basel capital only.

    Returns
    -------
    DataFrame
        A row for each definition, with the columns `pd`, `elgd`, `el`, `basel_capital` and
        `frye_jacobs_capital`. Capital is for a maturity of one year.

    Notes
    -----
    The example is from Frye (2023).

    Examples
    --------
    >>> indicators = {"strict": [0, 0, 0, 0, 1], "loose": [0, 0, 0, 1, 1]}
    >>> compare_definitions(loss=[0, 0, 0, 0, 0.5], defaults=indicators, rho=0.1).round(4)
             pd  elgd   el  basel_capital  frye_jacobs_capital
    strict  0.2  0.50  0.1         0.1784               0.2742
    loose   0.4  0.25  0.1         0.0943               0.2742
    """
    if not isinstance(defaults, Mapping | pandas.DataFrame) or not len(defaults.keys()):
        raise ValueError("defaults must map the name of each definition to a 0 or 1 for each loan")
    definitions = {f"defaults[{name!r}]": values for name, values in defaults.items()}
    columns, _ = align_arguments({"loss": loss} | definitions)
    loss = validate_fraction("loss", columns.pop("loss"))
    if loss.ndim != 1 or not loss.size:
        raise ValueError("loss must list one loss rate for each loan")
    default_rates = []
    for name, values in columns.items():
        indicators = validate_array(name, values)
        if indicators.shape != loss.shape or not np.isin(indicators, (0, 1)).all():
            raise ValueError(f"{name} needs a 0 or 1 for each of the {loss.size} loans")
        if (is_missed := (loss > 0) & (indicators == 0)).any():
            i = np.argmax(is_missed)
            raise ValueError(f"loss[{i}]={loss[i]:g}, but {name} does not count it as a default")
        if not indicators.any():
            raise ValueError(f"{name} has no default, so its ELGD is not defined")
        default_rates.append(indicators.mean())
    pd = np.array(default_rates)
    elgd = np.minimum(loss.mean() / pd, 1)
    return _build_capital_comparison_table(
        pd, elgd, loss.mean(), rho, pd_floor, pandas.Index(defaults.keys())
    )


def count_cures(
    cured: ArrayLike,
    *,
    pd: float,
    elgd: float,
    rho: float | None = None,
    pd_floor: float | None = None,
) -> pandas.DataFrame:
    """Compute the table of `compare_definitions` when cures are counted as defaults.

    Parameters
    ----------
    cured : array_like
        Share of all defaults that lose nothing, in [0, 1 − `pd`].
    pd, elgd : float
        PD and ELGD of the defaults that lose money.
    rho, pd_floor : float, optional
        As in `compare_definitions`.

    Returns
    -------
    DataFrame
        A row for each share, with a PD of `pd` / (1 − cured) and an ELGD of `elgd` × (1 − cured).

    Examples
    --------
    >>> count_cures(0.5, pd=0.2, elgd=0.5, rho=0.1).round(4)
            pd  elgd   el  basel_capital  frye_jacobs_capital
    cured...
    0.5    0.4  0.25  0.1         0.0943               0.2742
    """
    pd = validate_scalar("pd", pd, 0, 1)
    elgd = validate_scalar("elgd", elgd, 0, 1)
    cured = validate_fraction("cured", cured, "[)").ravel()
    hint = f"at that share every loan is in default, since pd={pd:g}"
    validate_array("cured", cured.max(initial=0), 0, round(1 - pd, 12), hint=hint)
    reported_pd = np.minimum(pd / (1 - cured), 1)
    index = pandas.Index(cured, name="cured")
    return _build_capital_comparison_table(
        reported_pd, elgd * (1 - cured), pd * elgd, rho, pd_floor, index
    )


def _build_capital_comparison_table(
    pd: FloatArray,
    elgd: FloatArray,
    el: float,
    rho: float | None,
    pd_floor: float | None,
    index: pandas.Index,
) -> pandas.DataFrame:
    """Build the table of Basel and Frye-Jacobs capital, with a row for each PD."""
    loss_rho = basel_correlation(pd) if rho is None else validate_scalar("rho", rho, 0, 1, "[)")
    columns = {
        "pd": pd,
        "elgd": elgd,
        "el": el,
        "basel_capital": irb_capital(
            pd=pd, lgd=elgd, rho=rho, maturity=1, pd_floor=pd_floor, best_estimate=elgd
        ),
        # Under Frye-Jacobs the loss rate is Vasicek with mean EL, so it does not depend on PD.
        "frye_jacobs_capital": conditional_pd(STRESS_FACTOR, pd=el, rho=loss_rho) - el,
    }
    return pandas.DataFrame(columns, index)
