"""The answer key of the exercises on LGD functions."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, ndtr, ndtri

from creditkit._numerics.validation import FloatArray
from creditkit.core import Vasicek
from creditkit.course.mistakes import (
    RHO_FOR_ROOT,
    SIGN_OF_Z,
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
    Z_WEIGHTS,
    CpdFunction,
    Z,
    default_rate,
)

OBSERVED_RATES = {
    "rates": np.array([0.01, 0.02, 0.03, 0.05, 0.09]),
    "losses": np.array([0.018, 0.003, 0.054, 0.010, 0.005]),
}
LINEAR_MODEL = {"pd": 0.04, "sd": 0.03, "elgd": 0.45, "slope": 2.0}
LOGNORMAL_CASES = [
    {"cpd": 0.08, "pd": 0.03, "elgd": 0.4, "s_default": 0.7, "s_loss": 0.9},
    {"cpd": np.array([0.005, 0.02, 0.1]), "pd": 0.02, "elgd": 0.6, "s_default": 0.8, "s_loss": 0.6},
]
BETA_CASES = [
    {"cpd": 0.1, "pd": 0.04, "elgd": 0.5, "rho": 0.1, "sd": 0.018},
    {"cpd": np.array([0.005, 0.02, 0.08]), "pd": 0.02, "elgd": 0.3, "rho": 0.15, "sd": 0.008},
]
TWO_FACTORS = {
    "pd": 0.04,
    "rho": 0.1,
    "level": -0.3,
    "default_factor_loading": 0.1,
    "lgd_factor_loading": 0.5,
    "q": 0.99,
}
MEDIAN_FOR_MEAN = "The mean of a lognormal is exp(m + s²/2). The s²/2 seems to be missing."


def _compute_intercept(pd: float, sd: float, elgd: float, slope: float) -> float:
    """Compute the intercept at which a linear LGD function has the mean `elgd`."""
    return elgd - slope * (pd + sd**2 / pd)


def _compute_lognormal_lgd(
    cpd: FloatArray,
    pd: float,
    elgd: float,
    s_default: float,
    s_loss: float,
    variance_weight: float = 0.5,
) -> FloatArray:
    """Compute the LGD function of lognormal default and loss rates."""
    u = (np.log(cpd / pd) + variance_weight * s_default**2) / s_default
    return pd * elgd * np.exp(s_loss * u - variance_weight * s_loss**2) / cpd


def _compute_beta_lgd(
    cpd: FloatArray, pd: float, elgd: float, rho: float, sd: float, weight: float = 1
) -> FloatArray:
    """Compute the LGD function of a Beta loss rate. A mistake scales z by `weight`."""
    el = pd * elgd
    concentration = el * (1 - el) / sd**2 - 1
    q = ndtr(weight * Vasicek(pd=pd, rho=rho).factor(cpd))
    return betaincinv(el * concentration, (1 - el) * concentration, q) / cpd


def _compute_quantile_ratio(
    pd: float,
    rho: float,
    level: float,
    default_factor_loading: float,
    lgd_factor_loading: float,
    q: float,
    rate: CpdFunction = default_rate,
) -> float:
    """Compute the ratio of the `q`-quantiles of the loss rate and the default rate."""
    cpd = rate(Z, pd, rho)

    def compute_loss_cdf(loss: float) -> float:
        lgd_probit = ndtri(np.minimum(loss / cpd, 1))
        threshold = (lgd_probit - level - default_factor_loading * Z) / lgd_factor_loading
        return Z_WEIGHTS @ ndtr(threshold)

    stress_rate = rate(ndtri([1 - q, q]), pd, rho).max()
    return brentq(lambda loss: compute_loss_cdf(loss) - q, 1e-6, 1) / stress_rate


def _compute_conditional_lgd(
    level: float, default_factor_loading: float, lgd_factor_loading: float, q: float
) -> float:
    """Compute the mean LGD at the `q`-quantile of the default factor."""
    return ndtr((level + default_factor_loading * ndtri(q)) / np.sqrt(1 + lgd_factor_loading**2))


PROBLEMS = {
    "4.1a": Value(
        lambda rates, losses: np.sort(losses) / rates,
        given=OBSERVED_RATES,
        labels=[f"the {rate:.0%} year" for rate in OBSERVED_RATES["rates"]],
        mistakes=[
            Mistake(
                "The loss rates are still in the order of the report. Match them by rank.",
                lambda rates, losses: losses / rates,
            ),
            Mistake(
                "The order is reversed. The most defaults go with the highest loss.",
                lambda rates, losses: np.sort(losses)[::-1] / rates,
            ),
            Mistake(LOSS_FOR_LGD, lambda losses: np.sort(losses)),
            Mistake("The ratio is upside down: LGD is loss over default.", lambda right: 1 / right),
        ],
        hints=["The best year for defaults is the best year for losses, and so on up the lists."],
    ),
    "4.1b": Value(
        lambda rates, losses: losses.sum() / rates.sum(),
        given=OBSERVED_RATES,
        mistakes=[
            Mistake(TIME_WEIGHTED, lambda rates, losses: np.mean(np.sort(losses) / rates)),
            Mistake("This is EL. Divide it by PD.", lambda losses: losses.mean()),
        ],
        hints=["ELGD = EL / PD. Do you need the pairs at all?"],
    ),
    "4.2a": Value(
        _compute_intercept,
        given=LINEAR_MODEL,
        mistakes=[
            changed(
                "This makes the time-weighted LGD 45%. ELGD is default-weighted, so the "
                "variance of cPD matters.",
                sd=lambda _: 0,
            ),
            changed("3% is the standard deviation. The variance is its square.", sd=np.sqrt),
            Mistake(
                "E[cPD²] is the variance plus PD². The PD² seems to be missing.",
                lambda right, slope, pd: right + slope * pd,
            ),
        ],
        hints=[
            "EL = E[cPD × cLGD] = c × E[cPD] + b × E[cPD²], and it must equal PD × ELGD.",
            "The mean of a square is the variance plus the square of the mean.",
        ],
    ),
    "4.2b": Value(
        lambda pd, sd, elgd, slope: -_compute_intercept(pd, sd, elgd, slope) / (2 * slope),
        given=LINEAR_MODEL | {"slope": -2.0},
        mistakes=[
            Mistake(
                "This is where LGD reaches zero. The loss rate starts to fall before that.",
                lambda right: 2 * right,
            ),
            Mistake(
                "The intercept c depends on the slope. Work it out again for b = −2.",
                lambda pd, sd, elgd, slope: -_compute_intercept(pd, sd, elgd, -slope) / (2 * slope),
            ),
        ],
        hints=["cLoss = c × cPD + b × cPD² is a parabola. Where is its top?"],
    ),
    "4.3": Function(
        _compute_lognormal_lgd,
        cases=LOGNORMAL_CASES,
        mistakes=[
            Mistake(LOSS_FOR_LGD, lambda right, cpd: right * cpd),
            override_options(MEDIAN_FOR_MEAN, variance_weight=0),
            swapped("s_default", "s_loss"),
            changed(
                "s is the standard deviation of the log. Its square seems to stand in for it.",
                s_default=np.square,
                s_loss=np.square,
            ),
            Mistake("The mean of the loss rate is EL, not ELGD.", lambda right, pd: right / pd),
        ],
        hints=[
            "Find each m from its mean: for the default rate, m = ln PD − s²/2.",
            "At the same quantile, the two rates have the same U. Find U from cPD.",
            "Put that U into the formula for the loss rate, and divide by cPD.",
        ],
    ),
    "4.4": Function(
        _compute_beta_lgd,
        cases=BETA_CASES,
        mistakes=[
            Mistake(LOSS_FOR_LGD, lambda right, cpd: right * cpd),
            override_options(f"{SIGN_OF_Z} A high default rate is at a high quantile.", weight=-1),
            Mistake(
                RHO_FOR_ROOT, lambda inputs, rho: _compute_beta_lgd(**inputs, weight=rho**-0.5)
            ),
            *MISUSED_RHO[1:],
            changed(
                "`sd` is a standard deviation. The formula for n needs its square.", sd=np.sqrt
            ),
            Mistake(
                "The mean of the loss rate is EL = PD × ELGD, and not ELGD.",
                lambda inputs, pd, elgd: _compute_beta_lgd(**inputs | {"elgd": elgd / pd}),
            ),
        ],
        hints=[
            "First the quantile: solve cPD(z) = cpd for z. Then q = Φ(z).",
            "Solve the variance for n: n = EL (1 − EL) / sd² − 1.",
            "The loss rate is `stats.beta.ppf(q, EL * n, (1 - EL) * n)`.",
        ],
        points=3,
    ),
    "4.5a": Value(
        _compute_quantile_ratio,
        given=TWO_FACTORS,
        noise=lambda: 0.0015,  # the standard deviation over many seeds
        rtol=2e-3,
        mistakes=[
            Mistake(
                LOSS_FOR_LGD, lambda right, pd, rho, q: right * default_rate(ndtri(q), pd, rho)
            ),
            Mistake(
                "This is the 99% quantile of LGD. Divide that of the loss by that of cPD.",
                lambda level, default_factor_loading, lgd_factor_loading, q: ndtr(
                    level + np.hypot(default_factor_loading, lgd_factor_loading) * ndtri(q)
                ),
            ),
            changed("The second factor Y seems to be missing.", lgd_factor_loading=lambda _: 0.01),
            REVERSED_Z,
            changed(RHO_FOR_ROOT, rho=np.square),
        ],
        hints=["`np.quantile(x, 0.99)` is the 99% quantile. Take it of each rate separately."],
        points=2,
    ),
    "4.5b": Value(
        _compute_conditional_lgd,
        given={
            name: TWO_FACTORS[name]
            for name in ("level", "default_factor_loading", "lgd_factor_loading", "q")
        },
        noise=lambda: 0.18 / np.sqrt(1_000_000),
        rtol=2e-3,
        mistakes=[
            changed(
                "Y is still random in such a year. Average over it.", lgd_factor_loading=lambda _: 0
            ),
            changed(SIGN_OF_Z, default_factor_loading=np.negative),
            changed("This averages over all years. Hold Z at Φ⁻¹(0.99).", q=lambda _: 0.5),
        ],
        hints=["The default rate depends on Z alone. So set Z = Φ⁻¹(0.99), and keep your Y."],
    ),
    "4.6": Problem(
        hints=[
            "`stats.gamma(shape, scale=scale)` has mean shape × scale and variance shape × scale².",
            "`stats.lognorm(s, scale=np.exp(m))` has (sd / mean)² = exp(s²) − 1.",
            "In the year z, the default rate is cPD(z) and the loss rate `loss.ppf(norm.cdf(z))`.",
        ],
    ),
}
