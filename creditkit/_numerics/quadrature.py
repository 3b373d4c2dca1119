"""Integrals over the systematic factor, ∫ f(z) φ(z) dz.

`build_normal_quadrature_rule` suits a smooth f. For a large portfolio f is a narrow peak at an
unknown z, which a fixed grid misses. `log_integral` locates the peak and controls its error.
`find_integrand_modes` and `build_hermite_nodes` are much faster, but do not control theirs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .normal import LOG_SQRT_2PI, normal_pdf
from .validation import FloatArray

IndexArray = NDArray[np.intp]
BatchIntegrandFunction = Callable[[FloatArray, IndexArray], FloatArray]
UpperBoundFunction = Callable[[FloatArray, IndexArray], tuple[FloatArray, FloatArray, FloatArray]]

_LOG_INTEGRAND_CUTOFF = 30.0  # values below exp(-30) times the maximum are ignored
_COARSE_GRID_NODE_COUNT = 19
_FINE_GRID_NODE_COUNT = 201
_MAX_TRAPEZOID_STEP_COUNT = 2**20
_QUADRATURE_NODES_PER_BATCH = 2**12  # keeps the work arrays in the CPU cache


def build_normal_quadrature_rule(
    low: float, high: float, step: float
) -> tuple[FloatArray, FloatArray]:
    """Return nodes z and weights such that `f(z) @ weights` is ∫ f(z) φ(z) dz over [low, high].

    The trapezoid rule is accurate to about 1e-8 if f is smooth on the scale of `step`.

    >>> z, weights = build_normal_quadrature_rule(-8, 8, 0.5)
    >>> print(f"{z**2 @ weights:.8f}")
    1.00000000
    """
    z, actual_step = np.linspace(low, high, round((high - low) / step) + 1, retstep=True)
    return z, normal_pdf(z) * actual_step


def log_integral(
    log_f: BatchIntegrandFunction,
    count: int,
    envelope: UpperBoundFunction | None = None,
    *,
    multimodal: ArrayLike = False,
    tolerance: float = 1e-6,
) -> FloatArray:
    """Compute log ∫ f(z) φ(z) dz for `count` functions with values between 0 and about 1.

    `log_f(z, rows)` evaluates the functions with indices `rows`, each on its own row of `z`. If f
    has many peaks, `envelope(z, rows)` must return a smooth upper bound of log f, an approximation
    of log f, and 1 / (peak width)². `multimodal` marks the functions whose bound can have a second
    mode. `tolerance` bounds the difference between two successive step sizes.

    >>> log_f = lambda z, rows: -((z - 20) ** 2) * 5000
    >>> print(log_integral(log_f, 1).round(4))
    [-204.5852]
    """

    def evaluate_unimodal_upper_bound(z: FloatArray, rows: IndexArray) -> tuple[FloatArray, ...]:
        values = log_f(z, rows)
        return values, values, np.zeros_like(values)

    result = np.empty(count)
    multimodal = np.broadcast_to(multimodal, count)
    for rows in _split_into_batches(np.arange(count), _COARSE_GRID_NODE_COUNT):
        support = _find_integration_bounds(
            envelope or evaluate_unimodal_upper_bound, rows, multimodal[rows]
        )
        result[rows] = _integrate_trapezoid(log_f, rows, tolerance, *support)
    return result - LOG_SQRT_2PI


def find_integrand_modes(
    differentiate: Callable[[FloatArray], tuple[FloatArray, FloatArray]], initial: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the modes of unimodal integrands f(z) φ(z), and their scales, by Newton's method.

    `differentiate(z)` returns the first derivative of log f and approximately minus the second.
    """
    z = initial
    max_step = np.ones_like(z)
    step = np.zeros_like(z)
    for _ in range(20):
        score, curvature = differentiate(z)
        scale = 1 / np.sqrt(1 + curvature)
        newton_step = (score - z) * scale**2
        has_overshot = newton_step * step < 0
        max_step = np.where(has_overshot, np.abs(step) / 2, max_step)
        step = np.clip(newton_step, -max_step, max_step)
        z = z + step
        if (np.abs(step) < 0.3 * scale).all():
            break
    return z, scale


def build_hermite_nodes(
    mode: FloatArray, scale: FloatArray, count: int
) -> tuple[FloatArray, FloatArray]:
    """Return adaptive Gauss-Hermite nodes and log-weights, along a new first axis.

    >>> mode, scale = find_integrand_modes(lambda z: (1e4 * (20 - z), 1e4), np.array([19.0]))
    >>> z, log_weights = build_hermite_nodes(mode, scale, 3)
    >>> print(np.logaddexp.reduce(log_weights - (z - 20) ** 2 * 5000).round(4))
    [-204.5852]
    """
    nodes, log_weights = _compute_hermite_rule(count).reshape(2, count, *[1] * mode.ndim)
    z = mode + scale * nodes
    return z, log_weights + np.log(scale) - z**2 / 2


def log_sum_exp(values: FloatArray, axis: int = 0) -> FloatArray:
    """Compute log Σ exp(values) for finite values, several times faster than SciPy does."""
    maximum = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - maximum).sum(axis=axis)) + maximum.squeeze(axis)


@cache
def _compute_hermite_rule(count: int) -> FloatArray:
    """Stack the nodes and the log-weights of the rule for ∫ f(z) dz / √(2π)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return np.stack([nodes, np.log(weights) + nodes**2 / 2 - LOG_SQRT_2PI])


def _find_integration_bounds(
    envelope: Callable[[FloatArray, IndexArray], tuple[FloatArray, ...]],
    rows: IndexArray,
    multimodal: NDArray[np.bool_],
) -> tuple[FloatArray, ...]:
    """Return the interval of z that is not negligible, and the largest step that resolves it."""
    maximum = envelope(np.zeros((len(rows), 1)), rows)[1][:, 0].copy()

    def compute_truncation_radius(subset: IndexArray) -> FloatArray:
        """Return the |z| beyond which φ(z) alone is negligible."""
        return np.sqrt(2 * (_LOG_INTEGRAND_CUTOFF + np.abs(maximum[subset])))

    def scan_integrand_on_grid(
        subset: IndexArray, low: FloatArray, high: FloatArray, node_count: int
    ) -> tuple[FloatArray, ...]:
        z = np.linspace(low, high, node_count, axis=1)
        upper_bound, approximation, curvature = envelope(z, rows[subset])
        upper_bound = upper_bound - z**2 / 2
        maximum[subset] = np.maximum(maximum[subset], (approximation - z**2 / 2).max(axis=1))
        cutoff = np.minimum(maximum[subset], upper_bound.max(axis=1)) - _LOG_INTEGRAND_CUTOFF
        in_support = upper_bound >= cutoff[:, None]
        first = np.maximum(in_support.argmax(axis=1) - 1, 0)
        last = np.minimum(node_count - in_support[:, ::-1].argmax(axis=1), node_count - 1)
        step = 0.9 / np.sqrt(1 + np.where(in_support, curvature, 0).max(axis=1))
        return z[np.arange(len(z)), first], z[np.arange(len(z)), last], step

    active = np.arange(len(rows))
    high = compute_truncation_radius(active)
    low = -high
    max_step = np.empty(len(rows))
    while active.size:
        previous_width = high[active] - low[active]
        low[active], high[active], max_step[active] = scan_integrand_on_grid(
            active, low[active], high[active], _COARSE_GRID_NODE_COUNT
        )
        has_shrunk = high[active] - low[active] < 0.42 * previous_width
        active = active[has_shrunk & (previous_width > 1e-9)]
    for batch in _split_into_batches(np.flatnonzero(multimodal), _FINE_GRID_NODE_COUNT):
        radius = compute_truncation_radius(batch)
        fine_low, fine_high, fine_step = scan_integrand_on_grid(
            batch, -radius, radius, _FINE_GRID_NODE_COUNT
        )
        low[batch] = np.minimum(low[batch], fine_low)
        high[batch] = np.maximum(high[batch], fine_high)
        max_step[batch] = np.minimum(max_step[batch], fine_step)
    return low, high, max_step


def _integrate_trapezoid(
    log_f: BatchIntegrandFunction,
    rows: IndexArray,
    tolerance: float,
    low: FloatArray,
    high: FloatArray,
    max_step: FloatArray,
) -> FloatArray:
    """Halve the step until it is below `max_step` and the log-integral has converged.

    Convergence is geometric, because the integrand is smooth and vanishes at both ends.
    """
    log_sum = np.full(len(rows), -np.inf)
    result = log_sum.copy()
    active = np.arange(len(rows))
    width = high - low
    step_count = 18
    new_nodes = np.arange(1, step_count) / step_count
    while active.size:
        if step_count > _MAX_TRAPEZOID_STEP_COUNT:
            raise ValueError(
                f"factor integral did not converge to tolerance={tolerance:g} in "
                f"{_MAX_TRAPEZOID_STEP_COUNT:,} steps; rho may be too close to 1"
            )
        for batch in _split_into_batches(active, len(new_nodes)):
            z = low[batch, None] + width[batch, None] * new_nodes
            values = log_f(z, rows[batch]) - z**2 / 2
            log_sum[batch] = np.logaddexp(log_sum[batch], log_sum_exp(values, axis=1))
        step = width[active] / step_count
        estimate = log_sum[active] + np.log(step)
        has_changed = np.abs(estimate - result[active]) > tolerance + 1e-12 * np.abs(estimate)
        result[active] = estimate
        active = active[has_changed | (step > max_step[active])]
        new_nodes = (np.arange(step_count) + 0.5) / step_count
        step_count *= 2
    return result


def _split_into_batches(rows: IndexArray, node_count: int) -> list[IndexArray]:
    """Split `rows` so that a batch has about `_QUADRATURE_NODES_PER_BATCH` nodes."""
    size = max(1, _QUADRATURE_NODES_PER_BATCH // node_count)
    return [rows[start : start + size] for start in range(0, len(rows), size)]
