"""The Beta distribution of LGD, given its mean ELGD and its variance ELGD (1 − ELGD) / k."""

from __future__ import annotations

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from . import validation
from .validation import FloatArray


def validate_beta_variance_divisor(k: float) -> float:
    """Return `k` if a Beta distribution can have the variance ELGD (1 − ELGD) / k."""
    hint = "LGD has variance ELGD (1 − ELGD) / k, and k = 4 is usual"
    return validation.validate_scalar("k", k, 1, 1e9, "(]", hint)


def beta_shapes[Mean: (float, FloatArray)](*, elgd: Mean, k: float) -> tuple[Mean, Mean]:
    """Return the shapes of the Beta distribution with mean ELGD, variance ELGD (1 − ELGD) / k."""
    return (k - 1) * elgd, (k - 1) * (1 - elgd)


def compute_beta_raw_moments(count: int, *, elgd: float, k: float) -> FloatArray:
    """Return the first `count` raw moments E[LGD], E[LGD²], … of that distribution."""
    j = np.arange(1.0, count)
    return np.append(elgd, ((k - 1) * elgd + j) / (k - 1 + j)).cumprod()


def convert_normal_score_to_beta(
    score: FloatArray, a: FloatArray | float, b: FloatArray | float
) -> FloatArray:
    """Return the Beta quantile at Φ(`score`). The upper half is mirrored, as Φ rounds to 1."""
    upper = score > 0
    tail = betaincinv(np.where(upper, b, a), np.where(upper, a, b), ndtr(-np.abs(score)))
    tail = np.nan_to_num(tail)  # SciPy gives NaN for some quantiles below 1e-15
    return np.where(upper, 1 - tail, tail)


def convert_beta_to_normal_score(rate: FloatArray, a: float, b: float) -> FloatArray:
    """Return the normal score of a Beta `rate`: the inverse of `convert_normal_score_to_beta`."""
    cdf = betainc(a, b, rate)
    return np.where(cdf < 0.5, ndtri(cdf), -ndtri(betainc(b, a, 1 - rate)))
