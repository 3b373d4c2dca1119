"""The answer key of the exercises on default-definition arbitrage."""

import numpy as np
from scipy.special import ndtr

from creditkit._numerics.validation import FloatArray
from creditkit.core import basel_correlation, irb_capital
from creditkit.course.mistakes import (
    EL_KEPT,
    EL_NOT_SUBTRACTED,
    NEGATIVE_LOSS,
    RECOVERIES,
    RHO_FOR_ROOT,
    STRESS_LGD_IN_EL,
    changed,
    override_options,
)
from creditkit.course.problems import Function, Mistake, Problem, Value

from .one_factor import MISUSED_RHO, REVERSED_Z, STRESS_Z, SWAPPED_IN_CPD, CpdFunction, default_rate

DELINQUENT_LOANS = {
    "days_past_due": np.array([400, 250, 180, 120, 95, 60, 45, 35]),
    "recovered": np.array([0.2, 0.5, 0.7, 1.1, 1, 1, 1, 1]),
    "loans": 100,
}
DEFINITIONS = ["a loss", "90 days", "30 days"]
LOANS = [
    {"pd": 0.02, "lgd": 0.4, "maturity": 1.0},
    {"pd": 0.005, "lgd": 0.25, "maturity": 4.0},
    {"pd": np.array([0.001, 0.03, 0.15]), "lgd": 0.6, "maturity": 2.5},
]
PORTFOLIO = {"pd": np.array([0.03, 0.05, 0.08]), "el": 0.016, "maturity": 3.0, "ead": 200}
BREAK_EVEN_CASES = [
    {"pd": 0.02, "elgd": 0.5, "loose_pd": 0.04, "rho": 0.15},
    {"pd": 0.05, "elgd": 0.3, "loose_pd": 0.06, "rho": 0.1},
]
TWO_THRESHOLDS = {"pd": 0.02, "elgd": 0.5, "loose_pd": 0.05, "rho": 0.2}


def _count_defaults(days_past_due: FloatArray, recovered: FloatArray) -> FloatArray:
    """Count the defaults under each of `DEFINITIONS`."""
    return np.array([np.sum(recovered < 1), np.sum(days_past_due > 90), np.sum(days_past_due > 30)])


def _compute_maturity_adjustment(
    pd: FloatArray, maturity: float, log: np.ufunc = np.log
) -> FloatArray:
    """Compute Basel's maturity adjustment."""
    b = (0.11852 - 0.05478 * log(pd)) ** 2
    return (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)


def _compute_capital(
    pd: FloatArray, lgd: float, maturity: float, rate: CpdFunction = default_rate
) -> FloatArray:
    """Compute the IRB formula's K for a corporate loan, without floors."""
    stress_pd = rate(STRESS_Z, pd, basel_correlation(pd))
    return lgd * (stress_pd - pd) * _compute_maturity_adjustment(pd, maturity)


def _compute_portfolio_capital(
    pd: FloatArray, el: float, maturity: float, ead: float
) -> FloatArray:
    """Compute capital in money for each PD, at one EL."""
    return ead * irb_capital(pd=pd, lgd=el / pd, maturity=maturity)


def _compute_break_even_lgd(
    pd: float,
    elgd: float,
    loose_pd: float,
    rho: float,
    rate: CpdFunction = default_rate,
    subtract: bool = True,
) -> FloatArray:
    """Compute the LGD of the additional defaults that leaves capital unchanged."""
    strict_capital = rate(STRESS_Z, pd, rho)  # per unit of LGD
    loose_capital = rate(STRESS_Z, loose_pd, rho)
    if subtract:
        strict_capital = strict_capital - pd
        loose_capital = loose_capital - loose_pd
    return (loose_pd * elgd * strict_capital / loose_capital - pd * elgd) / (loose_pd - pd)


def _compute_stress_lgd(
    pd: float, elgd: float, loose_pd: float, rho: float, rate: CpdFunction = default_rate
) -> FloatArray:
    """Compute the LGD of the 99.9% year under the loose definition."""
    return elgd * rate(STRESS_Z, pd, rho) / rate(STRESS_Z, loose_pd, rho)


def _compute_stress_lgd_error(right: float, elgd: float, loose_pd: float, rho: float) -> FloatArray:
    """Compute the standard error of that LGD, simulated from a million firms."""
    return np.sqrt(right * (elgd - right) / (1_000_000 * default_rate(STRESS_Z, loose_pd, rho)))


PROBLEMS = {
    "3.1a": Value(
        lambda days_past_due, recovered, loans: _count_defaults(days_past_due, recovered) / loans,
        given=DELINQUENT_LOANS,
        labels=DEFINITIONS,
        mistakes=[
            changed(
                "The bank has 100 loans. The table lists only the late ones.", loans=lambda _: 8
            ),
            Mistake(
                "A looser definition keeps the defaults of the stricter one, and adds to them.",
                lambda right: np.diff(right, prepend=0),
            ),
        ],
        hints=["Count the loans that meet each definition, and divide by all the loans."],
    ),
    "3.1b": Value(
        lambda days_past_due, recovered, loans: (
            np.maximum(1 - recovered, 0).sum() / _count_defaults(days_past_due, recovered)
        ),
        given=DELINQUENT_LOANS,
        labels=DEFINITIONS,
        mistakes=[
            Mistake(NEGATIVE_LOSS, lambda right: right - np.array([0, 0.1 / 5, 0.1 / 8])),
            Mistake(
                "A default that loses nothing still counts in the average, with an LGD of 0.",
                lambda right: np.full(3, right[0]),
            ),
            RECOVERIES,
        ],
        hints=["The total loss is the same each time. Only the number of defaults changes."],
    ),
    "3.2a": Function(
        basel_correlation,
        cases=[{"pd": 0.02}, {"pd": np.array([0.0005, 0.01, 0.2])}],
        mistakes=[
            Mistake("The weights are swapped: w goes with 0.12.", lambda right: 0.36 - right),
            Mistake("This is √ρ. The rule gives ρ itself.", lambda right: np.sqrt(right)),
            changed(
                "PD is a fraction in this formula, not a percentage.",
                pd=lambda pd: np.minimum(100 * pd, 1),
            ),
        ],
        hints=["Compute w first, with `np.exp`. A tiny PD should give nearly 0.24."],
        points=1,
    ),
    "3.2b": Function(
        _compute_capital,
        cases=LOANS,
        rtol=1e-3,  # so that 3.09 passes for Φ⁻¹(0.999)
        builds_on=["3.2a"],
        mistakes=[
            Mistake(
                EL_NOT_SUBTRACTED,
                lambda right, pd, lgd, maturity: (
                    right + pd * lgd * _compute_maturity_adjustment(pd, maturity)
                ),
            ),
            Mistake(
                "Expected loss is PD × LGD. Here PD alone seems to be subtracted.",
                lambda right, pd, lgd, maturity: (
                    right - pd * (1 - lgd) * _compute_maturity_adjustment(pd, maturity)
                ),
            ),
            REVERSED_Z,
            MISUSED_RHO[0],
            override_options(RHO_FOR_ROOT, rate=lambda z, pd, rho: default_rate(z, pd, rho**2)),
            SWAPPED_IN_CPD,
            override_options(
                "0.999 is a probability. The year's z is Φ⁻¹(0.999).",
                rate=lambda z, pd, rho: default_rate(ndtr(z), pd, rho),
            ),
            changed("The maturity adjustment is missing.", maturity=lambda _: 1),
            Mistake(
                "The logarithm in b is the natural one, `np.log`.",
                lambda pd, lgd, maturity: (
                    _compute_capital(pd, lgd, 1)
                    * _compute_maturity_adjustment(pd, maturity, np.log10)
                ),
            ),
            Mistake("This is the risk weight, 12.5 K. Return K.", lambda right: 12.5 * right),
        ],
        hints=[
            "The worst year in 1,000 has z = Φ⁻¹(0.999). What is its default rate?",
            "Multiply that by LGD, take away PD × LGD, and only then adjust for maturity.",
        ],
    ),
    "3.3": Value(
        _compute_portfolio_capital,
        given=PORTFOLIO,
        labels=DEFINITIONS,
        builds_on=["3.1a", "3.1b", "3.2b"],
        mistakes=[
            Mistake(
                "LGD must fall as PD rises: each definition has an ELGD of its own.",
                lambda right, pd: right * pd / pd[0],
            ),
            changed("This is K, for each euro. Multiply by €200 million.", ead=lambda _: 1),
            changed("Give the answer in millions of euros.", ead=lambda ead: ead * 1e6),
            changed("The loans run for three years, not one.", maturity=lambda _: 1),
            Mistake(
                EL_NOT_SUBTRACTED,
                lambda right, pd, el, maturity, ead: (
                    right + ead * el * _compute_maturity_adjustment(pd, maturity)
                ),
            ),
        ],
        hints=["Pass your PDs and ELGDs to `basel_capital` as arrays, with a maturity of 3."],
    ),
    "3.4": Function(
        _compute_break_even_lgd,
        cases=BREAK_EVEN_CASES,
        rtol=1e-3,
        mistakes=[
            override_options(EL_NOT_SUBTRACTED, subtract=False),
            Mistake(
                "This is the average LGD of all the loose defaults, and not of the new ones.",
                lambda right, pd, elgd, loose_pd: (pd * elgd + (loose_pd - pd) * right) / loose_pd,
            ),
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=[
            "Capital is LGD × (S(PD) − PD). Which average LGD keeps it the same at the loose PD?",
            "That average mixes PD old defaults, at ELGD, with loose PD − PD new ones, at x.",
        ],
        points=3,
    ),
    "3.5a": Value(
        _compute_stress_lgd,
        given=TWO_THRESHOLDS,
        noise=_compute_stress_lgd_error,
        rtol=2e-3,
        mistakes=[
            Mistake(
                "This is the loose ELGD, the average over all years. Hold Z at Φ⁻¹(0.999).",
                lambda pd, elgd, loose_pd: elgd * pd / loose_pd,
            ),
            Mistake("The cures count too, each with an LGD of 0.", lambda elgd: elgd),
            Mistake(
                "This is the loss rate. Average over the loose defaults, not over all the firms.",
                lambda pd, elgd, rho: elgd * default_rate(STRESS_Z, pd, rho),
            ),
            REVERSED_Z,
            *MISUSED_RHO[:2],
        ],
        hints=[
            "Z is one number here. Only the million ε are random.",
            "A firm's loss is 0.5 if its distress passes the strict threshold, and 0 otherwise.",
        ],
        points=2,
    ),
    "3.5b": Value(
        lambda pd, elgd, loose_pd, rho, rate=default_rate: elgd * (rate(STRESS_Z, pd, rho) - pd),
        given=TWO_THRESHOLDS,
        noise=lambda elgd, pd, rho: elgd * np.sqrt(default_rate(STRESS_Z, pd, rho) / 1_000_000),
        builds_on=["3.5a"],
        mistakes=[
            EL_KEPT,
            Mistake(
                "This uses the average LGD in the bad year. Use the LGD of part (a).",
                lambda pd, elgd, loose_pd, rho: irb_capital(
                    pd=loose_pd, lgd=elgd * pd / loose_pd, rho=rho, maturity=1
                ),
            ),
            Mistake(
                STRESS_LGD_IN_EL,
                lambda inputs, loose_pd, rho: irb_capital(
                    pd=loose_pd, lgd=_compute_stress_lgd(**inputs), rho=rho, maturity=1
                ),
            ),
            REVERSED_Z,
            *MISUSED_RHO,
        ],
        hints=["The bad year loses its loose default rate × the LGD of part (a). EL is still 1%."],
    ),
    "3.6": Problem(
        hints=[
            "With a share c of cures, the bank reports PD / (1 − c) and max(floor, (1 − c) ELGD).",
            "Once the floor binds, what does one more cure do to PD, and to the LGD that is used?",
        ],
    ),
}
