"""The answer key of the exercises on the simulation's algorithms."""

import numpy as np
from scipy.stats import binom

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek
from creditkit.course.mistakes import RHO_FOR_ROOT, VARIANCE, changed, override_options, sd_error
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import Z_WEIGHTS, Z, default_rate

PDS = np.linspace(0.005, 0.05, 200)
COSTS = np.linspace(2.0, 0.5, 200)


def _compute_losses(
    z: FloatArray,
    shocks: FloatArray,
    thresholds: FloatArray,
    costs: FloatArray,
    rho: float,
    power: float = 0.5,
) -> FloatArray:
    """Sum the `costs` of the loans that default in each scenario."""
    return (rho**power * z[:, None] + (1 - rho) ** power * shocks > thresholds) @ costs


def _make_small_portfolio(seed: int, scenarios: int, loans: int, rho: float) -> dict[str, object]:
    rng = np.random.default_rng(seed)
    return {
        "z": rng.standard_normal(scenarios),
        "shocks": rng.standard_normal((scenarios, loans)),
        "thresholds": np.linspace(0.3, 1.2, loans),
        "costs": 1.1 * 2.0 ** np.arange(loans),
        "rho": rho,
    }


def _compute_moments(rho: float, pds: FloatArray = PDS) -> list[float]:
    """Compute the mean and standard deviation of the portfolio's loss."""
    cpd = default_rate(Z[:, None], pds, rho)
    second_moment = (cpd @ COSTS) ** 2 + (cpd * (1 - cpd)) @ COSTS**2
    return [float(pds @ COSTS), np.sqrt(Z_WEIGHTS @ second_moment - (pds @ COSTS) ** 2)]


def _skip_to_defaults(
    draws: FloatArray, hazard: float, loans: int, first: int = 0, step: int = 1
) -> FloatArray:
    """Compute the default indicators by geometric skipping at a constant `hazard`."""
    indices = np.cumsum(np.floor(draws / hazard) + step) - step + first
    return np.isin(np.arange(loans), indices).astype(float)


def _thin_candidates(draws: FloatArray, hazards: FloatArray, keep_all: bool = False) -> FloatArray:
    """Compute the default indicators by skipping at the maximum hazard, then thinning."""
    max_hazard = hazards.max()
    indices = np.cumsum(draws // max_hazard + 1).astype(int) - 1
    in_range = indices < len(hazards)
    is_default = keep_all | (draws[in_range] % max_hazard < hazards[indices[in_range]])
    return np.isin(np.arange(len(hazards)), indices[in_range][is_default]).astype(float)


def _compute_tail_moment(limit: int, shift: float, power: int = 1) -> float:
    """Compute the mean of a scenario's weighted outcome to this `power`; 0 omits the weight."""
    exceedance = binom.sf(limit, 500, default_rate(Z, 0.02, 0.15))
    return float(Z_WEIGHTS @ (exceedance * np.exp(-shift * Z + shift**2 / 2) ** (power - 1)))


# More draws than loans, so that a wrong algorithm gives a wrong answer and not an IndexError.
DRAWS = np.array([
    0.74, 0.05, 1.32, 0.41, 0.18, 0.96, 2.27, 0.63, 1.85, 3.10, 0.52, 1.07,
    0.23, 1.61, 0.86, 0.11, 2.03, 0.37, 1.15, 0.58, 1.94, 0.08, 0.79, 2.51,
])  # fmt: skip

PROBLEMS = {
    "A.1": Value(
        lambda probability, error: (1 - probability) / (probability * error**2),
        given={"probability": 0.0004, "error": 0.02},
        mistakes=[
            Mistake(
                "These are only the bad years that the run must see. Count them all.",
                lambda right, probability: right * probability,
            ),
            changed("The error falls with the root of the number of scenarios.", error=np.sqrt),
            changed("The 2% is one standard error here, and not two.", error=lambda e: e / 2),
        ],
        hints=["Set √(p (1 − p) / S), divided by p, equal to 0.02, and solve for S."],
    ),
    "A.2a": Function(
        _compute_losses,
        cases=[_make_small_portfolio(0, 12, 5, 0.2), _make_small_portfolio(1, 6, 9, 0.4)],
        mistakes=[
            Mistake(
                "This counts the defaults. Add up what each one costs.",
                lambda solve, inputs, costs: solve(**inputs | {"costs": np.ones_like(costs)}),
            ),
            changed(RHO_FOR_ROOT, rho=np.square),
            override_options(RHO_FOR_ROOT, power=1),
            Mistake(
                "The losses have been cut to whole numbers. Keep them in an array of floats.",
                lambda solve, inputs, costs: solve(**inputs | {"costs": np.floor(costs)}),
            ),
            Mistake(
                "A loan defaults when its distress is above its threshold, not below.",
                lambda right, costs: costs.sum() - right,
            ),
            Mistake(
                "The total runs on from one scenario to the next. Start each at zero.",
                lambda right: np.cumsum(right),
            ),
        ],
        hints=[
            "Start from `losses = np.zeros(len(z))`, and loop over the scenarios, then the loans.",
            "Loan i's shock in scenario s is `shocks[s, i]`.",
        ],
    ),
    "A.2b": Value(
        _compute_moments,
        given={"rho": 0.15},
        labels=["the mean", "the standard deviation"],
        noise=lambda right: [right[1] / 50_000**0.5, sd_error(right[1], kurtosis=12, draws=50_000)],
        builds_on=["A.2a"],
        mistakes=[
            Mistake(VARIANCE.cause, lambda right: right ** [1, 2]),
            override_options(
                "Nearly every loan defaults. A threshold is minus Φ⁻¹(PD).", pds=1 - PDS
            ),
            changed("The loans seem to be independent. They share each z.", rho=lambda _: 0),
        ],
        hints=["The thresholds are `-norm.ppf(probs)`. The shocks have the shape (50_000, 200)."],
    ),
    "A.3": Function(
        _skip_to_defaults,
        cases=[
            {"draws": DRAWS, "hazard": 0.3, "loans": 20},
            {"draws": DRAWS[::-1].copy(), "hazard": 0.75, "loans": 12},
        ],
        mistakes=[
            override_options(
                "Each default is one place too far on. The first loan is number 0.", first=1
            ),
            override_options("After a default, step past that loan before you skip again.", step=0),
            Mistake(
                "This spends a draw on every loan. Let each draw skip to the next default.",
                lambda draws, hazard, loans: draws[:loans] < hazard,
            ),
            Mistake(
                "The number of survivors is rounded down, and not to the nearest.",
                lambda draws, hazard, loans: _skip_to_defaults(draws + hazard / 2, hazard, loans),
            ),
        ],
        hints=[
            "The first default is loan `int(draws[0] / hazard)`: so many survive before it.",
            "Each later default is 1 + `int(draw / hazard)` places on, until the book ends.",
        ],
    ),
    "A.4": Function(
        _thin_candidates,
        cases=[
            {"draws": DRAWS, "hazards": np.linspace(0.06, 0.3, 20)},
            {"draws": DRAWS[::-1].copy(), "hazards": np.linspace(0.1, 0.7, 14)},
        ],
        builds_on=["A.3"],
        mistakes=[
            override_options("Every candidate has been kept. Strike some out.", keep_all=True),
            Mistake(
                "These are the candidates that should be struck out.",
                lambda right, draws, hazards: (
                    _thin_candidates(draws, hazards, keep_all=True) - right
                ),
            ),
        ],
        hints=[
            "Skip as in A.3, with `ceiling = hazards.max()` as the hazard.",
            "What is left of a draw is `draw % ceiling`. Compare it with the candidate's hazard.",
        ],
    ),
    "A.5": Value(
        _compute_tail_moment,
        given={"limit": 200, "shift": 4.5},
        noise=lambda limit, shift: np.sqrt(_compute_tail_moment(limit, shift, 2) / 100_000),
        atol=0,
        mistakes=[
            override_options("The scenarios have not been weighted.", power=0),
            Mistake(
                "The term μ²/2 is missing from the weight.",
                lambda right, shift: right * np.exp(-(shift**2) / 2),
            ),
            changed("This counts exactly 200 defaults too.", limit=lambda limit: limit - 1),
            Mistake(
                "This averages the weights of the bad years alone. Average over all scenarios.",
                lambda right, limit, shift: right / _compute_tail_moment(limit, shift, 0),
            ),
            Mistake(
                "This is the chance that cPD passes 40%. The book is finite: draw its defaults.",
                lambda: Vasicek(pd=0.02, rho=0.15).sf(0.4),
            ),
        ],
        hints=["Given z, the count is `rng.binomial(500, cpd)`. Average weight × (count > 200)."],
        points=2,
    ),
    "A.6": Problem(
        hints=[
            "The plain loop takes N + 1 draws in a scenario. Skipping takes N × PD + 2 on average.",
            "Time `hazard` along with `skipping`. Which work is done once in every scenario?",
        ]
    ),
}
