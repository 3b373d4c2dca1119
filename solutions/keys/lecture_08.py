"""The answer key of the exercises on testing Frye-Jacobs. The history is synthetic."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import chdtrc
from scipy.stats import binom, norm

from creditkit._numerics.validation import FloatArray
from creditkit.core import alternative_a
from creditkit.course.mistakes import TIME_WEIGHTED, changed, override_options
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import MISUSED_RHO, Z_WEIGHTS, CpdFunction, Z, default_rate

SIGMA = 0.2
CRITICAL_VALUE = 3.84
HISTORY_COUNT = 4000
PARABOLA = {"logliks": np.array([-40.72, -40.32, -43.92])}
HISTORY = {
    "defaults": np.array([8, 0, 39, 14, 8, 4, 10, 5, 6, 4, 12, 8]),
    "lgd": np.array([0.42, np.nan, 0.53, 0.43, 0.42, 0.29, 0.36, 0.46, 0.31, 0.37, 0.37, 0.34]),
    "n": 300,
    "pd": 0.03,
    "rho": 0.15,
}
LARGE_PORTFOLIO: dict[str, Any] = {
    "defaults": np.array([284, 4, 91, 47, 48, 50, 14, 52, 31, 613]),
    "lgd": np.array([0.47, 0.22, 0.37, 0.31, 0.31, 0.34, 0.30, 0.34, 0.35, 0.54]),
    "n": 3000,
    "pd": 0.03,
    "rho": 0.12,
}
NUISANCE_PARAMETERS = ("pd", "elgd", "rho")
HISTORY_CASES = [
    {"a": -0.5, "defaults": np.array([3, 14, 6]), "lgd": np.array([0.3, 0.55, 0.35])}
    | {"n": 100, "pd": 0.05, "elgd": 0.4, "rho": 0.15},
    {"a": 0.6, "defaults": np.array([2, 0, 9, 0]), "lgd": np.array([0.4, np.nan, 0.6, np.nan])}
    | {"n": 150, "pd": 0.02, "elgd": 0.5, "rho": 0.2},
]
PANEL_YEAR_CASES = [
    {"a": -0.5, "defaults": np.array([4, 19]), "lgd": np.array([0.35, 0.7]), "n": 100}
    | {"pd": np.array([0.01, 0.06]), "elgd": np.array([0.25, 0.6]), "rho": 0.15},
    {"a": 0.5, "defaults": np.array([0, 2, 7]), "lgd": np.array([np.nan, 0.3, 0.45]), "n": 80}
    | {"pd": np.array([0.01, 0.04, 0.1]), "elgd": np.array([0.5, 0.3, 0.5]), "rho": 0.1},
]
BOOTSTRAP_RATIOS = (
    np.array([3, 41, 0, 12, 88, 7, 1, 130, 19, 5, 56, 2, 27, 0, 9, 71, 15, 4, 33]) / 100
)
NULL_NOT_REFITTED_MESSAGE = (
    "Only the peak seems to be refitted. At a = 0 the same parameters take their best values."
)
MISSING_FACTOR_MESSAGE = "LR is twice the gap in log-likelihood. The 2 seems to be missing."


def _compute_conditional_density(
    a: float,
    defaults: FloatArray,
    lgd: FloatArray,
    n: int,
    pd: FloatArray,
    elgd: FloatArray,
    rho: float,
    rate: CpdFunction = default_rate,
    sigma: float = SIGMA,
    power: float = 0.5,
    keeps_zero_counts: bool = True,
) -> FloatArray:
    """Compute the density of each count and LGD, with a row for each z."""
    cpd = rate(Z[:, None], pd, rho)
    clgd = alternative_a(cpd, pd=pd, elgd=elgd, rho=rho, a=a)
    count_probability = binom.pmf(defaults, n, cpd)
    lgd_density = norm.pdf(lgd, clgd, sigma / np.maximum(defaults, 1) ** power)
    zero_count_density = count_probability if keeps_zero_counts else 1
    return np.where(defaults > 0, count_probability * lgd_density, zero_count_density)


def _integrate_separately(density: FloatArray) -> float:
    """Compute the log-likelihood when each column has a factor of its own."""
    return float(np.log(Z_WEIGHTS @ density).sum())


def _integrate_jointly(density: FloatArray) -> float:
    """Compute the log-likelihood when all columns share one factor."""
    return float(np.log(Z_WEIGHTS @ density.prod(axis=1)))


def _fit_parabola(logliks: FloatArray) -> FloatArray:
    """Return the maximizer and standard error of the parabola through L(−1), L(0) and L(1)."""
    variance = -1 / np.diff(logliks, 2)[0]
    return np.array([variance * (logliks[2] - logliks[0]) / 2, np.sqrt(variance)])


def _compute_parabola_ratios(logliks: FloatArray) -> FloatArray:
    """Compute the likelihood ratios of a = 0 and a = 1 from the fitted parabola."""
    estimate, std_error = _fit_parabola(logliks)
    return ((np.array([0, 1]) - estimate) / std_error) ** 2


def _run_plug_in_test(
    defaults: FloatArray,
    lgd: FloatArray,
    n: int,
    pd: float,
    rho: float,
    default_weighted: bool = True,
) -> FloatArray:
    """Return the estimates of ELGD and a, and the likelihood ratios of a = 0 and a = 1."""
    has_defaults = defaults > 0
    weights = defaults[has_defaults] if default_weighted else None
    elgd = np.average(lgd[has_defaults], weights=weights)

    def compute_negative_loglik(a: float) -> float:
        return -_integrate_separately(
            _compute_conditional_density(a, defaults, lgd, n, np.asarray(pd), np.asarray(elgd), rho)
        )

    optimum = minimize_scalar(compute_negative_loglik, bounds=(-5, 2))
    return np.array(
        [
            elgd,
            optimum.x,
            2 * (compute_negative_loglik(0) - optimum.fun),
            2 * (compute_negative_loglik(1) - optimum.fun),
        ]
    )


@cache
def _maximize_loglik(*free_names: str) -> float:
    """Maximize the large portfolio's log-likelihood over `free_names`; the others are fixed."""
    plug_in_inputs = LARGE_PORTFOLIO | {"a": 0.0}
    plug_in_inputs["elgd"] = np.average(LARGE_PORTFOLIO["lgd"], weights=LARGE_PORTFOLIO["defaults"])

    def compute_negative_loglik(values: FloatArray) -> float:
        inputs: dict[str, Any] = plug_in_inputs | dict(zip(free_names, values, strict=True))
        return -_integrate_separately(_compute_conditional_density(**inputs))

    initial_values = np.array([plug_in_inputs[name] or -0.5 for name in free_names])
    if not free_names:
        return -compute_negative_loglik(initial_values)
    return -minimize(compute_negative_loglik, initial_values, method="Nelder-Mead").fun


def _compute_profile_ratio(unrestricted: tuple[str, ...], restricted: tuple[str, ...]) -> float:
    """Compute the LR against a = 0, with the named parameters refitted in each model."""
    return 2 * (_maximize_loglik("a", *unrestricted) - _maximize_loglik(*restricted))


LIKELIHOOD_MISTAKES = (
    Mistake("This is the likelihood. Take its log.", lambda right: np.exp(right)),
    Mistake("Use the natural logarithm, `np.log`.", lambda right: right / np.log(10)),
    override_options(
        "The average of d LGDs has the standard deviation σ / √d, and not σ.", power=0
    ),
    override_options(
        "The average of d LGDs has the standard deviation σ / √d, and not σ / d.", power=1
    ),
    override_options(
        "`norm.pdf` takes the standard deviation, σ / √d, and not the variance.",
        sigma=SIGMA**2,
        power=1,
    ),
    override_options(
        "A count of zero is evidence too. Keep its binomial probability.", keeps_zero_counts=False
    ),
    Mistake(
        "Where there is no default there is no LGD, and its `nan` has spread. Use the count alone.",
        lambda right, lgd: right + 0 * lgd.sum(),
    ),
    *MISUSED_RHO[:2],
)

PROBLEMS = {
    "8.1a": Value(
        _fit_parabola,
        given=PARABOLA,
        labels=["â", "s"],
        mistakes=[
            Mistake("This is s². The standard error is its root.", lambda right: right ** [1, 2]),
            Mistake(
                "0 is only the best of the three. The peak lies between the points.",
                lambda right: [0, right[1]],
            ),
            changed("The peak lies towards the higher of L(−1) and L(1).", logliks=np.flip),
        ],
        hints=[
            "Write out L(−1) − 2 L(0) + L(1). Everything cancels but −1 / s².",
            "Then write out L(1) − L(−1). It is 2 â / s².",
        ],
    ),
    "8.1b": Value(
        _compute_parabola_ratios,
        given=PARABOLA,
        labels=["a = 0", "a = 1"],
        builds_on=["8.1a"],
        mistakes=[
            Mistake(MISSING_FACTOR_MESSAGE, lambda right: right / 2),
            Mistake("Measure from the peak, and not from L(0).", lambda right: right - right[0]),
            Mistake(
                "These are distances in standard errors. Square them.", lambda right: np.sqrt(right)
            ),
        ],
        hints=["For a parabola, 2 [L(â) − L(a)] = ((a − â) / s)²."],
    ),
    "8.2": Function(
        lambda **inputs: _integrate_separately(_compute_conditional_density(**inputs)),
        cases=HISTORY_CASES,
        rtol=1e-4,
        mistakes=[
            Mistake(
                "The years share one z here. Average over z in each year, then add the logs.",
                lambda inputs: _integrate_jointly(_compute_conditional_density(**inputs)),
            ),
            *LIKELIHOOD_MISTAKES,
            MISUSED_RHO[2],
        ],
        hints=[
            "Given z, a year's density is a binomial probability times a normal density.",
            "With no default, leave the normal density out: `np.where(defaults > 0, density, 1)`.",
            "Average each year over a grid of z with normal weights. Take logs last, and add.",
        ],
        points=3,
    ),
    "8.3a": Value(
        lambda **inputs: _run_plug_in_test(**inputs)[:2],
        labels=["ELGD", "â"],
        given=HISTORY,
        builds_on=["8.2"],
        atol=0.01,
        mistakes=[override_options(TIME_WEIGHTED, default_weighted=False)],
        hints=[
            "For ELGD, `np.nansum` adds up an array and skips its `nan`.",
            "Try a grid of a from −3 to 2, in steps of 0.01, and take the best.",
        ],
    ),
    "8.3b": Value(
        lambda **inputs: _run_plug_in_test(**inputs)[2:],
        given=HISTORY,
        labels=["a = 0", "a = 1"],
        builds_on=["8.2", "8.3a"],
        atol=0.01,
        mistakes=[
            Mistake(MISSING_FACTOR_MESSAGE, lambda right: right / 2),
            override_options(
                "These use the time-weighted LGD for ELGD. Weight each year by its defaults.",
                default_weighted=False,
            ),
            Mistake("The order is a = 0, and then a = 1.", lambda right: right[::-1]),
        ],
        hints=["LR = 2 [L(â) − L(a)], with the same ELGD throughout."],
    ),
    "8.4": Function(
        lambda **inputs: _integrate_jointly(_compute_conditional_density(**inputs)),
        cases=PANEL_YEAR_CASES,
        rtol=1e-4,
        mistakes=[
            Mistake(
                "Each cell has an economy of its own here. Multiply the cells before you average.",
                lambda inputs: _integrate_separately(_compute_conditional_density(**inputs)),
            ),
            *LIKELIHOOD_MISTAKES,
        ],
        hints=[
            "Make a table with a row for each z and a column for each cell, as you did for years.",
            "Only the last step changes: multiply along each row, and then average over z.",
        ],
    ),
    # The likelihood is nearly quadratic, so LR is χ² times the ratio of the two variances.
    "8.5a": Value(
        lambda sigma: chdtrc(1, CRITICAL_VALUE * (SIGMA / sigma) ** 2),
        given={"sigma": 0.3},
        noise=lambda right: np.sqrt(right * (1 - right) / HISTORY_COUNT),
        rtol=0.02,
        mistakes=[
            changed(
                "This is near 5%. Draw with σ = 0.3, test with 0.2, and mind the 2 in LR.",
                sigma=lambda _: SIGMA,
            ),
            Mistake("This is the share that is not rejected.", lambda right: 1 - right),
        ],
        hints=[
            "Draw the LGDs with a row for each history: cLGD at a = 0, plus 0.3 / √d × a normal.",
            "Up to a constant, L(a) = −Σ d (y − cLGD)² / (2 × 0.2²). Try a grid of a.",
            "For each history, LR is twice the gap between its highest L and its L(0).",
        ],
        points=3,
    ),
    "8.5b": Value(
        lambda sigma: CRITICAL_VALUE * (sigma / SIGMA) ** 2,
        given={"sigma": 0.3},
        builds_on=["8.5a"],
        # The standard error of a quantile, where χ² has the density 0.03.
        noise=lambda right: right / CRITICAL_VALUE * np.sqrt(0.05 * 0.95 / HISTORY_COUNT) / 0.03,
        rtol=0.02,
        mistakes=[
            Mistake(
                "This is near 3.84. Draw with σ = 0.3, test with 0.2, and mind the 2 in LR.",
                lambda: CRITICAL_VALUE,
            ),
            Mistake(
                "This is the 5% quantile. You need the value that 5% lie above.", lambda: 0.009
            ),
        ],
        hints=["It is `np.quantile` of your 4,000 likelihood ratios, at 0.95."],
    ),
    "8.5c": Value(
        lambda drawn, observed: (1 + np.sum(drawn >= observed)) / (1 + len(drawn)),
        given={"drawn": BOOTSTRAP_RATIOS, "observed": 0.8},
        mistakes=[
            Mistake(
                "Count your own history too, above the line and below it.",
                lambda drawn, observed: np.mean(drawn >= observed),
            ),
            Mistake(
                "Your own history reaches its own LR. Add 1 to the count as well.",
                lambda drawn, observed: np.sum(drawn >= observed) / (1 + len(drawn)),
            ),
            Mistake(
                "This p-value is from χ². Use the draws.", lambda observed: chdtrc(1, observed)
            ),
        ],
        hints=["Put your LR among the nineteen. What share of all twenty is at least as large?"],
    ),
    "8.5d": Value(
        lambda p, error: p * (1 - p) / error**2,
        given={"p": 0.05, "error": 0.005},
        mistakes=[
            Mistake("The variance of one draw is p (1 − p), not p.", lambda right: right / 0.95),
            changed("Half a point is 0.005.", error=lambda _: 0.05),
        ],
        hints=["A share p of B independent draws has the standard error √(p (1 − p) / B)."],
    ),
    "8.6": Problem(
        hints=[
            "Wrap your work of problem 8.3 in a function of ELGD, and call it for several values.",
            "Which year has the most defaults? Does a lower a raise its cLGD, or lower it?",
        ],
    ),
    "8.7a": Value(
        lambda: [_compute_profile_ratio((), ()), _compute_profile_ratio(("elgd",), ("elgd",))],
        labels=["plugged in", "profiled"],
        builds_on=["8.2"],
        atol=0.03,
        mistakes=[
            Mistake(MISSING_FACTOR_MESSAGE, lambda right: right / 2),
            Mistake(
                NULL_NOT_REFITTED_MESSAGE,
                lambda right: [right[0], _compute_profile_ratio(("elgd",), ())],
            ),
            Mistake("The plugged-in ratio comes first.", lambda right: right[::-1]),
        ],
        hints=[
            "`minimize` looks for a lowest point, so give it minus the log-likelihood.",
            "Profiling takes two searches: over ELGD with a = 0, and over a and ELGD at once.",
        ],
        points=3,
    ),
    "8.7b": Value(
        lambda: _compute_profile_ratio(NUISANCE_PARAMETERS, NUISANCE_PARAMETERS),
        builds_on=["8.2"],
        atol=0.02,
        mistakes=[
            Mistake(MISSING_FACTOR_MESSAGE, lambda right: right / 2),
            Mistake(
                NULL_NOT_REFITTED_MESSAGE,
                lambda: _compute_profile_ratio(NUISANCE_PARAMETERS, ("elgd",)),
            ),
            Mistake(
                "PD and ρ are still held here.",
                lambda: _compute_profile_ratio(("elgd",), ("elgd",)),
            ),
        ],
        hints=[
            "Search over PD, ELGD and ρ with a = 0, and then over all four.",
            "Start from the plugged-in values, and from a = −0.5: a search is slow to leave a 0.",
        ],
        points=2,
    ),
}
