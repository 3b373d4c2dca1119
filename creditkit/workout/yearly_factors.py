"""Estimation of the loading p and the yearly factors from default counts by grade and year.

Hartmann-Wendels and Imanto, sections 3.2.1 and 3.2.2, with the factor kept on the probit scale.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtri

from .._numerics.diagnostics import format_with_notes
from .._numerics.normal import inverse_mills_ratio
from .._numerics.table_validation import validate_columns, validate_dataframe
from .._numerics.validation import FloatArray, validate_array, validate_choice, validate_integer
from ..exceptions import Diagnostic
from ._binomial_factors import FactorModelEstimate, fit_binomial_mixture

type Factors = pandas.Series | Mapping[int, float]

_DEFAULT_COUNT_TABLE_COLUMNS = ["year", "firms", "defaults"]
_LABEL_BY_ZERO_DEFAULT_POLICY = {"censor": "censored", "half": "half a default", "drop": "dropped"}


@dataclass(frozen=True, eq=False)
class FactorFit:
    """The result of `fit_factors`.

    Attributes
    ----------
    p : float
        Factor loading, √ρ.
    pd : Series
        PD by grade.
    z : Series
        Systematic factor by year. A high value is a bad year. Its `attrs` record the history, so
        that `survival_test` and `downturn_charges` can refit it to the years before each test.
    cells : DataFrame
        A row for each grade and year, with its default rate, how it was `used`, and its z.
    notes : tuple of Diagnostic
        The limits of the model on this history.
    """

    p: float
    pd: pandas.Series
    z: pandas.Series
    cells: pandas.DataFrame
    notes: tuple[Diagnostic, ...] = ()

    @property
    def rho(self) -> float:
        """The asset correlation, p²."""
        return self.p**2

    def __repr__(self) -> str:
        usage = ", ".join(f"{n} {label}" for label, n in self.cells.used.value_counts().items())
        heading = f"FactorFit: p = {self.p:.4f}, {len(self.z)} yearly factors; cells: {usage}"
        return format_with_notes(heading, self.notes)


def fit_factors(
    history: pandas.DataFrame,
    *,
    likelihood: str = "binomial",
    min_firms: int = 1,
    min_defaults: int = 0,
    no_defaults: str = "censor",
) -> FactorFit:
    """Estimate the factor loading, each grade's PD and each year's factor from default counts.

    Parameters
    ----------
    history : DataFrame
        The columns year, firms, defaults and optionally grade. A cell is one grade in one year.
    likelihood : {"binomial", "vasicek"}
        "binomial" fits the default counts by restricted maximum likelihood, and all grades share
        each year's factor. A year's z is the mean of the factor given its counts. "vasicek" is the
        estimator of Hartmann-Wendels and Imanto. It takes each default rate for the conditional
        PD, and so overstates p unless every cell has many defaults.
    min_firms, min_defaults : int
        Cells with fewer firms or fewer defaults are left out. The paper has `min_firms=100`.
    no_defaults : {"censor", "half", "drop"}
        Treatment of a cell in which no firm, or every firm, defaults. "censor" uses the probability
        of that outcome. "half" counts half a default, which can make a good year look bad in a safe
        grade. "drop" leaves the cell out, which raises the grade's PD.

    Returns
    -------
    FactorFit

    Notes
    -----
    Under "vasicek" a grade's PD is the mean of its rates, each cell implies
    z = (√(1 − p²) Φ⁻¹(rate) − Φ⁻¹(PD)) / p, and a year's factor is the mean over its grades. A
    censored rate lies below half a default, and its z is the mean of the factors that give one.
    """
    options = {
        "likelihood": validate_choice("likelihood", likelihood, ("binomial", "vasicek")),
        "min_firms": validate_integer("min_firms", min_firms, 1),
        "min_defaults": validate_integer("min_defaults", min_defaults),
        "no_defaults": validate_choice("no_defaults", no_defaults, _LABEL_BY_ZERO_DEFAULT_POLICY),
    }
    cells = _sum_counts_by_year_and_grade(history)
    cells["rate"] = cells.defaults / cells.firms
    is_small = (cells.firms < min_firms) | (cells.defaults < min_defaults)
    is_extreme = cells.rate.isin([0, 1])
    if likelihood == "binomial" and no_defaults == "censor":
        extreme_label = "as observed"
    else:
        extreme_label = _LABEL_BY_ZERO_DEFAULT_POLICY[no_defaults]
    is_informative = (~is_small & ~is_extreme).groupby(cells.grade).transform("any")
    cells["used"] = np.select(
        [is_small, ~is_informative, is_extreme],
        ["too small", "grade without information", extreme_label],
        "as observed",
    )
    sample = cells[~is_small & is_informative & (cells.used != "dropped")]
    if not sample.grade.duplicated().any():
        raise ValueError(
            f"no grade has two usable years with min_firms={min_firms} and "
            f"min_defaults={min_defaults}; lower them, or pool grades that have no defaults"
        )
    if no_defaults == "half":
        sample = sample.assign(defaults=sample.defaults.clip(0.5, sample.firms - 0.5))

    estimate = (
        fit_binomial_mixture(sample)
        if likelihood == "binomial"
        else _fit_vasicek_distribution(sample)
    )
    cells["z"] = estimate.z
    z = cells.groupby("year").z.mean().dropna()
    # Built-in types only: pandas compares attrs in concat, and writes them as JSON.
    counts = cells[_DEFAULT_COUNT_TABLE_COLUMNS].assign(grade=cells.grade.factorize()[0])
    z.attrs = {
        "history": counts.to_dict("list"),
        "options": options,
        "fitted_z": {str(year): value for year, value in z.items()},
        "error_variance": estimate.error_variance,
    }
    return FactorFit(estimate.p, estimate.pd.rename("pd"), z, cells, estimate.notes)


def select_factors(factors: Factors, years: Iterable[int]) -> FloatArray:
    """Return the factors of `years`, or raise an error that lists the years without one."""
    if not isinstance(factors, pandas.Series | Mapping):
        raise ValueError(
            f"factors must be a Series or dict of z by year, not {type(factors).__name__}; "
            "fit_factors(history).z is one"
        )
    z_by_year = {year: z for year, z in factors.items() if pandas.notna(z)}
    if missing := [str(year) for year in years if year not in z_by_year]:
        raise ValueError(
            f"factors has no z for {', '.join(missing)}; extend the default history, "
            "or leave out the workouts that run through those years"
        )
    return validate_array("factors", [z_by_year[year] for year in years], ends="()")


def refit_factors_before(factors: Factors, year: int) -> Factors:
    """Refit factors that came from `fit_factors` to the history before `year`.

    Factors from any other source, or fitted to earlier years only, are returned unchanged.
    """
    record = getattr(factors, "attrs", {})
    if "fitted_z" not in record or max(record["history"]["year"]) < year:
        return factors
    remedy = "pass hindsight=True to use the factors as they are"
    if any(z != record["fitted_z"].get(str(t)) for t, z in factors.items() if t < year):
        raise ValueError(f"factors was modified after fit_factors and cannot be refitted; {remedy}")
    history = pandas.DataFrame(record["history"])
    try:
        return fit_factors(history[history.year < year], **record["options"]).z
    except ValueError as error:
        raise ValueError(
            f"the factors cannot be fitted to the history before {year} ({error}); "
            f"choose later years, or {remedy}"
        ) from None


def _fit_vasicek_distribution(cells: pandas.DataFrame) -> FactorModelEstimate:
    """Maximize the Vasicek likelihood of the default rates, with rates of 0 and 1 censored."""
    rate = cells.defaults / cells.firms
    pd = rate.groupby(cells.grade, sort=False).mean()
    threshold = ndtri(pd.loc[cells.grade].to_numpy())
    censored_rate = cells.defaults.clip(0.5, cells.firms - 0.5) / cells.firms
    probit = ndtri(censored_rate.to_numpy())
    # −1 where the true rate lies below `censored_rate`, +1 where above, 0 where it is observed.
    side = np.sign(rate - censored_rate).to_numpy()

    def invert_rates(p: float) -> FloatArray:
        return (np.sqrt(1 - p**2) * probit - threshold) / p

    def negative_loglik(p: float) -> float:
        z = invert_rates(p)
        log_density = np.log(np.sqrt(1 - p**2) / p) - z**2 / 2
        return -np.where(side, log_ndtr(-side * z), log_density).sum()

    p = float(minimize_scalar(negative_loglik, bounds=(0, 1), options={"xatol": 1e-10}).x)
    if p < 1e-6:
        raise ValueError("the default rates do not vary by year, so p is 0 and implies no factors")
    z = invert_rates(p)
    # E[Z | Z < z] = −φ(z) / Φ(z), and E[Z | Z > z] is its mirror image.
    z = np.where(side, side * inverse_mills_ratio(-side * z), z)
    return FactorModelEstimate(p, pd, pandas.Series(z, cells.index))


def _sum_counts_by_year_and_grade(history: pandas.DataFrame) -> pandas.DataFrame:
    """Validate `history`, and sum its counts by year and grade."""
    validate_dataframe("history", history, "read_history reads one from a file")
    validate_columns("the history", history, _DEFAULT_COUNT_TABLE_COLUMNS, ["grade"])
    cells = pandas.DataFrame(index=history.index)
    for name in _DEFAULT_COUNT_TABLE_COLUMNS:
        values = validate_array(name, history[name], 0, 2**53)
        if (fractional := values[values % 1 != 0]).size:
            raise ValueError(f"{name}={fractional[0]:g} in history is not a whole number")
        cells[name] = values.astype(np.int64)
    cells["grade"] = history["grade"].to_numpy() if "grade" in history else "all"
    for is_invalid, problem in [
        (cells.defaults > cells.firms, "more defaults than firms"),
        (cells.grade.isna(), "no grade"),
    ]:
        if is_invalid.any():
            raise ValueError(f"row {is_invalid.idxmax()} of history has {problem}")
    return cells.groupby(["year", "grade"], sort=False, as_index=False).sum()
