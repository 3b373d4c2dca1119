"""Maximization and root finding for a batch of functions.

A bootstrap fits one model to hundreds of samples. SciPy would fit them one at a time, and spend
its time in the interpreter. Here each iteration updates all samples that have not yet converged.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .quadrature import BatchIntegrandFunction, IndexArray
from .validation import FloatArray

BatchObjectiveFunction = Callable[
    [FloatArray, IndexArray], tuple[FloatArray, FloatArray, FloatArray]
]

_MAX_ITERATIONS = 100


def maximize_objective_batch(
    objective: BatchObjectiveFunction,
    initial: FloatArray,
    lower: ArrayLike,
    upper: ArrayLike,
    tolerance: float = 1e-6,
) -> tuple[FloatArray, FloatArray]:
    """Maximize each objective from its row of `initial`. Return the maximizers and the maxima.

    `objective(x, rows)` returns the values, the gradients and positive definite approximations of
    the negative Hessians of the functions with indices `rows`. Newton's method stops when its
    predicted increase is below `tolerance`. A coordinate with equal bounds is held fixed.

    >>> def objective(x, rows):
    ...     return -((x[:, 0] - 2) ** 2), 2 * (2 - x), np.full((len(x), 1, 1), 3.0)
    >>> print(maximize_objective_batch(objective, np.zeros((2, 1)), -5, [[1], [5]])[0].T)
    [[1. 2.]]
    """
    lower = np.broadcast_to(lower, initial.shape)
    upper = np.broadcast_to(upper, initial.shape)
    x = np.clip(initial, lower, upper)
    rows = np.arange(len(x))
    value, gradient, curvature = objective(x, rows)
    step_length = np.ones(len(x))
    for _ in range(_MAX_ITERATIONS):
        step = _solve_newton_step(
            x[rows], gradient[rows], curvature[rows], lower[rows], upper[rows]
        )
        step *= step_length[rows, None]
        is_active = np.vecdot(step, gradient[rows]) > 2 * tolerance
        rows = rows[is_active]
        if not rows.size:
            break
        trial = np.clip(x[rows] + step[is_active], lower[rows], upper[rows])
        new_value, new_gradient, new_curvature = objective(trial, rows)
        new_curvature = _update_bfgs_hessian(
            new_curvature, trial - x[rows], gradient[rows] - new_gradient
        )
        has_improved = new_value > value[rows]
        accepted = rows[has_improved]
        x[accepted] = trial[has_improved]
        value[accepted] = new_value[has_improved]
        gradient[accepted] = new_gradient[has_improved]
        curvature[accepted] = new_curvature[has_improved]
        step_length[rows] = np.minimum(step_length[rows] * np.where(has_improved, 3, 1 / 3), 1)
    return x, value


def estimate_objective_gains(
    objective: Callable[[FloatArray], FloatArray], initial: float, lower: float, upper: FloatArray
) -> FloatArray:
    """Return each objective's maximum less its value at `initial`, from six evaluations.

    The method is successive parabolic interpolation. `objective` takes one point for each
    function, between `lower` and that function's `upper`.

    >>> print(estimate_objective_gains(lambda x: -((x - [1, -9]) ** 2), 0, -5, np.array([5, 5])))
    [ 1. 65.]
    """
    center = np.clip(initial, lower + 0.5, upper - 0.5)
    x = np.stack([center - 0.4, center + 0.4, np.minimum(initial, upper)], axis=1)
    y = np.stack([objective(column) for column in x.T], axis=1)
    initial_value = y[:, 2]
    for _ in range(3):
        order = np.argsort(x, axis=1)
        x = np.take_along_axis(x, order, 1)
        y = np.take_along_axis(y, order, 1)
        middle = np.clip(y.argmax(axis=1), 1, x.shape[1] - 2)
        bracket = np.add.outer(middle, [-1, 0, 1])
        x0, x1, x2 = np.take_along_axis(x, bracket, 1).T
        y0, y1, y2 = np.take_along_axis(y, bracket, 1).T
        left_slope = (y1 - y0) / (x1 - x0 + 1e-12)
        right_slope = (y2 - y1) / (x2 - x1 + 1e-12)
        curvature = 2 * np.maximum(left_slope - right_slope, 1e-9)
        vertex = np.clip(
            (x0 + x1) / 2 + left_slope * (x2 - x0) / curvature,
            np.maximum(x0 - 3 * (x2 - x0), lower),
            np.minimum(2 * x2 - x0, upper),
        )
        # If the vertex has been evaluated already, bisect the wider subinterval.
        is_duplicate = np.abs(vertex[:, None] - x).min(axis=1) < 1e-4
        midpoint = (x1 + np.where(x1 - x0 > x2 - x1, x0, x2)) / 2
        trial = np.where(is_duplicate, midpoint, vertex)
        x = np.column_stack([x, trial])
        y = np.column_stack([y, objective(trial)])
    return y.max(axis=1) - initial_value


def find_roots(function: BatchIntegrandFunction, initial: FloatArray, step: float) -> FloatArray:
    """Find the root of each increasing function to ten digits, starting from `initial`.

    `function(x, rows)` evaluates the functions with indices `rows`. Doubling `step` finds a
    bracket, and Chandrupatla's (1997) method narrows it. SciPy has that method from version 1.15,
    but the browser tab has 1.14.

    >>> print(find_roots(lambda x, rows: x**3 - np.array([8, -1e6])[rows], np.zeros(2), 1.0))
    [   2. -100.]
    """
    rows = np.arange(len(initial))
    x = np.tile(initial, (3, 1))  # the newest point, the bracket's other end, the discarded point
    y = np.tile(function(initial, rows), (3, 1))
    while rows.size:
        x[1, rows] = x[0, rows]
        y[1, rows] = y[0, rows]
        x[0, rows] -= np.copysign(step, y[0, rows])
        y[0, rows] = function(x[0, rows], rows)
        rows = rows[np.sign(y[0, rows]) * np.sign(y[1, rows]) > 0]
        step *= 2

    rows = np.arange(len(initial))
    fraction = np.full(len(initial), 0.5)
    for _ in range(2 * _MAX_ITERATIONS):
        min_fraction = (5e-11 * np.abs(x[0, rows]) + 1e-300) / np.abs(x[1, rows] - x[0, rows])
        is_active = (min_fraction < 0.5) & (y[:2, rows] != 0).all(axis=0)
        rows = rows[is_active]
        if not rows.size:
            break
        fraction = np.clip(fraction, min_fraction, 1 - min_fraction)[is_active]
        x0 = x[0, rows] + fraction * (x[1, rows] - x[0, rows])
        y0 = function(x0, rows)
        retained = np.where(np.sign(y0) == np.sign(y[0, rows]), 1, 0)
        x1, x2 = x[[retained, 1 - retained], rows]
        y1, y2 = y[[retained, 1 - retained], rows]
        x[:, rows] = x0, x1, x2
        y[:, rows] = y0, y1, y2
        with np.errstate(divide="ignore", invalid="ignore"):
            x_ratio = (x0 - x1) / (x2 - x1)
            y_ratio = (y0 - y1) / (y2 - y1)
            fraction = y0 / (y2 - y1) * (y2 / (y0 - y1) + y1 / (y2 - y0) * (x2 - x0) / (x1 - x0))
        can_interpolate = (y_ratio**2 < x_ratio) & ((1 - y_ratio) ** 2 < 1 - x_ratio)
        fraction = np.where(can_interpolate, fraction, 0.5)
    return np.where(np.abs(y[0]) < np.abs(y[1]), x[0], x[1])


def _solve_newton_step(
    x: FloatArray, gradient: FloatArray, curvature: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Solve for the Newton step in the coordinates whose bounds are not active."""
    is_free = lower < upper
    direction: np.ndarray = gradient
    for _ in range(2):
        is_free &= ((x > lower) | (direction > 0)) & ((x < upper) | (direction < 0))
        matrix = np.where(is_free[:, None] & is_free[..., None], curvature, np.eye(x.shape[1]))
        direction = np.linalg.solve(matrix, (gradient * is_free)[..., None])[..., 0]
    return direction


def _update_bfgs_hessian(curvature: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """Update `curvature` to match the decrease `change` of the gradient along `step`."""
    predicted_change = (curvature @ step[..., None])[..., 0]
    predicted = np.vecdot(step, predicted_change)[:, None] + 1e-300
    observed = np.vecdot(step, change)[:, None]
    # Powell's damping keeps the result positive definite.
    damping = 0.9 * predicted / np.maximum(predicted - observed, 0.9 * predicted)
    damped_change = damping * change + (1 - damping) * predicted_change
    added = damped_change / np.sqrt(damping * observed + (1 - damping) * predicted)
    removed = predicted_change / np.sqrt(predicted)
    return curvature + added[:, None] * added[..., None] - removed[:, None] * removed[..., None]
