"""Beta quantiles from a table, for models that tie a rate to a normal driver."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from . import validation
from .beta_distribution import (
    beta_shapes,
    convert_normal_score_to_beta,
    validate_beta_variance_divisor,
)
from .jit import inline, jit
from .validation import FloatArray

_MAX_NORMAL_SCORE = 7.0  # scores beyond this, about 1 in 10¹², get the quantile at the table's edge
_TABLE_COLUMNS_PER_Z_SCORE = 64
_TABLE_ROWS_PER_PROBIT_UNIT = 50


class BetaQuantileTable:
    """The quantiles of Beta distributions with these means and variance mean (1 − mean) / k.

    Columns are normal scores. Each distinct mean has a row or, if that takes fewer rows, lies
    between two on a grid of Φ⁻¹(mean). For k ≥ 2 a quantile is within 2e-4 of the true one. As k
    nears 1 the quantile function becomes a step, which the table blurs; the mean stays within 1e-3.

    >>> table = BetaQuantileTable(mean=[0.4, 0.5], k=4)
    >>> print(table([0.0, 1.0], [1, 0]).round(3))
    [0.5   0.681]
    """

    def __init__(self, *, mean: ArrayLike, k: float) -> None:
        k = validate_beta_variance_divisor(k)
        mean = validation.validate_fraction("mean", mean)
        means, inverse = np.unique(mean.ravel(), return_inverse=True)
        # The outermost grid rows have means that round to 0 and 1.
        position = np.clip(ndtri(means), -8.5, 8.5) * _TABLE_ROWS_PER_PROBIT_UNIT
        grid = np.union1d(np.floor(position), np.ceil(position))
        if len(grid) < len(means):
            rows = np.interp(position, grid, np.arange(len(grid)))
            means = ndtr(grid / _TABLE_ROWS_PER_PROBIT_UNIT)
        else:
            rows = np.arange(len(means), dtype=float)
        resolution = _TABLE_COLUMNS_PER_Z_SCORE * (1 if k >= 2 else 4)
        scores = np.linspace(
            -_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE, int(2 * _MAX_NORMAL_SCORE * resolution) + 1
        )
        # An extra row and column let the look-up read its neighbours without testing for the edge.
        self.values = np.pad(_compute_quantiles(means[:, None], k, scores), (0, 1), mode="edge")
        self.rows = rows[inverse]

    def __call__(self, score: ArrayLike, index: ArrayLike = 0) -> FloatArray:
        """Return the quantile at Φ(score) of the distribution with mean `mean[index]`."""
        scores, rows = np.broadcast_arrays(
            validation.validate_array("score", score), self.rows.take(index)
        )
        out = scores.flatten()
        _interpolate_quantiles(self.values, rows.flatten(), out)
        return out.reshape(scores.shape)[()]


@inline
def interpolate_beta_quantile(values: FloatArray, row: float, score: float) -> float:
    """Interpolate a quantile inside a kernel. Pass `table.values` and an entry of `table.rows`."""
    last_column = values.shape[1] - 2.0
    column = min(
        last_column, max(0.0, (score + _MAX_NORMAL_SCORE) * (last_column / (2 * _MAX_NORMAL_SCORE)))
    )
    i = np.uint32(row)
    j = np.uint32(column)
    one = np.uint32(1)  # unsigned indices need no check for negative values
    column_weight = column - j
    row_weight = row - i
    quantile = values[i, j] + column_weight * (values[i, j + one] - values[i, j])
    if row_weight > 0:
        next_quantile = values[i + one, j] + column_weight * (
            values[i + one, j + one] - values[i + one, j]
        )
        quantile += row_weight * (next_quantile - quantile)
    return float(quantile)


@jit
def _interpolate_quantiles(values: FloatArray, rows: FloatArray, scores: FloatArray) -> None:
    """Replace each score by its quantile."""
    for i in range(len(scores)):
        scores[i] = interpolate_beta_quantile(values, rows[i], scores[i])


def _compute_quantiles(means: FloatArray, k: float, scores: FloatArray) -> FloatArray:
    """Compute exact quantiles. A mean of 0 or 1 is a point mass."""
    is_degenerate = (means < 1e-16) | (means > 1 - 1e-16)
    valid_means = np.where(is_degenerate, 0.5, means)
    return np.where(
        is_degenerate,
        means.round(),
        convert_normal_score_to_beta(scores, *beta_shapes(elgd=valid_means, k=k)),
    )
