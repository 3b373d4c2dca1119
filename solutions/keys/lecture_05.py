"""The answer key of the exercises on the Frye-Jacobs LGD function."""

import numpy as np
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek, frye_jacobs
from creditkit.course.mistakes import (
    EL_KEPT,
    LEFT_AS_EL,
    RHO_FOR_ROOT,
    SIGN_OF_Z,
    STRESS_LGD_IN_EL,
    TIME_WEIGHTED,
    changed,
    override_options,
    swapped,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import (
    LOSS_FOR_LGD,
    MISUSED_RHO,
    REVERSED_Z,
    STRESS_Z,
    Z_WEIGHTS,
    CpdFunction,
    Z,
    default_rate,
    risk_index,
)

LOAN = {"pd": 0.05, "elgd": 0.2, "rho": 0.19}
LOANS = [
    {"cpd": 0.12, "pd": 0.02, "elgd": 0.35, "rho": 0.15},
    {"cpd": np.array([0.005, 0.06, 0.3]), "pd": 0.06, "elgd": 0.6, "rho": 0.1},
]
POOL = {"pd": 0.015, "elgd": 0.25, "rho": 0.18}
IMPLIED_ELGD_CASES = [
    {"cpd": 0.008, "lgd": 0.22, "pd": 0.025, "rho": 0.15},
    {"cpd": 0.11, "lgd": 0.55, "pd": 0.04, "rho": 0.1},
]
BANK_COUNT = 20_000
EL_FOR_ELGD = "k compares PD with EL = PD × ELGD. Here ELGD seems to stand where EL belongs."
MISSING_SQUARE_ROOT = "k is divided by √(1 − ρ). The root seems to be missing."
MISSING_DIVISOR = "The division by √(1 − ρ) seems to be missing from k."
RHO_IN_DIVISOR = "k is divided by √(1 − ρ), and not by √ρ."
SIGN_OF_K = "The sign of k looks reversed. The loss rate lies below the default rate."

# Each of these gives k another divisor, as a changed ρ would.
DIVISOR_MISTAKES = (
    changed(MISSING_SQUARE_ROOT, rho=lambda rho: 1 - (1 - rho) ** 2),
    changed(MISSING_DIVISOR, rho=lambda _: 0),
    changed(RHO_IN_DIVISOR, rho=lambda rho: 1 - rho),
    changed("ρ is the correlation itself: k has √(1 − ρ), not √(1 − ρ²).", rho=np.square),
    swapped("pd", "rho"),
)


def _compute_lgd(cpd: FloatArray, pd: float, elgd: float, rho: float, sign: int = 1) -> FloatArray:
    """Compute the Frye-Jacobs function. A mistake reverses the `sign` of k."""
    return ndtr(ndtri(cpd) - sign * risk_index(pd, elgd, rho)) / cpd


def _compute_implied_elgd(cpd: float, lgd: float, pd: float, rho: float, sign: int = 1) -> float:
    """Invert the Frye-Jacobs function for ELGD."""
    k = sign * (ndtri(cpd) - ndtri(cpd * lgd))
    return ndtr(ndtri(pd) - k * np.sqrt(1 - rho)) / pd


def _compute_fixed_lgd_var(pd: float, elgd: float, rho: float) -> FloatArray:
    """Compute the loss that a bank with a fixed LGD covers: its capital plus EL."""
    return elgd * default_rate(STRESS_Z, pd, rho)


def _compute_ruin_default_rate(pd: float, elgd: float, rho: float, sign: int = 1) -> FloatArray:
    """Compute the default rate at which the Frye-Jacobs loss reaches the fixed-LGD VaR."""
    return ndtr(ndtri(_compute_fixed_lgd_var(pd, elgd, rho)) + sign * risk_index(pd, elgd, rho))


def _compute_ruin_probability(pd: float, elgd: float, rho: float) -> FloatArray:
    """Compute the probability that the Frye-Jacobs loss exceeds the fixed-LGD VaR."""
    return Vasicek(pd=pd * elgd, rho=rho).sf(_compute_fixed_lgd_var(pd, elgd, rho))


def _compute_mean_estimate(
    pd: float,
    elgd: float,
    rho: float,
    years: int,
    rate: CpdFunction = default_rate,
    k_rho: float = 0,
) -> float:
    """Compute E[Σ loss / Σ rate]. With 1/x = ∫ exp(−t x) dt, the independent years factorize."""
    cpd = rate(Z, pd, rho)
    log_t, step = np.linspace(-10, 20, 301, retstep=True)
    laplace_weights = Z_WEIGHTS * np.exp(-np.outer(np.exp(log_t), cpd))
    loss = cpd * _compute_lgd(cpd, pd, elgd, k_rho or rho)
    integrand = years * (laplace_weights @ loss) * laplace_weights.sum(1) ** (years - 1)
    return float(integrand @ np.exp(log_t) * step)


K_MISTAKES = (
    Mistake(EL_FOR_ELGD, lambda solve, inputs, pd, elgd: solve(**inputs | {"elgd": elgd / pd})),
    *DIVISOR_MISTAKES,
)
LGD_MISTAKES = (
    Mistake(LOSS_FOR_LGD, lambda right, cpd: right * cpd),
    override_options(SIGN_OF_K, sign=-1),
    *K_MISTAKES,
)

PROBLEMS = {
    "5.1a": Value(
        risk_index,
        given=LOAN,
        mistakes=K_MISTAKES,
        hints=["EL = PD × ELGD is in the table, and √(1 − 0.19) = 0.9."],
    ),
    "5.1b": Value(
        _compute_lgd,
        given=LOAN | {"cpd": 0.2},
        rtol=0.01,  # the table is rounded
        builds_on=["5.1a"],
        mistakes=LGD_MISTAKES,
        hints=["Look up Φ⁻¹(20%) and subtract k. Then read the table from the bottom row up."],
    ),
    "5.2a": Function(
        _compute_lgd,
        cases=LOANS,
        mistakes=LGD_MISTAKES,
        hints=[
            "Write Φ⁻¹(cPD) and Φ⁻¹(cLoss) as functions of z, one above the other.",
            "Subtract. The terms in z are the same, so what is left is a constant.",
        ],
    ),
    "5.2b": Value(
        lambda pd, elgd, rho, rate=default_rate: rate(STRESS_Z, pd * elgd, rho) - pd * elgd,
        given=POOL,
        builds_on=["5.2a"],
        mistakes=[
            EL_KEPT,
            Mistake(
                "This holds LGD at ELGD. Use the LGD of the bad year.",
                lambda inputs, pd, elgd: _compute_fixed_lgd_var(**inputs) - pd * elgd,
            ),
            Mistake(
                STRESS_LGD_IN_EL,
                lambda right, pd, elgd, rho: (
                    (right + pd * elgd) * (1 - pd / default_rate(STRESS_Z, pd, rho))
                ),
            ),
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=["Find the default rate at z = Φ⁻¹(0.999), and give it to your function."],
    ),
    "5.3": Function(
        _compute_implied_elgd,
        cases=IMPLIED_ELGD_CASES,
        mistakes=[
            LEFT_AS_EL,
            override_options(SIGN_OF_K, sign=-1),
            Mistake(
                "This runs the function forwards, as if the year's LGD were ELGD.",
                lambda cpd, lgd, pd, rho: frye_jacobs(cpd, pd=pd, elgd=lgd, rho=rho),
            ),
            changed(
                "To undo the division by √(1 − ρ), multiply k by it.",
                rho=lambda rho: 1 - 1 / (1 - rho),
            ),
            *DIVISOR_MISTAKES,
        ],
        hints=[
            "The year's loss rate is cpd × lgd. So the year tells you k directly.",
            "k = Φ⁻¹(cPD) − Φ⁻¹(cLoss). Put that into the definition of k, and solve for EL.",
        ],
    ),
    "5.4a": Value(
        _compute_ruin_default_rate,
        given=POOL,
        mistakes=[
            Mistake(
                "This is the default rate that the bank planned for. LGD rises, so less will do.",
                lambda pd, rho: default_rate(STRESS_Z, pd, rho),
            ),
            Mistake(
                "Income pays for the expected loss, so the bank can lose its capital plus EL.",
                lambda inputs, pd, elgd: ndtr(
                    ndtri(_compute_fixed_lgd_var(**inputs) - pd * elgd) + risk_index(**inputs)
                ),
            ),
            override_options(SIGN_OF_K, sign=-1),
            swapped("pd", "rho"),
        ],
        hints=[
            "Capital plus income is ELGD times the 99.9% default rate.",
            "Set cLoss = Φ(Φ⁻¹(cPD) − k) equal to that, and solve for cPD.",
        ],
        points=2,
    ),
    "5.4b": Value(
        lambda pd, elgd, rho: 1 / _compute_ruin_probability(pd, elgd, rho),
        given=POOL,
        rtol=0.015,  # the error from rounding the default rate to three digits
        builds_on=["5.4a"],
        mistakes=[
            Mistake("This is the probability. Give one over it.", lambda right: 1 / right),
            Mistake(
                f"{SIGN_OF_Z} You need the chance of a year that is worse.",
                lambda right: 1 / (1 - 1 / right),
            ),
            Mistake(
                RHO_FOR_ROOT,
                lambda right, rho: 1 / ndtr(ndtri(1 / right) / np.sqrt(rho)),
            ),
        ],
        hints=["Solve cPD(z) = your default rate for z. A worse year has the chance 1 − Φ(z)."],
    ),
    "5.5": Value(
        _compute_mean_estimate,
        given=POOL | {"years": 5},
        noise=lambda: 0.04 / np.sqrt(BANK_COUNT),
        builds_on=["5.2a"],
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda inputs: _compute_mean_estimate(**inputs | {"years": 1})),
            Mistake(  # it lies within the noise of the time-weighted LGD
                f"A slip in the function of 5.2a gives this number. {MISSING_SQUARE_ROOT}",
                lambda inputs, rho: _compute_mean_estimate(**inputs, k_rho=1 - (1 - rho) ** 2),
                made_in="5.2a",
            ),
            Mistake(
                "This is ELGD itself. Find each bank's own estimate before you average. If you "
                "did, the years differ too little: check where ρ enters.",
                lambda elgd: elgd,
            ),
            MISUSED_RHO[0],
        ],
        hints=[
            "Draw z with shape `(20_000, 5)`: a row for each bank.",
            "A bank's estimate is the sum of its five loss rates over that of its default rates.",
        ],
        points=2,
    ),
    "5.6": Problem(
        hints=[
            "Multiply one input at a time by a factor from 0.5 to 1.5, and plot the stress LGD.",
            "For PD, ask how unusual a 12% year is for a book whose PD is 1.5%, or 4.5%.",
        ],
    ),
}
