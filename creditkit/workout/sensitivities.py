"""The sensitivity of the average workout LGD to the factor of each year of the workout.

Hartmann-Wendels and Imanto, section 3.2.3. They count a high factor as good and put a minus sign
before σ, so their q and ours have the same sign.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas

from .._numerics.diagnostics import attach_notes, format_with_notes
from .._numerics.validation import validate_choice, validate_integer
from ..exceptions import Diagnostic
from .workout_table import LGDCaps, validate_workouts
from .yearly_factors import Factors, select_factors


@dataclass(frozen=True, eq=False)
class SensitivityFit:
    """The result of `fit_sensitivities`.

    Attributes
    ----------
    beta, beta_se : Series
        Regression slopes σq by workout year, and their standard errors.
    q, q_se : Series
        Sensitivities by workout year, and their standard errors.
    sigma : float
        Standard deviation of a cell's expected LGD.
    residual_variance : float
        The part of σ² that the factors do not explain.
    intercept : Series
        Mean LGD when every factor is 0, by duration.
    cells : DataFrame
        Average LGD, number of cases and fitted value for each default year and duration.
    notes : tuple of Diagnostic
        The limits of the model on this input.
    """

    beta: pandas.Series
    beta_se: pandas.Series
    q: pandas.Series
    q_se: pandas.Series
    sigma: float
    residual_variance: float
    intercept: pandas.Series
    cells: pandas.DataFrame
    notes: tuple[Diagnostic, ...] = ()

    def summary(self) -> pandas.DataFrame:
        """Tabulate the estimates and their standard errors.

        Returns
        -------
        DataFrame
            The columns beta, beta_se, q and q_se, with a row for each workout year.
        """
        columns = {name: getattr(self, name) for name in ("beta", "beta_se", "q", "q_se")}
        return attach_notes(pandas.DataFrame(columns), self.notes)

    def __repr__(self) -> str:
        heading = f"SensitivityFit: sigma = {self.sigma:.4f} from {len(self.cells)} cells"
        table = self.summary().to_string(float_format="{:.4f}".format)
        return format_with_notes(f"{heading}\n{table}", self.notes)


def fit_sensitivities(
    workouts: pandas.DataFrame,
    factors: Factors,
    *,
    max_duration: int = 5,
    equation: str = "E8",
    by_duration: bool = True,
    bias_correction: bool = True,
    min_cases: int = 100,
    lgd_caps: LGDCaps = None,
) -> SensitivityFit:
    """Regress the average LGD of each (default year, duration) cell on its workout's factors.

    The paper's estimator is `by_duration=False, bias_correction=False`. It overstates σ, and so
    shrinks q towards 0.

    Parameters
    ----------
    workouts : DataFrame
        The columns default_year, resolution_year, lgd and ead. Open workouts are left out.
    factors : Series or dict
        Systematic factor by year, such as `fit_factors(history).z`.
    max_duration : int
        Longest duration to include. Duration is the resolution year less the default year.
    equation : {"E8", "E9"}
        "E8" has a slope for each year of the workout. "E9" has one for the default year and one
        for the resolution year. A year that is both counts as the default year.
    by_duration : bool
        Give each duration its own intercept. With one intercept, the higher loss of long workouts
        is part of the residual.
    bias_correction : bool
        Remove from σ² the sampling variance of the cell averages, of the estimated factors and of
        the estimated slopes.
    min_cases : int
        Cells with fewer workouts are left out.
    lgd_caps : (float, float), optional
        As in `lgd_moments`.

    Returns
    -------
    SensitivityFit

    Notes
    -----
    LGD = μ + β₀ z(default year) + … + β_T z(resolution year) + ε, with σ² = Var ε + Σβ² and
    q = β / σ. The standard errors come from the delta method, for independent normal residuals.
    """
    max_duration = validate_integer("max_duration", max_duration)
    validate_choice("equation", equation, ("E8", "E9"))
    cells = _average_lgd_by_year_and_duration(workouts, max_duration, min_cases, lgd_caps)
    if by_duration:  # the only cell of a duration determines its intercept, and no slope
        cells = cells[cells.duration.duplicated(keep=False)].reset_index(drop=True)
    sampling_variance = cells.pop("sampling_variance").to_numpy()
    duration = cells.duration.to_numpy()
    durations = np.unique(duration)
    regressors = _build_regressors(cells, factors, equation)
    slope_count = regressors.shape[1]
    intercepts = duration[:, None] == durations if by_duration else np.ones(len(cells))
    design = np.column_stack([regressors.fillna(0), intercepts])
    degrees_of_freedom = len(design) - design.shape[1]
    if degrees_of_freedom < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
        raise ValueError(
            f"the {len(design)} cells with a duration up to {max_duration} cannot determine "
            f"{design.shape[1]} coefficients and a residual; lower min_cases or max_duration, "
            "or add years in which the factors vary"
        )

    pseudoinverse = np.linalg.pinv(design)
    coefficients = pseudoinverse @ cells.lgd.to_numpy()
    beta = coefficients[:slope_count]
    cells["fitted"] = design @ coefficients

    # A cell's residual has the model's variance plus the variance of what was estimated.
    factor_variance = getattr(factors, "attrs", {}).get("error_variance", 0)
    noise_variance = np.zeros(len(cells))
    if bias_correction:
        noise_variance = (
            sampling_variance + factor_variance * regressors.notna().to_numpy() @ beta**2
        )
    leverage = (design * pseudoinverse.T).sum(axis=1)
    sum_of_squares = ((cells.lgd - cells.fitted) ** 2).sum()
    residual_variance = (sum_of_squares - (1 - leverage) @ noise_variance) / degrees_of_freedom
    cell_variance = max(residual_variance, 0) + noise_variance
    covariance = (pseudoinverse[:slope_count] * cell_variance) @ pseudoinverse[:slope_count].T
    # E[Σβ̂²] exceeds Σβ² by the variances of the slopes.
    slope_bias = covariance.trace() if bias_correction else 0
    sigma = float(np.sqrt(beta @ beta + max(residual_variance - slope_bias, 0)))
    if sigma < 1e-12:
        raise ValueError("the cells' average LGDs do not vary, so σ is 0 and q is undefined")

    q = beta / sigma
    jacobian = (np.eye(slope_count) - np.outer(q, q)) / sigma
    variance_of_residual_variance = 2 * (1 - leverage) @ cell_variance**2 / degrees_of_freedom**2
    q_variance = np.diag(jacobian @ covariance @ jacobian)
    q_variance = q_variance + (q / (2 * sigma**2)) ** 2 * variance_of_residual_variance
    notes: tuple[Diagnostic, ...] = ()
    if factor_variance > 0.1:
        message = (
            f"the factors have a standard error of {factor_variance**0.5:.2f}. Cells that share a "
            "year share its error, which the standard errors of beta and q do not allow for."
        )
        notes = (Diagnostic(message, "imprecise_factors", variance=factor_variance),)
    estimates = {
        "beta": beta,
        "beta_se": np.diag(covariance) ** 0.5,
        "q": q,
        "q_se": q_variance**0.5,
    }
    return SensitivityFit(
        **{name: pandas.Series(values, regressors.columns) for name, values in estimates.items()},
        sigma=sigma,
        residual_variance=float(max(residual_variance, 0)),
        intercept=pandas.Series(np.resize(coefficients[slope_count:], len(durations)), durations),
        cells=cells,
        notes=notes,
    )


def sensitivity_table(
    workouts: pandas.DataFrame, factors: Factors, *, max_duration: int = 5, **options: Any
) -> pandas.DataFrame:
    """Run `fit_sensitivities` for each maximum duration, as in the paper's Tables 1 and 2.

    Parameters
    ----------
    workouts : DataFrame
        The columns default_year, resolution_year, lgd and ead.
    factors : Series or dict
        Systematic factor by year.
    max_duration : int
        The table has a row for each maximum duration from 0 to this one.
    **options
        Further arguments of `fit_sensitivities`.

    Returns
    -------
    DataFrame
        The columns "q" and "q_se" by workout year, "residual_variance" and "cells".
    """
    row_count = validate_integer("max_duration", max_duration, 0, 1000) + 1
    index = pandas.RangeIndex(row_count, name="max_duration")
    fits = [fit_sensitivities(workouts, factors, max_duration=limit, **options) for limit in index]
    blocks = {
        name: pandas.DataFrame([getattr(fit, name) for fit in fits], index)
        for name in ("q", "q_se")
    }
    table = pandas.concat(blocks, axis=1)
    table["residual_variance", ""] = [fit.residual_variance for fit in fits]
    table["cells", ""] = [len(fit.cells) for fit in fits]
    return attach_notes(table, fits[-1].notes)


def _average_lgd_by_year_and_duration(
    workouts: pandas.DataFrame, max_duration: int, min_cases: int, lgd_caps: LGDCaps
) -> pandas.DataFrame:
    """Average the LGD by default year and duration, with the sampling variance of each average."""
    min_cases = validate_integer("min_cases", min_cases, 1)
    workouts = validate_workouts(workouts, lgd_caps).dropna(subset="lgd").reset_index(drop=True)
    duration = (workouts.resolution_year - workouts.default_year).astype(np.int64)
    groups = workouts.lgd.groupby([workouts.default_year, duration.rename("duration")])
    cells = groups.agg(lgd="mean", cases="size", variance="var").reset_index()
    cells = cells[(cells.cases >= min_cases) & (cells.duration <= max_duration)]
    variance = cells.pop("variance")
    variance = variance.fillna(variance.mean()).fillna(0)  # a cell of one case has no variance
    return cells.assign(sampling_variance=variance / cells.cases).reset_index(drop=True)


def _build_regressors(cells: pandas.DataFrame, factors: Factors, equation: str) -> pandas.DataFrame:
    """Tabulate the factor of each year of each cell's workout, with NaN after its end."""
    duration = cells.duration.to_numpy()[:, None]
    max_duration = duration.max(initial=0)
    if equation == "E8":
        age = np.arange(max_duration + 1)
        names = list(age)
        is_included = age <= duration
    else:
        age = duration * [0, 1]
        names = ["default", "resolution"]
        is_included = duration >= [0, 1]
    year = cells.default_year.to_numpy()[:, None] + age
    years, index = np.unique(year[is_included], return_inverse=True)
    z = np.full(year.shape, np.nan)
    z[is_included] = select_factors(factors, years)[index]
    return pandas.DataFrame(z, columns=names).iloc[:, : max_duration + 1]
