"""The log-likelihood of one observation in a probit model."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from .normal import LOG_SQRT_2PI
from .validation import FloatArray


def compute_log_cdf_derivatives(x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return ln Φ(x), its first derivative, and the negative of its second derivative."""
    log_cdf = log_ndtr(x)
    score = np.exp(-x * x / 2 - LOG_SQRT_2PI - log_cdf)
    return log_cdf, score, np.clip(score * (x + score), 0, 1)
