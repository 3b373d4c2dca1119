"""The answer key of the exercises on concentration."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, norm

from creditkit.core import Vasicek, basel_correlation
from creditkit.course.mistakes import RHO_FOR_ROOT, changed, override_options, swapped
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.portfolio import granularity_adjustment

from .one_factor import STRESS_Z, Z_WEIGHTS, Z, default_rate

PAIR = {"pd1": 0.02, "pd2": 0.1, "pdj": 0.0062}
FIRM_PAIRS = [
    {"pd1": 0.02, "pd2": 0.05, "rho1": 0.3, "rho2": 0.1, "r": 0.6},
    {"pd1": 0.1, "pd2": 0.01, "rho1": 0.15, "rho2": 0.45, "r": 0.3},
]
PORTFOLIO = {"pd": 0.01, "elgd": 0.45, "rho": float(basel_correlation(0.01))}
POOLS = [
    {"pd": 0.01, "elgd": 0.45, "rho": 0.2, "n": 1000},
    {"pd": 0.06, "elgd": 0.3, "rho": 0.1, "n": 2500},
]
SECTORS = {"share": 0.6, "pd": (0.02, 0.04), "elgd": (0.45, 0.25), "rho": 0.2, "r": 0.5}
SCENARIO_COUNT = 1_000_000


def _compute_default_correlation(pd1: float, pd2: float, pdj: float) -> float:
    return (pdj - pd1 * pd2) / np.sqrt(pd1 * (1 - pd1) * pd2 * (1 - pd2))


def _compute_joint_pd(pd1: float, pd2: float, correlation: float) -> float:
    """Compute PDJ in a one-factor model whose ρ is the two firms' asset correlation."""
    return float(
        Z_WEIGHTS @ (default_rate(Z, pd1, correlation) * default_rate(Z, pd2, correlation))
    )


def _compute_cross_sector_joint_pd(
    pd1: float, pd2: float, rho1: float, rho2: float, r: float
) -> float:
    return _compute_joint_pd(pd1, pd2, r * np.sqrt(rho1 * rho2))


def _solve_asset_correlation(pd: float, target: float) -> float:
    """Find the asset correlation that gives the default correlation `target`."""
    return brentq(
        lambda rho: _compute_default_correlation(pd, pd, _compute_joint_pd(pd, pd, rho)) - target,
        0,
        0.95,
    )


def _compute_expected_shortfall(
    pd: float, elgd: float, rho: float, firms: int, var_mass: str = "part"
) -> float:
    """Compute ES for an exposure of 200. `var_mass` selects how much of the atom at VaR counts."""
    d = np.arange(firms + 1)
    pmf = binom.pmf(d[:, None], firms, default_rate(Z, pd, rho)) @ Z_WEIGHTS
    tail_mass = np.clip(0.001 - (1 - pmf.cumsum()), 0, pmf)
    var_index = np.argmax(tail_mass > 0)
    weights = {
        "part": tail_mass,
        "all": pmf * (d >= var_index),
        "none": pmf * (d > var_index),
        "only": d == var_index,
    }
    return float(np.average(d, weights=weights[var_mass]) * elgd * 200 / firms)


def _compute_granularity_adjustment(pd: float, elgd: float, rho: float, n: int) -> float:
    return granularity_adjustment({"pd": pd, "elgd": elgd, "rho": rho, "ead": np.ones(n)}).share


def _compute_curvature_term(pd: float, rho: float) -> float:
    """Compute the amount that μ″ subtracts from the adjustment, in units of ELGD / 2N."""
    cpd = default_rate(STRESS_Z, pd, rho)
    return float(cpd * (1 - cpd) * ndtri(cpd) / norm.pdf(ndtri(cpd)))


def _compute_required_firm_count(
    pd: float, elgd: float, rho: float, subtract_el: bool = True
) -> float:
    """Compute the number of equal firms at which the granularity adjustment is 5% of UL."""
    capital = elgd * (default_rate(STRESS_Z, pd, rho) - (pd if subtract_el else 0))
    return float(10_000 * _compute_granularity_adjustment(pd, elgd, rho, 10_000) / (0.05 * capital))


def _compute_exceedance_probability(
    share: float,
    pd: tuple[float, float],
    elgd: tuple[float, float],
    rho: float,
    r: float,
    fixed: bool = False,
) -> float:
    """Compute P(loss > 5%). Given the first factor, the second must exceed a threshold."""
    # Each sector's loss rate is `scale` times a Vasicek variable with this `mean`.
    mean = pd if fixed else np.multiply(pd, elgd)
    scale = elgd if fixed else (1, 1)
    remaining_loss = 0.05 - share * scale[0] * default_rate(Z, mean[0], rho)
    rate = np.clip(remaining_loss / ((1 - share) * scale[1]), 1e-300, 1 - 1e-16)
    threshold = Vasicek(pd=mean[1], rho=rho).factor(rate)
    return float(Z_WEIGHTS @ ndtr((r * Z - threshold) / np.sqrt(1 - r**2)))


VAR_ATOM_MESSAGE = (
    "Of the outcome that is VaR itself, count only the part that makes the tail up to 0.1%."
)
SHORTFALL_MISTAKES = (
    override_options(f"This tail holds more than 0.1%. {VAR_ATOM_MESSAGE}", var_mass="all"),
    override_options(f"This tail holds less than 0.1%. {VAR_ATOM_MESSAGE}", var_mass="none"),
    override_options(
        "This is VaR. ES is the average loss in the worst 0.1% of years.", var_mass="only"
    ),
    changed("This is the exposure that defaults. Multiply it by ELGD.", elgd=lambda _: 1),
    changed("This treats the firms as independent. Average over z last.", rho=lambda _: 0),
)

PROBLEMS = {
    "15.1a": Value(
        _compute_default_correlation,
        given=PAIR,
        mistakes=[
            Mistake(
                "This is the covariance. Divide it by the two standard deviations.",
                lambda pd1, pd2, pdj: pdj - pd1 * pd2,
            ),
            Mistake(
                "The covariance is PDJ less the product of the PDs.",
                lambda right, pd1, pd2, pdj: right * pdj / (pdj - pd1 * pd2),
            ),
            Mistake(
                "The variance of a default indicator is PD (1 − PD), and not PD.",
                lambda pd1, pd2, pdj: (pdj - pd1 * pd2) / np.sqrt(pd1 * pd2),
            ),
        ],
        hints=["The two standard deviations are √(0.02 × 0.98) = 0.14 and √(0.1 × 0.9) = 0.3."],
    ),
    "15.1b": Value(
        lambda pd1, pd2: _compute_default_correlation(pd1, pd2, min(pd1, pd2)),
        given={"pd1": PAIR["pd1"], "pd2": PAIR["pd2"]},
        mistakes=[
            Mistake("That would need the two to default in just the same years.", lambda: 1),
            Mistake(
                "Both cannot default more often than the safer firm does.",
                lambda pd1, pd2: _compute_default_correlation(pd1, pd2, max(pd1, pd2)),
            ),
            Mistake("This is the largest PDJ. Turn it into a correlation.", lambda pd1: pd1),
        ],
        hints=["How large can PDJ be, if one of the firms defaults in only 2% of years?"],
    ),
    "15.2a": Function(
        _compute_cross_sector_joint_pd,
        cases=FIRM_PAIRS,
        rtol=0.01,  # SciPy's Φ₂ promises an absolute error of only 1e-5
        mistakes=[
            changed("This gives both firms one factor. Theirs are two.", r=lambda _: 1),
            changed("r is the factors' correlation itself, so it needs no root.", r=np.sqrt),
            changed("This leaves out the correlation of the two factors.", r=lambda _: 0),
            changed(RHO_FOR_ROOT, rho1=np.square, rho2=np.square),
            Mistake(
                "r is the correlation of the factors. That of the firms is smaller.",
                lambda pd1, pd2, r: _compute_joint_pd(pd1, pd2, r),
            ),
        ],
        hints=[
            "In the covariance of X₁ and X₂, only the two terms with a factor are left.",
            "With that asset correlation, use Φ₂, or a grid of z with it as both firms' ρ.",
        ],
    ),
    "15.2b": Value(
        _solve_asset_correlation,
        given={"pd": 0.01, "target": 0.03},
        builds_on=["15.2a"],
        mistakes=[
            Mistake(
                "This is the default correlation. The asset correlation is larger.",
                lambda target: target,
            ),
            Mistake("This is the factor's weight, √ρ. Square it.", lambda right: np.sqrt(right)),
            Mistake(
                "This is the default correlation at an asset correlation of 3%. Go the other way.",
                lambda pd, target: _compute_default_correlation(
                    pd, pd, _compute_joint_pd(pd, pd, target)
                ),
            ),
        ],
        hints=["Find the PDJ that gives 3%. Then let `brentq` find the ρ that gives that PDJ."],
    ),
    "15.3a": Value(
        _compute_expected_shortfall,
        given=PORTFOLIO | {"firms": 200},
        rtol=3e-3,  # a wrong treatment of the atom at VaR gives a close value
        mistakes=SHORTFALL_MISTAKES,
        hints=[
            "The chance of d defaults is `binom.pmf(d, firms, cpd)`, averaged over the grid of z.",
            "Go down from the largest d, taking probability until you have exactly 0.001.",
        ],
        points=2,
    ),
    "15.3b": Value(
        _compute_expected_shortfall,
        given=PORTFOLIO | {"firms": 50},
        rtol=3e-3,
        builds_on=["15.3a"],
        mistakes=[
            changed(
                "These loans default one by one. A firm's four go together.", firms=lambda _: 200
            ),
            Mistake("Each firm owes 4, and not 1.", lambda right: right / 4),
            *SHORTFALL_MISTAKES,
        ],
        hints=["It is a book of 50 loans of 4 each."],
    ),
    "15.4a": Function(
        _compute_granularity_adjustment,
        cases=POOLS,
        rtol=1e-3,
        mistakes=[
            Mistake("The formula's factor of ½ is missing.", lambda right: 2 * right),
            Mistake("v has ELGD², but μ′ has one ELGD too.", lambda right, elgd: right * elgd),
            Mistake("The variance v falls as 1/N, not as 1/√N.", lambda right, n: right * n**0.5),
            Mistake(
                "cPD moves with z, so v has a derivative too.",
                lambda right, pd, elgd, rho, n: (
                    right + elgd * (1 - 2 * default_rate(STRESS_Z, pd, rho)) / (2 * n)
                ),
            ),
            Mistake(
                "μ′ moves with z, so μ″ belongs in the result.",
                lambda right, pd, elgd, rho, n: (
                    right + elgd * _compute_curvature_term(pd, rho) / (2 * n)
                ),
            ),
        ],
        hints=[
            "By the product rule, GA = (v (z + μ″/μ′) − v′) / 2μ′, since φ′(z) = −z φ(z).",
            "With x = Φ⁻¹(cPD) and b = √(ρ / (1 − ρ)): cPD′ = b φ(x), and μ″/μ′ = −b x.",
        ],
    ),
    "15.4b": Value(
        _compute_required_firm_count,
        given={"pd": 0.003, "elgd": 0.45, "rho": 0.12},
        builds_on=["15.4a"],
        mistakes=[
            override_options(
                "This is 5% of VaR. UL is VaR less the expected loss.", subtract_el=False
            ),
            swapped("pd", "rho"),
        ],
        hints=["GA is its value for one firm, divided by N. Give N without rounding it."],
    ),
    "15.5": Value(
        _compute_exceedance_probability,
        given=SECTORS,
        noise=lambda right: np.sqrt(right * (1 - right) / SCENARIO_COUNT),
        mistakes=[
            override_options(
                "This holds LGD at ELGD. It should follow each sector's factor.", fixed=True
            ),
            changed("This leaves out the correlation of the two factors.", r=lambda _: 0),
            changed("These sectors share one factor. Give each its own.", r=lambda _: 0.9995),
            changed("The second factor's weight on the first is r, and not √r.", r=np.sqrt),
        ],
        hints=[
            "Multiply independent normals by the transposed Cholesky factor of the 2 × 2 matrix.",
            "Find each sector's cPD from its own column, and its LGD from that cPD.",
        ],
        points=2,
    ),
    "15.6": Problem(
        hints=[
            "Draw the two factors once, and use the same years for every mix and both models.",
            "Under Frye-Jacobs, which numbers decide the distribution of a sector's loss rate?",
        ],
    ),
}
