"""The answer key of the exercises on Alternative A."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.core import alternative_a, max_a
from creditkit.course.mistakes import (
    EL_KEPT,
    VARIANCE,
    changed,
    override_options,
    sd_error,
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
)

THREE_LOANS = {"pd": np.array([0.01, 0.125, 0.0625]), "elgd": np.array([0.1, 0.25, 0.5])}
LOANS = [
    {"cpd": 0.12, "pd": 0.02, "elgd": 0.35, "rho": 0.15, "a": 0.4},
    {"cpd": np.array([0.005, 0.06, 0.3]), "pd": 0.06, "elgd": 0.6, "rho": 0.1, "a": -1.5},
]
POOL = {"pd": 0.025, "elgd": 0.3, "rho": 0.15, "a": -0.5}
RISK_INDEX_CASES = [
    {"k": 0.7, "pd": 0.025, "elgd": 0.3, "rho": 0.15},
    {"k": 0.1, "pd": 0.06, "elgd": 0.6, "rho": 0.1},
]
SUPERVISORY_RULE_LOANS = {"pd": 0.025, "elgd": np.array([0.1, 0.4, 0.7]), "rho": 0.15}
SIMULATED_YEARS = 400_000

SIGN_OF_A = changed("The sign of a looks reversed. a = 1 should give a fixed LGD.", a=np.negative)


def _compute_lgd(cpd: FloatArray, pd: float, elgd: float, rho: float, a: float) -> FloatArray:
    """Compute Alternative A from positional arguments."""
    return alternative_a(cpd, pd=pd, elgd=elgd, rho=rho, a=a)


def _compute_capital(
    pd: float, elgd: float, rho: float, a: float, rate: CpdFunction = default_rate
) -> FloatArray:
    """Compute the 99.9% loss less EL."""
    cpd = rate(STRESS_Z, pd, rho)
    return cpd * _compute_lgd(cpd, pd, elgd, rho, a) - pd * elgd


def _compute_loss_sd(
    pd: float, elgd: float, rho: float, a: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the standard deviation of a large pool's loss rate."""
    cpd = rate(Z, pd, rho)
    loss = cpd * _compute_lgd(cpd, pd, elgd, rho, a)
    return float(np.sqrt(Z_WEIGHTS @ loss**2 - (Z_WEIGHTS @ loss) ** 2))


def _compute_time_weighted_lgd(
    pd: float, elgd: float, rho: float, a: float, rate: CpdFunction = default_rate
) -> float:
    """Compute the mean of cLGD over the factor."""
    return float(Z_WEIGHTS @ _compute_lgd(rate(Z, pd, rho), pd, elgd, rho, a))


def _compute_a_from_k(k: float, pd: float, elgd: float, rho: float) -> float:
    """Compute the parameter `a` that gives the risk index `k`."""
    psi = ndtr(ndtri(pd) - k * np.sqrt(1 - rho))
    return np.log(pd * elgd / psi) / np.log(elgd)


def _find_implied_a(
    pd: float, elgd: FloatArray, rho: float, rate: CpdFunction = default_rate
) -> list[float]:
    """Find, for each ELGD, the `a` whose stress LGD is 0.08 + 0.92 ELGD."""

    def compute_residual(a: float, loan_elgd: float) -> float:
        stress_lgd = _compute_lgd(rate(STRESS_Z, pd, rho), pd, loan_elgd, rho, a)
        return float(stress_lgd) - (0.08 + 0.92 * loan_elgd)

    return [brentq(compute_residual, -10, 1, args=(loan_elgd,)) for loan_elgd in elgd]


PROBLEMS = {
    "6.1a": Value(
        lambda pd, elgd, a: [pd * elgd ** (1 - a), elgd**a],
        given={"pd": 0.04, "elgd": 0.125, "a": 1 / 3},
        labels=["ψ", "the ceiling"],
        mistakes=[
            changed("The exponents a and 1 − a are in each other's place.", a=lambda a: 1 - a),
            Mistake(
                "ψ is EL divided by ELGDᵃ, and not multiplied by it.",
                lambda pd, elgd, a: [pd * elgd ** (1 + a), elgd**a],
            ),
            Mistake(
                "100% is the ceiling of Frye-Jacobs. Alternative A multiplies it by a constant.",
                lambda right: [right[0], 1],
            ),
        ],
        hints=[
            "The cube root of 0.125 is 0.5.",
            "As cPD nears 1, so does Φ(Φ⁻¹(cPD) − k), for any k.",
        ],
    ),
    "6.1b": Value(
        lambda pd, elgd: max_a(pd=pd, elgd=elgd).min(),
        given=THREE_LOANS,
        mistakes=[
            Mistake(
                "One a must suit all three loans, so the lowest of the limits binds.",
                lambda pd, elgd: max_a(pd=pd, elgd=elgd).max(),
            ),
            Mistake(
                "ψ is PD × ELGD to the power 1 − a. The 1 is missing.", lambda right: right - 1
            ),
            swapped("pd", "elgd"),
        ],
        hints=["Write each PD as a power of its ELGD: 0.01 is 0.1², for instance. When is ψ = 1?"],
    ),
    "6.2a": Function(
        _compute_lgd,
        cases=LOANS,
        mistakes=[
            Mistake(LOSS_FOR_LGD, lambda right, cpd: right * cpd),
            Mistake("The fixed layer, ELGDᵃ, is missing.", lambda right, elgd, a: right / elgd**a),
            Mistake(
                "k is still that of Frye-Jacobs. It needs PD × ELGD^(1 − a) in place of EL.",
                lambda inputs, elgd, a: elgd**a * _compute_lgd(**inputs | {"a": 0}),
            ),
            Mistake(
                "ψ is EL divided by ELGDᵃ, and not multiplied by it.",
                lambda inputs, elgd, a: elgd ** (2 * a) * _compute_lgd(**inputs | {"a": -a}),
            ),
            changed("The exponents a and 1 − a are in each other's place.", a=lambda a: 1 - a),
            SIGN_OF_A,
            changed("The division by √(1 − ρ) seems to be missing from k.", rho=lambda _: 0),
            swapped("pd", "rho"),
        ],
        hints=[
            "The two layers multiply, and so do their means. What is the mean of the second?",
            "The second layer is the Frye-Jacobs function of a loan whose ELGD is ELGD^(1 − a).",
        ],
    ),
    "6.2b": Value(
        _compute_capital,
        given=POOL,
        builds_on=["6.2a"],
        mistakes=[
            EL_KEPT,
            SIGN_OF_A,
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=["The loss of that year is cPD × cLGD at z = Φ⁻¹(0.999). EL does not depend on a."],
    ),
    "6.3a": Value(
        _compute_loss_sd,
        given=POOL,
        noise=lambda right: sd_error(right, kurtosis=36, draws=SIMULATED_YEARS),
        builds_on=["6.2a"],
        mistakes=[
            VARIANCE,
            changed("This holds LGD fixed. It should follow the default rate.", a=lambda _: 1),
            SIGN_OF_A,
            *MISUSED_RHO,
        ],
        hints=[
            "Draw z, turn it into cPD, and turn that into cLGD. The loss rate is their product."
        ],
    ),
    "6.3b": Value(
        _compute_time_weighted_lgd,
        given=POOL,
        noise=lambda: 0.09 / np.sqrt(SIMULATED_YEARS),
        builds_on=["6.2a"],
        mistakes=[
            Mistake(
                "This is the default-weighted LGD. Here each year should count once.",
                lambda elgd: elgd,
            ),
            SIGN_OF_A,
            *MISUSED_RHO[:2],
        ],
        hints=["It is the plain mean of your 400,000 cLGDs."],
    ),
    "6.4": Function(
        _compute_a_from_k,
        cases=RISK_INDEX_CASES,
        mistakes=[
            Mistake(
                "This is the scale c. Find the a for which ELGDᵃ = c.",
                lambda right, elgd: elgd**right,
            ),
            Mistake(
                "This is 1 − a. At k = 0 the function should return 1.", lambda right: 1 - right
            ),
            changed("The sign of k looks reversed: the loss has Φ(x − k).", k=np.negative),
            changed("The factor √(1 − ρ) seems to be missing from ψ.", rho=lambda _: 0),
            changed("ψ has k × √(1 − ρ), and not k over it.", rho=lambda rho: 1 - 1 / (1 - rho)),
            swapped("pd", "rho"),
        ],
        hints=[
            "Step 1 of the lecture gives the mean of Φ(x − k), once you know which ψ has that k.",
            "So ψ = Φ(Φ⁻¹(PD) − k √(1 − ρ)), and c = EL / ψ.",
            "Alternative A has c = ELGDᵃ. Take logs.",
        ],
        points=3,
    ),
    "6.5": Value(
        _find_implied_a,
        given=SUPERVISORY_RULE_LOANS,
        labels=["ELGD 10%", "ELGD 40%", "ELGD 70%"],
        atol=0.002,
        builds_on=["6.2a"],
        mistakes=[
            Mistake(
                "These are the rule's LGDs. Find the a that gives each.",
                lambda elgd: 0.08 + 0.92 * elgd,
            ),
            override_options(
                "The rule is for the worst year in 1,000, whose z is Φ⁻¹(0.999) and not Φ⁻¹(0.99).",
                rate=lambda z, pd, rho: default_rate(ndtri(0.99), pd, rho),
            ),
            Mistake("This is 1 − a. A fixed LGD has a = 1.", lambda right: 1 - right),
        ],
        hints=[
            "The default rate of that year is the same for all three. Find it first.",
            "For each ELGD, let f(a) be Alternative A's cLGD less the rule's. Try a from −3 to 1.",
        ],
        points=2,
    ),
    "6.6": Problem(
        hints=[
            "Plot cLGD at a = 0 less cLGD at a = 1, against the default rate. Where is it zero?",
            "The mean of D LGDs has the standard error 0.2 / √D, and D is about 1,000 × cPD.",
            "Divide the gap between the two models by that standard error.",
        ],
    ),
}
