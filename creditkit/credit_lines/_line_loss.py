"""The severity of a credit line, its mean loss given default per unit of commitment, by quadrature.

The loss is max(U − c S, 0) (1 − R), with utilisation U, secured and unsecured recovery S and R, and
collateral c per unit of commitment. Given the default factor z, the borrower's shock ε and the
common factor X, the three rates are independent, and

    E max(U − c S, 0) = ∫ P(c S < t) P(U > t) dt,        E (1 − R) = ∫ P(R < t) dt.

These are averaged over X, and then over the ε that lead to default. Only that last step depends on
PD and α, so one table serves every loan.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev, hermite_e, legendre
from scipy.interpolate import make_interp_spline
from scipy.special import expit, log_ndtr, ndtr, softmax

from .._numerics.quadrature import build_normal_quadrature_rule
from .._numerics.validation import FloatArray
from ..core.vasicek import conditional_probit
from .risk_drivers import RiskDrivers, compute_driver_weights

# Collateral is measured by its coverage c / (1 + c), which runs from 0 to 1. The grid is densest at
# the ends and at c = 1, where the severity is least smooth.
_LOWER_COVERAGE_GRID = np.sin(np.linspace(0, np.pi / 2, 21)) ** 2 / 2
_COLLATERAL_COVERAGE_GRID = np.concatenate([_LOWER_COVERAGE_GRID, 0.5 + _LOWER_COVERAGE_GRID[1:]])
_COVERAGE_SPLINE_BASIS = make_interp_spline(
    _COLLATERAL_COVERAGE_GRID, np.eye(len(_COLLATERAL_COVERAGE_GRID)), k=5
)
_PD_PROBIT_GRID = np.arange(-12, 7.1, 0.25)  # Φ⁻¹(cPD); beyond its ends the severity is constant
_LOANS_PER_CHUNK = 20_000
_QUADRATURE_NODES_PER_CHUNK = 2_000_000
_MAX_QUADRATURE_NODE_COUNT = 40_000_000
_MIN_QUADRATURE_STEP_SIZE = 2e-4


def compute_conditional_severity(
    model: RiskDrivers, z: FloatArray, pd: FloatArray, rho: FloatArray, coverage: FloatArray
) -> Iterator[FloatArray]:
    """Yield E[loss | default, z] of every loan, for each value of `z`."""
    if model.k == np.inf:
        yield from [compute_mean_severity(model, pd, rho, coverage)] * len(z)
        return
    grid = _select_coverage_grid(coverage)
    for factor, table in zip(z, _tabulate_loss_severity(model, z, grid), strict=True):
        probit = np.clip(conditional_probit(factor, pd, rho), *_PD_PROBIT_GRID[[0, -1]])
        spline = make_interp_spline(_PD_PROBIT_GRID, table, k=5)
        yield np.concatenate(
            [
                _interpolate_on_coverage_grid(spline(probit[rows]), grid, coverage[rows])
                for rows in _split_loans_into_chunks(len(pd))
            ]
        )


def compute_mean_severity(
    model: RiskDrivers, pd: FloatArray, rho: FloatArray, coverage: FloatArray
) -> FloatArray:
    """Compute E[loss | default] of every loan."""
    if model.k == np.inf:
        proceeds = model.secured_recovery * coverage / np.maximum(1 - coverage, 1e-300)
        return np.maximum(model.utilisation - proceeds, 0) * (1 - model.unsecured_recovery)
    grid = _select_coverage_grid(coverage)
    chunks = _integrate_severity_over_factor(model, pd, rho, grid)
    return np.concatenate(
        [_interpolate_on_coverage_grid(severity, grid, coverage[rows]) for rows, severity in chunks]
    )


def solve_for_collateral_coverage(
    model: RiskDrivers, pd: FloatArray, rho: FloatArray, target: FloatArray
) -> FloatArray:
    """Find the coverage at which each loan's E[loss | default] is closest to `target`."""
    if model.k == np.inf:
        unsecured = target / max(1 - model.unsecured_recovery, 1e-300)
        proceeds = np.maximum(model.utilisation - unsecured, 0)
        return proceeds / (proceeds + model.secured_recovery)
    coverage = np.zeros(len(pd))
    for rows, severity in _integrate_severity_over_factor(
        model, pd, rho, _COLLATERAL_COVERAGE_GRID
    ):
        for step in 0.5 ** np.arange(1, 33):  # bisection: severity decreases with coverage
            trial = _interpolate_on_coverage_grid(
                severity, _COLLATERAL_COVERAGE_GRID, coverage[rows] + step
            )
            coverage[rows] += step * (trial > target[rows])
    return coverage


def _integrate_severity_over_factor(
    model: RiskDrivers, pd: FloatArray, rho: FloatArray, grid: FloatArray
) -> Iterator[tuple[slice, FloatArray]]:
    """Yield each chunk of loans with its E[loss | default] at every coverage of `grid`."""
    length_scale = min(
        np.sqrt(1 - rho.max()), 1 / (1 + _compute_severity_gradient_bounds(model)[0])
    )
    z, weights = build_normal_quadrature_rule(-7, 10, max(0.7 * length_scale, 0.02))
    tables = _tabulate_loss_severity(model, z, grid)
    splines = [make_interp_spline(_PD_PROBIT_GRID, table, k=5) for table in tables]
    for rows in _split_loans_into_chunks(len(pd)):
        probits = conditional_probit(z[:, None], np.maximum(pd[rows], 1e-15), rho[rows])
        posterior = softmax(log_ndtr(probits) + np.log(weights)[:, None], axis=0)
        probits = np.clip(probits, *_PD_PROBIT_GRID[[0, -1]])
        severity = np.zeros((probits.shape[1], len(grid)))
        for weight, spline, probit in zip(posterior, splines, probits, strict=True):
            severity += weight[:, None] * spline(probit)
        yield rows, severity


def _tabulate_loss_severity(
    model: RiskDrivers, z: FloatArray, coverage: FloatArray
) -> Iterator[FloatArray]:
    """Yield E[loss | default, z] by `_PD_PROBIT_GRID` and `coverage`, for each value of `z`."""
    weights = compute_driver_weights(model)
    residual_sd = np.hypot(weights[3], weights[4])
    _, shock_slope, x_slope = _compute_severity_gradient_bounds(model)
    shock_count = int(12 + 40 * shock_slope)
    x_count = int(4 + 20 * x_slope)
    step = 0.5 * residual_sd.min() / np.sqrt(np.max(model.k, initial=4))
    node_count = shock_count * x_count * len(coverage) * 5.6 / step
    if node_count > _MAX_QUADRATURE_NODE_COUNT or step < _MIN_QUADRATURE_STEP_SIZE or x_count > 300:
        raise ValueError(
            f"with k={model.k} and these weights the rates vary too little for the quadrature; "
            "lower k or the weights that are near ±1, give k=np.inf for constant rates, or simulate"
        )
    t, t_weights = _build_tanh_sinh_quadrature(step)
    shock, shock_weights = _build_shock_quadrature_rule(shock_count)
    x, x_weights = hermite_e.hermegauss(x_count)

    # The integral of P(c S < t) P(U > t) is split at t = min(c, 1), above which c S < t is certain.
    with np.errstate(divide="ignore"):
        collateral = (coverage / (1 - coverage))[:, None]
        max_recovery = np.minimum(1 / collateral, 1)
    split = np.minimum(collateral, 1)
    thresholds = [
        (0, _compute_risk_driver_threshold(model, "utilisation", split * t)),
        (
            0,
            _compute_risk_driver_threshold(
                model, "utilisation", np.minimum(split + (1 - split) * t, 1)
            ),
        ),
        (1, _compute_risk_driver_threshold(model, "secured_recovery", max_recovery * t)),
        (2, _compute_risk_driver_threshold(model, "unsecured_recovery", t[None])),
    ]

    chunks = np.array_split(shock, int(node_count // _QUADRATURE_NODES_PER_CHUNK) + 1)
    for factor in z:
        severity = []
        for chunk in chunks:
            mean = factor * weights[0] + chunk[:, None, None] * weights[1] + x[:, None] * weights[2]
            # The probability that each rate is below its threshold, by ε, X, coverage and t.
            u_lower, u_upper, s, r = (
                ndtr((threshold - mean[..., j, None, None]) / residual_sd[j])
                for j, threshold in thresholds
            )
            unsecured = (split * s * (1 - u_lower) + (1 - split) * (1 - u_upper)) @ t_weights
            severity.append(x_weights / x_weights.sum() @ (unsecured * (r @ t_weights)))
        yield shock_weights @ np.concatenate(severity)


def _compute_risk_driver_threshold(model: RiskDrivers, name: str, rate: FloatArray) -> FloatArray:
    """Compute the driver value below which the rate `name` is below `rate`."""
    if (mean := getattr(model, name)) in (0, 1):
        return np.full(rate.shape, -np.inf if mean else np.inf)
    return model.driver(name, rate)


def _compute_severity_gradient_bounds(model: RiskDrivers) -> FloatArray:
    """Bound how fast the severity changes with z, ε and X, which sets the size of each rule."""
    weights = compute_driver_weights(model)
    return (np.abs(weights[:3]) / np.hypot(weights[3], weights[4])).max(axis=1)


def _build_shock_quadrature_rule(size: int) -> tuple[FloatArray, FloatArray]:
    """Return Chebyshev nodes ε, and for each Φ⁻¹(cPD) their weights in a mean given default."""
    low = -_PD_PROBIT_GRID[:, None]
    high = np.hypot(np.minimum(_PD_PROBIT_GRID, 0), 7)[:, None]
    x, x_weights = legendre.leggauss(max(size, 64))
    shock = low + (high - low) * (x + 1) / 2
    density = softmax(np.log(x_weights) - shock**2 / 2, axis=1)
    center = 3.5
    half_width = 10.5
    nodes = chebyshev.chebpts1(size)
    basis = chebyshev.chebvander((shock - center) / half_width, size - 1)
    moments = np.einsum("ps,psn->pn", density, basis)
    return center + half_width * nodes, moments @ np.linalg.inv(
        chebyshev.chebvander(nodes, size - 1)
    )


def _build_tanh_sinh_quadrature(step: float) -> tuple[FloatArray, FloatArray]:
    """Return nodes and weights on (0, 1) that resolve the steep ends of a Beta distribution."""
    u = step * np.arange(-int(2.8 / step), int(2.8 / step) + 1)
    t = expit(np.pi * np.sinh(u))
    weights = np.cosh(u) * t * (1 - t)
    return t, weights / weights.sum()


def _select_coverage_grid(coverage: FloatArray) -> FloatArray:
    """Return the loans' distinct coverages if they are few, and `_COLLATERAL_COVERAGE_GRID`
    otherwise.
    """
    distinct = np.unique(coverage.round(13))
    return (
        distinct if len(distinct) <= len(_COLLATERAL_COVERAGE_GRID) else _COLLATERAL_COVERAGE_GRID
    )


def _interpolate_on_coverage_grid(
    values: FloatArray, grid: FloatArray, coverage: FloatArray
) -> FloatArray:
    """Evaluate each row of `values`, which is tabulated on `grid`, at that loan's coverage."""
    if grid is _COLLATERAL_COVERAGE_GRID:
        severity = (_COVERAGE_SPLINE_BASIS(coverage) * values).sum(axis=1)
    else:
        severity = values[np.arange(len(values)), np.searchsorted(grid, coverage.round(13))]
    return np.maximum(severity, 0)


def _split_loans_into_chunks(loan_count: int) -> list[slice]:
    """Split the loans into chunks that bound the size of the work arrays."""
    return [slice(i, i + _LOANS_PER_CHUNK) for i in range(0, loan_count, _LOANS_PER_CHUNK)]
