"""The answer key of the exercises on the four ways to model LGD."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.course.mistakes import (
    EL_KEPT,
    LEFT_AS_EL,
    NEGATIVE_LOSS,
    RECOVERY,
    TIME_WEIGHTED,
    VARIANCE,
    changed,
    override_options,
    swapped,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import (
    MISUSED_RHO,
    REVERSED_Z,
    STRESS_Z,
    SWAPPED_IN_CPD,
    Z_WEIGHTS,
    CpdFunction,
    Z,
    default_rate,
)

SINGLE_YEAR = {"cpd": 0.08, "elgd": 0.45, "n": 40}
STATES = {
    "probability": np.array([0.30, 0.55, 0.15]),
    "cpd": np.array([0.01, 0.03, 0.10]),
    "clgd": np.array([0.25, 0.35, 0.60]),
}
POWER_CASES = [
    {"slope": 0.5, "noise": 0.08, "spread": 0.02, "years": 10},
    {"slope": 1.5, "noise": 0.05, "spread": 0.03, "years": 6},
    {"slope": 1.0, "noise": 0.04, "spread": 0.015, "years": np.array([5, 20, 80])},
]
PRODUCT_CASES = [
    {"pd": 0.02, "rho": 0.15, "mu": 0.35, "rho_lgd": 0.08},
    {"pd": 0.06, "rho": 0.1, "mu": 0.6, "rho_lgd": 0.2},
]
PORTFOLIO = {"pd": 0.02, "rho": 0.15, "elgd": 0.35, "rho_lgd": 0.08}
ONE_SIDED_TEST = "The test is two-sided, so its critical value is 1.96 and not 1.645."


def _compute_loss_sds(cpd: float, elgd: float, n: int) -> FloatArray:
    """Compute the loss rate's standard deviation under fixed and all-or-nothing LGD."""
    mean_squares = cpd * np.array([elgd**2, elgd])
    return np.sqrt((mean_squares - (cpd * elgd) ** 2) / n)


def _compute_test_power(
    slope: float, noise: float, spread: float, years: FloatArray, size: float = 0.05
) -> FloatArray:
    """Compute the power of a two-sided test of the slope."""
    noncentrality = slope * spread * np.sqrt(years) / noise
    critical_value = ndtri(1 - size / 2)
    return ndtr(noncentrality - critical_value) + ndtr(-noncentrality - critical_value)


def _find_required_years(
    slope: float, noise: float, spread: float, power: float, size: float
) -> int:
    """Find the smallest number of years that gives the test this `power`."""
    years = np.arange(1.0, 1000)
    return int(years[_compute_test_power(slope, noise, spread, years, size) >= power][0])


def _compute_collateral_elgd(
    pd: float,
    rho: float,
    collateral_ratio: float,
    systematic_sd: float,
    idiosyncratic_sd: float,
    rate: CpdFunction = default_rate,
    floored: bool = True,
) -> float:
    """Compute the default-weighted LGD of a loan with lognormal collateral."""
    log_mean = np.log(collateral_ratio) - systematic_sd * Z
    shortfall_threshold = -log_mean / idiosyncratic_sd if floored else np.inf
    mean_value = np.exp(log_mean + idiosyncratic_sd**2 / 2)
    clgd = ndtr(shortfall_threshold) - mean_value * ndtr(shortfall_threshold - idiosyncratic_sd)
    return float(np.average(clgd, weights=Z_WEIGHTS * rate(Z, pd, rho)))


def _compute_product_elgd(
    pd: float, rho: float, mu: float, rho_lgd: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the default-weighted LGD when cPD and cLGD are both Vasicek."""
    return float(Z_WEIGHTS @ (rate(Z, pd, rho) * rate(Z, mu, rho_lgd)) / pd)


def _calibrate_mu(pd: float, rho: float, elgd: float, rho_lgd: float) -> float:
    """Find the time-weighted LGD that gives the default-weighted `elgd`."""
    return brentq(lambda mu: _compute_product_elgd(pd, rho, mu, rho_lgd) - elgd, 1e-6, 1 - 1e-6)


def _compute_capital(
    pd: float, rho: float, elgd: float, rho_lgd: float, rate: CpdFunction = default_rate
) -> FloatArray:
    """Compute the 99.9% loss less EL, with a calibrated Vasicek cLGD."""
    mu = _calibrate_mu(pd, rho, elgd, rho_lgd)
    return rate(STRESS_Z, pd, rho) * rate(STRESS_Z, mu, rho_lgd) - pd * elgd


PROBLEMS = {
    "2.1a": Value(
        _compute_loss_sds,
        given=SINGLE_YEAR,
        labels=["the fixed LGD", "the all-or-nothing LGD"],
        mistakes=[
            VARIANCE,
            changed("This is for one loan. The loss rate is an average of 40.", n=lambda _: 1),
            changed("The variance is divided by N, so its root is divided by √N.", n=np.square),
            Mistake(
                "Only a loan that defaults has an LGD, so σ² is multiplied by cPD.",
                lambda right, elgd, n: [right[0], np.sqrt(right[0] ** 2 + elgd * (1 - elgd) / n)],
            ),
        ],
        hints=[
            "A variable that is 1 with probability p, and otherwise 0, has the variance p (1 − p).",
            "With a fixed LGD, a loan loses 0.45 with probability 0.08. What does the other lose?",
            "The average of N independent losses has 1/N of the variance of one.",
        ],
    ),
    "2.1b": Value(
        lambda cpd, elgd, n: n * (1 - cpd * elgd) / ((1 - cpd) * elgd),
        given=SINGLE_YEAR,
        rtol=0.011,  # so that rounding up to a whole loan passes
        builds_on=["2.1a"],
        mistakes=[
            Mistake(
                "It is the variance that falls as 1/N. Square the ratio that you found in (a).",
                lambda right, n: np.sqrt(right * n),
            ),
            Mistake("The noisier book needs more loans, not fewer.", lambda right, n: n**2 / right),
        ],
        hints=["Set the two variances equal, with 40 loans on one side and N on the other."],
    ),
    "2.2a": Value(
        lambda probability, cpd, clgd: probability @ (cpd * clgd),
        given=STATES,
        mistakes=[
            Mistake(
                "This is the product of the two means. Multiply within each kind of year first.",
                lambda probability, cpd, clgd: (probability @ cpd) * (probability @ clgd),
            ),
            changed(
                "The kinds of year are not equally likely.", probability=lambda _: np.ones(3) / 3
            ),
        ],
        hints=["Find the loss rate of each kind of year. Then weight them by their probabilities."],
    ),
    "2.2b": Value(
        lambda probability, cpd, clgd: np.average(clgd, weights=probability * cpd),
        given=STATES,
        builds_on=["2.2a"],
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda probability, clgd: probability @ clgd),
            changed(
                "The kinds of year are not equally likely.", probability=lambda _: np.ones(3) / 3
            ),
        ],
        hints=["ELGD = EL / PD, and PD is the mean of the three default rates."],
    ),
    "2.3a": Function(
        _compute_test_power,
        cases=POWER_CASES,
        rtol=2e-4,  # so that 1.96 passes
        mistakes=[
            Mistake(
                "The test also rejects when the estimate is far below zero. Add that tail.",
                lambda slope, noise, spread, years: ndtr(
                    slope * spread * np.sqrt(years) / noise - ndtri(0.975)
                ),
            ),
            Mistake("This is the chance of missing the effect.", lambda right: 1 - right),
            changed("The standard error falls with √T, not with T.", years=np.square),
            changed(
                "`noise` and `spread` are standard deviations. Have you squared them?",
                noise=np.square,
                spread=np.square,
            ),
            swapped("noise", "spread"),
            override_options(ONE_SIDED_TEST, size=0.1),
        ],
        hints=[
            "Divide the estimate by its standard error. What are the mean and variance of that?",
            "It is normal, with mean slope / standard error and variance 1.",
            "Add the chance that it is above 1.96 to the chance that it is below −1.96.",
        ],
    ),
    "2.3b": Value(
        _find_required_years,
        given={"slope": 0.8, "noise": 0.06, "spread": 0.02, "power": 0.8, "size": 0.05},
        builds_on=["2.3a"],
        mistakes=[
            Mistake("That many years fall just short of 80%. Round up.", lambda right: right - 1),
            changed(ONE_SIDED_TEST, size=lambda _: 0.1),
            changed(
                "With that many years the expected statistic is 1.96, and the power is only 50%.",
                power=lambda _: 0.5,
            ),
        ],
        hints=[
            "Call your function on `np.arange(1, 500)`, and find the first power of 0.8 or more."
        ],
    ),
    "2.4": Value(
        _compute_collateral_elgd,
        given={
            "pd": 0.05,
            "rho": 0.25,
            "collateral_ratio": 0.8,
            "systematic_sd": 0.15,
            "idiosyncratic_sd": 0.5,
        },
        # About 50,000 loans default, and their LGDs have a standard deviation of 0.25.
        noise=lambda: 0.25 / np.sqrt(50_000),
        rtol=2e-3,
        mistakes=[
            override_options(NEGATIVE_LOSS, floored=False),
            changed(
                "This averages over all loans, like a time-weighted LGD. ELGD averages over "
                "defaults, and a loan's default and its collateral share one Z.",
                rho=lambda _: 0,
            ),
            Mistake("This is EL. Average over the defaults alone.", lambda right, pd: right * pd),
            RECOVERY,
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=[
            "Draw three arrays of a million standard normals: Z, ε and η.",
            "LGD is `np.maximum(1 - value, 0)`. Take its mean where the loan has defaulted.",
        ],
        points=2,
    ),
    "2.5a": Function(
        _compute_product_elgd,
        cases=PRODUCT_CASES,
        rtol=1e-4,
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda mu: mu),
            LEFT_AS_EL,
            Mistake(
                "The sign of z looks reversed in one of the two models. Both rise with z.",
                lambda pd, rho, mu, rho_lgd: (
                    Z_WEIGHTS @ (default_rate(Z, pd, rho) * default_rate(-Z, mu, rho_lgd)) / pd
                ),
            ),
            *MISUSED_RHO,
            Mistake(
                SWAPPED_IN_CPD.cause,
                lambda pd, rho, mu, rho_lgd: _compute_product_elgd(rho, pd, mu, rho_lgd) * rho / pd,
            ),
        ],
        hints=[
            "ELGD = E[cPD × cLGD] / PD, with both taken at the same z.",
            "Use a grid of z from −8 to 8, with weights φ(z) scaled to add up to 1.",
        ],
    ),
    "2.5b": Value(
        _calibrate_mu,
        given=PORTFOLIO,
        builds_on=["2.5a"],
        mistakes=[
            Mistake("μ is the time-weighted LGD. It must lie below ELGD.", lambda elgd: elgd),
            Mistake(
                "This is the ELGD that μ = 35% gives. Find the μ that gives an ELGD of 35%.",
                lambda pd, rho, elgd, rho_lgd: _compute_product_elgd(pd, rho, elgd, rho_lgd),
            ),
            swapped("pd", "rho"),
        ],
        hints=["`brentq(f, 0.01, 0.99)` finds where f is zero. Let f(μ) be ELGD less 0.35."],
    ),
    "2.5c": Value(
        _compute_capital,
        given=PORTFOLIO,
        builds_on=["2.5b"],
        mistakes=[
            EL_KEPT,
            Mistake(
                "EL is PD × ELGD, and not PD × μ: μ is the time-weighted LGD.",
                lambda right, pd, elgd, inputs: right + pd * (elgd - _calibrate_mu(**inputs)),
            ),
            Mistake(
                "The LGD model still has μ = 35%. Use the μ of part (b).",
                lambda pd, rho, elgd, rho_lgd: (
                    default_rate(STRESS_Z, pd, rho) * default_rate(STRESS_Z, elgd, rho_lgd)
                    - pd * elgd
                ),
            ),
            changed(
                "This holds LGD fixed. It should be that of the bad year.", rho_lgd=lambda _: 0
            ),
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=["Both models rise with z, so the worst loss in 1,000 years has z = Φ⁻¹(0.999)."],
    ),
    "2.6": Problem(
        hints=[
            "Draw arrays of shape `(studies, years)`, and work along each row.",
            "With x and y less their means, the slope is Σxy / Σx². Lecture 2 has the t-statistic.",
            "How large must an estimate be to pass the test? Compare that with the true slope.",
        ],
    ),
}
