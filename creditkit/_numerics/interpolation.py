"""Interpolation of tabulated functions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .validation import FloatArray


class ClampedSpline:
    """A cubic spline through points with increasing `x`, which is constant outside their range."""

    def __init__(self, x: FloatArray, y: FloatArray) -> None:
        self._spline = CubicSpline(x, y)
        self._bounds = x[0], x[-1]

    def __call__(self, x: ArrayLike) -> FloatArray:
        return self._spline(np.clip(np.asarray(x), *self._bounds))
