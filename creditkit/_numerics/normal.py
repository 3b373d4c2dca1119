"""The standard normal density, and the inverse Mills ratio."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from .validation import FloatArray

LOG_SQRT_2PI = np.log(2 * np.pi) / 2
_SQRT_2PI = np.sqrt(2 * np.pi)


def normal_pdf(x: ArrayLike) -> FloatArray:
    """Compute the standard normal density φ(x)."""
    return np.exp(-np.square(x) / 2) / _SQRT_2PI


def inverse_mills_ratio(x: ArrayLike) -> FloatArray:
    """Compute φ(x) / Φ(x), which is the mean of a standard normal that exceeds −x."""
    return np.exp(-np.square(x) / 2 - log_ndtr(x)) / _SQRT_2PI
