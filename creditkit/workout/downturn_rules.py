"""Downturn LGD rules for a loan in workout. Hartmann-Wendels and Imanto, section 5."""

from __future__ import annotations

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._numerics.alignment import align_pandas_labels
from .._numerics.validation import (
    FloatArray,
    validate_array,
    validate_choice,
    validate_confidence_level,
    validate_fraction,
)

# The years of a workout that each latent-variable rule uses.
LATENT_RULES = {"A1": slice(-1, None), "A2": slice(1), "A3": slice(3), "A4": slice(None)}
ADVANCED_RULES = ("A-IRB1", "A-IRB2", "A-IRB3")
RULES = (*LATENT_RULES, "F-IRB", *ADVANCED_RULES)
# The parameters of rule A-IRB3.
FLAT_ADD_ON = 0.15
HIGHEST_LGD = 1.05


def downturn_lgd(
    method: str, *, mu: ArrayLike, sigma: ArrayLike, past_z: ArrayLike = (), level: float = 0.999
) -> FloatArray:
    """Compute the downturn LGD of a workout that is assumed to end in a stressed year.

    Parameters
    ----------
    method : {"A1", "A2", "A3", "A4"}
        The years of the workout that count: the current year, the default year, the first three
        years, or all years.
    mu, sigma : array_like
        Mean and standard deviation of the average LGDs of past years.
    past_z : array_like
        Systematic factors from the default year to last year, along the last axis. A high value is
        a bad year. It is empty for a loan that defaults this year. A DataFrame has a row per loan.
    level : float
        Confidence level. The factor of the current year is Φ⁻¹(`level`).

    Returns
    -------
    ndarray or Series
        Downturn LGD. Like a workout LGD, it is not confined to [0, 1].

    Notes
    -----
    Downturn LGD = μ + σ S, where S is the sum of the n factors that count, divided by √n.
    Hartmann-Wendels and Imanto, section 5.

    Examples
    --------
    >>> print(f"{downturn_lgd('A4', mu=0.19, sigma=0.05, past_z=[1.5, 0.5, -0.2]):.4f}")
    0.3123
    """
    stress = aggregate_factors(method, past_z, level)
    if isinstance(past_z, pandas.DataFrame):
        stress = pandas.Series(stress, past_z.index)
    return _compute_stressed_lgd(mu, sigma, stress)


def aggregate_factors(method: str, past_z: ArrayLike, level: float) -> FloatArray:
    """Compute the S of `downturn_lgd`: the number of standard deviations that a rule adds."""
    years = LATENT_RULES[validate_choice("method", method, LATENT_RULES)]
    past_z = np.atleast_1d(validate_array("past_z", past_z, ends="()"))
    current_z = np.full((*past_z.shape[:-1], 1), ndtri(validate_confidence_level(level)))
    z = np.concatenate([past_z, current_z], axis=-1)[..., years]
    return z.sum(axis=-1) / np.sqrt(z.shape[-1])


@align_pandas_labels
def _compute_stressed_lgd(mu: ArrayLike, sigma: ArrayLike, past_z: FloatArray) -> FloatArray:
    """Compute μ + σ S, where `past_z` is already aggregated over the years to S."""
    return validate_fraction("mu", mu) + validate_fraction("sigma", sigma) * past_z


def advanced_lgd(method: str, *, vintage_lgd: ArrayLike) -> float:
    """Compute a benchmark for a bank's own downturn LGD under the advanced IRB approach.

    Parameters
    ----------
    method : {"A-IRB1", "A-IRB2", "A-IRB3"}
        The mean of the two worst years; the worst year; or the mean of all years plus 15
        percentage points, capped at 105%.
    vintage_lgd : array_like
        Average LGD of each default year.

    Returns
    -------
    float
        Downturn LGD.

    Notes
    -----
    Hartmann-Wendels and Imanto, after the European Banking Authority's guidelines of 2019.

    Examples
    --------
    >>> print(f"{advanced_lgd('A-IRB1', vintage_lgd=[0.15, 0.30, 0.24, 0.11]):.2f}")
    0.27
    """
    validate_choice("method", method, ADVANCED_RULES)
    lgd = validate_array("vintage_lgd", vintage_lgd, -10, 10, hint="for 45% write 0.45")
    year_count = 2 if method == "A-IRB1" else 1
    if lgd.ndim != 1 or len(lgd) < year_count:
        raise ValueError(
            f"{method} needs a list of the average LGDs of at least {year_count} default year(s); "
            f"vintage_lgd has shape {lgd.shape}"
        )
    if method == "A-IRB3":
        return min(HIGHEST_LGD, float(lgd.mean()) + FLAT_ADD_ON)
    return float(np.sort(lgd)[-year_count:].mean())
