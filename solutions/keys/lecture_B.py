"""The answer key of the exercises on dependence between firms."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, chi2, t

from creditkit._numerics.validation import FloatArray
from creditkit.course.mistakes import VARIANCE, changed, override_options
from creditkit.course.problems import Function, Mistake, Value

from .one_factor import Z_WEIGHTS, Z, default_rate

PAIR = {"pd1": 0.02, "pd2": 0.2}
PAIRS = [
    {"pd1": 0.03, "pd2": 0.12, "default_correlation": 0.15},
    {"pd1": 0.25, "pd2": 0.08, "default_correlation": -0.06},
]
PORTFOLIOS = [
    {
        "pd": np.array([0.05, 0.15, 0.3]),
        "amount": np.array([30.0, 20, 5]),
        "C": np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]]),
    },
    {
        "pd": np.array([0.2, 0.07]),
        "amount": np.array([2.0, 9]),
        "C": np.array([[1, 0.45], [0.45, 1]]),
    },
]
CHAIN_PORTFOLIO = {
    "pd": np.array([0.02, 0.04, 0.06, 0.08, 0.10]),
    "amount": np.array([50.0, 40, 30, 20, 10]),
    "C": 0.7 ** np.abs(np.arange(5) - np.arange(5)[:, None]),
}
# Each firm's probability of default, and of a downgrade or worse.
PARENT_AND_SUBSIDIARY = {"parent": (0.01, 0.10), "subsidiary": (0.06, 0.20), "rho": 0.5}
SCENARIO_COUNT = 400_000

INDEPENDENCE_MESSAGE = "This treats the firms as independent. Give them their correlation."


def _multiply_standard_deviations(pd1: float, pd2: float) -> float:
    return np.sqrt(pd1 * (1 - pd1) * pd2 * (1 - pd2))


def _convert_to_joint_pd(pd1: float, pd2: float, correlation: float) -> float:
    """Convert a default `correlation` to PDJ."""
    return pd1 * pd2 + correlation * _multiply_standard_deviations(pd1, pd2)


def _compute_joint_pd(pd1: float, pd2: float, rho: float) -> float:
    """Compute PDJ. Its derivative in ρ is the bivariate normal density; substitute ρ = sin θ."""
    a = ndtri(pd1)
    b = ndtri(pd2)

    def compute_density(angle: float) -> float:
        return np.exp(-(a**2 + b**2 - 2 * a * b * np.sin(angle)) / (2 * np.cos(angle) ** 2))

    return pd1 * pd2 + quad(compute_density, 0, np.arcsin(rho))[0] / (2 * np.pi)


def _compute_default_correlation(pd1: float, pd2: float, rho: float) -> float:
    return (_compute_joint_pd(pd1, pd2, rho) - pd1 * pd2) / _multiply_standard_deviations(pd1, pd2)


def _solve_asset_correlation(pd1: float, pd2: float, default_correlation: float) -> float:
    return brentq(
        lambda r: _compute_default_correlation(pd1, pd2, r) - default_correlation, -0.99, 0.99
    )


def _compute_correlation_after_downgrade(before: float, after: float, correlation: float) -> float:
    """Compute the default correlation at the PD `after`, with the asset correlation unchanged."""
    return _compute_default_correlation(
        after, after, _solve_asset_correlation(before, before, correlation)
    )


def _compute_loss_std(
    pd: FloatArray,
    amount: FloatArray,
    C: FloatArray,
    *,
    joint: Callable[[float, float, float], float] = _compute_joint_pd,
    pairs: int = 2,
) -> float:
    """Compute the standard deviation of the loss, from the asset correlation matrix `C`."""
    variance = amount**2 @ (pd * (1 - pd))
    for i, j in combinations(range(len(pd)), 2):
        variance += pairs * amount[i] * amount[j] * (joint(pd[i], pd[j], C[i, j]) - pd[i] * pd[j])
    return float(np.sqrt(variance))


def _compute_band_probability(
    parent: tuple[float, float], subsidiary_probability: float, rho: float
) -> float:
    """Compute P(the parent is downgraded, and the subsidiary is in its tail of this size)."""
    downgrade_or_default = _compute_joint_pd(parent[1], subsidiary_probability, rho)
    return downgrade_or_default - _compute_joint_pd(parent[0], subsidiary_probability, rho)


def _compute_joint_downgrade_probability(
    parent: tuple[float, float], subsidiary: tuple[float, float], rho: float
) -> float:
    downgrade_or_default = _compute_band_probability(parent, subsidiary[1], rho)
    return downgrade_or_default - _compute_band_probability(parent, subsidiary[0], rho)


def _compute_pd_given_downgrade(
    parent: tuple[float, float], subsidiary: tuple[float, float], rho: float
) -> float:
    return _compute_band_probability(parent, subsidiary[0], rho) / (parent[1] - parent[0])


def _compute_count_exceedance(
    pd: float,
    rho: float,
    nu: float,
    *,
    shared: bool = True,
    normal_threshold: bool = False,
    min_count: int = 4,
    power: float = 0.5,
) -> float:
    """Compute P(`min_count` or more of ten firms default). Given z and W, it is binomial."""
    z = Z[100:-100:10]
    weight = Z_WEIGHTS[100:-100:10] / Z_WEIGHTS[100:-100:10].sum()
    threshold = -ndtri(pd) if normal_threshold else t.isf(pd, nu)
    scaled_threshold = threshold * (chi2.ppf(ndtr(z), nu) / nu) ** power
    cpd = ndtr((np.sqrt(rho) * z[:, None] - scaled_threshold) / np.sqrt(1 - rho))
    if not shared:
        return float(weight @ binom.sf(min_count - 1, 10, cpd @ weight))
    return float(weight @ binom.sf(min_count - 1, 10, cpd) @ weight)


def _maximize_count_exceedance(pd: float, rho: float, k: int, pairs: bool = True) -> float:
    """Maximise P(k or more of ten default). The optimum has one support point per constraint."""
    d = np.arange(11)
    constraint_count = 3 if pairs else 2
    constraint_matrix = np.array([d**0, d, d * (d - 1)])
    moments = [1, 10 * pd, 90 * _compute_joint_pd(pd, pd, rho)]
    supports = np.array(list(combinations(d, constraint_count)))
    systems = constraint_matrix[:constraint_count, supports].transpose(1, 0, 2)
    distributions = np.linalg.inv(systems) @ moments[:constraint_count]
    is_feasible = (distributions > -1e-12).all(axis=1)
    exceedances = (distributions * (supports >= k)).sum(axis=1)
    return float(exceedances[is_feasible].max())


SD_MISTAKES = (
    VARIANCE,
    override_options("This treats the firms as independent. Add the covariances.", pairs=0),
    override_options("Each pair's covariance counts twice, as (i, j) and as (j, i).", pairs=1),
    override_options(
        "C holds asset correlations. The defaults' own correlations are smaller: go through PDJ.",
        joint=_convert_to_joint_pd,
    ),
    override_options(
        "PDJ stands where the covariance belongs. Subtract the product of the PDs.",
        joint=lambda pd1, pd2, rho: _compute_joint_pd(pd1, pd2, rho) + pd1 * pd2,
    ),
    changed("This is the SD of the number of defaults. Weight by amount.", amount=np.ones_like),
)

PROBLEMS = {
    "B.1a": Value(
        _convert_to_joint_pd,
        given=PAIR | {"correlation": -0.05},
        mistakes=[
            changed(INDEPENDENCE_MESSAGE, correlation=lambda _: 0),
            changed("The correlation is negative, so PDJ falls.", correlation=abs),
            Mistake(
                "This is the covariance. Add the product of the PDs.",
                lambda right, pd1, pd2: right - pd1 * pd2,
            ),
            Mistake(
                "This uses the two variances. A correlation goes with the standard deviations.",
                lambda pd1, pd2, correlation: (
                    pd1 * pd2 + correlation * _multiply_standard_deviations(pd1, pd2) ** 2
                ),
            ),
            Mistake(
                "This takes −5% for the asset correlation. It is the default correlation.",
                lambda pd1, pd2, correlation: _compute_joint_pd(pd1, pd2, correlation),
            ),
        ],
        hints=["The two standard deviations are √(0.02 × 0.98) = 0.14 and √(0.2 × 0.8) = 0.4."],
    ),
    "B.1b": Value(
        lambda pd1, pd2, correlation: pd1 + pd2 - _convert_to_joint_pd(pd1, pd2, correlation),
        given=PAIR | {"correlation": -0.05},
        rtol=2.5e-3,  # the plain sum of the PDs comes close
        builds_on=["B.1a"],
        mistakes=[
            changed(INDEPENDENCE_MESSAGE, correlation=lambda _: 0),
            Mistake("The years in which both default are counted twice.", lambda: 0.22),
            Mistake(
                "This is exactly one default. Both counts as at least one.",
                lambda right, pd1, pd2: 2 * right - pd1 - pd2,
            ),
            Mistake("This is the chance that neither defaults.", lambda right: 1 - right),
        ],
        hints=["Fill in the lecture's table of four outcomes."],
    ),
    "B.1c": Value(
        lambda pd1, pd2: -pd1 * pd2 / _multiply_standard_deviations(pd1, pd2),
        given=PAIR,
        mistakes=[
            Mistake("That would need one to default whenever the other does not.", lambda: -1),
            Mistake(
                "−PD / (1 − PD) holds only for equal PDs. Put PDJ = 0 into the definition.",
                lambda pd1: -pd1 / (1 - pd1),
            ),
            Mistake(
                "This is the highest correlation. The lowest has the lowest PDJ.",
                lambda pd1, pd2: pd1 * (1 - pd2) / _multiply_standard_deviations(pd1, pd2),
            ),
        ],
        hints=["How small can PDJ be?"],
    ),
    "B.2a": Function(
        _solve_asset_correlation,
        cases=PAIRS,
        rtol=5e-3,  # SciPy's Φ₂ promises an absolute error of only 1e-5
        mistakes=[
            Mistake(
                "This is the default correlation itself. The asset correlation is further from 0.",
                lambda default_correlation: default_correlation,
            ),
            Mistake(
                "This goes from the asset correlation to the default correlation. Go back.",
                lambda pd1, pd2, default_correlation: _compute_default_correlation(
                    pd1, pd2, default_correlation
                ),
            ),
        ],
        hints=[
            "First turn the default correlation into PDJ, as in B.1.",
            "Let `brentq` search from −0.99 to 0.99 for the ρ at which `joint_pd` gives that PDJ.",
        ],
    ),
    "B.2b": Value(
        _compute_correlation_after_downgrade,
        given={"before": 0.01, "after": 0.08, "correlation": 0.04},
        builds_on=["B.2a"],
        mistakes=[
            Mistake("It is the asset correlation that stays as it was.", lambda: 0.04),
            Mistake(
                "This is the asset correlation. Turn it into a default correlation at the new PD.",
                lambda before, correlation: _solve_asset_correlation(before, before, correlation),
            ),
            Mistake(
                "This is the new PDJ. Turn it into a default correlation.",
                lambda right, after: _convert_to_joint_pd(after, after, right),
            ),
            Mistake(
                "The 4% is a default correlation. Find the asset correlation first.",
                lambda after, correlation: _compute_default_correlation(after, after, correlation),
            ),
        ],
        hints=["Find ρ at the old PD, then PDJ at the new PD, and from it the correlation."],
    ),
    "B.3a": Function(
        _compute_loss_std,
        cases=PORTFOLIOS,
        rtol=1e-3,
        mistakes=SD_MISTAKES,
        hints=[
            "The covariance of a₁D₁ and a₂D₂ is a₁a₂ (PDJ − PD₁ PD₂).",
            "Treat the diagonal apart: `joint_pd` cannot take ρ = 1, and there PDJ is PD.",
        ],
    ),
    "B.3b": Value(
        _compute_loss_std,
        given=CHAIN_PORTFOLIO,
        builds_on=["B.3a"],
        mistakes=[
            *SD_MISTAKES,
            changed("Only neighbours have 0.7.", C=lambda C: np.maximum(C, 0.7)),
        ],
        hints=["`np.arange(5) - np.arange(5)[:, None]` holds the steps between all the firms."],
    ),
    "B.3c": Value(
        lambda a, b: a * b - np.sqrt((1 - a**2) * (1 - b**2)),
        given={"a": 0.7, "b": 0.5},
        mistakes=[
            Mistake(
                "This is their correlation if firm 1 is all that ties them. It can be lower.",
                lambda a, b: a * b,
            ),
            Mistake("This is the highest that it can be.", lambda right, a, b: 2 * a * b - right),
            Mistake("Both follow firm 1, so they cannot be exact opposites.", lambda: -1),
        ],
        hints=[
            "Split each of X₂ and X₃ into a multiple of X₁ and a rest. How can the rests be tied?",
            "Or find where the least eigenvalue of the matrix, or its determinant, reaches 0.",
        ],
    ),
    "B.4a": Value(
        _compute_joint_downgrade_probability,
        given=PARENT_AND_SUBSIDIARY,
        mistakes=[
            changed(INDEPENDENCE_MESSAGE, rho=lambda _: 0),
            Mistake(
                "This is downgraded or worse. Take out the years in which either defaults.",
                lambda parent, subsidiary, rho: _compute_joint_pd(parent[1], subsidiary[1], rho),
            ),
            Mistake(
                "A downgrade is a band below default, and not the top 9% or 14% of distress.",
                lambda rho: _compute_joint_pd(0.09, 0.14, rho),
            ),
            Mistake(
                "This still holds the years in which one defaults and the other is downgraded.",
                lambda parent, subsidiary, rho: (
                    _compute_joint_pd(parent[1], subsidiary[1], rho)
                    - _compute_joint_pd(parent[0], subsidiary[0], rho)
                ),
            ),
            Mistake(
                "The corner in which both default was taken away twice. Add it back once.",
                lambda right, parent, subsidiary, rho: (
                    right - _compute_joint_pd(parent[0], subsidiary[0], rho)
                ),
            ),
        ],
        hints=[
            "The parent is downgraded or worse in 10% of years, and the subsidiary in 20%.",
            "`joint_pd` of those two is one corner. A rectangle takes four.",
        ],
        points=2,
    ),
    "B.4b": Value(
        _compute_pd_given_downgrade,
        given=PARENT_AND_SUBSIDIARY,
        mistakes=[
            Mistake("This is its PD before the news.", lambda subsidiary: subsidiary[0]),
            Mistake(
                "This is the chance of both events. Divide by that of the parent's downgrade.",
                lambda right: right * 0.09,
            ),
            Mistake(
                "This divides by the subsidiary's PD. Divide by the chance of what you learnt.",
                lambda right: right * 0.09 / 0.06,
            ),
            Mistake(
                "The parent is downgraded, and does not default, in 9% of years, not 10%.",
                lambda right: right * 0.09 / 0.10,
            ),
            Mistake(
                "This includes the years in which the parent defaults.",
                lambda parent, subsidiary, rho: (
                    _compute_joint_pd(parent[1], subsidiary[0], rho) / parent[1]
                ),
            ),
        ],
        hints=["P(A given B) = P(A and B) / P(B). Here A and B is the difference of two corners."],
    ),
    "B.5": Value(
        _compute_count_exceedance,
        given={"pd": 0.03, "rho": 0.2, "nu": 5},
        noise=lambda right: np.sqrt(right * (1 - right) / SCENARIO_COUNT),
        mistakes=[
            override_options(
                "These thresholds are the normal's, which raises the PDs. Use `t.isf`.",
                normal_threshold=True,
            ),
            override_options(
                "The firms do not share the year's scale. Draw one W a year, for all of them.",
                shared=False,
            ),
            changed("This is the Gauss copula. Scale each year by √(ν / W).", nu=lambda _: 1e7),
            changed("This leaves out the normals' correlation of 0.2.", rho=lambda _: 0),
            override_options("This is more than four. Four itself counts.", min_count=5),
            override_options("The scale is upside down. Multiply by √(ν / W).", power=-0.5),
        ],
        hints=[
            "Draw the normals from one factor, or by Cholesky, with a row for each year.",
            "`rng.chisquare(5, (400_000, 1))` has one W for each row.",
        ],
        points=2,
    ),
    "B.6": Value(
        _maximize_count_exceedance,
        given={"pd": 0.05, "rho": 0.2, "k": 5},
        mistakes=[
            override_options("This uses only the PDs. The pairs rule some of it out.", pairs=False),
            changed("This is more than five. Five itself counts.", k=lambda k: k + 1),
            changed("This treats the pairs as independent. Use `joint_pd`.", rho=lambda _: 0),
            Mistake("`linprog` minimised minus the chance. Turn its sign.", lambda right: -right),
            Mistake("This is the lowest chance: `linprog` minimises.", lambda: 0),
            Mistake(
                "This is the Gauss copula's own chance. Other laws have the same pairs.",
                lambda pd, rho, k: Z_WEIGHTS @ binom.sf(k - 1, 10, default_rate(Z, pd, rho)),
            ),
        ],
        hints=[
            "The unknowns are the eleven chances. The three sums go into `A_eq` and `b_eq`.",
            "`linprog` minimises, so give it −1 for each d from 5 up, and turn the sign of `.fun`.",
        ],
        points=2,
    ),
}
