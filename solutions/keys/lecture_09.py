"""The answer key of the exercises on real data. Only the bank failures are real."""

from typing import Literal

import numpy as np
from pandas import DataFrame
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import ndtr
from scipy.stats import binom

from creditkit._numerics.validation import FloatArray
from creditkit.core import alternative_a, frye_jacobs, lgd_test
from creditkit.course.mistakes import (
    EL_NOT_SUBTRACTED,
    TIME_WEIGHTED,
    VARIANCE,
    changed,
    override_options,
)
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.data import datasets

from .one_factor import MISUSED_RHO, Z_WEIGHTS, CpdFunction, Z, default_rate

SENIORITY_MIX = {
    "counts": np.array([[15, 5], [32, 48]]),
    "lgd": np.array([[0.30, 0.70], [0.35, 0.75]]),
}
FIRM_COUNT = 2000
SIGMA = 0.2
DEFAULTS = np.array(
    [69, 17, 16, 12, 15, 172, 32, 31, 55, 35, 17, 13, 41, 24, 64, 18, 18, 30, 16, 28]
)
LGD = (
    np.array([48, 43, 48, 34, 56, 64, 50, 53, 58, 40, 38, 39, 48, 49, 48, 49, 47, 36, 40, 52]) / 100
)
HISTORY = {"defaults": DEFAULTS, "lgd": LGD}
COUNT_CASES = [
    {"pd": 0.03, "rho": 0.1, "firms": 400, "defaults": np.array([8, 25, 11])},
    {"pd": 0.01, "rho": 0.2, "firms": 250, "defaults": np.array([0, 1, 9, 2])},
]
MODEL = {"pd": 0.02, "elgd": 0.5, "rho": 0.08}
SCENARIO_COUNT = 2_000_000


def _compute_default_loglik(
    pd: float, rho: float, firms: int, defaults: FloatArray, rate: CpdFunction = default_rate
) -> float:
    """Compute the log-likelihood of yearly default counts under the one-factor model."""
    return float(np.log(binom.pmf(defaults[:, None], firms, rate(Z, pd, rho)) @ Z_WEIGHTS).sum())


def _fit_defaults(defaults: FloatArray) -> FloatArray:
    """Estimate PD and ρ by maximum likelihood."""

    def compute_negative_loglik(log_parameters: FloatArray) -> float:
        pd, rho = np.exp(log_parameters)
        return -_compute_default_loglik(pd, rho, FIRM_COUNT, defaults)

    optimum = minimize(compute_negative_loglik, np.log([0.02, 0.08]), bounds=[(-6, -2), (-5, -1)])
    return np.exp(optimum.x)


def _compute_residuals(defaults: FloatArray, lgd: FloatArray, a: float, elgd: float) -> FloatArray:
    """Compute each year's LGD less its cLGD under Alternative A."""
    return lgd - alternative_a(defaults / FIRM_COUNT, **MODEL | {"elgd": elgd}, a=a)


def _estimate_tau(
    defaults: FloatArray, lgd: FloatArray, sigma: float = SIGMA, default_weighted: bool = True
) -> float:
    """Estimate the standard deviation of the yearly LGD shock by the method of moments."""
    elgd = np.average(lgd, weights=defaults if default_weighted else None)
    residuals = _compute_residuals(defaults, lgd, 0, elgd)
    return float(np.sqrt(np.mean(residuals**2 - sigma**2 / defaults)))


def _compute_likelihood_ratio(
    defaults: FloatArray, lgd: FloatArray, tau: float, default_weighted: bool = True
) -> float:
    """Compute the likelihood ratio of a = 0, when the variance of each year is known."""
    elgd = np.average(lgd, weights=defaults if default_weighted else None)

    def sum_squared_residuals(a: float) -> float:
        residuals = _compute_residuals(defaults, lgd, a, elgd)
        return np.sum(residuals**2 / (tau**2 + SIGMA**2 / defaults))

    return sum_squared_residuals(0) - minimize_scalar(sum_squared_residuals, bounds=(-6, 3)).fun


def _compute_capital(
    pd: float, elgd: float, rho: float, tau: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the 99.9% loss less EL, with a yearly LGD shock of standard deviation `tau`."""
    cpd = rate(Z, pd, rho)
    clgd = frye_jacobs(cpd, pd=pd, elgd=elgd, rho=rho)
    var = brentq(lambda loss: Z_WEIGHTS @ ndtr((loss / cpd - clgd) / tau) - 0.999, 0, 1)
    return var - pd * elgd


def _split_bank_history() -> list[DataFrame]:
    """Split the FDIC history into the years up to 2006 and those after."""
    banks = datasets.fdic()
    return [banks[banks["year"] <= 2006], banks[banks["year"] > 2006]]


def _compute_average_lgds(default_weighted: bool = True) -> list[float]:
    """Compute the average LGD in each half of the FDIC history."""
    halves = (half.dropna() for half in _split_bank_history())
    return [
        np.average(half["lgd"], weights=half["defaults"] if default_weighted else None)
        for half in halves
    ]


def _estimate_slopes(
    likelihood: Literal["joint", "loss"] = "joint", sigma: float | None = SIGMA
) -> list[float]:
    """Estimate Alternative A's `a` in each half of the FDIC history."""
    return [lgd_test(half, sigma, likelihood, shock=True).a for half in _split_bank_history()]


PROBLEMS = {
    "9.1a": Value(
        lambda counts, lgd: np.average(lgd, weights=counts, axis=1),
        given=SENIORITY_MIX,
        labels=["the calm year", "the recession"],
        mistakes=[
            Mistake(
                "Each class counts once here. Each default should.", lambda lgd: lgd.mean(axis=1)
            )
        ],
        hints=["Weight the LGD of each class by its number of defaults in that year."],
    ),
    "9.1b": Value(
        lambda counts, lgd: np.average(lgd[1], weights=counts[0]),
        given=SENIORITY_MIX,
        mistakes=[
            Mistake(
                "This has the recession's mix and the calm year's LGDs. Take them the other way.",
                lambda counts, lgd: np.average(lgd[0], weights=counts[1]),
            ),
            Mistake(
                "In the calm year the two classes were not half and half.",
                lambda lgd: lgd[1].mean(),
            ),
        ],
        hints=["Three quarters of the calm year's defaults were senior."],
    ),
    "9.1c": Value(
        _compute_average_lgds,
        labels=["1991 to 2006", "2007 to 2021"],
        mistakes=[override_options(TIME_WEIGHTED, default_weighted=False)],
        hints=[
            "`banks[banks['year'] <= 2006]` is the first half.",
            "`.dropna()` leaves out the years without a failure. Weight the rest by `defaults`.",
        ],
    ),
    "9.1d": Value(
        _estimate_slopes,
        labels=["1991 to 2006", "2007 to 2021"],
        atol=0.01,
        also_right=[lambda: _estimate_slopes(sigma=None)],  # with σ estimated
        mistakes=[
            override_options(
                "These are from the loss likelihood. Use the joint one.", likelihood="loss"
            )
        ],
        hints=["`ck.lgd_test(half, sigma=0.2)` has the estimate in `.a`."],
    ),
    "9.2a": Function(
        _compute_default_loglik,
        cases=COUNT_CASES,
        rtol=1e-4,
        mistakes=[
            Mistake("This is the likelihood. Take its log.", lambda right: np.exp(right)),
            changed("The firms default independently here. Average over z.", rho=lambda _: 0),
            Mistake(
                "The years share one z here. Average over z in each year, then add the logs.",
                lambda pd, rho, firms, defaults: np.log(
                    binom.pmf(defaults[:, None], firms, default_rate(Z, pd, rho)).prod(0)
                    @ Z_WEIGHTS
                ),
            ),
            *MISUSED_RHO,
        ],
        hints=[
            "Given z, a year's count has the probability `binom.pmf(d, firms, cpd)`.",
            "Average that over a grid of z with normal weights. Take logs last, and add the years.",
        ],
    ),
    "9.2b": Value(
        _fit_defaults,
        given={"defaults": DEFAULTS},
        labels=["PD", "ρ"],
        builds_on=["9.2a"],
        rtol=0.01,
        mistakes=[
            Mistake("PD and ρ seem to be swapped. PD comes first.", lambda right: right[::-1]),
            Mistake(
                "This is √ρ, the weight of the factor. Give ρ.", lambda right: right ** [1, 0.5]
            ),
        ],
        hints=["`minimize` looks for a lowest point, so give it minus the log-likelihood."],
    ),
    "9.3": Value(
        _estimate_tau,
        given=HISTORY,
        mistakes=[
            VARIANCE,
            override_options(
                "Part of each residual is sampling noise. Take σ² / d off its square.", sigma=0
            ),
            override_options(TIME_WEIGHTED, default_weighted=False),
            Mistake(
                "This takes the variance of the residuals. Do not subtract their mean.",
                lambda right, defaults, lgd: np.sqrt(
                    right**2
                    - _compute_residuals(defaults, lgd, 0, np.average(lgd, weights=defaults)).mean()
                    ** 2
                ),
            ),
            Mistake(
                "Each year has its own d. Average σ² / d, and do not divide σ² by the average d.",
                lambda right, defaults: np.sqrt(
                    right**2 + np.mean(SIGMA**2 / defaults) - SIGMA**2 / defaults.mean()
                ),
            ),
        ],
        hints=[
            "The two errors are independent, so a year's squared miss has the mean τ² + σ² / d.",
            "Average miss² − σ² / d over the years, and take the root.",
        ],
        points=2,
    ),
    "9.4": Value(
        lambda defaults, lgd, taus, default_weighted=True: [
            _compute_likelihood_ratio(defaults, lgd, tau, default_weighted) for tau in taus
        ],
        given=HISTORY | {"taus": np.array([0, 0.06])},
        labels=["τ = 0", "τ = 0.06"],
        atol=0.01,
        mistakes=[
            Mistake(
                "LR is twice the gap in log-likelihood. The 2 seems to be missing.",
                lambda right: right / 2,
            ),
            changed("0.06 is a standard deviation. The variance has its square.", taus=np.sqrt),
            changed("The shock is missing from the second test.", taus=np.zeros_like),
            override_options(TIME_WEIGHTED, default_weighted=False),
        ],
        hints=[
            "L(a) is the sum over years of `norm.logpdf(lgd, clgd, sd)`, with sd = √(τ² + σ² / d).",
            "Try a grid of a from −5 to 2, in steps of 0.01. LR = 2 [L(â) − L(0)].",
        ],
        points=2,
    ),
    "9.5": Value(
        _compute_capital,
        given=MODEL | {"tau": 0.12},
        # The standard error of the quantile, where the loss has the density 0.09.
        noise=lambda: np.sqrt(0.001 / SCENARIO_COUNT) / 0.09,
        mistakes=[
            Mistake(EL_NOT_SUBTRACTED, lambda right, pd, elgd: right + pd * elgd),
            changed("The yearly shock τ seems to be missing.", tau=lambda _: 0.01),
            changed("0.12 is the standard deviation of the shock, not its variance.", tau=np.sqrt),
            *MISUSED_RHO[:2],
        ],
        hints=[
            "Draw Z and Y for each year. The loss rate is cPD × (cLGD + τ Y).",
            "The worst year in 1,000 is no longer that of one z. Use `np.quantile` of the losses.",
        ],
        points=2,
    ),
    "9.6": Problem(
        hints=[
            "Keep z in an array with a row for each history, and fill its columns one by one.",
            "Start each history from a standard normal, so that every year has the variance 1.",
            "Compare the median and the spread of the estimates as the persistence grows.",
        ],
    ),
}
