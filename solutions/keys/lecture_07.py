"""The answer key of the exercises on finite portfolios."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import binom, norm

from creditkit._numerics.validation import FloatArray
from creditkit.core import frye_jacobs
from creditkit.course.mistakes import (
    NEGATIVE_LOSS,
    TIME_WEIGHTED,
    VARIANCE,
    changed,
    override_options,
    sd_error,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import MISUSED_RHO, SWAPPED_IN_CPD, Z_WEIGHTS, CpdFunction, Z, default_rate

TWO_STATES = {"probability": np.array([0.8, 0.2]), "cpd": np.array([0.05, 0.3]), "n": 4}
NO_DEFAULT_CASES = [
    {"n": 25, "pd": 0.04, "rho": 0.2},
    {"n": 6, "pd": 0.15, "rho": 0.1},
    {"n": 300, "pd": 0.005, "rho": 0.24},
]
COUNT_CASES = [
    {"d": 1, "n": 20, "pd": 0.08, "elgd": 0.4, "rho": 0.2},
    {"d": 7, "n": 50, "pd": 0.03, "elgd": 0.6, "rho": 0.12},
]
CONCENTRATED_PORTFOLIO = {
    "ead": np.array([0.24] + [0.04] * 19),
    "pd": 0.08,
    "elgd": 0.2,
    "rho": 0.2,
    "sigma": 0.25,
}
SCENARIO_COUNT = 200_000
DENSITY_CASES = [
    {"loss": 0.06, "n": 20, "pd": 0.08, "elgd": 0.4, "rho": 0.2, "sigma": 0.15, "tau": 0.1},
    {"loss": 0.15, "n": 8, "pd": 0.12, "elgd": 0.6, "rho": 0.1, "sigma": 0.05, "tau": 0.08},
]
INDEPENDENCE_MESSAGE = (
    "This treats the loans as independent. Fix the year first, and average afterwards."
)


def _compute_no_default_probability(
    n: int, pd: float, rho: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the probability that none of `n` loans defaults."""
    return float(Z_WEIGHTS @ (1 - rate(Z, pd, rho)) ** n)


def _solve_prudent_pd(
    n: int, years: int, rho: float, probability: float, rate: CpdFunction = default_rate
) -> float:
    """Find the PD at which `years` years without a default have this `probability`."""
    return brentq(
        lambda pd: _compute_no_default_probability(n, pd, rho, rate) ** years - probability,
        1e-8,
        0.9,
    )


def _compute_conditional_rates(
    pd: float, elgd: float, rho: float, rate: CpdFunction
) -> tuple[FloatArray, FloatArray]:
    """Compute cPD and the Frye-Jacobs cLGD on the grid `Z`."""
    cpd = rate(Z, pd, rho)
    return cpd, frye_jacobs(cpd, pd=pd, elgd=elgd, rho=rho)


def _compute_lgd_given_count(
    d: int, n: int, pd: float, elgd: float, rho: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the posterior mean of cLGD, given `d` defaults among `n` loans."""
    cpd, clgd = _compute_conditional_rates(pd, elgd, rho, rate)
    return float(np.average(clgd, weights=Z_WEIGHTS * binom.pmf(d, n, cpd)))


def _compute_loss_moments(
    ead: FloatArray,
    pd: float,
    elgd: float,
    rho: float,
    sigma: float,
    rate: CpdFunction = default_rate,
    floored: bool = True,
) -> FloatArray:
    """Compute the mean and standard deviation of the loss, for a normal LGD floored at zero."""
    cpd, clgd = _compute_conditional_rates(pd, elgd, rho, rate)
    z_score = clgd / sigma if floored else np.inf
    first_moment = cpd * (clgd * ndtr(z_score) + sigma * norm.pdf(z_score))
    second_moment = cpd * ((clgd**2 + sigma**2) * ndtr(z_score) + clgd * sigma * norm.pdf(z_score))
    mean = Z_WEIGHTS @ first_moment
    conditional_variance = (ead @ ead) * (second_moment - first_moment**2)
    variance = Z_WEIGHTS @ (first_moment**2 + conditional_variance) - mean**2
    return np.array([mean, np.sqrt(variance)])


def _compute_loss_density(
    loss: float,
    n: int,
    pd: float,
    elgd: float,
    rho: float,
    sigma: float,
    tau: float,
    rate: CpdFunction = default_rate,
    powers: tuple[int, int] = (1, 2),
    scaled: bool = True,
) -> float:
    """Compute the density. The summed LGD has the variance d**powers[0] σ² + d**powers[1] τ²."""
    cpd, clgd = _compute_conditional_rates(pd, elgd, rho, rate)
    d = np.arange(1, n + 1)[:, None]
    sd = np.sqrt(d ** powers[0] * sigma**2 + d ** powers[1] * tau**2) / n
    conditional_density = norm.pdf((loss - d * clgd / n) / sd)
    if scaled:
        conditional_density = conditional_density / sd
    return float((binom.pmf(d, n, cpd) * conditional_density).sum(axis=0) @ Z_WEIGHTS)


PROBLEMS = {
    "7.1a": Value(
        lambda probability, cpd, n: probability @ (1 - cpd) ** n,
        given=TWO_STATES,
        mistakes=[
            Mistake(INDEPENDENCE_MESSAGE, lambda probability, cpd, n: (1 - probability @ cpd) ** n),
            Mistake("This is the chance of at least one default.", lambda right: 1 - right),
            changed(
                "Good and bad years are not equally likely.", probability=lambda _: np.ones(2) / 2
            ),
        ],
        hints=["In a good year all four survive with probability 0.95⁴. And in a bad one?"],
    ),
    "7.1b": Value(
        lambda probability, cpd, n, clgd: np.average(
            clgd, weights=probability * binom.pmf(1, n, cpd)
        ),
        given=TWO_STATES | {"clgd": np.array([0.3, 0.6])},
        mistakes=[
            Mistake(
                "This is ELGD. Weight each kind of year by its chance of exactly one default.",
                lambda probability, cpd, clgd: np.average(clgd, weights=probability * cpd),
            ),
            Mistake(
                "This is the time-weighted LGD. A default makes a bad year more likely.",
                lambda probability, clgd: probability @ clgd,
            ),
            changed(
                "Good and bad years are not equally likely.", probability=lambda _: np.ones(2) / 2
            ),
        ],
        hints=[
            "Exactly one default has the probability 4 × cPD × (1 − cPD)³.",
            "Weight each kind of year by its own probability times that. This is Bayes' rule.",
        ],
    ),
    "7.2a": Function(
        _compute_no_default_probability,
        cases=NO_DEFAULT_CASES,
        rtol=1e-3,
        mistakes=[
            Mistake(INDEPENDENCE_MESSAGE, lambda n, pd: (1 - pd) ** n),
            Mistake("This is the chance of at least one default.", lambda right: 1 - right),
            Mistake(
                "This is the chance that every loan defaults. They must all survive.",
                lambda n, pd, rho: Z_WEIGHTS @ default_rate(Z, pd, rho) ** n,
            ),
            Mistake(
                "Every z counts equally here. Weight each by the normal density φ(z).",
                lambda n, pd, rho: np.mean((1 - default_rate(Z, pd, rho)) ** n),
            ),
            *MISUSED_RHO,
        ],
        hints=[
            "Given z, the loans are independent, and each survives with probability 1 − cPD(z).",
            "Use a grid of z from −8 to 8, with weights φ(z) scaled to add up to 1.",
        ],
    ),
    "7.2b": Value(
        _solve_prudent_pd,
        given={"n": 80, "years": 3, "rho": 0.2, "probability": 0.05},
        builds_on=["7.2a"],
        mistakes=[
            changed(INDEPENDENCE_MESSAGE, rho=lambda _: 0),
            changed("This uses one clean year. There were three.", years=lambda _: 1),
            Mistake(
                "This gives all three years the same z. Each year has a factor of its own.",
                lambda n, years, rho, probability: _solve_prudent_pd(
                    n * years, 1, rho, probability
                ),
            ),
            changed(
                "The clean record should have a chance of 5%, not 95%.", probability=lambda p: 1 - p
            ),
            *MISUSED_RHO[:2],
        ],
        hints=["Three independent years are all clean with probability `no_default(...) ** 3`."],
    ),
    "7.3": Function(
        _compute_lgd_given_count,
        cases=COUNT_CASES,
        rtol=1e-3,
        mistakes=[
            Mistake(
                "This takes d / n for cPD. In a small portfolio the count hardly determines z.",
                lambda d, n, pd, elgd, rho: frye_jacobs(d / n, pd=pd, elgd=elgd, rho=rho),
            ),
            Mistake(
                "The weights do not add up to 1. Divide by the probability of d defaults.",
                lambda right, d, n, pd, rho: (
                    right * (Z_WEIGHTS @ binom.pmf(d, n, default_rate(Z, pd, rho)))
                ),
            ),
            Mistake(
                f"{TIME_WEIGHTED} Here, weight each year by its chance of d defaults.",
                lambda pd, elgd, rho: (
                    Z_WEIGHTS @ _compute_conditional_rates(pd, elgd, rho, default_rate)[1]
                ),
            ),
            Mistake(
                "The weights leave out φ(z), the chance of the year itself.",
                lambda d, n, pd, elgd, rho: np.average(
                    _compute_conditional_rates(pd, elgd, rho, default_rate)[1],
                    weights=binom.pmf(d, n, default_rate(Z, pd, rho)),
                ),
            ),
            *MISUSED_RHO,
            SWAPPED_IN_CPD,
        ],
        hints=[
            "This is problem 7.1(b), with a grid of years in place of two.",
            "Weight cLGD(z) by φ(z) × `binom.pmf(d, n, cpd)`, and divide by the total weight.",
        ],
    ),
    "7.4": Value(
        _compute_loss_moments,
        given=CONCENTRATED_PORTFOLIO,
        labels=["the mean", "the standard deviation"],
        noise=lambda right: [
            right[1] / np.sqrt(SCENARIO_COUNT),
            sd_error(right[1], kurtosis=18, draws=SCENARIO_COUNT),
        ],
        mistakes=[
            Mistake(VARIANCE.cause, lambda right: [right[0], right[1] ** 2]),
            override_options(NEGATIVE_LOSS, floored=False),
            changed(
                "The loans count equally here. Weight each loss by its share of the exposure.",
                ead=lambda ead: np.full(ead.size, 1 / ead.size),
            ),
            changed("Each LGD should scatter around cLGD.", sigma=lambda _: 1e-6),
            changed("0.25 is the standard deviation of an LGD, not its variance.", sigma=np.sqrt),
            *MISUSED_RHO,
        ],
        hints=[
            "Draw z with shape `(200_000, 1)`, and the defaults and LGDs with `(200_000, 20)`.",
            "Floor the LGDs with `np.maximum`. A year's loss is `(defaulted * lgd) @ shares`.",
        ],
        points=2,
    ),
    "7.5": Function(
        _compute_loss_density,
        cases=DENSITY_CASES,
        rtol=1e-3,
        mistakes=[
            changed("The shared shock τ is missing.", tau=lambda _: 0),
            override_options(
                "All d defaults share one Y. It adds d τ Y to their sum: a variance of d² τ².",
                powers=(1, 1),
            ),
            override_options(
                "The d errors of size σ are independent: their variance is d σ², not d² σ².",
                powers=(2, 2),
            ),
            override_options(
                "A normal density is φ divided by the standard deviation.", scaled=False
            ),
            Mistake(
                "This is the density of the sum of the LGDs. The loss rate is that sum over n.",
                lambda right, n: right / n,
            ),
            Mistake(
                "This density has an area of 1. Leave room for the mass at zero: do not rescale.",
                lambda right, n, pd, rho: right / (1 - _compute_no_default_probability(n, pd, rho)),
            ),
            *MISUSED_RHO,
            SWAPPED_IN_CPD,
        ],
        hints=[
            "Given z and d, the sum of the LGDs is d × cLGD + d τ Y + σ (η₁ + … + η_d).",
            "That is normal. Find its mean and variance, and then those of the sum divided by n.",
            "Weight the normal density by `binom.pmf`, add over d from 1 to n, and average over z.",
        ],
        points=3,
    ),
    "7.6": Problem(
        hints=[
            "With a fixed LGD the loss is 0.5 × D / N, so you need only the distribution of D.",
            "VaR is the smallest loss whose cumulative probability reaches the level.",
            "What is the 95% VaR of a single loan with a PD of 2%?",
        ],
    ),
}
