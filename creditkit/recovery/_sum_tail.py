"""The survival function of a sum of independent terms, from the Laplace transform of one term."""

from __future__ import annotations

import numpy as np
from scipy.fft import irfft, rfft

from .._numerics.validation import FloatArray

_FOURIER_FREQUENCY_COUNT = 768
_FFT_GRID_SIZE = 4096
_LAPLACE_DAMPING_EXPONENT = 8.0  # a sum that exceeds the period is aliased with the weight e⁻⁸


def tabulate_sum_survival_function(
    n: int, weights: FloatArray, *outcomes: tuple[FloatArray, FloatArray], max_sum: float
) -> tuple[FloatArray, FloatArray]:
    """Return a grid s from 0 to `max_sum`, and P(S > s) for a mixture of sums of `n` i.i.d. terms.

    The mixture has a row for each of its `weights`. Each of `outcomes` has some of a term's values,
    which are not negative, and their probabilities by row. The values are common to all rows, or
    given by row. The result is smoothed over `max_sum` / 500, so use only its upper half.

    >>> coin = np.array([0.0, 1.0]), np.array([[0.5, 0.5]])
    >>> tail = tabulate_sum_survival_function(10, np.ones(1), coin, max_sum=8)
    >>> print(f"{np.interp(7.5, *tail):.5f}")  # 56 / 1024
    0.05469
    """
    period = 1.25 * max_sum
    theta = (_LAPLACE_DAMPING_EXPONENT + 2j * np.pi * np.arange(_FOURIER_FREQUENCY_COUNT)) / period
    term_transform = sum(_compute_laplace_transform(*part, theta, period) for part in outcomes)
    # (1 − E e^(−θS)) / θ is the transform of the tail. Smoothing suppresses Gibbs oscillations.
    smoothing = np.exp((1.1 * period / _FOURIER_FREQUENCY_COUNT * theta) ** 2 / 2)
    tail_transform = (1 - weights @ term_transform**n) / theta * smoothing
    s = np.arange(_FFT_GRID_SIZE) * period / _FFT_GRID_SIZE
    return s, irfft(tail_transform, _FFT_GRID_SIZE) * _FFT_GRID_SIZE / period * np.exp(
        _LAPLACE_DAMPING_EXPONENT * s / period
    )


def _compute_laplace_transform(
    values: FloatArray, probabilities: FloatArray, theta: np.ndarray, period: float
) -> np.ndarray:
    """Compute Σ probability × e^(−θ value) for each row."""
    if values.ndim == 1:
        return probabilities @ np.exp(-values[:, None] * theta)
    # Linear binning keeps each value's mean. A value beyond the period takes the sum beyond it too,
    # and can be left out.
    position = values / period * _FFT_GRID_SIZE
    row, column = np.nonzero(position < _FFT_GRID_SIZE - 1)
    index, fraction = np.divmod(position[row, column], 1)
    index = index.astype(np.intp) + row * _FFT_GRID_SIZE
    probability = probabilities[row, column]
    size = len(values) * _FFT_GRID_SIZE
    mass = np.bincount(index, probability * (1 - fraction), size)
    mass += np.bincount(index + 1, probability * fraction, size)
    damping = np.exp(-_LAPLACE_DAMPING_EXPONENT * np.arange(_FFT_GRID_SIZE) / _FFT_GRID_SIZE)
    return rfft(mass.reshape(-1, _FFT_GRID_SIZE) * damping)[:, :_FOURIER_FREQUENCY_COUNT]
