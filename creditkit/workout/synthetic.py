"""Synthetic default rates and workouts from model M2 of Hartmann-Wendels and Imanto.

The paper's data is private. This data has its broad features, and is not a copy of it.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._numerics.memory import check_available_memory
from .._numerics.validation import (
    FloatArray,
    create_random_generator,
    validate_array,
    validate_integer,
    validate_scalar,
)
from ..core.vasicek import conditional_pd
from .foundation_rule import COLLATERAL
from .workout_table import known_at

_RATING_GRADES = ["A", "BBB", "BB", "B", "CCC"]
_GRADE_DEFAULT_PROBABILITIES = [
    0.0005,
    0.003,
    0.012,
    0.05,
    0.18,
]  # the safest has years without a default
_RATING_GRADE_PROPORTIONS = np.array([0.02, 0.25, 0.38, 0.27, 0.08])
_COLLATERAL_TYPE_PROBABILITIES = [0.40, 0.05, 0.10, 0.30, 0.15]  # in the order of COLLATERAL
_MAX_DURATION_YEARS = 10
_FACTOR_AUTOCORRELATION = 0.5  # before the crisis is added
_BYTES_PER_WORKOUT_RECORD = 180
# The two modes of LGD.
_CURED_LOAN_LGD = 0.02
_WRITE_OFF_LGD = 0.92


@dataclass(frozen=True, eq=False)
class SyntheticWorkouts:
    """The result of `synthetic_workouts`: synthetic data and its true parameters.

    Attributes
    ----------
    history : DataFrame
        Firms and defaults by year and grade.
    workouts : DataFrame
        The workouts as the bank knows them at the end of the last year.
    complete : DataFrame
        The same workouts after all have been resolved.
    z : Series
        The true factors of the observed years.
    p, sigma : float
        The true factor loading and standard deviation of a cell's LGD.
    q : tuple of float
        The true sensitivities.
    """

    history: pandas.DataFrame = field(repr=False)
    workouts: pandas.DataFrame = field(repr=False)
    complete: pandas.DataFrame = field(repr=False)
    z: pandas.Series = field(repr=False)
    p: float
    q: tuple[float, ...]
    sigma: float


def synthetic_workouts(
    *,
    p: float = 0.28,
    q: ArrayLike = (0.6, 0.45, 0.25, 0.1),
    sigma: float = 0.05,
    quick_lgd: float = 0.12,
    lgd_per_year: float = 0.04,
    firms: int = 250_000,
    first_year: int = 2000,
    last_year: int = 2017,
    crisis: tuple[int, ...] = (2008, 2009),
    seed: int | None = None,
) -> SyntheticWorkouts:
    """Generate a synthetic default history, and a workout for each of its defaults.

    Parameters
    ----------
    p : float
        Factor loading of default, √ρ.
    q : array_like
        Sensitivity of LGD to the factor of each workout year. Later years have 0.
    sigma : float
        Standard deviation of a cell's expected LGD.
    quick_lgd : float
        Mean LGD of a workout that is resolved in its default year.
    lgd_per_year : float
        Increase of the mean LGD per year of duration.
    firms : int
        Number of borrowers in each year.
    first_year, last_year : int
        The observed years. Workouts that end after `last_year` are open.
    crisis : tuple of int
        Years whose factors are raised.
    seed : int, optional
        Seed of the random draws.

    Returns
    -------
    SyntheticWorkouts

    Notes
    -----
    The loans that default in year t and are resolved T years later have the mean LGD

        quick_lgd + lgd_per_year × T + σ (q₀ z(t) + … + q_T z(t + T) + √(1 − ‖q‖²) ε),

    with one standard normal ε for the cell, as in the paper's equation E8. Each loan is a cure or a
    write-off, with noise that takes some LGDs outside [0, 1]. The factors are autocorrelated. They
    are standardized over the observed years, since no estimator can distinguish a run of bad years
    from a higher PD.
    """
    p = validate_scalar("p", p, 0, 1, "[)")
    q = np.atleast_1d(validate_array("q", q, -1, 1))
    if q.ndim > 1 or len(q) > _MAX_DURATION_YEARS + 1 or q @ q > 1 + 1e-12:
        raise ValueError(
            f"q must be up to {_MAX_DURATION_YEARS + 1} numbers whose squares sum to at most 1"
        )
    sigma = validate_scalar("sigma", sigma, 0, 1)
    quick_lgd = validate_scalar("quick_lgd", quick_lgd, 0, 1)
    lgd_per_year = validate_scalar("lgd_per_year", lgd_per_year, -1, 1)
    firms = validate_integer("firms", firms, 100)
    first_year = validate_integer("first_year", first_year, 0, 9000)
    last_year = validate_integer("last_year", last_year, first_year + 1, 9001)
    crisis_index = [
        validate_integer("crisis", year, first_year, last_year) - first_year
        for year in np.ravel(crisis)
    ]
    rng = create_random_generator(seed)

    years = np.arange(first_year, last_year + 1)
    z = _simulate_systematic_factors(rng, len(years), crisis_index)
    observed_z = z[: len(years)]
    cpd = conditional_pd(observed_z[:, None], pd=_GRADE_DEFAULT_PROBABILITIES, rho=p**2)
    byte_count = _BYTES_PER_WORKOUT_RECORD * firms * float((cpd @ _RATING_GRADE_PROPORTIONS).sum())
    check_available_memory(f"firms={firms:,} for {len(years):,} years", byte_count, count=firms)
    grade_sizes = np.round(firms * _RATING_GRADE_PROPORTIONS).astype(int)
    # Generator.binomial changes its stream between NumPy releases, and RandomState does not.
    defaults = np.random.RandomState(rng.bit_generator).binomial(grade_sizes, cpd)
    history = pandas.DataFrame(
        {
            "year": np.repeat(years, len(_RATING_GRADES)),
            "grade": _RATING_GRADES * len(years),
            "firms": np.tile(grade_sizes, len(years)),
            "defaults": defaults.ravel(),
        }
    )

    durations = np.arange(_MAX_DURATION_YEARS + 1)
    paths = np.lib.stride_tricks.sliding_window_view(z, len(durations))  # by default year and age
    systematic = np.cumsum(paths * np.pad(q, (0, len(durations) - len(q))), axis=1)
    driver = systematic + np.sqrt(np.maximum(1 - q @ q, 0)) * rng.standard_normal(paths.shape)
    cell_lgd = quick_lgd + lgd_per_year * durations + sigma * driver
    default_year = history.year.repeat(history.defaults).to_numpy()
    complete = _simulate_loan_workouts(rng, default_year, first_year, cell_lgd)
    true_z = pandas.Series(observed_z, pandas.Index(years, name="year"), name="z")
    workouts = known_at(complete, last_year)
    return SyntheticWorkouts(history, workouts, complete, true_z, p, tuple(q.tolist()), sigma)


def _simulate_systematic_factors(
    rng: np.random.Generator, year_count: int, crisis_index: list[int]
) -> FloatArray:
    """Draw the factors of the observed years, and of the later years in which open workouts end."""
    innovations = rng.standard_normal(year_count + _MAX_DURATION_YEARS)
    innovations[1:] *= np.sqrt(1 - _FACTOR_AUTOCORRELATION**2)
    z = lfilter([1], [1, -_FACTOR_AUTOCORRELATION], innovations)
    z[crisis_index] = 3 + z[crisis_index] / 4
    return (z - z[:year_count].mean()) / z[:year_count].std()


def _simulate_loan_workouts(
    rng: np.random.Generator, default_year: np.ndarray, first_year: int, cell_lgd: FloatArray
) -> pandas.DataFrame:
    """Draw a resolved workout for each default, with the mean `cell_lgd` by year and duration."""
    size = len(default_year)
    duration = np.minimum(rng.negative_binomial(3, 0.6, size), _MAX_DURATION_YEARS)
    ead = np.round(rng.lognormal(np.log(100_000), 1, size))
    collateral_code = rng.choice(len(COLLATERAL), size, p=_COLLATERAL_TYPE_PROBABILITIES)
    collateral_ratio = np.where(collateral_code > 0, rng.uniform(0, 1.5, size), 0)

    # Collateral makes a write-off less likely. Its effect averages to 0 over the loans.
    collateral_effect = 0.4 * (collateral_ratio - 0.75 * (1 - _COLLATERAL_TYPE_PROBABILITIES[0]))
    mean_lgd = cell_lgd[default_year - first_year, duration] * (1 - collateral_effect)
    mixture_mean = np.clip(mean_lgd, _CURED_LOAN_LGD, _WRITE_OFF_LGD)
    is_write_off = rng.random(size) < (mixture_mean - _CURED_LOAN_LGD) / (
        _WRITE_OFF_LGD - _CURED_LOAN_LGD
    )
    write_off_lgd = rng.normal(_WRITE_OFF_LGD, 0.12, size)
    lgd = np.where(is_write_off, write_off_lgd, rng.normal(_CURED_LOAN_LGD, 0.03, size))
    # Where no mixture of the two modes has the required mean, both modes shift.
    lgd += mean_lgd - mixture_mean
    return pandas.DataFrame(
        {
            "default_year": default_year,
            "resolution_year": (default_year + duration).astype(np.float64),
            "lgd": lgd,
            "ead": ead,
            "collateral": np.round(collateral_ratio * ead),
            "collateral_type": pandas.Categorical.from_codes(
                collateral_code, pandas.Index(list(COLLATERAL))
            ),
        }
    )
