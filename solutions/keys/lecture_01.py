"""The answer key of the exercises on default and loss."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek, conditional_pd
from creditkit.course.mistakes import (
    EL_NOT_SUBTRACTED,
    NEGATIVE_LOSS,
    RECOVERIES,
    RHO_FOR_ROOT,
    SIGN_OF_Z,
    TIME_WEIGHTED,
    VARIANCE,
    changed,
    sd_error,
    swapped,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

LOANS = {"owed": np.array([200, 500, 80, 320]), "recovered": np.array([150, 100, 90, 120])}
HISTORY = {"defaults": np.array([4, 2, 6, 30, 8]), "lgd": np.array([0.30, 0.20, 0.35, 0.65, 0.40])}
POOL = {"pd": 0.02, "rho": 0.18}
CPD_CASES = [
    {"z": 1.5, "pd": 0.04, "rho": 0.1},
    {"z": -0.5, "pd": 0.01, "rho": 0.24},
    {"z": np.array([-2.0, 0.0, 3.0]), "pd": 0.1, "rho": 0.05},
]
DENSITY_CASES = [
    {"x": 0.06, "pd": 0.04, "rho": 0.1},
    {"x": np.array([0.002, 0.03, 0.2]), "pd": 0.02, "rho": 0.18},
]
NO_RESCALING = "The division by √(1 − ρ), the weight of the firm's own luck, seems to be missing."


def _compute_cpd(z: FloatArray, pd: float, rho: float, loading: float) -> FloatArray:
    """Compute cPD with this factor `loading`."""
    return ndtr((ndtri(pd) + loading * z) / np.sqrt(1 - rho))


def _compute_default_rate_sd(pd: float, rho: float, n: int) -> float:
    """Compute the standard deviation of the default rate of `n` loans."""
    systematic_variance = Vasicek(pd=pd, rho=rho).std() ** 2
    return float(np.sqrt(systematic_variance + (pd * (1 - pd) - systematic_variance) / n))


def _compute_factor(x: FloatArray, pd: float, rho: float) -> FloatArray:
    """Compute the factor z at which the default rate is `x`."""
    return Vasicek(pd=pd, rho=rho).factor(x)


PROBLEMS = {
    "1.1a": Value(
        lambda owed, recovered: np.maximum(1 - recovered / owed, 0),
        given=LOANS,
        labels=["loan A", "loan B", "loan C", "loan D"],
        mistakes=[
            Mistake(NEGATIVE_LOSS, lambda owed, recovered: 1 - recovered / owed),
            RECOVERIES,
            Mistake(
                "These are amounts. LGD is a share of the debt.", lambda right, owed: right * owed
            ),
        ],
        hints=[
            "LGD is the amount lost, divided by the amount owed.",
            "The sale of loan C's assets raised more than the debt. Who gets the surplus?",
        ],
    ),
    "1.1b": Value(
        lambda pd, elgd, ead: pd * elgd * ead,
        given={"pd": 0.025, "elgd": 0.35, "ead": 400_000},
        mistakes=[
            Mistake("This is in thousands. Give euros.", lambda right: right / 1000),
            Mistake("This is EL as a rate. Multiply by the exposure.", lambda pd, elgd: pd * elgd),
            Mistake(
                "This is the loss if the loan defaults, which it rarely does.",
                lambda right, pd: right / pd,
            ),
            changed("This uses the recovery rate where ELGD belongs.", elgd=lambda elgd: 1 - elgd),
        ],
        hints=["EL = PD × ELGD is the expected loss per euro lent."],
    ),
    "1.2a": Value(
        lambda defaults, lgd: np.average(lgd, weights=defaults),
        given=HISTORY,
        mistakes=[Mistake(TIME_WEIGHTED, lambda lgd: lgd.mean())],
        hints=[
            "Think of one long list with the LGD of every default, and take its average.",
            "The LGDs of one year add up to that year's defaults × its average LGD.",
        ],
    ),
    "1.2b": Value(
        lambda defaults, lgd, loans: defaults @ lgd / (loans * lgd.size),
        given=HISTORY | {"loans": 400},
        builds_on=["1.2a"],
        mistakes=[
            Mistake(
                TIME_WEIGHTED, lambda defaults, lgd, loans: defaults.mean() / loans * lgd.mean()
            ),
            Mistake("This is the loss of all five years, not of one.", lambda right: 5 * right),
        ],
        hints=[
            "A year's loss rate is its default rate × its average LGD.",
            "Average the five loss rates, or multiply the average default rate by ELGD.",
        ],
    ),
    "1.3a": Function(
        lambda z, pd, rho: conditional_pd(z, pd=pd, rho=rho),
        cases=CPD_CASES,
        mistakes=[
            swapped("pd", "rho"),
            changed(SIGN_OF_Z, z=lambda z: -z),
            Mistake(RHO_FOR_ROOT, lambda z, pd, rho: _compute_cpd(z, pd, rho, loading=rho)),
            changed(RHO_FOR_ROOT, rho=lambda rho: rho**2),
            Mistake(NO_RESCALING, lambda z, pd, rho: ndtr(ndtri(pd) + np.sqrt(rho) * z)),
        ],
        hints=[
            "Put Z = z in the condition for default, and get ε alone on one side.",
            "The firm defaults if ε > −(Φ⁻¹(PD) + √ρ z) / √(1 − ρ). How likely is that?",
            "Φ is `norm.cdf` and Φ⁻¹ is `norm.ppf`.",
        ],
    ),
    "1.3b": Value(
        lambda pd, rho, lgd, q: lgd * (Vasicek(pd=pd, rho=rho).ppf(q) - pd),
        given=POOL | {"lgd": 0.45, "q": 0.995},
        builds_on=["1.3a"],
        mistakes=[
            Mistake(EL_NOT_SUBTRACTED, lambda right, pd, lgd: right + pd * lgd),
            swapped("pd", "rho"),
            changed(SIGN_OF_Z, q=lambda q: 1 - q),
            changed("This is a default rate. A loss rate also needs the LGD.", lgd=lambda _: 1),
            changed("0.995 is a probability. The year's z is Φ⁻¹(0.995).", q=ndtr),
        ],
        hints=[
            "cPD rises with z, so the worst default rate in 200 years comes with the worst z.",
            "That z is Φ⁻¹(0.995). Turn its cPD into a loss, then take away PD × LGD.",
        ],
    ),
    "1.4": Value(
        _compute_default_rate_sd,
        given=POOL | {"n": 50},
        noise=lambda right: sd_error(right, kurtosis=16, draws=40_000),
        mistakes=[
            VARIANCE,
            changed(
                "The firms default independently here. Do they share one z a year?", rho=lambda _: 0
            ),
            Mistake(
                "This is the spread of cPD alone. Draw the defaults too.",
                lambda pd, rho: Vasicek(pd=pd, rho=rho).std(),
            ),
            Mistake(
                "This is the spread of the count, not of the rate.", lambda right, n: right * n
            ),
            changed(RHO_FOR_ROOT, rho=lambda rho: rho**2),
            swapped("pd", "rho"),
        ],
        hints=[
            "Draw Z with shape `(40_000, 1)` and ε with shape `(40_000, 50)`: they broadcast.",
            "Compare the firms' values with `norm.ppf(0.02)`, and average each row.",
        ],
        points=2,
    ),
    "1.5": Function(
        lambda x, pd, rho: Vasicek(pd=pd, rho=rho).pdf(x),
        cases=DENSITY_CASES,
        mistakes=[
            swapped("pd", "rho"),
            Mistake(
                "This is the cdf. The density is its derivative.",
                lambda x, pd, rho: ndtr(_compute_factor(x, pd, rho)),
            ),
            Mistake(
                "The factor √((1 − ρ) / ρ) of dz/dx is missing.",
                lambda right, rho: right * np.sqrt(rho / (1 - rho)),
            ),
            Mistake(
                "This is φ(z) alone. The chain rule adds dz/dx.",
                lambda x, pd, rho: norm.pdf(_compute_factor(x, pd, rho)),
            ),
            Mistake(
                "The derivative of Φ⁻¹(x) is missing from dz/dx.",
                lambda right, x: right * norm.pdf(ndtri(x)),
            ),
        ],
        hints=[
            "Solve x = cPD(z) for z. The default rate is at most x when Z is at most that z.",
            "So F(x) = Φ(z(x)), and by the chain rule f(x) = φ(z(x)) × dz/dx.",
            "The derivative of Φ⁻¹(x) is 1 / φ(Φ⁻¹(x)).",
        ],
        points=3,
    ),
    "1.6": Problem(
        hints=[
            "The pool's default rate in the year z is the average of the two grades' cPDs.",
            "Plot cPD at z = Φ⁻¹(0.995) against PD. Does the curve bend up or down?",
        ],
    ),
}
