"""Synthetic histories of defaults and LGDs, drawn from the model that `lgd_test` fits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas
from numpy.typing import ArrayLike

from .._numerics import validation
from .._numerics.memory import check_available_memory
from .._numerics.validation import FloatArray
from ._likelihood.binomial import draw_binomial, validate_counts
from .lgd_functions import alternative_a
from .vasicek import conditional_pd


def synthetic_history(
    *,
    years: int = 15,
    firms: ArrayLike = 1000,
    pd: float | Mapping[str, float] = 0.03,
    elgd: float | Mapping[str, float] = 0.4,
    rho: ArrayLike = 0.12,
    a: float = 0.0,
    sigma: float = 0.2,
    tau: float = 0.0,
    seed: int | None = None,
) -> pandas.DataFrame:
    """Draw a synthetic history with a known `a`, in which all cells share one factor.

    Parameters
    ----------
    years : int, default 15
        Number of years, which are numbered from 1.
    firms : array_like, default 1000
        Number of firms in each cell, broadcast to (grades, seniorities).
    pd : float or mapping, default 0.03
        Probability of default, or a mapping from each grade to its own.
    elgd : float or mapping, default 0.4
        Expected LGD, or a mapping from each seniority to its own.
    rho : array_like, default 0.12
        Asset correlation: one number, or one for each grade.
    a : float, default 0
        Alternative A's parameter: 0 is Frye-Jacobs, and 1 is fixed LGD.
    sigma : float, default 0.2
        Standard deviation of one default's LGD, which is normal around cLGD.
    tau : float, default 0
        Standard deviation of an LGD shock that all defaults of a year share.
    seed : int, optional
        One seed gives the same defaults whatever `a`, `elgd`, `sigma` and `tau` are.

    Returns
    -------
    DataFrame
        The columns year, firms, defaults and lgd; also grade if `pd` is a mapping, and seniority
        if `elgd` is. A row without defaults has no lgd.

    Examples
    --------
    >>> history = synthetic_history(years=10, pd={"BB": 0.01, "B": 0.05}, seed=0)
    >>> len(history), list(history.columns)
    (20, ['year', 'grade', 'firms', 'defaults', 'lgd'])
    """
    years = validation.validate_integer("years", years, 1, 10**6)
    labels: dict[str, Sequence[object]] = {"year": range(1, years + 1)}
    for key, rates in (("grade", pd), ("seniority", elgd)):
        if isinstance(rates, Mapping):
            labels[key] = list(rates)
    grade_pd = _validate_rates("pd", pd)[:, None]
    seniority_elgd = _validate_rates("elgd", elgd)
    shape = (years, len(grade_pd), len(seniority_elgd))
    firm_counts = _broadcast_argument("firms", validate_counts("firms", firms, 1e9), shape[1:])
    rho = validation.validate_fraction("rho", rho, "[)")
    grade_rho = _broadcast_argument("rho", rho, shape[1:2])[:, None]
    a = validation.validate_scalar("a", a)
    sigma = validation.validate_scalar("sigma", sigma, 0, 1)
    tau = validation.validate_scalar("tau", tau, 0, 1)
    row_count = math.prod(shape)
    check_available_memory(f"years={years:,} with {row_count:,} rows", 130 * row_count, count=years)

    generator = validation.create_random_generator(seed)
    cpd = conditional_pd(generator.standard_normal((years, 1, 1)), pd=grade_pd, rho=grade_rho)
    noise = sigma * generator.standard_normal(shape)
    defaults = draw_binomial(generator, firm_counts, cpd)
    shock = tau * generator.standard_normal((years, 1, 1))
    clgd = alternative_a(cpd, pd=grade_pd, elgd=seniority_elgd, rho=grade_rho, a=a)
    lgd = clgd + shock + noise / np.sqrt(np.where(defaults > 0, defaults, np.nan))

    history = pandas.MultiIndex.from_product(labels.values(), names=list(labels)).to_frame(False)
    history["firms"] = np.broadcast_to(firm_counts, shape).astype(int).ravel()
    history["defaults"] = defaults.ravel()
    history["lgd"] = lgd.ravel()
    history.attrs["source"] = "synthetic"
    return history


def _validate_rates(name: str, rates: float | Mapping[str, float]) -> FloatArray:
    """Return one rate, or a mapping's rates, as a one-dimensional array."""
    if not isinstance(rates, Mapping):
        return np.array([validation.validate_scalar(name, rates, 0, 1)])
    if not rates:
        raise ValueError(f"{name} is empty; give at least one rate")
    return validation.validate_fraction(name, list(rates.values()))


def _broadcast_argument(name: str, value: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Broadcast `value` to `shape`, or raise an error that names the argument."""
    try:
        return np.broadcast_to(value, shape)
    except ValueError:
        message = f"{name} has shape {value.shape}, but pd and elgd require {shape}"
        raise ValueError(message) from None
