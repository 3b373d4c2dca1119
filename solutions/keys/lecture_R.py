"""The answer key of the review paper on lectures 01 to 09. Each student has their own numbers."""

import numpy as np
from scipy.special import ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.course.mistakes import (
    EL_KEPT,
    RHO_FOR_ROOT,
    SIGN_OF_Z,
    TIME_WEIGHTED,
    VARIANCE,
    changed,
    override_options,
)
from creditkit.course.problems import Drawn, Mistake, Value

from .one_factor import (
    LOSS_FOR_LGD,
    STRESS_Z,
    Z_WEIGHTS,
    Z,
    default_rate,
    inclusive_range,
    risk_index,
)


def _compute_expected_loss(
    exposure: float,
    firms: int,
    calm_defaults: int,
    calm_lgd: float,
    bad_defaults: int,
    bad_lgd: float,
    calm_years: int = 4,
) -> float:
    """Compute the mean yearly loss of `calm_years` calm years and one bad year."""
    total_loss = calm_years * calm_defaults * calm_lgd + bad_defaults * bad_lgd
    return exposure * total_loss / ((calm_years + 1) * firms)


def _compute_time_weighted_loss(inputs: dict[str, float]) -> float:
    """Compute EL from the time-weighted LGD, which is a mistake."""
    rate = (4 * inputs["calm_defaults"] + inputs["bad_defaults"]) / (5 * inputs["firms"])
    return inputs["exposure"] * rate * (4 * inputs["calm_lgd"] + inputs["bad_lgd"]) / 5


def _compute_return_period(pd: float, rho: float, rate: float) -> float:
    """Compute the mean number of years between default rates above `rate`."""
    return 1 / ndtr((ndtri(pd) - np.sqrt(1 - rho) * ndtri(rate)) / np.sqrt(rho))


def _compute_loss_sd(loans: int, cpd: float, elgd: float, sigma: float) -> float:
    """Compute the standard deviation of the loss rate, given the factor."""
    return np.sqrt((cpd * (1 - cpd) * elgd**2 + cpd * sigma**2) / loans)


def _compute_capital_with_cures(pd: float, elgd: float, rho: float, cures: float) -> FloatArray:
    """Compute Basel capital when a share `cures` of the defaults loses nothing."""
    return (1 - cures) * elgd * default_rate(STRESS_Z, pd / (1 - cures), rho) - pd * elgd


def _compute_comonotonic_rates(
    pd: float, elgd: float, rho: float, rho_loss: float, years: int, sign: int = 1
) -> list[FloatArray]:
    """Compute cPD and cLGD at a return period of `years`."""
    z = ndtri(1 - 1 / years)
    cpd = default_rate(z, pd, rho)
    return [cpd, default_rate(sign * z, pd * elgd, rho_loss) / cpd]


def _compute_stress_loss(
    exposure: float, pd: float, elgd: float, rho: float, cpd: float, sign: int = 1
) -> FloatArray:
    """Compute the Frye-Jacobs loss in money at the default rate `cpd`."""
    return exposure * ndtr(ndtri(cpd) - sign * risk_index(pd, elgd, rho))


def _compute_alternative_a(
    pd: float, elgd: float, rho: float, a: float, cpd: float
) -> list[FloatArray]:
    """Compute Alternative A's k and cLGD."""
    k = risk_index(pd, elgd ** (1 - a), rho)
    return [k, elgd**a * ndtr(ndtri(cpd) - k) / cpd]


def _compute_no_default_probability(loans: int, pd: float, rho: float) -> float:
    """Compute the probability that none of the loans defaults."""
    return float(Z_WEIGHTS @ (1 - default_rate(Z, pd, rho)) ** loans)


def _compute_ratio_and_p_value(
    best: float, at_zero: float, draws: int, reached: int
) -> list[float]:
    """Compute the likelihood-ratio statistic and its bootstrap p-value."""
    return [2 * (best - at_zero), (1 + reached) / (1 + draws)]


def _compute_standardized_residual(
    lgd: float, clgd: float, defaults: int, sigma: float, tau: float
) -> float:
    """Compute a year's standardized LGD residual."""
    return (lgd - clgd) / np.sqrt(tau**2 + sigma**2 / defaults)


PROBLEMS = {
    "R.1": Value(
        _compute_expected_loss,
        given=Drawn(
            exposure=range(200, 1000, 20),
            firms=range(800, 1600, 100),
            calm_defaults=range(6, 16),
            calm_lgd=inclusive_range(0.20, 0.35),
            bad_defaults=range(40, 71),
            bad_lgd=inclusive_range(0.50, 0.65),
        ),
        mistakes=[
            Mistake(TIME_WEIGHTED, _compute_time_weighted_loss),
            override_options("There were four calm years, and this counts one.", calm_years=1),
            changed("This is a share of the book. Give it in money.", exposure=lambda _: 1),
            Mistake(
                "This is the loss of all five years. EL is that of one.", lambda right: 5 * right
            ),
        ],
        hints=["PD is all the defaults over five years' firms. In ELGD each default counts once."],
    ),
    "R.2": Value(
        _compute_return_period,
        given=Drawn(
            pd=inclusive_range(0.015, 0.03, 0.001),
            rho=inclusive_range(0.12, 0.22),
            rate=inclusive_range(0.09, 0.14),
        ),
        rtol=0.01,  # the error from rounding z to three digits
        mistakes=[
            Mistake("This is the probability. Give one over it.", lambda right: 1 / right),
            Mistake(
                "This uses the chance of a better year. You need that of a worse one.",
                lambda right: 1 / (1 - 1 / right),
            ),
            changed(RHO_FOR_ROOT, rho=np.square),
        ],
        hints=["Solve cPD(z) = the rate for z. A worse year has the chance 1 − Φ(z)."],
    ),
    "R.3": Value(
        _compute_loss_sd,
        given=Drawn(
            loans=range(40, 1000, 20),
            cpd=inclusive_range(0.05, 0.20),
            elgd=inclusive_range(0.30, 0.55),
            sigma=inclusive_range(0.20, 0.35),
        ),
        mistakes=[
            VARIANCE,
            changed("This leaves out the scatter of LGD.", sigma=lambda _: 0),
            changed("This is for one loan. The loss rate averages over all.", loans=lambda _: 1),
            Mistake(
                "This leaves out the luck in how many loans default.",
                lambda loans, cpd, sigma: sigma * np.sqrt(cpd / loans),
            ),
        ],
        hints=["One loan's loss has the mean cPD × ELGD, and the mean square cPD (ELGD² + σ²)."],
    ),
    "R.4": Value(
        _compute_capital_with_cures,
        given=Drawn(
            pd=inclusive_range(0.005, 0.04, 0.001),
            elgd=inclusive_range(0.30, 0.70),
            rho=inclusive_range(0.10, 0.24),
            cures=inclusive_range(0.20, 0.60, 0.05),
        ),
        mistakes=[
            EL_KEPT,
            changed("This is the capital under the strict definition.", cures=lambda _: 0),
            Mistake(
                "PD has risen, but ELGD must fall too: a cure loses nothing.",
                lambda right, cures: right / (1 - cures),
            ),
            changed(
                "The cures are a share of the new number of defaults, not of the old.",
                cures=lambda cures: cures / (1 + cures),
            ),
        ],
        hints=["If a share s of the defaults are cures, PD is divided by 1 − s, and EL stays."],
    ),
    "R.5": Value(
        _compute_comonotonic_rates,
        given=Drawn(
            pd=inclusive_range(0.01, 0.04, 0.002),
            elgd=inclusive_range(0.20, 0.40),
            rho=inclusive_range(0.10, 0.14),
            rho_loss=inclusive_range(0.16, 0.20),
            years=[25, 40, 50, 100, 200],
        ),
        labels=["cPD", "cLGD"],
        mistakes=[
            Mistake(LOSS_FOR_LGD, lambda right: [right[0], right[0] * right[1]]),
            Mistake(
                "This is Frye-Jacobs. Here the loss rate has a correlation of its own.",
                lambda solve, inputs, rho: solve(**inputs | {"rho_loss": rho}),
            ),
            changed(SIGN_OF_Z, years=lambda years: years / (years - 1)),
            override_options(
                "The loss rate is at the same quantile, not the opposite one.", sign=-1
            ),
        ],
        hints=["Both rates sit at the quantile 1 − 1/years. The loss rate's mean is PD × ELGD."],
    ),
    "R.6": Value(
        _compute_stress_loss,
        given=Drawn(
            exposure=range(200, 1000, 20),
            pd=inclusive_range(0.01, 0.03, 0.001),
            elgd=inclusive_range(0.20, 0.55),
            rho=inclusive_range(0.12, 0.24),
            cpd=inclusive_range(0.10, 0.18),
        ),
        mistakes=[
            Mistake(
                "This holds LGD at ELGD. Use the LGD of the bad year.",
                lambda exposure, elgd, cpd: exposure * elgd * cpd,
            ),
            changed("The division by √(1 − ρ) seems to be missing from k.", rho=lambda _: 0),
            override_options(
                "The sign of k looks reversed: the loss lies below the default rate.", sign=-1
            ),
            changed("This is a share of the book. Give it in money.", exposure=lambda _: 1),
            Mistake(
                "This is the exposure times cLGD. Only the loans that default lose it.",
                lambda right, cpd: right / cpd,
            ),
        ],
        hints=["Find the risk index k. The loss rate is Φ(Φ⁻¹(cPD) − k)."],
    ),
    "R.7": Value(
        _compute_alternative_a,
        given=Drawn(
            pd=inclusive_range(0.01, 0.04, 0.002),
            elgd=inclusive_range(0.25, 0.55),
            rho=inclusive_range(0.10, 0.20),
            a=[-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75],
            cpd=inclusive_range(0.08, 0.15),
        ),
        labels=["the index k", "cLGD"],
        mistakes=[
            changed("This is Frye-Jacobs, the case a = 0.", a=lambda _: 0),
            changed("The sign of a looks reversed: a = 1 is a fixed LGD.", a=lambda a: -a),
            Mistake(
                "The index is right, but cLGD must be scaled back by ELGD to the power a.",
                lambda right, elgd, a: [right[0], right[1] / elgd**a],
            ),
        ],
        hints=["The index is that of a loan whose EL is divided by ELGD to the power a."],
    ),
    "R.8": Value(
        _compute_no_default_probability,
        given=Drawn(
            loans=range(60, 161, 5),
            pd=inclusive_range(0.03, 0.06, 0.002),
            rho=inclusive_range(0.08, 0.20),
        ),
        mistakes=[
            changed("This takes the loans to be independent.", rho=lambda _: 0),
            changed(RHO_FOR_ROOT, rho=np.square),
            Mistake(
                "This is the chance in the median year, z = 0. Average over all years.",
                lambda loans, pd, rho: (1 - default_rate(0, pd, rho)) ** loans,
            ),
            Mistake("This is the chance of at least one default.", lambda right: 1 - right),
        ],
        hints=["Given z, none defaults with the chance (1 − cPD)ᴺ. Average that over z."],
    ),
    "R.9": Value(
        _compute_ratio_and_p_value,
        given=Drawn(
            best=inclusive_range(-41.0, -40.0, 0.05),
            at_zero=inclusive_range(-43.0, -41.8, 0.05),
            draws=[199, 299, 499],
            reached=range(2, 30),
        ),
        labels=["LR", "p"],
        mistakes=[
            Mistake("LR is twice the gap between the two.", lambda right: right / [2, 1]),
            Mistake(
                "Our own history counts as a draw: add 1 above the line, and 1 below.",
                lambda right, draws, reached: [right[0], reached / draws],
            ),
            Mistake(
                "This p-value counts the draws that fall short of ours.",
                lambda right, draws, reached: [right[0], (1 + draws - reached) / (1 + draws)],
            ),
        ],
        hints=["If a = 0 is true, our LR is just one more draw among the others."],
    ),
    "R.10": Value(
        _compute_standardized_residual,
        given=Drawn(
            lgd=inclusive_range(0.54, 0.68),
            clgd=inclusive_range(0.40, 0.50),
            defaults=range(15, 80),
            sigma=inclusive_range(0.20, 0.35),
            tau=inclusive_range(0.03, 0.06, 0.005),
        ),
        mistakes=[
            changed("This leaves out the yearly shock.", tau=lambda _: 0),
            changed("This leaves out the luck of the year's defaults.", sigma=lambda _: 0),
            Mistake(
                "Variances add, and standard deviations do not.",
                lambda lgd, clgd, defaults, sigma, tau: (
                    (lgd - clgd) / (tau + sigma / np.sqrt(defaults))
                ),
            ),
            Mistake(
                "The shock is common to the year's defaults, so averaging does not shrink it.",
                lambda lgd, clgd, defaults, sigma, tau: (
                    (lgd - clgd) / np.sqrt((tau**2 + sigma**2) / defaults)
                ),
            ),
        ],
        hints=["The year's average LGD has the variance τ² + σ²/d."],
    ),
}
