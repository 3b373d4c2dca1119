"""Random numbers for the kernels, an array at a time.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th number is a hash of n. No
number depends on the previous one, so the loops vectorise, and a stream's state is one position.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import factorial

from .jit import inline, jit
from .kernel_math import evaluate_polynomial, exp, log
from .validation import FloatArray

_SPLITMIX64_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_SPLITMIX64_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_FLOAT64_BITS_OF_ONE = np.float64(1).view(np.uint64)
_SINE_TAYLOR_COEFFICIENTS = tuple((-1.0) ** np.arange(10, -1, -1) / factorial(np.arange(21, 0, -2)))
_COSINE_TAYLOR_COEFFICIENTS = tuple(
    (-1.0) ** np.arange(10, -1, -1) / factorial(np.arange(20, -1, -2))
)


class RandomStream:
    """The random numbers from `position` on. Each draw advances the position."""

    def __init__(self, position: int) -> None:
        self.position = position

    def draw_normals(self, *shape: int) -> FloatArray:
        """Draw an array of standard normals."""
        count = math.prod(shape)
        pair_count = (count + 1) // 2
        draws = np.empty(2 * pair_count)
        if count:
            fill_normal_variates(self.position, draws[:pair_count], draws[pair_count:])
        self.position += 2 * pair_count
        return draws[:count].reshape(shape)

    def draw_betas(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """Draw once from each Beta(a[i], b[i]), for contiguous arrays of positive shapes."""
        draws, self.position = draw_betas(self.position, a, b)
        return draws


@inline
def generate_uniform_variate(position: int) -> float:
    """Return the number at `position`: one of 2⁵² evenly spaced values strictly inside (0, 1)."""
    return _hash_to_uniform(np.uint64(position) * _SPLITMIX64_INCREMENT)


@inline
def _hash_to_uniform(bits: np.uint64) -> float:
    """Apply SplitMix64's output function, and use the high 52 bits as a mantissa."""
    bits = (bits ^ (bits >> np.uint64(30))) * _SPLITMIX64_MULTIPLIERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * _SPLITMIX64_MULTIPLIERS[1]
    bits = bits ^ (bits >> np.uint64(31))
    return float(
        np.uint64(bits >> np.uint64(12) | _FLOAT64_BITS_OF_ONE).view(np.float64) - (1 - 2.0**-53)
    )


@jit
def fill_exponential_variates(position: int, out: FloatArray) -> None:
    """Fill `out` with standard exponential draws."""
    state = np.uint64(position) * _SPLITMIX64_INCREMENT
    for i in range(len(out)):
        out[i] = _hash_to_uniform(state)
        state += _SPLITMIX64_INCREMENT
    for i in range(len(out)):  # two short loops pipeline better than one long loop
        out[i] = -log(out[i])


@jit
def fill_normal_variates(position: int, first: FloatArray, second: FloatArray) -> None:
    """Fill two arrays of one length with standard normal draws, by Box and Muller (1958)."""
    state = np.uint64(position) * _SPLITMIX64_INCREMENT
    for i in range(len(first)):
        first[i] = _hash_to_uniform(state)
        second[i] = _hash_to_uniform(state + _SPLITMIX64_INCREMENT)
        state += _SPLITMIX64_INCREMENT + _SPLITMIX64_INCREMENT
    for i in range(len(first)):
        first[i] = math.sqrt(-2 * log(first[i]))
    for i in range(len(first)):
        radius = first[i]
        half_angle = math.pi * (second[i] - 0.5)
        sine = half_angle * evaluate_polynomial(_SINE_TAYLOR_COEFFICIENTS, half_angle * half_angle)
        cosine = evaluate_polynomial(_COSINE_TAYLOR_COEFFICIENTS, half_angle * half_angle)
        first[i] = radius * 2 * sine * cosine
        second[i] = radius * (cosine - sine) * (cosine + sine)


@jit
def draw_betas(position: int, a: FloatArray, b: FloatArray) -> tuple[FloatArray, int]:
    """Return an exact draw from each Beta(a, b), and the next unused position in the stream."""
    draws = _draw_beta_proposals(position, a, b)
    position += 4 * len(a)
    rejected = _find_rejected_indices(draws)  # about 1 in 30
    while len(rejected):
        proposals = _draw_beta_proposals(position, a[rejected], b[rejected])
        position += 4 * len(rejected)
        for i in range(len(rejected)):
            draws[rejected[i]] = proposals[i]
        rejected = rejected[_find_rejected_indices(proposals)]
    return draws, position


@jit
def _find_rejected_indices(draws: FloatArray) -> NDArray[np.uint32]:
    """Return `np.flatnonzero(draws < 0)`, without an unpredictable branch."""
    indices = np.empty(len(draws), np.uint32)
    count = np.uint64(0)
    for i in range(len(draws)):
        indices[count] = i
        count += np.uint64(draws[i] < 0)
    return indices[:count]


@jit
def _draw_beta_proposals(position: int, a: FloatArray, b: FloatArray) -> FloatArray:
    """Propose Beta(a, b) = Gₐ / (Gₐ + G_b) with Gamma G. A rejected proposal is −1.

    Marsaglia and Tsang (2000) accept a Gₐ₊₁ made from a normal if an exponential draw exceeds a
    threshold. The excess is a new exponential E. For any shape, Gₐ = Gₐ₊₁ exp(−E / a). The ratio
    needs only E / a − E′ / b, which is E / a with probability b / (a + b), and otherwise −E / b.
    """
    n = len(a)
    first = np.empty(n)
    second = np.empty(n)
    excess = np.empty(n)
    fill_normal_variates(position, first, second)
    fill_exponential_variates(position + 2 * n, excess)
    for shapes, draws in ((a, first), (b, second)):
        for i in range(n):
            d = shapes[i] + 2 / 3
            x = draws[i]
            root = max(1 + x / math.sqrt(9 * d), 1e-50)
            v = root * root * root
            draws[i] = d * v
            excess[i] -= -x * x / 2 - d * (1 - v + log(v))
    for i in range(n):
        scales_a = generate_uniform_variate(position + 3 * n + i) * (a[i] + b[i]) < b[i]
        excess[i] = max(excess[i], 0.0) / (a[i] if scales_a else -b[i])
    for i in range(n):
        ratio = first[i] / (first[i] + second[i] * exp(excess[i])) if excess[i] < 700 else 0.0
        first[i] = ratio if excess[i] else -1.0
    return first
