"""The answer key of the final project."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.core import alternative_a, conditional_pd
from creditkit.course.mistakes import (
    EL_NOT_SUBTRACTED,
    RHO_FOR_ROOT,
    SIGN_OF_Z,
    TIME_WEIGHTED,
    changed,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import STRESS_Z, bivariate_normal_cdf

SEGMENTS = {
    "weight": np.array([0.6, 0.4]),
    "pd": np.array([0.02, 0.05]),
    "elgd": np.array([0.20, 0.70]),
    "cpd": np.array([0.16, 0.25]),
    "clgd": np.array([0.34, 0.78]),
}
PORTFOLIOS = [
    {
        "prob": np.array([0.01, 0.04]),
        "elgd": np.array([0.25, 0.6]),
        "rho": np.array([0.2, 0.12]),
        "ead": np.array([300.0, 100.0]),
        "a": a,
    }
    for a in (0.0, 1.0, -1.5)
]
PROBIT_CASES = [
    {"c": -0.3, "b": 0.2, "prob": 0.03, "rho": 0.12},
    {"c": 0.4, "b": 0.5, "prob": 0.005, "rho": 0.2},
]
LOAN = {"prob": 0.02, "elgd": 0.35, "rho": 0.15}
Z_25_YEARS = ndtri(0.96)


def _compute_capitals(
    weight: FloatArray, pd: FloatArray, elgd: FloatArray, cpd: FloatArray, clgd: FloatArray
) -> FloatArray:
    """Compute UL under fixed LGD, under the model and under the add-on."""
    excess_pd = cpd - pd
    return np.array([elgd * excess_pd, cpd * clgd - pd * elgd, (elgd + 0.15) * excess_pd]) @ weight


def _compute_add_on(**segments: FloatArray) -> float:
    """Compute the add-on that gives a fixed LGD the model's UL."""
    fixed_lgd_ul, model_ul, _ = _compute_capitals(**segments)
    return (model_ul - fixed_lgd_ul) / (segments["weight"] @ (segments["cpd"] - segments["pd"]))


def _compute_capital(
    prob: FloatArray, elgd: FloatArray, rho: FloatArray, ead: FloatArray, a: float
) -> float:
    """Compute a large pool's UL under Alternative A."""
    cpd = conditional_pd(STRESS_Z, pd=prob, rho=rho)
    loss = cpd * alternative_a(cpd, pd=prob, elgd=elgd, rho=rho, a=a)
    return float(np.average(loss - prob * elgd, weights=ead))


def _compute_probit_elgd(c: float, b: float, prob: float, rho: float) -> float:
    """Compute the ELGD of cLGD = Φ(c + b z), whose EL is a bivariate normal probability."""
    r = np.sqrt(rho) * b / np.hypot(1, b)
    return bivariate_normal_cdf(ndtri(prob), c / np.hypot(1, b), r) / prob


def _calibrate_intercept(b: float, prob: float, elgd: float, rho: float) -> float:
    """Find the intercept c that gives `elgd`."""
    return brentq(lambda c: _compute_probit_elgd(c, b, prob, rho) - elgd, -5, 5)


def _calibrate_slope(
    observed_lgd: float, prob: float, elgd: float, rho: float, z: float = Z_25_YEARS
) -> list[float]:
    """Find the slope that gives `observed_lgd` at `z`, and the cLGD of the 99.9% year."""
    b = brentq(
        lambda b: _compute_probit_elgd(ndtri(observed_lgd) - b * z, b, prob, rho) - elgd, 0, 2
    )
    return [b, ndtr(ndtri(observed_lgd) + b * (STRESS_Z - z))]


def _calibrate_slope_at_intercept(c: float, observed_lgd: float) -> list[float]:
    """Calibrate the slope with the intercept `c` held fixed, which does not preserve EL."""
    b = (ndtri(observed_lgd) - c) / Z_25_YEARS
    return [b, ndtr(c + b * STRESS_Z)]


PROBLEMS = {
    "14.1a": Value(
        _compute_capitals,
        given=SEGMENTS,
        labels=["fixed LGD", "the model", "the add-on"],
        mistakes=[
            Mistake(
                EL_NOT_SUBTRACTED,
                lambda weight, elgd, cpd, clgd: [elgd, clgd, elgd + 0.15] * cpd @ weight,
            ),
            Mistake(
                "The model's EL uses ELGD. Its stress LGD belongs to the bad year alone.",
                lambda right, weight, pd, cpd, clgd: [
                    right[0],
                    clgd * (cpd - pd) @ weight,
                    right[2],
                ],
            ),
            Mistake(
                "The Basel formula uses the downturn LGD twice: in the EL that it subtracts, too.",
                lambda right, weight, pd: right + np.array([0, 0, 0.15 * pd @ weight]),
            ),
            changed("Weight the two parts by their exposure.", weight=lambda _: np.full(2, 0.5)),
        ],
        hints=[
            "Work out each part's stress loss less its EL, then weight the two by exposure.",
            "Under the add-on, a part's UL is (ELGD + 0.15) × (cPD − PD).",
        ],
    ),
    "14.1b": Value(
        _compute_add_on,
        given=SEGMENTS,
        builds_on=["14.1a"],
        mistakes=[
            Mistake(
                "This averages the rises in LGD. The add-on must give the same capital.",
                lambda weight, elgd, clgd: weight @ (clgd - elgd),
            ),
            Mistake(
                "A point of add-on raises UL by cPD − PD, not by cPD.",
                lambda right, weight, pd, cpd: right * (weight @ (cpd - pd)) / (weight @ cpd),
            ),
        ],
        hints=["UL is a straight line in the add-on, and part (a) gave you two points on it."],
    ),
    "14.2": Function(
        _compute_capital,
        cases=PORTFOLIOS,
        rtol=1e-3,
        mistakes=[
            Mistake(
                EL_NOT_SUBTRACTED,
                lambda right, prob, elgd, ead: right + np.average(prob * elgd, weights=ead),
            ),
            Mistake(
                "This is money. Divide by the total exposure.", lambda right, ead: right * ead.sum()
            ),
            changed("Each loan counts once here. Weight them by exposure.", ead=np.ones_like),
            changed("This is Frye-Jacobs whatever `a` is.", a=lambda _: 0.0),
            changed(RHO_FOR_ROOT, rho=np.square),
        ],
        hints=[
            "By lecture 6, a loan's cLoss is ELGDᵃ times a Vasicek variable. What is its mean?",
            "The mean is EL / ELGDᵃ, so take the cPD formula with that in the place of PD.",
        ],
    ),
    "14.3a": Function(
        _compute_probit_elgd,
        cases=PROBIT_CASES,
        rtol=1e-3,
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda c, b: ndtr(c / np.hypot(1, b))),
            Mistake("This is EL. Divide by PD.", lambda right, prob: right * prob),
            Mistake("This is the LGD of the median year, z = 0.", lambda c: ndtr(c)),
            changed(SIGN_OF_Z, b=np.negative),
        ],
        hints=[
            "ELGD = E[cPD × cLGD] / PD, as in lecture 1.",
            "Average over a grid of z from −8 to 8, with weights in proportion to `norm.pdf(z)`.",
        ],
    ),
    "14.3b": Value(
        _calibrate_intercept,
        given={"b": 0.3, **LOAN},
        builds_on=["14.3a"],
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda b, elgd: ndtri(elgd) * np.hypot(1, b)),
            Mistake(
                "This gives the median year an LGD of 35%. The average default must lose that.",
                lambda elgd: ndtri(elgd),
            ),
            changed(SIGN_OF_Z, b=np.negative),
        ],
        hints=["`brentq(f, -5, 5)` finds the c at which `f(c)` is 0."],
    ),
    "14.4": Value(
        _calibrate_slope,
        given={"observed_lgd": 0.42, **LOAN},
        labels=["b", "cLGD"],
        builds_on=["14.3a"],
        mistakes=[
            Mistake(
                "The worst year in 25 is at z = Φ⁻¹(0.96), not at Φ⁻¹(0.975).",
                lambda inputs: _calibrate_slope(**inputs, z=ndtri(0.975)),
            ),
            Mistake(
                "c must move with b. At c = Φ⁻¹(ELGD) the model no longer keeps EL.",
                lambda observed_lgd, elgd: _calibrate_slope_at_intercept(ndtri(elgd), observed_lgd),
            ),
            Mistake(
                "c must move with b. The c of problem 14.3 keeps EL only at b = 0.3.",
                lambda observed_lgd, prob, elgd, rho: _calibrate_slope_at_intercept(
                    _calibrate_intercept(0.3, prob, elgd, rho), observed_lgd
                ),
            ),
        ],
        hints=[
            "The observation says that c + b Φ⁻¹(0.96) = Φ⁻¹(0.42), which gives c for each b.",
            "Put that c into `implied_elgd`, and solve for the b between 0 and 2 that gives 35%.",
        ],
        points=2,
    ),
    "14.5": Problem(
        hints=[
            "Start with `ck.lgd_test(history)`. It has `.a` and `.interval`.",
            "`LossCurve(book, model).risk()` gives a large pool's capital, and `ck.simulate` adds "
            "concentration.",
            "Change one assumption at a time, and report those that move your number most.",
        ],
    ),
}
