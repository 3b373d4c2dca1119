"""The answer key of the exercises on workout LGD."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import binom

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek
from creditkit.course.mistakes import SIGN_OF_Z, changed
from creditkit.course.problems import Function, Mistake, Problem, Value
from creditkit.workout import downturn_lgd, foundation_lgd

RULES = ["A1", "A2", "A3", "A4"]
VINTAGE = {"count": np.array([120, 150, 80, 50]), "lgd": np.array([0.08, 0.18, 0.35, 0.52])}
LOAN = {"mu": 0.22, "sigma": 0.04, "past_z": np.array([1.8, 0.9, -0.6])}
A3_CASES = [
    {"mu": 0.2, "sigma": 0.05, "past_z": [1.2]},
    {"mu": 0.3, "sigma": 0.02, "past_z": []},
    {"mu": 0.15, "sigma": 0.06, "past_z": [2.0, -0.4]},
    {"mu": 0.25, "sigma": 0.04, "past_z": [0.5, 1.5, 1.0, -2.0]},
]
FACTOR_CASES = [
    {"rates": np.array([0.01, 0.02, 0.06]), "p": 0.3},
    {"rates": np.array([0.15, 0.08, 0.11, 0.3]), "p": 0.2},
]
CELLS = {
    "z": np.array([-0.8, 0.3, 1.9, 1.1, -0.2, -1.2, -0.9, 0.1]),
    "lgd": np.array([0.215, 0.242, 0.339, 0.226, 0.208, 0.119, 0.197]),
}
BANK = {"cases": 60, "write_off_rate": 0.22, "loss": 0.9, "charge": 0.25}
BANK_COUNT = 50_000
LOADING_FOR_RHO = "p is the factor's weight, √ρ. Here p and ρ = p² seem to be confused."
MISSING_STRESS_FACTOR = (
    "This year's factor is missing. It is set to Φ⁻¹(0.999), and counts like the others."
)
FACTORS_AVERAGED = (
    "The factors are divided by their number n. Dividing by √n keeps the variance at 1."
)


def _apply_rules(
    mu: float, sigma: float, past_z: FloatArray, level: float = 0.999
) -> list[FloatArray]:
    """Compute the downturn LGD under each of `RULES`."""
    return [downturn_lgd(rule, mu=mu, sigma=sigma, past_z=past_z, level=level) for rule in RULES]


def _compute_factors(rates: FloatArray, p: float) -> FloatArray:
    """Compute the factor that each default rate implies, at the loading `p`."""
    return Vasicek(pd=rates.mean(), rho=p**2).factor(rates)


def _compute_loading(variance: float) -> float:
    """Compute the factor loading from the `variance` of the default rates' probits."""
    return np.sqrt(variance / (1 + variance))


def _fit_regression(z: FloatArray, lgd: FloatArray, ddof: int = 3) -> tuple[FloatArray, float]:
    """Return the two slopes, and the residual variance with the divisor n − `ddof`."""
    design_matrix = np.column_stack([np.ones(len(lgd)), z[:-1], z[1:]])
    coefficients, sum_of_squares, *_ = np.linalg.lstsq(design_matrix, lgd)
    return coefficients[1:], sum_of_squares[0] / (len(lgd) - ddof)


def _estimate_q(z: FloatArray, lgd: FloatArray, ddof: int = 3) -> FloatArray:
    """Estimate the LGD's sensitivities to the factors of two years."""
    beta, variance = _fit_regression(z, lgd, ddof)
    return beta / np.sqrt(variance + beta @ beta)


def _tabulate_surplus(
    cases: int, write_off_rate: float, loss: float, charge: float
) -> tuple[FloatArray, FloatArray]:
    """Return the charge less the realised LGD by number of write-offs, and its probability."""
    write_offs = np.arange(cases + 1)
    return charge - loss * write_offs / cases, binom.pmf(write_offs, cases, write_off_rate)


def _compute_survival(cases: int, write_off_rate: float, loss: float, charge: float) -> float:
    """Compute the probability that `charge` covers a bank's realised LGD."""
    surplus, probability = _tabulate_surplus(cases, write_off_rate, loss, charge)
    return float(probability[surplus >= 0].sum())


def _compute_waste(cases: int, write_off_rate: float, loss: float, charge: float) -> float:
    """Compute the mean surplus of the banks that survive."""
    surplus, probability = _tabulate_surplus(cases, write_off_rate, loss, charge)
    return float(np.average(surplus, weights=probability * (surplus >= 0)))


PROBLEMS = {
    "13.1": Value(
        lambda count, lgd: np.cumsum(count * lgd) / np.cumsum(count),
        given=VINTAGE,
        labels=["end of 2020", "end of 2021", "end of 2022", "end of 2023"],
        mistakes=[
            Mistake(
                "Each year counts once here. Each resolved loan should count once.",
                lambda lgd: np.cumsum(lgd) / np.arange(1, len(lgd) + 1),
            ),
            Mistake(
                "Open workouts count here as losing nothing. Divide by those resolved so far.",
                lambda count, lgd: np.cumsum(count * lgd) / count.sum(),
            ),
            Mistake("This is each year alone. Include the earlier years too.", lambda lgd: lgd),
        ],
        hints=["At the end of 2021 the bank has 120 + 150 LGDs. What do they add up to?"],
    ),
    "13.2a": Value(
        _apply_rules,
        given=LOAN,
        labels=RULES,
        mistakes=[
            changed(SIGN_OF_Z, past_z=lambda z: -z),
            changed("The years run backwards. The default year comes first.", past_z=np.flip),
            Mistake(FACTORS_AVERAGED, lambda right, mu: mu + (right - mu) / np.sqrt([1, 1, 3, 4])),
            Mistake(
                "0.999 is a probability. This year's factor is Φ⁻¹(0.999) = 3.09.",
                lambda inputs: _apply_rules(**inputs, level=ndtr(0.999)),
            ),
            Mistake(MISSING_STRESS_FACTOR, lambda inputs: _apply_rules(**inputs, level=0.5)),
        ],
        hints=[
            "The workout has four factors: the three given, then Φ⁻¹(0.999) = 3.09.",
            "A1 takes the last, A2 the first, A3 the first three and A4 all. Divide the sum by √n.",
        ],
        points=2,
    ),
    "13.2b": Value(
        lambda ead, collateral, kind: foundation_lgd(
            ead=ead, collateral=collateral, collateral_type=kind
        ),
        given={"ead": 800, "collateral": 600, "kind": "other_physical"},
        mistakes=[
            changed("The haircut of 40% is missing.", collateral=lambda c: c / 0.6),
            changed(
                "A haircut of 40% leaves 60% of the value, not 40%.",
                collateral=lambda c: c * 0.4 / 0.6,
            ),
            changed("Machinery has an LGD of 25%, not 20%.", kind=lambda _: "real_estate"),
        ],
        hints=["After the haircut, what share of the loan is secured? The rest has an LGD of 40%."],
    ),
    "13.2c": Function(
        lambda mu, sigma, past_z: _apply_rules(mu, sigma, past_z)[2],
        cases=A3_CASES,
        mistakes=[
            changed(SIGN_OF_Z, past_z=np.negative),
            Mistake(
                "This is A4. A3 stops after the first three years.",
                lambda inputs: _apply_rules(**inputs)[3],
            ),
            Mistake(
                "A young workout has fewer than three factors, so n is not always 3.",
                lambda right, mu, past_z: mu + (right - mu) * np.sqrt(min(len(past_z) + 1, 3) / 3),
            ),
            Mistake(
                FACTORS_AVERAGED,
                lambda right, mu, past_z: mu + (right - mu) / np.sqrt(min(len(past_z) + 1, 3)),
            ),
            Mistake(MISSING_STRESS_FACTOR, lambda inputs: _apply_rules(**inputs, level=0.5)[2]),
        ],
        hints=["Append this year's factor to the list first. Then keep at most three entries."],
    ),
    "13.3a": Function(
        _compute_factors,
        cases=FACTOR_CASES,
        mistakes=[
            Mistake(SIGN_OF_Z, lambda right: -right),
            changed(LOADING_FOR_RHO, p=np.sqrt),
            changed(LOADING_FOR_RHO, p=np.square),
            Mistake(
                "This is Φ(z). Keep the factor on the normal scale.", lambda right: ndtr(right)
            ),
            Mistake(
                "The factor √(1 − p²) is missing.",
                lambda rates, p: (ndtri(rates) - ndtri(rates.mean())) / p,
            ),
        ],
        hints=["Solve rate = Φ((Φ⁻¹(PD) + p z) / √(1 − p²)) for z. Begin with Φ⁻¹ of each side."],
    ),
    "13.3b": Function(
        lambda rates: _compute_loading(ndtri(rates).var()),
        cases=[{"rates": case["rates"]} for case in FACTOR_CASES],
        mistakes=[
            Mistake("This is ρ. The loading p is its square root.", lambda right: right**2),
            Mistake(
                "Maximum likelihood divides the squared deviations by n, not by n − 1.",
                lambda rates: _compute_loading(ndtri(rates).var(ddof=1)),
            ),
            Mistake(
                "The standard deviation of Φ⁻¹(rate) is p / √(1 − p²). Solve that for p.",
                lambda rates: ndtri(rates).std(),
            ),
            Mistake(
                "The rates themselves are not normal. Take Φ⁻¹ of them first.",
                lambda rates: _compute_loading(rates.var()),
            ),
        ],
        hints=[
            "Φ⁻¹(rate) is a constant plus a multiple of Z. What is the multiple?",
            "Set its square, p² / (1 − p²), equal to the variance of the sample, and solve for p.",
        ],
    ),
    "13.4": Value(
        _estimate_q,
        given=CELLS,
        labels=["q₀", "q₁"],
        rtol=2e-3,
        mistakes=[
            Mistake(SIGN_OF_Z, lambda right: -right),
            Mistake(
                "These are the slopes β. Divide by σ.", lambda z, lgd: _fit_regression(z, lgd)[0]
            ),
            Mistake(
                "The two years are swapped. q₀ is the default year's.", lambda right: right[::-1]
            ),
            Mistake(
                "σ must include the residual variance as well as the slopes.",
                lambda right: right / np.linalg.norm(right),
            ),
            Mistake(
                "Divide the squared residuals by 7 − 3, since three coefficients were fitted.",
                lambda z, lgd: _estimate_q(z, lgd, ddof=0),
            ),
            Mistake(
                "This divides by the variance σ². Divide by its square root.",
                lambda right, z, lgd: right**2 / _fit_regression(z, lgd)[0],
            ),
        ],
        hints=[
            "The columns of the regression are ones, `z[:-1]` and `z[1:]`. Use `np.linalg.lstsq`.",
            "σ² is the residual variance plus β₀² + β₁², and q = β / σ.",
        ],
        points=2,
    ),
    "13.5a": Value(
        _compute_survival,
        given=BANK,
        noise=lambda right: np.sqrt(right * (1 - right) / BANK_COUNT),
        mistakes=[
            Mistake("This is the share of banks that fail.", lambda right: 1 - right),
            changed("A write-off loses 90%, not everything.", loss=lambda _: 1.0),
            changed(
                "This tests each loan alone. A bank survives on the average of its 60.",
                cases=lambda _: 1,
            ),
        ],
        hints=["The number of write-offs at a bank is `rng.binomial(60, 0.22, 50_000)`."],
    ),
    "13.5b": Value(
        _compute_waste,
        given=BANK,
        # The surplus of a survivor varies by less than its mean.
        noise=lambda right: right / np.sqrt(BANK_COUNT),
        mistakes=[
            Mistake(
                "Failed banks count here as wasting 0. Average over the survivors alone.",
                lambda right, inputs: right * _compute_survival(**inputs),
            ),
            Mistake(
                "The shortfalls of failed banks offset the waste here. Keep the survivors alone.",
                lambda write_off_rate, loss, charge: charge - write_off_rate * loss,
            ),
        ],
        hints=["Take the downturn LGD less the realised LGD, where that is not negative."],
    ),
    "13.6": Problem(
        hints=[
            "Start with `survival_test(data.workouts, data.z, rules='A4', level=0.9999)`.",
            "`.average()` has the survival chance and waste. Loop over levels and data seeds.",
        ],
    ),
}
