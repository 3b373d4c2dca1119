"""The answer key of the exercises on a second bank's default file."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas
from scipy.optimize import brentq

from creditkit._numerics.validation import FloatArray
from creditkit.core import alternative_a, conditional_pd, lgd_test
from creditkit.course.mistakes import VARIANCE, override_options
from creditkit.course.problems import Mistake, Problem, Value

from .one_factor import STRESS_Z

SEGMENTS = ["secured", "unsecured"]
PDS = np.array([0.02, 0.03])
RHO = 0.12
LAST_RESOLVED_YEAR = 2018
OPEN_COHORTS_INCLUDED = "The LGDs after 2018 are still in. Only their cheap cases have closed."


class _Bank(NamedTuple):
    history: pandas.DataFrame
    resolved_cases: pandas.DataFrame
    performing_exposure: FloatArray


@cache
def _generate_bank(frozen_stream: bool) -> _Bank:
    """Draw the exercise's bank, with the same random numbers in the same order.

    The exercise draws defaults from `RandomState`, whose stream NumPy has frozen. A stored copy
    from 0.3.0 calls `Generator.binomial`, which gives another bank from NumPy 2.5 on.
    """
    rng = np.random.default_rng(0)
    binomial = np.random.RandomState(rng.bit_generator).binomial if frozen_stream else rng.binomial
    years = np.arange(1993, 2026)
    z = rng.standard_normal(len(years))
    cohorts = []
    cases = []
    exposures = []
    for segment, pd, firms, elgd in zip(SEGMENTS, PDS, (2400, 1400), (0.14, 0.33), strict=True):
        cpd = conditional_pd(z, pd=pd, rho=RHO)
        defaults = np.asarray(binomial(firms, cpd), int)
        clgd = alternative_a(cpd, pd=pd, elgd=elgd, rho=RHO, a=0.4).repeat(defaults)
        lgd = rng.beta(0.6 * clgd, 0.6 * (1 - clgd))
        default_year = years.repeat(defaults)
        resolution_year = default_year + np.minimum(rng.poisson(0.4 + 2.6 * lgd), 7)
        ead = rng.lognormal(0, 0.5, firms + np.sum(resolution_year > 2025)).round(2)
        exposures.append(ead[:firms].sum())
        resolved = pandas.DataFrame({"year": default_year, "seniority": segment, "lgd": lgd})[
            resolution_year <= 2025
        ]
        cases.append(resolved[resolved.year >= 2001])
        is_open = (default_year < years[:, None]) & (resolution_year >= years[:, None])
        in_default = is_open.sum(axis=1)
        rows = resolved.groupby("year").lgd.agg(resolved="count", lgd="mean").reindex(years)
        rows = rows.assign(seniority=segment, firms=firms, defaults=defaults, in_default=in_default)
        cohorts.append(rows.loc[2001:].reset_index())
    history = pandas.concat(cohorts, ignore_index=True)
    return _Bank(history, pandas.concat(cases), np.array(exposures))


def _compute_default_rates(
    numerator: str = "defaults", count_defaulted: bool = False, frozen_stream: bool = True
) -> FloatArray:
    """Compute each segment's pooled default rate."""
    totals = _generate_bank(frozen_stream).history.groupby("seniority").sum()
    firms = totals.firms + totals.in_default if count_defaulted else totals.firms
    return (totals[numerator] / firms).to_numpy()


def _estimate_sigma(
    by: tuple[str, ...] = ("year", "seniority"), unbiased: bool = True, frozen_stream: bool = True
) -> float:
    """Estimate the standard deviation of LGD within the groups given by `by`."""
    cases = _generate_bank(frozen_stream).resolved_cases
    cases = cases[cases.year <= LAST_RESOLVED_YEAR].reset_index()
    groups = cases.groupby(list(by) or np.zeros(len(cases))).lgd
    squared_residuals = (cases.lgd - groups.transform("mean")) ** 2
    degrees_of_freedom = len(cases) - groups.ngroups if unbiased else len(cases)
    return np.sqrt(squared_residuals.sum() / degrees_of_freedom)


def _build_history(last_year: int, frozen_stream: bool) -> pandas.DataFrame:
    """Build the table for `lgd_test`, with the LGDs after `last_year` set to NaN."""
    rows = _generate_bank(frozen_stream).history.drop(columns="resolved")
    return rows.assign(grade=rows.seniority, lgd=rows.lgd.where(rows.year <= last_year))


@cache
def _estimate_interval(
    last_year: int = LAST_RESOLVED_YEAR, sigma: float | None = None, frozen_stream: bool = True
) -> tuple[float, float]:
    """Estimate the confidence interval of Alternative A's `a`."""
    sigma = sigma or _estimate_sigma(frozen_stream=frozen_stream)
    history = _build_history(last_year, frozen_stream)
    return lgd_test(history, likelihood="joint", sigma=sigma).interval


def _calibrate_elgds(
    a: float = 0, last_year: int = LAST_RESOLVED_YEAR, frozen_stream: bool = True
) -> FloatArray:
    """Find each segment's ELGD at which the model's total loss equals the observed loss."""

    def compute_excess_loss(elgd: float, rows: pandas.DataFrame, pd: float) -> float:
        clgd = alternative_a(rows.defaults / rows.firms, pd=pd, elgd=elgd, rho=RHO, a=a)
        return rows.defaults @ (clgd - rows.lgd)

    history = _build_history(last_year, frozen_stream).dropna(subset="lgd")
    elgds = [
        brentq(compute_excess_loss, 0.001, 0.999, (history[history.seniority == segment], pd))
        for segment, pd in zip(SEGMENTS, PDS, strict=True)
    ]
    return np.array(elgds)


def _compute_required_lgds(
    interval_end: int = 0,
    subtract_el: bool = True,
    add_on_only: bool = False,
    recalibrate: bool = True,
    frozen_stream: bool = True,
) -> list[float]:
    """Compute the fixed LGD that matches UL at a = 0, and at one end of the interval of `a`."""
    cpd = conditional_pd(STRESS_Z, pd=PDS, rho=RHO)
    exposure = _generate_bank(frozen_stream).performing_exposure
    baseline_pd = PDS if subtract_el else 0
    required_lgds = []
    for a in (0, _estimate_interval(frozen_stream=frozen_stream)[interval_end]):
        elgd = _calibrate_elgds(a if recalibrate else 0, frozen_stream=frozen_stream)
        clgd = alternative_a(cpd, pd=PDS, elgd=elgd, rho=RHO, a=a)
        baseline_loss = elgd * (cpd if add_on_only else baseline_pd)
        unexpected_loss = (cpd * clgd - baseline_loss) @ exposure
        required_lgds.append(unexpected_loss / ((cpd - baseline_pd) @ exposure))
    return required_lgds


def _solve_with_generator_stream(solve: Any) -> Any:
    """Solve the problem for the bank that a stored copy of the 0.3.0 exercise draws."""
    return solve(frozen_stream=False)


PROBLEMS = {
    "C.1": Value(
        lambda: [40 / 1000, (30 * 0.20 + 10 * 0.72) / 40],
        labels=["the default rate", "LGD"],
        mistakes=[
            Mistake(
                "The 60 loans in default cannot default again: leave them out of the firms.",
                lambda right: [40 / 1060, right[1]],
            ),
            Mistake("An open case is a default too.", lambda right: [30 / 1000, right[1]]),
            Mistake(
                "This is the LGD of the closed cases alone. Count the open ones in.",
                lambda right: [right[0], 0.20],
            ),
            Mistake(
                "Each default counts once in the average, and there are three closed to one open.",
                lambda right: [right[0], (0.20 + 0.72) / 2],
            ),
        ],
        hints=["Which loans could default in this year? And each default counts once in LGD."],
    ),
    "C.2": Value(
        _compute_default_rates,
        also_right=[_solve_with_generator_stream],
        labels=SEGMENTS,
        mistakes=[
            override_options(
                "The loans that were in default on 1 January are among the firms.",
                count_defaulted=True,
            ),
            override_options(
                "Open workouts are missing: use `size`, not `count`.", numerator="resolved"
            ),
        ],
        hints=[
            "Group `workouts` by year and segment, and join the result to `cohorts`.",
            "The firms are `loans` less `in_default`.",
        ],
    ),
    "C.3": Value(
        _estimate_sigma,
        also_right=[_solve_with_generator_stream],
        mistakes=[
            VARIANCE,
            override_options(
                "This is the standard deviation around one mean for all years and segments.", by=()
            ),
            override_options(
                "Each group's mean uses up one case: take those off the count.", unbiased=False
            ),
        ],
        hints=['`groupby(["year", "segment"]).lgd.transform("mean")` gives each case its mean.'],
    ),
    "C.4": Value(
        _estimate_interval,
        also_right=[_solve_with_generator_stream],
        labels=["the lower end", "the upper end"],
        rtol=0,
        atol=0.015,
        builds_on=["C.2", "C.3"],
        mistakes=[
            override_options("This is with a σ of 0.2. Pass in your own.", sigma=0.2),
            override_options(OPEN_COHORTS_INCLUDED, last_year=2025),
        ],
        hints=[
            "`history.lgd.where(history.year <= 2018)` blanks the later LGDs.",
            'Give `lgd_test` both `likelihood="joint"` and `sigma=sigma`.',
        ],
        points=2,
    ),
    "C.5a": Value(
        _calibrate_elgds,
        also_right=[_solve_with_generator_stream],
        labels=SEGMENTS,
        builds_on=["C.2"],
        mistakes=[
            override_options(
                "These are plain averages over the defaults. The years were mild.", a=1
            ),
            override_options(OPEN_COHORTS_INCLUDED, last_year=2025),
        ],
        hints=["Find the ELGD at which Σ defaults × (cLGD − LGD) is zero, with `brentq`."],
        points=2,
    ),
    "C.5b": Value(
        _compute_required_lgds,
        also_right=[_solve_with_generator_stream],
        labels=["Frye-Jacobs", "the steepest"],
        rtol=0.01,  # tolerates any end of the interval that C.4 accepts
        builds_on=["C.4", "C.5a"],
        mistakes=[
            override_options(
                "The ELGDs are still those of Frye-Jacobs. Calibrate at each a.", recalibrate=False
            ),
            override_options(
                "The steepest slope is the lowest a, and not the highest.", interval_end=1
            ),
            override_options(
                "This is the bad year's LGD. Match the unexpected loss.", subtract_el=False
            ),
            override_options("These are the add-ons. Give the whole LGD.", add_on_only=True),
        ],
        hints=["Divide Σ EAD (cPD × cLGD − PD × ELGD) by Σ EAD (cPD − PD)."],
        points=2,
    ),
    "C.6": Problem(
        hints=[
            "Put the verdict first. Then ask which of your doubts could overturn it.",
            "Would 45% be enough for the unsecured loans alone?",
        ]
    ),
}
